"""What the chain says about a market, in the rulebook's types."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

from phaseledger.settlement.attestation import Outcome, Panel
from phaseledger.settlement.messages import SignedBid, SignedOffer
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Role
from phaseledger.settlement.units import Address, Hash


class Phase(StrEnum):
    """How far a round has come on chain.

    ``OPEN`` lasts until the book is accepted, so also for a while after the gate closes.

    ``PAYING`` is a settlement that is final but not yet applied in full. Anyone can finish it.
    """

    OPEN = "open"
    CLEARED = "cleared"
    PAYING = "paying"
    SETTLED = "settled"
    VOID = "void"

    @property
    def ended(self) -> bool:
        return self in (Phase.SETTLED, Phase.VOID)


# By their numbers in the contract, where 0 is a round that does not exist.
PHASES = dict(enumerate(Phase, start=1))


class Kind(StrEnum):
    """What a commitment is the hash of, in the order of the contract's enum."""

    CANCELLATIONS = "cancellations"
    SCHEDULE = "schedule"
    FLEXIBILITY = "flexibility"
    DISPATCH = "dispatch"
    MEASUREMENT = "measurement"
    # Only contract 2 takes it.
    METERS = "meters"


class Step(StrEnum):
    """What a transaction was for."""

    DEPLOY = "deploy"
    ROLES = "roles"
    ENROL = "enrol"
    KEYS = "keys"
    MINT = "mint"
    APPROVE = "approve"
    DEPOSIT = "deposit"
    WITHDRAW = "withdraw"
    OPEN = "open"
    DIRECT = "direct"
    BOOK = "book"
    OFFERS = "offers"
    COMMIT = "commit"
    METERS = "meters"
    PAY = "pay"
    VOID = "void"


@dataclass(frozen=True)
class Transaction:
    """A mined transaction, or one of a dry run, which has no hash and no block.

    ``size_bytes`` is that of its calldata; the signed envelope adds about 110.
    """

    step: Step
    size_bytes: int
    gas: int
    hash: Hash | None = None
    block: int | None = None


Sent = tuple[Transaction, ...]
Roles = frozenset[tuple[Address, Role]]


@dataclass(frozen=True)
class Request:
    """Money that was asked for on contract 2. Rounds up to ``after_round`` can still charge it."""

    place: int
    amount: int
    after_round: int
    to: Address


@dataclass(frozen=True)
class Movement:
    """Tokens that came in from another address, or if negative went out to it."""

    amount: int
    other: Address
    block: int
    transaction: Hash


@dataclass(frozen=True)
class Account:
    """A deposit in base units.

    ``leaving`` was asked for. Rounds up to ``leaving_after`` can still charge it, once ``free``
    is used up, and it can be claimed when they have ended. On contract 2 it is the sum of
    ``requests``, of which each keeps its own rounds.
    """

    free: int = 0
    leaving: int = 0
    leaving_after: int = 0
    requests: tuple[Request, ...] = ()

    @classmethod
    def of(cls, free: int, requests: Iterable[Request]) -> "Account":
        held = tuple(sorted((r for r in requests if r.amount), key=lambda r: r.place))
        after = max((request.after_round for request in held), default=0)
        return cls(free, sum(request.amount for request in held), after, held)

    @property
    def balance(self) -> int:
        return self.free + self.leaving

    def chargeable_by(self, round: int) -> int:
        if self.requests:
            return self.free + sum(r.amount for r in self.requests if round <= r.after_round)
        return self.balance if round <= self.leaving_after else self.free


@dataclass(frozen=True)
class Device:
    """When a device key was added and revoked, in chain time."""

    added_at: int
    revoked_at: int | None = None

    def revoked(self, time: int) -> "Device":
        return replace(self, revoked_at=time)

    def holds_until(self, time: int) -> bool:
        return self.revoked_at is None or self.revoked_at >= time


