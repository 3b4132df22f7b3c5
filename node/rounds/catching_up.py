"""Hours that no round has, and the rounds that catch up on them."""

from collections.abc import Iterator
from dataclasses import replace

from phaseledger.node.chain import Phase
from phaseledger.node.config.plan import Opening, Plan
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.terms_checks import precedents
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.settlement.rulebook2.hindsight import without_hindsight
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.slots import MAX_SLOTS, Slots

_HELD = "Prices of hours that are over are held to the range that recent rounds posted."


def first_hour(ledger: Ledger, plan: Plan, now: int) -> int | None:
    """From when a node answers for every period: its first real round under rulebook 2.

    A garage charges from the moment that it runs, so it starts with the present period.
    """
    last_end, began, start = 0, now, None
    for round in ledger.rounds():
        if (terms := ledger.terms(round)).simulated:
            continue
        if terms.rulebook > 1:
            began, start = ledger.market.round(round).opened_at, terms.site.slots.start
            break
        last_end = max(last_end, terms.site.slots.end)
    if plan.garage is None:
        return start or (last_end if last_end > now else None)
    present = plan.period_from(began - plan.document.period.every + 1).start
    return max(min(present, start or began, began), last_end)


def missed_periods(ledger: Ledger, plan: Plan, since: int, now: int) -> Iterator[Slots]:
    """The plan's periods that no round has and for which it is too late to bid, oldest first.

    Those of one day that are over come as one.
    """
    run: Slots | None = None
    while (slots := plan.period_from(since)).start < now + plan.lead_seconds:
        since = slots.end
        if ledger.rounds_within(slots.start, slots.end):
            continue
        if run and _joins(plan, run, slots, now):
            run = replace(run, count=run.count + slots.count)
            continue
        if run:
            yield run
        run = slots
    if run:
        yield run


def uncovered(ledger: Ledger, slots: Slots) -> Slots | None:
    """The first run of these slots that no round has, but for void ones."""

    def is_free(slot: int) -> bool:
        rounds = ledger.rounds_within(slots.start_of(slot), slots.start_of(slot + 1))
        return all(
            ledger.market.round(n).phase is Phase.VOID or ledger.terms(n).simulated for n in rounds
        )

    first = next((slot for slot in range(slots.count) if is_free(slot)), None)
    if first is None:
        return None
    stop = next((slot for slot in range(first, slots.count) if not is_free(slot)), slots.count)
    return Slots(slots.start_of(first), slots.seconds, stop - first)


def late_opening(directory: MarketDirectory, ledger: Ledger, plan: Plan, slots: Slots) -> Opening:
    """The next round, for hours whose usual gate has passed."""
    market, now = ledger.market, ledger.market.chain.now()
    round, names = market.round_count() + 1, directory.state.names()
    opening = plan.opening(round, slots, now, market.decimals, names, directory.rulebook, late=True)
    assert isinstance(opening.terms, Terms2)
    terms = without_hindsight(opening.terms, precedents(ledger, opening.terms))
    notes = opening.notes if terms == opening.terms else (*opening.notes, _HELD)
    return replace(opening, terms=terms, notes=notes)


def _joins(plan: Plan, run: Slots, slots: Slots, now: int) -> bool:
    same_day = plan.day_of(run.start) == plan.day_of(slots.start)
    fits = run.end == slots.start and run.count + slots.count <= MAX_SLOTS
    return same_day and fits and slots.end <= now
