"""One interval's dispatch as a cone program: (1) to (16).

The variables are each converter's six adjustments, and last their six sums. Since a converter keeps
its direction of flow, all that differs between intervals is a bound or a linear cost. So Clarabel
is set up once, and each interval only gives it two new vectors.
"""

from collections.abc import Sequence
from typing import Any

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from phaseledger.settlement.balancing.currents import Currents
from phaseledger.settlement.balancing.customers import Converter
from phaseledger.settlement.balancing.limits import Envelope

Floats = NDArray[np.float64]

# Many splits between customers give the same network currents, and rewards depend on the split.
# This weight on sum(adjustment^2 x mean rating / rating) picks the one in proportion to ratings.
TIE_BREAK = 2e-5

# On a network that is even already, (15) can leave a single point, which an interior-point method
# may not reach. A second try gives it room that is lost in rounding.
_SLACKS_MA = (0.0, 0.5)
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)

# |a| + |b| + |c| <= m is eight planes. These are three of them, and their opposites three more;
# the bounds on a + b + c stand for the last two.
_SIGNS = 1 - 2 * np.eye(3)
# One converter's linear limits: the six adjustments, their active sum, and the planes above.
_LINEAR = np.vstack([np.eye(6), np.hstack([np.vstack([np.ones(3), _SIGNS]), np.zeros((4, 3))])])
# One converter's three circles: (rating, active, reactive) for each phase.
_CIRCLES = np.zeros((9, 6))
_CIRCLES[[1, 4, 7, 2, 5, 8], range(6)] = -1


class Program:
    """The cone program of a fixed list of converters."""

    def __init__(self, converters: Sequence[Converter]) -> None:
        ratings_ma = np.array([converter.rating_ma for converter in converters], dtype=float)
        self._unit_ma = float(ratings_ma.mean())  # The solver wants numbers near one.
        self._ratings = ratings_ma / self._unit_ma
        self._wired = np.array([[p in c.wired for p in range(3)] for c in converters])
        self._solver: Any = None

    def solve(self, network: Currents, envelopes: Sequence[Envelope]) -> Floats | None:
        """A row of six adjustments in mA for each converter; None if the solver fails."""
        before = np.array(network) / self._unit_ma
        cost = np.concatenate([np.zeros(6 * len(envelopes)), before])
        bounds = self._bounds(before, envelopes)
        if self._solver is None:
            self._solver = self._set_up(len(cost), len(bounds))
        for slack_ma in _SLACKS_MA:
            bounds[-4] += slack_ma / self._unit_ma  # The radius of (15).
            self._solver.update(q=cost.tolist(), b=bounds.tolist())
            if (solution := self._solver.solve()).status in _SOLVED:
                adjustments: Floats = np.array(solution.x[:-6]).reshape(-1, 6) * self._unit_ma
                return adjustments
        return None

    def _set_up(self, variables: int, rows: int) -> Any:
        count = len(self._ratings)
        each, sums = sparse.identity(count), np.eye(6)
        active_norm = np.vstack([np.zeros(6), -sums[:3]])
        matrix = sparse.bmat(
            [
                [sparse.kron(np.ones((1, count)), sums), -sums],
                [sparse.kron(each, np.vstack([_LINEAR, -_LINEAR])), None],
                [None, np.vstack([sums[3:], -sums[3:]])],
                [sparse.kron(each, _CIRCLES), None],
                [None, active_norm],
            ],
            format="csc",
        )
        matrix.eliminate_zeros()
        cones = [
            clarabel.ZeroConeT(6),
            clarabel.NonnegativeConeT(2 * len(_LINEAR) * count + 6),
            *[clarabel.SecondOrderConeT(3)] * (3 * count),
            clarabel.SecondOrderConeT(4),
        ]
        curvature = np.concatenate([np.repeat(TIE_BREAK / self._ratings, 6), np.ones(6)])
        quadratic = sparse.diags(curvature, format="csc")
        return clarabel.DefaultSolver(
            quadratic, np.zeros(variables), matrix, np.zeros(rows), cones, _settings()
        )

    def _bounds(self, before: Floats, envelopes: Sequence[Envelope]) -> Floats:
        """The right-hand side, in the order of the matrix's rows."""
        baseline = np.array([envelope.baseline for envelope in envelopes]) / self._unit_ma
        circles = np.empty((len(envelopes), 3, 3))
        circles[:, :, 1], circles[:, :, 2] = baseline[:, :3], baseline[:, 3:]
        # A baseline may lie outside its circle by a rounding, and must stay allowed.
        apparent = np.hypot(baseline[:, :3], baseline[:, 3:])
        circles[:, :, 0] = np.maximum(self._ratings[:, None], apparent)
        reactive = before[3:]
        return np.concatenate(
            [
                np.zeros(6),
                self._linear_bounds(baseline, envelopes).ravel(),
                np.abs(reactive) - reactive,  # (14), which implies (16)
                np.abs(reactive) + reactive,
                circles.ravel(),  # (9), which implies (4)
                [np.linalg.norm(before[:3])],  # (15)
                before[:3],
            ]
        )

    def _linear_bounds(self, baseline: Floats, envelopes: Sequence[Envelope]) -> Floats:
        """For each converter, how far each row of ``_LINEAR`` may rise, and how far it may fall."""
        limits = np.array(
            [(e.most_net_ma, -e.least_net_ma, e.moved_ma, e.reactive_ma) for e in envelopes]
        )
        limits = limits / self._unit_ma
        draws = np.array([[envelope.direction > 0] for envelope in envelopes])
        to_zero, away = np.abs(baseline[:, :3]), 2 * self._ratings[:, None] * self._wired
        bounds = np.empty((len(envelopes), 2, len(_LINEAR)))
        bounds[:, 0, :3] = np.where(draws, away, to_zero)
        bounds[:, 1, :3] = np.where(draws, to_zero, away)
        bounds[:, :, 3:6] = (limits[:, 3:] * self._wired)[:, None]
        bounds[:, :, 6] = limits[:, :2]
        bounds[:, :, 7:] = limits[:, 2, None, None]
        return bounds


def _settings() -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.presolve_enable = False  # A presolved program cannot be updated.
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-11  # The tie-break is that faint.
    return settings
