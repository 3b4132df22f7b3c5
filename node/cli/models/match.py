"""The ``match`` command: schedule a table of vehicles."""

import json
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from phaseledger.node.cli.models.start_up import start_up_seconds
from phaseledger.node.cli.output import (
    JsonFlag,
    note,
    print_facts,
    print_json,
    print_table,
    refuse_existing,
    say,
)
from phaseledger.node.cli.quantities import scaled_option
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.devices.charging_profiles import OcppVersion, ProfileStyle, charging_profile
from phaseledger.node.formats.bids import read_bids
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.site import read_site
from phaseledger.node.reports.match_words import (
    VEHICLE_HEADER,
    match_facts,
    shortfall_verdict,
    vehicle_rows,
)
from phaseledger.node.reports.spreadsheet import write_csv
from phaseledger.optimisation.match.effort import ROUND_EFFORT, Effort
from phaseledger.optimisation.match.planning import Match, match_vehicles
from phaseledger.settlement.bids import Bid, Phases, Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.site import Site, SiteLimits
from phaseledger.settlement.slots import Slots, iso_time
from phaseledger.settlement.terms import Weights
from phaseledger.settlement.units import kilo

_MOST_ROWS_SHOWN = 40
_EXACT_SECONDS = 60.0


def _option(panel: str, metavar: str | None, summary: str, *flag: str) -> Any:
    return typer.Option(*flag, metavar=metavar, help=summary, rich_help_panel=panel)


def _limit(what: str) -> Any:
    return _option("Limits on base load plus vehicles", "KW", f"The most that {what}.")


