"""The report of a match: the phases before and after, and who runs when."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.patches import Patch

from phaseledger.node.reports.charts import COLOURS, GREY, PHASE_COLOURS, chart
from phaseledger.node.reports.match_words import (
    VEHICLE_HEADER,
    match_facts,
    shortfall_verdict,
    vehicle_rows,
)
from phaseledger.node.reports.page import Facts, Grid, Picture, Section, write_report
from phaseledger.optimisation.match.planning import Match
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.site import PHASE_NAMES, Site
from phaseledger.settlement.slots import Slots, iso_time

_COLOUR_OF = dict(zip((*PHASE_NAMES, "ABC"), COLOURS, strict=False))
_MOST_BARS = 300


def write_match_report(path: Path, site: Site, bids: Sequence[Bid], found: Match) -> None:
    slots = site.slots
    bound = "No schedule that serves the same energy has an objective under the lower bound."
    sections = [Section("Result", [Facts(match_facts(bids, found)), bound])]
    if found.obstacles:
        named = [f"{each}." for each in found.obstacles]
        sections.append(Section("Not served", [shortfall_verdict(found), *named]))
    sections.append(Section("The three phases", [_phases(site, bids, found.schedule)]))
    if bids:
        table = Grid(VEHICLE_HEADER, vehicle_rows(slots, bids, found), 4, "Each vehicle")
        sections.append(Section("Vehicles", [_vehicles(slots, bids, found.schedule), table]))
    lead = f"{slots.count} slots of {slots.seconds / 60:g} minutes from {iso_time(slots.start)}."
    write_report(path, "Smart match", lead, sections)


def _phases(site: Site, bids: Sequence[Bid], schedule: Schedule) -> Picture:
    hours = np.arange(site.slots.count + 1) * site.slots.hours
    loads = {"Base load": SiteLoad(site), "With the vehicles": SiteLoad.under(site, bids, schedule)}
    with chart(columns=2, sharey=True) as drawn:
        for axes, (title, load) in zip(drawn.axes, loads.items(), strict=True):
            phases = zip(np.array(load.phases_kw).T, PHASE_NAMES, PHASE_COLOURS, strict=True)
            # Balanced phases lie on one another, so each is drawn thinner than the last.
            for (load_kw, name, colour), width in zip(phases, (2.8, 1.8, 0.9), strict=True):
                axes.stairs(load_kw, hours, baseline=None, color=colour, lw=width, label=name)
            for limit in load.limits:
                if limit.circuit == 0:
                    limit_kw = limit.side.sign * limit.power_w / 1000
                    axes.axhline(limit_kw, color=GREY, linestyle="--", lw=1, label="Limit")
            axes.set(title=title, xlabel="Hours from the start", xlim=(0, hours[-1]))
        drawn.axes[0].set_ylabel("kW")
        keys = drawn.axes[0].get_legend_handles_labels()
        drawn.figure.legend(*keys, ncols=5, loc="outside lower center")
    return Picture(drawn.svg, "Mean power on each phase, without and with the scheduled vehicles.")


def _vehicles(slots: Slots, bids: Sequence[Bid], schedule: Schedule) -> Picture:
    with chart(columns=2, size=(8, 4.5)) as drawn:
        for axes, side in zip(drawn.axes, Side, strict=True):
            ranked = sorted((b for b in bids if b.side is side), key=lambda bid: bid.arrival)
            shown = ranked[:: len(ranked) // _MOST_BARS + 1]
            for row, bid in enumerate(shown):
                stay, each = slots.within(bid.arrival, bid.departure), schedule.assignments[bid.id]
                edges = np.flatnonzero(np.diff(np.sign(each.energy_wh), prepend=0, append=0))
                runs = [(start, stop - start) for start, stop in edges.reshape(-1, 2)]
                axes.broken_barh(
                    np.array([(stay.start, len(stay)), *runs]) * slots.hours,
                    (row + 0.1, 0.8),
                    color=["#dde2e7", *[_COLOUR_OF[each.phase]] * len(runs)],
                    linewidth=0,
                )
            axes.set(title=f"{side.title()}ers", xlabel="Hours from the start", yticks=[])
            axes.set(xlim=(0, slots.count * slots.hours), ylim=(max(len(shown), 1), 0))
        keys = [Patch(color=colour, label=name) for name, colour in _COLOUR_OF.items()]
        drawn.figure.legend(handles=keys, ncols=4, loc="outside lower center")
    return Picture(drawn.svg, "Vehicles in order of arrival: the stay in grey, runs by phase.")
