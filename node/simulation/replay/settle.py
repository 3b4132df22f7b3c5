"""A replay's rounds, taken through signed orders, the embedded chain, the auditors and payment."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np

from phaseledger.node.audit.rounds import audit_market, audit_round
from phaseledger.node.chain import EmbeddedChain
from phaseledger.node.client.sending import ToIntake, sign_and_send
from phaseledger.node.config.plan import Plan
from phaseledger.node.garage.evidence import sent_limits
from phaseledger.node.rounds.billing import standing_proposal
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.steps import CLOSING, Step
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.simulation.replay.outcome import Outcome, Settlement
from phaseledger.node.simulation.replay.trade import Book, Metered
from phaseledger.node.store.directory import CHAIN, MarketDirectory
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.rulebook2.garage import BaseLoad
from phaseledger.settlement.rulebook2.statements import Statement2
from phaseledger.settlement.rulebook2.stays import Mandate, Sample, stay_reading
from phaseledger.settlement.rulebook2.terms import USUAL_RATING_W, Rating, Terms2
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import cost_of

_SEED = 1
# What a plan has for a live site only. A replay simulates no feeder, converter or own meter.
_LIVE_ONLY = ("simulated", "parties", "ratings", "flexibility", "balancing", "meters", "converters")

Say = Callable[[str], None]


def check_settles(plan: Plan) -> None:
    period = plan.document.period
    if period.slots and period.slots * period.slot < period.every:
        mend = "Remove it, so that every hour of a stay has a round."
        raise plan.toml.error("period.slots", "it leaves gaps between rounds", mend)


def settle(plan: Plan, outcome: Outcome, out: Path, say: Say) -> Settlement:
    """Make ``out`` a market directory. Its chain's clock runs through the days of the log."""
    plan = copy(plan)
    fields = type(plan.document).model_fields
    usual = {key: fields[key].get_default(call_default_factory=True) for key in _LIVE_ONLY}
    plan.document = plan.document.model_copy(update=usual)
    began = max(1, outcome.books[0].slots.start - plan.lead_seconds)
    parties = SimulatedParties.of(_SEED)
    with (
        EmbeddedChain(out / CHAIN, lambda: began) as chain,
        parties.new_market(out, chain, None) as directory,
    ):
        return _Market(plan, outcome, parties, directory).run(say)


