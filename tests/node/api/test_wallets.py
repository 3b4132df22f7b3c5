import pytest
from eth_account import Account
from web3 import Web3


def send_all(node, actor, kind, body):
    """As a wallet does: web3 fills in, signs and sends each drafted call over `/rpc`."""
    drafted = node.post(f"/v1/drafts/{kind}", body, actor)
    assert drafted.status_code == 200, drafted.text
    web3, wallet = Web3(Web3.HTTPProvider(f"{node.url}/rpc")), Account.from_key(actor.key.secret)
    for call in drafted.json():
        transaction = {"from": wallet.address, "to": Web3.to_checksum_address(call["to"])}
        transaction |= {"data": call["data"], "chainId": web3.eth.chain_id}
        transaction["gas"] = web3.eth.estimate_gas(transaction)
        transaction["nonce"] = web3.eth.get_transaction_count(wallet.address)
        signed = wallet.sign_transaction({**transaction, "gasPrice": web3.eth.gas_price})
        sent = web3.eth.send_raw_transaction(signed.raw_transaction)
        assert web3.eth.wait_for_transaction_receipt(sent).status == 1
    account = node.get("/v1/me", actor).json()
    return [account[name] for name in ("wallet", "deposit", "leaving")]


def test_a_wallet_deposits_withdraws_and_claims_through_the_node(street, live):
    ann = street.actors["ann"]
    street.market.mint(street.key, ann.address, 5 * 10**6)
    assert live.post("/v1/drafts/deposit", {"amount": "6"}, ann).status_code == 409
    assert live.post("/v1/drafts/deposit", {"amount": "0.0000001"}, ann).status_code == 422
    assert send_all(live, ann, "deposit", {"amount": "4.5"}) == [
        "0.500000",
        "24.500000",
        "0.000000",
    ]
    round = street.open()
    assert send_all(live, ann, "withdrawal", {"amount": 2}) == ["0.500000", "24.500000", "2.000000"]
    assert live.post("/v1/drafts/claim", {}, ann).status_code == 409
    street.market.void(street.key, round)
    assert send_all(live, ann, "claim", {}) == ["2.500000", "22.500000", "0.000000"]


@pytest.mark.parametrize(
    "method",
    ["eth_sendTransaction", "eth_sign", "personal_sign", "evm_mine", "testing_timeTravel"],
)
def test_the_chain_has_no_unlocked_account_and_no_test_method(settled, method):
    answer = settled.post("/rpc", {"jsonrpc": "2.0", "id": 7, "method": method, "params": []})
    assert (answer.json()["id"], answer.json()["error"]["code"]) == (7, -32601)


def test_calls_come_singly_or_in_a_bounded_batch(settled):
    call = {"jsonrpc": "2.0", "id": 1, "method": "eth_chainId"}
    assert [each["result"] for each in settled.post("/rpc", [call] * 2).json()] == ["0x539"] * 2
    assert settled.post("/rpc", [call] * 21).json()["error"]["code"] == -32600
    assert settled.http.post("/rpc", content=b"{").json()["error"]["code"] == -32700
