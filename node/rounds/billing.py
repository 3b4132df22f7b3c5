"""The operator's side of billing: which readings count, and the result that it proposes."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from phaseledger.node.chain import RoundHistory
from phaseledger.node.rounds.choosing import Chooser
from phaseledger.node.rounds.inbox import METERS
from phaseledger.node.rounds.ledger import Ledger, MeterChains
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.rounds.services import SERVICES
from phaseledger.node.store.records import RecordStore
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.balancing.records import ConverterReading
from phaseledger.settlement.evidence import Result
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import Record, encode_record, from_plain, record_hash, to_plain
from phaseledger.settlement.rulebook2.entries import Entry, MeterEvidence2
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address, Hash
from phaseledger.settlement.versions import rulebook_of

PROPOSAL = "proposal"


@dataclass(frozen=True)
class ChosenReadings:
    """Meters' energy registers by member, and the measurements of offers and converters."""

    meters: tuple[tuple[Address, Hash], ...]
    measurements: tuple[Hash, ...]


@dataclass(frozen=True)
class Proposal:
    """An outcome for the auditors to sign, and the block at which deposits counted."""

    outcome: Outcome
    funds_block: int


def choose_readings(
    ledger: Ledger,
    state: NodeState,
    round: int,
    store: RecordStore | None,
    warn: Callable[[str], None],
    key: Key,
    salt_of: Callable[[str], Hash],
) -> ChosenReadings:
    """The choice is made once, and kept unless there is no ``store``, as in a dry run."""
    with state.transaction():
        if kept := state.decision(round, METERS):
            return from_plain(ChosenReadings, json.loads(kept))
        readings: list[Entry]
        measurements = list(_usable_measurements(ledger, state, round))
        if ledger.terms(round).rulebook == 1:
            readings = list(_usable_registers(ledger, state, round, warn))
        else:
            chooser = Chooser(ledger, state, round, key, salt_of, warn)
            readings = chooser.entries()
            measurements += _assessments(ledger, round, readings, measurements, salt_of)
            measurements += [chooser.limits] if chooser.limits else []
        chosen = ChosenReadings(
            tuple((reading.member, record_hash(reading)) for reading in readings),
            tuple(map(record_hash, measurements)),
        )
        if store is not None:
            store.put_all([*map(encode_record, readings), *map(encode_record, measurements)])
            state.revise(round, METERS, json.dumps(to_plain(chosen)))
        return chosen


def standing_proposal(state: NodeState, round: int) -> Proposal | None:
    kept = state.decision(round, PROPOSAL)
    return from_plain(Proposal, json.loads(kept)) if kept else None


def current_proposal(state: NodeState, history: RoundHistory) -> Proposal | None:
    """What the auditors are to sign, unless something has been posted since."""
    proposal = standing_proposal(state, history.state.round)
    return proposal if proposal and proposal.outcome.transcript == history.transcript else None


def propose(
    ledger: Ledger,
    state: NodeState,
    store: RecordStore,
    round: int,
    salt_of: Callable[[str], Hash],
) -> Proposal:
    """The earlier proposal, which auditors may have signed, unless the chain has since changed."""
    market = ledger.market
    history = market.history(round)
    public, measured = ledger.public_evidence(round, history), ledger.meter_evidence(history)
    earlier = standing_proposal(state, round)
    holds = earlier is not None and earliest_funds_block(ledger, round) <= earlier.funds_block
    funds_block = min(earlier.funds_block, history.block) if earlier and holds else history.block

    funds = market.funds(round, funds_block)
    settlement = rulebook_of(public.terms).settle_round(
        public, measured, ledger.carry_before(round), funds, salt_of
    )
    *statements, carry = store.put_all(
        [*map(encode_record, settlement.statements.values()), encode_record(settlement.carry)]
    )
    result = Result(
        round, funds_block, dict(zip(settlement.statements, statements, strict=True)), carry
    )
    outcome = market.outcome_of(
        round, history.transcript, store.put(result), result.statements_root, settlement.received
    )
    proposal = Proposal(outcome, funds_block)
    state.revise(round, PROPOSAL, json.dumps(to_plain(proposal)))
    return proposal


def earliest_funds_block(ledger: Ledger, round: int) -> int:
    """Deposits count once all is posted and every earlier round has been paid or voided."""
    history = ledger.market.history(round)
    ended = [ledger.market.round(number).ended_block or 0 for number in range(1, round)]
    posted = [entry.block for entry in history.commitments]
    metered = [entry.block for entry in ledger.meter_hashes(history)]
    return max(history.state.opened_block, *ended, *posted, *metered, 0)


def _usable_registers(
    ledger: Ledger, state: NodeState, round: int, warn: Callable[[str], None]
) -> Iterator[Reading]:
    chains = MeterChains(ledger, round)
    for paid in chains.rounds[:-1]:
        state.forget(entry.hash for entry in ledger.meter_hashes(ledger.market.history(paid)))
    for number in chains.rounds:
        for reading in state.received(Reading, Reading.KIND, number):
            verdict, subject = chains.judge(reading), f"The reading of {reading.member}"
            for sentence in verdict.faults:
                warn(f"{subject} for round {number} is left out: {sentence}.")
            for sentence in verdict.notes:
                warn(f"{subject} for round {number} counts, with a note: {sentence}.")
            if verdict.usable:
                yield reading


def _assessments(
    ledger: Ledger,
    round: int,
    entries: Sequence[Entry],
    measurements: Sequence[Record],
    salt_of: Callable[[str], Hash],
) -> list[Record]:
    """What the services make of the chosen readings, by means that the rulebook does not have."""
    history = ledger.market.history(round)
    public = ledger.public_evidence(round, history)
    measured = MeterEvidence2(
        readings={},
        late=[],
        offer_readings=[each for each in measurements if isinstance(each, OfferReading)],
        dispatch=ledger.dispatch(history),
        converter_readings=[each for each in measurements if isinstance(each, ConverterReading)],
        entries=entries,
        limits=None,
        past=PastRounds(ledger, round, with_books=True),
    )
    return [r for each in SERVICES for r in each.assessments(ledger, public, measured, salt_of)]


def _usable_measurements(ledger: Ledger, state: NodeState, round: int) -> Iterator[Record]:
    history = ledger.market.history(round)
    public = ledger.public_evidence(round, history)
    for service in SERVICES:
        yield from service.usable_measurements(ledger, state, history, public)
