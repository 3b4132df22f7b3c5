"""A round's rewards, from what the meters measured."""

from collections.abc import Iterable
from dataclasses import replace

from phaseledger.settlement.balancing.benefits import summed
from phaseledger.settlement.balancing.checks import dispatched_case, form_faults, usable_readings
from phaseledger.settlement.balancing.currents import NO_CURRENT, Currents, currents_of, minus
from phaseledger.settlement.balancing.records import BalancingRound, ConverterReading, Dispatch
from phaseledger.settlement.balancing.rewards import Rewards, rewards_of


def measured_rewards(
    context: BalancingRound, dispatch: Dispatch, readings: Iterable[ConverterReading]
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
    for member, reading in usable.items():
        changes = map(minus, reading.measured, reading.baseline)
        delivered[member] = tuple(map(_delivered, changes, dispatch.adjustments[member]))
    case = dispatched_case(context, dispatch)
    before = tuple(map(minus, substation.measured, summed(case, list(delivered.values()))))
    return rewards_of(replace(case, network=before), delivered, context.token_decimals)


def _delivered(measured: Currents, commanded: Currents) -> Currents:
    """The measured change, as far as it was asked for.

    The index grows with the size of an adjustment whatever its direction, so overshooting or
    opposing a command would otherwise pay. What goes beyond it is the customer's ordinary load.
    """
    return currents_of(
        sorted((0, change, command))[1] for change, command in zip(measured, commanded, strict=True)
    )
