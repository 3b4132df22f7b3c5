"""Local energy: how much of what was metered changes hands between members, and whose it is."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from phaseledger.settlement.auction import Clearing
from phaseledger.settlement.bids import Order, Side
from phaseledger.settlement.units import MemberId, apportion

# Each order's energy in each slot, as a magnitude. An order with none is left out.
ByOrder = dict[str, list[int]]


def local_energy(
    orders: Iterable[Order],
    owners: Mapping[str, MemberId],
    clearing: Clearing,
    energy_mwh: Mapping[MemberId, Sequence[int]],
    slot_count: int,
) -> ByOrder:
    """Each order's local mWh, given each account's energy with consumption positive.

    In a slot it is the lesser of what buyers took and sellers gave, each up to what is left of its
    orders. It goes to fills, pro rata, and then down the book by price.
    """
    local_mwh: defaultdict[str, list[int]] = defaultdict(lambda: [0] * slot_count)
    if clearing.price_micro is None:
        return {}
    book = [order for order in orders if owners[order.id] in energy_mwh]
    book.sort(key=lambda order: (-order.side.sign * order.price_micro, order.id))
    sides = [_Claims(side, book, owners, clearing) for side in Side]
    for slot in range(slot_count):
        tiers = [side.tiers(energy_mwh, slot) for side in sides]
        volume_mwh = min(sum(sum(tier.values()) for tier in each) for each in tiers)
        for side, each in zip(sides, tiers, strict=True):
            left_mwh = volume_mwh
            for tier in each:
                if not left_mwh:
                    break
                shares = tier if sum(tier.values()) <= left_mwh else apportion(left_mwh, tier)
                for name, mwh in shares.items():
                    local_mwh[name][slot] += mwh
                    side.used_mwh[name] += mwh
                    left_mwh -= mwh
    return dict(local_mwh)


class _Claims:
    """One side's orders from the best price on, and how much of each is used."""

    def __init__(
        self, side: Side, book: list[Order], owners: Mapping[str, MemberId], clearing: Clearing
    ) -> None:
        self._sign, self._fills_wh = side.sign, clearing.fills_wh
        self._orders = [(order, owners[order.id]) for order in book if order.side is side]
        self.used_mwh = {order.id: 0 for order, _ in self._orders}

    def tiers(
        self, energy_mwh: Mapping[MemberId, Sequence[int]], slot: int
    ) -> list[dict[str, int]]:
        """What each order could take in the slot: the fills, and then each price in turn."""
        active = [
            (o, owner) for o, owner in self._orders if self._sign * energy_mwh[owner][slot] > 0
        ]
        free_mwh = {owner: abs(energy_mwh[owner][slot]) for _, owner in active}
        fills: dict[str, int] = {}
        rests: defaultdict[int, dict[str, int]] = defaultdict(dict)
        for order, owner in active:
            left_mwh = 1000 * self._fills_wh[order.id] - self.used_mwh[order.id]
            if (mwh := min(left_mwh, free_mwh[owner])) > 0:
                fills[order.id] = mwh
                free_mwh[owner] -= mwh
        for order, owner in active:
            left_mwh = 1000 * order.energy_wh - self.used_mwh[order.id] - fills.get(order.id, 0)
            if (mwh := min(left_mwh, free_mwh[owner])) > 0:
                rests[order.price_micro][order.id] = mwh
                free_mwh[owner] -= mwh
        return [fills, *rests.values()]
