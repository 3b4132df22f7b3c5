"""What a cheating operator cannot do to a book on contract 2, and no member can undo."""

import random
from dataclasses import replace

import pytest

from phaseledger.node.chain import Phase
from phaseledger.node.chain.plans import PackedBook
from phaseledger.node.chain.v2.entries import pack_entry
from phaseledger.settlement.auction import Clearing, clear_auction
from phaseledger.settlement.bids import Side
from phaseledger.settlement.consents import DeviceChange
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.orders import StandingCancellation
from phaseledger.settlement.signing import Domain
from tests.contracts.v2.worlds import World2
from tests.node.chain.markets import DAY, START

UNSIGNED = "lacks that member's signature"


def refused(world, bids, reason, **more):
    with pytest.raises(RefusedError, match=reason):
        world.post(bids, **more)


def chunk(world, bids, start, end):
    book = PackedBook.of(bids, clear_auction(signed.bid for signed in bids), pack_entry)
    return world.call("postBook", 1, book.claim, start, b"".join(book.bids[start:end]))


def test_every_kind_of_order_stands_in_one_book_and_is_read_back(world):
    ann, bob, cat, dan = world.members
    phone = world.device(bob)
    world.open()
    direct = world.order(dan, 2, "sell", price=90_000)
    world.market.send_direct(dan, direct)
    world.close_gate()
    bids = [
        world.bid(ann),
        world.order(ann, 1, "sell", price=100_000),
        world.standing(ann, number=63),
        world.order(bob, 0, signer=phone),
        world.standing(bob, phone, number=1, side=Side.SELL, price_micro=-5, weekdays=31),
        world.bid(cat, fallback_price_micro=-7),
        direct,
    ]
    offers = [world.offer(ann), world.offer(bob).signed_by(phone, world.market.domain)]
    world.post(bids[::-1])
    world.market.post_offers(world.operator, 1, offers)
    history, clearing = world.market.history(1), clear_auction(signed.bid for signed in bids)
    assert (history.book, history.offers) == (tuple(bids), tuple(offers))
    assert (history.price_micro, history.volume_wh) == (clearing.price_micro, clearing.volume_wh)
    assert world.pay(world.outcome())


def test_a_forged_altered_renumbered_or_replayed_order_is_refused(world):
    ann, bob, *_ = world.members
    bobs_phone, domain = world.device(bob), world.market.domain
    world.open()
    world.close_gate()
    plain, second = world.bid(ann), world.order(ann, 1)
    for cheat in (
        plain.signed_by(world.operator, domain),
        plain.signed_by(bobs_phone, domain),
        replace(plain, bid=replace(plain.bid, price_micro=150_001)),
        replace(plain, signature="0x" + "00" * 65),
        replace(plain, bid=second.bid),
        replace(second, bid=plain.bid),
        replace(second, bid=world.order(ann, 2).bid),
        replace(world.order(ann, 1, round=2), round=1),
        plain.signed_by(ann, Domain(domain.chain_id + 1, domain.market)),
        plain.signed_by(ann, Domain(domain.chain_id, world.market.contracts()["books"])),
        world.order(world.stranger, 1),
    ):
        refused(world, [cheat], UNSIGNED)
    with pytest.raises(RefusedError, match=UNSIGNED):
        world.market.post_offers(
            world.operator, 1, [world.offer(ann).signed_by(bobs_phone, domain)]
        )
    for twice in (plain, second):
        with pytest.raises(RefusedError, match="stands twice"):
            world.market.post_book(world.operator, 1, [twice, twice], Clearing(None, 0, {}))
    with pytest.raises(RefusedError, match="not the market's operator"):
        world.market.post_book(world.stranger, 1, [plain], Clearing(None, 0, {}))


