"""Who can void, post and pay on contract 2, and what contract wallets can and cannot do."""

import io
from dataclasses import replace

import pytest

from phaseledger.node.chain import (
    Kind,
    Market,
    Phase,
    Step,
    deploy_market,
    dry_run_deployment,
    pages,
)
from phaseledger.node.chain.abi import created_address
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.v2 import deployment, parts
from phaseledger.node.chain.v2.plans import RoundPlanner2
from phaseledger.settlement import attestation
from phaseledger.settlement.attestation import Deputation, Panel, Voiding
from phaseledger.settlement.consents import NOBODY, DeviceChange, Join
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.signing import UNSIGNED
from tests.contracts.v2.worlds import World2
from tests.node.chain.markets import DAY, DEPOSIT, START, digest, key_of
from tests.support.safe import Safe, send

NEEDS_QUORUM = "voided only by a quorum"


def test_the_operator_voids_only_before_delivery_and_a_quorum_at_any_time(world):
    market = world.market
    world.cleared_round()
    world.open()
    with pytest.raises(RefusedError, match=NEEDS_QUORUM):
        market.void(world.stranger, 1)
    assert market.void(world.operator, 1, dry_run=True)
    world.chain.wait_until(START)
    world.close_gate(2)
    for round in (1, 2):
        with pytest.raises(RefusedError, match=NEEDS_QUORUM):
            market.void(world.operator, round)
    for votes in (world.votes(Voiding(1))[:1] * 2, world.votes(Voiding(2))):
        with pytest.raises(RefusedError, match="The quorum is 2"):
            market.void(world.operator, 1, votes)
    replayed = market._quorum(world.panel, Voiding(2).hash, world.votes(Voiding(2)))
    with pytest.raises(RefusedError, match="lacks that member's signature"):
        world.send(world.operator, world.call("voidRound", 1, replayed))
    world.void(1)
    assert market.round(1).phase is Phase.VOID


def test_letting_a_round_run_out_leaves_the_auditors_three_days_and_then_frees_the_deposits(world):
    ann, market = world.members[0], world.market
    world.cleared_round()
    market.withdraw(ann, DEPOSIT, reference="all")
    world.chain.wait_until(market.round(1).settle_by + 3 * DAY - 60)
    with pytest.raises(RefusedError, match=NEEDS_QUORUM):
        market.void(world.operator, 1)
    with pytest.raises(RefusedError, match="can still charge"):
        market.claim(ann)
    world.chain.wait_until(market.round(1).voidable_after + 1)
    market.claim(ann)
    assert market.wallet_balance(ann.address) == DEPOSIT


def test_a_deputy_posts_and_the_operator_can_no_longer_spoil_the_signatures(world):
    market, deputy = world.market, world.auditors[2]
    world.open()
    world.close_gate()
    named = Deputation(1, deputy.address, 0)
    with pytest.raises(RefusedError, match="not the market's operator"):
        market.commit(deputy, 1, Kind.CANCELLATIONS, digest(1))
    with pytest.raises(RefusedError, match="The quorum is 2"):
        market.appoint_deputy(deputy, named, world.votes(named, [deputy, world.operator]))
    market.appoint_deputy(deputy, named, votes := world.votes(named))
    with pytest.raises(RefusedError, match="have named"):
        world.post([])
    world.operator, operator = deputy, world.operator
    world.post([])
    market.commit_all(deputy, 1, Kind.MEASUREMENT, [digest(1), digest(2)])
    market.post_meter_hashes(deputy, 1, [(deputy.address, digest(3))])
    for spoil in (
        lambda: market.commit(operator, 1, Kind.SCHEDULE, digest(4)),
        lambda: market.post_meter_hashes(operator, 1, [(deputy.address, digest(4))]),
        lambda: market.post_offers(operator, 1, []),
    ):
        with pytest.raises(RefusedError, match="have named"):
            spoil()
    back = Deputation(1, NOBODY, 1)
    market.appoint_deputy(operator, back, world.votes(back))
    old = market._quorum(world.panel, named.hash, votes)
    with pytest.raises(RefusedError, match="lacks that member's signature"):
        world.send(deputy, world.call("appointDeputy", 1, deputy.address, old))
    assert market.round(1).deputy is None
    assert world.pay(world.outcome())


def test_not_even_a_quorum_makes_money_overdraws_or_pays_on_a_stale_history(world):
    ann, bob = (member.address for member in world.members[:2])
    world.cleared_round()
    world.cleared_round()
    for received, round, reason in (
        ({ann: -1, bob: 2}, 1, "sum to 1"),
        ({ann: -DEPOSIT - 1, bob: DEPOSIT + 1}, 1, "lacks 1 base units"),
        ({ann: -1, bob: 1}, 2, "Round 1 must be settled"),
    ):
        with pytest.raises(RefusedError, match=reason):
            world.pay(world.outcome(received, round))
    outcome = world.outcome()
    with pytest.raises(RefusedError, match="The quorum is 2"):
        world.market.pay(world.operator, outcome, world.attest(outcome, world.members[:2]))
    # A kind that no rule reads still counts as posted, and stops no reader.
    world.send(world.operator, world.call("commit", 1, 200, [bytes(32)]))
    with pytest.raises(RefusedError, match="another history"):
        world.pay(outcome)
    assert world.pay(world.outcome())
    with pytest.raises(RefusedError, match="is settled"):
        world.void(1)


