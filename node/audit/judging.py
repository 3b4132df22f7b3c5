"""From a round's audit to a verdict that may be published."""

from contextlib import suppress

from phaseledger.node.audit.verdicts import Verdict, publishable
from phaseledger.node.chain import Kind, RoundHistory
from phaseledger.node.rounds.findings import RoundAudit
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import RecordError, load
from phaseledger.settlement.evidence import Result
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Hash

_PRIVATE_COMMITMENTS = (Kind.DISPATCH, Kind.MEASUREMENT)


def verdict_on(ledger: Ledger, audit: RoundAudit, result: Hash | None, key: Key) -> Verdict | None:
    """None while nothing is wrong and there is no whole result to sign."""
    domain = ledger.market.domain
    if audit.findings:
        private = private_records(ledger, ledger.market.history(audit.round), result)
        findings = publishable(audit.findings, private)
        return Verdict.refusal(audit.round, result, findings, key, domain)
    return Verdict.approval(audit.outcome, key, domain) if audit.outcome else None


def private_records(ledger: Ledger, history: RoundHistory, result: Hash | None) -> set[Hash]:
    """The hashes of a round's readings, dispatch, statements and carry."""
    private: set[Hash] = set()
    with suppress(RecordError):
        private |= {entry.hash for entry in ledger.meter_hashes(history)}
    private |= {entry.hash for entry in history.commitments if entry.kind in _PRIVATE_COMMITMENTS}
    if result is not None:
        with suppress(RecordError):
            index = load(ledger.records, Result, result)
            private |= {index.carry, *index.leaves}
    return private
