from dataclasses import replace
from random import Random

import numpy as np
import pytest

from phaseledger.node.formats.feeder import read_feeder
from phaseledger.node.formats.offers import read_offers
from phaseledger.optimisation.feeder.circuit import Feeder, Loading
from phaseledger.optimisation.feeder.shapes import Window
from phaseledger.optimisation.flexibility import market as market_module
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import (
    Limit,
    Limits,
    Method,
    Service,
    ServiceModel,
    Status,
)
from phaseledger.settlement.offers import Offer
from tests.optimisation.feeder import samples
from tests.optimisation.feeder.samples import EXAMPLES, FOUR_WIRE, HEAD, SMALL, TAIL
from tests.optimisation.flexibility.cases import offers_at_loads, replayed
from tests.optimisation.flexibility.peer import relaxed_objective, searched

PRICES_ONLY = Service(loss_weight_micro=0)


def up(name, power_w, price_micro, bus="end", phase="A"):
    return Offer(name, bus, phase, power_w, 0, price_micro, 0)


@pytest.fixture(scope="module")
def paper():
    return read_feeder(EXAMPLES / "modified13.dss"), read_offers(EXAMPLES / "modified13-offers.csv")


@pytest.fixture
def small():
    """10 kW on one phase leave 0.976 pu."""
    service = replace(PRICES_ONLY, limits=Limits(v_min_ppm=990_000))
    return Market(Feeder.from_text(SMALL), service)


def test_the_cheapest_offers_are_taken_and_no_more_than_the_limit_needs(small):
    offers = [up("dear", 9000, 900_000), up("cheap", 2000, 100_000), up("mid", 9000, 300_000)]
    result = small.clear(Loading(), offers).result
    # On the phase's own impedance, 0.121 + j0.0327 ohm: |E|^2 = (V + R P / V)^2 + (X P / V)^2.
    source_v, z = 400 / 3**0.5, (2 * (0.3 + 0.08j) + 1.2 + 0.3j) * 0.2 / 3 + 0.001 + 0.002j
    end_v = 0.99 * source_v
    allowed_w = end_v * max(np.roots([abs(z) ** 2, 2 * z.real * end_v, end_v**2 - source_v**2]))
    expected = {"cheap": 2000, "mid": 8000 - allowed_w}
    assert result.activations_w == pytest.approx(expected, abs=2)


def test_a_best_effort_buys_what_helps_and_names_what_remains(small):
    offers = [up("helps", 2000, 100_000), up("idle", 5000, 100_000, "head", "B")]
    clearing = small.clear(Loading(), offers)
    assert clearing.status is Status.INSUFFICIENT
    assert clearing.result.activations_w["helps"] > 1900
    assert "idle" not in clearing.result.activations_w
    assert [(b.limit, b.where, b.phase) for b in clearing.broken] == [(Limit.V_MIN, "end", "A")]


@pytest.mark.parametrize("offers", [[], [Offer("wrong way", "end", "A", 0, 5000, 0, 1)]])
def test_nothing_is_bought_where_nothing_helps(small, offers):
    clearing = small.clear(Loading(), offers)
    assert (clearing.status, clearing.result.activations_w) == (Status.INSUFFICIENT, {})


def test_a_breach_beyond_reach_does_not_hide_one_that_can_be_mended():
    spur = "New Line.spur bus1=head bus2=far r1=2 x1=0.1 r0=2 x0=0.1 c1=0 c0=0\n"
    spur += "New Load.far bus1=far kv=0.4 kw=8 pf=1\n"
    service = replace(PRICES_ONLY, limits=Limits(v_min_ppm=980_000))
    market = Market(Feeder.from_text(HEAD + spur + TAIL), service)
    clearing = market.clear(Loading(), [up("a", 4000, 100_000)])
    assert {breach.where for breach in clearing.broken} == {"far"}
    assert 1000 < clearing.result.activations_w["a"] < 3000


def test_an_offer_above_the_price_cap_is_not_bought(small):
    market = Market(small.feeder, replace(small.service, price_cap_micro=500_000))
    clearing = market.clear(Loading(), [up("dear", 9000, 500_001), up("fair", 1000, 500_000)])
    assert list(clearing.result.activations_w) == ["fair"]


