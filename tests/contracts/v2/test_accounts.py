"""Members without gas or a wallet, and money that nobody else can move."""

import random
from dataclasses import astuple, replace

import pytest

from phaseledger.node.chain import Phase
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.consents import (
    Deposit,
    DeviceChange,
    Join,
    MeterKeyChange,
    RecoveryChange,
    RoleChange,
    Withdrawal,
)
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.terms import Role
from tests.node.chain.markets import DAY, DEPOSIT, digest, key_of

UNSIGNED, UNIT = "lacks that member's signature", 10**6


def test_a_member_joins_pays_in_bids_and_leaves_without_sending_a_transaction(world):
    market, (eve, phone, rescue, bank) = (
        world.market,
        map(key_of, ("eve", "phone", "rescue", "bank")),
    )
    meter = world.actors[0].meter.key
    join = world.consent(Join(eve.address, phone.address, rescue.address, meter), eve)
    with pytest.raises(RefusedError, match="not the market's operator"):
        market.relay(world.stranger, join)
    for altered in ({"recovery": bank.address}, {"device": bank.address}, {"meter_key": None}):
        with pytest.raises(RefusedError, match=UNSIGNED):
            market.relay(world.operator, replace(join, **altered))
    assert market.relay(world.operator, join)
    assert not market.relay(world.operator, join)

    market.mint(world.operator, eve.address, 30 * UNIT)
    deposit = market.permitted(world.consent(Deposit(eve.address, 20 * UNIT, digest(1)), eve), eve)
    assert len(market.relay(world.stranger, deposit)) == 2
    assert not market.relay(world.stranger, deposit)
    world.relay(RoleChange(eve.address, Role.GRID, True), eve)
    market.propose_meter_key(world.operator, eve.address, other := world.actors[1].meter.key)
    world.relay(MeterKeyChange(eve.address, other), eve)
    assert (market.members()[eve.address], market.roles()) == (other, {(eve.address, Role.GRID)})

    world.open()
    world.close_gate()
    world.post([world.order(eve, 0, signer=phone)])
    world.withdraw(eve, 20 * UNIT, bank.address)
    world.pay(world.outcome({eve.address: -3 * UNIT, world.members[0].address: 3 * UNIT}))
    market.claim_for(world.stranger, eve.address)
    assert [market.wallet_balance(key.address) for key in (eve, bank)] == [10 * UNIT, 17 * UNIT]
    moved = [(each.amount, each.other) for each in market.movements(eve.address)]
    assert moved == [(20 * UNIT, eve.address), (-17 * UNIT, bank.address)]
    assert world.chain.nonce(eve.address) == world.chain.nonce(phone.address) == 0


def test_neither_a_device_key_nor_the_operator_can_redirect_money_or_change_the_account(world):
    ann, phone = world.members[0], world.device(world.members[0])
    world.market.mint(world.operator, ann.address, UNIT)
    world.market.propose_meter_key(world.operator, ann.address, key := world.actors[1].meter.key)
    for thief in (phone, world.operator):
        for consent in (
            Withdrawal(ann.address, UNIT, digest(1), thief.address),
            Withdrawal(ann.address, 0, digest(1), thief.address),
            RecoveryChange(ann.address, thief.address),
            DeviceChange(ann.address, world.stranger.address, True),
            RoleChange(ann.address, Role.CSO, True),
            MeterKeyChange(ann.address, key),
            Deposit(ann.address, UNIT, digest(1)),
        ):
            with pytest.raises(RefusedError, match=UNSIGNED):
                world.market.relay(thief, world.consent(consent, thief))


def test_a_relayer_cannot_alter_repeat_or_keep_a_consent(world):
    ann, market = world.members[0], world.market
    request = world.consent(Withdrawal(ann.address, UNIT, digest(1), ann.address), ann)
    for altered in ({"to": world.operator.address}, {"amount": 2 * UNIT}, {"memo": digest(2)}):
        with pytest.raises(RefusedError, match=UNSIGNED):
            market.relay(world.operator, replace(request, **altered))
    market.relay(world.operator, request)
    with pytest.raises(RefusedError, match="made already"):
        world.send(world.operator, market.call_of(request))

    old = world.consent(RecoveryChange(ann.address, world.stranger.address), ann)
    market.relay(world.operator, old)
    world.relay(RecoveryChange(ann.address, None), ann)
    with pytest.raises(RefusedError, match=UNSIGNED):
        market.relay(world.operator, old)
    kept = world.consent(Withdrawal(ann.address, UNIT, digest(3), ann.address), ann)
    world.chain.wait_until(kept.deadline + 1)
    with pytest.raises(RefusedError, match="ran out"):
        market.relay(world.operator, kept)
    assert market.account(ann.address).balance == DEPOSIT - UNIT


