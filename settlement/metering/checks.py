"""Whether a reading may be billed. The operator and every auditor reach the same verdict."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from phaseledger.settlement.bids import MAX_POWER_W
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.metering.registers import UJ_PER_MWH
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.terms import Metric, Terms

MAX_COUNT = 2**53 - 1  # Any JSON reader holds this exactly.

_HASH = re.compile("0x[0-9a-f]{64}")
_SIGNATURE = re.compile("0x([0-9a-f]{2}){8,72}")


@dataclass(frozen=True)
class Verdict:
    """The judgement of one reading.

    ``faults`` make a reading unusable. ``notes`` name a gap or a new meter, and do not.
    """

    faults: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def usable(self) -> bool:
        return not self.faults


def check_reading(
    reading: Reading,
    domain: Domain,
    terms: Terms,
    key: MeterKey | None,
    accepted: Iterable[Reading] = (),
) -> Verdict:
    """Judge a reading under its own round's terms and the key registered for its member then.

    ``accepted`` has the member's readings that were found usable before, in any order. Only the
    nearest earlier round, the same round and the nearest later round matter; there is a later one
    when this reading is late.
    """
    if faults := (*_origin_faults(reading, domain, terms, key), *_form_faults(reading)):
        return Verdict(faults)
    if faults := tuple(_register_faults(reading)):
        return Verdict(faults)

    others = sorted((r for r in accepted if r.member == reading.member), key=lambda r: r.round)
    if any(other.round == reading.round for other in others):
        return Verdict((f"replay: round {reading.round} already has this member's reading",))
    before = next((r for r in reversed(others) if r.round < reading.round), None)
    after = next((r for r in others if r.round > reading.round), None)
    faults = (*_link_faults(before, reading), *_link_faults(reading, after))
    return Verdict(faults, () if faults else tuple(_notes(before, reading)))


def chain_notes(before: Reading, reading: Reading) -> list[str]:
    """Where a reading does not follow its meter's last. Rulebook 2 bills it all the same."""
    if faults := list(_link_faults(before, reading)):
        return [f"reset, or signed out of turn ({faults[0]})"]
    return list(_notes(before, reading))


def _origin_faults(
    reading: Reading, domain: Domain, terms: Terms, key: MeterKey | None
) -> Iterator[str]:
    if key is None:
        yield "unknown meter: the member has no registered meter key"
    elif reading.meter != key:
        yield f"swapped meter: the reading is from {str(reading.meter)[:80]}, not from {key}"
    elif not (_SIGNATURE.fullmatch(reading.signature) and key.has_signed(reading, domain)):
        yield f"bad signature: meter {key} did not sign these registers for this market"
    if reading.round != terms.round:
        yield f"replay: the reading is for round {reading.round}, not round {terms.round}"
    elif reading.slots != terms.site.slots:
        yield f"wrong period: the reading has {reading.slots}, and the round {terms.site.slots}"
    if reading.simulated and not terms.simulated:
        yield "simulated reading: the round's delivery is real"


def _form_faults(reading: Reading) -> Iterator[str]:
    if not (_HASH.fullmatch(reading.salt) and _HASH.fullmatch(reading.previous)):
        yield "malformed: the salt and the previous hash must each be 32 bytes in lower-case hex"
    if not 0 <= reading.sequence <= MAX_COUNT:
        yield f"malformed: the sequence number is outside 0 to {MAX_COUNT}"
    elif (reading.sequence == 0) != (reading.previous == ZERO_HASH):
        yield "broken chain: reading 0, and no other, has a previous hash of zero"
    if not all(-UJ_PER_MWH <= 2 * left < UJ_PER_MWH for left in reading.remainder_uj):
        yield "malformed: a rounding remainder is more than half a mWh"
    for name, values in _named_registers(reading):
        if len(values) != reading.slots.count + 1:
            yield (
                f"wrong length: the {name} register has {len(values)} values for "
                f"{reading.slots.count + 1} slot boundaries"
            )
        elif min(values) < 0 or max(values) > MAX_COUNT:
            yield f"malformed: the {name} register is outside 0 to {MAX_COUNT} mWh"


def _register_faults(reading: Reading) -> Iterator[str]:
    most_mwh = reading.slots.energy_wh(MAX_POWER_W) * 1000
    for name, values in _named_registers(reading):
        for slot, (before, after) in enumerate(pairwise(values)):
            if after < before:
                yield f"running backwards: {name} falls by {before - after} mWh in slot {slot}"
                return
            if after - before > most_mwh:
                yield (
                    f"out of range: {name} rises by {after - before} mWh in slot {slot}, which is "
                    f"more than {MAX_POWER_W} W"
                )
                return
    yield from _contradictions(reading)


def _contradictions(reading: Reading) -> Iterator[str]:
    net = reading.net.by_slot()
    for slot, (phases, netted) in enumerate(zip(reading.per_phase.by_slot(), net, strict=True)):
        # Energy that crosses between phases adds to import and export alike.
        if not 0 <= phases[0] - netted[0] == phases[1] - netted[1]:
            yield (
                f"contradiction: in slot {slot} per-phase import and export of {phases[0]} and "
                f"{phases[1]} mWh cannot net to {netted[0]} and {netted[1]} mWh"
            )
            break
    for metric in Metric:
        if not reading.knows(metric) and reading.registers(metric).by_slot() != net:
            yield f"contradiction: the {metric} registers are unavailable, yet differ from the net"


def _link_faults(earlier: Reading | None, later: Reading | None) -> Iterator[str]:
    """What is wrong between two readings. No chain links those of different meters."""
    if earlier is None or later is None:
        return
    if later.slots.start < earlier.slots.end and not (earlier.simulated or later.simulated):
        yield f"overlap: round {later.round} would bill again what round {earlier.round} measured"
    if earlier.meter != later.meter:
        return
    if later.sequence <= earlier.sequence:
        yield (
            f"replay: reading {later.sequence} in round {later.round} does not come after "
            f"reading {earlier.sequence} in round {earlier.round}"
        )
        return
    neighbours = later.sequence == earlier.sequence + 1
    if neighbours and later.previous != earlier.link:
        yield (
            f"broken chain: reading {later.sequence} follows {later.previous}, but reading "
            f"{earlier.sequence} is {earlier.link}"
        )
    # Between periods that do not touch, a real meter goes on counting.
    touching = neighbours and earlier.slots.end == later.slots.start
    closing = {name: values[-1] for name, values in _named_registers(earlier)}
    for name, (opening, *_) in _named_registers(later):
        if opening < closing[name] or (touching and opening != closing[name]):
            fault = "running backwards" if opening < closing[name] else "not continuing"
            yield (
                f"{fault}: {name} closed round {earlier.round} at {closing[name]} mWh and opens "
                f"round {later.round} at {opening} mWh"
            )
            return


def _notes(before: Reading | None, reading: Reading) -> Iterator[str]:
    expected = 0
    if before is not None and before.meter == reading.meter:
        expected = before.sequence + 1
    elif before is not None:
        yield f"new meter: a new chain starts after round {before.round}"
    if reading.sequence == expected + 1:
        yield f"gap: reading {expected} of this meter is missing"
    elif reading.sequence > expected:
        yield f"gap: readings {expected} to {reading.sequence - 1} of this meter are missing"


def _named_registers(reading: Reading) -> Iterator[tuple[str, tuple[int, ...]]]:
    for metric in Metric:
        yield f"{metric} import", reading.registers(metric).import_mwh
        yield f"{metric} export", reading.registers(metric).export_mwh
