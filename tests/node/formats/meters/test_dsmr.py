import re

import pytest
from dsmr_parser import telegram_specifications
from dsmr_parser.parsers import TelegramParser

from phaseledger.node.formats.meters import telegrams
from phaseledger.node.formats.meters.source import Basis
from phaseledger.node.formats.options import ReadOptions
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Metric
from tests.node.formats.meters.devices import read, registers_wh, remarks, telegram, written

CAPTURE = "data/meter_dsmr_p1/dsmr_tools/ttyUSB0-raw.txt"
WITHOUT_CRC = {"no_crc": 1, "no_clock": 1, "partial_telegram": 1}
# Per-phase import and export in W, and the remarks.
TELEGRAMS = {
    "esy5q3da1004_v304": ((1688.21, 0), WITHOUT_CRC),
    "esy5q3db1024_v304": ((2124.86, 0), WITHOUT_CRC),
    "fluvius_v171": ((0, 0), {}),
    "fluvius_v171_alt": ((337, 0), {}),
    "iskra_ie": ((0, 30), {"phases_disagree": 1}),
    "v4_2": ((1626, 0), {"phases_disagree": 1}),
    "v5": ((244, 0), {}),
    "v5_eon_hu": ((0, 0), {"single_sample": 1}),
    "v5_two_mbus": ((111, 0), {}),
}
FIVE = [telegram(second, register_wh=second) for second in range(5)]


def test_the_real_capture_yields_its_566_telegrams_and_agrees_with_dsmr_parser(shared):
    data = read(shared / CAPTURE)
    assert data.samples == 566
    assert remarks(data) == {
        "partial_telegram": 1,
        "line_ends": 566,
        "gap": 1,
        "phases_disagree": 1,
    }
    parser = TelegramParser(telegram_specifications.V5)
    texts = re.findall(r"/[^!]+!\w{4}\n", (shared / CAPTURE).read_text())
    theirs = [parser.parse(text.replace("\n", "\r\n")) for text in texts]
    names = [f"INSTANTANEOUS_ACTIVE_POWER_L{n}_POSITIVE" for n in (1, 2, 3)]
    kws = sum(getattr(parsed, name).value for parsed in theirs for name in names)
    assert data.total_mwh.net_import == round(kws * 10**6 / 3600)
    assert data.start == theirs[0].P1_MESSAGE_TIMESTAMP.value.timestamp()


def test_whole_amperes_play_no_part_and_the_power_agrees_with_the_meters_register(shared):
    data = read(shared / CAPTURE)
    assert data.own_registers_wh == registers_wh(read(shared / CAPTURE, from_registers=True))
    assert data.own_registers_wh == (94, 0)
    assert registers_wh(data)[0] == pytest.approx(94, abs=1)


def test_every_real_telegram_is_listed(shared):
    files = (shared / "data/meter_dsmr_p1/dsmr_parser").glob("*.txt")
    assert {path.stem for path in files} == {*TELEGRAMS, "LICENSE"}


@pytest.mark.parametrize("name", TELEGRAMS)
def test_each_real_telegram_is_read_with_its_quirks_named(shared, name):
    path = shared / f"data/meter_dsmr_p1/dsmr_parser/{name}.txt"
    for_an_hour = read(path, interval_s=3600)
    assert (registers_wh(for_an_hour, Metric.PER_PHASE), remarks(for_an_hour)) == TELEGRAMS[name]
    alone = read(path)
    assert (alone.grade, remarks(alone)["single_sample"]) == (Grade.UNAVAILABLE, 1)


def test_a_meter_with_unsigned_currents_and_no_phase_power_is_read_by_its_registers(shared):
    data = read(shared / "data/meter_dsmr_p1/dsmr_parser/v5_eon_hu.txt")
    assert (data.basis, data.knows(Metric.PER_PHASE)) == (Basis.REGISTERS, False)


