"""What a reading must be by itself: of a billable round, of a known meter, and possible."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from phaseledger.settlement.evidence import Carry, PublicEvidence
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.metering.checks import check_reading
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.rulebook2.entries import (
    Past,
)
from phaseledger.settlement.rulebook2.garage import Bay, Garage, SentLimits
from phaseledger.settlement.rulebook2.stays import (
    BayReading,
    Mandate,
    estimate_faults,
    figure_faults,
)
from phaseledger.settlement.rulebook2.terms import USUAL_RATING_W, Rating, Terms2
from phaseledger.settlement.terms import Metric
from phaseledger.settlement.units import SECONDS_PER_HOUR, Address, scaled

# How many times a round's rating a later round can allow its readings. A slip of units is 1000.
MOST_RAISE = 10

# Why a charger's own signed values do not bear a reading out; nothing if they do. It is also
# given the stay's earlier parts, in order, since a charger signs a stay whole.
ChargerCheck = Callable[[BayReading, Bay, Sequence[BayReading]], Sequence[str]]


@dataclass(frozen=True)
class Billing:
    """The round that would post the readings, at chain time ``now``."""

    public: PublicEvidence
    before: Carry
    past: Past
    now: int
    operators: Collection[Address]
    check_charger: ChargerCheck
    limits: SentLimits | None = None


class ReadingChecks:
    """The checks that need no other reading."""

    def __init__(self, billing: Billing) -> None:
        assert isinstance(billing.public.terms, Terms2)
        self._billing, self._terms, self._past = billing, billing.public.terms, billing.past

    def round_fault(self, round: int) -> str | None:
        if not 1 <= round <= self._terms.round:
            return f"wrong round: round {self._terms.round} cannot bill round {round}"
        if why := self._past.why_unbillable(round):
            return f"wrong round: {why}"
        old = not isinstance(self._past.public(round).terms, Terms2)
        if old and str(round) not in self._billing.before.net_mwh:
            return f"wrong round: round {round} follows rulebook 1, and cannot be corrected"
        return None

    def origin_faults(self, reading: Reading) -> list[str]:
        """A new meter, or a new member's, also reads the rounds that were open when it came."""
        public = self._past.public(reading.round)
        key: MeterKey | None = public.members.get(reading.member)
        if (
            reading.meter != key
            and reading.member in self._billing.public.members
            and (
                self._is_added(reading)
                or reading.meter in self._past.later_keys(reading.round, reading.member)
            )
        ):
            key = reading.meter
        return list(check_reading(reading, public.domain, public.terms, key).faults)

    def figure_faults(self, reading: BayReading) -> list[str]:
        """What no stay can have done, whoever signed it."""
        terms = self._past.public(reading.round).terms
        garage = terms.garage if isinstance(terms, Terms2) else None
        if garage is None or (bay := garage.by_id.get(reading.bay)) is None:
            return [f"unknown meter: round {reading.round} has no bay {reading.bay[:60]!r}"]
        if reading.member not in self._billing.public.members:
            return [f"unknown account: {reading.member} is not a member"]
        return list(islice(figure_faults(reading, garage, bay, terms.site.slots), 1))

    def bay_faults(self, reading: BayReading) -> list[str]:
        if (faults := self.figure_faults(reading)) or not reading.estimated:
            return faults
        terms, garage = self._garage_of(reading)
        return list(estimate_faults(reading, self._billing.limits, garage, terms.site.slots))

    def is_genuine(self, mandate: Mandate, round: int) -> bool:
        """For a stay in this round. A key that is revoked later leaves it to be paid."""
        public = self._past.public(round)
        signers = (mandate.member, *public.delegates.get(mandate.member, ()))
        return mandate.signer(public.domain) in signers

    def _garage_of(self, reading: BayReading) -> tuple[Terms2, Garage]:
        terms = self._past.public(reading.round).terms
        assert isinstance(terms, Terms2)
        assert terms.garage
        return terms, terms.garage

    def _is_added(self, reading: Reading) -> bool:
        terms = self._past.public(reading.round).terms
        return isinstance(terms, Terms2) and terms.is_added(reading.member, reading.meter)

    def _rating(self, reading: Reading) -> Rating:
        """A rating that was too low can be raised, and the reading then counts in a later round.

        That takes the same parties, since those of its own round would pay, and agreed to less.
        """
        meter = str(reading.meter) if self._is_added(reading) else reading.member
        own, later = self._past.public(reading.round).terms, self._terms.rating_of(meter)
        if not isinstance(own, Terms2):
            return _within_reach(later, Rating())
        rating = own.rating_of(meter)
        if own.parties != self._terms.parties:
            return rating
        later = _within_reach(later, rating)
        return Rating(max(rating.import_w, later.import_w), max(rating.export_w, later.export_w))

    def _rating_faults(self, reading: Reading) -> Iterator[str]:
        rating = self._rating(reading)
        for metric in sorted(Metric, key=lambda metric: metric is not Metric.NET):
            bounds_w = (rating.import_w, rating.export_w)
            if metric is not Metric.NET:
                # These also count losses, and what crosses between phases.
                bounds_w = (max(bounds_w) * 5 // 4,) * 2
            for slot, flows_mwh in enumerate(reading.registers(metric).by_slot()):
                for way, mwh, most_w in zip(("import", "export"), flows_mwh, bounds_w, strict=True):
                    # Registers that count whole Wh can be one ahead.
                    if (mwh - 1000) * SECONDS_PER_HOUR > most_w * 1000 * reading.slots.seconds:
                        yield (
                            f"beyond the rating: slot {slot} has {scaled(mwh // 1000, 3)} kWh of "
                            f"{way}, and the meter is rated for {most_w / 1000:g} kW"
                        )
                        return


def _within_reach(later: Rating, own: Rating) -> Rating:
    """A later rating, as far as it counts for an earlier round whose rating was ``own``."""
    most_w = max(MOST_RAISE * own.import_w, MOST_RAISE * own.export_w, USUAL_RATING_W)
    return Rating(min(later.import_w, most_w), min(later.export_w, most_w))
