"""Flexibility under rulebook 2: a provider is paid for its own net change, and for nothing else.

Its meter sees a whole bus. What the market's vehicles and converters did there is taken out. Where
that, or its own reading, is not known, it gets the least that any value would have given it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from phaseledger.settlement.flexibility.records import Activations, OfferReading, PeriodResult
from phaseledger.settlement.flexibility.rules import Delivery, price_of, standing_offers
from phaseledger.settlement.messages import SignedOffer, offer_id

Point = tuple[str, str]  # a bus in lower case, and a phase or a pair


class Span(NamedTuple):
    """The least and the most that some power may have been."""

    low_w: int = 0
    high_w: int = 0

    def plus(self, other: "Span") -> "Span":
        return Span(self.low_w + other.low_w, self.high_w + other.high_w)


Others = Mapping[tuple[Point, int], Span]  # What was not the provider's, by point and slot
_Active = tuple[SignedOffer, int]


def opposed_faults(record: Activations, signed: Sequence[SignedOffer]) -> Iterator[str]:
    """Offers that cancel at a point move nothing, so they may not be bought together."""
    offers = standing_offers(signed)
    for period in record.periods:
        ways = {(_point(each), power_w > 0) for each, power_w in _active(period, offers)}
        for bus, phase in sorted(point for point, up in ways if up and (point, False) in ways):
            yield f"Flexibility in slot {period.slot}: {bus}, {phase} is sent both up and down."


def own_deliveries(
    record: Activations,
    signed: Sequence[SignedOffer],
    readings: Sequence[OfferReading],
    others: Others,
) -> list[Delivery]:
    """What each activation delivered. Offers at one point share its move pro rata.

    A member's activations at one bus stand together in a slot: a move the wrong way on one phase is
    set against the others, and without a value for each, none was measured.
    """
    offers = standing_offers(signed)
    measured = {offer_id(reading.member, reading.number): reading.power_w for reading in readings}
    delivered: list[Delivery] = []
    for period in record.periods:
        active, slot = _active(period, offers), period.slot
        asked_w: Counter[tuple[Point, bool]] = Counter()
        together: defaultdict[tuple[str, str], list[_Active]] = defaultdict(list)
        for message, power_w in active:
            asked_w[_point(message), power_w > 0] += abs(power_w)
            together[message.member, _point(message)[0]].append((message, power_w))
        for own in together.values():
            moves = _moves(own, slot, record, measured, others)
            delivered += _deliveries(own, slot, moves, asked_w)
    return sorted(delivered, key=lambda each: (each.slot, each.offer_id))


def _moves(
    own: Sequence[_Active],
    slot: int,
    record: Activations,
    measured: Mapping[str, Sequence[int | None]],
    others: Others,
) -> dict[Point, Span] | None:
    """How much less the member itself consumed at each point. Its readings there may differ."""
    moves: dict[Point, Span] = {}
    for message, _ in own:
        name, point = message.offer.id, _point(message)
        baseline_w, measured_w = (
            next(iter(values.get(name, ())[slot:]), None)
            for values in (record.baselines_w, measured)
        )
        if baseline_w is None or measured_w is None:
            return None
        moved_w = baseline_w - measured_w
        move = others.get((point, slot), Span()).plus(Span(moved_w, moved_w))
        earlier = moves.get(point, move)
        moves[point] = Span(min(move.low_w, earlier.low_w), max(move.high_w, earlier.high_w))
    return moves


def _deliveries(
    own: Sequence[_Active],
    slot: int,
    moves: Mapping[Point, Span] | None,
    asked_w: Mapping[tuple[Point, bool], int],
) -> Iterator[Delivery]:
    """At a negative price it is the member who pays, so there the most is the least favourable."""
    sizes_w, wrong_way_w = [], 0
    for message, power_w in own:
        size_w, point = abs(power_w), _point(message)
        least_w, most_w = 0, size_w
        if moves is not None:
            along = sorted(w if power_w > 0 else -w for w in moves[point])
            least_w, most_w = (size_w * w // asked_w[point, power_w > 0] for w in along)
        wrong_way_w += max(0, -least_w)
        counted_w = least_w if price_of(message.offer, power_w) >= 0 else most_w
        sizes_w.append(min(max(counted_w, 0), size_w))
    prices = [price_of(message.offer, power_w) for message, power_w in own]
    earning_w = sum(size_w for size_w, price in zip(sizes_w, prices, strict=True) if price >= 0)
    for (message, power_w), size_w, price in zip(own, sizes_w, prices, strict=True):
        if price >= 0 and earning_w:
            size_w = size_w * max(0, earning_w - wrong_way_w) // earning_w
        delivered_w = size_w if power_w > 0 else -size_w
        yield Delivery(
            message.member, message.offer.id, slot, power_w, delivered_w, price, moves is not None
        )


def _active(period: PeriodResult, offers: Mapping[str, SignedOffer]) -> list[_Active]:
    activations = sorted(period.activations_w.items())
    return [(offers[name], power_w) for name, power_w in activations if name in offers and power_w]


def _point(message: SignedOffer) -> Point:
    return message.offer.bus.lower(), message.offer.phase
