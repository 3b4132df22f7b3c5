"""A simulated day: a building, time-of-use tariffs, and vehicles with their bids.

The rule is stated in docs/models/smart-match.md. Draws come from Python's ``random``, one stream
for the site and one for each vehicle, so a vehicle is the same in a small and a large population.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from random import Random

from phaseledger.settlement.bids import Bid, Phases, Side
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import CsoPrices
from phaseledger.settlement.units import MICRO, SECONDS_PER_HOUR

# (until this hour, import tariff, export tariff)
_TARIFFS = ((7, 0.20, 0.08), (17, 0.26, 0.10), (21, 0.32, 0.14), (math.inf, 0.20, 0.08))
# The best that the grid ever offers, so that nobody loses by trading with the CSO.
_CSO_PRICES = CsoPrices(buys_at_micro=140_000, sells_at_micro=200_000)
_PHASE_SHARES = (0.40, 0.35, 0.25)

# (share, mean arrival hour, its deviation, shortest and longest stay in hours)
_HABITS = (
    (0.20, 0.0, 1.0, 5, 8),  # parked overnight
    (0.35, 8.5, 1.5, 6, 9),  # at work
    (0.20, 13.0, 3.0, 2, 4),  # visiting
    (0.25, 18.0, 1.5, 4, 8),  # home for the evening
)
# (share, connections, lowest and highest power in W): 6 A to 16 A or 32 A at 230 V.
_CHARGERS = (
    (0.60, (Phases.ANY,), 1380, 7360),
    (0.10, (Phases.ANY,), 1380, 3680),
    (0.20, (Phases.A, Phases.B, Phases.C), 1380, 7360),
    (0.10, (Phases.ABC,), 4140, 11040),
)
# The range of a vehicle's value for a kWh, which for a seller is its cost.
_VALUATIONS = {Side.BUY: (0.16, 0.30), Side.SELL: (0.06, 0.20)}


@dataclass(frozen=True)
class Day:
    """Bids have the ids ``buyer-1`` ... and ``seller-1`` ...; buyers come first.

    A bid's fallback price is its driver's true valuation, and its limit price holds some back.
    """

    site: Site
    bids: tuple[Bid, ...]
    cso_prices: CsoPrices


def generate_day(seed: int | str, buyers: int, sellers: int, slots: Slots) -> Day:
    """The same day for the same arguments. Hours count from the first slot, taken as midnight."""
    bids = [
        _bid(Random(f"{seed}/{side}/{number}"), f"{side}er-{number}", side, slots)
        for side, count in ((Side.BUY, buyers), (Side.SELL, sellers))
        for number in range(1, count + 1)
    ]
    return Day(_site(Random(f"{seed}/site"), slots), tuple(bids), _CSO_PRICES)


def accepting_posted(bids: Iterable[Bid], dearest_micro: int) -> tuple[Bid, ...]:
    """The same bids from drivers who want their cars charged, at the posted price if need be."""
    return tuple(
        replace(bid, fallback_price_micro=max(dearest_micro, bid.price_micro))
        if bid.side is Side.BUY
        else bid
        for bid in bids
    )


def _site(random: Random, slots: Slots) -> Site:
    loads_w, imports, exports = [], [], []
    for slot in range(slots.count):
        hour = slot * slots.hours % 24
        total_kw = 55 + 35 * _bump(hour, 11, 3) + 45 * _bump(hour, 19, 2.5)
        a, b, c = (round(1000 * total_kw * s * random.gauss(1, 0.06)) for s in _PHASE_SHARES)
        loads_w.append((a, b, c))
        _, import_price, export_price = next(band for band in _TARIFFS if hour < band[0])
        imports.append(round(import_price * MICRO))
        exports.append(round(export_price * MICRO))
    return Site(slots, tuple(loads_w), tuple(imports), tuple(exports))


def _bump(hour: float, peak: float, width: float) -> float:
    return math.exp(-(((hour - peak) / width) ** 2) / 2)


def _bid(random: Random, name: str, side: Side, slots: Slots) -> Bid:
    first, stop = _stay(random, slots)
    [(_, connections, low_w, high_w)] = random.choices(_CHARGERS, [c[0] for c in _CHARGERS])
    capacity_wh = (stop - first) * slots.energy_wh(high_w)
    energy_wh = max(1, min(random.randint(3000, 14000), capacity_wh * 4 // 5))
    valuation = random.uniform(*_VALUATIONS[side])
    price = valuation - side.sign * random.uniform(0, 0.08)
    return Bid(
        name,
        side,
        energy_wh,
        price_micro=round(price * 1000) * 1000,
        arrival=slots.start_of(first),
        departure=slots.start_of(stop),
        max_power_w=high_w,
        min_power_w=low_w,
        phases=random.choice(connections),
        fallback_price_micro=round(valuation * 1000) * 1000,
    )


def _stay(random: Random, slots: Slots) -> tuple[int, int]:
    """The first slot of a stay and the one after its last, clipped to the period."""
    [(_, mean, deviation, shortest, longest)] = random.choices(_HABITS, [h[0] for h in _HABITS])
    per_hour = SECONDS_PER_HOUR / slots.seconds
    length = max(1, round(random.uniform(shortest, longest) * per_hour))
    latest = slots.count - math.ceil(2 * per_hour)
    first = max(0, min(round(random.gauss(mean, deviation) * per_hour), latest))
    return first, min(first + length, slots.count)
