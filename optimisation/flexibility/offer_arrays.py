"""One period's offers as arrays, and the objective that both paths minimise."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from phaseledger.optimisation.feeder.flow import NEGATIVE_SEQUENCE, Flow
from phaseledger.optimisation.feeder.layout import Floats, Point
from phaseledger.settlement.flexibility.records import Service, ServiceModel
from phaseledger.settlement.flexibility.rules import price_of
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.units import MICRO

# The three differences between the phases' powers at the substation.
PHASE_PAIRS = np.array([[1.0, -1, 0], [1, 0, -1], [0, 1, -1]])
PERCENT = 100
_CRUMB = 0.002


def point_of(offer: Offer) -> Point:
    return offer.bus.lower(), offer.phase


class OfferArrays:
    """An item is one direction of one offer, bought in kW from zero to its size.

    Offers at one point are never activated against each other, except by ``legacy`` rules.
    """

    def __init__(self, offers: Sequence[Offer], service: Service, legacy: bool = False) -> None:
        self._legacy = legacy
        self._offers = {offer.id: offer for offer in offers}
        self._items = [
            (offer, sign, size_w)
            for offer in sorted(offers, key=lambda offer: offer.id)
            for sign, size_w in ((1, offer.up_w), (-1, offer.down_w))
            if size_w and service.takes(price_of(offer, sign))
        ]
        self.points = sorted({point_of(offer) for offer, _, _ in self._items})
        self.sizes_kw = np.array([size_w / 1000 for _, _, size_w in self._items])
        self._rivals: dict[object, list[int]] = {}
        for item, (offer, _, _) in enumerate(self._items):
            self._rivals.setdefault(offer.id if legacy else point_of(offer), []).append(item)
        self._signs = np.array([sign for _, sign, _ in self._items])
        self.prices = np.array([price_of(offer, sign) / MICRO for offer, sign, _ in self._items])
        # Only the net is activated, so going up and down at once must never look like a gain.
        for up, down in self._directions():
            self.prices[down] = np.maximum(self.prices[down], -self.prices[up].min())
        row_of = {point: row for row, point in enumerate(self.points)}
        rows = [row_of[point_of(offer)] for offer, _, _ in self._items]
        # From kW bought to further kW consumed at each point.
        self.to_points = sparse.csr_array(
            ([-float(sign) for _, sign, _ in self._items], (rows, range(len(rows)))),
            shape=(len(self.points), len(rows)),
        )

    def __len__(self) -> int:
        return len(self._items)

    def activations_w(self, bought_kw: Floats) -> dict[str, int]:
        """Whole W by offer id, up positive, without those that come to nothing."""
        net_w: dict[str, float] = {}
        if not self._legacy:
            bought_kw = self._netted(bought_kw)
        for (offer, sign, size_w), power_kw in zip(self._items, bought_kw, strict=True):
            net_w[offer.id] = net_w.get(offer.id, 0) + sign * min(max(power_kw * 1000, 0), size_w)
        return {name: round(power_w) for name, power_w in net_w.items() if round(power_w)}

    def all_one_way_w(self, sign: int) -> dict[str, int]:
        """The activations that take all that is offered upwards, or downwards."""
        return self.activations_w(self.sizes_kw * (self._signs == sign))

    def _directions(self) -> Iterator[tuple[list[int], list[int]]]:
        """The items that go up and those that go down, wherever the two could cancel."""
        for items in self._rivals.values():
            up, down = ([item for item in items if self._signs[item] == s] for s in (1, -1))
            if up and down:
                yield up, down

    def _netted(self, bought_kw: Floats) -> Floats:
        """What cancels at a point is taken back, the dearest first."""
        left_kw = np.clip(bought_kw, 0, self.sizes_kw)
        for directions in self._directions():
            cancelled_kw = min(left_kw[items].sum() for items in directions)
            for items in directions:
                dearest = sorted(items, key=lambda item: -self.prices[item])
                ahead_kw = np.cumsum(left_kw[dearest]) - left_kw[dearest]
                left_kw[dearest] -= np.clip(cancelled_kw - ahead_kw, 0, left_kw[dearest])
        return left_kw

    def tidied(self, bought_kw: Floats) -> Floats:
        """Without the few watts by which an interior-point solver stops short of a bound."""
        share = bought_kw / self.sizes_kw
        return np.where(share < _CRUMB, 0, np.where(share > 1 - _CRUMB, self.sizes_kw, bought_kw))

    def change_w(self, activations_w: Mapping[str, int]) -> dict[Point, int]:
        """How much more is consumed at each point."""
        change_w = dict.fromkeys(self.points, 0)
        for name, power_w in activations_w.items():
            point = point_of(self._offers[name])
            change_w[point] = change_w.get(point, 0) - power_w
        return change_w

    def cost_per_hour(self, activations_w: Mapping[str, int]) -> float:
        """As bid."""
        priced = (abs(w) * price_of(self._offers[name], w) for name, w in activations_w.items())
        return sum(priced) / (1000 * MICRO)


def network_cost_per_hour(service: Service, flow: Flow) -> float:
    """The objective less the offers' prices: losses, energy, and the model's unbalance term."""
    head_kw = flow.head_va.real / 1000
    cost = service.loss_weight_micro * np.vdot(*flow.loss_factors).real / 1000
    cost += service.energy_price_micro * head_kw.sum()
    if service.model is ServiceModel.VUF_MIN and len(flow.three_phase_pu):
        negative = np.abs(flow.three_phase_pu @ NEGATIVE_SEQUENCE) * PERCENT
        cost += service.unbalance_weight_micro * np.mean(negative**2)
    if service.model is ServiceModel.PHASE_BALANCE:
        cost += service.balance_weight_micro * np.abs(PHASE_PAIRS @ head_kw).sum()
    return float(cost / MICRO)
