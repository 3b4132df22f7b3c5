"""The trust table's last three rows, and the safety of deposits."""

from dataclasses import replace

import pytest

from phaseledger.node.chain import Account, Kind, Phase, Step
from phaseledger.node.chain.abi import MARKET
from phaseledger.node.chain.erc20 import view
from phaseledger.node.chain.plans import RoundPlanner, quorum_signatures
from phaseledger.settlement import attestation
from phaseledger.settlement.attestation import Panel, Payment
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex
from tests.node.chain.markets import DAY, DEPOSIT, World, digest


@pytest.fixture
def cleared(world):
    world.cleared_round()
    return world


@pytest.fixture
def in_pairs(monkeypatch):
    monkeypatch.setattr(attestation, "PAYMENTS_PER_CHUNK", 2)


def calls_of(world, outcome, signatures=None):
    """The settlement's calls, with the signatures just as given."""
    signed = world.market.domain.digest(outcome.hash)
    joined = signatures or quorum_signatures(world.panel, signed, world.attest(outcome))
    with world.market._replay() as replay:
        return RoundPlanner(world.market.address, replay.round(outcome.round)).payment(
            outcome, joined
        )


def assert_books_agree(world):
    """The replayed accounts are the contract's, and its tokens are their sum."""
    for member in world.members:
        stored = view(world.chain, world.market.address, MARKET, "accountOf", member.address)
        assert world.market.account(member.address) == Account(stored[0], *stored[4:])
    assert world.market.wallet_balance(world.market.address) == sum(world.balances().values())


def test_nothing_is_paid_without_a_quorum_of_the_rounds_auditors(cleared):
    outcome = cleared.outcome()
    low, high = sorted(cleared.auditors[:2], key=lambda key: key.address)
    for signers, reason in (
        ([low], "quorum is 2"),
        ([low, low], "twice"),
        ([high, low], "out of order"),
        ([cleared.operator, high], "not an auditor's"),
    ):
        joined = b"".join(map(from_hex, cleared.attest(outcome, signers)))
        with pytest.raises(RefusedError, match=reason):
            cleared.send(cleared.operator, calls_of(cleared, outcome, joined)[0])
    assert set(cleared.balances().values()) == {DEPOSIT}


def test_signatures_fit_no_other_outcome(cleared):
    honest = cleared.outcome()
    joined = quorum_signatures(
        cleared.panel, cleared.market.domain.digest(honest.hash), cleared.attest(honest)
    )
    for cheat in (
        cleared.outcome({account: -amount for account, amount in cleared.payments().items()}),
        replace(honest, result_hash=digest("false bills")),
        replace(honest, statements_root=digest("false bills")),
    ):
        with pytest.raises(RefusedError, match="not an auditor's"):
            cleared.send(cleared.operator, calls_of(cleared, cheat, joined)[0])
    [call] = calls_of(cleared, honest)
    with pytest.raises(RefusedError, match="not chunk 0 of what the auditors signed"):
        cleared.send(cleared.operator, replace(call, data=call.data[:-1] + b"\xee"))


def test_bad_signatures_beside_a_quorum_block_nothing(cleared):
    outcome = cleared.outcome()
    given = ["0x12", *cleared.attest(outcome, [cleared.stranger, *cleared.auditors[1:] * 2])]
    cleared.market.pay(cleared.stranger, outcome, given)
    assert set(cleared.market.history(1).attesters) == {key.address for key in cleared.auditors[1:]}


def test_nothing_can_be_added_after_the_auditors_sign(cleared):
    market, operator, member = cleared.market, cleared.operator, cleared.members[0]
    for add in (
        lambda: market.commit(operator, 1, Kind.SCHEDULE, digest("another schedule")),
        lambda: market.post_meter_hashes(operator, 1, [(member.address, digest("false"))]),
        lambda: market.post_offers(operator, 1, [cleared.offer(member)]),
    ):
        signed = cleared.outcome()
        add()
        with pytest.raises(RefusedError, match="signed another history"):
            cleared.pay(signed)
    cleared.pay(cleared.outcome())
    with pytest.raises(RefusedError, match="round 1 is settled"):
        market.commit(operator, 1, Kind.DISPATCH, digest("late"))


@pytest.mark.usefixtures("in_pairs")
def test_even_a_quorum_cannot_make_lose_or_overdraw_money(cleared):
    a, b, c, d = (member.address for member in cleared.members)
    twice = (
        Payment(a, -DEPOSIT),
        Payment(b, -DEPOSIT),
        Payment(b, -DEPOSIT),
        Payment(c, 3 * DEPOSIT),
    )
    for outcome, reason in (
        (cleared.outcome({a: -5, b: 5, c: 1}), "sum to 1 base"),
        (cleared.outcome({a: -5, b: 5, c: -1}), "sum to -1 base"),
        (cleared.outcome({a: DEPOSIT, b: 1, d: -DEPOSIT - 1}), "would need 100000001"),
        (cleared.outcome({a: -5, cleared.operator.address: 5}), "not a member"),
        (replace(cleared.outcome(), payments=twice), "stands twice"),
    ):
        with pytest.raises(RefusedError, match=reason):
            cleared.pay(outcome)
        assert set(cleared.balances().values()) == {DEPOSIT}
    cleared.pay(cleared.outcome({a: DEPOSIT - 1, b: 1, d: -DEPOSIT}))
    assert list(cleared.balances().values()) == [2 * DEPOSIT - 1, DEPOSIT + 1, DEPOSIT, 0]
    assert_books_agree(cleared)


