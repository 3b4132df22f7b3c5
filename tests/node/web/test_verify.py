"""The Verify button, in Chromium, against an honest node and one whose answers are changed."""

import socket
from contextlib import ExitStack
from random import Random

import pytest
from playwright.sync_api import expect

from phaseledger.node.chain import RpcChain
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.web.app import create_auditor_site
from phaseledger.settlement.auction import clear_auction
from phaseledger.settlement.bids import Order, Side
from tests.node.web.visitor import DESKTOP
from tests.support.anvil import anvil
from tests.support.members import order, set_device, stand
from tests.support.nodes import auditor_node, operator_node, web
from tests.support.street import START, Street

BOOK, AUCTION, SIGNATURES = "The book", "The auction", "The bids' signatures"
AUDITORS, STATEMENT = "The auditors' signatures", "Your statement"
OTHER = "0x" + "12" * 20

_CLEAR = """async (books) => {
  const { clearAuction } = await import("./web/static/history/verify/auction.js");
  return books.map((book) => {
    const orders = book.map(([id, side, wh, price]) =>
      ({ id, side, wh: BigInt(wh), price: BigInt(price) }));
    const { price, volume, fills } = clearAuction(orders);
    const filled = [...fills.values()].map(Number);
    return [price === null ? null : Number(price), Number(volume), filled];
  });
}"""


def first(change):
    return lambda page: change(page["items"][0])


def swap_signatures(page):
    one, other = page["items"][:2]
    one["signature"], other["signature"] = other["signature"], one["signature"]


def shift_a_cent(statement):
    """Its total stays what the contract moved."""
    line = statement["lines"][0]
    statement["lines"].append(line | {"amount": "-10000"})
    line["amount"] = str(int(line["amount"]) + 10_000)


# The end of a route, the change to its answer, and a check that must then fail.
CHANGES = [
    ("bids", first(lambda bid: bid.update(price="0.290000")), BOOK),
    ("bids", first(lambda bid: bid.update(fill_kwh="9.000")), AUCTION),
    ("bids|signatures", lambda page: page["items"].pop(), BOOK),
    ("signatures", swap_signatures, SIGNATURES),
    ("rounds/1", lambda round: round.update(price="0.190000"), AUCTION),
    ("rounds/1", lambda round: round.update(attesters=[OTHER]), AUDITORS),
    ("proof", lambda proven: shift_a_cent(proven["statement"]), STATEMENT),
    ("{account}", lambda shown: shown["lines"][0].update(energy_kwh="1.000"), STATEMENT),
    ("proof|{account}", None, STATEMENT),
]


def verify(visitor, verdict):
    visitor.press("Verify")
    visitor.sees(verdict, visitor.card("Verify"))
    entries = visitor.card("Verify").locator(".list > li .heading").all_inner_texts()
    return dict(text.split("\n") for text in entries)


def fails_on_every_change(visitor, account, changes):
    def is_changed(url):
        return url.partition("?")[0].endswith(tuple(ends.format(account=account).split("|")))

    def answer(route):
        if change is None:
            return route.fulfill(status=404)
        document = route.fetch().json()
        change(document)
        return route.fulfill(json=document)

    visitor.tolerate("status of 404")
    for ends, change, check in changes:  # noqa: B007 (the two functions read them)
        visitor.open("nowhere")
        visitor.sees("There is no such page")
        visitor.page.route(is_changed, answer)
        visitor.open("rounds/1")
        assert verify(visitor, "Verification failed.")[check] == "Fails", (ends, check)
        visitor.page.unroute_all(behavior="wait")


def test_on_contract_1_it_holds_until_the_node_changes_a_book_or_a_statement(settled, visit):
    ann, visitor = settled.street.actors["ann"], visit(settled)
    visitor.connect(ann.key, "sign-in")
    visitor.open("rounds/1")
    found = verify(visitor, "Verified:")
    assert (len(found), set(found.values())) == (6, {"Holds"})
    visitor.sees("of whose signatures this browser confirms 2.")
    visitor.sees("you asked this same node")
    visitor.looks_well("verified")
    fails_on_every_change(visitor, ann.address, CHANGES)
    visitor.open("rounds/2")
    visitor.sees("There is nothing to check", visitor.card("Verify"))


