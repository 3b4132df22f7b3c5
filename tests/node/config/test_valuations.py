from decimal import Decimal

from phaseledger.node.config.valuations import valuation_rule, value_stays
from phaseledger.node.formats.stays import Charger, FittedStay
from phaseledger.settlement.bids import Side
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots

SITE = Site(
    Slots(0, 3600, 3), ((0, 0, 0),) * 3, (200_000, 300_000, 500_000), (-20_000, 120_000, 400_000)
)
STAYS = [FittedStay(f"s{number}", 0, 7200, 5000, Charger()) for number in range(200)]


def bids(share="0.3", seed=1, stays=STAYS):
    return value_stays(stays, SITE, seed, Decimal(share))


def sellers(share):
    return {bid.id for bid in bids(share) if bid.side is Side.SELL}


def test_the_share_of_sellers_is_exact_and_a_larger_one_keeps_them():
    assert [len(sellers(share)) for share in ("0", "0.3", "1")] == [0, 60, 200]
    assert sellers("0.3") < sellers("0.5")


def test_bids_depend_on_the_seed_and_not_on_the_order_of_the_log():
    assert bids(stays=STAYS[::-1]) == bids()[::-1]
    assert bids(seed=2) != bids()


def test_limits_spread_between_the_mean_tariffs_of_the_stay():
    limits = sorted(bid.price_micro for bid in bids())
    assert 50_000 <= limits[0] < 60_000
    assert 130_000 < limits[100] < 170_000
    assert 240_000 < limits[-1] <= 250_000


def test_everyone_accepts_any_posted_price():
    worst = {Side.BUY: max(SITE.import_price_micro), Side.SELL: min(SITE.export_price_micro)}
    assert all(bid.accepts(worst[bid.side]) for bid in bids())
    rule = valuation_rule(bids(), 1)
    assert all(words in rule for words in ("seed 1", "60 of the 200", "any posted price"))
