"""Two other ways to the stand-alone match, for switchable chargers and one tariff, in kWh.

They share no code with the product's solver.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs
from scipy.optimize import linprog
from scipy.sparse import coo_array

SWITCH_WEIGHT, IMBALANCE_WEIGHT = 0.05, 0.5


def _arrays(site, bids):
    hours = site.slots.hours
    vehicles = [
        (
            bid.side.sign,
            bid.energy_wh / 1000,
            bid.min_power_w / 1000 * hours,
            bid.max_power_w / 1000 * hours,
            site.slots.within(bid.arrival, bid.departure),
        )
        for bid in bids
    ]
    base = np.array(site.base_load_w) / 1000 * hours
    return base, np.array(site.import_price_micro) / 1e6, vehicles


def big_m(site, bids, seconds):
    """The paper's equations (4) to (16) on HiGHS: the objective (None if none found) and bound.

    M is the most that a slot holds, the smallest that is valid.
    """
    base, price, vehicles = _arrays(site, bids)
    cells = [(i, t) for i, vehicle in enumerate(vehicles) for t in vehicle[4]]
    m = pyo.ConcreteModel()
    m.energy = pyo.Var(cells, within=pyo.NonNegativeReals)
    m.on = pyo.Var(cells, within=pyo.Binary)
    m.start = pyo.Var(cells, bounds=(0, 1))
    m.phase = pyo.Var(range(len(bids)), range(3), within=pyo.Binary)
    m.through = pyo.Var(cells, range(3), within=pyo.NonNegativeReals)
    m.off_mean = pyo.Var(range(len(base)), range(3), (1, -1), within=pyo.NonNegativeReals)
    m.rules = pyo.ConstraintList()
    loads = base.tolist()
    for i, (sign, total, low, high, window) in enumerate(vehicles):
        m.rules.add(sum(m.energy[i, t] for t in window) == total)
        m.rules.add(sum(m.phase[i, p] for p in range(3)) == 1)
        for t in window:
            m.rules.add(m.energy[i, t] >= low * m.on[i, t])
            m.rules.add(m.energy[i, t] <= high * m.on[i, t])
            m.rules.add(m.start[i, t] >= m.on[i, t] - (m.on[i, t - 1] if t > window[0] else 0))
            for p in range(3):
                m.rules.add(m.through[i, t, p] - m.energy[i, t] <= (1 - m.phase[i, p]) * high)
                m.rules.add(m.through[i, t, p] - m.energy[i, t] >= (m.phase[i, p] - 1) * high)
                m.rules.add(m.through[i, t, p] <= m.phase[i, p] * high)
                loads[t][p] += sign * m.through[i, t, p]
    for t, load in enumerate(loads):
        for p in range(3):
            m.rules.add(load[p] - sum(load) / 3 == m.off_mean[t, p, 1] - m.off_mean[t, p, -1])
    m.cost = pyo.Objective(
        expr=sum(price[t] * vehicles[i][0] * m.energy[i, t] for i, t in cells)
        + 2 * SWITCH_WEIGHT * sum(m.start.values())
        + IMBALANCE_WEIGHT * sum(m.off_mean.values())
    )
    solver = Highs()
    solver.config.time_limit, solver.config.load_solution = seconds, False
    solver.config.mip_gap = 1e-6
    results = solver.solve(m)
    return results.best_feasible_objective, results.best_objective_bound


def plain_search(site, bids):
    """Best response over one even run a vehicle until none moves, then an LP on those runs."""
    base, price, vehicles = _arrays(site, bids)
    load, runs = base.copy(), [None] * len(vehicles)
    for _ in range(50):
        before = list(runs)
        for i, vehicle in enumerate(vehicles):
            signed = vehicle[0] * vehicle[1]
            if runs[i]:
                phase, start, length = runs[i]
                load[start : start + length, phase] -= signed / length
            phase, start, length = runs[i] = _best_run(load, price, vehicle)
            load[start : start + length, phase] += signed / length
        if runs == before:
            break
    return _best_energies(base, price, vehicles, runs) + 2 * SWITCH_WEIGHT * len(vehicles)


def _imbalance(load):
    return np.abs(load - load.mean(axis=-1, keepdims=True)).sum(axis=-1)


def _best_run(load, price, vehicle):
    sign, total, low, high, window = vehicle
    here, options = load[window.start : window.stop], []
    for length in range(1, len(window) + 1):
        if low - 1e-9 <= total / length <= high + 1e-9:
            each = sign * total / length
            added = _imbalance(here + each * np.eye(3)[:, None]) - _imbalance(here)
            costs = IMBALANCE_WEIGHT * added + each * price[window.start : window.stop]
            sums = np.lib.stride_tricks.sliding_window_view(costs, length, axis=1).sum(axis=2)
            phase, start = np.unravel_index(sums.round(9).argmin(), sums.shape)
            options.append((round(sums.min(), 9), int(phase), window.start + int(start), length))
    return min(options)[1:]


def _best_energies(base, price, vehicles, runs):
    cells = [(i, p, t) for i, (p, start, n) in enumerate(runs) for t in range(start, start + n)]
    entries = []
    for column, (i, phase, t) in enumerate(cells):
        entries.append((base.size + i, column, 1))
        entries += [(3 * t + p, column, vehicles[i][0] * ((p == phase) - 1 / 3)) for p in range(3)]
    for row in range(base.size):
        entries += [(row, len(cells) + 2 * row, -1), (row, len(cells) + 2 * row + 1, 1)]
    rows, columns, values = zip(*entries, strict=True)
    return linprog(
        [vehicles[i][0] * price[t] for i, _, t in cells] + [IMBALANCE_WEIGHT] * 2 * base.size,
        A_eq=coo_array((values, (rows, columns))),
        b_eq=[*(base.mean(axis=1, keepdims=True) - base).ravel(), *(v[1] for v in vehicles)],
        bounds=[vehicles[i][2:4] for i, _, _ in cells] + [(0, None)] * 2 * base.size,
    ).fun