def test_the_recovery_address_rescues_the_deposit_and_cannot_reach_the_wallet(world):
    ann, rescue = world.members[0], world.stranger
    lost = world.device(ann)
    world.relay(RecoveryChange(ann.address, rescue.address), ann)
    world.market.relay(rescue, DeviceChange(ann.address, lost.address, False))
    world.withdraw(ann, DEPOSIT, rescue.address, signer=rescue)
    assert world.market.wallet_balance(rescue.address) == DEPOSIT
    world.market.mint(world.operator, ann.address, UNIT)
    with pytest.raises(RefusedError, match=UNSIGNED):
        world.relay(Deposit(ann.address, UNIT, digest(1)), rescue)


def test_a_suspended_member_cannot_bid_in_later_rounds_and_still_leaves(world):
    ann, market = world.members[0], world.market
    world.open()
    with pytest.raises(RefusedError, match="not the market's operator"):
        market.suspend(world.stranger, ann.address)
    market.suspend(world.operator, ann.address)
    world.open()
    assert market.send_direct(ann, world.bid(ann))
    with pytest.raises(RefusedError, match="is suspended"):
        market.send_direct(ann, world.bid(ann, round=2))
    market.withdraw(ann, DEPOSIT, reference="all")
    market.void(world.operator, 1)
    market.void(world.operator, 2)
    market.claim(ann)
    assert market.wallet_balance(ann.address) == DEPOSIT


def test_money_that_backs_a_later_rounds_bid_does_not_leave_with_a_request(world):
    ann, bob, market = *world.members[:2], world.market
    world.open()
    market.withdraw(ann, 50 * UNIT, reference="half")
    world.open()
    for round in (1, 2):
        world.close_gate(round)
        world.post([], round)
    world.pay(world.outcome({ann.address: -50 * UNIT, bob.address: 50 * UNIT}))
    assert not market.claim(ann)
    assert world.chargeable(ann, 2) == market.funds(2)[ann.address] == 50 * UNIT
    assert world.pay(world.outcome({ann.address: -50 * UNIT, bob.address: 50 * UNIT}, 2))


def test_a_request_is_paid_whole_if_no_later_round_relies_on_the_rest(world):
    ann, bob, market = *world.members[:2], world.market
    world.cleared_round()
    market.withdraw(ann, 50 * UNIT, reference="half")
    world.pay(world.outcome({ann.address: -30 * UNIT, bob.address: 30 * UNIT}))
    assert market.claimable(ann.address) == 50 * UNIT
    market.claim(ann)
    assert (market.wallet_balance(ann.address), world.stored(ann)) == (50 * UNIT, (20 * UNIT, []))


def test_a_second_request_does_not_hand_the_first_to_the_panel_that_the_member_fled(world):
    ann, dan, market = world.members[0], world.members[3], world.market
    world.open(settle_in=20 * DAY)
    market.rotate_auditors(world.operator, Panel.of([dan.address], 1))
    market.withdraw(ann, DEPOSIT, reference="all")
    market.fund(world.operator, {ann.address: 1}, reference="dust")
    world.chain.wait_until(world.chain.now() + 8 * DAY)
    world.cleared_round()
    market.withdraw(ann, 1, reference="rest")
    world.void(1)
    theft = world.outcome({ann.address: -2, dan.address: 2}, 2)
    with pytest.raises(RefusedError, match="lacks 1 base units"):
        market.pay(world.operator, theft, world.attest(theft, [dan]))
    market.claim(ann)
    assert (market.wallet_balance(ann.address), market.account(ann.address).leaving) == (DEPOSIT, 1)


def test_four_requests_wait_at_once_and_like_ones_join(world):
    ann = world.members[0]
    world.open()
    for to in (0, 1, 2, 3, 0):
        world.withdraw(ann, 1, key_of(f"bank {to}").address)
    assert [each.amount for each in world.market.account(ann.address).requests] == [2, 1, 1, 1]
    with pytest.raises(RefusedError, match="four withdrawals"):
        world.withdraw(ann, 1)
    with pytest.raises(RefusedError, match="cannot be paid out"):
        world.withdraw(ann, 1, world.market.vault)
    with pytest.raises(RefusedError, match="nothing to claim"):
        world.send(ann, world.call("claim", ann.address, 0))


def test_the_replayed_accounts_are_the_vaults_whatever_happens(world):
    ann, bob, market, draw = *world.members[:2], world.market, random.Random(5)
    most_requests = 0
    for _ in range(45):
        account, running = market.account(ann.address), market.running_rounds()
        step = draw.choice(["ask", "ask", "ask", "open", "open", "pay", "claim"])
        if step == "ask" and len(account.requests) < 4:
            world.withdraw(
                ann, account.free // draw.choice([9, 5, 10**9]), draw.choice([ann, bob]).address
            )
        elif step == "open" and len(running) < 4:
            world.cleared_round()
        elif step == "pay" and running:
            due = account.chargeable_by(running[0]) // draw.choice([2, 5, 20])
            world.pay(world.outcome({ann.address: -due, bob.address: due}, running[0]))
            assert market.round(running[0]).phase is Phase.SETTLED
        elif market.claimable(ann.address):
            market.claim(ann)
        account = market.account(ann.address)
        assert world.stored(ann) == (account.free, [astuple(each) for each in account.requests])
        most_requests = max(most_requests, len(account.requests))
    assert most_requests >= 3
