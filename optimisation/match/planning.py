"""The match of a table on its own, and of a round and its replan under rulebook 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from phaseledger.optimisation.match.bound import least_shortfall_wh
from phaseledger.optimisation.match.effort import REPLAN_EFFORT, ROUND_EFFORT, Budget, Effort
from phaseledger.optimisation.match.obstacles import Obstacle, find_obstacles
from phaseledger.optimisation.match.problem import COST_UNITS, Plan, Problem, build_problem
from phaseledger.optimisation.match.rounding import trim_to_limits
from phaseledger.optimisation.match.solver import Solver
from phaseledger.settlement.auction import Clearing, clear_auction
from phaseledger.settlement.bids import Bid, check_deliverable
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.scheduling.checks import check_schedule
from phaseledger.settlement.scheduling.requirements import (
    ChargingRequirement,
    Placement,
    first_requirements,
    replan_requirements,
)
from phaseledger.settlement.scheduling.schedule import Schedule, ScheduleTerms, Stay
from phaseledger.settlement.scheduling.shortfalls import Layout
from phaseledger.settlement.scheduling.site_load import Score, SiteLoad, score_schedule
from phaseledger.settlement.site import Site
from phaseledger.settlement.terms import CsoPrices, Weights

_USUAL_WEIGHTS = Weights()


@dataclass(frozen=True)
class Match:
    """A valid schedule with its exact score.

    No schedule with the same cuts has an objective under ``lower_bound``. ``obstacles`` names each
    vehicle that the limits leave short; any schedule would withhold ``least_short_wh`` in all.
    ``on_arrival`` names those that were left unscheduled.
    """

    schedule: Schedule
    score: Score
    lower_bound: float
    obstacles: tuple[Obstacle, ...]
    least_short_wh: int
    on_arrival: tuple[str, ...]

    @property
    def objective(self) -> float:
        return float(self.score.objective)


@dataclass(frozen=True)
class _Task:
    """``blank`` is the schedule that is wanted, still without its assignments."""

    terms: ScheduleTerms
    clearing: Clearing
    requirements: Sequence[ChargingRequirement]
    blank: Schedule
    previous: Schedule | None = None


@dataclass(frozen=True)
class TableTerms:
    """What a schedule depends on, where there is no round on a chain."""

    site: Site
    weights: Weights
    cso_prices: CsoPrices
    round: int = 0


def plan_round(
    terms: ScheduleTerms,
    bids: Sequence[Bid],
    clearing: Clearing,
    *,
    effort: Effort = ROUND_EFFORT,
    only_unmatched: bool = False,
    exact: bool = False,
) -> Match:
    """Serve the auction's fills and choose the CSO's trades. There is always an answer.

    With ``only_unmatched``, vehicles that the auction filled whole run at full power on arrival,
    unless that would cut a fill. With ``exact``, the Pyomo MILP is solved.
    """
    budget = Budget(effort)
    requirements = first_requirements(terms, _by_id(bids), clearing)
    task = _Task(terms, clearing, requirements, Schedule(terms.round, {}))
    matched = _filled_whole(bids, clearing) if only_unmatched else set()
    return _match(task, on_arrival(terms.site, requirements), budget, matched, exact)


def match_vehicles(
    site: Site,
    bids: Sequence[Bid],
    weights: Weights = _USUAL_WEIGHTS,
    *,
    effort: Effort = ROUND_EFFORT,
    only_unmatched: bool = False,
    exact: bool = False,
) -> Match:
    """Serve every bid in full, outside any round. Check ``obstacles`` if the site has limits."""
    budget, auction = Budget(effort), clear_auction(bids)
    for bid in bids:
        check_deliverable(bid, site.slots)
    terms = TableTerms(site, weights, CsoPrices(0, 0))
    in_full = Clearing(None, 0, {bid.id: bid.energy_wh for bid in bids})
    requirements = first_requirements(terms, _by_id(bids), in_full)
    task = _Task(terms, in_full, requirements, Schedule(terms.round, {}))
    matched = _filled_whole(bids, auction) if only_unmatched else set()
    return _match(task, on_arrival(site, requirements), budget, matched, exact)


def replan(
    terms: ScheduleTerms,
    bids: Sequence[Bid],
    clearing: Clearing,
    previous: Schedule,
    from_slot: int,
    stays: Mapping[str, Stay],
    *,
    effort: Effort = REPLAN_EFFORT,
) -> Match:
    """Plan again from a slot, after the vehicles in ``stays`` came late or left early.

    A stay can only shrink: an earlier arrival or a later departure than the last known is ignored.
    """
    budget, blank = Budget(effort), blank_replan(terms, bids, previous, from_slot, stays)
    requirements = replan_requirements(terms.site, _by_id(bids), previous, from_slot, blank.stays)
    kept = [
        requirement.placement_in(previous.assignments[requirement.bid.id])
        for requirement in requirements
    ]
    task = _Task(terms, clearing, requirements, blank, previous)
    return _match(task, Layout(terms.site, requirements, kept), budget, set(), exact=False)


def blank_replan(
    terms: ScheduleTerms,
    bids: Sequence[Bid],
    previous: Schedule,
    from_slot: int,
    stays: Mapping[str, Stay],
) -> Schedule:
    """A replan with all changed stays, still without its assignments."""
    count = terms.site.slots.count
    if not previous.from_slot <= from_slot <= count:
        raise InputError(
            f"a replan cannot start from slot {from_slot}",
            f"Give a slot from {previous.from_slot} to {count}.",
        )
    changed = {**previous.stays, **_shrunk(bids, previous, stays)}
    return Schedule(terms.round, {}, from_slot, record_hash(previous), changed)


def _by_id(bids: Sequence[Bid]) -> list[Bid]:
    """The order in which bids arrived must not shape the schedule."""
    return sorted(bids, key=lambda bid: bid.id)


def _filled_whole(bids: Sequence[Bid], clearing: Clearing) -> set[str]:
    return {bid.id for bid in bids if clearing.fills_wh.get(bid.id) == bid.energy_wh}


def _shrunk(bids: Sequence[Bid], previous: Schedule, stays: Mapping[str, Stay]) -> dict[str, Stay]:
    known, shrunk = {bid.id: previous.stay_of(bid) for bid in bids}, {}
    for name, stay in stays.items():
        if (was := known.get(name)) is None:
            raise InputError(f"{name} has no bid in this round", place=Place(column="id"))
        arrival = min(max(stay.arrival, was.arrival), was.departure)
        if (now := Stay(arrival, max(arrival, min(stay.departure, was.departure)))) != was:
            shrunk[name] = now
    return shrunk


def on_arrival(site: Site, requirements: Sequence[ChargingRequirement]) -> Layout:
    """Each vehicle takes its due as early as there is room, on the next phase in turn."""
    idle = [
        Placement(requirement.phases[0], (0,) * len(requirement.window))
        for requirement in requirements
    ]
    layout = Layout(site, requirements, idle)
    for index, requirement in enumerate(requirements):
        layout.move(
            index, layout.earliest(index, requirement.phases[index % len(requirement.phases)])
        )
    return layout


def _match(task: _Task, layout: Layout, budget: Budget, matched: set[str], exact: bool) -> Match:
    requirements, site = task.requirements, task.terms.site
    if any(layout.short_wh(index) > 0 for index in range(len(requirements))):
        matched = set()
    free = [
        i
        for i, requirement in enumerate(requirements)
        if requirement.most_wh and requirement.bid.id not in matched
    ]
    fixed = SiteLoad(site)
    for requirement, placement in zip(requirements, layout.placements, strict=True):
        if requirement.bid.id in matched:
            fixed.add(
                placement.phase,
                requirement.bid.side.sign,
                placement.energy_wh,
                requirement.window.start,
            )
    gap, least_short_wh = 0.0, 0
    if free:
        price_micro = task.clearing.price_micro
        problem = build_problem(task.terms, price_micro, [requirements[i] for i in free], fixed)
        gap, least_short_wh = _solve(problem, layout, free, budget, exact)

    bids = [requirement.bid for requirement in requirements]
    pairs = zip(requirements, layout.placements, strict=True)
    schedule = replace(task.blank, assignments={d.bid.id: d.assign(p) for d, p in pairs})
    if faults := check_schedule(task.terms, bids, task.clearing, schedule, task.previous):
        raise AssertionError(f"the solver broke a rule: {faults[0]}")
    score = score_schedule(task.terms, bids, task.clearing, schedule)
    bound = float(score.objective) - gap / COST_UNITS
    obstacles = find_obstacles(layout)
    return Match(schedule, score, bound, obstacles, least_short_wh, tuple(sorted(matched)))


def _solve(
    problem: Problem, layout: Layout, free: Sequence[int], budget: Budget, exact: bool
) -> tuple[float, int]:
    """Improve the layout in place. Returns the gap to the least cost, and the least shortfall."""

    def current() -> Plan:
        return problem.plan_of([layout.placements[index] for index in free])

    def adopt(plan: Plan) -> None:
        for index, placement in zip(free, problem.placements_of(plan), strict=True):
            layout.move(index, placement)
        layout.remedy_all()

    adopt(trim_to_limits(problem, current()))
    budget.keep_back(factor=3)
    least_short_wh = 0
    if problem.short_wh(current()).any():
        least_short_wh = least_shortfall_wh(problem, budget.seconds_until(0.15))
    solver = Solver(problem, current(), budget)
    if exact:
        solver.run_exact()
    else:
        solver.run()
    adopt(solver.plan)
    return solver.gap_of(current()), least_short_wh
