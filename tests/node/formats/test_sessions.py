from collections import Counter
from datetime import UTC, date, timedelta
from zoneinfo import ZoneInfo

import pytest

from phaseledger.node.formats.sessions import Flaw, read_sessions
from phaseledger.node.formats.stays import (
    BEYOND_THE_STAY,
    NO_WHOLE_SLOT,
    PAST_THE_END,
    Charger,
    fit_stays,
    slots_to_last_departure,
)
from phaseledger.node.formats.tables.table import ReadOptions
from phaseledger.settlement.slots import Slots
from tests.node.formats.files import NORWAY, refusal, unix, write

OSLO = ReadOptions("Europe/Oslo")
HEADER = "id,start,end,energy_kwh\n"


@pytest.fixture(scope="module")
def norway(shared):
    return read_sessions(shared / NORWAY, OSLO)


def test_the_norwegian_log_reads_as_it_is_with_the_flaws_that_its_source_lists(norway):
    assert len(norway.sessions) + len(norway.flawed) == 6878
    assert Counter(row.flaw for row in norway.flawed) == {Flaw.NO_END: 34, Flaw.NO_DURATION: 17}
    first = norway.sessions[0]
    assert (first.id, first.arrival, first.energy_wh) == ("1", unix("2018-12-21T09:20Z"), 300)


def test_the_swiss_log_reads_the_same_from_its_workbook_and_its_csv(shared):
    as_csv, as_xlsx = (
        read_sessions(shared / f"data/ev_desl_epfl/Session_data.{kind}", ReadOptions("CET"))
        for kind in ("csv", "xlsx")
    )
    assert as_csv.sessions == as_xlsx.sessions
    assert (len(as_csv.sessions), as_csv.flawed) == (1878, ())
    assert (as_csv.sessions[0].energy_wh, as_csv.sessions[0].max_power_w) == (9632, 168_393)


def test_on_every_day_of_a_month_each_wh_is_bid_or_counted_and_each_stay_fits(norway):
    zone = ZoneInfo("Europe/Oslo")
    for day in range(31):
        slots = Slots.local_day(date(2019, 10, 10) + timedelta(day), zone)
        stays, counts = fit_stays(norway, slots, slots, Charger(), zone)
        lost_wh = sum(count.energy_wh for count in counts.left_out + counts.clipped)
        assert counts.logged_wh == sum(stay.energy_wh for stay in stays) + lost_wh
        assert counts.sessions == len(stays) + sum(count.sessions for count in counts.left_out)
        for stay in stays:
            assert 0 < stay.energy_wh <= 1850 * len(slots.within(stay.arrival, stay.departure))


def test_all_that_is_left_out_or_clipped_is_counted_by_reason_with_its_lines(tmp_path):
    rows = [
        "fine,2026-10-25 08:00,2026-10-25 10:00,5",
        "fine,2026-10-25 08:00,2026-10-25 10:00,5",
        "fine,2026-10-25 12:00,2026-10-25 14:00,6",
        "open,2026-10-25 08:00,NA,1",
        "short,2026-10-25 08:10,2026-10-25 09:50,2",
        "greedy,2026-10-25 08:00,2026-10-25 09:00,10",
        "late,2026-10-25 23:00,2026-10-26 02:00,25",
        "twice,2026-10-25 02:30,2026-10-25 09:00,3",
        "word,2026-10-25 08:00,2026-10-25 09:00,lots",
        "idle,2026-10-25 08:00,2026-10-25 09:00,0",
        "backwards,2026-10-25 09:00,2026-10-25 08:00,4",
        "lost,,2026-10-25 08:00,7",
        "yesterday,2026-10-24 23:59,2026-10-25 08:00,9",
    ]
    log = read_sessions(write(tmp_path, HEADER + "\n".join(rows)), OSLO)
    day = Slots.local_day(date(2026, 10, 25), ZoneInfo("Europe/Oslo"), 3600)
    stays, counts = fit_stays(log, day, day, Charger(7000), UTC)

    def table(counted):
        return {count.reason: (*count.lines, count.energy_wh) for count in counted}

    assert {stay.id: stay.energy_wh for stay in stays} == {
        "fine (line 2)": 5000,
        "fine (line 4)": 6000,
        "greedy": 7000,
        "late": 7000,
    }
    assert table(counts.left_out) == {
        Flaw.REPEATED: (3, 5000),
        Flaw.NO_END: (5, 1000),
        NO_WHOLE_SLOT: (6, 2000),
        Flaw.CLOCK_CHANGE: (9, 3000),
        Flaw.UNREADABLE: (10, 0),
        Flaw.NO_ENERGY: (11, 0),
        Flaw.NO_DURATION: (12, 4000),
    }
    assert table(counts.clipped) == {BEYOND_THE_STAY: (7, 8, 7000), PAST_THE_END: (8, 14_000)}
    assert table(counts.unusable_elsewhere) == {Flaw.NO_START: (13, 7000)}
    assert slots_to_last_departure(log, day).count == 25 + 2


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("b,03/04/2026 08:00,03/04/2026 09:00,1", "--date-order"),
        ("b,2026-01-15 08:00,2026-01-15 09:00,1", "--timezone"),
        ('b,2026-01-15T08:00Z,2026-01-15T09:00Z,"1,234"', "--decimal"),
    ],
)
def test_what_an_option_would_settle_stops_the_reading_and_is_not_counted(tmp_path, row, words):
    path = write(tmp_path, f"{HEADER}a,2026-01-15T08:00Z,2026-01-15T09:00Z,1\n{row}\n")
    assert words in refusal(read_sessions, path).mend


def test_a_mapping_to_the_wrong_column_is_an_error_at_its_first_cell(tmp_path):
    path = write(tmp_path, f"{HEADER}a,2026-01-15T08:00Z,2026-01-15T09:00Z,1\n")
    place = refusal(read_sessions, path, headings={"arrival": "id"}).place
    assert (place.line, place.column) == (2, "id")


def test_a_period_without_sessions_is_refused_with_the_log_s_dates(norway):
    day = Slots.local_day(date(2026, 1, 15), UTC)
    assert "from 2018-12-21" in refusal(fit_stays, norway, day, day, Charger(), UTC).mend
