"""The event index: what it saves, and that no provider's fault leaves a wrong or lasting state."""

import logging
import shutil
import sqlite3
from contextlib import closing

import pytest

from phaseledger.node.chain import (
    EmbeddedChain,
    Phase,
    RpcChain,
    index,
    logs,
    pages,
    replay,
)
from phaseledger.node.chain.abi import MARKET, TOKEN
from phaseledger.node.chain.cache import Cache
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.terms import Role
from tests.contracts.v2.worlds import World2
from tests.node.chain.balancer import Balancer
from tests.node.chain.markets import DEPOSIT, World, joined
from tests.node.chain.provider import in_front_of, meddled, refusal, result
from tests.support.hardhat import hardhat

RECENT_BLOCKS = index.RECENT_BLOCKS


@pytest.fixture(autouse=True)
def few_recent_blocks(monkeypatch):
    monkeypatch.setattr(index, "RECENT_BLOCKS", 4)


@pytest.fixture
def forget(monkeypatch, tmp_path_factory):
    """From now on readers have no index, as on another machine."""
    return lambda: monkeypatch.setenv("PHASELEDGER_CACHE", str(tmp_path_factory.mktemp("cache")))


def everything(market):
    rounds = range(1, market.round_count() + 1)
    return (
        {member: (key, market.account(member)) for member, key in market.members().items()},
        market.roles(),
        [(market.history(n), market.funds(n, market.round(n).opened_block)) for n in rounds],
    )


def busy(chain):
    """A settled round and an open one, with every event too old for its header to be read."""
    world = World(chain)
    world.market.set_role(world.members[1], Role.GRID, True)
    world.open()
    world.close_gate()
    world.post(world.book())
    world.pay(world.outcome())
    world.market.deposit(world.members[0], 7, reference="more", mint=True)
    world.open()
    chain.request("anvil_mine", 8)
    return world


def hiding(*names):
    """A provider that never lists the logs of a transaction with one of these events."""

    def name(log):
        topics = [bytes.fromhex(topic[2:]) for topic in log["topics"]]
        return MARKET.event(topics, bytes.fromhex(log["data"][2:]))[0]

    def meddle(request, forward):
        reply = forward(request)
        if request["method"] != "eth_getLogs":
            return reply
        hidden = {log["transactionHash"] for log in reply["result"] if name(log) in names}
        return result([log for log in reply["result"] if log["transactionHash"] not in hidden])

    return meddle


@pytest.mark.parametrize("kind", [World, World2])
def test_a_second_status_on_100000_blocks_makes_at_most_10_log_queries(
    kind, cli, forget, monkeypatch
):
    monkeypatch.setattr(logs, "STRETCH_QUERIES", 5)
    monkeypatch.setattr(index, "RECENT_BLOCKS", RECENT_BLOCKS)
    with hardhat() as url, RpcChain(url) as chain:
        world, balancer = kind(chain), Balancer(range_blocks=5000)
        chain.request("hardhat_mine", hex(50_000))
        world.open(gate_in=200_000, settle_in=300_000)
        chain.request("hardhat_mine", hex(50_000))
        forget()
        with in_front_of(url, balancer) as front:
            status = ["status", "--rpc", front, "--market", world.market.address, "--json"]
            first = cli(*status)
            assert "Reading the market's events: " in first.err
            assert first.json["block"] > 100_000

            balancer.range_blocks = 10
            balancer.asked.clear()
            second = cli(*status)
            assert (second.json, second.err) == (first.json, "")
            assert balancer.asked["eth_getLogs"] == 0
            assert balancer.asked.total() < 20

            with monkeypatch.context() as elsewhere:
                elsewhere.setattr(Cache, "save", lambda _: None)
                world.market.withdraw(world.members[0], 5, reference="")
            chain.request("hardhat_mine", hex(50))
            third = cli(*status)
            assert third.json["accounts"] != first.json["accounts"]
            assert 0 < balancer.asked["eth_getLogs"] <= 10


def test_a_scan_finds_the_widest_range_and_goes_on_where_it_was_cut_short(
    anvil_url, on_anvil, forget, monkeypatch
):
    monkeypatch.setattr(logs, "STRETCH_QUERIES", 5)
    world, balancer, starts = World(on_anvil), Balancer(range_blocks=10), []
    on_anvil.request("anvil_mine", 300)

    def failing_once(request, forward):
        if request["method"] == "eth_getLogs":
            starts.append(int(request["params"][0]["fromBlock"], 16))
            if starts[-1] > 200 and not is_back:
                return 503
        return balancer(request, forward)

    forget()
    with meddled(anvil_url, failing_once) as chain:
        is_back = False
        with pytest.raises(RefusedError, match="HTTP 503"):
            joined(chain, world)
        is_back, starts[:] = True, []
        assert joined(chain, world).balances() == world.balances()
    assert min(starts) > 150
    assert balancer.faults["limited"] <= 10


