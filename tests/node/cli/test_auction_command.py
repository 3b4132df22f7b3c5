import csv
from decimal import Decimal

import pytest

from tests.node.formats.files import EXAMPLES, write

HEADER = "id,side,energy_kwh,price\n"


def test_the_reference_book_clears_as_json(cli, shared):
    result = cli("auction", shared / "cases/bids-270x24.csv", "--json").json
    assert (result["price"], result["volume_kwh"], len(result["fills"])) == (
        "0.165",
        "829.160",
        270,
    )
    assert sum(map(Decimal, result["fills"].values())) == 2 * Decimal("829.160")


def test_a_person_sees_the_price_the_volume_and_each_fill(cli):
    lines = [
        " ".join(line.split()) for line in cli("auction", EXAMPLES / "bids.csv").out.split("\n")
    ]
    assert lines[:2] == ["Price 0.190 per kWh", "Volume 69.500 kWh"]
    assert "bay-03 buy 26.250 0.190 13.180" in lines


@pytest.mark.parametrize(
    ("rows", "reason"),
    [("", "no bids"), ("a,buy,1,1", "no sellers"), ("a,buy,1,1\nb,sell,1,2", "below the lowest")],
)
def test_a_book_without_a_trade_is_a_result_with_its_reason(cli, tmp_path, rows, reason):
    path = write(tmp_path, HEADER + rows)
    outcome = cli("auction", path)
    assert (outcome.code, reason in outcome.out) == (0, True)
    assert cli("auction", path, "--json").json["price"] is None


def test_bad_input_exits_2_with_its_place_before_anything_is_written(cli, tmp_path):
    path = write(tmp_path, HEADER + "a,buy,1,1\nb,sell,five,1\n")
    outcome = cli("auction", path, "--out", tmp_path / "fills.csv", "--json")
    assert (outcome.code, outcome.json["line"], outcome.json["column"]) == (2, 3, "energy_kwh")
    assert outcome.err.startswith(f"error: {path}, line 3, column energy_kwh: 'five' is not a")
    assert list(tmp_path.iterdir()) == [path]


def test_the_reading_flags_settle_a_file_and_warnings_stay_off_standard_output(cli, tmp_path):
    text = "id;side;energy_kwh;price\nZoë;buy;1.500;2\nb;sell;2.000;2\n"
    path = write(tmp_path, text.encode("cp1252"))
    assert "--decimal" in cli("auction", path).err
    outcome = cli("auction", path, "--decimal", "comma", "--json")
    assert outcome.json["fills"]["Zoë"] == "1500.000"
    assert outcome.err.count("warning:") == 1
    assert cli("auction", path, "--decimal", "point", "--encoding", "cp1252").err == ""
    assert cli("auction", path, "--timezone", "Mars").code == 2


def test_exported_ids_stay_text_and_an_existing_file_is_kept(cli, tmp_path):
    path, out = write(tmp_path, HEADER + "=1+1,buy,2,-0.5\nb,sell,1,-1\n"), tmp_path / "fills.csv"
    assert cli("auction", path, "--out", out).code == 0
    written = out.read_text()
    assert list(csv.reader(written.splitlines()))[1] == ["'=1+1", "buy", "2.000", "-0.500", "1.000"]
    assert cli("auction", EXAMPLES / "bids.csv", "--out", out).code == 2
    assert out.read_text() == written
