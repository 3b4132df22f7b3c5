"""The paper's dispatch written out plainly in cvxpy, and random cases to try it on.

It shares no arithmetic with the product: it works in amperes, from the customers' raw data.
"""

import numpy as np

from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.customers import (
    BalancingCase,
    Battery,
    Converter,
    Customer,
    Kind,
)
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.bids import Phases

AMPLE = 10**8  # Wh. The paper has no limit on a battery's energy.


def paper_model(case, t):
    """The problem of interval t, and each customer's variable: active a, b, c, then reactive."""
    import cvxpy as cp

    network = np.array(case.network) / 1000
    heaviest = np.hypot(network[:, :3], network[:, 3:]).max(axis=1)
    loaded = heaviest[t] >= case.terms.threshold_ppm / 1e6 * case.terms.rating_ma / 1000
    at_peak = loaded and heaviest[t] >= case.terms.peak_band_ppm / 1e6 * heaviest.max()
    changes, constraints = {}, []
    for customer in case.customers:
        changes[customer.id] = change = cp.Variable(6)
        if at_peak or customer.position_ppm / 1e6 >= 8 / 15:  # (17)
            own = np.array(case.baselines[customer.id][t]) / 1000
            constraints += _customer_constraints(cp, customer.converter, own, change)
        else:
            constraints.append(change == 0)
    before = network[t]
    after = before + cp.sum(cp.vstack(list(changes.values())), axis=0)  # (2), (3)
    constraints += [
        cp.abs(after[3:]) <= np.abs(before[3:]),  # (14)
        cp.norm(after[:3]) <= np.linalg.norm(before[:3]),  # (15)
        cp.norm(after[3:]) <= np.linalg.norm(before[3:]),  # (16)
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(after)), constraints), changes  # (1)


def _customer_constraints(cp, converter, own, change):
    rating, dedication = converter.rating_ma / 1000, converter.dedication_ppm / 1e6
    unwired = [p for p, name in enumerate("ABC") if name not in converter.phases.value]
    phases = 3 - len(unwired)
    total = np.abs(own[:3]).sum()
    retained = (1 - dedication) * phases * rating  # (8)
    after = own + change  # (7), (10)
    magnitude = after[:3] if own[:3].sum() > 0 else -after[:3]
    constraints = [magnitude >= 0, magnitude <= rating]  # (4)
    constraints += [cp.norm(after[[p, p + 3]]) <= rating for p in range(3)]  # (9)
    constraints += [change[[p, p + 3]] == 0 for p in unwired]
    if converter.kind == "battery" and total == 0:
        if not converter.battery.consent:
            return [change == 0]
        flexible = dedication * phases * rating
        return [*constraints, cp.sum(magnitude) <= flexible, cp.norm1(change[:3]) <= flexible]
    constraints.append(cp.norm1(change[:3]) <= total)  # (6)
    if converter.kind == "renewable":
        return [*constraints, cp.sum(magnitude) == total]  # (13)
    if total >= retained:  # (5)
        return [*constraints, cp.sum(magnitude) >= retained]
    reactive = np.sqrt(rating**2 - (retained / phases) ** 2)
    return [*constraints, cp.sum(magnitude) == total, cp.abs(change[3:]) <= reactive]


def random_case(seed, customers, intervals):
    """Every kind of customer, wired every way, on a network that imports or exports."""
    random = np.random.default_rng(seed)
    listed = tuple(_random_customer(random, number) for number in range(customers))
    baselines = {c.id: _random_baseline(random, c.converter, intervals) for c in listed}
    size_ma = customers * random.uniform(5_000, 60_000)
    active = random.choice([1, 1, 1, -0.5]) * random.uniform(0.6, 1, (intervals, 3))
    others = size_ma * np.hstack([active, random.uniform(-0.1, 0.35, (intervals, 3))])
    network = others + sum(np.array(own) for own in baselines.values())
    terms = BalancingTerms(rating_ma=int(np.abs(network).max() * random.uniform(0.9, 1.4)))
    period = Period(tuple(range(0, 600 * intervals + 1, 600)))
    return BalancingCase(terms, period, _series(network), listed, baselines)


def _random_customer(random, number):
    kind = list(Kind)[number % 3]
    phases = Phases(random.choice(["ABC", "ABC", "ABC", "A", "B", "C"]))
    consent = bool(random.integers(2))
    battery = Battery(2 * AMPLE, AMPLE, consent=consent) if kind is Kind.BATTERY else None
    dedication_ppm = 50_000 * int(random.integers(21))
    converter = Converter(kind, phases, 1000 * int(random.integers(8, 40)), dedication_ppm, battery)
    return Customer(f"c{number}", converter, int(random.uniform(0.25, 1) * 10**6))


def _random_baseline(random, converter, intervals):
    directions = {"load": [1, 1, 1, 0], "battery": [1, -1, 0], "renewable": [-1, -1, -1, 0]}
    direction = random.choice(directions[converter.kind], (intervals, 1))
    wired = [name in converter.phases.value for name in "ABC"]
    level = random.uniform(0.1, 1.3, (intervals, 1)) * random.uniform(0.7, 1, (intervals, 3))
    apparent = converter.rating_ma * level.clip(max=1) * wired * direction
    angle = random.uniform(-0.3, 0.3, (intervals, 3))
    return _series(np.hstack([apparent * np.cos(angle), apparent * np.sin(angle)]))


def _series(currents_ma):
    return tuple(map(tuple, currents_ma.astype(int).tolist()))