def test_an_abandoned_settlement_is_voided_whole_or_finished_by_anyone(world, monkeypatch):
    monkeypatch.setattr(attestation, "NUMBERED_PAYMENTS_PER_CHUNK", 2)
    market, before = world.market, world.balances()
    for round, chunks_sent in ((1, 1), (2, 2)):
        outcome = world.outcome(round=world.cleared_round())
        signed = market._quorum(world.panel, outcome.hash, world.attest(outcome))
        with market._replay() as replay:
            calls = RoundPlanner2(market.address, replay.round(round)).payment(outcome, signed)
        for call in calls[:chunks_sent]:
            world.send(world.operator, call)
        if round == 1:
            world.void(1)
            assert world.balances() == before
    with pytest.raises(RefusedError, match="is paying"):
        world.void(2)
    market.finish_payment(world.stranger, 2)
    assert world.balances() == {m: before[m] + due for m, due in world.payments().items()}
    assert [world.stored(member)[0] for member in world.members] == list(world.balances().values())


def test_a_later_run_goes_on_from_the_snapshot_of_an_earlier_one(world):
    ann = world.members[0]
    world.device(ann)
    world.cleared_round()
    world.withdraw(ann, 5)
    with world.market._replay() as replay:
        pages._Pickler(stored := io.BytesIO()).dump(replay.compacted())
    loaded = pages._Unpickler(io.BytesIO(stored.getvalue())).load()
    assert loaded.memberships == world.market.memberships()
    assert loaded.account(ann.address) == world.market.account(ann.address)
    assert loaded.round(1).numbered is loaded.numbered


def test_no_round_opens_under_a_panel_whose_keys_are_lost(world):
    market, panel = world.market, Panel.of([world.stranger.address], 1)
    with pytest.raises(RefusedError, match="not the market's owner"):
        market.rotate_auditors(world.stranger, panel)
    market.rotate_auditors(world.operator, panel)
    assert market.round(world.open()).panel == world.panel
    market.rotate_auditors(world.operator, panel, keys_lost=True)
    with pytest.raises(RefusedError, match="keys are lost"):
        world.open()
    world.chain.wait_until(market.announced_panel().sits_from)
    assert market.round(world.open()).panel == panel
    endorsed = [world.panel.endorse(world.stranger, market.next_panel_number(), market.domain)]
    market.rotate_auditors(world.operator, world.panel, endorsed)
    assert [market.round(n).panel for n in (2, world.open())] == [panel, world.panel]


def test_a_safe_is_a_member_and_an_auditor_and_vetoes_no_book(world):
    market, domain, phone = world.market, world.market.domain, key_of("phone")
    safe = Safe(world.chain, key_of("owner"))
    world.relay(Join(safe.address, phone.address), safe)
    market.fund(world.operator, {safe.address: DEPOSIT}, reference="safe")
    panel = Panel.of([safe.address, world.auditors[0].address], 2)
    market.rotate_auditors(
        world.operator, panel, [panel.endorse(k, 1, domain) for k in world.auditors]
    )
    world.open()
    direct = replace(world.order(safe, 1, signer=phone), signature=UNSIGNED)
    safe.execute(market.call_of(direct))
    world.close_gate()
    with pytest.raises(RefusedError, match="lacks that member's signature"):
        world.post([world.order(safe, 0), direct])

    stale = world.consent(DeviceChange(safe.address, world.stranger.address, True), safe)
    safe.execute(market.call_of(DeviceChange(safe.address, phone.address, False)))
    safe.hand_to(key_of("heir"))
    with pytest.raises(RefusedError, match="lacks that member's signature"):
        market.relay(world.operator, replace(stale, nonce=1))
    world.post([world.order(safe, 0, signer=phone), direct])
    assert [signed.number for signed in market.history(1).book] == [0, 1]

    outcome = world.outcome({safe.address: -1, world.members[0].address: 1})
    with pytest.raises(RefusedError, match="and 1 signed"):
        market.pay(world.operator, outcome, world.attest(outcome, [safe.owner, world.auditors[0]]))
    market.pay(world.operator, outcome, world.attest(outcome, [safe, world.auditors[0]]))
    assert market.history(1).attesters == panel.auditors
    world.withdraw(safe, DEPOSIT - 1)
    assert market.wallet_balance(safe.address) == DEPOSIT - 1


def test_a_deployment_that_was_cut_short_is_finished_and_then_not_repeated(embedded):
    owner, panel = key_of("operator"), Panel.of([key_of("auditor").address], 1)
    planned = dry_run_deployment(embedded, owner, panel, decimals=18, contract=2)
    address, calls = deployment.plan(embedded, owner.address, panel, None, 18, None)
    for call in calls[:4]:
        send(embedded, owner, call)
    with pytest.raises(RefusedError, match="cut short"):
        Market.attach(embedded, address)
    for _ in range(2):
        assert deploy_market(embedded, owner, panel, decimals=18, contract=2).address == address
    assert embedded.nonce(owner.address) == len(planned) == 7

    world = World2(embedded, market=Market.attach(embedded, address))
    world.market.enrol(owner, dict.fromkeys(member.address for member in world.members))
    world.market.fund(owner, dict.fromkeys(world.balances(), 2**90), reference="start")
    assert [world.stored(member)[0] for member in world.members] == [2**90] * 4


def test_a_market_with_other_parts_is_not_attached(world):
    creation = parts.COUNCIL.creation(
        world.market.token, world.panel.auditors, 2, NOBODY, bytes(32)
    )
    address = created_address(world.stranger.address, 0)
    world.send(world.stranger, Call(Step.DEPLOY, None, creation))
    with pytest.raises(RefusedError, match=r"parts .* are not those of this release"):
        Market.attach(world.chain, address)
