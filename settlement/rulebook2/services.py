"""What the DSO pays for flexibility and balancing under rulebook 2."""

from phaseledger.settlement.balancing.delivery import measured_rewards
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.flexibility.rules import deliveries, payments
from phaseledger.settlement.rulebook2.entries import MeterEvidence2
from phaseledger.settlement.statements import Books, Item, Line
from phaseledger.settlement.units import Address


def post_services(books: Books, public: PublicEvidence, measured: MeterEvidence2) -> None:
    terms, dso = public.terms, public.terms.parties.dso
    if public.activations is not None:
        delivered = deliveries(public.activations, public.offers, measured.offer_readings)
        for member, amount in payments(delivered, terms.site.slots, terms.token_decimals).items():
            books.post(member, Line(Item.FLEXIBILITY, amount), dso)
    if (context := public.balancing) and measured.dispatch:
        rewards = measured_rewards(context, measured.dispatch, measured.converter_readings)
        for name, amount in sorted(rewards.amounts.items()) if rewards else ():
            books.post(Address(name), Line(Item.BALANCING, amount), dso)
