"""Holding the stays that one round bills against their mandates' caps."""

from collections import Counter
from dataclasses import replace
from functools import cache

from phaseledger.settlement.rulebook2.entries import AnyReading, Past, Standing
from phaseledger.settlement.rulebook2.statements import Spending
from phaseledger.settlement.rulebook2.stays import DAY_SECONDS, BayReading, capped_cost, day_of
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.units import Address


class Caps:
    """What each account's stays have cost on each UTC day.

    A day that the carry no longer knows is summed from its rounds' records. What is added to it
    also counts against the carry's first day, so that unused caps cannot be collected all at once.
    """

    def __init__(self, spending: Spending, past: Past) -> None:
        self.first_day, self._spending, self._past = spending.first_day, spending, past
        self._billed = cache(self._find_billed)

    def costs(self, reading: AnyReading) -> Counter[int]:
        """What it counts against each day."""
        terms, costs = self._past.public(reading.round).terms, Counter[int]()
        if isinstance(reading, BayReading) and isinstance(terms, Terms2):
            for day, cost in reading.costs_by_day(terms, 0).items():
                costs.update(dict.fromkeys(self._days(day), cost))
        return costs

    def add(self, member: Address, costs: Counter[int], sign: int = 1) -> None:
        self._spending.add(member, {day: sign * cost for day, cost in costs.items()})

    def spent(self, member: Address, day: int) -> int:
        billed = self._billed(member, day) if day < self.first_day else 0
        return billed + self._spending.of(member, day)

    def waive(
        self, reading: BayReading, terms: Terms2, cap: int, other: Counter[int]
    ) -> BayReading:
        """The reading with the import waived that passes the cap, on top of ``other`` costs."""
        added, waived_wh = other.copy(), []
        for slot, wh in enumerate(reading.import_wh):
            days = self._days(day_of(terms, slot, 0))
            left = cap - max(self.spent(reading.member, day) + added[day] for day in days)
            cost, charged_wh = capped_cost(terms, slot, wh), wh
            if cost > max(0, left):
                charged_wh = max(0, wh * left // cost)
                while charged_wh and capped_cost(terms, slot, charged_wh) > left:
                    charged_wh -= 1
            added.update(dict.fromkeys(days, capped_cost(terms, slot, charged_wh)))
            waived_wh.append(wh - charged_wh)
        return replace(reading, waived_wh=tuple(waived_wh) if any(waived_wh) else ())

    def _days(self, day: int) -> set[int]:
        return {day, max(day, self.first_day)}

    def _find_billed(self, member: Address, day: int) -> int:
        rounds = self._past.rounds_within(day * DAY_SECONDS, (day + 1) * DAY_SECONDS)
        billed = (Standing.after(self._past.batches(round, member)).readings for round in rounds)
        return sum(self.costs(reading)[day] for readings in billed for reading in readings)
