"""What ``phaseledger settle`` does and says."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from phaseledger.node.cli.operators.handover import take_readings, take_signatures, write_statements
from phaseledger.node.cli.output import note
from phaseledger.node.cli.sending import Report, tokens
from phaseledger.node.formats.record_files import Attestation
from phaseledger.node.reports.wording import money
from phaseledger.node.rounds.billing import standing_proposal
from phaseledger.node.rounds.inbox import MeterRecord
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.steps import Step, next_step
from phaseledger.node.rounds.summary import cso_result
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import scaled


def settle_round(
    report: Report,
    operator: Operator,
    intake: Intake,
    round: int,
    readings: Mapping[Path, MeterRecord],
    signatures: Mapping[Path, Attestation],
    receipts: Path,
) -> bool:
    """False if readings are not yet due, or signatures are missing."""
    terms = operator.ledger.terms(round)
    folder = None if report.dry_run else receipts
    left_out = [asdict(refusal) for refusal in take_readings(intake, readings, folder)]
    report.facts |= {"round": round, "left_out": left_out}
    if readings:
        report.tell(f"Took {len(readings) - len(left_out)} of the {len(readings)} readings.")
    if operator.ledger.outcome(round):
        report.add(operator.advance(round, {Step.PAY}).sent)
        return True
    if next_step(operator.ledger, round, operator.state).step is Step.AWAIT_READINGS:
        report.tell(f"Meters have until {iso_time(terms.readings_due_at)}. Settle again then.")
        return False
    # Billing again is harmless, and follows the chain if that has changed. It refuses a round
    # that has not come so far, with the reason.
    goes_on = report.add(operator.bill(round, note))
    proposal = standing_proposal(operator.state, round)
    if not goes_on or proposal is None:
        report.tell("The payment's gas is known once a quorum has signed the result.")
        return True
    current = {path: each for path, each in signatures.items() if each.round == round}
    left_out += map(asdict, take_signatures(operator, round, current))
    if not _has_quorum(report, operator, proposal.outcome):
        return False
    report.add(operator.advance(round, {Step.PAY}).sent)
    return True


def describe_paid(report: Report, ledger: Ledger, round: int, folder: Path | None) -> None:
    history, decimals = ledger.market.history(round), ledger.market.decimals
    public, by_account = ledger.public_evidence(round, history), ledger.statements(round)
    statements, result = by_account.values(), cso_result(public, by_account)
    moved = sum(max(statement.total, 0) for statement in statements)
    estimated = [s.account for s in statements if s.metering and s.metering.reading is None]
    arrears = {s.account: scaled(s.arrears, decimals) for s in statements if s.arrears}
    report.facts |= {
        "result": history.outcome and history.outcome.result_hash,
        "signed": history.attesters,
        "moved": scaled(moved, decimals),
        "estimated": estimated,
        "arrears": arrears,
        "cso_result": scaled(result, decimals),
    }
    said = "is settled" if report.sent else "was settled already"
    report.tell(f"Round {round} {said}: {tokens(moved, decimals)} moved between deposits.")
    report.tell(f"The CSO's own result on energy is {money(result, decimals)}.")
    if estimated:
        how = "as scheduled" if public.terms.rulebook == 1 else "when it comes"
        report.tell(f"Accounts without a reading, billed {how}: {len(estimated)}.")
    if arrears:
        report.tell(f"Accounts in arrears: {len(arrears)}.")
    if owed := arrears.get(public.terms.parties.cso):
        report.tell(f"The CSO itself still owes {owed:f}. A later round takes it from its deposit.")
    if folder and not report.dry_run:
        write_statements(folder, ledger, round)
        report.tell(f"{len(statements)} statements are in {folder}.")


def _has_quorum(report: Report, operator: Operator, outcome: Outcome) -> bool:
    panel = operator.market.round(outcome.round).panel
    signed = list(operator.state.signatures(outcome.hash))
    missing = [auditor for auditor in panel.auditors if auditor not in signed]
    report.facts |= {"result": outcome.result_hash, "quorum": panel.quorum, "signed": signed}
    if len(signed) >= panel.quorum:
        return True
    report.facts["missing"] = missing
    report.tell(
        f"Round {outcome.round} has {len(signed)} of the {panel.quorum} signatures that it needs. "
        f"These auditors have not signed: {', '.join(missing)}."
    )
    report.tell(
        "Each needs market.json and records/, and runs: "
        f"phaseledger audit DIR --result {outcome.result_hash} --sign FILE --key KEYSTORE"
    )
    return False
