"""The ``serve`` command: run the operator's node."""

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
    KEY_VARIABLE,
    KeyOptions,
    RpcOption,
    rpc_url,
)
from phaseledger.node.cli.output import JsonFlag, note
from phaseledger.node.cli.remote import CHAIN_AGE_SECONDS
from phaseledger.node.config.plan import PLAN, Plan
from phaseledger.node.daemons.listening import Listener, log_to_standard_error
from phaseledger.node.daemons.operator.node import Node, open_node
from phaseledger.node.daemons.operator.solver import SolverProcess
from phaseledger.node.daemons.ticker import ticking
from phaseledger.node.simulation.playground import (
    PlaygroundSettings,
    create_playground,
    playground_of,
)
from phaseledger.node.store.directory import open_market
from phaseledger.node.web.app import create_app
from phaseledger.settlement.errors import InputError, Place

TICK_SECONDS = 0.5

_PLAYGROUND = "Playground"


def serve(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="A market directory. A new one gets a playground.")
    ],
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"The rounds' standing terms. Without it, DIR/{PLAN}."),
    ] = None,
    short_rounds: Annotated[
        int | None,
        typer.Option(
            metavar="SECONDS",
            min=1,
            max=3600,
            help="Take bids this long, then deliver and pay at once.",
            rich_help_panel=_PLAYGROUND,
        ),
    ] = None,
    outside_auditors: Annotated[
        bool,
        typer.Option(
            "--outside-auditors",
            help="Wait for `phaseledger auditor`, as a real market does.",
            rich_help_panel=_PLAYGROUND,
        ),
    ] = False,
    port: PortOption = 8000,
    rpc: RpcOption = None,
    as_json: JsonFlag = False,
    *,
    keys: KeyOptions,
    listening: ListenOptions,
) -> None:
    """Run the operator's node: the API, the web pages, and each round's steps on its deadlines."""
    plan = plan or (directory / PLAN if (directory / PLAN).exists() else None)
    standing = Plan(plan) if plan else None
    settings = PlaygroundSettings(short_rounds, outside_auditors)
    with ExitStack() as stack:
        listener = stack.enter_context(listening.listen(port))
        if _is_new(directory):
            _create(directory, rpc, keys)
        url = rpc_url(rpc, directory)
        opened = stack.enter_context(open_market(directory, url, max_age_seconds=CHAIN_AGE_SECONDS))
        signer = keys.load_operator(opened)
        playground = playground_of(opened, signer, settings)
        solve = stack.enter_context(closing(SolverProcess()))
        node = stack.enter_context(open_node(opened, signer, standing, playground, solve))
        log_to_standard_error()
        app = create_app(node, listening.exposure(listener))
        _warn(node, listener, standing)
        node.scheduler.open_if_due()
        announce("Serving", node.market, listener, as_json)
        with ticking(node.scheduler.tick, TICK_SECONDS):
            listener.run(app)


def _is_new(directory: Path) -> bool:
    return not directory.exists() or (directory.is_dir() and not any(directory.iterdir()))


def _create(directory: Path, rpc: str | None, keys: KeyOptions) -> None:
    if keys.given:
        raise InputError(
            "a key was given, and a new directory gets a playground with throwaway keys",
            f"Make a real market with `deploy`, or give neither --key nor {KEY_VARIABLE}.",
            Place(str(directory)),
        )
    note("Deploying a playground market")
    create_playground(directory, rpc)


def _warn(node: Node, listener: Listener, plan: Plan | None) -> None:
    if node.participants:
        note("This is a playground: its keys are throwaway, and its money is play money.")
        if listener.beyond_loopback:
            note(
                "warning: others can reach this playground. Whoever has or guesses its seed "
                "controls it, and the seed of a demo is easy to guess."
            )
    elif plan is None:
        note(f"warning: there is no {PLAN}, so this node opens no round. Give --plan.")
