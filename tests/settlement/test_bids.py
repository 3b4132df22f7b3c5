from dataclasses import replace

import pytest

from phaseledger.settlement.bids import Bid, Side, check_deliverable
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots

SLOTS = Slots(0, 900, 8)
BID = Bid("a", Side.BUY, 2000, 100, arrival=1, departure=2700, max_power_w=4000)


@pytest.mark.parametrize(
    ("field", "last_good", "first_bad", "column"),
    [
        ("energy_wh", 1, 0, "energy_kwh"),
        ("energy_wh", 2**32 - 1, 2**32, "energy_kwh"),
        ("price_micro", 2**39 - 1, 2**39, "price"),
        ("fallback_price_micro", 1 - 2**39, -(2**39), "fallback_price"),
        ("arrival", 0, -1, "arrival"),
        ("departure", 2, 1, "departure"),
        ("departure", 2**32 - 1, 2**32, "departure"),
        ("max_power_w", 1, 0, "max_power_kw"),
        ("max_power_w", 2**24 - 1, 2**24, "max_power_kw"),
        ("min_power_w", 4000, 4001, "min_power_kw"),
        ("min_power_w", 0, -1, "min_power_kw"),
    ],
)
def test_each_field_has_the_range_that_the_contract_takes(field, last_good, first_bad, column):
    replace(BID, **{field: last_good})
    with pytest.raises(InputError) as refusal:
        replace(BID, **{field: first_bad})
    assert refusal.value.place.column == column


def test_a_bid_may_fill_the_whole_slots_of_its_stay_and_no_more():
    check_deliverable(BID, SLOTS)
    with pytest.raises(InputError, match=r"more than the 2\.000 kWh"):
        check_deliverable(replace(BID, energy_wh=2001), SLOTS)
    with pytest.raises(InputError, match="no whole slot"):
        check_deliverable(replace(BID, departure=1799), SLOTS)


@pytest.mark.parametrize(
    ("side", "fallback", "accepted"),
    [
        (Side.BUY, None, [-1, 0, 100]),
        (Side.BUY, 0, [-1, 0]),
        (Side.SELL, None, [100, 101]),
        (Side.SELL, 0, [0, 100, 101]),
    ],
)
def test_outside_the_auction_the_fallback_price_serves_or_else_the_limit(side, fallback, accepted):
    bid = replace(BID, side=side, fallback_price_micro=fallback)
    assert [price for price in (-1, 0, 100, 101) if bid.accepts(price)] == accepted
