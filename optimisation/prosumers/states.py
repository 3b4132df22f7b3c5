"""Steady states of a few prosumers as each metric sees them, and the paper's eleven cases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phaseledger.optimisation import four_wire
from phaseledger.optimisation.four_wire import CONSTANT_IMPEDANCE, CONSTANT_POWER, Feeder
from phaseledger.settlement.metering.metrics import (
    Phasors,
    hidden_loss_w,
    k_pi,
    phase_power_w,
    sequence_powers,
)
from phaseledger.settlement.metering.registers import sort_windows, summed
from phaseledger.settlement.terms import Metric

RATED_W = 3680.0  # 16 A at 230 V


@dataclass(frozen=True)
class Prosumer:
    """What it draws on each phase at 230 V, and how that follows the voltage."""

    name: str
    rated_va: tuple[complex, complex, complex]
    exponent: float = CONSTANT_POWER


@dataclass(frozen=True)
class Metered:
    """One point of measurement. ``registers_w`` has import and export under each metric."""

    name: str
    phase_w: tuple[float, ...]
    positive_w: float
    negative_w: float
    zero_w: float
    prosumity: float
    registers_w: dict[Metric, tuple[float, float]]


@dataclass(frozen=True)
class State:
    """Hidden losses and K_PI set the additional losses against all the prosumers' |P-| + |P0|."""

    prosumers: tuple[Metered, ...]
    feeder: Metered
    loss_w: float
    balanced_loss_w: float
    additional_loss_w: float
    hidden_loss_w: float
    k_pi: float


def steady_state(prosumers: Sequence[Prosumer]) -> State:
    """Solve and meter the prosumers on the reference feeder."""
    feeder = Feeder.split()
    rated_va = np.array([prosumer.rated_va for prosumer in prosumers]).T[..., None]
    flow = four_wire.solve(feeder, rated_va, [[prosumer.exponent] for prosumer in prosumers])
    balanced_w = four_wire.solve(feeder, four_wire.evened(flow)).loss_w
    additional_w = flow.loss_w - balanced_w
    visible_w = sequence_powers(flow.voltage, flow.current).unbalance_w.sum(axis=0)
    return State(
        prosumers=tuple(
            _metered(prosumer.name, flow.voltage[:, index], flow.current[:, index])
            for index, prosumer in enumerate(prosumers)
        ),
        feeder=_metered("feeder", flow.common_voltage, flow.common_current),
        loss_w=flow.loss_w.item(),
        balanced_loss_w=balanced_w.item(),
        additional_loss_w=additional_w.item(),
        hidden_loss_w=hidden_loss_w(additional_w, visible_w).item(),
        k_pi=k_pi(additional_w, visible_w).item(),
    )


def paper_cases() -> dict[str, State]:
    """Cases 1 to 6 have one prosumer (Tables 1 and 2), and cases 7 to 11 have two (Table 4)."""
    full, half, third = RATED_W, RATED_W / 2, RATED_W / 3
    even, even_out = (third, third, third), (-third, -third, -third)
    on_a, out_on_a, out_on_b = (full, 0, 0), (-full, 0, 0), (0, -full, 0)
    a_from_b, b_from_a = (half, -half, 0), (-half, half, 0)
    cases = {
        "balanced consumption": [Prosumer("1", even)],
        "balanced generation": [Prosumer("1", even_out)],
        "consumption on one phase": [Prosumer("1", on_a)],
        "generation on one phase": [Prosumer("1", out_on_b)],
        "phases that net to zero": [Prosumer("1", a_from_b)],
        "zero positive sequence": [_paying_its_own_losses()],
        "balanced exchange": [Prosumer("1", even), Prosumer("2", even_out)],
        "exchange on one phase": [Prosumer("1", on_a), Prosumer("2", out_on_a)],
        "exchange across phases": [Prosumer("1", on_a), Prosumer("2", out_on_b)],
        "exchange both ways": [Prosumer("1", a_from_b), Prosumer("2", b_from_a)],
        "beside a resistive load": [
            Prosumer("1", a_from_b),
            Prosumer("2", even, CONSTANT_IMPEDANCE),
        ],
    }
    return {name: steady_state(prosumers) for name, prosumers in cases.items()}


def _paying_its_own_losses() -> Prosumer:
    """Case 5, with just enough moved from consumption to generation that P+ is zero."""
    moved_w = 0.0
    for _ in range(4):  # Each step cuts P+ about a thousandfold.
        prosumer = Prosumer("1", (RATED_W / 2 - moved_w, -RATED_W / 2 - moved_w, 0))
        moved_w += steady_state([prosumer]).prosumers[0].positive_w / 2
    return prosumer


def _metered(name: str, voltage: Phasors, current: Phasors) -> Metered:
    phase_w = phase_power_w(voltage, current)
    powers = sequence_powers(voltage, current)
    flows_uw = summed(sort_windows(phase_w, powers.positive_w))  # a window of one second
    return Metered(
        name=name,
        phase_w=tuple(phase_w[:, 0].tolist()),
        positive_w=powers.positive_w.item(),
        negative_w=powers.negative_w.item(),
        zero_w=powers.zero_w.item(),
        prosumity=powers.prosumity.item(),
        registers_w={
            metric: (flows_uw.under(metric)[0] / 1e6, flows_uw.under(metric)[1] / 1e6)
            for metric in Metric
        },
    )
