import pytest

from phaseledger.node.config.scenario import read_scenario
from phaseledger.node.formats import limits
from phaseledger.node.formats.bids import read_orders
from phaseledger.node.formats.prices.files import read_price_file
from phaseledger.node.formats.site import read_site
from phaseledger.node.formats.tables.table import NO_OPTIONS
from phaseledger.settlement.slots import MAX_SLOTS, Slots
from tests.node.formats.files import parts_of, refusal, repack, write, write_workbook

HEADER = "id,side,energy_kwh,price\n"
SHEET = "xl/worksheets/sheet1.xml"
ENTITIES = '<!DOCTYPE a [<!ENTITY x "xx"><!ENTITY y "&x;&x;">]><a>&y;</a>'


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path):
    path = tmp_path / "sparse.csv"
    with path.open("wb") as file:
        file.truncate(limits.TABLE.size_bytes + 1)
    assert "limit is 256 MiB" in refusal(read_orders, path).problem


def test_too_many_rows_are_refused_before_the_first_is_parsed(tmp_path):
    path = write(tmp_path, HEADER + "x\n" * (limits.TABLE.rows + 1))
    assert "more rows than the limit" in refusal(read_orders, path).problem


@pytest.mark.parametrize("row", ["x" * 70_000, "," * 2000])
def test_an_endless_line_or_row_is_refused(tmp_path, row):
    error = refusal(read_orders, write(tmp_path, HEADER + row))
    assert error.place.line == 2
    assert "limit" in error.problem


def test_too_many_slots_are_refused(tmp_path):
    rows = "".join(f"{1768435200 + 60 * slot},1,1,1,1\n" for slot in range(MAX_SLOTS + 5))
    path = write(tmp_path, "time,load_a_kw,load_b_kw,load_c_kw,grid_price\n" + rows)
    assert refusal(read_site, path).place.line == MAX_SLOTS + 2


def test_a_folder_or_a_missing_file_is_named(tmp_path):
    assert "folder" in refusal(read_orders, tmp_path).problem
    assert "no such file" in refusal(read_orders, tmp_path / "none.csv").problem


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda _: {SHEET: b" " * 20 * limits.MIB}, "once unpacked"),
        (lambda _: {f"part{n}": b"" for n in range(2001)}, "parts"),
        (lambda _: {"xl/sharedStrings.xml": ENTITIES}, "entities"),
        (lambda _: {SHEET: ENTITIES.encode("utf-16")}, "entities"),
        (lambda _: {SHEET: "<a>" * 10_000}, "nested deeper"),
        (lambda sheet: {SHEET: sheet.replace(b'<row r="2"', b'<row r="999999999"')}, "rows"),
    ],
)
def test_a_workbook_that_would_exhaust_the_machine_is_refused(tmp_path, change, words):
    path = write_workbook(tmp_path, S=[HEADER.strip().split(","), ["a", "buy", 1, 1]])
    parts = parts_of(path)
    assert words in refusal(read_orders, repack(path, parts | change(parts[SHEET]))).problem


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (ENTITIES, "entities"),
        ('<!DOCTYPE a SYSTEM "other.dtd"><a/>', "document type"),
        ("<a>" * 10_000, "nested deeper"),
        ("<a>" + "<b/>" * limits.MAX_XML_ELEMENTS + "</a>", "more elements"),
    ],
    ids=["entities", "outside", "deep", "wide"],
)
def test_xml_that_would_exhaust_the_machine_is_refused(tmp_path, content, words):
    path = write(tmp_path, content)
    assert words in refusal(read_price_file, path, NO_OPTIONS, Slots(0, 900, 1)).problem


@pytest.mark.parametrize(
    "content",
    ["a = " + "[\n" * 5000, "a = " + "{b=" * 600, "a." * 9000 + "a = 1", "# padding\n" * 500_000],
    ids=["lists", "tables", "keys", "size"],
)
def test_a_scenario_that_is_too_deep_or_large_is_refused(tmp_path, content):
    assert "limit" in refusal(read_scenario, write(tmp_path, content)).problem
