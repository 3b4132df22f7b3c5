"""The ``history`` and ``statement`` commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.api.views import Views, statement_view
from phaseledger.node.cli.options import (
    KeyOptions,
    MarketOption,
    RpcOption,
    market_directory,
)
from phaseledger.node.cli.output import JsonFlag, print_json, print_table, refuse_existing, say
from phaseledger.node.cli.remote import NodeOption, node_url, required_node
from phaseledger.node.cli.statement_output import print_lines
from phaseledger.node.client import Client, NodeError
from phaseledger.node.client.models import BidOutcome
from phaseledger.node.formats.record_files import write_record
from phaseledger.node.reports.spreadsheet import write_csv
from phaseledger.node.reports.wording import counted
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.proofs import prove_statement
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.signing import parse_address
from phaseledger.settlement.units import Address

ROUNDS_SEARCHED = 100

_COLUMNS = list(dict.fromkeys(["round", "member", *BidOutcome.model_fields]))
_SHOWN = {
    "round": "Round",
    "member": "Member",
    "side": "Side",
    "outcome": "Outcome",
    "energy_kwh": "kWh",
    "price": "Limit",
    "auction_kwh": "Auction kWh",
    "clearing_price": "at",
    "cso_kwh": "CSO kWh",
    "cso_price": "at",
}

Directory = Annotated[
    Path | None, typer.Argument(metavar="[DIR]", help="A market directory, unless --node is given.")
]


def history(
    directory: Directory = None,
    account: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Only its bids.")] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="KEYSTORE", help="Only its bids. No password is needed.")
    ] = None,
    round: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only this round.")] = None,
    limit: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=10**9, help="Only the newest bids.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write them as a table, not here.")
    ] = None,
    node: NodeOption = None,
    rpc: RpcOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List the bids of cleared rounds with their outcomes, newest first. They are public."""
    if csv:
        refuse_existing(csv, "--csv")
    member = parse_address(account) if account else KeyOptions(key).address() if key else None
    with _outcomes(directory, node, rpc, member, round) as found:
        rows = [each.model_dump(mode="json") for each in islice(found, limit)]
    if csv:
        write_csv(csv, _COLUMNS, ([row[name] for name in _COLUMNS] for row in rows))
    if as_json:
        print_json({"bids": rows, "csv": csv})
    elif csv:
        say(f"Wrote {counted(len(rows), 'bid')} to {csv}.")
    elif rows:
        cells = ([row[name] or "" for name in _SHOWN] for row in rows)
        print_table(list(_SHOWN.values()), cells, text_columns=4)
    else:
        say("There are no such bids in any cleared round.")


def statement(
    directory: Directory = None,
    round: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="By default your latest.")
    ] = None,
    account: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Another's, for an auditor or operator.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default statement-ROUND-ACCOUNT.json.")
    ] = None,
    node: NodeOption = None,
    rpc: RpcOption = None,
    market: MarketOption = None,
    as_json: JsonFlag = False,
    *,
    keys: KeyOptions,
) -> None:
    """Fetch your statement, and save it with its proofs as the file that `verify` checks."""
    if out:
        refuse_existing(out)
    member = parse_address(account) if account else None
    if node_url(node, directory) or directory is None:
        url, signer = required_node(node), keys.load()
        with Client(url, signer, market=market) as client:
            proven = _fetched(client, round, member or signer.address)
            decimals = client.market().token_decimals
    else:
        with market_directory(directory, rpc, read_only=True) as opened:
            ledger = Ledger(opened.market, opened.records)
            member = member or keys.address()
            proven = prove_statement(ledger, round or _latest(ledger, member), member)
            decimals = opened.market.decimals
    own = proven.statement
    path = out or Path(f"statement-{own.round}-{parse_address(own.account)[:10]}.json")
    write_record(path, proven)
    _print_statement(proven, decimals, path, as_json)


@contextmanager
def _outcomes(
    directory: Path | None,
    node: str | None,
    rpc: str | None,
    member: Address | None,
    round: int | None,
) -> Iterator[Iterator[BidOutcome]]:
    if node_url(node, directory) or directory is None:
        with Client(required_node(node)) as client:
            numbers = [round] if round else (each.round for each in client.rounds() if each.bids)
            books = (each for number in numbers for each in client.book(number))
            found = client.history(member) if member and not round else books
            yield (each for each in found if member in (None, each.member))
    else:
        with market_directory(directory, rpc, read_only=True) as opened:
            views = Views(Ledger(opened.market, opened.records))
            numbers = [round] if round else list(reversed(views.ledger.rounds()))
            yield (e for n in numbers for e in views.outcomes(n) if member in (None, e.member))


def _fetched(client: Client, round: int | None, member: Address) -> ProvenStatement:
    if round:
        return client.statement(round, member)
    for each in islice(client.rounds(), ROUNDS_SEARCHED):
        try:
            if each.stage == "settled":
                return client.statement(each.round, member)
        except NodeError as error:
            if error.status != 404:
                raise
    raise RefusedError(f"{member} has no statement in the last {ROUNDS_SEARCHED} rounds.")


def _latest(ledger: Ledger, member: Address) -> int:
    for number in reversed(ledger.rounds()):
        if ledger.outcome(number) and member in ledger.result(number).statements:
            return number
    raise RefusedError(f"{member} has no statement yet.")


def _print_statement(proven: ProvenStatement, decimals: int, path: Path, as_json: bool) -> None:
    own = proven.statement
    if as_json:
        print_json({**statement_view(own, decimals).model_dump(mode="json"), "file": path})
        return
    say(f"Round {own.round}, account {own.account}\n")
    print_lines(proven, decimals)
    say(f"Saved as {path}. `phaseledger verify` checks it against the chain.")
