"""What a driver should know about a bid before relying on it."""

from zoneinfo import ZoneInfo

from phaseledger.node.formats.options import zone_named
from phaseledger.node.reports.wording import price
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.slots import Slots, iso_time
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, kilo


def bid_warnings(bid: Bid, member: Address, slots: Slots, terms: Terms | None) -> list[str]:
    """Without the round's ``terms``, only what its ``slots`` tell."""
    zone, warnings = zone_named(terms.timezone) if terms else ZoneInfo("UTC"), []
    if bid.departure > slots.end:
        warnings.append(
            f"The stay runs past the round's end at {iso_time(slots.end, zone)}. All of this bid "
            "is planned before then. Energy after that belongs to the next round, at its posted "
            "price unless you bid there too."
        )
    if not isinstance(terms, Terms2):
        return warnings
    if (rated := terms.rated(bid, member)) != bid:
        warnings.append(f"It is planned at the meter's rating, {kilo(rated.max_power_w)} kW.")
    prices = [terms.posted_micro[bid.side][n] for n in slots.within(bid.arrival, bid.departure)]
    sure_wh = sum(map(bid.accepts, prices)) * slots.energy_wh(rated.max_power_w)
    if bid.side is Side.BUY and prices and sure_wh < bid.energy_wh and not bid.accepts(max(prices)):
        result = f"get only {kilo(sure_wh)} kWh" if sure_wh else "stay empty"
        warnings.append(
            f"The car may {result}: this bid refuses posted prices of up to {price(max(prices))}, "
            f"so the rest needs a seller nearby. A fallback price of {price(max(prices))} charges "
            "it whatever the auction gives."
        )
    return warnings
