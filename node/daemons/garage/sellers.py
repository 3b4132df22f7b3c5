"""A generator's or a battery's own meter, counted as a stay that never ends."""

import json
import secrets

from phaseledger.node.garage.interfaces import MeterSample
from phaseledger.node.garage.outlook import Grid
from phaseledger.node.store.garage import Journal, StayRow
from phaseledger.settlement.meter_keys import Curve, MeterSigner
from phaseledger.settlement.units import SECONDS_PER_HOUR

WRITE_SECONDS = 10
LONGEST_STEP_SECONDS = 60  # Power says nothing of a longer silence. A register does.
_ODD_SAMPLES = 20  # So many in a row show a reset or a new meter, and fewer a misreading.


def signer_of(meter: str, journal: Journal) -> MeterSigner:
    """The key with which the node signs for a meter that cannot. It is made on first use."""
    with journal.transaction(durable=True):
        if (secret := journal.note("meter key", meter)) is None:
            journal.keep("meter key", meter, secret := b"\0" + secrets.token_bytes(31))
    return MeterSigner(Curve.P256, secret)


class SellerTotals:
    """From the meter's registers where it has them, and else from its power."""

    def __init__(self, name: str, owner: str, max_w: int, journal: Journal, grid: Grid) -> None:
        self._name, self._owner, self._max_w = name, owner, max_w
        self._journal, self._grid = journal, grid
        kept = json.loads(journal.note("meter", name) or "[0, [0, 0], [null, null], [0, 0]]")
        self._at: float = kept[0]
        self._totals_wh: list[float] = kept[1]
        self._registers_wh: list[int | None] = kept[2]
        self._read_at: list[float] = kept[3]
        self._odd = [0, 0]
        self._written_at = 0.0

    def add(self, sample: MeterSample) -> None:
        seconds, power_w = sample.at - self._at, sum(sample.power_w)
        for way, register_wh in enumerate((sample.import_wh, sample.export_wh)):
            if register_wh is not None:
                self._totals_wh[way] += self._rise_wh(way, register_wh, sample.at)
            elif self._registers_wh[way] is None and 0 < seconds <= LONGEST_STEP_SECONDS:
                flow_w = min(max(0, -power_w if way else power_w), 1.1 * self._max_w)
                self._totals_wh[way] += flow_w * seconds / SECONDS_PER_HOUR
        is_new_slot = self._grid.index(sample.at) != self._grid.index(self._at)
        self._at = sample.at
        if is_new_slot or sample.at - self._written_at >= WRITE_SECONDS:
            self._write(int(sample.at))
            self._written_at = sample.at

    def _write(self, now: int) -> None:
        journal, (drawn_wh, given_wh) = self._journal, map(int, self._totals_wh)
        with journal.transaction():
            # No OCPP identity has a slash, and no transaction has the number 0.
            stay = journal.stay(f"meter/{self._name}", 0) or StayRow(
                journal.next_stay_id(), f"meter/{self._name}", 0, now, self._name
            )
            stay.driver, stay.import_mwh, stay.export_mwh = (
                self._owner,
                1000 * drawn_wh,
                1000 * given_wh,
            )
            journal.save_stay(stay)
            slot_start = self._grid.start(self._grid.index(now))
            journal.add_total(stay.id, (now, drawn_wh, given_wh), slot_start)
            kept = [self._at, self._totals_wh, self._registers_wh, self._read_at]
            journal.keep("meter", self._name, json.dumps(kept).encode())

    def _rise_wh(self, way: int, register_wh: int, now: float) -> int:
        before = self._registers_wh[way]
        rise_wh = 0 if before is None else register_wh - before
        most_wh = 1000 + 1.2 * self._max_w * (now - self._read_at[way]) / SECONDS_PER_HOUR
        if not 0 <= rise_wh <= most_wh:
            self._odd[way] += 1
            if self._odd[way] < _ODD_SAMPLES:
                return 0
            rise_wh = 0
        self._odd[way], self._registers_wh[way], self._read_at[way] = 0, register_wh, now
        return rise_wh
