"""A replay as JSON, and as tables to take elsewhere."""

from datetime import datetime
from pathlib import Path

from phaseledger.node.reports.replay import words
from phaseledger.node.reports.spreadsheet import write_csv
from phaseledger.node.simulation.replay.hardware import Fuses, Rewiring
from phaseledger.node.simulation.replay.outcome import Figures, Outcome, Settlement
from phaseledger.settlement.units import kilo


def document(
    outcome: Outcome, fuses: Fuses, moved: Rewiring | None, settled: Settlement | None
) -> dict[str, object]:
    accounts = outcome.loop.accounts.values()
    return {
        "stays": len(outcome.world.stays),
        "requested_kwh": outcome.requested_kwh,
        **_figures(outcome.loop),
        "local_kwh": round(sum(account.sold_wh for account in accounts) / 1000, 3),
        "least_laxity": _figures(outcome.least_laxity),
        "uncontrolled": _figures(outcome.uncontrolled),
        "drivers": words.driver_figures(outcome),
        "sellers": {
            name: {"given_kwh": each.given_wh / 1000, "earned": round(-each.paid, 6)}
            for name, each in outcome.loop.accounts.items()
            if each.given_wh
        },
        "smallest_fuse_a": fuses.smallest_a,
        "moves": [
            {"bay": move.bay, "from": words.letters(move.before), "to": words.letters(move.after)}
            for move in (moved.moves if moved else ())
        ],
        "overloaded_slots": len(outcome.overloaded),
        "warnings": words.warnings(outcome),
        "simulated": True,
        **(_settlement(settled) if settled else {}),
    }


def _settlement(settled: Settlement) -> dict[str, object]:
    return {
        "billed_kwh": settled.billed_wh / 1000,
        "audit_ok": settled.audit_ok,
        "findings": settled.findings,
        "rounds": settled.rounds,
        "orders": settled.orders,
        "paid": {name: round(amount, 6) for name, amount in settled.paid.items()},
    }


def _figures(figures: Figures) -> dict[str, object]:
    return {
        "delivered_kwh": figures.delivered_kwh,
        "energy_cost": round(sum(figures.costs), 6),
        "imbalance_kwh": round(figures.imbalance_kwh, 3),
        "peak_a": [round(peak_a, 3) for peak_a in figures.peak_a],
        "short_stays": len(figures.short),
        "starts_per_stay": round(figures.starts, 3),
    }


def write_tables(out: Path, outcome: Outcome) -> None:
    """``limits.csv``, ``stays.csv``, and ``batteries.csv`` if there are any."""
    world, loop = outcome.world, outcome.loop
    layout, short = world.garage.layout, set(loop.short)

    def stamp(moment: float) -> str:
        return datetime.fromtimestamp(moment, world.garage.zone).isoformat()

    changes = [(stamp(each.at), each.bay, each.limit_a) for each in loop.run.changes]
    write_csv(
        out / "limits.csv",
        ("time", "bay", "limit_a"),
        (row for row in changes if row[1] in layout.bay),
    )
    if watts_per_a := {each.id: layout.voltage_v * len(each.phases) for each in layout.batteries}:
        write_csv(
            out / "batteries.csv",
            ("time", "battery", "power_kw"),
            (
                (at, name, kilo(round(a * watts_per_a[name])))
                for at, name, a in changes
                if name in watts_per_a
            ),
        )
    write_csv(
        out / "stays.csv",
        (
            "id",
            "bay",
            "driver",
            "arrival",
            "departure",
            "requested_kwh",
            "delivered_kwh",
            "energy_cost",
            "starts",
            "why_short",
        ),
        (
            (
                *(stay.id, stay.bay, stay.driver, stamp(stay.arrival), stamp(stay.departure)),
                *(kilo(stay.energy_wh), kilo(loop.delivered_wh[index])),
                *(round(loop.costs[index], 6), loop.run.cars[index].starts),
                words.why_short(outcome, index) if index in short else "",
            )
            for index, stay in enumerate(world.stays)
        ),
    )
