"""The flexibility part of a round's report, from its records alone."""

from collections.abc import Sequence
from datetime import tzinfo

from phaseledger.node.reports.charts import GREY, chart
from phaseledger.node.reports.flexibility.charts import label_times, phase_bars
from phaseledger.node.reports.flexibility.tables import time_label
from phaseledger.node.reports.page import Facts, Grid, Picture, Section
from phaseledger.settlement.flexibility.records import Activations, PeriodResult, Service, Status
from phaseledger.settlement.flexibility.rules import Delivery, payments, standing_offers
from phaseledger.settlement.messages import SignedOffer
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import MICRO

# (title, field of Extremes and of Limits, from millionths to the title's unit)
_MEASURES = (
    ("Lowest voltage, pu", "v_min_ppm", 1e-6),
    ("Unbalance (IEC VUF), %", "vuf_max_ppm", 1e-4),
    ("Highest voltage, pu", "v_max_ppm", 1e-6),
)


def flexibility_sections(
    record: Activations,
    service: Service,
    slots: Slots,
    zone: tzinfo,
    signed: Sequence[SignedOffer],
    delivered: Sequence[Delivery],
) -> list[Section]:
    activated_kwh = sum(abs(d.activated_w) for d in delivered) * slots.hours / 1000
    delivered_kwh = sum(abs(d.delivered_w) for d in delivered) * slots.hours / 1000
    cleared = sum(period.status is Status.CLEARED for period in record.periods)
    facts = [
        ("Slots that needed flexibility", f"{len(record.periods)} of {slots.count}"),
        ("Cleared", str(cleared)),
        ("Activated", f"{activated_kwh:.1f} kWh"),
        ("Delivered", f"{delivered_kwh:.1f} kWh"),
        ("Paid by the DSO", f"{sum(payments(delivered, slots, 6).values()) / MICRO:.2f}"),
    ]
    blocks: list[str | Facts | Picture | Grid] = [Facts(facts)]
    if solved := [period for period in record.periods if period.status is not Status.UNSOLVED]:
        blocks.append(_picture(solved, service, slots, zone, signed))
    if record.periods:
        rows = [
            (
                time_label(slots.start_of(period.slot), zone),
                period.status,
                period.method,
                "; ".join(map(str, period.broken)) or "none",
            )
            for period in record.periods
        ]
        blocks.append(Grid(("Time", "Status", "Path", "Still broken"), rows, 4, "Each slot"))
    if record.left_out:
        blocks.append(Grid(("Offer left out", "Why"), list(record.left_out.items()), 2))
    return [Section("Flexibility", blocks)]


def _picture(
    periods: Sequence[PeriodResult],
    service: Service,
    slots: Slots,
    zone: tzinfo,
    signed: Sequence[SignedOffer],
) -> Picture:
    phases = {name: message.offer.phase[0] for name, message in standing_offers(signed).items()}
    powers_kw = [
        [
            sum(w for n, w in p.activations_w.items() if phases[n] == phase) / 1000
            for phase in PHASE_NAMES
        ]
        for p in periods
    ]
    with chart(2, 2, (8.0, 5.2), sharex=True) as drawn:
        for axes, (title, name, unit) in zip(drawn.axes, _MEASURES, strict=False):
            before = [getattr(period.before, name) * unit for period in periods]
            axes.plot(before, "o", color=GREY, mfc="none", ms=7, label="Before")
            after = [getattr(period.after, name) * unit for period in periods]
            axes.plot(after, "o", color="black", ms=3.5, label="After")
            axes.axhline(getattr(service.limits, name) * unit, color=GREY, linestyle=":")
            axes.set_title(title)
        bars = drawn.axes[-1]
        phase_bars(bars, powers_kw)
        bars.set_title("Activation, kW up")
        label_times(bars, [slots.start_of(period.slot) for period in periods], zone, most=5)
        keys = [*drawn.axes[0].get_legend_handles_labels()[0], *bars.get_legend_handles_labels()[0]]
        drawn.figure.legend(handles=keys, loc="outside upper center", ncols=5)
    return Picture(
        drawn.svg, "The slots that needed flexibility, by power flow. Dotted lines are the limits."
    )
