"""Whatever the contract takes can be read, so one round cannot spoil the audit of the others."""

import random
from dataclasses import replace

import pytest

from phaseledger.node.chain import Kind, Step, packing
from phaseledger.node.chain.abi import MARKET
from phaseledger.node.chain.plans import PackedBook
from phaseledger.node.chain.sender import Call, submit
from phaseledger.settlement import messages
from phaseledger.settlement.auction import clear_auction
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, to_hex
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from tests.support.nodes import operator_node
from tests.support.street import HOUR, street

LEAST_PRICE, MOST_PRICE, MOST_TIME = -(2**39), 2**39 - 1, 2**32 - 1
PRICES = [LEAST_PRICE, LEAST_PRICE + 1, 0, MOST_PRICE]
TIMES = [0, 1, MOST_TIME]
POWERS = [0, 1, 2**24 - 1]
ODD_OFFERS = {
    "bus": ["", "\0", "a\nb", "x" * 65, "x" * 255, "Sørli"],
    "phase": ["Q", "a", "\0", "C"],
    **dict.fromkeys(("start", "end"), TIMES),
    **dict.fromkeys(("up_w", "down_w"), POWERS),
    **dict.fromkeys(("up_price_micro", "down_price_micro"), PRICES),
}
ODD_BIDS = {
    "energy_wh": [0, 1, 2**32 - 1],
    **dict.fromkeys(("arrival", "departure"), TIMES),
    **dict.fromkeys(("min_power_w", "max_power_w"), POWERS),
    **dict.fromkeys(("price_micro", "fallback_price_micro"), PRICES),
}


@pytest.fixture
def market(tmp_path, monkeypatch):
    for module in (messages, packing):  # So that a letter which is no phase can be signed and sent.
        letters = {**module.PHASE_LETTERS, **{letter: letter for letter in "Qa\0"}}
        monkeypatch.setattr(module, "PHASE_LETTERS", letters)
    with street(tmp_path) as opened:
        yield opened


def forced(value, **fields):
    """Past the rulebook's own checks."""
    for name, field in fields.items():
        object.__setattr__(value, name, field)
    return value


def odd(draw, choices):
    return {name: draw.choice(choices[name]) for name in draw.sample(sorted(choices), 2)}


def offer(market, round, number, **fields):
    cat = market.actors["cat"]
    content = forced(Offer(offer_id(cat.address, number), "b", "A", 1, 1, 1, 1), **fields)
    return SignedOffer(round, cat.address, number, content).signed_by(cat.key, market.domain)


def taken(market, data, key=None):
    """Whether the contract takes this calldata."""
    calls = iter([[Call(Step.COMMIT, market.market.address, data)]])
    try:
        return bool(submit(market.market.chain, key or market.key, lambda: next(calls, [])))
    except RefusedError:
        return False


def read_everything(market, cli, bad_records=False):
    """Only a read that needs a missing or unfit record may be refused."""
    status = cli("status", market.directory.path, "--all")
    assert status.code == 0 or (bad_records and status.err.startswith("error: record 0x"))
    paths = ["/v1/market", "/v1/rounds"]
    for round in market.ledger.rounds():
        assert market.market.history(round).state.round == round
        paths += [f"/v1/rounds/{round}{part}" for part in ("", "/bids", "/site", "/transactions")]
    with operator_node(market) as node:
        for answer in map(node.get, paths):
            assert answer.status_code < 500 or (bad_records and answer.status_code == 503)
    return market.audit()


def test_a_malformed_offer_is_no_offer_and_its_round_is_paid(market):
    round = market.trade()
    market.close(round)
    sound = offer(market, round, 1)
    market.market.post_offers(market.key, round, [offer(market, round, 0, phase="Q"), sound])
    assert market.market.history(round).offers == (sound,)
    market.settle(round)
    assert market.audit().ok


def test_a_book_hidden_from_the_reader_spoils_its_own_round_alone(market, cli):
    round = market.open()
    bid = market.signed(round, "ann", "buy", 10, 0.25)
    book = PackedBook.of([bid], clear_auction([bid.bid]))
    market.market.chain.wait_until(market.ledger.terms(round).gate_closes_at)
    # The contract does not look at the padding after the bids, and the reader's decoder does.
    assert taken(market, MARKET.encode("postBook", round, book.claim, 0, book.bids[0])[:-1] + b"!")
    [finding] = read_everything(market, cli).findings
    assert "the book cannot be read" in str(finding)
    market.market.void(market.key, round)
    market.finish(market.trade())
    assert market.audit().ok


@pytest.mark.parametrize("seed", range(2))
def test_nothing_that_the_contract_takes_makes_a_reader_raise(market, cli, seed):
    draw, contract, ann = random.Random(seed), market.market, market.actors["ann"]
    stranger = draw.randbytes(20)
    assert taken(market, MARKET.encode("enrol", stranger + b"\2" + draw.randbytes(33)))
    for curve in (0, 1, 255):
        entry = from_hex(ann.address) + bytes([curve]) + draw.randbytes(33)
        assert taken(market, MARKET.encode("proposeMeterKey", entry))
        assert taken(market, MARKET.encode("acceptMeterKey", entry), ann.key)

    round, bids = market.open(), []
    for nonce in range(12):
        signed = market.signed(round, "ann", "sell", 1, 0.2, nonce)
        forced(signed.bid, **odd(draw, ODD_BIDS))
        bids.append(signed.signed_by(ann.key, market.domain))
        taken(market, MARKET.encode("sendBid", round, packing.pack_bid(bids[-1])), ann.key)
    contract.send_direct(ann.key, market.cancellation(round, "ann", 12))
    contract.chain.wait_until(market.ledger.terms(round).gate_closes_at)
    for signed in (replace(bid, nonce=13).signed_by(ann.key, market.domain) for bid in bids):
        claim = (1, from_hex(signed.hash), signed.bid.price_micro, 0)
        if taken(market, MARKET.encode("postBook", round, claim, 0, packing.pack_bid(signed))):
            break
    assert contract.history(round).book == (signed,)

    offers = [offer(market, round, number, **odd(draw, ODD_OFFERS)) for number in range(40)]
    contract.post_offers(market.key, round, offers)
    assert 0 < len(contract.history(round).offers) < len(offers)
    read_everything(market, cli)

    for kind in draw.choices([kind for kind in Kind if kind is not Kind.METERS], k=4):
        record = draw.choice([to_hex(draw.randbytes(32)), contract.round(round).terms_hash])
        contract.commit(market.key, round, kind, record)
    assert taken(market, MARKET.encode("postMeterHashes", round, draw.randbytes(104)))
    for _ in range(8):
        slots = draw.choice(TIMES), draw.choice([*TIMES, HOUR]), draw.choice([0, 1, 3000, 3001])
        times = (*slots, contract.chain.now() + HOUR, contract.chain.now() + 2 * HOUR)
        terms = draw.choice([draw.randbytes(32), from_hex(contract.round(round).terms_hash)])
        taken(market, MARKET.encode("openRound", contract.round_count() + 1, terms, times))
    assert not read_everything(market, cli, bad_records=True).ok
    for number in market.ledger.rounds():
        contract.void(market.key, number)
    assert read_everything(market, cli, bad_records=True).ok
    assert cli("status", market.directory.path, "--all").code == 0
