from dataclasses import replace

import pytest
from eth_account import Account
from hypothesis import given, settings
from hypothesis import strategies as st

from phaseledger.optimisation.balancing.round_dispatch import dispatch_round
from phaseledger.settlement.balancing.checks import (
    check_balancing,
    dispatched_case,
    usable_readings,
)
from phaseledger.settlement.balancing.currents import NO_CURRENT, total
from phaseledger.settlement.balancing.delivery import measured_rewards
from phaseledger.settlement.balancing.rewards import rewards_of
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.versions import decode_record
from tests.settlement.balancing.rounds import SALT, played_round


@pytest.fixture
def played():
    return played_round()


def following(played, **shares):
    """Signed readings in which each named customer delivers that share, and the others all."""
    context, dispatch, readings, changes = played.context, played.dispatch, [], []
    for reading in played.readings[:-1]:
        share = shares.get(played.fleet.customers[reading.member].id, 1)
        commanded = dispatch.adjustments[reading.member]
        changes.append([tuple(int(share * ma) for ma in command) for command in commanded])
        measured = tuple(map(total, zip(reading.baseline, changes[-1], strict=True)))
        meter = played.fleet.actors[reading.member].meter
        readings.append(meter.sign(replace(reading, measured=measured), context.domain))
    measured = tuple(map(total, zip(dispatch.network, *changes, strict=True)))
    substation = replace(played.readings[-1], measured=measured)
    return [*readings, played.dso.meter.sign(substation, context.domain)]


def paid(played, readings):
    return measured_rewards(played.context, played.dispatch, readings)


def test_an_honest_round_passes_and_pays_all_six_exactly_the_pool(played):
    assert check_balancing(played.context, played.dispatch, played.readings) == []
    rewards = paid(played, played.readings)
    assert sum(rewards.amounts.values()) == rewards.pool
    assert [amount > 0 for amount in rewards.amounts.values()] == [True] * 6


def test_the_records_come_back_from_storage_unchanged(played):
    for record in (played.dispatch, *played.readings):
        assert decode_record(type(record), encode_record(record)) == record


def test_a_wallet_library_signs_an_enrolment_as_we_do(played):
    for enrolment in played.dispatch.enrolments:
        secret = played.fleet.actors[enrolment.member].key.secret
        data = enrolment.typed_data(played.context.domain)
        signed = Account.sign_typed_data(secret, full_message=data)
        assert signed.signature.to_0x_hex() == enrolment.signature


def test_following_exactly_earns_what_the_commands_promise(played):
    case = dispatched_case(played.context, played.dispatch)
    promised = rewards_of(case, played.dispatch.adjustments, 18)
    assert paid(played, following(played)).amounts == promised.amounts
    assert paid(played, played.readings).pool < promised.pool


def test_half_the_current_earns_less_and_none_or_the_opposite_earns_nothing(played):
    f3 = played.member("F3")
    full, half, none, opposite = (
        paid(played, following(played, F3=share)).amounts[f3] for share in (1, 0.5, 0, -0.5)
    )
    assert full > half > none == opposite == 0


def test_overshooting_a_command_wins_no_larger_share(played):
    exact, over = (paid(played, following(played, F3=share)) for share in (1, 1.5))
    assert over.adjustments == exact.adjustments


def test_a_customer_without_a_reading_earns_nothing_and_blocks_nothing(played):
    f3 = played.member("F3")
    readings = [reading for reading in played.readings if reading.member != f3]
    assert check_balancing(played.context, played.dispatch, readings) == []
    amounts = paid(played, readings).amounts
    assert [member for member, amount in amounts.items() if not amount] == [f3]


def test_without_the_dso_s_signature_on_the_substation_nobody_is_paid(played):
    *own, substation = played.readings
    forged = played.fleet.actors[own[0].member].meter.sign(substation, played.context.domain)
    assert paid(played, own) is None
    assert paid(played, [*own, forged]) is None


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (lambda r: replace(r, measured=r.baseline), "signature"),
        (lambda r: replace(r, round=2), "is for round 2"),
        (lambda r: replace(r, baseline=r.baseline[1:]), "23 values for 24 slots"),
        (lambda r: replace(r, measured=((10**30,) * 6,) * 24), "current above"),
        (lambda r: replace(r, member="0x" + "22" * 20), "not dispatched"),
    ],
)
def test_a_bad_reading_is_found_earns_nothing_and_can_be_left_out(played, change, finding):
    first, *rest = played.readings
    readings = [change(first), *rest]
    [found] = check_balancing(played.context, played.dispatch, readings)
    assert finding in found
    assert paid(played, readings).amounts[first.member] == 0
    assert usable_readings(played.context, played.dispatch, readings) == rest


