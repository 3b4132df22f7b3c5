"""The ``move`` command: continue a market on contract 2."""

from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain import Market, deploy_market, dry_run_deployment
from phaseledger.node.cli.options import market_directory
from phaseledger.node.cli.sending import Report, SendOptions, tokens
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.pending import sweep
from phaseledger.node.rounds.succession import bequest
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.node.store.moving import continued_in, successor_in
from phaseledger.node.store.records import checked_bytes
from phaseledger.settlement.consents import NOBODY
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.rulebook2.stays import BayReading


def move(
    directory: Annotated[Path, typer.Argument(metavar="OLD", help="The market's directory.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="Its new directory.")],
    *,
    send: SendOptions,
) -> None:
    """As the owner: continue a market on contract 2, with its token, auditors, members and debts.

    The old market is retired for good. Members withdraw from it as before, and deposit in the new
    one. Stop the node first, with every round ended. If this is cut short, run it again.
    """
    report = send.report()
    with market_directory(directory, send.rpc, read_only=send.dry_run) as old:
        earlier, chain, owner = old.market, old.market.chain, send.keys.load_operator(old)
        found = successor_in(new, old)
        if earlier.owner() != owner.address and not (found and earlier.owner() == NOBODY):
            raise RefusedError(f"{owner.address} is not the market's owner, {earlier.owner()}.")
        _check_ready(old)
        named = earlier.panel(), earlier.token
        if send.dry_run:
            report.add(
                dry_run_deployment(chain, owner, *named, contract=2, predecessor=earlier.address)
            )
            report.tell(f"Enrolling its {len(earlier.members())} members comes on top.")
            return report.finish()
        new.mkdir(parents=True, exist_ok=True)  # A bad path must not cost any gas.
        if chain.is_local:
            chain.give_gas([owner.address])
        market = (
            Market.attach(chain, found)
            if found
            else deploy_market(chain, owner, *named, contract=2, predecessor=earlier.address)
        )
        with continued_in(new, old, market) as moved:
            left = bequest(earlier, old.records, market.first_panel().auditors)
            moved.records.put_all([checked_bytes(old.records, each) for each in left.records])
            if earlier.operator() != market.address:
                report.add(market.enrol(owner, earlier.members()))
                report.add(market.rotate_operator(owner, earlier.operator()))
            report.add(earlier.retire(owner, market.address))
        _describe(report, earlier, market, sum(left.carry.arrears.values()))
    return report.finish()


def _check_ready(old: MarketDirectory) -> None:
    """Nothing that is owed may stay behind."""
    market, ledger = old.market, Ledger(old.market, old.records)
    if running := ledger.running():
        raise RefusedError(f"round {running[0]} is running. Settle or void every round first.")
    if market.announced_panel():
        raise RefusedError("a new panel is under notice. Wait until it sits.")
    owed = ledger.carry_before(market.round_count() + 1).arrears
    if owed != bequest(market, old.records, market.panel().auditors).carry.arrears:
        raise RefusedError(
            "the sitting auditors did not sign the last round, so cannot vouch for its arrears. "
            "Settle one more round first."
        )
    if old.rulebook > 1:
        sweep(ledger, old.state)
        if rounds := [
            n for kind in (Reading, BayReading) for n in old.state.rounds_with(kind.KIND)
        ]:
            raise RefusedError(
                f"readings of round {min(rounds)} wait to be billed. Settle one more round first."
            )


def _describe(report: Report, earlier: Market, market: Market, arrears: int) -> None:
    held = sum(earlier.account(member).balance for member in earlier.members())
    report.facts |= {
        "market": market.address,
        "predecessor": earlier.address,
        "members": len(market.members()),
    }
    report.tell(f"The market is now {market.address}, with {len(market.members())} members.")
    report.tell(f"Arrears of {tokens(arrears, market.decimals)} are carried over.")
    report.tell(
        f"{tokens(held, market.decimals)} is still in {earlier.address}. Each member moves its own "
        "deposit, with `withdraw --all` there and `deposit` here."
    )
    report.tell("The grid and the DSO accept their roles again, and drivers sign new mandates.")
