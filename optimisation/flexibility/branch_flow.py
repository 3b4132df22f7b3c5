"""The three-phase branch-flow equations, linear in one Hermitian block a link.

A link's block stands for the outer product of (near voltages, far currents) with itself. Asking
only that it be positive semidefinite, and not of rank one, is the relaxation.

An expression is an array whose last axis has a constant and then a factor for each variable.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phaseledger.optimisation.feeder.layout import Floats, Phasors
from phaseledger.optimisation.flexibility.network import Link, Network

# Nothing would hold down the current term of a switch or an ideal regulator, so it has no block.
_IDEAL_PU = 1e-6


@dataclass(frozen=True)
class _Bus:
    """``squares`` is v v^H. ``fixed`` is v itself, where only ideal links lie upstream."""

    nodes: list[int]
    squares: Phasors
    fixed: Phasors | None


class BranchFlow:
    """Expressions for a network, per unit. They do not depend on the period's load."""

    def __init__(self, network: Network, node_count: int) -> None:
        self._size = 1 + sum((len(link.near) + len(link.far)) ** 2 for link in network.links)
        self._used = 1
        self.blocks: list[Phasors] = []
        self.ties: list[Floats] = []  # Each must be zero.
        self.arriving: dict[str, Phasors] = {}
        self.squared_currents_a: dict[int, Floats] = {}
        self._currents_a: dict[int, tuple[Phasors, Phasors]] = {}
        self.left_for_load = np.zeros((node_count, self._size), complex)
        self.losses = np.zeros(self._size)
        self._buses = {"": self._fixed_bus(network.links[0].near, network.source_pu)}
        for link in network.links:
            self._add_link(link)
            bus = self._buses[link.far_bus]
            shunted = _diagonal(np.eye(len(bus.nodes)), bus.squares, network.shunts[link.far_bus])
            self.left_for_load[bus.nodes] -= shunted
            self.losses += shunted.real.sum(axis=0)

    @property
    def variables(self) -> int:
        return self._used - 1

    def squared_current_a(self, conductors: list[int], weights: Phasors) -> Floats:
        """Of a weighted sum of the currents in some conductors of one link."""
        rows, blocks = zip(*(self._currents_a[conductor] for conductor in conductors), strict=True)
        amperes = (weights @ np.array(rows))[None]
        squared: Floats = _diagonal(amperes, blocks[0], amperes).real[0]
        return squared

    def squared_voltage(self, bus: str, weights: Phasors) -> Floats:
        """The squared magnitude of each row of weights times the bus's voltages."""
        rows = np.atleast_2d(weights)
        return _diagonal(rows, self._buses[bus].squares, rows).real

    def nodes_of(self, bus: str) -> list[int]:
        return self._buses[bus].nodes

    def _add_link(self, link: Link) -> None:
        parent = self._buses[link.near_bus]
        picked = [parent.nodes.index(node) for node in link.near]
        near = _Bus(
            link.near,
            parent.squares[np.ix_(picked, picked)],
            None if parent.fixed is None else parent.fixed[picked],
        )
        feeds: NDArray[np.bool_] = np.abs(link.ratio) > _IDEAL_PU
        if np.abs(link.impedance).max() < _IDEAL_PU and (feeds.sum(axis=1) == 1).all():
            sent, arrived = self._add_ideal(link, near, feeds)
        else:
            sent, arrived = self._add_block(link, near)
        self.arriving[link.far_bus] = arrived
        self.left_for_load[link.far] += arrived
        if link.near_bus:
            self.left_for_load[link.near] -= sent
            self.losses += sent.real.sum(axis=0) - arrived.real.sum(axis=0)

    def _add_ideal(
        self, link: Link, near: _Bus, feeds: NDArray[np.bool_]
    ) -> tuple[Phasors, Phasors]:
        """Voltages pass by the ratio, and each phase's power passes whole."""
        fixed = None if near.fixed is None else link.ratio @ near.fixed
        self._buses[link.far_bus] = _Bus(link.far, _transformed(link.ratio, near.squares), fixed)
        power = np.array([self._variable() + 1j * self._variable() for _ in link.far])
        return feeds.T @ power, power

    def _add_block(self, link: Link, near: _Bus) -> tuple[Phasors, Phasors]:
        # Known voltages enter as one constant, or the block would have no interior.
        basis = np.eye(len(link.near), dtype=complex) if near.fixed is None else near.fixed[:, None]
        known = near.squares if near.fixed is None else self._constant(np.ones((1, 1), complex))
        rank, count = len(known), len(link.far)
        block = self._hermitian(rank + count)
        self.blocks.append(block)
        difference = block[:rank, :rank] - known
        self.ties += [*difference.real[np.triu_indices(rank)]]
        self.ties += [*difference.imag[np.triu_indices(rank, 1)]]

        near_v = np.hstack([basis, np.zeros((len(link.near), count))])
        far_i = np.hstack([np.zeros((count, rank)), np.eye(count)])
        far_v = link.ratio @ near_v - link.impedance @ far_i
        both_v = np.vstack([near_v, far_v])
        self._buses[link.far_bus] = _Bus(link.far, _transformed(far_v, block), None)
        amperes = link.currents @ both_v
        squared = _diagonal(amperes, block, amperes).real
        self.squared_currents_a.update(zip(link.conductors, squared, strict=True))
        self._currents_a.update(
            (c, (row, block)) for c, row in zip(link.conductors, amperes, strict=True)
        )
        if not link.near_bus:  # Were the grid's losses free, its current would leave rank one.
            self.losses += _diagonal(link.impedance @ far_i, block, far_i).real.sum(axis=0)
        near_i = link.near_current @ both_v
        return _diagonal(near_v[: len(near_i)], block, near_i), _diagonal(far_v, block, far_i)

    def _fixed_bus(self, nodes: list[int], voltages: Phasors) -> _Bus:
        return _Bus(nodes, self._constant(np.outer(voltages, voltages.conj())), voltages)

    def _constant(self, values: Phasors) -> Phasors:
        expression = np.zeros((*values.shape, self._size), complex)
        expression[..., 0] = values
        return expression

    def _variable(self) -> Floats:
        expression = np.zeros(self._size)
        expression[self._used] = 1
        self._used += 1
        return expression

    def _hermitian(self, side: int) -> Phasors:
        block = np.zeros((side, side, self._size), complex)
        for row in range(side):
            block[row, row] = self._variable()
            for column in range(row):
                block[row, column] = self._variable() + 1j * self._variable()
                block[column, row] = block[row, column].conj()
        return block


def _transformed(matrix: Phasors, squares: Phasors) -> Phasors:
    """matrix @ squares @ matrix^H."""
    result: Phasors = matrix.conj() @ np.tensordot(matrix, squares, 1)
    return result


def _diagonal(left: NDArray[Any], squares: Phasors, right: NDArray[Any]) -> Phasors:
    """The diagonal of left @ squares @ right^H."""
    result: Phasors = np.einsum("rbv,rb->rv", np.tensordot(left, squares, 1), right.conj())
    return result
