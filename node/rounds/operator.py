"""A round's steps, in order: open, close, schedule, flexibility, dispatch, bill, pay.

Each step looks at the chain for what is still to do, and keeps any choice of its own on disk before
sending it. So any step can be run again after a crash, and neither repeats nor skips anything.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Protocol, TypeVar

from phaseledger.node.chain import Kind, Phase, Sent
from phaseledger.node.chain.erc20 import Token
from phaseledger.node.rounds.billing import Proposal, choose_readings, propose, standing_proposal
from phaseledger.node.rounds.feeder import loaded_feeder
from phaseledger.node.rounds.intake import (
    BIDS,
    ENROLMENTS,
    GATE,
    METERS,
    OFFERS,
    Enrolled,
    last_word,
)
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.node.store.records import RecordStore
from phaseledger.optimisation.balancing.dispatch import dispatch_round
from phaseledger.optimisation.match.effort import ROUND_EFFORT, Effort
from phaseledger.optimisation.match.planning import plan_round, replan
from phaseledger.settlement.auction import clear_auction
from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.balancing.records import Enrolment
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.evidence import Trading
from phaseledger.settlement.flexibility.records import Activations
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.receipts import Cancellations, Receipt
from phaseledger.settlement.records import Record, canonical_json, encode_record, record_hash
from phaseledger.settlement.round_checks import check_consent, check_terms, last_moment_to_plan
from phaseledger.settlement.scheduling.schedule import Schedule, Stay
from phaseledger.settlement.signing import Key, Signature
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash

T = TypeVar("T")


class Solve(Protocol):
    def __call__(self, job: Callable[[], T], /) -> T: ...


class _RehearsalOverError(Exception):
    """Rolls a transaction back."""


class Operator:
    """With ``dry_run`` a step sends nothing and returns the transactions that it would send.

    ``solve`` runs each solver. Its jobs can be pickled, so it may hand them to another process.
    """

    def __init__(
        self,
        directory: MarketDirectory,
        key: Key,
        *,
        dry_run: bool = False,
        solve: Solve = lambda job: job(),
    ) -> None:
        self.market, self.records = directory.market, directory.records
        self.state = directory.state
        self.ledger = Ledger(directory.market, directory.records)
        self._key, self._dry_run, self._solve = key, dry_run, solve

    @contextmanager
    def rehearsal(self) -> Iterator[None]:
        """In a dry run, undo afterwards whatever is received or decided within."""
        if not self._dry_run:
            yield
            return
        with suppress(_RehearsalOverError), self.state.transaction():
            yield
            raise _RehearsalOverError

    def open(self, terms: Terms, attachments: Iterable[Record] = ()) -> Sent:
        """``attachments`` are the records that the terms name, such as the feeder."""
        self._check_opening(terms)
        if not self._dry_run:
            self.records.put_all(map(encode_record, [*attachments, terms]))
        return self.market.open_round(self._key, terms, dry_run=self._dry_run)

    def close(self, round: int) -> Sent:
        """Post the cancellations that stood, the book with its price, and the offers."""
        market, dry_run = self.market, self._dry_run
        if market.chain.now() < (gate := self._running(round).gate_closes_at):
            raise RefusedError(f"the gate of round {round} is open until {iso_time(gate)}.")
        if not dry_run:
            # Until the gate is confirmed, a reorganisation could still bring in a direct bid.
            market.chain.wait_until(gate)
            self.state.decide(round, GATE, lambda: "closed")
        words = self._last_words(round)
        bids = [word for word in words if isinstance(word, SignedBid)]
        cancelled = tuple(word for word in words if isinstance(word, Cancellation))
        sent: Sent = ()
        if cancelled:
            record = Cancellations(round, cancelled)
            sent += self._commit_once(
                round, Kind.CANCELLATIONS, record_hash(record), lambda: record
            )
        if market.history(round).book is None:
            clearing = clear_auction(signed.bid for signed in bids)
            sent += market.post_book(self._key, round, bids, clearing, cancelled, dry_run=dry_run)
        offers = [r.offer for r in self.state.received(Receipt, OFFERS, round) if r.offer]
        if offers and market.history(round).offers is None:
            sent += market.post_offers(self._key, round, offers, dry_run=dry_run)
        return sent

    def schedule(self, round: int, effort: Effort = ROUND_EFFORT) -> Sent:
        """The smart match."""
        if (trading := self.ledger.trading(round)).schedules:
            return ()
        self._check_in_time(trading.terms, 0)
        book = [signed.hash for signed in trading.book]
        return self._commit_once(
            round, Kind.SCHEDULE, book, self._job(_first_plan, trading, effort)
        )

    def replan(self, round: int, from_slot: int, stays: Mapping[Address, Stay]) -> Sent:
        """Plan again from a slot, for vehicles that came late or left early."""
        trading, sent = self._unbilled(round), Sent()
        if self.state.decision(round, _replan_step(trading)):
            # An earlier replan was cut short, and its transaction may yet be mined.
            step = _replan_step(trading)
            sent = self._commit(round, Kind.SCHEDULE, step, lambda: trading.schedule)
            trading = self.ledger.trading(round)
        self._check_in_time(trading.terms, from_slot)
        new = self._solve(partial(_later_plan, trading, from_slot, dict(stays)))
        if new.stays == trading.schedule.stays:
            return sent
        return sent + self._commit(round, Kind.SCHEDULE, _replan_step(trading), lambda: new)

    def clear_flexibility(self, round: int) -> Sent:
        """Buy what the feeder needs under the first schedule, if the terms have such a market."""
        trading = self._scheduled(round)
        if trading.terms.flexibility is None:
            return ()
        return self._commit_once(
            round,
            Kind.FLEXIBILITY,
            record_hash(trading.schedules[0]),
            self._job(_activations, self.records, trading),
        )

    def dispatch(self, round: int, network: Series, baselines: Mapping[Address, Series]) -> Sent:
        """Record what the enrolled converters are to do, given the currents without them."""
        if self.market.history(round).committed(Kind.DISPATCH):
            return ()
        if (context := self._unbilled(round).balancing) is None:
            raise RefusedError(f"round {round} has no converter balancing.")
        enrolments, salt = list(self.enrolments(round).values()), self._salt(round, Kind.DISPATCH)
        return self._commit(
            round,
            Kind.DISPATCH,
            Kind.DISPATCH,
            self._job(dispatch_round, context, enrolments, network, dict(baselines), salt),
        )

    def enrolments(self, round: int) -> dict[Address, Enrolment]:
        """Each member's standing enrolment of a converter."""
        received = self.state.received(Enrolled, ENROLMENTS, round)
        return {entry.enrolment.member: entry.enrolment for entry in received}

    def post_readings(self, round: int, warn: Callable[[str], None]) -> Sent:
        """Post the hashes of the usable readings. Those that come later go into the next round."""
        trading = self._scheduled(round)
        if (terms := trading.terms).flexibility and trading.activations is None:
            raise RefusedError(f"round {round} has not cleared its flexibility. Close it first.")
        if earlier := [number for number in self.ledger.running() if number < round]:
            raise RefusedError(f"round {earlier[0]} has to be settled or voided first.")
        if not terms.simulated and self.market.chain.now() < terms.readings_due_at:
            raise RefusedError(f"meters have until {iso_time(terms.readings_due_at)} to report.")
        store = None if self._dry_run else self.records
        chosen = choose_readings(self.ledger, self.state, round, store, warn)
        sent = self.market.post_meter_hashes(self._key, round, chosen.meters, dry_run=self._dry_run)
        for record in chosen.measurements:
            sent += self.market.commit(
                self._key, round, Kind.MEASUREMENT, record, dry_run=self._dry_run
            )
        return sent

    def propose(self, round: int) -> Proposal:
        """Write the statements, and return the outcome for the auditors to sign."""
        self._scheduled(round)
        return propose(
            self.ledger, self.state, self.records, round, lambda name: self._salt(round, name)
        )

    def add_signature(self, round: int, signature: Signature) -> Address:
        """Keep an auditor's signature of the standing proposal, and say whose it is."""
        if (proposal := standing_proposal(self.state, round)) is None:
            raise RefusedError(f"round {round} has no proposed result.")
        auditor = proposal.outcome.attester(signature, self.market.domain)
        if auditor is None or auditor not in self.market.round(round).panel.auditors:
            raise RefusedError(f"no auditor of round {round} signed its proposed result so.")
        self.state.add_signature(proposal.outcome.hash, auditor, signature)
        return auditor

    def pay(self, round: int) -> Sent:
        state = self.market.round(round)
        if state.phase is Phase.SETTLED:
            return ()
        if state.phase is Phase.PAYING:
            return self.market.finish_payment(self._key, round, dry_run=self._dry_run)
        kept = standing_proposal(self.state, round) if self._dry_run else None
        outcome = (kept or self.propose(round)).outcome
        signatures = self.state.signatures(outcome.hash)
        if len(signatures) < state.panel.quorum:
            raise RefusedError(
                f"round {round} has {len(signatures)} of the {state.panel.quorum} auditors' "
                "signatures that it needs."
            )
        return self.market.pay(self._key, outcome, signatures.values(), dry_run=self._dry_run)

    def _check_opening(self, terms: Terms) -> None:
        """No auditor would sign such a round."""
        market, mend = self.market, ""
        faults = check_terms(terms, market.members(), market.decimals)
        if terms.simulated and not Token(market.chain, market.token).is_test_token():
            faults.append("it is simulated, which only a market on the test token allows")
        if not faults:
            faults = check_consent(terms.parties, market.roles(), opener=self._key.address)
            mend = " Each does so with its own key: `phaseledger role --accept ROLE`."
        if faults:
            raise RefusedError(f"round {terms.round} cannot open: {'; '.join(faults)}.{mend}")

    def _last_words(self, round: int) -> list[SignedBid | Cancellation]:
        receipts = self.state.received(Receipt, BIDS, round)
        sent = {word.member: word for r in receipts if (word := r.bid or r.cancellation)}
        direct = self.market.direct_messages(round)
        words = (last_word(direct.get(m), sent.get(m)) for m in sorted({*direct, *sent}))
        return [word for word in words if word]

    def _job(self, solver: Callable[..., Record], *arguments: object) -> Callable[[], Record]:
        return lambda: self._solve(partial(solver, *arguments))

    def _commit_once(
        self, round: int, kind: Kind, basis: object, make: Callable[[], Record]
    ) -> Sent:
        """A kept choice holds only for its ``basis``, which a reorganisation can change."""
        if self.market.history(round).committed(kind):
            return ()
        return self._commit(round, kind, f"{kind} of {hash_of(canonical_json(basis))}", make)

    def _commit(self, round: int, kind: Kind, step: str, make: Callable[[], Record]) -> Sent:
        """Commit to the record that this step made the first time that it ran."""
        if self._dry_run:
            record = self.state.decision(round, step) or record_hash(make())
        else:
            record = self.state.decide(round, step, lambda: self.records.put(make()))
        return self.market.commit(self._key, round, kind, record, dry_run=self._dry_run)

    def _running(self, round: int) -> Terms:
        if (phase := self.market.round(round).phase) not in (Phase.OPEN, Phase.CLEARED):
            raise RefusedError(f"round {round} is {phase}.")
        return self.ledger.terms(round)

    def _scheduled(self, round: int) -> Trading:
        self._running(round)
        if not (trading := self.ledger.trading(round)).schedules:
            raise RefusedError(f"round {round} has no schedule yet. Close it first.")
        return trading

    def _unbilled(self, round: int) -> Trading:
        """What is posted after the readings would undo the auditors' signatures."""
        trading = self._scheduled(round)
        if self.state.decision(round, METERS):
            raise RefusedError(f"round {round} has been billed.")
        return trading

    def _check_in_time(self, terms: Terms, slot: int) -> None:
        if self.market.chain.now() >= last_moment_to_plan(terms, slot):
            raise RefusedError(
                f"slot {slot} of round {terms.round} is over, and cannot be planned."
            )

    def _salt(self, round: int, name: str) -> Hash:
        """Secret, yet the same each time, so that a step that is run again gives the same bytes."""
        return hash_of(self._key.secret + f"salt/{self.market.address}/{round}/{name}".encode())


def _first_plan(trading: Trading, effort: Effort) -> Schedule:
    bids = list(trading.bids.values())
    return plan_round(trading.terms, bids, trading.clearing, effort=effort).schedule


def _later_plan(trading: Trading, from_slot: int, stays: Mapping[Address, Stay]) -> Schedule:
    bids, previous = list(trading.bids.values()), trading.schedule
    return replan(trading.terms, bids, trading.clearing, previous, from_slot, stays).schedule


def _activations(records: RecordStore, trading: Trading) -> Activations:
    return loaded_feeder(records, trading).clear(trading.terms.round, trading.offers)


def _replan_step(trading: Trading) -> str:
    return f"replan of {record_hash(trading.schedule)}"
