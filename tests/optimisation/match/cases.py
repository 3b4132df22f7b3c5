"""Seeded cases for the smart match, and an objective computed apart from the product's."""

from dataclasses import replace
from random import Random

import numpy as np

from phaseledger.optimisation.match.planning import TableTerms
from phaseledger.settlement import Bid, Phases, Side, Site, SiteLimits, Slots, clear_auction
from phaseledger.settlement.terms import CsoPrices, Weights

START = 1_768_435_200
SHARES = {"A": (1, 0, 0), "B": (0, 1, 0), "C": (0, 0, 1), "ABC": (1 / 3, 1 / 3, 1 / 3)}


def awkward_round(seed, vehicles=6, slots=8, limited=False):
    """Every kind of charger, negative prices, and some bids that cannot be delivered."""
    random = Random(seed)
    grid = Slots(START, random.choice([900, 1800, 3600]), slots)
    imports = [random.choice([-50_000, 120_000, 200_000, 300_000]) for _ in range(slots)]
    site = Site(
        grid,
        tuple(tuple(random.randint(-2000, 9000) for _ in "abc") for _ in range(slots)),
        tuple(imports),
        tuple(price - random.choice([0, 80_000]) for price in imports),
    )
    if limited:
        ranges = ((5000, 14_000), (0, 5000), (12_000, 30_000), (0, 6000))
        limits = [random.choice([None, random.randint(*each)]) for each in ranges]
        site = replace(site, limits=SiteLimits(*limits))
    bids = [_awkward_bid(random, f"ev{number}", grid) for number in range(vehicles)]
    weights = Weights(
        random.choice([0, 50_000, 50_000, 400_000]), random.choice([100_000, 500_000])
    )
    cso = CsoPrices(140_000, 200_000, random.choice([None, 10_000]))
    return TableTerms(site, weights, cso, round=1), bids, clear_auction(bids)


def _awkward_bid(random, name, slots):
    first = random.randint(-1, slots.count - 1)
    length = random.randint(1, max(1, 3 * slots.count // 4))
    low_w, high_w = random.choice(
        [(1400, 7000), (0, 7400), (3680, 3680), (4140, 11_040), (5000, 7000)]
    )
    side = random.choice(list(Side))
    return Bid(
        name,
        side,
        random.randint(1, max(1, int(1.1 * length * slots.energy_wh(high_w)))),
        random.randint(12, 22) * 10_000 + side.sign * 20_000,
        arrival=slots.start_of(first) - random.choice([0, 0, 100]),
        departure=slots.start_of(first + length),
        max_power_w=high_w,
        min_power_w=low_w,
        phases=random.choice([Phases.ANY] * 3 + list(Phases)),
        fallback_price_micro=random.choice([None, 100_000, 300_000]),
    )


def objective_of(site, bids, rows, switch_weight=0.05, imbalance_weight=0.5):
    """The stand-alone objective, from each bid's (phase, kWh a slot)."""
    load = np.array(site.base_load_w) / 1000 * site.slots.hours
    net, switches = np.zeros(site.slots.count), 0
    for bid, (phase, energy_kwh) in zip(bids, rows, strict=True):
        signed = bid.side.sign * np.array(energy_kwh)
        load += np.outer(signed, SHARES[phase])
        net += signed
        switches += np.abs(np.diff((signed != 0).astype(int), prepend=0, append=0)).sum()
    price = np.where(net > 0, site.import_price_micro, site.export_price_micro) / 1e6
    imbalance = np.abs(load - load.mean(axis=1, keepdims=True)).sum()
    return float(price @ net + switch_weight * switches + imbalance_weight * imbalance)


def plain_table(seed, vehicles, slots):
    """A day of the kind that the peers take: switchable 1.4 to 7 kW chargers and one tariff."""
    random = Random(f"plain/{seed}")
    grid = Slots(START, 86_400 // slots, slots)
    prices = tuple(200_000 if 9 <= slot * grid.hours < 21 else 120_000 for slot in range(slots))
    loads = tuple(
        tuple(round(vehicles * mean_w * random.gauss(1, 0.1)) for mean_w in (220, 190, 110))
        for _ in range(slots)
    )
    bids = []
    for number in range(vehicles):
        first = random.randrange(slots * 7 // 8)
        stop = min(slots, first + random.randint(max(1, slots // 8), slots * 3 // 8))
        side = Side.BUY if random.random() < 5 / 9 else Side.SELL
        energy_wh = random.randint(max(3000, grid.energy_wh(1400)), 12_000)
        stay = (grid.start_of(first), grid.start_of(stop))
        bids.append(Bid(f"ev{number}", side, energy_wh, 150_000, *stay, 7000, 1400))
    return Site(grid, loads, prices, prices), bids
