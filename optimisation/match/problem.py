"""The smart match as arrays.

Energy is in Wh and prices are per kWh, so a cost is in thousandths of the currency.

Vehicles meet only in the slots, through terms that all have one shape, a hinge: a linear form of
the three phases' load that costs one slope above zero and another below. A phase's distance from
the mean is a hinge, the two tariffs are one, and so is each limit. The search, the LP, the MILPs
and the bound therefore share one description of the site.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phaseledger.settlement.bids import Phases, Side
from phaseledger.settlement.scheduling.requirements import ChargingRequirement, Placement
from phaseledger.settlement.scheduling.schedule import PowerRange, ScheduleTerms
from phaseledger.settlement.scheduling.site_load import JOULES_PER_WH, SiteLoad
from phaseledger.settlement.units import MICRO

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

COST_UNITS = 1000  # in one unit of currency
CONNECTIONS = (Phases.A, Phases.B, Phases.C, Phases.ABC)
THREE_PHASE = CONNECTIONS.index(Phases.ABC)
SHARES = np.vstack([np.eye(3), np.full(3, 1 / 3)])  # of each connection on each phase
TARIFF = 3  # The first three hinges are the phases' imbalance, and limits follow the tariff.
LIMITS = slice(TARIFF + 1, None)
TOLERANCE_WH = 1e-5


@dataclass(frozen=True)
class Vehicle:
    """A requirement for the solver. Energy beyond ``due_wh`` costs ``extra_price``.

    ``running`` says that it is on in the slot before its window, and so can go on with no start.
    It stays off in the ``closed`` slots, counted from the window's start.
    """

    sign: int
    window: slice
    connections: tuple[int, ...]
    power: PowerRange
    floor_wh: int
    due_wh: int
    most_wh: int
    extra_price: float
    running: bool
    closed: tuple[int, ...] = ()

    @property
    def side(self) -> int:
        """0 for a buyer and 1 for a seller."""
        return int(self.sign < 0)

    @property
    def is_open(self) -> Mask:
        """Whether it may run in each slot of its window."""
        is_open = np.ones(self.width, dtype=bool)
        is_open[list(self.closed)] = False
        return is_open

    @property
    def width(self) -> int:
        return int(self.window.stop - self.window.start)

    def slots_for(self, total_wh: int) -> int:
        """The fewest slots that hold a total."""
        return -(-total_wh // self.power.high_wh)

    def may_need_part_slot(self, least_wh: int) -> bool:
        """Gaps between whole numbers of slots narrow as totals grow, so the first one decides."""
        least_wh = max(1, least_wh)
        next_gap_wh = self.slots_for(least_wh) * self.power.high_wh + 1
        totals_wh = (wh for wh in (least_wh, next_gap_wh) if wh <= self.most_wh)
        return any(map(self.power.needs_part_slot, totals_wh))


class Row(NamedTuple):
    """One hinge."""

    direction: Floats
    offset: Floats
    below: Floats
    above: Floats
    counts: tuple[bool, bool] = (True, True)


@dataclass(frozen=True)
class Hinges:
    """Hinge k has the level ``offset[k, t] + direction[k] @ load[t]`` of the vehicles' load.

    ``counts[k]`` says whether that load includes the buyers, and whether the sellers.
    """

    direction: Floats
    offset: Floats
    below: Floats
    above: Floats
    counts: Floats

    @cached_property
    def gain(self) -> Floats:
        """What a Wh of each side, through each connection, adds to each level."""
        drawn = np.round(SHARES @ self.direction.T * 3) / 3
        return np.array([drawn * self.counts[:, 0], -drawn * self.counts[:, 1]])


@dataclass(frozen=True)
class Plan:
    """Each vehicle's connection, and its whole Wh in each slot."""

    connection: Ints
    energy_wh: Ints

    def copy(self) -> "Plan":
        return Plan(self.connection.copy(), self.energy_wh.copy())


