"""Simulated days as tables, for the terminal and the report alike."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from phaseledger.node.simulation.days import DayResult, calibration, mean_money
from phaseledger.settlement.bids import Side

MONEY_HEADER = ("A day, on average", "Buyers pay", "Sellers earn")
BAND_HEADER = ("Fill", "Chance given", "Bids", "Mean chance", "Happened")
FEW_DAYS = (
    "All bids of a day share one price, so over a few days the chances and what happened can "
    "differ widely. With little history the chances are also kept cautious."
)
_ROWS = {
    "In the auction": "auction",
    "In the smart match": "smart_match",
    "The rest, at the grid tariff": "grid",
    "Total with the market": "with_market",
    "Total without it": "without_market",
}


def days_facts(results: Sequence[DayResult]) -> list[tuple[str, str]]:
    prices = [day.price_micro / 1e6 for day in results if day.price_micro is not None]
    before_kwh = fmean(day.imbalance_before_kwh for day in results)
    after_kwh = fmean(day.imbalance_after_kwh for day in results)
    return [
        ("Simulated days", str(len(results))),
        ("Mean price", f"{fmean(prices):.4f} per kWh" if prices else "none: nothing traded"),
        ("Mean volume", f"{fmean(day.volume_wh for day in results) / 1000:.1f} kWh"),
        ("Mean imbalance", f"{before_kwh:.1f} to {after_kwh:.1f} kWh"),
    ]


def money_rows(results: Sequence[DayResult], members: Mapping[Side, int]) -> list[list[str]]:
    """The paper's Table 1, with the change and the figures for each member."""
    means = {side: mean_money(results, side) for side in Side}
    rows = [
        [label, *(f"{getattr(money, field):.2f}" for money in means.values())]
        for label, field in _ROWS.items()
    ]
    change, each = ["Change"], ["Each member, without and with"]
    for side, money in means.items():
        without, count = money.without_market, members[side]
        change.append(f"{money.with_market / without - 1:+.1%}" if count else "")
        each.append(f"{without / count:.2f} to {money.with_market / count:.2f}" if count else "")
    return [*rows, change, each]


def band_rows(results: Sequence[DayResult]) -> list[list[str]]:
    return [
        [
            band.outcome,
            f"{band.lowest:.0%} to {band.highest:.0%}",
            str(band.count),
            f"{band.forecast:.1%}",
            f"{band.happened:.1%}",
        ]
        for band in calibration(results)
    ]
