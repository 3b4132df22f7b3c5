"""The first release's honest market, under rulebook 1, shown to an audit with one round altered.

Nothing is sent, so a case is cheap, and it can show what only a faulty contract would have taken.
"""

from dataclasses import replace

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.chain import Phase
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import RecordError, load
from phaseledger.settlement.evidence import Result
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.records import encode_record
from tests.released.stored import ACTORS

ANN, BOB, CAT, DAN, EVE, CSO, DSO = (
    ACTORS[name] for name in ("ann", "bob", "cat", "dan", "eve", "CSO", "DSO")
)
# The rounds that are paid: with both services and a replan, and with a late reading.
SERVICES, PLAIN = 1, 3
STRANGER = "0x" + "99" * 20


class Overlay:
    """An object with some of its attributes replaced."""

    def __init__(self, under, **replaced):
        vars(self).update(replaced, under=under)

    def __getattr__(self, name):
        return getattr(self.under, name)


class Forgery:
    def __init__(self, directory, round):
        self.round, self.store, self.added = round, directory.records, {}
        honest = directory.market
        self.history, self.proposed, self.domain = honest.history(round), None, honest.domain
        self.terms = Ledger(honest, self.store).terms(round)
        self.market = Overlay(
            honest,
            history=lambda n: self.history if n == round else honest.history(n),
            round=lambda n: self.history.state if n == round else honest.round(n),
        )

    def fetch(self, record):
        if (data := self.added.get(record, b"")) is None:
            raise RecordError(record, "it is missing")
        return data or self.store.fetch(record)

    def put(self, record):
        data = record if isinstance(record, bytes) else encode_record(record)
        self.added[hash_of(data)] = data
        return hash_of(data)

    @property
    def ledger(self):
        return Ledger(self.market, self)

    @property
    def result(self):
        return load(self, Result, self.proposed or self.history.outcome.result_hash)

    def with_history(self, **changes):
        self.history = replace(self.history, **changes)

    def with_state(self, **changes):
        self.with_history(state=replace(self.history.state, **changes))

    def with_terms(self, **changes):
        terms = self.terms = replace(self.terms, **changes)
        self.with_state(
            terms_hash=self.put(terms),
            gate_closes_at=terms.gate_closes_at,
            settle_by=terms.settle_by,
        )
        return self.history.state.terms_hash

    def with_outcome(self, **changes):
        self.with_history(outcome=replace(self.history.outcome, **changes))
        return self.history.outcome.result_hash

    def with_result(self, **changes):
        """A quorum that colludes has signed it."""
        result = replace(self.result, **changes)
        if self.proposed:
            self.proposed = self.put(result)
            return self.proposed
        root = result.statements_root
        return self.with_outcome(result_hash=self.put(result), statements_root=root)

    def unpaid(self):
        """As it was when the auditors were asked."""
        self.proposed = self.history.outcome.result_hash
        self.with_history(outcome=None, outcome_block=None)
        self.with_state(phase=Phase.CLEARED, ended_block=None)

    def committed(self, kind, record_class, index=0):
        return load(self, record_class, self.history.committed(kind)[index].hash)

    def recommit(self, kind, record=None, index=0, **changes):
        """Put another record, or another time, in the place of a commitment."""
        old = self.history.committed(kind)[index]
        new = replace(old, hash=self.put(record) if record else old.hash, **changes)
        self.with_history(
            commitments=tuple(new if c == old else c for c in self.history.commitments)
        )
        return new.hash

    def commit(self, kind, record):
        added = replace(self.history.commitments[-1], kind=kind, hash=self.put(record))
        self.with_history(commitments=(*self.history.commitments, added))
        return added.hash

    def uncommit(self, kind):
        kept = tuple(each for each in self.history.commitments if each.kind is not kind)
        self.with_history(commitments=kept)

    def post_reading(self, member, reading):
        added = replace(self.history.meter_hashes[-1], member=member, hash=self.put(reading))
        self.with_history(meter_hashes=(*self.history.meter_hashes, added))
        return added.hash

    def audit(self, receipts=()):
        return audit_round(self.ledger, self.round, self.proposed, receipts)

    def passes(self, receipts=()):
        audit = self.audit(receipts)
        assert audit.findings == ()
        return audit

    def is_refused(self, record, *words, receipts=()):
        """There is one finding for each of the words, on this record, and nothing to sign."""
        audit = self.audit(receipts)
        assert audit.outcome is None
        places = [(finding.round, finding.record) for finding in audit.findings]
        assert places == [(self.round, record)] * len(words), audit.findings
        for finding, expected in zip(audit.findings, words, strict=True):
            assert expected in finding.difference, finding
