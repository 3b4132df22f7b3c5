"""The semidefinite relaxation of the market, built once for a network and solved each period."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from phaseledger.optimisation.feeder.flow import NEGATIVE_SEQUENCE, POSITIVE_SEQUENCE, Flow
from phaseledger.optimisation.feeder.layout import Floats, Phasors
from phaseledger.optimisation.feeder.limits import LimitMonitors
from phaseledger.optimisation.flexibility.branch_flow import BranchFlow
from phaseledger.optimisation.flexibility.cones import Program
from phaseledger.optimisation.flexibility.network import Network
from phaseledger.optimisation.flexibility.offer_arrays import PERCENT, PHASE_PAIRS, OfferArrays
from phaseledger.settlement.flexibility.records import Limit, Service, ServiceModel
from phaseledger.settlement.units import MICRO

RANK_ONE = 1e-5  # The largest ratio of second to first eigenvalue that counts as rank one.
_SOLVER_MARGIN = 1e-6


@dataclass(frozen=True)
class Relaxed:
    """The relaxation's answer, which may be physically false.

    ``bound`` is a lower bound on the objective for the network and loads that it was given.
    """

    bought_kw: Floats
    point_pu: Floats
    rank_ratio: float
    bound: float | None


@dataclass(frozen=True)
class _Rows:
    """Expressions, split for the solver. ``margins`` keep a limit's row clear of its edge."""

    factors: Any
    constants: Floats
    margins: Floats


