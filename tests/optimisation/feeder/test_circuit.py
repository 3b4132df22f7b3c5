from datetime import UTC, date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from phaseledger.node.formats.feeder import read_feeder
from phaseledger.optimisation.feeder.circuit import Feeder, Loading, UnsolvedError
from phaseledger.optimisation.feeder.limits import LimitMonitors
from phaseledger.optimisation.feeder.shapes import Window
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import Limit, Limits
from phaseledger.settlement.slots import Slots
from tests.optimisation.feeder import samples
from tests.optimisation.feeder.samples import EVERY_CLASS, FOUR_WIRE, HEAD, SMALL, TAIL


@pytest.mark.parametrize("name", samples.STOCK)
def test_a_stock_feeder_solves_as_it_does_in_opendss_itself(shared, name):
    path = shared / "data" / samples.STOCK[name]
    flow, reference = read_feeder(path).solve(), samples.plain_opendss(path)
    assert flow.layout.unearthed == ({"610"} if name == "ieee123" else set())
    assert samples.ours_pu(flow) == pytest.approx(samples.voltages_pu(reference), abs=1e-7)
    assert flow.vuf.max() == pytest.approx(samples.vuf_max(reference), abs=1e-7)
    assert flow.losses_w == pytest.approx(reference.Circuit.Losses()[0], rel=1e-5)
    assert flow.head_va.real.sum() == pytest.approx(-1000 * reference.Circuit.TotalPower()[0], 1e-3)


def test_every_supported_class_solves_as_it_does_in_opendss_itself(tmp_path):
    (path := tmp_path / "all.dss").write_text(EVERY_CLASS)
    expected = samples.voltages_pu(samples.plain_opendss(path))
    assert samples.ours_pu(read_feeder(path).solve()) == pytest.approx(expected, abs=1e-7)


def test_one_minute_of_the_european_profiles_is_opendss_s_own_minute(shared):
    path = shared / "data" / samples.STOCK["european"]
    flow = read_feeder(path).solve(Loading(Window(565 * 60, 60)))
    reference = samples.plain_opendss(path, "set mode=yearly stepsize=1m number=1 hour=9 sec=1500")
    assert samples.ours_pu(flow) == pytest.approx(samples.voltages_pu(reference), abs=1e-7)


def test_loads_generators_and_pv_all_follow_a_daily_shape(tmp_path):
    text = EVERY_CLASS.replace("model=2 yearly=d", "model=2")
    (path := tmp_path / "all.dss").write_text(text)
    flow = read_feeder(path).solve(Loading(Window(0, 6 * 3600)))
    reference = samples.plain_opendss(path, "set mode=daily stepsize=6h number=1")
    assert samples.ours_pu(flow) == pytest.approx(samples.voltages_pu(reference), abs=1e-7)


def test_a_slot_takes_the_mean_of_its_profile_by_the_local_clock():
    values = " ".join(str(half_hour) for half_hour in range(48))
    shape = f"New LoadShape.s npts=48 minterval=30 mult=[{values}]\nEdit Load.home kw=0.1 daily=s\n"
    feeder, oslo = Feeder.from_text(HEAD + shape + TAIL), ZoneInfo("Europe/Oslo")
    loads_w = feeder.phase_load_w(Slots.local_day(date(2026, 10, 25), oslo, 3600), oslo)
    assert loads_w == tuple((200 * hour + 50, 0, 0) for hour in (0, 1, 2, *range(2, 24)))


def test_a_shape_with_stated_hours_is_joined_by_straight_lines():
    shape = "New LoadShape.s npts=2 interval=0 hour=[12 24] mult=[1.2 0]\nEdit Load.home daily=s\n"
    loads_w = Feeder.from_text(HEAD + shape + TAIL).phase_load_w(Slots(0, 3600, 24), UTC)
    assert [loads_w[hour][0] for hour in (0, 11, 12, 23)] == [500, 11500, 11500, 500]


