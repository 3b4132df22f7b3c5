"""One member's part of the activations and of the converter dispatch."""

from phaseledger.node.api.views import moment
from phaseledger.node.client import service_models as models
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.balancing.currents import Currents
from phaseledger.settlement.balancing.records import Dispatch, Enrolment
from phaseledger.settlement.evidence import PublicEvidence, converter_intervals
from phaseledger.settlement.flexibility.records import Activations
from phaseledger.settlement.flexibility.rules import is_open, standing_offers
from phaseledger.settlement.messages import SignedOffer
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import Address, kilo


def activations_view(
    public: PublicEvidence | None, member: Address
) -> models.MemberActivations | None:
    """None until the round has bought its flexibility."""
    if public is None or public.activations is None:
        return None
    own = standing_offers([signed for signed in public.offers if signed.member == member])
    offers = [
        _offer_activations(signed, public.activations, public.terms.site.slots)
        for signed in sorted(own.values(), key=lambda signed: signed.number)
    ]
    return models.MemberActivations(round=public.terms.round, member=member, offers=offers)


def converter_view(
    ledger: Ledger, round: int, member: Address, waiting: Enrolment | None = None
) -> models.MemberConverter | None:
    """None without an enrolment. ``waiting`` is the one that the operator holds for a dispatch."""
    dispatch = ledger.dispatch(ledger.market.history(round))
    enrolments = dispatch.enrolments if dispatch else ()
    enrolment = next((each for each in enrolments if each.member == member), waiting)
    if enrolment is None:
        return None
    grid = converter_intervals(ledger.terms(round))
    slots = _converter_slots(dispatch, member, grid) if dispatch else None
    return models.MemberConverter(round=round, member=member, enrolment=enrolment, slots=slots)


def _offer_activations(
    signed: SignedOffer, record: Activations, slots: Slots
) -> models.OfferActivations:
    offer = signed.offer
    activated_w = {period.slot: period.activations_w.get(offer.id, 0) for period in record.periods}
    return models.OfferActivations(
        number=signed.number,
        bus=offer.bus,
        phase=offer.phase,
        left_out=record.left_out.get(offer.id),
        slots=[
            models.OfferSlot(
                time=moment(slots.start_of(slot)),
                baseline_kw=kilo(baseline_w),
                activated_kw=kilo(activated_w.get(slot, 0)),
            )
            for slot, baseline_w in enumerate(record.baselines_w.get(offer.id, ()))
            if is_open(offer, slots.start_of(slot))
        ],
    )


def _converter_slots(
    dispatch: Dispatch, member: Address, slots: Slots
) -> list[models.ConverterSlot]:
    series = dispatch.baselines.get(member, ()), dispatch.adjustments.get(member, ())
    return [
        models.ConverterSlot(
            time=moment(slots.start_of(slot)),
            baseline_a=_amperes(baseline),
            change_a=_amperes(change),
        )
        for slot, (baseline, change) in enumerate(zip(*series, strict=True))
    ]


def _amperes(currents: Currents) -> models.SixCurrents:
    pa, pb, pc, qa, qb, qc = map(kilo, currents)
    return pa, pb, pc, qa, qb, qc
