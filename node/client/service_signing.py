"""A table of measurements as a meter's signed readings of offers, or of a converter."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from phaseledger.node.client.sources import FoundRound
from phaseledger.node.formats.measurements import (
    Point,
    holds_currents,
    read_measured_currents,
    read_measured_power,
)
from phaseledger.node.formats.offers import open_starts
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.record_files import (
    Envelope,
    read_any_record,
    record_paths,
)
from phaseledger.settlement.balancing.records import ConverterReading
from phaseledger.settlement.errors import InputError, Place, RefusedError
from phaseledger.settlement.evidence import converter_intervals
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.hashing import to_hash
from phaseledger.settlement.meter_keys import MeterSigner
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address, Hash

ServiceReading = OfferReading | ConverterReading


@dataclass(frozen=True)
class _Asked:
    """An offer to be measured, and the starts of the slots in which it may be paid."""

    number: int
    point: Point
    starts: Sequence[int]


@dataclass(frozen=True)
class ServiceSigning:
    """Whose meter signs, for which round. Its readings are kept in ``folder``."""

    signer: MeterSigner
    found: FoundRound
    member: Address
    folder: Path
    options: ReadOptions
    warn: Callable[[str], None]

    def sign(
        self, table: Path, baseline: Path | None, offers: Path | None, allow_gaps: bool
    ) -> dict[Path, ServiceReading]:
        """The readings, each by the file that is to keep it."""
        if source := self.found.source:
            source.check_meter(self.found.terms.round, self.member, self.signer.key)
        readings: Sequence[ServiceReading]
        if holds_currents(table, self.options):
            if offers or allow_gaps:
                raise InputError(
                    "this is a table of currents", "Leave out --offers and --allow-gaps."
                )
            readings = [self._of_converter(table, baseline)]
        elif baseline:
            raise InputError("an offer's baseline is the round's own", "Leave out --baseline.")
        else:
            readings = self._of_offers(table, offers, allow_gaps)
        return {self._path(reading): self._signed(reading) for reading in readings}

    def _of_converter(self, table: Path, baseline: Path | None) -> ConverterReading:
        terms, slots = self.found.terms, converter_intervals(self.found.terms)
        if terms.balancing is None:
            raise RefusedError(f"round {terms.round} has no converter balancing.")
        if self.member == terms.parties.dso and baseline:
            raise InputError("the substation's reading has no baseline", "Leave out --baseline.")
        if self.member != terms.parties.dso and not baseline:
            raise InputError(
                "a converter is paid for a change of its currents",
                "Give those just before each command with --baseline.",
            )
        measured = read_measured_currents(table, self.options, slots)
        before = read_measured_currents(baseline, self.options, slots) if baseline else ()
        return ConverterReading(terms.round, self.member, measured, before, _salt())

    def _of_offers(self, table: Path, offers: Path | None, allow_gaps: bool) -> list[OfferReading]:
        round, slots = self.found.terms.round, self.found.terms.site.slots
        asked = self._in_files(offers) if offers else self._activated()
        powers = read_measured_power(table, self.options, slots, {each.point for each in asked})
        gaps = {
            (start, *each.point)
            for each in asked
            for start in each.starts
            if powers[each.point][(start - slots.start) // slots.seconds] is None
        }
        if gaps:
            start, bus, phase = min(gaps)
            lack = (
                f"{table} lacks {len(gaps)} values that would be paid for, the first for "
                f"bus {bus}, phase {phase}, at {iso_time(start)}."
            )
            if not allow_gaps:
                raise RefusedError(
                    f"{lack} Add them, or give --allow-gaps to go without their pay."
                )
            self.warn(f"warning: {lack}")
        return [OfferReading(round, self.member, a.number, powers[a.point], _salt()) for a in asked]

    def _activated(self) -> list[_Asked]:
        """Each reading costs the operator a transaction, and only these can earn anything."""
        if self.found.source is None:
            mend = "Give --offers with the folder of their files or receipts."
            raise InputError("offline, the offers cannot be looked up", mend)
        posted = self.found.source.activations(self.found.terms.round, self.member).offers
        if not posted:
            raise RefusedError(f"round {self.found.terms.round} has no offer of {self.member}.")
        return [
            _Asked(offer.number, (offer.bus.lower(), offer.phase), starts)
            for offer in posted
            if (starts := [int(s.time.timestamp()) for s in offer.slots if s.activated_kw])
        ]

    def _in_files(self, path: Path) -> list[_Asked]:
        round, slots = self.found.terms.round, self.found.terms.site.slots
        held = (read_any_record([Envelope, Receipt], file).offer for file in record_paths([path]))
        own = {s.number: s.offer for s in held if s and (s.round, s.member) == (round, self.member)}
        if not own:
            raise InputError(
                f"it has no offer of {self.member} for round {round}",
                "Check --member and the round.",
                Place(str(path)),
            )
        return [
            _Asked(number, (offer.bus.lower(), offer.phase), open_starts(offer, slots))
            for number, offer in sorted(own.items())
        ]

    def _path(self, reading: ServiceReading) -> Path:
        number = f"-{reading.number}" if isinstance(reading, OfferReading) else ""
        return self.folder / f"{reading.round}-{reading.member}-{reading.KIND}{number}.json"

    def _signed(self, reading: ServiceReading) -> ServiceReading:
        """A kept reading lends its salt, so that the same table gives the very same again."""
        if not (path := self._path(reading)).exists():
            return self.signer.sign(reading, self.found.domain)
        kept: ServiceReading = read_any_record([type(reading)], path)
        if self.signer.sign(replace(reading, salt=kept.salt), self.found.domain) != kept:
            raise InputError(
                "it holds another reading for this round, and the first one handed in counts",
                "If it was never handed in, remove it.",
                Place(str(path)),
            )
        return kept


def _salt() -> Hash:
    return to_hash(secrets.token_bytes(32))
