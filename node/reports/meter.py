"""The report of ``meter``: the three bills, and how the registers grew."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates

from phaseledger.node.formats.meters.bills import Bill
from phaseledger.node.formats.meters.files import MeterData
from phaseledger.node.reports import meter_words
from phaseledger.node.reports.charts import COLOURS, chart
from phaseledger.node.reports.page import Grid, Picture, Section, write_report
from phaseledger.settlement.metering.registers import UJ_PER_MWH
from phaseledger.settlement.terms import Metric

METRIC_COLOURS = dict(zip(Metric, COLOURS, strict=False))
_DATES: Any = dates  # The module has no types.


def write_meter_report(
    path: Path, data: MeterData, bills: Mapping[Metric, Bill], tariff: str
) -> None:
    sections = [
        Section("Three bills", [Grid(meter_words.BILL_HEADER, meter_words.bill_rows(bills))]),
        Section("The data", [Grid(("", ""), list(meter_words.facts(data, tariff)), 2)]),
    ]
    if data.curve[-1][0] > data.curve[0][0]:
        sections.insert(1, Section("Registers over time", [_registers(data)]))
    if data.remarks.counts:
        rows = [(what, where, count) for count, what, where in meter_words.remark_rows(data)]
        sections.append(
            Section("Mended or left out", [Grid(("What", "First at", "Count"), rows, 2)])
        )
    write_report(path, "Meter", " ".join(meter_words.conclusions(data, bills)), sections)


def _registers(data: MeterData) -> Picture:
    times = np.array([time for time, _ in data.curve], dtype="datetime64[s]")
    kwh = {
        metric: np.array([flows.under(metric) for _, flows in data.curve], float) / UJ_PER_MWH / 1e6
        for metric in filter(data.knows, Metric)
    }
    with chart(2, 2, (8.0, 5.0), sharex=True, sharey="row") as drawn:
        for column, direction in enumerate(("Import", "Export")):
            total, beyond = drawn.axes[column], drawn.axes[2 + column]
            for metric, values in kwh.items():
                colour, name = METRIC_COLOURS[metric], meter_words.METRIC_NAMES[metric]
                dashes = "--" if metric is Metric.SYMMETRICAL else "-"
                total.plot(times, values[:, column], dashes, color=colour, label=name)
                beyond.plot(times, (values - kwh[Metric.NET])[:, column], dashes, color=colour)
            total.set_title(f"{direction}, kWh")
            beyond.set_title(f"{direction} less the net metric's, kWh")
            locator = _DATES.AutoDateLocator(maxticks=7, minticks=3)
            beyond.xaxis.set_major_locator(locator)
            beyond.xaxis.set_major_formatter(_DATES.ConciseDateFormatter(locator))
        drawn.axes[0].legend()
    return Picture(drawn.svg, "Each register that the meter can tell, over all its files, in UTC.")
