"""Amounts, prices and statement lines as people read them."""

from decimal import Decimal

from phaseledger.settlement.statements import Item, Line, Statement
from phaseledger.settlement.units import kilo, per_kwh, scaled

ITEM_NAMES = {
    Item.AUCTION: "Auction",
    Item.UNCOLLECTED: "Uncollected premium",
    Item.CSO_TRADE: "CSO trade",
    Item.DEVIATION: "Deviation",
    Item.UNBALANCE: "Unbalance",
    Item.FLEXIBILITY: "Flexibility",
    Item.BALANCING: "Balancing reward",
    Item.GRID: "Grid",
    Item.DUST: "Rounding dust",
    Item.ARREARS: "Arrears",
    Item.ARREARS_REPAID: "Arrears repaid",
}
LINE_HEADER = ("Item", "Energy kWh", "Price", "Amount")


def money(amount: int, token_decimals: int, places: int = 2) -> str:
    """Rounded for reading. Records and JSON keep every base unit."""
    return f"{scaled(amount, token_decimals):z,.{places}f}"


def price(price_micro: int) -> Decimal:
    """Without trailing zeros, but with at least three decimals."""
    exact = per_kwh(price_micro)
    return round(exact, 3) if price_micro % 1000 == 0 else exact.normalize()


def line_row(line: Line, token_decimals: int) -> tuple[str, str, str, str]:
    corrects = "" if line.corrects_round is None else f", correcting round {line.corrects_round}"
    return (
        ITEM_NAMES[line.item] + corrects,
        "" if line.energy_wh is None else str(kilo(line.energy_wh)),
        "" if line.price_micro is None else str(price(line.price_micro)),
        money(line.amount, token_decimals, places=min(token_decimals, 6)),
    )


def metering_words(statement: Statement) -> str:
    """How the account's energy was established; empty for an account without any."""
    if (metering := statement.metering) is None:
        return ""
    if metering.reading is None:
        return "no reading: estimated as scheduled"
    source = "simulated reading" if statement.simulated else "reading"
    return f"{source}, {metering.metric.replace('_', '-')} metric, graded {metering.grade}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