class _Market:
    """Plays the members and the auditors. The operator is the real one."""

    def __init__(
        self, plan: Plan, outcome: Outcome, parties: SimulatedParties, directory: MarketDirectory
    ) -> None:
        self._plan, self._outcome, self._parties = plan, outcome, parties
        self._market, self._records = directory.market, directory.records
        self._operator = Operator(directory, parties.cso.key)
        self._intake = Intake(directory, parties.cso.key)
        names = {*outcome.loop.accounts, *(o.id for book in outcome.books for o in book.orders)}
        self._actors = {name: throwaway_actor(_SEED, f"member {name}") for name in sorted(names)}

    def run(self, say: Say) -> Settlement:
        self._enrol()
        books = self._outcome.books
        for moment, round, _, step in sorted(self._agenda(), key=lambda entry: entry[:3]):
            self._market.chain.wait_until(moment)
            step(round, books[round - 1])
            if step == self._settle:
                say(f"Settled round {round} of {len(books)}")
        say("Auditing what was paid")
        findings = tuple(map(str, audit_market(self._market, self._records).findings))
        billed_wh, paid = self._billed()
        return Settlement(len(books), sum(len(b.orders) for b in books), billed_wh, paid, findings)

    def _agenda(self) -> Iterator[tuple[int, int, int, Callable[[int, Book], None]]]:
        plan = self._plan
        for round, book in enumerate(self._outcome.books, 1):
            gate, readings_due = plan._gate_and_readings(book.slots, 0, late=False)
            yield book.slots.start - plan.lead_seconds, round, 0, self._open
            yield gate, round, 1, self._close
            yield readings_due, round, 2, self._settle

    def _enrol(self) -> None:
        """Each account gets play money, and signs a mandate, for more than it can come to owe."""
        market, key, outcome = self._market, self._parties.cso.key, self._outcome
        market.enrol(key, {actor.address: None for actor in self._actors.values()})
        self._operator.state.set_names({a.address: name for name, a in self._actors.items()})
        most_wh = max(each.taken_wh + each.given_wh for each in outcome.loop.accounts.values())
        most_wh += 3 * max((o.energy_wh for book in outcome.books for o in book.orders), default=0)
        dearest = int(np.abs(outcome.world.tariffs_micro).max() + 1e6 * outcome.world.garage.fee)
        ample = cost_of(2 * most_wh, dearest, market.decimals) + 100 * 10**market.decimals
        deposits = {actor.address: ample for actor in self._actors.values()}
        deposits |= dict.fromkeys(vars(self._parties.addresses).values(), sum(deposits.values()))
        market.fund(key, deposits, reference="replay")
        for actor in self._actors.values():
            mandate = Mandate(actor.address, ample).signed_by(actor.key, market.domain)
            self._intake.bays.accept_mandate(mandate)

    def _open(self, round: int, book: Book) -> None:
        market, parties = self._market, self._parties
        names = {actor.address: actor.name for actor in (parties.cso, parties.grid, parties.dso)}
        opening = self._plan.opening(round, book.slots, market.chain.now(), market.decimals, names)
        ratings: dict[str, Rating] = {
            self._actors[order.id].address: Rating(order.max_power_w, order.max_power_w)
            for order in book.orders
            if order.max_power_w > USUAL_RATING_W
        }
        assert isinstance(opening.terms, Terms2)
        self._operator.open(replace(opening.terms, simulated=True, ratings=ratings))
        orders = [
            (SignedBid(round, replace(order, id=actor.address), 0), actor.key)
            for order in book.orders
            for actor in [self._actors[order.id]]
        ]
        sign_and_send(ToIntake(self._intake), market.domain, orders)

    def _close(self, round: int, book: Book) -> None:
        self._advance(round, *CLOSING)

    def _settle(self, round: int, book: Book) -> None:
        operator, slots, desk = self._operator, book.slots, self._intake.bays
        terms = operator.ledger.terms(round)
        with operator.state.transaction():
            for meter in self._outcome.loop.meters:
                if meter.start < meter.end and meter.start < slots.end and meter.end > slots.start:
                    member, samples = (
                        self._actors[meter.account].address,
                        self._samples(meter, slots),
                    )
                    if reading := stay_reading(terms, member, meter.outlet, meter.id, samples):
                        desk.accept_stay(reading)
        desk.accept_limits(sent_limits(terms, self._outcome.loop.run.changes, self._base(slots)))
        self._advance(round, Step.BILL)
        proposal = standing_proposal(operator.state, round)
        proposed = proposal.outcome.result_hash if proposal else None
        for auditor in self._parties.auditors[: self._market.round(round).panel.quorum]:
            audit = audit_round(operator.ledger, round, proposed)
            if audit.outcome is None:
                raise RefusedError(f"{auditor.name} does not sign: {audit.findings[0]}")
            operator.add_signature(round, audit.outcome.attest(auditor.key, self._market.domain))
        self._advance(round, Step.PAY)

    def _advance(self, round: int, *steps: Step) -> None:
        if not (advance := self._operator.advance(round, steps)).taken:
            raise RefusedError(f"round {round} cannot go on: {advance.next.reason}.")

    def _samples(self, meter: Metered, slots: Slots) -> list[Sample]:
        """Its registers at each slot's edge, from the round's start to its end."""
        world = self._outcome.world
        edges = world.edges[meter.first : meter.slots.stop + 1].clip(meter.start, meter.end)
        taken_wh, given_wh = (np.append(0, wh.cumsum()) for wh in (meter.taken_wh, meter.given_wh))
        first = max(int(edges.searchsorted(slots.start, "right")) - 1, 0)
        inside = slice(first, int(edges.searchsorted(slots.end)) + 1)
        rows = np.array([edges[inside], taken_wh[inside], given_wh[inside]], dtype=np.int64)
        return [Sample(*row) for row in rows.T.tolist()]

    def _base(self, slots: Slots) -> Iterator[BaseLoad]:
        """As the loop knew it, whenever it changed."""
        world, last = self._outcome.world, None
        for slot in range(
            world.grid.index(slots.start),
            min(world.grid.index(slots.end - 1) + 1, world.first + world.count),
        ):
            base_a = world.peak_w[:, slot - world.first] / world.garage.layout.voltage_v
            a, b, c = (math.floor(1000 * each) for each in base_a)
            if (a, b, c) != last:
                yield BaseLoad(world.grid.start(slot), last := (a, b, c))

    def _billed(self) -> tuple[int, dict[str, float]]:
        ledger, bays = self._operator.ledger, self._outcome.world.garage.layout.bay
        names = {actor.address: name for name, actor in self._actors.items()}
        billed_wh, paid = 0, defaultdict[str, float](float)
        for round in ledger.rounds():
            for account, statement in ledger.statements(round).items():
                if account in names and isinstance(statement, Statement2):
                    paid[names[account]] -= statement.total / 10**self._market.decimals
                    billed_wh += sum(
                        each.import_wh - each.waived_wh - each.export_wh
                        for each in statement.meters
                        if each.bay in bays
                    )
        return billed_wh, dict(paid)
