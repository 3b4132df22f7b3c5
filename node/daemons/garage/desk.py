"""The garage as chargers meet it: it answers their tags, and takes what they report."""

import logging
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from phaseledger.node.daemons.garage.bays import Bays, LiveBay, energy_of
from phaseledger.node.daemons.garage.register import StayRegister
from phaseledger.node.daemons.garage.roster import Roster
from phaseledger.node.devices.ocpp.link import Payload
from phaseledger.node.devices.ocpp.station import Permission, Station, printable
from phaseledger.node.formats.json_text import number_of
from phaseledger.node.formats.ocpp.messages import read_message
from phaseledger.node.formats.ocpp.samples import CLOCK_SET_AFTER, Sample
from phaseledger.node.formats.ocpp.transactions import Transaction
from phaseledger.node.garage.interfaces import BaySample, Clock
from phaseledger.node.store.garage import StayRow
from phaseledger.settlement.errors import InputError

UNKNOWN_TAG = "No known tag began this stay."

_log = logging.getLogger(__name__)


class Desk:
    """The central system's ``Host``. It never waits, and never asks the chain."""

    bays: Bays

    def __init__(self, register: StayRegister, roster: Roster, clock: Clock) -> None:
        self._register, self._roster, self._clock = register, roster, clock
        self._is_unset: dict[str, bool] = {}  # Whether a charger's clock still counts from 1970.

    def permission(self, tag: str) -> Permission:
        if (driver := self._roster.holder(tag)) is None:
            self._roster.note_refusal(tag, self._clock.now())
            return Permission.INVALID
        why_not = self._roster.why_not(driver.name, self._roster.account_of(driver.name))
        return Permission.BLOCKED if why_not else Permission.ACCEPTED

    def transact(self, station: Station, payload: Payload) -> tuple[str | None, Permission]:
        update, stays = self._register.take(station, payload, int(self._clock.now()))
        is_fresh = any(sample.fresh for sample in update.samples)
        for stay in stays:
            own = update.transaction if stay is stays[-1] else None
            self._place(stay, own, is_fresh)
        for sample in update.samples:
            if sample.fresh and (bay := self._bay(station, sample.connector)):
                self._take_sample(bay, sample)
        self._check_clock(station, payload, update.started)
        info = payload.get("transactionInfo")
        if (
            is_fresh
            and stays
            and isinstance(info, dict)
            and (bay := self.bays.by_id.get(stays[-1].bay or ""))
        ):
            self._take_state(bay, str(info.get("chargingState", "")))
        if update.transaction is None:
            return None, Permission.ACCEPTED
        stay = stays[-1]
        if stay.bay is None or stay.driver is None:
            if stay.tag and stay.driver is None:
                self._roster.note_refusal(stay.tag, self._clock.now())
            return update.transaction.id, Permission.INVALID
        is_blocked = update.started and self._roster.why_not(stay.driver, stay.account)
        return update.transaction.id, Permission.BLOCKED if is_blocked else Permission.ACCEPTED

    def report(self, station: Station, payload: Payload) -> None:
        number = payload.get("evseId", payload.get("connectorId"))
        if (bay := self._bay(station, number if isinstance(number, int) else -1)) is None:
            return
        if isinstance(needs := payload.get("chargingNeeds"), dict):
            self._take_needs(bay, needs)
            return
        said_at = self._time_of(station, payload.get("timestamp"))
        if (
            bay.stay
            and said_at is not None
            and said_at <= max(bay.stay.arrival, bay.sampled_at - 2)
        ):
            return  # From a queue of old messages.
        status = str(payload.get("connectorStatus", payload.get("status")))
        bay.fault = printable(payload.get("errorCode", status), 50) if status == "Faulted" else ""
        if status == "Available":  # Its Stop may still come, and is then counted.
            self.bays.leave(bay)
        else:
            self._take_state(bay, status)

    def presence(self, station: Station) -> None:
        controller = self.bays.controller
        for connector in station.connectors.values():
            bay = self.bays.by_id[connector.bay]
            if station.is_ready:
                self.bays.note_default(bay)
            if bay.is_known or bay.stay:
                controller.answering(bay.id, station.is_ready)
        self.bays.wake()

    def hold_if_unpaid(self, bay: LiveBay) -> None:
        """Keep a stay at 0 A for as long as nobody would pay for it."""
        if (stay := bay.stay) is None:
            return
        account = stay.account or self._roster.account_of(stay.driver)
        reason = self._roster.why_not(stay.driver, account) if stay.driver else UNKNOWN_TAG
        if reason != self.bays.controller.cars[bay.id].suspended:
            if reason and stay.tag:
                _log.warning("Charging in %s is stopped. %s", bay.id, reason)
            self.bays.controller.suspend(bay.id, reason)
            self.bays.wake()

    def _place(self, stay: StayRow, transaction: Transaction | None, is_fresh: bool) -> None:
        if (bay := self.bays.by_id.get(stay.bay or "")) is None:
            return
        is_here = bay.stay is not None and bay.stay.id == stay.id
        if transaction is None or transaction.stop is not None:
            if is_here:
                self.bays.leave(bay, stay)
        elif is_here or (
            (stay.departure is None or is_fresh)
            and (not bay.stay or bay.stay.arrival <= stay.arrival)
        ):
            if stay.departure is not None:  # Its charger had called the bay free too soon.
                stay.departure = None
                self._register.save(stay)
            self.bays.arrive(bay, stay, transaction.id)
            if not (bay.connector.session and bay.connector.session.ready.is_set()):
                self.bays.controller.answering(bay.id, False)
            self.hold_if_unpaid(bay)

    def _take_sample(self, bay: LiveBay, sample: Sample) -> None:
        controller, now = self.bays.controller, self._clock.now()
        # A sample from before the limit changed says nothing of how the limit is kept.
        if now - sample.time > 5 and sample.time < controller.ports[bay.id].since:
            return
        current_a = bay.measured(sample, controller.garage.layout.voltage_v)
        bay.sampled_at, bay.charge_percent = now, sample.charge_percent or bay.charge_percent
        known = energy_of(bay.stay, current_a) if bay.stay else BaySample(current_a=current_a)
        was_in_the_way = controller.ports[bay.id].lagging_a
        controller.sample(now, bay.id, known)
        if was_in_the_way or controller.ports[bay.id].lagging_a:
            self.bays.wake()

    def _take_state(self, bay: LiveBay, state: str) -> None:
        if bay.stay is None or not state:
            return
        if state == "SuspendedEV":
            bay.idle_since = bay.idle_since or self._clock.now()
            return
        bay.idle_since, controller = None, self.bays.controller
        if state == "Charging" and bay.current_a is None and controller.cars[bay.id].full:
            self.bays.request(bay, controller.request_of(bay.id))

    def _take_needs(self, bay: LiveBay, needs: Payload) -> None:
        """What a car says over ISO 15118 fills in what its driver has left unsaid."""
        if bay.stay is None:
            return
        request, given = self.bays.controller.request_of(bay.id), needs.get("acChargingParameters")
        if request.energy_wh is None and isinstance(given, dict):
            with suppress(InputError):
                if 0 < (wh := number_of(given.get("energyAmount"), "energyAmount")) < 1e6:
                    request = replace(request, energy_wh=round(wh + bay.stay.import_mwh / 1000))
        leaves = _moment(needs.get("departureTime"))
        if request.departure is None and leaves and 0 < leaves - self._clock.now() < 14 * 86_400:
            request = replace(request, departure=leaves)
        self.bays.request(bay, request)

    def _check_clock(self, station: Station, payload: Payload, has_started: bool) -> None:
        if has_started:
            stamps = [event.stamp or 0 for event in read_message(payload).events]
            self._is_unset[station.identity] = min(stamps, default=0) < CLOCK_SET_AFTER
        is_wrong = (
            self._is_unset.get(station.identity, False)
            or self._register.state(station.identity).clock.behind_s != 0
        )
        for connector in station.connectors.values():
            if connector.clock_is_wrong != is_wrong:
                connector.clock_is_wrong = is_wrong
                connector.renew_now()

    def _time_of(self, station: Station, stamp: object) -> int | None:
        if (moment := _moment(stamp)) is None:
            return None
        clock = self._register.state(station.identity).clock
        return clock.time_of(int(moment), int(self._clock.now()))

    def _bay(self, station: Station, number: int | None) -> LiveBay | None:
        if number is None and len(station.connectors) == 1:
            [number] = station.connectors
        connector = station.connectors.get(-1 if number is None else number)
        return self.bays.by_id[connector.bay] if connector else None


def _moment(stamp: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(stamp))
        return moment.timestamp() if moment.tzinfo else None
    except (ValueError, OverflowError):
        return None