def test_only_the_auctions_price_and_volume_are_taken(world):
    world.open()
    world.close_gate()
    draw = random.Random(2)
    for _ in range(6):
        sides = ["buy", "sell", *(draw.choice(["buy", "sell"]) for _ in range(2))]
        bids = [
            world.order(
                member,
                draw.randrange(2),
                side,
                draw.randint(1, 3),
                draw.randint(-2, 3) + 4 * (side == "buy"),
            )
            for member, side in zip(world.members, sides, strict=True)
        ]
        right = clear_auction(signed.bid for signed in bids)
        assert world.post(bids, dry_run=True)
        for price, volume in ((1, 0), (-1, 0), (0, 1)) if right.volume_wh else ():
            wrong = Clearing(right.price_micro + price, right.volume_wh + volume, {})
            with pytest.raises(RefusedError, match=r"clear|midpoint"):
                world.market.post_book(world.operator, 1, bids, wrong)


def test_a_standing_order_is_not_stretched(world):
    ann = world.members[0]
    world.open()
    world.close_gate()
    honest = world.standing(ann, valid_from=START + 900, valid_until=START + 80_000, energy_wh=900)

    def with_bid(signed, **changes):
        return replace(signed, bid=replace(signed.bid, **changes))

    beyond = "more than the standing order"
    refused(world, [with_bid(honest, energy_wh=901)], beyond)
    refused(world, [with_bid(honest, arrival=START)], beyond)
    refused(world, [with_bid(honest, departure=START + 80_001)], beyond)
    refused(world, [with_bid(world.standing(ann), departure=START + DAY + 1)], beyond)
    refused(world, [with_bid(world.standing(ann, valid_from=START - 9), arrival=START - 1)], beyond)
    refused(world, [with_bid(honest, price_micro=160_001)], UNSIGNED)
    refused(world, [with_bid(honest, side=Side.SELL)], UNSIGNED)
    refused(world, [replace(honest, order=replace(honest.order, energy_wh=901))], UNSIGNED)
    refused(world, [replace(honest, order=replace(honest.order, weekdays=1))], UNSIGNED)
    endless = world.standing(ann)
    object.__setattr__(endless.order, "valid_until", START + 90 * DAY + 1)
    signature = ann.sign(world.market.domain.digest(endless.order.hash))
    refused(world, [replace(endless, signature=signature)], beyond)
    assert world.post([honest])


def test_a_standing_order_ended_on_chain_before_the_gate_is_refused_and_one_ended_after_is_not(
    world,
):
    ann, bob, *_ = world.members
    domain = world.market.domain
    world.open()
    ending = StandingCancellation(ann.address, 0, 2)
    with pytest.raises(RefusedError, match=UNSIGNED):
        world.market.end_standing_orders(world.operator, ending.signed_by(world.operator, domain))
    with pytest.raises(RefusedError, match="cannot pass the clock"):
        world.market.end_standing_orders(ann, replace(ending, nonce=2**32 - 1))
    world.market.end_standing_orders(world.stranger, ending.signed_by(ann, domain))
    world.close_gate()
    world.market.end_standing_orders(bob, StandingCancellation(bob.address, 0, 2))
    refused(world, [world.standing(ann)], "superseded")
    assert world.post(
        [world.standing(ann, nonce=3), world.standing(ann, number=1), world.standing(bob)]
    )


def test_a_device_key_counts_as_it_stood_at_the_gate(world):
    ann, bob, cat, _ = world.members
    lost, kept = world.device(ann, "lost"), world.device(bob, "kept")
    world.open()
    world.relay(DeviceChange(ann.address, lost.address, False), ann)
    with pytest.raises(RefusedError, match="has been a device key"):
        world.device(ann, "lost")
    with pytest.raises(RefusedError, match=r"Only .* can send its own bid"):
        world.market.send_direct(lost, world.order(ann, 0, signer=lost))
    world.close_gate()
    world.relay(DeviceChange(bob.address, kept.address, False), bob)
    late = world.device(cat, "late")
    refused(world, [world.order(ann, 0, signer=lost)], UNSIGNED)
    refused(world, [world.order(cat, 0, signer=late)], UNSIGNED)
    assert world.post([world.order(bob, 0, signer=kept)])


