"""What a schedule does to the site: load on each phase, limits, imbalance and the objective.

Load is in joules, in which both a slot of base load and a third of a Wh are whole numbers.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from phaseledger.settlement.auction import Clearing
from phaseledger.settlement.bids import Bid, Phases, Side
from phaseledger.settlement.scheduling.schedule import Schedule, ScheduleTerms
from phaseledger.settlement.site import PHASE_NAMES, Site
from phaseledger.settlement.units import MICRO

JOULES_PER_WH = 3600
# What one Wh through each connection puts on phases A, B and C, and on the site.
_JOULES = {
    Phases.A: (3600, 0, 0, 3600),
    Phases.B: (0, 3600, 0, 3600),
    Phases.C: (0, 0, 3600, 3600),
    Phases.ABC: (1200, 1200, 1200, 3600),
}
_CIRCUITS = (*(f"phase {name}" for name in PHASE_NAMES), "site")


@dataclass(frozen=True)
class Limit:
    """One limit on one circuit: phase A, B, C or the whole site (0 to 3)."""

    circuit: int
    side: Side
    power_w: int

    def __str__(self) -> str:
        direction = "import" if self.side is Side.BUY else "export"
        return f"the {_CIRCUITS[self.circuit]} {direction} limit of {self.power_w / 1000:g} kW"


def limits_of(site: Site) -> list[Limit]:
    limits = site.limits
    given = {
        Side.BUY: (*[limits.phase_import_w] * 3, limits.site_import_w),
        Side.SELL: (*[limits.phase_export_w] * 3, limits.site_export_w),
    }
    return [
        Limit(circuit, side, power_w)
        for side, powers_w in given.items()
        for circuit, power_w in enumerate(powers_w)
        if power_w is not None
    ]


class SiteLoad:
    """Base load plus whatever vehicles are added, held against the limits.

    Where base load alone breaks a limit, base load is the bound: vehicles may not make it worse.
    So a schedule with no energy is always within the limits.
    """

    def __init__(self, site: Site) -> None:
        self.limits = limits_of(site)
        self._seconds = site.slots.seconds
        self._base_j = [[w * self._seconds for w in (*row, sum(row))] for row in site.base_load_w]
        self._load_j = [list(row) for row in self._base_j]

    @classmethod
    def under(cls, site: Site, bids: Iterable[Bid], schedule: Schedule) -> "SiteLoad":
        load = cls(site)
        for bid in bids:
            assignment = schedule.assignments[bid.id]
            load.add(assignment.phase, bid.side.sign, assignment.energy_wh)
        return load

    def add(self, phase: Phases, sign: int, energy_wh: Sequence[int], first_slot: int = 0) -> None:
        """Add a vehicle's slots; the opposite sign takes them away again."""
        shares = [(circuit, sign * j) for circuit, j in enumerate(_JOULES[phase]) if j]
        for slot, wh in enumerate(energy_wh, first_slot):
            if wh:
                for circuit, joules in shares:
                    self._load_j[slot][circuit] += joules * wh

    def spare_j(self, limit: Limit, slot: int) -> int:
        """How far the load is under a limit; negative when over."""
        sign = limit.side.sign
        bound_j = max(limit.power_w * self._seconds, sign * self._base_j[slot][limit.circuit])
        return bound_j - sign * self._load_j[slot][limit.circuit]

    def rooms_wh(self, slot: int, phase: Phases, side: Side) -> Iterator[tuple[int, Limit]]:
        """The further Wh that each limit in its way leaves to a vehicle."""
        for limit in self.limits:
            if limit.side is side and (joules := _JOULES[phase][limit.circuit]):
                yield self.spare_j(limit, slot) // joules, limit

    def room_wh(self, slot: int, phase: Phases, side: Side, wanted_wh: int) -> int:
        """How much of what a vehicle wants to add the limits allow."""
        return max(0, min([wanted_wh, *(wh for wh, _ in self.rooms_wh(slot, phase, side))]))

    def breaches(self, slots: Iterable[int]) -> Iterator[tuple[int, Limit]]:
        for slot in slots:
            yield from ((slot, limit) for limit in self.limits if self.spare_j(limit, slot) < 0)

    @property
    def phases_j(self) -> list[tuple[int, int, int]]:
        return [(a, b, c) for a, b, c, _ in self._load_j]

    @property
    def phases_kw(self) -> list[tuple[float, ...]]:
        """Mean power a slot and phase, for charts and power flows."""
        return [tuple(j / self._seconds / 1000 for j in row) for row in self.phases_j]

    @property
    def vehicles_net_wh(self) -> list[int]:
        rows = zip(self._load_j, self._base_j, strict=True)
        return [(load[3] - base[3]) // JOULES_PER_WH for load, base in rows]

    @property
    def imbalance_kwh(self) -> Fraction:
        """The sum over slots and phases of |phase energy - mean energy|."""
        thirds = sum(abs(3 * j - row[3]) for row in self._load_j for j in row[:3])
        return Fraction(thirds, 3 * JOULES_PER_WH * 1000)


@dataclass(frozen=True)
class Score:
    """The smart match's objective and its parts, in units of currency."""

    grid_cost: Fraction
    cso_trade_cost: Fraction
    switches: int
    imbalance_before_kwh: Fraction
    imbalance_after_kwh: Fraction
    objective: Fraction


def score_schedule(
    terms: ScheduleTerms, bids: Sequence[Bid], clearing: Clearing, schedule: Schedule
) -> Score:
    """Cost + w1 x (starts + stops) + w2 x imbalance, for a valid schedule.

    The vehicles' net energy in a slot costs the import tariff or earns the export tariff. The CSO
    pays sellers, and is paid by buyers, for remainders. "Before" is base load alone.
    """
    site = terms.site
    load = SiteLoad.under(site, bids, schedule)
    tariffs = zip(site.import_price_micro, site.export_price_micro, strict=True)
    grid = sum(
        net_wh * (import_micro if net_wh > 0 else export_micro)
        for net_wh, (import_micro, export_micro) in zip(load.vehicles_net_wh, tariffs, strict=True)
    )
    trade = -sum(
        bid.side.sign
        * schedule.assignments[bid.id].cso_wh
        * terms.cso_prices.price_for(bid.side, clearing.price_micro)
        for bid in bids
    )
    switches = sum(count_switches(each.energy_wh) for each in schedule.assignments.values())
    grid_cost, trade_cost = Fraction(grid, 1000 * MICRO), Fraction(trade, 1000 * MICRO)
    after_kwh = load.imbalance_kwh
    penalty = terms.weights.switch_micro * switches + terms.weights.imbalance_micro * after_kwh
    objective = grid_cost + trade_cost + penalty / MICRO
    before_kwh = SiteLoad(site).imbalance_kwh
    return Score(grid_cost, trade_cost, switches, before_kwh, after_kwh, objective)


def count_switches(energy_wh: Sequence[int]) -> int:
    """Starts plus stops: two for each unbroken run."""
    return 2 * sum(before == 0 and now > 0 for before, now in pairwise((0, *energy_wh)))
