"""The ``role`` command: accept or resign a party's role."""

from typing import Annotated

import typer

from phaseledger.node.cli.options import (
    MarketOption,
    OptionalDirectory,
)
from phaseledger.node.cli.sending import SendOptions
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
    market: MarketOption = None,
    *,
    send: SendOptions,
) -> None:
    """Accept or resign the role of CSO, grid or DSO, for the rounds opened from now.

    A round can bill these three up to their whole deposits, on terms that the operator sets.
    """
    if (named := accept or resign) is None or (accept and resign):
        raise InputError("one change is made at a time", "Give --accept or --resign.")
    report = send.report()
    with send.sender(directory, market) as sender:
        account = sender.key.address
        state = f"{account} {'accepts' if accept else 'does not accept'} the {named} role"
        report.did(
            sender.market.set_role(sender.key, named, bool(accept), dry_run=send.dry_run),
            f"{state} in rounds opened from now.",
            f"Nothing was sent: {state} as it is.",
        )
    report.finish()
