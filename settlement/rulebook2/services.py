"""What the DSO pays for flexibility and balancing under rulebook 2: each its own effect, once."""

from collections import defaultdict
from collections.abc import Iterator

from phaseledger.settlement.balancing.checks import form_faults
from phaseledger.settlement.balancing.currents import NO_CURRENT
from phaseledger.settlement.balancing.delivery import delivered_changes, measured_rewards
from phaseledger.settlement.balancing.effects import Effects
from phaseledger.settlement.balancing.rewards import Rewards
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.flexibility.own_change import Point, Span, own_deliveries
from phaseledger.settlement.flexibility.rules import Delivery, payments
from phaseledger.settlement.rulebook2.entries import MeterEvidence2
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.rulebook2.vehicles import vehicle_load
from phaseledger.settlement.statements import Books, Item, Line
from phaseledger.settlement.units import MICRO, Address

_Seen = Iterator[tuple[Point, int, Span]]


def post_services(books: Books, public: PublicEvidence, measured: MeterEvidence2) -> None:
    terms, dso = public.terms, public.terms.parties.dso
    delivered = flexibility_delivered(public, measured)
    for member, amount in payments(delivered, terms.site.slots, terms.token_decimals).items():
        books.post(member, Line(Item.FLEXIBILITY, amount), dso)
    if rewards := balancing_rewards(public, measured):
        for name, amount in sorted(rewards.amounts.items()):
            books.post(Address(name), Line(Item.BALANCING, amount), dso)


def flexibility_delivered(public: PublicEvidence, measured: MeterEvidence2) -> list[Delivery]:
    if public.activations is None:
        return []
    others: defaultdict[tuple[Point, int], Span] = defaultdict(Span)
    for point, slot, span in (*_vehicles(public, measured), *_converters(public, measured)):
        others[point, slot] = others[point, slot].plus(span)
    return own_deliveries(public.activations, public.offers, measured.offer_readings, others)


def balancing_rewards(public: PublicEvidence, measured: MeterEvidence2) -> Rewards | None:
    """On a feeder nothing is paid without its power flow."""
    context, effects = public.balancing, _effects(public, measured)
    if not (context and measured.dispatch) or (public.terms.flexibility and effects is None):
        return None
    return measured_rewards(context, measured.dispatch, measured.converter_readings, effects)


def _effects(public: PublicEvidence, measured: MeterEvidence2) -> Effects | None:
    context, record = public.balancing, measured.effects
    if context and record and public.terms.flexibility:
        return record.intervals if len(record.intervals) == context.slots.count else None
    return None


def _vehicles(public: PublicEvidence, measured: MeterEvidence2) -> _Seen:
    """They are in no baseline, and are billed for their own energy."""
    terms = public.terms
    if isinstance(terms, Terms2) and terms.flexibility:
        bus = terms.flexibility.site_bus.lower()
        if any(signed.offer.bus.lower() == bus for signed in public.offers):
            for slot, spans in enumerate(vehicle_load(public, measured.entries).spans):
                for leg, span in zip(terms.connections.legs(bus), spans, strict=True):
                    yield (bus, leg), slot, span


def _converters(public: PublicEvidence, measured: MeterEvidence2) -> _Seen:
    """What they shifted is balancing's to pay for. A silent one may have followed any part."""
    context, dispatch = public.balancing, measured.dispatch
    if not (context and context.connections and dispatch) or any(form_faults(context, dispatch)):
        return
    phase_mv = measured.effects.phase_mv if measured.effects else {}
    delivered = delivered_changes(context, dispatch, measured.converter_readings)
    each_slot = context.slots.count // public.terms.site.slots.count
    nominal_mv = ((1000 * context.terms.voltage_v,) * 3,) * context.slots.count
    for member, commanded in dispatch.adjustments.items():
        bus, known = context.connections.bus_of(member), delivered.get(member)
        ends = (known, known) if known else ((NO_CURRENT,) * len(commanded), commanded)
        volts_mv = (*phase_mv.get(member, ()), *nominal_mv)[: len(commanded)]
        for phase, leg in enumerate(context.connections.legs(bus)):
            microwatts = [
                sorted((one[phase] * mv[phase], other[phase] * mv[phase]))
                for one, other, mv in zip(*ends, volts_mv, strict=True)
            ]
            for slot, first in enumerate(range(0, len(microwatts), each_slot)):
                low, high = map(sum, zip(*microwatts[first : first + each_slot], strict=True))
                whole = MICRO * each_slot
                yield (bus, leg), slot, Span(low // whole, -(-high // whole))
