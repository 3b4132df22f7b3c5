"""Sending members' consents to contract 2 at the operator's cost, within a limit for each."""

import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from phaseledger.node.chain import Account, Market, Market2, Sent
from phaseledger.node.chain.gas import RevertedError
from phaseledger.node.chain.v2.permits import Permit
from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.consents import (
    Consent,
    Deposit,
    DeviceChange,
    Join,
    Transfer,
    Withdrawal,
)
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address

# Gas is the operator's money. A member who needs more sends the calls itself.
MAX_RELAYS_A_DAY = 12
_DAY_SECONDS = 86_400
_RETRY_SECONDS = 3600
_WAITING = "relayed withdrawals"

_log = logging.getLogger(__name__)


class Relayer:
    """What a node sends on chain for members who have no gas. Sending twice is harmless."""

    def __init__(self, market: Market, state: NodeState, operator: Key) -> None:
        self._any_market, self._state, self._operator = market, state, operator
        self._counting = threading.Lock()

    def join(self, join: Join, name: str | None = None) -> Sent:
        """Enrol an account. Whether it may join is the caller's to decide."""
        market = self._market
        self._check_signature(join, [join.member])
        if join.meter_key and any(
            key == join.meter_key and member != join.member
            for member, key in market.members().items()
        ):
            raise RejectedError(Reason.CONTRACT, "that meter key is another member's.")
        sent = self._send(join)
        if name:
            self._state.set_names({join.member: name})
        return sent

    def relay(self, consent: Consent) -> Sent:
        """Any other consent of a member."""
        market, member = self._market, consent.member
        recovery = None if isinstance(consent, Deposit) else market.membership(member).recovery
        self._check_signature(consent, [member, *filter(None, [recovery])])
        if isinstance(consent, Join) or member not in market.members():
            sentence = f"{member} is not a member. Ask the operator to enrol it."
            raise RejectedError(Reason.MEMBERSHIP, sentence)
        if market.is_done(consent):
            return ()
        if consent.deadline < market.chain.now():
            raise RejectedError(Reason.DEADLINE, "the signature has run out. Sign again.")
        nonce = market.membership(member).nonce
        if not isinstance(consent, Transfer) and getattr(consent, "nonce", nonce) != nonce:
            raise RejectedError(Reason.NONCE, f"that is not the next nonce. Sign with {nonce}.")
        # Each key is revoked once, and a lost phone cannot wait until tomorrow.
        revokes = isinstance(consent, DeviceChange) and not consent.allowed
        with self._counting:
            day, count = self._count(member)
            if count >= MAX_RELAYS_A_DAY * (2 if revokes else 1):
                sentence = f"the node has sent {count} calls for {member} today. Try tomorrow."
                raise RejectedError(Reason.LIMIT, sentence)
            if isinstance(consent, Withdrawal):
                self._state.revise(
                    0, _WAITING, json.dumps(sorted({*_waiting(self._state), member}))
                )
            counted = partial(self._state.revise, 0, _step(member), f"{day} {count + 1}")
            sent_before = market.chain.nonce(self._operator.address)
            try:
                sent = self._send(consent)
            except RefusedError:
                # A signature can run out after the estimate, or after a deposit's permit.
                if market.chain.nonce(self._operator.address) != sent_before:
                    counted()
                raise
            if not revokes:
                counted()
        return sent

    def permit_for(self, deposit: Deposit) -> Permit | None:
        with _refusals():
            return self._market.permit_for(deposit)

    def suspend(self, member: Address, suspended: bool) -> Sent:
        return self._market.suspend(self._operator, member, suspended)

    @property
    def _market(self) -> Market2:
        if not isinstance(self._any_market, Market2):
            raise RejectedError(Reason.CONTRACT, "that needs a market on contract 2.")
        return self._any_market

    def _check_signature(self, consent: Consent, signers: list[Address]) -> None:
        """The contract would not ask it of the operator's own account, or one that it recovers."""
        if not self._market.signer_among(signers, consent.hash, consent.signature):
            sentence = f"the signature is not that of {consent.member} for this market."
            raise RejectedError(Reason.SIGNATURE, sentence)

    def _count(self, member: Address) -> tuple[int, int]:
        today = self._market.chain.now() // _DAY_SECONDS
        day, count = map(int, (self._state.decision(0, _step(member)) or "0 0").split())
        return today, count if day == today else 0

    def _send(self, consent: Consent) -> Sent:
        with _refusals():
            return self._market.relay(self._operator, consent)


class PayOuts:
    """Claims relayed withdrawals for their members, who have no gas for that either."""

    def __init__(self, market: Market, state: NodeState, operator: Key) -> None:
        self._market, self._state, self._operator = market, state, operator
        self._refused: dict[Address, tuple[Account, int]] = {}

    def pay_due(self) -> None:
        """One that the token refuses is tried again when it is redirected, or in an hour."""
        market = self._market
        if not isinstance(market, Market2):
            return
        for member in _waiting(self._state):
            account, now = market.account(member), market.chain.now()
            was, until = self._refused.get(member, (account, 0))
            paused = was.requests == account.requests and now < until
            if paused or not (account.requests and market.claimable(member)):
                continue
            try:
                market.claim_for(self._operator, member)
            except RevertedError as error:
                self._refused[member] = account, now + _RETRY_SECONDS
                _log.warning("A withdrawal of %s cannot be paid out: %s", member, error)


@contextmanager
def _refusals() -> Iterator[None]:
    """What the contract refuses is the member's to mend. A chain that is away is not."""
    try:
        yield
    except RevertedError as error:
        raise RejectedError(Reason.CONTRACT, str(error)) from None


def _waiting(state: NodeState) -> list[Address]:
    return list(json.loads(state.decision(0, _WAITING) or "[]"))


def _step(member: Address) -> str:
    return f"relayed for {member}"
