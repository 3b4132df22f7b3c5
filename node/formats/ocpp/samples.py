"""A live charger's clock and its instantaneous values, as a controller needs them."""

from dataclasses import dataclass
from math import isnan, nan

from phaseledger.node.formats.ocpp.messages import (
    ACTIVE,
    CURRENT,
    LINES,
    OUTLET,
    TOTAL,
    Event,
    by_quantity,
    total_of,
)

CLOCK_SET_AFTER = 1_262_304_000  # 2010. A charger counts from 1970 or 2000 until it is told.
_CLOCK_SLACK_S = 30

Phases = tuple[float | None, float | None, float | None]


@dataclass(frozen=True)
class Sample:
    """Signed values, drawing positive, by the charger's own L1 to L3. None was not sent.

    Steer only by one that is ``fresh``: the newest, and not from a queue of old messages.
    ``current_a`` is a current that names no line.
    """

    time: int
    connector: int | None
    fresh: bool
    power_w: float | None
    phase_w: Phases
    phase_a: Phases
    phase_v: Phases
    current_a: float | None
    offered_a: float | None
    charge_percent: float | None


def sample_of(event: Event, time: int, connector: int | None, fresh: bool) -> Sample:
    # Whatever the outlet does not report may come from the inlet or the body.
    ranked = sorted(event.values, key=lambda value: value.location != OUTLET)
    found = by_quantity(value._replace(location="") for value in ranked)

    def value(measurand: str, phase: str = TOTAL) -> float | None:
        return None if isnan(amount := found.get(("", measurand, phase), nan)) else amount

    def net(measurands: tuple[str, str], phase: str) -> float | None:
        return _net(*(found.get(("", measurand, phase), nan) for measurand in measurands))

    one, two, three = LINES
    offered = (value("Current.Offered", phase) for phase in (TOTAL, *LINES))
    return Sample(
        time,
        connector,
        fresh,
        _net(*(total_of(found, "", measurand) for measurand in ACTIVE)),
        (net(ACTIVE, one), net(ACTIVE, two), net(ACTIVE, three)),
        (net(CURRENT, one), net(CURRENT, two), net(CURRENT, three)),
        (value("Voltage", one) or value("Voltage"), value("Voltage", two), value("Voltage", three)),
        net(CURRENT, TOTAL),
        max((amps for amps in offered if amps is not None), default=None),
        value("SoC"),
    )


def _net(drawn: float, returned: float) -> float | None:
    known = [amount for amount in (drawn, -returned) if not isnan(amount)]
    return sum(known) if known else None


@dataclass
class ChargerClock:
    """How far a charger's clock is behind ours.

    A stamp from the future shows a wrong clock at once. One from the past may be an old message,
    but those come in a burst: only a wrong clock is behind by the same amount some time later.
    """

    behind_s: int = 0
    suspected: tuple[int, int] | None = None  # an offset, and when it was first seen

    def observe(self, stamp: int, received: int) -> None:
        """Take the newest stamp of a message."""
        offset_s = received - stamp
        if stamp < CLOCK_SET_AFTER:
            return
        if abs(offset_s - self.behind_s) <= _CLOCK_SLACK_S:
            self.suspected = None
        elif offset_s < self.behind_s:
            self._adopt(offset_s)
        elif self.suspected is None or abs(offset_s - self.suspected[0]) > _CLOCK_SLACK_S / 3:
            self.suspected = offset_s, received
        elif received - self.suspected[1] >= _CLOCK_SLACK_S:
            self._adopt(offset_s)

    def time_of(self, stamp: int | None, received: int) -> int:
        if stamp is None or stamp < CLOCK_SET_AFTER:
            return received
        return min(stamp + self.behind_s, received)

    def _adopt(self, offset_s: int) -> None:
        self.behind_s, self.suspected = offset_s if abs(offset_s) > _CLOCK_SLACK_S else 0, None
