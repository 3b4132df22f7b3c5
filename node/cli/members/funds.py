"""The ``deposit`` and ``withdraw`` commands."""

import re
from typing import Annotated

import typer

from phaseledger.node.chain import Market, Phase, RoundState
from phaseledger.node.cli.options import (
    MarketOption,
    OptionalDirectory,
)
from phaseledger.node.cli.sending import Report, Sender, SendOptions, tokens
from phaseledger.node.formats.members import find_member
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address, scaled

Reference = Annotated[
    str,
    typer.Option(
        metavar="TEXT",
        help="An amount moves once for each reference, so a retry is safe. Give a new one, such "
        "as today's date, to move the same amount again.",
    ),
]
_AGAIN = "To move that amount again, give a new --reference, such as today's date."


def deposit(
    amount: Annotated[str, typer.Option(metavar="TOKENS", help="How much, such as 25.50.")],
    directory: OptionalDirectory = None,
    member: Annotated[
        str | None, typer.Option("--for", metavar="MEMBER", help="Credit another member.")
    ] = None,
    reference: Reference = "",
    mint: Annotated[
        bool, typer.Option("--mint", help="Mint what is lacking, if the token is the test token.")
    ] = False,
    market: MarketOption = None,
    *,
    send: SendOptions,
) -> None:
    """Move tokens from the key's wallet into the market, where they back bids and pay bills."""
    report = send.report()
    with send.sender(directory, market) as sender:
        contract = sender.market
        units = _base_units(amount, contract.decimals)
        credited = find_member(member, sender.names) if member else sender.key.address
        shown = tokens(units, contract.decimals)
        report.did(
            contract.deposit(
                sender.key, units, credited, reference=reference, mint=mint, dry_run=send.dry_run
            ),
            f"Deposited {shown} for {credited}.",
            f"Nothing was sent: this deposit of {shown} has been made already. {_AGAIN}",
        )
        _tell_account(report, contract, credited)
    report.finish()


def withdraw(
    directory: OptionalDirectory = None,
    amount: Annotated[str | None, typer.Option(metavar="TOKENS", help="Ask for this much.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Ask for all that is free.")] = False,
    reference: Reference = "",
    market: MarketOption = None,
    *,
    send: SendOptions,
) -> None:
    """Take tokens out of the market. The operator is not needed.

    The money is paid at once if no round is running. Otherwise those rounds can still charge it:
    run `withdraw` again, with no amount, when they have ended or are overdue.
    """
    if amount is not None and everything:
        raise InputError("the amount is given twice", "Give --amount or --all.")
    report, asks = send.report(), amount is not None or everything
    with send.sender(directory, market) as sender:
        contract, member = sender.market, sender.key.address
        units = None if amount is None else _base_units(amount, contract.decimals)
        if member not in contract.members():
            raise RefusedError(f"{member} is not a member of this market.")
        before = contract.wallet_balance(member)
        # A new request would make an earlier one wait for the rounds opened since.
        _claim(report, sender)
        if asks:
            _ask(report, sender, units, reference)
        if asks and not send.dry_run:
            _claim(report, sender)
        if (paid := contract.wallet_balance(member) - before) > 0:
            report.tell(f"{tokens(paid, contract.decimals)} went to the wallet {member}.")
        if waiting := _in_the_way(contract, member):
            report.tell(
                f"Round {waiting[-1].round} can still charge what was asked for. Run `withdraw` "
                "with no amount when that round has ended, or at the latest after "
                f"{iso_time(max(state.settle_by for state in waiting))}."
            )
        elif not (asks or report.sent):
            report.tell("Nothing is waiting to be claimed. Ask with --amount or --all.")
        report.facts["paid"] = scaled(max(paid, 0), contract.decimals)
        _tell_account(report, contract, member)
    report.finish(done=asks or not waiting)


def _ask(report: Report, sender: Sender, units: int | None, reference: str) -> None:
    market, key = sender.market, sender.key
    if units is None:
        # A retry has the same nonce only while the first try is pending, and must then match it.
        reference = f"all at nonce {market.chain.nonce(key.address)}"
        if not (units := market.account(key.address).free):
            report.tell("Nothing is free to ask for.")
            return
    sent = market.withdraw(key, units, reference=reference, dry_run=report.dry_run)
    shown = tokens(units, market.decimals)
    report.did(sent, f"Asked for {shown}.", f"{shown} has been asked for already. {_AGAIN}")


def _claim(report: Report, sender: Sender) -> None:
    market, member = sender.market, sender.key
    try:
        report.add(market.claim(member, dry_run=report.dry_run))
    except RefusedError:
        # Asked only now, since the request of a run that was killed may just have been mined.
        if not _in_the_way(market, member.address):
            raise


def _in_the_way(market: Market, member: Address) -> list[RoundState]:
    """The rounds that can charge what the member asked for, and that it cannot end itself."""
    account, now = market.account(member), market.chain.now()
    states = map(market.round, range(1, account.leaving_after + 1)) if account.leaving else ()
    return [s for s in states if s.phase in (Phase.OPEN, Phase.CLEARED) and now <= s.settle_by]


def _tell_account(report: Report, market: Market, member: Address) -> None:
    account, decimals = market.account(member), market.decimals
    free, leaving = (scaled(units, decimals) for units in (account.free, account.leaving))
    report.facts |= {"member": member, "free": free, "leaving": leaving}
    asked = f", and {tokens(account.leaving, decimals)} asked for" * bool(account.leaving)
    report.tell(f"The deposit has {tokens(account.free, decimals)} free{asked}.")


def _base_units(text: str, decimals: int) -> int:
    """Exactly what was typed. Money is never rounded, and a comma could mean two things."""
    found = re.fullmatch(r"([0-9]{0,18})(?:\.([0-9]{0,60}?)0*)?", text.strip())
    if found is None or not any(digit in text for digit in "123456789"):
        raise InputError(
            f"--amount is {text[:40]!r}", "Give a positive number with a point, such as 25.50."
        )
    whole, fraction = found[1], found[2] or ""
    if len(fraction) > decimals:
        raise InputError(f"--amount is {text}", f"The token has only {decimals} decimals.")
    return int(whole + fraction.ljust(decimals, "0"))
