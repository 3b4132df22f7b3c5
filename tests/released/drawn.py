"""Seeded cases for rulebook 1's checks, in numbers so small that they often meet a limit exactly.

The first release's answers to these very cases are stored, so a draw must never change.
"""

import random
import re
from dataclasses import astuple, replace
from types import SimpleNamespace
from zlib import crc32

from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement import (
    Bid,
    Clearing,
    Phases,
    Side,
    Site,
    SiteLimits,
    Slots,
    clear_auction,
)
from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.customers import (
    BalancingCase,
    Battery,
    Converter,
    Customer,
    Kind,
)
from phaseledger.settlement.balancing.limits import Limits, period_faults
from phaseledger.settlement.balancing.rewards import rewards_of
from phaseledger.settlement.balancing.terms import BalancingTerms, Logistic
from phaseledger.settlement.flexibility import records as flexibility
from phaseledger.settlement.flexibility.rules import check_activations, deliveries, payments
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.scheduling.checks import check_schedule
from phaseledger.settlement.scheduling.schedule import Assignment, PowerRange, Schedule, Stay
from phaseledger.settlement.scheduling.site_load import score_schedule
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.terms import CsoPrices, Weights

HOUR, DOMAIN = 3600, Domain(1, "0x" + "4d" * 20)
ANN = throwaway_actor(1, "ann")
WIRED = {Phases.A: (0,), Phases.B: (1,), Phases.C: (2,), Phases.ABC: (0, 1, 2)}


def answers(family):
    """Each case's answer, with its checksum."""
    function, count = FAMILIES[family]
    for case in range(count):
        answer = function(random.Random(f"{family} {case}"))
        yield answer, f"{crc32(repr(answer).encode()):08x}"[:4]


def figures(sentences):
    """The wording of a finding may change, and its figures may not."""
    return [re.findall(r"-?\d+", sentence) for sentence in sentences]


def schedules(draw):
    """Whether each is valid, and if not the first reason."""
    slots, bids = Slots(0, HOUR, 3), []
    for name in "uvw":
        arrival, high = draw.choice([0, 0, 1]), draw.randint(1, 5)
        stay = arrival * HOUR, draw.choice([2, 3, 3]) * HOUR
        power = high, draw.choice([0, draw.randint(0, high)])
        side = Side.SELL if name == "w" else draw.choice([Side.BUY, Side.BUY, Side.SELL])
        price = 3 + side.sign * draw.randint(-1, 2)
        phases = draw.choice([Phases.ANY, Phases.A, Phases.A, Phases.ABC])
        bids.append(Bid(name, side, draw.randint(1, 9), price, *stay, *power, phases))
    limits = SiteLimits(*(draw.choice([None, None, draw.randint(0, 5)]) for _ in range(4)))
    base = tuple(tuple(draw.randint(-1, 2) for _ in range(3)) for _ in range(3))
    site = Site(slots, base, (5, 4, 6), (1, 0, 2), limits)
    terms = SimpleNamespace(round=1, site=site, cso_prices=CsoPrices(3, 3), weights=Weights(3, 7))
    clearing, found = clear_auction(bids), []
    for _ in range(6):
        first = Schedule(1, {b.id: _planned(draw, b, clearing.fills_wh[b.id], slots) for b in bids})
        found.append(figures(check_schedule(terms, bids, clearing, first)[:1]))
        if not found[-1]:
            found.append(list(map(str, astuple(score_schedule(terms, bids, clearing, first)))))
            for replan in (_replanned(draw, bids, first) for _ in range(6)):
                found.append(figures(check_schedule(terms, bids, clearing, replan, first)[:1]))
    return found


def _planned(draw, bid, fill_wh, slots):
    stay, energy_wh = list(slots.within(bid.arrival, bid.departure)), [0] * 3
    left_wh = draw.choice(
        [fill_wh, fill_wh, draw.randint(0, bid.energy_wh if bid.accepts(3) else fill_wh)]
    )
    for slot in draw.sample(stay, len(stay)):
        energy_wh[slot] = min(left_wh, bid.max_power_w - (draw.random() < 0.2))
        left_wh -= energy_wh[slot]
    phase = draw.choice([Phases.A, Phases.B]) if bid.phases is Phases.ANY else bid.phases
    served_wh, due_wh = min(sum(energy_wh), fill_wh), min(fill_wh, bid.capacity_wh(slots))
    cuts = fill_wh - due_wh, due_wh - served_wh
    return Assignment(phase, tuple(energy_wh), served_wh, sum(energy_wh) - served_wh, *cuts)


