"""Who takes part in an interval, and how far each converter may be moved: (4) to (17).

The solver works inside these limits, and auditors hold a dispatch against the same ones.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import isqrt
from typing import NamedTuple

from phaseledger.settlement.balancing.currents import (
    NO_CURRENT,
    Currents,
    Period,
    Series,
    apparent_ma,
    net_ma,
    square_sum,
    total,
)
from phaseledger.settlement.balancing.customers import BalancingCase, Converter, Customer, Kind
from phaseledger.settlement.balancing.storage import RunningStore, Store
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import MICRO, MemberId, kilo

# What rounding to whole milliamperes may add to one converter's current on one phase.
ROUNDING_MA = 2


class Envelope(NamedTuple):
    """The adjustments that one converter allows in one interval, inside its rating's circle."""

    converter: Converter
    baseline: Currents
    direction: int  # +1 if it draws, -1 if it feeds in; no phase may flow the other way.
    least_net_ma: int  # Bounds on the sum of the active adjustments.
    most_net_ma: int
    moved_ma: int  # The bound on the sum of their magnitudes.
    reactive_ma: int  # The bound on the magnitude of each reactive adjustment.


class Limits:
    """Gives each interval's envelopes in turn. ``advance`` keeps the batteries in step."""

    def __init__(self, case: BalancingCase) -> None:
        self._case = case
        self.peak = peak_intervals(case)
        self._stores = {
            customer.id: Store(
                battery, case.baselines[customer.id], case.period, case.terms.voltage_v
            )
            for customer in case.customers
            if (battery := customer.converter.battery)
        }

    def envelopes(self, interval: int) -> dict[str, Envelope]:
        """Those of the customers who take part; the others must be left alone."""
        found = {}
        for customer in self._case.customers:
            if not (customer.far or interval in self.peak):
                continue
            envelope = _envelope(customer.converter, self._case.baselines[customer.id][interval])
            if envelope is None:
                continue
            if not self._case.terms.shedding:
                envelope = _narrowed(envelope, 0, 0)
            elif store := self._stores.get(customer.id):
                envelope = _narrowed(envelope, *store.room_ma(interval, envelope.direction > 0))
            found[customer.id] = envelope
        return found

    def advance(self, interval: int, adjustments: Mapping[str, Currents]) -> dict[str, int]:
        """Apply an interval's adjustments, and return the Wh that each battery then holds."""
        return {
            name: store.advance(interval, net_ma(adjustments.get(name, NO_CURRENT)))
            for name, store in self._stores.items()
        }


class RunningLimits:
    """Rulebook 2's limits, which ask for no foresight. They allow all that ``Limits`` does.

    A peak is measured against the day's highest so far, and a battery is held to the energy that it
    has now. Call ``begin`` and ``advance`` for each interval in turn.
    """

    def __init__(
        self, terms: BalancingTerms, period: Period, customers: Sequence[Customer]
    ) -> None:
        self._terms, self._period, self._customers = terms, period, customers
        self._stores = {c.id: RunningStore(b) for c in customers if (b := c.converter.battery)}
        self._first_of_a_day = {day[0] for day in period.days}
        self._highest_ma = self._volt_seconds = 0
        self._own: Mapping[str, Currents] = {}
        self.at_peak = False

    def begin(
        self, interval: int, network: Currents, baselines: Mapping[str, Currents]
    ) -> dict[str, Envelope]:
        terms, heaviest_ma = self._terms, max(apparent_ma(network))
        self._highest_ma = max(
            heaviest_ma, 0 if interval in self._first_of_a_day else self._highest_ma
        )
        self.at_peak = heaviest_ma * MICRO >= _peak_floor(terms, self._highest_ma)
        self._own, self._volt_seconds = baselines, terms.voltage_v * self._period.seconds[interval]
        found = {}
        for customer in self._customers:
            own = baselines[customer.id]
            envelope = _envelope(customer.converter, own) if customer.far or self.at_peak else None
            if envelope is None:
                continue
            if not terms.shedding:
                envelope = _narrowed(envelope, 0, 0)
            elif store := self._stores.get(customer.id):
                room_ma = store.room_ma(net_ma(own), self._volt_seconds, envelope.direction > 0)
                envelope = _narrowed(envelope, *room_ma)
            found[customer.id] = envelope
        return found

    def advance(self, adjustments: Mapping[str, Currents]) -> None:
        for name, store in self._stores.items():
            current_ma = net_ma(self._own[name]) + net_ma(adjustments.get(name, NO_CURRENT))
            store.advance(current_ma, self._volt_seconds)


def peak_intervals(case: BalancingCase) -> frozenset[int]:
    """Where customers near the substation take part too (17).

    The heaviest phase is at or above the utilisation threshold, and in the band of its day's peak.
    """
    terms = case.terms
    heaviest = [max(apparent_ma(currents)) for currents in case.network]
    peak = set()
    for day in case.period.days:
        highest = max(heaviest[interval] for interval in day)
        floor = _peak_floor(terms, highest)
        peak |= {interval for interval in day if heaviest[interval] * MICRO >= floor}
    return frozenset(peak)


def rating_fault(converter: Converter, currents: Currents) -> tuple[int, str] | None:
    """The first phase whose current the converter cannot carry (4, 9), and why."""
    for phase, current_ma in enumerate(apparent_ma(currents)):
        if phase not in converter.wired:
            if current_ma:
                return phase, f"has current on phase {PHASE_NAMES[phase]}, to which it is not wired"
        elif current_ma > converter.rating_ma + ROUNDING_MA:
            return phase, (
                f"carries {kilo(current_ma)} A on phase {PHASE_NAMES[phase]}, above its rating of "
                f"{kilo(converter.rating_ma)} A"
            )
    return None


