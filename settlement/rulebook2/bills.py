"""What one round's hours cost, given the readings that stand.

A later round that learns more bills them again and posts the difference. So whatever holds for one
bill also holds for all that was ever paid for those hours.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from phaseledger.settlement.bids import Side
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.metering.values import grid_value
from phaseledger.settlement.rulebook2.entries import AnyReading, Standing
from phaseledger.settlement.rulebook2.local import ByOrder, local_energy
from phaseledger.settlement.rulebook2.schedules import scheduled_remainders
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.statements import Item
from phaseledger.settlement.terms import Metric
from phaseledger.settlement.units import Address

Energies = dict[Address, list[int]]  # mWh in each slot, consumption positive


@dataclass
class Charge:
    """Energy, consumption positive, and what its account owes for it in mWh x micro."""

    mwh: int = 0
    value: int = 0


@dataclass
class Bill:
    """Charges by account, item and side. ``at_posted`` is the value of the energy with no bid."""

    charges: defaultdict[tuple[Address, Item, Side], Charge] = field(
        default_factory=lambda: defaultdict(Charge)
    )
    at_posted: defaultdict[Address, int] = field(default_factory=lambda: defaultdict(int))
    local_mwh: ByOrder = field(default_factory=dict)

    def add(self, account: Address, item: Item, mwh: int, price_micro: int) -> None:
        if mwh:
            charge = self.charges[account, item, _side(mwh)]
            charge.mwh += mwh
            charge.value += mwh * price_micro


def auction_held(public: PublicEvidence) -> bool:
    return bool(public.schedules) and not _terms(public).opens_late


def bill_hours(public: PublicEvidence, standing: Standing) -> Bill:
    terms, bill = _terms(public), Bill()
    timely, late = (_energies(terms, each) for each in (standing.timely, standing.late))
    for energies in (timely, late):
        for account, energy_mwh in energies.items():
            bill.at_posted[account] += sum(
                mwh * terms.posted_micro[_side(mwh)][slot] for slot, mwh in enumerate(energy_mwh)
            )
    _bill_grid(bill, terms, [*timely.values(), *late.values(), _waived(terms, standing.readings)])
    if auction_held(public):
        _bill_local(bill, public, standing, timely)
        _bill_second_stage(bill, public, timely)
    for energies in (timely, late):
        for account, energy_mwh in energies.items():
            for slot, mwh in enumerate(energy_mwh):
                bill.add(account, Item.POSTED, mwh, terms.posted_micro[_side(mwh)][slot])
    for reading in standing.readings:
        if isinstance(reading, Reading):
            charge = bill.charges[reading.member, Item.UNBALANCE, Side.BUY]
            charge.value += _unbalance_value(terms, reading)
    return bill


def _unbalance_value(terms: Terms2, reading: Reading) -> int:
    """What the registers cost under the terms' metric, less what they cost under the net one.

    Unbalance moves a few percent of the energy. A register that is a quarter off is false or
    miswired, and its slot earns nothing from the DSO.
    """
    metric, site = terms.metric if reading.knows(terms.metric) else Metric.NET, terms.site
    slots = reading.registers(metric).by_slot(), reading.net.by_slot()
    total = 0
    for (drawn, given), (net_drawn, net_given), import_micro, export_micro in zip(
        *slots, site.import_price_micro, site.export_price_micro, strict=True
    ):
        value = (drawn - net_drawn) * import_micro - (given - net_given) * export_micro
        off_mwh = abs(drawn - net_drawn) + abs(given - net_given)
        total += value if 4 * off_mwh <= net_drawn + net_given else max(0, value)
    return total


def _bill_grid(bill: Bill, terms: Terms2, energies: Sequence[Sequence[int]]) -> None:
    """The grid sells the site's net energy to the CSO."""
    net_mwh, site = list(map(sum, zip(*energies, strict=True))), terms.site
    flows = [(max(mwh, 0), max(-mwh, 0)) for mwh in net_mwh]
    value = grid_value(flows, site.import_price_micro, site.export_price_micro)
    bill.charges[terms.parties.grid, Item.GRID, Side.SELL] = Charge(-sum(net_mwh), -value)


