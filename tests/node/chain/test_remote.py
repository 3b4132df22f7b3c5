"""The client against providers that behave as public ones do. They are played on loopback."""

import logging

import httpx
import pytest

from phaseledger.node.chain import Phase, RpcChain
from phaseledger.settlement.errors import InputError, RefusedError
from tests.node.chain.markets import World, joined, key_of
from tests.node.chain.provider import QUICK, in_front_of, provider, refusal

SECRET = "a1b2c3d4e5f6"


def public(request, forward):
    """A network that is not anvil, with a proof-of-authority header and few methods."""
    method = request["method"]
    if not method.startswith("eth_") or method in ("eth_simulateV1", "eth_maxPriorityFeePerGas"):
        return refusal("method not found", -32601)
    reply = forward(request)
    if method == "eth_getBlockByNumber" and reply["result"]:
        reply["result"]["extraData"] = "0x" + "ab" * 97
    return reply


def test_a_round_settles_through_a_flaky_provider_with_narrow_log_queries(anvil_url, on_anvil):
    world, asked, refused = World(on_anvil), [], []
    on_anvil.request("anvil_mine", 90)

    def flaky(request, forward):
        asked.append(request["method"])
        if request["method"] == "eth_getLogs":
            [query] = request["params"]
            if int(query["toBlock"], 16) - int(query["fromBlock"], 16) >= 10:
                refused.append(query)
                return refusal("block range is too wide", -32602)
        # The answer is lost after the node has acted, also on a transaction.
        reply = public(request, forward)
        lost = asked.count(request["method"]) % 3
        return {1: 503, 2: refusal("rate limit exceeded", -32005)}.get(lost, reply)

    with in_front_of(anvil_url, flaky) as url, RpcChain(url, retry=QUICK) as chain:
        remote = joined(chain, world)
        remote.open()
        world.close_gate()
        assert len(remote.post(remote.book())) == len(remote.pay(remote.outcome())) == 1
    assert refused
    assert world.market.round(1).phase is Phase.SETTLED


def test_a_public_network_gets_no_favours(anvil_url, on_anvil):
    world = World(on_anvil)
    member, pauper = world.members[0], key_of("pauper")
    with in_front_of(anvil_url, public) as url, RpcChain(url, retry=QUICK) as chain:
        market = joined(chain, world).market
        assert not chain.is_local
        with pytest.raises(RefusedError, match="not a local test chain"):
            chain.give_gas([pauper.address])
        with pytest.raises(RefusedError, match="local test chain only"):
            market.fund(world.operator, {member.address: 1}, reference="")
        with pytest.raises(RefusedError, match=f"{pauper.address} cannot pay for the gas"):
            market.mint(pauper, pauper.address, 1)
        assert market.mint(member, member.address, 5, dry_run=True)[0].gas > 21_000
        market.mint(member, member.address, 5)
        with pytest.raises(RefusedError, match=r"takes 2 transactions.*cannot simulate"):
            market.deposit(member, 5, reference="", dry_run=True)


def test_a_write_and_a_wait_return_only_when_deep_enough(anvil_url, on_anvil):
    world = World(on_anvil)
    with RpcChain(anvil_url, confirmations=4) as chain:
        [sent] = joined(chain, world).market.withdraw(world.members[0], 1, reference="")
        assert (chain.head().number, chain.block()) == (sent.block + 3, sent.block)
        chain.wait_until(later := chain.now() + 5000)
        assert chain.block_time(chain.block()) >= later


def test_the_gate_closes_on_an_idle_anvil_with_no_new_block(on_anvil):
    world = World(on_anvil)
    world.open()
    on_anvil.request("evm_increaseTime", 3700)
    assert on_anvil.head().time < world.market.round(1).gate_closes_at <= on_anvil.now()
    assert world.post([], dry_run=True)
    assert world.post([])


def test_reads_within_the_allowed_age_ask_the_node_nothing(anvil_url, on_anvil):
    world, asked = World(on_anvil), []
    world.open()
    with (
        in_front_of(anvil_url, lambda request, ask: asked.append(request) or ask(request)) as url,
        RpcChain(url, max_age_seconds=3600) as chain,
    ):
        market, member = joined(chain, world).market, world.members[0]
        asked.clear()
        assert market.account(member.address).free == market.funds(1)[member.address]
        assert (market.round(1).phase, asked) == (Phase.OPEN, [])
        market.withdraw(member, 3, reference="")
        assert market.account(member.address).leaving == 3


def test_the_wrong_chain_is_refused_first(anvil_url):
    with pytest.raises(RefusedError, match="on chain 31337, not on chain 11155111"):
        RpcChain(anvil_url, expected_chain_id=11_155_111)


@pytest.mark.parametrize(
    "reply", [401, 500, 200, refusal(f"unknown key {SECRET}"), {"result": None}, []]
)
def test_no_failure_shows_the_secret_part_of_a_url(reply, caplog):
    caplog.set_level(logging.DEBUG)
    with provider(lambda _: reply) as url, pytest.raises(RefusedError) as refused:
        RpcChain(url.replace("//", f"//me:{SECRET}@") + f"/v3/{SECRET}?key={SECRET}", retry=QUICK)
    assert SECRET not in f"{refused.value} {refused.value.__cause__} {caplog.text}"


@pytest.mark.parametrize("url", [f"wss://127.0.0.1/{SECRET}", SECRET, f"http://[{SECRET}", ""])
def test_an_address_that_is_no_http_url_is_bad_input(url, monkeypatch):
    monkeypatch.setattr(httpx.Client, "send", lambda *_, **__: pytest.fail("a request was made"))
    with pytest.raises(InputError, match="starts with http") as refused:
        RpcChain(url)
    assert SECRET not in str(refused.value)
