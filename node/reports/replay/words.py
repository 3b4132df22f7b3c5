"""A replay's findings as sentences and rows, for the terminal and the report alike."""

from collections import defaultdict
from datetime import datetime, tzinfo

from phaseledger.node.reports.wording import counted
from phaseledger.node.simulation.replay.hardware import ENOUGH, Fuses, Rewiring
from phaseledger.node.simulation.replay.outcome import SHORT_WH, Figures, Outcome, Settlement
from phaseledger.optimisation.garage.layout import Phases
from phaseledger.settlement.site import PHASE_NAMES

Row = tuple[str, ...]

COMPARISON_HEADER = ("", "Phaseledger", "Least laxity", "Uncontrolled")
SHORT_HEADER = ("Stay", "Driver", "Arrival", "Why", "Hours", "Wanted kWh", "Got kWh")
DRIVER_HEADER = ("Driver", "Stays", "kWh", "Short kWh", "Paid", "Uncontrolled", "Saved")
SELLER_HEADER = (
    "Account",
    "Gave kWh",
    "Took kWh",
    "Sold locally kWh",
    "Earned, net",
    "From local trade",
)
FUSE_HEADER = ("Fuse", "Delivered kWh", "Of that with no fuse")


def local_time(moment: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(moment, zone):%Y-%m-%d %H:%M}"


def letters(phases: Phases) -> str:
    return "".join(PHASE_NAMES[phase] for phase in phases)


def lead(outcome: Outcome) -> str:
    world, zone = outcome.world, outcome.world.garage.zone
    told = (
        "Each driver states energy and departure on arrival."
        if outcome.stated
        else "Drivers state nothing, so the loop learns from their past stays."
    )
    return (
        f"{counted(len(world.stays), 'stay')} in {counted(len(world.garage.layout.bays), 'bay')} "
        f"behind {world.garage.layout.fuse_a:g} A a phase, from "
        f"{local_time(world.stays[0].arrival, zone)} to "
        f"{local_time(max(stay.departure for stay in world.stays), zone)}. "
        f"The cars are simulated from the log. {told}"
    )


def comparison(outcome: Outcome) -> list[Row]:
    def column(each: Figures) -> Row:
        share = each.delivered_kwh / outcome.requested_kwh if outcome.requested_kwh else 1
        return (
            f"{each.delivered_kwh:,.1f}",
            f"{share:.1%}",
            str(len(each.short)),
            f"{sum(each.costs):z,.2f}",
            "" if each.mean_price is None else f"{each.mean_price:z.4f}",
            f"{each.imbalance_kwh:,.0f}",
            ", ".join(f"{peak_a:z.0f}" for peak_a in each.peak_a),
            f"{each.starts:.2f}",
        )

    labels = (
        "Delivered, kWh",
        "Of what was wanted",
        "Stays left short",
        "Cost at the tariffs",
        "Mean price",
        "Imbalance, kWh",
        "Peak on A, B, C, amperes",
        "Starts a stay",
    )
    columns = map(column, (outcome.loop, outcome.least_laxity, outcome.uncontrolled))
    return list(zip(labels, *columns, strict=True))


def charged_verdict(outcome: Outcome) -> str:
    loop, stays = outcome.loop, outcome.world.stays
    if not loop.short:
        return "Every car was charged."
    lacking_kwh = (
        sum(stays[index].energy_wh - loop.delivered_wh[index] for index in loop.short) / 1000
    )
    return (
        f"{len(stays) - len(loop.short)} of {len(stays)} stays were charged in full. "
        f"The rest lacked {lacking_kwh:,.1f} kWh in all."
    )


def why_short(outcome: Outcome, index: int) -> str:
    got_wh = outcome.loop.delivered_wh[index]
    if outcome.uncontrolled.delivered_wh[index] - got_wh < SHORT_WH:
        return "The stay was too short for its bay"
    if not outcome.stated and outcome.least_laxity.delivered_wh[index] - got_wh >= SHORT_WH:
        return "Its departure was not known"
    return "The limits left no room"


def short_rows(outcome: Outcome) -> list[Row]:
    """The worst first."""
    loop, stays, zone = outcome.loop, outcome.world.stays, outcome.world.garage.zone
    worst = sorted(loop.short, key=lambda index: loop.delivered_wh[index] - stays[index].energy_wh)
    return [
        (
            stay.id,
            stay.driver,
            local_time(stay.arrival, zone),
            why_short(outcome, index),
            f"{(stay.departure - stay.arrival) / 3600:.1f}",
            f"{stay.energy_wh / 1000:.1f}",
            f"{loop.delivered_wh[index] / 1000:.1f}",
        )
        for index in worst
        for stay in [stays[index]]
    ]


