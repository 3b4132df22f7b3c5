"""Converter balancing in a round: enrolments and measurements, the dispatch, and its audit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

from phaseledger.node.chain import Kind, RoundHistory, Sent
from phaseledger.node.rounds.committer import Committer
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.inbox import ENROLMENTS, MAX_READINGS, Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import RecordSource, load
from phaseledger.node.store.state import NodeState
from phaseledger.optimisation.balancing.round_dispatch import LiveDispatch, dispatch_round
from phaseledger.optimisation.balancing.round_feeder import RoundFeeder
from phaseledger.settlement.balancing.checks import (
    MAX_FINDINGS,
    check_balancing,
    enrolment_fault,
    form_faults,
    reading_fault,
    usable_readings,
)
from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.balancing.effects import MeasuredEffects
from phaseledger.settlement.balancing.records import (
    BalancingRound,
    ConverterReading,
    Dispatch,
    Enrolment,
    FeederDispatch,
)
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.evidence import MeterEvidence, PublicEvidence, balancing_round
from phaseledger.settlement.flexibility.records import FeederRecord
from phaseledger.settlement.records import Record, record_hash
from phaseledger.settlement.rulebook2.entries import MeterEvidence2
from phaseledger.settlement.units import Address, Hash

measurement_kind = ConverterReading.KIND
most_measurements = MAX_READINGS


@dataclass(frozen=True)
class Enrolled:
    """An enrolment while it waits for the dispatch."""

    KIND: ClassVar[str] = "enrolment"

    enrolment: Enrolment


def check_enrolment(ledger: Ledger, enrolment: Enrolment) -> None:
    if (context := _context(ledger, enrolment.round)) is None:
        raise RejectedError(Reason.ROUND, f"round {enrolment.round} has no converter balancing.")
    if fault := enrolment_fault(context, enrolment):
        raise RejectedError(Reason.MEMBERSHIP, f"the enrolment of {enrolment.member} {fault}.")


def enrolments(state: NodeState, round: int) -> dict[Address, Enrolment]:
    """Each member's standing enrolment of a converter."""
    received = state.received(Enrolled, ENROLMENTS, round)
    return {entry.enrolment.member: entry.enrolment for entry in received}


def measurement_faults(ledger: Ledger, reading: ConverterReading) -> Sequence[str]:
    """The signature comes first, since who was dispatched is private."""
    market, round = ledger.market, reading.round
    key = market.members(round).get(reading.member)
    if not (key and key.has_signed(reading, market.domain)):
        return ["the converter reading does not carry the signature of the member's meter"]
    context, record = _context(ledger, round), ledger.dispatch(market.history(round))
    if context is None or record is None:
        return [f"no converters were dispatched in round {round}"]
    fault = reading_fault(context, record, reading)
    return [f"the converter reading {fault}"] if fault else []


def dispatch(
    committer: Committer,
    records: RecordSource,
    state: NodeState,
    public: PublicEvidence,
    network: Series,
    baselines: Mapping[Address, Series],
    site_w: Sequence[Sequence[int]] | None = None,
) -> Sent:
    """Record what the enrolled converters are to do, given the currents without them."""
    round = public.terms.round
    _balancing(public)
    enrolled, salt = list(enrolments(state, round).values()), committer.salt(round, Kind.DISPATCH)
    job = committer.job(
        _dispatch, records, public, enrolled, network, dict(baselines), salt, site_w
    )
    return committer.commit(round, Kind.DISPATCH, Kind.DISPATCH, job)


def live_dispatch(
    records: RecordSource, state: NodeState, public: PublicEvidence, so_far: Dispatch | None = None
) -> LiveDispatch:
    """Begin it once the round has bought its flexibility, since that is what it must not undo."""
    enrolled = enrolments(state, public.terms.round).values()
    return LiveDispatch(_balancing(public), enrolled, round_feeder(records, public), so_far)


def commit_live(committer: Committer, live: LiveDispatch) -> Sent:
    salt = committer.salt(live.round, Kind.DISPATCH)
    return committer.commit(live.round, Kind.DISPATCH, Kind.DISPATCH, lambda: live.record(salt))