@pytest.fixture
def network(tmp_path):
    """A paid round on contract 2 and anvil, with a standing order, a device and a second car."""
    with ExitStack() as stack:
        url, parties = stack.enter_context(anvil("--timestamp", START)), SimulatedParties.of(1)
        chain = stack.enter_context(RpcChain(url))
        directory = stack.enter_context(parties.new_market(tmp_path / "market", chain, url, 18, 2))
        street = Street(directory, parties, 20, 1000)
        chain.give_gas(actor.address for actor in street.actors.values())
        phone = set_device(street, "ann", "phone")
        stand(street, "bob", "sell")
        round = street.open()
        street.intake.accept(order(street, round, "ann", 0, "buy", 3, 0.25, signer=phone))
        street.intake.accept(order(street, round, "ann", 1, "buy", 4, 0.25))
        street.market.send_direct(
            street.actors["cat"].key, street.signed(round, "cat", "buy", 2, 0.25)
        )
        street.finish(round)
        node = stack.enter_context(operator_node(street))
        auditor = stack.enter_context(
            auditor_node(street, tmp_path / "own", parties.auditors[0], node.url)
        )
        auditor.follower.tick()
        site = stack.enter_context(web(lambda shown: create_auditor_site(auditor.follower, shown)))
        site.street, site.rpc = street, url
        yield site


def test_on_contract_2_an_auditors_pages_ask_the_rpc_address_that_the_viewer_chose(network, visit):
    ann, visitor = network.street.actors["ann"], visit(network, screen=DESKTOP)
    visitor.tolerate("ERR_CONNECTION_REFUSED")
    visitor.install_wallet(ann.key, chain_id=network.street.domain.chain_id)
    visitor.open("sign-in")
    visitor.press("Connect your wallet")
    visitor.sees("Prices and volumes")
    visitor.follow("Round 1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere = f"http://127.0.0.1:{closed.getsockname()[1]}"
        for address, said in ("ftp://", "begins with https://"), (nowhere, "does not answer"):
            visitor.field("RPC address").fill(address)
            assert verify(visitor, said) == {}

    visitor.field("RPC address").fill(network.rpc)
    found = verify(visitor, "Verified:")
    assert (len(found), set(found.values())) == (6, {"Holds"})
    visitor.sees("For 1 of them the chain confirms a device's key")
    expect(visitor.page.get_by_text("you asked this same node")).to_have_count(0)

    def widen(page):
        [signed] = (each["standing_order"] for each in page["items"] if each["standing_order"])
        signed["energyWh"] += 1

    kinds = ("bids", "proof")
    changes = [next(each for each in CHANGES if each[0] == ends) for ends in kinds]
    changes += [("signatures", widen, SIGNATURES)]
    fails_on_every_change(visitor, ann.address, changes)
    visitor.page.close()
    visitor.complaints[:] = (
        c for c in visitor.complaints if not c.startswith((network.rpc, nowhere))
    )


def test_the_browsers_auction_is_the_rulebooks(settled, visit):
    random, visitor = Random(1), visit(settled)

    def book():
        most_wh, spread = random.choice([3, 50, 2**32 - 1]), random.choice([2, 9, 2**39 - 1])
        return [
            [
                f"0x{random.random()}",
                random.choice(["buy", "sell"]),
                random.randint(1, most_wh),
                random.randint(-spread, spread),
            ]
            for _ in range(random.randint(0, 12))
        ]

    books = [book() for _ in range(400)]
    cleared = [clear_auction(Order(id, Side(s), wh, p) for id, s, wh, p in each) for each in books]
    visitor.open("nowhere")
    assert visitor.page.evaluate(_CLEAR, books) == [
        [each.price_micro, each.volume_wh, list(each.fills_wh.values())] for each in cleared
    ]
    assert sum(each.volume_wh > 0 for each in cleared) > 200


def test_only_the_worker_may_reach_another_host(settled):
    def policy(name):
        return settled.get(f"/web/static/history/verify/{name}").headers["content-security-policy"]

    assert "connect-src 'self';" in policy("rpc.js")
    assert policy("rpc-worker.js") == "default-src 'none'; connect-src http: https:"
