from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseledger.optimisation.advice import PastRound, advise
from phaseledger.optimisation.replay import Book
from phaseledger.settlement import Order, Side, clear_auction
from phaseledger.settlement.terms import CsoPrices

sides = st.sampled_from(Side)
books = st.lists(st.tuples(sides, st.integers(1, 9), st.integers(-4, 4)), max_size=9)


def book(seed, size=30):
    """Prices around 0.20 that move together from day to day."""
    random = Random(seed)
    level = random.gauss(200, 10)
    return [
        Order(
            f"{side}{n}", side, random.randint(3000, 14_000), round(random.gauss(level, 30)) * 1000
        )
        for side in Side
        for n in range(size)
    ]


@given(books, sides, st.integers(1, 20), st.sampled_from([None, "0", "3"]))
def test_a_replay_gives_what_the_auction_gives(rows, side, energy_wh, without):
    orders = [Order(str(number), *row) for number, row in enumerate(rows)]
    limits = np.arange(-5, 6)
    fills, prices = Book(orders).replay(side, energy_wh, limits, without)
    others = [order for order in orders if order.id != without]
    for limit, fill_wh, price in zip(limits.tolist(), fills, prices, strict=True):
        clearing = clear_auction([*others, Order("me", side, energy_wh, limit)])
        assert abs(fill_wh - clearing.fills_wh["me"]) < 1
        assert (None if np.isnan(price) else price) == clearing.price_micro


@pytest.mark.parametrize("side", Side)
def test_chances_and_gain_match_days_that_the_advice_has_not_seen(side):
    errors, gain_errors = [], []
    for trial in range(100):
        history = [PastRound(book(f"{trial}/{day}", size=12)) for day in range(12)]
        advice = advise(side, 9000, 200_000 + side.sign * 8000, history)
        for day in range(6):
            mine = Order("me", side, 9000, advice.price_micro)
            clearing = clear_auction([*book(f"{trial}/new {day}", size=12), mine])
            fill_wh, best = clearing.fills_wh["me"], advice.best
            came = np.array([fill_wh == 9000, 0 < fill_wh < 9000, fill_wh == 0])
            errors.append(came - np.array([best.chance_full, best.chance_part, best.chance_none]))
            surplus = 8000 + side.sign * (200_000 - clearing.price_micro)
            gain_errors.append(fill_wh * surplus / 1e9 - best.gain)
    assert np.abs(np.mean(errors, axis=0)).max() < 0.10
    assert abs(np.mean(gain_errors)) < 0.02


@pytest.mark.parametrize("side", Side)
def test_the_advice_tops_its_curve_and_never_passes_the_valuation(side):
    valuation = 200_500 + side.sign * 15_000
    advice = advise(side, 8000, valuation, [PastRound(book(day)) for day in range(20)])
    assert 0 <= side.sign * (valuation - advice.price_micro) <= 10_000
    assert advice.best.gain == pytest.approx(max(each.gain for each in advice.curve), abs=1e-4)
    for each in advice.curve:
        assert each.chance_full + each.chance_part + each.chance_none == pytest.approx(1)
    fills = [each.fill_wh for each in advice.curve][:: side.sign]
    assert np.diff(fills).min() > -1e-6


def test_a_good_offer_from_the_cso_lowers_a_buyers_bid_to_about_its_price():
    history = [PastRound(book(day), CsoPrices(0, 190_000)) for day in range(20)]
    alone, sure = (advise(Side.BUY, 5000, 260_000, history, cso_share=s) for s in (0, 1))
    assert alone.price_micro > 240_000
    assert 180_000 <= sure.price_micro <= 190_000
    assert sure.best.gain >= 5 * 0.07


def test_the_csos_share_comes_from_the_remainders_that_accepted_its_price():
    orders = [Order("yes", Side.BUY, 8000, 200_000), Order("no", Side.BUY, 8000, 100_000)]
    past = PastRound(orders, CsoPrices(0, 150_000), {"yes": 2000})
    advice = advise(Side.BUY, 4000, 250_000, [past])
    assert advice.cso_share == 0.25
    assert advice.best.gain == pytest.approx(0.25 * 4 * 0.1)
    assert "Nothing traded in any past auction." in advice.notes


def test_a_large_buyer_gains_by_bidding_under_its_valuation():
    history = [PastRound(book(day, size=8)) for day in range(20)]
    advice = advise(Side.BUY, 200_000, 260_000, history)
    assert advice.price_micro < 230_000
    assert advice.best.gain > advice.at_valuation.gain + 1


def test_a_members_own_past_bid_does_not_compete_with_the_new_one():
    orders = [Order("me", Side.BUY, 5000, 900_000), Order("seller", Side.SELL, 5000, 100_000)]
    history = [PastRound(orders)] * 12
    assert advise(Side.BUY, 5000, 300_000, history).at_valuation.chance_none > 0.99
    assert advise(Side.BUY, 5000, 300_000, history, "me").at_valuation.chance_full > 0.99


def test_little_history_is_said_plainly():
    none = advise(Side.SELL, 5000, 123_456, [])
    assert (none.price_micro, none.best, none.curve) == (123_456, None, ())
    assert "no past round" in none.notes[0]
    assert "only 1 past round" in advise(Side.SELL, 5000, 0, [PastRound([])]).notes[0]
    many = [PastRound(book(day, size=3)) for day in range(40)]
    assert advise(Side.SELL, 5000, 0, many).rounds == 30
    assert not any("only" in note for note in advise(Side.SELL, 5000, 0, many).notes)


def test_an_absurd_price_in_a_book_does_not_coarsen_the_advice():
    history = [PastRound(book(day)) for day in range(12)]
    absurd = Order("typo", Side.SELL, 1000, 500 * 10**9)
    spoiled = [replace(past, orders=[*past.orders, absurd]) for past in history]
    assert advise(Side.BUY, 5000, 210_000, spoiled) == advise(Side.BUY, 5000, 210_000, history)


def test_under_posted_prices_a_bid_gains_at_least_what_the_posted_price_gives():
    posted = CsoPrices(100_000, 240_000)

    def advice(valuation_micro, local_share=1.0):
        rounds = [PastRound(book(n), posted=posted, local_share=local_share) for n in range(12)]
        return advise(Side.BUY, 10_000, valuation_micro, rounds)

    floor = 10 * (0.30 - 0.24)
    assert (
        min(each.gain for each in advice(300_000).curve if each.price_micro <= 240_000)
        >= floor - 0.01
    )
    assert advice(300_000).best.gain > advice(300_000, 0.5).best.gain > floor
    assert advice(300_000, 0.0).best.gain == pytest.approx(floor)
    assert "never does worse" in advice(300_000).notes[-1]
    assert "refuses the posted price" in advice(200_000).notes[-1]