@dataclass(frozen=True)
class Problem:
    """The smart match as the solver sees it.

    ``price_scale`` bounds what a kWh can be worth. A kWh cut costs ``cut_price``, far more.
    """

    vehicles: Sequence[Vehicle]
    hinges: Hinges
    run_cost: float
    price_scale: float
    cut_price: float

    @property
    def slot_count(self) -> int:
        return int(self.hinges.offset.shape[1])

    @property
    def has_limits(self) -> bool:
        return len(self.hinges.offset) > TARIFF + 1

    def least_wh(self, vehicle: Vehicle) -> int:
        """Only limits excuse a cut."""
        return vehicle.floor_wh if self.has_limits else vehicle.due_wh

    def column(self, name: str) -> Floats:
        """One field of every vehicle."""
        return self._columns[name]

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        names = ("sign", "floor_wh", "due_wh", "most_wh", "extra_price", "running")
        getters = {name: attrgetter(name) for name in names}
        getters |= {name: attrgetter(f"power.{name}") for name in ("low_wh", "high_wh")}
        return {
            name: np.array([get(vehicle) for vehicle in self.vehicles], dtype=float)
            for name, get in getters.items()
        }

    @cached_property
    def present(self) -> Mask:
        """Whether each vehicle may run in each slot."""
        present = np.zeros((len(self.vehicles), self.slot_count), dtype=bool)
        for row, vehicle in zip(present, self.vehicles, strict=True):
            row[vehicle.window] = vehicle.is_open
        return present

    @cached_property
    def sides(self) -> Ints:
        return np.array([vehicle.side for vehicle in self.vehicles], dtype=np.int64)

    def gains(self, plan: Plan) -> Floats:
        """What one Wh of each vehicle adds to each level."""
        return np.asarray(self.hinges.gain[self.sides, plan.connection])

    def levels(self, connection: Ints, energy_wh: Ints | Floats) -> Floats:
        gain = self.hinges.gain.reshape(2 * len(CONNECTIONS), -1)
        kinds = np.equal.outer(np.arange(len(gain)), len(CONNECTIONS) * self.sides + connection)
        drawn = np.einsum("cv,vt->ct", kinds.astype(float), energy_wh.astype(float))
        return np.asarray(self.hinges.offset + gain.T @ drawn)

    def within_limits(self, plan: Plan) -> bool:
        return bool((self.levels(plan.connection, plan.energy_wh)[LIMITS] <= TOLERANCE_WH).all())

    def short_wh(self, plan: Plan) -> Floats:
        return np.asarray(np.maximum(0, self.column("due_wh") - plan.energy_wh.sum(axis=1)))

    def trade_costs(self, plan: Plan) -> Floats:
        extra_wh = np.maximum(0, plan.energy_wh.sum(axis=1) - self.column("due_wh"))
        return np.asarray(extra_wh * self.column("extra_price"))

    def runs(self, plan: Plan) -> Ints:
        """The runs that each vehicle starts."""
        on = plan.energy_wh > 0
        first = self.present.argmax(axis=1)
        continued = on[np.arange(len(on)), first] & (self.column("running") > 0)
        return np.asarray(on[:, 0] + (on[:, 1:] & ~on[:, :-1]).sum(axis=1) - continued)

    def cost(self, plan: Plan) -> float:
        """The objective but for a constant, with cuts at their price. Infinite if not valid."""
        levels, totals = self.levels(plan.connection, plan.energy_wh), plan.energy_wh.sum(axis=1)
        if (levels[LIMITS] > TOLERANCE_WH).any() or (totals < self.column("floor_wh")).any():
            return np.inf
        if self._has_closed and plan.energy_wh[~self.present].any():
            return np.inf
        hinged = np.maximum(levels * self.hinges.below, levels * self.hinges.above)
        return float(
            hinged[: TARIFF + 1].sum()
            + self.run_cost * self.runs(plan).sum()
            + self.trade_costs(plan).sum()
            + self.cut_price * self.short_wh(plan).sum()
        )

    @cached_property
    def _has_closed(self) -> bool:
        return any(vehicle.closed for vehicle in self.vehicles)

    def softened(self) -> "Problem":
        """With cuts and breaches at prices that a search can climb to in a few sweeps."""
        cut_price = 3 * self.price_scale
        above = self.hinges.above.copy()
        above[LIMITS] = 4 * cut_price
        vehicles = [
            replace(each, extra_price=max(each.extra_price, -cut_price / 2))
            for each in self.vehicles
        ]
        hinges = replace(self.hinges, above=above)
        return replace(self, vehicles=vehicles, hinges=hinges, cut_price=cut_price)

    def plan_of(self, placements: Sequence[Placement]) -> Plan:
        energy_wh = np.zeros(self.present.shape, dtype=np.int64)
        for row, vehicle, placement in zip(energy_wh, self.vehicles, placements, strict=True):
            row[vehicle.window] = placement.energy_wh
        return Plan(np.array([CONNECTIONS.index(each.phase) for each in placements]), energy_wh)

    def placements_of(self, plan: Plan) -> list[Placement]:
        rows = zip(self.vehicles, plan.connection, plan.energy_wh, strict=True)
        return [Placement(CONNECTIONS[c], tuple(row[v.window].tolist())) for v, c, row in rows]


