"""Rulebook 2's guarantees, on seeded markets of several rounds in which much goes wrong.

What each account used is kept here as plain numbers, and priced apart from the rulebook.
Guarantee 7 has its own stories, in test_services.py.
"""

from collections import Counter, defaultdict
from copy import copy
from dataclasses import replace
from fractions import Fraction
from functools import cache
from random import Random

import pytest

from phaseledger.settlement.bids import Side
from phaseledger.settlement.rulebook2.schedules import (
    second_stage_exposure,
    worst_second_stage_loss_micro,
)
from phaseledger.settlement.rulebook2.statements import ENERGY_ITEMS, TRADE_ITEMS
from phaseledger.settlement.rulebook2.terms import Rating, SecondStage
from phaseledger.settlement.statements import Item
from tests.settlement.rulebook2.world import (
    ADDRESS,
    NAME,
    NAMES,
    PARTIES,
    SLOTS,
    UNIT,
    World,
    order,
)

DRIVERS = NAMES[:5]
ROUNDS, RATING_WH = 6, 11_000
PRICES = (-500, -0.2, 0, 0.11, 0.15, 0.2, 0.25, 0.29, 3, 100_000)
FATES = ("on time",) * 5 + ("late", "late", "silent", "impossible", "wrong", "twice")
seeds = pytest.mark.parametrize("seed", range(36))


class Story:
    """`used` has the Wh that stand in the end, by round and driver."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        self.second_stage = seed % 3 == 2
        self.world = World(**{name: random.choice([0, 0, 2, 1000]) for name in NAMES})
        self.deposits = self.world.funds.copy()
        self.used, self.impossible, self.void = {}, [], set()
        self._due, self._fixes, self._last = defaultdict(list), defaultdict(list), {}
        for number in range(1, ROUNDS + 1):
            self._round(number)
        self.last = self.world.open()
        waiting = [reading for each in self._due.values() for reading in each]
        self.world.settle(self.last, waiting)
        self.world.settle(self.world.open(), *self._corrections(ROUNDS + 9))

    def _round(self, number):
        random, world = self.random, self.world
        imports = [random.choice([-0.05, 0.12, 0.3, 0.3, 2.5]) for _ in range(SLOTS)]
        parties = replace(
            PARTIES,
            cso=ADDRESS[random.choice(["cso", "cso", "cso2"])],
            grid=ADDRESS[random.choice(["grid", "grid2"])],
        )
        stage = random.choice([SecondStage(120_000, 200_000), SecondStage(margin_micro=40_000)])
        world.open(
            *(each for name in DRIVERS for each in self._orders(name)),
            imports=imports,
            exports=[price - random.choice([0, 0.2, 0.2]) for price in imports],
            scheduled=random.random() < 0.85,
            fee_micro=random.choice([0, 0, 15_001]),
            parties=parties,
            rating=Rating(RATING_WH, RATING_WH),
            second_stage=stage if self.second_stage else SecondStage(),
        )
        for name in DRIVERS:
            self._meter(number, name)
        if random.random() < 0.15:
            self.void.add(number)
            world.void(number)
        else:
            due = [r for n in list(self._due) if n <= number for r in self._due.pop(n)]
            right, wrong = self._corrections(number)
            world.settle(number, due + right, wrong)
        if random.random() < 0.3:
            account, amount = ADDRESS[random.choice(NAMES)], random.choice([1, 50]) * UNIT
            world.funds[account] += amount
            self.deposits[account] += amount

    def _corrections(self, number):
        """Those whose wrong reading has been billed by now."""
        billed = [e for each in self.world.rounds.values() for e in each.entries]
        ready = [p for n in self._fixes if n <= number for p in self._fixes[n] if p[1] in billed]
        self._fixes.update({n: [p for p in v if p not in ready] for n, v in self._fixes.items()})
        return [right for right, _ in ready], [wrong for _, wrong in ready]

    def _orders(self, name):
        random = self.random
        for number in range(random.choice([0, 1, 1, 1, 3])):
            side = random.choice(list(Side))
            yield order(
                name,
                side,
                random.choice([0.001, 3, 10, 25, 9900]),
                random.choice(PRICES) + side.sign * random.choice([0, 0.1]),
                number,
                max_power_w=random.choice([7000, 9_900_000]),
                fallback_price_micro=random.choice([None, side.any_price_micro]),
            )

    def _meter(self, number, name):
        random, world, fate = self.random, self.world, self.random.choice(FATES)
        if fate == "silent":
            return
        previous = self._last.get(name) if random.random() < 0.7 else None  # or else a reset
        used = self.used[number, name] = self._energy(number, name)
        right = self._last[name] = world.reading(number, name, used, previous=previous)
        later = number + random.randint(1, 3)
        if fate == "wrong":
            wrong = world.reading(number, name, self._energy(number, name), salt="0x" + "01" * 32)
            self._due[number].append(wrong)
            self._fixes[later].append((right, wrong))
            return
        if fate == "impossible":
            self.impossible.append(world.reading(number, name, [1000 * RATING_WH, *used[1:]]))
            self._due[number].append(self.impossible[-1])
        self._due[number if fate in ("on time", "twice") else later].append(right)
        if fate == "twice":
            self._due[later] += [right, world.reading(number, name, [1] * SLOTS)]

    def _energy(self, number, name):
        random, public = self.random, self.world.public(number)
        if random.random() < 0.4:
            return [max(-RATING_WH, min(wh, RATING_WH)) for wh in public.position_wh(ADDRESS[name])]
        sizes = (0, 0, 1, 2501, 7000, RATING_WH)
        return [random.choice(sizes) * random.choice([1, -1]) for _ in range(SLOTS)]

    def lines(self, name, round, items):
        """Those for one round's hours, whichever round posted them."""
        return [
            line
            for number, each in self.world.rounds.items()
            if name in each.statements
            for line in each.statements[name].lines
            if line.item in items and (line.corrects_round or number) == round
        ]

    def at_posted(self, round, name):
        """What the driver would receive with no bid, exactly, in base units."""
        terms, total = self.world.public(round).terms, Fraction()
        for slot, wh in enumerate(self.used.get((round, name), ())):
            buying = terms.site.import_price_micro[slot] + terms.fee_micro
            selling = terms.site.export_price_micro[slot] - terms.fee_micro
            total -= Fraction(wh * (buying if wh > 0 else selling), 1000)
        return total


