"""What `offer`, `converter` and `readings` refuse, and what they do when run again."""

from pathlib import Path

import pytest

from phaseledger.node.formats.record_files import Envelope, read_record
from phaseledger.settlement.balancing.customers import Battery
from phaseledger.settlement.balancing.records import ConverterReading
from phaseledger.settlement.flexibility.records import OfferReading
from tests.node.cli.operators.desk import address
from tests.node.cli.providers.village import CONVERTER, CURRENTS, OFFERS, OWN_A, written

HEADER, SPARE, PUMP = OFFERS.splitlines(keepends=True)


def offer(village, text, *words, by="dan", code=0):
    words = words or (village.path, "--out", "inbox")
    table = written("offers.csv", text)
    return village.member(by, "offer", *words, table, "--json", code=code)


def test_an_offer_at_a_point_that_cannot_take_part_is_named_and_nothing_is_written(village):
    for row, words in (("station,A", "not registered you"), ("barn,B", "phase")):
        error = offer(village, f"{OFFERS}x,{row},1,0,0.1,0\n", code=2).json
        assert (error["line"], words in error["error"]) == (4, True)
    assert "register of aggregators" in offer(village, OFFERS, by="ann", code=1).err
    assert not Path("inbox").exists()


def test_only_rows_that_offer_power_in_the_round_are_signed(village):
    first, second, *_ = village.times
    rows = [("5,0,0.3,0", "2020-01-01T00:00Z"), ("0,0,0,0", "2020-01-02T00:00Z")]
    header = HEADER.replace("\n", ",time\n")
    past = header + "".join(f"p,farm,A,{power},{time}\n" for power, time in rows)
    assert "0 rows offer power" in offer(village, past, code=2).err
    outcome = offer(village, f"{past}p,farm,A,7,0,1.5,0,{first}\np,farm,A,0,0,0,0,{second}\n")
    [listed], start = outcome.json["offers"], village.round.site.slots.start
    signed = read_record(Envelope, Path(listed["file"])).offer.offer
    assert (signed.up_w, signed.start, signed.end) == (7000, start, start + 3600)
    assert "buys nothing above 1" in outcome.err


@pytest.mark.parametrize("to_node", [False, True], ids=["files", "node"])
def test_rows_can_be_added_but_a_moved_one_is_never_offered_twice(village, to_node):
    with village.live() as live:
        words = ("--node", live.url) if to_node else (village.path, "--out", "receipts")
        first = offer(village, HEADER + PUMP, *words).json["offers"]
        moved = offer(village, HEADER + SPARE + PUMP, *words, code=1 if to_node else 2)
        assert "cannot be changed" in moved.err
        assert len(list(Path("receipts").iterdir())) == 1
        both = offer(village, HEADER + PUMP + SPARE, *words).json["offers"]
    assert [both[0], both[1]["id"]] == [*first, "spare"]


def test_an_enrolment_holds_its_battery_and_no_file_is_overwritten(village):
    battery = ("--capacity-kwh", 10, "--stored-kwh", 6, "--reserve-kwh", 2, "--efficiency", 0.9)
    words = ("converter", *CONVERTER, "--kind", "battery", *battery, "--consent", "--out", "e.json")
    village.member("ann", *words, *village.offline, "--nonce", 7)
    assert "no position" in village.member("ann", *words, *village.offline).err
    assert (
        "exists" in village.member("ann", *words, *village.offline, "--dedication", 1, code=2).err
    )
    signed = read_record(Envelope, Path("e.json")).enrolment
    assert (signed.nonce, signed.signer(village.domain)) == (7, address("ann"))
    assert signed.converter.battery == Battery(10_000, 6000, 2000, 900_000, consent=True)


def test_a_wrong_option_of_a_converter_is_named(village):
    for words, named in {
        ("--dedication", 1.2): "--dedication is 1.2",
        ("--dedication", -0.1): "--dedication is -0.1",
        ("--rating-a", 0): "--rating-a is 0",
        ("--phases", "any"): "--phases",
        ("--consent",): "--capacity-kwh",
        ("--capacity-kwh", 5, "--stored-kwh", 6): "--stored-kwh is 6",
        ("--capacity-kwh", 5, "--stored-kwh", 4): "--kind: a load stores no energy",
        ("--show",): "--show signs nothing",
        ("--chain-id", 1): "--terms, --chain-id and --market",
    }.items():
        command = ("converter", village.path, *CONVERTER, "--out", "e.json", *words)
        assert named in village.member("cat", *command, code=2).err
    assert "nowhere to send" in village.member("cat", "converter", *CONVERTER, code=2).err


def test_nothing_is_signed_for_a_gate_that_has_closed(village):
    village.skip_to(village.round.gate_closes_at)
    assert "no round takes" in offer(village, OFFERS, code=1).err
    late = ("converter", village.path, *CONVERTER, "--out", "e.json", "--round", 1)
    assert "has closed" in village.member("cat", *late, code=1).err


def test_power_that_was_not_measured_is_signed_as_such_and_only_when_allowed(village):
    offer(village, HEADER + PUMP, *village.offline, "--out", "inbox")
    words = (village.power(["12.5", "", "-3"]), *village.offline, "--offers", "inbox", "--out", "s")
    assert "lacks 2 values" in village.meter("dan", *words, code=1).err
    [listed] = village.meter("dan", *words, "--allow-gaps").json["readings"]
    assert read_record(OfferReading, Path(listed["file"])).power_w == (12_500, None, -3000, None)
    village.power([1, 2, 3, 4])
    assert "holds another reading" in village.meter("dan", *words, code=2).err


def test_a_table_of_measurements_must_have_one_row_a_slot(village):
    def signing(text, code=2):
        words = (written("t.csv", text), *village.offline, "--out", "s")
        return village.meter("DSO", *words, code=code).json

    whole = Path(village.table("t.csv", CURRENTS, [OWN_A] * 4)).read_text()
    assert (
        village.times[3] in signing(whole.replace(village.times[3], "2099-01-01T00:00Z"))["error"]
    )
    assert (
        signing(whole.replace(village.times[1], village.times[1].replace(":00:", ":15:")))["line"]
        == 3
    )
    assert "iq_c is missing" in signing(whole.replace("iq_c", "other"))["error"]
    assert len(signing(whole + "2099-01-01T00:00Z,1,1,1,1,1,1\n", code=0)["readings"]) == 1


def test_a_converters_reading_needs_its_baseline_and_its_meter_and_is_salted(village):
    table = village.table("t.csv", CURRENTS, [OWN_A] * 4)
    words = (village.path, table, "--round", 1, "--out")
    assert "--baseline" in village.meter("cat", *words, "a", code=2).err
    assert "has no baseline" in village.meter("DSO", *words, "a", "--baseline", table, code=2).err
    assert "--member" in village.member("cat", "readings", table, code=2).err
    others = ("readings", *words, "a", "--member", address("DSO"))
    assert "not that of the meter" in village.member("cat", *others, code=1).err
    files = [village.meter("DSO", *words, out).json["readings"][0]["file"] for out in "ab"]
    one, other = (read_record(ConverterReading, Path(file)) for file in files)
    assert one.measured == other.measured == ((10_000,) * 3 + (0,) * 3,) * 4
    assert one.salt != other.salt
