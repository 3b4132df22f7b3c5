"""The registry of versions: every rulebook, and every record format after the first.

A released version is frozen and stays here, so that each round is settled, corrected and audited
as it was opened. The contracts' versions are in ``phaseledger.contracts``.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from phaseledger.settlement.balancing.records import FeederDispatch
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.evidence import Carry, MeterEvidence, PublicEvidence, Settlement
from phaseledger.settlement.orders import Cancellations2
from phaseledger.settlement.records import (
    R,
    Record,
    encode_record,
    format_of,
    from_plain,
    record_fields,
)
from phaseledger.settlement.rulebook1 import round as round1
from phaseledger.settlement.rulebook2 import round as round2
from phaseledger.settlement.rulebook2.proofs import ProvenStatement2
from phaseledger.settlement.rulebook2.statements import Carry2, Statement2
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash


@dataclass(frozen=True)
class Rulebook:
    """The rules that differ from one version to the next."""

    terms: type[Terms]
    check_schedule: Callable[[PublicEvidence, Schedule, Schedule | None], list[str]]
    settle_round: Callable[
        [PublicEvidence, MeterEvidence, Carry, Mapping[Address, int], Callable[[str], Hash]],
        Settlement,
    ]


RULEBOOKS = {
    1: Rulebook(Terms, round1.schedule_faults, round1.settle_round),
    2: Rulebook(Terms2, round2.schedule_faults, round2.settle_round),
}
NEWEST_RULEBOOK = max(RULEBOOKS)

# Each is a subclass of its kind's first format, so whoever asks for that gets either.
LATER_FORMATS: tuple[type[Record], ...] = (
    Cancellations2,
    FeederDispatch,
    Terms2,
    Statement2,
    Carry2,
    ProvenStatement2,
)


def rulebook_of(terms: Terms) -> Rulebook:
    if terms.rulebook not in RULEBOOKS:
        raise InputError(f"there is no rulebook {terms.rulebook}", "Upgrade Phaseledger.")
    return RULEBOOKS[terms.rulebook]


def record_class(kind: type[R], format: int) -> type[R]:
    """The class that reads this format of a kind of record."""
    known = {format_of(each): each for each in (kind, *LATER_FORMATS) if issubclass(each, kind)}
    if format not in known:
        raise InputError(
            f"the record has format {format}, and this release reads up to {max(known)}",
            "Upgrade Phaseledger.",
        )
    return known[format]


def decode_record(kind: type[R], data: bytes) -> R:
    """Read a record. Only the canonical bytes are taken, so one value has one hash."""
    plain = record_fields(data)
    if plain.get("kind") != kind.KIND:
        raise InputError(f"the record's kind is {plain.get('kind')!r}, not {kind.KIND!r}")
    record = from_plain(record_class(kind, plain["format"]), plain)
    try:
        canonical = encode_record(record) == data
    except ValueError:  # a lone surrogate has no UTF-8
        canonical = False
    if not canonical:
        raise InputError(f"the {kind.KIND} record is not in canonical form")
    return record