story_of = cache(Story)
accounts = [(round, name) for round in range(1, ROUNDS + 1) for name in DRIVERS]


def test_the_stories_have_what_the_guarantees_are_about():
    seen = Counter()
    for story in map(story_of, range(36)):
        statements = [s for each in story.world.rounds.values() for s in each.statements.values()]
        seen.update((line.item, bool(line.corrects_round)) for s in statements for line in s.lines)
        seen.update(fault.split(":")[0] for _, fault in story.world.refused)
        seen.update(f"{NAME[debt.debtor][:3]} owes" for debt in story.world.carry.debts)
    wanted = [(item, late) for item in (Item.AUCTION, Item.POSTED) for late in (False, True)]
    wanted += [(item, False) for item in (Item.CSO_TRADE, Item.ARREARS, Item.ARREARS_REPAID)]
    wanted += ["already billed", "beyond the rating", "cso owes", "gri owes", "ann owes"]
    assert min(seen[each] for each in wanted) >= 10, seen


@seeds
def test_only_metered_energy_earns_money(seed):
    story = story_of(seed)
    for round, name in accounts:
        site, lines = story.world.public(round).terms.site, story.lines(name, round, ENERGY_ITEMS)
        fee_micro, used = (
            story.world.public(round).terms.fee_micro,
            story.used.get((round, name), ()),
        )
        # At best, each Wh is traded at the far posted price.
        best = -sum(
            Fraction(wh * (low - fee_micro if wh > 0 else high + fee_micro), 1000)
            for wh, low, high in zip(
                used, site.export_price_micro, site.import_price_micro, strict=False
            )
        )
        assert sum(line.amount for line in lines) <= best + len(lines)
        assert any(used) or not sum(line.amount for line in lines)


@seeds
def test_bidding_never_costs_more_than_not_bidding(seed):
    story = story_of(seed)
    for round, name in accounts:
        lines = story.lines(name, round, ENERGY_ITEMS)
        assert sum(line.amount for line in lines) >= story.at_posted(round, name) - len(lines)
    for name in DRIVERS:
        stated = [r.statements[name] for r in story.world.rounds.values() if name in r.statements]
        due = sum(story.at_posted(round, name) for round in range(1, ROUNDS + 1))
        assert abs(sum(each.at_posted for each in stated) - due) <= ROUNDS


