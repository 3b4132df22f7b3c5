"""From the solver's floats to whole milliamperes that the rulebook accepts."""

from collections.abc import Sequence

import numpy as np

from phaseledger.optimisation.balancing.program import Floats
from phaseledger.settlement.balancing.currents import Currents, currents_of
from phaseledger.settlement.balancing.limits import Envelope


def rounded(solved: Floats, network: Currents, envelopes: Sequence[Envelope]) -> list[Currents]:
    """Round, then take back the milliamperes that would shed load or add reactive current."""
    rows: list[list[int]] = np.rint(solved).astype(np.int64).tolist()
    for row, envelope in zip(rows, envelopes, strict=True):
        row[:3] = _trimmed(row[:3], envelope.least_net_ma, envelope.most_net_ma)
    for column in range(3, 6):
        before = network[column]
        values = _trimmed(
            [row[column] for row in rows], -abs(before) - before, abs(before) - before
        )
        for row, value in zip(rows, values, strict=True):
            row[column] = value
    return [currents_of(row) for row in rows]


def _trimmed(values: list[int], least: int, most: int) -> list[int]:
    """Move the largest values towards zero, by one at most, to bring their sum within bounds."""
    excess = max(0, sum(values) - most) + min(0, sum(values) - least)
    if excess:
        sign = 1 if excess > 0 else -1
        largest = sorted(range(len(values)), key=lambda at: -sign * values[at])
        for at in largest[: abs(excess)]:
            if sign * values[at] > 0:
                values[at] -= sign
    return values
