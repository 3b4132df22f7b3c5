"""What a customer's balancing statement says would earn more."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, tzinfo

from phaseledger.settlement.balancing.contributions import contributions_of, daily_peaks
from phaseledger.settlement.balancing.currents import Series, apparent_ma, net_ma
from phaseledger.settlement.balancing.customers import Customer, Kind
from phaseledger.settlement.balancing.rewards import Rewards
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.units import MICRO, MemberId

_DEDICATION_STEP_PPM = 100_000
_GOOD_FOLLOWING = 0.95


def advice_for(
    rewards: Rewards, zone: tzinfo, commanded: Mapping[MemberId, Series] | None = None
) -> dict[str, list[str]]:
    """Sentences for each customer. Give ``commanded`` where the rewards follow measurements."""
    case = rewards.case
    peak = max(daily_peaks(case), key=lambda interval: max(apparent_ma(case.network[interval])))
    peak_at = f"{datetime.fromtimestamp(case.period.edges[peak], zone):%H:%M}"
    return {
        customer.id: [
            *(_following(rewards, customer, commanded[customer.id]) if commanded else ()),
            _priority(rewards, customer, peak_at),
            *_dedication(rewards, customer),
            *_equipment(rewards, customer),
        ]
        for customer in case.customers
    }


def money(base_units: float, token_decimals: int) -> str:
    """A day's reward is often a fraction of a cent."""
    amount = base_units / 10**token_decimals
    return f"{amount:,.2f}" if abs(amount) >= 100 else f"{amount:.4f}"


def _following(rewards: Rewards, customer: Customer, commanded: Series) -> Iterator[str]:
    asked, delivered = (
        sum(abs(ma) for change in series for ma in change)
        for series in (commanded, rewards.adjustments[customer.id])
    )
    if asked and not delivered:
        yield "No usable reading shows that the converter followed its commands. Check the meter."
    elif delivered < _GOOD_FOLLOWING * asked:
        yield (
            f"The converter delivered {delivered / asked:.0%} of what it was asked. Only delivered "
            "current is paid."
        )


def _priority(rewards: Rewards, customer: Customer, peak_at: str) -> str:
    """Steers the customer to the network's predominant trouble, as the paper means to."""
    weight, threshold = float(rewards.capacity_weight), rewards.case.terms.threshold_ppm / MICRO
    at_peak = f"Keep the converter running, with rating to spare, at the peak around {peak_at}"
    if customer.far and rewards.effects is not None and not rewards.pool:
        return "By power flow, nothing that the converters did here saved the feeder anything."
    if customer.far and weight < 0.5:
        return (
            f"Losses weigh {1 - weight:.0%} against capacity here. Keep the converter running for "
            "more hours, with rating to spare."
        )
    if customer.far:
        return f"{at_peak}: capacity weighs {weight:.0%} against losses here."
    if (utilisation := float(rewards.benefits.utilisation_before)) < threshold:
        return (
            f"This near the substation, a converter is called on only from {threshold:.0%} "
            f"utilisation. The network peaked at {utilisation:.0%}."
        )
    return f"{at_peak}: this near the substation, it is called on only then."


def _dedication(rewards: Rewards, customer: Customer) -> Iterator[str]:
    if customer.converter.kind is Kind.RENEWABLE:
        return
    raised_ppm = min(MICRO, customer.converter.dedication_ppm + _DEDICATION_STEP_PPM)
    own = rewards.efforts[customer.id]
    raised = replace(own, dedication=own.active_seconds * raised_ppm)
    efforts = {**rewards.efforts, customer.id: raised}
    index = contributions_of(efforts, rewards.capacity_weight, [customer.id])[customer.id].index
    gain = float(index - rewards.contributions[customer.id].index) * rewards.pool
    if gain >= 10**rewards.token_decimals / 20_000:
        yield (
            f"Dedicating {raised_ppm / MICRO:.0%} would add {money(gain, rewards.token_decimals)} "
            "for the same currents, though more energy could then be shed, unpaid."
        )


def _equipment(rewards: Rewards, customer: Customer) -> Iterator[str]:
    converter, case = customer.converter, rewards.case
    if converter.kind is Kind.BATTERY and not (converter.battery and converter.battery.consent):
        own = zip(case.baselines[customer.id], case.period.seconds, strict=True)
        if idle_seconds := sum(seconds for currents, seconds in own if not net_ma(currents)):
            yield (
                f"The battery stood idle for {idle_seconds / 3600:.1f} h. With consent to "
                "discharge it could take part then."
            )
    if converter.phases is not Phases.ABC:
        yield "A three-phase converter could move current between phases without shedding any."
