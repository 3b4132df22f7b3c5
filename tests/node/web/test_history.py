"""The pages for anyone, in Chromium."""

from playwright.sync_api import expect

from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.chain.state import Step
from tests.node.web.visitor import MARKUP


def test_anyone_sees_past_rounds_with_charts_transactions_and_verdicts(street, live, visit):
    driver = visit(live)
    driver.open()
    driver.sees("No round is taking bids")
    driver.follow("Rounds")
    driver.sees("No round has been opened yet.")

    street.finish(street.trade())
    refusal = Verdict.refusal(1, None, [MARKUP], street.parties.auditors[2].key, street.domain)
    live.node.scheduler.verdicts.keep(refusal)
    street.market.void(street.key, street.open())
    driver.comes_back()
    driver.sees("2 bids: 10 kWh at 0.200 per kWh")
    driver.follow("Round 1")
    driver.sees("meter readings in this round are simulated")
    auditors = driver.card("Auditors")
    expect(auditors.get_by_text("Signed", exact=True)).to_have_count(2)
    driver.sees(f"Refused {MARKUP}", auditors)
    charts = driver.page.locator("main img")
    expect(charts).to_have_count(2)
    charts.evaluate_all("images => Promise.all(images.map((image) => image.decode()))")
    for summary in ("Every bid and its outcome", "Addresses and hashes"):
        driver.page.get_by_text(summary).click()
    driver.sees("10 0.250 Filled", driver.card("Supply and demand"))
    for sent in street.market.history(1).transactions:
        driver.sees(sent.hash, driver.card("On the chain"))
    paid_gas = street.market.history(1).gas(Step.PAY)
    driver.sees(f"Members paid 1 {paid_gas:,}", driver.card("On the chain"))
    driver.looks_well("round")

    driver.open("rounds/2")
    driver.sees("Called off", driver.card("Summary"))
