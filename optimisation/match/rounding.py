"""From a solver's floats to whole Wh that keep every rule."""

import numpy as np

from phaseledger.optimisation.match.problem import (
    LIMITS,
    TOLERANCE_WH,
    Floats,
    Ints,
    Plan,
    Problem,
    Vehicle,
)
from phaseledger.optimisation.match.programme import Programme

_ROUNDING_NODES = 200


def within_range(vehicle: Vehicle, wanted_wh: Floats) -> Floats:
    """Nearly the same energies in the same slots, inside the power range, with a whole total."""
    power, slots = vehicle.power, np.flatnonzero(wanted_wh > 0.5)
    energy_wh = np.zeros(len(wanted_wh))
    if not (count := len(slots)):
        return energy_wh
    total_wh = min(round(float(wanted_wh.sum())), vehicle.most_wh, count * power.high_wh)
    if vehicle.slots_for(total_wh) < count:
        total_wh = max(total_wh, min(count * power.low_wh, vehicle.most_wh))
    least_wh = np.full(count, power.low_wh)
    if count * power.low_wh > total_wh:
        # The part slot is the last of the smallest.
        least_wh[count - 1 - int(wanted_wh[slots][::-1].argmin())] = 1
    clipped_wh = np.clip(wanted_wh[slots], least_wh, power.high_wh)
    gap_wh = total_wh - clipped_wh.sum()
    slack_wh = power.high_wh - clipped_wh if gap_wh > 0 else clipped_wh - least_wh
    energy_wh[slots] = clipped_wh + gap_wh * slack_wh / max(slack_wh.sum(), TOLERANCE_WH)
    return energy_wh


def round_plan(problem: Problem, connection: Ints, exact_wh: Floats, seconds: float) -> Plan:
    """Each value up or down, so that totals are kept and, if there is a way, the limits."""
    down_wh = np.floor(exact_wh + TOLERANCE_WH).astype(np.int64)
    fractions = exact_wh - down_wh
    fractions[fractions < TOLERANCE_WH] = 0
    ups = np.diff(np.rint(fractions.cumsum(axis=1)).astype(np.int64), axis=1, prepend=0)
    plan = Plan(connection, down_wh + ups)
    if seconds <= 0 or not (ups.any() and problem.has_limits) or problem.within_limits(plan):
        return plan

    # Choose anew which fractions go up: as many as before, but for the limits.
    owners, slots = fractions.nonzero()
    programme = Programme()
    chosen = programme.columns(len(owners), 0, 1, cost=-1, whole=True)
    programme.put(programme.rows(len(ups), high=ups.sum(axis=1))[owners], chosen)
    levels = problem.levels(connection, down_wh)[LIMITS]
    rows = programme.rows(levels.size, high=TOLERANCE_WH - levels.ravel()).reshape(levels.shape)
    programme.put(rows[:, slots], chosen, problem.gains(plan)[owners, LIMITS].T)
    if (values := programme.solve(seconds, mip_max_nodes=_ROUNDING_NODES).values) is None:
        return plan
    down_wh[owners, slots] += np.rint(values).astype(np.int64)
    allowed = all(
        problem.vehicles[i].power.allows(down_wh[i].tolist()) for i in set(owners.tolist())
    )
    return Plan(connection, down_wh) if allowed else plan


def trim_to_limits(problem: Problem, plan: Plan) -> Plan:
    """Take energy away until every limit holds, remainders before fills."""
    plan = plan.copy()
    gains = problem.gains(plan)[:, LIMITS]
    over_wh = problem.levels(plan.connection, plan.energy_wh)[LIMITS]
    lows_wh = problem.column("low_wh")
    beyond_due_wh = plan.energy_wh.sum(axis=1) - problem.column("due_wh")
    while (over_wh > TOLERANCE_WH).any():
        limit, slot = np.unravel_index(over_wh.argmax(), over_wh.shape)
        culprits = np.flatnonzero((gains[:, limit] > 0) & (plan.energy_wh[:, slot] > 0))
        now_wh = plan.energy_wh[culprits, slot]
        needed_wh = np.ceil((over_wh[limit, slot] - TOLERANCE_WH) / gains[culprits, limit])
        spare_wh = now_wh - lows_wh[culprits]
        taken_wh = np.where(spare_wh > 0, np.minimum(needed_wh, spare_wh), now_wh)
        pick = np.lexsort((taken_wh, taken_wh > beyond_due_wh[culprits], spare_wh <= 0))[0]
        index = culprits[pick]
        row, power = plan.energy_wh[index], problem.vehicles[index].power
        before_wh = row.copy()
        row[slot] -= int(taken_wh[pick])
        if not power.allows(row.tolist()):
            row[row < power.low_wh] = 0
        over_wh += gains[index][:, None] * (row - before_wh)
        beyond_due_wh[index] += (row - before_wh).sum()
    return plan
