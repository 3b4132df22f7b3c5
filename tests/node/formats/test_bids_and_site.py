from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from phaseledger.node.formats.bids import read_bids, read_orders
from phaseledger.node.formats.options import InputWarning
from phaseledger.node.formats.site import read_base_load, read_site
from phaseledger.node.formats.tables.table import NO_OPTIONS, ReadOptions
from phaseledger.settlement.bids import Bid, Order, Phases, Side
from phaseledger.settlement.slots import Slots
from tests.node.formats.files import refusal, unix, write

DAY = Slots(unix("2026-01-15T00:00Z"), 3600, 24)
GOOD = {
    "id": "b",
    "side": "SELL",
    "energy_kwh": "7",
    "price": "-0.1",
    "arrival": "2026-01-15T08:00Z",
    "departure": "2026-01-15T10:00Z",
    "max_power_kw": "3.7",
    "min_power_kw": "",
    "phases": "abc",
    "fallback_price": "0",
}
SITE = "time,load_a_kw,load_b_kw,load_c_kw,grid_price\n"


def bids_file(tmp_path, **changes):
    rows = [GOOD.keys(), (GOOD | {"id": "a"}).values(), (GOOD | changes).values()]
    return write(tmp_path, "".join(",".join(row) + "\n" for row in rows))


def site_file(tmp_path, *hours):
    return write(tmp_path, SITE + "".join(f"2026-01-15T{h:02}:00Z,{h},0,-1,0.2\n" for h in hours))


def test_a_bid_is_read_in_the_rulebook_s_units(tmp_path):
    arrival, departure = DAY.start_of(8), DAY.start_of(10)
    path = bids_file(tmp_path, phases="", fallback_price="", min_power_kw="1.4")
    assert read_bids(path, slots=DAY) == [
        Bid("a", Side.SELL, 7000, -100_000, arrival, departure, 3700, 0, Phases.ABC, 0),
        Bid("b", Side.SELL, 7000, -100_000, arrival, departure, 3700, 1400, Phases.ANY, None),
    ]


def test_the_auction_does_not_look_at_stays(tmp_path):
    assert read_orders(bids_file(tmp_path, arrival="?"))[1] == Order("b", Side.SELL, 7000, -100_000)


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("id", "a", "repeated from line 2"),
        ("side", "hold", "buy, sell"),
        ("energy_kwh", "seven", "not a number"),
        ("energy_kwh", "0", "out of range"),
        ("energy_kwh", "7.401", "7.400 kWh that the stay allows"),
        ("price", "1e9", "out of range"),
        ("departure", "2026-01-15T07:00Z", "not after arrival"),
        ("arrival", "2026-01-15T09:30Z", "no whole slot"),
        ("max_power_kw", "-3", "out of range"),
        ("min_power_kw", "4", "out of range"),
        ("phases", "AB", "A, B, C, any, ABC"),
    ],
)
def test_a_bad_bid_is_refused_with_file_line_column_and_mend(tmp_path, column, cell, words):
    path = bids_file(tmp_path, **{column: cell})
    error = refusal(read_bids, path, slots=DAY)
    assert str(error).startswith(f"{path}, line 3, column {column}: ")
    assert words in str(error)
    assert error.mend


@pytest.mark.parametrize(
    ("day", "count"), [(date(2026, 3, 29), 92), (date(2026, 6, 1), 96), (date(2026, 10, 25), 100)]
)
def test_a_site_table_in_local_time_spans_a_clock_change(tmp_path, day, count):
    zone = ZoneInfo("Europe/Oslo")
    slots = Slots.local_day(day, zone)
    starts = (datetime.fromtimestamp(slots.start_of(slot), zone) for slot in range(count))
    rows = "".join(f"{start:%d.%m.%Y %H:%M},{n},0,0,-0.05\n" for n, start in enumerate(starts))
    site = read_site(write(tmp_path, SITE + rows), ReadOptions("Europe/Oslo"))
    assert site.slots == slots
    assert [a for a, _, _ in site.base_load_w] == list(range(0, count * 1000, 1000))
    assert site.import_price_micro == site.export_price_micro == (-50_000,) * count


@pytest.mark.parametrize(
    ("hours", "line", "words"),
    [
        ((0, 2, 3, 4), 3, "120 min after"),
        ((0, 1, 1, 2), 4, "repeated"),
        ((0, 2, 1), 4, "earlier"),
        ((0,), 1, "two rows"),
    ],
)
def test_the_irregular_row_of_a_site_table_is_named(tmp_path, hours, line, words):
    error = refusal(read_site, site_file(tmp_path, *hours))
    assert error.place.line == line
    assert words in error.problem


def test_an_export_price_is_read_and_may_not_exceed_the_grid_price(tmp_path):
    text = f"{SITE.strip()},export_price\n1768435200,1,1,1,0.2,0.1\n1768438800,1,1,1,0.2,"
    assert read_site(write(tmp_path, text + "0.2")).export_price_micro == (100_000, 200_000)
    place = refusal(read_site, write(tmp_path, text + "0.21")).place
    assert (place.line, place.column) == (3, "export_price")


def test_loads_are_averaged_onto_other_slots_and_a_gap_is_pointed_out(tmp_path):
    slots = Slots(DAY.start_of(1), 5400, 2)
    loads = read_base_load(site_file(tmp_path, *range(6)), NO_OPTIONS, slots)
    assert loads == ((1333, 0, -1000), (2667, 0, -1000))
    assert "covers" in refusal(read_base_load, site_file(tmp_path, 1, 2), NO_OPTIONS, slots).problem
    with pytest.warns(InputWarning, match="line 4: this row holds for 120 min"):
        read_base_load(site_file(tmp_path, 0, 1, 2, 4, 5), NO_OPTIONS, Slots(DAY.start, 3600, 6))
