"""The orders that a garage's accounts place for a round, from what is known before its gate.

A fill is no duty, so each asks for as much as it has needed on any recent day.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phaseledger.node.garage.controller import Controller
from phaseledger.node.garage.outlook import DAY
from phaseledger.settlement.bids import MAX_POWER_W, Bid, Side
from phaseledger.settlement.rulebook2.terms import USUAL_RATING_W
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import MICRO

_KEPT_DAYS = 7
_USUAL_WH = 10_000  # For a driver who has not charged of late.
_SUNNY_HOURS = 4  # At its rating, for a generator that has no history yet.


@dataclass(frozen=True)
class _Offer:
    account: str
    energy_wh: float
    ask_micro: float
    power_w: int = 0


class OrderAdvice:
    """One order an account. Its ``id`` is the name of the driver, or of the seller's owner."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._by_day: dict[tuple[str, Side], dict[int, float]] = defaultdict(dict)

    def note(self, at: float, name: str, side: Side, energy_wh: float) -> None:
        """Energy that a driver took, or that a generator gave."""
        days, day = self._by_day[name, side], int(at // DAY)
        days[day] = days.get(day, 0) + energy_wh
        for old in [old for old in days if old < day - _KEPT_DAYS]:
            del days[old]

    def orders(self, now: float, slots: Slots) -> list[Bid]:
        """Buyers bid halfway between the round's mean tariffs. All accept the posted prices."""
        controller, grid = self._controller, self._controller.outlook.grid
        inside = np.arange(grid.index(slots.start), grid.index(slots.end - 1) + 1)
        imports, exports, _ = (each * MICRO for each in controller.outlook.prices(inside))
        wanted_wh = dict.fromkeys(controller.garage.drivers, float(_USUAL_WH))
        for name, side in self._by_day:
            if side is Side.BUY:
                wanted_wh[name] = max(self._most_wh(now, name, side), _USUAL_WH)
        for car in controller.cars.values():
            stated_wh = car.left_wh if car.target_wh else 0
            wanted_wh[car.stay.driver] = wanted_wh.get(car.stay.driver, _USUAL_WH) + stated_wh
        offers: dict[str, list[_Offer]] = defaultdict(list)
        for offer in self._offers(now, imports.min(), exports.min()):
            offers[offer.account].append(offer)
        limit_micro = (imports.mean() + exports.mean()) / 2

        def bid(name: str, side: Side, energy_wh: float, price_micro: float, power_w: int) -> Bid:
            power_w = min(max(power_w, USUAL_RATING_W), MAX_POWER_W)
            energy_wh = min(max(energy_wh, 1), slots.energy_wh(power_w) * slots.count)
            worst_micro = imports.max() if side is Side.BUY else exports.min()
            order = name, side, int(energy_wh), round(price_micro)
            return Bid(
                *order, slots.start, slots.end, power_w, fallback_price_micro=round(worst_micro)
            )

        buyers = sorted(wanted_wh.keys() - offers.keys())
        bids = [bid(name, Side.BUY, wanted_wh[name], limit_micro, 0) for name in buyers]
        for name, own in sorted(offers.items()):
            energy_wh, power_w = sum(o.energy_wh for o in own), sum(o.power_w for o in own)
            bids.append(bid(name, Side.SELL, energy_wh, min(o.ask_micro for o in own), power_w))
        return bids

    def _most_wh(self, now: float, name: str, side: Side) -> float:
        days = self._by_day.get((name, side), {})
        return max((wh for day, wh in days.items() if day >= now // DAY - _KEPT_DAYS), default=0)

    def _offers(self, now: float, least_import: float, least_export: float) -> Iterator[_Offer]:
        garage = self._controller.garage
        for each in garage.layout.generators:
            output_wh = self._most_wh(now, each.id, Side.SELL) or each.max_w * _SUNNY_HOURS
            yield _Offer(each.owner or each.id, output_wh, least_export, each.max_w)
        for store in garage.layout.batteries:
            ask_micro = least_import / store.efficiency + store.wear_micro
            yield _Offer(store.owner or store.id, 2 * store.capacity_wh, ask_micro, store.max_w)
        sellers = {
            name: (d.sell_wh, d.ask_micro) for name, d in garage.drivers.items() if d.sell_wh
        }
        for car in self._controller.cars.values():
            if car.request.sell_wh and car.stock_wh:
                sellers[car.stay.driver] = car.request.sell_wh, car.request.ask_micro
        for name, (sell_wh, ask_micro) in sellers.items():
            yield _Offer(name, 2 * sell_wh, ask_micro)
