from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric import utils
from hypothesis import given
from hypothesis import strategies as st

from phaseledger.settlement.hashing import from_hex, to_hex
from phaseledger.settlement.meter_keys import Curve, MeterSigner
from phaseledger.settlement.metering.checks import Verdict, check_reading
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.metering.registers import Registers
from phaseledger.settlement.records import encode_record, record_hash
from phaseledger.settlement.rulebook1.meter_bills import bill_meter
from phaseledger.settlement.signing import CURVE_ORDER, Domain
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.versions import decode_record
from tests.settlement.metering.rounds import ALICE, DOMAIN, reading_of, terms_of

FIRST = reading_of(1)
SECOND = reading_of(2, FIRST)
THIRD = reading_of(3, SECOND)
OTHER_METER = MeterSigner(Curve.SECP256K1, b"\7" * 32)


def verdict(reading, *accepted, key=ALICE.meter.key):
    return check_reading(reading, DOMAIN, terms_of(reading.round), key, accepted)


def fault(reading, *accepted, **named):
    [only] = verdict(reading, *accepted, **named).faults
    return only


def resigned(reading, **changes):
    return ALICE.meter.sign(replace(reading, **changes), DOMAIN)


def shifted(reading, mwh):
    values = reading.symmetrical
    return resigned(
        reading, symmetrical=Registers(tuple(v + mwh for v in values.import_mwh), values.export_mwh)
    )


@pytest.mark.parametrize("curve", Curve)
def test_a_chain_on_either_curve_is_usable_after_storage(curve):
    meter = MeterSigner(curve, b"\3" * 32)
    first = reading_of(1, meter=meter)
    second = decode_record(Reading, encode_record(reading_of(2, first, meter=meter)))
    assert verdict(first, key=meter.key) == verdict(second, first, key=meter.key) == Verdict(())


def test_a_changed_register_or_another_market_is_a_bad_signature():
    assert fault(replace(FIRST, symmetrical=FIRST.net)).startswith("bad signature")
    elsewhere = check_reading(FIRST, Domain(1, DOMAIN.market), terms_of(), FIRST.meter)
    assert elsewhere.faults[0].startswith("bad signature")


def test_a_swapped_or_unregistered_meter_is_named():
    assert fault(reading_of(meter=OTHER_METER)).startswith("swapped meter")
    assert fault(FIRST, key=None).startswith("unknown meter")


def test_a_reading_of_another_round_or_period_is_refused():
    assert "is for round 1" in check_reading(FIRST, DOMAIN, terms_of(2), FIRST.meter).faults[0]
    assert fault(resigned(FIRST, slots=Slots(0, 3600, 2))).startswith("wrong period")


def test_a_second_reading_for_a_round_or_a_used_sequence_number_is_a_replay():
    assert fault(SECOND, FIRST, SECOND).startswith("replay")
    assert fault(reading_of(3, FIRST), FIRST, SECOND).startswith("replay")
    assert fault(reading_of(3), SECOND).startswith("replay")


@pytest.mark.parametrize("meter", [ALICE.meter, OTHER_METER])
def test_time_that_one_reading_measured_is_not_billed_again_in_either_order(meter):
    terms = terms_of(2, slots=Slots(FIRST.slots.end - 1, 3600, 2))
    again = meter.sign(replace(reading_of(2, FIRST, meter=meter), slots=terms.site.slots), DOMAIN)
    overlap = ("overlap: round 2 would bill again what round 1 measured",)
    assert check_reading(again, DOMAIN, terms, meter.key).usable
    assert check_reading(again, DOMAIN, terms, meter.key, [FIRST]).faults == overlap
    assert verdict(FIRST, again).faults == overlap
    assert verdict(FIRST, reading_of(2, FIRST, meter=meter)).usable


def test_a_gap_is_named_and_does_not_lock_the_meter_out():
    assert verdict(THIRD, FIRST) == Verdict((), ("gap: reading 1 of this meter is missing",))
    assert verdict(THIRD).notes == ("gap: readings 0 to 1 of this meter are missing",)
    assert verdict(reading_of(4, THIRD), FIRST, THIRD) == Verdict(())


def test_rounds_in_which_the_meter_signed_nothing_are_no_gap():
    assert verdict(shifted(reading_of(5, FIRST), 700), FIRST) == Verdict(())