def build_problem(
    terms: ScheduleTerms,
    clearing_price_micro: int | None,
    requirements: Sequence[ChargingRequirement],
    fixed: SiteLoad,
) -> Problem:
    """The problem of placing ``requirements``, each with energy to place, on the ``fixed`` load."""
    trade_prices = [
        -requirement.bid.side.sign
        * terms.cso_prices.price_for(requirement.bid.side, clearing_price_micro)
        for requirement in requirements
    ]
    price_scale, run_cost, cut_price = scales(terms, trade_prices)
    vehicles = [
        _vehicle(requirement, price / MICRO, cut_price)
        for requirement, price in zip(requirements, trade_prices, strict=True)
    ]
    rows = site_rows(terms, fixed, vehicles, cut_price)
    return Problem(vehicles, hinges_of(rows), run_cost, price_scale, cut_price)


def scales(terms: ScheduleTerms, trade_prices_micro: Sequence[int]) -> tuple[float, float, float]:
    """A problem's ``price_scale``, ``run_cost`` and ``cut_price``."""
    dearest_micro = max(map(abs, (*terms.site.import_price_micro, *terms.site.export_price_micro)))
    dearest_micro += max(map(abs, trade_prices_micro), default=0)
    price_scale = (dearest_micro + 2 * terms.weights.imbalance_micro) / MICRO or 1.0
    run_cost = 2 * terms.weights.switch_micro / MICRO * COST_UNITS
    # One Wh served outweighs the start and stop that it may need.
    return price_scale, run_cost, 20 * price_scale + 2 * run_cost


def _vehicle(requirement: ChargingRequirement, trade_price: float, cut_price: float) -> Vehicle:
    due_wh, extra_price = requirement.due_wh, trade_price
    if requirement.earlier is not None and not requirement.floor_wh:
        # Where a replan may have to withhold energy, CSO trades give way before fills.
        traded_wh = requirement.earlier.served_wh - sum(requirement.past_wh)
        due_wh, extra_price = max(0, min(due_wh, traded_wh)), -cut_price / 2
    return Vehicle(
        requirement.bid.side.sign,
        slice(requirement.window.start, requirement.window.stop),
        tuple(CONNECTIONS.index(phase) for phase in requirement.phases),
        requirement.power,
        requirement.floor_wh,
        due_wh,
        requirement.most_wh,
        extra_price if requirement.most_wh > due_wh else 0.0,
        running=requirement.window.start > 0
        and requirement.past_wh[requirement.window.start - 1] > 0,
    )


def site_rows(
    terms: ScheduleTerms,
    fixed: SiteLoad,
    vehicles: Sequence[Vehicle],
    cut_price: float,
    firm: bool = False,
) -> list[Row]:
    """Imbalance, tariffs and limits. A ``firm`` limit does not count on the other side's help."""
    site, weight = terms.site, terms.weights.imbalance_micro / MICRO
    fixed_wh = np.array(fixed.phases_j, dtype=float) / JOULES_PER_WH
    ones = np.ones(site.slots.count)
    rows = [Row(row, fixed_wh @ row, -weight * ones, weight * ones) for row in np.eye(3) - 1 / 3]
    tariffs = np.array([site.export_price_micro, site.import_price_micro]) / MICRO
    rows.append(
        Row(np.ones(3), np.array(fixed.vehicles_net_wh, dtype=float), tariffs[0], tariffs[1])
    )

    # A limit rounded down to what whole Wh can reach leaves an LP little to round.
    has_thirds = any(THREE_PHASE in v.connections for v in vehicles)
    for limit in fixed.limits:
        on_phase = limit.circuit < 3
        step_j = JOULES_PER_WH // 3 if on_phase and has_thirds else JOULES_PER_WH
        steps = [fixed.spare_j(limit, slot) // step_j for slot in range(site.slots.count)]
        spare_wh = np.array(steps, dtype=float) * step_j / JOULES_PER_WH
        reach_wh = np.zeros(site.slots.count)
        for vehicle in vehicles:
            reach_wh[vehicle.window] += vehicle.power.high_wh * (vehicle.sign == limit.side.sign)
        if (reach_wh > spare_wh).any():
            circuit = np.eye(3)[limit.circuit] if on_phase else np.ones(3)
            row = limit_row(limit.side.sign * circuit, spare_wh, cut_price)
            alone = (limit.side is Side.BUY, limit.side is Side.SELL)
            rows.append(row._replace(counts=alone) if firm else row)
    return rows


def limit_row(direction: Floats, spare_wh: Floats, cut_price: float) -> Row:
    return Row(
        direction, -spare_wh, np.zeros(len(spare_wh)), np.full(len(spare_wh), 10 * cut_price)
    )


def hinges_of(rows: Sequence[Row]) -> Hinges:
    return Hinges(*(np.array(part, dtype=float) for part in zip(*rows, strict=True)))
