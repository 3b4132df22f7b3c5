"""The ``role`` command: accept or resign a party's role."""

from typing import Annotated

import typer

from phaseledger.node.cli.members.relayed import RelayOptions, second, tell_relayed
from phaseledger.node.cli.options import (
    MarketOption,
    OptionalDirectory,
)
from phaseledger.node.cli.sending import SendOptions
from phaseledger.settlement.consents import RoleChange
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
    relay: RelayOptions,
    send: SendOptions,
) -> None:
    """Accept or resign the role of CSO, grid or DSO, for the rounds opened from now.

    A round can bill these three up to their whole deposits, on terms that the operator sets.
    """
    if (named := accept or resign) is None or (accept and resign):
        raise InputError("one change is made at a time", "Give --accept or --resign.")
    relay.check(directory, send)
    report, accepted = send.report(), bool(accept)

    def sentences(account: str) -> tuple[str, str]:
        state = f"{account} {'accepts' if accept else 'does not accept'} the {named} role"
        return f"{state} in rounds opened from now.", f"Nothing was sent: {state} as it is."

    if relay.node:
        with relay.client(send, market) as client:
            relayed = client.set_role(named, accepted)
            tell_relayed(report, relayed, *sentences(client.account().account))
    elif relay.out:
        with relay.signing(send, directory, market) as (contract, key):
            relay.write(report, contract, key, RoleChange(relay.member(key), named, accepted))
    else:
        with send.sender(directory, market) as sender:
            key, member = sender.key, relay.member(sender.key)
            if relay.account:
                change = RoleChange(member, named, accepted)
                sent = second(sender.market, "--account").relay(key, change, dry_run=send.dry_run)
            else:
                sent = sender.market.set_role(key, named, accepted, dry_run=send.dry_run)
            report.did(sent, *sentences(member))
    report.finish()