def test_a_period_does_not_depend_on_the_one_before():
    feeder = Feeder.from_text(EVERY_CLASS)
    first, settings = feeder.solve(Loading(scale=0.7)), feeder.settings()
    for scale, extra_va in ((5.0, 50_000), (0.7, 2_000_000j)):
        feeder.solve(Loading(Window(0, 900), scale, {("c", p): extra_va for p in "ABC"}))
        assert feeder.settings() != settings
        again = feeder.solve(Loading(scale=0.7))
        assert feeder.settings() == settings
        assert again.point_pu == pytest.approx(first.point_pu, abs=1e-8)


def test_an_inverter_control_acts_and_its_period_repeats(tmp_path):
    inverter = (
        "New PVSystem.pv bus1=end.2 phases=1 kv=0.23 kva=16 pmpp=12\n"
        "New XYCurve.vv npts=4 xarray=[0.5 0.9 1.1 1.5] yarray=[1 1 -1 -1]\n"
        "New InvControl.c mode=voltvar vvc_curve1=vv\n"
    )
    (path := tmp_path / "pv.dss").write_text(HEAD + inverter + TAIL)
    feeder = read_feeder(path)
    first = feeder.solve()
    assert first.point_va[feeder.layout.find("end", "B")].imag > 1000
    expected = samples.voltages_pu(samples.plain_opendss(path))
    # OpenDSS's own answer is only as close as the control's default tolerance.
    assert samples.ours_pu(first) == pytest.approx(expected, abs=1e-4)
    feeder.solve(Loading(scale=3))
    assert feeder.solve().point_pu == pytest.approx(first.point_pu, abs=1e-6)


def test_a_split_phase_service_solves_as_it_does_in_opendss_itself(tmp_path):
    (path := tmp_path / "split.dss").write_text(
        "New Circuit.c basekv=12.47\nNew Line.l bus1=sourcebus bus2=pole\n"
        "New Transformer.t phases=1 windings=3 buses=[pole.1 drop.1.0 drop.0.2]\n"
        "~ kvs=[7.2 0.12 0.12] kvas=[25 25 25] xhl=2 xht=2 xlt=1.4\n"
        "New Load.oven bus1=drop.1.2 phases=1 kv=0.24 kw=12\n"
        "Set VoltageBases=[12.47 0.208]\nCalcVoltageBases\n"
    )
    expected = samples.voltages_pu(samples.plain_opendss(path))
    assert samples.ours_pu(read_feeder(path).solve()) == pytest.approx(expected, abs=1e-7)


def test_taps_and_capacitors_stay_put_when_power_is_added():
    feeder = Feeder.from_text(EVERY_CLASS)
    before, settings = feeder.solve(), feeder.settings()
    after = feeder.solve_with({("b", phase): 900_000 + 900_000j for phase in "ABC"})
    assert feeder.settings() == settings
    point = feeder.layout.find("B", "A")
    assert after.point_va[point] - before.point_va[point] == pytest.approx(900_000 + 900_000j)


def test_a_50_hz_feeder_leaves_nothing_behind_for_the_next():
    alone = Feeder.from_text(SMALL).solve().point_pu
    for _ in range(2):
        Feeder.from_text(FOUR_WIRE + "Set EarthModel=Carson\n")  # Its context is used again.
        feeder = Feeder.from_text(SMALL)
        assert feeder.solve().point_pu == pytest.approx(alone)
        assert feeder.engine.Solution.Frequency() == 60
        feeder.engine.Text.Command("get earthmodel")
        assert feeder.engine.Text.Result() == "Deri"
        del feeder