@pytest.mark.usefixtures("in_pairs")
@pytest.mark.parametrize("sent", [1, 2, 3, 4])
def test_an_abandoned_settlement_is_voided_whole_or_finished_by_anyone(embedded, sent):
    world = World(embedded, 6)
    world.cleared_round()
    calls = calls_of(world, world.outcome())
    assert len(calls) == 5
    for call in calls[:sent]:
        world.send(world.operator, call)
    with pytest.raises(RefusedError, match=r"not chunk|is paying"):
        world.send(world.operator, calls[sent - 1])
    embedded.wait_until(embedded.now() + 7 * DAY)
    if sent < 3:
        world.market.void(world.stranger, 1)
        assert set(world.balances().values()) == {DEPOSIT}
    else:
        with pytest.raises(RefusedError, match="round 1 is paying"):
            world.market.void(world.operator, 1)
        world.market.finish_payment(world.stranger, 1)
        assert world.balances() == {key: DEPOSIT + due for key, due in world.payments().items()}
    assert_books_agree(world)


def test_when_the_operator_disappears_a_member_leaves_on_its_own(cleared):
    market, member = cleared.market, cleared.members[0]
    market.withdraw(member, DEPOSIT, reference="all")
    cleared.chain.wait_until(market.round(1).settle_by)
    with pytest.raises(RefusedError, match="only the operator can void round 1"):
        market.void(member, 1)
    with pytest.raises(RefusedError, match="Round 1 can still charge"):
        market.claim(member)
    with pytest.raises(RefusedError, match="nothing to claim"):
        cleared.send(member, cleared.call("claim"))
    cleared.open()  # An operator that keeps opening rounds cannot hold the money either.
    cleared.chain.wait_until(market.round(1).settle_by + 1)
    assert [sent.step for sent in market.claim(member)] == [Step.VOID, Step.WITHDRAW]
    assert (market.wallet_balance(member.address), market.round(1).phase) == (DEPOSIT, Phase.VOID)
    assert_books_agree(cleared)


def test_money_asked_for_backs_the_rounds_already_open_and_no_later_one(cleared):
    market, (payer, payee, *_) = cleared.market, cleared.members
    outcome = cleared.outcome({payer.address: -70 * 10**6, payee.address: 70 * 10**6})
    before = cleared.chain.block()
    market.withdraw(payer, 90 * 10**6, reference="run")
    cleared.cleared_round()
    assert market.wallet_balance(payer.address) == market.claimable(payer.address) == 0
    assert [market.funds(round)[payer.address] for round in (1, 2)] == [DEPOSIT, 10**7]

    cleared.pay(outcome)
    assert market.account(payer.address) == Account(0, 30 * 10**6, 1)
    assert market.funds(2, before)[payer.address] == DEPOSIT
    with pytest.raises(RefusedError, match="has 0 base units available"):
        cleared.pay(cleared.outcome({payer.address: -1, payee.address: 1}, round=2))
    assert market.claimable(payer.address) == 30 * 10**6
    market.claim(payer)
    assert market.wallet_balance(payer.address) == 30 * 10**6
    assert_books_agree(cleared)


def test_with_no_round_running_money_leaves_at_once_and_only_what_is_there(world):
    member = world.members[0]
    with pytest.raises(RefusedError, match="would need 100000001"):
        world.market.withdraw(member, DEPOSIT + 1, reference="more")
    world.market.withdraw(member, DEPOSIT, reference="all")
    assert world.market.wallet_balance(member.address) == DEPOSIT


def test_rounds_are_paid_in_order_and_a_voided_one_is_passed_over(world):
    for _ in range(3):
        world.cleared_round()
    world.market.void(world.operator, 2)
    assert world.market.running_rounds() == [1, 3]
    with pytest.raises(RefusedError, match="Round 1 must be settled or voided first"):
        world.pay(world.outcome(round=3))
    with pytest.raises(RefusedError, match="round 2 is void"):
        world.pay(world.outcome(round=2))
    world.pay(world.outcome(round=1))
    world.pay(world.outcome(round=3))
    assert world.balances() == {key: DEPOSIT + 2 * due for key, due in world.payments().items()}


@pytest.mark.parametrize("times", [(0, DAY), (60, 60), (60, 30 * DAY + 1)])
def test_a_round_cannot_lock_money_for_long_or_start_closed(world, times):
    with pytest.raises(RefusedError, match="within 30 days"):
        world.open(gate_in=times[0], settle_in=times[1])


def test_the_client_does_not_join_a_request_to_one_that_fled_a_new_panel(world):
    ann, market = world.members[0], world.market
    world.open(settle_in=20 * DAY)
    market.rotate_auditors(world.operator, Panel.of([world.stranger.address], 1))
    market.withdraw(ann, 5, reference="first")
    world.open()
    market.withdraw(ann, 5, reference="under the same panel")
    world.chain.wait_until(world.chain.now() + 8 * DAY)
    world.open()
    with pytest.raises(RefusedError, match="new auditors of round 3"):
        market.withdraw(ann, 1, reference="rest")
