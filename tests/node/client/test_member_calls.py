"""A member with no gas and no wallet, through the HTTP API of a node on contract 2."""

from dataclasses import replace

import pytest

from phaseledger.node import Client
from phaseledger.node.client import NodeError
from phaseledger.node.rounds import relayer
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.attestation import Voiding
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.consents import Join, Withdrawal
from phaseledger.settlement.signing import UNSIGNED
from tests.support.members import key, second_street, standing
from tests.support.nodes import operator_node
from tests.support.safe import Safe
from tests.support.street import HOUR, SALT, START

UNIT = 10**6


@pytest.fixture
def street(tmp_path):
    with second_street(tmp_path / "market") as made:
        yield made


def refusal(call, *arguments):
    with pytest.raises(NodeError) as caught:
        call(*arguments)
    return caught.value.status, caught.value.reason


def test_a_newcomer_joins_pays_in_is_charged_and_leaves_without_gas(street, live):
    eve = street.actors["eve"] = throwaway_actor(1, "eve")
    market, bank = street.market, key("bank").address
    join = Join(eve.address, key("phone").address, None, eve.meter.key, deadline=START)
    with (
        Client(live.url, street.key) as operator,
        Client(live.url, eve.key) as backup,
        Client(live.url, key("phone"), account=eve.address) as phone,
    ):
        assert refusal(backup.enrol, join.signed_by(eve.key, street.domain)) == (403, None)
        assert refusal(operator.enrol, join) == (403, "signature")
        operator.enrol(join.signed_by(eve.key, street.domain), "Eve")
        assert refusal(backup.deposit, 10 * UNIT) == (409, "contract")
        market.mint(street.key, eve.address, 10 * UNIT)
        assert [len(backup.deposit(10 * UNIT, SALT).transactions) for _ in range(2)] == [2, 0]

        phone.stand(standing(street, "ann"))
        round = street.open(simulated=False)
        slots = street.ledger.terms(round).site.slots
        for kwh in (1, 2):
            phone.bid(
                round, Bid("", Side.BUY, kwh * 1000, 250_000, slots.start, slots.end, 7000), 1
            )
        assert [(each.order, each.next_nonce) for each in phone.account().standing] == [
            (0, 0),
            (1, 2),
        ]
        street.bid(round, "bob", "sell", 6, 0.15)
        assert refusal(phone.withdraw, UNIT, bank) == (403, "signature")
        backup.withdraw(10 * UNIT, bank)
        assert [(each.amount, each.to) for each in phone.keys().withdrawals] == [(10, bank)]

        street.close(round)
        outcomes = [(each.order, each.standing, each.auction_kwh) for each in phone.history()]
        assert outcomes == [(0, True, 4), (1, False, 2)]
        assert sum(slot.energy_kwh for slot in phone.schedule(round, order=1).slots) == 2
        market.chain.wait_until(slots.end)
        street.settle(round, street.obeying(round, "eve", "bob"))
        live.node.scheduler.tick()
        total = phone.statement(round).statement.total
        assert -1.3 * UNIT < total <= -1.2 * UNIT
        assert market.wallet_balance(bank) == 10 * UNIT + total
        phone.end_standing()
        assert [each.order for each in phone.standing_orders()] == [None]
    assert market.chain.nonce(eve.address) == 0
    assert street.directory.state.names()[eve.address] == "Eve"


def test_the_recovery_address_replaces_a_lost_phone(street, live):
    ann = street.address("ann")
    with Client(live.url, key("ann")) as own:
        own.add_device(key("lost").address)
        own.set_recovery(key("sister").address)
    with Client(live.url, key("sister"), account=ann) as sister:
        sister.revoke_device(key("lost").address)
        sister.add_device(key("new").address)
        assert refusal(sister.deposit, 1) == (403, "signature")
    with (
        Client(live.url, key("lost"), account=ann) as lost,
        Client(live.url, key("new"), account=ann) as new,
    ):
        assert refusal(lost.account) == (401, None)
        assert [device.revoked_at is None for device in new.keys().devices] == [False, True]


def test_the_operators_device_key_is_not_the_operator_and_nobody_spends_its_deposit(street, live):
    with Client(live.url, street.key) as operator:
        operator.add_device(key("phone").address)
        with Client(live.url, key("phone"), account=street.key.address) as phone:
            assert refusal(phone.suspend, street.address("ann")) == (401, None)
        # The contract asks no signature of a call that the account itself sends.
        theft = Withdrawal(street.key.address, UNIT, SALT, key("thief").address, deadline=START)
        for signature in (UNSIGNED, key("thief").sign(street.domain.digest(theft.hash))):
            assert refusal(operator.relay, replace(theft, signature=signature)) == (
                403,
                "signature",
            )


def test_a_member_cannot_run_up_the_operators_gas_and_can_always_revoke(street, live, monkeypatch):
    monkeypatch.setattr(relayer, "MAX_RELAYS_A_DAY", 2)
    with Client(live.url, key("ann")) as ann:
        ann.add_device(key("phone").address)
        ann.withdraw(1)
        assert refusal(ann.withdraw, 1) == (409, "limit")
        assert ann.revoke_device(key("phone").address).transactions
        street.market.chain.wait_until(START + 24 * HOUR)
        assert ann.withdraw(1).transactions


def test_a_suspended_member_is_refused_bids_and_paid_out(street, live):
    round = street.open()
    with Client(live.url, street.key) as operator, Client(live.url, key("ann")) as ann:
        assert refusal(ann.suspend, street.address("bob")) == (403, None)
        operator.suspend(street.address("ann"))
        assert refusal(ann.send, street.signed(round, "ann", "buy", 1, 0.2)) == (403, "membership")
        assert refusal(ann.stand, standing(street, "ann")) == (403, "membership")
        ann.withdraw(20 * UNIT)
    assert live.post(f"/v1/rounds/{round}/void", {}, street.parties.cso).status_code == 200
    live.node.scheduler.tick()
    assert street.market.wallet_balance(street.address("ann")) == 20 * UNIT


def test_the_operator_voids_a_round_in_delivery_only_on_a_quorums_votes(street, live):
    street.close(street.trade())
    voters = (street.actors["ann"], *street.parties.auditors[:2])
    for voter, status in zip(voters, (403, 200, 200), strict=True):
        assert live.post("/v1/rounds/1/void", {}, street.parties.cso).status_code == 409
        vote = Voiding(1).signed_by(voter.key, street.domain)
        assert live.post("/v1/rounds/1/void-votes", vote).status_code == status
    assert live.post("/v1/rounds/1/void", {}, street.parties.cso).json()["stage"] == "void"


def test_a_safe_signs_in_and_acts_through_the_node(street):
    safe = Safe(street.market.chain, key("owner"))
    street.intake.relayer.join(Join(safe.address, deadline=START).signed_by(safe, street.domain))
    street.market.fund(street.key, {safe.address: 10 * UNIT}, reference="safe")
    with operator_node(street) as live, Client(live.url, safe) as client:
        client.add_device(key("phone").address)
        assert refusal(client.stand, standing(street, "ann")) == (403, "signature")
        with Client(live.url, key("phone"), account=safe.address) as phone:
            phone.stand(standing(street, "ann"))
        street.close(street.open())
        assert [each.member for each in client.book(1)] == [safe.address]
        client.withdraw(UNIT)
        assert client.account().leaving == 1
