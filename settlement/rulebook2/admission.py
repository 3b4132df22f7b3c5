"""Whether a reading may be billed. The operator and every auditor reach the same verdict."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import chain

from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.rulebook2.caps import Caps
from phaseledger.settlement.rulebook2.entries import (
    AnyReading,
    Entry,
    SetAside,
    Standing,
    clash,
    readings_in,
)
from phaseledger.settlement.rulebook2.statements import Spending
from phaseledger.settlement.rulebook2.stays import (
    DAY_SECONDS,
    BayReading,
    takes_back,
)
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.rulebook2.validity import Billing, ReadingChecks
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Hash


class Judge(ReadingChecks):
    """Judges the readings that one round would post, each against those taken before it."""

    def __init__(self, billing: Billing, set_aside: Collection[Hash] = ()) -> None:
        """``set_aside`` are the links of readings that a further one may replace."""
        super().__init__(billing)
        self._set_aside = set(set_aside)
        self._taken: defaultdict[str, list[AnyReading]] = defaultdict(list)
        self._replaced: dict[Hash, AnyReading] = {}
        self._standing = cache(lambda *key: Standing.after(self._past.batches(*key)))

    def take(self, reading: AnyReading) -> list[str]:
        """Why the reading cannot be billed. If it can, it counts for those judged after it."""
        if faults := self.faults(reading):
            return faults
        self._caps.add(reading.member, self._extra_costs(reading))
        for old in self._displaced(reading):
            self._replaced[old.link] = old
            if old.member != reading.member:
                self._caps.add(old.member, self._caps.costs(old), -1)
        self._taken[_source(reading)].append(reading)
        return []

    def faults(self, reading: AnyReading) -> list[str]:
        if fault := self.round_fault(reading.round):
            return [fault]
        if isinstance(reading, BayReading):
            return (
                self.bay_faults(reading)
                or list(self._time_faults(reading))
                or list(self._authority_faults(reading))
            )
        return (
            self.origin_faults(reading)
            or list(self._rating_faults(reading))
            or list(self._time_faults(reading))
        )

    def charger_faults(self, reading: BayReading) -> list[str]:
        if not reading.signed_values:
            return []
        if reading.estimated:
            return ["malformed: an estimate has signed values"]
        bay = self._garage_of(reading)[1].by_id[reading.bay]
        return list(self._billing.check_charger(reading, bay, self._earlier_parts(reading)))

    def allow_replacing(self, links: Iterable[Hash]) -> None:
        self._set_aside.update(links)

    def within_cap(self, reading: BayReading) -> BayReading:
        """The reading with whatever its mandate does not cover waived, from its last Wh back."""
        free = replace(reading, waived_wh=reading.import_wh)
        if reading.mandate is None:
            return free
        terms, cap = self._garage_of(reading)[0], reading.mandate.cap_per_day
        return self._caps.waive(reading, terms, cap, self._extra_costs(free))

    def billed(self, reading: AnyReading) -> list[AnyReading]:
        """The readings that earlier rounds billed for any of the same hours."""
        member = reading.member if isinstance(reading, Reading) else None
        rounds = (reading.round, *self._past.sharing_hours(reading.round))
        others = (each for round in rounds for each in self._standing(round, member).readings)
        return [each for each in others if self._clash(reading, each)]

    def set_aside_fault(self, note: SetAside) -> str | None:
        """Ask after all readings are taken. The operator's word alone undoes no bill."""
        if not 1 <= note.round <= self._terms.round:
            return f"it sets aside a reading of round {note.round}"
        taken = (r for readings in self._taken.values() for r in readings)
        if any(r.member == note.member and r.link == note.reading for r in taken):
            return "it sets aside a reading that the round bills"
        stands = any(
            r.link == note.reading for r in self._standing(note.round, note.member).readings
        )
        if stands and note.reading not in self._replaced:
            return "it sets aside a reading that was billed, and none replaces it"
        return None

    @property
    def replaced(self) -> list[AnyReading]:
        """The billed readings that those taken so far replace."""
        return list(self._replaced.values())

    @cached_property
    def _caps(self) -> Caps:
        return Caps(Spending.after(self._billing.before, self._terms), self._past)

    def _time_faults(self, reading: AnyReading) -> Iterator[str]:
        terms = self._past.public(reading.round).terms
        end = reading.end if isinstance(reading, BayReading) else reading.slots.end
        if not terms.simulated and end > self._billing.now:
            yield f"from the future: it runs to {iso_time(end)}, which is still to come"
            return
        rounds = {reading.round, *self._past.sharing_hours(reading.round)}
        taken = [r for r in self._taken[_source(reading)] if r.round in rounds]
        displaced = self._displaced(reading)
        for other in (*self.billed(reading), *(r for r in taken if self._clash(reading, r))):
            if other not in displaced and not (self._replaced and other.link in self._replaced):
                yield f"already billed: these hours have a reading, for round {other.round}"
                return
        member = reading.member if isinstance(reading, Reading) else None
        if any(r.link == reading.link for r in self._standing(reading.round, member).replaced):
            yield "already billed: this reading was corrected"

    def _displaced(self, reading: AnyReading) -> list[AnyReading]:
        """The billed readings that it would be the first to replace.

        One that was itself set aside replaces none, or the operator could bring back a slip.
        """
        if not (self._set_aside and isinstance(self._past.public(reading.round).terms, Terms2)):
            return []
        posted = chain(*self._past.batches(reading.round, reading.member))
        if any(isinstance(each, SetAside) and each.reading == reading.link for each in posted):
            return []
        return [
            old
            for old in self.billed(reading)
            if old.round == reading.round and clash(reading, old) and old.link != reading.link
            if old.link in self._set_aside and old.link not in self._replaced
            if not self._is_final(old, reading)
        ]

    def _is_final(self, old: AnyReading, new: AnyReading) -> bool:
        """No mandate bounds what is taken back of a stay's earnings, so its age does."""
        if not (isinstance(old, BayReading) and isinstance(new, BayReading)):
            return False
        is_old = old.end <= self._caps.first_day * DAY_SECONDS
        return is_old and takes_back(new, old, self._garage_of(old)[0])

    def _clash(self, one: AnyReading, other: AnyReading) -> bool:
        """An old and a new meter may both read a round, if one takes over from the other."""
        if (
            not (isinstance(one, Reading) and isinstance(other, Reading))
            or one.meter == other.meter
        ):
            return clash(one, other)
        if one.member != other.member or self._is_added(one) or self._is_added(other):
            return False
        if one.round != other.round or not isinstance(self._past.public(one.round).terms, Terms2):
            return True
        first, second = sorted((_active_slots(one), _active_slots(other)))
        return bool(first) and (first[-1] > second[0] or first == second)

    def _authority_faults(self, reading: BayReading) -> Iterator[str]:
        billing, mandate = self._billing, reading.mandate
        if reading.signer(billing.public.domain) not in billing.operators:
            yield "bad signature: the operator did not sign this stay"
        yield from self.charger_faults(reading)
        if not any(reading.charged_wh) and not any(self._caps.costs(reading).values()):
            return
        is_own = mandate is not None and mandate.member == reading.member
        if not (mandate and is_own and self.is_genuine(mandate, reading.round)):
            yield f"no mandate: {reading.member} has not agreed to pay for stays"
        elif not mandate.covers_part(reading):
            yield f"no mandate: that of {reading.member} is not valid at {iso_time(reading.start)}"
        else:
            for day, cost in self._extra_costs(reading).items():
                if cost > 0 and self._caps.spent(reading.member, day) + cost > mandate.cap_per_day:
                    yield f"over the cap: it takes a day of {reading.member} beyond its mandate"
                    return

    def _earlier_parts(self, reading: BayReading) -> list[BayReading]:
        parts, since = list[BayReading](), reading.start
        while found := [
            part
            for round in self._past.rounds_within(since - 1, since)
            for part in (*self._standing(round, None).readings, *self._taken[_source(reading)])
            if isinstance(part, BayReading) and part.round == round and part.end <= since
            if (part.bay, part.stay) == (reading.bay, reading.stay)
            if part.link not in self._replaced
        ]:
            parts = sorted(found, key=lambda part: part.start) + parts
            since = parts[0].start
        return parts

    def _extra_costs(self, reading: AnyReading) -> Counter[int]:
        costs = self._caps.costs(reading)
        for old in self._displaced(reading):
            if old.member == reading.member:
                costs.subtract(self._caps.costs(old))
        return costs