@dataclass(frozen=True)
class Membership:
    """What contract 2 knows of a member besides its money. On contract 1 it is always empty.

    ``suspensions`` are the first round opened after each change, and whether it suspended.
    ``endings`` are the order number, nonce and time of each standing cancellation on chain.
    """

    number: int = 0
    nonce: int = 0
    recovery: Address | None = None
    devices: Mapping[Address, Device] = field(default_factory=dict)
    suspensions: tuple[tuple[int, bool], ...] = ()
    endings: tuple[tuple[int, int, int], ...] = ()

    @property
    def suspended(self) -> bool:
        return bool(self.suspensions) and self.suspensions[-1][1]

    def was_suspended(self, round: int) -> bool:
        """When that round opened."""
        return next((on for first, on in reversed(self.suspensions) if first <= round), False)

    def has_device(self, key: Address | None, before: int) -> bool:
        """Whether the key signed for the member just before this time, such as a gate's."""
        device = self.devices.get(key) if key else None
        return device is not None and device.added_at < before and device.holds_until(before)

    def ended_below(self, number: int, before: int | None = None) -> int:
        """Standing orders of this number with a lower nonce were cancelled on chain by then."""
        ended = (e for e in self.endings if e[0] == number and (before is None or e[2] < before))
        return max((nonce for _, nonce, _ in ended), default=0)


@dataclass(frozen=True)
class Appointment:
    """A panel, which sits for rounds opened from this chain time on.

    With ``keys_lost`` no round opens until then.
    """

    panel: Panel
    sits_from: int
    keys_lost: bool = False


@dataclass(frozen=True)
class RoundState:
    """A round. Rounds count from 1.

    ``panel`` and the accepted ``roles`` are as at opening. ``operators`` are all who held that
    office while the round ran, first the one who opened it.
    An auditor checks that ``slots`` and the two deadlines are those of the terms.

    On contract 2 a quorum may have named a ``deputy`` to post in the operator's stead, and has
    ``grace_seconds`` after the deadline to settle.
    """

    round: int
    phase: Phase
    terms_hash: Hash
    slots: Slots
    gate_closes_at: int
    settle_by: int
    panel: Panel
    roles: Roles
    operators: tuple[Address, ...]
    opened_at: int
    opened_block: int
    ended_block: int | None = None
    grace_seconds: int = 0
    deputy: Address | None = None
    deputies: int = 0

    @property
    def voidable_after(self) -> int:
        """After this time anyone can void the round."""
        return self.settle_by + self.grace_seconds


@dataclass(frozen=True)
class Commitment:
    """A record's hash, as the operator posted it."""

    kind: Kind
    hash: Hash
    time: int
    block: int


@dataclass(frozen=True)
class MeterHash:
    """A reading's salted hash, as the operator posted it."""

    member: Address
    hash: Hash
    time: int
    block: int


@dataclass(frozen=True)
class RoundFigures:
    """What a round's events alone tell. ``paid_in`` is the transaction that made it final."""

    bids: int | None
    price_micro: int | None
    volume_wh: int
    outcome: Outcome | None
    paid_in: Hash | None


@dataclass(frozen=True)
class RoundHistory:
    """All that the chain holds of one round, as at ``block``.

    ``book`` and ``offers`` are ascending by member and number; each is None until the
    contract has accepted it whole. ``book`` is also None if it was posted in a form that cannot
    be read, and ``offers`` leaves out any that the rules do not allow.

    ``outcome`` is None until a settlement is final, and
    ``outcome_block`` is the block in which it became so. ``transcript`` goes into the outcome.
    ``transactions`` leaves out direct messages, of which a member can send any number.
    """

    state: RoundState
    block: int
    transcript: Hash
    book: tuple[SignedBid, ...] | None
    book_root: Hash | None
    price_micro: int | None
    volume_wh: int
    offers: tuple[SignedOffer, ...] | None
    commitments: tuple[Commitment, ...]
    meter_hashes: tuple[MeterHash, ...]
    outcome: Outcome | None
    outcome_block: int | None
    attesters: tuple[Address, ...]
    transactions: Sent

    def committed(self, kind: Kind) -> tuple[Commitment, ...]:
        return tuple(entry for entry in self.commitments if entry.kind is kind)

    def gas(self, step: Step) -> int:
        return sum(sent.gas for sent in self.transactions if sent.step is step)

    @property
    def gas_per_bid(self) -> int | None:
        """All gas spent on the book and its result, over the bids, rounded up."""
        return -(-self.gas(Step.BOOK) // len(self.book)) if self.book else None

    @property
    def gas_per_account(self) -> int | None:
        """All gas spent on the settlement, over the accounts that paid or received."""
        if self.outcome is None or not self.outcome.payments:
            return None
        return -(-self.gas(Step.PAY) // len(self.outcome.payments))
