"""Where and how a round's converters and its site stand on the feeder, under rulebook 2."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.offers import PHASE_PAIRS
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import MAX_SLOTS, Slots
from phaseledger.settlement.units import Address


@dataclass(frozen=True)
class Connections:
    """The DSO's register. Bus names are in lower case.

    A converter that is not in ``buses`` is at the substation's ``busbar``. ``unearthed`` names
    those of these buses, and the site's, that have no neutral.

    With ``own_load_in_feeder`` the feeder's loads include the converters' own. Otherwise that is
    added: ``expected_ma`` by bus and slot when flexibility is bought, and their currents later.

    Converters are commanded every ``interval_seconds``, or else once a slot.
    """

    buses: dict[Address, str] = field(default_factory=dict, hash=False)
    busbar: str = ""
    unearthed: tuple[str, ...] = ()
    own_load_in_feeder: bool = True
    expected_ma: dict[str, Series] = field(default_factory=dict, hash=False)
    interval_seconds: int | None = None

    def bus_of(self, member: Address) -> str:
        return self.buses.get(member, self.busbar)

    def legs(self, bus: str) -> Sequence[str]:
        """Where phases A, B and C of the site or a converter lie at this bus."""
        return PHASE_PAIRS if bus.lower() in self.unearthed else PHASE_NAMES

    def intervals(self, slots: Slots) -> Slots:
        seconds = self.interval_seconds or slots.seconds
        return Slots(slots.start, seconds, slots.count * slots.seconds // seconds)

    def check(self, slots: Slots) -> None:
        seconds = slots.seconds if self.interval_seconds is None else self.interval_seconds
        if seconds < 1 or slots.seconds % seconds or slots.end - slots.start > MAX_SLOTS * seconds:
            raise InputError(
                f"converters cannot be commanded every {seconds} s",
                f"Give a time that divides a slot, and at most {MAX_SLOTS} intervals to a round.",
                Place(column="interval"),
            )
        if any(len(series) != slots.count for series in self.expected_ma.values()):
            raise InputError("converters' expected currents need a value for each slot")
