"""Generated low-voltage networks, for studies. docs/studies.md states the rule.

They follow the statistics that Fang, Ma, Li and Xue give for their 183 measured networks. Ratings,
impedances, costs and daily shapes are ours.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from phaseledger.node.simulation.converters import hours_of, seeded_random
from phaseledger.optimisation.feeder.circuit import Loading
from phaseledger.optimisation.feeder.layout import Phasors
from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.units import MICRO


@dataclass(frozen=True)
class Area:
    """A class of generated networks."""

    name: str
    networks: int
    utilisation: float
    imbalance: float
    rating_a: int
    asset_cost: int


AREAS = (
    Area("urban", 56, 0.67, 0.12, rating_a=760, asset_cost=50_000),
    Area("suburban", 69, 0.61, 0.11, rating_a=440, asset_cost=35_000),
    Area("rural", 58, 0.49, 0.13, rating_a=280, asset_cost=20_000),
)
BUSES = tuple(f"pole{number}" for number in range(1, 6))

_AREA_OF = [area for area in AREAS for _ in range(area.networks)]
_STRIDE = 70  # Prime to 183: each 183 networks have the paper's mix, and a few have a fair one.
_VOLTS = BalancingTerms().voltage_v
_DAY = ((0, 0.42), (4, 0.3), (6, 0.36), (8, 0.62), (13, 0.58), (16, 0.68), (18.5, 1), (22, 0.68))
# Load grows in a triangle towards the feeder's end, as the loss formula assumes.
_BUS_SHARES = np.diff(np.linspace(0, 1, len(BUSES) + 1) ** 2)


@dataclass(frozen=True)
class Street:
    """One main cable. ``swing`` is how far round the phases the heavy one drifts, in turns."""

    seed: str
    area: Area
    terms: BalancingTerms
    utilisation: float
    heavy_angle: float
    swing: float

    @property
    def script(self) -> str:
        """For OpenDSS, without loads."""
        terms = self.terms
        kva, kv = 3 * _VOLTS * terms.rating_ma / MICRO, _VOLTS * 3**0.5 / 1000
        winding_percent = 50 * terms.transformer_microohm * terms.rating_ma / _VOLTS / 1e9
        ohm = terms.cable_microohm / MICRO / len(BUSES)
        spans = [
            f"new line.{end} bus1={start} bus2={end} length=1 r1={ohm} x1={0.4 * ohm} "
            f"r0={4 * ohm} x0={0.5 * ohm} c1=0 c0=0"
            for start, end in pairwise(("busbar", *BUSES))
        ]
        return "\n".join(
            [
                "set defaultbasefrequency=50",
                "new circuit.street basekv=11 pu=1.04 mvasc3=200 mvasc1=200",
                f"new transformer.substation buses=[sourcebus busbar] conns=[delta wye] xhl=4.5 "
                f"kvs=[11 {kv}] kvas=[{kva} {kva}] %rs=[{winding_percent} {winding_percent}]",
                *spans,
                f"set voltagebases=[11 {kv}]",
                "calcvoltagebases",
            ]
        )

    def load_va(self, period: Period) -> Phasors:
        """One day's load, as (interval, phase)."""
        random, hours = seeded_random(self.seed, f"day {period.edges[0]}"), hours_of(period)
        knots, shares = zip(*_DAY, strict=True)
        shape = np.interp(hours + random.normal(0, 0.5), knots, shares, period=24)
        drift = self.swing * np.sin(2 * np.pi * (hours / 24 + random.uniform()))
        turns = (self.heavy_angle + drift)[:, None] - np.arange(3) / 3
        skew = np.cos(2 * np.pi * turns) + random.normal(0, 0.1, turns.shape)
        skew -= skew.mean(axis=1, keepdims=True)
        size = shape[:, None] * (1 + skew * self.area.imbalance / skew.max(axis=1).mean())
        peak_va = (
            self.utilisation * random.uniform(0.97, 1.03) * self.terms.rating_ma / 1000 * _VOLTS
        )
        lag = np.arccos(random.uniform(0.94, 0.98, 3))
        load_va: Phasors = size * peak_va / size.max() * np.exp(1j * lag)
        return load_va


def generate_street(seed: int, number: int) -> Street:
    """The same network for the same seed and number, however many a study has."""
    random = seeded_random(seed, f"network {number}")
    area = _AREA_OF[number * _STRIDE % len(_AREA_OF)]
    rated_ohm = _VOLTS / area.rating_a
    terms = BalancingTerms(
        rating_ma=1000 * area.rating_a,
        cable_microohm=round(MICRO * rated_ohm * random.uniform(0.06, 0.14)),
        transformer_microohm=round(MICRO * rated_ohm * 0.011),
        asset_cost_micro=MICRO * area.asset_cost,
    )
    utilisation = float(np.clip(random.normal(area.utilisation, 0.12), 0.2, 0.95))
    # A fixed heavy and light phase; a fixed heavy one alone; or neither.
    angle, swing = ((1 / 12, 0.0), (0.0, 0.08), (0.0, 0.5))[random.choice(3, p=(0.57, 0.24, 0.19))]
    heavy_angle = random.integers(3) / 3 + random.choice((-1, 1)) * angle
    return Street(f"{seed}/{number}", area, terms, utilisation, float(heavy_angle), swing)


def spread_along(load_va: Phasors) -> list[Loading]:
    """A street's load on its buses, interval by interval."""
    return [
        Loading(
            extra_va={
                (bus, phase): share * power_va
                for bus, share in zip(BUSES, _BUS_SHARES, strict=True)
                for phase, power_va in zip(PHASE_NAMES, row, strict=True)
            }
        )
        for row in load_va
    ]
