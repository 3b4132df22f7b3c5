import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from eth_account import Account
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from web3 import HTTPProvider, Web3

from phaseledger.node.chain import EmbeddedChain, Market, Phase, RpcChain, deploy_market
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.hashing import to_hex
from phaseledger.settlement.signing import checksummed
from tests.conftest import ROOT
from tests.node.chain.markets import START, World, digest, key_of
from tests.node.chain.provider import provider

READ_AND_TRY_TO_WRITE = """
import sys
from pathlib import Path
from phaseledger.node.chain import EmbeddedChain, Market
path = Path(sys.argv[1])
print(Market.attach(EmbeddedChain(path, read_only=True), sys.argv[2]).round_count())
EmbeddedChain(path)
"""


def ask(chain, method, *params):
    return chain.answer({"jsonrpc": "2.0", "id": 7, "method": method, "params": list(params)})


def signed(key, **fields):
    plain = {"chainId": 1337, "nonce": 0, "gas": 100_000, "gasPrice": 0, "to": "0x" + "11" * 20}
    return to_hex(Account.sign_transaction(plain | fields, key.secret).raw_transaction)


def test_the_same_calls_give_the_same_chain_on_a_simulated_clock(tmp_path):
    heads = []
    for name in ("one", "two"):
        with EmbeddedChain(tmp_path / name, lambda: START) as chain:
            World(chain).cleared_round()
            heads.append(chain.head())
    assert heads[0] == heads[1]
    assert heads[0].time == START + 3600


def test_time_follows_the_clock_and_never_goes_back(tmp_path):
    clock = [START]
    with EmbeddedChain(tmp_path / "chain", lambda: clock[0]) as chain:
        world = World(chain)
        world.open()
        clock[0] += 3600.5
        [sent] = world.post([])
        clock[0] = 0
        assert chain.block_time(sent.block) == chain.now() == START + 3600


def test_another_process_reads_while_a_node_writes_and_cannot_write_too(world, tmp_path):
    world.open()
    command = [sys.executable, "-c", READ_AND_TRY_TO_WRITE, tmp_path / "chain.sqlite"]
    other = subprocess.run([*command, world.market.address], capture_output=True, text=True)
    assert other.stdout == "1\n"
    assert "chain.sqlite already has a writer" in other.stderr


def test_a_reader_follows_the_writer(world, tmp_path):
    with EmbeddedChain(tmp_path / "chain.sqlite", read_only=True) as chain:
        reader = Market.attach(chain, world.market.address)
        world.open()
        assert reader.round_count() == 1
        with pytest.raises(RefusedError, match="reading only"):
            reader.void(world.operator, 1)


def test_reading_changes_no_file_and_a_new_writer_carries_on(world, tmp_path):
    world.cleared_round()
    world.chain.close()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with EmbeddedChain(tmp_path / "chain.sqlite", read_only=True) as chain:
        assert Market.attach(chain, world.market.address).history(1).book == ()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    with EmbeddedChain(tmp_path / "chain.sqlite") as chain:
        assert Market.attach(chain, world.market.address).void(world.operator, 1)


def test_a_file_of_another_kind_or_a_newer_format_is_refused_and_left_alone(embedded, tmp_path):
    embedded.close()
    (tmp_path / "text").write_text("not a database\n" * 100)
    for name, statement in (
        ("chain.sqlite", "PRAGMA user_version = 2"),
        ("other", "CREATE TABLE t(a)"),
    ):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(statement)
    for name, reason in (
        ("chain.sqlite", "has format 2, and this release reads up to 1"),
        ("other", "not a Phaseledger chain"),
        ("text", "cannot be used"),
    ):
        before = (tmp_path / name).read_bytes()
        for read_only in (True, False):
            with pytest.raises(InputError, match=f"{name}: .*{reason}"):
                EmbeddedChain(tmp_path / name, read_only=read_only)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(InputError, match="missing: the chain cannot be used"):
        EmbeddedChain(tmp_path / "missing", read_only=True)
    assert not (tmp_path / "missing").exists()


def test_our_own_client_settles_a_round_through_the_public_methods(world):
    with provider(world.chain.answer) as url, RpcChain(url, confirmations=3) as chain:
        remote = World(chain, market=Market.attach(chain, world.market.address))
        remote.open()
        world.close_gate()
        remote.close_gate()
        remote.post(remote.book())
        remote.pay(remote.outcome())
        assert remote.market.history(1) == world.market.history(1)
        assert (world.market.round(1).phase, chain.is_local) == (Phase.SETTLED, False)
        with pytest.raises(RefusedError, match="takes no new contracts"):
            deploy_market(chain, world.stranger, world.panel)


