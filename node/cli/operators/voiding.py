"""The ``void`` command."""

from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain import Market
from phaseledger.node.cli.members.relayed import second
from phaseledger.node.cli.options import MarketOption, OptionalDirectory, named_market
from phaseledger.node.cli.sending import Report, SendOptions
from phaseledger.node.formats.record_files import read_record, record_paths, write_record
from phaseledger.node.rounds.agenda import check_overdue
from phaseledger.node.rounds.voiding import void_round
from phaseledger.node.simulation.parties import SimulatedParties
from phaseledger.node.store.directory import read_manifest
from phaseledger.settlement.attestation import Voiding
from phaseledger.settlement.errors import InputError, Place, RefusedError
from phaseledger.settlement.signing import Key


def void(
    round: Annotated[int, typer.Option(metavar="N", min=1, help="The round.")],
    directory: OptionalDirectory = None,
    early: Annotated[
        bool, typer.Option("--early", help="As the operator: before the round's deadline.")
    ] = False,
    sign: Annotated[
        Path | None, typer.Option(metavar="FILE", help="As an auditor: only write your vote.")
    ] = None,
    files: Annotated[
        list[Path] | None,
        typer.Option("--vote", metavar="FILE", help="An auditor's vote, or a folder of them."),
    ] = None,
    market: MarketOption = None,
    *,
    send: SendOptions,
) -> None:
    """End a round for good with no payment, which frees the deposits.

    On contract 2 that takes a quorum's votes from when delivery begins, until three days after the
    deadline. On contract 1 anyone can from the deadline on.
    """
    report = send.report()
    report.facts["round"] = round
    if sign:
        with named_market(directory, send.rpc, market, read_only=True) as contract:
            _vote(report, second(contract, "A vote"), round, send.keys.load(), sign)
        return report.finish()
    votes = {path: read_record(Voiding, path) for path in record_paths(files or ())}
    if other := next((path for path, vote in votes.items() if vote.round != round), None):
        raise InputError(f"it is no vote on round {round}", "Leave it out.", Place(str(other)))
    with send.sender(directory, market) as sender:
        if not (early or votes):
            check_overdue(sender.market, round)
        if votes:
            signatures = [vote.signature for vote in votes.values()]
            sent = sender.market.void(sender.key, round, signatures, dry_run=send.dry_run)
        else:
            simulated = [
                v.signature for v in simulated_votes(sender.market, sender.key, directory, round)
            ]
            sent = void_round(sender.market, sender.key, round, simulated, dry_run=send.dry_run)
        report.did(
            sent,
            f"Round {round} is void. It moved no money, and holds no deposit back.",
            f"Nothing was sent: round {round} is void already.",
        )
    return report.finish()


def _vote(report: Report, market: Market, round: int, key: Key, path: Path) -> None:
    if key.address not in market.round(round).panel.auditors:
        raise RefusedError(f"{key.address} is not an auditor of round {round}.")
    if not report.dry_run:
        write_record(path, Voiding(round).signed_by(key, market.domain))
        report.tell(f"Wrote {path}. With a quorum of such votes, anyone can void round {round}.")


def simulated_votes(market: Market, key: Key, directory: Path | None, round: int) -> list[Voiding]:
    """Simulated auditors agree with the operator, and with anyone after the deadline."""
    seed = read_manifest(directory).throwaway_seed if directory else None
    agree = key.address == market.operator() or market.chain.now() > market.round(round).settle_by
    return SimulatedParties.of(seed).void_votes(market, round) if seed is not None and agree else []