@pytest.mark.parametrize("seed", range(40))
def test_bidding_never_costs_more_in_any_one_slot(seed):
    """Only one slot has a price that is not zero, so the bill is that slot's."""
    random, world = Random(seed), World()
    slot, high = seed % SLOTS, random.choice([-0.1, 0.3, 5])
    imports, exports = ([price * (n == slot) for n in range(SLOTS)] for price in (high, high - 0.2))
    orders = [order(n, random.choice(list(Side)), 9, random.choice(PRICES)) for n in DRIVERS]
    round = world.open(*orders, imports=imports, exports=exports)
    used = {name: [random.randint(-5, 5) * 1000 for _ in range(SLOTS)] for name in DRIVERS}
    statements = world.settle(round, [world.reading(round, n, wh) for n, wh in used.items()])
    for name, wh in used.items():
        alone = -wh[slot] * 1000 * (high if wh[slot] > 0 else high - 0.2)
        assert statements[name].total >= alone - 2


@seeds
def test_the_cso_loses_no_more_than_it_was_told(seed):
    story = story_of(seed)
    for cso in ("cso", "cso2"):
        publics = [r.public for r in story.world.rounds.values()]
        own = [public for public in publics if public.terms.parties.cso == ADDRESS[cso]]
        told = [
            second_stage_exposure(p.terms, [*p.bids.values()], p.clearing, p.schedules) for p in own
        ]
        assert story.second_stage or not any(told)
        for public, most in zip(own, told, strict=True):
            plans = public.schedule.assignments.values() if public.schedules else ()
            per_kwh = worst_second_stage_loss_micro(public.terms)
            assert most <= per_kwh * sum(sum(each.energy_wh) for each in plans) / 1000 + 1
        lines = [
            line for p in own for n in NAMES for line in story.lines(n, p.terms.round, TRADE_ITEMS)
        ]
        assert story.world.paid_for(cso, *TRADE_ITEMS) >= -sum(told) - len(lines)


@seeds
def test_nothing_exceeds_a_rating(seed):
    story = story_of(seed)
    refused = [r for r, fault in story.world.refused if fault.startswith("beyond the rating")]
    assert sorted(r.link for r in refused) == sorted(r.link for r in story.impossible)
    for each in story.world.rounds.values():
        for schedule in each.public.schedules:
            assert all(max(a.energy_wh) <= RATING_WH for a in schedule.assignments.values())
    for round, name in accounts:
        local_wh = sum(line.energy_wh for line in story.lines(name, round, [Item.AUCTION]))
        assert abs(local_wh) <= sum(map(abs, story.used.get((round, name), ()))) + 2


@seeds
def test_nothing_blocks_a_round_and_each_hour_is_billed_once(seed):
    story = story_of(seed)
    assert {n for n, each in story.world.rounds.items() if not each.paid} == story.void
    for round, name in accounts:
        lines = story.lines(name, round, ENERGY_ITEMS)
        billed_wh = sum(line.energy_wh for line in lines)
        assert abs(billed_wh - sum(story.used.get((round, name), ()))) <= len(lines) // 2
    for round in range(1, ROUNDS + 1):
        terms = story.world.public(round).terms
        rows = (story.used.get((round, name), [0] * SLOTS) for name in DRIVERS)
        tariffs = terms.site.import_price_micro, terms.site.export_price_micro
        slots = zip(map(sum, zip(*rows, strict=True)), *tariffs, strict=True)
        due = sum(Fraction(wh * (high if wh > 0 else low), 1000) for wh, high, low in slots)
        lines = story.lines(NAME[terms.parties.grid], round, [Item.GRID])
        assert abs(sum(line.amount for line in lines) - due) <= 1


@seeds
def test_a_debt_belongs_to_an_account(seed):
    story = story_of(seed)
    world, debts = story.world, story.world.carry.debts
    earnings = [item for item in Item if item not in (Item.ARREARS, Item.ARREARS_REPAID)]
    for name, account in ADDRESS.items():
        claims = sum(d.amount * ((d.creditor == account) - (d.debtor == account)) for d in debts)
        worth = world.funds[account] + claims
        assert worth == story.deposits[account] + world.paid_for(name, *earnings)
    # Drivers deal with the parties alone, and whoever has money has paid.
    assert not any({NAME[debt.debtor], NAME[debt.creditor]} <= set(DRIVERS) for debt in debts)
    world = copy(world)
    world.funds, world.rounds = world.funds.copy(), dict(world.rounds)
    world.funds.update(dict.fromkeys(ADDRESS.values(), 10**7 * UNIT))
    world.settle(world.open(parties=replace(PARTIES, cso=ADDRESS["eve"])))
    assert not world.carry.debts
