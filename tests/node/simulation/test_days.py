import pytest

from phaseledger.node.simulation.population import generate_day
from phaseledger.settlement import Side, Slots
from phaseledger.settlement.bids import check_deliverable

SMALL = ("simulate", "--buyers", 12, "--sellers", 10, "--work", 300)


@pytest.mark.parametrize(("seconds", "count"), [(900, 92), (900, 100), (3600, 24), (900, 1)])
def test_every_simulated_bid_can_be_delivered_and_keeps_to_its_valuation(seconds, count):
    slots = Slots(1_768_435_200, seconds, count)
    day = generate_day(1, 150, 120, slots)
    assert [bid.side for bid in day.bids] == [Side.BUY] * 150 + [Side.SELL] * 120
    for bid in day.bids:
        check_deliverable(bid, slots)
        assert bid.accepts(bid.price_micro)


def test_a_seed_fixes_the_day_and_each_vehicle():
    slots = Slots(1_768_435_200, 900, 96)
    assert generate_day(1, 3, 0, slots).bids == generate_day(1, 9, 9, slots).bids[:3]
    assert generate_day(1, 3, 3, slots).site != generate_day(2, 3, 3, slots).site


def test_simulated_days_give_the_papers_table(cli):
    document = cli(*SMALL, "--days", 4, "--json").json
    buyers, sellers = document["buyers"], document["sellers"]
    turnover = sum(float(day["price"]) * float(day["volume_kwh"]) for day in document["days"])
    assert buyers["auction"] == sellers["auction"] == pytest.approx(turnover / 4)
    assert buyers["with_market"] < buyers["without_market"]
    assert sellers["with_market"] > sellers["without_market"]
    # The first day has no history, and so no chances.
    assert sum(b["count"] for b in document["calibration"] if b["outcome"] == "full") == 3 * 22
    assert cli(*SMALL, "--days", 2, "--json").json["days"] == document["days"][:2]


def test_with_no_sellers_only_the_cso_trades(cli, tmp_path):
    words = (*SMALL, "--sellers", 0, "--days", 2)
    done = cli(*words, "--report", tmp_path / "days.html")
    assert "nothing traded" in done.out
    assert "simulated" in (tmp_path / "days.html").read_text()
    buyers = cli(*words, "--json").json["buyers"]
    assert buyers["auction"] == 0
    assert buyers["with_market"] <= buyers["without_market"]