def round_feeder(records: RecordSource, public: PublicEvidence) -> RoundFeeder | None:
    """None without a feeder, and under rulebook 1."""
    terms = public.terms
    if terms.rulebook == 1 or terms.flexibility is None:
        return None
    return RoundFeeder(load(records, FeederRecord, terms.flexibility.feeder), public)


def usable_measurements(
    ledger: Ledger, state: NodeState, history: RoundHistory, public: PublicEvidence
) -> Iterator[ConverterReading]:
    """Of several for one converter, the first counts."""
    context, record = public.balancing, ledger.dispatch(history)
    if context and record:
        received = state.received(ConverterReading, ConverterReading.KIND, context.round)
        yield from usable_readings(context, record, received)


def assessments(
    ledger: Ledger, public: PublicEvidence, measured: MeterEvidence2, salt_of: Callable[[str], Hash]
) -> Iterator[MeasuredEffects]:
    context, dispatch = public.balancing, measured.dispatch
    if not (context and isinstance(dispatch, FeederDispatch)) or any(
        form_faults(context, dispatch)
    ):
        return
    if feeder := round_feeder(ledger.records, public):
        yield feeder.effects(measured, salt_of(MeasuredEffects.KIND))


def public_findings(
    ledger: Ledger, history: RoundHistory, public: PublicEvidence
) -> Iterator[Finding]:
    """None, since a dispatch holds members' own currents and is private."""
    return iter(())


def private_findings(
    ledger: Ledger, history: RoundHistory, public: PublicEvidence, measured: MeterEvidence
) -> Iterator[Finding]:
    round, effects = public.terms.round, getattr(measured, "effects", None)
    if not (public.balancing and measured.dispatch):
        if stray := measured.dispatch or effects or next(iter(measured.converter_readings), None):
            yield Finding(round, record_hash(stray), "the round has no converter balancing")
        return
    [commitment] = history.committed(Kind.DISPATCH)
    faults = check_balancing(public.balancing, measured.dispatch, measured.converter_readings)
    yield from (Finding(round, commitment.hash, fault) for fault in faults)
    if not faults and isinstance(measured, MeterEvidence2):
        try:
            found = list(islice(_feeder_faults(ledger.records, public, measured), MAX_FINDINGS))
        except InputError as error:
            found = [
                (measured.dispatch, f"the feeder that the terms name cannot be solved: {error}")
            ]
        yield from (Finding(round, record_hash(record), fault) for record, fault in found)


def _feeder_faults(
    records: RecordSource, public: PublicEvidence, measured: MeterEvidence2
) -> Iterator[tuple[Record, str]]:
    """By the auditor's own power flows: of the commands, and of what was delivered."""
    dispatch, effects = measured.dispatch, measured.effects
    assert dispatch
    if (feeder := round_feeder(records, public)) is None:
        if stray := effects or (dispatch if isinstance(dispatch, FeederDispatch) else None):
            yield stray, "the round has no feeder"
    elif not isinstance(dispatch, FeederDispatch):
        yield dispatch, "it was not checked on the round's feeder"
    elif effects is None or effects.round != dispatch.round:
        yield dispatch, "its effects on the feeder are not posted"
    else:
        yield from ((dispatch, fault) for fault in feeder.dispatch_faults(dispatch))
        yield from ((effects, fault) for fault in feeder.effect_faults(effects, measured))


def _balancing(public: PublicEvidence) -> BalancingRound:
    if (context := public.balancing) is None:
        raise RefusedError(f"round {public.terms.round} has no converter balancing.")
    return context


def _dispatch(
    records: RecordSource,
    public: PublicEvidence,
    enrolled: Sequence[Enrolment],
    network: Series,
    baselines: Mapping[Address, Series],
    salt: Hash,
    site_w: Sequence[Sequence[int]] | None,
) -> Dispatch:
    feeder = round_feeder(records, public)
    return dispatch_round(_balancing(public), enrolled, network, baselines, salt, feeder, site_w)


def _context(ledger: Ledger, round: int) -> BalancingRound | None:
    market = ledger.market
    return balancing_round(market.domain, ledger.terms(round), market.members(round))
