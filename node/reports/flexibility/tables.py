"""The tables and remarks that the terminal and the flexibility reports share."""

from collections.abc import Callable, Sequence
from datetime import datetime, tzinfo

from phaseledger.optimisation.flexibility.market import Market
from phaseledger.optimisation.flexibility.study import Outcome, State
from phaseledger.settlement.flexibility.records import Status
from phaseledger.settlement.flexibility.rules import price_of
from phaseledger.settlement.units import kilo, per_kwh

STATE_HEADER = ("", "Before", "After")
ACTIVATION_HEADER = ("Offer", "Bus", "Phase", "Direction", "kW", "Price")
PERIOD_HEADER = ("Time", "Status", "Path", "Lowest pu", "Highest pu", "IEC VUF %", "Cost")

_MEASURES: tuple[tuple[str, Callable[[State], str]], ...] = (
    ("Lowest voltage, pu", lambda state: f"{state.v_min:.4f}"),
    ("Highest voltage, pu", lambda state: f"{state.v_max:.4f}"),
    ("Unbalance, IEC (VUF)", lambda state: f"{state.vuf_max:.3%}"),
    ("Unbalance, NEMA (LVUR)", lambda state: f"{state.lvur_max:.3%}"),
    ("Unbalance, IEEE 141 (PVUR)", lambda state: f"{state.pvur_max:.3%}"),
    ("Highest loading", lambda s: "unrated" if s.loading_max is None else f"{s.loading_max:.1%}"),
    ("Losses, kW", lambda state: f"{state.losses_kw:.2f}"),
)


def time_label(start: int | None, zone: tzinfo) -> str:
    return "snapshot" if start is None else f"{datetime.fromtimestamp(start, zone):%d %b %H:%M}"


def state_rows(outcome: Outcome) -> list[tuple[str, ...]]:
    return [(label, show(outcome.before), show(outcome.after)) for label, show in _MEASURES]


def activation_rows(outcome: Outcome) -> list[tuple[object, ...]]:
    return [
        (
            offer.id,
            offer.bus,
            offer.phase,
            "up" if power_w > 0 else "down",
            kilo(abs(power_w)),
            f"{per_kwh(price_of(offer, power_w)).normalize():f}",
        )
        for offer in outcome.offers
        if (power_w := outcome.activations_w.get(offer.id))
    ]


def period_rows(outcomes: Sequence[Outcome], zone: tzinfo) -> list[tuple[object, ...]]:
    """The periods in which a limit was broken."""
    return [
        (
            time_label(o.period.start, zone),
            o.status,
            o.method,
            f"{o.before.v_min:.3f} > {o.after.v_min:.3f}",
            f"{o.before.v_max:.3f} > {o.after.v_max:.3f}",
            f"{100 * o.before.vuf_max:.2f} > {100 * o.after.vuf_max:.2f}",
            f"{o.cost:.2f}",
        )
        for o in outcomes
        if o.status is not Status.NO_ACTION or o.broken
    ]


def relaxation_remark(outcome: Outcome) -> str:
    found = outcome.exactness
    figures = (
        ("eigenvalue ratio {:.1e}", found.rank_ratio),
        ("{:.1e} pu from OpenDSS", found.voltage_error_pu),
        ("objective at least {:.2f}", found.bound),
    )
    shown = ", ".join(form.format(value) for form, value in figures if value is not None)
    return f"{found.note} ({shown})" if shown else found.note


def ratings_remark(market: Market) -> str:
    series = [branch for branch in market.feeder.layout.branches if len(set(branch.buses)) > 1]
    rated = market.monitors.ratings_a.keys()
    unrated = sum(rated.isdisjoint(branch.conductors) for branch in series)
    if not unrated:
        return ""
    return (
        f"{unrated} of {len(series)} lines and transformers have no thermal limit: give them "
        "NormAmps or NormHkVA, or use --default-ratings."
    )