class Relaxation:
    """The variables are the network's, the three phase differences, and then the period's items."""

    def __init__(self, network: Network, monitors: LimitMonitors, service: Service) -> None:
        layout = monitors.layout
        self._layout, self._service = layout, service
        self._base_kw = network.base_va / 1000
        model = BranchFlow(network, len(layout.nodes))
        self._variables = model.variables
        self._blocks = [block[..., : 1 + model.variables] for block in model.blocks]
        load = model.left_for_load[layout.point_nodes]
        self._balance = self._rows([*load.real, *load.imag, *model.ties])
        self._cones = self._rows([row for block in model.blocks for row in _real_triangle(block)])

        squares = np.zeros((len(layout.nodes), len(model.losses)))
        for bus in layout.base_v:
            nodes = model.nodes_of(bus)
            squares[nodes] = model.squared_voltage(bus, np.eye(len(nodes), dtype=complex))
        self._squares = self._rows(squares[layout.point_nodes])
        head = model.arriving[layout.head_bus].real
        # A watt of rounding moves no voltage by more than it does across all links in a row.
        watt_pu = 1 / network.base_va
        shift_pu = watt_pu * sum(np.abs(link.impedance).max() for link in network.links)
        self._limits = self._limit_rows(model, monitors, squares, head, shift_pu, watt_pu)
        self._objective = self._objective_of(model, head)[: 1 + model.variables]
        balancing = service.model is ServiceModel.PHASE_BALANCE
        phases = [layout.nodes[node][1] - 1 for node in model.nodes_of(layout.head_bus)]
        self._differences = self._rows(PHASE_PAIRS[:, phases] @ head) if balancing else None

    def solve(self, before: Flow, arrays: OfferArrays, held: Collection[Limit]) -> Relaxed | bool:
        """The answer, or else whether the solver proved that there is none."""
        service, first_item = self._service, self._variables + len(PHASE_PAIRS)
        program = Program()
        for limit in held:
            if rows := self._limits.get(limit):
                program.at_most(rows.factors, -rows.constants - rows.margins)
        margins = [self._limits[limit].margins for limit in held if limit in self._limits]
        self._add_balance(program, before, arrays)
        self._add_differences(program)
        items = sparse.eye_array(len(arrays), first_item + len(arrays), k=first_item)
        program.at_most(-items, np.zeros(len(arrays)))
        program.at_most(items, arrays.sizes_kw / self._base_kw)
        sides = [2 * len(block) for block in self._blocks]
        program.semidefinite(-self._cones.factors, self._cones.constants, sides)

        weight = service.balance_weight_micro / MICRO if self._differences else 0.0
        linear = np.concatenate([self._objective[1:], [weight] * len(PHASE_PAIRS), arrays.prices])
        solution = program.minimise(linear)
        if solution.values is None:
            return solution.infeasible
        # The duals stay feasible when the margins are taken away, so they bound the true limits.
        margin = np.concatenate(margins)
        bound = solution.dual_objective - solution.duals[: len(margin)] @ margin
        network = solution.values[: self._variables]
        return Relaxed(
            solution.values[first_item:] * self._base_kw,
            np.sqrt(np.abs(self._squares.factors @ network + self._squares.constants)),
            max((_rank_ratio(block, network) for block in self._blocks), default=0.0),
            float(bound + self._objective[0]) * self._base_kw if solution.dual_feasible else None,
        )

    def _add_balance(self, program: Program, before: Flow, arrays: OfferArrays) -> None:
        """What the network leaves at each point is its fixed load, plus down and less up."""
        rows, count = self._balance, len(self._layout.points)
        load = np.zeros(len(rows.constants))
        load_pu = before.point_va / (1000 * self._base_kw)
        load[: 2 * count] = np.concatenate([load_pu.real, load_pu.imag])
        offered = [self._layout.point_index[point] for point in arrays.points]
        placed = sparse.eye_array(len(load), format="csc")[:, offered] @ arrays.to_points
        gap = sparse.csr_array((len(load), len(PHASE_PAIRS)))
        program.equal(sparse.hstack([rows.factors, gap, -placed]), load - rows.constants)

    def _add_differences(self, program: Program) -> None:
        """Each of the three variables is at least its difference's magnitude, or else unused."""
        count = len(PHASE_PAIRS)
        if rows := self._differences:
            for sign in (1, -1):
                matrix = sparse.hstack([sign * rows.factors, -sparse.eye_array(count)])
                program.at_most(matrix, -sign * rows.constants)
        else:
            unused = sparse.eye_array(count, self._variables + count, k=self._variables)
            program.equal(unused, np.zeros(count))

    def _objective_of(self, model: BranchFlow, head: Floats) -> Floats:
        """Money an hour over the base power, so that a price per kWh is a price per unit."""
        service, buses = self._service, self._layout.three_phase_buses
        cost = service.loss_weight_micro * model.losses
        cost += service.energy_price_micro * head.sum(axis=0)
        if service.model is ServiceModel.VUF_MIN and buses:
            negative = np.mean([model.squared_voltage(b, NEGATIVE_SEQUENCE)[0] for b in buses], 0)
            cost += service.unbalance_weight_micro * PERCENT**2 * negative / self._base_kw
        objective: Floats = cost / MICRO
        return objective

    def _limit_rows(
        self,
        model: BranchFlow,
        monitors: LimitMonitors,
        squares: Floats,
        head: Floats,
        shift_pu: float,
        watt_pu: float,
    ) -> dict[Limit, _Rows]:
        """Each limit as expressions that are at most zero.

        Unbalance is |negative|^2 <= limit^2 |positive|^2, here divided by twice the limit.
        """
        limits, one = monitors.limits, np.eye(1, squares.shape[1])[0]
        vuf, margin_pu = limits.vuf_max_ppm / MICRO, _SOLVER_MARGIN + shift_pu
        unbalance = [
            model.squared_voltage(bus, NEGATIVE_SEQUENCE)[0] / (2 * vuf)
            - model.squared_voltage(bus, POSITIVE_SEQUENCE)[0] * vuf / 2
            for bus in self._layout.three_phase_buses
        ]
        rated = [c for c in monitors.ratings_a if c in model.squared_currents_a]
        loading = [model.squared_currents_a[c] / monitors.ratings_a[c] ** 2 - one for c in rated]
        loading += [
            model.squared_current_a(total.conductors, POSITIVE_SEQUENCE) / total.rating_a**2 - one
            for total in monitors.totals
        ]
        watt_a = 1 / min(self._layout.base_v.values())
        ratings_a = np.array(
            [*(monitors.ratings_a[c] for c in rated), *(t.rating_a for t in monitors.totals)]
        )
        rows = {
            Limit.V_MIN: self._rows((limits.v_min_ppm / MICRO) ** 2 * one - squares, 2 * margin_pu),
            Limit.V_MAX: self._rows(squares - (limits.v_max_ppm / MICRO) ** 2 * one, 2 * margin_pu),
            Limit.VUF: self._rows(unbalance, margin_pu),
            Limit.THERMAL: self._rows(loading, 2 * _SOLVER_MARGIN + 4 * watt_a / ratings_a),
        }
        for limit, sign, limit_w in (
            (Limit.IMPORT, 1, limits.substation_import_w),
            (Limit.EXPORT, -1, limits.substation_export_w),
        ):
            if limit_w is not None:
                over = sign * head - limit_w * watt_pu * one
                rows[limit] = self._rows(over, _SOLVER_MARGIN + 2 * watt_pu)
        return rows

    def _rows(self, expressions: Collection[Floats], margin: float | Floats = 0.0) -> _Rows:
        width = 1 + self._variables
        table = np.array([row[:width] for row in expressions]).reshape(-1, width)
        # Dust from inverting admittances would fill the matrix and do nothing else.
        factors = np.where(np.abs(table[:, 1:]) > 1e-12, table[:, 1:], 0)
        return _Rows(sparse.csr_array(factors), table[:, 0], margin + np.zeros(len(table)))


def _real_triangle(block: Phasors) -> Floats:
    """A Hermitian matrix is semidefinite when [[Re, -Im], [Im, Re]] is."""
    top = np.concatenate([block.real, -block.imag], axis=1)
    bottom = np.concatenate([block.imag, block.real], axis=1)
    columns, rows = np.tril_indices(2 * len(block))
    scale = np.where(rows == columns, 1.0, np.sqrt(2))
    triangle: Floats = np.concatenate([top, bottom])[rows, columns] * scale[:, None]
    return triangle


def _rank_ratio(block: Phasors, values: Floats) -> float:
    eigenvalues = np.linalg.eigvalsh(block[..., 1:] @ values)
    return float(abs(eigenvalues[-2]) / eigenvalues[-1])
