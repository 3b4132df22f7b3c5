"""A study's totals, taken in one pass so that no study is too large for memory."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from phaseledger.node.simulation.study.plan import Row

_MEANS = ("utilisation", "price", "degree_before", "degree_after")
_NOT_SUMMED = ("rating_a",)


@dataclass
class Tally:
    """Running sums over feeder-days."""

    feeder_days: int = 0
    sums: dict[str, float] = field(default_factory=lambda: defaultdict(int))
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, row: Row) -> None:
        self.feeder_days += 1
        for name, value in row.items():
            if isinstance(value, int | float) and name not in _NOT_SUMMED:
                self.sums[name] += value
                self.counts[name] += 1

    @property
    def figures(self) -> dict[str, float]:
        """By column: the mean of prices and ratios, and the sum of all else."""
        return {"feeder_days": self.feeder_days} | {
            name: round(total / self.counts[name] if name in _MEANS else total, 6)
            for name, total in self.sums.items()
        }


@dataclass(frozen=True)
class Summary:
    """A study's totals, overall and by area."""

    totals: dict[str, float]
    areas: dict[str, dict[str, float]]


def summarise(rows: Iterable[Row]) -> Summary:
    whole, areas = Tally(), defaultdict[str, Tally](Tally)
    for row in rows:
        whole.add(row)
        areas[str(row["area"])].add(row)
    return Summary(whole.figures, {name: areas[name].figures for name in sorted(areas)})
