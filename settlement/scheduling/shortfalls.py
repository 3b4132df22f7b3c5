"""Whether energy was withheld for no reason.

That a cut is the least possible takes a solver to prove. What integers can show is a simple way
to deliver more, and a valid schedule leaves none.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from phaseledger.settlement.bids import Phases
from phaseledger.settlement.scheduling.requirements import ChargingRequirement, Placement
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.site import Site


@dataclass(frozen=True)
class Remedy:
    """New placements, by index, that give one vehicle more and keep every rule."""

    how: str
    placements: dict[int, Placement]


class Layout:
    """Every vehicle's placement in its window, and the load that results."""

    def __init__(
        self,
        site: Site,
        requirements: Sequence[ChargingRequirement],
        placements: Sequence[Placement],
    ) -> None:
        self.requirements = requirements
        self.placements = list(placements)
        self.load = SiteLoad(site)
        for index in range(len(requirements)):
            self._count(index, +1)

    def short_wh(self, index: int) -> int:
        """What a vehicle lacks of its due; negative by what it trades with the CSO beyond it."""
        return self.requirements[index].due_wh - sum(self.placements[index].energy_wh)

    def move(self, index: int, placement: Placement) -> None:
        self._count(index, -1)
        self.placements[index] = placement
        self._count(index, +1)

    def earliest(self, index: int, phase: Phases) -> Placement:
        """A vehicle's due in the first slots where the present load leaves room."""
        requirement = self.requirements[index]
        room_wh = [
            self.load.room_wh(slot, phase, requirement.bid.side, requirement.high_wh(slot))
            for slot in requirement.window
        ]
        return Placement(phase, tuple(requirement.power.spread(requirement.due_wh, room_wh)))

    def remedy_all(self) -> None:
        """Apply remedies until none is left. Each serves more, so this ends."""
        mended = True
        while mended:
            mended = False
            for index in range(len(self.requirements)):
                while remedy := self.remedy_for(index):
                    mended = True
                    for moved, placement in remedy.placements.items():
                        self.move(moved, placement)

    def remedy_for(self, index: int) -> Remedy | None:
        """The first way to give more to a vehicle that is short."""
        if self.short_wh(index) <= 0:
            return None
        for remedies in (self._fresh_placements, self._top_ups, self._displaced_trades):
            if remedy := next(remedies(index), None):
                return remedy
        return None

    def _count(self, index: int, direction: int) -> None:
        requirement, placement = self.requirements[index], self.placements[index]
        sign = direction * requirement.bid.side.sign
        self.load.add(placement.phase, sign, placement.energy_wh, requirement.window.start)

    def _fresh_placements(self, index: int) -> Iterator[Remedy]:
        """Place the vehicle anew, on any phase that it may use, with all others as they are."""
        requirement, options = self.requirements[index], []
        self._count(index, -1)
        # Otherwise others rely on it, as buyers do on a seller beyond an import limit.
        if not any(self.load.breaches(requirement.window)):
            options = [self.earliest(index, phase) for phase in requirement.phases]
        self._count(index, +1)
        for option in sorted(options, key=lambda each: -sum(each.energy_wh)):
            if sum(option.energy_wh) > sum(self.placements[index].energy_wh):
                yield Remedy(f"phase {option.phase} has room for more", {index: option})

    def _top_ups(self, index: int) -> Iterator[Remedy]:
        requirement, placement = self.requirements[index], self.placements[index]
        for slot in requirement.window:
            wanted_wh = self._wanted_wh(index, slot)
            more_wh = self.load.room_wh(slot, placement.phase, requirement.bid.side, wanted_wh)
            if more_wh and (changed := self._changed(index, slot, more_wh)):
                yield Remedy(f"slot {slot} has room for {more_wh} Wh more", {index: changed})

    def _displaced_trades(self, index: int) -> Iterator[Remedy]:
        """Take the room of a remainder, which the CSO need not have traded."""
        requirement = self.requirements[index]
        for other, rival in enumerate(self.requirements):
            if rival.bid.side is not requirement.bid.side or rival.most_wh == rival.due_wh:
                continue
            if (traded_wh := -self.short_wh(other)) <= 0:
                continue
            for slot, wh in enumerate(self.placements[other].energy_wh, rival.window.start):
                if wh and slot in requirement.window:
                    most_wh = min(self._wanted_wh(index, slot), traded_wh, wh)
                    for moved_wh in (most_wh, min(most_wh, wh - rival.power.low_wh)):
                        yield from self._handed_over(other, index, slot, moved_wh)

    def _handed_over(self, giver: int, taker: int, slot: int, moved_wh: int) -> Iterator[Remedy]:
        if moved_wh <= 0:
            return
        sign = self.requirements[taker].bid.side.sign
        shifts = ((self.placements[giver].phase, -sign), (self.placements[taker].phase, sign))
        for phase, direction in shifts:
            self.load.add(phase, direction, [moved_wh], slot)
        breached = any(self.load.breaches([slot]))
        for phase, direction in shifts:
            self.load.add(phase, -direction, [moved_wh], slot)
        if breached:
            return
        less, more = self._changed(giver, slot, -moved_wh), self._changed(taker, slot, moved_wh)
        if less and more:
            other = self.requirements[giver].bid.id
            how = f"the CSO's trade with {other} takes its room in slot {slot}"
            yield Remedy(how, {giver: less, taker: more})

    def _wanted_wh(self, index: int, slot: int) -> int:
        requirement = self.requirements[index]
        now_wh = self.placements[index].energy_wh[slot - requirement.window.start]
        return min(self.short_wh(index), requirement.high_wh(slot) - now_wh)

    def _changed(self, index: int, slot: int, by_wh: int) -> Placement | None:
        requirement, placement = self.requirements[index], self.placements[index]
        energy_wh = list(placement.energy_wh)
        energy_wh[slot - requirement.window.start] += by_wh
        allowed = requirement.power.allows(energy_wh)
        return Placement(placement.phase, tuple(energy_wh)) if allowed else None
