"""The trust table's first three rows: what a cheating operator cannot do to the book."""

import random
from dataclasses import replace

import pytest

from phaseledger.node.chain import Phase, packing, plans
from phaseledger.node.chain.plans import PackedBook
from phaseledger.settlement.auction import Clearing, clear_auction
from phaseledger.settlement.bids import MAX_ENERGY_WH, MAX_PRICE_MICRO
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, to_hex
from phaseledger.settlement.merkle import merkle_root
from phaseledger.settlement.signing import CURVE_ORDER, Domain
from tests.node.chain.markets import DEPOSIT, START, World


@pytest.fixture
def gated(world):
    world.open()
    world.close_gate()
    return world


def packed(bids):
    return PackedBook.of(bids, clear_auction(signed.bid for signed in bids))


def chunk(world, book, start, end, claim=None):
    return world.call("postBook", 1, claim or book.claim, start, b"".join(book.bids[start:end]))


def with_signature(signed, s=None, v=None):
    raw = from_hex(signed.signature)
    s_bytes = raw[32:64] if s is None else s.to_bytes(32)
    return replace(
        signed, signature=to_hex(raw[:32] + s_bytes + bytes([raw[64] if v is None else v]))
    )


def test_a_forged_altered_or_replayed_bid_is_refused(gated):
    member, domain = gated.members[0], gated.market.domain
    honest = gated.bid(member)
    for cheat in (
        honest.signed_by(gated.operator, domain),
        replace(honest, bid=replace(honest.bid, price_micro=150_001)),
        replace(honest, bid=replace(honest.bid, fallback_price_micro=0)),
        replace(honest, nonce=2),
        replace(gated.bid(member, round=2), round=1),
        honest.signed_by(member, Domain(domain.chain_id + 1, domain.market)),
        honest.signed_by(member, Domain(domain.chain_id, gated.market.token)),
        replace(honest, signature="0x" + "00" * 65),
    ):
        with pytest.raises(RefusedError, match=f"{member.address} lacks that member's signature"):
            gated.post([cheat])
    assert gated.post([honest])


def test_v_may_be_0_1_27_or_28_and_s_must_be_low(gated):
    bids = gated.book()
    raw = from_hex(bids[0].signature)
    twin = with_signature(bids[0], CURVE_ORDER - int.from_bytes(raw[32:64]), 55 - raw[64])
    for cheat in (twin, *(with_signature(bids[0], v=raw[64] + step) for step in (-25, 2, 27))):
        with pytest.raises(RefusedError, match="signature"):
            gated.post([cheat])
    bids[0] = with_signature(bids[0], v=raw[64] - 27)
    gated.post(bids)
    assert gated.market.history(1).book == tuple(bids)


def test_a_repeated_bid_is_refused_within_a_chunk_and_across_chunks(gated, monkeypatch):
    bids, nothing = [gated.bid(gated.members[0])] * 2, Clearing(None, 0, {})
    for size in (2, 1):
        monkeypatch.setattr(plans, "BIDS_PER_CHUNK", size)
        with pytest.raises(RefusedError, match="stands twice"):
            gated.market.post_book(gated.operator, 1, bids, nothing)


def test_a_strangers_bid_is_refused_even_if_it_is_enrolled_after_the_gate(gated):
    gated.market.enrol(gated.operator, {gated.stranger.address: None})
    with pytest.raises(RefusedError, match="not a member"):
        gated.post([gated.bid(gated.stranger)])
    assert gated.stranger.address not in gated.market.members(1)


def test_only_the_operator_posts_and_only_after_the_gate(world):
    world.open()
    with pytest.raises(RefusedError, match="gate of round 1 is open until 2026-05-28T21:30:00Z"):
        world.post([])
    world.close_gate()
    with pytest.raises(RefusedError, match="not the market's operator"):
        world.market.post_book(world.stranger, 1, [], Clearing(None, 0, {}))


