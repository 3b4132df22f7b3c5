"""The last word on every limit. It trusts no plan, and looks only at this instant."""

from collections.abc import Mapping
from dataclasses import dataclass

from phaseledger.node.garage.interfaces import Three
from phaseledger.node.garage.ports import Port
from phaseledger.node.garage.wishes import Wishes
from phaseledger.optimisation.garage.limits import Limits
from phaseledger.settlement.bids import Side


@dataclass(frozen=True)
class Command:
    """A limit to send now. Answer it with the controller's ``confirmed`` or ``failed``."""

    bay: str
    limit_a: int


class Guard:
    """The room under every limit at one instant."""

    def __init__(
        self,
        limits: Limits,
        ports: Mapping[str, Port],
        peak_a: Three,
        net_a: tuple[list[float], list[float]],
        cap_w: float,
    ) -> None:
        self._limits, self._ports, self._net_a = limits, ports, net_a
        self._room: list[float] = limits.import_room(peak_a, cap_w).tolist()
        self._sells = any(port.outlet.discharge_a for port in ports.values())
        self._export_room: list[float] = (
            limits.export_room(net_a[0]).tolist() if self._sells else []
        )

    def targets(self, wishes: Wishes, generation_a: float) -> dict[str, int]:
        """The wishes, cut to fit beside the outlets that cannot be steered, at their worst."""
        limits, room, export_room = self._limits, list(self._room), list(self._export_room)
        net_a = list(self._net_a[0]), list(self._net_a[1])
        for name, port in self._ports.items():
            if not port.steerable:
                limits.take(room, name, port.most_a)
                if port.most_returned_a:
                    limits.take(export_room, name, port.most_returned_a)
                for phase in port.outlet.phases:
                    net_a[0][phase] += port.measured_a or 0
                    net_a[1][phase] += port.measured_a or 0
        given = limits.floors_first(room, wishes.charge)
        given |= limits.in_turn(room, wishes.unhurried)
        floors_a = {
            name: low
            for name, low, _ in (
                *wishes.charge,
                *wishes.unhurried,
                *wishes.discharge,
                *wishes.standby,
            )
        }
        limits.hold_unbalance(given, floors_a, net_a, wishes.sure_a)
        buyers = [name for name in given if wishes.traders[name] is Side.BUY]
        bought_a = sum(given[name] * len(limits.outlets[name].phases) for name in buyers)
        bought_a -= round(generation_a)
        for name, floor_a, want_a in wishes.discharge:
            phases = len(limits.outlets[name].phases)
            sold_a = bought_a // phases if wishes.traders[name] is Side.SELL else 0
            most_a = want_a if wishes.sells_outright(name) else min(want_a, sold_a)
            given[name] = -limits.in_turn(export_room, [(name, floor_a, most_a)])[name]
            bought_a += given[name] * phases
        given |= limits.in_turn(room, wishes.standby)
        if wishes.discharge or wishes.standby:
            limits.hold_unbalance(given, floors_a, net_a, wishes.sure_a)
        return given

    def holds_for(self, name: str) -> bool:
        return self._limits.free_a(self._left()[0], name) >= 0

    def _left(self) -> tuple[list[float], list[float]]:
        """The room to charge and to discharge, with every outlet at the most that it may be."""
        room, export_room = list(self._room), list(self._export_room)
        for name, port in self._ports.items():
            if most_a := max(port.most_a, port.lagging_a):
                self._limits.take(room, name, most_a)
            if port.most_returned_a:
                self._limits.take(export_room, name, port.most_returned_a)
        return room, export_room

    def commands(self, now: float, targets: Mapping[str, int]) -> list[Command]:
        """Every lowering, and each raise for which answered lowerings have made room."""
        limits, (room, export_room) = self._limits, self._left()
        lowerings, raises = [], []
        for name in (*targets, *(name for name in self._ports if name not in targets)):
            port, limit_a = self._ports[name], targets.get(name, 0)
            if port.pending_a is not None or not port.connected or now < port.retry_at:
                continue
            own = room if limit_a > 0 else export_room
            more_a = abs(limit_a) - (port.most_a if limit_a > 0 else port.most_returned_a)
            if more_a > 0 and more_a <= limits.free_a(own, name):
                limits.take(own, name, more_a)
                raises.append(Command(name, limit_a))
            elif more_a > 0 and (limit_a * port.limit_a < 0 or not port.told):
                lowerings.append(Command(name, port.limit_a if limit_a * port.limit_a > 0 else 0))
            elif more_a <= 0 and (limit_a != port.limit_a or not port.told):
                lowerings.append(Command(name, limit_a))
        return lowerings + raises
