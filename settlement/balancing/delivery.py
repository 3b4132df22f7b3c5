"""A round's rewards, from what the meters measured."""

from collections.abc import Iterable
from dataclasses import replace

from phaseledger.settlement.balancing.benefits import summed
from phaseledger.settlement.balancing.checks import dispatched_case, form_faults, usable_readings
from phaseledger.settlement.balancing.currents import (
    NO_CURRENT,
    Currents,
    Series,
    currents_of,
    minus,
)
from phaseledger.settlement.balancing.effects import Effects
from phaseledger.settlement.balancing.limits import rating_fault
from phaseledger.settlement.balancing.records import BalancingRound, ConverterReading, Dispatch
from phaseledger.settlement.balancing.rewards import Rewards, rewards_of
from phaseledger.settlement.units import Address


def measured_rewards(
    context: BalancingRound,
    dispatch: Dispatch,
    readings: Iterable[ConverterReading],
    effects: Effects | None = None,
) -> Rewards | None:
    """The rewards for the adjustments that were delivered.

    The currents after balancing are those that the DSO's meter signed, and those before are the
    same less what was delivered. A customer without a usable reading delivered nothing.

    Nobody is paid, and the result is None, without a usable reading of the substation or with a
    malformed dispatch.
    """
    if any(form_faults(context, dispatch)):
        return None
    usable = {reading.member: reading for reading in usable_readings(context, dispatch, readings)}
    if (substation := usable.pop(context.dso, None)) is None:
        return None
    delivered = dict.fromkeys(dispatch.adjustments, (NO_CURRENT,) * context.slots.count)
    delivered |= _changes(dispatch, usable.values())
    case = dispatched_case(context, dispatch)
    before = tuple(map(minus, substation.measured, summed(case, list(delivered.values()))))
    return rewards_of(replace(case, network=before), delivered, context.token_decimals, effects)


def delivered_changes(
    context: BalancingRound, dispatch: Dispatch, readings: Iterable[ConverterReading]
) -> dict[Address, Series]:
    """Of each converter that has a usable reading."""
    return _changes(dispatch, _of_converters(context, dispatch, readings))


def measured_baselines(
    context: BalancingRound, dispatch: Dispatch, readings: Iterable[ConverterReading]
) -> dict[Address, Series]:
    """Each converter's own currents: as measured where it can carry that, or else as dispatched."""
    converters = {enrolment.member: enrolment.converter for enrolment in dispatch.enrolments}
    baselines = dict(dispatch.baselines)
    for reading in _of_converters(context, dispatch, readings):
        pairs = zip(reading.baseline, baselines[reading.member], strict=True)
        baselines[reading.member] = tuple(
            expected if rating_fault(converters[reading.member], own) else own
            for own, expected in pairs
        )
    return baselines


def _of_converters(
    context: BalancingRound, dispatch: Dispatch, readings: Iterable[ConverterReading]
) -> list[ConverterReading]:
    return [r for r in usable_readings(context, dispatch, readings) if r.member != context.dso]


def _changes(dispatch: Dispatch, readings: Iterable[ConverterReading]) -> dict[Address, Series]:
    return {
        each.member: tuple(
            map(
                _delivered,
                map(minus, each.measured, each.baseline),
                dispatch.adjustments[each.member],
            )
        )
        for each in readings
    }


def _delivered(measured: Currents, commanded: Currents) -> Currents:
    """The measured change, as far as it was asked for.

    The index grows with the size of an adjustment whatever its direction, so overshooting or
    opposing a command would otherwise pay. What goes beyond it is the customer's ordinary load.
    """
    return currents_of(
        sorted((0, change, command))[1] for change, command in zip(measured, commanded, strict=True)
    )
