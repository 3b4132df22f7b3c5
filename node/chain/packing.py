"""The packed forms in which the contract takes bids, offers, members and meter hashes."""

import struct
from collections.abc import Iterator

from phaseledger.settlement.bids import Bid, Phases, Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import from_hex, to_address, to_hash, to_hex
from phaseledger.settlement.messages import SignedBid, SignedOffer, offer_id
from phaseledger.settlement.meter_keys import Curve, MeterKey
from phaseledger.settlement.offers import PHASE_LETTERS, Offer
from phaseledger.settlement.signing import Signature
from phaseledger.settlement.units import Address, Hash

_BID = struct.Struct(">20sBI5sII3s3s5sI65s")
_OFFER = struct.Struct(">65s20sIcII3s3s5s5sB")
_MEMBER = struct.Struct(">20sB33s")
_METER_HASH = struct.Struct(">20s32s")
_PAYMENT = struct.Struct(">20s12s")

_PHASES = (Phases.A, Phases.B, Phases.C, Phases.ANY, Phases.ABC)
_OFFER_PHASES = {letter: phase for phase, letter in PHASE_LETTERS.items()}
_CURVE_CODES = {Curve.SECP256K1: 1, Curve.P256: 2}
_CURVES = {code: curve for curve, code in _CURVE_CODES.items()}


def exact(text: str, size: int, what: str) -> bytes:
    """Hex of just this many bytes; ``struct`` and the ABI would pad or cut it silently."""
    try:
        data = from_hex(text)
    except ValueError:
        data = b""
    if len(data) != size:
        raise InputError(f"{what} is not {size} bytes in hex", f"Check {text[:140]!r}.")
    return data


def pack_bid(signed: SignedBid) -> bytes:
    bid = signed.bid
    has_fallback = bid.fallback_price_micro is not None
    return _BID.pack(
        from_hex(signed.member),
        (bid.side is Side.SELL) + 2 * has_fallback + 4 * _PHASES.index(bid.phases),
        bid.energy_wh,
        _pack_price(bid.price_micro),
        bid.arrival,
        bid.departure,
        bid.min_power_w.to_bytes(3),
        bid.max_power_w.to_bytes(3),
        _pack_price(bid.fallback_price_micro or 0),
        signed.nonce,
        exact(signed.signature, 65, f"the signature of {bid.id}"),
    )


def unpack_bids(round: int, data: bytes) -> Iterator[SignedBid]:
    for fields in _BID.iter_unpack(data):
        member, flags, energy_wh, price, arrival, departure, least, most = fields[:8]
        fallback, nonce, signature = fields[8:]
        bid = Bid(
            id=to_hex(member),
            side=Side.SELL if flags & 1 else Side.BUY,
            energy_wh=energy_wh,
            price_micro=_signed(price),
            arrival=arrival,
            departure=departure,
            max_power_w=int.from_bytes(most),
            min_power_w=int.from_bytes(least),
            phases=_PHASES[flags >> 2],
            fallback_price_micro=_signed(fallback) if flags & 2 else None,
        )
        yield SignedBid(round, bid, nonce, signature=Signature(to_hex(signature)))


def pack_offer(signed: SignedOffer) -> bytes:
    offer, bus = signed.offer, signed.offer.bus.encode()
    fields = _OFFER.pack(
        exact(signed.signature, 65, f"the signature of {offer.id}"),
        from_hex(signed.member),
        signed.number,
        PHASE_LETTERS[offer.phase].encode(),
        offer.start,
        offer.end,
        offer.up_w.to_bytes(3),
        offer.down_w.to_bytes(3),
        _pack_price(offer.up_price_micro),
        _pack_price(offer.down_price_micro),
        len(bus),
    )
    return fields + bus


def split_offers(data: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(data):
        end = start + _OFFER.size + data[start + _OFFER.size - 1]
        yield data[start:end]
        start = end


def unpack_offer(round: int, data: bytes) -> SignedOffer:
    """Raises ``ValueError`` for one that its member signed but the rulebook cannot hold."""
    fields = _OFFER.unpack_from(data)
    signature, member, number, phase, start, end, up, down, up_price, down_price, _ = fields
    offer = Offer(
        id=offer_id(to_address(member), number),
        bus=data[_OFFER.size :].decode(),
        phase=_OFFER_PHASES.get(phase.decode(), ""),
        up_w=int.from_bytes(up),
        down_w=int.from_bytes(down),
        up_price_micro=_signed(up_price),
        down_price_micro=_signed(down_price),
        start=start,
        end=end,
    )
    return SignedOffer(
        round, to_address(member), number, offer, signature=Signature(to_hex(signature))
    )


def pack_member(member: Address, key: MeterKey | None) -> bytes:
    address = exact(member, 20, "a member's address")
    if key is None:
        return _MEMBER.pack(address, 0, b"")
    return _MEMBER.pack(address, _CURVE_CODES[key.curve], exact(key.point, 33, "a meter key"))


def unpack_members(data: bytes) -> Iterator[tuple[Address, MeterKey | None]]:
    for member, code, point in _MEMBER.iter_unpack(data):
        yield (
            to_address(member),
            MeterKey(_CURVES[code], to_hex(point)) if code in _CURVES else None,
        )


def pack_meter_hash(member: Address, salted: Hash) -> bytes:
    return exact(member, 20, "a member's address") + exact(salted, 32, "a meter hash")


def unpack_meter_hashes(data: bytes) -> Iterator[tuple[Address, Hash]]:
    return (
        (to_address(member), to_hash(salted)) for member, salted in _METER_HASH.iter_unpack(data)
    )


def unpack_payments(data: bytes) -> Iterator[tuple[Address, int]]:
    return (
        (to_address(account), _signed(amount)) for account, amount in _PAYMENT.iter_unpack(data)
    )


def _pack_price(price_micro: int) -> bytes:
    return price_micro.to_bytes(5, signed=True)


def _signed(data: bytes) -> int:
    return int.from_bytes(data, signed=True)
