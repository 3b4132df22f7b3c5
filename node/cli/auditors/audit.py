"""The ``audit`` command: recompute rounds once."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.audit.rounds import audit_market
from phaseledger.node.cli.auditors.attesting import audit_proposal, sign_proposal, write_typed_data
from phaseledger.node.cli.auditors.complaints import Verdict, judge_receipts, read_receipts
from phaseledger.node.cli.options import (
    KeyOptions,
    MarketOption,
    RpcOption,
    market_directory,
)
from phaseledger.node.cli.output import JsonFlag, print_json, say
from phaseledger.node.cli.remote import NodeOption, market_behind, node_url
from phaseledger.node.client.connection import Connection
from phaseledger.node.client.records import RemoteRecords
from phaseledger.node.rounds.findings import Audit
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.signing import Key

RECORDS_REMEMBERED = 4096  # An audit reads a round's records more than once.


def audit(
    directory: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="A market directory, unless --node is given."),
    ] = None,
    receipt_files: Annotated[
        list[Path] | None,
        typer.Option(
            "--receipt", metavar="FILE", help="Hold a receipt, or a folder, against its round."
        ),
    ] = None,
    result: Annotated[
        str | None, typer.Option(metavar="HASH", help="Check this proposed result's round alone.")
    ] = None,
    sign: Annotated[
        Path | None, typer.Option(metavar="FILE", help="If that result holds, sign it with --key.")
    ] = None,
    typed_data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="If that result holds, write what a wallet is to sign."),
    ] = None,
    as_json: JsonFlag = False,
    rpc: RpcOption = None,
    market: MarketOption = None,
    node: NodeOption = None,
    *,
    keys: KeyOptions,
) -> None:
    """Recompute every round from the chain and the records alone. Exits 1 on any finding.

    From a node, readings and statements need an auditor's key. Without one, all that is public is
    checked, and what is not is named.
    """
    if sign and not result:
        raise InputError("--sign needs the proposed result", "Give its hash with --result.")
    if typed_data and not result:
        raise InputError("--typed-data needs the proposed result", "Give its hash with --result.")
    auditor = keys.load() if sign else None
    if directory is None:
        opening = _at_node(node, rpc, market, auditor or (keys.load() if keys.given else None))
    elif node or market:
        raise InputError("the market is named twice", "Give a directory, or --node and --market.")
    else:
        opening = _in_directory(directory, rpc)
    with opening as ledger:
        receipts = read_receipts(ledger, receipt_files or ())
        if result:
            report = audit_proposal(ledger, result, list(receipts.values()))
        else:
            report = audit_market(ledger.market, ledger.records, list(receipts.values()))
        verdicts = judge_receipts(ledger, receipts, report)
        if typed_data:
            write_typed_data(ledger.market, report, typed_data)
        signed = sign_proposal(ledger.market, report, auditor, sign) if auditor and sign else None
    _print(report, verdicts, signed, as_json)
    if not report.ok:
        raise typer.Exit(1)


@contextmanager
def _in_directory(directory: Path, rpc: str | None) -> Iterator[Ledger]:
    with market_directory(directory, rpc, read_only=True) as opened:
        yield Ledger(opened.market, opened.records)


@contextmanager
def _at_node(
    node: str | None, rpc: str | None, address: str | None, key: Key | None
) -> Iterator[Ledger]:
    if (url := node_url(node, None)) is None:
        raise InputError(
            "there is nothing to audit",
            "Give a market's directory, or --rpc URL --market ADDRESS --node URL.",
        )
    with (
        closing(Connection(url, key, address)) as connection,
        market_behind(connection, rpc, address) as market,
    ):
        yield Ledger(market, RemoteRecords(connection, remembers=RECORDS_REMEMBERED))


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