def test_a_voltage_is_measured_against_an_explicit_neutral():
    feeder = Feeder.from_text(FOUR_WIRE)
    flow, point = feeder.solve(), feeder.layout.find("end", "A")
    feeder.engine.Circuit.SetActiveElement("load.home")
    phase, neutral = np.array(feeder.engine.CktElement.Voltages()).view(complex)
    assert abs(neutral) > 5
    assert flow.point_v[point] == pytest.approx(phase - neutral)
    assert flow.point_va[point] == pytest.approx(14_000)
    assert flow.head_active_a == pytest.approx([abs(14_000 / (phase - neutral)), 0, 0], abs=0.1)
    assert feeder.solve_with({("end", "A"): -14_000}).losses_w < 1


def test_the_three_measures_of_unbalance_match_a_worked_case():
    sources = "".join(
        f"New Vsource.{name} bus1=head.{node} phases=1 basekv={kv} angle={angle}\n"
        for name, node, kv, angle in (("b", 2, 0.23, -120), ("c", 3, 0.2, 120))
    )
    text = "New Circuit.c bus1=head.1 phases=1 basekv=0.23\n" + sources
    flow = Feeder.from_text(text + "New Line.l bus1=head bus2=end\n" + TAIL).solve()
    lines = np.sqrt([3 * 230**2, *[230**2 + 200**2 + 230 * 200] * 2])
    assert flow.vuf[0] == pytest.approx(10 / 220, rel=1e-4)
    assert flow.pvur[0] == pytest.approx(20 / 220, rel=1e-4)
    assert flow.lvur[0] == pytest.approx(lines[0] / lines.mean() - 1, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (HEAD + "New Load.lost bus1=island.2 phases=1 kv=0.23\n" + TAIL, "bus island"),
        (SMALL + "Open Line.main 1\n", "dead at bus end"),
        (SMALL + "Edit Vsource.source pu=0.01\n", "dead at bus head"),
        (HEAD + "Edit Load.home kw=900 vminpu=0 vlowpu=0\n" + TAIL, "does not converge"),
        (HEAD, "no base voltage"),
        ("New LineCode.c r1=1\n", "0 circuits"),
    ],
)
def test_a_feeder_that_cannot_be_believed_is_an_error(text, complaint):
    with pytest.raises(InputError, match=complaint):
        Feeder.from_text(text).solve()


def test_a_feeder_recovers_from_a_period_that_did_not_converge():
    feeder = Feeder.from_text(SMALL)
    expected = feeder.solve().point_pu
    with pytest.raises(UnsolvedError):
        feeder.solve_with({("end", "A"): 5_000_000})
    assert feeder.solve_with({}).point_pu == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("rating", "limits", "amperes"),
    [
        ("", Limits(), None),
        ("", Limits(default_ratings=True), 400),
        ("Edit Line.main normamps=40\n", Limits(), 40),
        ("BatchEdit Line.ma.* normamps=400\n", Limits(), 400),
        ("New LineCode.c r1=0.3 x1=0.1 normamps=400\nLine.main.linecode=c\n", Limits(), 400),
    ],
)
def test_a_line_is_held_to_the_rating_that_the_file_states(rating, limits, amperes):
    feeder = Feeder.from_text(HEAD + rating + TAIL)
    monitors, flow = LimitMonitors(feeder.layout, limits), feeder.solve()
    current_a = 10_000 / abs(flow.point_v[feeder.layout.find("end", "A")])
    assert monitors.loading_max(flow) == pytest.approx(current_a / amperes if amperes else 0, 1e-4)
    found = [(b.where, b.phase) for b in monitors.breaches(flow) if b.limit is Limit.THERMAL]
    assert found == ([("line.main", "A")] if amperes == 40 else [])


def test_a_transformer_is_overloaded_by_one_phase_of_its_secondary():
    feeder = Feeder.from_text(FOUR_WIRE + "Edit Transformer.t normhkva=40\n")
    flow = feeder.solve()
    loading = LimitMonitors(feeder.layout, Limits()).loading_max(flow)
    assert loading == pytest.approx(abs(flow.head_a[0]) / (40 / 3**0.5 / 0.4), rel=1e-3)
    assert loading > 1
