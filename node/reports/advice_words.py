"""Bid advice in words, for the terminal and the report alike."""

from phaseledger.node.reports.wording import price as shown_price
from phaseledger.optimisation.advice import Advice
from phaseledger.settlement.bids import Order

CURVE_HEADER = ("Limit price", "Expected gain", "Full fill", "Part fill", "No fill")


def advice_facts(need: Order, advice: Advice) -> list[tuple[str, str]]:
    """``need`` is the member's order with the valuation as its price."""
    facts = [
        ("Limit price", f"{_price(advice.price_micro)} per kWh"),
        ("Fallback price", f"{_price(need.price_micro)} per kWh"),
    ]
    if best := advice.best:
        chances = (best.chance_full, best.chance_part, best.chance_none)
        facts.append(("Expected gain", f"{best.gain:.3f}"))
        facts.append(("Full, part, no fill", ", ".join(map(_percent, chances))))
    if advice.cso_share is not None:
        facts.append(("Remainders the CSO takes", f"{advice.cso_share:.0%}"))
    return [*facts, ("Past rounds", str(advice.rounds))]


def curve_rows(advice: Advice, most: int) -> list[list[str]]:
    """Evenly spaced prices, and among them the advised one and the valuation."""
    spaced = advice.curve[:: len(advice.curve) // most + 1]
    return [
        [
            _price(each.price_micro),
            f"{each.gain:z.3f}",
            *map(_percent, (each.chance_full, each.chance_part, each.chance_none)),
        ]
        for each in advice.curve
        if each in (*spaced, advice.best, advice.at_valuation)
    ]


def sentences(advice: Advice) -> list[str]:
    if advice.best is None or advice.at_valuation is None:
        return list(advice.notes)
    uniform = (
        "Everyone trades at one price, so your limit mostly decides whether you trade, not what "
        "you pay or earn."
    )
    if advice.best != advice.at_valuation:
        uniform += f" Bidding your valuation would gain {advice.at_valuation.gain:.3f}."
    return [uniform, *advice.notes]


def _percent(chance: float) -> str:
    """Nothing about tomorrow is certain."""
    return "<1%" if chance < 0.005 else ">99%" if chance > 0.995 else f"{chance:.0%}"


def _price(price_micro: int) -> str:
    return f"{shown_price(price_micro):f}"
