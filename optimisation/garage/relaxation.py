"""The rolling match as a linear programme, with no floor and no whole amperes."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from phaseledger.optimisation.garage.layout import FLOOR_A
from phaseledger.optimisation.garage.problem import Flags, Floats, Ints
from phaseledger.optimisation.garage.steps import Steps
from phaseledger.optimisation.match.programme import Programme

_CROWDING = 1.5  # For a kWh that cars yet to come would go without, in units of the stake.


@dataclass(frozen=True)
class Relaxed:
    """The programme's answer."""

    mean_a: Floats  # By load and step. Negative discharges.
    shortage_kwh: Floats
    crowding: Floats  # By phase and step: what one more ampere would cost the cars yet to come.


def relax(steps: Steps, seconds: float) -> Relaxed | None:
    model = _Model(steps)
    solution = model.programme.solve(seconds, presolve="off", solver="simplex")
    if solution.values is None or not solution.proven:
        return None
    amperes = np.zeros_like(steps.max_a)
    np.add.at(amperes, (model.load, model.step), model.sign * solution.values[model.flow])
    crowding = np.zeros((3, len(steps.hours)))
    for phase, rows in model.room_rows.items():
        crowding[phase] = -solution.duals[rows] * steps.hours
    return Relaxed(amperes, solution.values[model.shortage].sum(axis=1), crowding)


