"""Worked cases. Import costs 0.30 and export earns 0.10, unless a case says otherwise."""

from dataclasses import replace

import pytest

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.admission import Judge, entry_faults
from phaseledger.settlement.rulebook2.entries import SetAside
from phaseledger.settlement.rulebook2.hindsight import (
    hindsight_faults,
    prices_seen,
    without_hindsight,
)
from phaseledger.settlement.rulebook2.statements import Metered, Source
from phaseledger.settlement.rulebook2.terms import (
    AddedMeter,
    Rating,
    SecondStage,
    meter_faults,
)
from phaseledger.settlement.statements import Item, Line
from tests.settlement.rulebook2.world import ACTORS, ADDRESS, DOMAIN, HOUR, START, World, order

OTHER_SALT = "0x" + "01" * 32


def settled(world, round, **used_kwh):
    rows = {name: [round_wh(kwh) for kwh in each] for name, each in used_kwh.items()}
    return world.settle(round, [world.reading(round, name, wh) for name, wh in rows.items()])


def round_wh(kwh):
    return round(kwh * 1000)


def local_kwh(statements):
    lines = ((name, line) for name, each in statements.items() for line in each.lines)
    return {name: line.energy_wh / 1000 for name, line in lines if line.item is Item.AUCTION}


def energy_lines(statement):
    return [line for line in statement.lines if line.item is not Item.UNBALANCE]


def test_local_energy_goes_to_fills_pro_rata_and_then_down_the_book():
    world = World()
    bids = [
        order(n, "buy", 6, p)
        for n, p in (("ann", 0.28), ("bob", 0.26), ("cat", 0.14), ("dan", 0.12))
    ]
    round = world.open(*bids, order("eve", "sell", 12, 0.16))
    statements = settled(
        world,
        round,
        ann=[4, 0, 0, 0],
        bob=[2, 1, 0, 0],
        cat=[9, 5, 9, 0],
        dan=[9, 9, 9, 0],
        eve=[-3, -4, -20, 0],
    )
    # Ann and Bob share 3; Bob takes 1 and Cat 3; Cat's order has 3 left, and Eve's 5.
    assert local_kwh(statements) == {"ann": 2, "bob": 2, "cat": 6, "dan": 2, "eve": -12}
    assert [statements[name].cut_wh for name in ("ann", "bob", "cat", "eve")] == [4000, 4000, 0, 0]


def test_the_price_is_held_between_each_slots_posted_prices():
    world = World()
    orders = order("ann", "buy", 10, 0.25), order("bob", "sell", 10, 0.15)
    round = world.open(
        *orders, imports=[0.15, 0.3, 0.5, 0.3], exports=[0.1, 0.1, 0.4, 0.1], fee_micro=10_000
    )
    statements = settled(world, round, ann=[1, 1, 2, 1], bob=[-1, -1, -2, 0])
    assert energy_lines(statements["ann"]) == [
        Line(Item.AUCTION, -1_140_000, 4000, 285_000),
        Line(Item.POSTED, -310_000, 1000, 310_000),
    ]
    assert (statements["ann"].at_posted, statements["cso"].total) == (-1_800_000, 10_000)


def test_an_account_with_several_orders_uses_each_once():
    world = World()
    own = [
        order("ann", "buy", 3, 0.3, 1),
        order("ann", "buy", 4, 0.11, 2),
        order("ann", "sell", 2, 0.29, 3),
    ]
    round = world.open(*own, order("bob", "sell", 20, 0.2), order("cat", "buy", 5, 0.05))
    statements = settled(world, round, ann=[5, 5, -4, 0], bob=[-9, -9, 0, 0], cat=[0, 0, 9, 0])
    lines = [line.energy_wh for line in statements["ann"].lines if line.item is Item.AUCTION]
    assert lines == [7000, -2000]


def test_a_second_stage_price_is_for_what_the_cso_scheduled_and_no_more():
    world = World()
    stay = {"arrival": START, "departure": START + HOUR}
    round = world.open(
        order("ann", "buy", 5, 0.3, **stay), second_stage=SecondStage(sells_at_micro=50_000)
    )
    assert energy_lines(settled(world, round, ann=[7, 1, 0, 0])["ann"]) == [
        Line(Item.CSO_TRADE, -500_000, 5000, 100_000),
        Line(Item.POSTED, -900_000, 3000, 300_000),
    ]


@pytest.mark.parametrize("late_terms", [False, True])
def test_a_round_with_no_auction_is_billed_at_the_posted_prices(late_terms):
    world = World()
    late = {"gate_closes_at": START + 1} if late_terms else {"scheduled": False}
    round = world.open(order("ann", "buy", 10, 0.25), order("bob", "sell", 10, 0.15), **late)
    statements = settled(world, round, ann=[10, 0, 0, 0], bob=[-10, 0, 0, 0])
    assert (statements["ann"].total, statements["ann"].auction_held) == (-3_000_000, False)


