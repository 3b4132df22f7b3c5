"""Schedule validity, as an auditor checks it."""

from collections.abc import Iterator, Sequence

from phaseledger.settlement.auction import Clearing
from phaseledger.settlement.bids import Bid, Phases
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.scheduling.requirements import (
    ChargingRequirement,
    first_requirements,
    replan_requirements,
)
from phaseledger.settlement.scheduling.schedule import Assignment, Schedule, ScheduleTerms
from phaseledger.settlement.scheduling.shortfalls import Layout
from phaseledger.settlement.scheduling.site_load import JOULES_PER_WH

_BILLED = ("served_wh", "cso_wh", "cut_for_stay_wh", "cut_for_limits_wh")


def check_schedule(
    terms: ScheduleTerms,
    bids: Sequence[Bid],
    clearing: Clearing,
    schedule: Schedule,
    previous: Schedule | None = None,
) -> list[str]:
    """Every way in which a schedule breaks the rules, as sentences; none when it is valid.

    A replan needs the ``previous`` schedule, which must have passed this check in its turn.
    """
    if faults := form_faults(terms, bids, schedule, previous):
        return faults
    if previous is None:
        requirements = first_requirements(terms, bids, clearing)
    else:
        requirements = replan_requirements(
            terms.site, bids, previous, schedule.from_slot, schedule.stays
        )

    assignments = [schedule.assignments[bid.id] for bid in bids]
    pairs = list(zip(requirements, assignments, strict=True))
    if faults := [fault for pair in pairs for fault in _vehicle_faults(*pair)]:
        return faults
    layout = Layout(
        terms.site, requirements, [requirement.placement_in(each) for requirement, each in pairs]
    )
    return list(limit_faults(layout, terms.site.slots.count)) or list(shortfall_faults(layout))


def form_faults(
    terms: ScheduleTerms, bids: Sequence[Bid], schedule: Schedule, previous: Schedule | None
) -> list[str]:
    """What keeps a schedule from being read as this round's next at all."""
    faults = [*_shape_faults(terms, bids, schedule), *_link_faults(schedule, previous)]
    if faults or previous is None:
        return faults
    return list(_replan_faults(terms, bids, schedule, previous))


def _shape_faults(terms: ScheduleTerms, bids: Sequence[Bid], schedule: Schedule) -> Iterator[str]:
    if schedule.round != terms.round:
        yield f"the schedule is for round {schedule.round}, not {terms.round}"
    ids, count = {bid.id for bid in bids}, terms.site.slots.count
    for missing in sorted(ids - schedule.assignments.keys()):
        yield f"{missing} has a bid and no assignment"
    for unknown in sorted((schedule.assignments.keys() | schedule.stays.keys()) - ids):
        yield f"{unknown} is in the schedule and has no bid"
    for name, assignment in schedule.assignments.items():
        if len(assignment.energy_wh) != count:
            yield f"{name} has energy for {len(assignment.energy_wh)} slots, not {count}"
        if len(assignment.forfeited_wh) not in (0, count):
            yield f"{name} has forfeits for {len(assignment.forfeited_wh)} slots, not {count}"


def _link_faults(schedule: Schedule, previous: Schedule | None) -> Iterator[str]:
    expected = None if previous is None else record_hash(previous)
    if schedule.replaces != expected:
        yield f"the schedule replaces {schedule.replaces or 'none'}, not {expected or 'none'}"
    elif previous is None and (schedule.from_slot or schedule.stays):
        yield "the first schedule starts after slot 0 or changes a stay, as only a replan may"


