"""One step of the refinement: the best purchase on a linear model of the phasors.

The variables are the kW consumed at each point, the kW bought of each item, the excess allowed
on each kind of limit, and the three differences between the phases.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.layout import Floats, Indices, Phasors
from phaseledger.optimisation.feeder.limits import KINDS, LimitMonitors
from phaseledger.optimisation.flexibility.cones import Program
from phaseledger.optimisation.flexibility.offer_arrays import PHASE_PAIRS, OfferArrays
from phaseledger.optimisation.flexibility.slopes import Slopes
from phaseledger.settlement.flexibility.records import Limit, Service, ServiceModel
from phaseledger.settlement.units import MICRO

# A breach that all offers together move by less than this is not worth buying for, and must not
# hide the breaches that they can mend.
IMMOVABLE = 1e-4
# A best effort gives up this share of the possible relief, whose last part is the dearest.
RELIEF_FORGONE = 0.01
_ROW_SCALE = 1000.0  # Brings rows near the size of the kW, for the solver's tolerances.
_SMALLEST_PRICE = 1e-4  # Even a free offer is not activated without need.
_ROWS_ADDED = 6
_SLACK = 1e-8


@dataclass(frozen=True)
class Anchor:
    """A solved point about which the model is linear, and how far a step may go from it."""

    flow: Flow
    slopes: Slopes
    consumed_kw: Floats
    radius_kw: float
    caution: float


class Stepper:
    """Proposes purchases for one period. Rows join the program only once they are broken."""

    def __init__(
        self,
        monitors: LimitMonitors,
        service: Service,
        arrays: OfferArrays,
        held: Collection[Limit],
        before: Flow,
    ) -> None:
        self._monitors, self._service, self._arrays = monitors, service, arrays
        self._held = monitors.rows_of(held)
        self._excess_before = monitors.excess(monitors.read(before))
        self._working = np.zeros(len(monitors.bounds), dtype=bool)
        points, items = arrays.to_points.shape
        self._bought = slice(points, points + items)
        self._allowed = slice(points + items, points + items + len(KINDS))
        self._width = self._allowed.stop + len(PHASE_PAIRS)

    def propose(self, anchor: Anchor) -> Floats | None:
        """The kW of each item: the cheapest that keep the limits, or else the best effort."""
        reach = np.abs(anchor.slopes.readings) @ (
            abs(self._arrays.to_points) @ self._arrays.sizes_kw
        )
        rows = self._held & ~((reach < IMMOVABLE) & (self._excess_before > reach))
        worst_before = np.zeros(len(KINDS))
        np.maximum.at(worst_before, self._monitors.kinds[rows], self._excess_before[rows])

        values = self._solve(anchor, rows, np.zeros(len(KINDS)), cheapest=True)
        if values is None:
            relief = self._solve(anchor, rows, worst_before, cheapest=False)
            if relief is None:
                return None
            least = np.maximum(relief[self._allowed] / _ROW_SCALE, 0)
            allowed = np.where(least > _SLACK, least + RELIEF_FORGONE * (worst_before - least), 0)
            values = self._solve(anchor, rows, allowed, cheapest=True)
            values = relief if values is None else values
        return values[self._bought]

    def _solve(
        self, anchor: Anchor, rows: NDArray[np.bool_], allowed: Floats, cheapest: bool
    ) -> Floats | None:
        """Minimise the objective, or the excess, with no more excess than is allowed."""
        monitors, slopes = self._monitors, anchor.slopes.readings
        at_zero = monitors.read(anchor.flow) - slopes @ anchor.consumed_kw
        # Room for rounding to whole W, where the row is meant to hold and has that room to give.
        rounding = 0.0005 * np.linalg.norm(slopes, axis=1) * anchor.caution
        margins = np.where(allowed[monitors.kinds] > 0, 0, rounding)
        linear, quadratic = self._objective(anchor) if cheapest else self._excess_objective()
        self._enlist(np.where(rows, monitors.excess(monitors.read(anchor.flow)), 0))
        while True:
            program = self._frame(anchor, allowed)
            self._add_rows(program, np.flatnonzero(self._working & rows), slopes, at_zero, margins)
            values = program.minimise(linear, quadratic).values
            if values is None:
                return None
            over = monitors.excess(at_zero + slopes @ values[: self._bought.start]) + margins
            over -= values[self._allowed][monitors.kinds] / _ROW_SCALE
            if not self._enlist(np.where(rows & ~self._working, over, 0)):
                return values

    def _enlist(self, over: Floats) -> bool:
        """Take the worst broken row of each kind, and a few spread over the rest."""
        broken = np.flatnonzero(over > _SLACK)
        for kind in np.unique(self._monitors.kinds[broken]):
            rows = broken[self._monitors.kinds[broken] == kind]
            ranked = rows[np.argsort(-over[rows], kind="stable")]
            self._working[ranked[:: max(1, len(ranked) // _ROWS_ADDED)]] = True
        return bool(len(broken))

    def _objective(self, anchor: Anchor) -> tuple[Floats, Floats | None]:
        service, prices = self._service, self._arrays.prices
        hessian = anchor.slopes.hessian(service)
        linear = np.zeros(self._width)
        gradient = anchor.slopes.gradient(service, anchor.flow)
        linear[: self._bought.start] = gradient - hessian @ anchor.consumed_kw
        linear[self._bought] = prices + _SMALLEST_PRICE
        balancing = service.model is ServiceModel.PHASE_BALANCE
        linear[self._allowed.stop :] = service.balance_weight_micro / MICRO * balancing
        return linear, hessian

    def _excess_objective(self) -> tuple[Floats, Floats | None]:
        linear = np.zeros(self._width)
        linear[self._allowed] = 1
        return linear, None

    def _frame(self, anchor: Anchor, allowed: Floats) -> Program:
        """What holds whatever the rows: the offers' sizes, the step's, and the differences."""
        arrays, program, points = self._arrays, Program(), self._bought.start
        program.equal(
            sparse.hstack([-sparse.eye_array(points), arrays.to_points]), np.zeros(points)
        )
        span_kw = abs(arrays.to_points) @ arrays.sizes_kw + 1
        radius_kw = np.minimum(anchor.radius_kw, 2 * span_kw)
        lowest = [anchor.consumed_kw - radius_kw, np.zeros(len(arrays) + len(KINDS))]
        highest = [anchor.consumed_kw + radius_kw, arrays.sizes_kw, (allowed + _SLACK) * _ROW_SCALE]
        identity = sparse.eye_array(self._allowed.stop)
        program.at_most(-identity, -np.concatenate(lowest))
        program.at_most(identity, np.concatenate(highest))
        if self._service.model is ServiceModel.PHASE_BALANCE:
            slopes = PHASE_PAIRS @ anchor.slopes.head_kw
            at_zero = PHASE_PAIRS @ anchor.flow.head_va.real / 1000 - slopes @ anchor.consumed_kw
            for sign in (1, -1):
                matrix = np.zeros((len(PHASE_PAIRS), self._width))
                matrix[:, :points] = sign * slopes
                matrix[:, self._allowed.stop :] = -np.eye(len(PHASE_PAIRS))
                program.at_most(matrix, -sign * at_zero)
        return program

    def _add_rows(
        self, program: Program, rows: Indices, slopes: Phasors, at_zero: Phasors, margins: Floats
    ) -> None:
        monitors, points = self._monitors, self._bought.start
        # For each row: what is left of its bound, then its real and its imaginary part.
        matrix = np.zeros((len(rows), 3, self._allowed.stop))
        matrix[np.arange(len(rows)), 0, self._allowed.start + monitors.kinds[rows]] = -1
        matrix[:, 1, :points] = -slopes[rows].real * _ROW_SCALE
        matrix[:, 2, :points] = -slopes[rows].imag * _ROW_SCALE
        parts = (monitors.bounds - margins, at_zero.real, at_zero.imag)
        bound = np.stack([part[rows] for part in parts], axis=1) * _ROW_SCALE
        round_, flat = monitors.is_phasor[rows], ~monitors.is_phasor[rows]
        program.at_most(matrix[flat, 0] - matrix[flat, 1], bound[flat, 0] - bound[flat, 1])
        program.within_circles(matrix[round_].reshape(-1, matrix.shape[2]), bound[round_].ravel())
