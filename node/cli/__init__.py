"""The ``phaseledger`` command. Only the module of the command that was asked for is imported."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module

import typer

# name: (module under this package, panel of the help page, summary).
# The module has a function of the command's name.
_COMMANDS = {
    "demo": ("day", "Try it", "Run a simulated market day, from signed bids to the audit."),
    "run": ("day", "Try it", "Run a market day on your own files."),
    "replay": ("replay", "Try it", "Run a garage's log of stays through the live loop."),
    "keys": ("members.keys", "Members", "Make, import and show encrypted keys."),
    "deposit": ("members.funds", "Members", "Move tokens into the market."),
    "withdraw": ("members.funds", "Members", "Take tokens out of the market."),
    "advise": ("members.advise", "Members", "Find the bid with the best expected gain."),
    "bid": ("members.bidding", "Members", "Sign and send a bid."),
    "cancel": ("members.bidding", "Members", "Cancel a bid before the gate closes."),
    "mandate": ("members.consents", "Members", "Agree to pay for your stays in shared bays."),
    "add-meter": ("members.consents", "Members", "Agree that a further meter bills your account."),
    "standing": ("members.standing", "Members", "Bid in every round, on one signature."),
    "account": ("members.account", "Members", "Set device keys and a recovery address."),
    "history": ("members.history", "Members", "List past bids and their outcomes."),
    "statement": ("members.history", "Members", "Fetch your statement with its proofs."),
    "verify": ("members.verify", "Members", "Check your statement against the chain."),
    "role": ("operators.consent", "Members", "Accept or resign the role of CSO, grid or DSO."),
    "offer": ("providers.offer", "Members", "Offer flexibility, and see what was activated."),
    "converter": ("providers.converter", "Members", "Enrol a converter, and see its commands."),
    "readings": (
        "providers.readings",
        "Members",
        "Sign a service's measurements, and send readings.",
    ),
    "audit": (
        "auditors.audit",
        "Auditors",
        "Recompute every round from the chain and the records.",
    ),
    "auditor": ("auditors.auditor", "Auditors", "Follow a market and sign the rounds that hold."),
    "init": ("operators.init", "Operators", "Set a garage up: a plan, keys and a market."),
    "house-key": ("operators.house_key", "Operators", "Hand a driver the key that the node keeps."),
    "serve": (
        "operators.serve",
        "Operators",
        "Run the operator's node: rounds, chargers, API and pages.",
    ),
    "sign-in": ("operators.sign_in", "Operators", "Print a link that opens the operator's pages."),
    "export": ("operators.export", "Operators", "Write a month's accounts as CSV or xlsx."),
    "deploy": ("operators.setup", "Operators", "Deploy a market, on contract 1 unless told."),
    "enrol": ("operators.setup", "Operators", "Enrol members and their meter keys."),
    "rotate": ("operators.setup", "Operators", "Change the owner, operator, auditors or a meter."),
    "relay": ("operators.membership", "Operators", "Send what members signed, and pay its gas."),
    "suspend": ("operators.membership", "Operators", "Bar a member from bidding, or lift that."),
    "move": ("operators.moving", "Operators", "Continue a market on contract 2."),
    "open": ("operators.steps", "Operators", "Open a round."),
    "close": ("operators.steps", "Operators", "Post the book and schedule the site."),
    "replan": (
        "operators.delivery",
        "Operators",
        "Plan again after late arrivals or early departures.",
    ),
    "dispatch": ("operators.delivery", "Operators", "Record what enrolled converters are to do."),
    "settle": (
        "operators.steps",
        "Operators",
        "Bill a round and pay it once auditors have signed.",
    ),
    "void": ("operators.voiding", "Operators", "End a round with no payment."),
    "set-aside": ("operators.rulings", "Operators", "Rule that a meter's reading is wrong."),
    "upgrade": ("operators.rulings", "Operators", "Move a market to the newest rulebook."),
    "status": ("operators.status", "Operators", "Show the market, its rounds and the next step."),
    "auction": ("models.auction", "Models", "Clear a table of bids."),
    "match": ("models.match", "Models", "Schedule vehicles so that the phases even out."),
    "simulate": ("models.simulate", "Models", "Let a population bid by advice, day after day."),
    "meter": ("models.meter", "Models", "Bill meter files under the three metrics."),
    "prosumers": ("models.prosumers", "Models", "Run the four-wire model of unbalanced prosumers."),
    "balance": ("models.balance", "Models", "Balance the phases with customers' converters."),
    "flex": ("models.flex", "Models", "Clear flexibility offers against a feeder's limits."),
    "study": ("models.study", "Models", "Run many feeders and days on Dask."),
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Exit 0: done. Exit 1: the answer is no. Exit 2: bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may have letters that it cannot show.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words and words[0] in _COMMANDS:
        _run(words[0], words[1:])
    else:
        _overview()(words, prog_name="phaseledger")


def _app() -> typer.Typer:
    # Typer's own tracebacks can print local variables, and keys are among those.
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        no_args_is_help=True,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def _run(name: str, words: list[str]) -> None:
    from phaseledger.node.cli.groups import with_groups
    from phaseledger.node.cli.output import exit_codes, showing_progress

    with exit_codes(as_json="--json" in words), showing_progress():
        app = _app()
        module = import_module(f"{__name__}.{_COMMANDS[name][0]}")
        app.command()(with_groups(getattr(module, name.replace("-", "_"))))
        app(words, prog_name=f"phaseledger {name}")


def _overview() -> typer.Typer:
    app = _app()

    @app.callback(invoke_without_command=True)
    def phaseledger(
        version: bool = typer.Option(False, "--version", help="Print the version."),
    ) -> None:
        """A local energy market for a three-phase feeder, settled on an EVM chain."""
        if version:
            from importlib import metadata

            typer.echo(f"phaseledger {metadata.version('phaseledger')}")

    for name, (_, panel, summary) in _COMMANDS.items():
        app.command(name, help=summary, rich_help_panel=panel)(lambda: None)
    return app