def test_ethers_uses_the_chain_and_agrees_on_what_auditors_sign(world):
    if not (ROOT / "node_modules" / "ethers").is_dir():
        pytest.skip("ethers is not installed: run scripts/contracts install")
    member, domain = world.members[0], world.market.domain
    hashes = {name: digest(name) for name in ("transcript", "resultHash", "statementsRoot")}
    outcome = Outcome.of(3, *hashes.values(), world.payments())
    with provider(world.chain.answer) as url:
        task = {
            "url": url,
            "address": world.market.address,
            "secret": to_hex(member.secret),
            "outcome": {"round": 3, **hashes},
            "payments": sorted(world.payments().items()),
            "auditors": world.panel.auditors,
        }
        script = Path(__file__).with_name("wallet.js")
        output = subprocess.check_output(
            ["node", script], input=json.dumps(task).encode(), timeout=120
        )
    assert json.loads(output) == {
        "status": 1,
        "from": member.address,
        "refusal": "Overdraft",
        "withdrawn": 25,
        "outcome": to_hex(domain.digest(outcome.hash)),
        "panel": to_hex(domain.digest(world.panel.hash(1))),
    }


def test_web3_sends_coin_and_reads_it_back(embedded):
    key, payee = key_of("payer"), checksummed(key_of("payee").address)
    embedded.give_gas([key.address])
    with provider(embedded.answer) as url:
        web3 = Web3(HTTPProvider(url))
        sent = web3.eth.send_raw_transaction(signed(key, to=payee, value=9, gasPrice=2))
        receipt = web3.eth.get_transaction_receipt(sent)
        [transaction] = web3.eth.get_block(receipt.blockHash, True).transactions
        assert (receipt.status, receipt.gasUsed, receipt.effectiveGasPrice) == (1, 21_000, 2)
        assert (transaction.hash, transaction.to, transaction.value) == (sent, payee, 9)
        assert [web3.eth.get_balance(payee, n) for n in (receipt.blockNumber - 1, "latest")] == [
            0,
            9,
        ]
        assert web3.eth.fee_history(2, "latest", [50]).reward == [[0], [0]]


@pytest.mark.parametrize(
    "method", ["eth_sendTransaction", "eth_sign", "evm_mine", "anvil_setBalance", "__init__"]
)
def test_the_public_has_no_account_and_no_test_method(embedded, method):
    assert ask(embedded, method)["error"]["code"] == -32601
    assert ask(embedded, "eth_accounts") == {"jsonrpc": "2.0", "id": 7, "result": []}


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"chainId": 1}, "invalid chain id"),
        ({"nonce": 1}, "nonce too high"),
        ({"value": 1}, "insufficient funds"),
        ({"gas": 16_777_217}, "gas limit too high"),
        ({"gas": 40_000, "data": b"\x01" * 1000}, "calldata floor"),
        ({"gas": 10**7, "data": bytes(128 * 1024)}, "oversized"),
        ({"to": b""}, "no new contracts"),
        ({"to": "0x" + "00" * 19 + "05"}, "precompiles"),
    ],
)
def test_a_transaction_that_must_not_be_mined_is_refused(embedded, fields, reason):
    reply = ask(embedded, "eth_sendRawTransaction", signed(key_of("payer"), **fields))
    assert reason in reply["error"]["message"]
    assert embedded.block() == 0


_WORDS = [
    "latest",
    "pending",
    "0x",
    "0x0",
    "0x02",
    "0xc0",
    "0x02c0",
    "0x" + "ff" * 20,
    "0x" + "ff" * 32,
]
_KEYS = ["to", "from", "data", "gas", "value", "fromBlock", "topics", "blockStateCalls", "calls"]
_VALUES = st.recursive(
    st.sampled_from([*_WORDS, None, True, -1, 1.5, "é"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(_KEYS), inner, max_size=3)
    ),
    max_leaves=6,
)


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(params=st.lists(_VALUES, max_size=3))
def test_nonsense_gets_an_error_of_its_own_from_every_method(embedded, params):
    for method in embedded._public._methods:
        reply = json.loads(json.dumps(ask(embedded, method, *params)))
        assert "result" in reply or reply["error"]["code"] != -32603
    assert embedded.answer(params)["error"]["code"] == -32600
