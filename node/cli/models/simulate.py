"""The ``simulate`` command: a population that bids by advice."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.output import (
    JsonFlag,
    note,
    print_facts,
    print_json,
    print_table,
    refuse_existing,
    say,
)
from phaseledger.node.cli.quantities import scaled_option
from phaseledger.node.reports import days_words as words
from phaseledger.node.simulation.days import DayResult, calibration, mean_money, simulate_days
from phaseledger.optimisation.match.effort import Effort
from phaseledger.settlement.bids import Side
from phaseledger.settlement.units import kilo, per_kwh


def simulate(
    days: Annotated[int, typer.Option(min=1, max=3650, metavar="N", help="How many days.")] = 14,
    buyers: Annotated[int, typer.Option(min=0, max=5000, metavar="N", help="Buyers a day.")] = 150,
    sellers: Annotated[
        int, typer.Option(min=0, max=5000, metavar="N", help="Sellers a day.")
    ] = 120,
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed, other days.")] = 1,
    cso_margin: Annotated[
        str,
        typer.Option(
            metavar="PRICE", help="The CSO sells this far above the auction, and buys as far below."
        ),
    ] = "-0.01",
    work: Annotated[
        int, typer.Option(min=0, metavar="STEPS", help="The work of each day's smart match.")
    ] = 4000,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Let a simulated population bid by advice, and compare its money with and without a market."""
    if report is not None:
        refuse_existing(report, "--report")
    margin_micro = scaled_option(cso_margin, "--cso-margin", 6)
    results, members = [], {Side.BUY: buyers, Side.SELL: sellers}
    for day in simulate_days(days, seed, buyers, sellers, Effort(work=work), margin_micro):
        note(f"Simulated day {day.number} of {days}: {kilo(day.volume_wh)} kWh in the auction")
        results.append(day)
    if report is not None:
        from phaseledger.node.reports.days import write_days_report

        write_days_report(report, results, members, seed)
    if as_json:
        print_json(_document(results))
    else:
        print_facts(words.days_facts(results))
        say()
        print_table(words.MONEY_HEADER, words.money_rows(results, members))
        if rows := words.band_rows(results):
            say()
            print_table(words.BAND_HEADER, rows, text_columns=2)
            say(f"\n{words.FEW_DAYS}")


def _document(results: Sequence[DayResult]) -> dict[str, object]:
    means = {f"{side}ers": mean_money(results, side) for side in Side}
    return {
        "simulated": True,
        **{name: {**asdict(m), "with_market": m.with_market} for name, m in means.items()},
        "days": [
            {
                "day": day.number,
                "price": None if day.price_micro is None else per_kwh(day.price_micro),
                "volume_kwh": kilo(day.volume_wh),
                "imbalance_before_kwh": day.imbalance_before_kwh,
                "imbalance_after_kwh": day.imbalance_after_kwh,
            }
            for day in results
        ],
        "calibration": [asdict(band) for band in calibration(results)],
    }
