import random
from collections import defaultdict
from fractions import Fraction

import pytest
from scipy.optimize import linprog

from phaseledger.node.formats.bids import read_orders
from phaseledger.settlement.auction import Clearing, clear_auction, price_curve
from phaseledger.settlement.bids import Order, Side
from phaseledger.settlement.errors import InputError

BUY, SELL = Side.BUY, Side.SELL


def book_of(seed):
    """Few prices around zero and few sizes, so that prices and running totals both tie."""
    dice = random.Random(seed)
    reach, most_wh = dice.choice([1, 3, 9]), dice.choice([1, 4, 50_000])
    return [
        Order(f"o{n}", dice.choice([BUY, SELL]), dice.randint(1, most_wh), dice.randint(-reach, 3))
        for n in range(dice.randint(1, 30))
    ]


@pytest.fixture(scope="module")
def cleared():
    return [(book, clear_auction(book)) for book in map(book_of, range(1000))]


def prices(book, side, keep):
    return [order.price_micro for order in book if order.side is side and keep(order)]


def largest_volume(book):
    """An LP for the most welfare. A bonus of under one price step adds the trades that gain 0."""
    gains = [order.side.sign * order.price_micro + 0.25 for order in book]
    balance = [[order.side.sign for order in book]]
    bounds = [(0, order.energy_wh) for order in book]
    return linprog([-gain for gain in gains], A_eq=balance, b_eq=[0], bounds=bounds).x.sum() / 2


def test_the_reference_book_clears_829_160_wh_at_0_165(shared):
    clearing = clear_auction(read_orders(shared / "cases/bids-270x24.csv"))
    assert (clearing.volume_wh, clearing.price_micro) == (829_160, 165_000)


def test_the_books_hold_negative_prices_part_fills_and_days_without_trade(cleared):
    found = [clearing.price_micro for _, clearing in cleared]
    assert found.count(None) > 20
    assert sum(price is not None and price < 0 for price in found) > 200
    assert sum(any(0 < c.fills_wh[o.id] < o.energy_wh for o in b) for b, c in cleared) > 200


def test_the_volume_is_that_of_a_linear_programme(cleared):
    for book, clearing in cleared[:200]:
        assert clearing.volume_wh == pytest.approx(largest_volume(book), abs=1e-6)


def test_no_limit_price_is_broken_and_no_order_is_overfilled(cleared):
    for book, clearing in cleared:
        for order in book:
            assert 0 <= clearing.fills_wh[order.id] <= order.energy_wh
            if clearing.fills_wh[order.id]:
                assert order.side.sign * (order.price_micro - clearing.price_micro) >= 0


def test_each_side_s_fills_sum_to_the_volume_so_money_sums_to_zero(cleared):
    for book, clearing in cleared:
        for side in Side:
            assert (
                sum(clearing.fills_wh[o.id] for o in book if o.side is side) == clearing.volume_wh
            )


def test_the_price_is_the_midpoint_rule_stated_order_by_order(cleared):
    for book, clearing in cleared:

        def filled(order, fills=clearing.fills_wh):
            return fills[order.id] > 0

        def unfilled(order, fills=clearing.fills_wh):
            return fills[order.id] < order.energy_wh

        if clearing.volume_wh == 0:
            assert clearing.price_micro is None
            continue
        low = max(prices(book, SELL, filled) + prices(book, BUY, unfilled))
        high = min(prices(book, BUY, filled) + prices(book, SELL, unfilled))
        assert low <= high
        assert clearing.price_micro == (low + high) // 2


def test_orders_at_one_price_share_pro_rata_to_within_a_wh(cleared):
    for book, clearing in cleared:
        levels = defaultdict(list)
        for order in book:
            levels[order.side, order.price_micro].append(order)
        for orders in levels.values():
            fills = [clearing.fills_wh[order.id] for order in orders]
            share = Fraction(sum(fills), sum(order.energy_wh for order in orders))
            assert all(abs(f - share * o.energy_wh) < 1 for f, o in zip(fills, orders, strict=True))


def test_the_order_of_arrival_never_matters(cleared):
    dice = random.Random(0)
    for book, clearing in cleared:
        assert clear_auction(dice.sample(book, len(book))) == clearing


def test_an_equal_bid_and_ask_trade_and_a_negative_midpoint_rounds_down():
    assert clear_auction([Order("b", BUY, 5, 7), Order("s", SELL, 3, 7)]) == Clearing(
        7, 3, {"b": 3, "s": 3}
    )
    assert clear_auction([Order("b", BUY, 1, -1), Order("s", SELL, 1, -2)]).price_micro == -2


@pytest.mark.parametrize(
    "book",
    [[], [Order("b", BUY, 1, 9)], [Order("b", BUY, 1, 1), Order("s", SELL, 1, 2)]],
    ids=["empty", "one side", "no crossing"],
)
def test_a_book_that_does_not_cross_has_no_price(book):
    assert clear_auction(book) == Clearing(None, 0, {order.id: 0 for order in book})


def test_a_repeated_id_is_refused_by_name():
    with pytest.raises(InputError, match="'x' is repeated"):
        clear_auction([Order("a", BUY, 1, 1), Order("x", BUY, 1, 1), Order("x", SELL, 1, 1)])


def test_a_curve_runs_from_the_best_price():
    book = [Order("a", BUY, 1, 5), Order("b", BUY, 2, 9), Order("c", BUY, 4, 5)]
    assert price_curve(book, BUY) == [(9, 2), (5, 5)]
    assert price_curve(book, SELL) == []