def in_order(entries: Sequence[Entry]) -> list[AnyReading]:
    """The order in which a round's readings are judged."""

    def place(reading: AnyReading) -> tuple[int, int, str]:
        start = reading.start if isinstance(reading, BayReading) else 0
        return reading.round, start, _source(reading)

    return sorted(readings_in(entries), key=place)


def entry_faults(billing: Billing, entries: Sequence[Entry]) -> Iterator[tuple[Entry, str]]:
    """All that is wrong with what a round posted."""
    notes = [entry for entry in entries if isinstance(entry, SetAside)]
    judge = Judge(billing, [note.reading for note in notes])
    for reading in in_order(entries):
        yield from ((reading, fault) for fault in judge.take(reading))
    for note in notes:
        if fault := judge.set_aside_fault(note):
            yield note, fault
    named = {(note.round, note.member, note.reading) for note in notes}
    for old in judge.replaced:
        if (old.round, old.member, old.link) not in named:
            note = next(note for note in notes if note.reading == old.link)
            yield note, "it names another round or account than the reading that it sets aside"


def _source(reading: AnyReading) -> str:
    return f"bay {reading.bay}" if isinstance(reading, BayReading) else reading.member


def _active_slots(reading: Reading) -> list[int]:
    return [slot for slot, flows in enumerate(reading.per_phase.by_slot()) if any(flows)]