def interval_faults(
    network: Currents, envelopes: Mapping[str, Envelope], adjustments: Mapping[str, Currents]
) -> Iterator[str]:
    """Each limit that one interval's adjustments break."""
    moved = {name: change for name, change in adjustments.items() if change != NO_CURRENT}
    for name, change in moved.items():
        if name in envelopes:
            yield from (f"{name} {fault}" for fault in _converter_faults(envelopes[name], change))
        else:
            yield f"{name} is adjusted although it does not take part"
    after = total([network, *moved.values()])
    slack_ma = ROUNDING_MA * len(moved)
    for phase, name in enumerate(PHASE_NAMES, start=3):
        if (rise_ma := abs(after[phase]) - abs(network[phase])) > slack_ma:
            yield f"the reactive current on phase {name} rises by {kilo(rise_ma)} A"  # (14), (16)
    if (rise_ma := isqrt(square_sum(after[:3])) - isqrt(square_sum(network[:3]))) > slack_ma:
        yield f"the active currents' root sum of squares rises by {kilo(rise_ma)} A"  # (15)


def period_faults(case: BalancingCase, adjustments: Mapping[MemberId, Series]) -> Iterator[str]:
    """Each limit that a whole period's adjustments break, with its time."""
    limits = Limits(case)
    for interval, network in enumerate(case.network):
        changes = {name: series[interval] for name, series in adjustments.items()}
        for fault in interval_faults(network, limits.envelopes(interval), changes):
            yield f"At {iso_time(case.period.edges[interval])}, {fault}."
        limits.advance(interval, changes)


def running_faults(case: BalancingCase, adjustments: Mapping[MemberId, Series]) -> Iterator[str]:
    """The same under rulebook 2."""
    limits = RunningLimits(case.terms, case.period, case.customers)
    for interval, network in enumerate(case.network):
        own, changes = (
            {name: series[interval] for name, series in table.items()}
            for table in (case.baselines, adjustments)
        )
        for fault in interval_faults(network, limits.begin(interval, network, own), changes):
            yield f"At {iso_time(case.period.edges[interval])}, {fault}."
        limits.advance(changes)


def _peak_floor(terms: BalancingTerms, highest_ma: int) -> int:
    """In millionths of a milliampere."""
    return max(terms.threshold_ppm * terms.rating_ma, terms.peak_band_ppm * highest_ma)


def _envelope(converter: Converter, baseline: Currents) -> Envelope | None:
    """None for a converter that must be left as it is."""
    own_ma = abs(net_ma(baseline))
    flows_both_ways = min(baseline[:3]) < 0 < max(baseline[:3])
    if flows_both_ways or rating_fault(converter, baseline):
        return None
    direction = 1 if net_ma(baseline) > 0 else -1
    any_reactive_ma = 2 * converter.rating_ma  # The circle alone bounds it.
    if converter.kind is Kind.RENEWABLE:  # Never curtailed (13).
        return Envelope(converter, baseline, direction, 0, 0, own_ma, any_reactive_ma)
    if converter.kind is Kind.BATTERY and not own_ma:  # Idle (11, 12).
        if not (converter.battery and converter.battery.consent):
            return None
        dedicated_ma = converter.dedicated_ma
        return Envelope(converter, baseline, -1, -dedicated_ma, 0, dedicated_ma, any_reactive_ma)
    if own_ma >= converter.retained_ma:  # It may be cut to what it retains (5, 6).
        least, most = sorted((direction * (converter.retained_ma - own_ma), direction * own_ma))
        return Envelope(converter, baseline, direction, least, most, own_ma, any_reactive_ma)
    retained_a_phase_ma = converter.retained_ma // len(converter.wired)
    reactive_ma = isqrt(converter.rating_ma**2 - retained_a_phase_ma**2)
    return Envelope(converter, baseline, direction, 0, 0, own_ma, reactive_ma)


def _narrowed(envelope: Envelope, least_net_ma: int, most_net_ma: int) -> Envelope:
    return envelope._replace(
        least_net_ma=max(envelope.least_net_ma, least_net_ma),
        most_net_ma=min(envelope.most_net_ma, most_net_ma),
    )


def _converter_faults(envelope: Envelope, change: Currents) -> Iterator[str]:
    after = total([envelope.baseline, change])
    if fault := rating_fault(envelope.converter, after):
        yield fault[1]
    if any(envelope.direction * current_ma < 0 for current_ma in after[:3]):
        yield "has its flow reversed"
    if not envelope.least_net_ma <= net_ma(change) <= envelope.most_net_ma:
        yield (
            f"has its total current changed by {kilo(net_ma(change))} A, outside "
            f"{kilo(envelope.least_net_ma)} to {kilo(envelope.most_net_ma)} A"
        )
    if (moved_ma := sum(map(abs, change[:3]))) > envelope.moved_ma + 3 * ROUNDING_MA:
        yield f"has {kilo(moved_ma)} A of active current moved, above {kilo(envelope.moved_ma)} A"
    if (moved_ma := max(map(abs, change[3:]))) > envelope.reactive_ma + ROUNDING_MA:
        yield (
            f"has {kilo(moved_ma)} A of reactive current moved, above "
            f"{kilo(envelope.reactive_ma)} A"
        )
