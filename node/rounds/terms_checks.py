"""Whether a round may run on its terms, given the market and the rounds before it."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import TYPE_CHECKING
from zoneinfo import available_timezones

from phaseledger.node.chain import Phase
from phaseledger.node.chain.erc20 import Token
from phaseledger.node.store.records import RecordError
from phaseledger.settlement.round_checks import check_consent, check_terms
from phaseledger.settlement.rulebook2.hindsight import (
    PRECEDENT_ROUNDS,
    Seen,
    hindsight_faults,
    prices_seen,
)
from phaseledger.settlement.rulebook2.terms import Terms2, meter_faults
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address

if TYPE_CHECKING:
    from phaseledger.node.rounds.ledger import Ledger


def opened_faults(ledger: "Ledger", round: int) -> list[str]:
    """What is wrong with the terms of a round that is on chain."""
    market, terms = ledger.market, ledger.terms(round)
    state, members = market.round(round), market.members(round)
    faults = check_terms(terms, members, market.decimals)
    # Not a later operator: the owner can appoint any account without asking it.
    faults += check_consent(terms.parties, state.roles, opener=state.operators[0])
    for name, stated, on_chain in (
        ("round", terms.round, state.round),
        ("period", terms.site.slots, state.slots),
        ("gate", terms.gate_closes_at, state.gate_closes_at),
        ("deadline", terms.settle_by, state.settle_by),
    ):
        if stated != on_chain:
            faults.append(f"its {name} is {stated}, and the contract's {on_chain}")
    if terms.timezone not in available_timezones():
        faults.append(f"its time zone {terms.timezone[:60]!r} is unknown")
    if terms.simulated and not Token(market.chain, market.token).is_test_token():
        faults.append("its delivery is simulated, and the market's token is not the test token")
    return faults or list(succession_faults(ledger, terms, members))


def succession_faults(
    ledger: "Ledger", terms: Terms, members: Collection[Address]
) -> Iterator[str]:
    """A market never returns to an older rulebook, and rulebook 2 sells each hour once."""
    standing = (n for n in range(terms.round - 1, 0, -1) if not _is_void(ledger, n))
    with suppress(RecordError, StopIteration):
        if (last := ledger.terms(next(standing))).rulebook > terms.rulebook:
            yield f"it follows rulebook {terms.rulebook}, and round {last.round} a later one"
    if not isinstance(terms, Terms2):
        if ledger.market.version > 1:
            yield "it follows rulebook 1, which does not know the orders that contract 2 takes"
        return
    if not terms.simulated and terms.site.slots.start < ledger.inheritance().billed_until:
        yield "its period has hours that the earlier market has billed"
    yield from meter_faults(terms, ledger.market.domain, members)
    slots = terms.site.slots
    for number in () if terms.simulated else ledger.rounds_within(slots.start, slots.end):
        if number < terms.round and not (
            _is_void(ledger, number) or ledger.terms(number).simulated
        ):
            yield f"its period overlaps that of round {number}"
    if terms.opens_late:
        yield from hindsight_faults(terms, precedents(ledger, terms))


def precedents(ledger: "Ledger", terms: Terms) -> list[Seen]:
    """The prices that bound those of a round which opens late.

    They are those of void rounds for its own hours, and of the last real rounds that were public
    when its hours began, or else of the first.
    """
    earlier, slots = range(1, terms.round), terms.site.slots

    def seen_in(numbers: Iterable[int]) -> Iterator[list[Seen]]:
        return filter(None, (_prices_seen(ledger, number) for number in numbers))

    public = (n for n in earlier[::-1] if ledger.market.round(n).opened_at <= slots.start)
    recent = [*islice(seen_in(public), PRECEDENT_ROUNDS)] or [*islice(seen_in(earlier), 1)]
    same_hours = (n for n in ledger.rounds_within(slots.start, slots.end) if n in earlier)
    return list(chain(*recent, *seen_in(same_hours)))


def _prices_seen(ledger: "Ledger", round: int) -> list[Seen]:
    try:
        terms = ledger.terms(round)
    except RecordError:
        return []
    block = ledger.market.round(round).ended_block if _is_void(ledger, round) else None
    voided_at = None if block is None else ledger.market.chain.block_time(block)
    return [] if terms.simulated else prices_seen(terms, voided_at)


def _is_void(ledger: "Ledger", round: int) -> bool:
    return ledger.market.round(round).phase is Phase.VOID
