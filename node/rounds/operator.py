"""A round's steps, in order: open, close, schedule, flexibility, dispatch, bill, pay.

Each step looks at the chain for what is still to do, and keeps any choice of its own on disk before
sending it. So any step can be run again after a crash, and neither repeats nor skips anything.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from phaseledger.node.chain import Kind, Phase, Sent
from phaseledger.node.chain.erc20 import Token
from phaseledger.node.rounds.billing import Proposal, choose_readings, propose, standing_proposal
from phaseledger.node.rounds.books import draw_book
from phaseledger.node.rounds.committer import Committer, Solve
from phaseledger.node.rounds.inbox import BILLED_AT, GATE, METERS
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.services import balancing, flexibility
from phaseledger.node.rounds.steps import NextStep, Step, next_step
from phaseledger.node.rounds.terms_checks import succession_faults
from phaseledger.node.rounds.voiding import void_round, votes_for
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.optimisation.balancing.round_dispatch import LiveDispatch
from phaseledger.optimisation.match.effort import ROUND_EFFORT, Effort
from phaseledger.optimisation.match.market import plan_market, replan_market
from phaseledger.optimisation.match.planning import plan_round, replan
from phaseledger.settlement.auction import clear_auction
from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.metering.index import MeterIndex
from phaseledger.settlement.records import Record, encode_record, record_hash
from phaseledger.settlement.round_checks import check_consent, check_terms, last_moment_to_plan
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.scheduling.schedule import Schedule, Stay
from phaseledger.settlement.signing import Key, Signature
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address

_ANYONES = (Step.PAY, Step.VOID, Step.ENDED)


@dataclass(frozen=True)
class Advance:
    """The steps that a round just took, their transactions, and the step that it stopped at."""

    taken: tuple[Step, ...]
    sent: Sent
    next: NextStep


class _RollbackError(Exception):
    """Rolls a transaction back."""


class Operator:
    """Takes a round's steps with the operator's key.

    With ``dry_run`` a step sends nothing and returns the transactions that it would send.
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
        self._committer = Committer(directory, key, dry_run, solve)

    @contextmanager
    def rollback_if_dry_run(self) -> Iterator[None]:
        """In a dry run, undo afterwards whatever is received or decided within."""
        if not self._dry_run:
            yield
            return
        with suppress(_RollbackError), self.state.transaction():
            yield
            raise _RollbackError

    def advance(
        self,
        round: int,
        steps: Collection[Step],
        *,
        effort: Effort = ROUND_EFFORT,
        warn: Callable[[str], None] = lambda _: None,
        unattended: bool = False,
    ) -> Advance:
        """Take the round's next step, for as long as that is one of ``steps``."""
        actions: dict[Step, Callable[[], Sent]] = {
            Step.POST_BOOK: lambda: self.close(round),
            Step.SCHEDULE: lambda: self.schedule(round, effort),
            Step.CLEAR_FLEXIBILITY: lambda: self.clear_flexibility(round),
            Step.BILL: lambda: self.bill(round, warn),
            Step.PAY: lambda: self.pay(round),
            Step.VOID: lambda: self.void(round),
        }
        taken: list[Step] = []
        sent = Sent()
        while True:
            due = next_step(self.ledger, round, self.state, unattended=unattended)
            deputy = self.market.round(round).deputy
            if deputy not in (None, self._key.address) and due.step not in _ANYONES:
                due = NextStep(Step.AWAIT_DEPUTY, f"its auditors have named {deputy} to settle it")
            # A dry run changes nothing, so the same step comes up again.
            if due.step not in steps or due.step in taken:
                return Advance(tuple(taken), sent, due)
            sent += actions[due.step]()
            taken.append(due.step)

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
        book = draw_book(self.ledger, self.state, round)
        bids, offers = book.bids, book.offers
        cancelled = book.cancellations.cancellations if book.cancellations else ()
        sent: Sent = ()
        if record := book.cancellations:
            sent += self._committer.commit_once(
                round, Kind.CANCELLATIONS, record_hash(record), lambda: record
            )
        if market.history(round).book is None:
            clearing = clear_auction(signed.bid for signed in bids)
            sent += market.post_book(self._key, round, bids, clearing, cancelled, dry_run=dry_run)
        if offers and market.history(round).offers is None:
            sent += market.post_offers(self._key, round, offers, dry_run=dry_run)
        return sent

    def schedule(self, round: int, effort: Effort = ROUND_EFFORT) -> Sent:
        """The smart match."""
        if (public := self.ledger.public_evidence(round)).schedules:
            return ()
        self._check_in_time(public.terms, 0)
        book = [signed.hash for signed in public.book]
        return self._committer.commit_once(
            round, Kind.SCHEDULE, book, self._committer.job(_first_plan, public, effort)
        )

    def replan(self, round: int, from_slot: int, stays: Mapping[Address, Stay]) -> Sent:
        """Plan again from a slot, for vehicles that came late or left early."""
        public, sent = self._unbilled(round), Sent()
        if not public.schedules:
            raise RefusedError(f"round {round} missed its auction, and has no schedule.")
        if self.state.decision(round, _replan_step(public)):
            # An earlier replan was cut short, and its transaction may yet be mined.
            step = _replan_step(public)
            sent = self._committer.commit(round, Kind.SCHEDULE, step, lambda: public.schedule)
            public = self.ledger.public_evidence(round)
        self._check_in_time(public.terms, from_slot)
        new = self._solve(partial(_later_plan, public, from_slot, dict(stays)))
        if new.stays == public.schedule.stays:
            return sent
        return sent + self._committer.commit(
            round, Kind.SCHEDULE, _replan_step(public), lambda: new
        )

    def clear_flexibility(self, round: int) -> Sent:
        """Buy what the feeder needs under the first schedule, if the terms have such a market."""
        public = self._scheduled(round)
        return flexibility.clear(self._committer, self.records, public) if public.schedules else ()

    def dispatch(
        self,
        round: int,
        network: Series,
        baselines: Mapping[Address, Series],
        site_w: Sequence[Sequence[int]] | None = None,
    ) -> Sent:
        """Record what the enrolled converters are to do, given the currents without them."""
        if self.market.history(round).committed(Kind.DISPATCH):
            return ()
        public = self._unbilled(round)
        return balancing.dispatch(
            self._committer, self.records, self.state, public, network, baselines, site_w
        )

    def commit_dispatch(self, live: LiveDispatch) -> Sent:
        """Record what the converters were told live. Their readings can then be taken."""
        if self.market.history(live.round).committed(Kind.DISPATCH):
            return ()
        self._unbilled(live.round)
        return balancing.commit_live(self._committer, live)

    def bill(self, round: int, warn: Callable[[str], None]) -> Sent:
        """Post the readings' hashes, and propose the result that follows from them."""
        sent = self.post_readings(round, warn)
        if not self._dry_run:
            self.propose(round)
        return sent

    def post_readings(self, round: int, warn: Callable[[str], None]) -> Sent:
        """Post the hashes of the usable readings. Those that come later go into the next round."""
        public = self._scheduled(round)
        terms, history = public.terms, self.market.history(round)
        can_buy = terms.rulebook == 1 or (
            public.schedules and self.market.chain.now() < last_moment_to_plan(terms, 0)
        )
        if terms.flexibility and can_buy and not history.committed(Kind.FLEXIBILITY):
            raise RefusedError(f"round {round} has not cleared its flexibility. Close it first.")
        if earlier := [number for number in self.ledger.running() if number < round]:
            raise RefusedError(f"round {earlier[0]} has to be settled or voided first.")
        if not terms.simulated and self.market.chain.now() < terms.readings_due_at:
            raise RefusedError(f"meters have until {iso_time(terms.readings_due_at)} to report.")
        store = None if self._dry_run else self.records
        if not self._dry_run:
            self.state.decide(round, BILLED_AT, lambda: str(self.market.chain.now()))
        salt_of = partial(self._committer.salt, round)
        chosen = choose_readings(self.ledger, self.state, round, store, warn, self._key, salt_of)
        market, key, dry_run = self.market, self._key, self._dry_run
        if market.version == 1:
            sent = market.post_meter_hashes(key, round, chosen.meters, dry_run=dry_run)
            return sent + market.commit_all(
                key, round, Kind.MEASUREMENT, chosen.measurements, dry_run=dry_run
            )
        # The list comes last, so that whoever finds it knows that nothing is missing.
        sent = market.commit_all(key, round, Kind.MEASUREMENT, chosen.measurements, dry_run=dry_run)
        index = MeterIndex(round, chosen.meters)
        return sent + self._committer.commit_once(
            round, Kind.METERS, record_hash(index), lambda: index
        )

    def propose(self, round: int) -> Proposal:
        """Write the statements, and return the outcome for the auditors to sign."""
        self._scheduled(round)
        return propose(
            self.ledger,
            self.state,
            self.records,
            round,
            lambda name: self._committer.salt(round, name),
        )

    def add_signature(self, round: int, signature: Signature) -> Address:
        """Keep an auditor's signature of the standing proposal, and say whose it is."""
        if (proposal := standing_proposal(self.state, round)) is None:
            raise RefusedError(f"round {round} has no proposed result.")
        auditors = self.market.round(round).panel.auditors
        if not (signers := self.market.signatures_of(auditors, proposal.outcome.hash, [signature])):
            raise RefusedError(f"no auditor of round {round} signed its proposed result so.")
        for auditor in signers:
            self.state.add_signature(proposal.outcome.hash, auditor, signature)
        return next(iter(signers))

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

    def void(self, round: int) -> Sent:
        """On contract 2, from delivery on, with the auditors' votes that have come in."""
        votes = votes_for(self.state, round).values()
        return void_round(self.market, self._key, round, votes, dry_run=self._dry_run)

    def _check_opening(self, terms: Terms) -> None:
        """No auditor would sign such a round."""
        market, mend = self.market, ""
        faults = check_terms(terms, market.members(), market.decimals)
        if terms.simulated and not Token(market.chain, market.token).is_test_token():
            faults.append("it is simulated, which only a market on the test token allows")
        faults = faults or list(succession_faults(self.ledger, terms, market.members()))
        if not faults:
            faults = check_consent(terms.parties, market.roles(), opener=self._key.address)
            mend = " Each does so with its own key: `phaseledger role --accept ROLE`."
        if faults:
            raise RefusedError(f"round {terms.round} cannot open: {'; '.join(faults)}.{mend}")

    def _running(self, round: int) -> Terms:
        if (phase := self.market.round(round).phase) not in (Phase.OPEN, Phase.CLEARED):
            raise RefusedError(f"round {round} is {phase}.")
        return self.ledger.terms(round)

    def _scheduled(self, round: int) -> PublicEvidence:
        """With its schedule, unless it has missed its auction."""
        self._running(round)
        public = self.ledger.public_evidence(round)
        if not (public.schedules or self.ledger.missed_auction(self.market.history(round))):
            raise RefusedError(f"round {round} has no schedule yet. Close it first.")
        return public

    def _unbilled(self, round: int) -> PublicEvidence:
        """What is posted after the readings would undo the auditors' signatures."""
        public = self._scheduled(round)
        if self.state.decision(round, METERS):
            raise RefusedError(f"round {round} has been billed.")
        return public

    def _check_in_time(self, terms: Terms, slot: int) -> None:
        if self.market.chain.now() >= last_moment_to_plan(terms, slot):
            raise RefusedError(
                f"slot {slot} of round {terms.round} is over, and cannot be planned."
            )


def _first_plan(public: PublicEvidence, effort: Effort) -> Schedule:
    bids = list(public.bids.values())
    if isinstance(terms := public.terms, Terms2):
        return plan_market(terms, bids, public.clearing, public.owners, effort=effort).schedule
    return plan_round(public.terms, bids, public.clearing, effort=effort).schedule


def _later_plan(public: PublicEvidence, from_slot: int, stays: Mapping[Address, Stay]) -> Schedule:
    bids, previous = list(public.bids.values()), public.schedule
    by_id = {str(member): stay for member, stay in stays.items()}
    if isinstance(terms := public.terms, Terms2):
        match = replan_market(
            terms, bids, public.clearing, previous, from_slot, by_id, public.owners
        )
        return match.schedule
    return replan(public.terms, bids, public.clearing, previous, from_slot, by_id).schedule


def _replan_step(public: PublicEvidence) -> str:
    return f"replan of {record_hash(public.schedule)}"
