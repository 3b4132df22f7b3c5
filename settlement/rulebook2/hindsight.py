"""Nobody can unplug from hours that are over, so they get no price worse than those seen."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from phaseledger.settlement.rulebook2.terms import Terms2, opens_late
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import per_kwh

# The rounds whose prices bound those of a round that opens late.
PRECEDENT_ROUNDS = 31


class Seen(NamedTuple):
    """A slot's posted prices for a seller and for a buyer."""

    start: int
    end: int
    low_micro: int
    high_micro: int


def prices_seen(terms: Terms, voided_at: int | None = None) -> list[Seen]:
    """Of a void round, only the slots that began while it stood. Nobody acted on the others."""
    site, fee_micro = terms.site, terms.fee_micro if isinstance(terms, Terms2) else 0
    tariffs = zip(site.export_price_micro, site.import_price_micro, strict=True)
    seen = [
        Seen(site.slots.start_of(n), site.slots.start_of(n + 1), low - fee_micro, high + fee_micro)
        for n, (low, high) in enumerate(tariffs)
    ]
    if voided_at is None:
        return seen
    return [each for each in seen[_slots_begun(terms) :] if each.start < voided_at]


def hindsight_faults(terms: Terms2, seen: Sequence[Seen]) -> Iterator[str]:
    slots = list(zip(prices_seen(terms), _bounds(terms, seen), strict=False))
    if dear := [(own.high_micro, high) for own, (_, high) in slots if own.high_micro > high]:
        asked, most = map(per_kwh, max(dear))
        yield f"it charges {asked} for past hours, and {most} was the most seen"
    if mean := [(own.low_micro, low) for own, (low, _) in slots if own.low_micro < low]:
        paid, least = map(per_kwh, min(mean))
        yield f"it pays {paid} for past hours, and {least} was the least seen"


def without_hindsight(terms: Terms2, seen: Sequence[Seen]) -> Terms2:
    """The terms with the prices of past hours held to those seen."""
    if not any(hindsight_faults(terms, seen)):
        return terms
    bounds, site = _bounds(terms, seen), terms.site
    fee_micro = max(0, min(terms.fee_micro, *((high - low) // 2 for low, high in bounds)))

    def held(prices: tuple[int, ...]) -> tuple[int, ...]:
        past = (
            min(max(price, low + fee_micro), high - fee_micro)
            for price, (low, high) in zip(prices, bounds, strict=False)
        )
        return (*past, *prices[len(bounds) :])

    site = replace(
        site,
        import_price_micro=held(site.import_price_micro),
        export_price_micro=held(site.export_price_micro),
    )
    return replace(terms, site=site, fee_micro=fee_micro)


def _bounds(terms: Terms2, seen: Sequence[Seen]) -> list[tuple[int, int]]:
    """For each slot that has begun: what was posted for its own hours, or else the whole range."""
    if not seen:
        return []
    slots, bounds = terms.site.slots, []
    widest = min(each.low_micro for each in seen), max(each.high_micro for each in seen)
    near = [each for each in seen if each.start < slots.end and slots.start < each.end]
    for slot in prices_seen(terms)[: _slots_begun(terms)]:
        own = [each for each in near if each.start < slot.end and slot.start < each.end]
        low = max((each.low_micro for each in own), default=widest[0])
        high = min((each.high_micro for each in own), default=widest[1])
        # A slot that spans a cheap and a dear one must still have a price.
        bounds.append((min(low, high), high))
    return bounds


def _slots_begun(terms: Terms) -> int:
    slots = terms.site.slots
    return -((slots.start - terms.gate_closes_at) // slots.seconds) if opens_late(terms) else 0
