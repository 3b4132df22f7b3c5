"""Networks without a neutral, transformers' sizes, batteries, inverter controls and frequency."""

import numpy as np
import pytest

from phaseledger.optimisation.feeder.circuit import Feeder, Loading, UnsolvedError
from phaseledger.optimisation.feeder.limits import LimitMonitors
from phaseledger.optimisation.feeder.shapes import Window
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.optimisation.flexibility.study import Period, clear_periods
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import Limits, Service, Status
from phaseledger.settlement.offers import Offer
from tests.optimisation.feeder import samples
from tests.optimisation.feeder.samples import BASES, DELTA, LANE, fresh_opendss, isolated

HOUR = 3600


def offers(bus, phases, up_kw=0, down_kw=0):
    return [Offer(p, bus, p, 1000 * up_kw, 1000 * down_kw, 200_000, 100_000) for p in phases]


def activated(bus, activations_w):
    for phase, power_w in activations_w.items():
        nodes = ".".join(str(1 + "ABC".index(each)) for each in phase)
        yield (
            f"new load.x{phase} bus1={bus}.{nodes} phases=1 kv=0.23 kw={-power_w / 1000} kvar=0 "
            "vminpu=0.3 vmaxpu=3"
        )


def between_phases_pu(engine, bus, rated_v):
    engine.Circuit.SetActiveBus(bus)
    volts = dict(
        zip(engine.Bus.Nodes(), np.array(engine.Bus.Voltages()).view(complex), strict=True)
    )
    pairs = (pair for pair in ((1, 2), (2, 3), (3, 1)) if set(pair) <= volts.keys())
    return [abs(volts[one] - volts[other]) / rated_v for one, other in pairs]


OPEN_STAR = "buses=[sourcebus bar.1.2.3.4] conns=[delta wye]"
SECONDARIES = [DELTA, OPEN_STAR, f"{OPEN_STAR}\nNew Reactor.gap phases=1 bus1=bar.4 r=5000 x=0"]


@pytest.mark.parametrize("secondary", SECONDARIES)
def test_without_a_neutral_the_voltage_is_that_between_phases(secondary):
    feeder, engine = Feeder.from_text(isolated(secondary)), fresh_opendss(isolated(secondary))
    clearing = Market(feeder, Service()).clear(Loading(), offers("farm", ["CA"], 3, 3))
    assert clearing.status is Status.NO_ACTION
    layout, flow = feeder.layout, clearing.before
    for bus in ("yard", "farm"):
        ours = [abs(flow.point_pu[layout.point_index[point]]) for point in layout.points_at(bus)]
        assert ours == pytest.approx(between_phases_pu(engine, bus, 230), abs=1e-6)
    assert flow.vuf.max() == pytest.approx(samples.vuf_max(engine), abs=1e-6)
    assert flow.point_va.real.sum() == pytest.approx(10_000, abs=1)
    assert flow.head_va.real.sum() == pytest.approx(10_000 + flow.losses_w, rel=0.003)
    loads_w = [feeder.load_w(flow, point) for point in (("yard", "AB"), ("farm", "CA"))]
    assert loads_w == pytest.approx([2000, 4000], abs=0.1)
    with pytest.raises(InputError, match=r"no neutral.*Name two phases: CA\."):
        Market(feeder, Service()).check_point("farm", "A")


def test_an_offer_between_two_phases_mends_their_voltage():
    text = isolated(DELTA, farm_kw=11)
    market = Market(Feeder.from_text(text), Service())
    clearing = market.clear(Loading(), offers("farm", ["CA"], up_kw=8))
    assert clearing.status is Status.CLEARED
    engine = fresh_opendss(text, *activated("farm", clearing.result.activations_w))
    assert between_phases_pu(engine, "farm", 230) == pytest.approx([0.95], abs=2e-5)


def test_an_earthed_network_takes_an_offer_between_phases_and_keeps_its_phase_voltages():
    text = f"{LANE}New Load.w bus1=end.1.2 phases=1 conn=delta kv=0.4 kw=45 vminpu=0.7\n{BASES}"
    clearing = Market(Feeder.from_text(text), Service()).clear(Loading(), offers("end", ["AB"], 40))
    engine = fresh_opendss(text, *activated("end", clearing.result.activations_w))
    assert clearing.status is Status.CLEARED
    assert samples.ours_pu(clearing.result.flow) == pytest.approx(samples.voltages_pu(engine))


