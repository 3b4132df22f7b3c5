import csv
import random
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phaseledger.node.formats.meters import ordering
from phaseledger.node.formats.meters.intervals import with_seconds
from phaseledger.node.formats.meters.source import MeterOptions, ReadContext
from phaseledger.node.formats.meters.tally import Tally
from phaseledger.node.formats.meters.windows import power_values, power_windows
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Metric
from tests.node.formats.meters.devices import (
    POWER_HEADER,
    flow_of,
    phasor_table,
    power_table,
    read,
    registers_wh,
    remarks,
    telegram,
    written,
)
from tests.settlement.metering.rounds import START

VOLTAGE, CURRENT = flow_of((3680, 0, 0), (1840, -1840, 0))
SHELLY_HEADER = "Date/time UTC,Active energy Wh ({0}),Returned energy Wh ({0})\n"


def steady(folder, seconds, name="meter.csv"):
    """3600 W at these times, so that a Wh is a second."""
    return written(folder, power_table((second, 3600, 0, 0) for second in seconds), name)


def blocks_of(times, size):
    times = np.array(times)
    samples = ordering.Samples(times, 0 * times, power_values(np.tile(times % 7 - 3.0, (3, 1))))
    return [samples[start : start + size] for start in range(0, len(times), size)]


def test_powers_with_q_and_voltage_are_estimated_and_without_are_unavailable(tmp_path):
    rows = [
        (3600 * n, *watts, 0, 0, 0, *np.abs(VOLTAGE[:, n]))
        for n, watts in enumerate([(3680, 0, 0), (1840, -1840, 0)])
    ]
    header = POWER_HEADER + ",qa_var,qb_var,qc_var,va,vb,vc"
    data = read(written(tmp_path, power_table(rows, header)))
    assert data.grade is Grade.ESTIMATED
    assert registers_wh(data, Metric.SYMMETRICAL) == pytest.approx((3767.6 + 61.0, 0), abs=0.1)
    data = read(written(tmp_path, power_table(rows, header.replace("vc", "note"))))
    assert data.grade is Grade.UNAVAILABLE
    assert registers_wh(data, Metric.SYMMETRICAL) == registers_wh(data) == (3680, 0)
    assert registers_wh(data, Metric.PER_PHASE) == (5520, 1840)


def test_reversed_rotation_gives_the_same_registers_and_is_counted(tmp_path):
    usual = read(written(tmp_path, phasor_table(VOLTAGE, CURRENT)))
    swapped = read(written(tmp_path, phasor_table(VOLTAGE[[0, 2, 1]], CURRENT[[0, 2, 1]])))
    assert swapped.total_mwh == usual.total_mwh
    assert (remarks(usual), remarks(swapped)) == ({}, {"reversed_rotation": 2})


def test_angles_each_against_their_own_phase_give_no_positive_sequence(tmp_path):
    data = read(written(tmp_path, phasor_table(abs(VOLTAGE), CURRENT * abs(VOLTAGE) / VOLTAGE)))
    assert (data.grade, remarks(data)) == (Grade.UNAVAILABLE, {"no_positive_sequence": 2})
    assert registers_wh(data, Metric.SYMMETRICAL) == pytest.approx((3680, 0), abs=0.01)


