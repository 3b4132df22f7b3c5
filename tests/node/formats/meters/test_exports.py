import json

import pytest

from phaseledger.node.formats.meters.recognition import Format
from phaseledger.node.formats.options import ReadOptions
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.terms import Metric
from tests.node.formats.meters.devices import (
    POWER_HEADER,
    log,
    meter_values,
    ocmf_file,
    ocmf_reading,
    ocmf_record,
    ocmf_signed,
    phase_powers,
    power_table,
    read,
    readout,
    register,
    registers_wh,
    remarks,
    sealed,
    shelly_pro,
    start_frame,
    stop_frame,
    telegram,
    written,
)

IN_UTC = ReadOptions("UTC")


def p1_registers(*wh):
    return "".join(telegram(600 * n, (), each) for n, each in enumerate(wh))


# Each shows 200 kWh in ten minutes, which takes 1,200 kW.
STEEP = {
    "p1": p1_registers(1000, 201_000),
    "readout": readout(0, 1) + readout(600, 201),
    "ocpp": log([meter_values(0, [register(1000)]), meter_values(600, [register(201_000)])]),
    "transaction": log([start_frame(0, 1000), stop_frame(600, 201_000)]),
    "ocpp power": log([meter_values(s, phase_powers(1200, unit="kW")) for s in (0, 300)]),
    "ocmf": ocmf_file(ocmf_record(1, ocmf_reading(0, "B", 1), ocmf_reading(600, "E", 201))),
    "shelly": shelly_pro([(s, 100_000, 0, 0, 0, 0, 0) for s in (0, 300)]),
}


@pytest.mark.parametrize("name", STEEP)
@pytest.mark.parametrize("rating_w", [None, 1_000_000])
def test_every_format_is_held_against_time_and_a_rating(tmp_path, name, rating_w):
    path = written(tmp_path, STEEP[name])
    with pytest.raises(InputError, match=r"line \d+: .*1,200(\.0)? kW.*--rating"):
        read(path, reading=IN_UTC, rating_w=rating_w)
    assert registers_wh(read(path, reading=IN_UTC, rating_w=1_200_000))[0] == 200_000


def test_a_meters_own_powers_tighten_the_rating(tmp_path):
    text = telegram(0, register_wh=0) + telegram(3600, register_wh=80_000)
    with pytest.raises(InputError, match="above the 50 kW assumed"):
        read(written(tmp_path, text), from_registers=True)
    assert {"register_jump", "register_disagrees"} <= remarks(read(written(tmp_path, text))).keys()


def test_a_coarse_register_may_run_one_step_ahead_of_the_rating_but_not_on_and_on(tmp_path):
    assert (
        registers_wh(read(written(tmp_path, p1_registers(0, 1000, 1000)), rating_w=3000))[0] == 1000
    )
    with pytest.raises(InputError, match="above --rating 3"):
        read(written(tmp_path, p1_registers(0, 1000, 2000, 3000)), rating_w=3000)


@pytest.mark.parametrize("prefix", ["1-1:", ""])
def test_a_readout_bills_its_registers_and_takes_the_phases_from_its_powers(tmp_path, prefix):
    powers = ("36.7.0( 1.5*kW)", "56.7.0(-0.3*kW)")
    readouts = [readout(1800 * n, 40 + 0.6 * n, *powers, prefix=prefix) for n in range(3)]
    readouts[1] = readouts[1].replace("40.6", "49.6")
    data = read(written(tmp_path, "".join(readouts)), reading=IN_UTC)
    assert (data.format, remarks(data)) == (Format.IEC, {"bad_crc": 1})
    assert (registers_wh(data), registers_wh(data, Metric.PER_PHASE)) == ((1200, 0), (1500, 300))


def test_a_clock_that_stops_is_named_and_then_counted_off(tmp_path):
    text = "".join(telegram(min(5 * n, 5), register_wh=5 * n) for n in range(4))
    with pytest.raises(InputError, match=r"clock stands still.*--interval"):
        read(written(tmp_path, text))
    data = read(written(tmp_path, text), interval_s=5)
    assert (registers_wh(data)[0], remarks(data)) == (20, {"clock_stuck": 2})


def test_a_shelly_pro_keeps_its_phases_apart(tmp_path):
    data = read(written(tmp_path, shelly_pro([(60 * n, 30, 0, 0, 12, 2, 0) for n in range(5)])))
    assert (registers_wh(data), registers_wh(data, Metric.PER_PHASE)) == ((100, 0), (160, 60))


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("Timestamp,P1 [kW],P2 [kW],P3 [kW]", {}),
        ("time,Active Power L1N Avg,Active Power L2N Avg,Active Power L3N Avg\n,kW,kW,kW", {}),
        ("Zeit,Wirkleistung L1 (kW),Wirkleistung L2 (kW),Wirkleistung L3 (kW)", {}),
        ("time,L1 Power,L2 Power,L3 Power", {"power": "kW"}),
        ("time,P_L1,P_L2,P_L3", dict.fromkeys(("pa", "pb", "pc"), "kW")),
    ],
)
def test_an_analysers_headings_are_known_and_its_unit_is_never_guessed(tmp_path, header, units):
    path = written(tmp_path, power_table([(0, 2, 1, -1), (900, 2, 1, -1)], header))
    data = read(path, reading=ReadOptions(units=units))
    assert registers_wh(data, Metric.PER_PHASE) == (1500, 500)
    if units:
        with pytest.raises(InputError, match=r"L1.*no unit.*L2.*L3.*--unit power="):
            read(path)


