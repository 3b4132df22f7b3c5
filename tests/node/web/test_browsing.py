"""The pages of a real market in Chromium: the full bid form, and wallets that misbehave."""

import re
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from phaseledger.node.formats.record_files import read_record
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.site import Site, SiteLimits
from phaseledger.settlement.slots import Slots
from tests.node.web.visitor import MARKUP, secret_of
from tests.support.nodes import operator_node
from tests.support.street import street as new_street

PRICE = "Most you would pay per kWh"


def unix(*fields):
    return int(datetime(*fields, tzinfo=UTC).timestamp())


def open_in_oslo(street, start, hours):
    street.market.chain.wait_until(start - 3600)
    slots = Slots(start, 3600, hours)
    site = Site(slots, ((9, 5, 1),) * hours, (300_000,) * hours, (100_000,) * hours, SiteLimits())
    deadlines = {"readings_due_at": slots.end, "settle_by": slots.end + 3600}
    return street.open(site=site, timezone="Europe/Oslo", **deadlines)


def test_a_stay_in_the_hour_that_the_clocks_repeat_is_signed_as_chosen(street, live, visit):
    round, ann = open_in_oslo(street, unix(2026, 10, 24, 22), hours=25), street.actors["ann"]
    driver = visit(live, "America/New_York")
    driver.connect(ann.key)
    driver.sees("Sun 25 Oct, all day")
    driver.sees("the site's clock (Europe/Oslo). The clocks change during this round.")
    # The device's own clock is months from the chain's.
    expect(driver.page.get_by_role("timer")).to_have_text(re.compile("^(1 h 0|59) min"))
    times = driver.field("Plug in").locator("option").all_inner_texts()
    assert times[1:5] == ["Sun 01:00", "Sun 02:00 GMT+2", "Sun 02:00 GMT+1", "Sun 03:00"]

    driver.field("Plug in").select_option(label="Sun 02:00 GMT+1")
    driver.field("Unplug").select_option(label="Sun 03:00")
    driver.field("Energy, kWh").fill("10")
    driver.sees("This stay and charger allow 7.4 kWh at most.")
    driver.field("Energy, kWh").fill("7.4")
    driver.press("Use this device's")
    expect(driver.field("Plug in").locator(":checked")).to_have_text("Sat 21:00")
    driver.press("Sign and send bid")
    driver.sees("Sat 24 Oct, 21:00 to 22:00", driver.card("Your bid in round 1"))
    driver.looks_well("bid")
    bid = street.intake.standing(round, ann.address).bid
    assert (bid.arrival, bid.departure) == (unix(2026, 10, 25, 1), unix(2026, 10, 25, 2))


def test_advice_warns_of_a_poor_bid_and_a_bid_is_replaced(street, live, visit, tmp_path):
    street.finish(street.trade())
    round, cat = street.open(), street.actors["cat"]
    from_elsewhere = street.bid(round, "cat", "buy", 3, 0.2)
    driver = visit(live)
    driver.connect(cat.key)
    assert read_record(Receipt, driver.download("Download receipt", tmp_path)) == from_elsewhere

    driver.field(PRICE).fill("0.05")
    driver.sees("This bid is unlikely to win.")
    driver.tolerate("status of 409")
    driver.field(PRICE).fill("30")
    driver.sees("Check your price: the grid never charges over 0.300 per kWh")
    driver.press("Replace my bid")
    driver.sees("Deposit more, or bid for less.")

    driver.field(PRICE).fill("0.45")
    driver.press("and keep 0.450 as the fallback")
    expect(driver.field("Fallback price per kWh")).to_be_visible()
    driver.press("Replace my bid")
    driver.sees("Your fallback price is 0.450 per kWh.", driver.card("Your bid in round 2"))
    query = {"side": "buy", "energy_kwh": 10, "valuation": "0.45"}
    advised = float(live.get("/v1/advice", cat, **query).json()["price"])
    signed = street.intake.standing(round, cat.address)
    assert (signed.nonce, signed.bid.price_micro) == (1, pytest.approx(advised * 10**6))


def test_a_refusal_another_chain_and_another_account_are_explained(street, live, visit):
    round, ann, driver = street.open(), street.actors["ann"], visit(live)
    driver.install_wallet(ann.key, announces=MARKUP, chain_id=1)
    driver.open()
    expect(driver.card("Sign in").get_by_role("button")).to_have_text([f"Connect {MARKUP}"])
    driver.press("Connect")
    driver.sees("Your wallet is on another network")

    driver.page.evaluate("testWallet.declines = 'eth_signTypedData_v4'")
    driver.press("Sign and send bid")
    driver.sees("You declined in your wallet")
    assert street.intake.standing(round, ann.address) is None
    assert driver.page.evaluate("testWallet.added.rpcUrls") == [f"{live.url}/rpc"]
    expect(driver.page.get_by_text("another network")).to_have_count(0)
    driver.page.evaluate("testWallet.declines = null")
    driver.press("Sign and send bid")
    driver.sees("Received", driver.card("Your bid in round 1"))

    stranger = throwaway_actor(1, "stranger")
    driver.page.evaluate("secret => testWallet.use(secret)", secret_of(stranger.key))
    driver.sees("Your wallet changed to another account.")
    expect(driver.card("Your bid in round 1")).to_have_count(0)
    driver.press("Connect")
    driver.sees(stranger.address, driver.card("You are not a member yet"))


def test_all_of_a_deposit_of_eighteen_decimals_is_withdrawn_at_once(tmp_path, visit):
    with new_street(tmp_path, decimals=18) as street, operator_node(street) as live:
        ann, driver = street.actors["ann"], visit(live)
        street.market.fund(street.key, {ann.address: 1}, reference="the last digit")
        driver.connect(ann.key, "money")
        driver.sees(str(ann.meter.key), driver.card("Top up"))
        driver.page.get_by_text("Take money out").click()
        driver.field("Amount, tokens").fill("1,000")
        driver.press("Ask to withdraw")
        driver.sees("Leave out the comma for thousands")
        driver.press("Fill in all", driver.card("Withdraw"))
        driver.press("Ask to withdraw")
        driver.sees("You asked for 20.000000000000000001 tokens. It is in your wallet.")
        assert street.market.wallet_balance(ann.address) == 20 * 10**18 + 1
        driver.page.close()
