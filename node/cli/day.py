"""The ``demo`` and ``run`` commands: a whole simulated round."""

from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.audit.rounds import audit_market
from phaseledger.node.cli.output import (
    JsonFlag,
    note,
    print_facts,
    print_json,
    refuse_existing,
    say,
)
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.config.scenario import Scenario, read_scenario
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.reports.round.figures import GAIN_NOTE, details, figures, headline
from phaseledger.node.reports.round.report import write_round_report
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.summary import SettledRound, shortage_words
from phaseledger.node.simulation.demo import demo_scenario, fixed_wiring_imbalance_kwh
from phaseledger.node.simulation.market_day import ROUND, run_day

REPORT = "report.html"
MOST_VEHICLES = 10_000

# Unlike the operator's commands these never take PHASELEDGER_RPC, which may name a real network.
Anvil = Annotated[
    str | None, typer.Option("--rpc", metavar="URL", help="Use anvil, not the embedded chain.")
]
_OUT = "A new directory for the market and its report."


def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=_OUT)] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same day.")] = 1,
    buyers: Annotated[int, typer.Option(min=0, max=MOST_VEHICLES, help="Vehicles.")] = 150,
    sellers: Annotated[int, typer.Option(min=0, max=MOST_VEHICLES, help="Vehicles.")] = 120,
    rpc: Anvil = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a simulated market day: bids, auction, smart match, flexibility, balancing, metering,
    payment and audit. Without --out it writes to a new phaseledger-demo directory."""
    out = out or _unused_name()
    refuse_existing(out)
    _run(demo_scenario(seed, buyers, sellers), out, rpc, as_json, compare_wiring=True)


@reads_tables
def run(
    scenario: Annotated[
        Path, typer.Argument(metavar="SCENARIO.toml", help="Names your bids, load and tariffs.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help=_OUT)],
    rpc: Anvil = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Run a market day on your own bids or charging log, with simulated delivery."""
    refuse_existing(out)
    _run(read_scenario(scenario, reading), out, rpc, as_json)


def _run(
    scenario: Scenario, out: Path, rpc: str | None, as_json: bool, compare_wiring: bool = False
) -> None:
    notes = [*scenario.notes, _delivery_note(scenario)]
    with run_day(scenario, out, rpc, note) as directory:
        note("Auditing what was paid")
        market = directory.market
        audit = audit_market(market, directory.records)
        settled = SettledRound.load(Ledger(market, directory.records), ROUND)
        names = directory.state.names()
        notes += filter(None, [shortage_words(settled.public)])
        fixed_kwh = None
        if compare_wiring:
            note("Scheduling the same day with fixed wiring")
            fixed_kwh = fixed_wiring_imbalance_kwh(settled.public)
        write_round_report(out / REPORT, scenario.name, notes, settled, audit, names, fixed_kwh)
    if as_json:
        print_json(
            {
                **figures(settled),
                "imbalance_fixed_wiring_kwh": fixed_kwh,
                "audit_ok": audit.ok,
                "notes": notes,
                "sessions": scenario.counts and asdict(scenario.counts),
                "chain_id": market.chain.chain_id,
                "market": market.address,
                "out": out,
                "report": out / REPORT,
            }
        )
    else:
        say()
        say("\n".join([scenario.name, *notes, GAIN_NOTE, ""]))
        *results, verdict = headline(settled, audit, fixed_kwh)
        print_facts([*results, *details(settled), verdict, ("Report", out / REPORT)])
    if not audit.ok:
        raise typer.Exit(1)


def _delivery_note(scenario: Scenario) -> str:
    how = (
        "a power flow of the feeder"
        if scenario.flexibility or scenario.ground
        else "a four-wire power flow"
    )
    return (
        f"Meter readings are simulated by {how}, in which "
        f"{scenario.leave_early:.0%} of the vehicles leave early and {scenario.draw_less:.0%} draw "
        "less."
    )


def _unused_name() -> Path:
    names = (Path("phaseledger-demo" + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(name for name in names if not (name.exists() or name.is_symlink()))
