"""A log's sessions fitted to the slots of a round, with a count of all that did not fit."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo

from phaseledger.node.formats.sessions import Log, Session
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.slots import MAX_SLOTS, Slots, iso_time
from phaseledger.settlement.units import kilo

NO_WHOLE_SLOT = "the stay holds no whole slot of the period"
PAST_THE_END = "the stay runs past the period's end"
BEYOND_THE_STAY = "more energy than the stay's whole slots allow at the charger's power"

_MOST_LINES_NAMED = 5


@dataclass(frozen=True)
class Charger:
    """What is assumed where a log is silent."""

    max_power_w: int = 7400
    min_power_w: int = 0
    phases: Phases = Phases.ANY


@dataclass(frozen=True)
class FittedStay:
    """A bid without its side and prices. It is deliverable."""

    id: str
    arrival: int
    departure: int
    energy_wh: int
    charger: Charger


@dataclass(frozen=True)
class Count:
    """The rows with one reason, by their lines in the log, and the energy that it cost."""

    reason: str
    lines: tuple[int, ...]
    energy_wh: int

    @property
    def sessions(self) -> int:
        return len(self.lines)

    def sentence(self, what: str) -> str:
        named = ", ".join(map(str, self.lines[:_MOST_LINES_NAMED]))
        more = " ..." if self.sessions > _MOST_LINES_NAMED else ""
        return (
            f"{what}: {_plural(self.sessions, 'session')}, {kilo(self.energy_wh)} kWh: "
            f"{self.reason} (line{'s' * (self.sessions > 1)} {named}{more})."
        )


@dataclass(frozen=True)
class Counts:
    """Where a log's rows went. ``logged_wh`` is ``bid_wh`` plus all that is left out or clipped.

    ``sessions`` start in the period. ``unusable_elsewhere`` start outside it, or nobody knows when.
    """

    rows: int
    sessions: int
    logged_wh: int
    bids: int
    bid_wh: int
    left_out: tuple[Count, ...]
    clipped: tuple[Count, ...]
    unusable_elsewhere: tuple[Count, ...]

    def sentences(self) -> list[str]:
        return [
            f"Of the log's {_plural(self.rows, 'session')}, {self.sessions} start in the period, "
            f"with {kilo(self.logged_wh)} kWh. They make {_plural(self.bids, 'bid')} for "
            f"{kilo(self.bid_wh)} kWh.",
            *(count.sentence("Left out") for count in self.left_out),
            *(count.sentence("Clipped") for count in self.clipped),
            *(count.sentence("Unusable elsewhere in the log") for count in self.unusable_elsewhere),
        ]


Loss = tuple[str, int, int]  # a reason, a line, and Wh


def slots_to_last_departure(log: Log, period: Slots) -> Slots:
    """The period, lengthened for the stays that start in it, to at most twice its length."""
    ends = [session.departure for session in log.sessions if _holds(period, session.arrival)]
    needed = (max([period.end, *ends]) - period.start) // period.seconds
    return Slots(period.start, period.seconds, min(needed, 2 * period.count, MAX_SLOTS))


def fit_stays(
    log: Log, period: Slots, slots: Slots, charger: Charger, zone: tzinfo
) -> tuple[list[FittedStay], Counts]:
    """The sessions that start in ``period``, cut to what ``slots`` can deliver."""
    chosen = [session for session in log.sessions if _holds(period, session.arrival)]
    left_out: list[Loss] = []
    elsewhere: list[Loss] = []
    for row in log.flawed:
        inside = _holds(period, row.arrival)
        (left_out if inside else elsewhere).append((row.flaw, row.line, row.energy_wh))
    if not chosen and not left_out:
        raise _none_in_period(log, period, zone)
    sessions = len(chosen) + len(left_out)
    logged_wh = sum(s.energy_wh for s in chosen) + sum(wh for _, _, wh in left_out)

    stays, clipped = [], []
    uses = Counter(session.id for session in chosen)
    for session in chosen:
        name = session.id if uses[session.id] == 1 else f"{session.id} (line {session.line})"
        stay, losses = _fit(session, name, slots, charger)
        if stay.energy_wh:
            stays.append(stay)
            clipped += losses
        else:
            left_out.append((NO_WHOLE_SLOT, session.line, session.energy_wh))
    return stays, Counts(
        rows=len(log.sessions) + len(log.flawed),
        sessions=sessions,
        logged_wh=logged_wh,
        bids=len(stays),
        bid_wh=sum(stay.energy_wh for stay in stays),
        left_out=_by_reason(left_out),
        clipped=_by_reason(clipped),
        unusable_elsewhere=_by_reason(elsewhere),
    )


def _fit(
    session: Session, name: str, slots: Slots, usual: Charger
) -> tuple[FittedStay, list[Loss]]:
    """A stay that is cut short keeps as much of its energy as the rest of it can deliver."""
    power_w = session.max_power_w or usual.max_power_w
    charger = Charger(power_w, min(usual.min_power_w, power_w), session.phases or usual.phases)
    inside = slots.within(session.arrival, session.departure)
    slots_beyond = max(0, (session.departure - slots.end) // slots.seconds)
    slot_wh = slots.energy_wh(power_w)
    in_whole_stay_wh = min(session.energy_wh, (len(inside) + slots_beyond) * slot_wh)
    energy_wh = min(session.energy_wh, len(inside) * slot_wh)
    losses = []
    if session.departure > slots.end:
        losses.append((PAST_THE_END, session.line, in_whole_stay_wh - energy_wh))
    if session.energy_wh > in_whole_stay_wh:
        losses.append((BEYOND_THE_STAY, session.line, session.energy_wh - in_whole_stay_wh))
    departure = min(session.departure, slots.end)
    return FittedStay(name, session.arrival, departure, energy_wh, charger), losses


def _holds(period: Slots, moment: int | None) -> bool:
    return moment is not None and period.start <= moment < period.end


def _by_reason(losses: Iterable[Loss]) -> tuple[Count, ...]:
    grouped = defaultdict(list)
    for reason, line, energy_wh in losses:
        grouped[str(reason)].append((line, energy_wh))
    return tuple(
        Count(reason, tuple(line for line, _ in rows), sum(wh for _, wh in rows))
        for reason, rows in sorted(grouped.items())
    )


def _none_in_period(log: Log, period: Slots, zone: tzinfo) -> InputError:
    mend = "The log has no usable session at all."
    if arrivals := [session.arrival for session in log.sessions]:
        nearest = min(arrivals, key=lambda arrival: abs(arrival - period.start))
        mend = (
            f"Choose a period from {iso_time(min(arrivals), zone)} to "
            f"{iso_time(max(arrivals), zone)}; the nearest start is {iso_time(nearest, zone)}."
        )
    return InputError(
        f"no session starts from {iso_time(period.start, zone)} to {iso_time(period.end, zone)}",
        mend,
        Place(str(log.path)),
    )


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
