"""A round's charts: supply and demand, and the three phases."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from itertools import accumulate
from typing import Any

from phaseledger.node.reports.charts import COLOURS, GREY, PHASE_COLOURS, chart, time_axis
from phaseledger.node.reports.page import Picture
from phaseledger.node.reports.wording import price
from phaseledger.settlement.auction import Clearing, price_curve
from phaseledger.settlement.bids import Order, Side
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import MICRO, kilo

Size = tuple[float, float]


def curves_picture(orders: Sequence[Order], clearing: Clearing, size: Size = (8, 3.2)) -> Picture:
    with chart(size=size) as drawn:
        [axes] = drawn.axes
        for side, name, colour in zip(Side, ("Demand", "Supply"), COLOURS, strict=False):
            if curve := price_curve(orders, side):
                edges_kwh = [0, *accumulate(wh / 1000 for _, wh in curve)]
                prices = [micro / MICRO for micro, _ in curve]
                axes.stairs(prices, edges_kwh, baseline=None, label=name, color=colour, lw=1.8)
        outcome = "Nothing trades."
        if clearing.price_micro is not None:
            crossing = f"{kilo(clearing.volume_wh):,.1f} kWh at {price(clearing.price_micro)}"
            point = clearing.volume_wh / 1000, clearing.price_micro / MICRO
            axes.plot(*point, "o", color="#1b242c", label=crossing)
            axes.axhline(point[1], color=GREY, lw=0.8, ls=":")
            outcome = f"They cross at {crossing}."
        axes.set(xlabel="Energy, kWh", ylabel="Price per kWh", xlim=(0, None))
        if orders:
            columns = 3 if size[0] >= 5 else 2
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, columnspacing=1)
    return Picture(drawn.svg, f"Buyers' and sellers' limit prices against energy. {outcome}")


def phases_picture(
    slots: Slots, zone: tzinfo, before: SiteLoad, after: SiteLoad, size: Size = (8, 4.6)
) -> Picture:
    edges: Any = [datetime.fromtimestamp(slots.start_of(n), zone) for n in range(slots.count + 1)]
    with chart(rows=2, size=size, sharex=True, sharey=True) as drawn:
        panels = zip(drawn.axes, ("Before", "After"), (before, after), strict=True)
        for axes, moment, load in panels:
            for phase, name in enumerate(PHASE_NAMES):
                power_kw = [row[phase] for row in load.phases_kw]
                # Each line is thinner than the one beneath it, so balanced phases all show.
                style: Any = {"color": PHASE_COLOURS[phase], "lw": (3.2, 2.0, 1.0)[phase]}
                axes.step(
                    edges, [*power_kw, power_kw[-1]], where="post", label=f"Phase {name}", **style
                )
            imbalance = f"{float(load.imbalance_kwh):,.1f} kWh of imbalance"
            axes.set(title=f"{moment}: {imbalance}", ylabel="kW", xlim=(edges[0], edges[-1]))
        drawn.figure.legend(
            *drawn.axes[0].get_legend_handles_labels(), loc="outside upper left", ncols=3
        )
        time_axis(drawn.axes[-1], zone)
        drawn.axes[-1].set_xlabel(f"Time, {zone}")
    return Picture(
        drawn.svg, "Power on each phase: the base load alone, and with the vehicles as scheduled."
    )
