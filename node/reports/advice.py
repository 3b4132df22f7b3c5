"""The report of bid advice: gain and chances against the limit price."""

from pathlib import Path

from matplotlib.ticker import PercentFormatter

from phaseledger.node.reports import advice_words as words
from phaseledger.node.reports.charts import COLOURS, GREY, chart
from phaseledger.node.reports.page import Facts, Grid, Picture, Section, write_report
from phaseledger.optimisation.advice import Advice
from phaseledger.settlement.bids import Order
from phaseledger.settlement.units import MICRO, kilo


def write_advice_report(path: Path, need: Order, advice: Advice) -> None:
    sections = [
        Section("Your bid", [Facts(words.advice_facts(need, advice)), *words.sentences(advice)])
    ]
    if advice.curve:
        table = Grid(words.CURVE_HEADER, words.curve_rows(advice, most=40), 0, "The figures")
        sections.append(Section("Other limit prices", [_curve(need, advice), table]))
    lead = f"To {need.side} {kilo(need.energy_wh)} kWh, judged on past rounds."
    write_report(path, "Bid advice", lead, sections)


def _curve(need: Order, advice: Advice) -> Picture:
    prices = [each.price_micro / MICRO for each in advice.curve]
    with chart(columns=2, sharex=True) as drawn:
        gains, chances = drawn.axes
        gains.plot(prices, [each.gain for each in advice.curve])
        gains.axvline(advice.price_micro / MICRO, color=COLOURS[1], label="Advised")
        gains.axvline(need.price_micro / MICRO, color=GREY, linestyle="--", label="Valuation")
        gains.set_title("Expected gain")
        shares = [(each.chance_full, each.chance_part, each.chance_none) for each in advice.curve]
        chances.stackplot(
            prices,
            *zip(*shares, strict=True),
            labels=("Full fill", "Part fill", "No fill"),
            colors=(COLOURS[5], COLOURS[4], "#dde2e7"),
        )
        chances.axvline(advice.price_micro / MICRO, color=COLOURS[1])
        chances.yaxis.set_major_formatter(PercentFormatter(1))
        chances.set(title="Chances in the auction", ylim=(0, 1), xlim=(prices[0], prices[-1]))
        for axes in drawn.axes:
            axes.set_xlabel("Limit price per kWh")
        drawn.figure.legend(ncols=5, loc="outside lower center")
    return Picture(drawn.svg, "What each limit price can expect, from the past rounds.")
