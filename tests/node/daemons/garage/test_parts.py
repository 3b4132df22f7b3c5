from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

from phaseledger.node.daemons.garage.parts import IMPORT, slot_energies, total_at
from phaseledger.node.daemons.garage.sellers import SellerTotals
from phaseledger.node.garage.interfaces import MeterSample
from phaseledger.node.garage.outlook import Grid
from phaseledger.node.store.garage import Journal
from phaseledger.settlement.slots import Slots


@given(st.lists(st.tuples(st.integers(1, 500), st.floats(0, 1)), min_size=1, max_size=20))
def test_a_stay_within_the_rating_is_in_the_rounds_exactly_once(steps):
    times = list(accumulate((seconds for seconds, _ in steps), initial=130))
    energies = accumulate((int(seconds * share) for seconds, share in steps), initial=0)
    totals, billed_wh = [(time, wh, 0) for time, wh in zip(times, energies, strict=True)], 0
    for start in range(0, times[-1], 400):
        slots, span = Slots(start, 100, 4), (max(start, 130), min(start + 400, times[-1]))
        until_wh = total_at(totals, IMPORT, span[1])
        part = slot_energies(totals, IMPORT, slots, span, billed_wh, until_wh, 120)
        assert all(0 <= wh <= 120 for wh in part)
        billed_wh += sum(part)
        assert billed_wh == until_wh
    assert billed_wh == totals[-1][1]


def test_a_register_that_moves_in_whole_kwh_is_spread_within_the_rating():
    totals = [(0, 0, 0), (290, 0, 0), (295, 1000, 0), (400, 1000, 0)]
    assert slot_energies(totals, IMPORT, Slots(0, 100, 5), (0, 400), 0, 1000, 400) == (
        0,
        200,
        400,
        400,
        0,
    )
    assert sum(slot_energies(totals, IMPORT, Slots(0, 100, 5), (0, 400), 0, 1000, 200)) == 800


def test_a_sellers_register_outlasts_a_stray_zero_a_reset_and_a_restart(tmp_path):
    journal = Journal(tmp_path / "journal")

    def feed(start, registers_wh):
        totals = SellerTotals("roof", "Ann", 5000, journal, Grid(900))
        for second, wh in enumerate(registers_wh):
            totals.add(MeterSample(start + 10 * second, (-1000, 0, 0), export_wh=wh))
        return journal.stay("meter/roof", 0).export_mwh // 1000

    assert feed(10_000, [50_000, 50_010, 0, 9_999_999, 50_030]) == 30
    assert feed(20_000, [55_000, *[3] * 20, 10]) == 5007
    assert journal.stays(10) == []
