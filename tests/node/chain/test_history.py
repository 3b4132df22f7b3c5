"""A round's book stays readable, however the node stores it and however it was sent."""

import pytest
from eth_abi import encode
from eth_account import Account

from phaseledger.node.chain import Step, plans
from phaseledger.node.chain.plans import PackedBook, RoundPlanner
from phaseledger.settlement.auction import clear_auction
from phaseledger.settlement.signing import checksummed
from tests.node.chain.markets import World, joined
from tests.node.chain.provider import meddled, refusal, result

# Calldata is a list of calls, each a word of its length, a word of its target, and its data.
# It makes each call, and goes on if one fails.
BATCHER = "".join(
    [
        "5f",  # at = 0
        "5b 803611 6009 57 00",  # loop: stop unless at < calldatasize
        "5b 8035",  # length = calldata[at]
        "80 82604001 5f 37",  # copy the data to memory
        "5f5f 82 5f5f 8660200135 5a f1 50",  # call
        "01604001 600156",  # at += length + 64, and loop
    ]
).replace(" ", "")


@pytest.mark.parametrize("lookup", [result(None), refusal("transaction indexing is in progress")])
def test_a_node_without_an_index_of_transactions_serves_by_block(anvil_url, on_anvil, lookup):
    def unindexed(request, forward):
        by_hash = request["method"] in ("eth_getTransactionByHash", "eth_getTransactionReceipt")
        return lookup if by_hash else forward(request)

    world = World(on_anvil)
    world.open()
    world.close_gate()
    with meddled(anvil_url, unindexed) as chain:
        remote = joined(chain, world)
        [sent] = remote.post(remote.book())
        history = remote.market.history(1)
    assert history == world.market.history(1)
    assert (history.book, history.transactions[-1]) == (tuple(world.book()), sent)


def test_a_transaction_is_reported_when_its_nonce_shows_before_its_block(anvil_url, on_anvil):
    held, receipts_asked = [], []

    def mining(request, forward):
        match request["method"]:
            case "eth_sendRawTransaction":
                held.append(request)
                return result(None)
            case "eth_getTransactionCount" if held:
                return result(hex(int(forward(request)["result"], 16) + 1))
            case "eth_getTransactionReceipt" if held:
                receipts_asked.append(request)
                if len(receipts_asked) > 1:
                    on_anvil.request("eth_sendRawTransactionSync", *held.pop()["params"])
        return forward(request)

    world = World(on_anvil)
    world.open()
    world.close_gate()
    with meddled(anvil_url, mining) as chain:
        remote = joined(chain, world)
        [sent] = remote.post(remote.book())
    assert world.market.history(1).transactions[-1] == sent


def test_a_book_whose_chunks_came_in_one_eip_7702_batch_is_read(on_anvil, monkeypatch):
    monkeypatch.setattr(plans, "BIDS_PER_CHUNK", 2)
    world = World(on_anvil, 6)
    world.open()
    world.close_gate()
    book, operator, batcher = world.book(), world.operator, "0x" + "ba" * 20
    packed = PackedBook.of(book, clear_auction(signed.bid for signed in book))
    with world.market._replay() as replay:
        chunks = RoundPlanner(world.market.address, replay.round(1)).book(packed, [])
    first, second, third = (call.data for call in chunks)
    failing = second.replace(packed.bids[2], packed.bids[0])
    data = b"".join(
        encode(["uint256", "address"], [len(call), world.market.address]) + call
        for call in (first, failing, second, third)
    )

    on_anvil.request("anvil_setCode", batcher, "0x" + BATCHER)
    nonce, chain_id = on_anvil.nonce(operator.address), on_anvil.chain_id
    delegation = {"chainId": chain_id, "address": checksummed(batcher), "nonce": nonce + 1}
    transaction = {
        "chainId": chain_id,
        "nonce": nonce,
        "gas": 3_000_000,
        "maxFeePerGas": 10**10,
        "maxPriorityFeePerGas": 1,
        "to": checksummed(operator.address),
        "data": data,
        "authorizationList": [Account.sign_authorization(delegation, operator.secret)],
    }
    raw = Account.sign_transaction(transaction, operator.secret).raw_transaction
    on_anvil.request("eth_sendRawTransaction", raw.to_0x_hex())
    while on_anvil.nonce(operator.address) == nonce:
        on_anvil.pause()

    history = world.market.history(1)
    assert history.book == tuple(book)
    assert [sent.step for sent in history.transactions] == [Step.OPEN, Step.BOOK]
