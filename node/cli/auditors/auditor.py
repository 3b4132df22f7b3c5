"""The ``auditor`` command: run an auditor's node."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.listening import (
    ListenOptions,
    PortOption,
    announce,
)
from phaseledger.node.cli.options import (
    KeyOptions,
    MarketOption,
    RpcOption,
)
from phaseledger.node.cli.output import JsonFlag, note
from phaseledger.node.cli.remote import NodeOption, market_behind, required_node
from phaseledger.node.client.connection import Connection
from phaseledger.node.daemons.auditor.follower import Follower
from phaseledger.node.daemons.auditor.store import open_store
from phaseledger.node.daemons.listening import log_to_standard_error
from phaseledger.node.daemons.ticker import ticking
from phaseledger.node.simulation.parties import AUDITORS, SimulatedParties
from phaseledger.node.store.directory import read_manifest
from phaseledger.node.web.app import create_auditor_site
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.signing import Key

TICK_SECONDS = 1.0

_PLAYGROUND = "Playground"


def auditor(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="The auditor's own store, made if need be.")
    ],
    node: NodeOption = None,
    peers: Annotated[
        list[str] | None,
        typer.Option(
            "--peer",
            metavar="URL",
            help="Another auditor, to ask for records that the operator does not give.",
            rich_help_panel="Market",
        ),
    ] = None,
    rpc: RpcOption = None,
    market: MarketOption = None,
    playground: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Use a throwaway key of this market.", rich_help_panel=_PLAYGROUND
        ),
    ] = None,
    seat: Annotated[
        int, typer.Option(min=1, max=AUDITORS, help="Which one.", rich_help_panel=_PLAYGROUND)
    ] = 1,
    port: PortOption = 8100,
    as_json: JsonFlag = False,
    *,
    keys: KeyOptions,
    listening: ListenOptions,
) -> None:
    """Follow a market, recompute each round, and sign it or publish why not. It takes members'
    receipts, and serves the pages and its copy of the records, with or without the operator."""
    operator = required_node(node)
    signer = _party_key(playground, seat) if playground else keys.load()
    with ExitStack() as stack:
        listener = stack.enter_context(listening.listen(port))
        nodes = [
            stack.enter_context(closing(Connection(url, signer, market)))
            for url in (operator, *(peers or ()))
        ]
        contract = stack.enter_context(market_behind(nodes[0], rpc, market))
        store, state = stack.enter_context(open_store(directory, contract.domain, signer.address))
        if signer.address not in contract.panel().auditors:
            note(f"warning: {signer.address} is not on the market's sitting panel of auditors.")
        log_to_standard_error()
        follower = Follower(contract, signer, store, state, nodes)
        app = create_auditor_site(follower, listening.exposure(listener))
        announce(f"Auditing as {signer.address}", contract, listener, as_json)
        with ticking(follower.tick, TICK_SECONDS):
            listener.run(app)


def _party_key(playground: Path, seat: int) -> Key:
    if (seed := read_manifest(playground).throwaway_seed) is None:
        raise InputError("it has no throwaway keys", "Give --key.", Place(str(playground)))
    return SimulatedParties.of(seed).auditors[seat - 1].key