@pytest.mark.parametrize("crowded", [False, True])
def test_empty_log_replies_leave_a_running_reader_right(anvil_url, on_anvil, monkeypatch, crowded):
    monkeypatch.setattr(logs, "QUIET_TRANSACTIONS", 0 if crowded else 16)
    world, balancer = World(on_anvil), Balancer()
    with meddled(anvil_url, balancer) as chain:
        reader, member = joined(chain, world).market, world.members[0]
        # From quiet blocks no log reply is needed at all.
        balancer.drops_every = 2 if crowded else 1
        for n in (1, 2):
            world.market.deposit(member, 5, reference=str(n), mint=True)
            assert reader.account(member.address).free == DEPOSIT + 5 * n
            world.market.set_role(member, Role.DSO, n == 1)
            assert bool(reader.roles()) == (n == 1)
            world.open()
            assert reader.round(n).phase is Phase.OPEN
    assert balancer.faults["dropped"] >= 6


@pytest.mark.parametrize("drops_every", [2, 3, 5])
def test_a_first_scan_through_lag_and_lost_replies_misses_nothing(
    anvil_url, on_anvil, forget, drops_every
):
    world, balancer = busy(on_anvil), Balancer(2, drops_every, range_blocks=2, seed=drops_every)
    forget()
    with meddled(anvil_url, balancer) as chain:
        chain.expect_block(on_anvil.head().number)
        assert everything(joined(chain, world).market) == everything(world.market)
    assert balancer.faults["dropped"]


def test_old_events_that_never_come_are_a_refusal_which_does_not_last(anvil_url, on_anvil, forget):
    world = busy(on_anvil)
    world.close_gate(2)
    world.market.post_offers(world.operator, 2, [world.offer(world.members[0], round=2)])
    on_anvil.request("anvil_mine", 8)
    for hidden, sign in (
        ("PanelAppointed", "missing before RoundOpened"),
        ("Enrolled", "missing before Deposited"),
        ("Deposited", "has another deposit"),
        ("RoundOpened", "missing before BidsPosted"),
        ("BookAccepted", "round 1 has another history"),
        ("OutcomeFixed", "round 1 has another history"),
        ("OffersPosted", "round 2 has another history"),
    ):
        forget()
        with (
            meddled(anvil_url, hiding(hidden)) as chain,
            pytest.raises(RefusedError, match=f"logs of the market are incomplete.*{sign}"),
        ):
            joined(chain, world)
        assert joined(on_anvil, world).balances() == world.balances()


def test_tokens_sent_to_the_contract_are_no_gap(anvil_url, on_anvil, forget):
    world, balancer = busy(on_anvil), Balancer()
    world.market.mint(world.operator, world.market.address, 10**12)
    forget()
    with meddled(anvil_url, balancer) as chain:
        reader = joined(chain, world)
        assert reader.balances() == world.balances()
        on_anvil.request("anvil_mine", 8)
        balancer.asked.clear()
        assert reader.market.round_count() == 2
    assert balancer.asked["eth_getLogs"] <= 4


def test_a_reader_never_goes_back_with_a_server_that_lags(anvil_url, on_anvil):
    world = World(on_anvil)
    world.open()
    for seed in range(6):  # Each is a new command, which knows only the index.
        with meddled(anvil_url, Balancer(lag_blocks=1, seed=seed)) as chain:
            assert joined(chain, world).market.round_count() == 1


def test_a_reorganisation_between_two_commands_costs_its_depth_and_no_more(anvil_url, on_anvil):
    world, starts = World(on_anvil), []
    on_anvil.request("anvil_mine", 100)
    world.open()
    on_anvil.request("anvil_rollback", 1)

    def noting(request, forward):
        if request["method"] == "eth_getLogs":
            starts.append(int(request["params"][0]["fromBlock"], 16))
        return forward(request)

    with meddled(anvil_url, noting) as chain:
        other = joined(chain, world)
        assert other.market.round_count() == 0
        other.open(gate_in=77)
        assert world.market.round(1) == other.market.round(1)
    assert min(starts) > 90


def test_what_one_host_said_is_not_taken_for_another(anvil_url, on_anvil):
    world, balancer = World(on_anvil), Balancer()
    with meddled(anvil_url, balancer) as chain:
        joined(chain, world)
        assert balancer.asked["eth_getLogs"] == 0
        chain.name = "https://another.example"  # Only its name: it dials the same port.
        joined(chain, world)
        assert balancer.asked["eth_getLogs"] > 0


