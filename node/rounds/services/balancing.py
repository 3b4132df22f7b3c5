"""Converter balancing in a round: enrolments and measurements, the dispatch, and its audit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from phaseledger.node.chain import Kind, RoundHistory, Sent
from phaseledger.node.rounds.committer import Committer
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.inbox import ENROLMENTS, MAX_READINGS, Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.state import NodeState
from phaseledger.optimisation.balancing.dispatch import dispatch_round
from phaseledger.settlement.balancing.checks import (
    check_balancing,
    enrolment_fault,
    reading_fault,
    usable_readings,
)
from phaseledger.settlement.balancing.currents import Series
from phaseledger.settlement.balancing.records import BalancingRound, ConverterReading, Enrolment
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.evidence import MeterEvidence, PublicEvidence, balancing_round
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.units import Address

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
    state: NodeState,
    public: PublicEvidence,
    network: Series,
    baselines: Mapping[Address, Series],
) -> Sent:
    """Record what the enrolled converters are to do, given the currents without them."""
    round = public.terms.round
    if (context := public.balancing) is None:
        raise RefusedError(f"round {round} has no converter balancing.")
    enrolled, salt = list(enrolments(state, round).values()), committer.salt(round, Kind.DISPATCH)
    job = committer.job(dispatch_round, context, enrolled, network, dict(baselines), salt)
    return committer.commit(round, Kind.DISPATCH, Kind.DISPATCH, job)


def usable_measurements(
    ledger: Ledger, state: NodeState, history: RoundHistory, public: PublicEvidence
) -> Iterator[ConverterReading]:
    """Of several for one converter, the first counts."""
    context, record = public.balancing, ledger.dispatch(history)
    if context and record:
        received = state.received(ConverterReading, ConverterReading.KIND, context.round)
        yield from usable_readings(context, record, received)


def public_findings(
    ledger: Ledger, history: RoundHistory, public: PublicEvidence
) -> Iterator[Finding]:
    """None, since a dispatch holds members' own currents and is private."""
    return iter(())


def private_findings(
    history: RoundHistory, public: PublicEvidence, measured: MeterEvidence
) -> Iterator[Finding]:
    round = public.terms.round
    if public.balancing and measured.dispatch:
        [commitment] = history.committed(Kind.DISPATCH)
        faults = check_balancing(public.balancing, measured.dispatch, measured.converter_readings)
        yield from (Finding(round, commitment.hash, fault) for fault in faults)
    elif stray := measured.dispatch or next(iter(measured.converter_readings), None):
        yield Finding(round, record_hash(stray), "the round has no converter balancing")


def _context(ledger: Ledger, round: int) -> BalancingRound | None:
    market = ledger.market
    return balancing_round(market.domain, ledger.terms(round), market.members(round))
