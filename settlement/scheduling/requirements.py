"""What a schedule owes each vehicle, and how the energy that it gets is billed.

The solver plans from these requirements and the auditor checks against them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from phaseledger.settlement.auction import Clearing
from phaseledger.settlement.bids import Bid, Phases
from phaseledger.settlement.scheduling.schedule import (
    Assignment,
    PowerRange,
    Schedule,
    ScheduleTerms,
    Stay,
)
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import apportion


@dataclass(frozen=True)
class Placement:
    """A vehicle's phase, and its Wh in each slot of its requirement's window."""

    phase: Phases
    energy_wh: tuple[int, ...]


@dataclass(frozen=True)
class ChargingRequirement:
    """The slots of a stay that are still to plan (``window``), and the energy for them.

    ``floor_wh`` is owed whatever happens, ``due_wh`` unless the limits leave no room, and anything
    up to ``most_wh`` is the CSO's choice. ``past_wh`` spans the period and is zero in the window.
    The vehicle is owed nothing in the ``closed`` slots.
    """

    bid: Bid
    fill_wh: int
    stay: range
    window: range
    power: PowerRange
    phases: tuple[Phases, ...]
    past_wh: tuple[int, ...]
    floor_wh: int
    due_wh: int
    most_wh: int
    earlier: Assignment | None = None
    closed: frozenset[int] = frozenset()

    def high_wh(self, slot: int) -> int:
        return 0 if slot in self.closed else self.power.high_wh

    def placement_in(self, assignment: Assignment) -> Placement:
        energy_wh = assignment.energy_wh[self.window.start : self.window.stop]
        return Placement(assignment.phase, energy_wh)

    def assign(self, placement: Placement) -> Assignment:
        """The one way in which a placement divides into fill, CSO trade, cut and forfeit."""
        before_wh, after_wh = self.past_wh[: self.window.start], self.past_wh[self.window.stop :]
        energy_wh = (*before_wh, *placement.energy_wh, *after_wh)
        if self.earlier is not None:
            return self._reassign(self.earlier, placement.phase, energy_wh)
        served_wh = min(sum(energy_wh), self.fill_wh)
        return Assignment(
            placement.phase,
            energy_wh,
            served_wh,
            cso_wh=sum(energy_wh) - served_wh,
            cut_for_stay_wh=self.fill_wh - self.due_wh,
            cut_for_limits_wh=self.due_wh - served_wh,
        )

    def _reassign(
        self, earlier: Assignment, phase: Phases, energy_wh: tuple[int, ...]
    ) -> Assignment:
        """A shortfall is the driver's as far as it was planned in slots that the driver gave up.

        The rest is the limits' doing, and comes off the CSO trade before the fill.
        """
        short_wh = earlier.served_wh + earlier.cso_wh - sum(energy_wh)
        given_up = {
            f"{slot:04}": 0 if slot in self.stay else wh
            for slot, wh in enumerate(earlier.position_wh)
        }
        forfeit_wh = min(short_wh, sum(given_up.values()))
        off_trade_wh = min(short_wh - forfeit_wh, earlier.cso_wh)
        off_fill_wh = short_wh - forfeit_wh - off_trade_wh
        return Assignment(
            phase,
            energy_wh,
            earlier.served_wh - off_fill_wh,
            earlier.cso_wh - off_trade_wh,
            earlier.cut_for_stay_wh,
            earlier.cut_for_limits_wh + off_fill_wh,
            tuple(apportion(forfeit_wh, given_up).values()) if forfeit_wh else (),
        )


def first_requirements(
    terms: ScheduleTerms, bids: Sequence[Bid], clearing: Clearing
) -> list[ChargingRequirement]:
    """Each fill as far as its stay can hold it, and the remainder if the CSO's price is taken."""
    slots, requirements = terms.site.slots, []
    for bid in bids:
        stay = _slots_of(Stay(bid.arrival, bid.departure), slots)
        fill_wh, capacity_wh = clearing.fills_wh.get(bid.id, 0), bid.capacity_wh(slots)
        trades = bid.accepts(terms.cso_prices.price_for(bid.side, clearing.price_micro))
        requirements.append(
            ChargingRequirement(
                bid,
                fill_wh,
                stay,
                window=stay,
                power=PowerRange.of(bid, slots),
                phases=phases_of(bid),
                past_wh=(0,) * slots.count,
                floor_wh=0,
                due_wh=min(fill_wh, capacity_wh),
                most_wh=min(bid.energy_wh if trades else fill_wh, capacity_wh),
            )
        )
    return requirements


def replan_requirements(
    site: Site, bids: Sequence[Bid], previous: Schedule, from_slot: int, stays: Mapping[str, Stay]
) -> list[ChargingRequirement]:
    """What is left of each trade. A replan makes no new trade.

    If the previous schedule, less the slots given up, still meets the limits, then no vehicle may
    get less than it has there.
    """
    requirements = [
        _replan_requirement(
            site.slots, bid, previous.assignments[bid.id], from_slot, stays.get(bid.id)
        )
        for bid in bids
    ]
    load, kept_wh = SiteLoad(site), []
    for requirement in requirements:
        kept = requirement.placement_in(previous.assignments[requirement.bid.id])
        load.add(kept.phase, requirement.bid.side.sign, kept.energy_wh, requirement.window.start)
        kept_wh.append(sum(kept.energy_wh))
    if any(load.breaches(range(from_slot, site.slots.count))):
        return requirements
    return [
        replace(requirement, floor_wh=wh)
        for requirement, wh in zip(requirements, kept_wh, strict=True)
    ]


def _replan_requirement(
    slots: Slots, bid: Bid, earlier: Assignment, from_slot: int, changed: Stay | None
) -> ChargingRequirement:
    times = changed or Stay(bid.arrival, bid.departure)
    stay = _slots_of(times, slots)
    window = range(max(stay.start, from_slot), max(stay.stop, from_slot))
    past_wh = tuple(
        wh if slot < from_slot and slot in stay else 0 for slot, wh in enumerate(earlier.energy_wh)
    )
    power = PowerRange.of(bid, slots)
    left_wh = min(earlier.served_wh + earlier.cso_wh - sum(past_wh), len(window) * power.high_wh)
    plugged_in = times.arrival < slots.start_of(from_slot)
    phases = (earlier.phase,) if plugged_in else phases_of(bid)
    fill_wh = earlier.served_wh + earlier.cut_wh
    return ChargingRequirement(
        bid, fill_wh, stay, window, power, phases, past_wh, 0, left_wh, left_wh, earlier
    )


def _slots_of(stay: Stay, slots: Slots) -> range:
    return slots.within(stay.arrival, stay.departure) or range(0)


def phases_of(bid: Bid) -> tuple[Phases, ...]:
    return (Phases.A, Phases.B, Phases.C) if bid.phases is Phases.ANY else (bid.phases,)