def test_a_meters_date_and_time_may_stand_apart(tmp_path):
    text = "Date;Time;pa_w;pb_w;pc_w\n04.02.2026;23:45;400;0;0\n05.02.2026;00:00;400;0;0\n"
    assert registers_wh(read(written(tmp_path, text), reading=IN_UTC))[0] == 200


@pytest.mark.parametrize("lacking", [("", 0, 0, 230, 230, 230), (0, 0, 0, 230, "NaN", "-")])
def test_a_row_without_an_optional_value_keeps_its_energy(tmp_path, lacking):
    rows = [
        (900 * n, 4000, 0, 0, *(lacking if n == 1 else (0, 0, 0, 230, 230, 230))) for n in range(3)
    ]
    data = read(
        written(tmp_path, power_table(rows, POWER_HEADER + ",qa_var,qb_var,qc_var,va,vb,vc"))
    )
    assert (registers_wh(data)[0], data.grade) == (3000, Grade.ESTIMATED)
    assert remarks(data) == {"no_positive_sequence": 1}


def test_samples_between_the_regular_ones_make_no_gaps_in_a_table(tmp_path):
    rows = [(30 * n + late, 3600, 0, 0) for n in range(4) for late in (0, 1)]
    assert read(written(tmp_path, power_table(rows))).uncovered_s == 0


def in_column(heading):
    rows = [(30 * n, 3600 * (1 + n % 2), 0, 0, "AB"[n % 2]) for n in range(4)]
    return [power_table(rows, f"{POWER_HEADER},{heading}")]


def p1_named(code):
    def one(n):
        body = telegram(30 * n, (3600 * (1 + n % 2), 0, 0), meter="AB"[n % 2]).split("!")[0]
        return sealed(body.replace("0-0:96.1.1", code) + "!")

    return ["".join(map(one, range(4)))]


def ocmf_of(name, kwh):
    readings = [ocmf_reading(0, "B", 1), ocmf_reading(120, "E", kwh)]
    return ocmf_signed(json.dumps({"MS": name, "PG": "T1", "RD": readings}))


@pytest.mark.parametrize(
    "texts",
    [
        *map(in_column, ("Meter ID", "Serial number", "device", "id")),
        [
            f"Serial no.: {name}\n" + power_table([(s, watts, 0, 0), (s + 60, watts, 0, 0)])
            for name, s, watts in (("A", 0, 3600), ("B", 30, 7200))
        ],
        *map(p1_named, ("0-0:96.1.1", "0-0:42.0.0", "1-0:0.0.0", "1-0:96.1.0")),
        [readout(0, 1, serial="A") + readout(9, 7, serial="B") + readout(99, 7.24, serial="B")],
        [ocmf_file(ocmf_of("A", 1.12), ocmf_of("B", 1.24))],
    ],
)
def test_two_meters_are_never_read_as_one(tmp_path, texts):
    paths = [written(tmp_path, text, f"{n}.txt") for n, text in enumerate(texts)]
    with pytest.raises(InputError, match=r"'A', 'B'.*--meter"):
        read(*paths, reading=IN_UTC)
    assert registers_wh(read(*paths, reading=IN_UTC, meters=("b",)))[0] == 240
    with pytest.raises(InputError, match="The files name 'A', 'B'"):
        read(*paths, reading=IN_UTC, meters=("C",))


def test_an_id_that_numbers_the_rows_is_no_meter_but_a_shellys_file_name_is(tmp_path):
    rows = [(60 * n, 3600, 0, 0, n) for n in range(4)]
    assert registers_wh(read(written(tmp_path, power_table(rows, POWER_HEADER + ",id"))))[0] == 240
    paths = [
        written(tmp_path, shelly_pro([(60 * n, 1, 0, 0, 0, 0, 0)]), f"emdata_{str(n) * 12}.csv")
        for n in range(2)
    ]
    with pytest.raises(InputError, match="--meter"):
        read(*paths)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("time,U1,U2,U3,I1,I2,I3\n", "volts and amperes, but no angles and no power.*U1, U2"),
        ("time,va,vb,vc,ia,ib,ic\n", "volts and amperes"),
        (shelly_pro([(0, "", 0, 1, 0, 1, 0)]), "line 2, column a_total_act_energy: .* missing"),
        ("day,litres\n", "its headings are day, litres.*--column"),
        ('[{"day": 1, "litres": 2}]', "its headings are day, litres"),
        (b"\x1b\x1b\x1b\x1b\x01\x01\x01\x01v\x05", "it is SML"),
    ],
)
def test_a_refusal_says_what_was_found(tmp_path, text, named):
    with pytest.raises(InputError, match=named):
        read(written(tmp_path, text))
