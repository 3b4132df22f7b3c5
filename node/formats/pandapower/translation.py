"""Writes the energised part of a pandapower network for OpenDSS. A bus's name is its index."""

import math
from collections import Counter
from collections.abc import Iterator

from phaseledger.node.formats.pandapower.branches import (
    line_command,
    source_words,
    switch_command,
    transformer_commands,
    windings,
)
from phaseledger.node.formats.pandapower.network import Element, Network, reached
from phaseledger.optimisation.feeder.script import Script
from phaseledger.optimisation.feeder.syntax import Parser
from phaseledger.settlement.errors import InputError, Place

_CONSTANT = "model=1 vminpu=0.5 vmaxpu=2"
_PAIRS = {"a": "1.2", "b": "2.3", "c": "3.1"}


def script_of(network: Network, name: str) -> Script:
    script, parser, grid = Script(), Parser(), _Grid(network)
    for command in grid.commands():
        if statement := parser.parse(command):
            script.admit(statement, Place(name))
    script.bus_names = grid.bus_names()
    script.remarks += [f"{name}: {assumption}." for assumption in network.assumptions]
    return script


class _Grid:
    """What is joined to what, once the switches are as the file has them."""

    def __init__(self, network: Network) -> None:
        self._network, buses = network, network.buses
        switches = list(network.elements("switch"))
        opened = [s for s in switches if not s.values.get("closed", True)]
        self._open = {(s.text("et"), s.bus("element"), s.bus()) for s in opened}
        self._couplers = [
            s
            for s in switches
            if s.text("et") == "b"
            and s.values.get("closed", True)
            and {s.bus(), s.bus("element")} <= buses.keys()
        ]
        self._transformers = [
            each for each in network.elements("trafo") if len(self._closed_ends(each)) == 2
        ]
        self._sources = [each for each in network.elements("ext_grid") if each.bus() in buses] or [
            each
            for each in network.elements("gen")
            if each.values.get("slack") and each.bus() in buses
        ]
        if not self._sources:
            raise InputError("the network has no external grid in service", "Add an ext_grid.")
        joined = [(s.bus(), s.bus("element")) for s in self._couplers]
        joined += [(e[0], e[-1]) for e in map(self._closed_ends, network.elements("line")) if e]
        across = [(each.bus("hv_bus"), each.bus("lv_bus")) for each in self._transformers]
        self._live = reached((each.bus() for each in self._sources), joined + across)
        floating = (t.bus("lv_bus") for t in self._transformers if not windings(t)[1].endswith("n"))
        self._unearthed = reached(floating, joined)
        if dead := len(buses) - len(self._live):
            network.assume(f"{dead} of its buses have no supply, and are left out")

    def commands(self) -> Iterator[str]:
        network, (first, *others) = self._network, self._sources
        yield f"set defaultbasefrequency={network.hertz}"
        yield f"new circuit.pandapower {source_words(network, first)}"
        yield from (
            f"new vsource.grid{each.index} {source_words(network, each)}" for each in others
        )
        for transformer in self._transformers:
            if transformer.bus("hv_bus") in self._live:
                yield from transformer_commands(network, transformer)
        base_kv = {str(bus): network.kv(bus) for bus in sorted(self._live)}
        yield from self._lines(base_kv)
        for switch in self._couplers:
            if switch.bus() in self._live:
                yield switch_command(switch, network.kv(switch.bus()))
        powers = [*self._powers(), *self._shunts()]
        yield from network.profiles.commands()
        yield from powers
        yield "makebuslist"
        yield from (f"setkvbase bus={bus} kvll={kv}" for bus, kv in base_kv.items())

    def bus_names(self) -> dict[str, str]:
        """The index for each name that only one bus has, and that is not itself an index."""
        names = {bus: self._network.buses[bus].text("name").lower() for bus in self._live}
        counts, indices = Counter(names.values()), set(map(str, self._live))
        if any(name in indices and name != str(bus) for bus, name in names.items()):
            self._network.assume("a number names the bus with that index, not the one of that name")
        return {
            n: str(bus) for bus, n in names.items() if n and counts[n] == 1 and n not in indices
        }

    def _closed_ends(self, branch: Element) -> list[int]:
        kind, ends = ("l", ("from", "to")) if branch.table == "line" else ("t", ("hv", "lv"))
        buses = (branch.bus(f"{end}_bus") for end in ends)
        return [
            b
            for b in buses
            if b in self._network.buses and (kind, branch.index, b) not in self._open
        ]

    def _lines(self, base_kv: dict[str, float]) -> Iterator[str]:
        """A line open at one end is charged from the other, and ends in a bus of its own."""
        for line in self._network.elements("line"):
            if (ends := self._closed_ends(line)) and ends[0] in self._live:
                kv, far = self._network.kv(ends[0]), str(ends[-1])
                if len(ends) == 1:
                    base_kv[far := f"line{line.index}_open"] = kv
                yield line_command(self._network, line, (str(ends[0]), far), kv)

    def _at_live_buses(self, *tables: str) -> Iterator[Element]:
        for table in tables:
            yield from (each for each in self._network.elements(table) if each.bus() in self._live)

    def _powers(self) -> Iterator[str]:
        network = self._network
        for each in self._at_live_buses("load", "sgen", "storage", "gen"):
            if each in self._sources:
                continue
            network.assume("an element without phases is spread evenly over all three")
            if any(each.number(name, 0) for name in each.values if name.startswith("const_")):
                network.assume("a load that varies with voltage is constant power")
            if each.table == "gen":
                network.assume("a generator that holds its voltage gives active power alone")
            if each.table == "storage":
                network.assume("a store gives its stated power or profile, whatever it holds")
            power_mva = complex(each.number("p_mw"), each.number("q_mvar", 0))
            yield self._power(each, "", -power_mva if each.table == "storage" else power_mva)
        for each in self._at_live_buses("asymmetric_load", "asymmetric_sgen"):
            for phase in "abc":
                if power_mva := complex(
                    each.number(f"p_{phase}_mw", 0), each.number(f"q_{phase}_mvar", 0)
                ):
                    yield self._power(each, phase, power_mva)

    def _power(self, element: Element, phase: str, power_mva: complex) -> str:
        """A load consumes it, and all else gives it. A load's scale then spares the generators."""
        bus, kv = element.bus(), self._network.kv(element.bus())
        delta = element.text("type") == "delta" or bus in self._unearthed
        if not phase:
            place = f"bus1={bus} phases=3 kv={kv}"
        elif delta:
            place = f"bus1={bus}.{_PAIRS[phase]} phases=1 kv={kv}"
        else:
            place = f"bus1={bus}.{_PAIRS[phase][0]} phases=1 kv={kv / math.sqrt(3)}"
        kva = 1000 * power_mva * element.number("scaling", 1)
        shape = self._network.profiles.shape(element.text("profile"))
        return (
            f"new {'load' if element.table.endswith('load') else 'generator'}."
            f"{element.table}{element.index}{phase} {place} conn={'delta' if delta else 'wye'} "
            f"kw={kva.real} kvar={kva.imag} {_CONSTANT}{f' yearly={shape}' if shape else ''}"
        )

    def _shunts(self) -> Iterator[str]:
        for each in self._at_live_buses("shunt", "ward"):
            bus, kv = each.bus(), self._network.kv(each.bus())
            if each.table == "shunt":
                kv, steps = each.positive("vn_kv", kv), each.number("step", 1)
                parts = {2: steps * complex(each.number("p_mw", 0), each.number("q_mvar"))}
            else:
                parts = {
                    model: complex(each.number(f"p{part}_mw"), each.number(f"q{part}_mvar"))
                    for model, part in ((1, "s"), (2, "z"))
                }
            for model, mva in parts.items():  # OpenDSS's model 2 is a constant impedance.
                yield (
                    f"new load.{each.table}{each.index}_{model} bus1={bus} kv={kv} {_CONSTANT} "
                    f"conn={'delta' if bus in self._unearthed else 'wye'} model={model} "
                    f"kw={1000 * mva.real} kvar={1000 * mva.imag} status=fixed"
                )
