"""What the node's health says of a bidder that nothing can bill."""

from phaseledger.node.daemons.operator.noticeboard import Noticeboard
from phaseledger.node.simulation.keys import throwaway_actor
from tests.support.street import street


def test_a_bidder_with_no_meter_is_named(tmp_path):
    with street(tmp_path / "market", rulebook=2) as market:
        eve = market.actors["eve"] = throwaway_actor(1, "eve")
        market.market.enrol(market.key, {eve.address: None})
        round = market.trade(simulated=False)
        market.bid(round, "eve", "sell", 10, 0.15)
        market.close(round)
        [notice] = Noticeboard(market.ledger).update([round])
    assert f"neither billed nor paid: {eve.address}." in notice.detail
    assert not notice.pressing
