"""Invitations: a code that makes whoever shows it first a member, at the operator's cost."""

import logging
import secrets
import threading
from dataclasses import dataclass, replace

from pydantic import TypeAdapter

from phaseledger.node.chain.erc20 import Token
from phaseledger.node.daemons.garage.house import House
from phaseledger.node.formats.members import folded
from phaseledger.node.rounds.inbox import Reason, RejectedError
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.consents import DeviceChange, Join
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.rulebook2.stays import Mandate
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address

SIGNING_SECONDS = 3600
_STEP, _NO_ROUND = "invitation ", 0
_UNKNOWN = "this invitation is not valid, or has been used. Ask the station operator for another."

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Invitation:
    """``id`` is the hash of its code, which is not kept. Money is in base units.

    With ``house_account`` it makes no new member, but a device of an account that the node holds.
    ``taken_by`` is the one key that may use it, from the first try on.
    """

    id: str
    name: str
    expires_at: int
    credit: int = 0
    tags: tuple[str, ...] = ()
    cap_per_day: int | None = None
    house_account: Address | None = None
    taken_by: Address | None = None
    accepted: bool = False

    @property
    def account(self) -> Address | None:
        return self.house_account or self.taken_by


_STORED = TypeAdapter(Invitation)


def new_code() -> tuple[str, str]:
    """A code of 128 bits, and its invitation's id."""
    code = secrets.token_urlsafe(16)
    return code, _id_of(code)


class Invitations:
    """Accepting can be repeated by the same key, so a lost answer or a crash loses nothing."""

    def __init__(
        self, directory: MarketDirectory, intake: Intake, operator: Key, house: House | None
    ) -> None:
        self._market, self._state = directory.market, directory.state
        self._intake, self._operator, self._house = intake, operator, house
        self._lock = threading.Lock()

    def all(self) -> list[Invitation]:
        """The one that expires last comes first."""
        kept = map(_STORED.validate_json, self._state.decisions(_NO_ROUND, _STEP))
        return sorted(kept, key=lambda each: -each.expires_at)

    def house_key(self, account: Address) -> Key | None:
        """The account's own key, if the node holds it."""
        name = self._state.names().get(account)
        key = self._house.member(name) if self._house and name else None
        return key if key and key.address == account else None

    def add(self, invitation: Invitation) -> Invitation:
        """The name of a house account invites to that. It replaces an unused one of its name."""
        with self._lock:
            member = self._member_named(invitation.name)
            if member and not self.house_key(member):
                raise _refusal(f"there is a member named {invitation.name}. Choose another name.")
            if member and self._market.version == 1:
                raise _refusal("a phone can join one of the plan's accounts on contract 2 only.")
            if not self._can_pay(invitation.credit):
                raise _refusal("the operator's wallet does not hold that credit.")
            for earlier in self.all():
                if not earlier.accepted and folded(earlier.name) == folded(invitation.name):
                    self._state.undecide(_NO_ROUND, _STEP + earlier.id)
            return self._keep(replace(invitation, house_account=member))

    def revoke(self, id: str) -> bool:
        with self._lock:
            known = self._state.decision(_NO_ROUND, _STEP + id) is not None
            self._state.undecide(_NO_ROUND, _STEP + id)
            return known

    def usable(self, code: str, key: Address | None = None) -> Invitation:
        """The invitation, if this key may use it."""
        if (stored := self._state.decision(_NO_ROUND, _STEP + _id_of(code))) is None:
            raise _refusal(_UNKNOWN)
        invitation = _STORED.validate_json(stored)
        if invitation.taken_by not in (None, key):
            raise _refusal(_UNKNOWN)
        if self._market.chain.now() >= invitation.expires_at and not invitation.taken_by:
            raise _refusal("this invitation has run out. Ask the station operator for another.")
        return invitation

    def accept(
        self, code: str, join: Join, mandate: Mandate | None
    ) -> tuple[Invitation, list[str]]:
        """Returns it as it now stands, with what the newcomer should be told."""
        market, member = self._market, join.member
        if not market.signer_among([member], join.hash, join.signature):
            sentence = f"the signature is not that of {member} for this market."
            raise RejectedError(Reason.SIGNATURE, sentence)
        with self._lock:
            invitation = self.usable(code, member)
            if invitation.accepted:
                return invitation, []
            self._check(invitation, join, mandate)
            invitation = self._keep(replace(invitation, taken_by=member))
            if invitation.house_account:
                self._add_device(invitation.house_account, member)
            else:
                self._enrol(invitation.name, join)
            if mandate:
                self._intake.bays.accept_mandate(mandate)
            notes = self._credit(invitation)
            return self._keep(replace(invitation, accepted=True)), notes

    def _check(self, invitation: Invitation, join: Join, mandate: Mandate | None) -> None:
        """Before the code is spent on this key."""
        if join.meter_key or (
            mandate and (invitation.house_account or mandate.member != join.member)
        ):
            raise _refusal("an invitation takes no meter key, and no other account's mandate.")
        if join.deadline < self._market.chain.now():
            raise RejectedError(Reason.DEADLINE, "the signature has run out. Sign again.")
        if not invitation.taken_by and join.member in self._market.members():
            raise _refusal("that account is a member already. Sign in with it.")
        if self._member_named(invitation.name) not in (None, invitation.house_account, join.member):
            raise _refusal("its name has been given to another member. Ask for another invitation.")

    def _enrol(self, name: str, join: Join) -> None:
        if self._market.version == 1:
            self._market.enrol(self._operator, {join.member: None})
        else:
            self._intake.relayer.join(join)
        self._state.set_names({join.member: name})

    def _add_device(self, account: Address, device: Address) -> None:
        """In place of any other: its member has no key with which to shut a lost phone out."""
        if (key := self.house_key(account)) is None:
            raise _refusal("the station no longer holds this account's key.")
        market = self._market
        held = market.membership(account).devices
        earlier = [each for each in held if each != device and held[each].revoked_at is None]
        for each in (*earlier, device):
            deadline, nonce = market.chain.now() + SIGNING_SECONDS, market.membership(account).nonce
            change = DeviceChange(account, each, each == device, nonce, deadline=deadline)
            self._intake.relayer.relay(change.signed_by(key, market.domain))

    def _credit(self, invitation: Invitation) -> list[str]:
        """An empty wallet of the operator's keeps nobody from joining."""
        if not self._can_pay(invitation.credit):
            _log.warning("The operator's wallet cannot pay an invitation's credit.")
            return ["Your opening credit could not be paid in. Ask the station operator for it."]
        if invitation.credit:
            reference, mint = f"invitation {invitation.id}", self._token.is_test_token()
            self._market.deposit(
                self._operator,
                invitation.credit,
                invitation.account,
                reference=reference,
                mint=mint,
            )
        return []

    @property
    def _token(self) -> Token:
        return Token(self._market.chain, self._market.token)

    def _can_pay(self, amount: int) -> bool:
        token = self._token
        return (
            not amount or token.is_test_token() or token.balance(self._operator.address) >= amount
        )

    def _member_named(self, name: str) -> Address | None:
        named = self._state.names().items()
        return next((account for account, each in named if folded(each) == folded(name)), None)

    def _keep(self, invitation: Invitation) -> Invitation:
        self._state.revise(_NO_ROUND, _STEP + invitation.id, _STORED.dump_json(invitation).decode())
        return invitation


def _id_of(code: str) -> str:
    return hash_of(code.encode())[2:34]


def _refusal(sentence: str) -> RejectedError:
    return RejectedError(Reason.LIMIT, sentence)
