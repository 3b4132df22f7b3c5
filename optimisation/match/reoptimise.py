"""Part of a plan solved again on HiGHS, with the rest as it stands.

A *held* vehicle keeps its phase and slots and may shift energy among them, which is an LP. A
*freed* vehicle may change everything, which takes integers.
"""

from collections.abc import Sequence

import numpy as np

from phaseledger.optimisation.match.problem import (
    LIMITS,
    THREE_PHASE,
    Floats,
    Ints,
    Plan,
    Problem,
    Vehicle,
)
from phaseledger.optimisation.match.programme import INFINITY, Programme, add_hinges
from phaseledger.optimisation.match.rounding import round_plan, within_range

# With thirds of a Wh on the phases, rounding may need this much room under a limit. So an LP
# leaves it free, unless that would cut a fill.
_CUSHION_WH = 4 / 3


class Submodel:
    """The programme for some vehicles in a span of slots, which covers each freed window.

    Limits are priced rather than imposed, so that it is feasible from any start.
    """

    def __init__(
        self, problem: Problem, plan: Plan, span: slice, held: Ints, freed: Sequence[int] = ()
    ) -> None:
        self._problem, self._plan, self._span = problem, plan, span
        self.programme = Programme()
        self._held = held[plan.energy_wh[held, span].any(axis=1)]
        self._members = np.append(self._held, np.array(freed, dtype=np.int64))
        self._rest_wh = plan.energy_wh.copy()
        self._rest_wh[self._members, span] = 0
        levels = problem.levels(plan.connection, self._rest_wh)
        cushion_wh = _CUSHION_WH * (not freed and (plan.connection == THREE_PHASE).any())
        levels[LIMITS] += cushion_wh
        self._hinge_rows = np.zeros(levels.shape, dtype=np.int64)
        self._hinge_rows[:, span] = add_hinges(self.programme, problem.hinges, levels, span)
        rows = self._hinge_rows[LIMITS, span].ravel()
        cushions = self.programme.columns(len(rows), 0, cushion_wh, problem.cut_price / 4)
        self.programme.put(rows, cushions, -1)
        self._total_rows = self._add_totals()
        self._held_cells, self._held_columns = self._add_held()
        self._freed = {index: self._add_freed(index) for index in freed}

    def plan_from(self, values: Floats, seconds: float) -> Plan:
        """A solution in whole Wh, rounded so as to keep the limits if there is a way."""
        connection, exact_wh = self._plan.connection.copy(), self._rest_wh.astype(float)
        exact_wh[self._held_cells] = values[self._held_columns]
        for index, columns in self._freed.items():
            vehicle, by_connection = self._problem.vehicles[index], values[columns]
            option = int(by_connection.sum(axis=1).argmax())
            connection[index] = vehicle.connections[option]
            # A MILP keeps the power range only to its tolerance.
            exact_wh[index, vehicle.window] = within_range(vehicle, by_connection[option])
        return round_plan(self._problem, connection, exact_wh, seconds)

    def _add_totals(self) -> Ints:
        """energy + cut - extra = due, and energy >= floor. Returns each vehicle's row."""
        problem, programme, members = self._problem, self.programme, self._members
        floor_wh, due_wh, most_wh, extra_price = (
            problem.column(name)[members]
            for name in ("floor_wh", "due_wh", "most_wh", "extra_price")
        )
        left_wh = due_wh - self._rest_wh[members].sum(axis=1)
        rows = np.zeros(len(problem.vehicles), dtype=np.int64)
        rows[members] = programme.rows(len(members), left_wh, left_wh)
        extras = programme.columns(len(members), 0, most_wh - due_wh, extra_price)
        programme.put(rows[members], extras, -1)
        if problem.has_limits:
            cuts = programme.columns(len(members), 0, due_wh - floor_wh, problem.cut_price)
            programme.put(rows[members], cuts)
        return rows

    def _add_held(self) -> tuple[tuple[Ints, Ints], Ints]:
        """low <= energy <= high in the slots now in use. A part slot stays one, and needed."""
        problem, plan, programme = self._problem, self._plan, self.programme
        positions, slots = plan.energy_wh[self._held, self._span].nonzero()
        owners, slots = self._held[positions], slots + self._span.start
        low_wh, high_wh = (problem.column(name)[owners] for name in ("low_wh", "high_wh"))
        is_part = plan.energy_wh[owners, slots] < low_wh
        columns = programme.columns(len(slots), np.where(is_part, 1, low_wh), high_wh)
        programme.put(self._total_rows[owners], columns)
        programme.put(self._hinge_rows[:, slots], columns, problem.gains(plan)[owners].T)

        in_use = plan.energy_wh[self._held]
        under = (in_use > 0) & (in_use < problem.column("low_wh")[self._held, None])
        for index in self._held[under.any(axis=1)]:
            power, count = problem.vehicles[index].power, np.count_nonzero(plan.energy_wh[index])
            gap_wh = np.array([(count - 1) * power.high_wh + 1, count * power.low_wh - 1])
            gap = programme.rows(1, *(gap_wh - self._rest_wh[index].sum()))
            programme.put(gap, columns[owners == index])
        return (owners, slots), columns

    def _add_freed(self, index: int) -> Ints:
        """Energy is balanced on each phase, which bounds far better than the paper's big M.

        least x chosen[p] <= sum over t of energy[p, t] <= most x chosen[p]
        low x on[t] <= sum over p of energy[p, t] <= high x on[t]
        start[t] >= on[t] - on[t - 1], and a vehicle with energy due starts at least once
        """
        programme, vehicle = self.programme, self._problem.vehicles[index]
        options, width, power = len(vehicle.connections), vehicle.width, vehicle.power
        now_wh = self._plan.energy_wh[index, vehicle.window]
        high_wh = min(power.high_wh, vehicle.most_wh)
        least_wh = self._problem.least_wh(vehicle)
        energy = programme.columns(options * width, 0, high_wh).reshape(options, width)
        gains = self._problem.hinges.gain[vehicle.side, list(vehicle.connections)]
        programme.put(self._hinge_rows[:, vehicle.window], energy[:, None], gains[:, :, None])
        programme.put(self._total_rows[index], energy)
        if options > 1:
            current = np.equal(vehicle.connections, self._plan.connection[index])
            chosen = programme.columns(options, 0, 1, whole=True, start=current)[:, None]
            programme.put(programme.rows(1, 1, 1), chosen)
            for total_wh, bounds in ((least_wh, (0, INFINITY)), (vehicle.most_wh, (-INFINITY, 0))):
                rows = programme.rows(options, *bounds)[:, None]
                programme.put(rows, energy)
                programme.put(rows, chosen, -total_wh)

        on = programme.columns(width, 0, vehicle.is_open, whole=True, start=now_wh > 0)
        above_low, below_high = programme.rows(width, low=0), programme.rows(width, high=0)
        for rows, bound_wh in ((above_low, power.low_wh), (below_high, high_wh)):
            programme.put(rows, energy)
            programme.put(rows, on, -bound_wh)
        if vehicle.may_need_part_slot(least_wh):
            self._add_part_slot(vehicle, energy, on, above_low, now_wh)

        starts = programme.columns(width, 0, 1, self._problem.run_cost)
        rises = programme.rows(width, low=-1.0 * vehicle.running * (np.arange(width) == 0))
        programme.put(rises, starts)
        programme.put(rises, on, -1)
        programme.put(rises[1:], on[:-1])
        if least_wh and not vehicle.running:
            programme.put(programme.rows(1, low=1), starts)
        return energy

    def _add_part_slot(
        self, vehicle: Vehicle, energy: Ints, on: Ints, above_low: Ints, now_wh: Ints
    ) -> None:
        """One slot of k may fall to 1 Wh, if (k - 1) x high < total < k x low."""
        programme, power, width = self.programme, vehicle.power, vehicle.width
        is_part = (now_wh > 0) & (now_wh < power.low_wh)
        part = programme.columns(width, 0, 1, whole=True, start=is_part)
        programme.put(above_low, part, power.low_wh - 1)
        programme.put(programme.rows(1, high=1), part)
        span_wh = width * power.high_wh
        too_many = programme.rows(1, high=span_wh)
        too_few = programme.rows(1, low=-power.high_wh - span_wh)
        for row, slot_wh, sign in ((too_many, power.low_wh, 1), (too_few, power.high_wh, -1)):
            programme.put(row, energy)
            programme.put(row, on, -slot_wh)
            programme.put(row, part, sign * (span_wh + 1))
