"""A bidder with no meter, which only rulebook 1 could bill."""

from phaseledger.node.simulation.keys import throwaway_actor
from tests.node.cli.operators.desk import ACTORS


def test_close_names_a_bidder_that_nothing_can_bill(desk, monkeypatch):
    eve = throwaway_actor(1, "eve")
    monkeypatch.setitem(ACTORS, "eve", eve)
    desk.ask("enrol", eve.address)
    desk.ask("open")
    bids = desk.bid("ann", "buy", 10, 0.25), desk.bid("eve", "sell", 10, 0.15)
    assert desk.ask("close", *bids, "--wait")["unmetered"] == [eve.address]
    assert f"neither billed nor paid: {eve.address}." in " ".join(desk.run("close").out.split())
