"""A period's dispatch: solve each interval, round, and let rulebook and feeder check it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from phaseledger.optimisation.balancing.power_flow import (
    ConnectedFeeder,
    Interval,
    Setting,
    at_interval,
)
from phaseledger.optimisation.balancing.program import Program
from phaseledger.optimisation.balancing.rounding import rounded
from phaseledger.optimisation.feeder.circuit import UnsolvedError
from phaseledger.optimisation.feeder.storage import Charges
from phaseledger.settlement.balancing.currents import NO_CURRENT, Currents, Series
from phaseledger.settlement.balancing.customers import BalancingCase, Customer
from phaseledger.settlement.balancing.limits import Envelope, Limits, interval_faults
from phaseledger.settlement.balancing.rewards import Rewards, rewards_of

# The shares of a proposal that are tried on a feeder, until it takes one.
_SHARES = (1.0, 0.5, 0.25)


@dataclass(frozen=True)
class Plan:
    """Each customer's adjustments, and what each battery holds after each interval.

    In the ``failed`` intervals there was no usable answer, and converters stay as they were. In
    the ``held_back`` ones the power flow allowed less than the substation's currents asked for.
    """

    adjustments: dict[str, Series]
    stored_wh: dict[str, list[int]]
    failed: tuple[int, ...]
    held_back: tuple[int, ...] = ()


def planned_rewards(
    case: BalancingCase,
    token_decimals: int,
    feeder: ConnectedFeeder | None = None,
    settings: Sequence[Setting] = (),
) -> tuple[Plan, Rewards]:
    """A dispatch, and what it earns if every converter follows it."""
    plan = dispatch_converters(case, feeder, settings)
    effects = None
    if feeder:
        effects = feeder.through(settings, case.baselines, plan.adjustments, Interval.effect)
    return plan, rewards_of(case, plan.adjustments, token_decimals, effects)


class Dispatcher:
    """Chooses one interval's adjustments after another. With a feeder, it has the last word."""

    def __init__(self, customers: Sequence[Customer], feeder: ConnectedFeeder | None) -> None:
        self._groups = {True: _Group(customers), False: _Group(c for c in customers if c.far)}
        self._feeder = feeder
        self._charges: Charges | None = None
        self.failed: list[int] = []
        self.held_back: list[int] = []

    def choose(
        self,
        interval: int,
        network: Currents,
        envelopes: Mapping[str, Envelope],
        at_peak: bool,
        baselines: Mapping[str, Currents],
        setting: Setting | None,
    ) -> dict[str, Currents]:
        group = self._groups[at_peak]
        chosen = proposed = group.adjustments(network, envelopes)
        if self._feeder and setting:
            try:
                flows = self._feeder.begin(setting, baselines, self._charges)
                tried = _lesser_and_lesser(group, network, envelopes, proposed, flows, at_peak)
                chosen = next((each for each in tried if flows.accepts(each, at_peak)), {})
                self._charges = flows.flow(chosen).charges
            except UnsolvedError:
                chosen = proposed = None
        if proposed is None:
            self.failed.append(interval)
        elif _moved(chosen or {}) != _moved(proposed):
            self.held_back.append(interval)
        return chosen or {}

    def pass_over(
        self, baselines: Mapping[str, Currents], changes: Mapping[str, Currents], setting: Setting
    ) -> None:
        """An interval that was decided otherwise, in which the feeder's batteries run on."""
        if self._feeder and self._feeder.feeder.has_batteries:
            with suppress(UnsolvedError):
                flows = self._feeder.begin(setting, baselines, self._charges)
                self._charges = flows.flow(changes).charges


def dispatch_converters(
    case: BalancingCase, feeder: ConnectedFeeder | None = None, settings: Sequence[Setting] = ()
) -> Plan:
    """The adjustments that minimise the sum of the squared substation currents in each interval."""
    limits, dispatcher = Limits(case), Dispatcher(case.customers, feeder)
    chosen: list[Mapping[str, Currents]] = []
    stored_wh: dict[str, list[int]] = {}
    for interval, network in enumerate(case.network):
        chosen.append(
            dispatcher.choose(
                interval,
                network,
                limits.envelopes(interval),
                interval in limits.peak,
                at_interval(case.baselines, interval),
                settings[interval] if feeder else None,
            )
        )
        for name, energy_wh in limits.advance(interval, chosen[-1]).items():
            stored_wh.setdefault(name, []).append(energy_wh)
    adjustments = {
        customer.id: tuple(changes.get(customer.id, NO_CURRENT) for changes in chosen)
        for customer in case.customers
    }
    return Plan(adjustments, stored_wh, tuple(dispatcher.failed), tuple(dispatcher.held_back))


class _Group:
    """Customers who are called on together, and their program."""

    def __init__(self, customers: Iterable[Customer]) -> None:
        # One that cannot take part in an interval keeps its place, with no room to move.
        self._held = {c.id: Envelope(c.converter, NO_CURRENT, 1, 0, 0, 0, 0) for c in customers}
        self._program: Program | None = None

    def adjustments(
        self, network: Currents, envelopes: Mapping[str, Envelope]
    ) -> dict[str, Currents] | None:
        """None if the solver fails, or if the rulebook refuses its answer."""
        if not envelopes:
            return {}
        listed = list({**self._held, **envelopes}.values())
        self._program = self._program or Program([envelope.converter for envelope in listed])
        if (solved := self._program.solve(network, listed)) is None:
            return None
        changes = dict(zip(self._held, rounded(solved, network, listed), strict=True))
        return None if any(interval_faults(network, envelopes, changes)) else changes


def _lesser_and_lesser(
    group: _Group,
    network: Currents,
    envelopes: Mapping[str, Envelope],
    proposed: dict[str, Currents] | None,
    flows: Interval,
    at_peak: bool,
) -> Iterator[dict[str, Currents]]:
    """Ever smaller shares of the proposal, each without those who would do harm by themselves.

    So none is paid for harm that the others hide, and none relies on another to follow.
    """

    def harmless(changes: Mapping[str, Currents], share: float) -> dict[str, Currents]:
        part = _share(changes, share, network, envelopes) if changes else {}
        return {name: own for name, own in part.items() if flows.accepts({name: own}, at_peak)}

    proposed = _moved(proposed or {})
    for share in _SHARES:
        part = harmless(proposed, share)
        if 0 < len(part) < len(proposed):
            without = group.adjustments(network, {name: envelopes[name] for name in part})
            part = harmless(_moved(without or {}), share) or part
        if part and not any(interval_faults(network, envelopes, part)):
            yield part


def _share(
    changes: Mapping[str, Currents],
    share: float,
    network: Currents,
    envelopes: Mapping[str, Envelope],
) -> dict[str, Currents]:
    solved = share * np.array(list(changes.values()), dtype=float)
    return dict(
        zip(changes, rounded(solved, network, [envelopes[n] for n in changes]), strict=True)
    )


def _moved(changes: Mapping[str, Currents]) -> dict[str, Currents]:
    return {name: change for name, change in changes.items() if change != NO_CURRENT}
