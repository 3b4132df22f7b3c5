"""The ``deposit`` and ``withdraw`` commands."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain import Market, Market2, Phase, RoundState
from phaseledger.node.chain.v2.relaying import deposit_of, withdrawal_of
from phaseledger.node.cli.members.relayed import RelayOptions, second, tell_relayed
from phaseledger.node.cli.operators.voiding import simulated_votes
from phaseledger.node.cli.options import (
    MarketOption,
    OptionalDirectory,
)
from phaseledger.node.cli.sending import Report, Sender, SendOptions, tokens
from phaseledger.node.formats.members import find_member
from phaseledger.settlement.consents import Withdrawal
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.signing import parse_address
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
    relay: RelayOptions,
    send: SendOptions,
) -> None:
    """Move tokens from the key's wallet into the market, where they back bids and pay bills."""
    relay.check(directory, send)
    report = send.report()
    if relay.account or ((relay.node or relay.out) and (member or mint)):
        mend = "Use --for to credit another member, and then pay the gas yourself."
        raise InputError("another sends only what a wallet pays into its own deposit", mend)
    if relay.node:
        with relay.client(send, market) as client:
            decimals, own = client.market().token_decimals, client.account().account
            signed = deposit_of(own, _base_units(amount, decimals), reference)
            relayed, shown = (
                client.deposit(signed.amount, signed.memo),
                tokens(signed.amount, decimals),
            )
            tell_relayed(
                report, relayed, f"Deposited {shown}.", f"That has been made already. {_AGAIN}"
            )
        return report.finish()
    if relay.out:
        with relay.signing(send, directory, market) as (newer, key):
            units = _base_units(amount, newer.decimals)
            relay.write(report, newer, key, deposit_of(key.address, units, reference))
        return report.finish()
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
    return report.finish()


def withdraw(
    directory: OptionalDirectory = None,
    amount: Annotated[str | None, typer.Option(metavar="TOKENS", help="Ask for this much.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Ask for all that is free.")] = False,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="On contract 2: pay it there. Alone, redirect what waits."
        ),
    ] = None,
    reference: Reference = "",
    market: MarketOption = None,
    *,
    relay: RelayOptions,
    send: SendOptions,
) -> None:
    """Take tokens out of the market. The operator is not needed.

    The money is paid at once if no round is running. Otherwise those rounds can still charge it:
    run `withdraw` again, with no amount, when they have ended or anyone can void them.
    """
    if amount is not None and everything:
        raise InputError("the amount is given twice", "Give --amount or --all.")
    relay.check(directory, send)
    report, asks = send.report(), amount is not None or everything
    wish = _Wish(amount, everything, parse_address(to) if to else None, reference)
    if relay.node or relay.out:
        _sign_withdrawal(report, relay, send, directory, market, wish)
        return report.finish()
    with send.sender(directory, market) as sender:
        contract, member = sender.market, relay.member(sender.key)
        if to or relay.account:
            second(contract, "Withdrawing to or for another address")
        units = None if amount is None else _base_units(amount, contract.decimals)
        if member not in contract.members():
            raise RefusedError(f"{member} is not a member of this market.")
        before = len(contract.movements(member))
        _end_simulated_rounds(report, sender, member, directory)
        if wish.to and not asks:
            _ask(report, sender, member, 0, wish)
        # On contract 1 a new request would make an earlier one wait for the rounds opened since.
        _claim(report, sender, member)
        if asks:
            _ask(report, sender, member, units, wish)
        if asks and not send.dry_run:
            _claim(report, sender, member)
        paid = [each for each in contract.movements(member)[before:] if each.amount < 0]
        for wallet in dict.fromkeys(each.other for each in paid):
            total = -sum(each.amount for each in paid if each.other == wallet)
            report.tell(f"{tokens(total, contract.decimals)} went to the wallet {wallet}.")
        if waiting := _in_the_way(contract, member):
            report.tell(
                f"Round {waiting[-1].round} can still charge what was asked for. Run `withdraw` "
                "with no amount when that round has ended, or at the latest after "
                f"{iso_time(max(state.voidable_after for state in waiting))}."
            )
        elif not (asks or report.sent):
            report.tell("Nothing is waiting to be claimed. Ask with --amount or --all.")
        report.facts["paid"] = scaled(-sum(each.amount for each in paid), contract.decimals)
        _tell_account(report, contract, member)
    return report.finish(done=asks or not waiting)


