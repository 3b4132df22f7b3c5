"""What a member does at a node whose market is on contract 2. None of it costs the member gas."""

import secrets
from dataclasses import replace
from typing import Any

from phaseledger.node.chain.v2.permits import Permit
from phaseledger.node.client import models
from phaseledger.node.client.connection import Connection, NodeError
from phaseledger.node.client.member_models import KeysView, PermitView, Relayed, StandingOrderView
from phaseledger.settlement import consents
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import to_hash
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.orders import (
    StandingCancellation,
    StandingOrder,
    StandingReceipt,
    StandingWord,
)
from phaseledger.settlement.records import to_plain
from phaseledger.settlement.signing import Domain, Key, parse_address
from phaseledger.settlement.terms import Role
from phaseledger.settlement.units import Address, Hash

# How long a node has to get a signed consent on chain.
CONSENT_SECONDS = 3600


class MemberCalls:
    """The part of ``Client`` for standing orders, device keys and relayed calls."""

    def __init__(self, node: Connection) -> None:
        self._node = node

    @property
    def domain(self) -> Domain:
        """What messages and readings are signed for."""
        return self._node.domain

    def market(self) -> models.MarketFacts:
        return self._node.get(models.MarketFacts, "/v1/market")

    def keys(self) -> KeysView:
        """The account's device keys, recovery address and waiting withdrawals."""
        return self._node.get(KeysView, "/v1/me/keys")

    def standing_orders(self) -> list[StandingOrderView]:
        return self._node.get(list[StandingOrderView], "/v1/me/standing-orders")

    def stand(self, order: StandingOrder) -> StandingReceipt:
        """Sign and send a standing order, whatever its member and nonce. It replaces any earlier
        one of its number."""
        own = replace(order, member=self._member, nonce=self._standing_nonce(order.number))
        return self.send_standing(own.signed_by(self._key, self.domain))

    def end_standing(self, number: int = 0) -> StandingReceipt:
        ending = StandingCancellation(self._member, number, self._standing_nonce(number))
        return self.send_standing(ending.signed_by(self._key, self.domain))

    def send_standing(self, word: StandingWord) -> StandingReceipt:
        """Send what is signed already, and check the receipt."""
        kind = "orders" if isinstance(word, StandingOrder) else "cancellations"
        receipt = self._node.post(StandingReceipt, f"/v1/standing-{kind}", word)
        facts, taken = self.market(), receipt.acknowledgement
        try:
            genuine = taken.signer(self.domain) == facts.operator
        except (OverflowError, ValueError):
            genuine = False
        fits = taken.message_hash == receipt.subject.hash == word.hash
        in_time = taken.round <= facts.rounds and taken.received_at <= facts.now.timestamp() + 60
        if not (genuine and fits and in_time):
            raise NodeError("the receipt is worthless: the operator did not sign it for this.")
        return receipt

    def add_device(self, key: str) -> Relayed:
        return self._change(consents.DeviceChange(self._member, parse_address(key), True))

    def revoke_device(self, key: str) -> Relayed:
        """It ends the orders that the key signed, in the rounds whose gates are still open."""
        return self._change(consents.DeviceChange(self._member, parse_address(key), False))

    def set_recovery(self, recovery: str | None) -> Relayed:
        named = parse_address(recovery) if recovery else None
        return self._change(consents.RecoveryChange(self._member, named))

    def set_role(self, role: Role, accepted: bool) -> Relayed:
        return self._change(consents.RoleChange(self._member, role, accepted))

    def accept_meter_key(self, key: MeterKey) -> Relayed:
        return self._change(consents.MeterKeyChange(self._member, key))

    def deposit(self, amount: int, memo: Hash | None = None) -> Relayed:
        """Move base units from the key's wallet. With a ``memo`` of one's own, a retry is safe."""
        facts = self.market()
        deposit = consents.Deposit(self._member, amount, memo or _memo(), deadline=_deadline(facts))
        if needed := self._node.post(PermitView, "/v1/relay/permit", deposit).needed:
            permit = Permit.of(parse_address(facts.token), self.domain, deposit, needed)
            deposit = replace(deposit, permit=self._key.sign(permit.digest))
        return self.relay(deposit.signed_by(self._key, self.domain))

    def withdraw(self, amount: int, to: str | None = None, memo: Hash | None = None) -> Relayed:
        """Ask for base units. They are paid out when the rounds that are open now have ended.

        An amount of zero sends what is waiting to ``to`` instead.
        """
        recipient, deadline = parse_address(to or self._member), _deadline(self.market())
        request = consents.Withdrawal(self._member, amount, memo or _memo(), recipient)
        return self.relay(replace(request, deadline=deadline).signed_by(self._key, self.domain))

    def relay(self, consent: consents.Consent) -> Relayed:
        """Have the node send what is signed already."""
        return self._node.post(Relayed, f"/v1/relay/{consent.KIND}", consent)

    def enrol(self, join: consents.Join, name: str | None = None) -> Relayed:
        """As the operator: enrol an account on its signature."""
        return self._node.post(Relayed, "/v1/members", {"join": to_plain(join), "name": name})

    def suspend(self, member: str, suspended: bool = True) -> Relayed:
        """As the operator: bar a member from bidding, or lift that."""
        path = f"/v1/members/{parse_address(member)}/suspension"
        return self._node.post(Relayed, path, {"suspended": suspended})

    @property
    def _key(self) -> Key:
        if self._node.key is None:
            raise InputError("this needs a key", "Give the client one.")
        return self._node.key

    @property
    def _member(self) -> Address:
        return self._node.account or self._key.address

    def _standing_nonce(self, number: int) -> int:
        return next((o.next_nonce for o in self.standing_orders() if o.number == number), 0)

    def _change(self, unsigned: Any) -> Relayed:
        change = replace(unsigned, nonce=self.keys().nonce, deadline=_deadline(self.market()))
        return self.relay(change.signed_by(self._key, self.domain))


def _deadline(facts: models.MarketFacts) -> int:
    return int(facts.now.timestamp()) + CONSENT_SECONDS


def _memo() -> Hash:
    return to_hash(secrets.token_bytes(32))