def _bill_local(bill: Bill, public: PublicEvidence, standing: Standing, left: Energies) -> None:
    """Take local energy off ``left``.

    It is fixed by the first readings. Only if a correction shows that some of it never flowed is
    it shared out again, since someone would otherwise pay for energy that nobody metered.
    """
    terms, clearing = _terms(public), public.clearing
    if clearing.price_micro is None:
        return
    count, first = terms.site.slots.count, _energies(terms, standing.first)
    local_mwh = local_energy(public.bids.values(), public.owners, clearing, first, count)
    if standing.timely != standing.first and not _flowed(public, local_mwh, left):
        both = {
            account: [_common(*pair) for pair in zip(first[account], left[account], strict=True)]
            for account in first.keys() & left.keys()
        }
        local_mwh = local_energy(public.bids.values(), public.owners, clearing, both, count)
    bill.local_mwh, prices = local_mwh, terms.local_micro(clearing.price_micro)
    for name, energy_mwh in local_mwh.items():
        account, sign = public.owners[name], public.bids[name].side.sign
        for slot, mwh in enumerate(energy_mwh):
            if mwh:
                bill.add(account, Item.AUCTION, sign * mwh, prices[slot])
                left[account][slot] -= sign * mwh


def _bill_second_stage(bill: Bill, public: PublicEvidence, left: Energies) -> None:
    """Take off ``left`` what the CSO scheduled, where its price beats the posted one."""
    terms, clearing = _terms(public), public.clearing
    scheduled = scheduled_remainders(terms, list(public.bids.values()), clearing, public.schedules)
    prices = {side: terms.scheduled_micro(side, clearing.price_micro) for side in Side}
    for name, scheduled_mwh in sorted(scheduled.items()):
        bid, account = public.bids[name], public.owners[name]
        order_mwh = 1000 * bid.energy_wh - sum(bill.local_mwh.get(name, ()))
        for slot, left_mwh in enumerate(left.get(account, ())):
            mwh = min(scheduled_mwh[slot], bid.side.sign * left_mwh, order_mwh)
            if mwh > 0 and prices[bid.side][slot] != terms.posted_micro[bid.side][slot]:
                bill.add(account, Item.CSO_TRADE, bid.side.sign * mwh, prices[bid.side][slot])
                left[account][slot] -= bid.side.sign * mwh
                order_mwh -= mwh


def _flowed(public: PublicEvidence, local_mwh: ByOrder, energies: Energies) -> bool:
    traded: defaultdict[tuple[Address, int], int] = defaultdict(int)
    for name, energy_mwh in local_mwh.items():
        for slot, mwh in enumerate(energy_mwh):
            traded[public.owners[name], slot] += public.bids[name].side.sign * mwh
    return all(
        _common(mwh, energies[account][slot] if account in energies else 0) == mwh
        for (account, slot), mwh in traded.items()
    )


def _energies(terms: Terms2, readings: Iterable[AnyReading]) -> Energies:
    energies: Energies = {}
    for reading in readings:
        if isinstance(reading, Reading):
            flows_mwh = [drawn - given for drawn, given in reading.net.by_slot()]
        else:
            flows = zip(
                _counted(terms, reading, reading.charged_wh), reading.export_wh, strict=True
            )
            flows_mwh = [1000 * (drawn - given) for drawn, given in flows]
        total_mwh = energies.setdefault(reading.member, [0] * terms.site.slots.count)
        for slot, mwh in enumerate(flows_mwh):
            total_mwh[slot] += mwh
    return energies


def _waived(terms: Terms2, readings: Iterable[AnyReading]) -> list[int]:
    waived_mwh = [0] * terms.site.slots.count
    for reading in readings:
        if isinstance(reading, BayReading) and reading.waived_wh:
            for slot, wh in enumerate(_counted(terms, reading, reading.waived_wh)):
                waived_mwh[slot] += 1000 * wh
    return waived_mwh


def _counted(terms: Terms2, reading: BayReading, energy_wh: Sequence[int]) -> Sequence[int]:
    """An estimate never earns, so it counts for nothing at a negative price."""
    if not reading.estimated:
        return energy_wh
    slots = zip(energy_wh, terms.site.import_price_micro, strict=True)
    return [wh if price >= 0 else 0 for wh, price in slots]


def _common(one: int, other: int) -> int:
    """The energy that two readings of a slot agree on."""
    return min(one, other, key=abs) if one * other > 0 else 0


def _side(mwh: int) -> Side:
    return Side.BUY if mwh > 0 else Side.SELL


def _terms(public: PublicEvidence) -> Terms2:
    assert isinstance(public.terms, Terms2)
    return public.terms