def test_a_lost_phase_is_billed_by_net_power_for_as_long_as_it_lasts(tmp_path):
    voltage, current = flow_of(*[(3680, 0, 0)] * 3)
    voltage[2, 1] = 0
    data = read(written(tmp_path, phasor_table(voltage, current)))
    assert (data.grade, remarks(data)) == (Grade.MEASURED, {"no_positive_sequence": 1})
    assert registers_wh(data, Metric.SYMMETRICAL)[0] == pytest.approx(2 * 3766.85 + 3680, abs=0.02)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (phasor_table(VOLTAGE, CURRENT, to_angle=float), "line 2, column vb_deg.*radians"),
        (phasor_table(VOLTAGE, CURRENT).replace("Z,", "Z,-"), "line 2, column va.*negative"),
        (phasor_table(VOLTAGE, CURRENT).replace("ic_deg", "other"), "column ic_deg is missing"),
        (power_table([(0, 1, 2)], "time,pa_w,pb_w"), "column pc_w is missing"),
        (power_table([(0, 1, 2, 3), (60, 1, "off", 3)]), "line 3, column pb_w"),
        (power_table([(0, 1, 2, 3), (0, 1, 2, 4)]), "line 3: conflicting rows.*line 2"),
        (power_table([(0, 1e15, 2, 3), (60, 1, 2, 4)]), "line 2: one window holds more than"),
        (power_table([]), "no usable sample"),
        ("id,side\n1,buy\n", "not a meter file of a known format"),
        ("", "the file is empty"),
        (SHELLY_HEADER.format("A") + "2026-01-01 00:00,-1,0\n", "line 2.*negative"),
        ("Date/time UTC,Active energy Wh (B)\n2026-01-01 00:00,1\n", r"Returned energy Wh \(B\)"),
    ],
)
def test_a_bad_table_is_refused_by_name_and_place(tmp_path, text, named):
    with pytest.raises(InputError, match=named):
        read(written(tmp_path, text))


def test_files_of_two_formats_or_an_option_of_another_format_are_refused(tmp_path):
    with pytest.raises(InputError, match="one meter at a time"):
        read(steady(tmp_path, [0, 1]), written(tmp_path, telegram(0)))
    with pytest.raises(InputError, match="--connector has no meaning"):
        read(steady(tmp_path, [0, 1]), connector=1)


@pytest.mark.parametrize(
    ("seconds", "covered", "noted"),
    [
        ([0, 60, 120], 180, {}),
        ([0, 60, 60, 120], 180, {"repeated": 1}),
        ([120, 0, 60], 180, {"out_of_order": 1}),
        ([0, 59, 121, 180, 240], 300, {}),
        ([0, 60, 120, 3600, 3660], 300, {"gap": 1}),
        ([0, 3600, 3660, 3720, 3780], 300, {"gap": 1}),
        ([0, 60, 120, 180, 3600], 300, {"gap": 1}),
        ([0, 60, 120, 180, 3780, 7380, 7440], 420, {"gap": 2}),
        ([0, 600, 1200, 1800, 1860, 1920, 1980], 2040, {"interval_change": 1}),
        ([0, 60, 120, 180, 780, 1380, 1980], 2580, {"interval_change": 1}),
        ([0], 0, {"single_sample": 1}),
    ],
)
def test_repeats_disorder_gaps_and_changed_intervals_are_handled_and_counted(
    tmp_path, seconds, covered, noted
):
    data = read(steady(tmp_path, seconds))
    assert (registers_wh(data)[0], remarks(data)) == (covered, noted)
    assert data.uncovered_s == data.end - data.start - covered


def test_a_stated_interval_overrules_the_inferred_one(tmp_path):
    assert registers_wh(read(steady(tmp_path, [0]), interval_s=900))[0] == 900
    data = read(steady(tmp_path, [0, 60, 120, 180, 900, 960]), interval_s=900)
    assert (registers_wh(data)[0], remarks(data)) == (1020, {})


@given(st.lists(st.sampled_from([1, 1, 1, 2, 60, 60, 999]), max_size=40), st.integers(1, 9))
def test_lengths_do_not_depend_on_where_blocks_end(steps, size):
    times = np.cumsum([0, 5, 5, 5, *steps])

    def lengths(blocks):
        run = ReadContext(["file"], MeterOptions())
        return [s for _, part in with_seconds(blocks, run) for s in part], run.remarks.counts

    assert lengths(blocks_of(times, size)) == lengths(blocks_of(times, 100))


