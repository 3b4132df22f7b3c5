import json
from datetime import date, datetime, time

import pytest

from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.sessions import Flaw, read_sessions
from tests.node.formats.exports import SESSION_FILES, STAYS, cdr
from tests.node.formats.files import refusal, unix, write, write_workbook

BERLIN = ReadOptions("Europe/Berlin")
EXPECTED = [(unix(start + "Z"), unix(end + "Z"), wh) for start, end, wh in STAYS]
APART = SESSION_FILES["date-and-time"]


def stays(log):
    return [(s.arrival, s.departure, s.energy_wh) for s in log.sessions]


@pytest.mark.parametrize("name", SESSION_FILES)
def test_each_back_ends_log_is_read_as_it_comes(tmp_path, name):
    log = read_sessions(write(tmp_path, SESSION_FILES[name]), BERLIN)
    assert (stays(log), log.flawed) == (EXPECTED, ())
    assert [(s.id, s.charger) for s in log.sessions] == [("s0", "box0"), ("s1", "box1")]


@pytest.mark.parametrize("part", ["date", "time"])
def test_a_mapped_date_or_time_finds_its_other_half(tmp_path, part):
    headings = {"arrival": f"Start {part}", "departure": f"End {part}"}
    assert stays(read_sessions(write(tmp_path, APART), BERLIN, headings)) == EXPECTED


def test_dates_alone_are_refused_until_they_are_joined(tmp_path):
    path = write(tmp_path, APART.replace("Start time", "In").replace("End time", "Out"))
    assert '"Start date + HEADING"' in refusal(read_sessions, path, BERLIN).mend
    headings = {"arrival": "Start date + In", "departure": "Out + End date"}
    assert stays(read_sessions(path, BERLIN, headings)) == EXPECTED


def test_a_missing_time_of_day_is_not_midnight(tmp_path):
    log = read_sessions(write(tmp_path, APART.replace("07:00", "")), BERLIN)
    assert (stays(log), [row.line for row in log.flawed]) == (EXPECTED[:1], [3])


def test_a_workbooks_dates_and_times_of_day_are_joined(tmp_path):
    header = ["Start Date", "Start Time", "End Date", "End Time", "kWh"]
    row = [date(2026, 2, 3), time(18), date(2026, 2, 3), time(22, 30), 14.2]
    assert stays(read_sessions(write_workbook(tmp_path, Log=[header, row]), BERLIN)) == EXPECTED[:1]


def test_two_readings_are_subtracted_each_in_its_unit_and_held_against_a_rating(tmp_path):
    rows = [("10", "24200"), ("10", "9000"), ("0", "840000"), ("10", "")]
    times = ",".join(moment + "Z" for moment in STAYS[0][:2])
    text = "start,end,before (kWh),after (Wh)\n" + "".join(f"{times},{a},{b}\n" for a, b in rows)
    path, headings = write(tmp_path, text), {"energy": "after - before"}
    log = read_sessions(path, BERLIN, headings)
    assert stays(log) == EXPECTED[:1]
    assert [row.flaw for row in log.flawed] == [Flaw.IMPOSSIBLE, Flaw.IMPOSSIBLE, Flaw.NO_ENERGY]
    assert len(read_sessions(path, BERLIN, headings, rating_w=300_000).sessions) == 2


def test_a_credit_cancels_its_record(tmp_path):
    first, second = (cdr(n, *map(datetime.fromisoformat, s[:2]), s[2]) for n, s in enumerate(STAYS))
    credit = first | {"id": "c", "credit": True, "credit_reference_id": "s0"}
    log = read_sessions(write(tmp_path, json.dumps([first, second, credit])), BERLIN)
    assert (stays(log), {row.flaw for row in log.flawed}) == (EXPECTED[1:], {Flaw.CREDITED})


def test_json_keeps_its_lines_and_says_what_it_holds(tmp_path):
    text = SESSION_FILES["acn"]
    assert [s.line for s in read_sessions(write(tmp_path, text)).sessions] == [6, 19]
    assert "cut short" in refusal(read_sessions, write(tmp_path, text[:-9])).problem
    error = refusal(read_sessions, write(tmp_path, text.replace("disconnect", "leave")))
    assert "leaveTime" in error.mend
    assert "columns.departure" in error.mend
