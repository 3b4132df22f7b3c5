"""Whether a round may run on its terms, given the market and the rounds before it."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING
from zoneinfo import available_timezones

from phaseledger.node.chain import Phase
from phaseledger.node.chain.erc20 import Token
from phaseledger.node.store.records import RecordError
from phaseledger.settlement.round_checks import check_consent, check_terms
from phaseledger.settlement.rulebook2.terms import (
    PRECEDENT_ROUNDS,
    Terms2,
    hindsight_faults,
    meter_faults,
)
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


def precedents(ledger: "Ledger", terms: Terms) -> list[Terms]:
    """The last real rounds whose prices were public when this one's hours began, or the first."""
    earlier, found = range(1, terms.round), list[Terms]()
    public = (
        n for n in earlier[::-1] if ledger.market.round(n).opened_at <= terms.site.slots.start
    )
    for numbers, most in ((public, PRECEDENT_ROUNDS), (earlier, 1)):
        for number in numbers:
            with suppress(RecordError):
                if not (each := ledger.terms(number)).simulated:
                    found.append(each)
            if len(found) == most:
                break
        if found:
            break
    return found


def _is_void(ledger: "Ledger", round: int) -> bool:
    return ledger.market.round(round).phase is Phase.VOID
