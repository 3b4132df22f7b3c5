"""A statement in a driver's words: kWh, price, total, and what the tariff would have cost."""

from dataclasses import dataclass

from phaseledger.node.reports.wording import money, price
from phaseledger.settlement.rulebook2.statements import ENERGY_ITEMS, Source, Statement2
from phaseledger.settlement.statements import Item, Line, Statement
from phaseledger.settlement.units import divide_rounded, kilo

_NAMES = {
    Item.AUCTION: "Auction",
    Item.UNCOLLECTED: "Uncollected premium",
    Item.CSO_TRADE: "CSO trade",
    Item.POSTED: "At the posted price",
    Item.DEVIATION: "Deviation",
    Item.UNBALANCE: "Unbalance",
    Item.FLEXIBILITY: "Flexibility",
    Item.BALANCING: "Balancing reward",
    Item.GRID: "Grid",
    Item.DUST: "Rounding dust",
    Item.ARREARS: "Arrears",
    Item.ARREARS_REPAID: "Arrears repaid",
}
_METERED_NAMES = _NAMES | {
    Item.AUCTION: "Local energy",
    Item.CSO_TRADE: "At the station's own price",
}
_SOURCES = {
    Source.CHARGER: "signed by the charger",
    Source.OPERATOR: "on the operator's word",
    Source.ESTIMATE: "estimated from the limits that were sent, until the charger reports",
}
LINE_HEADER = ("Item", "Energy kWh", "Price", "Amount")


@dataclass(frozen=True)
class Energy:
    """A statement's net energy, consumption positive, with what it received for that."""

    energy_wh: int
    amount: int
    price_micro: int | None

    @classmethod
    def of(cls, statement: Statement2, token_decimals: int) -> "Energy | None":
        """None for an account with no metered energy. It has no price if it bought and sold."""
        lines = [e for e in statement.lines if e.item in ENERGY_ITEMS and e.energy_wh is not None]
        if not any(line.energy_wh for line in lines):
            return None
        energies_wh = [line.energy_wh or 0 for line in lines]
        energy_wh, amount = sum(energies_wh), sum(line.amount for line in lines)
        if sum(map(abs, energies_wh)) != abs(energy_wh):
            return cls(energy_wh, amount, None)
        paid = -amount if energy_wh > 0 else amount
        return cls(
            energy_wh, amount, divide_rounded(paid * 10**9, abs(energy_wh) * 10**token_decimals)
        )


def item_name(statement: Statement, item: Item) -> str:
    return (_METERED_NAMES if isinstance(statement, Statement2) else _NAMES)[item]


def line_row(statement: Statement, line: Line, token_decimals: int) -> tuple[str, str, str, str]:
    link = "for" if isinstance(statement, Statement2) else "correcting"
    corrects = "" if line.corrects_round is None else f", {link} round {line.corrects_round}"
    return (
        item_name(statement, line.item) + corrects,
        "" if line.energy_wh is None else str(kilo(line.energy_wh)),
        "" if line.price_micro is None else str(price(line.price_micro)),
        money(line.amount, token_decimals, places=min(token_decimals, 6)),
    )


def energy_words(statement: Statement, token_decimals: int) -> str:
    """What the account took or gave, what that cost, and what the tariff would have."""
    if not isinstance(statement, Statement2) or not (
        energy := Energy.of(statement, token_decimals)
    ):
        return ""

    def sum_of(amount: int) -> str:
        return money(abs(amount), token_decimals)

    flow = f"{'took' if energy.energy_wh >= 0 else 'gave'} {kilo(abs(energy.energy_wh))} kWh"
    rate = "on balance"
    if energy.price_micro is not None:
        rate = f"at {price(round(energy.price_micro, -2))} per kWh"
    total = f"{'pay' if energy.amount <= 0 else 'get'} {sum_of(energy.amount)}"
    words, saving = (
        f"You {flow} {rate}, for which you {total}.",
        energy.amount - statement.at_posted,
    )
    if sum_of(saving) == sum_of(0):
        return f"{words} That is what the tariff gives."
    tariff = f"{'cost' if statement.at_posted <= 0 else 'earned'} {sum_of(statement.at_posted)}"
    gain = f"{'gain' if saving > 0 else 'give back'} {sum_of(saving)}"
    return f"{words} At the tariff it would have {tariff}, so you {gain}."


def metering_words(statement: Statement) -> str:
    """How the account's energy was established; empty for an account without any."""
    parts, metering = [], statement.metering
    if metering and metering.reading is None:
        later = isinstance(statement, Statement2)
        parts.append(f"no reading: {'billed when it comes' if later else 'estimated as scheduled'}")
    elif metering:
        source = "simulated reading" if statement.simulated else "reading"
        parts.append(
            f"{source}, {metering.metric.replace('_', '-')} metric, graded {metering.grade}"
        )
    for each in statement.meters if isinstance(statement, Statement2) else ():
        if each.bay is not None:
            parts.append(f"bay {each.bay}, {_SOURCES[each.source]}")
        elif each.round != statement.round:
            parts.append(f"a reading for round {each.round}")
        elif not (metering and metering.reading == each.reading):
            parts.append("a further meter's reading")
    return "; ".join(dict.fromkeys(parts))


def statement_notes(statement: Statement, token_decimals: int) -> list[str]:
    """Whatever else its owner should know."""
    if not isinstance(statement, Statement2):
        owed = money(statement.arrears, token_decimals, 6)
        return [f"Still owed to the CSO: {owed}."] if statement.arrears else []
    notes = []
    if not statement.auction_held and (statement.metering or statement.cut_wh):
        notes.append("This round had no auction, so its energy is billed at the posted prices.")
    elif statement.cut_wh:
        notes.append(f"{kilo(statement.cut_wh)} kWh of your fill lapsed, which costs nothing.")
    if waived_wh := sum(each.waived_wh for each in statement.meters):
        notes.append(f"{kilo(waived_wh)} kWh was beyond your mandate, and is not charged for.")
    if statement.set_aside:
        notes.append("A reading of yours was set aside, with the reason on the record.")
    if statement.arrears:
        owed = money(statement.arrears, token_decimals, 6)
        notes.append(f"You still owe {owed}. A later round takes it from your deposit.")
    if due := sum(debt.amount for debt in statement.debts if debt.creditor == statement.account):
        owed = money(due, token_decimals, 6)
        notes.append(f"You are still owed {owed}, which is paid once the debtor's deposit allows.")
    return notes
