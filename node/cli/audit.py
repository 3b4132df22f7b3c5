"""``phaseledger audit``"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.audit.findings import Audit
from phaseledger.node.audit.rounds import audit_market
from phaseledger.node.cli.output import JsonFlag, print_json, say
from phaseledger.node.store.directory import open_market


def audit(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A market directory.")],
    rpc: Annotated[str | None, typer.Option(metavar="URL", help="The chain's URL.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Recompute every round from the chain and the records alone. Exits 1 on any finding."""
    with open_market(directory, rpc, read_only=True) as opened:
        report = audit_market(opened.market, opened.records)
    _print(report, as_json)
    if not report.ok:
        raise typer.Exit(1)


def _print(report: Audit, as_json: bool) -> None:
    if as_json:
        rounds = [
            {"round": r.round, "phase": r.phase, "recomputed": bool(r.outcome), "notes": r.notes}
            for r in report.rounds
        ]
        findings = [asdict(finding) for finding in report.findings]
        print_json(
            {"ok": report.ok, "findings": findings, "unchecked": report.unchecked, "rounds": rounds}
        )
        return
    for each in report.rounds:
        verdict = "differs" if each.findings else "holds" if each.outcome else "holds so far"
        say(f"Round {each.round} ({each.phase}): {verdict}")
        for remark in each.notes:
            say(f"  Note: {remark}")
        for what in each.unchecked:
            say(f"  Not checked: {what}")
    for finding in report.findings:
        say(f"Finding: {finding}")
    say("The audit passed." if report.ok else "The audit failed.")
