"""The report of simulated days."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.ticker import MaxNLocator, PercentFormatter

from phaseledger.node.reports import days_words as words
from phaseledger.node.reports.charts import GREY, chart
from phaseledger.node.reports.page import Facts, Grid, Picture, Section, write_report
from phaseledger.node.simulation.days import OUTCOMES, DayResult, calibration
from phaseledger.settlement.bids import Side


def write_days_report(
    path: Path, results: Sequence[DayResult], members: Mapping[Side, int], seed: int
) -> None:
    money = Grid(words.MONEY_HEADER, words.money_rows(results, members))
    sections = [
        Section("With and without the market", [Facts(words.days_facts(results)), money]),
        Section("Day by day", [_days(results)]),
    ]
    if rows := words.band_rows(results):
        blocks = (_bands(results), words.FEW_DAYS, Grid(words.BAND_HEADER, rows, 2, "The figures"))
        sections.append(Section("Were the advice's chances right?", blocks))
    lead = (
        f"{members[Side.BUY]} simulated buyers and {members[Side.SELL]} simulated sellers, "
        f"seed {seed}. Each bids as the advice from the earlier days says."
    )
    write_report(path, "Simulated market days", lead, sections)


def _days(results: Sequence[DayResult]) -> Picture:
    numbers = [day.number for day in results]
    with chart(columns=2) as drawn:
        prices, imbalance = drawn.axes
        per_kwh = [float("nan") if d.price_micro is None else d.price_micro / 1e6 for d in results]
        prices.plot(numbers, per_kwh, marker=".")
        prices.set(title="Clearing price", ylabel="per kWh")
        imbalance.plot(numbers, [d.imbalance_before_kwh for d in results], ".-", label="Base load")
        imbalance.plot(numbers, [d.imbalance_after_kwh for d in results], ".-", label="Matched")
        imbalance.set(title="Imbalance", ylabel="kWh")
        imbalance.legend()
        for axes in drawn.axes:
            axes.set_xlabel("Day")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return Picture(drawn.svg, "Each simulated day's price, and its imbalance before and after.")


def _bands(results: Sequence[DayResult]) -> Picture:
    bands = calibration(results)
    with chart() as drawn:
        [axes] = drawn.axes
        axes.plot((0, 1), (0, 1), color=GREY, linestyle="--", linewidth=1)
        for outcome in OUTCOMES:
            points = [(b.forecast, b.happened) for b in bands if b.outcome == outcome]
            axes.plot(*zip(*points, strict=True), "o", label=f"Fill: {outcome}")
        axes.set(xlabel="Chance given", ylabel="How often it happened")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
        axes.legend()
    return Picture(drawn.svg, "Chances given before each day against what happened on it.")
