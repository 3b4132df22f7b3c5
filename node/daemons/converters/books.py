"""The converter loop's side of the rounds: enrolments before, the record and the readings after."""

import json
from collections.abc import Mapping
from decimal import Decimal
from functools import partial
from operator import add

from phaseledger.node.chain import Kind
from phaseledger.node.config.devices import SUBSTATION, ConverterSection
from phaseledger.node.config.schema import micro, watts
from phaseledger.node.daemons.converters.loop import ConverterLoop, Running
from phaseledger.node.daemons.garage.cutting import salt
from phaseledger.node.daemons.garage.house import House
from phaseledger.node.daemons.garage.sellers import signer_of
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.formats.members import find_member
from phaseledger.node.garage.interfaces import MeterSample
from phaseledger.node.rounds.inbox import METERS
from phaseledger.node.rounds.operator import Operator
from phaseledger.node.rounds.services import balancing
from phaseledger.node.rounds.steps import CLOSING, Step, next_step
from phaseledger.node.store.garage import Journal
from phaseledger.settlement.balancing import customers
from phaseledger.settlement.balancing.currents import NO_CURRENT, Series, currents_of
from phaseledger.settlement.balancing.records import ConverterReading, Dispatch, Enrolment
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.meter_keys import MeterSigner
from phaseledger.settlement.rulebook2.terms import opens_late
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address
from phaseledger.settlement.versions import decode_record

ENROLLING_SECONDS = 600  # Before the gate, so that a battery's charge is recent.