def _replanned(draw, bids, first):
    bid = draw.choice(bids)
    arrival = bid.arrival + draw.choice([0, 0, HOUR, -1])
    stay = Stay(arrival, bid.departure - draw.choice([0, HOUR, HOUR, 2 * HOUR]))
    was = first.assignments[bid.id]
    kept = [wh * (arrival <= n * HOUR < stay.departure) for n, wh in enumerate(was.energy_wh)]
    lost = tuple(a - b for a, b in zip(was.energy_wh, kept, strict=True))
    kept[draw.randrange(3)] += draw.choice([0, 0, 0, 1, -1])
    phase = draw.choice([was.phase] * 3 + [Phases.C])
    now = replace(was, phase=phase, energy_wh=tuple(kept), forfeited_wh=lost if any(lost) else ())
    from_slot, assignments = draw.choice([-1, 0, 0, 1, 1, 2, 3]), {**first.assignments, bid.id: now}
    return Schedule(1, assignments, from_slot, record_hash(first), {bid.id: stay})


def crowded_schedules(draw):
    """A fill that is cut at a limit, beside another vehicle that may trade with the CSO."""
    bids, planned, fills_wh = [], {}, {"u": draw.randint(3, 8), "v": draw.randint(0, 2)}
    for name, fill_wh in fills_wh.items():
        high, phase = draw.randint(3, 4), draw.choice([Phases.A, Phases.A, Phases.B])
        low = draw.choice([0, 0, 2])
        bids.append(
            Bid(name, Side.BUY, 8, draw.choice([3, 3, 3, 2]), 0, 2 * HOUR, high, low, phase)
        )
        energy_wh = tuple(draw.choice([0, *range(low or 1, high + 1)]) for _ in range(2))
        served_wh, due_wh = min(sum(energy_wh), fill_wh), min(fill_wh, 2 * high)
        parts = served_wh, sum(energy_wh) - served_wh, fill_wh - due_wh, due_wh - served_wh
        planned[name] = Assignment(phase, energy_wh, *parts)
    sums = list(map(sum, zip(*(each.energy_wh for each in planned.values()), strict=True)))
    base = tuple((0, 0, 8 - wh) for wh in sums)
    limits = SiteLimits(draw.choice([None, 2, 3, 4]), None, 8, None)
    site = Site(Slots(0, HOUR, 2), base, (5, 5), (1, 1), limits)
    terms = SimpleNamespace(round=1, site=site, cso_prices=CsoPrices(3, 3), weights=Weights())
    return figures(check_schedule(terms, bids, Clearing(3, 0, fills_wh), Schedule(1, planned)))


def power_ranges(draw):
    high_w, slots = draw.randint(1, 24), Slots(0, draw.choice([900, 1000, HOUR]), 4)
    power = PowerRange.of(Bid("u", Side.BUY, 1, 0, 0, 1, high_w, draw.randint(0, high_w)), slots)
    some_wh = [draw.randint(0, power.high_wh + 1) for _ in range(draw.randint(0, 4))]
    total_wh = draw.randint(0, 3 * power.high_wh + 1)
    rules = power.needs_part_slot(total_wh), power.allows(some_wh), power.spread(total_wh, some_wh)
    return astuple(power), rules