def test_a_repeated_reading_is_found_and_counts_once(played):
    twice = [*played.readings, played.readings[0]]
    [found] = check_balancing(played.context, played.dispatch, twice)
    assert "is repeated" in found
    assert paid(played, twice).amounts == paid(played, played.readings).amounts


def raised_dedication(dispatch):
    first, *rest = dispatch.enrolments
    forged = replace(first, converter=replace(first.converter, dedication_ppm=10**6))
    return replace(dispatch, enrolments=(forged, *rest))


def doubled(dispatch):
    twice = {m: tuple(total([c, c]) for c in s) for m, s in dispatch.adjustments.items()}
    return replace(dispatch, adjustments=twice)


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (raised_dedication, "does not carry that member's signature"),
        (doubled, "above its rating"),
        (lambda d: replace(d, round=7), "is for round 7"),
        (lambda d: replace(d, enrolments=d.enrolments[1:]), "without an enrolment"),
        (lambda d: replace(d, enrolments=d.enrolments * 2), "is repeated"),
        (lambda d: replace(d, network=()), "0 values for 24 slots"),
        (lambda d: replace(d, baselines={}), "The baseline of"),
        (lambda d: replace(d, adjustments={}), "The command of"),
        (lambda d: replace(d, failed=(3,)), "said to have failed"),
        (lambda d: replace(d, failed=(-1,)), "none such"),
    ],
)
def test_a_tampered_dispatch_is_found(played, change, finding):
    assert finding in " ".join(check_balancing(played.context, change(played.dispatch)))


def test_position_comes_from_the_terms_and_a_stranger_to_them_counts_as_near(played):
    context = replace(played.context, terms=replace(played.context.terms, positions_ppm={}))
    assert "does not take part" in check_balancing(context, played.dispatch)[0]


wild = st.tuples(*[st.integers(-(10**8), 10**8) | st.integers(-9_000, 9_000)] * 6)


@settings(max_examples=30)
@given(wild, wild, wild)
def test_nonsense_currents_raise_nothing(network, baseline, command):
    played = played_round()
    dispatch = replace(
        played.dispatch,
        network=(network,) * 24,
        baselines=dict.fromkeys(played.dispatch.baselines, (baseline,) * 24),
        adjustments=dict.fromkeys(played.dispatch.baselines, (command,) * 24),
    )
    assert len(check_balancing(played.context, dispatch, played.readings)) <= 50
    rewards = measured_rewards(played.context, dispatch, played.readings)
    assert sum(rewards.amounts.values()) == rewards.pool


def test_no_member_can_block_the_dispatch(played):
    context, (forged, silent, too_large, twice, *rest) = played.context, played.dispatch.enrolments
    later = replace(twice, nonce=1).signed_by(played.fleet.actors[twice.member].key, context.domain)
    baselines = {**played.fleet.baselines, too_large.member: ((10**6, 0, 0, 0, 0, 0),) * 24}
    del baselines[silent.member]
    enrolments = [replace(forged, signature="0x"), silent, too_large, later, twice, *rest]
    dispatch = dispatch_round(context, enrolments, played.dispatch.network, baselines, SALT)
    assert dispatch.enrolments == (silent, too_large, later, *rest)
    assert silent.member not in dispatch.adjustments
    assert set(dispatch.adjustments[too_large.member]) == {NO_CURRENT}
    assert check_balancing(context, dispatch) == []


def test_a_round_without_enrolments_pays_nothing(played):
    dispatch = dispatch_round(played.context, [], played.dispatch.network, {}, SALT)
    assert check_balancing(played.context, dispatch, played.readings[-1:]) == []
    assert measured_rewards(played.context, dispatch, played.readings[-1:]).pool == 0
