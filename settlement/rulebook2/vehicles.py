"""What the site's vehicles put on each phase, as far as their meters and their wiring tell.

A meter gives a slot's energy and not its phases. Those are a bay's wiring, or else its order's.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from phaseledger.settlement.bids import Bid, Phases
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.flexibility.own_change import Span
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.rulebook2.entries import Entry, readings_in
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.units import SECONDS_PER_HOUR, Address, divide_rounded

_ALL = "".join(PHASE_NAMES)


@dataclass(frozen=True)
class VehicleLoad:
    """W by slot and phase: the best estimate, and the bounds that hold whatever is unknown."""

    likely_w: list[list[int]]
    spans: list[list[Span]]


class _Wiring(NamedTuple):
    """With ``even`` each phase carries an equal part; otherwise any of them may carry all."""

    phases: str = _ALL
    even: bool = False


class _Draw(NamedTuple):
    wiring: _Wiring
    likely_w: Sequence[int]
    spans: Sequence[Span]


def vehicle_load(public: PublicEvidence, entries: Iterable[Entry]) -> VehicleLoad:
    count = public.terms.site.slots.count
    load = VehicleLoad([[0] * 3 for _ in range(count)], [[Span()] * 3 for _ in range(count)])
    for (phases, even), likely_w, spans in _draws(public, entries):
        ways = len(phases)
        for slot, (power_w, (low_w, high_w)) in enumerate(zip(likely_w, spans, strict=True)):
            if even or ways == 1:
                share = Span(low_w // ways, -(-high_w // ways))
            else:
                share = Span(min(low_w, 0), max(high_w, 0))
            for phase in map(PHASE_NAMES.index, phases):
                load.likely_w[slot][phase] += divide_rounded(power_w, ways)
                load.spans[slot][phase] = load.spans[slot][phase].plus(share)
    return load


def _draws(public: PublicEvidence, entries: Iterable[Entry]) -> Iterator[_Draw]:
    terms, metered = public.terms, set()
    garage = terms.garage if isinstance(terms, Terms2) else None
    for reading in readings_in(entry for entry in entries if entry.round == terms.round):
        metered.add(reading.member)
        if isinstance(reading, Reading):
            wiring, estimated = _wiring(public, reading.member, not garage), False
            net_mwh = [drawn - given for drawn, given in reading.net.by_slot()]
        else:
            wiring = _Wiring(garage.by_id[reading.bay].phases if garage else _ALL)
            flows_wh = zip(reading.import_wh, reading.export_wh, strict=True)
            net_mwh, estimated = (
                [1000 * (drawn - given) for drawn, given in flows_wh],
                reading.estimated,
            )
        power_w = [_watts(public, mwh) for mwh in net_mwh]
        yield _Draw(wiring, power_w, [Span(0 if estimated else w, w) for w in power_w])
    # In a garage an order is no sign of a car, and a silent charger has an estimate.
    for member in sorted(public.orders_of.keys() - metered) if not garage else ():
        planned_w = [_watts(public, 1000 * wh) for wh in public.position_wh(member)]
        spans = [_possible(public, public.orders_of[member], at) for at in range(len(planned_w))]
        yield _Draw(_wiring(public, member, True), planned_w, spans)


def _wiring(public: PublicEvidence, member: Address, scheduled: bool) -> _Wiring:
    stated = {
        public.schedule.assignments[bid.id].phase if scheduled and public.schedules else bid.phases
        for bid in public.orders_of.get(member, ())
    }
    if len(stated) != 1 or Phases.ANY in stated:
        return _Wiring()
    return _Wiring(stated.pop().value, even=True)


def _possible(public: PublicEvidence, orders: Sequence[Bid], slot: int) -> Span:
    """From nothing to the full power of each order whose stay touches the slot."""
    slots, span = public.terms.site.slots, Span()
    for bid in orders:
        if bid.arrival < slots.start_of(slot + 1) and slots.start_of(slot) < bid.departure:
            span = span.plus(Span(*sorted((0, bid.side.sign * bid.max_power_w))))
    return span


def _watts(public: PublicEvidence, energy_mwh: int) -> int:
    return divide_rounded(energy_mwh * SECONDS_PER_HOUR, 1000 * public.terms.site.slots.seconds)
