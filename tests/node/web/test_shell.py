"""What every page has, in Chromium."""

from playwright.sync_api import expect

from phaseledger.node.web.app import create_auditor_site
from tests.node.web.visitor import DESKTOP
from tests.support.nodes import auditor_node, web


def test_a_page_says_when_it_is_offline_and_recovers_by_itself(street, live, visit):
    street.open()
    visitor = visit(live, screen=DESKTOP)
    visitor.tolerate("status of 404", "ERR_INTERNET_DISCONNECTED")
    visitor.open("rounds/2")
    visitor.sees("There is no round 2.")
    visitor.open("nowhere")
    expect(visitor.page.get_by_role("heading", name="There is no such page")).to_be_focused()

    visitor.open("rounds")
    visitor.sees("Round 1")
    visitor.page.context.set_offline(True)
    visitor.sees("You are offline. What you see is from")
    visitor.sees("Round 1")
    street.open()
    visitor.page.context.set_offline(False)
    visitor.sees("Round 2")
    expect(visitor.page.get_by_text("You are offline")).to_have_count(0)


def test_an_auditor_serves_the_pages_for_reading(street, live, visit, tmp_path):
    street.finish(street.trade())
    with auditor_node(street, tmp_path / "own", street.parties.auditors[0], live.url) as auditor:
        auditor.follower.tick()
        with web(lambda exposure: create_auditor_site(auditor.follower, exposure)) as site:
            visitor = visit(site)
            visitor.connect(street.actors["ann"].key, "mine/1")
            visitor.sees("This is an auditor's own copy")
            visitor.sees("from your deposit.", visitor.card("Statement"))
            expect(visitor.page.get_by_role("link", name="Money")).to_have_count(0)
            visitor.page.close()