def test_an_absurd_offer_does_not_spoil_the_others(small):
    absurd = Offer("absurd", "end", "B", 2**24 - 1, 2**24 - 1, 2**39 - 1, 2**39 - 1)
    clearing = small.clear(Loading(), [absurd, up("fair", 9000, 100_000)])
    assert (clearing.status, list(clearing.result.activations_w)) == (Status.CLEARED, ["fair"])


@pytest.mark.parametrize("relax", [True, False])
@pytest.mark.parametrize(
    ("rating", "limits", "phase_w"),
    [
        ("Edit Line.main normamps=30\n", Limits(), 30 * 400 / 3**0.5),
        ("", Limits(substation_import_w=6000), 6000),
    ],
)
def test_thermal_and_substation_limits_bind_on_both_paths(relax, rating, limits, phase_w):
    market = Market(Feeder.from_text(HEAD + rating + TAIL), Service(limits=limits), relax)
    clearing = market.clear(Loading(), [up("a", 9000, 900_000)])
    assert clearing.status is Status.CLEARED
    assert clearing.exactness.bound is not None if relax else clearing.method is Method.REFINEMENT
    assert phase_w - 8 < clearing.result.flow.head_va[0].real <= phase_w


def test_an_export_limit_buys_consumption():
    feeder = Feeder.from_text(SMALL + "Edit Load.home kw=-5\n")
    market = Market(feeder, Service(limits=Limits(substation_export_w=2000)))
    clearing = market.clear(Loading(), [Offer("a", "end", "A", 0, 9000, 0, 100_000)])
    assert -2000 <= clearing.result.flow.head_va[0].real < -1995


def test_a_feeder_with_an_explicit_neutral_is_refined():
    market = Market(Feeder.from_text(FOUR_WIRE), PRICES_ONLY)
    clearing = market.clear(Loading(), [up("a", 9000, 100_000)])
    assert (clearing.status, clearing.method) == (Status.CLEARED, Method.REFINEMENT)
    assert "explicit neutrals" in clearing.exactness.note
    assert np.abs(clearing.result.flow.point_pu).min() == pytest.approx(0.95, abs=1e-5)


def test_a_meshed_feeder_is_refined(small):
    loop = "New Line.a bus1=head bus2=mid r1=1 r0=1\nNew Line.b bus1=mid bus2=end\n"
    market = Market(Feeder.from_text(HEAD + loop + TAIL), small.service)
    clearing = market.clear(Loading(), [up("a", 9000, 100_000)])
    assert clearing.status is Status.CLEARED
    assert "loop" in clearing.exactness.note


def test_the_relaxation_is_exact_through_a_delta_wye_transformer_and_a_capacitor():
    text = (
        "New Circuit.c basekv=11 mvasc3=20 mvasc1=15\n"
        "New Transformer.t buses=[sourcebus lv] conns=[delta wye] kvs=[11 0.4] kvas=[100 100]\n"
        "New Line.l bus1=lv bus2=end r1=0.06 x1=0.02 r0=0.1 x0=0.04\n"
        "New Capacitor.c bus1=end kv=0.4 kvar=9\n"
        "New Load.a bus1=end.1 phases=1 kv=0.23 kw=30 vminpu=0.5 vmaxpu=1.5\n"
        "Set VoltageBases=[11 0.4]\nCalcVoltageBases\n"
    )
    market = Market(Feeder.from_text(text), Service(loss_weight_micro=50_000_000))
    clearing = market.clear(Loading(), [up("a", 25_000, 900_000)])
    assert clearing.exactness.voltage_error_pu < 3.5e-5
    assert clearing.exactness.bound == pytest.approx(clearing.result.objective_per_hour, rel=1e-4)


@pytest.mark.parametrize("model", ServiceModel)
def test_the_refinement_finds_the_optimum_that_the_exact_relaxation_proves(paper, model):
    feeder, offers = paper
    service = Service(model, loss_weight_micro=10_000_000)
    exact, refined = (
        Market(feeder, service, relax).clear(Loading(scale=0.9), offers) for relax in (True, False)
    )
    assert (exact.method, refined.method) == (Method.SDP, Method.REFINEMENT)
    assert -0.01 < refined.result.objective_per_hour - exact.exactness.bound < 0.05


