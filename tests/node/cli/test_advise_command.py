from pathlib import Path

import pytest

BOOK = Path(__file__).parents[3] / "examples" / "bids.csv"
NEED = ("--side", "buy", "--energy-kwh", "10", "--valuation", "0.26")


def test_advice_from_a_table_says_that_one_round_is_little(cli, tmp_path):
    done = cli("advise", BOOK, *NEED, "--report", tmp_path / "advice.html")
    assert done.code == 0
    assert "only 1 past round" in done.out
    assert "<svg" in (tmp_path / "advice.html").read_text()


def test_a_sure_and_cheap_offer_from_the_cso_lowers_the_bid(cli):
    plain = cli("advise", BOOK, BOOK, *NEED, "--json").json
    offer = ("--cso-price", "0.1", "--cso-share", "1")
    offered = cli("advise", BOOK, BOOK, *NEED, *offer, "--json").json
    assert float(offered["price"]) < float(plain["price"]) <= 0.26
    assert offered["best"]["gain"] == pytest.approx(10 * 0.16, abs=0.02)
    assert (offered["rounds"], offered["fallback_price"]) == (2, "0.260000")


def test_advice_reads_a_markets_ledger(cli, tmp_path):
    day = cli("demo", "--out", tmp_path / "day", "--buyers", 6, "--sellers", 6, "--json").json
    advice = cli("advise", tmp_path / "day", *NEED, "--json").json
    assert advice["rounds"] == 1
    even = min(advice["curve"], key=lambda each: abs(each["chance_none"] - 0.5))
    assert float(even["price"]) == pytest.approx(float(day["price"]), abs=0.03)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (("--cso-share", "0.5"), "--cso-price"),
        (("--cso-share", "2", "--cso-price", "0.2"), "from 0 to 1"),
        (("--energy-kwh", "0"), "--energy-kwh"),
        (("--valuation", "dear"), "--valuation"),
    ],
)
def test_a_bad_option_exits_2_and_is_named(cli, words, named):
    done = cli("advise", BOOK, *NEED, *words)
    assert done.code == 2
    assert named in done.err
