"""What ``phaseledger close`` does and says."""

import time
from dataclasses import asdict
from pathlib import Path

from phaseledger.node.chain import Chain, Phase
from phaseledger.node.cli.operators.handover import Messages, take_messages, write_receipts
from phaseledger.node.cli.output import note
from phaseledger.node.cli.sending import Report
from phaseledger.node.reports.round.figures import served_words
from phaseledger.node.reports.wording import price
from phaseledger.node.rounds.inbox import GATE, Reason
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.notices import unmetered, unmetered_words
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.steps import CLOSING, Step
from phaseledger.node.rounds.summary import Served, exposure, exposure_words, shortage_words
from phaseledger.optimisation.match.effort import Effort
from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.flexibility.records import Status
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import kilo, per_kwh, scaled


def receive(
    report: Report, operator: Operator, intake: Intake, round: int, messages: Messages, folder: Path
) -> None:
    receipts, refusals = take_messages(intake, messages)
    report.facts |= {"round": round, "left_out": [asdict(refusal) for refusal in refusals]}
    if not report.dry_run:
        write_receipts(folder, receipts)
    if messages:
        taken = len(messages) - len(refusals)
        report.tell(f"Took {taken} of the {len(messages)} files. Receipts go to {folder}.")
    late = [r for r in refusals if r.reason == Reason.DEADLINE and messages[r.file].round == round]
    drawn = operator.state.decision(round, GATE)
    if late and not drawn and operator.market.round(round).phase is Phase.OPEN:
        raise RefusedError(
            f"the gate has closed, and the book would be final without {len(late)} of these files. "
            "Give --arrived-in-time if they reached you before the gate, or leave them out."
        )


def close_round(report: Report, operator: Operator, round: int, effort: Effort, wait: bool) -> bool:
    """False if the gate is still open."""
    market, terms = operator.market, operator.ledger.terms(round)
    if market.round(round).phase is Phase.VOID:
        raise RefusedError(f"round {round} is void.")
    if wait and not report.dry_run:
        _wait_for_gate(market.chain, terms)
    advance = operator.advance(round, CLOSING, effort=effort)
    if advance.next.step is Step.AWAIT_GATE:
        report.tell(
            f"Round {round} takes bids until {iso_time(terms.gate_closes_at)}. Run `close` again "
            "then, or give --wait."
        )
        return False
    if advance.next.step is Step.VOID:
        raise RefusedError(f"slot 0 of round {round} is over, and cannot be planned.")
    if not advance.taken:
        report.tell(f"Nothing was sent: round {round} is closed already.")
    elif not report.add(advance.sent):
        report.tell("Any later step depends on these transactions, and is not counted.")
        return True
    _describe(report, operator.ledger.public_evidence(round))
    return True


def _wait_for_gate(chain: Chain, terms: Terms) -> None:
    gate = terms.gate_closes_at
    if chain.is_local and terms.simulated:
        chain.wait_until(gate)  # The clock of a local chain can be moved on.
    elif chain.now() < gate:
        note(f"Waiting for the gate to close at {iso_time(gate)}")
        while (left := gate - chain.now()) > 0:
            time.sleep(min(left, 5))


def _describe(report: Report, public: PublicEvidence) -> None:
    clearing = public.clearing
    planned = public.schedule.assignments.values() if public.schedules else ()
    cso_wh, cut_wh = sum(each.cso_wh for each in planned), sum(each.cut_wh for each in planned)
    buyers = Served.of(public, Side.BUY)
    micro = clearing.price_micro
    report.facts |= {
        "bids": len(public.book),
        "price": None if micro is None else per_kwh(micro),
        "volume_kwh": kilo(clearing.volume_wh),
        "cso_kwh": kilo(cso_wh),
        "cut_kwh": kilo(cut_wh),
        "cars": buyers.bids,
        "cars_served": buyers.in_full,
        "served_kwh": kilo(buyers.served_wh),
        "auction_held": bool(public.schedules),
        "second_stage_exposure": scaled(exposure(public), public.terms.token_decimals),
    }
    report.facts["unmetered"] = unmetered(public)
    if words := unmetered_words(public):
        report.tell(words)
    if not public.schedules:
        report.tell(
            f"Round {public.terms.round} is closed with no auction, since its first slot had "
            "begun. Its energy is billed at the posted prices."
        )
        return
    if not (isinstance(public.terms, Terms2) and public.terms.garage):
        report.tell(f"Cars served: {served_words(buyers)}.")
    traded = "nothing" if micro is None else f"{kilo(clearing.volume_wh)} kWh at {price(micro)}"
    report.tell(f"Round {public.terms.round} has {len(public.book)} bids and clears {traded}.")
    report.tell(f"The CSO trades {kilo(cso_wh)} kWh, and {kilo(cut_wh)} kWh of the fills is cut.")
    for sentence in filter(None, (shortage_words(public), exposure_words(public))):
        report.tell(sentence)
    if public.activations:
        found = [period.status for period in public.activations.periods]
        counts = {status.value: found.count(status) for status in Status if status in found}
        report.facts["flexibility"] = counts
        report.tell(f"Flexibility, in slots: {', '.join(f'{n} {s}' for s, n in counts.items())}.")