def _replan_faults(
    terms: ScheduleTerms, bids: Sequence[Bid], schedule: Schedule, previous: Schedule
) -> Iterator[str]:
    count = terms.site.slots.count
    if any(_shape_faults(terms, bids, previous)) or not all(
        map(_adds_up, previous.assignments.values())
    ):
        yield "the schedule that the replan replaces is not valid"
    if not max(0, previous.from_slot) <= schedule.from_slot <= count:
        yield (
            f"the replan starts from slot {schedule.from_slot}, outside slots "
            f"{previous.from_slot} to {count}"
        )
    for bid in bids:
        was, now = previous.stay_of(bid), schedule.stay_of(bid)
        if not was.arrival <= now.arrival <= now.departure <= was.departure:
            yield f"{bid.id} has a stay that does not lie within its earlier one"


def _adds_up(assignment: Assignment) -> bool:
    return (
        assignment.phase is not Phases.ANY
        and min(assignment.energy_wh + assignment.forfeited_wh) >= 0
        and sum(assignment.position_wh) == assignment.served_wh + assignment.cso_wh
    )


def _vehicle_faults(requirement: ChargingRequirement, assignment: Assignment) -> list[str]:
    if faults := list(placement_faults(requirement, assignment)):
        return faults
    expected = requirement.assign(requirement.placement_in(assignment))
    return list(billing_faults(requirement.bid.id, assignment, expected))


def placement_faults(requirement: ChargingRequirement, assignment: Assignment) -> Iterator[str]:
    name, placement = requirement.bid.id, requirement.placement_in(assignment)
    if assignment.phase not in requirement.phases:
        yield f"{name} is on phase {assignment.phase}, not {' or '.join(requirement.phases)}"
    for slot, (wh, past_wh) in enumerate(
        zip(assignment.energy_wh, requirement.past_wh, strict=True)
    ):
        if wh != past_wh and slot not in requirement.window:
            why = (
                f"is past and had {past_wh} Wh"
                if slot in requirement.stay
                else "is outside its stay"
            )
            yield f"{name} has {wh} Wh in slot {slot}, which {why}"
            return
    total_wh = sum(placement.energy_wh)
    if not requirement.power.allows(placement.energy_wh):
        yield _power_fault(requirement, placement.energy_wh)
    elif total_wh > requirement.most_wh:
        yield (
            f"{name} gets {total_wh} Wh, more than the {requirement.most_wh} Wh that its fill "
            "and the CSO trade that it accepts allow"
        )
    elif total_wh < requirement.floor_wh:
        floor_wh = requirement.floor_wh
        yield f"{name} gets {total_wh} Wh in the replan, though its {floor_wh} Wh still fit"


def _power_fault(requirement: ChargingRequirement, energy_wh: Sequence[int]) -> str:
    low_wh, high_wh = requirement.power.low_wh, requirement.power.high_wh
    outside = [
        f"{wh} Wh in slot {slot}"
        for slot, wh in enumerate(energy_wh, requirement.window.start)
        if wh and not low_wh <= wh <= high_wh
    ]
    return (
        f"{requirement.bid.id} has {', '.join(outside[:4])}, outside its range of {low_wh} to "
        f"{high_wh} Wh a slot"
    )


def billing_faults(name: str, found: Assignment, expected: Assignment) -> Iterator[str]:
    for field in _BILLED:
        if getattr(found, field) != getattr(expected, field):
            yield f"{name} has {field} {getattr(found, field)}, not {getattr(expected, field)}"
    if found.forfeited_wh != expected.forfeited_wh:
        yield (
            f"{name} forfeits {sum(found.forfeited_wh)} Wh, where the rule gives "
            f"{sum(expected.forfeited_wh)} Wh pro rata over the slots given up"
        )


def limit_faults(layout: Layout, count: int) -> Iterator[str]:
    for slot, limit in layout.load.breaches(range(count)):
        over_wh = -(layout.load.spare_j(limit, slot) // JOULES_PER_WH)
        yield f"slot {slot} is {over_wh} Wh over {limit}"


def shortfall_faults(layout: Layout) -> Iterator[str]:
    for index, requirement in enumerate(layout.requirements):
        if remedy := layout.remedy_for(index):
            yield f"{requirement.bid.id} is {layout.short_wh(index)} Wh short, though {remedy.how}"