class _Model:
    """One column of ``flow`` for each load, step and direction in which current can flow."""

    def __init__(self, steps: Steps) -> None:
        self.steps, self.programme = steps, Programme()
        most_a = np.stack([steps.max_a, self._most_discharge_a()])
        direction, self.load, self.step = np.nonzero(most_a)
        self.sign = 1 - 2 * direction
        self.kwh = steps.kwh_per_a[self.load, self.step]
        wear = np.array([load.storage.wear if load.storage else 0 for load in steps.loads])
        earned = steps.export_price[self.step] - wear[self.load] - 1e-4 * steps.mean_price
        cost = np.where(direction, -earned, steps.cost[self.load, self.step])
        self.flow = self.programme.columns(
            len(cost), high=most_a[direction, self.load, self.step], cost=cost * self.kwh
        )
        self.shortage = self._serve_cars()
        self._hold_limits(self.sign > 0, steps.room, steps.max_a)
        if direction.any():
            self._hold_limits(self.sign < 0, steps.export_room, most_a[1])
        self._follow_charge()
        if direction.any() or steps.generation_kw.any():
            self._trade_locally()
        if steps.problem.imbalance_weight:
            self._weigh_imbalance()
        if steps.limits.layout.unbalance_a is not None:
            self._hold_unbalance(steps.limits.layout.unbalance_a)
        self.room_rows: dict[int, Ints] = {}
        self._leave_room()

    def _most_discharge_a(self) -> Floats:
        """A seller discharges only where the price meets its ask."""
        steps = self.steps
        most_a = np.zeros_like(steps.max_a)
        sells_locally = steps.local_price > steps.export_price
        for index, load in enumerate(steps.loads):
            if load.storage:
                asked = sells_locally & (steps.local_price >= load.storage.ask)
                allowed = (asked | steps.outright[index]) & (steps.kwh_per_a[index] > 0)
                most_a[index] = load.storage.max_a * allowed
        return most_a

    def _serve_cars(self) -> Ints:
        """energy + shortage = need. Each further share of a car's whole wish costs more to miss."""
        steps, programme = self.steps, self.programme
        is_car = steps.is_car
        need = steps.need_kwh * is_car
        wish = need + [load.had_kwh for load in steps.loads]
        count = 8 if len(need) <= 100 else 4
        price = steps.shortage_price * (1 + 3 * (np.arange(count) / (count - 1)) ** 2)
        shortage = programme.columns(
            len(need) * count,
            high=np.repeat(wish / count + 1e-9, count),
            cost=np.tile(price, len(need)),
        ).reshape(-1, count)
        rows = programme.rows(len(need), need, need)
        # A car whose stay cannot fill it has nothing to spare, as its shortage costs the most.
        programme.put(rows[self.load], self.flow, self.sign * self.kwh * is_car[self.load])
        programme.put(rows[:, None], shortage)
        return shortage

    def _hold_limits(self, chosen: Flags, room: Floats, most_a: Floats) -> None:
        """amperes <= room, in each row and step where it could bind."""
        in_row = self.steps.in_row
        binds = in_row.T @ most_a > room
        rows = np.zeros(room.shape, dtype=np.int64)
        rows[binds] = self.programme.rows(int(binds.sum()), high=room[binds])
        flow, row = np.nonzero(in_row[self.load] * binds.T[self.step] * chosen[:, None])
        self.programme.put(
            rows[row, self.step[flow]], self.flow[flow], in_row[self.load[flow], row]
        )

    def _follow_charge(self) -> None:
        """-stock <= a seller's change of charge <= need, after every step."""
        steps, programme, count = self.steps, self.programme, len(self.steps.hours)
        for index, load in enumerate(steps.loads):
            if (storage := load.storage) is None:
                continue
            cost = np.zeros(count)
            if storage.stationary:  # What is left is worth a little less than buying it again.
                cost[-1] = -max(steps.import_price.min(), 0) * 0.99
            charge = programme.columns(count, -storage.stock_kwh, load.need_kwh, cost)
            rows, own = programme.rows(count, 0, 0), self.load == index
            stored = np.where(self.sign > 0, storage.efficiency, -1) * self.kwh
            programme.put(rows[self.step[own]], self.flow[own], stored[own])
            programme.put(rows, charge, -1)
            programme.put(rows[1:], charge[:-1])
            if not storage.stationary:
                sold = own & (self.sign < 0)
                total = programme.rows(1, high=storage.stock_kwh)
                programme.put(total, self.flow[sold], self.kwh[sold])

    def _trade_locally(self) -> None:
        """generation used + storage sold <= what cars draw. Only that earns more than export."""
        steps, programme, count = self.steps, self.programme, len(self.steps.hours)
        margin = steps.import_price - steps.export_price
        used = programme.columns(count, high=steps.generation_kw * steps.hours, cost=-margin)
        sold = programme.columns(count, cost=steps.export_price - steps.local_price)
        is_buyer = np.array([load.storage is None for load in steps.loads])[self.load]
        is_seller = self.sign < 0
        only_locally = is_seller & ~steps.outright[self.load, self.step]
        for flows, columns, sign in (
            (self.sign > 0, (used, sold), 1),
            (is_buyer, (sold,), 1),
            (is_seller, (sold,), 1),
            (only_locally, (sold,), -1),
        ):
            rows = programme.rows(count, low=0)
            programme.put(rows[self.step[flows]], self.flow[flows], sign * self.kwh[flows])
            programme.put(rows, np.array(columns), -sign)

    def _weigh_imbalance(self) -> None:
        """The cost is the weight times the sum of |a phase's kWh - the mean of the three|."""
        steps, programme = self.steps, self.programme
        level = (steps.net_a.mean(axis=0) - steps.net_a).ravel()
        rows = programme.rows(level.size, level, level)
        cost = np.tile(steps.problem.imbalance_weight * steps.kw_per_a * steps.hours, 3)
        for sign in (1, -1):
            programme.put(rows, programme.columns(level.size, cost=cost), sign)
        share = steps.on_phase - steps.on_phase.mean(axis=1, keepdims=True)
        programme.put(rows.reshape(3, -1)[:, self.step], self.flow, share[self.load].T * self.sign)

    def _hold_unbalance(self, limit_a: float) -> None:
        """|one phase - another| <= the limit, or what the base load alone makes it."""
        steps = self.steps
        for one, other in combinations(range(3), 2):
            gap = steps.net_a[one] - steps.net_a[other]
            low, high = np.minimum(-limit_a - gap, 0), np.maximum(limit_a - gap, 0)
            rows = self.programme.rows(len(gap), low, high)
            effect = steps.on_phase[:, one] - steps.on_phase[:, other]
            self.programme.put(rows[self.step], self.flow, effect[self.load] * self.sign)

    def _leave_room(self) -> None:
        """cars + newcomers <= room on each phase, with newcomers between their least and most.

        They pay nothing for their energy, so they take no cheap hour that they can do without.
        """
        steps, programme, count = self.steps, self.programme, len(self.steps.hours)
        price = _CROWDING * steps.stake * steps.kw_per_a
        most_a = steps.on_phase.T @ steps.max_a
        # Under an unbalance limit a phase can count on little more than that.
        lone_a = (steps.limits.layout.unbalance_a or np.inf) + FLOOR_A
        for phase, (least_ah, most_ah) in enumerate(steps.arrivals_ah.transpose(1, 0, 2)):
            room_ah = np.minimum(steps.room[phase], lone_a) * steps.hours
            free_ah = room_ah - most_a[phase] * steps.hours
            if (
                not ((np.diff(least_ah, prepend=0) > free_ah) & (most_a[phase] > 0)).any()
                or not least_ah[-1]
            ):
                continue
            had = programme.columns(count, least_ah, np.maximum(least_ah, most_ah))
            rows = programme.rows(count, high=room_ah)
            programme.put(rows, had)
            programme.put(rows[1:], had[:-1], -1)
            programme.put(rows, programme.columns(count, cost=price), -1)
            own = (steps.on_phase[self.load, phase] > 0) & (self.sign > 0)
            programme.put(rows[self.step[own]], self.flow[own], steps.hours[self.step[own]])
            self.room_rows[phase] = rows