@pytest.mark.parametrize("scale", [0.11, 0.9])
def test_the_refinement_matches_a_general_solver_on_the_true_power_flow(paper, scale):
    feeder, offers = paper
    market = Market(feeder, Service(), relax=False)
    task = market.begin(Loading(scale=scale), offers)
    peer = searched(task)
    assert peer.success
    assert market.decide(task).result.objective_per_hour == pytest.approx(peer.fun, abs=0.03)


@pytest.mark.filterwarnings("ignore")
def test_the_bound_is_the_optimum_of_the_paper_s_equations_in_cvxpy(paper):
    feeder, offers = paper
    service = Service(loss_weight_micro=10_000_000)
    clearing = Market(feeder, service).clear(Loading(scale=0.9), offers)
    expected = relaxed_objective(feeder, clearing.before, offers, service)
    assert clearing.exactness.bound == pytest.approx(expected, rel=1e-3)


def test_the_relaxation_is_built_once_for_many_periods(paper, monkeypatch):
    built, relaxation = [], market_module.Relaxation
    monkeypatch.setattr(market_module, "Relaxation", lambda *a: built.append(a) or relaxation(*a))
    market = Market(paper[0], Service())
    ratios = [market.clear(Loading(scale=s), paper[1]).exactness.rank_ratio for s in (0.11, 0.9)]
    assert all(ratios)
    assert len(built) == 1


def test_random_markets_are_true_to_their_status_and_their_offers(paper):
    feeder, statuses = paper[0], set()
    for seed in range(40):
        random = Random(seed)
        offers = [
            Offer(f"o{n}", *point, *(random.randint(0, 200_000) for _ in "ud"), *prices)
            for n, point in enumerate(random.sample(feeder.layout.points, random.randint(1, 8)))
            for prices in [(random.randint(-50_000, 900_000), random.randint(-50_000, 900_000))]
        ]
        market = Market(feeder, Service(random.choice(list(ServiceModel))), relax=False)
        loading = Loading(scale=random.choice([0.05, 0.12, 0.5, 0.88, 0.95]))
        clearing = market.clear(loading, offers)
        bought = clearing.result.activations_w
        assert all(-o.down_w <= bought.get(o.id, 0) <= o.up_w for o in offers), seed
        task = market.begin(loading, offers)
        before, after = task.attempt({}).severity, task.attempt(bought).severity
        assert (after > 0) == (clearing.status is Status.INSUFFICIENT), seed
        assert after < before or not bought, seed
        statuses.add(clearing.status)
    assert len(statuses) == 3


@pytest.mark.parametrize(
    ("name", "offer_w", "loading", "commands", "limits"),
    [
        ("ieee123", 10_000, Loading(), [], Limits(985_000, 1_060_000, 8000)),
        ("enwl2", 2000, Loading(scale=6), ["set loadmult=6"], Limits(960_000, vuf_max_ppm=3000)),
        ("enwl5", 1500, Loading(scale=4), ["set loadmult=4"], Limits(vuf_max_ppm=4000)),
        (
            "european",
            2000,
            Loading(Window(565 * 60, 60)),
            ["set mode=yearly stepsize=1m number=1 hour=9 sec=1500"],
            Limits(1_000_000, 1_050_000, 6000),
        ),
    ],
)
def test_a_large_feeder_clears_and_opendss_agrees(shared, name, offer_w, loading, commands, limits):
    path = shared / "data" / samples.STOCK[name]
    feeder = read_feeder(path)
    offers = offers_at_loads(feeder, offer_w)
    clearing = Market(feeder, Service(limits=limits)).clear(loading, offers)
    assert clearing.status is Status.CLEARED
    low, high, vuf = replayed(path, offers, clearing.result.activations_w, *commands)
    assert limits.v_min_ppm - 0.1 <= low * 1e6 < high * 1e6 <= limits.v_max_ppm + 0.1
    assert vuf * 1e6 <= limits.vuf_max_ppm + 0.1


def test_an_offer_on_an_unearthed_winding_is_refused(shared):
    market = Market(read_feeder(shared / "data" / samples.STOCK["ieee123"]), Service())
    with pytest.raises(InputError, match="bus 610 has no neutral or earth"):
        market.check_point("610", "A")
    assert market.clear(Loading(), []).status is Status.NO_ACTION