@pytest.mark.parametrize(
    ("transformer", "loading"),
    [
        ("kvas=[80 80]", 1.5 / 1.1),
        ("wdg=1 kva=80 wdg=2 kva=80", 1.5 / 1.1),
        ("xfmrcode=small buses=[sourcebus bar]", 1.5 / 1.1),
        ("kvas=[80 80] normhkva=100", 1.2),
        ("", 0),
    ],
)
def test_a_transformer_is_held_to_the_size_that_the_file_gives(transformer, loading):
    text = (
        "New Circuit.c basekv=11\nNew XfmrCode.small kvs=[11 0.4] kvas=[80 80] xhl=0.1 %rs=[0 0]\n"
        f"New Transformer.t buses=[sourcebus bar] kvs=[11 0.4] xhl=0.1 %rs=[0 0] {transformer}\n"
        f"New Load.l bus1=bar kv=0.4 kw=120 pf=1\n{BASES}"
    )
    for legacy in (False, True):
        feeder = Feeder.from_text(text, legacy=legacy)
        found = LimitMonitors(feeder.layout, Limits()).loading_max(feeder.solve())
        unrated = legacy and "normhkva" not in transformer
        assert found == pytest.approx(0 if unrated else loading, abs=1e-3)


@pytest.mark.parametrize(
    ("load", "phases", "left_kw"),
    [
        ("bus1=bar kv=0.4 kw=120", "ABC", 1.1 * 80),
        ("bus1=bar.2 phases=1 kv=0.23 kw=60", "B", 1.5 * 80 / 3),
    ],
)
def test_a_transformer_is_relieved_as_a_whole_and_on_each_phase(load, phases, left_kw):
    text = (
        "New Circuit.c basekv=11\n"
        "New Transformer.t buses=[sourcebus bar] conns=[delta wye] kvs=[11 0.4] kvas=[80 80]\n"
        "~ xhl=1 %rs=[0.5 0.5]\n"
        f"New Load.l {load} pf=1 vminpu=0.5 vmaxpu=1.5\n{BASES}"
    )
    market = Market(Feeder.from_text(text), Service())
    clearing = market.clear(Loading(), offers("bar", phases, 25))
    assert clearing.status is Status.CLEARED
    assert clearing.exactness.bound == pytest.approx(clearing.result.objective_per_hour, rel=1e-3)
    assert clearing.result.flow.point_va.real.sum() == pytest.approx(1000 * left_kw, rel=0.02)


def by_minute(*factors):
    """OpenDSS takes the nearest point of a shape, so a coarse one would run behind the clock."""
    return f"npts=1440 minterval=1 mult={np.repeat(factors, 1440 // len(factors)).tolist()}"


HOMES = f"""\
New Loadshape.homes {by_minute(0.2, 0.3, 0.5, 0.4, 1, 0.95)}
New Load.homes bus1=end kv=0.4 kw=80 pf=1 daily=homes vminpu=0.7
New Storage.s bus1=end kv=0.4 kwrated=25 kva=25 kwhrated=70 %stored=40
"""
SHAVING = (
    "New StorageController.c element=Line.lane modedischarge=peakshave kwtarget=65 monphase=avg"
)
BATTERIES = {
    "by its shape": f"New Loadshape.plan {by_minute(-0.8, 0, 0, 0, 0.6, 0.3)}\n"
    "Edit Storage.s dispmode=follow daily=plan",
    "as stated": "Edit Storage.s dispmode=external state=discharging %discharge=10",
    "shaving peaks, and charged at night": SHAVING,
    "filling valleys": f"{SHAVING} modecharge=peakshavelow kwtargetlow=30",
}


@pytest.mark.parametrize("use", BATTERIES)
def test_a_battery_holds_through_a_day_what_it_does_in_opendss_s_own_run(use):
    text = f"{LANE}{HOMES}{BATTERIES[use]}\n{BASES}"
    feeder, flow, ours = Feeder.from_text(text), None, []
    for hour in range(24):
        flow = feeder.solve(Loading(Window(hour * HOUR, HOUR)).following(flow))
        ours.append(flow.charges["Storage.s"].kwh)
    engine, theirs = fresh_opendss(text, solve=False), []
    engine.Text.Command("set mode=daily stepsize=1m number=60")
    for _ in range(24):
        engine.Text.Command("solve")
        engine.Text.Command("? storage.s.kwhstored")
        theirs.append(float(engine.Text.Result()))
    assert max(theirs) - min(theirs) > 10
    assert ours == pytest.approx(theirs, abs=0.15)


def test_a_battery_that_runs_out_gives_only_its_energy_and_then_flexibility_is_needed():
    text = f"{LANE}{HOMES}Edit Storage.s dispmode=external state=discharging %idlingkw=0\n{BASES}"
    periods = [Period(Loading(), hour * HOUR) for hour in range(3)]
    market = Market(Feeder.from_text(text), Service())
    outcomes = clear_periods(market, periods, offers("end", "ABC", 20))
    given_kw = [80 + o.before.losses_kw - sum(o.before.substation_kw) for o in outcomes]
    assert given_kw == pytest.approx([0.9 * 14, 0, 0], abs=0.3)  # 14 kWh lie above its reserve.
    assert outcomes[1].cost > outcomes[0].cost + 1


