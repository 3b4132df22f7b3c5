"""A match in words, for the terminal and the report alike."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import groupby

from phaseledger.optimisation.match.planning import Match
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import kilo

VEHICLE_HEADER = ("Id", "Side", "Phase", "Runs (UTC)", "Energy kWh", "Peak kW")


def match_facts(bids: Sequence[Bid], found: Match) -> list[tuple[str, str]]:
    score, buyers = found.score, sum(bid.side is Side.BUY for bid in bids)
    before_kwh, after_kwh = float(score.imbalance_before_kwh), float(score.imbalance_after_kwh)
    change = f" ({after_kwh / before_kwh - 1:+.1%})" if before_kwh else ""
    gap = found.objective - found.lower_bound
    facts = [
        ("Vehicles", f"{buyers} buying, {len(bids) - buyers} selling"),
        ("Imbalance", f"{before_kwh:.2f} to {after_kwh:.2f} kWh{change}"),
        ("Grid cost", f"{float(score.grid_cost):.2f}"),
        ("Starts and stops", str(score.switches)),
        ("Objective", f"{found.objective:.2f}"),
        ("Lower bound", f"{found.lower_bound:.2f} (gap {gap:.2f})"),
    ]
    if found.on_arrival:
        facts.insert(1, ("Running on arrival", str(len(found.on_arrival))))
    if found.obstacles:
        short_kwh = kilo(sum(each.short_wh for each in found.obstacles))
        facts.append(("Not served", f"{short_kwh} kWh (vehicles: {len(found.obstacles)})"))
    return facts


def shortfall_verdict(found: Match) -> str:
    if found.least_short_wh:
        verdict = f"The limits keep at least {kilo(found.least_short_wh)} kWh from any schedule."
    else:
        verdict = "No schedule was found that serves everyone, though a longer search might."
    return f"{verdict} In the way, with slots counted from 0:"


def vehicle_rows(slots: Slots, bids: Sequence[Bid], found: Match) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    for bid in bids:
        each = found.schedule.assignments[bid.id]
        peak_kw = f"{max(each.energy_wh) / slots.hours / 1000:.2f}"
        runs = _runs(slots, each.energy_wh)
        rows.append((bid.id, bid.side, each.phase, runs, kilo(sum(each.energy_wh)), peak_kw))
    return rows


def _runs(slots: Slots, energy_wh: Sequence[int]) -> str:
    pattern = "%H:%M" if slots.end - slots.start <= 25 * 3600 else "%d %b %H:%M"
    texts = []
    for is_on, group in groupby(range(slots.count), lambda slot: energy_wh[slot] > 0):
        if is_on:
            run = list(group)
            ends = (datetime.fromtimestamp(slots.start_of(s), UTC) for s in (run[0], run[-1] + 1))
            texts.append("-".join(end.strftime(pattern) for end in ends))
    return ", ".join(texts) or "none"
