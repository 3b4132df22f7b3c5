from dataclasses import replace

import pytest

from phaseledger.optimisation.balancing.round_dispatch import LiveDispatch
from phaseledger.settlement.balancing.checks import check_balancing
from phaseledger.settlement.balancing.connections import Connections
from phaseledger.settlement.balancing.currents import NO_CURRENT, net_ma
from phaseledger.settlement.balancing.delivery import measured_rewards
from phaseledger.settlement.errors import RefusedError
from tests.settlement.balancing.rounds import SALT, played_round


@pytest.fixture
def played():
    played = played_round()
    terms = replace(played.context.terms, threshold_ppm=300_000)
    return replace(played, context=replace(played.context, terms=terms, connections=Connections()))


def run(played, live, intervals, silent=()):
    for at in intervals:
        own = {m: s[at] for m, s in played.fleet.baselines.items() if m not in silent}
        changes = live.step(at, played.dispatch.network[at], own)
        assert changes == {m: series[at] for m, series in live.record(SALT).adjustments.items()}
    return live.record(SALT)


def test_a_live_dispatch_passes_the_audit_at_any_moment_and_is_paid(played):
    live = LiveDispatch(played.context, played.dispatch.enrolments)
    for intervals in (range(9), range(12, 20), [23]):
        record = run(played, live, intervals)
        assert check_balancing(played.context, record) == []
    readings = played.fleet.measure(played.context, record, played.dso, seed=1)
    assert measured_rewards(played.context, record, readings).pool > 0
    # With hindsight the morning was no peak, so near customers would not have taken part.
    [fault, *_] = check_balancing(replace(played.context, connections=None), record)
    assert "does not take part" in fault


def test_a_dispatch_made_ahead_passes_the_same_audit():
    played = played_round()
    assert (
        check_balancing(replace(played.context, connections=Connections()), played.dispatch) == []
    )


def test_after_a_restart_it_goes_on_as_if_nothing_had_happened(played):
    enrolments = played.dispatch.enrolments
    whole = run(played, LiveDispatch(played.context, enrolments), range(24))
    so_far = run(played, LiveDispatch(played.context, enrolments), range(19))
    resumed = LiveDispatch(played.context, (), so_far=so_far)
    with pytest.raises(RefusedError, match="past"):
        run(played, resumed, [18])
    again = run(played, resumed, range(19, 24))
    for member, series in whole.adjustments.items():
        assert sum(again.adjustments[member], ()) == pytest.approx(sum(series, ()), abs=3)


def test_a_silent_battery_is_not_taken_for_an_idle_one(played):
    battery = played.member("F4-A")
    heard, silent = (
        run(played, LiveDispatch(played.context, played.dispatch.enrolments), [8], unheard)
        for unheard in ((), [battery])
    )
    assert net_ma(heard.adjustments[battery][8]) < 0
    assert silent.adjustments[battery][8] == NO_CURRENT


def test_a_battery_is_never_taken_below_its_reserve(played):
    battery = played.member("F4-A")
    record = run(played, LiveDispatch(played.context, played.dispatch.enrolments), range(6, 16))
    given_wh = -240 * sum(map(net_ma, record.adjustments[battery])) / 1000
    assert given_wh == pytest.approx(0.95 * (6000 - 2000), abs=2)
    series = list(record.adjustments[battery])
    series[15] = (0, -500, 0, 0, 0, 0)
    drained = replace(record, adjustments=record.adjustments | {battery: tuple(series)})
    assert "total current changed" in check_balancing(played.context, drained)[0]


def test_rulebook_1_has_no_live_dispatch():
    with pytest.raises(RefusedError, match="rulebook 1"):
        LiveDispatch(played_round().context, ())