def driver_figures(outcome: Outcome) -> dict[str, dict[str, float]]:
    """``uncontrolled`` prices the energy that each stay did get, so a shortage is no saving."""
    loop, other = outcome.loop, outcome.uncontrolled
    found: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(int))
    for index, stay in enumerate(outcome.world.stays):
        own, got_wh = found[stay.driver], loop.delivered_wh[index]
        own["stays"] += 1
        own["delivered_kwh"] += got_wh / 1000
        own["short_kwh"] += (stay.energy_wh - got_wh) / 1000
        own["uncontrolled"] += other.costs[index] * got_wh / max(other.delivered_wh[index], 1)
        own["paid"] += loop.costs[index]
    for name, own in found.items():
        own["paid"] -= loop.accounts[name].at_tariff - loop.accounts[name].paid
        own["saved"] = own["uncontrolled"] - own["paid"]
    return {name: {key: round(v, 6) for key, v in own.items()} for name, own in found.items()}


def driver_rows(outcome: Outcome) -> list[Row]:
    drivers = driver_figures(outcome)
    keys = ("stays", "delivered_kwh", "short_kwh", "paid", "uncontrolled", "saved")
    rows = sorted(drivers.items(), key=lambda item: -item[1]["delivered_kwh"])
    rows.append(("All", {key: sum(own[key] for own in drivers.values()) for key in keys}))
    return [
        (
            name,
            *(
                f"{own[key]:z,.{places}f}"
                for key, places in zip(keys, (0, 1, 1, 2, 2, 2), strict=True)
            ),
        )
        for name, own in rows
    ]


def seller_rows(outcome: Outcome) -> list[Row]:
    return [
        (
            name,
            *(f"{wh / 1000:,.1f}" for wh in (each.given_wh, each.taken_wh, each.sold_wh)),
            f"{-each.paid:z,.2f}",
            f"{each.at_tariff - each.paid:z,.2f}",
        )
        for name, each in outcome.loop.accounts.items()
        if each.given_wh
    ]


def fuse_verdict(outcome: Outcome, fuses: Fuses) -> str:
    enough = f"{ENOUGH:.0%} of what the cars would get with no fuse"
    if fuses.smallest_a is None:
        return f"No main fuse delivers {enough}: other limits hold them back."
    return (
        f"{fuses.smallest_a:g} A is the smallest usual fuse that delivers {enough}. "
        f"Uncontrolled charging peaks at {max(outcome.uncontrolled.peak_a):.0f} A."
    )


def fuse_rows(outcome: Outcome, fuses: Fuses) -> list[Row]:
    own_a, most_kwh = outcome.world.garage.layout.fuse_a, outcome.uncontrolled.delivered_kwh
    return [
        (
            f"{size_a:g} A{' (yours)' if size_a == own_a else ''}",
            f"{kwh:,.1f}",
            f"{kwh / most_kwh if most_kwh else 1:.1%}",
        )
        for size_a, kwh in fuses.delivered_kwh.items()
    ]


def rewiring_verdict(outcome: Outcome, found: Rewiring | None) -> str:
    if found is None:
        return "No bay is worth moving to another phase."
    moves = ", ".join(
        f"{m.bay} from {letters(m.before)} to {letters(m.after)}" for m in found.moves
    )
    before, after = outcome.least_laxity, found.after
    return (
        f"Move {moves}. Under least laxity that takes the imbalance from "
        f"{before.imbalance_kwh:,.0f} to {after.imbalance_kwh:,.0f} kWh, and the energy delivered "
        f"from {before.delivered_kwh:,.1f} to {after.delivered_kwh:,.1f} kWh."
    )


def settlement_verdicts(outcome: Outcome, settled: Settlement) -> list[str]:
    passed = "The audit recomputed every round, held the limits against the fuses, and passed."
    return [
        f"{counted(settled.rounds, 'round')} with {counted(settled.orders, 'signed order')} went "
        f"through the embedded chain, in play money. Statements bill "
        f"{settled.billed_wh / 1000:,.3f} of the {outcome.loop.delivered_kwh:,.3f} kWh delivered.",
        *([f"The audit failed: {finding}" for finding in settled.findings] or [passed]),
    ]


def warnings(outcome: Outcome) -> list[str]:
    world, found = outcome.world, []
    if slots := outcome.overloaded:
        layout, first = world.garage.layout, world.grid.start(world.first + slots[0])
        over = (world.peak_w.max(axis=1) > layout.fuse_a * layout.voltage_v).nonzero()[0]
        found.append(
            f"The base load alone is above the fuse in {counted(len(slots), 'slot')}, first at "
            f"{local_time(first, world.garage.zone)}, and reaches "
            f"{world.peak_w.max() / layout.voltage_v:.1f} A (on {', '.join(letters(tuple(over)))})"
            ". Charging adds nothing to such a phase then."
        )
    if outcome.by_rule:
        found.append(
            f"The solver failed, and the simple rule made {counted(outcome.by_rule, 'decision')}."
        )
    return found
