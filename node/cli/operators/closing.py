"""What ``phaseledger close`` does and says."""

import time
from dataclasses import asdict
from pathlib import Path

from phaseledger.node.chain import Chain, Phase
from phaseledger.node.cli.operators.handover import Messages, take_messages, write_receipts
from phaseledger.node.cli.output import note
from phaseledger.node.cli.sending import Report
from phaseledger.node.reports.wording import price
from phaseledger.node.rounds.intake import GATE, Intake, Reason
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.progress import is_closed
from phaseledger.optimisation.match.effort import Effort
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.evidence import Trading
from phaseledger.settlement.flexibility.records import Status
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import kilo, per_kwh


def round_to_close(ledger: Ledger, messages: Messages) -> int:
    """The oldest that needs it, or else the newest. Files of one round alone choose that one."""
    if not ledger.rounds():
        raise RefusedError("no round has been opened.")
    named = {message.round for message in messages.values()}
    if len(named) == 1 and min(named) in ledger.running():
        return min(named)
    unclosed = (n for n in ledger.running() if not is_closed(ledger.market, ledger.terms(n)))
    return next(unclosed, ledger.rounds()[-1])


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
    if market.chain.now() < terms.gate_closes_at:
        report.tell(
            f"Round {round} takes bids until {iso_time(terms.gate_closes_at)}. Run `close` again "
            "then, or give --wait."
        )
        return False
    if is_closed(market, terms):
        report.tell(f"Nothing was sent: round {round} is closed already.")
    elif not (
        report.add(operator.close(round))
        and report.add(operator.schedule(round, effort))
        and report.add(operator.clear_flexibility(round))
    ):
        report.tell("Any later step depends on these transactions, and is not counted.")
        return True
    _describe(report, operator.ledger.trading(round))
    return True


def _wait_for_gate(chain: Chain, terms: Terms) -> None:
    gate = terms.gate_closes_at
    if chain.is_local and terms.simulated:
        chain.wait_until(
            gate
        )  # A rehearsal on a chain of one's own need not wait: its clock moves.
    elif chain.now() < gate:
        note(f"Waiting for the gate to close at {iso_time(gate)}")
        while (left := gate - chain.now()) > 0:
            time.sleep(min(left, 5))


def _describe(report: Report, trading: Trading) -> None:
    clearing, planned = trading.clearing, trading.schedule.assignments.values()
    cso_wh, cut_wh = sum(each.cso_wh for each in planned), sum(each.cut_wh for each in planned)
    micro = clearing.price_micro
    report.facts |= {
        "bids": len(trading.book),
        "price": None if micro is None else per_kwh(micro),
        "volume_kwh": kilo(clearing.volume_wh),
        "cso_kwh": kilo(cso_wh),
        "cut_kwh": kilo(cut_wh),
    }
    traded = "nothing" if micro is None else f"{kilo(clearing.volume_wh)} kWh at {price(micro)}"
    report.tell(f"Round {trading.terms.round} has {len(trading.book)} bids and clears {traded}.")
    report.tell(f"The CSO trades {kilo(cso_wh)} kWh, and {kilo(cut_wh)} kWh of the fills is cut.")
    if trading.activations:
        found = [period.status for period in trading.activations.periods]
        counts = {status.value: found.count(status) for status in Status if status in found}
        report.facts["flexibility"] = counts
        report.tell(f"Flexibility, in slots: {', '.join(f'{n} {s}' for s, n in counts.items())}.")