def test_orders_that_do_not_cross_trade_nothing_locally():
    world = World()
    round = world.open(order("ann", "buy", 10, 0.15), order("bob", "sell", 10, 0.25))
    statements = settled(world, round, ann=[10, 0, 0, 0], bob=[-10, 0, 0, 0])
    assert local_kwh(statements) == {}
    assert (statements["ann"].total, statements["bob"].total) == (-3_000_000, 1_000_000)


def test_programs_that_read_the_csos_two_prices_see_the_worst_posted_ones():
    world = World()
    round = world.open(
        imports=[0.2, 0.4, 0.3, 0.3], exports=[0.1, 0.1, 0.05, 0.1], fee_micro=10_000
    )
    shown = world.public(round).terms.cso_prices
    assert (shown.buys_at_micro, shown.sells_at_micro) == (40_000, 410_000)


def test_a_late_reading_leaves_local_energy_as_it_was():
    world = World()
    first = world.open(order("ann", "buy", 10, 0.25), order("bob", "sell", 10, 0.15))
    statements = settled(world, first, ann=[10, 0, 0, 0])
    assert (statements["bob"].metering.reading, statements["bob"].lines) == (None, ())
    late = world.reading(first, "bob", [-10_000, 0, 0, 0])
    statements = world.settle(world.open(), [late])
    assert energy_lines(statements["bob"]) == [Line(Item.POSTED, 1_000_000, -10_000, 100_000, 1)]
    assert statements["bob"].meters == (
        Metered(record_hash(late), 1, Source.METER, None, 0, 10_000),
    )
    assert (statements["bob"].metering, "ann" in statements) == (None, False)


@pytest.mark.parametrize(
    ("right_kwh", "lines"),
    [
        (9, [Line(Item.POSTED, -300_000, 1000, 300_000, 1)]),
        (6, [Line(Item.POSTED, 600_000, -2000, 300_000, 1)]),
        # The 10 kWh are now shared 4 to 8.
        (
            4,
            [
                Line(Item.AUCTION, 333_333, -1667, 200_000, 1),
                Line(Item.POSTED, 700_000, -2333, 300_000, 1),
            ],
        ),
    ],
)
def test_a_correction_touches_local_energy_only_if_that_never_flowed(right_kwh, lines):
    world = World()
    first = world.open(
        order("ann", "buy", 10, 0.25), order("cat", "buy", 10, 0.25), order("bob", "sell", 20, 0.15)
    )
    settled(world, first, ann=[8, 0, 0, 0], cat=[8, 0, 0, 0], bob=[-10, 0, 0, 0])
    wrong = next(each for each in world.rounds[first].entries if each.member == ADDRESS["ann"])
    right = world.reading(first, "ann", [1000 * right_kwh, 0, 0, 0])
    statements = world.settle(world.open(), [right], correcting=[wrong])
    assert energy_lines(statements["ann"]) == lines
    assert ("cat" in statements, "bob" in statements) == (right_kwh == 4, False)


def test_the_operators_word_alone_undoes_no_bill_and_brings_back_no_slip():
    world = World()
    first, second = world.open(), world.open()
    slip = world.reading(first, "ann", [30_000, 0, 0, 0], salt=OTHER_SALT)
    right = world.reading(first, "ann", [3000, 0, 0, 0])
    world.settle(first, [right])
    world.rounds[first].entries.append(SetAside(first, slip.member, slip.link, "a slip"))
    undoing = SetAside(first, right.member, right.link, "no reason")

    def faults(*entries):
        return [fault for _, fault in entry_faults(world.billing(second), entries)]

    assert faults(undoing) == ["it sets aside a reading that was billed, and none replaces it"]
    assert faults(undoing, slip)[0].startswith("already billed")
    new = world.reading(first, "ann", [4000, 0, 0, 0])
    assert faults(undoing, new) == []
    assert faults(new)[0].startswith("already billed")
    assert "another round or account" in faults(replace(undoing, round=second), new)[0]
    own = world.reading(second, "ann", [1, 0, 0, 0])
    assert "that the round bills" in faults(own, SetAside(second, own.member, own.link, ""))[0]
    assert "of round 3" in faults(replace(undoing, round=3))[0]
    assert faults(world.reading(world.open(), "ann", [0] * 4))[0].startswith("wrong round")


def test_hours_that_two_rounds_share_are_billed_once():
    world = World()
    void = world.open()
    world.void(void)
    again, after = world.open(start=START + 3 * HOUR), world.open(start=START + 7 * HOUR)
    readings = [world.reading(round, "ann", [1000] * 4) for round in (void, again, after)]
    assert world.settle(again, readings[:2])["ann"].total == -1_200_000
    assert world.settle(after, readings[1:])["ann"].total == -1_200_000
    assert [reading.round for reading, _ in world.refused] == [again, again]


