"""From the linear programme's mean amperes to ones that a charger can take."""

import math

import numpy as np

from phaseledger.optimisation.garage.problem import Floats, Ints
from phaseledger.optimisation.garage.steps import Steps

CRUMB_KWH = 1e-4


def round_forward(steps: Steps, mean_a: Floats) -> Ints:
    """Step by step, each load gets the whole amperes that keep it nearest to the programme.

    What one step leaves a car owed, the next makes up, and those with least time to spare go first.
    """
    loads, limits = steps.loads, steps.limits
    amperes = np.zeros(mean_a.shape, dtype=np.int64)
    due = np.cumsum(mean_a * steps.kwh_per_a, axis=1)
    possible = steps.max_a * steps.kwh_per_a
    later = possible.sum(axis=1, keepdims=True) - np.cumsum(possible, axis=1)
    full_rows = steps.in_row.T @ np.maximum(mean_a, 0) > steps.room - 1
    crowded = steps.in_row @ full_rows > 0
    total, had = due[:, -1].tolist(), [0.0] * len(loads)
    columns = zip(
        *(each.T.tolist() for each in (steps.kwh_per_a, steps.max_a, mean_a, due, later, crowded)),
        strict=True,
    )
    for step, (kwh_per_a, max_a, planned_a, due_kwh, later_kwh, tight) in enumerate(columns):
        buying: list[tuple[float, int, int, int]] = []
        selling: list[tuple[float, int, int, int]] = []
        for index, load in enumerate(loads):
            if not (kwh := kwh_per_a[index]):
                continue
            if load.storage and (load.storage.stationary or planned_a[index] < -1e-6):
                wants = buying if planned_a[index] > 0 else selling
                wants.append((math.inf, index, int(abs(planned_a[index]) + 0.01), 0))
            elif (owed := due_kwh[index] - had[index]) > CRUMB_KWH:
                left = load.need_kwh - had[index]
                is_last = due_kwh[index] > total[index] - CRUMB_KWH
                want_a = math.ceil(owed / kwh - 1e-6) if is_last else round(owed / kwh)
                want_a = max(want_a, math.ceil((left - later_kwh[index]) / kwh - 1e-6))
                if is_last or left > later_kwh[index] or want_a >= load.floor_a / 2:
                    most_a = int(min(max_a[index], max(load.floor_a, math.ceil(left / kwh))))
                    want_a = min(max(want_a, load.floor_a), most_a)
                    spare = (later_kwh[index] - left) / (kwh * load.max_a)
                    buying.append((spare, index, want_a, (most_a - want_a) * tight[index]))
        for sign, wants, rooms in ((1, buying, steps.room), (-1, selling, steps.export_room)):
            if not wants:
                continue
            wants.sort()
            room = rooms[:, step].tolist()
            asked = [(loads[index].id, loads[index].floor_a, want) for _, index, want, _ in wants]
            # A floor for one that can wait must not take from one that cannot.
            urgent = sum(spare < 0 for spare, *_ in wants)
            given = limits.floors_first(room, asked[:urgent])
            given |= limits.floors_first(room, asked[urgent:])
            for _, index, _, extra_a in wants:
                name = loads[index].id
                if given[name] and extra_a:  # Room that is scarce is not left idle.
                    given[name] += limits.in_turn(room, [(name, 1, extra_a)])[name]
                amperes[index, step] = sign * given[name]
                had[index] += sign * given[name] * kwh_per_a[index]
    return amperes
