"""A sparse linear or mixed-integer programme, built in blocks and solved by HiGHS."""

import math
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike

from phaseledger.optimisation.match.problem import Floats, Hinges, Ints

INFINITY = math.inf


@dataclass(frozen=True)
class Solution:
    """An LP or MILP solver's answer.

    ``bound`` is the least that the objective can be, and ``proven`` says it is reached.
    """

    values: Floats | None
    duals: Floats
    objective: float
    bound: float
    proven: bool
    iterations: int


class Programme:
    """Columns and rows come as index arrays, which ``put`` broadcasts against each other."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[Floats] = []
        self.column_count = self._row_count = 0

    def columns(
        self,
        count: int,
        low: ArrayLike = 0,
        high: ArrayLike = INFINITY,
        cost: ArrayLike = 0,
        whole: bool = False,
        start: ArrayLike = 0,
    ) -> Ints:
        """``start`` is the value in a known solution, which a MILP begins from."""
        self._columns.append(_block(count, low, high, cost, whole, start))
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count)

    def rows(self, count: int, low: ArrayLike = -INFINITY, high: ArrayLike = INFINITY) -> Ints:
        self._rows.append(_block(count, low, high))
        self._row_count += count
        return np.arange(self._row_count - count, self._row_count)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1) -> None:
        """Set coefficients, each at most once."""
        block = np.empty((3, *np.broadcast(rows, columns, values).shape))
        block[0], block[1], block[2] = rows, columns, values
        self._entries.append(block.reshape(3, -1))

    def solve(self, seconds: float, from_start: bool = False, **options: object) -> Solution:
        """Minimise. Unless time runs out, the answer depends on the input alone."""
        low, high, cost, whole, start = np.hstack(self._columns)
        highs = highspy.Highs()
        settings = {
            "output_flag": False,
            "parallel": "off",
            "time_limit": max(seconds, 1e-3),
            **options,
        }
        for name, value in settings.items():
            highs.setOptionValue(name, value)
        highs.passModel(*self._model(cost, low, high), whole.astype(np.int32))
        if from_start:
            known = np.flatnonzero(whole).astype(np.int32)
            highs.setSolution(len(known), known, start[known])
        highs.run()
        info, found = highs.getInfo(), highs.getSolution()
        proven = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        feasible = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
        linear_bound = info.objective_function_value if proven else -INFINITY
        return Solution(
            np.array(found.col_value) if feasible else None,
            np.array(found.row_dual),
            info.objective_function_value,
            info.mip_dual_bound if whole.any() else linear_bound,
            proven,
            max(0, info.simplex_iteration_count),
        )

    def _model(self, cost: Floats, low: Floats, high: Floats) -> tuple[object, ...]:
        """The arguments of ``passModel``, with the matrix by columns."""
        entries = np.hstack(self._entries)
        entries = entries[:, entries[2] != 0]
        rows, columns, values = entries[:, entries[1].argsort(kind="stable")]
        starts = columns.searchsorted(np.arange(self.column_count))
        return (
            *(self.column_count, self._row_count, len(values)),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(cost, low, high, *np.hstack(self._rows)),
            *(starts.astype(np.int32), rows.astype(np.int32), values),
        )


def add_hinges(programme: Programme, hinges: Hinges, levels: Floats, span: slice) -> Ints:
    """A row for each hinge and slot: level + what is put in the row = excess - deficit."""
    levels = levels[:, span]
    rows = programme.rows(levels.size, -levels.ravel(), -levels.ravel())
    programme.put(rows, programme.columns(levels.size, cost=hinges.above[:, span].ravel()), -1)
    programme.put(rows, programme.columns(levels.size, cost=-hinges.below[:, span].ravel()), 1)
    return rows.reshape(levels.shape)


def _block(count: int, *fields: ArrayLike) -> Floats:
    block = np.empty((len(fields), count))
    for row, field in zip(block, fields, strict=True):
        row[:] = field
    return block
