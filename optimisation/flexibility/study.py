"""The market over many periods, kept as a few figures for each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phaseledger.optimisation.feeder.circuit import Loading, UnsolvedError
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.feeder.limits import LimitMonitors
from phaseledger.optimisation.flexibility.market import Clearing, Exactness, Market
from phaseledger.settlement.flexibility.records import Breach, Method, Status
from phaseledger.settlement.flexibility.rules import is_open
from phaseledger.settlement.offers import PHASE_LETTERS, Offer
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import SECONDS_PER_HOUR


@dataclass(frozen=True)
class Period:
    """A snapshot has no start, and counts as an hour."""

    loading: Loading
    start: int | None = None
    hours: float = 1.0


@dataclass(frozen=True)
class State:
    """The worst on the feeder. Unbalance is by IEC (VUF), NEMA (LVUR) and IEEE 141 (PVUR)."""

    v_min: float
    v_max: float
    vuf_max: float
    lvur_max: float
    pvur_max: float
    loading_max: float | None
    losses_kw: float
    substation_kw: tuple[float, ...]
    v_min_by_phase: dict[str, float]
    v_max_by_phase: dict[str, float]

    @classmethod
    def of(cls, flow: Flow, monitors: LimitMonitors) -> "State":
        voltages = np.abs(flow.point_pu)
        phases = np.array([phase for _, phase in flow.layout.points])
        by_phase = {name: voltages[phases == name] for name in PHASE_LETTERS if name in phases}
        return cls(
            v_min=float(voltages.min()),
            v_max=float(voltages.max()),
            vuf_max=float(flow.vuf.max(initial=0)),
            lvur_max=float(flow.lvur.max(initial=0)),
            pvur_max=float(flow.pvur.max(initial=0)),
            loading_max=monitors.loading_max(flow) if monitors.ratings_a else None,
            losses_kw=flow.losses_w / 1000,
            substation_kw=tuple((flow.head_va.real / 1000).tolist()),
            v_min_by_phase={name: float(values.min()) for name, values in by_phase.items()},
            v_max_by_phase={name: float(values.max()) for name, values in by_phase.items()},
        )


@dataclass(frozen=True)
class Outcome:
    """The clearing of one period."""

    period: Period
    offers: tuple[Offer, ...]
    status: Status
    method: Method
    activations_w: dict[str, int]
    cost_per_hour: float
    objective_per_hour: float
    before: State
    after: State
    broken_before: tuple[Breach, ...]
    broken: tuple[Breach, ...]
    exactness: Exactness
    limit_added: bool

    @property
    def cost(self) -> float:
        return self.cost_per_hour * self.period.hours


def clear_periods(
    market: Market, periods: Sequence[Period], offers: Sequence[Offer]
) -> list[Outcome]:
    """The feeder's batteries start each period as the one before left them."""
    outcomes, flow = [], None
    for period in periods:
        standing = tuple(o for o in offers if period.start is None or is_open(o, period.start))
        seconds = 0 if period.start is None else round(period.hours * SECONDS_PER_HOUR)
        period = replace(
            period, loading=replace(period.loading, seconds=seconds, charges=None).following(flow)
        )
        try:
            clearing = market.clear(period.loading, standing)
        except UnsolvedError as error:
            when = "" if period.start is None else f" at {iso_time(period.start)}"
            raise UnsolvedError(error.problem + when, error.mend, error.place) from None
        outcomes.append(_outcome(period, standing, clearing, market.monitors))
        flow = clearing.result.flow
    return outcomes


def _outcome(
    period: Period, offers: tuple[Offer, ...], clearing: Clearing, monitors: LimitMonitors
) -> Outcome:
    result, before = clearing.result, State.of(clearing.before, monitors)
    return Outcome(
        period,
        offers,
        clearing.status,
        clearing.method,
        result.activations_w,
        result.cost_per_hour,
        result.objective_per_hour,
        before,
        State.of(result.flow, monitors) if result.activations_w else before,
        monitors.breaches(clearing.before),
        clearing.broken,
        clearing.exactness,
        clearing.limit_added,
    )
