"""Holding a stay against what its charger signed."""

from collections.abc import Sequence

from phaseledger.settlement.rulebook2.garage import Bay
from phaseledger.settlement.rulebook2.stays import BayReading


def check_charger(reading: BayReading, bay: Bay, earlier: Sequence[BayReading]) -> list[str]:
    """Why the signed values do not bear the stay out. Without them it is the operator's word."""
    return [f"the signed values of bay {bay.id!r} cannot be verified"]
