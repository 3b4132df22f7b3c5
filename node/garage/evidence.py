"""What the loop did, as a round's evidence."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

from phaseledger.node.garage.stays import LimitChange
from phaseledger.settlement.rulebook2 import garage as records
from phaseledger.settlement.terms import Terms


def sent_limits(
    terms: Terms, changes: Sequence[LimitChange], base_load: Iterable[records.BaseLoad]
) -> records.SentLimits:
    """A round's share of limits that are in order of time, after those that stood at its start."""
    slots = terms.site.slots
    first, last = (
        bisect_left(changes, float(at), key=lambda each: each.at) for at in (slots.start, slots.end)
    )
    standing = {change.bay: change for change in changes[:first]}
    carried = sorted((each for each in standing.values() if each.limit_a), key=lambda each: each.at)
    own = (*carried, *changes[first:last])
    return records.SentLimits(
        terms.round,
        tuple(records.LimitChange(int(each.at), each.bay, each.limit_a) for each in own),
        tuple(base_load),
    )
