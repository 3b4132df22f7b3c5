"""``phaseledger role``"""

from typing import Annotated

import typer

from phaseledger.node.cli.options import (
    DryRunFlag,
    KeyOption,
    MarketOption,
    OptionalDirectory,
    PasswordFileOption,
    RpcOption,
)
from phaseledger.node.cli.output import JsonFlag
from phaseledger.node.cli.sending import Report, sending
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.terms import Role


def role(
    directory: OptionalDirectory = None,
    accept: Annotated[
        Role | None, typer.Option(case_sensitive=False, help="Take this role.")
    ] = None,
    resign: Annotated[
        Role | None, typer.Option(case_sensitive=False, help="Give this role up.")
    ] = None,
    dry_run: DryRunFlag = False,
    as_json: JsonFlag = False,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    rpc: RpcOption = None,
    market: MarketOption = None,
) -> None:
    """Accept or resign the role of CSO, grid or DSO, for the rounds opened from now.

    A round can bill these three up to their whole deposits, on terms that the operator sets.
    """
    if (named := accept or resign) is None or (accept and resign):
        raise InputError("one change is made at a time", "Give --accept or --resign.")
    report = Report(dry_run, as_json)
    with sending(directory, rpc, market, key, password_file, dry_run) as sender:
        account = sender.key.address
        state = f"{account} {'accepts' if accept else 'does not accept'} the {named} role"
        report.did(
            sender.market.set_role(sender.key, named, bool(accept), dry_run=dry_run),
            f"{state} in rounds opened from now.",
            f"Nothing was sent: {state} as it is.",
        )
    report.finish()
