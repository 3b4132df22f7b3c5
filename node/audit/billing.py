"""The audit of a result: readings, each statement, and what was paid."""

from collections.abc import Iterator

from phaseledger.node.chain import RoundHistory
from phaseledger.node.rounds.billing import earliest_funds_block
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.ledger import Ledger, MeterChains
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.store.records import load
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.evidence import (
    CARRY,
    Carry,
    MeterEvidence,
    PublicEvidence,
    Result,
    Settlement,
)
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.metering.checks import chain_notes
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.round_checks import statement_differences
from phaseledger.settlement.rulebook2.admission import entry_faults
from phaseledger.settlement.rulebook2.entries import SetAside
from phaseledger.settlement.rulebook2.garage import limit_faults
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.statements import Statement
from phaseledger.settlement.units import Hash, scaled
from phaseledger.settlement.versions import rulebook_of


def result_findings(
    ledger: Ledger, history: RoundHistory, public: PublicEvidence, result: Result
) -> Iterator[Finding]:
    """What needs no private record."""
    terms, chain, faults = public.terms, ledger.market.chain, []
    if result.round != terms.round:
        faults.append(f"it is the result of round {result.round}")
    if terms.rulebook == 1 and not public.schedules:
        faults.append("the round has no schedule")
    if terms.rulebook == 1 and terms.flexibility and public.activations is None:
        faults.append("the terms have a flexibility market, and it was not cleared")
    if earlier := [number for number in ledger.running() if number < terms.round]:
        faults.append(f"round {earlier[0]} has not ended, so the deposits are not known")
    first, last = earliest_funds_block(ledger, terms.round), history.outcome_block or history.block
    if not first <= result.funds_block <= last:
        faults.append(f"it takes deposits at block {result.funds_block}, not at {first} to {last}")
    billed_at = chain.block_time(history.outcome_block) if history.outcome_block else chain.now()
    if not terms.simulated and billed_at < terms.readings_due_at:
        faults.append(f"it was billed before readings were due, {iso_time(terms.readings_due_at)}")
    if paid := history.outcome:
        if paid.statements_root != (root := result.statements_root):
            faults.append(f"its statements have the root {root}, not {paid.statements_root}")
        strangers = sorted({payment.account for payment in paid.payments} - set(result.statements))
        faults += [f"{account} paid or was paid without a statement" for account in strangers]
    return (Finding(terms.round, record_hash(result), fault) for fault in faults)


def register_findings(ledger: Ledger, history: RoundHistory, notes: list[str]) -> Iterator[Finding]:
    round = history.state.round
    if isinstance(terms := ledger.terms(round), Terms2):
        yield from _entry_findings(ledger, history, terms, notes)
        return
    chains = MeterChains(ledger, round)
    for record, reading in ledger.posted_readings(history):
        verdict = chains.judge(reading)
        yield from (Finding(round, record, fault) for fault in verdict.faults)
        notes += [f"the meter of {reading.member}: {note}" for note in verdict.notes]


def _entry_findings(
    ledger: Ledger, history: RoundHistory, terms: Terms2, notes: list[str]
) -> Iterator[Finding]:
    """Rulebook 2's readings, stays, set-asides and limits."""
    round, limits = terms.round, ledger.limits(history)
    if limits is None:
        notes += ["no limits were recorded for its bays"] if terms.garage else []
    else:
        faults = ["the round has no bays, or they are another round's limits"]
        if terms.garage and limits.round == round:
            faults = limit_faults(limits, terms.garage, terms.site.slots)
        yield from (Finding(round, record_hash(limits), fault) for fault in faults)
        if faults:
            return
    entries = [entry for _, entry in ledger.posted_entries(history)]
    posted_at = min((each.time for each in ledger.meter_hashes(history)), default=0)
    for entry, fault in entry_faults(PastRounds(ledger, round).billing(posted_at, limits), entries):
        yield Finding(round, record_hash(entry), fault)
    last = ledger.carry_before(round).last_readings
    for entry in entries:
        if isinstance(entry, SetAside):
            notes.append(f"a reading of {entry.member} is set aside: {entry.reason[:500]}")
        elif isinstance(entry, Reading) and entry.round == round and entry.member in last:
            for note in chain_notes(load(ledger.records, Reading, last[entry.member]), entry):
                notes.append(f"the meter of {entry.member}: {note}")


def recompute(
    ledger: Ledger, public: PublicEvidence, measured: MeterEvidence, result: Result
) -> tuple[Settlement, list[Finding]]:
    """The round's settlement, and how the operator's records differ. Only their salts are used."""
    round, records = public.terms.round, ledger.records
    stated = {account: load(records, Statement, h) for account, h in result.statements.items()}
    carry = load(records, Carry, result.carry)
    salts = {CARRY: carry.salt} | {account: stated[account].salt for account in stated}
    due = rulebook_of(public.terms).settle_round(
        public,
        measured,
        ledger.carry_before(round),
        ledger.market.funds(round, result.funds_block),
        lambda name: salts.get(name, ZERO_HASH),
    )
    findings, decimals = [], public.terms.token_decimals
    for account in sorted({*stated, *due.statements}):
        if account not in stated:
            faults = ["it is missing"]
        elif account not in due.statements:
            faults = ["the rules give that account none"]
        else:
            faults = list(statement_differences(stated[account], due.statements[account], decimals))
        record: Hash = result.statements.get(account) or record_hash(result)
        findings += [Finding(round, record, f"the statement of {account}: {f}") for f in faults]
    if type(carry) is not type(due.carry):
        findings.append(Finding(round, result.carry, "it is in another rulebook's format"))
    for name, value in vars(due.carry).items():
        if getattr(carry, name, None) != value:
            findings.append(Finding(round, result.carry, f"its {name} differ from the rules'"))
    return due, findings


def payment_findings(paid: Outcome, due: Outcome, token_decimals: int) -> Iterator[Finding]:
    moved, owed = ({p.account: p.amount for p in each.payments} for each in (paid, due))
    for account in sorted({*moved, *owed}):
        if moved.get(account) != owed.get(account):
            was, right = (scaled(a.get(account, 0), token_decimals) for a in (moved, owed))
            difference = f"{account} was paid {was:f}, where the rules give {right:f}"
            yield Finding(paid.round, paid.result_hash, difference)
