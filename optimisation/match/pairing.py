"""The slots that are kept for orders which trade locally or not at all.

Such an order is safe from the posted price only where its side is no larger than the other. That
binds its whole side, so as few slots are kept as will do, and where others miss them least.
"""

from collections import defaultdict
from collections.abc import Sequence

from phaseledger.settlement.bids import Side
from phaseledger.settlement.rulebook2.schedules import Need

# Twice the slots that an order needs, so that the other side has some freedom to meet it.
_SPARE = 2


def open_slots(need: Need) -> set[int]:
    """Those in which the order accepts the CSO's price."""
    return set(need.requirement.window) - need.requirement.closed


def local_want_wh(need: Need) -> int:
    """The part of its fill that only local energy can serve."""
    requirement = need.requirement
    fill_wh = min(requirement.fill_wh - sum(requirement.past_wh), requirement.most_wh)
    return max(0, fill_wh - len(open_slots(need)) * requirement.power.high_wh)


def kept_slots(needs: Sequence[Need], owed_wh: Sequence[int]) -> dict[Side, set[int]]:
    """For each side, the slots in which it may be no larger than the other."""
    wanting = [need for need in needs if local_want_wh(need)]
    kept: dict[Side, set[int]] = {}
    for side in (Side.SELL, Side.BUY):
        other_wh: defaultdict[int, int] = defaultdict(int)
        for need in needs:
            if need.requirement.bid.side is not side and need.requirement.most_wh:
                local = need.local_slots if local_want_wh(need) else frozenset()
                for slot in open_slots(need) | (local & kept.get(side.opposite, local)):
                    other_wh[slot] += need.requirement.power.high_wh
        rivals = [
            (need, wh)
            for need, wh in zip(needs, owed_wh, strict=True)
            if wh and need.requirement.bid.side is side
        ]
        own = [need for need in wanting if need.requirement.bid.side is side]
        kept[side] = _keep(own, rivals, other_wh, insist=side is Side.BUY)
    return kept


def _keep(
    wanting: Sequence[Need],
    rivals: Sequence[tuple[Need, int]],
    other_wh: dict[int, int],
    insist: bool,
) -> set[int]:
    """With ``insist``, an order gets the slots that it needs even if a rival cannot spare them."""
    present: defaultdict[int, list[int]] = defaultdict(list)
    spare = []
    for index, (need, wh) in enumerate(rivals):
        spare.append(len(open_slots(need)) - _slots_for(need, wh))
        for slot in open_slots(need):
            present[slot].append(index)
    kept = {s for need in wanting for s in need.local_slots if s in other_wh and not present[s]}
    for need in wanting:
        usable = sorted(need.local_slots & other_wh.keys(), key=lambda s: (len(present[s]), s))
        needed = _slots_for(need, local_want_wh(need))
        for wanted, politely in ((_SPARE * needed, True), (needed * insist, False)):
            for slot in usable:
                if slot in kept or len(kept & need.local_slots) >= wanted:
                    continue
                if not politely or all(spare[index] > 0 for index in present[slot]):
                    kept.add(slot)
                    for index in present[slot]:
                        spare[index] -= 1
    return kept


def _slots_for(need: Need, energy_wh: int) -> int:
    return -(-energy_wh // need.requirement.power.high_wh)
