"""A period's dispatch: solve each interval, round, and let the rulebook check it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from phaseledger.optimisation.balancing.program import Program
from phaseledger.optimisation.balancing.rounding import rounded
from phaseledger.settlement.balancing.checks import dispatched_case, enrolment_fault, series_fault
from phaseledger.settlement.balancing.currents import NO_CURRENT, Currents, Series
from phaseledger.settlement.balancing.customers import BalancingCase, Customer
from phaseledger.settlement.balancing.limits import Envelope, Limits, interval_faults
from phaseledger.settlement.balancing.records import BalancingRound, Dispatch, Enrolment
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.units import Address, Hash


@dataclass(frozen=True)
class Plan:
    """Each customer's adjustments, and what each battery holds after each interval.

    In the ``failed`` intervals there was no usable answer, and converters stay as they were.
    """

    adjustments: dict[str, Series]
    stored_wh: dict[str, list[int]]
    failed: tuple[int, ...]


def dispatch_converters(case: BalancingCase) -> Plan:
    """The adjustments that minimise the sum of the squared substation currents in each interval."""
    limits = Limits(case)
    at_peak, off_peak = _Group(case.customers), _Group(c for c in case.customers if c.far)
    chosen: list[Mapping[str, Currents]] = []
    stored_wh: dict[str, list[int]] = {}
    failed = []
    for interval, network in enumerate(case.network):
        group = at_peak if interval in limits.peak else off_peak
        changes = group.adjustments(network, limits.envelopes(interval))
        if changes is None:
            failed.append(interval)
        chosen.append(changes or {})
        for name, energy_wh in limits.advance(interval, chosen[-1]).items():
            stored_wh.setdefault(name, []).append(energy_wh)
    adjustments = {
        customer.id: tuple(changes.get(customer.id, NO_CURRENT) for changes in chosen)
        for customer in case.customers
    }
    return Plan(adjustments, stored_wh, tuple(failed))


def dispatch_round(
    context: BalancingRound,
    enrolments: Iterable[Enrolment],
    network: Series,
    baselines: Mapping[Address, Series],
    salt: Hash,
) -> Dispatch:
    """The round's record. ``network`` includes the customers, and ``salt`` must be random.

    No member blocks it: an enrolment with a fault is left out, and a member without a whole
    baseline is enrolled but not dispatched.
    """
    if fault := series_fault(context, network):
        raise InputError(f"the network {fault}", "Give the substation's currents for each slot.")
    standing = {
        enrolment.member: enrolment
        for enrolment in sorted(enrolments, key=lambda e: (e.member, e.nonce, e.hash))
        if not enrolment_fault(context, enrolment)
    }
    known = {
        member: baselines[member]
        for member in standing
        if not series_fault(context, baselines.get(member, ()))
    }
    record = Dispatch(context.round, tuple(standing.values()), network, known, {}, (), salt)
    plan = dispatch_converters(dispatched_case(context, record))
    adjustments = {Address(member): series for member, series in plan.adjustments.items()}
    return replace(record, adjustments=adjustments, failed=plan.failed)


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
