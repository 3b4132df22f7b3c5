"""The site's schedule as a record, and a charger's power range in whole Wh."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

from phaseledger.settlement.bids import Bid, Phases
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import CsoPrices, Weights
from phaseledger.settlement.units import SECONDS_PER_HOUR, Hash


class ScheduleTerms(Protocol):
    """The part of a round's ``Terms`` that a schedule depends on."""

    @property
    def round(self) -> int: ...
    @property
    def site(self) -> Site: ...
    @property
    def cso_prices(self) -> CsoPrices: ...
    @property
    def weights(self) -> Weights: ...


@dataclass(frozen=True)
class Assignment:
    """One vehicle's phase (never ``ANY``), its Wh in each slot, and what it is billed for.

    The auction fill is ``served_wh + cut_wh``. The member trades ``served_wh`` at the clearing
    price and ``cso_wh`` at the CSO's price, and owes nothing for what is cut.

    A driver who shortens the stay keeps both trades. What then cannot be delivered stays in
    ``forfeited_wh``, in the slots that the driver gave up (empty when there is none). It counts
    in ``position_wh``, so it is settled as a deviation at the grid tariff.
    """

    phase: Phases
    energy_wh: tuple[int, ...]
    served_wh: int
    cso_wh: int = 0
    cut_for_stay_wh: int = 0
    cut_for_limits_wh: int = 0
    forfeited_wh: tuple[int, ...] = ()

    @property
    def cut_wh(self) -> int:
        return self.cut_for_stay_wh + self.cut_for_limits_wh

    @property
    def position_wh(self) -> tuple[int, ...]:
        """What the meter is held against, a slot. It sums to ``served_wh + cso_wh``."""
        if not self.forfeited_wh:
            return self.energy_wh
        return tuple(map(sum, zip(self.energy_wh, self.forfeited_wh, strict=True)))


@dataclass(frozen=True)
class Stay:
    """When a vehicle is really there. One that never comes departs when it arrives."""

    arrival: int
    departure: int


@dataclass(frozen=True)
class Schedule:
    """An assignment for each bid of the book, by its id.

    A replan names the schedule that it ``replaces`` and binds from ``from_slot``. Its ``stays``
    are all that differ from the bids, those of earlier replans included.
    """

    KIND: ClassVar[str] = "schedule"

    round: int
    assignments: dict[str, Assignment]
    from_slot: int = 0
    replaces: Hash | None = None
    stays: dict[str, Stay] = field(default_factory=dict)

    def stay_of(self, bid: Bid) -> Stay:
        return self.stays.get(bid.id) or Stay(bid.arrival, bid.departure)


@dataclass(frozen=True, slots=True)
class PowerRange:
    """The least and the most Wh of a slot in which a charger runs."""

    low_wh: int
    high_wh: int

    @classmethod
    def of(cls, bid: Bid, slots: Slots) -> "PowerRange":
        high_wh = slots.energy_wh(bid.max_power_w)
        low_wh = -(-bid.min_power_w * slots.seconds // SECONDS_PER_HOUR)
        return cls(max(1, min(low_wh, high_wh)), high_wh)

    def needs_part_slot(self, total_wh: int) -> bool:
        """Whether no whole number of slots inside the range gives this total."""
        return self.high_wh > 0 and -(-total_wh // self.high_wh) * self.low_wh > total_wh

    def allows(self, energy_wh: Sequence[int]) -> bool:
        """Each slot is off or inside the range, but for one part slot where that is needed."""
        if min(energy_wh, default=0) < 0 or max(energy_wh, default=0) > self.high_wh:
            return False
        parts = sum(0 < wh < self.low_wh for wh in energy_wh)
        return parts == 0 or (parts == 1 and self.needs_part_slot(sum(energy_wh)))

    def spread(self, total_wh: int, room_wh: Sequence[int]) -> list[int]:
        """As much of a total as the range and the room allow, in the first slots that have room."""
        energy_wh, left_wh = [0] * len(room_wh), total_wh
        for index, room in enumerate(room_wh):
            if left_wh and min(room, self.high_wh) >= self.low_wh:
                energy_wh[index] = min(left_wh, room, self.high_wh)
                left_wh -= energy_wh[index]
        if self.allows(energy_wh):
            return energy_wh
        # The last slot is under the range: the earlier ones lend to it, or it stays off.
        *earlier, last = (index for index, wh in enumerate(energy_wh) if wh)
        if (len(earlier) + 1) * self.low_wh > total_wh:
            energy_wh[last] = 0
            return energy_wh
        for index in reversed(earlier):
            lent_wh = min(self.low_wh - energy_wh[last], energy_wh[index] - self.low_wh)
            energy_wh[index] -= lent_wh
            energy_wh[last] += lent_wh
        return energy_wh