def test_a_late_reading_must_be_the_one_that_its_successor_follows():
    assert verdict(SECOND, THIRD, FIRST) == Verdict(())
    cheaper = reading_of(2, FIRST, positive_wh=(1500, -1000))
    assert verdict(cheaper, FIRST).usable
    assert verdict(cheaper, FIRST, THIRD).faults[0].startswith("broken chain")


def test_after_a_broken_link_the_next_reading_is_usable_again():
    fork = reading_of(2, resigned(FIRST, salt="0x" + "01" * 32))
    assert fault(fork, FIRST).startswith("broken chain")
    assert verdict(reading_of(3, fork), FIRST).usable


def test_a_registered_new_key_starts_a_new_chain():
    fresh = reading_of(3, SECOND, meter=OTHER_METER)
    assert (fresh.sequence, fresh.net.import_mwh[0]) == (0, 0)
    assert verdict(fresh, FIRST, SECOND, key=OTHER_METER.key) == Verdict(
        (), ("new meter: a new chain starts after round 2",)
    )
    assert verdict(SECOND, FIRST, fresh).usable  # late, under the key of its own round


def test_the_twin_of_a_signature_does_not_break_the_chain():
    first = reading_of(1, meter=OTHER_METER)
    r, s = utils.decode_dss_signature(from_hex(first.signature))
    twin = replace(first, signature=to_hex(utils.encode_dss_signature(r, CURVE_ORDER - s)))
    assert verdict(twin, key=OTHER_METER.key).usable
    assert verdict(reading_of(2, first, meter=OTHER_METER), twin, key=OTHER_METER.key).usable


def test_registers_must_continue_between_rounds_that_touch():
    assert fault(shifted(SECOND, 1), FIRST).startswith("not continuing: symmetrical import")
    assert fault(shifted(SECOND, -1), FIRST).startswith("running backwards")


def test_a_register_may_not_fall_across_a_gap():
    assert fault(shifted(THIRD, -2_000_000), FIRST).startswith("running backwards")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"symmetrical": Registers((0, 9, 4), (0, 0, 0))}, "falls by 5 mWh in slot 1"),
        ({"symmetrical": Registers((0, 9), (0, 0, 0))}, "wrong length"),
        ({"symmetrical": Registers((-1, 0, 0), (0, 0, 0))}, "malformed"),
        ({"symmetrical": Registers((0, 10**14, 10**14), (0, 0, 0))}, "out of range"),
        ({"per_phase": Registers((0, 0, 0), (0, 0, 0))}, "contradiction: in slot 0"),
        ({"per_phase": Registers(FIRST.per_phase.import_mwh, FIRST.net.export_mwh)}, "cannot net"),
        ({"grade": Grade.UNAVAILABLE}, "symmetrical registers are unavailable"),
        ({"phases_metered": False}, "per_phase registers are unavailable"),
        ({"simulated": True}, "simulated reading"),
        ({"salt": "0x00"}, "the salt"),
        ({"sequence": 4}, "previous hash of zero"),
        ({"sequence": -1}, "sequence number"),
        ({"remainder_uj": (10**7, 0, 0, 0, 0)}, "remainder"),
    ],
)
def test_a_signed_but_wrong_reading_is_refused_by_name(changes, named):
    assert named in fault(resigned(FIRST, **changes))


def test_a_meter_that_loses_its_angles_carries_on_its_chain():
    first = reading_of(1, None, [[0.0004, 0], [0, 0], [0, 0]], (0.0001, 0))
    assert verdict(reading_of(2, first, [[0.0003, 0]], None), first) == Verdict(())


def test_the_salt_changes_the_hash_that_goes_on_chain():
    assert record_hash(replace(FIRST, salt="0x" + "01" * 32)) != record_hash(FIRST)


_VALUES = st.lists(st.integers(0, 5) | st.integers(), min_size=2, max_size=4).map(sorted).map(tuple)


@given(st.builds(Registers, _VALUES, _VALUES), st.sampled_from(["net", "per_phase", "symmetrical"]))
def test_any_registers_get_a_verdict_and_a_usable_reading_gets_a_bill(registers, name):
    idle = reading_of(1, None, [[0, 0]], None)
    reading = resigned(reading_of(5, idle, [[0, 0]] * 3, (0, 0)), **{name: registers})
    found = verdict(reading, idle)
    if found.usable:
        assert len(bill_meter(terms_of(5), (0, 0), reading).net_mwh) == 2
    else:
        assert all(":" in sentence for sentence in found.faults)
