"""What a power flow found that converters did, and what that is worth.

Where there is a feeder this takes the place of the paper's loss formula, which knows only the
substation's currents. The operator records it, and each auditor runs the power flow again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar

from phaseledger.settlement.balancing.benefits import (
    SECONDS_PER_YEAR,
    Benefits,
    annual_capacity_value,
    benefits_of,
)
from phaseledger.settlement.balancing.currents import (
    MILLIJOULES_PER_WH,
    NO_CURRENT,
    Currents,
    Series,
    apparent_ma,
    currents_of,
)
from phaseledger.settlement.balancing.customers import BalancingCase
from phaseledger.settlement.units import MICRO, Address, Hash, MemberId

# A limit counts as broken, or broken further, by more than this many millionths of a pu.
HARMLESS_PPM = 10


@dataclass(frozen=True)
class Effect:
    """One interval without the converters' changes, with them, and with what they shed put back.

    Losses are in all lines and transformers, and currents are the substation's. ``harm_ppm`` is by
    how much the changes take the feeder past a limit, or further past it.
    """

    loss_before_mw: int
    loss_after_mw: int
    loss_unshed_mw: int
    before: Currents
    unshed: Currents
    harm_ppm: int

    @property
    def harmful(self) -> bool:
        return self.harm_ppm > HARMLESS_PPM

    @property
    def saved_mw(self) -> int:
        """By balancing: neither what shedding saved, nor more than was saved in all."""
        saved_mw = self.loss_before_mw - max(self.loss_after_mw, self.loss_unshed_mw)
        return min(saved_mw, 0) if self.harmful else saved_mw


PhaseVolts = tuple[int, int, int]
Effects = Sequence[Effect | None]  # None where the power flow has no solution


@dataclass(frozen=True)
class MeasuredEffects:
    """The effect of what converters delivered in a round, on the feeder as its meters found it.

    ``phase_mv`` turns each converter's changes into power. They are its voltages under the dispatch
    as it was commanded, so that no reading moves them, and zero where that has no power flow.
    """

    KIND: ClassVar[str] = "converter-effects"

    round: int
    intervals: tuple[Effect | None, ...]
    phase_mv: dict[Address, tuple[PhaseVolts, ...]]
    salt: Hash


def earning(adjustments: Mapping[MemberId, Series], effects: Effects) -> dict[MemberId, Series]:
    """Nothing is earned where a limit was broken, or where the effect is unknown."""
    counts = [effect is not None and not effect.harmful for effect in effects]
    return {
        name: tuple(change if ok else NO_CURRENT for change, ok in zip(series, counts, strict=True))
        for name, series in adjustments.items()
    }


def benefits_found(
    case: BalancingCase, adjustments: Mapping[MemberId, Series], effects: Effects
) -> Benefits:
    """Losses are the power flow's. Where they rise, that is set against the capacity saved.

    Capacity is the lesser of what the substation's own currents and the power flow show.
    """
    terms, by_currents = case.terms, benefits_of(case, earning(adjustments, effects))
    timed = list(zip(effects, case.period.seconds, strict=True))
    solved = [(effect, seconds) for effect, seconds in timed if effect]
    savings = tuple(effect.saved_mw * seconds if effect else 0 for effect, seconds in timed)
    before_mj = sum(effect.loss_before_mw * seconds for effect, seconds in solved)
    after_mj = sum(effect.loss_after_mw * seconds for effect, seconds in solved)
    saved_wh = Fraction(sum(savings), MILLIJOULES_PER_WH)
    loss_value = saved_wh / 1000 * terms.energy_price_micro / MICRO
    capacity_value = min(by_currents.capacity_value, _capacity_value(case, effects))
    return replace(
        benefits_of(case, adjustments),
        loss_before_wh=Fraction(before_mj, MILLIJOULES_PER_WH),
        loss_saved_wh=saved_wh,
        loss_saved_by_shedding_wh=Fraction(before_mj - after_mj, MILLIJOULES_PER_WH) - saved_wh,
        interval_savings=savings,
        loss_value=max(loss_value, Fraction(0)),
        capacity_value=max(capacity_value + min(loss_value, Fraction(0)), Fraction(0)),
    )


def _capacity_value(case: BalancingCase, effects: Effects) -> Fraction:
    before, after = [], []
    for effect in filter(None, effects):
        heavier = max(effect.before, effect.unshed, key=lambda each: max(apparent_ma(each)))
        before.append(_thirds(effect.before))
        after.append(_thirds(heavier if effect.harmful else effect.unshed))
    if not before:
        return Fraction(0)
    share_of_year = Fraction(sum(case.period.seconds), SECONDS_PER_YEAR)
    return share_of_year * annual_capacity_value(case.terms, before, after)


def _thirds(currents: Currents) -> Currents:
    return currents_of(3 * current_ma for current_ma in currents)
