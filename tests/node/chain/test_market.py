import string
from dataclasses import replace

import pytest

from phaseledger.node.chain import (
    Kind,
    Market,
    Phase,
    Step,
    deploy_market,
    dry_run_deployment,
)
from phaseledger.node.chain.abi import MARKET, created_address
from phaseledger.node.chain.reverts import SENTENCES, explain
from phaseledger.node.chain.sender import Call
from phaseledger.settlement.auction import clear_auction
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.records import record_hash
from tests.node.chain.crashing import use_small_chunks
from tests.node.chain.markets import DEPOSIT, SLOTS, World, digest, key_of


def test_a_whole_round_is_read_back_by_a_new_reader(chain):
    world = World(chain, 6)
    market, operator, terms = world.market, world.operator, world.terms()
    market.open_round(operator, terms)
    bids, offers = world.book(seed=1), [world.offer(member) for member in world.members[:2]]
    world.close_gate()
    kinds = [kind for kind in Kind if kind is not Kind.METERS]  # That one is contract 2's.
    commitments = [(kind, digest(kind)) for kind in kinds] + [(Kind.SCHEDULE, digest("replan"))]
    hashes = [(member.address, digest(n)) for n, member in enumerate(world.members * 2)]
    market.commit(operator, 1, *commitments[0])
    world.post(bids[::-1])
    market.post_offers(operator, 1, offers)
    for commitment in commitments:
        market.commit(operator, 1, *commitment)
    for count in (3, 12):
        market.post_meter_hashes(operator, 1, hashes[:count])
    outcome = world.outcome()
    [payment] = world.pay(outcome)

    reader = Market.attach(chain, market.address)
    history, clearing = reader.history(1), clear_auction(signed.bid for signed in bids)
    assert (history.state.phase, history.state.slots) == (Phase.SETTLED, SLOTS)
    assert history.state.terms_hash == record_hash(terms)
    assert (history.book, history.offers) == (tuple(bids), tuple(offers))
    assert (history.price_micro, history.volume_wh) == (clearing.price_micro, clearing.volume_wh)
    assert history.volume_wh > 0
    assert [(entry.kind, entry.hash) for entry in history.commitments] == commitments
    assert all(entry.time == chain.block_time(entry.block) for entry in history.commitments)
    assert [(entry.member, entry.hash) for entry in history.meter_hashes] == hashes
    assert (history.outcome, history.outcome_block) == (outcome, payment.block)
    assert history.transactions[-1] == payment
    assert reader.members(1) == {actor.address: actor.meter.key for actor in world.actors}
    assert set(reader.funds(1, payment.block - 1).values()) == {DEPOSIT}
    assert reader.funds(1) == {key: DEPOSIT + due for key, due in world.payments().items()}


def test_a_round_with_no_bids_and_no_payments_settles(world):
    world.cleared_round()
    world.pay(world.outcome({}))
    history = world.market.history(1)
    assert (history.state.phase, history.book, history.price_micro) == (Phase.SETTLED, (), None)
    assert history.gas_per_bid is history.gas_per_account is None


def test_a_dry_run_sends_nothing_and_gives_the_gas_of_the_real_one(chain, monkeypatch):
    use_small_chunks(monkeypatch.setattr)
    world = World(chain, 6)
    world.open()
    world.close_gate()
    member = world.members[0]
    world.market.mint(member, member.address, 9)
    for write in (
        lambda **how: world.market.deposit(member, 9, reference="once", **how),
        lambda **how: world.post(world.book(), **how),
        lambda **how: world.pay(world.outcome(), **how),
    ):
        block, dry = chain.block(), write(dry_run=True)
        assert (chain.block(), len(dry) > 1) == (block, True)
        assert dry == tuple(replace(sent, hash=None, block=None) for sent in write())
        assert write(dry_run=True) == ()


def test_a_deployment_has_a_dry_run(chain):
    world, owner = World(chain, 1), key_of("another owner")
    token, market = dry_run_deployment(chain, owner, world.panel)
    assert (token.step, chain.nonce(owner.address)) == (Step.DEPLOY, 0)
    assert 4_000_000 < market.gas < 6_000_000