def spoil(file, statement):
    with closing(sqlite3.connect(file)) as database, database:
        assert database.execute(statement).rowcount


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.write_bytes(b"not a database" * 100),
        lambda file: file.write_bytes(file.read_bytes()[:6000]),
        lambda file: spoil(file, "DELETE FROM entries WHERE key != 'bookmark'"),
        lambda file: spoil(file, "UPDATE entries SET value = substr(value, 1, 40)"),
    ],
)
def test_a_damaged_index_is_made_anew(anvil_url, on_anvil, cache_folder, damage):
    world, balancer = World(on_anvil), Balancer()
    [file] = cache_folder.rglob("*.sqlite")
    damage(file)
    with meddled(anvil_url, balancer) as chain:
        assert joined(chain, world).balances() == world.balances()
        assert balancer.asked.pop("eth_getLogs")
        assert joined(chain, world).balances() == world.balances()
        assert balancer.asked["eth_getLogs"] == 0


def test_a_cache_that_cannot_be_written_is_one_warning(on_anvil, cache_folder, caplog):
    world = World(on_anvil)
    shutil.rmtree(cache_folder)
    cache_folder.write_text("a file")
    world.cleared_round()
    assert world.market.round(1).phase is Phase.CLEARED
    [record] = caplog.records
    assert (record.levelno, "PHASELEDGER_CACHE" in record.message) == (logging.WARNING, True)


def test_a_snapshot_spares_old_rounds_until_they_are_asked_for(
    world, tmp_path, cache_folder, monkeypatch
):
    monkeypatch.setattr(index, "PAGES_PER_SNAPSHOT", 4)
    monkeypatch.setattr(replay, "DETAILED_ROUNDS", 1)
    world.market.set_role(world.members[1], Role.GRID, True)
    for _ in range(3):
        world.pay(world.outcome(round=world.cleared_round()))
    world.open()
    world.market.send_direct(world.members[0], world.cancellation(world.members[0], 1, round=4))
    expected, balances = everything(world.market), world.balances()
    world.chain.close()
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}

    applied, apply = [], replay.Replay.apply
    monkeypatch.setattr(replay.Replay, "apply", lambda *call: applied.append(apply(*call)))
    with EmbeddedChain(tmp_path / "chain.sqlite", read_only=True) as chain:
        reader = joined(chain, world)
        assert reader.balances() == balances
        assert reader.market.round(1) == expected[2][0][0].state
        assert len(applied) < 8
        assert everything(reader.market) == expected
        assert len(applied) > 25

        # An old balance is recalled too, and from the chain if the file has gone meanwhile.
        reader = joined(chain, world)
        [file] = cache_folder.rglob("*.sqlite")
        file.unlink()
        assert reader.market.funds(1, reader.market.round(1).opened_block) == expected[2][0][1]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files


def test_a_snapshot_of_other_code_or_with_a_foreign_call_is_ignored(monkeypatch):
    stored = pages.Pages("a market")
    stored.put_snapshot("page", [Phase.OPEN])
    assert stored.snapshot() == ("page", [Phase.OPEN])
    stored.put_snapshot("page", print)
    assert stored.snapshot() is None
    stored.put_snapshot("page", [Phase.OPEN])
    monkeypatch.setattr(pages, "_code_hash", lambda: b"another release")
    assert stored.snapshot() is None


def test_one_index_follows_several_contracts_in_the_order_of_the_chain(on_anvil):
    world, seen = World(on_anvil), []

    class Noting(replay.Replay):
        def apply(self, event):
            seen.append((event.address, event.name))

    market, token = world.market.address, world.market.token
    sources = {market: MARKET, token: TOKEN}
    index.EventIndex(on_anvil, sources, Noting, lambda: 0, lambda *_: None).current()
    assert seen[-4:] == [
        (token, "Transfer"),
        (token, "Approval"),
        (market, "Deposited"),
        (token, "Transfer"),
    ]


@pytest.mark.parametrize("offset", [1_000_000, -25])
@pytest.mark.parametrize("node_has", ["parent's numbers", "old state", "neither"])
def test_a_market_is_found_where_block_number_is_the_parent_chains(
    anvil_url, on_anvil, forget, offset, node_has
):
    on_anvil.request("anvil_mine", 30)
    world, starts = World(on_anvil), []
    born, newest = world.market.deployment_block, on_anvil.head().number

    def rollup(request, forward):
        method, params = request["method"], request["params"]
        if (
            method == "eth_call"
            and params[0]["data"][2:] == MARKET.selector("deploymentBlock").hex()
        ):
            return result(f"0x{born + offset:064x}")
        if method == "eth_getCode" and node_has != "old state" and int(params[1], 16) < newest:
            return refusal("missing trie node")
        reply = forward(request)
        if method == "eth_getBlockByNumber" and node_has == "parent's numbers":
            reply["result"]["l1BlockNumber"] = hex(
                max(0, int(reply["result"]["number"], 16) + offset)
            )
        if method == "eth_getLogs":
            starts.append(int(params[0]["fromBlock"], 16))
        return reply

    forget()
    with meddled(anvil_url, rollup) as chain:
        reader = joined(chain, world)
        assert (reader.market.deployment_block, reader.balances()) == (born, world.balances())
    assert min(starts) == (0 if node_has == "neither" else born)