@reads_tables
def match(
    bids: Annotated[
        Path, typer.Argument(metavar="BIDS.csv", help="Bids with their stays and chargers.")
    ],
    site: Annotated[
        Path, typer.Option(metavar="SITE.csv", help="Base load a phase, and tariffs, a slot.")
    ],
    switch_weight: Annotated[str, _option("Model", "W1", "The cost of a start or stop.")] = "0.05",
    imbalance_weight: Annotated[
        str, _option("Model", "W2", "The cost of a kWh of imbalance.")
    ] = "0.5",
    only_unmatched: Annotated[
        bool,
        _option("Model", None, "Those that the auction fills run on arrival.", "--only-unmatched"),
    ] = False,
    phase_import_kw: Annotated[str | None, _limit("a phase may draw")] = None,
    phase_export_kw: Annotated[str | None, _limit("a phase may feed in")] = None,
    site_import_kw: Annotated[str | None, _limit("the site may draw")] = None,
    site_export_kw: Annotated[str | None, _limit("the site may feed in")] = None,
    time_limit: Annotated[
        float | None, _option("Solver", "S", "Take at most this many seconds.")
    ] = None,
    work: Annotated[
        int | None,
        _option("Solver", "STEPS", "A repeatable limit; 20000 unless there is a time limit."),
    ] = None,
    seed: Annotated[int, _option("Solver", "N", "Another seed gives another search.")] = 0,
    exact: Annotated[
        bool, _option("Solver", None, "Solve the whole MILP, for 60 s unless told.", "--exact")
    ] = False,
    out: Annotated[Path | None, _option("Output", "SCHEDULE.csv", "Write the schedule.")] = None,
    ocpp: Annotated[
        Path | None, _option("Output", "PROFILES.json", "Write OCPP charging profiles.")
    ] = None,
    ocpp_version: Annotated[
        OcppVersion, _option("Output", None, "The version of those profiles.")
    ] = OcppVersion.V201,
    ocpp_watts: Annotated[
        bool, _option("Output", None, "Write them in watts, not amperes.", "--ocpp-watts")
    ] = False,
    ocpp_phase: Annotated[
        bool, _option("Output", None, "Tell switching chargers their phase.", "--ocpp-phase")
    ] = False,
    voltage: Annotated[
        int,
        typer.Option(
            metavar="V", min=100, max=1000, help="To neutral, for those.", rich_help_panel="Output"
        ),
    ] = 230,
    report: Annotated[Path | None, _option("Output", "FILE.html", "Write a report.")] = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Serve every vehicle in full, on the phase and in the slots that even the phases out.

    The objective is grid cost + W1 x (starts + stops) + W2 x imbalance. Exits 1, and names what is
    in the way, if the limits leave a vehicle short.
    """
    started = time.monotonic() - start_up_seconds("match")
    _refuse_clashes({"--out": out, "--ocpp": ocpp, "--report": report})
    weights = Weights(
        scaled_option(switch_weight, "--switch-weight", 6, least=0),
        scaled_option(imbalance_weight, "--imbalance-weight", 6, least=0),
    )
    limits = _limits(phase_import_kw, phase_export_kw, site_import_kw, site_export_kw)
    place = replace(read_site(site, reading), limits=limits)
    vehicles = read_bids(bids, reading, place.slots)
    _warn_of_base_load(place)

    effort = _effort(time_limit, work, seed, exact, time.monotonic() - started)
    found = match_vehicles(
        place, vehicles, weights, effort=effort, only_unmatched=only_unmatched, exact=exact
    )
    if out is not None:
        _write_schedule(out, place.slots, vehicles, found)
    if ocpp is not None:
        style = ProfileStyle(ocpp_version, voltage, ocpp_watts, ocpp_phase)
        _write_profiles(ocpp, place, vehicles, found, style)
    if report is not None:
        # Importing Matplotlib takes longer than many a match.
        from phaseledger.node.reports.match import write_match_report

        write_match_report(report, place, vehicles, found)
    if as_json:
        print_json(_document(vehicles, found))
    else:
        _print_result(place.slots, vehicles, found)
    if found.obstacles:
        _name_obstacles(found)
        raise typer.Exit(1)


def _refuse_clashes(outputs: dict[str, Path | None]) -> None:
    taken: dict[Path, str] = {}
    for flag, path in outputs.items():
        if path is not None:
            refuse_existing(path, flag)
            if (other := taken.setdefault(path.resolve(), flag)) != flag:
                raise InputError(f"{other} and {flag} name the same file", "Give each its own.")


def _limits(*texts_kw: str | None) -> SiteLimits:
    flags = ("--phase-import-kw", "--phase-export-kw", "--site-import-kw", "--site-export-kw")
    return SiteLimits(
        *(
            None if text is None else scaled_option(text, flag, 3, least=0)
            for text, flag in zip(texts_kw, flags, strict=True)
        )
    )


def _effort(
    limit_s: float | None, work: int | None, seed: int, exact: bool, gone_s: float
) -> Effort:
    if work is not None and work < 0:
        raise InputError(f"--work is {work}", "Give zero or more steps.")
    if limit_s is None and not exact:
        return Effort(ROUND_EFFORT.work if work is None else work, seed=seed)
    limit_s = _EXACT_SECONDS if limit_s is None else limit_s
    if not 0 < limit_s < math.inf:
        raise InputError(f"--time-limit is {limit_s:g}", "Give a number of seconds above zero.")
    # Printing and exiting slow down with the machine and the input, as starting did.
    seconds = 0.98 * limit_s - 1.3 * gone_s
    return Effort(math.inf if work is None else work, seconds, seed)


def _warn_of_base_load(site: Site) -> None:
    load = SiteLoad(site)
    for limit in load.limits:
        circuits_w = [(*row, sum(row))[limit.circuit] for row in site.base_load_w]
        if count := sum(limit.side.sign * load_w > limit.power_w for load_w in circuits_w):
            note(
                f"warning: base load alone is over {limit} in {count} of {site.slots.count} "
                "slots; there the vehicles add nothing to it."
            )


def _document(bids: Sequence[Bid], found: Match) -> dict[str, object]:
    score, assignments = found.score, found.schedule.assignments
    return {
        "objective": found.objective,
        "lower_bound": found.lower_bound,
        "grid_cost": float(score.grid_cost),
        "switches": score.switches,
        "imbalance_before_kwh": float(score.imbalance_before_kwh),
        "imbalance_after_kwh": float(score.imbalance_after_kwh),
        "schedule": [
            {
                "id": bid.id,
                "phase": assignments[bid.id].phase,
                "energy_kwh": [wh / 1000 for wh in assignments[bid.id].energy_wh],
            }
            for bid in bids
        ],
        "least_short_kwh": found.least_short_wh / 1000,
        "obstacles": [
            {
                "id": each.id,
                "short_kwh": each.short_wh / 1000,
                "limits": [{"limit": str(key), "slots": at} for key, at in each.slots.items()],
            }
            for each in found.obstacles
        ],
    }


def _print_result(slots: Slots, bids: Sequence[Bid], found: Match) -> None:
    print_facts(match_facts(bids, found))
    say()
    if len(bids) > _MOST_ROWS_SHOWN:
        say("Each vehicle's schedule is in --json, or in --out SCHEDULE.csv.")
    elif bids:
        print_table(VEHICLE_HEADER, vehicle_rows(slots, bids, found), text_columns=4)


def _name_obstacles(found: Match) -> None:
    note(shortfall_verdict(found))
    for obstacle in found.obstacles[:_MOST_ROWS_SHOWN]:
        note(f"  {obstacle}")
    if (more := len(found.obstacles) - _MOST_ROWS_SHOWN) > 0:
        note(f"  and {more} more, which are in --json")


def _write_schedule(path: Path, slots: Slots, bids: Sequence[Bid], found: Match) -> None:
    assignments = found.schedule.assignments
    rows = (
        (bid.id, bid.side, assignments[bid.id].phase, iso_time(slots.start_of(slot)), kilo(wh))
        for bid in bids
        for slot, wh in enumerate(assignments[bid.id].energy_wh)
        if wh
    )
    write_csv(path, ("id", "side", "phase", "time", "energy_kwh"), rows)


def _write_profiles(
    path: Path, site: Site, bids: Sequence[Bid], found: Match, style: ProfileStyle
) -> None:
    profiles, version = [], style.version
    for number, bid in enumerate(bids, start=1):
        assignment = found.schedule.assignments[bid.id]
        profile = charging_profile(site, bid, assignment, style, profile_id=number)
        profiles.append(
            {"id": bid.id, "request": profile.request, "unexpressed": profile.unexpressed}
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        json.dump({"format": 1, "ocpp": version, "profiles": profiles}, file, indent=2)
    if sellers := sum(bid.side is Side.SELL for bid in bids):
        note(f"warning: OCPP {version} cannot ask for discharge (sellers: {sellers}).")
    count = sum(bid.phases is Phases.ANY for bid in bids)
    if count and version is OcppVersion.V16:
        note(f"warning: OCPP 1.6 cannot choose a phase (switchable chargers: {count}).")
    elif count and not style.choose_phase:
        note(f"warning: no phase is chosen without --ocpp-phase (switchable chargers: {count}).")
