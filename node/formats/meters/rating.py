"""The most that a meter can count in a given time."""

MARGIN = 1.1  # Supply voltage may stand a tenth above its nominal value.
COARSEST_STEP_MWH = 1_000_000  # Some registers move in whole kWh.


def most_mwh(rating_w: float, seconds: float) -> float:
    return MARGIN * rating_w * seconds / 3.6
