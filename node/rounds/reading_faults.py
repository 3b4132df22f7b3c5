"""Why the door does not take a meter's record."""

from collections.abc import Sequence

from phaseledger.node.chain import Kind, Phase
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.balancing.checks import reading_fault
from phaseledger.settlement.balancing.records import ConverterReading
from phaseledger.settlement.evidence import CORRECTION_ROUNDS, balancing_round
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.flexibility.rules import check_offer_readings
from phaseledger.settlement.messages import offer_id
from phaseledger.settlement.metering.checks import check_reading
from phaseledger.settlement.metering.readings import Reading


def reading_faults(
    ledger: Ledger, reading: Reading | OfferReading | ConverterReading
) -> Sequence[str]:
    market, terms = ledger.market, ledger.terms(reading.round)
    domain, members = market.domain, market.members(reading.round)
    if market.round(reading.round).phase is Phase.VOID:
        return [f"round {reading.round} is void"]
    if isinstance(reading, Reading):
        later = ledger.rounds()[reading.round :]
        if sum(market.round(n).phase is Phase.SETTLED for n in later) >= CORRECTION_ROUNDS:
            return [f"round {reading.round} is too old to be corrected"]
        return check_reading(reading, domain, terms, members.get(reading.member)).faults
    if isinstance(reading, OfferReading):
        keys = {member: key for member, key in members.items() if key}
        slots = terms.site.slots
        faults = check_offer_readings([reading], terms.round, slots, terms.simulated, keys, domain)
        return faults or _unactivated(ledger, reading)
    # The signature comes first, since who was dispatched is private.
    if not ((key := members.get(reading.member)) and key.has_signed(reading, domain)):
        return ["the converter reading does not carry the signature of the member's meter"]
    context = balancing_round(domain, terms, members)
    dispatch = ledger.dispatch(market.history(terms.round))
    if context is None or dispatch is None:
        return [f"no converters were dispatched in round {terms.round}"]
    fault = reading_fault(context, dispatch, reading)
    return [f"the converter reading {fault}"] if fault else []


def _unactivated(ledger: Ledger, reading: OfferReading) -> list[str]:
    """Each reading costs the operator a transaction, and only an activated offer's earns."""
    history, offer = ledger.market.history(reading.round), offer_id(reading.member, reading.number)
    cleared = history.committed(Kind.FLEXIBILITY)
    bought = ledger.trading(reading.round, history).activations if cleared else None
    if bought and bought.activates(offer):
        return []
    return [f"offer {offer} has not been activated in round {reading.round}"]
