"""The register of stays: a charger's messages, counted once and written down before any answer."""

import json
from collections.abc import Mapping
from dataclasses import replace
from math import isnan

from phaseledger.node.daemons.garage.roster import Roster
from phaseledger.node.devices.ocpp.link import Payload
from phaseledger.node.devices.ocpp.station import Station, tag_in
from phaseledger.node.formats.ocpp.messages import (
    OUTLET,
    REGISTERS,
    by_quantity,
    read_message,
    total_of,
)
from phaseledger.node.formats.ocpp.transactions import ChargerState, Transaction, Update
from phaseledger.node.garage.outlook import Outlook
from phaseledger.node.store.garage import Journal, StayRow

MOST_SIGNED, LONGEST_SIGNED = 4, 8192
_MOST_IN_A_STAY_WH = 250_000


class StayRegister:
    """``ratings_w`` is the most that a connector of each charger carries. ``fee`` is a kWh's."""

    def __init__(
        self,
        journal: Journal,
        roster: Roster,
        outlook: Outlook,
        ratings_w: Mapping[str, float],
        fee: float,
    ) -> None:
        self._journal, self._roster, self._outlook = journal, roster, outlook
        self._ratings_w, self._fee = ratings_w, fee
        self._states: dict[str, ChargerState] = {}

    def state(self, charger: str) -> ChargerState:
        if charger not in self._states:
            running, ended = (self._journal.note(kind, charger) for kind in ("charger", "ended"))
            state = ChargerState.from_json(running) if running else ChargerState(0)
            state.transactions += ChargerState.from_json(ended).transactions if ended else []
            state.transactions.sort(key=lambda each: each.number)
            state.rating_w = self._ratings_w[charger]
            self._states[charger] = state
        return self._states[charger]

    def take(self, station: Station, payload: Payload, now: int) -> tuple[Update, list[StayRow]]:
        """What the message changed, and the stays that it touched. Its own is the last."""
        journal, state = self._journal, self.state(station.identity)
        try:
            with journal.transaction():
                update = state.take(payload, now, str(journal.next_stay_id()))
                own = update.transaction
                stays = [self._stay(station, each) for each in update.stopped if each is not own]
                if own:
                    stays.append(stay := self._stay(station, own))
                    self._count(stay, own, update, payload)
                for stay in stays:
                    journal.save_stay(stay)
                has_ended = bool(update.stopped or (own and own.stop is not None))
                self._keep(station.identity, state, has_ended)
        except BaseException:
            del self._states[station.identity]  # It ran ahead of the disk.
            raise
        return update, stays

    def save(self, stay: StayRow) -> None:
        self._journal.save_stay(stay)

    def _keep(self, charger: str, state: ChargerState, has_ended: bool) -> None:
        """Ended transactions are kept apart, since they are many and seldom change."""
        running = [each for each in state.transactions if each.stop is None]
        self._journal.keep("charger", charger, replace(state, transactions=running).to_json())
        if has_ended:
            ended = [each for each in state.transactions if each.stop is not None]
            self._journal.keep("ended", charger, ChargerState(0, ended).to_json())

    def _stay(self, station: Station, transaction: Transaction) -> StayRow:
        journal = self._journal
        if (stay := journal.stay(station.identity, transaction.number)) is None:
            stay = StayRow(
                journal.next_stay_id(), station.identity, transaction.number, transaction.start
            )
            journal.save_stay(stay)
            journal.add_total(stay.id, (stay.arrival, 0, 0), stay.arrival)
        number = transaction.connector
        if number is None and len(station.connectors) == 1:
            [number] = station.connectors
        if stay.bay is None and number is not None and number in station.connectors:
            stay.bay = station.connectors[number].bay
        if transaction.stop is not None:
            stay.departure = transaction.stop
            stay.stopped = transaction.reason != "Superseded"
        return stay

    def _count(
        self, stay: StayRow, transaction: Transaction, update: Update, payload: Payload
    ) -> None:
        # The tag that stops a transaction need not be its owner's.
        tag = (tag_in(payload) if transaction.stop is None else None) or stay.tag
        if stay.driver is None and tag and (tag != stay.tag or update.started):
            stay.tag = tag
            if driver := self._roster.holder(tag):
                stay.driver = driver.name
        stay.account = stay.account or self._roster.account_of(stay.driver)
        cost_before = stay.cost_micro
        grid, total_mwh = self._outlook.grid, [stay.import_mwh, stay.export_mwh]
        for step in update.steps:
            total_mwh = [total_mwh[0] + step.import_mwh, total_mwh[1] + step.export_mwh]
            price = self._outlook.import_price((step.start + step.end) / 2)
            stay.cost_micro += round(step.import_mwh * (price + self._fee))
            total = step.end, total_mwh[0] // 1000, total_mwh[1] // 1000
            self._journal.add_total(stay.id, total, grid.start(grid.index(step.end)))
        stay.import_mwh, stay.export_mwh = total_mwh
        if stay.account:
            self._roster.spent_micro[stay.account] += stay.cost_micro - cost_before
        # A register that stands still tells when the energy did not flow.
        if (latest := transaction.meter.latest) and not any(s.end >= latest for s in update.steps):
            total = latest, stay.import_mwh // 1000, stay.export_mwh // 1000
            self._journal.add_total(stay.id, total, grid.start(grid.index(latest)))
        _note_stated(stay, payload)
        texts = [str(each.get("signedMeterData")) for each in update.signed]
        if texts := [text for text in texts if len(text) <= LONGEST_SIGNED and text.isascii()]:
            kept = list(dict.fromkeys([*json.loads(stay.signed), *texts]))
            stay.signed = json.dumps(kept[:1] + kept[1:][1 - MOST_SIGNED :])


def _note_stated(stay: StayRow, payload: Payload) -> None:
    """The charger's own count, so that what its rating rules out can be shown as set aside."""
    for event in read_message(payload).events:
        wh = total_of(by_quantity(event.values), OUTLET, REGISTERS[0])
        if isnan(wh := wh if event.meter_wh is None else event.meter_wh):
            continue
        if stay.first_wh is None:
            stay.first_wh = round(wh)
        elif 0 <= wh - stay.first_wh <= _MOST_IN_A_STAY_WH:
            stay.last_wh = round(wh if event.meter_wh else max(wh, stay.last_wh or 0))