def test_members_are_paid_before_the_parties_and_pro_rata():
    world = World(ann=0, cso=2)
    statements = settled(
        world, world.open(), ann=[50, 0, 0, 0], bob=[0, -10, 0, 0], cat=[0, -30, 0, 0]
    )
    assert (statements["bob"].total, statements["cat"].total) == (500_000, 1_500_000)
    assert world.debts() == {
        ("ann", "cso"): 15,
        ("cso", "bob"): 0.5,
        ("cso", "cat"): 1.5,
        ("cso", "grid"): 11,
    }


class TestFurtherMeters:
    SOLAR = ACTORS["dso"].meter

    def consent(self, name="ann", until=2**32 - 1, signer="ann"):
        consent = AddedMeter(ADDRESS[name], self.SOLAR.key, until)
        return consent.signed_by(ACTORS[signer].key, DOMAIN)

    def test_an_accounts_meters_are_summed_each_within_its_own_rating(self):
        world = World()
        ratings = {str(self.SOLAR.key): Rating(0, 4000)}
        round = world.open(added_meters=(self.consent(),), ratings=ratings)
        too_much = world.reading(round, "ann", [-4002, 0, 0, 0], self.SOLAR)
        solar = world.reading(round, "ann", [-4000, -1000, 0, 0], self.SOLAR)
        car = world.reading(round, "ann", [5000, 0, 0, 0])
        assert world.settle(round, [too_much, solar, car, solar])["ann"].total == -300_000 + 100_000
        assert [fault.split(":")[0] for _, fault in world.refused] == [
            "beyond the rating",
            "already billed",
        ]

    def test_one_that_the_terms_do_not_add_bills_nothing(self):
        world = World()
        round = world.open()
        [fault] = Judge(world.billing(round)).faults(
            world.reading(round, "ann", [1] * 4, self.SOLAR)
        )
        assert fault.startswith("swapped meter")

    def test_it_takes_the_members_consent(self):
        world = World()
        terms = world.public(world.open()).terms

        def faults(*added):
            return list(meter_faults(replace(terms, added_meters=added), DOMAIN, world.members))

        assert faults(self.consent(until=terms.site.slots.end)) == []
        assert "without that member's signature" in faults(self.consent(signer="cso"))[0]
        assert "runs out" in faults(self.consent(until=terms.site.slots.end - 1))[0]
        assert "twice" in faults(self.consent(), self.consent("bob", signer="bob"))[0]

    @pytest.mark.parametrize(
        ("new_wh", "taken"),
        [([0, 1, 1, 0], True), ([1, 0, 0, 0], True), ([1, 1, 0, 0], False), ([1, 0, 1, 0], False)],
    )
    def test_a_new_meter_takes_over_from_the_old_and_does_not_run_beside_it(self, new_wh, taken):
        world = World()
        first = world.open()
        world.settle(first, [world.reading(first, "ann", [1000, 1000, 0, 0])])
        world.members[ADDRESS["ann"]] = self.SOLAR.key
        judge = Judge(world.billing(world.open()))
        assert (judge.faults(world.reading(first, "ann", new_wh, self.SOLAR)) == []) is taken


@pytest.mark.parametrize("rating", [(-1, 0), (0, 2**24)])
def test_a_rating_is_a_magnitude(rating):
    with pytest.raises(InputError):
        Rating(*rating)


def test_hours_that_are_over_get_no_price_beyond_those_seen():
    world = World()
    seen = prices_seen(
        world.public(world.open(imports=[0.2, 0.4, 0.3, 0.3], fee_micro=10_000)).terms
    )
    prices = {"imports": [0.3, 9, 9, 9], "exports": [0.1, -9, -9, -9]}
    late = world.public(world.open(**prices, fee_micro=10_000, scheduled=False)).terms
    begun = replace(late, gate_closes_at=late.site.slots.start + HOUR)
    assert list(hindsight_faults(late, seen)) == list(hindsight_faults(begun, seen)) == []
    assert without_hindsight(begun, seen) == begun
    late = replace(begun, gate_closes_at=begun.gate_closes_at + 1)
    assert [fault[:9] for fault in hindsight_faults(late, seen)] == ["it charge", "it pays -"]
    held = without_hindsight(late, seen).site
    assert held.import_price_micro == (300_000, 400_000, 9_000_000, 9_000_000)
    assert held.export_price_micro == (100_000, 100_000, -9_000_000, -9_000_000)
    greedy = without_hindsight(replace(late, fee_micro=10**6), seen)
    assert (greedy.fee_micro, list(hindsight_faults(greedy, seen))) == (160_000, [])
