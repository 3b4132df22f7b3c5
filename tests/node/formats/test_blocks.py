import random
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from phaseledger.node.formats import decoding
from phaseledger.node.formats.limits import STREAM
from phaseledger.node.formats.tables.blocks import read_blocks
from phaseledger.node.formats.tables.table import Column, ReadOptions, Row, read_table
from tests.node.formats.files import refusal, unix, write, write_workbook

COLUMNS = [Column("time"), Column("pa_w"), Column("pb_w")]
AUTUMN = unix("2026-10-24T23:00Z")  # two hours before Oslo's clocks go back
TIMES = [AUTUMN + 7 * step for step in range(2000)]
WATTS = [random.Random(time).randint(-9000, 9000) for time in TIMES]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_CHARACTERS", 10_000)


def lines_of(spelling="%Y-%m-%dT%H:%M:%S%z", delimiter=",", mark="."):
    lines = [delimiter.join(["time", "pa (kW)", "note", "pb_w"])]
    for time, watts in zip(TIMES, WATTS, strict=True):
        moment = datetime.fromtimestamp(time, ZoneInfo("Europe/Oslo"))
        stamp = spelling(moment) if callable(spelling) else moment.strftime(spelling)
        lines.append(delimiter.join([stamp, str(watts / 1000).replace(".", mark), "é", str(watts)]))
    return lines


def read(path, zone="Europe/Oslo"):
    blocks = list(read_blocks(read_table(path, COLUMNS, ReadOptions(zone), STREAM)))
    arrays = [(b.lines, b.times, b.values["pa_w"], b.values["pb_w"]) for b in blocks]
    return [np.concatenate(column).tolist() for column in zip(*arrays, strict=True)]


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"spelling": "%Y-%m-%d %H:%M:%S", "delimiter": "\t"},
        {"spelling": "%d.%m.%Y %H:%M:%S", "delimiter": ";", "mark": ","},
        {"spelling": '"%m/%d/%y %I:%M:%S %p"'},
        {"spelling": lambda t: t.replace(microsecond=t.second * 8000 + 1).isoformat()},
        {"spelling": lambda t: str(int(t.timestamp()))},
        {"spelling": lambda t: str(int(t.timestamp()) * 1000 - 20)},
    ],
)
def test_plain_files_are_read_as_arrays_through_a_clock_change(tmp_path, monkeypatch, style):
    monkeypatch.delattr(Row, "number")  # so reading row by row would fail
    lines, times, pa_w, pb_w = read(write(tmp_path, "\r\n".join(lines_of(**style))))
    assert lines == list(range(2, 2002))
    assert times == TIMES
    assert pa_w == pytest.approx(WATTS, rel=1e-15)
    assert pb_w == WATTS


@pytest.mark.parametrize("seed", range(6))
def test_odd_rows_give_what_the_row_reader_gives(tmp_path, seed):
    dice, lines = random.Random(seed), lines_of("%d.%m.%Y %H:%M:%S", ";", ",")
    oddities = [
        lambda line: line + "\n",
        lambda line: line + "\n; ;;",
        lambda line: line + ";;",
        lambda line: line.replace(";", " ; "),
        lambda line: line.replace("é", '"two\nlines"'),
        lambda line: line.replace("é", '5" pipe'),
        lambda line: line.rpartition(";")[0] + ";1.234,5",
    ]
    for index in dice.sample(range(1, 2001), 5):
        lines[index] = dice.choice(oddities)(lines[index])
    path = write(tmp_path, ("Title\n" + "\n".join(lines)).encode("utf-16"))
    rows = list(read_table(path, COLUMNS))
    numbers, times, pa_w, pb_w = read(path)
    assert numbers == [row.line for row in rows]
    assert times == TIMES
    assert pa_w == pytest.approx([row.number("pa_w") for row in rows], rel=1e-15)
    assert pb_w == [row.number("pb_w") for row in rows]


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("2026-10-25T02:00:00Z,nan,,1", "pa (kW)"),
        ("2026-10-25T02:00:00Z,1,,1e400", "pb_w"),
        ("2026-10-25T02:00:00Z,1,,", "pb_w"),
        ("2026-10-25T02:00:00Z,1,5,,1", None),
        ("2026-10-25T02:61:00Z,1,,1", "time"),
        ("2026-10-32T02:00:00Z,1,,1", "time"),
    ],
)
def test_a_fault_deep_in_the_file_is_named_by_line_and_column(tmp_path, row, column):
    lines = lines_of()
    lines[1500] = row
    place = refusal(read, write(tmp_path, "\n".join(lines))).place
    assert (place.line, place.column) == (1501, column)


def test_an_ambiguous_separator_is_not_guessed_for_speed(tmp_path):
    path = write(tmp_path, "time;pa_w;pb_w\n2026-01-15T00:00Z;1.234;5\n")
    assert "--decimal" in refusal(read, path).mend


def test_a_workbook_is_streamed_too(tmp_path):
    path = write_workbook(tmp_path, S=[["time", "pa_w", "pb_kw"], ["2026-10-24T23:00Z", 1.5, 2]])
    assert read(path) == [[2], [AUTUMN], [1.5], [2000]]
