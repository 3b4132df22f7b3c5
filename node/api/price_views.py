"""What the posted prices and past books mean for a driver who does not want to think of prices."""

from math import ceil, floor, log10
from statistics import fmean

from phaseledger.node.api.views import Views
from phaseledger.node.client.driver_models import PriceOutlook
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.optimisation.advice import advise
from phaseledger.settlement.bids import Side
from phaseledger.settlement.rulebook2.stays import DAY_SECONDS
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.units import MICRO, Address, per_kwh

# More than any car's battery, so that a cap guards against a stolen tag and not a long trip.
CAP_KWH = 150
_TICK_MICRO = 1000


def posted_micro(ledger: Ledger, side: Side) -> tuple[int, ...]:
    """In the newest round's slots. Before the first round nothing is known."""
    if not ledger.rounds():
        return (0,)
    terms = ledger.terms(ledger.rounds()[-1])
    if isinstance(terms, Terms2):
        return terms.posted_micro[side]
    return terms.site.import_price_micro if side is Side.BUY else terms.site.export_price_micro


def usual_cap(ledger: Ledger) -> int:
    """In base units: a round figure, at no less than a tenth of a token for a kWh."""
    tokens = CAP_KWH * max(*posted_micro(ledger, Side.BUY), MICRO // 10) / MICRO
    step = 10 ** floor(log10(tokens))
    return int(ceil(tokens / step) * step * 10**ledger.market.decimals)


def price_outlook(views: Views, account: Address, side: Side, energy_wh: int) -> PriceOutlook:
    """A kWh is worth to a buyer what it would pay with no order. It costs a seller the recharge."""
    ledger = views.ledger
    buys, sells = (posted_micro(ledger, each) for each in (Side.BUY, Side.SELL))
    worth = round(fmean(buys) / _TICK_MICRO) * _TICK_MICRO if side is Side.BUY else min(buys)
    # An order gives a short round only its part of a stay.
    slots = ledger.market.round(ledger.rounds()[-1]).slots
    round_wh = max(1, energy_wh * min(slots.end - slots.start, DAY_SECONDS) // DAY_SECONDS)
    advice = advise(side, round_wh, worth, views.past_rounds(), account)
    at_tariff = max(0, max(sells) - worth) * energy_wh / 1000 / MICRO if side is Side.SELL else 0
    expected = advice.best.gain * energy_wh / round_wh if advice.best else 0
    return PriceOutlook(
        lowest_buy=per_kwh(min(buys)),
        highest_buy=per_kwh(max(buys)),
        advised=per_kwh(advice.price_micro),
        gain=max(expected, at_tariff),
        gain_at_tariff=at_tariff,
        rounds=advice.rounds,
    )