def test_a_storage_controller_acts_on_what_is_activated_and_forgets_what_was_tried():
    text = f"{LANE}{HOMES}{SHAVING}\n{BASES}"
    feeder = Feeder.from_text(text)
    first = feeder.solve()
    assert samples.ours_pu(first) == pytest.approx(samples.voltages_pu(fresh_opendss(text)))
    service = Service(limits=Limits(v_min_ppm=965_000))
    clearing = Market(feeder, service).clear(Loading(), offers("end", "ABC", 20))
    assert clearing.status is Status.CLEARED
    engine = fresh_opendss(text, *activated("end", clearing.result.activations_w))
    assert min(samples.voltages_pu(engine).values()) == pytest.approx(0.965, abs=2e-5)
    assert (feeder.solve().node_v == first.node_v).all()
    with pytest.raises(InputError, match="storagecontroller is not supported"):
        Feeder.from_text(text, legacy=True)


ROOF = "Edit Vsource.source pu=1.03\nNew PVSystem.p bus1=end kv=0.4 kva=75 pmpp=70 vmaxpu=1.3\n"
CONTROLS = {
    "volt-watt": "New XYCurve.c npts=4 xarray=[0.9 1.04 1.08 1.2] yarray=[1 1 0.2 0.2]\n"
    "New InvControl.i mode=voltwatt voltwatt_curve=c deltap_factor=0.2",
    "volt-var": "New XYCurve.c npts=4 xarray=[0.9 1.04 1.08 1.2] yarray=[0 0 -1 -1]\n"
    "New InvControl.i mode=voltvar vvc_curve1=c deltaq_factor=0.2",
}
CLOSELY = (
    "edit invcontrol.i voltagechangetolerance=1e-7 varchangetolerance=1e-6 "
    "activepchangetolerance=1e-6"
)


@pytest.mark.parametrize("control", CONTROLS)
def test_a_period_is_cleared_with_the_inverters_controls_acting(control):
    text, highest = f"{LANE}{ROOF}{CONTROLS[control]}\n{BASES}", {}
    for legacy in (False, True):
        market = Market(Feeder.from_text(text, legacy=legacy), Service())
        clearing = market.clear(Loading(), offers("end", "ABC", down_kw=15))
        assert clearing.status is Status.CLEARED
        engine = fresh_opendss(text, CLOSELY, *activated("end", clearing.result.activations_w))
        highest[legacy] = max(samples.voltages_pu(engine).values())
    assert highest[False] == pytest.approx(1.05, abs=3e-5)
    assert highest[True] > 1.0503


def test_taps_stay_while_inverters_act():
    regulated = samples.EVERY_CLASS.replace(
        "Set VoltageBases",
        "New XYCurve.v npts=2 xarray=[0.8 1.2] yarray=[1 -1]\n"
        "New InvControl.i mode=voltvar derlist=[pvsystem.p] vvc_curve1=v deltaq_factor=0.2\n"
        "New StorageController.c element=Line.bc kwtarget=1000\nSet VoltageBases",
    )
    feeder, more = Feeder.from_text(regulated), {("c", p): 1e6 + 1e6j for p in "ABC"}
    feeder.solve(Loading(scale=0.1))
    settings = feeder.settings()
    feeder.solve_with(more)
    assert feeder.settings() == settings
    feeder.solve(Loading(scale=0.1, extra_va=more))
    assert feeder.settings() != settings


@pytest.mark.parametrize(
    "written",
    [
        "{circuit}\nSet DefaultBaseFrequency=50\n{rest}",
        "Set DefaultBaseFrequency=60\n{circuit}\n{rest}Set DefaultBaseFrequency=50\nSolve",
        "{circuit}\nSet BaseFrequency=50\n{rest}",
        "{circuit}\n{rest}Set Frequency=50",
        "{circuit} frequency=50\n{rest}",
    ],
)
def test_a_frequency_that_comes_late_holds_throughout(written):
    text = f"{LANE}New Load.l bus1=end.1 phases=1 kv=0.23 kw=9\n{BASES}"
    _, circuit, rest = text.split("\n", 2)
    feeder = Feeder.from_text(written.format(circuit=circuit, rest=rest))
    assert samples.ours_pu(feeder.solve()) == pytest.approx(
        samples.voltages_pu(fresh_opendss(text))
    )
    assert "50 Hz" in feeder.script.notes[0]
    assert Feeder.from_text(feeder.script.text).script.text == feeder.script.text
    with pytest.raises(UnsolvedError, match="dead"):
        Feeder.from_text(written.format(circuit=circuit, rest=rest), legacy=True).solve()


@pytest.mark.parametrize("relax", [True, False])
def test_offers_at_one_point_are_never_bought_against_each_other(relax):
    text = f"{LANE}New Load.l bus1=end.1 phases=1 kv=0.23 kw=16 pf=1 vminpu=0.7\n{BASES}"
    opposed = [
        Offer("up", "end", "A", 50_000, 0, 200_000, 0),
        Offer("down", "end", "A", 0, 40_000, 0, -250_000),
    ]
    market = Market(Feeder.from_text(text), Service(), relax)
    bought, alone = (market.clear(Loading(), each).result for each in (opposed, opposed[:1]))
    assert bought.activations_w == pytest.approx(alone.activations_w, abs=3)
