"""Holding a stay against what its charger signed."""

from collections.abc import Sequence
from typing import NamedTuple

from phaseledger.node.formats.meters.ocmf import readings_of
from phaseledger.node.formats.meters.ocmf_records import verified_payload
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.rulebook2.garage import Bay
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import kilo

# How far a meter's clock may be from the node's. More would let one stay pass for the next.
CLOCK_SLACK_SECONDS = 300
MOST_SIGNED_VALUES = 4

_ENDS = ("E", "L", "R", "A", "P")


class SignedStay(NamedTuple):
    """One transaction, as its meter signed it."""

    start: int
    end: int
    import_wh: int
    export_wh: int


def signed_stay(values: Sequence[str], key: str | None) -> SignedStay:
    """From OCMF records that hold a transaction's beginning and its end, or ``RefusedError``."""
    if key is None:
        raise RefusedError("the bay has no meter_key")
    if len(values) > MOST_SIGNED_VALUES:
        raise RefusedError(f"there are more than {MOST_SIGNED_VALUES} records")
    try:
        readings = {each for text in values for each in readings_of(verified_payload(text, key))}
    except InputError as error:
        raise RefusedError(error.problem) from None
    if any(each.faulty for each in readings):
        raise RefusedError("the meter flags its own reading as faulty")
    begun = [each for each in readings if each.step == "B"]
    ended = [each for each in readings if each.step in _ENDS]
    if len(begun) != 1 or len(ended) != 1:
        raise RefusedError("they do not hold one beginning and one end")
    first, last = begun[0], ended[0]
    if first.import_mwh is None or last.import_mwh is None or last.import_mwh < first.import_mwh:
        raise RefusedError("they hold no import register that runs forwards")
    export_mwh = 0
    if first.export_mwh is not None and last.export_mwh is not None:
        export_mwh = last.export_mwh - first.export_mwh
    import_wh, export_wh = (
        -(-mwh // 1000) for mwh in (last.import_mwh - first.import_mwh, export_mwh)
    )
    return SignedStay(first.time, last.time, import_wh, export_wh)


def stay_fault(
    signed: SignedStay, start: int, end: int, import_wh: int, export_wh: int
) -> str | None:
    if max(abs(signed.start - start), abs(signed.end - end)) > CLOCK_SLACK_SECONDS:
        return f"they are of another stay, from {iso_time(signed.start)} to {iso_time(signed.end)}"
    for way, wh, most_wh in (
        ("import", import_wh, signed.import_wh),
        ("export", export_wh, signed.export_wh),
    ):
        if wh > most_wh:
            return f"the stay has {kilo(wh)} kWh of {way}, and they give {kilo(most_wh)}"
    return None


def check_charger(reading: BayReading, bay: Bay, earlier: Sequence[BayReading]) -> list[str]:
    """Why the signed values do not bear the stay out. Without them it is the operator's word.

    A meter signs a whole transaction, so they come with a stay's last part and cover all of them.
    """
    parts = [*earlier, reading]
    try:
        fault = stay_fault(
            signed_stay(reading.signed_values, bay.signing_key),
            min(part.start for part in parts),
            reading.end,
            sum(sum(part.import_wh) for part in parts),
            sum(sum(part.export_wh) for part in parts),
        )
    except RefusedError as error:
        fault = str(error).rstrip(".")
    return [f"the signed values of bay {bay.id!r} do not hold: {fault}"] if fault else []
