"""What auditors sign: a round's outcome, its voiding, a deputy, and a new panel of auditors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

from pydantic import Field

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import from_hex, hash_of, keccak
from phaseledger.settlement.messages import MAX_COUNTER, Signed, check_header
from phaseledger.settlement.signing import Domain, Key, Message, Signature, Struct, recover
from phaseledger.settlement.units import Address, Amount, Hash

MAX_PAYMENT = 2**95 - 1
MAX_AUDITORS = 32
# Part of what is signed: the contract takes payments in exactly the chunks that were hashed.
PAYMENTS_PER_CHUNK = 1024
NUMBERED_PAYMENTS_PER_CHUNK = 384

OUTCOME = Struct(
    "Outcome(uint32 round,bytes32 transcript,bytes32 resultHash,bytes32 statementsRoot,"
    "bytes32 paymentsHash)"
)
PANEL = Struct("Panel(uint32 number,bytes32 auditorsHash,uint8 quorum)")


@dataclass(frozen=True, order=True)
class Payment:
    """An account's net amount for a round, in base units: positive is received, negative paid."""

    account: Address
    amount: Amount

    def __post_init__(self) -> None:
        if not -MAX_PAYMENT - 1 <= self.amount <= MAX_PAYMENT:
            raise InputError(f"the payment of {self.amount} base units is too large to settle")

    def packed(self) -> bytes:
        return from_hex(self.account) + self.amount.to_bytes(12, signed=True)


@dataclass(frozen=True)
class Outcome:
    """A round's result as the contract pays it.

    ``transcript`` is the running hash of all that was posted for the round. It comes from the
    history that was audited, so whatever is posted later makes the signatures worthless.

    Contract 2 takes each payment under its member's number, and ``numbers`` then has those.
    """

    round: int
    transcript: Hash
    result_hash: Hash
    statements_root: Hash
    payments: tuple[Payment, ...]
    numbers: Annotated[tuple[int, ...], Field(exclude_if=lambda numbers: not numbers)] = ()

    @classmethod
    def of(
        cls,
        round: int,
        transcript: Hash,
        result_hash: Hash,
        statements_root: Hash,
        received: Mapping[Address, int],
    ) -> Self:
        """The outcome in its one form: payments ascending by account, and none of zero."""
        payments = tuple(Payment(*entry) for entry in sorted(received.items()) if entry[1])
        return cls(round, transcript, result_hash, statements_root, payments)

    def numbered(self, numbers: Mapping[Address, int]) -> Self:
        return replace(self, numbers=tuple(numbers[each.account] for each in self.payments))

    def chunks(self) -> list[bytes]:
        """The payments as the contract takes them: at least one chunk, if only an empty one."""
        packed, size = [payment.packed() for payment in self.payments], PAYMENTS_PER_CHUNK
        if self.numbers:
            pairs = zip(self.numbers, packed, strict=True)
            packed = sorted(number.to_bytes(4) + payment[20:] for number, payment in pairs)
            size = NUMBERED_PAYMENTS_PER_CHUNK
        return [b"".join(packed[at : at + size]) for at in range(0, len(packed) or 1, size)]

    @property
    def hash(self) -> Hash:
        return OUTCOME.hash(self.message())

    def message(self) -> Message:
        return {
            "round": self.round,
            "transcript": self.transcript,
            "resultHash": self.result_hash,
            "statementsRoot": self.statements_root,
            "paymentsHash": hash_of(b"".join(map(keccak, self.chunks()))),
        }

    def attest(self, auditor: Key, domain: Domain) -> Signature:
        return auditor.sign(domain.digest(self.hash))

    def attester(self, signature: Signature, domain: Domain) -> Address | None:
        return recover(domain.digest(self.hash), signature)


@dataclass(frozen=True)
class Voiding(Signed):
    """An auditor's vote to end a round with no payment, on contract 2."""

    KIND: ClassVar[str] = "void-vote"
    STRUCT: ClassVar[Struct] = Struct("Void(uint32 round)")

    def __post_init__(self) -> None:
        if not 0 <= self.round <= MAX_COUNTER:
            raise InputError(f"there is no round {self.round}")

    def message(self) -> Message:
        return {"round": self.round}


@dataclass(frozen=True)
class Deputation(Signed):
    """An auditor's vote that ``deputy`` posts in the operator's stead, on contract 2.

    ``number`` is how many the round has had before, so that no vote counts twice.
    """

    STRUCT: ClassVar[Struct] = Struct("Deputy(uint32 round,address deputy,uint32 number)")

    deputy: Address
    number: int

    def __post_init__(self) -> None:
        check_header(self.deputy, round=self.round, number=self.number)

    def message(self) -> Message:
        return {"round": self.round, "deputy": self.deputy, "number": self.number}


@dataclass(frozen=True)
class Panel:
    """The auditors, ascending, and how many of them must sign."""

    auditors: tuple[Address, ...]
    quorum: int

    @classmethod
    def of(cls, auditors: Iterable[Address], quorum: int) -> Self:
        listed = tuple(sorted(auditors))
        if len(set(listed)) != len(listed):
            raise InputError("an auditor is listed twice", "Name each once.")
        if not 1 <= len(listed) <= MAX_AUDITORS:
            raise InputError(f"there are {len(listed)} auditors", f"Name 1 to {MAX_AUDITORS}.")
        if not 1 <= quorum <= len(listed):
            raise InputError(f"a quorum of {quorum} is impossible", f"Give 1 to {len(listed)}.")
        return cls(listed, quorum)

    @property
    def auditors_hash(self) -> Hash:
        return hash_of(b"".join(from_hex(auditor).rjust(32, b"\0") for auditor in self.auditors))

    def hash(self, number: int) -> Hash:
        """The EIP-712 hash of this panel as the market's ``number``-th, counted from 0."""
        named: Message = {
            "number": number,
            "auditorsHash": self.auditors_hash,
            "quorum": self.quorum,
        }
        return PANEL.hash(named)

    def endorse(self, auditor: Key, number: int, domain: Domain) -> Signature:
        """A sitting auditor's consent that this panel takes over without notice."""
        return auditor.sign(domain.digest(self.hash(number)))
