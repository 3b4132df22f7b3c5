"""The record that a meter signs for a round. Each links to the meter's previous one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.meter_keys import MeterKey, MeterSigner
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.registers import UJ_PER_MWH, Flows, Registers, run_registers
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Metric, Terms
from phaseledger.settlement.units import Address, Hash


@dataclass(frozen=True)
class Reading:
    """One meter's registers over one round.

    Registers that the meter cannot tell (``grade`` unavailable, or not ``phases_metered``) advance
    with the net ones. ``remainder_uj`` is what rounding left of the five flows; the next reading
    starts from it, so nothing drifts from round to round. ``salt`` is random, so the record's hash
    gives nothing away.
    """

    KIND: ClassVar[str] = "reading"

    member: Address
    meter: MeterKey
    round: int
    slots: Slots
    sequence: int
    previous: Hash
    per_phase: Registers
    net: Registers
    symmetrical: Registers
    remainder_uj: tuple[int, int, int, int, int]
    grade: Grade
    phases_metered: bool
    simulated: bool
    salt: Hash
    signature: str = "0x"

    def registers(self, metric: Metric) -> Registers:
        registers: Registers = getattr(self, metric.value)
        return registers

    def knows(self, metric: Metric) -> bool:
        return can_bill(metric, self.grade, self.phases_metered)

    @property
    def link(self) -> Hash:
        """What the next reading gives as ``previous``: this record's hash without its signature.

        Anyone can turn an ECDSA signature into a second valid one, which must not break the chain.
        """
        return record_hash(replace(self, signature="0x"))


@dataclass(frozen=True)
class Measurement:
    """What a meter saw in each slot of a round, as ``Flows``, and how well it saw it."""

    slots: Sequence[Sequence[int]]
    grade: Grade
    phases_metered: bool
    simulated: bool


def can_bill(metric: Metric, grade: Grade, phases_metered: bool) -> bool:
    """Whether a meter of this kind tells the metric's registers."""
    if metric is Metric.SYMMETRICAL:
        return grade is not Grade.UNAVAILABLE
    return phases_metered or metric is Metric.NET


def sign_reading(
    measurement: Measurement,
    domain: Domain,
    terms: Terms,
    member: Address,
    signer: MeterSigner,
    previous: Reading | None,
    salt: Hash,
) -> Reading:
    """The meter's next reading. After another meter's reading, or none, a new chain starts."""
    if previous is not None and previous.meter != signer.key:
        previous = None
    registers, remainder = run_registers(_opening(previous, measurement), measurement.slots)
    reading = Reading(
        member=member,
        meter=signer.key,
        round=terms.round,
        slots=terms.site.slots,
        sequence=previous.sequence + 1 if previous else 0,
        previous=previous.link if previous else ZERO_HASH,
        per_phase=registers[Metric.PER_PHASE],
        net=registers[Metric.NET],
        symmetrical=registers[Metric.SYMMETRICAL],
        remainder_uj=(*remainder,),
        grade=measurement.grade,
        phases_metered=measurement.phases_metered,
        simulated=measurement.simulated,
        salt=salt,
    )
    return signer.sign(reading, domain)


def _opening(previous: Reading | None, measurement: Measurement) -> Flows:
    """The exact flows at which the previous reading closed."""
    if previous is None:
        return Flows()
    closing_mwh = (
        previous.net.import_mwh[-1],
        previous.net.export_mwh[-1],
        previous.per_phase.import_mwh[-1] - previous.net.import_mwh[-1],
        previous.symmetrical.import_mwh[-1],
        previous.symmetrical.export_mwh[-1],
    )
    remainder = Flows(*previous.remainder_uj)
    if measurement.grade is Grade.UNAVAILABLE:
        # To advance in step with the net registers, these must also round with them.
        remainder = remainder._replace(
            symmetrical_import=remainder.net_import, symmetrical_export=remainder.net_export
        )
    return remainder.plus([mwh * UJ_PER_MWH for mwh in closing_mwh])
