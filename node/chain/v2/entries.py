"""The packed forms that are contract 2's own: a book's entries, payments and attestations."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import eth_abi.abi

from phaseledger.node.chain import packing
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.hashing import from_hex, to_hex
from phaseledger.settlement.messages import MAX_ORDER_NUMBER, SignedBid, order_id
from phaseledger.settlement.orders import StandingBid, StandingOrder
from phaseledger.settlement.signing import UNSIGNED, Signature
from phaseledger.settlement.units import Address

_BID_SIZE = 118
_DELEGATED, _STANDING = 0x40, 0x80
_TERMS = struct.Struct(">IBHHII")
_PAYMENT = struct.Struct(">I12s")
_BLANK = Signature(to_hex(bytes(65)))


def pack_entry(signed: SignedBid, delegated: bool = False) -> bytes:
    """``delegated`` says that another key signed it, which spares the contract a vain recovery."""
    head = signed.number | (_DELEGATED if delegated else 0)
    if signed.signature == UNSIGNED:  # A contract wallet sent it straight to the contract.
        signed = replace(signed, signature=_BLANK)
    if not isinstance(signed, StandingBid):
        return bytes([head]) + packing.pack_bid(signed)
    order = signed.order
    terms = _TERMS.pack(
        *(order.energy_wh, order.weekdays, order.arrival_minute, order.departure_minute),
        *(order.valid_from, order.valid_until),
    )
    return bytes([head | _STANDING]) + packing.pack_bid(signed) + terms


def unpack_entries(round: int, data: bytes) -> Iterator[SignedBid]:
    at = 0
    while at < len(data):
        head, at = data[at], at + 1 + _BID_SIZE
        [signed] = packing.unpack_bids(round, data[at - _BID_SIZE : at])
        if number := head & MAX_ORDER_NUMBER:
            signed = replace(signed, bid=replace(signed.bid, id=order_id(signed.member, number)))
        if head & _STANDING:
            signed = _standing(signed, _TERMS.unpack_from(data, at))
            at += _TERMS.size
        yield signed


def _standing(signed: SignedBid, terms: Sequence[int]) -> StandingBid:
    bid = signed.bid
    energy_wh, weekdays, arrival_minute, departure_minute, valid_from, valid_until = terms
    order = StandingOrder(
        member=signed.member,
        side=bid.side,
        energy_wh=energy_wh,
        price_micro=bid.price_micro,
        max_power_w=bid.max_power_w,
        valid_from=valid_from,
        valid_until=valid_until,
        nonce=signed.nonce,
        number=signed.number,
        weekdays=weekdays,
        arrival_minute=arrival_minute,
        departure_minute=departure_minute,
        min_power_w=bid.min_power_w,
        phases=bid.phases,
        signature=signed.signature,
    )
    return StandingBid(signed.round, bid, signed.nonce, order=order, signature=signed.signature)


def unpack_payments(data: bytes) -> Iterator[tuple[int, int]]:
    """Each member's number, and what it receives."""
    return ((n, int.from_bytes(amount, signed=True)) for n, amount in _PAYMENT.iter_unpack(data))


def pack_attestation(panel: Panel, signatures: Mapping[Address, Signature]) -> bytes:
    seats = [seat for seat, auditor in enumerate(panel.auditors) if auditor in signatures]
    joined = [from_hex(signatures[panel.auditors[seat]]) for seat in seats]
    values = [panel.auditors, sum(1 << seat for seat in seats), joined]
    return eth_abi.abi.encode(["address[]", "uint256", "bytes[]"], values)
