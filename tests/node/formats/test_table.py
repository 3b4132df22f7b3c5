import codecs
from datetime import datetime
from decimal import Decimal

import pytest

from phaseledger.node.formats.decoding import read_text
from phaseledger.node.formats.options import InputWarning
from phaseledger.node.formats.tables.table import (
    Column,
    ReadOptions,
    has_columns,
    read_header,
    read_table,
)
from tests.node.formats.files import refusal, unix, write, write_workbook

pytestmark = pytest.mark.filterwarnings("error::phaseledger.node.formats.options.InputWarning")

COLUMNS = [Column("id"), Column("energy_kwh"), Column("price")]
PLAIN = "id,energy_kwh,price\nZoë,5.428,0.15\nb,12,-0.205\n"
EUROPEAN = "id;energy_kwh;price\nZoë;5,428;0,15\nb;12;-0,205\n"
VALUES = [("Zoë", 5428, 150_000), ("b", 12_000, -205_000)]


def values(path, **options):
    table = read_table(path, COLUMNS, ReadOptions(**options))
    return [(r.text("id"), r.scaled("energy_kwh", 3), r.scaled("price", 6)) for r in table]


def column(tmp_path, how, cells, name="x", heading=None, **options):
    """One column of a semicolon table, read by the accessor ``how``."""
    path = write(tmp_path, "".join(f"{cell};n\n" for cell in [heading or name, *cells]))
    table = read_table(path, [Column(name)], ReadOptions(**options))
    return [getattr(row, how)(name) for row in table]


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-32")),
        *(PLAIN.encode(code) for code in ("utf-16-le", "utf-16-be")),
        codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", ",,\n")),
        *(PLAIN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")),
        PLAIN.rstrip(),
        EUROPEAN,
        "sep=;\r\n" + EUROPEAN,
        "sep=^\n" + PLAIN.replace(",", "^"),
        'id,energy_kwh,price\n"Zoë","5,428","0,15"\n"b","12","\u22120,205"\n',
        "Bids, by id; price list\n\n,,\nPrinted 15.01.2026\n" + PLAIN.replace("\n", "\n\n , ,\n"),
        ' Price , Remark, ID ,"Energy\n(kWh)"\n0.15,"two\nlines",Zoë,5.428\n-0.205,,b,12\n',
        "id,energy (Wh),price [EUR/MWh]\nZoë,5428,150\nb,1.2e4,-205\n",
        "id,Energy [MWh],Price (ct/kWh)\nZoë,0.005428,15\nb,0.012,-20.5\n",
        "id,energy_mWh,price_per_mwh\nZoë,5428000,150\nb,12000000,-205\n",
        "id,energyWh,price €/kWh\nZoë,5 428,.15\nb,12'000,-0.205\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert values(write(tmp_path, content)) == VALUES


def test_a_windows_code_page_is_assumed_aloud_and_can_be_named(tmp_path):
    with pytest.warns(InputWarning, match="line 2.*cp1252.*--encoding"):
        assert values(write(tmp_path, PLAIN.encode("cp1252"))) == VALUES
    path = write(tmp_path, PLAIN.replace("Zoë", "Łucja").encode("cp1250"))
    assert values(path, encoding="cp1250")[0][0] == "Łucja"
    assert refusal(values, path, encoding="utf-8").place.line == 2


def test_a_stray_byte_in_utf_8_is_named_and_does_not_garble_the_rest(tmp_path):
    assert refusal(values, write(tmp_path, PLAIN.encode() + b"\xe9,1,1")).place.line == 4


def test_other_text_files_are_decoded_by_the_same_rules(tmp_path):
    assert read_text(write(tmp_path, "é\r\nb\r\n".encode("utf-16"))) == "é\nb\n"


def test_a_workbook_reads_like_its_csv_and_its_numbers_are_never_ambiguous(tmp_path):
    rows = [["Bids"], [], ["ID", "Energy (kWh)", "Price"], ["Zoë", 5.428, 0.1 + 0.05], []]
    path = write_workbook(tmp_path, Notes=[["hello"]], Bids=[*rows, ["b", 12, "-0,205"]])
    assert values(path) == values(path, decimal="comma") == VALUES
    assert [row.line for row in read_table(path, COLUMNS)] == [4, 6]


def test_two_sheets_with_the_columns_need_the_option(tmp_path):
    header = ["id", "energy_kwh", "price"]
    path = write_workbook(tmp_path, May=[header, ["a", 1, 1]], June=[header, ["b", 2, 2]])
    assert "May, June. Choose one with --sheet" in str(refusal(values, path))
    assert values(path, sheet="june") == [("b", 2000, 2_000_000)]
    assert "May, June" in refusal(values, path, sheet="July").mend


def test_a_workbook_s_own_dates_are_local_times(tmp_path):
    path = write_workbook(tmp_path, S=[["time"], [datetime.fromisoformat("2026-03-04T17:00")]])
    [row] = read_table(path, [Column("time")], ReadOptions("Europe/Oslo"))
    assert row.time("time") == unix("2026-03-04T16:00Z")


@pytest.mark.parametrize("cells", [["1,234"], ["1.234"], ["1,234", "0.5"], ["1.234", "0,5"]])
def test_a_separator_that_may_mark_thousands_is_never_guessed(tmp_path, cells):
    error = refusal(column, tmp_path, "decimal", cells)
    assert (error.place.line, error.place.column) == (2, "x")
    assert "--decimal" in error.mend


@pytest.mark.parametrize(
    ("cells", "decimal", "first"),
    [
        (["1,234"], "point", "1234"),
        (["1,234"], "comma", "1.234"),
        (["1.234"], "comma", "1234"),
        (["1,234", *["7"] * 1500, "0,5"], None, "1.234"),
        (["1.234,5"], None, "1234.5"),
        (["1,234,567"], None, "1234567"),
        (["0,234"], None, "0.234"),
        (["1\u202f234,5"], None, "1234.5"),
    ],
)
def test_the_option_or_another_number_settles_the_mark(tmp_path, cells, decimal, first):
    assert column(tmp_path, "decimal", cells, decimal=decimal)[0] == Decimal(first)


@pytest.mark.parametrize(
    "cell", ["seven", "nan", "inf", "1e999", "1_000", "0x10", "1,23,4", "1 2", "--1", "9" * 99]
)
def test_what_is_no_finite_number_is_refused_at_its_cell(tmp_path, cell):
    place = refusal(column, tmp_path, "number", ["1", cell], heading="X ").place
    assert (place.line, place.column) == (3, "X")


def test_digits_below_the_unit_are_rounded_with_one_warning(tmp_path):
    path = write(tmp_path, "id,energy_kwh,price\na,0.0015,0.30000000000000004\nb,0.0025,1\n")
    with pytest.warns(InputWarning, match="line 2, column energy_kwh") as warnings:
        assert values(path) == [("a", 2, 300_000), ("b", 2, 1_000_000)]
    assert len(warnings) == 1


@pytest.mark.parametrize(
    "cell",
    [
        "2026-01-15T17:30:00+01:00", "2026-01-15T16:30Z", "2026-01-15 17:30", "2026/1/15 17:30",
        "2026-01-15t16:29:59.9999z", "2026-01-15 16:30:00 UTC", "2026-01-15 11:00 -0530",
        "15.01.2026 17:30", "15.1.26 17.30", "15/01/2026 17:30:00", "15-01-2026  17:30",
        "1/15/2026 5:30 PM", "1/15/26, 5:30:00\u202fpm", "15 Jan 2026 17:30", "15-Jan-26 17:30",
        "January 15, 2026 5:30 PM", "Thu, 15 Jan 2026 16:30:00 GMT", "20260115T163000Z",
        "15/01/2026 17:30 (CET)", "1768494600", "1768494600000",
    ],
)  # fmt: skip
def test_the_usual_spellings_of_a_time_agree(tmp_path, cell):
    assert column(tmp_path, "time", [cell], timezone="Europe/Oslo") == [1768494600]


@pytest.mark.parametrize(
    "cell",
    [
        "soon",
        "17:00",
        "2026-02-30 10:00",
        "2026-01-15 24:01",
        "13/13/2026",
        "0001-01-01",
        "46037.5",
    ],
)
def test_what_is_no_time_is_refused_at_its_cell(tmp_path, cell):
    assert refusal(column, tmp_path, "time", [cell], timezone="UTC").place.line == 2


def test_day_and_month_are_settled_by_the_file_or_the_option_and_never_guessed(tmp_path):
    def first(*cells, **options):
        return column(tmp_path, "time", cells, timezone="UTC", **options)[0]

    april, march = unix("2026-04-03T00:00Z"), unix("2026-03-04T00:00Z")
    assert "--date-order" in refusal(first, "03/04/2026").mend
    assert first("03/04/2026", "13/04/2026") == first("03/04/2026", date_order="dmy") == april
    assert first("03/04/2026", "03/13/2026") == first("03/04/2026", date_order="mdy") == march
    assert refusal(first, "13/04/2026", "04/13/2026").place.line == 3


def test_a_time_without_an_offset_needs_a_zone_from_the_option_or_the_heading(tmp_path):
    assert "--timezone" in refusal(column, tmp_path, "time", ["2026-01-15 17:00"]).mend
    found = column(tmp_path, "time", ["2026-01-15 24:00"], "time", "Time (UTC)", timezone="Japan")
    assert found == [unix("2026-01-16T00:00Z")]


def test_a_lone_time_in_a_skipped_or_repeated_hour_is_refused(tmp_path):
    skipped = refusal(column, tmp_path, "time", ["2026-03-29 02:30"], timezone="Europe/Oslo")
    repeated = refusal(column, tmp_path, "time", ["2026-10-25 02:30"], timezone="Europe/Oslo")
    assert "does not exist" in skipped.problem
    assert "02:30:00+02:00" in repeated.mend
    assert "02:30:00+01:00" in repeated.mend


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("", None, "empty"),
        ("Title\nid;enrgy_kwh;price\n", 2, "rename 'enrgy_kwh'"),
        ("id,energy,price\n", 1, "names no unit"),
        ("id,energy_kw,price\n", 1, "energy_kwh is missing"),
        ("id,energy_kwh,energy_wh,price\n", 1, "both"),
        ("id,energy_kwh,price\n\na,5,4,0,15\n", 3, "5 cells"),
        ("id,energy_kwh,price\na,5\n", 2, "missing"),
        ('id,energy_kwh,price,note\na,5,1,"oops\nb,6,1,\nc,7,1,\n', 2, "quotation mark"),
        ("id,energy_kwh,price\na,5,1\n\0\0", 3, "zero bytes"),
        (b"\xd0\xcf\x11\xe0old", None, "xls"),
        (b"PK\x03\x04cut", None, "damaged"),
    ],
)
def test_a_broken_table_is_refused_at_its_line(tmp_path, content, line, words):
    path = write(tmp_path, content)
    error = refusal(values, path)
    assert (error.place.file, error.place.line) == (str(path), line)
    assert words in str(error)


