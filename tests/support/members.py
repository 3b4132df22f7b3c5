"""A street on contract 2, whose members have device keys and standing orders."""

from contextlib import contextmanager
from dataclasses import replace

from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.bids import Side
from phaseledger.settlement.consents import DeviceChange
from phaseledger.settlement.messages import Cancellation, order_id
from phaseledger.settlement.orders import StandingCancellation, StandingOrder
from tests.support.street import HOUR, START, street


@contextmanager
def second_street(path):
    with street(path, rulebook=2, contract=2) as made:
        yield made


def key(name):
    return throwaway_actor(1, name).key


def set_device(market, name, device, allowed=True):
    """Returns the device's key."""
    actor, chain = market.actors[name], market.market.chain
    nonce = market.market.membership(actor.address).nonce
    change = DeviceChange(
        actor.address, key(device).address, allowed, nonce, deadline=chain.now() + HOUR
    )
    market.intake.relayer.relay(change.signed_by(actor.key, market.domain))
    return key(device)


def order(market, round, name, number, *terms, signer=None, **changes):
    signed = market.signed(round, name, *terms, **changes)
    numbered = replace(signed, bid=replace(signed.bid, id=order_id(signed.member, number)))
    return numbered.signed_by(signer or market.actors[name].key, market.domain)


def skip(market, round, name, number=0, nonce=0):
    cancellation = Cancellation(round, market.address(name), nonce, number)
    return market.intake.accept(cancellation.signed_by(market.actors[name].key, market.domain))


def standing(market, name, side="buy", signer=None, **changes):
    """24 kWh from midnight to midnight, of which a round of four hours bids 4."""
    price_micro = 250_000 if side == "buy" else 150_000
    terms = Side(side), 24_000, price_micro, 7000, START, START + 90 * 24 * HOUR, 0
    unsigned = replace(StandingOrder(market.address(name), *terms), **changes)
    return unsigned.signed_by(signer or market.actors[name].key, market.domain)


def stand(market, *arguments, **changes):
    return market.intake.standing_orders.accept(standing(market, *arguments, **changes))


def end(market, name, nonce, number=0):
    ending = StandingCancellation(market.address(name), number, nonce)
    return market.intake.standing_orders.accept(ending.signed_by(key(name), market.domain))
