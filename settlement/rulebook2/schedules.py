"""What a schedule owes each order under rulebook 2, and what makes one valid.

A schedule is advice, and moves money only through a second-stage price. A fill is no duty, so the
limits must hold with the buyers alone and with the sellers alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from phaseledger.settlement.auction import Clearing
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.rulebook2.local import ByOrder, local_energy
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.scheduling import checks
from phaseledger.settlement.scheduling.requirements import ChargingRequirement, Placement, phases_of
from phaseledger.settlement.scheduling.schedule import Assignment, PowerRange, Schedule
from phaseledger.settlement.scheduling.shortfalls import Layout
from phaseledger.settlement.units import Address, amount_of


@dataclass(frozen=True)
class Need:
    """An order's requirement, whose ``closed`` slots are those in which it refuses the CSO's price.

    Of those, it takes local energy in ``local_slots``.
    """

    requirement: ChargingRequirement
    local_slots: frozenset[int]

    def energy_wh(self, placement: Placement) -> tuple[int, ...]:
        """Its energy in all slots of the round."""
        past_wh, window = self.requirement.past_wh, self.requirement.window
        return (*past_wh[: window.start], *placement.energy_wh, *past_wh[window.stop :])


def needs_of(
    terms: Terms2,
    bids: Sequence[Bid],
    clearing: Clearing,
    schedule: Schedule,
    previous: Schedule | None = None,
    owners: Mapping[str, Address] | None = None,
) -> list[Need]:
    """In order of id. Of ``schedule``, only the stays and the first slot count.

    A buyer is due all that the slots hold in which it accepts the posted price, and its fill
    wherever it accepts the CSO's. A seller is due nothing. Nor is anyone on a site with bays, whose
    live loop plans instead. Without ``owners``, ids are accounts.
    """
    slots, from_slot, price = terms.site.slots, schedule.from_slot, clearing.price_micro
    cso_micro = {side: terms.scheduled_micro(side, price) for side in Side}
    local_micro, needs = None if price is None else terms.local_micro(price), []
    for given in sorted(bids, key=lambda bid: bid.id):
        bid = terms.rated(given, owners[given.id] if owners else Address(given.id))
        times, earlier = schedule.stay_of(given), previous and previous.assignments[bid.id]
        stay = slots.within(max(times.arrival, bid.arrival), min(times.departure, bid.departure))
        stay = stay or range(0)
        window = range(max(stay.start, from_slot), max(stay.stop, from_slot))
        past_wh = tuple(
            earlier.energy_wh[slot] if earlier and slot < from_slot and slot in stay else 0
            for slot in range(slots.count)
        )
        closed = frozenset(slot for slot in window if not bid.accepts(cso_micro[bid.side][slot]))
        local = frozenset(slot for slot in closed if local_micro and _takes(bid, local_micro[slot]))
        power, fill_wh = PowerRange.of(bid, slots), clearing.fills_wh.get(bid.id, 0)
        left_wh, open_count, due_wh = bid.energy_wh - sum(past_wh), len(window) - len(closed), 0
        if terms.garage:
            fill_wh = 0
        elif bid.side is Side.BUY:
            due_wh = max(0, min(fill_wh - sum(past_wh), open_count * power.high_wh))
            if not terms.second_stage.may_decline:
                posted = sum(bid.accepts(terms.posted_micro[Side.BUY][slot]) for slot in window)
                due_wh = max(due_wh, min(left_wh, posted * power.high_wh))
        phases = phases_of(bid)
        if earlier and times.arrival < slots.start_of(from_slot):
            phases = (earlier.phase,)
        most_wh = min(left_wh, (open_count + len(local)) * power.high_wh)
        requirement = ChargingRequirement(
            bid, fill_wh, stay, window, power, phases, past_wh, 0, due_wh, most_wh, closed=closed
        )
        needs.append(Need(requirement, local))
    return needs


def planned_local(
    bids: Sequence[Bid], clearing: Clearing, energy_wh: Mapping[str, Sequence[int]], count: int
) -> ByOrder:
    """The local mWh of each order, if all keep to these energies."""
    signed_mwh = {bid.id: [1000 * bid.side.sign * wh for wh in energy_wh[bid.id]] for bid in bids}
    return local_energy(bids, {bid.id: bid.id for bid in bids}, clearing, signed_mwh, count)


def assign(
    needs: Sequence[Need], placements: Sequence[Placement], clearing: Clearing
) -> tuple[dict[str, Assignment], list[tuple[int, int, int]]]:
    """The assignments, and each (index, slot, Wh) that would be billed at a price it refuses.

    ``served_wh`` is the planned local energy, and ``cso_wh`` the rest. A fill is cut as far as it
    gets no energy at all.
    """
    bids = [need.requirement.bid for need in needs]
    pairs = list(zip(needs, placements, strict=True))
    energy_wh = {need.requirement.bid.id: need.energy_wh(placement) for need, placement in pairs}
    count = len(needs[0].requirement.past_wh) if needs else 0
    local_mwh, nothing = planned_local(bids, clearing, energy_wh, count), [0] * count
    assignments, refused = {}, []
    for index, (need, placement) in enumerate(pairs):
        requirement, name = need.requirement, need.requirement.bid.id
        own_wh, own_mwh = energy_wh[name], local_mwh.get(name, nothing)
        for slot in sorted(requirement.closed):
            matched_wh = own_mwh[slot] // 1000 if slot in need.local_slots else 0
            if own_wh[slot] > matched_wh:
                refused.append((index, slot, own_wh[slot] - matched_wh))
        total_wh, served_wh = sum(own_wh), sum(own_mwh) // 1000
        cut_wh = max(0, requirement.fill_wh - total_wh)
        held_wh = min(cut_wh, max(0, requirement.due_wh - sum(placement.energy_wh)))
        assignments[name] = Assignment(
            placement.phase, own_wh, served_wh, total_wh - served_wh, cut_wh - held_wh, held_wh
        )
    return assignments, refused


def side_layout(
    terms: Terms2, needs: Sequence[Need], placements: Sequence[Placement], side: Side
) -> tuple[list[int], Layout]:
    """One side alone on the base load, with its indices."""
    indices = [i for i, need in enumerate(needs) if need.requirement.bid.side is side]
    requirements = [needs[index].requirement for index in indices]
    return indices, Layout(terms.site, requirements, [placements[index] for index in indices])


def check_schedule(
    terms: Terms2,
    bids: Sequence[Bid],
    clearing: Clearing,
    schedule: Schedule,
    previous: Schedule | None = None,
    owners: Mapping[str, Address] | None = None,
) -> list[str]:
    """Every way in which a schedule breaks the rules. ``previous`` must have passed in its turn."""
    if faults := checks.form_faults(terms, bids, schedule, previous):
        return faults
    needs = needs_of(terms, bids, clearing, schedule, previous, owners)
    found = [schedule.assignments[need.requirement.bid.id] for need in needs]
    pairs = [(need.requirement, each) for need, each in zip(needs, found, strict=True)]
    if faults := [fault for pair in pairs for fault in checks.placement_faults(*pair)]:
        return faults
    placements = [requirement.placement_in(each) for requirement, each in pairs]
    expected, refused = assign(needs, placements, clearing)
    for index, slot, wh in refused:
        name = needs[index].requirement.bid.id
        faults.append(f"{name} has {wh} Wh in slot {slot} at a price that it refuses")
    for name, assignment in expected.items():
        faults += checks.billing_faults(name, schedule.assignments[name], assignment)
    layouts = [side_layout(terms, needs, placements, side)[1] for side in Side]
    faults += [f for layout in layouts for f in checks.limit_faults(layout, terms.site.slots.count)]
    return faults or list(checks.shortfall_faults(layouts[0]))


def scheduled_remainders(
    terms: Terms2, bids: Sequence[Bid], clearing: Clearing, schedules: Sequence[Schedule]
) -> ByOrder:
    """The mWh that the CSO scheduled beyond local energy. A replan takes none of it back."""
    count, most_mwh = terms.site.slots.count, ByOrder()
    for schedule in schedules if terms.second_stage.has_prices else ():
        energy_wh = {name: each.energy_wh for name, each in schedule.assignments.items()}
        local_mwh, nothing = planned_local(bids, clearing, energy_wh, count), [0] * count
        for name, own_wh in energy_wh.items():
            rows = zip(
                own_wh, local_mwh.get(name, nothing), most_mwh.get(name, nothing), strict=True
            )
            most_mwh[name] = [max(1000 * wh - local, most) for wh, local, most in rows]
    return most_mwh


def second_stage_exposure(
    terms: Terms2, bids: Sequence[Bid], clearing: Clearing, schedules: Sequence[Schedule]
) -> int:
    """The most that the second-stage prices can cost the CSO under these schedules."""
    remainders = scheduled_remainders(terms, bids, clearing, schedules)
    losses = {side: list(_losses_micro(terms, side, clearing.price_micro)) for side in Side}
    value = sum(
        mwh * loss
        for bid in bids
        for mwh, loss in zip(remainders.get(bid.id, ()), losses[bid.side], strict=False)
    )
    return amount_of(value, terms.token_decimals)


def worst_second_stage_loss_micro(terms: Terms2) -> int:
    """The most that a scheduled kWh can cost the CSO, whatever the auction gives."""
    prices = (None, min(terms.site.export_price_micro), max(terms.site.import_price_micro))
    # A clearing price can be anywhere, so no margin keeps a price off the far tariff.
    margin = None if terms.second_stage.margin_micro is None else 0
    worst = replace(terms, second_stage=replace(terms.second_stage, margin_micro=margin))
    return max(loss for side in Side for p in prices for loss in _losses_micro(worst, side, p))


def _losses_micro(terms: Terms2, side: Side, clearing_micro: int | None) -> Iterator[int]:
    tariffs = terms.site.import_price_micro if side is Side.BUY else terms.site.export_price_micro
    for tariff, price in zip(tariffs, terms.scheduled_micro(side, clearing_micro), strict=True):
        yield max(0, side.sign * (tariff - price))


def _takes(bid: Bid, price_micro: int) -> bool:
    return bid.accepts(price_micro) or bid.side.sign * (bid.price_micro - price_micro) >= 0
