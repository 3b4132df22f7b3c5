"""A stay's running totals, cut into a round's slots so that every Wh is in exactly one."""

from bisect import bisect_right
from collections.abc import Sequence

from phaseledger.node.store.garage import Total
from phaseledger.settlement.slots import Slots

IMPORT, EXPORT = 1, 2  # Their places in a ``Total``.


def total_at(totals: Sequence[Total], way: int, moment: int) -> int:
    """Read off a straight line between the totals on either side."""
    after = bisect_right(totals, moment, key=lambda total: total[0])
    if after in (0, len(totals)):
        return totals[max(0, after - 1)][way]
    low, high = totals[after - 1], totals[after]
    return low[way] + (high[way] - low[way]) * (moment - low[0]) // (high[0] - low[0])


def slot_energies(
    totals: Sequence[Total],
    way: int,
    slots: Slots,
    span: tuple[int, int],
    before_wh: int,
    until_wh: int,
    most_wh: int,
) -> tuple[int, ...]:
    """The energy from ``before_wh`` to ``until_wh``, in the slots that ``span`` touches.

    Coarse registers and whole seconds can put more in a slot than its ``most_wh``. That moves to
    the next slots, and failing those to earlier ones. What fits nowhere is left out.
    """
    first, last = ((moment - slots.start) // slots.seconds for moment in (span[0], span[1] - 1))
    energies, given_wh = [0] * slots.count, before_wh
    for slot in range(first, last + 1):
        due_wh = min(until_wh, total_at(totals, way, slots.start_of(slot + 1)))
        energies[slot] = max(0, min(most_wh, due_wh - given_wh))
        given_wh += energies[slot]
    for slot in reversed(range(first, last + 1)):
        more_wh = max(0, min(most_wh - energies[slot], until_wh - given_wh))
        energies[slot] += more_wh
        given_wh += more_wh
    return tuple(energies)