def test_the_contract_takes_the_rulebooks_result_and_none_a_tick_or_a_wh_off(on_anvil):
    world = World(on_anvil, 9)
    world.open()
    world.close_gate()
    draw, trades = random.Random(3), 0
    for _ in range(120):
        tick = draw.choice([1, 1, 7, MAX_PRICE_MICRO // 3])
        unit = draw.choice([1, 1000, MAX_ENERGY_WH // 3])
        bids = [
            world.bid(
                key,
                draw.choice(["buy", "sell"]),
                draw.randint(1, 3) * unit,
                draw.randint(-3, 3) * tick,
            )
            for key in draw.sample(world.members, draw.randint(0, 9))
        ]
        book = packed(bids)
        count, root, price, volume = book.claim
        assert world.dry_run_calls(world.operator, chunk(world, book, 0, count))
        trades += volume > 0
        wrong = {(price, volume + 1)}
        if volume:
            wrong |= {(price + 1, volume), (price - 1, volume), (price, volume - 1), (price, 0)}
            wrong |= {(signed.bid.price_micro, v) for signed in bids[:3] for v in (0, volume)}
        for result in wrong - {(price, volume)}:
            if abs(result[0]) <= MAX_PRICE_MICRO:
                with pytest.raises(RefusedError, match=r"clear|midpoint"):
                    world.dry_run_calls(
                        world.operator, chunk(world, book, 0, count, (count, root, *result))
                    )
    assert 40 < trades < 110


def test_a_half_posted_book_counts_for_nothing_and_can_be_redone(embedded, monkeypatch):
    monkeypatch.setattr(plans, "BIDS_PER_CHUNK", 2)
    world = World(embedded, 7)
    world.open()
    world.close_gate()
    bids = world.book(seed=1)
    right = clear_auction(signed.bid for signed in bids)
    with pytest.raises(RefusedError, match="The book clears"):
        world.market.post_book(
            world.operator, 1, bids, replace(right, volume_wh=right.volume_wh + 1)
        )
    history = world.market.history(1)
    assert (history.state.phase, history.book, len(history.transactions)) == (Phase.OPEN, None, 4)
    with pytest.raises(RefusedError, match="round 1 is open"):
        world.pay(world.outcome())

    assert len(world.post(bids)) == 4
    history = world.market.history(1)
    assert (history.book, history.price_micro) == (tuple(bids), right.price_micro)
    assert history.book_root == merkle_root([signed.hash for signed in bids])
    with pytest.raises(RefusedError, match="another book"):
        world.post(bids[1:])
    with pytest.raises(RefusedError, match="round 1 is cleared"):
        world.send(world.operator, chunk(world, packed(bids[1:]), 0, 6))


def test_chunks_cannot_be_skipped_resized_or_mixed(embedded):
    world = World(embedded, 7)
    world.open()
    world.close_gate()
    book, other = packed(world.book()), packed(world.book(seed=1))
    world.send(world.operator, chunk(world, book, 0, 2))
    for cheat in (
        chunk(world, book, 4, 6),
        chunk(world, book, 2, 3),
        chunk(world, book, 2, 7),
        chunk(world, book, 2, 2),
        chunk(world, book, 0, 3),
        chunk(world, other, 2, 4),
    ):
        with pytest.raises(RefusedError, match="does not continue"):
            world.send(world.operator, cheat)
    with pytest.raises(RefusedError, match="root is"):
        world.send(world.operator, chunk(world, book, 0, 7, (7, other.root, *book.claim[2:])))


def test_a_direct_bid_cannot_be_dropped_or_swapped(world):
    world.open()
    member = world.members[0]
    direct = world.bid(member, nonce=5)
    world.market.send_direct(member, direct)
    world.close_gate()
    assert world.market.direct_messages(1) == {member.address: direct}
    with pytest.raises(RefusedError, match="leaves out 1 of the bids"):
        world.post([world.bid(world.members[1])])
    for nonce in (4, 5):
        with pytest.raises(RefusedError, match="superseded by one with nonce 5"):
            world.post([world.bid(member, price=1, nonce=nonce)])
    assert world.post([world.bid(member, price=1, nonce=6)], dry_run=True)
    assert world.post([direct])


def test_a_bid_cancelled_on_chain_cannot_be_used(world):
    world.open()
    member = world.members[0]
    world.market.send_direct(member, world.bid(member))
    world.market.send_direct(member, world.cancellation(member, 2))
    with pytest.raises(RefusedError, match="superseded"):
        world.market.send_direct(member, world.bid(member))
    world.close_gate()
    with pytest.raises(RefusedError, match="superseded"):
        world.post([world.bid(member)])
    assert world.post([])


def test_a_member_that_cancels_its_direct_bid_off_chain_does_not_block_the_round(world):
    world.open()
    member = world.members[0]
    for nonce in (1, 2, 3):
        world.market.send_direct(member, world.bid(member, nonce=nonce))
    world.close_gate()
    cancellation = world.cancellation(member, 4)
    with pytest.raises(RefusedError, match="closed at"):
        world.market.send_direct(member, cancellation)
    with pytest.raises(RefusedError, match="signature"):
        world.post([], cancellations=[cancellation.signed_by(world.operator, world.market.domain)])
    world.post([], cancellations=[cancellation, world.cancellation(world.members[1], 1)])
    assert world.market.direct_messages(1) == {member.address: cancellation}
    assert world.market.history(1).book == ()


def test_a_cancellation_relayed_between_chunks_discards_the_draft(world):
    world.open()
    first, second = world.members[:2]
    world.market.send_direct(second, world.bid(second))
    world.close_gate()
    book = packed([world.bid(first), world.bid(second)])
    world.send(world.operator, chunk(world, book, 0, 1))
    world.market.send_direct(world.operator, world.cancellation(first, 2))
    with pytest.raises(RefusedError, match="does not continue"):
        world.send(world.operator, chunk(world, book, 1, 2))


def test_a_direct_bid_in_a_later_round_does_not_hide_one_in_an_earlier(world):
    member = world.members[0]
    for round in (world.open(), world.open()):
        world.market.send_direct(member, world.bid(member, round=round))
    world.close_gate()
    assert world.post([world.bid(member)])


def test_a_direct_bid_must_be_the_senders_deliverable_backed_and_in_time(world):
    world.open()
    member, send = world.members[0], world.market.send_direct
    with pytest.raises(RefusedError, match="its own bid"):
        send(world.operator, world.bid(member))
    with pytest.raises(RefusedError, match="not a member"):
        send(world.stranger, world.bid(world.stranger))
    for stay in ((START + 1, START + 2700), (0, START + 950), (START + 85_000, 2**32 - 1)):
        fields = {"arrival": stay[0], "departure": stay[1], "max_power_w": 7401}
        most = world.bid(member, **fields).bid.capacity_wh(world.market.round(1).slots)
        assert send(member, world.bid(member, energy_wh=most, **fields), dry_run=True)
        with pytest.raises(RefusedError, match="its stay can deliver"):
            send(member, world.bid(member, energy_wh=most + 1, **fields))
    assert send(member, world.bid(member, energy_wh=1000, price=DEPOSIT), dry_run=True)
    for unbacked in (
        {"price": DEPOSIT + 1},
        {"fallback_price_micro": DEPOSIT + 1},
        {"side": "sell", "price": -DEPOSIT - 1},
    ):
        with pytest.raises(RefusedError, match="would need 100000001"):
            send(member, world.bid(member, energy_wh=1000, **unbacked))
    world.close_gate()
    with pytest.raises(RefusedError, match="closed at"):
        send(member, world.bid(member))


@pytest.mark.parametrize(
    ("offset", "patch"),
    [
        (20, "14"),  # a sixth kind of phases
        (21, "00000000"),  # no energy
        (25, "8000000000"),  # a price that has no opposite
        (34, "00000000"),  # departure before arrival
        (38, "ffffff"),  # the least power above the most
        (41, "000000"),  # no power
        (44, "0000000001"),  # a fallback price without its flag
    ],
)
def test_a_bid_that_the_rulebook_cannot_hold_is_refused(world, offset, patch):
    world.open()
    data = bytearray(packing.pack_bid(world.bid(world.members[0])))
    data[offset : offset + len(patch) // 2] = bytes.fromhex(patch)
    with pytest.raises(RefusedError, match="field out of range"):
        world.send(world.members[0], world.call("sendBid", 1, bytes(data)))


def test_offers_are_checked_like_bids_and_read_back(gated, monkeypatch):
    monkeypatch.setattr(plans, "OFFERS_PER_CHUNK", 2)
    first, second = gated.members[:2]
    offers = [gated.offer(first), gated.offer(first, 7, bus="Sørli" * 10), gated.offer(second)]
    for cheat, reason in (
        (replace(offers[2], offer=replace(offers[2].offer, up_w=1)), "signature"),
        (replace(gated.offer(second, round=2), round=1), "signature"),
        (offers[1], "stands twice"),
        (gated.offer(gated.stranger), "not a member"),
    ):
        with pytest.raises(RefusedError, match=reason):
            gated.market.post_offers(gated.operator, 1, [*offers[:2], cheat])
        assert gated.market.history(1).offers is None
    gated.market.post_offers(gated.operator, 1, reversed(offers))
    assert gated.market.history(1).offers == tuple(offers)
    with pytest.raises(RefusedError, match="final"):
        gated.send(gated.operator, gated.call("postOffers", 1, 0, 0, b""))
