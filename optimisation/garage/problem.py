"""What the rolling match is asked, and what it answers. See docs/models/rolling-match.md."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phaseledger.optimisation.garage.limits import Limits

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Storage:
    """What a car or a battery may give back."""

    max_a: int
    stock_kwh: float  # The most that its charge may fall from here.
    ask: float
    efficiency: float = 1
    wear: float = 0
    stationary: bool = False  # A battery need not end full, and may cycle without end.


@dataclass(frozen=True)
class Load:
    """A plugged-in car, or a battery, as far as it is known."""

    id: str
    floor_a: int
    max_a: int
    need_kwh: float  # Still to come. For a battery, its free capacity.
    departure: float
    had_kwh: float = 0
    limit_a: int = 0
    starts: int = 0
    urgency: float = 0  # Up to 1. With any, it charges at once, and before those with less.
    storage: Storage | None = None


@dataclass(frozen=True)
class Problem:
    """The loads, and the site over slots that begin now. Arrays have the slots last."""

    limits: Limits
    loads: tuple[Load, ...]
    edges: Floats
    import_price: Floats
    export_price: Floats
    local_price: Floats  # What a seller gets from a buyer on the site.
    base_a: Floats  # By phase.
    generation_a: Floats  # By phase.
    # By phase: the least and the most ampere-hours that cars yet to come will have had by then.
    arrivals_ah: Floats
    cap_w: Floats
    short_share: float = 0  # Of the energy that cars wanted of late, what found no room.
    switch_weight: float = 0
    imbalance_weight: float = 0


@dataclass(frozen=True)
class Proposal:
    """Whole amperes for each load and step. It is good until ``expires`` if nothing happens."""

    ids: tuple[str, ...]
    edges: Floats
    amperes: Ints  # Negative discharges.
    energy_kwh: Floats  # What those amperes should deliver.
    shortage_kwh: Floats
    crowded: Flags  # By load and step: a limit leaves it no room.
    outright: Flags  # By load and step: it may sell to the station operator.
    site_a: Floats  # By phase and step, with the base load.
    expires: float
