"""SimBench's year of quarter hours, as load shapes."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from phaseledger.settlement.errors import InputError

_STEP_S = 900


class Profiles:
    """Each is a column of factors. A load has two, ``NAME_pload`` and ``NAME_qload``."""

    def __init__(self, tables: Sequence[dict[str, list[Any]]]) -> None:
        self._columns = {
            str(name): (table, at)
            for table in tables
            if "time" in table["columns"] and table["data"]
            for at, name in enumerate(table["columns"])
        }
        self._rows: dict[int, Any] = {}
        self._shapes: dict[str, str] = {}

    def shape(self, profile: str) -> str | None:
        """The name of its load shape, if the file has this profile."""
        if profile not in self._columns and f"{profile}_pload" not in self._columns:
            return None
        return self._shapes.setdefault(profile, f"profile{len(self._shapes)}")

    def commands(self) -> Iterator[str]:
        """For the shapes that were asked for."""
        for profile, shape in self._shapes.items():
            named = {"mult": profile if profile in self._columns else f"{profile}_pload"}
            if f"{profile}_qload" in self._columns:
                named["qmult"] = f"{profile}_qload"
            values = {word: self._values(column) for word, column in named.items()}
            lists = (f"{word}=[{' '.join(map('{:.5g}'.format, v))}]" for word, v in values.items())
            yield (
                f"new loadshape.{shape} npts={len(values['mult'])} sinterval={_STEP_S} "
                + " ".join(lists)
            )

    def _values(self, column: str) -> list[float]:
        table, at = self._columns[column]
        try:
            if id(table) not in self._rows:
                self._rows[id(table)] = _row_of_each_step(table)
            values = np.array([row[at] for row in table["data"]], dtype=float)
            if np.isfinite(values).all():
                ordered: list[float] = values[self._rows[id(table)]].tolist()
                return ordered
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"the profile {column[:60]} has a gap, or a time that is not like 31.12.2016 23:45",
            "Mend it, or remove the network's profiles.",
        )


def _row_of_each_step(table: dict[str, list[Any]]) -> Any:
    """Shapes go by the local clock, so the hour that summer time skips takes the row after it."""
    at = table["columns"].index("time")
    clocks = [
        datetime.fromisoformat(f"{text[6:10]}-{text[3:5]}-{text[:2]}T{text[11:]}")
        for text in (row[at] for row in table["data"])
    ]
    new_year = clocks[0].replace(month=1, day=1, hour=0, minute=0)
    steps = np.maximum.accumulate(
        [(clock - new_year).total_seconds() // _STEP_S for clock in clocks]
    )
    return np.searchsorted(steps, np.arange(min(steps[-1], 366 * 96 - 1) + 1))
