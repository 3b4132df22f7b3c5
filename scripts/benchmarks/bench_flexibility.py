"""Clearing a period that needs flexibility, verification by OpenDSS included.

On 13 buses: the ten periods of the example day that break a limit, with a loss weight of 10, at
which the relaxation is exact. The peer is the same relaxation written in cvxpy and rebuilt each
period (tests/optimisation/flexibility/peer.py); it solves on Clarabel too, and verifies nothing.
Ours is also timed on ten such days, and on the stock feeder, where it has to refine.

On the large feeders every loaded bus and phase has an offer, and the limits are set so that both
voltage and unbalance need mending. The baseline there is SciPy's SLSQP on the true power flow.
Loading the feeder is timed apart. The targets are 0.25 s a period on 13 buses and 2 s on 906.
"""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import TEST_DATA, Case

from phaseledger.node.formats.feeder import read_feeder
from phaseledger.node.formats.offers import read_offers, read_profile
from phaseledger.optimisation.feeder.circuit import Loading
from phaseledger.optimisation.feeder.shapes import Window
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.settlement.flexibility.records import Limits, Service, Status
from tests.optimisation.feeder.samples import EXAMPLES, STOCK, plain_opendss
from tests.optimisation.flexibility.cases import offers_at_loads

PAPER_SERVICE = Service(loss_weight_micro=10_000_000)
# name: (W of each offer, loadings, limits)
LARGE = {
    "ieee123": (10_000, [Loading()], Limits(985_000, 1_060_000, 8000)),
    "enwl5": (1500, [Loading(scale=4)], Limits(vuf_max_ppm=4000)),
    "european": (2000, [Loading(Window(565 * 60, 60))], Limits(1_000_000, 1_050_000, 6000)),
}


def paper_day():
    market = Market(read_feeder(EXAMPLES / "modified13.dss"), PAPER_SERVICE)
    loadings = [Loading(scale=scale) for scale in read_profile(EXAMPLES / "modified13-day.csv")[1]]
    needy = [loading for loading in loadings if market.begin(loading, []).attempt({}).severity]
    return market, needy, read_offers(EXAMPLES / "modified13-offers.csv")


def large(name):
    power_w, loadings, limits = LARGE[name]
    feeder = read_feeder(TEST_DATA / "data" / STOCK[name])
    return Market(feeder, Service(limits=limits)), loadings, offers_at_loads(feeder, power_w)


def stock_13():
    service = Service(limits=Limits(v_max_ppm=1_070_000, vuf_max_ppm=18_000), loss_weight_micro=0)
    market = Market(read_feeder(TEST_DATA / "data" / STOCK["ieee13"]), service)
    return market, [Loading()] * 10, read_offers(TEST_DATA / "cases" / "offers-ieee13.csv")


def figures(watch, objectives):
    return {
        "s a period": f"{watch.seconds / len(objectives):.3f}",
        "mean objective": f"{sum(objectives) / len(objectives):.3f}",
    }


def ours(case, watch, days=1):
    market, loadings, offers = case()
    with watch():
        clearings = [market.clear(loading, offers) for loading in loadings * days]
    cleared = sum(clearing.status is Status.CLEARED for clearing in clearings)
    objectives = [clearing.result.objective_per_hour for clearing in clearings]
    return {**figures(watch, objectives), "cleared": f"{cleared} of {len(clearings)}"}


def in_cvxpy(watch):
    from tests.optimisation.flexibility.peer import relaxed_objective

    market, loadings, offers = paper_day()
    flows = [market.feeder.solve(loading) for loading in loadings]
    with watch():
        objectives = [relaxed_objective(market.feeder, f, offers, PAPER_SERVICE) for f in flows]
    return figures(watch, objectives)


def by_slsqp(case, watch):
    from tests.optimisation.flexibility.peer import searched

    market, loadings, offers = case()
    with watch():
        objectives = [searched(market.begin(loading, offers)).fun for loading in loadings]
    return figures(watch, objectives)


def load(reader, watch):
    with watch():
        reader(TEST_DATA / "data" / STOCK["european"])
    return {}


def in_pandapower(network, contender, watch):
    """Reading the file and solving it, and how far apart the two are at any bus and phase."""
    import pandapower

    from tests.node.formats.test_pandapower import worst_difference_pu

    with TemporaryDirectory() as folder:
        net, path = network(pandapower), Path(folder) / "net.json"
        pandapower.to_json(net, str(path))
        with watch():
            if contender == "runpp_3ph":
                pandapower.runpp_3ph(pandapower.from_json(str(path)), numba=False)
                return {}
            flow = read_feeder(path).solve()
    return {"pu from runpp_3ph": f"{worst_difference_pu(pandapower, net, flow):.1e}"}


def simbench_rural(pandapower):
    import simbench

    from tests.node.formats.test_pandapower import unbalanced, with_assumptions

    return with_assumptions(unbalanced(pandapower, simbench.get_simbench_net("1-LV-rural3--0-sw")))


def european_on_peak(pandapower):
    return pandapower.networks.ieee_european_lv_asymmetric("on_peak_566")


CASES = [
    Case("13 buses, 10 periods", "phaseledger", partial(ours, paper_day)),
    Case("13 buses, 10 periods", "cvxpy, rebuilt each period", in_cvxpy),
    Case("13 buses, 100 periods", "phaseledger", partial(ours, paper_day, days=10)),
    Case("stock 13 buses, 10 periods", "phaseledger", partial(ours, stock_13), True),
    *(
        Case(task, contender, partial(run, partial(large, name)), True)
        for task, name in (
            ("123 buses, 96 offers", "ieee123"),
            ("458 buses, 30 offers", "enwl5"),
            ("906 buses, 55 offers", "european"),
        )
        for contender, run in (("phaseledger", ours), ("SLSQP", by_slsqp))
        if run is ours or name == "enwl5"
    ),
    Case("load 906 buses", "phaseledger, sanitised", partial(load, read_feeder), True),
    Case("load 906 buses", "OpenDSS alone", partial(load, plain_opendss), True),
    *(
        Case(task, contender, partial(in_pandapower, network, contender))
        for task, network in (
            ("pandapower, SimBench rural 3", simbench_rural),
            ("pandapower, European feeder", european_on_peak),
        )
        for contender in ("phaseledger", "runpp_3ph")
    ),
]