def test_a_user_s_mapping_gives_the_heading_and_its_unit(tmp_path):
    path = write(tmp_path, "Ladung,Rest (Wh)\n1500,2\n")

    def energy(**mapping):
        [row] = read_table(path, [Column("energy_kwh", **mapping)])
        return row.decimal("energy_kwh")

    assert energy(heading="ladung", heading_unit="Wh") == Decimal("1.5")
    assert energy(heading="Rest (Wh)") == Decimal("0.002")
    assert "another unit" in refusal(energy, heading="Rest (Wh)", heading_unit="kWh").problem
    assert "not a unit" in refusal(energy, heading="Ladung", heading_unit="kW").problem


def test_a_format_can_be_recognised_by_its_header(tmp_path):
    path = write(tmp_path, "Meter 7, January\nTime;Pa (kW);Pb (kW)\n2026-01-15;1,5;2\n")
    assert read_header(path) == ("Time", "Pa (kW)", "Pb (kW)")
    assert has_columns(path, [Column("pa_w"), Column("qa_var", optional=True)])
    assert not has_columns(path, [Column("pa_w"), Column("pc_w")])


@pytest.mark.parametrize(
    "options", [{"timezone": "Mars"}, {"timezone": "../x"}, {"encoding": "hex"}, {"decimal": ";"}]
)
def test_an_option_that_means_nothing_is_refused(options):
    assert repr(*options.values()) in refusal(ReadOptions, **options).problem