def test_telegrams_without_a_clock_need_an_interval(shared, tmp_path):
    one = (shared / "data/meter_dsmr_p1/dsmr_parser/esy5q3da1004_v304.txt").read_bytes()
    path = written(tmp_path, one * 3)
    with pytest.raises(InputError, match=r"no time.*--interval"):
        read(path)
    assert registers_wh(read(path, interval_s=1200)) == (1688.21, 0)


@pytest.mark.parametrize(
    ("damaged", "noted"),
    [
        (FIVE[2].replace("03.600", "09.600"), "bad_crc"),
        (FIVE[2][:-6] + "\r\n", "bad_crc"),
        (FIVE[2][:150], "partial_telegram"),
        (FIVE[2][40:], "partial_telegram"),
        (telegram(2, extra=["0-0:96.13.0(" + "0" * 2000 + ")"] * 9), "partial_telegram"),
    ],
)
def test_a_damaged_or_oversized_telegram_is_left_out_and_counted(tmp_path, damaged, noted):
    data = read(written(tmp_path, "".join([*FIVE[:2], damaged, *FIVE[3:]])))
    assert (registers_wh(data), remarks(data)) == ((4, 0), {noted: 1, "gap": 1})


@pytest.mark.parametrize(
    ("text", "options", "named"),
    [
        (FIVE[0].replace("03.600", "09.600"), {}, "line 1.*1 telegrams with a bad CRC"),
        (FIVE[0] + telegram(1, meter="4F54"), {}, "line 17: swapped meter"),
        (telegram(0, extra=["1-0:21.7.0(1*MJ)"]), {}, "gives 21.7.0 as '1' in 'MJ'"),
        (telegram(0, stamp="261301000000W"), {}, "is not a time"),
        (FIVE[4] + telegram(5), {"from_registers": True}, "runs backwards by 4.000 Wh"),
    ],
)
def test_a_capture_that_cannot_be_billed_is_refused_by_name(tmp_path, text, options, named):
    with pytest.raises(InputError, match=named):
        read(written(tmp_path, text), **options)


def test_a_register_that_runs_backwards_or_disagrees_is_counted(tmp_path):
    text = "".join(telegram(60 * n, register_wh=wh) for n, wh in enumerate((900, 800, 2000)))
    assert remarks(read(written(tmp_path, text))) == {
        "register_backwards": 1,
        "register_disagrees": 1,
    }


def test_reactive_power_and_voltage_on_each_phase_allow_an_estimate(tmp_path):
    extra = [f"1-0:{code}.7.0(00.000*kvar)" for code in (23, 43, 63)]
    extra += ["1-0:32.7.0(223.37*V)", "1-0:52.7.0(232.72*V)", "1-0:72.7.0(229.97*V)"]
    data = read(written(tmp_path, telegram(0, (3680, 0, 0), extra=extra)), interval_s=3600)
    assert data.grade is Grade.ESTIMATED
    assert registers_wh(data, Metric.SYMMETRICAL)[0] == pytest.approx(3767.6, abs=0.1)


def test_the_summer_flag_settles_the_repeated_hour_in_any_zone(tmp_path):
    path = written(
        tmp_path, telegram(0, stamp="261025025959S") + telegram(0, stamp="261025020000W")
    )
    data = read(path)
    assert (iso_time(data.start), data.end - data.start) == ("2026-10-25T00:59:59Z", 2)
    assert read(path, reading=ReadOptions("Europe/Dublin")).start == data.start + 3600


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_capture_saved_by_windows_reads_the_same(tmp_path, encoding):
    data = read(written(tmp_path, "".join(FIVE).encode(encoding)))
    assert (registers_wh(data), remarks(data)) == ((5, 0), {})


def test_telegrams_across_the_ends_of_chunks_are_all_found(tmp_path, monkeypatch):
    monkeypatch.setattr(telegrams, "MIB", 997)
    text = "".join(telegram(n, register_wh=n) for n in range(300)) + telegram(300)[:-3]
    data = read(written(tmp_path, b"\xff\x00noise" * 9000 + text.encode()))
    assert (data.samples, remarks(data)) == (300, {"partial_telegram": 1, "bad_crc": 1})
    assert [place.line for place in data.remarks.first.values()] == [1, 300 * 16 + 1]
