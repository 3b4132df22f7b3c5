"""One look for every chart, and charts as inline SVG."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import tzinfo
from threading import RLock
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

# Okabe and Ito's colours stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
PHASE_COLOURS = COLOURS[:3]
GREY = "#66707a"

_STYLE: Any = {
    "axes.edgecolor": "#b8c0c8",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 10,
    "grid.color": "#e8ecef",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "phaseledger",
    "text.parse_math": False,
}
_STYLE_LOCK = RLock()  # Matplotlib's settings are global to the process.


@dataclass
class Chart:
    """Draw on ``axes`` inside ``chart()``; ``svg`` is filled in on leaving it."""

    figure: Figure
    axes: Sequence[Axes]
    svg: str = ""


@contextmanager
def chart(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (8.0, 3.2), **grid: Any
) -> Iterator[Chart]:
    """A grid of axes, row by row. ``grid`` goes to ``Figure.subplots`` (``sharey=True``)."""
    with _STYLE_LOCK, mpl.rc_context(_STYLE):
        figure = Figure(figsize=size, layout="constrained")
        drawn = Chart(figure, list(figure.subplots(rows, columns, squeeze=False, **grid).flat))
        yield drawn
        text = io.StringIO()
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=metadata)
        drawn.svg = text.getvalue()[text.getvalue().index("<svg") :]


def time_axis(axes: Axes, zone: tzinfo) -> None:
    locator = AutoDateLocator(tz=zone, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    formatter = ConciseDateFormatter(locator, tz=zone, show_offset=False)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(formatter)
