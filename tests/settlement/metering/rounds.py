"""Small rounds and readings for the metering tests."""

import numpy as np

from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Measurement, sign_reading
from phaseledger.settlement.metering.registers import sort_windows
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import CsoPrices, Metric, Parties, Terms, Weights

DOMAIN = Domain(31337, "0x" + "11" * 20)
ALICE = throwaway_actor(1, "alice")
START = 1_767_225_600  # 2026-01-01T00:00Z
SALT = "0x" + "5a" * 32


def terms_of(
    round=1, metric=Metric.SYMMETRICAL, slots=None, base_load_w=(0, 0, 0), simulated=False
):
    """By default, rounds of two hours that touch, at 0.30 for import and 0.10 for export."""
    slots = slots or Slots(START + (round - 1) * 7200, 3600, 2)
    count = slots.count
    return Terms(
        round=round,
        site=Site(slots, (base_load_w,) * count, (300_000,) * count, (100_000,) * count),
        timezone="UTC",
        gate_closes_at=slots.start,
        readings_due_at=slots.end,
        settle_by=slots.end + 3600,
        cso_prices=CsoPrices(100_000, 300_000),
        weights=Weights(),
        metric=metric,
        parties=Parties(*("0x" + digit * 40 for digit in "abc")),
        token_decimals=6,
        simulated=simulated,
    )


def reading_of(
    round=1,
    previous=None,
    phase_wh=((2000, 0), (-500, 0), (0, -1000)),
    positive_wh=(1540, -980),
    meter=ALICE.meter,
):
    """One window a slot; `phase_wh` has a row for each phase, or one for the total."""
    positive_j = None if positive_wh is None else np.array(positive_wh) * 3600.0
    flows = sort_windows(np.array(phase_wh) * 3600.0, positive_j)
    grade = Grade.UNAVAILABLE if positive_wh is None else Grade.MEASURED
    measurement = Measurement(flows.T.tolist(), grade, len(phase_wh) == 3, simulated=False)
    return sign_reading(measurement, DOMAIN, terms_of(round), ALICE.address, meter, previous, SALT)
