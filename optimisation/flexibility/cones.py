"""Cone programs for Clarabel, gathered block by block."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from phaseledger.optimisation.feeder.layout import Floats

# Semidefinite programs often stall just short of Clarabel's 1e-8, which costs a bound nothing.
_DUAL_RESIDUAL = 2e-7


@dataclass(frozen=True)
class Solution:
    """A conic solver's answer.

    ``values`` is None without a solution, and ``infeasible`` says that none can exist.
    """

    values: Floats | None
    infeasible: bool
    duals: Floats
    dual_objective: float
    dual_feasible: bool


class Program:
    """Constraints of the form: bound - matrix @ x lies in a cone."""

    def __init__(self) -> None:
        self._matrices: list[Any] = []
        self._bounds: list[Floats] = []
        self._cones: list[Any] = []
        self.rows = 0

    def equal(self, matrix: Any, bound: Floats) -> None:
        self._add(matrix, bound, [clarabel.ZeroConeT(len(bound))])

    def at_most(self, matrix: Any, bound: Floats) -> None:
        self._add(matrix, bound, [clarabel.NonnegativeConeT(len(bound))])

    def within_circles(self, matrix: Any, bound: Floats) -> None:
        """Rows in threes: a radius, then a real and an imaginary part."""
        self._add(matrix, bound, [clarabel.SecondOrderConeT(3)] * (len(bound) // 3))

    def semidefinite(self, matrix: Any, bound: Floats, sides: list[int]) -> None:
        """The upper triangles of symmetric matrices, by column, off-diagonals times root 2."""
        self._add(matrix, bound, [clarabel.PSDTriangleConeT(side) for side in sides])

    def minimise(self, linear: Floats, quadratic: Floats | None = None) -> Solution:
        """``quadratic`` is the Hessian in the leading variables."""
        width = len(linear)
        hessian = sparse.csc_array((0, 0) if quadratic is None else np.triu(quadratic))
        hessian.resize(width, width)
        for matrix in self._matrices:
            matrix.resize(matrix.shape[0], width)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1  # More would make the last digits depend on timing.
        settings.direct_solve_method = "qdldl"
        result = clarabel.DefaultSolver(
            hessian,
            linear,
            sparse.vstack(self._matrices, format="csr").tocsc(),
            np.concatenate(self._bounds),
            self._cones,
            settings,
        ).solve()
        status = str(result.status)
        return Solution(
            np.array(result.x) if status in ("Solved", "AlmostSolved") else None,
            infeasible=status in ("PrimalInfeasible", "AlmostPrimalInfeasible"),
            duals=np.array(result.z),
            dual_objective=result.obj_val_dual,
            dual_feasible=result.r_dual < _DUAL_RESIDUAL,
        )

    def _add(self, matrix: Any, bound: Floats, cones: list[Any]) -> None:
        """A matrix narrower than the program stands for its leading variables."""
        if len(bound):
            self._matrices.append(sparse.csr_array(matrix, copy=True))
            self._bounds.append(bound)
            self._cones += cones
            self.rows += len(bound)
