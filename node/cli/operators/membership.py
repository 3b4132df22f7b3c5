"""The ``relay`` and ``suspend`` commands, for a market on contract 2."""

from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.members.relayed import second
from phaseledger.node.cli.operators.roles import check_meters_unused
from phaseledger.node.cli.options import DirectoryArgument
from phaseledger.node.cli.sending import SendOptions, known_names
from phaseledger.node.formats.members import find_member
from phaseledger.node.formats.record_files import read_any_record, record_paths
from phaseledger.settlement.consents import CONSENTS, Consent, Deposit, Join
from phaseledger.settlement.errors import InputError, Place, RefusedError


def relay(
    directory: DirectoryArgument,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="What members signed; or folders.")
    ],
    *,
    send: SendOptions,
) -> None:
    """Send what members signed with --out, and pay its gas. A request to join enrols its account.

    A withdrawal that has had to wait is paid when its file is sent again.
    """
    consents: dict[Path, Consent] = {
        path: read_any_record(CONSENTS.values(), path) for path in record_paths(files)
    }
    # Accounts come before their changes, and changes in the order of their nonces.
    ordered = sorted(
        consents.items(), key=lambda e: (not isinstance(e[1], Join), getattr(e[1], "nonce", 0))
    )
    report = send.report()
    with send.operating(directory) as (opened, operator):
        market = second(opened.market, "Relaying")
        for path, consent in ordered:
            member, recovery = consent.member, market.membership(consent.member).recovery
            signers = [
                member,
                *([recovery] if recovery and not isinstance(consent, Deposit) else []),
            ]
            if not (
                market.is_done(consent)
                or market.signer_among(signers, consent.hash, consent.signature)
            ):
                problem = f"it is not signed by {member} for this market"
                raise InputError(problem, "Ask for it again.", Place(str(path)))
            if isinstance(consent, Join) and consent.meter_key:
                check_meters_unused(market, {member: consent.meter_key})
            try:
                sent = market.relay(operator, consent, dry_run=send.dry_run)
                if market.claimable(member):
                    sent += market.claim_for(operator, member, dry_run=send.dry_run)
            except RefusedError as error:
                raise RefusedError(f"{path}: {error}") from None
            said = f"the {consent.KIND} of {member}"
            report.did(sent, f"Sent {said}.", f"Nothing was sent: {said} has been made.")
    report.finish()


def suspend(
    directory: DirectoryArgument,
    member: Annotated[str, typer.Argument(metavar="MEMBER", help="A name or an address.")],
    lift: Annotated[bool, typer.Option("--lift", help="Let it bid again.")] = False,
    *,
    send: SendOptions,
) -> None:
    """Bar a member from bidding. It is still billed for what it uses, and can still withdraw."""
    report = send.report()
    with send.operating(directory) as (opened, operator):
        market, account = (
            second(opened.market, "Suspension"),
            find_member(member, known_names(opened)),
        )
        state = f"{account} {'may bid' if lift else 'is suspended'}"
        sent = market.suspend(operator, account, not lift, dry_run=send.dry_run)
        report.did(sent, f"{state}.", f"Nothing was sent: {state} as it is.")
        report.facts |= {"member": account, "suspended": market.membership(account).suspended}
    report.finish()
