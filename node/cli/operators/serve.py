"""``phaseledger serve``"""

import os
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.api.app import Exposure, create_app
from phaseledger.node.api.limits import REQUESTS_PER_SECOND
from phaseledger.node.cli.listening import HostOption, PortOption, RateOption, UrlsOption, announce
from phaseledger.node.cli.options import (
    KEY_VARIABLE,
    KeyOption,
    PasswordFileOption,
    RpcOption,
    operator_key,
    rpc_url,
)
from phaseledger.node.cli.output import JsonFlag, note
from phaseledger.node.cli.remote import CHAIN_AGE_SECONDS
from phaseledger.node.readers.scenarios.plan import PLAN, Plan
from phaseledger.node.service.listening import Listener, listen, log_to_standard_error
from phaseledger.node.service.node import Node, create_playground, open_node
from phaseledger.node.service.playground import PlaygroundSettings
from phaseledger.node.service.solver import SolverProcess
from phaseledger.node.service.ticker import ticking
from phaseledger.node.store.directory import open_market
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
    host: HostOption = "127.0.0.1",
    port: PortOption = 8000,
    urls: UrlsOption = None,
    rate_limit: RateOption = REQUESTS_PER_SECOND,
    rpc: RpcOption = None,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the operator's node: the API, the web pages, and each round's steps on its deadlines."""
    plan = plan or (directory / PLAN if (directory / PLAN).exists() else None)
    standing = Plan(plan) if plan else None
    settings = PlaygroundSettings(short_rounds, outside_auditors)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(host, port, urls or ()))
        if _is_new(directory):
            _create(directory, rpc, key)
        url = rpc_url(rpc, directory)
        opened = stack.enter_context(open_market(directory, url, max_age_seconds=CHAIN_AGE_SECONDS))
        signer = operator_key(opened, key, password_file)
        solve = stack.enter_context(closing(SolverProcess()))
        node = stack.enter_context(open_node(opened, signer, standing, settings, solve))
        log_to_standard_error()
        app = create_app(node, Exposure(listener.origins, rate_limit))
        _warn(node, listener, standing)
        node.keeper.open_if_due()
        announce("Serving", node.market, listener, as_json)
        with ticking(node.keeper.tick, TICK_SECONDS):
            listener.run(app)


def _is_new(directory: Path) -> bool:
    return not directory.exists() or (directory.is_dir() and not any(directory.iterdir()))


def _create(directory: Path, rpc: str | None, key: Path | None) -> None:
    if key is not None or os.environ.get(KEY_VARIABLE):
        raise InputError(
            "a key was given, and a new directory gets a playground with throwaway keys",
            f"Make a real market with `deploy`, or give neither --key nor {KEY_VARIABLE}.",
            Place(str(directory)),
        )
    note("Deploying a playground market")
    create_playground(directory, rpc)


def _warn(node: Node, listener: Listener, plan: Plan | None) -> None:
    if node.playground:
        note("This is a playground: its keys are throwaway, and its money is play money.")
        if listener.beyond_loopback:
            note(
                "warning: others can reach this playground. Whoever has or guesses its seed "
                "controls it, and the seed of a demo is easy to guess."
            )
    elif plan is None:
        note(f"warning: there is no {PLAN}, so this node opens no round. Give --plan.")