@dataclass(frozen=True)
class _Wish:
    amount: str | None
    everything: bool
    to: Address | None
    reference: str

    def request(self, member: Address, free: int, decimals: int, now: int) -> Withdrawal:
        """All that is free, or a new recipient, may be asked for again and again."""
        if self.amount is not None:
            units, reference = _base_units(self.amount, decimals), self.reference
        elif self.everything and not free:
            raise RefusedError("nothing is free to ask for.")
        else:
            units, reference = free if self.everything else 0, f"at {now}"
        return withdrawal_of(member, units, self.to or member, reference)


def _sign_withdrawal(
    report: Report,
    relay: RelayOptions,
    send: SendOptions,
    directory: Path | None,
    address: str | None,
    wish: _Wish,
) -> None:
    if not (wish.amount or wish.everything or wish.to):
        raise InputError("nothing is asked for", "Give --amount, --all or --to.")
    if relay.out:
        with relay.signing(send, directory, address) as (market, key):
            member = relay.member(key)
            facts = market.account(member).free, market.decimals, market.chain.now()
            relay.write(report, market, key, wish.request(member, *facts))
        return
    with relay.client(send, address) as client:
        seen, own = client.market(), client.account()
        free = int((own.deposit - own.leaving).scaleb(seen.token_decimals))
        asked = wish.request(own.account, free, seen.token_decimals, int(seen.now.timestamp()))
        what = tokens(asked.amount, seen.token_decimals) if asked.amount else "What is waiting"
        done = f"{what} goes to {asked.to}, as soon as the rounds that are open have ended."
        relayed = client.withdraw(asked.amount, asked.to, asked.memo)
        tell_relayed(report, relayed, done, f"{what} has been asked for already. {_AGAIN}")


def _ask(report: Report, sender: Sender, member: Address, units: int | None, wish: _Wish) -> None:
    """With no ``units`` for all that is free, and with zero to redirect what waits."""
    market, key, reference = sender.market, sender.key, wish.reference
    if not units:
        # A retry has the same nonce only while the first try is pending, and must then match it.
        reference = f"all at nonce {market.chain.nonce(key.address)}"
    if units is None and not (units := market.account(member).free):
        report.tell("Nothing is free to ask for.")
        return
    if isinstance(market, Market2):
        request = withdrawal_of(member, units, wish.to or member, reference)
        sent = market.relay(key, request, dry_run=report.dry_run)
    else:
        sent = market.withdraw(key, units, reference=reference, dry_run=report.dry_run)
    shown = tokens(units, market.decimals)
    done = f"Asked for {shown}." if units else f"What is waiting now goes to {wish.to}."
    report.did(sent, done, f"{shown} has been asked for already. {_AGAIN}")


def _end_simulated_rounds(
    report: Report, sender: Sender, member: Address, directory: Path | None
) -> None:
    """Auditors who are simulated do not settle an overdue round, so nobody waits for them."""
    market, key = sender.market, sender.key
    for state in _in_the_way(market, member):
        votes = simulated_votes(market, key, directory, state.round)
        if market.chain.now() > state.settle_by and len(votes) >= state.panel.quorum:
            signatures = [vote.signature for vote in votes]
            report.add(market.void(key, state.round, signatures, dry_run=report.dry_run))


def _claim(report: Report, sender: Sender, member: Address) -> None:
    market, key = sender.market, sender.key
    try:
        if isinstance(market, Market2):
            report.add(market.claim_for(key, member, dry_run=report.dry_run))
        else:
            report.add(market.claim(key, dry_run=report.dry_run))
    except RefusedError:
        # Asked only now, since the request of a run that was killed may just have been mined.
        if market.claimable(member) or not _in_the_way(market, member):
            raise


def _in_the_way(market: Market, member: Address) -> list[RoundState]:
    """The rounds that can charge what the member asked for, and that it cannot end itself."""
    account, now = market.account(member), market.chain.now()
    states = map(market.round, range(1, account.leaving_after + 1)) if account.leaving else ()
    return [s for s in states if s.phase in (Phase.OPEN, Phase.CLEARED) and now <= s.voidable_after]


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
