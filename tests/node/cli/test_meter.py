from decimal import Decimal

import pytest

from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.metering.checks import Verdict, check_reading
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import encode_record, record_hash
from phaseledger.settlement.rulebook1.meter_bills import bill_meter
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.versions import decode_record
from tests.conftest import ROOT
from tests.node.formats.meters.devices import (
    flow_of,
    log,
    meter_values,
    phasor_table,
    power_table,
    register,
    telegram,
    written,
)
from tests.settlement.metering.rounds import ALICE, DOMAIN, terms_of

EXAMPLES = ROOT / "examples/meter"
SECRET = "1f" * 32
FOUR_HOURS = phasor_table(*flow_of((3680, 0, 0), (0, -3680, 0), (1840, -1840, 0), (0, 0, 0)))


@pytest.fixture
def sign(cli, tmp_path, monkeypatch):
    """Sign a file for a round. The reading is written to `tmp_path / "N.json"`."""
    monkeypatch.setenv("PHASELEDGER_METER_KEY", f"p256:{SECRET}")

    def run(path, terms, *words):
        stored = written(tmp_path, encode_record(terms), "terms.json")
        market = ("--chain-id", DOMAIN.chain_id, "--market", DOMAIN.market)
        out = ("--sign", tmp_path / f"{terms.round}.json", "--member", ALICE.address)
        return cli("meter", path, "--terms", stored, *market, *out, *words)

    return run


def stored(folder, number):
    return decode_record(Reading, (folder / f"{number}.json").read_bytes())


def test_the_reference_case_gives_its_three_pairs_of_registers(cli, shared):
    document = cli("meter", shared / "cases/meter-phasors.csv", "--json").json
    found = {
        metric: tuple(round(float(pair[name]), 1) for name in ("import_wh", "export_wh"))
        for metric, pair in document["registers"].items()
    }
    assert found == {
        "per_phase": (5520, 5520),
        "net": (3680, 3680),
        "symmetrical": (3827.6, 3602.3),
    }
    assert document["grade"] == "measured"


def test_the_three_bills_stand_side_by_side_at_the_given_prices(cli, tmp_path):
    words = ("meter", written(tmp_path, FOUR_HOURS), "--import-price", "1", "--export-price", "0.5")
    bills = cli(*words, "--json").json["bills"]
    assert Decimal(bills["net"]["amount"]) == Decimal("1.84")
    assert Decimal(bills["per_phase"]["unbalance"]) == Decimal("0.92")
    assert "Unbalance cost 0.1865 under symmetrical metering." in cli(*words).out


def test_an_unavailable_metric_and_every_remark_are_said(cli, tmp_path):
    path = written(tmp_path, telegram(0) + telegram(0) + telegram(1).replace("03.6", "09.6"))
    said = cli("meter", path).out
    assert "the symmetrical bill uses the net metric" in said
    assert f"1  telegrams with a bad CRC, left out - first at {path}, line 33" in said
    document = cli("meter", path, "--json").json
    assert document["bills"]["symmetrical"]["metric"] == "net"
    assert document["remarks"]["repeated"] == {"count": 1, "first": f"{path}, line 17"}


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--import-price", "cheap"], "not a price"),
        (["--import-price", "nan"], "not a price"),
        (["--export-price", "0.4"], "above the import price"),
        (["--first"], "without --sign"),
        (["--sign", "unwritten.json"], "--terms, --member"),
        (["--terms", EXAMPLES / "powers.csv"], "powers.csv: the record is not canonical JSON"),
        (["--report", EXAMPLES / "powers.csv"], "exists already"),
        (["--column", "pa"], "NAME=HEADING"),
        (["--meter", "attic"], "name no meter"),
        (["--rating", "0.5"], "above --rating 0.5"),
        (["missing.csv"], "no such file"),
    ],
)
def test_bad_options_exit_2_by_name(cli, words, named):
    outcome = cli("meter", EXAMPLES / "powers.csv", *words)
    assert (outcome.code, outcome.out) == (2, "")
    assert named in outcome.err


def test_the_report_draws_the_registers_and_keeps_a_meters_text_as_text(cli, tmp_path):
    path = written(tmp_path, "".join(telegram(n, meter="<script>") for n in range(3)))
    assert cli("meter", path, "--report", tmp_path / "report.html").code == 0
    page = (tmp_path / "report.html").read_text()
    assert "<svg" in page
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_a_meters_file_becomes_a_chain_of_readings_that_the_market_bills(cli, sign, tmp_path):
    path = written(tmp_path, FOUR_HOURS)
    key = MeterKey.parse(cli("meter", "--show-key").out.strip())
    outcome = sign(path, terms_of(1), "--first", "--json")
    assert sign(path, terms_of(2), "--previous", tmp_path / "1.json").code == 0
    first, second = stored(tmp_path, 1), stored(tmp_path, 2)
    assert outcome.json["reading_hash"] == record_hash(first)
    assert outcome.json["remarks"]["outside"]["count"] == 2
    assert check_reading(first, DOMAIN, terms_of(1), key) == Verdict(())
    assert check_reading(second, DOMAIN, terms_of(2), key, [first]) == Verdict(())
    assert first.salt != second.salt
    bill = bill_meter(terms_of(1), (3680, -3680), first)
    assert (bill.deviation, bill.grade) == (0, Grade.MEASURED)
    assert bill.unbalance == Decimal(outcome.json["bills"]["symmetrical"]["unbalance"]) * 10**6
    assert bill.unbalance == pytest.approx(86.85 * 300 + 77.68 * 100, abs=5)