def test_direct_orders_and_cancellations_cannot_be_ignored(world):
    ann, bob, cat, _ = world.members
    world.open()
    first, second, gone = world.bid(ann, nonce=5), world.order(ann, 1), world.bid(bob)
    for direct in (first, second):
        world.market.send_direct(ann, direct)
    world.market.send_direct(world.stranger, world.withdrawal_of(gone, bob))
    world.market.send_direct(cat, replace(world.cancellation(cat, 0), signature="0x"))
    with pytest.raises(RefusedError, match=UNSIGNED):
        world.market.send_direct(
            world.operator, replace(world.cancellation(ann, 9), signature="0x")
        )
    world.close_gate()
    with pytest.raises(RefusedError, match="closed"):
        world.market.send_direct(bob, world.bid(bob, nonce=9))
    refused(world, [first], "leaves out 1")
    refused(world, [world.bid(ann, nonce=5, price=1), second], "superseded")
    refused(world, [world.standing(ann, nonce=9), second], "superseded")
    refused(world, [first, second, gone], "superseded")
    refused(world, [first, second, world.standing(cat)], "superseded")
    assert world.post([world.bid(ann, nonce=6)], cancellations=[world.withdrawal_of(second, ann)])


def test_an_accounts_direct_orders_are_backed_together(world):
    ann = world.members[0]
    world.open()
    dear = {"energy_wh": 60_000, "price": 10**6, "fallback_price_micro": Side.BUY.any_price_micro}
    world.market.send_direct(ann, first := world.order(ann, 0, **dear))
    with pytest.raises(
        RefusedError, match="100000000 base units available and would need 120000000"
    ):
        world.market.send_direct(ann, world.order(ann, 1, **dear))
    with pytest.raises(RefusedError, match="a field out of range"):
        world.send(ann, world.call("sendBid", 1, pack_entry(first)[:22] + bytes(97)))
    with pytest.raises(RefusedError, match="its stay can deliver"):
        world.market.send_direct(ann, world.order(ann, 1, energy_wh=180_000, price=1))
    world.market.send_direct(ann, world.withdrawal_of(first, ann))
    assert world.market.send_direct(ann, world.order(ann, 1, **dear))


def test_a_book_comes_in_equal_chunks_and_a_late_cancellation_undoes_its_draft(world):
    ann = world.members[0]
    world.open()
    world.close_gate()
    bids = [world.order(member, number) for member in world.members[:3] for number in (0, 1)][:5]
    for start, end in ((0, 3), (0, 0), (2, 4)):
        with pytest.raises(RefusedError, match="does not continue"):
            world.send(world.operator, chunk(world, bids, start, end))
    world.send(world.operator, chunk(world, bids, 0, 2))
    for start, end in ((2, 3), (2, 5), (4, 5)):
        with pytest.raises(RefusedError, match="does not continue"):
            world.send(world.operator, chunk(world, bids, start, end))
    world.market.send_direct(world.operator, world.cancellation(ann, 0))
    with pytest.raises(RefusedError, match="does not continue"):
        world.send(world.operator, chunk(world, bids, 2, 4))
    world.send(world.operator, chunk(world, bids, 0, 2))
    assert len(world.post(bids)) == 2
    assert world.market.history(1).book == tuple(bids)
    with pytest.raises(RefusedError, match="is cleared"):
        world.send(world.operator, chunk(world, bids[:1], 0, 1))


def test_a_large_market_settles_in_chunks_and_the_demos_size_meets_its_gas(on_anvil):
    world = World2(on_anvil, 600)
    for round, size in enumerate((270, 600), start=1):
        world.members, everyone = world.members[:size], world.members
        world.open()
        world.close_gate(round)
        world.post(bids := world.book(round), round)
        before = world.balances()
        world.pay(outcome := world.outcome(round=round))
        history = world.market.history(round)
        assert (history.state.phase, history.book, history.outcome) == (
            Phase.SETTLED,
            tuple(bids),
            outcome,
        )
        assert world.balances() == {m: before[m] + due for m, due in world.payments().items()}
        assert world.stored(world.members[-1])[0] == world.balances()[world.members[-1].address]
        assert history.gas_per_bid <= 7000
        # The members who pay are at first under half of those enrolled, and share fewer words.
        assert history.gas_per_account <= 6000
        world.members = everyone
    assert len(outcome.chunks()) == 2
