"""The ``verify`` command: check a statement against the chain."""

from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.options import (
    MarketOption,
    OptionalDirectory,
    RpcOption,
    named_market,
    rpc_url,
)
from phaseledger.node.cli.output import JsonFlag, print_json, say
from phaseledger.node.cli.statement_output import print_lines
from phaseledger.node.formats.record_files import read_record
from phaseledger.node.rounds.proofs import verify_statement
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.units import scaled


def verify(
    statement: Annotated[
        Path, typer.Argument(metavar="STATEMENT", help="Your statement with its proofs.")
    ],
    directory: OptionalDirectory = None,
    as_json: JsonFlag = False,
    rpc: RpcOption = None,
    market: MarketOption = None,
) -> None:
    """Check that a statement is the one that the auditors signed, that its total is what the
    contract moved, and that its meter readings are those posted. Exits 1 if not.

    It reads the chain alone. Without --market it takes the file's word for which market it is.
    """
    proven = read_record(ProvenStatement, statement)
    if directory is None and not rpc_url(rpc):
        raise InputError(
            f"the statement is from chain {proven.chain_id}",
            "Give that chain's URL with --rpc, or the market's directory.",
        )
    address = market or (None if directory else proven.market)
    with named_market(directory, rpc, address, read_only=True) as contract:
        faults, decimals = verify_statement(contract, proven), contract.decimals
    if as_json:
        print_json(
            {
                "ok": not faults,
                "findings": faults,
                "chain_id": proven.chain_id,
                "market": proven.market,
                "round": proven.statement.round,
                "account": proven.statement.account,
                "total": scaled(proven.statement.total, decimals),
                "readings": len(proven.readings),
            }
        )
    elif faults:
        say("\n".join([*(f"Finding: {fault}" for fault in faults), "The statement does not hold."]))
    else:
        _print(proven, decimals)
    if faults:
        raise typer.Exit(1)


def _print(proven: ProvenStatement, decimals: int) -> None:
    statement = proven.statement
    say(f"Round {statement.round} of the market {proven.market} on chain {proven.chain_id}")
    say(f"Account {statement.account}\n")
    print_lines(proven, decimals)
    say("The statement holds: it is under the round's root, and the contract moved its total.")
    if proven.readings:
        say("The chain commits to each reading in the file.")
