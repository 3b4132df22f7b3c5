"""An auditor's signed word on a round: its attestation, or its refusal with the reasons."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from phaseledger.node.rounds.findings import Finding
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.hashing import ZERO_HASH, hash_of
from phaseledger.settlement.records import canonical_json, encode_record
from phaseledger.settlement.signing import UNSIGNED, Domain, Key, Signature, Struct, recover
from phaseledger.settlement.units import Address, Hash
from phaseledger.settlement.versions import decode_record

REFUSAL = Struct("Refusal(uint32 round,bytes32 resultHash,bytes32 findingsHash)")
MOST_FINDINGS = 100
_LONGEST_FINDING = 1000


@dataclass(frozen=True)
class Verdict:
    """An auditor's signed approval or refusal of a round.

    With an ``outcome_hash`` the signature is the one that the contract pays on. Without, it is of a
    ``Refusal``. ``result_hash`` is null if the round was refused before any was proposed.
    """

    KIND: ClassVar[str] = "verdict"

    round: int
    auditor: Address
    result_hash: Hash | None
    outcome_hash: Hash | None
    findings: tuple[str, ...]
    signature: Signature

    @classmethod
    def approval(cls, outcome: Outcome, key: Key, domain: Domain) -> Self:
        signature = outcome.attest(key, domain)
        return cls(outcome.round, key.address, outcome.result_hash, outcome.hash, (), signature)

    @classmethod
    def refusal(
        cls, round: int, result: Hash | None, findings: Iterable[str], key: Key, domain: Domain
    ) -> Self:
        unsigned = cls(round, key.address, result, None, tuple(findings), UNSIGNED)
        return replace(unsigned, signature=key.sign(domain.digest(unsigned._signed_hash())))

    @property
    def approves(self) -> bool:
        return self.outcome_hash is not None

    def is_genuine(
        self, domain: Domain, by_wallet: Callable[[bytes, Signature], bool] = lambda *_: False
    ) -> bool:
        """``by_wallet`` says whether the auditor's contract wallet signed a digest so."""
        try:
            digest = domain.digest(self._signed_hash())
        except (OverflowError, ValueError):
            return False
        signed = recover(digest, self.signature) == self.auditor or by_wallet(
            digest, self.signature
        )
        return signed and self.approves != bool(self.findings)

    def _signed_hash(self) -> Hash:
        return self.outcome_hash or REFUSAL.hash(
            {
                "round": self.round,
                "resultHash": self.result_hash or ZERO_HASH,
                "findingsHash": hash_of(canonical_json(self.findings)),
            }
        )


def publishable(findings: Iterable[Finding], private: Collection[Hash]) -> list[str]:
    """A finding on a private record would give its figures away, so only the record is named."""
    hidden = "this private record is not what the rules give; the auditor's log says how"
    sentences = dict.fromkeys(
        str(replace(finding, difference=hidden) if finding.record in private else finding)
        for finding in findings
    )
    return [sentence[:_LONGEST_FINDING] for sentence in sentences][:MOST_FINDINGS]


class Verdicts:
    """Each auditor's latest verdict on each round, on disk."""

    def __init__(self, state: NodeState) -> None:
        self._state = state

    def keep(self, verdict: Verdict) -> None:
        self._state.revise(verdict.round, _step(verdict.auditor), encode_record(verdict).decode())

    def of(self, round: int, auditor: Address) -> Verdict | None:
        kept = self._state.decision(round, _step(auditor))
        return decode_record(Verdict, kept.encode()) if kept else None

    def all(self, round: int, auditors: Iterable[Address]) -> list[Verdict]:
        return [verdict for auditor in auditors if (verdict := self.of(round, auditor))]


def _step(auditor: Address) -> str:
    return f"verdict of {auditor}"
