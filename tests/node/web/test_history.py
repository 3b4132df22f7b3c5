"""The pages for anyone, in Chromium."""

import csv
from dataclasses import replace

from playwright.sync_api import expect

from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.chain.state import Step
from phaseledger.node.web.app import create_app
from tests.node.web.visitor import MARKUP
from tests.support.nodes import web


def test_anyone_finds_past_rounds_with_their_curves_books_and_links(street, live, visit, tmp_path):
    explorer = f"{live.url}/explorer"
    with web(lambda shown: create_app(live.node, replace(shown, explorer=f"{explorer}/"))) as site:
        visitor = visit(site)
        visitor.open()
        visitor.follow("History")
        visitor.sees("No round has been opened yet.")

        street.finish(street.trade())
        refusal = Verdict.refusal(1, None, [MARKUP], street.parties.auditors[2].key, street.domain)
        live.node.scheduler.verdicts.keep(refusal)
        street.market.void(street.key, street.open())
        street.bid(third := street.open(), "cat", "buy", 5, 0.16)
        street.bid(third, "bob", "sell", 8, 0.14)
        street.close(third)
        visitor.comes_back()
        visitor.sees("15 kWh Mean price 0.180 per kWh", visitor.card("Prices and volumes"))
        visitor.looks_well("history")
        search_the_rounds(visitor, street, tmp_path)

        visitor.follow("Round 1")
        visitor.sees("meter readings in this round are simulated")
        auditors = visitor.card("Auditors")
        expect(auditors.get_by_text("Signed", exact=True)).to_have_count(2)
        visitor.sees(f"Refused {MARKUP}", auditors)
        visitor.sees("10 kWh trade at 0.200 per kWh.", visitor.card("Supply and demand"))
        visitor.page.get_by_text("Each in the chain's explorer").click()
        for sent in street.market.history(1).transactions:
            link = visitor.page.get_by_role("link", name=sent.hash)
            expect(link).to_have_attribute("href", f"{explorer}/tx/{sent.hash}")
        paid_gas = street.market.history(1).gas(Step.PAY)
        visitor.sees(f"Members paid 1 {paid_gas:,}", visitor.card("On the chain"))
        visitor.press("Verify")
        visitor.sees("Any statement. Sign in to check yours.")
        visitor.field("Find a bid").fill(street.address("ann")[:8])
        visitor.sees("10 0.250 10 Filled Showing 1 of 2 bids.", visitor.card("Bids"))
        assert len(rows_of(visitor.download("Download CSV", tmp_path))) == 2

        visitor.open("rounds/2")
        visitor.sees("Called off", visitor.card("Summary"))
        visitor.page.close()


def search_the_rounds(visitor, street, folder):
    listed = visitor.card("Rounds").get_by_role("heading", level=3)
    expect(listed).to_have_text(["Round 3", "Round 2", "Round 1"])
    visitor.field("Show").select_option("With a trade")
    expect(listed).to_have_text(["Round 3", "Round 1"])
    assert [row["round"] for row in rows_of(visitor.download("Download CSV", folder))] == ["1", "3"]
    for text, found in (street.address("cat"), "Round 3"), ("2", "Round 2"), ("1", "Round 1"):
        visitor.field("Search").fill(text)
        expect(listed).to_have_text([found])
    visitor.page.get_by_role("radio", name="Dates").check()
    visitor.field("From").fill("2026-01-16")
    visitor.sees("No auction has been run in this time.")


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))