def test_the_real_capture_is_signed_and_billed_by_the_net_metric(sign, shared, tmp_path):
    terms = terms_of(slots=Slots(1_553_436_360, 60, 8))
    capture = shared / "data/meter_dsmr_p1/dsmr_tools/ttyUSB0-raw.txt"
    assert "lack 1 s of round 1" in sign(capture, terms, "--first").err
    assert sign(capture, terms, "--first", "--allow-gaps").code == 0
    bill = bill_meter(terms, [0] * 8, stored(tmp_path, 1))
    assert "billed by the net metric" in bill.note
    assert all(5_000 < mwh < 40_000 for mwh in bill.net_mwh)


@pytest.mark.parametrize(
    ("text", "words", "code", "named"),
    [
        (FOUR_HOURS, [], 2, "either --previous"),
        (power_table([(0, 1, 1, 1), (60, 1, 1, 1)]), ["--first"], 1, "lack 7,080 s"),
        (
            power_table([(9000, 1, 1, 1), (9060, 1, 1, 1)]),
            ["--first", "--allow-gaps"],
            1,
            "nothing",
        ),
        (telegram(0) + telegram(3600), ["--first"], 1, "--from-registers"),
        (power_table([(0, 9e7, 1, 1), (3600, 1, 1, 1)]), ["--first"], 2, "--rating"),
        (
            power_table([(0, 9e7, 1, 1), (3600, 1, 1, 1)]),
            ["--first", "--rating", "1e5"],
            1,
            "out of range",
        ),
        (
            log(meter_values(3600 * n, [register(90_000 * n)]) for n in range(3)),
            ["--first"],
            1,
            "--rating",
        ),
    ],
)
def test_doubtful_data_is_not_signed(sign, tmp_path, text, words, code, named):
    outcome = sign(written(tmp_path, text), terms_of(), *words)
    assert (outcome.code, (tmp_path / "1.json").exists()) == (code, False)
    assert named in outcome.err


def test_a_period_that_the_previous_reading_measured_is_not_signed_again(sign, tmp_path):
    path, first = written(tmp_path, FOUR_HOURS), terms_of(1)
    sign(path, first, "--first")
    outcome = sign(path, terms_of(2, slots=first.site.slots), "--previous", tmp_path / "1.json")
    assert (outcome.code, (tmp_path / "2.json").exists()) == (1, False)
    assert "overlap: round 2 would bill again" in outcome.err


def test_a_wrong_previous_reading_or_an_existing_output_is_refused(sign, tmp_path):
    path = written(tmp_path, FOUR_HOURS)
    sign(path, terms_of(2), "--first")
    assert "exists already" in sign(path, terms_of(2), "--first").err
    assert "once, in order" in sign(path, terms_of(1), "--previous", tmp_path / "2.json").err
    edited = written(tmp_path, (tmp_path / "2.json").read_text().replace("[0,", "[1,"), "edited")
    assert "was not signed" in sign(path, terms_of(3), "--previous", edited).err


@pytest.mark.parametrize(
    "value", ["", SECRET, f"p257:{SECRET}", f"p256:{SECRET}0", "p256:" + "0" * 64]
)
def test_a_bad_meter_key_is_refused_without_being_shown(cli, monkeypatch, value):
    monkeypatch.setenv("PHASELEDGER_METER_KEY", value)
    outcome = cli("meter", "--show-key", "--json")
    assert outcome.code == 2
    assert SECRET not in outcome.out + outcome.err


def test_a_table_under_any_headings_is_mapped_by_options(cli, tmp_path):
    path = written(tmp_path, power_table([(0, 1, 2, 3), (1800, 1, 2, 3)], "when,red,yellow,blue"))
    assert "when, red, yellow, blue" in cli("meter", path).err
    pairs = ("time=when", "pa=red", "pb=yellow", "pc=blue")
    words = [word for pair in pairs for word in ("--column", pair)]
    document = cli("meter", path, *words, "--unit", "power=kW", "--json").json
    assert document["registers"]["net"]["import_wh"] == "6000.000"