class ConverterBooks:
    """It runs on the scheduler's thread, just before its steps."""

    def __init__(
        self,
        loop: ConverterLoop,
        journal: Journal,
        node: Node,
        operator: Key,
        house: House | None,
        substation: MeterSigner | None = None,
    ) -> None:
        self._loop, self._journal, self._node = loop, journal, node
        self._operator, self._house, self._state = operator, house, node.directory.state
        self._signers = {name: signer_of(name, journal) for name in (SUBSTATION, *loop.sections)}
        if substation:
            self._signers[SUBSTATION] = substation
        self._accounts: dict[str, Address] = {}
        self._held: dict[str, Key] = {}
        self._finished: set[int] = set()
        node.scheduler.before_billing.append(self.tick)

    def tick(self) -> None:
        """Never raises."""
        attempt = self._node.faults.attempt
        if len(self._accounts) < len(self._loop.sections):
            attempt("opening converters' accounts", None, self._open_accounts)
        attempt("reaching the converters", None, self._check_devices)
        attempt("following the converters' rounds", None, self._follow_rounds)

    def _open_accounts(self) -> None:
        market, house = self._node.market, self._house
        for name, section in self._loop.sections.items():
            holder, meter = section.account or name, self._signers[name].key
            try:
                account = find_member(holder, self._state.names())
            except InputError:
                if house is None:
                    raise RefusedError(
                        f"no member is named {holder}. Enrol it with {meter}."
                    ) from None
                market.enrol(self._operator, {(account := house.member(holder).address): meter})
                self._state.set_names({account: holder})
            self._check_meter(name, account)
            if house and house.member(holder).address == account:
                self._held[name] = house.member(holder)
            self._accounts[name] = account

    def _check_meter(self, name: str, account: Address) -> None:
        if self._node.market.members().get(account) != (meter := self._signers[name].key):
            raise RefusedError(
                f"the node signs for the meter {name} with {meter}. Make that the meter key of "
                f"{account}, with `enrol` or `rotate --member`."
            )

    def _check_devices(self) -> None:
        for devices in (self._loop.meters, self._loop.converters):
            if names := [name for name, device in devices.items() if device.problem]:
                raise RefusedError(f"{', '.join(names)} cannot be reached. See the node's log.")

    def _follow_rounds(self) -> None:
        ledger = self._node.ledger
        for round in (running := ledger.running()):
            terms = ledger.terms(round)
            is_live = terms.balancing and not (terms.simulated or opens_late(terms))
            if is_live and round not in self._finished:
                self._node.faults.attempt("balancing", round, partial(self._follow, round))
        self._finished &= set(running)
        for round in self._loop.rounds.keys() - set(running):
            self._forget(round)

    def _follow(self, round: int) -> None:
        ledger, rounds = self._node.ledger, self._loop.rounds
        if self._state.decision(round, METERS):
            self._finished.add(round)
        elif round not in rounds:
            step = next_step(ledger, round, self._state).step
            if step is Step.AWAIT_GATE:
                left_s = ledger.terms(round).gate_closes_at - ledger.market.chain.now()
                if left_s <= ENROLLING_SECONDS:
                    self._enrol(round)
            elif step not in CLOSING:
                self._begin(round)
        if running := rounds.get(round):
            # After an outage its round may be over before the loop has seen it.
            is_past = (
                running.interval < 0 and self._loop.clock.now() >= running.dispatch.intervals.end
            )
            if running.is_over or is_past:
                self._finish(running)

    def _enrol(self, round: int) -> None:
        enrolled, domain = balancing.enrolments(self._state, round), self._node.market.domain
        for name, key in self._held.items():
            section, is_member = (
                self._loop.sections[name],
                key.address in self._node.market.members(round),
            )
            if section.rating_a and is_member and key.address not in enrolled:
                enrolment = Enrolment(
                    round, key.address, _converter(section, self._loop.meters[name].newest)
                )
                self._node.intake.accept_enrolment(enrolment.signed_by(key, domain))

    def _begin(self, round: int) -> None:
        ledger, saved = self._node.ledger, self._journal.note("dispatch", str(round))
        if saved is None and ledger.market.history(round).committed(Kind.DISPATCH):
            self._finished.add(round)  # The operator has dispatched it by hand.
            return
        public, so_far = (
            ledger.public_evidence(round),
            decode_record(Dispatch, saved) if saved else None,
        )
        assert public.terms.balancing is not None
        self._check_meter(SUBSTATION, public.terms.parties.dso)
        make = partial(balancing.live_dispatch, ledger.records, self._state, public, so_far)
        dispatch = self._loop.solver.submit(make).result()
        accounts = {name: m for name, m in self._accounts.items() if m in dispatch.members}
        self._loop.rounds[round] = Running(
            round, dispatch, accounts, public.terms.balancing.voltage_v
        )

    def _finish(self, running: Running) -> None:
        node, round = self._node, running.round
        if self._journal.note("dispatch", str(round)):
            Operator(node.directory, self._operator).commit_dispatch(running.dispatch)
            record = node.ledger.dispatch(node.market.history(round))
            assert record is not None
            measured = {
                int(interval): json.loads(body)
                for interval, body in self._journal.notes(f"measured {round}").items()
            }
            members = {name: m for name, m in running.accounts.items() if m in record.adjustments}
            for name, member in {
                SUBSTATION: node.ledger.terms(round).parties.dso,
                **members,
            }.items():
                self._hand_in(running, name, member, measured)
        self._finished.add(round)
        self._forget(round)

    def _hand_in(
        self,
        running: Running,
        name: str,
        member: Address,
        measured: Mapping[int, Mapping[str, list[int]]],
    ) -> None:
        count = running.dispatch.intervals.count

        def series(meter: str | None) -> Series:
            rows = (measured.get(n, {}).get(meter or "", NO_CURRENT) for n in range(count))
            return tuple(map(currents_of, rows))

        rows = series(name)
        baseline = () if name == SUBSTATION else series(self._loop.sections[name].own_meter)
        if baseline:
            rows = tuple(currents_of(map(add, *pair)) for pair in zip(rows, baseline, strict=True))
        reading = ConverterReading(running.round, member, rows, baseline, salt())
        self._node.intake.accept_reading(
            self._signers[name].sign(reading, self._node.market.domain)
        )

    def _forget(self, round: int) -> None:
        del self._loop.rounds[round]
        with self._journal.transaction():
            self._journal.drop("dispatch", str(round))
            self._journal.drop(f"measured {round}")


def _converter(section: ConverterSection, newest: MeterSample | None) -> customers.Converter:
    """A battery whose charge is not known counts as empty."""
    phases = Phases.ABC if len(section.phases) == 3 else Phases(section.phases)
    kind, battery = customers.Kind(section.kind), None
    if section.capacity_kwh and kind is customers.Kind.BATTERY:
        capacity_wh = watts(section.capacity_kwh)
        stored_wh = min(capacity_wh, int(newest.stored_wh or 0)) if newest else 0
        battery = customers.Battery(
            capacity_wh, stored_wh, watts(section.reserve_kwh), consent=True
        )
    rating_ma = watts(section.rating_a or Decimal(0))
    return customers.Converter(kind, phases, rating_ma, micro(section.dedication), battery)
