"""One vehicle's best answer to a convex cost in each slot.

The cost is sampled at a few levels of the power range. With a price on the vehicle's own energy
the slots come apart, so cumulative sums value every unbroken run at once, and a two-state dynamic
programme finds the best broken one. The few candidates are then filled and compared exactly.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from phaseledger.optimisation.match.problem import Floats, Ints, Mask, Vehicle

_LEVELS = 7
_PRICES = 10
_MOST_RUNS = 1500  # Longer windows try runs on a coarser grid of starts and lengths.


@dataclass(frozen=True, slots=True)
class Choice:
    """One vehicle's best answer to prices.

    ``option`` indexes the vehicle's connections; ``energy_wh`` spans its window.
    """

    cost: float
    option: int
    energy_wh: Floats


class Responder:
    """Finds one vehicle's best schedule at given prices.

    ``levels_wh`` are the energies, zero first, at which ``respond`` wants each slot's cost.
    """

    def __init__(self, vehicle: Vehicle, run_cost: float, cut_price: float, may_cut: bool) -> None:
        self._vehicle, self._run_cost, self._cut_price = vehicle, run_cost, cut_price
        power = vehicle.power
        # A part slot is seen as a lower least power. Rounding gives it to one slot.
        parts_wh = [
            wh % power.high_wh
            for wh in (vehicle.due_wh, vehicle.most_wh)
            if power.needs_part_slot(wh)
        ]
        self._low_wh = min([power.low_wh, power.high_wh - 0.01, *parts_wh])
        self._step_wh = (power.high_wh - self._low_wh) / (_LEVELS - 1)
        self.levels_wh = np.append(0, np.linspace(self._low_wh, power.high_wh, _LEVELS))
        self._may_cut = may_cut
        self._closed_cost = 100 * (cut_price * vehicle.most_wh + run_cost)
        self._shortest = 1 if may_cut else max(1, vehicle.slots_for(vehicle.due_wh))
        longest = max(vehicle.most_wh // power.low_wh, vehicle.slots_for(vehicle.most_wh))
        self._longest = min(vehicle.width, longest)
        self._starts, self._stops = _runs(vehicle.width, self._shortest, self._longest)
        self._start_costs = run_cost * ((self._starts > 0) | (not vehicle.running))
        slope_count = (_LEVELS - 1) * len(vehicle.connections) * vehicle.width
        self._ranks = np.linspace(0, slope_count - 1, _PRICES).astype(int)
        optional = vehicle.most_wh > vehicle.due_wh
        self._kinks = [-vehicle.extra_price] * optional + [cut_price] * may_cut

    def respond(self, costs: Floats, option: int, on: Mask) -> Choice:
        """The best choice, given ``costs[level, option, slot]`` and the slots now in use."""
        vehicle = self._vehicle
        costs = costs[1:] - costs[0]
        slopes = (costs[1:] - costs[:-1]) / self._step_wh
        if vehicle.closed:
            costs[:, :, list(vehicle.closed)] += self._closed_cost
        prices = np.sort(slopes, axis=None)[self._ranks]
        if self._kinks:
            prices = np.sort(np.minimum(np.append(prices, self._kinks), self._cut_price))
        earned = np.multiply.outer(self.levels_wh[1:], prices)
        values = (costs[:, None] - earned[:, :, None, None]).min(axis=0)  # price, option, slot
        own = prices * vehicle.due_wh
        if vehicle.most_wh > vehicle.due_wh:
            own += np.minimum(0, prices + vehicle.extra_price) * (vehicle.most_wh - vehicle.due_wh)

        candidates = [(option, on), self._unbroken(values, own)]
        if self._may_cut or not vehicle.due_wh:
            candidates.append((option, np.zeros_like(on)))
        for tried in {option, candidates[1][0]}:
            candidates += [(tried, m) for m in self._broken(values[:, tried], own)]
        distinct = {(o, mask.tobytes()): (o, mask) for o, mask in candidates}
        choices = [self._fill(costs[0, o], slopes[:, o], o, mask) for o, mask in distinct.values()]
        return min(choices, key=lambda choice: choice.cost)

    def _unbroken(self, values: Floats, own: Floats) -> tuple[int, Mask]:
        """The run, on any option, whose dual value at its best price is least."""
        sums = np.zeros((*values.shape[:2], values.shape[2] + 1))
        values.cumsum(axis=2, out=sums[:, :, 1:])
        duals = (sums + own[:, None, None]).take(self._stops, axis=2)
        duals -= sums.take(self._starts, axis=2)
        best = int((duals.max(axis=0) + self._start_costs).argmin())
        option, run = divmod(best, len(self._starts))
        mask = np.zeros(values.shape[2], dtype=bool)
        mask[self._starts[run] : self._stops[run]] = True
        return option, mask

    def _broken(self, values: Floats, own: Floats) -> list[Mask]:
        """The best sets of slots at the two prices between which the dual value peaks."""
        paths: dict[int, tuple[float, int]] = {}
        low, high = 0, len(own) - 1
        while low < high:
            middle = (low + high) // 2
            for index in {middle, middle + 1} - paths.keys():
                value, bits = self._best_path(values[index].tolist())
                paths[index] = (value + own[index], bits)
            if paths[middle][0] <= paths[middle + 1][0] + 1e-9:
                low = middle + 1
            else:
                high = middle
        found = {paths[index][1] for index in (low - 1, low, low + 1) if index in paths}
        width = values.shape[1]
        return [
            np.frombuffer(f"{bits:0{width}b}".encode(), dtype=np.uint8) == ord("1")
            for bits in sorted(found)
            if self._shortest <= bits.bit_count() <= self._longest
            and (bits & ~(bits << 1)).bit_count() > 1
        ]

    def _best_path(self, values: list[float]) -> tuple[float, int]:
        """The least sum of values and run costs, and its slots as bits, the first slot highest."""
        run_cost = self._run_cost
        off, on = 0.0, 0.0 if self._vehicle.running else run_cost
        off_bits = on_bits = 0
        for value in values:
            if on < off:
                off, off_bits = on, on_bits
            elif off + run_cost < on:
                on, on_bits = off + run_cost, off_bits
            on += value
            on_bits, off_bits = 2 * on_bits + 1, 2 * off_bits
        return min((off, off_bits), (on, on_bits))

    def _fill(self, entry_costs: Floats, slopes: Floats, option: int, mask: Mask) -> Choice:
        """The least power in each slot of the mask, then the cheapest steps up."""
        vehicle, energy_wh = self._vehicle, np.zeros(len(mask))
        slots = mask.nonzero()[0]
        if not (count := len(slots)):
            return Choice(self._cost_of_total(0), option, energy_wh)
        steps = slopes.take(slots, axis=1).ravel()
        order = steps.argsort(kind="stable")
        steps = steps[order]
        least_wh, total_wh = count * self._low_wh, float(vehicle.due_wh)
        if self._kinks:
            worthwhile = steps.searchsorted((self._cut_price, -vehicle.extra_price))
            served_wh, traded_wh = (least_wh + self._step_wh * worthwhile).tolist()
            total_wh = max(min(served_wh, total_wh), min(traded_wh, vehicle.most_wh))
        total_wh = min(max(total_wh, least_wh), count * vehicle.power.high_wh)
        taken = np.minimum((total_wh - least_wh) / self._step_wh - np.arange(len(steps)), 1)
        taken = np.maximum(taken, 0) * self._step_wh
        energy_wh[slots] = self._low_wh + np.bincount(order % count, taken, count)

        runs = np.count_nonzero(mask[1:] > mask[:-1]) + (bool(mask[0]) and not vehicle.running)
        cost = entry_costs[slots].sum() + steps.dot(taken) + self._run_cost * runs
        return Choice(float(cost) + self._cost_of_total(total_wh), option, energy_wh)

    def _cost_of_total(self, total_wh: float) -> float:
        beyond_wh = total_wh - self._vehicle.due_wh
        if beyond_wh > -0.5:
            return beyond_wh * self._vehicle.extra_price
        # However small a cut, saving a start is no reason for it.
        return 2 * self._run_cost - beyond_wh * self._cut_price if self._may_cut else np.inf


@lru_cache(maxsize=4096)
def _runs(width: int, shortest: int, longest: int) -> tuple[Ints, Ints]:
    """The starts and stops of the runs to try."""
    stride = max(1, int((width * (longest - shortest + 1) / _MOST_RUNS) ** 0.5))
    starts, lengths = np.meshgrid(np.arange(0, width, stride), range(shortest, longest + 1, stride))
    fits = starts + lengths <= width
    return starts[fits], (starts + lengths)[fits]
