"""The ``serve`` command: run the operator's node."""

import shlex
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from starlette.types import ASGIApp

from phaseledger.node.api.chargers import Doorway
from phaseledger.node.cli.listening import (
    ListenOptions,
    PortOption,
    announce,
)
from phaseledger.node.cli.operators.own_keys import house_of
from phaseledger.node.cli.operators.startup import Startup
from phaseledger.node.cli.options import (
    KEY_VARIABLE,
    KeyOptions,
    RpcOption,
    rpc_url,
)
from phaseledger.node.cli.output import JsonFlag, note
from phaseledger.node.config.plan import PLAN, Plan
from phaseledger.node.daemons.listening import Listener, log_to_standard_error
from phaseledger.node.daemons.operator.browsers import LINK_PATH, Browsers
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.daemons.operator.plant import Plant, open_plant
from phaseledger.node.daemons.ticker import ticking
from phaseledger.node.simulation.chargers.traffic import PLAYGROUND_PLAN, simulate_chargers
from phaseledger.node.simulation.playground import (
    PlaygroundSettings,
    create_playground,
)
from phaseledger.node.store.directory import read_manifest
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
    simulate: Annotated[
        bool,
        typer.Option(
            "--simulate-chargers",
            help="Put a simulated charger in each bay, and send cars to them.",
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
    """Run the operator's node: the API, the pages, the chargers, and each round's steps."""
    plan = plan or (directory / PLAN if (directory / PLAN).exists() else None)
    standing = Plan(plan) if plan else None
    settings = PlaygroundSettings(short_rounds, outside_auditors)
    with ExitStack() as stack:
        listener = stack.enter_context(listening.listen(port))
        if _is_new(directory):
            _create(directory, rpc, keys)
        manifest = read_manifest(directory)
        # A playground without a plan has a garage to look at, which is billed only if asked for.
        is_shown = standing is None and manifest.throwaway_seed is not None and not keys.given
        site_plan = Plan(PLAYGROUND_PLAN) if is_shown else standing
        standing = site_plan if simulate else standing
        log_to_standard_error()
        plant = _plant(stack, directory, site_plan, simulate or is_shown, simulate)
        garage = plant.garage if plant else None
        doorway = Doorway(garage.central, bool(listening.urls)) if garage else None

        def ready(node: Node) -> None:
            _warn(node, listener, standing)
            _show_way_in(node, listener.origins[0])
            announce("Serving", node.market, listener, as_json)

        # Devices do not wait for a network. A password is asked for before they start.
        is_patient = plant is not None and not manifest.embedded and manifest.throwaway_seed is None
        key = keys.load_kept(directory) if is_patient and not simulate else None
        startup = Startup(
            stack,
            directory,
            rpc_url(rpc, directory),
            (lambda _: key) if key else keys.load_operator,
            house_of(directory, keys),
            standing,
            settings,
            plant,
            listening.exposure(listener),
            doorway,
            ready,
        )
        app: ASGIApp | None = doorway
        if not (key and doorway):
            opened = startup.open_market()
            if simulate and not opened.market.chain.is_local:
                raise InputError(
                    "simulated chargers would bill real deposits", "Use a local chain."
                )
            connected = startup.connect(opened)
            app = doorway or connected
        assert app is not None
        chargers = garage.plan.document.chargers if garage else None
        with ticking(startup.tick, TICK_SECONDS):
            listener.run(app, chargers, startup.run_plant if plant else None)


def _plant(
    stack: ExitStack, directory: Path, plan: Plan | None, simulated: bool, asked: bool
) -> Plant | None:
    if asked and not (plan and plan.garage):
        raise InputError("there is no bay to simulate a charger in", "Give a plan with [[bays]].")
    if plan is None or not (plan.garage or plan.document.converters):
        return None
    plant = stack.enter_context(open_plant(directory, plan))
    if simulated and plant.garage:
        plant.garage.simulated = True
        plant.beside.append(partial(simulate_chargers, plant.garage))
    return plant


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
    elif node.garage and node.garage.simulated:
        note("The chargers and their cars are simulated.")
    elif plan is None:
        note(f"warning: there is no {PLAN}, so this node opens no round. Give --plan.")


def _show_way_in(node: Node, url: str) -> None:
    """A link is printed only for play money, since a log is no place for it."""
    browsers = Browsers(node.directory.state, node.operator)
    browsers.note_url(url)
    if node.participants:
        link = url + LINK_PATH + browsers.new_code()
        note(f"The operator's pages, by a link that works once: {link}")
    else:
        note(
            f"For the operator's pages: phaseledger sign-in {shlex.quote(str(node.directory.path))}"
        )
