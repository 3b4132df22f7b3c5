"""The flexibility market in a round: offers and their measurements, the purchase, and its audit."""

from collections.abc import Callable, Iterator, Sequence

from phaseledger.node.chain import Kind, RoundHistory, Sent
from phaseledger.node.rounds.committer import Committer
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.inbox import MAX_OFFERS, Reason, RejectedError
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import RecordSource, load
from phaseledger.node.store.state import NodeState
from phaseledger.optimisation.balancing.round_feeder import scheduled_site_w
from phaseledger.optimisation.flexibility.loaded_feeder import LoadedFeeder
from phaseledger.optimisation.flexibility.verification import check_physics
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.evidence import MeterEvidence, PublicEvidence
from phaseledger.settlement.flexibility.own_change import opposed_faults
from phaseledger.settlement.flexibility.records import Activations, FeederRecord, OfferReading
from phaseledger.settlement.flexibility.rules import check_activations, check_offer_readings
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.records import Record, record_hash
from phaseledger.settlement.round_checks import last_moment_to_plan
from phaseledger.settlement.rulebook2.entries import MeterEvidence2
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Hash

measurement_kind = OfferReading.KIND
most_measurements = MAX_OFFERS


def check_offer(offer: SignedOffer, terms: Terms, number_taken: bool) -> None:
    if terms.flexibility is None:
        raise RejectedError(Reason.ROUND, f"round {terms.round} has no flexibility market.")
    if not terms.flexibility.admits(offer.member, offer.offer.bus):
        raise RejectedError(
            Reason.MEMBERSHIP,
            f"the terms of round {terms.round} do not register {offer.member} as an aggregator at "
            f"bus {offer.offer.bus!r}. Ask the operator to register it for later rounds.",
        )
    if terms.rulebook == 1 and offer.offer.phase not in PHASE_NAMES:
        raise RejectedError(Reason.ROUND, "rulebook 1 takes no offer between two phases.")
    if number_taken:
        raise RejectedError(Reason.NONCE, f"another offer has the number {offer.number}.")
    if offer.number > MAX_OFFERS:
        raise RejectedError(Reason.LIMIT, f"offers are numbered up to {MAX_OFFERS}.")


def measurement_faults(ledger: Ledger, reading: OfferReading) -> Sequence[str]:
    """Each reading costs the operator a transaction, and only an activated offer's earns."""
    market, terms = ledger.market, ledger.terms(reading.round)
    keys = {member: key for member, key in market.members(terms.round).items() if key}
    if faults := check_offer_readings(
        [reading], terms.round, terms.site.slots, terms.simulated, keys, market.domain
    ):
        return faults
    history, offer = market.history(terms.round), offer_id(reading.member, reading.number)
    cleared = history.committed(Kind.FLEXIBILITY)
    bought = ledger.public_evidence(terms.round, history).activations if cleared else None
    if bought and bought.activates(offer):
        return []
    return [f"offer {offer} has not been activated in round {terms.round}"]


def clear(committer: Committer, records: RecordSource, public: PublicEvidence) -> Sent:
    """Buy what the feeder needs under the first schedule, if the terms have such a market."""
    if public.terms.flexibility is None:
        return ()
    return committer.commit_once(
        public.terms.round,
        Kind.FLEXIBILITY,
        record_hash(public.schedules[0]),
        committer.job(_activations, records, public),
    )


def loaded_feeder(records: RecordSource, public: PublicEvidence) -> LoadedFeeder:
    """The round's feeder, loaded with the schedule on which flexibility is bought: the first."""
    terms = public.terms
    if terms.flexibility is None:
        raise RefusedError(f"round {terms.round} has no flexibility market.")
    site_w, connections = (
        scheduled_site_w(public, 0),
        terms.connections if isinstance(terms, Terms2) else None,
    )
    feeder = load(records, FeederRecord, terms.flexibility.feeder)
    return LoadedFeeder(feeder, terms.flexibility, terms.site, terms.timezone, site_w, connections)


def usable_measurements(
    ledger: Ledger, state: NodeState, history: RoundHistory, public: PublicEvidence
) -> Iterator[OfferReading]:
    """Of several for one offer, the first counts."""
    if bought := public.activations:
        received = state.received(OfferReading, OfferReading.KIND, public.terms.round)
        first = {offer_id(r.member, r.number): r for r in reversed(received)}
        yield from (reading for offer, reading in first.items() if bought.activates(offer))


def assessments(
    ledger: Ledger, public: PublicEvidence, measured: MeterEvidence2, salt_of: Callable[[str], Hash]
) -> Iterator[Record]:
    """None, since the rulebook itself finds what was delivered."""
    return iter(())


def public_findings(
    ledger: Ledger, history: RoundHistory, public: PublicEvidence
) -> Iterator[Finding]:
    terms, record = public.terms, public.activations
    if record is None:
        return
    if terms.flexibility is None or not public.schedules:
        faults = ["flexibility was bought without a schedule, or outside the terms"]
    else:
        service, slots = terms.flexibility.service, terms.site.slots
        faults = check_activations(
            record, terms.round, service, slots, public.offers, public.domain
        )
        faults += opposed_faults(record, public.offers) if terms.rulebook > 1 else ()
        try:
            faults = faults or check_physics(
                loaded_feeder(ledger.records, public), record, public.offers
            )
        except InputError as error:
            faults = [f"the feeder that the terms name cannot be solved: {error}"]
    [commitment] = history.committed(Kind.FLEXIBILITY)
    first = next((period.slot for period in record.periods if period.activations_w), None)
    if not faults and first is not None and commitment.time > last_moment_to_plan(terms, first):
        faults = [f"it was posted at {iso_time(commitment.time)}, when its slot {first} was over"]
    yield from (Finding(terms.round, commitment.hash, fault) for fault in faults)


def private_findings(
    ledger: Ledger, history: RoundHistory, public: PublicEvidence, measured: MeterEvidence
) -> Iterator[Finding]:
    terms, seen = public.terms, set()
    for reading in measured.offer_readings:
        faults = check_offer_readings(
            [reading],
            terms.round,
            terms.site.slots,
            terms.simulated,
            public.meter_keys,
            public.domain,
        )
        if (reading.member, reading.number) in seen:
            faults.append(f"offer {reading.number} of {reading.member} is measured twice")
        seen.add((reading.member, reading.number))
        yield from (Finding(terms.round, record_hash(reading), fault) for fault in faults)


def _activations(records: RecordSource, public: PublicEvidence) -> Activations:
    return loaded_feeder(records, public).clear(public.terms.round, public.offers)
