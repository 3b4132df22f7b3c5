"""The smart match of a round under rulebook 2.

First come the limits, then every buyer who accepts the posted price, then the fills, and then
cost, starts and imbalance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from statistics import fmean

import numpy as np

from phaseledger.optimisation.match.bound import least_shortfall_wh
from phaseledger.optimisation.match.effort import REPLAN_EFFORT, ROUND_EFFORT, Budget, Effort
from phaseledger.optimisation.match.fair_shares import fair_shares_wh
from phaseledger.optimisation.match.obstacles import find_obstacles
from phaseledger.optimisation.match.pairing import kept_slots, local_want_wh, open_slots
from phaseledger.optimisation.match.planning import Match, blank_replan, on_arrival
from phaseledger.optimisation.match.problem import (
    CONNECTIONS,
    COST_UNITS,
    Plan,
    Problem,
    Vehicle,
    hinges_of,
    limit_row,
    scales,
    site_rows,
)
from phaseledger.optimisation.match.rounding import trim_to_limits
from phaseledger.optimisation.match.solver import Solver
from phaseledger.settlement.auction import Clearing
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.rulebook2.schedules import (
    Need,
    assign,
    check_schedule,
    needs_of,
    side_layout,
)
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.scheduling.requirements import Placement
from phaseledger.settlement.scheduling.schedule import Schedule, Stay
from phaseledger.settlement.scheduling.site_load import SiteLoad, score_schedule
from phaseledger.settlement.units import MICRO, Address

_GENTLE_TRIMS = 3
_NOTHING_KEPT: Mapping[Side, set[int]] = {Side.BUY: set(), Side.SELL: set()}

Owners = Mapping[str, Address] | None


def plan_market(
    terms: Terms2,
    bids: Sequence[Bid],
    clearing: Clearing,
    owners: Owners = None,
    *,
    effort: Effort = ROUND_EFFORT,
) -> Match:
    """There is always an answer. The bound is for the same shortage and the same kept slots.

    A site with bays gets an idle schedule, since its live loop plans instead.
    """
    return _match(terms, bids, clearing, owners, Schedule(terms.round, {}), None, effort)


def replan_market(
    terms: Terms2,
    bids: Sequence[Bid],
    clearing: Clearing,
    previous: Schedule,
    from_slot: int,
    stays: Mapping[str, Stay],
    owners: Owners = None,
    *,
    effort: Effort = REPLAN_EFFORT,
) -> Match:
    """Plan again from a slot, after the vehicles in ``stays`` came late or left early."""
    blank = blank_replan(terms, bids, previous, from_slot, stays)
    return _match(terms, bids, clearing, owners, blank, previous, effort)


@dataclass(frozen=True)
class _Answer:
    """Placements, their cost in trades beyond what is due, and the gap to the bound."""

    placements: list[Placement]
    trade_cost: float = 0.0
    gap: float = 0.0


def _match(
    terms: Terms2,
    bids: Sequence[Bid],
    clearing: Clearing,
    owners: Owners,
    blank: Schedule,
    previous: Schedule | None,
    effort: Effort,
) -> Match:
    planner = _Planner(terms, clearing, needs_of(terms, bids, clearing, blank, previous, owners))
    answer, least_short_wh = planner.plan(effort, previous)
    schedule = replace(blank, assignments=assign(planner.needs, answer.placements, clearing)[0])
    if faults := check_schedule(terms, bids, clearing, schedule, previous, owners):
        raise AssertionError(f"the solver broke a rule: {faults[0]}")
    score, trade_cost = score_schedule(terms, bids, clearing, schedule), Fraction(answer.trade_cost)
    objective = score.objective - score.cso_trade_cost + trade_cost
    score = replace(score, cso_trade_cost=trade_cost, objective=objective)
    obstacles = find_obstacles(side_layout(terms, planner.needs, answer.placements, Side.BUY)[1])
    bound = float(objective) - answer.gap / COST_UNITS
    return Match(schedule, score, bound, obstacles, least_short_wh, ())


class _Planner:
    """Turns the rulebook's needs into the solver's problem, and its plan into valid placements."""

    def __init__(self, terms: Terms2, clearing: Clearing, needs: list[Need]) -> None:
        self._terms, self._clearing, self.needs = terms, clearing, needs
        self._cso_micro = {side: terms.scheduled_micro(side, clearing.price_micro) for side in Side}
        self._prices_micro = [self._trade_price_micro(need) for need in needs]
        self._price_scale, self._run_cost, self._cut_price = scales(terms, self._prices_micro)
        self._owed_wh = [_owed_wh(need) for need in needs]
        self._shares_wh: dict[int, int] = {}

    def plan(self, effort: Effort, previous: Schedule | None) -> tuple[_Answer, int]:
        """The answer, and the energy that any schedule would withhold from buyers."""
        budget, start = Budget(effort), self._start(previous)
        if self._terms.garage:
            return _Answer(start), 0
        least_short_wh = self._share_shortage(budget) if self._short_wh(start) else 0
        kept = kept_slots(self.needs, self._owed_wh)
        answer = self._solve(kept, start, budget)
        if kept[Side.BUY] and self._short_wh(answer.placements) > least_short_wh:
            again = replace(effort, seconds=max(0, budget.seconds_until(1)))
            other = self._solve({**kept, Side.BUY: set()}, start, Budget(again))
            answer = min(answer, other, key=lambda each: self._short_wh(each.placements))
        return answer, least_short_wh

    def _start(self, previous: Schedule | None) -> list[Placement]:
        """Each side's dues on arrival, or what was planned before as far as it is still allowed."""
        requirements = [need.requirement for need in self.needs]
        if previous:
            before = [each.placement_in(previous.assignments[each.bid.id]) for each in requirements]
            return self._mended([_allowed(n, p) for n, p in zip(self.needs, before, strict=True)])
        placements: dict[int, Placement] = {}
        for side in Side:
            indices = [i for i, each in enumerate(requirements) if each.bid.side is side]
            owed = [replace(requirements[i], due_wh=self._owed_wh[i]) for i in indices]
            placements |= dict(
                zip(indices, on_arrival(self._terms.site, owed).placements, strict=True)
            )
        return [placements[index] for index in range(len(requirements))]

    def _share_shortage(self, budget: Budget) -> int:
        indices = [index for index, need in enumerate(self.needs) if need.requirement.due_wh]
        vehicles = [self._vehicle(index, _NOTHING_KEPT) for index in indices]
        problem = self._problem([replace(v, most_wh=v.due_wh) for v in vehicles], _NOTHING_KEPT)
        if not problem.has_limits:
            return 0
        if least_short_wh := least_shortfall_wh(problem, budget.seconds_until(0.1)):
            shares_wh = fair_shares_wh(problem, budget.seconds_until(0.25))
            self._shares_wh = dict(zip(indices, shares_wh, strict=True))
        return least_short_wh

    def _solve(
        self, kept: Mapping[Side, set[int]], start: list[Placement], budget: Budget
    ) -> _Answer:
        everyone = {index: self._vehicle(index, kept) for index in range(len(self.needs))}
        if not (vehicles := {index: each for index, each in everyone.items() if each.most_wh}):
            return _Answer(self._mended(start))
        problem, indices = self._problem(list(vehicles.values()), kept), list(vehicles)
        budget.keep_back(factor=3)
        solver = Solver(
            problem, trim_to_limits(problem, self._plan_of(problem, indices, start)), budget
        )
        solver.run()
        placements = [replace(each, energy_wh=(0,) * len(each.energy_wh)) for each in start]
        for index, connection, row in zip(
            indices, solver.plan.connection, solver.plan.energy_wh, strict=True
        ):
            window = self.needs[index].requirement.window
            placements[index] = Placement(
                CONNECTIONS[connection], tuple(row[window.start : window.stop].tolist())
            )
        placements = self._mended(placements)
        plan = self._plan_of(problem, indices, placements)
        if not problem.within_limits(plan):  # A buyer's due has taken a kept slot.
            solver = Solver(self._problem(problem.vehicles, _NOTHING_KEPT), plan, budget)
        priced = problem.column("extra_price") >= -self._price_scale
        trade_cost = float(problem.trade_costs(plan)[priced].sum()) / COST_UNITS
        return _Answer(placements, trade_cost, solver.gap_of(plan))

    def _mended(self, placements: list[Placement]) -> list[Placement]:
        """Give buyers whatever room is left, and take away energy at a price that is refused."""
        placements, trims = list(placements), 0
        while True:
            indices, buyers = side_layout(self._terms, self.needs, placements, Side.BUY)
            buyers.remedy_all()
            for index, placement in zip(indices, buyers.placements, strict=True):
                placements[index] = placement
            if not (refused := assign(self.needs, placements, self._clearing)[1]):
                return placements
            trims += 1
            for index, slot, wh in refused:
                need, energy_wh = self.needs[index], list(placements[index].energy_wh)
                at = slot - need.requirement.window.start
                energy_wh[at] = max(0, energy_wh[at] - wh) if trims <= _GENTLE_TRIMS else 0
                placements[index] = _allowed(
                    need, replace(placements[index], energy_wh=tuple(energy_wh))
                )

    def _short_wh(self, placements: Sequence[Placement]) -> int:
        pairs = zip(self.needs, placements, strict=True)
        return sum(max(0, need.requirement.due_wh - sum(each.energy_wh)) for need, each in pairs)

    def _trade_price_micro(self, need: Need) -> int:
        """What a Wh beyond the due costs: a buyer pays the CSO, and a seller has its own price."""
        bid, slots = need.requirement.bid, open_slots(need)
        if not slots:
            return 0
        paid_micro = round(fmean(self._cso_micro[bid.side][slot] for slot in slots))
        if bid.side is Side.BUY:
            return -paid_micro
        if self._cso_micro[Side.SELL] != self._terms.posted_micro[Side.SELL]:
            return paid_micro
        least = bid.price_micro if bid.fallback_price_micro is None else bid.fallback_price_micro
        return max(least, min(0, paid_micro))

    def _vehicle(self, index: int, kept: Mapping[Side, set[int]]) -> Vehicle:
        need, due_wh = self.needs[index], self._owed_wh[index]
        requirement, slots = need.requirement, open_slots(need)
        high_wh, window = requirement.power.high_wh, requirement.window
        most_wh, price = (
            min(requirement.most_wh, len(slots) * high_wh),
            self._prices_micro[index] / MICRO,
        )
        if local_want_wh(need) and (local := need.local_slots & kept[requirement.bid.side]):
            most_wh += min(local_want_wh(need), len(local) * high_wh)
            slots, price = slots | local, -self._cut_price / 4
        if (share_wh := self._shares_wh.get(index, due_wh)) < due_wh:
            due_wh, most_wh, price = share_wh, due_wh, -self._cut_price / 2
        first, last = min(slots, default=0), max(slots, default=0)
        return Vehicle(
            requirement.bid.side.sign,
            slice(first, last + 1),
            tuple(CONNECTIONS.index(phase) for phase in requirement.phases),
            requirement.power,
            floor_wh=0,
            due_wh=due_wh,
            most_wh=most_wh,
            extra_price=price if most_wh > due_wh else 0.0,
            running=0 < first == window.start and requirement.past_wh[first - 1] > 0,
            closed=tuple(slot - first for slot in range(first, last) if slot not in slots),
        )

    def _problem(self, vehicles: Sequence[Vehicle], kept: Mapping[Side, set[int]]) -> Problem:
        site, cut_price = self._terms.site, self._cut_price
        rows = site_rows(self._terms, SiteLoad(site), vehicles, cut_price, firm=True)
        for side, slots in kept.items():
            if slots:
                reach_wh = sum(each.power.high_wh for each in vehicles if each.sign == side.sign)
                spare_wh = np.full(site.slots.count, reach_wh + 2.0)
                spare_wh[sorted(slots)] = 0
                rows.append(limit_row(side.sign * np.ones(3), spare_wh, cut_price))
        return Problem(vehicles, hinges_of(rows), self._run_cost, self._price_scale, cut_price)

    def _plan_of(
        self, problem: Problem, indices: Sequence[int], placements: Sequence[Placement]
    ) -> Plan:
        """Energy that the problem does not allow a vehicle is dropped whole."""
        energy_wh = np.zeros(problem.present.shape, dtype=np.int64)
        for position, index in enumerate(indices):
            window, row = self.needs[index].requirement.window, energy_wh[position]
            row[window.start : window.stop] = placements[index].energy_wh
            if (
                row[~problem.present[position]].any()
                or row.sum() > problem.vehicles[position].most_wh
            ):
                row[:] = 0
        connection = np.array([CONNECTIONS.index(placements[index].phase) for index in indices])
        return Plan(connection, energy_wh)


def _owed_wh(need: Need) -> int:
    """What the planner serves if it can: a buyer's due, or a fill for which the CSO stands in."""
    requirement = need.requirement
    if requirement.bid.side is Side.BUY:
        return requirement.due_wh
    room_wh = len(open_slots(need)) * requirement.power.high_wh
    return max(0, min(requirement.fill_wh - sum(requirement.past_wh), room_wh))


def _allowed(need: Need, placement: Placement) -> Placement:
    """The placement without slots under the least power, unless the rules allow them."""
    power = need.requirement.power
    if power.allows(placement.energy_wh):
        return placement
    return replace(
        placement, energy_wh=tuple(wh * (wh >= power.low_wh) for wh in placement.energy_wh)
    )