@settings(max_examples=40)
@given(st.integers(1, 40), st.integers(1, 30), st.integers(-50, 150), st.integers(1, 9))
def test_slots_share_out_windows_by_time_and_lose_nothing(step, slot_s, start, size):
    times, slots = np.arange(12) * step, Slots(start, slot_s, 8)
    tally = Tally(slots)
    for windows in power_windows(
        blocks_of(times, size), ReadContext(["file"], MeterOptions()), False
    ):
        tally.add(windows)
    each_second_w = {t + s: 3 * (t % 7 - 3) for t in times.tolist() for s in range(step)}
    flows, covered_s = tally.in_slots()
    for slot, found in enumerate(flows):
        watts = [each_second_w.get(slots.start_of(slot) + s, 0) for s in range(slot_s)]
        assert found.net_import == sum(max(w, 0) for w in watts) * 10**6
        assert found.net_export == sum(max(-w, 0) for w in watts) * 10**6
    assert covered_s == sum(second in each_second_w for second in range(start, slots.end))


def test_files_too_far_out_of_order_for_memory_are_sorted_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "BLOCK_SAMPLES", 10)
    rows = [(7200 * n, n, -2 * n, 5) for n in range(300)]  # 25 days, so several buckets
    whole = read(written(tmp_path, power_table(rows)))
    mixed = random.Random(1).sample(rows + rows[:40], 340)
    data = read(*(written(tmp_path, power_table(mixed[n::4]), f"{n}.csv") for n in range(4)))
    assert (data.flows, data.samples, remarks(data)["repeated"]) == (whole.flows, 300, 40)
    with pytest.raises(
        InputError, match=r"clash\.csv, line 2: conflicting rows.*meter\.txt, line 7"
    ):
        read(
            tmp_path / "meter.txt", written(tmp_path, power_table([(36_000, 1, 1, 1)]), "clash.csv")
        )


def test_the_curve_stays_small_and_true(tmp_path):
    data = read(steady(tmp_path, range(5000)))
    assert 500 <= len(data.curve) <= 1002
    assert all(flows.net_import == (time - START) * 3_600_000_000 for time, flows in data.curve)


def test_a_shelly_that_draws_on_one_phase_and_returns_on_another_shows_the_crossing(tmp_path):
    rows = {"A": ("100,0", "30,10"), "B": ("0,60", "0,50"), "C": ("5,0", "0,0")}
    paths = [
        written(
            tmp_path,
            SHELLY_HEADER.format(phase) + f"2026-01-01 00:00,{first}\n2026-01-01 00:10,{second}\n",
            phase,
        )
        for phase, (first, second) in rows.items()
    ]
    data = read(*paths)
    assert (registers_wh(data, Metric.PER_PHASE), registers_wh(data)) == ((135, 120), (45, 30))
    assert (data.start, data.end, remarks(data)) == (START, START + 1200, {})


def test_the_real_shelly_year_counts_repeats_once_in_order_across_its_change_of_interval(shared):
    paths = sorted((shared / "data/phase_shelly_3em").glob("*.csv"))
    distinct = [set(map(tuple, csv.reader(path.read_text().splitlines()[1:]))) for path in paths]
    data = read(*paths)
    assert data.total_mwh.net_import == sum(Decimal(r[1]) for rows in distinct for r in rows) * 1000
    assert registers_wh(data, Metric.PER_PHASE)[1] == 0
    assert remarks(data) == {
        "repeated": 4320 + 11_947,
        "out_of_order": 56,
        "interval_change": 1,
        "missing_phase": 14,  # the files end minutes apart
    }
    assert (data.grade, data.uncovered_s) == (Grade.UNAVAILABLE, 0)


def test_one_real_shelly_file_alone_says_that_phases_are_missing(shared):
    data = read(shared / "data/phase_shelly_3em/em_data_phaseA.csv")
    assert (remarks(data)["repeated"], remarks(data)["missing_phase"]) == (4320, data.samples)
