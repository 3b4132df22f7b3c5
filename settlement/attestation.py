"""What auditors sign: a round's outcome, and their consent to a new panel of auditors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import from_hex, hash_of, keccak
from phaseledger.settlement.signing import Domain, Key, Signature, Struct, recover
from phaseledger.settlement.units import Address, Amount, Hash

MAX_PAYMENT = 2**95 - 1
MAX_AUDITORS = 32
# Part of what is signed: the contract takes payments in exactly the chunks that were hashed.
PAYMENTS_PER_CHUNK = 1024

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
    """

    round: int
    transcript: Hash
    result_hash: Hash
    statements_root: Hash
    payments: tuple[Payment, ...]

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

    def chunks(self) -> list[bytes]:
        """The payments as the contract takes them: at least one chunk, if only an empty one."""
        packed = [payment.packed() for payment in self.payments]
        starts = range(0, len(packed) or 1, PAYMENTS_PER_CHUNK)
        return [b"".join(packed[start : start + PAYMENTS_PER_CHUNK]) for start in starts]

    @property
    def hash(self) -> Hash:
        return OUTCOME.hash(
            {
                "round": self.round,
                "transcript": self.transcript,
                "resultHash": self.result_hash,
                "statementsRoot": self.statements_root,
                "paymentsHash": hash_of(b"".join(map(keccak, self.chunks()))),
            }
        )

    def attest(self, auditor: Key, domain: Domain) -> Signature:
        return auditor.sign(domain.digest(self.hash))

    def attester(self, signature: Signature, domain: Domain) -> Address | None:
        return recover(domain.digest(self.hash), signature)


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

    def hash(self, number: int) -> Hash:
        """The EIP-712 hash of this panel as the market's ``number``-th, counted from 0."""
        words = b"".join(from_hex(auditor).rjust(32, b"\0") for auditor in self.auditors)
        return PANEL.hash({"number": number, "auditorsHash": hash_of(words), "quorum": self.quorum})

    def endorse(self, auditor: Key, number: int, domain: Domain) -> Signature:
        """A sitting auditor's consent that this panel takes over without notice."""
        return auditor.sign(domain.digest(self.hash(number)))
