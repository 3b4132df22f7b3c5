"""Whole visits to a playground, in Chromium."""

from decimal import Decimal

from playwright.sync_api import expect

from phaseledger.node.api.sessions import Sessions
from phaseledger.node.formats.record_files import read_record
from phaseledger.node.rounds.proofs import verify_statement
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.simulation.playground import PlaygroundSettings
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.receipts import Receipt, why_not_genuine
from tests.support.members import second_street
from tests.support.nodes import eventually, operator_node

TOKEN = 10**6


def test_a_wallet_deposits_signs_a_bid_and_sees_it_filled_and_paid(
    street, playground, visit, tmp_path
):
    key, market, driver = throwaway_actor(7, "Eve").key, street.market, visit(playground)
    driver.install_wallet(key, announces="Ethers")
    driver.open("money")
    driver.press("Connect Ethers")
    driver.press("Join and get play money")
    driver.field("Or from your wallet, tokens").fill("25,5")
    driver.press("Deposit")
    driver.sees("You deposited 25.50 tokens.")
    assert market.account(key.address).free == 25_500_000

    driver.follow("Bid")
    driver.field("Energy, kWh").fill("8.5")
    driver.field("Most you would pay per kWh").fill("0.31")
    driver.press("Sign and send bid")
    driver.sees("Buy 8.5 kWh for up to 0.310 per kWh", driver.card("Your bid in round 1"))
    receipt = read_record(Receipt, driver.download("Download receipt", tmp_path))
    assert why_not_genuine(receipt, street.domain, [street.key.address]) is None
    assert "eth_signTypedData_v4" in driver.page.evaluate("testWallet.asked")

    playground.finish_round()
    assert receipt.bid in market.history(1).book
    paid = Decimal(25_500_000 - market.account(key.address).free) / TOKEN
    assert 1 < paid < Decimal("8.5") * Decimal("0.31")
    result = driver.card("Your result in round 1")
    driver.sees(f"You paid {paid:.2f} tokens from your deposit.", result)
    driver.sees("Filled", result)
    driver.sees("buy 8.5 kWh", result)

    driver.follow("See your schedule and statement")
    driver.sees("Your car charges on phase", driver.card("Schedule"))
    driver.sees(f"Total \N{MINUS SIGN}{paid.normalize()}", driver.card("Statement"))
    driver.sees("Simulated", driver.card("Statement"))
    proven = read_record(ProvenStatement, driver.download("Download statement", tmp_path))
    assert verify_statement(market, proven) == []
    assert read_record(Receipt, driver.download("receipt for your bid", tmp_path)) == receipt
    driver.looks_well("statement")

    driver.page.reload()
    driver.follow("Bid")
    driver.follow("All your bids")
    driver.sees("buy 8.5 kWh", driver.card("Results"))
    assert "personal_sign" not in driver.page.evaluate("testWallet.asked")


def test_a_newcomer_without_a_wallet_sells_is_paid_and_withdraws(street, playground, visit):
    market, driver = street.market, visit(playground)
    members = set(market.members())
    driver.open()
    driver.field("Sell").check()
    driver.field("Least you would take per kWh").fill("0.05")
    driver.press("Try it with play money")
    driver.sees("Account", driver.page.get_by_role("banner"))
    driver.sees("Your deposit is 100.00 tokens.")
    [account] = set(market.members()) - members

    driver.press("Sign and send bid")
    driver.press("Cancel bid")
    driver.sees("Your bid in round 1 is cancelled.")
    driver.press("Sign and send bid")
    driver.sees("Sell 10 kWh for at least 0.050 per kWh")
    expect(driver.page.get_by_text("is cancelled")).to_have_count(0)
    driver.follow("Money")
    driver.page.get_by_text("Take money out").click()
    driver.field("Amount, tokens").fill("40")
    driver.press("Ask to withdraw")
    driver.sees("40.00 tokens can be collected here once the running rounds end.")
    driver.follow("Bid")
    driver.sees("Replace my bid")

    playground.finish_round()
    earned = Decimal(market.account(account).balance) / TOKEN - 100
    assert earned > 1
    driver.sees(f"You received {earned:.2f} tokens", driver.card("Your result in round 1"))
    driver.sees("This form is now for round 2.")

    driver.page.reload()
    driver.follow("Money")
    driver.press("Collect 40.00 tokens")
    driver.sees("The money is in your wallet.")
    assert market.wallet_balance(account) == 140 * TOKEN
    expect(driver.page.get_by_role("button", name="Collect")).to_have_count(0)


def test_a_session_that_ends_is_renewed_for_a_kept_key_alone(street, playground, visit):
    owner, newcomer, members = visit(playground), visit(playground), set(street.market.members())
    owner.connect(street.actors["ann"].key, "money")
    newcomer.open("money")
    newcomer.press("Try it with play money")
    newcomer.sees("100.00 tokens", newcomer.card("Balance"))
    for driver in (owner, newcomer):
        driver.tolerate("status of 401")
    with newcomer.page.expect_response("**/v1/sessions"):
        # As a restart does.
        playground.app.state.sessions = Sessions(street.domain, [playground.url])
    owner.sees("Your session has ended.")
    assert owner.page.evaluate("testWallet.asked").count("personal_sign") == 1
    [account] = set(street.market.members()) - members
    street.market.fund(street.key, {account: TOKEN}, reference="a gift")
    newcomer.sees("101.00 tokens", newcomer.card("Balance"))


def test_without_a_garage_one_signature_bids_overnight_on_weekdays_and_is_kept_up(tmp_path, visit):
    settings = PlaygroundSettings(round_seconds=120)
    with second_street(tmp_path) as street, operator_node(street, playground=settings) as node:
        node.node.scheduler.tick()
        driver, members = visit(node), set(street.market.members())
        driver.open("plan")
        driver.press("Try it with play money")
        driver.press("Start")
        driver.sees("It now bids for you in every round.")
        driver.looks_well("plan-no-garage")
        [account] = set(street.market.members()) - members

        def standing():
            return [each.order for each in street.intake.standing_orders.orders(account).values()]

        [first] = standing()
        assert (first.arrival_minute, first.departure_minute) == (18 * 60, 7 * 60)
        assert (first.weekdays, first.energy_wh) == (0b11111, 20_000)

        street.market.chain.wait_until(first.valid_until + 1)
        assert standing() == []
        driver.page.reload()
        [renewed] = eventually(standing)
        assert (renewed.weekdays, renewed.valid_from) == (first.weekdays, first.valid_until + 1)
        driver.press("Stop")
        driver.sees("It bids no more.")
        assert standing() == []
        driver.page.close()
