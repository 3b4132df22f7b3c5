import numpy as np
import pytest
from opendssdirect import dss

from phaseledger.optimisation import four_wire
from phaseledger.optimisation.four_wire import Feeder, Line
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.metering.metrics import BALANCED, phase_power_w

OPENDSS_MODELS = {0: 1, 1: 5, 2: 2}  # constant power, current and impedance


def conductors(name, start, end, phase_ohm, neutral_ohm):
    for node, ohm in ((1, phase_ohm), (2, phase_ohm), (3, phase_ohm), (4, neutral_ohm)):
        source_node = 0 if (start, node) == ("source", 4) else node
        yield (
            f"new reactor.{name}{node} phases=1 bus1={start}.{source_node} bus2={end}.{node} "
            f"r={ohm.real} x={ohm.imag}"
        )


def by_opendss(shared, branches, rated_va, exponents):
    """Phase-to-neutral voltages as (phase, prosumer), with the neutral as a fourth conductor."""
    engine = dss.NewContext()
    script = [
        f"new circuit.test bus1=source basekv={0.23 * 3**0.5} r1=0 x1=1e-9 r0=0 x0=1e-9",
        *conductors("shared", "source", "common", shared.phase_ohm, shared.neutral_ohm),
    ]
    for n, (branch, exponent) in enumerate(zip(branches, exponents, strict=True)):
        script += conductors(f"branch{n}_", "common", f"home{n}", *branch)
        script += (
            f"new load.home{n}_{phase} phases=1 bus1=home{n}.{phase}.4 kv=0.23 kw={va.real / 1000} "
            f"kvar={va.imag / 1000} model={OPENDSS_MODELS[exponent]} vminpu=0.5 vmaxpu=1.5"
            for phase, va in enumerate(rated_va[:, n], 1)
        )
    for command in [*script, "set tolerance=1e-10 maxiterations=200", "solve"]:
        engine.Text.Command(command)
    assert engine.Solution.Converged()
    volts = np.array(engine.Circuit.AllBusVolts()).view(complex)
    at = dict(zip(engine.Circuit.AllNodeNames(), volts, strict=True))
    homes = range(len(branches))
    return np.array([[at[f"home{n}.{p}"] - at[f"home{n}.4"] for n in homes] for p in (1, 2, 3)])


def test_voltages_agree_with_opendss_for_six_prosumers_of_all_three_load_models():
    dice = np.random.default_rng(4)
    rated_va = dice.uniform(-3000, 5000, (3, 6)) + 1j * dice.uniform(-1000, 1500, (3, 6))
    exponents, lengths = [0, 1, 2, 0, 1, 2], dice.uniform(0.3, 1.5, (6, 1))
    feeder = Feeder(Feeder.split().shared, Feeder.split().branch.times(lengths))
    flow = four_wire.solve(feeder, rated_va[..., None], np.array(exponents)[:, None])
    branches = np.hstack([feeder.branch.phase_ohm, feeder.branch.neutral_ohm])
    theirs = by_opendss(feeder.shared, branches, rated_va, exponents)
    assert np.abs(np.abs(theirs) - 230).max() > 10
    assert np.abs(flow.voltage[..., 0] - theirs).max() < 1e-4


def test_the_source_gives_what_the_loads_take_and_the_lines_lose():
    rated_w = np.random.default_rng(5).uniform(-2000, 2000, (3, 12, 40))
    flow = four_wire.solve(Feeder.split(), rated_w)
    given_w = phase_power_w(230 * BALANCED[:, None], flow.common_current).sum(axis=0)
    assert given_w == pytest.approx(rated_w.sum(axis=(0, 1)) + flow.loss_w, abs=1e-5)


def test_a_state_past_the_nose_of_the_curve_is_refused_or_marked():
    feeder = Feeder.split(Line(0.5, 0.5))  # It carries at most 230 x 230 / 4 = 13,225 W a phase.
    rated_w = np.array([[[13_000, 13_500]], [[0, 0]], [[0, 0]]])
    assert np.isnan(four_wire.solve_where_possible(feeder, rated_w).loss_w).tolist() == [
        False,
        True,
    ]
    with pytest.raises(RefusedError, match="too heavy"):
        four_wire.solve(feeder, rated_w)
