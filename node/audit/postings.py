"""What anyone can check: the terms, the book, the auction and the schedules."""

from collections.abc import Iterator
from zoneinfo import available_timezones

from phaseledger.node.chain import Kind, RoundHistory
from phaseledger.node.chain.erc20 import Token
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.inbox import Sendable
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import load
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.flexibility.records import FeederRecord
from phaseledger.settlement.merkle import merkle_root
from phaseledger.settlement.round_checks import check_consent, check_terms, last_moment_to_plan
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.versions import rulebook_of


def terms_findings(ledger: Ledger, history: RoundHistory) -> Iterator[Finding]:
    state, market = history.state, ledger.market
    terms = ledger.terms(state.round)
    faults = check_terms(terms, market.members(state.round), market.decimals)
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
    if terms.flexibility:
        load(ledger.records, FeederRecord, terms.flexibility.feeder)
    return (Finding(state.round, state.terms_hash, fault) for fault in faults)


def book_findings(
    ledger: Ledger, history: RoundHistory, public: PublicEvidence
) -> Iterator[Finding]:
    """The contract has checked most of this. An audit does not take its word for it."""
    round, clearing = history.state.round, public.clearing
    cancellations = ledger.cancellations(history).cancellations
    messages: list[Sendable] = [*public.book, *public.offers, *cancellations]
    for message in messages:
        name = f"the {message.STRUCT.name.lower()} of {message.member}"
        if message.round != round or message.signer(public.domain) != message.member:
            yield Finding(round, message.hash, f"{name} was not signed by it for this round")
        elif message.member not in public.members:
            yield Finding(round, message.hash, f"{name} is not a member's")
    if (root := merkle_root([signed.hash for signed in public.book])) != history.book_root:
        yield Finding(round, history.book_root, f"the posted bids have the root {root}")
    if (clearing.price_micro, clearing.volume_wh) != (history.price_micro, history.volume_wh):
        yield Finding(
            round,
            history.book_root,
            f"{history.volume_wh} Wh at {history.price_micro} millionths was posted, where the "
            f"auction gives {clearing.volume_wh} Wh at {clearing.price_micro}",
        )


def schedule_findings(history: RoundHistory, public: PublicEvidence) -> Iterator[Finding]:
    """A replan rests on the schedule before it, so the first that fails ends the check."""
    terms, bids = public.terms, list(public.bids.values())
    previous = None
    for commitment, schedule in zip(
        history.committed(Kind.SCHEDULE), public.schedules, strict=True
    ):
        faults = rulebook_of(terms).check_schedule(terms, bids, public.clearing, schedule, previous)
        if not faults and commitment.time > last_moment_to_plan(terms, schedule.from_slot):
            posted = iso_time(commitment.time)
            faults = [f"it was posted at {posted}, when its slot {schedule.from_slot} was over"]
        yield from (Finding(terms.round, commitment.hash, fault) for fault in faults)
        if faults:
            return
        previous = schedule
