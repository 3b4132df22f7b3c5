"""The smart match beside the paper's big-M MILP on HiGHS, and beside a plain search.

On the three reference cases ours runs as the command, so its time includes Python's start and the
reading of the files. The big-M model gets 60 s of HiGHS after it is built. The plain search is
best response over one even run a vehicle, then an LP. "Fresh" tables are seeded ones that played no
part in tuning. The gap is the objective less the lower bound. Small cases have 6 vehicles of every
kind on 8 slots, half of them under limits, and are solved to optimality by ``--exact``.
"""

import json
import subprocess
import sys
from functools import partial

from harness import TEST_DATA, Case

from phaseledger.node.formats.bids import read_bids
from phaseledger.node.formats.site import read_site
from phaseledger.node.simulation.population import generate_day
from phaseledger.optimisation.match.effort import ROUND_EFFORT, Effort
from phaseledger.optimisation.match.planning import TableTerms, match_vehicles, plan_round
from phaseledger.settlement import Slots, clear_auction
from phaseledger.settlement.terms import Weights
from tests.optimisation.match.cases import START, awkward_round, plain_table

FRESH = ((901, 110, 24), (902, 270, 24), (903, 270, 96))


def _paths(name):
    return [TEST_DATA / "cases" / f"{kind}-{name}.csv" for kind in ("bids", "site")]


def _read(name):
    bids, site = _paths(name)
    return read_site(site), read_bids(bids)


def _figures(objective, bound):
    return {
        "objective": f"{objective:.2f}",
        "bound": f"{bound:.2f}",
        "gap": f"{objective - bound:.2f}",
    }


def _peers():
    """Imported late, so that Pyomo's memory is not counted against the others."""
    from tests.optimisation.match import peers

    return peers


def command(name, seconds, watch):
    bids, site = _paths(name)
    words = ["match", bids, "--site", site, "--time-limit", str(seconds), "--json"]
    with watch():
        printed = subprocess.check_output([sys.executable, "-m", "phaseledger.node.cli", *words])
    document = json.loads(printed)
    return _figures(document["objective"], document["lower_bound"])


def big_m(name, watch):
    solve, case = _peers().big_m, _read(name)
    with watch():
        objective, bound = solve(*case, seconds=60)
    return {"objective": "none found"} if objective is None else _figures(objective, bound)


def plain(tables, watch):
    search, cases = _peers().plain_search, tables()
    with watch():
        return {"objective": ", ".join(f"{search(*case):.2f}" for case in cases)}


def ours(tables, effort, watch):
    cases = tables()
    with watch():
        found = [match_vehicles(*case, effort=effort) for case in cases]
    return {
        "objective": ", ".join(f"{each.objective:.2f}" for each in found),
        "gap": ", ".join(f"{each.objective - each.lower_bound:.2f}" for each in found),
    }


def fresh_tables():
    return [plain_table(*each) for each in FRESH]


def large_table():
    return [plain_table(904, 2700, 96)]


def simulated_days(watch):
    cuts = []
    for seed in range(911, 914):
        day = generate_day(seed, 150, 120, Slots(START, 900, 96))
        terms = TableTerms(day.site, Weights(), day.cso_prices)
        with watch():
            score = plan_round(terms, day.bids, clear_auction(day.bids)).score
        cuts.append(f"{float(1 - score.imbalance_after_kwh / score.imbalance_before_kwh):.2%}")
    return {"imbalance cut by": ", ".join(cuts)}


def small_cases(watch):
    excesses, bounds_over, cuts_over = [], 0, 0
    for seed in range(1000, 1030):
        case = awkward_round(seed, limited=seed % 2)
        exact = plan_round(*case, exact=True, effort=Effort(work=0))
        with watch():
            found = plan_round(*case)
        excesses.append((found.objective - exact.objective) / abs(exact.objective))
        bounds_over += found.lower_bound > exact.objective + 1e-6
        ours_wh, least_wh = (sum(o.short_wh for o in each.obstacles) for each in (found, exact))
        cuts_over += ours_wh > least_wh
    return {
        "worst excess over exact": f"{max(excesses):.2%}",
        "bounds above the optimum": bounds_over,
        "cuts above exact's": cuts_over,
    }


def _reference_cases(name):
    contenders = {
        "Phaseledger, --time-limit 10": partial(command, name, 10),
        "Phaseledger, --time-limit 2": partial(command, name, 2),
        "Plain search": partial(plain, lambda: [_read(name)]),
        "The paper's big M, 60 s": partial(big_m, name),
    }
    return [Case(name, label, run, needs_data=True) for label, run in contenders.items()]


_FRESH, _LARGE = "Fresh 110x24, 270x24, 270x96", "2,700 vehicles x 96"
CASES = [
    *(case for name in ("110x24", "270x24", "270x96") for case in _reference_cases(name)),
    Case(_FRESH, "Phaseledger", partial(ours, fresh_tables, ROUND_EFFORT)),
    Case(_FRESH, "Plain search", partial(plain, fresh_tables)),
    Case(_LARGE, "Phaseledger", partial(ours, large_table, ROUND_EFFORT)),
    Case(_LARGE, "Full power on arrival", partial(ours, large_table, Effort(seconds=0))),
    Case("3 simulated rounds, 270x96", "Phaseledger", simulated_days),
    Case("30 small rounds", "Phaseledger", small_cases),
]
