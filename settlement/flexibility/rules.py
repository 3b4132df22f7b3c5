"""Which activations and measurements count, and what the DSO pays for them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from phaseledger.settlement.flexibility.records import (
    Activations,
    OfferReading,
    PeriodResult,
    Service,
    Status,
)
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import SECONDS_PER_HOUR, Address, amount_of


@dataclass(frozen=True)
class Delivery:
    """One offer in one slot. Both powers are up positive."""

    member: Address
    offer_id: str
    slot: int
    activated_w: int
    delivered_w: int
    price_micro: int
    measured: bool


def is_open(offer: Offer, moment: int) -> bool:
    """Whether the offer stands for the period that begins then."""
    return offer.start <= moment < offer.end


def price_of(offer: Offer, activation_w: int) -> int:
    return offer.up_price_micro if activation_w > 0 else offer.down_price_micro


def standing_offers(signed: Sequence[SignedOffer]) -> dict[str, SignedOffer]:
    """By id, in order of id. Of two offers with one number, the lower hash stands."""
    ranked = sorted(signed, key=lambda offer: (offer.offer.id, offer.hash))
    standing: dict[str, SignedOffer] = {}
    for offer in ranked:
        standing.setdefault(offer.offer.id, offer)
    return standing


def check_activations(
    record: Activations,
    round_number: int,
    service: Service,
    slots: Slots,
    signed: Sequence[SignedOffer],
    domain: Domain,
) -> list[str]:
    """What is wrong with the record, short of running the power flow."""
    offers, findings = standing_offers(signed), []
    if record.round != round_number:
        findings.append(f"The activations are for round {record.round}, not {round_number}.")
    listed = [period.slot for period in record.periods]
    if listed != sorted(set(listed)):
        findings.append("The activations list a slot twice, or out of order.")
    for period in record.periods:
        faults = _period_faults(period, record, service, slots, offers)
        findings += [f"Flexibility in slot {period.slot}: {fault}." for fault in faults]
    for name in sorted(record.baselines_w.keys() | record.left_out.keys()):
        if name not in offers:
            findings.append(f"The activations name the offer {name}, which was never posted.")
    for name, baseline in record.baselines_w.items():
        if len(baseline) != slots.count:
            findings.append(
                f"The baseline of offer {name} has {len(baseline)} values for {slots.count} slots."
            )
    for name in sorted({name for period in record.periods for name in period.activations_w}):
        offer = offers.get(name)
        if offer and (offer.round != round_number or offer.signer(domain) != offer.member):
            findings.append(f"Offer {name} is activated, but was not signed for this round.")
    return findings


def _period_faults(
    period: PeriodResult,
    record: Activations,
    service: Service,
    slots: Slots,
    offers: Mapping[str, SignedOffer],
) -> Iterator[str]:
    if not 0 <= period.slot < slots.count:
        yield f"the round has only {slots.count} slots"
        return
    if period.status is Status.NO_ACTION or (
        period.status is Status.UNSOLVED and period.activations_w
    ):
        yield f"nothing can be bought with the status {period.status}"
    for name, power_w in period.activations_w.items():
        if name not in offers:
            yield f"offer {name} is activated, but was never posted"
            continue
        offer = offers[name].offer
        if not is_open(offer, slots.start_of(period.slot)):
            yield f"offer {name} does not stand at that time"
        if not power_w or not -offer.down_w <= power_w <= offer.up_w:
            yield (
                f"offer {name} is activated by {power_w} W, but offers {offer.up_w} W up and "
                f"{offer.down_w} W down"
            )
        if not service.takes(price_of(offer, power_w)):
            yield f"offer {name} is dearer than the DSO's cap"
        if name not in record.baselines_w:
            yield f"offer {name} has no baseline"


def check_offer_readings(
    readings: Sequence[OfferReading],
    round_number: int,
    slots: Slots,
    simulated: bool,
    meter_keys: Mapping[Address, MeterKey],
    domain: Domain,
) -> list[str]:
    """Why any of these readings cannot be used. Pass a single one to vet it as it arrives."""
    findings = []
    for reading in readings:
        subject = f"The reading of offer {offer_id(reading.member, reading.number)}"
        key = meter_keys.get(reading.member)
        if key is None or not key.has_signed(reading, domain):
            findings.append(f"{subject} is not signed by the member's meter.")
        if reading.round != round_number:
            findings.append(f"{subject} is for round {reading.round}, not {round_number}.")
        if len(reading.power_w) != slots.count:
            findings.append(f"{subject} has {len(reading.power_w)} values for {slots.count} slots.")
        if reading.simulated and not simulated:
            findings.append(f"{subject} is simulated, and the round is not.")
    counts = Counter(offer_id(reading.member, reading.number) for reading in readings)
    return findings + [f"Offer {name} has {n} readings." for name, n in counts.items() if n > 1]


def deliveries(
    record: Activations, signed: Sequence[SignedOffer], readings: Sequence[OfferReading]
) -> list[Delivery]:
    """What each activation delivered: the move from the baseline, up to what was activated.

    Offers at one bus and phase see the same move, so they share it pro rata. An activation that
    was not measured delivered nothing.
    """
    offers = standing_offers(signed)
    measured = {offer_id(reading.member, reading.number): reading.power_w for reading in readings}
    delivered = []
    for period in record.periods:
        active = [(offers[n], w) for n, w in sorted(period.activations_w.items()) if n in offers]
        asked_w: dict[tuple[str, str], int] = defaultdict(int)
        for message, power_w in active:
            asked_w[_point(message.offer)] += power_w
        for message, power_w in active:
            offer, slot = message.offer, period.slot
            baseline_w = _value_at(record.baselines_w.get(offer.id, ()), slot)
            measured_w = _value_at(measured.get(offer.id, ()), slot)
            moved_w = None if baseline_w is None or measured_w is None else baseline_w - measured_w
            share_w = _share(power_w, moved_w or 0, asked_w[_point(offer)])
            price = price_of(offer, power_w)
            delivered.append(
                Delivery(
                    message.member, offer.id, slot, power_w, share_w, price, moved_w is not None
                )
            )
    return delivered


def payments(
    delivered: Sequence[Delivery], slots: Slots, token_decimals: int
) -> dict[Address, int]:
    """What the DSO owes each activated member in base units, as bid, rounded once a member."""
    owed: dict[Address, int] = defaultdict(int)
    for delivery in delivered:
        energy_mwh = abs(delivery.delivered_w) * 1000 * slots.seconds // SECONDS_PER_HOUR
        owed[delivery.member] += energy_mwh * delivery.price_micro
    return {member: amount_of(owed[member], token_decimals) for member in sorted(owed)}


def _point(offer: Offer) -> tuple[str, str]:
    return offer.bus.lower(), offer.phase


def _value_at(values: Sequence[int | None], slot: int) -> int | None:
    return values[slot] if 0 <= slot < len(values) else None


def _share(activated_w: int, moved_w: int, asked_w: int) -> int:
    if moved_w * asked_w <= 0:
        return 0
    size_w = abs(activated_w) * min(abs(moved_w), abs(asked_w)) // abs(asked_w)
    return size_w if activated_w > 0 else -size_w
