"""A pandapower network's elements in service, with a record of all that had to be assumed."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from phaseledger.node.formats.pandapower.profiles import Profiles
from phaseledger.settlement.errors import InputError

USED = (
    *("bus", "ext_grid", "line", "trafo", "switch", "shunt", "ward", "gen", "storage"),
    *("load", "asymmetric_load", "sgen", "asymmetric_sgen"),
)
UNSUPPORTED = ("trafo3w", "impedance", "xward", "dcline", "motor", "svc", "tcsc", "ssc", "vsc")


@dataclass(frozen=True)
class Element:
    """One row of one of the network's tables."""

    table: str
    index: int
    values: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.table} {self.index}" if self.table else "the network"

    def has(self, column: str) -> bool:
        return column in self.values

    def number(self, column: str, default: float | None = None) -> float:
        try:
            value = float(self.values.get(column, math.nan if default is None else default))
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{self} has no number for {column}", "Give it one.")
        return value

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise InputError(f"{self} has {value:g} for {column}", "Give more than zero.")
        return value

    def bus(self, column: str = "bus") -> int:
        return int(self.number(column))

    def text(self, column: str) -> str:
        return str(self.values.get(column, "")).strip()


class Network:
    """The tables of a loaded network."""

    def __init__(self, net: Any, profiles: Profiles) -> None:
        self._net, self.profiles = net, profiles
        self._assumed: Counter[str] = Counter()
        self.hertz = Element("", 0, {"f_hz": net.get("f_hz")}).positive("f_hz")
        self.buses = {bus.index: bus for bus in self.elements("bus")}
        for table in UNSUPPORTED:
            for element in self.elements(table):
                raise InputError(
                    f"{element} is of a kind that is not supported",
                    "Take it out of service, or model it by lines, transformers and loads.",
                )

    def elements(self, table: str) -> Iterator[Element]:
        """Those in service. A missing value is left out."""
        if (frame := self._net.get(table)) is None:
            return
        rows = zip(
            frame.index, frame.to_dict("records"), frame.notna().to_dict("records"), strict=True
        )
        for index, row, present in rows:
            values = {column: value for column, value in row.items() if present[column]}
            if values.get("in_service", True):
                yield Element(
                    table, int(Element(table, 0, {"index": index}).number("index")), values
                )

    def assume(self, what: str) -> None:
        self._assumed[what] += 1

    @property
    def assumptions(self) -> list[str]:
        return [what if n == 1 else f"{what} ({n} times)" for what, n in self._assumed.items()]

    def kv(self, bus: int) -> float:
        return self.buses[bus].positive("vn_kv")


def reached(starts: Iterable[int], links: Iterable[tuple[int, int]]) -> set[int]:
    """The buses that these links join to any of the first ones."""
    beside = defaultdict(list)
    for one, other in links:
        beside[one].append(other)
        beside[other].append(one)
    found = set(starts)
    waiting = list(found)
    while waiting:
        fresh = set(beside[waiting.pop()]) - found
        found |= fresh
        waiting += fresh
    return found
