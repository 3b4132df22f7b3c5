"""Two independent solvers for a period: the paper's equations in cvxpy, and a general search."""

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize

from phaseledger.optimisation.flexibility.offer_arrays import network_cost_per_hour

BASE_KW = 1000
TURN = np.exp(2j * np.pi / 3)
TAPS = np.array([1.03125, 1.03125, 1.0375])


def relaxed_objective(feeder, flow, offers, service):
    """The vuf-limit model on the paper's feeder, whose lines are listed from the source outward."""
    limits, base_ohm = service.limits, 4160**2 / 3 / (1000 * BASE_KW)
    source = TAPS * np.array([1, TURN**2, TURN])
    squares, phases = {"rg60": np.outer(source, source.conj())}, {"rg60": [0, 1, 2]}
    left = dict.fromkeys(flow.layout.points, 0)
    rules, losses = [], 0
    for line in feeder.engine.Lines:
        near, far = line.Bus1().split(".")[0], line.Bus2().split(".")[0]
        count = line.Phases()
        phases[far] = [node - 1 for node in feeder.engine.CktElement.NodeOrder()[:count]]
        z = (np.array(line.RMatrix()) + 1j * np.array(line.XMatrix())).reshape(count, count)
        z = z * line.Length() / base_ohm
        pick = np.eye(len(phases[near]))[[phases[near].index(p) for p in phases[far]]]
        v = pick @ squares[near] @ pick.T
        block = cp.Variable((2 * count, 2 * count), hermitian=True)
        s, i = block[:count, count:], block[count:, count:]
        rules += [block >> 0, block[:count, :count] == v]
        squares[far] = v - (s @ z.conj().T + z @ s.H) + z @ i @ z.conj().T
        losses += cp.real(cp.trace(z @ i))
        for at, phase in enumerate(phases[far]):
            left[near, "ABC"[phase]] -= s[at, at]
            left[far, "ABC"[phase]] += (s - z @ i)[at, at]
            magnitude = cp.real(squares[far][at, at])
            rules += [magnitude >= (limits.v_min_ppm / 1e6) ** 2]
            rules += [magnitude <= (limits.v_max_ppm / 1e6) ** 2]
        if count == 3:
            negative, positive = (
                cp.real(row @ squares[far] @ row.conj())
                for row in (np.array([1, TURN**2, TURN]), np.array([1, TURN, TURN**2]))
            )
            rules += [100 * negative <= 100 * (limits.vuf_max_ppm / 1e6) ** 2 * positive]
    cost = service.loss_weight_micro / 1e6 * losses
    for offer in offers:
        up, down = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        rules += [up <= offer.up_w / 1000 / BASE_KW, down <= offer.down_w / 1000 / BASE_KW]
        left[offer.bus, offer.phase] += up - down
        cost += (offer.up_price_micro * up + offer.down_price_micro * down) / 1e6
    for point, load_va in zip(flow.layout.points, flow.point_va, strict=True):
        if point[0] not in ("650", "rg60"):
            rules.append(left[point] == load_va / 1000 / BASE_KW)
    return BASE_KW * cp.Problem(cp.Minimize(cost), rules).solve(solver=cp.CLARABEL)


def searched(task):
    """SLSQP with finite differences on the true power flow."""
    arrays, monitors, flows = task.arrays, task.monitors, {}

    def flow(bought_kw):
        if (key := bought_kw.tobytes()) not in flows:
            if len(flows) > 2 * len(arrays):
                flows.clear()
            change_w = 1000 * (arrays.to_points @ bought_kw)
            flows[key] = task.feeder.solve_with(dict(zip(arrays.points, change_w, strict=True)))
        return flows[key]

    return minimize(
        lambda kw: arrays.prices @ kw + network_cost_per_hour(task.service, flow(kw)),
        np.zeros(len(arrays)),
        method="SLSQP",
        bounds=[(0, size) for size in arrays.sizes_kw],
        constraints={
            "type": "ineq",
            "fun": lambda kw: -1e3 * monitors.excess(monitors.read(flow(kw))),
        },
        options={"eps": arrays.sizes_kw.mean() / 500, "ftol": 1e-4},
    )