def test_a_market_runs_on_a_given_token_of_18_decimals(embedded):
    first = World(embedded, 1, decimals=18)
    owner, plenty = first.stranger, 10**28
    market = deploy_market(embedded, owner, first.panel, token=first.market.token)
    market.enrol(owner, {owner.address: None})
    with pytest.raises(RefusedError, match=r"holds 0\.0+ tokens, and the deposit is 10000000000"):
        market.deposit(owner, plenty, reference="")
    market.mint(owner, owner.address, plenty)
    with pytest.raises(RefusedError, match="is not a member"):
        market.deposit(owner, plenty, first.operator.address, reference="")
    market.deposit(owner, plenty, reference="")
    assert (market.decimals, market.account(owner.address).free) == (18, plenty)
    with pytest.raises(RefusedError, match="count in 6 decimals"):
        market.open_round(owner, replace(first.terms(), token_decimals=6))


def test_a_deposit_that_mints_run_twice_mints_once(world):
    member = world.members[0]
    for _ in range(2):
        world.market.deposit(member, 9, reference="once", mint=True)
    assert world.market.account(member.address).free == DEPOSIT + 9
    assert world.market.wallet_balance(member.address) == 0


def test_an_unusable_token_is_refused_before_anything_is_sent(world):
    owner = world.stranger
    with pytest.raises(RefusedError, match="8 decimals"):
        deploy_market(world.chain, owner, world.panel, decimals=8)
    with pytest.raises(RefusedError, match="no contract at"):
        deploy_market(world.chain, owner, world.panel, token=world.operator.address)
    assert world.chain.nonce(owner.address) == 0


def test_only_our_own_contract_is_attached_to(world):
    with pytest.raises(RefusedError, match="no contract at"):
        Market.attach(world.chain, world.operator.address)
    with pytest.raises(RefusedError, match="not that of this release's market"):
        Market.attach(world.chain, world.market.token)

    # The same program but for where its free memory starts, so it leaves the same code behind.
    creation = bytearray(MARKET.creation(world.market.token, world.panel.auditors, 2))
    creation[2] += 0x20
    world.send(world.stranger, Call(Step.DEPLOY, None, bytes(creation)))
    with pytest.raises(RefusedError, match="not deployed by this release's constructor"):
        Market.attach(world.chain, created_address(world.stranger.address, 0))


def test_what_the_chain_holds_is_never_silently_replaced(world):
    terms = world.terms()
    world.market.open_round(world.operator, terms)
    assert world.market.open_round(world.operator, terms) == ()
    with pytest.raises(RefusedError, match="opened with other terms"):
        world.market.open_round(world.operator, replace(terms, timezone="Europe/Oslo"))
    with pytest.raises(RefusedError, match="next round is 2, not 3"):
        world.market.open_round(world.operator, replace(terms, round=3))
    world.close_gate()
    world.post([])
    world.pay(world.outcome())
    with pytest.raises(RefusedError, match="settled with another outcome"):
        world.pay(world.outcome({}))


def test_bad_arguments_are_named(world):
    market, operator = world.market, world.operator
    world.cleared_round()
    for attempt, reason in (
        (lambda: market.commit(operator, 1, Kind.SCHEDULE, "0x12"), "hash is not 32 bytes"),
        (lambda: market.enrol(operator, {"alice": None}), "not an address"),
        (lambda: market.withdraw(operator, -1, reference=""), "positive amount"),
        (lambda: world.open(gate_in=2**41), "does not fit the contract's openRound"),
    ):
        with pytest.raises(InputError, match=reason):
            attempt()
    with pytest.raises(RefusedError, match="no round 0"):
        market.history(0)
    with pytest.raises(RefusedError, match="no block 999"):
        market.funds(1, 999)


def test_every_error_of_our_own_has_a_sentence_that_names_only_its_fields():
    openzeppelins = ("Invalid", "Ownable", "Reentrancy", "Safe", "String")
    for error in (item for item in MARKET.compiled.abi if item["type"] == "error"):
        if not error["name"].startswith(openzeppelins):
            named = {part[1] for part in string.Formatter().parse(SENTENCES[error["name"]])}
            assert named - {None} <= {field["name"] for field in error["inputs"]}
    assert "no known reason (0xdeadbeef)" in explain(bytes.fromhex("deadbeef"))
