"""What an auditor holds against a round's balancing records, and an operator before storing them.

They show that the dispatch is allowed, not that it is the best one.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from phaseledger.settlement.balancing.currents import MAX_CURRENT_MA, NO_CURRENT, Period, Series
from phaseledger.settlement.balancing.customers import BalancingCase
from phaseledger.settlement.balancing.limits import period_faults, running_faults
from phaseledger.settlement.balancing.records import (
    BalancingRound,
    ConverterReading,
    Dispatch,
    Enrolment,
    FeederDispatch,
)
from phaseledger.settlement.flexibility.records import MAX_SUBSTATION_W

MAX_FINDINGS = 50


def check_balancing(
    context: BalancingRound, dispatch: Dispatch, readings: Sequence[ConverterReading] = ()
) -> list[str]:
    """Everything that is wrong, up to ``MAX_FINDINGS`` sentences.

    A missing reading is no fault. An unusable one is: an honest operator does not store it.
    """
    findings = list(form_faults(context, dispatch))
    if not findings:
        case = dispatched_case(context, dispatch)
        faults = period_faults if context.connections is None else running_faults
        findings += islice(faults(case, dispatch.adjustments), MAX_FINDINGS)
    seen = set()
    for reading in readings:
        fault = reading_fault(context, dispatch, reading)
        if fault or reading.member in seen:
            findings.append(f"The converter reading of {reading.member} {fault or 'is repeated'}.")
        seen.add(reading.member)
    return findings[:MAX_FINDINGS]


def enrolment_fault(context: BalancingRound, enrolment: Enrolment) -> str | None:
    """Why an enrolment cannot stand, to follow "The enrolment of ..."; None if it can."""
    if enrolment.round != context.round:
        return f"is for round {enrolment.round}, not {context.round}"
    if enrolment.member not in context.members:
        return "is not from a member"
    if enrolment.member == context.dso:
        return "is from the DSO, which pays the rewards"
    if enrolment.signer(context.domain) != enrolment.member:
        return "does not carry that member's signature"
    return None


def reading_fault(
    context: BalancingRound, dispatch: Dispatch, reading: ConverterReading
) -> str | None:
    """Why a reading is unusable, to follow "The converter reading of ..."; None if it is usable."""
    of_substation = reading.member == context.dso
    if reading.round != context.round:
        return f"is for round {reading.round}, not {context.round}"
    if not of_substation and reading.member not in dispatch.adjustments:
        return "is from a converter that was not dispatched"
    for series in [reading.measured] if of_substation else [reading.measured, reading.baseline]:
        if fault := series_fault(context, series):
            return fault
    meter = context.members.get(reading.member)
    if meter is None or not meter.has_signed(reading, context.domain):
        return "does not carry the signature of that member's registered meter"
    return None


def usable_readings(
    context: BalancingRound, dispatch: Dispatch, readings: Iterable[ConverterReading]
) -> list[ConverterReading]:
    """Each member's first reading that has no fault."""
    usable: dict[str, ConverterReading] = {}
    for reading in readings:
        if reading.member not in usable and not reading_fault(context, dispatch, reading):
            usable[reading.member] = reading
    return list(usable.values())


def series_fault(context: BalancingRound, series: Series) -> str | None:
    if len(series) != context.slots.count:
        return f"has {len(series)} values for {context.slots.count} slots"
    if any(abs(current_ma) > MAX_CURRENT_MA for currents in series for current_ma in currents):
        return f"has a current above {MAX_CURRENT_MA // 1000} A"
    return None


def form_faults(context: BalancingRound, dispatch: Dispatch) -> Iterator[str]:
    """What keeps a dispatch from being read as this round's at all."""
    if dispatch.round != context.round:
        yield f"The converter dispatch is for round {dispatch.round}, not {context.round}."
    enrolled = set()
    for enrolment in dispatch.enrolments:
        fault = enrolment_fault(context, enrolment)
        if fault or enrolment.member in enrolled:
            yield f"The enrolment of {enrolment.member} {fault or 'is repeated'}."
        enrolled.add(enrolment.member)
    if fault := series_fault(context, dispatch.network):
        yield f"The converter dispatch's network {fault}."
    for member in sorted(dispatch.baselines.keys() | dispatch.adjustments.keys()):
        if member not in enrolled:
            yield f"{member} is dispatched without an enrolment."
        for name, table in (("baseline", dispatch.baselines), ("command", dispatch.adjustments)):
            if fault := series_fault(context, table.get(member, ())):
                yield f"The {name} of {member} {fault}."
    if isinstance(dispatch, FeederDispatch):
        if context.connections is None:
            yield "The converter dispatch has a format that rulebook 1 does not know."
        elif len(dispatch.site_w) != context.slots.count or any(
            abs(power_w) > MAX_SUBSTATION_W for row in dispatch.site_w for power_w in row
        ):
            yield "The converter dispatch does not give a possible load of the site for each slot."
    yield from _failed_slot_faults(context, dispatch)


def dispatched_case(context: BalancingRound, dispatch: Dispatch) -> BalancingCase:
    """The case that a well-formed dispatch answers."""
    customers = tuple(
        enrolment.customer(context.terms)
        for enrolment in dispatch.enrolments
        if enrolment.member in dispatch.baselines
    )
    period = Period.of(context.slots)
    return BalancingCase(context.terms, period, dispatch.network, customers, dispatch.baselines)


def _failed_slot_faults(context: BalancingRound, dispatch: Dispatch) -> Iterator[str]:
    for slot in sorted(set(dispatch.failed)):
        if not 0 <= slot < context.slots.count:
            yield f"The converter dispatch says that slot {slot} failed, and there is none such."
        elif any(set(s[slot : slot + 1]) - {NO_CURRENT} for s in dispatch.adjustments.values()):
            yield f"Converters are adjusted in slot {slot}, whose solve is said to have failed."
