"""The readings that auditors hold of a round not yet billed, so that they can settle it alone."""

from collections.abc import Callable
from dataclasses import dataclass

from phaseledger.node.rounds.choosing import Chooser
from phaseledger.node.rounds.inbox import MAX_READINGS, Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.rounds.pending import FLAGGED, waiting
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import Record, record_hash
from phaseledger.settlement.rulebook2.admission import Judge
from phaseledger.settlement.rulebook2.entries import SetAside, clash
from phaseledger.settlement.rulebook2.garage import SentLimits
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Hash


@dataclass(frozen=True)
class Holdings:
    """What a round would bill now. The stays are signed by the operator.

    ``set_aside`` are the readings that the operator has ruled wrong.
    """

    readings: tuple[Reading, ...] = ()
    stays: tuple[BayReading, ...] = ()
    set_aside: tuple[SetAside, ...] = ()
    limits: SentLimits | None = None


def operators_holdings(
    ledger: Ledger, state: NodeState, round: int, key: Key, salt_of: Callable[[str], Hash]
) -> Holdings:
    chooser = Chooser(ledger, state, round, key, salt_of, warn=lambda _: None)
    entries = chooser.entries()
    return Holdings(
        tuple(entry for entry in entries if isinstance(entry, Reading)),
        tuple(entry for entry in entries if isinstance(entry, BayReading)),
        tuple(waiting(state, SetAside, FLAGGED, round)),
        chooser.limits,
    )


def auditors_holdings(state: NodeState, round: int) -> Holdings:
    return Holdings(
        tuple(waiting(state, Reading, Reading.KIND, round)),
        tuple(waiting(state, BayReading, BayReading.KIND, round)),
        tuple(waiting(state, SetAside, FLAGGED, round)),
        next(iter(state.received(SentLimits, SentLimits.KIND, round)), None),
    )


def keep_from_operator(ledger: Ledger, state: NodeState, round: int, held: Holdings) -> None:
    """Its word on stays, rulings and limits replaces its earlier one. Billing judges them all."""
    before = auditors_holdings(state, round)
    replaced = [stay for stay in before.stays if any(clash(stay, new) for new in held.stays)]
    stale: list[Record] = [
        *replaced,
        *before.set_aside,
        *([before.limits] if before.limits else []),
    ]
    with state.transaction():
        state.forget(map(record_hash, stale))
        for note in held.set_aside:
            state.receive(FLAGGED, note.round, note.member, note)
        if held.limits and held.limits.round == round:
            state.receive(SentLimits.KIND, round, ledger.market.operator(), held.limits)
        _keep_readings(ledger, state, round, held)


def keep_from_peer(ledger: Ledger, state: NodeState, round: int, held: Holdings) -> None:
    """Only what a meter or the operator signed, and what does not replace a stay that is held."""
    market, own = ledger.market, auditors_holdings(state, round)
    operators = market.round(round).operators
    stays = tuple(
        stay
        for stay in held.stays
        if stay.signer(market.domain) in operators
        if not any(clash(stay, other) for other in own.stays)
    )
    _keep_readings(ledger, state, round, Holdings(held.readings, stays))


def keep_reading(ledger: Ledger, state: NodeState, reading: Reading) -> None:
    """From its meter or its member, who need not rely on the operator to pass it on."""
    if reading.round not in ledger.rounds() or ledger.terms(reading.round).rulebook == 1:
        raise RejectedError(Reason.ROUND, f"there is no round {reading.round} under rulebook 2.")
    if faults := _judge(ledger, ledger.market.round_count() + 1).faults(reading):
        raise RejectedError(Reason.READING, "; ".join(f.rstrip(".") for f in faults) + ".")
    if not _keep(ledger, state, reading):
        raise RejectedError(Reason.LIMIT, f"{reading.member} has sent too many such readings.")


def _keep_readings(ledger: Ledger, state: NodeState, round: int, held: Holdings) -> None:
    judge = _judge(ledger, round)
    known = {reading.link for reading in waiting(state, Reading, Reading.KIND, round)}
    for reading in held.readings:
        if reading.link not in known and 1 <= reading.round <= round and not judge.faults(reading):
            _keep(ledger, state, reading)
    for stay in held.stays:
        if 1 <= stay.round <= round:
            state.receive(BayReading.KIND, stay.round, stay.member, stay)


def _keep(ledger: Ledger, state: NodeState, reading: Reading) -> bool:
    meters = 1 + len(getattr(ledger.terms(reading.round), "added_meters", ()))
    with state.transaction():
        held = state.received(Reading, Reading.KIND, reading.round, reading.member)
        if any(each.link == reading.link for each in held):
            return True
        if fits := len(held) < MAX_READINGS * meters:
            state.receive(Reading.KIND, reading.round, reading.member, reading)
    return fits


def _judge(ledger: Ledger, round: int) -> Judge:
    return Judge(PastRounds(ledger, round).billing(ledger.market.chain.now()))
