"""A plan: the operator's standing terms, from which each round's follow. See docs/operator.md."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any

from phaseledger.node.config.devices import check_devices
from phaseledger.node.config.durations import DAY_SECONDS, MAX_ROUND_SECONDS
from phaseledger.node.config.garage import garage_of
from phaseledger.node.config.plan_schema import (
    PLAN_FORMAT,
    PlanDocument,
)
from phaseledger.node.config.plan_services import read_services
from phaseledger.node.config.prices import (
    LAST_CALL_SECONDS,
    NotPublishedError,
    PriceShelf,
    check_sources,
)
from phaseledger.node.config.profile import read_profile
from phaseledger.node.config.rules import (
    garage_terms,
    second_stage_notes,
    second_stage_of,
    with_meters,
)
from phaseledger.node.config.scenario import cso_prices_of
from phaseledger.node.config.schema import Document, micro, watts
from phaseledger.node.config.site import Tariffs, read_scenario_site
from phaseledger.node.config.source import Source
from phaseledger.node.formats.members import Names, find_member
from phaseledger.node.formats.options import NO_OPTIONS, ReadOptions, zone_named
from phaseledger.node.formats.toml_file import TomlFile
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.records import Record
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Parties, Terms, Weights
from phaseledger.settlement.units import Address
from phaseledger.settlement.versions import NEWEST_RULEBOOK

PLAN = "plan.toml"  # Its name in a market directory.

_READINGS_SECONDS = 3600
# The longest that a round which opens late waits for its own transaction to be mined.
_LATE_GATE_SECONDS = 120
_SOURCES = ("file", "profile", "feeder", "load_kw")
# Keys of the sections shared with scenarios that mean nothing here, each with what to do instead.
_NOT_HERE = {
    ("market", "token_decimals"): "The market's token decides it.",
    ("market", "time_limit_s"): "Give --time-limit to `close`.",
    ("flexibility", "offers"): "Members sign and send their offers.",
    ("balancing", "customers"): "Members enrol their converters. List positions here.",
    ("balancing", "currents"): "Give them to `dispatch`.",
}


@dataclass(frozen=True)
class Opening:
    """A round ready to open, with the records that its terms name and the sentences to show."""

    terms: Terms
    attachments: tuple[Record, ...]
    notes: tuple[str, ...]


class Plan:
    """An operator's plan file.

    Its keys are checked now. The files that it names are read afresh for each round.
    """

    def __init__(self, path: Path, options: ReadOptions = NO_OPTIONS) -> None:
        self.toml = toml = TomlFile(path)
        toml.check_format(PLAN_FORMAT)
        self.document = toml.validate(PlanDocument)
        self.zone = zone_named(self.document.timezone)
        self._options = replace(options, timezone=options.timezone or self.document.timezone)
        self._check()
        self.garage = garage_of(toml, self.document, self.zone)
        check_devices(toml, self.document)
        self.prices: PriceShelf | None = None
        tariffs = self.document.tariffs
        if tariffs.folder or (tariffs.file and (self.garage or tariffs.fallback_price is not None)):
            self.prices = PriceShelf(
                tariffs, path.parent, self.zone, lambda moment: self._source(self.day_of(moment))
            )

    @property
    def simulated(self) -> bool:
        return self.document.simulated

    @property
    def currency(self) -> str | None:
        """As stated, or else the one that is chosen from a price file."""
        chosen = (self.document.tariffs.currency or "").upper()
        is_code = len(chosen) == 3 and chosen.isascii() and chosen.isalpha()
        return self.document.currency or (chosen if is_code else None)

    @property
    def lead_seconds(self) -> int:
        """The least time from opening a round to its first slot."""
        deadlines = self.document.deadlines
        return 0 if self.simulated else deadlines.bidding + deadlines.gate

    def day_of(self, moment: int) -> date:
        """The day that holds this moment. A plan's day begins at its ``starts_at``."""
        local = datetime.fromtimestamp(moment, self.zone)
        return local.date() - timedelta(days=local.time() < self.document.period.starts_at)

    def period_from(self, earliest: int) -> Slots:
        """The first delivery period that starts at this moment or later."""
        days = (self.day_of(earliest) + timedelta(days=ahead) for ahead in count())
        return next(slots for day in days if (slots := self.period_on(day, earliest)))

    def period_on(self, day: date, earliest: int = 0) -> Slots | None:
        """The day's first delivery period that starts at this moment or later, if there is one."""
        period = self.document.period
        if not 1971 <= day.year <= 2104:
            raise InputError(f"the day {day} is out of range", "Give one from 1971 to 2104.")
        start, end = (
            int(datetime.combine(each, period.starts_at, self.zone).timestamp())
            for each in (day, day + timedelta(days=1))
        )
        every = end - start if period.every == DAY_SECONDS else period.every
        start += max(0, -((start - earliest) // every)) * every
        # A clock change lengthens or shortens the day's last round.
        if (room := min(every, end - start) // period.slot) < 1:
            return None
        with self.toml.at("period.slot"):
            return Slots(start, period.slot, min(room, period.slots or room))

    def site_over(self, slots: Slots) -> Site:
        """The base load and tariffs in slots that lie within one of the plan's days."""
        tariffs = self.prices.published(slots) if self.prices else None
        return self._site(self._source(self.day_of(slots.start)), slots, tariffs)

    def whole_day(self, day: date) -> Slots:
        """All of a day's slots, whether or not the plan's periods leave gaps."""
        period = self.document.period
        with self.toml.at("period.slot"):
            return Slots.local_day(day, self.zone, period.slot, period.starts_at)

    def opening(
        self,
        round: int,
        slots: Slots,
        now: int,
        token_decimals: int,
        names: Names,
        rulebook: int = NEWEST_RULEBOOK,
        late: bool = False,
    ) -> Opening:
        """The terms of a round for this period, opened at chain time ``now``.

        A ``late`` one has passed its usual gate, and closes as soon as it can.
        """
        document, source = self.document, self._source(self.day_of(slots.start))
        market = document.market
        site = self._site(source, slots, self._tariffs_by(slots, now, source.notes))
        gate, readings_due = self._gate_and_readings(slots, now, late)
        services = read_services(
            source,
            document,
            slots,
            lambda key, name: self._member(key, name, names),
            rulebook,
            auction=not (late and gate > slots.start),
        )
        common: dict[str, Any] = {
            "round": round,
            "site": site,
            "timezone": self.zone.key,
            "gate_closes_at": gate,
            "readings_due_at": readings_due,
            "settle_by": readings_due + document.deadlines.settlement,
            "weights": Weights(micro(market.switch_weight), micro(market.imbalance_weight)),
            "metric": market.metric,
            "parties": self._parties(names),
            "token_decimals": token_decimals,
            "simulated": self.simulated,
            "flexibility": services.flexibility,
            "balancing": services.balancing,
        }
        if rulebook == 1:
            terms = Terms(**common, cso_prices=cso_prices_of(market, site))
            if self.garage or market.cso_fee or "ratings" in self.toml.values:
                source.notes.append("Rulebook 1 bills no bays, and knows no fee and no ratings.")
        else:
            terms = self._terms2(common | {"connections": services.connections}, source, names)
        return Opening(terms, (services.feeder,) if services.feeder else (), tuple(source.notes))

    def _tariffs_by(self, slots: Slots, now: int, notes: list[str]) -> Tariffs | None:
        """Missing prices are waited for until the round can wait no longer."""
        if self.prices is None:
            return None
        if self.simulated or now >= slots.start - self.lead_seconds - LAST_CALL_SECONDS:
            return self.prices.or_fallback(slots, notes)
        try:
            return self.prices.published(slots, notes)
        except InputError as error:
            eve = datetime.fromtimestamp(slots.end - 1, self.zone).date() - timedelta(days=1)
            due = datetime.combine(eve, self.document.tariffs.published_at, self.zone)
            if now < due.timestamp() + LAST_CALL_SECONDS:
                raise NotPublishedError(*error.args) from None
            raise

    def _gate_and_readings(self, slots: Slots, now: int, late: bool) -> tuple[int, int]:
        deadlines = self.document.deadlines
        if self.simulated:
            return now + deadlines.bidding, now + deadlines.bidding + (deadlines.readings or 0)
        gate = (
            now + min(max(deadlines.bidding, 3), _LATE_GATE_SECONDS)
            if late
            else slots.start - deadlines.gate
        )
        wait = _READINGS_SECONDS if deadlines.readings is None else deadlines.readings
        return gate, max(gate, slots.end) + wait

    def _terms2(self, common: dict[str, Any], source: Source, names: Names) -> Terms2:
        document = self.document
        terms = Terms2(
            **common,
            currency=self.currency,
            fee_micro=micro(document.market.cso_fee),
            second_stage=second_stage_of(document.market),
            garage=garage_terms(self.garage.layout, document) if self.garage else None,
        )
        source.notes += second_stage_notes(terms)
        return with_meters(
            terms,
            self.toml,
            document,
            lambda key, name: self._member(key, name, names),
            source.notes,
        )

    def _check(self) -> None:
        document, period, error = self.document, self.document.period, self.toml.error
        for (section, key), mend in _NOT_HERE.items():
            if key in self.toml.values.get(section, ()):
                raise error(f"{section}.{key}", "this key is for scenarios", mend)
        if sum(getattr(document.site, name) is not None for name in _SOURCES) != 1:
            mend = f"Give one of {', '.join(_SOURCES)}."
            raise error("site", "the base load takes one source", mend)
        tariffs = document.tariffs
        if {document.site.file, tariffs.file, tariffs.folder, tariffs.import_price} == {None}:
            raise error("tariffs", "there are no prices", "Give import_price or file.")
        check_sources(self.toml, tariffs)
        if document.flexibility and document.flexibility.price_cap is None:
            mend = "Give the most that the DSO pays for a kWh, or an offer could take its deposit."
            raise error("flexibility.price_cap", "this is missing", mend)
        if DAY_SECONDS % period.every:
            raise error("period.every", "it does not divide a day", 'Give one such as "2 h".')
        if period.every % period.slot:
            raise error("period.slot", "it does not divide the period", "Change it, or every.")
        if (period.slots or 0) * period.slot > period.every:
            raise error("period.slots", "a round would run into the next", "Give fewer.")
        deadlines = document.deadlines
        waits = deadlines.bidding + (deadlines.readings or 0) + deadlines.settlement
        if waits + (0 if self.simulated else deadlines.gate + period.every) > MAX_ROUND_SECONDS:
            raise error("deadlines", "a round would run for more than 30 days", "Shorten them.")

    def _source(self, day: date) -> Source:
        """The scenario of one day, in whose file names ``{date}`` is that day."""
        site, tariffs = (
            section.model_copy(update={"file": section.file.replace("{date}", str(day))})
            if section.file
            else section
            for section in (self.document.site, self.document.tariffs)
        )
        shared = {"timezone": self.zone.key, "site": site, "tariffs": tariffs}
        return Source(self.toml, Document.model_validate(shared), self._options)

    def _site(self, source: Source, slots: Slots, tariffs: Tariffs | None) -> Site:
        site = self.document.site
        if site.profile is not None:
            path, options = source.table("site.profile", site.profile, site)
            loads_w = read_profile(path, options, slots, self.zone)
        elif site.load_kw is not None:
            a, b, c = map(watts, site.load_kw)
            loads_w = ((a, b, c),) * slots.count
        else:
            return read_scenario_site(source, slots, None, tariffs)
        return read_scenario_site(source, slots, loads_w, tariffs)

    def _parties(self, names: Names) -> Parties:
        named = self.document.parties.model_dump()
        accounts = {role: self._member(f"parties.{role}", named[role], names) for role in named}
        with self.toml.at("parties"):
            return Parties(**accounts)

    def _member(self, key: str, text: str, names: Names) -> Address:
        with self.toml.at(key):
            return find_member(text, names)
