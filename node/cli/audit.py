"""``phaseledger audit``"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.audit.findings import Audit
from phaseledger.node.audit.rounds import audit_market
from phaseledger.node.cli.attesting import audit_proposal, sign_proposal
from phaseledger.node.cli.complaints import Verdict, judge_receipts, read_receipts
from phaseledger.node.cli.options import (
    DirectoryArgument,
    KeyOption,
    PasswordFileOption,
    RpcOption,
    load_key,
    market_directory,
)
from phaseledger.node.cli.output import JsonFlag, print_json, say
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.errors import InputError


def audit(
    directory: DirectoryArgument,
    receipt_files: Annotated[
        list[Path] | None,
        typer.Option(
            "--receipt", metavar="FILE", help="Hold a receipt, or a folder, against the book."
        ),
    ] = None,
    result: Annotated[
        str | None, typer.Option(metavar="HASH", help="Check this proposed result's round alone.")
    ] = None,
    sign: Annotated[
        Path | None, typer.Option(metavar="FILE", help="If that result holds, sign it with --key.")
    ] = None,
    as_json: JsonFlag = False,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    rpc: RpcOption = None,
) -> None:
    """Recompute every round from the chain and the records alone. Exits 1 on any finding."""
    if sign and not result:
        raise InputError("--sign needs the proposed result", "Give its hash with --result.")
    auditor = load_key(key, password_file) if sign else None
    with market_directory(directory, rpc, read_only=True) as opened:
        ledger = Ledger(opened.market, opened.records)
        receipts = read_receipts(ledger, receipt_files or ())
        if result:
            report = audit_proposal(ledger, result, list(receipts.values()))
        else:
            report = audit_market(ledger.market, ledger.records, list(receipts.values()))
        verdicts = judge_receipts(ledger, receipts, report)
        signed = sign_proposal(ledger.market, report, auditor, sign) if auditor and sign else None
    _print(report, verdicts, signed, as_json)
    if not report.ok:
        raise typer.Exit(1)


def _print(report: Audit, verdicts: list[Verdict], signed: Path | None, as_json: bool) -> None:
    if as_json:
        rounds = [
            {"round": r.round, "phase": r.phase, "recomputed": bool(r.outcome), "notes": r.notes}
            for r in report.rounds
        ]
        print_json(
            {
                "ok": report.ok,
                "findings": [asdict(finding) for finding in report.findings],
                "unchecked": report.unchecked,
                "rounds": rounds,
                "receipts": [asdict(verdict) for verdict in verdicts],
                "signature": signed,
            }
        )
        return
    for each in report.rounds:
        verdict = "differs" if each.findings else "holds" if each.outcome else "holds so far"
        say(f"Round {each.round} ({each.phase}): {verdict}")
        for remark in each.notes:
            say(f"  Note: {remark}")
        for what in each.unchecked:
            say(f"  Not checked: {what}")
    for judged in verdicts:
        say(f"Receipt {judged.file}: {judged.standing}. {judged.reason}")
    for finding in report.findings:
        say(f"Finding: {finding}")
    say("The audit passed." if report.ok else "The audit failed.")
    if signed:
        say(f"Your signature is in {signed}. Give it to the operator.")
