"""Sides and prices for logged sessions, which have neither. They are simulated, from a seed."""

from collections.abc import Sequence
from decimal import Decimal
from random import Random

from phaseledger.node.formats.stays import FittedStay
from phaseledger.settlement.bids import MAX_PRICE_MICRO, Bid, Side
from phaseledger.settlement.site import Site
from phaseledger.settlement.terms import CsoPrices

MARKUP_PERCENT = 20


def retail_prices(site: Site) -> CsoPrices:
    """Rulebook 1's usual prices, at which the CSO does not lose on a remainder in any slot.

    The markup pays for the starts and stops, without which it would turn small buyers away.
    """
    dearest = max(site.import_price_micro)
    sells_at = dearest + abs(dearest) * MARKUP_PERCENT // 100
    return CsoPrices(min(site.export_price_micro), min(sells_at, MAX_PRICE_MICRO))


def value_stays(
    stays: Sequence[FittedStay], site: Site, seed: int, seller_share: Decimal, fee_micro: int = 0
) -> list[Bid]:
    """Bids by the rule of ``valuation_rule``. The order of ``stays`` does not matter.

    Each stay has its own draws, so a larger share only turns more buyers into sellers.
    """
    ranked = sorted(stays, key=lambda stay: Random(f"side/{seed}/{stay.id}").random())
    sellers = {stay.id for stay in ranked[: round(seller_share * len(stays))]}
    worst = CsoPrices(
        max(min(site.export_price_micro) - fee_micro, -MAX_PRICE_MICRO),
        min(max(site.import_price_micro) + fee_micro, MAX_PRICE_MICRO),
    )
    return [
        _bid(stay, Side.SELL if stay.id in sellers else Side.BUY, site, worst, seed)
        for stay in stays
    ]


def valuation_rule(bids: Sequence[Bid], seed: int) -> str:
    sellers = sum(bid.side is Side.SELL for bid in bids)
    sides = f"{sellers} of the {len(bids)} sessions, picked at random, sell their energy instead"
    return (
        f"A log has no prices, so they are simulated with seed {seed}: "
        f"{sides if sellers else 'every session buys'}; each limit price is drawn evenly between "
        "the mean export and import tariffs of the stay; and each accepts any posted price."
    )


def _bid(stay: FittedStay, side: Side, site: Site, worst: CsoPrices, seed: int) -> Bid:
    inside = site.slots.within(stay.arrival, stay.departure)
    low, high = (
        sum(tariff[slot] for slot in inside) // len(inside)
        for tariff in (site.export_price_micro, site.import_price_micro)
    )
    # Of Random's methods, only random() is promised to give the same numbers in every Python.
    draw = Random(f"price/{seed}/{stay.id}").random()
    return Bid(
        stay.id,
        side,
        stay.energy_wh,
        price_micro=min(max(round(low + int(draw * (high - low)), -3), low), high),
        arrival=stay.arrival,
        departure=stay.departure,
        max_power_w=stay.charger.max_power_w,
        min_power_w=stay.charger.min_power_w,
        phases=stay.charger.phases,
        fallback_price_micro=worst.price_for(side, None),
    )
