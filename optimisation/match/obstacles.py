"""What stands in the way of vehicles that get less than their due."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from phaseledger.settlement.scheduling.shortfalls import Layout
from phaseledger.settlement.scheduling.site_load import Limit
from phaseledger.settlement.units import kilo


@dataclass(frozen=True)
class Obstacle:
    """A vehicle, what it lacks, and the slots in which each limit holds it below full power."""

    id: str
    short_wh: int
    slots: dict[Limit, tuple[int, ...]]

    def __str__(self) -> str:
        causes = [f"{limit} in {_spans(slots)}" for limit, slots in self.slots.items()]
        cause = "; ".join(causes) or "its power range"
        return f"{self.id} is {kilo(self.short_wh)} kWh short, held by {cause}"


def find_obstacles(layout: Layout) -> tuple[Obstacle, ...]:
    short = [index for index in range(len(layout.requirements)) if layout.short_wh(index) > 0]
    return tuple(_obstacle(layout, index) for index in short)


def _obstacle(layout: Layout, index: int) -> Obstacle:
    requirement, placement = layout.requirements[index], layout.placements[index]
    slots: defaultdict[Limit, list[int]] = defaultdict(list)
    for slot, wh in zip(requirement.window, placement.energy_wh, strict=True):
        rooms = layout.load.rooms_wh(slot, placement.phase, requirement.bid.side)
        tightest = min(rooms, key=lambda room: room[0], default=None)
        if (
            tightest
            and slot not in requirement.closed
            and tightest[0] < requirement.high_wh(slot) - wh
        ):
            slots[tightest[1]].append(slot)
    by_limit = {limit: tuple(found) for limit, found in slots.items()}
    return Obstacle(requirement.bid.id, layout.short_wh(index), by_limit)


def _spans(slots: Sequence[int]) -> str:
    runs = [list(run) for _, run in groupby(enumerate(slots), lambda pair: pair[1] - pair[0])]
    texts = [str(run[0][1]) if len(run) == 1 else f"{run[0][1]}-{run[-1][1]}" for run in runs]
    return f"slot{'s' * (len(slots) > 1)} {', '.join(texts)}"
