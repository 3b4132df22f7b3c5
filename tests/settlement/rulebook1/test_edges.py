"""Edges of rules that rulebook 1 rests on, which its whole rounds seldom meet."""

from dataclasses import replace

import numpy as np
import pytest

from phaseledger.settlement import Bid, Clearing, InputError, Phases, Side, SiteLimits
from phaseledger.settlement.balancing.currents import NO_CURRENT
from phaseledger.settlement.balancing.customers import Converter, Kind
from phaseledger.settlement.balancing.limits import Envelope, interval_faults
from phaseledger.settlement.flexibility import records as flexibility
from phaseledger.settlement.flexibility.records import Breach, Limit
from phaseledger.settlement.meter_keys import Curve, MeterSigner
from phaseledger.settlement.metering.metrics import Grade, assumed_phasors
from phaseledger.settlement.metering.readings import Measurement, sign_reading
from phaseledger.settlement.records import encode_record, parse_json
from phaseledger.settlement.rulebook1.round import cover_shortfalls
from phaseledger.settlement.scheduling.checks import check_schedule
from phaseledger.settlement.scheduling.schedule import Assignment, Schedule
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.statements import Books, Item, Line, UnpayableError
from phaseledger.settlement.versions import decode_record
from tests.settlement.rulebook1.evidence import ANN, CSO, DOMAIN, public_of

ENVELOPE = Envelope(
    Converter(Kind.LOAD, Phases.ABC, 100, 0), (50, 50, 50, 0, 0, 0), 1, -9, 9, 20, 10
)


@pytest.mark.parametrize(
    ("network", "allowed", "beyond", "words"),
    [
        ((90, 0, 0, 0, 0, 0), (-13, 13, 0, 0, 0, 0), (-14, 13, 0, 0, 0, 0), "active current moved"),
        ((0, 0, 0, 90, 0, 0), (0, 0, 0, -12, 0, 0), (0, 0, 0, -13, 0, 0), "reactive current moved"),
        ((0, 0, 0, 0, -5, 0), (0, 0, 0, 0, -2, 0), (0, 0, 0, 0, -3, 0), "on phase B rises"),
        (NO_CURRENT, (0, 0, 2, 0, 0, 0), (0, 0, 3, 0, 0, 0), "root sum of squares rises"),
    ],
)
def test_a_command_may_pass_a_limit_by_its_rounding_alone(network, allowed, beyond, words):
    assert list(interval_faults(network, {"u": ENVELOPE}, {"u": allowed})) == []
    [fault] = interval_faults(network, {"u": ENVELOPE}, {"u": beyond})
    assert words in fault


@pytest.mark.parametrize(
    ("phase", "kw"),
    [(Phases.A, (3, 0, 0)), (Phases.B, (0, 3, 0)), (Phases.C, (0, 0, 3)), (Phases.ABC, (1, 1, 1))],
)
def test_a_vehicle_loads_its_own_phases_alone(phase, kw):
    load = SiteLoad(public_of().terms.site)
    load.add(phase, Side.BUY.sign, [3000, 0])
    assert (load.phases_kw, load.vehicles_net_wh) == ([kw, (0, 0, 0)], [3000, 0])


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        (Limit.V_MIN, 940_000, "is 0.940000 pu, under the limit of 0.95 pu"),
        (Limit.V_MAX, 960_000, "is 0.960000 pu, over the limit of 0.95 pu"),
        (Limit.VUF, 960_000, "is 96.0000%, over the limit of 95%"),
        (Limit.THERMAL, 960_000, "is 96.0000%, over the limit of 95%"),
        (Limit.IMPORT, 960_000, "is 0.960000 kW, over the limit of 0.95 kW"),
        (Limit.EXPORT, 940_000, "is 0.940000 kW, under the limit of 0.95 kW"),
    ],
)
def test_a_breach_is_told_in_its_own_unit(limit, value, words):
    assert words in str(Breach(limit, "end", "A", value, 950_000))


