"""A whole round with simulated members and meters, through the operator's real life cycle."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median_low

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.chain import Chain, EmbeddedChain, RpcChain
from phaseledger.node.client.sending import ToIntake, sign_and_send
from phaseledger.node.config.scenario import Scenario
from phaseledger.node.rounds.billing import standing_proposal
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.steps import Step
from phaseledger.node.simulation.delivery import (
    Behaviour,
    Vehicle,
    choose_behaviours,
)
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.simulation.services import SimulatedServices
from phaseledger.node.store.directory import CHAIN, MarketDirectory
from phaseledger.optimisation.match.effort import ROUND_EFFORT, Effort
from phaseledger.settlement.bids import backing
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.rulebook2.terms import USUAL_RATING_W, Rating, Terms2
from phaseledger.settlement.scheduling.schedule import Stay
from phaseledger.settlement.units import Address, cost_of

ROUND = 1
BIDDING_SECONDS = 900
SETTLING_SECONDS = 86_400
PARTY_DEPOSIT = 100_000  # Whole tokens, beyond what all the bidders hold.

Say = Callable[[str], None]


@contextmanager
def run_day(scenario: Scenario, out: Path, rpc: str | None, say: Say) -> Iterator[MarketDirectory]:
    """Run the scenario as round 1 of a new market in ``out``, which stays open for reading."""
    parties = SimulatedParties.of(scenario.seed)
    with _chain(scenario, out, rpc) as chain:
        say("Deploying the market")
        with parties.new_market(out, chain, rpc, scenario.token_decimals) as directory:
            SimulatedRound(scenario, parties, directory, say).run()
            yield directory


def _chain(scenario: Scenario, out: Path, rpc: str | None) -> Chain:
    if rpc:
        return RpcChain(rpc)
    out.mkdir(parents=True)
    # A clock that stands still before the day makes every hash follow from the scenario alone.
    moment = max(1, min(scenario.site.slots.start - BIDDING_SECONDS, int(time.time())))
    return EmbeddedChain(out / CHAIN, lambda: moment)


class SimulatedRound:
    """Plays every part but the operator's: drivers, aggregators, converters, meters, auditors."""

    def __init__(
        self, scenario: Scenario, parties: SimulatedParties, directory: MarketDirectory, say: Say
    ) -> None:
        self.scenario, self.parties, self.market, self.say = (
            scenario,
            parties,
            directory.market,
            say,
        )
        self.operator = Operator(directory, parties.cso.key)
        self.intake = Intake(directory, parties.cso.key)
        seed = scenario.seed
        actors = [
            replace(throwaway_actor(seed, f"vehicle {bid.id}"), name=bid.id)
            for bid in scenario.bids
        ]
        self.drivers = {actor.address: actor for actor in actors}
        self.bids = [replace(b, id=a.address) for b, a in zip(scenario.bids, actors, strict=True)]
        self.services = SimulatedServices(scenario, ROUND, self.market.domain, parties.dso)

    def run(self) -> None:
        self.enrol()
        self.open()
        self.bid()
        self.clear()
        self.deliver()
        self.attest()
        self.say("Paying")
        self._advance(Step.PAY)

    def enrol(self) -> None:
        """A driver deposits what its bid can cost, and its energy at the dearest tariff."""
        actors = [*self.drivers.values(), *self.services.actors]
        self.say(f"Enrolling {len(actors)} members and taking their deposits")
        key, site, decimals = self.parties.cso.key, self.scenario.site, self.market.decimals
        self.market.enrol(key, {actor.address: actor.meter.key for actor in actors})
        self.operator.state.set_names({actor.address: actor.name for actor in actors})
        dearest = max(map(abs, (*site.import_price_micro, *site.export_price_micro)))
        dearest += self.scenario.fee_micro
        deposits = {
            Address(bid.id): backing(bid, decimals) + cost_of(bid.energy_wh, dearest, decimals) + 1
            for bid in self.bids
        }
        ample = sum(deposits.values()) + PARTY_DEPOSIT * 10**decimals
        deposits |= dict.fromkeys(vars(self.parties.addresses).values(), ample)
        self.market.fund(key, deposits, reference="simulated round")

    def open(self) -> None:
        scenario = self.scenario
        gate = self.market.chain.now() + BIDDING_SECONDS
        terms = Terms2(
            round=ROUND,
            site=scenario.site,
            timezone=scenario.timezone,
            gate_closes_at=gate,
            readings_due_at=gate,
            settle_by=gate + SETTLING_SECONDS,
            weights=scenario.weights,
            metric=scenario.metric,
            parties=self.parties.addresses,
            token_decimals=self.market.decimals,
            simulated=True,
            fee_micro=scenario.fee_micro,
            second_stage=scenario.second_stage,
            ratings={
                bid.id: Rating(bid.max_power_w, bid.max_power_w)
                for bid in self.bids
                if bid.max_power_w > USUAL_RATING_W
            },
        )
        self.operator.open(
            self.services.added_to(terms),
            [scenario.flexibility.feeder] if scenario.flexibility else [],
        )

    def bid(self) -> None:
        self.say(f"Signing {len(self.bids)} bids")
        domain, intake = self.market.domain, ToIntake(self.intake)
        bids = [(SignedBid(ROUND, bid, 0), self.drivers[Address(bid.id)].key) for bid in self.bids]
        offers = [
            (offer, each.actor.key) for each in self.services.aggregators for offer in each.offers
        ]
        sign_and_send(intake, domain, [*bids, *offers])
        if fleet := self.services.fleet:
            list(intake.deliver(fleet.enrolments(domain, ROUND)))

    def clear(self) -> None:
        self.say("Posting the book, which the contract checks")
        self.market.chain.wait_until(self.market.round(ROUND).gate_closes_at)
        self._advance(Step.POST_BOOK)
        self.say("Scheduling the site")
        self._advance(Step.SCHEDULE)
        if self.scenario.flexibility:
            self.say("Checking the feeder and buying flexibility")
            self._advance(Step.CLEAR_FLEXIBILITY)

    def deliver(self) -> None:
        self.say("Simulating delivery by power flow")
        scenario = self.scenario
        behaviours = choose_behaviours(
            self._vehicles(), scenario.seed, scenario.leave_early, scenario.draw_less
        )
        self._replan(behaviours)
        readings = list(
            self.services.readings(self.operator, self._vehicles(), behaviours, self.say)
        )
        with self.operator.state.transaction():
            for reading in readings:
                self.intake.accept_reading(reading)

    def attest(self) -> None:
        """Auditors are asked in turn until there is a quorum, and each recomputes the round."""
        self.say("Posting the hashes of the simulated readings, and writing the statements")
        self._advance(Step.BILL)
        proposal = standing_proposal(self.operator.state, ROUND)
        proposed = proposal.outcome.result_hash if proposal else None
        for auditor in self.parties.auditors[: self.market.round(ROUND).panel.quorum]:
            self.say(f"{auditor.name} recomputes the round")
            audit = audit_round(self.operator.ledger, ROUND, proposed)
            if audit.outcome is None:
                raise RefusedError(f"{auditor.name} does not sign: {audit.findings[0]}")
            self.operator.add_signature(
                ROUND, audit.outcome.attest(auditor.key, self.market.domain)
            )

    def _advance(self, step: Step) -> None:
        seconds = self.scenario.time_limit_s
        effort = ROUND_EFFORT if seconds is None else Effort(seconds=seconds)
        advance = self.operator.advance(ROUND, {step}, effort=effort, warn=self.say)
        if not advance.taken:
            raise RefusedError(f"round {ROUND} cannot go on: {advance.next.reason}.")

    def _vehicles(self) -> list[Vehicle]:
        assignments = self.operator.ledger.public_evidence(ROUND).schedule.assignments
        return [
            Vehicle(self.drivers[Address(bid.id)], bid.side, planned.phase, planned.energy_wh)
            for bid in self.bids
            for planned in [assignments[bid.id]]
        ]

    def _replan(self, behaviours: dict[Address, Behaviour]) -> None:
        """Once, when half of those who leave early have gone. The others leave unannounced."""
        leaving = {m: b.leaves_at for m, b in behaviours.items() if b.leaves_at is not None}
        if leaving:
            slot, slots = median_low(leaving.values()), self.scenario.site.slots
            stays = {
                Address(bid.id): Stay(bid.arrival, slots.start_of(leaving[Address(bid.id)]))
                for bid in self.bids
                if leaving.get(Address(bid.id), slots.count) <= slot
            }
            self.say(f"Replanning from slot {slot}: {len(stays)} left early")
            self.operator.replan(ROUND, slot, stays)