def _balancing_case(draw):
    lengths = [draw.choice([1, 1, 11, 12, 13, 24]) * HOUR for _ in range(3)]
    period = Period(tuple(5 + sum(lengths[:n]) for n in range(4)))
    customers, baselines, changes = [], {}, {}
    for name in "uv":
        kind, phases = draw.choice([*Kind, Kind.BATTERY]), draw.choice([*WIRED, *[Phases.ABC] * 3])
        stored = Battery(40, draw.randint(0, 40), draw.randint(0, 9), 900_000, draw.random() < 0.7)
        battery = stored if kind is Kind.BATTERY and draw.random() < 0.8 else None
        converter = Converter(
            kind, phases, draw.randint(8, 14), draw.randint(0, 10) * 10**5, battery
        )
        customers.append(Customer(name, converter, draw.choice([533_332, 533_333, 900_000])))

        def currents(low, high, wired=WIRED[phases]):
            active = [draw.randint(low, high) * (n in wired) for n in range(3)]
            return (*active, *(draw.choice([0, 0, 1, -3, 9]) * (n in wired) for n in range(3)))

        spans = [(0, 0), (0, 9), (5, 12), (-9, 0), (-1, 3)]
        baselines[name] = tuple(currents(*draw.choice(spans)) for _ in range(3))
        changes[name] = tuple(currents(-5, 5) for _ in range(3))
    terms = BalancingTerms(
        rating_ma=draw.choice([20, 40, 50]),
        deadband_ma=draw.randint(1, 4),
        shedding=draw.random() < 0.8,
        weight=draw.choice([Logistic(), Logistic(10**5, 9 * 10**5, skew_ppm=2 * 10**6)]),
    )
    network = tuple(
        (
            *(draw.choice([9, 20, 27, 30]) for _ in range(3)),
            *(draw.choice([0, 0, -4]) for _ in "abc"),
        )
        for _ in range(3)
    )
    return BalancingCase(terms, period, network, tuple(customers), baselines), changes


def converter_limits(draw):
    case, changes = _balancing_case(draw)
    limits, found = Limits(case), []
    for interval in range(3):
        found.append({name: each[2:7] for name, each in limits.envelopes(interval).items()})
        found.append(limits.advance(interval, {name: changes[name][interval] for name in changes}))
    return found, figures(period_faults(case, changes))


def rewards(draw):
    paid = rewards_of(*_balancing_case(draw), 18)
    efforts = [astuple(each)[:4] for each in paid.efforts.values()]
    benefits = list(map(str, astuple(paid.benefits)[:8]))
    return paid.pool, paid.administrative, dict(paid.amounts), efforts, benefits


def activations(draw):
    slots, offers, readings = Slots(10, 1000, 2), [], []
    for number in (1, 2, draw.choice([2, 3])):
        sizes, prices = ([draw.randint(0, 4) for _ in range(2)] for _ in range(2))
        period = draw.choice([0, 10, 11]), draw.choice([1010, 1011, 2000])
        point = draw.choice(["end", "END", "top"]), draw.choice("AAB")
        offer = Offer(offer_id(ANN.address, number), *point, *sizes, *prices, *period)
        signed = SignedOffer(draw.choice([1] * 9 + [2]), ANN.address, number, offer)
        offers.append(signed.signed_by(ANN.key, DOMAIN))
        power_w = tuple(draw.choice([None, *range(9)]) for _ in range(draw.choice([1, 2, 2])))
        readings.append(flexibility.OfferReading(1, ANN.address, number, power_w, "0x"))
    names = [offer_id(ANN.address, number) for number in (1, 2, 3)]
    periods = tuple(
        flexibility.PeriodResult(
            draw.choice([slot] * 6 + [-1, 0, 2]),
            draw.choice(list(flexibility.Status)),
            flexibility.Method.SDP,
            {name: draw.randint(-3, 4) for name in draw.sample(names, draw.randint(0, 3))},
            None,
            None,
        )
        for slot in range(2)
    )
    baselines = {name: (4, 5)[: draw.choice([1, 2, 2, 2])] for name in names[draw.random() < 0.2 :]}
    record = flexibility.Activations(1, periods, baselines, {})
    service = flexibility.Service(price_cap_micro=draw.choice([None, 2]))
    delivered = deliveries(record, offers, readings)
    faults = check_activations(record, 1, service, slots, offers, DOMAIN)
    return (
        figures(faults),
        [astuple(each)[:7] for each in delivered],
        payments(delivered, slots, 18),
    )


FAMILIES = {
    "schedules": (schedules, 300),
    "crowded schedules": (crowded_schedules, 600),
    "power ranges": (power_ranges, 1000),
    "converter limits": (converter_limits, 800),
    "rewards": (rewards, 120),
    "activations": (activations, 200),
}
