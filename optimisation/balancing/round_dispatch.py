"""A round's converter dispatch: at once from expected currents, or live, interval by interval."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from phaseledger.optimisation.balancing.dispatch import Dispatcher, dispatch_converters
from phaseledger.optimisation.balancing.power_flow import Setting
from phaseledger.optimisation.balancing.round_feeder import RoundFeeder
from phaseledger.settlement.balancing.checks import dispatched_case, enrolment_fault, series_fault
from phaseledger.settlement.balancing.currents import (
    MAX_CURRENT_MA,
    NO_CURRENT,
    Currents,
    Period,
    Series,
)
from phaseledger.settlement.balancing.limits import RunningLimits
from phaseledger.settlement.balancing.records import (
    BalancingRound,
    Dispatch,
    Enrolment,
    FeederDispatch,
)
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.flexibility.records import MAX_SUBSTATION_W
from phaseledger.settlement.units import Address, Hash

PhasePowers = tuple[int, int, int]


def dispatch_round(
    context: BalancingRound,
    enrolments: Iterable[Enrolment],
    network: Series,
    baselines: Mapping[Address, Series],
    salt: Hash,
    feeder: RoundFeeder | None = None,
    site_w: Sequence[Sequence[int]] | None = None,
) -> Dispatch:
    """The round's record. ``network`` includes the customers, and ``salt`` must be random.

    No member blocks it: an enrolment with a fault is left out, and a member without a whole
    baseline is enrolled but not dispatched. ``site_w`` is by slot, and by default the schedule's.
    """
    if fault := series_fault(context, network):
        raise InputError(f"the network {fault}", "Give the substation's currents for each slot.")
    standing = _standing(context, enrolments)
    known = {
        member: baselines[member]
        for member in _dispatchable(standing, feeder)
        if not series_fault(context, baselines.get(member, ()))
    }
    record = Dispatch(context.round, tuple(standing.values()), network, known, {}, (), salt)
    case = dispatched_case(context, record)
    if feeder is None:
        plan = dispatch_converters(case)
    else:
        site_w = site_w or feeder.scheduled_w
        plan = dispatch_converters(
            case, feeder.connected, feeder.settings(site_w, feeder.activated_w)
        )
        by_interval = (_powers(site_w[feeder.slot_of(at)]) for at in range(len(network)))
        record = FeederDispatch(**vars(record), site_w=tuple(by_interval))
    adjustments = {Address(member): series for member, series in plan.adjustments.items()}
    return replace(record, adjustments=adjustments, failed=plan.failed)


class LiveDispatch:
    """Commands converters from what is measured now. At any moment its record passes the audit.

    The enrolments are those that it began with. After a restart, give it its record ``so_far``.
    Use it from one thread.
    """

    def __init__(
        self,
        context: BalancingRound,
        enrolments: Iterable[Enrolment],
        feeder: RoundFeeder | None = None,
        so_far: Dispatch | None = None,
    ) -> None:
        if context.connections is None:
            raise RefusedError(f"round {context.round} is dispatched at once, under rulebook 1.")
        self.round, self.intervals, self._feeder = context.round, context.slots, feeder
        self._enrolments = _standing(context, so_far.enrolments if so_far else enrolments)
        self.members = _dispatchable(self._enrolments, feeder)
        customers = [self._enrolments[member].customer(context.terms) for member in self.members]
        self._limits = RunningLimits(context.terms, Period.of(context.slots), customers)
        self._dispatcher = Dispatcher(customers, feeder.connected if feeder else None)
        count = context.slots.count
        self._network = [NO_CURRENT] * count
        self._baselines = {member: [NO_CURRENT] * count for member in self.members}
        self._adjustments = {member: [NO_CURRENT] * count for member in self.members}
        self._site_w = [
            _powers(feeder.scheduled_w[feeder.slot_of(at)]) for at in range(count) if feeder
        ]
        self.next_interval = 0
        if so_far:
            self._resume(so_far)

    def step(
        self,
        interval: int,
        network: Currents,
        baselines: Mapping[Address, Currents],
        site_w: Sequence[int] | None = None,
    ) -> dict[Address, Currents]:
        """What each member is to add to its own currents. Intervals rise, and may be skipped.

        ``network`` is the substation without balancing, customers included. A member without a
        believable baseline is left alone. ``site_w`` is the site's load, if it is measured.
        """
        if not self.next_interval <= interval < self.intervals.count:
            raise RefusedError(f"interval {interval} of round {self.round} is past, or beyond it.")
        if not _believable(network) or max(map(abs, site_w or [0])) > MAX_SUBSTATION_W:
            raise InputError("the substation's currents or the site's load are out of range")
        self._pass_to(interval)
        heard = {m: baselines[m] for m in self.members if _believable(baselines.get(m))}
        self._network[interval] = network
        for member, currents in heard.items():
            self._baselines[member][interval] = currents
        if site_w and self._feeder:
            self._site_w[interval] = _powers(site_w)
        own = self._own(interval)
        envelopes = self._limits.begin(interval, network, own)
        chosen = self._dispatcher.choose(
            interval,
            network,
            {name: envelope for name, envelope in envelopes.items() if name in heard},
            self._limits.at_peak,
            own,
            self._setting(interval),
        )
        self._limits.advance(chosen)
        self.next_interval = interval + 1
        for member in self.members:
            self._adjustments[member][interval] = chosen.get(member, NO_CURRENT)
        return {member: self._adjustments[member][interval] for member in self.members}

    def record(self, salt: Hash) -> Dispatch:
        """In an interval that was not stepped, nothing flowed and nothing was commanded."""
        record = Dispatch(
            self.round,
            tuple(self._enrolments.values()),
            tuple(self._network),
            {member: tuple(series) for member, series in self._baselines.items()},
            {member: tuple(series) for member, series in self._adjustments.items()},
            tuple(self._dispatcher.failed),
            salt,
        )
        return (
            FeederDispatch(**vars(record), site_w=tuple(self._site_w)) if self._feeder else record
        )

    def _resume(self, so_far: Dispatch) -> None:
        self._network = list(so_far.network)
        self._baselines = {member: list(so_far.baselines[member]) for member in self.members}
        self._adjustments = {member: list(so_far.adjustments[member]) for member in self.members}
        self._dispatcher.failed = list(so_far.failed)
        if isinstance(so_far, FeederDispatch):
            self._site_w = list(so_far.site_w)
        rows = zip(
            so_far.network, *so_far.baselines.values(), *so_far.adjustments.values(), strict=True
        )
        stepped = [at for at, row in enumerate(rows) if set(row) != {NO_CURRENT}]
        self._pass_to(max([-1, *stepped, *so_far.failed]) + 1)

    def _pass_to(self, interval: int) -> None:
        """Follow the record as it stands, so that all batteries are where an auditor has them."""
        for at in range(self.next_interval, interval):
            own = self._own(at)
            changes = {str(member): series[at] for member, series in self._adjustments.items()}
            self._limits.begin(at, self._network[at], own)
            self._limits.advance(changes)
            if setting := self._setting(at):
                self._dispatcher.pass_over(own, changes, setting)
        self.next_interval = interval

    def _own(self, interval: int) -> dict[str, Currents]:
        return {member: series[interval] for member, series in self._baselines.items()}

    def _setting(self, interval: int) -> Setting | None:
        feeder = self._feeder
        return (
            feeder.setting(interval, self._site_w[interval], feeder.activated_w) if feeder else None
        )


def _standing(context: BalancingRound, enrolments: Iterable[Enrolment]) -> dict[Address, Enrolment]:
    return {
        enrolment.member: enrolment
        for enrolment in sorted(enrolments, key=lambda e: (e.member, e.nonce, e.hash))
        if not enrolment_fault(context, enrolment)
    }


def _dispatchable(
    standing: Mapping[Address, Enrolment], feeder: RoundFeeder | None
) -> list[Address]:
    return [m for m, each in standing.items() if not feeder or feeder.fits(m, each.converter)]


def _believable(currents: Currents | None) -> bool:
    return currents is not None and max(map(abs, currents)) <= MAX_CURRENT_MA


def _powers(site_w: Sequence[int]) -> PhasePowers:
    a, b, c = map(int, site_w)
    return a, b, c