def test_an_offer_that_is_bought_in_one_slot_is_activated():
    periods = tuple(
        flexibility.PeriodResult(
            slot, flexibility.Status.CLEARED, flexibility.Method.SDP, w, None, None
        )
        for slot, w in enumerate([{"u": 1}, {"v": 1}])
    )
    record = flexibility.Activations(1, periods, {}, {})
    assert [record.activates(name) for name in "uvw"] == [True, True, False]


def test_each_register_opens_where_it_closed():
    meter, reading, closing = MeterSigner(Curve.P256, b"\1" * 32), None, [0] * 6
    flows = [[mwh * 3_600_000 for mwh in slot] for slot in ((1, 2, 3, 4, 5), (60, 70, 80, 90, 99))]
    measurement = Measurement(flows, Grade.MEASURED, True, False)
    for round in (1, 2):
        terms = public_of(round=round).terms
        reading = sign_reading(measurement, DOMAIN, terms, ANN, meter, reading, "0x")
        metrics = reading.per_phase, reading.net, reading.symmetrical
        registers = [mwh for each in metrics for mwh in (each.import_mwh, each.export_mwh)]
        assert [mwh[0] for mwh in registers] == closing
        closing = [mwh[-1] for mwh in registers]
    assert closing == [288, 310, 122, 144, 188, 208]


def test_a_phase_carries_current_at_any_voltage_and_none_without():
    _, current = assumed_phasors(np.ones(3), np.zeros(3), np.array([0, 0.5, 250]))
    assert abs(current) == pytest.approx([0, 2, 0.004])


def test_an_account_without_a_deposit_has_nothing():
    books = Books()
    books.post(ANN, Line(Item.DEVIATION, -1), CSO)
    assert cover_shortfalls(books, {}, {}, CSO) == {ANN: 1}
    books.post(ANN, Line(Item.DEVIATION, 1), CSO)
    with pytest.raises(UnpayableError):
        cover_shortfalls(books, {}, {}, CSO)


def test_a_record_may_nest_32_deep():
    assert parse_json("[" * 32 + "]" * 32)
    with pytest.raises(ValueError, match="nested"):
        parse_json("[" * 33 + "]" * 33)


def test_a_record_with_half_a_character_is_refused():
    terms = replace(public_of().terms, timezone="Z")
    with pytest.raises(InputError):
        decode_record(type(terms), encode_record(terms).replace(b'"Z"', rb'"\ud800"'))


def schedule_faults(bids, fills_wh, planned, **limits):
    terms = public_of().terms
    terms = replace(terms, site=replace(terms.site, limits=SiteLimits(**limits)))
    return check_schedule(terms, bids, Clearing(0, 0, fills_wh), Schedule(1, planned))


def test_a_stay_without_a_whole_slot_gets_no_energy():
    bid = Bid("u", Side.BUY, 5, 300_000, 7201, 10_801, 5)
    [fault] = schedule_faults([bid], {}, {"u": Assignment(Phases.A, (1, 0), 0, 1)})
    assert "in slot 0, which is outside its stay" in fault


def test_the_cso_s_trade_in_another_hour_takes_nobody_s_room():
    bids = [
        Bid(n, Side.BUY, 5, 300_000, at, at + 3600, 5) for n, at in (("u", 7200), ("v", 10_800))
    ]
    planned = {
        "u": Assignment(Phases.A, (3, 0), 3, 0, 0, 2),
        "v": Assignment(Phases.A, (0, 3), 0, 3),
    }
    assert schedule_faults(bids, {"u": 5}, planned, site_import_w=3) == []


def test_forfeits_are_for_every_slot_or_none():
    planned = {"u": Assignment(Phases.A, (0, 0), 0, forfeited_wh=(0,))}
    [fault] = schedule_faults([Bid("u", Side.BUY, 5, 0, 7200, 14_400, 5)], {}, planned)
    assert "forfeits for 1 slots, not 2" in fault
