"""The ``deploy``, ``enrol`` and ``rotate`` commands, which set a market up."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from phaseledger.node.chain import (
    Chain,
    EmbeddedChain,
    Market,
    RpcChain,
    deploy_market,
    dry_run_deployment,
)
from phaseledger.node.cli.operators import roles
from phaseledger.node.cli.options import (
    DirectoryArgument,
    MarketOption,
    OptionalDirectory,
    market_directory,
    rpc_url,
)
from phaseledger.node.cli.output import print_json, say
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.cli.sending import Report, SendOptions
from phaseledger.node.formats.members import Member, folded, read_members
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.store.directory import CHAIN, MANIFEST, MarketDirectory, adopt_market
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.errors import InputError, Place, RefusedError
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.signing import parse_address
from phaseledger.settlement.units import Address


def _option(metavar: str, text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **limits)


Auditors = Annotated[list[str] | None, _option("ADDRESS", "An auditor. Repeat it.", "--auditor")]
Quorum = Annotated[int | None, _option("N", "How many must sign; by default a majority.")]
MeterKeyOption = Annotated[str | None, _option("CURVE:POINT", "The meter's public key.")]


def deploy(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The new market's directory.")],
    auditors: Auditors = None,
    quorum: Quorum = None,
    token: Annotated[
        str | None, _option("ADDRESS", "The ERC-20 to settle in; by default a new test token.")
    ] = None,
    decimals: Annotated[int | None, _option("N", "The test token's: 6, or 18.")] = None,
    chain_id: Annotated[int | None, _option("N", "Refuse any other chain.", min=1)] = None,
    confirmations: Annotated[
        int | None, _option("N", "Blocks to wait for: 3, or 1 on a local chain.", min=1, max=1000)
    ] = None,
    contract: Annotated[
        int | None,
        _option("N", "2 for standing orders and members without gas; else 1.", min=1, max=2),
    ] = None,
    *,
    send: SendOptions,
) -> None:
    """Deploy a market, with the key as its owner and operator. Without a URL the chain is an
    embedded one, inside the directory."""
    panel, report = roles.panel_of(auditors or (), quorum), send.report()
    currency = None if token is None else parse_address(token)
    if decimals not in ((None,) if token else (None, 6, 18)):
        raise InputError(f"--decimals is {decimals}", "Give 6 or 18, and only without --token.")
    if (directory / MANIFEST).exists():
        with market_directory(directory, send.rpc, read_only=True) as opened:
            _check_same(opened, panel, currency, contract)
            report.tell(f"Nothing was sent: {directory} holds this market already.")
            _describe(report, opened.market)
        return _print_deployed(report)
    owner, url = send.keys.load(), rpc_url(send.rpc)
    with _chain(directory, url, chain_id, confirmations, send.dry_run) as chain:
        if send.dry_run:
            report.add(
                dry_run_deployment(
                    chain, owner, panel, currency, decimals or 6, contract=contract or 1
                )
            )
            return report.finish()
        directory.mkdir(parents=True, exist_ok=True)  # A bad path must not cost any gas.
        if chain.is_local:
            chain.give_gas([owner.address])
        nonce = chain.nonce(owner.address)
        market = deploy_market(chain, owner, panel, currency, decimals or 6, contract=contract or 1)
        if chain.nonce(owner.address) == nonce:
            report.tell("Nothing was sent: the key's last transaction deployed this very market.")
        with adopt_market(directory, market, url, chain.confirmations):
            _describe(report, market)
    if contract is None:
        report.tell(
            "This is contract 1. For standing orders, members without gas and lower fees, deploy "
            "with --contract 2, or move this market over later with `phaseledger move`."
        )
    if token is None:
        report.tell("Anyone can mint the test token, so it is worth nothing.")
    return _print_deployed(report)


@reads_tables
def enrol(
    directory: DirectoryArgument,
    address: Annotated[str | None, typer.Argument(metavar="[ADDRESS]", help="One member.")] = None,
    name: Annotated[str | None, _option("TEXT", "Its name, which stays off the chain.")] = None,
    meter_key: MeterKeyOption = None,
    table: Annotated[
        Path | None, _option("MEMBERS.csv", "Many members: address, [name], [meter_key].")
    ] = None,
    *,
    send: SendOptions,
    reading: ReadOptions,
) -> None:
    """Enrol members with their meter keys. Those who are enrolled already cost nothing."""
    if table is not None and (address, name, meter_key) == (None, None, None):
        members = read_members(table, reading)
    elif table is None and address is not None:
        meter = None if meter_key is None else MeterKey.parse(meter_key)
        members = [Member(parse_address(address), name, meter)]
    else:
        raise InputError("the members take one source", "Give an address, or --table.")
    report = send.report()
    with send.operating(directory) as (opened, operator):
        market = opened.market
        _check_clashes(opened, members)
        new = [member.address for member in members if member.address not in market.members()]
        report.did(
            market.enrol(operator, {m.address: m.meter for m in members}, dry_run=send.dry_run),
            f"Enrolled {len(new)} new of the {len(members)} given.",
            "Nothing was sent: all are enrolled already.",
        )
        if not send.dry_run:
            opened.state.set_names({m.address: m.name for m in members if m.name})
        report.facts |= {"new": new, "members": len(market.members())}
    report.finish()


def rotate(
    directory: OptionalDirectory = None,
    operator: Annotated[str | None, _option("ADDRESS", "As the owner: the new operator.")] = None,
    auditors: Auditors = None,
    quorum: Quorum = None,
    endorse: Annotated[
        Path | None, _option("FILE", "As a sitting auditor: write your consent to that panel.")
    ] = None,
    endorsements: Annotated[
        list[Path] | None, _option("FILE", "A consent, or a folder of them.", "--endorsement")
    ] = None,
    keys_lost: Annotated[
        bool, typer.Option("--keys-lost", help="On contract 2: open no round until they sit.")
    ] = False,
    member: Annotated[
        str | None,
        _option(
            "MEMBER", "As the operator, then as the member: whose meter key changes.", "--member"
        ),
    ] = None,
    meter_key: MeterKeyOption = None,
    owner: Annotated[
        str | None, _option("ADDRESS", "The next owner, who then runs the same command.")
    ] = None,
    market: MarketOption = None,
    *,
    send: SendOptions,
) -> None:
    """Change the operator, the auditors, a meter key or the owner.

    The owner names the whole new panel of auditors. It sits after seven days' notice, or at once
    with the consent of a sitting quorum. A new meter key counts once its member has run the same
    command. Open rounds keep their auditors and meter keys.
    """
    of_panel = any((auditors, quorum is not None, endorse, endorsements, keys_lost))
    if sum(map(bool, (operator, of_panel, member or meter_key, owner))) != 1:
        raise InputError(
            "one change is made at a time",
            "Give --operator, --auditor, --member with --meter-key, or --owner.",
        )
    if (member is None) != (meter_key is None):
        raise InputError("--member and --meter-key go together", "Give both.")
    report = send.report()
    options = replace(send, dry_run=True) if endorse else send
    with options.sender(directory, market) as sender:
        if operator:
            roles.change_operator(report, sender, parse_address(operator))
        elif owner:
            roles.change_owner(report, sender, parse_address(owner))
        elif member and meter_key:
            roles.change_meter(report, sender, member, MeterKey.parse(meter_key))
        elif endorse:
            roles.endorse_panel(report, sender, roles.panel_of(auditors or (), quorum), endorse)
        else:
            panel = roles.panel_of(auditors or (), quorum)
            roles.change_panel(report, sender, panel, endorsements or (), keys_lost)
    report.finish()


@contextmanager
def _chain(
    directory: Path, url: str | None, chain_id: int | None, confirmations: int | None, dry_run: bool
) -> Iterator[Chain]:
    if url:
        with RpcChain(url, confirmations, chain_id) as remote:
            yield remote
        return
    if chain_id is not None:
        raise InputError("--chain-id needs a network", "Give --rpc, or set PHASELEDGER_RPC.")
    with (
        TemporaryDirectory() as scratch,
        EmbeddedChain((Path(scratch) if dry_run else directory) / CHAIN) as embedded,
    ):
        yield embedded


def _check_same(
    opened: MarketDirectory, panel: Panel, token: Address | None, contract: int | None
) -> None:
    market = opened.market
    if (
        market.panel() != panel
        or token not in (None, market.token)
        or contract not in (None, market.version)
    ):
        raise InputError(
            "it holds a market with other auditors, another token or another contract",
            "Name a new directory, or change the auditors with `rotate`.",
            Place(str(opened.path)),
        )


def _describe(report: Report, market: Market) -> None:
    chain_id = market.chain.chain_id
    report.facts |= {"market": market.address, "chain_id": chain_id, "token": market.token}
    report.facts |= {"contract": market.version, "contracts": market.contracts()}
    report.tell(f"The market is {market.address} on chain {chain_id}.")
    report.tell(f"Its token is {market.token}, with {market.decimals} decimals.")


def _print_deployed(report: Report) -> None:
    if report.as_json:
        print_json({**report.facts, "notes": report.sentences})
    else:
        say("\n".join(report.sentences))


def _check_clashes(opened: MarketDirectory, members: Sequence[Member]) -> None:
    """A slip in a table must not make a meter key or a name stand for two accounts."""
    named = {folded(name): address for address, name in opened.state.names().items()}
    roles.check_meters_unused(opened.market, {m.address: m.meter for m in members if m.meter})
    for member in members:
        if member.name and (other := named.get(folded(member.name))) not in (
            None,
            member.address,
        ):
            raise RefusedError(f"{member.name!r} is the name of {other}. Give another.")
