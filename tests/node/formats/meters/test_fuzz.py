"""Seeded damage to each format. A reader may refuse, but only with a placed, named error."""

import json
import os
import random
import re

import pytest

from phaseledger.node.formats.meters.bills import three_bills
from phaseledger.node.formats.meters.prosumers import read_prosumers
from phaseledger.node.formats.options import NO_OPTIONS, ReadOptions
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.terms import Metric
from tests.conftest import ROOT
from tests.node.formats.meters.devices import (
    log,
    meter_values,
    ocmf_file,
    ocmf_reading,
    ocmf_signed,
    phase_powers,
    public_hex,
    read,
    readout,
    register,
    sealed,
    shelly_pro,
    start_frame,
    stop_frame,
    telegram,
    written,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::phaseledger.node.formats.options.InputWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

ROUNDS = int(os.environ.get("PHASELEDGER_FUZZ_ROUNDS", "120"))
UTC_TIMES = ReadOptions("UTC")
EXAMPLES = ROOT / "examples/meter"
SHELLY = b"Date/time UTC,Active energy Wh (A),Returned energy Wh (A)\n" + b"".join(
    b"2026-01-01 00:%d0,30.70,0.10\n" % tens for tens in range(5)
)
SPLINTERS = [
    *(bytes([byte]) for byte in b'\0\xff\n\r"\\/!|,.-()*[]{}<>&09e'),
    *(b"NaN", b"1e17", b"1e-300", b"9" * 30, b"null", b"OCMF|", b"\\ud800", b"2105", b"1969"),
]
ODD_VALUES = [
    None,
    True,
    "",
    "x",
    "\ud800",
    -1,
    0,
    1e11,
    1e300,
    10**30,
    [],
    [[]],
    [{}],
    {},
    {"id": []},
]


def damaged(data, dice):
    for _ in range(dice.randint(1, 3)):
        at, length = dice.randrange(len(data) + 1), dice.choice([0, 1, 1, 4, 60])
        source = dice.randrange(len(data) + 1)
        piece = dice.choice([b"", dice.choice(SPLINTERS), data[source : source + 80]])
        data = data[:at] + piece + data[at + length :]
    return data


def reshaped(value, dice):
    """The same JSON with a few values replaced or dropped."""
    if dice.random() < 0.02:
        return dice.choice(ODD_VALUES)
    if isinstance(value, list):
        return [reshaped(item, dice) for item in value]
    if isinstance(value, dict):
        return {key: reshaped(item, dice) for key, item in value.items() if dice.random() > 0.01}
    return value


def survives(folder, make, rounds=ROUNDS, **options):
    """The registers of every damaged file that is read. Some must be, and some must not."""
    dice, totals = random.Random(2026), []
    for _ in range(rounds):
        path = written(folder, make(dice))
        try:
            data = read(path, **options)
        except (InputError, RefusedError) as error:
            refusal = str(error)
        else:
            assert min(data.total_mwh) >= 0
            assert three_bills(data, [3], [1])[Metric.PER_PHASE].unbalance >= 0
            totals.append(data.total_mwh)
            continue
        assert refusal.startswith(str(path))
    assert 0 < len(totals) < rounds
    return totals


@pytest.mark.parametrize("name", ["phasors.csv", "powers.csv", "ocpp.jsonl", "shelly"])
def test_damaged_bytes_are_read_or_refused(tmp_path, name):
    sound = SHELLY if name == "shelly" else (EXAMPLES / name).read_bytes()
    survives(tmp_path, lambda dice: damaged(sound, dice))


def test_damage_never_changes_what_a_signed_record_says(tmp_path):
    sound = (EXAMPLES / "ocmf.xml").read_bytes()
    totals = survives(tmp_path, lambda dice: damaged(sound, dice))
    assert {total.net_import for total in totals} <= {0, 14_500_000}


def test_damage_never_changes_what_a_telegram_with_a_crc_says(tmp_path):
    sound = telegram(0, (3600, -720, 0)).encode()
    totals = survives(tmp_path, lambda dice: damaged(sound * 2, dice), interval_s=1)
    assert set(totals) == {(800, 0, 200, 800, 0)}


def test_damaged_telegrams_with_a_sound_crc_are_read_or_refused(tmp_path):
    extra = [
        f"1-0:{base + 3}.7.0(00.100*kvar)\r\n1-0:{base + 12}.7.0(230.0*V)" for base in (20, 40, 60)
    ]
    bodies = [
        re.sub("(?<=!).*", "", telegram(n, extra=extra), flags=re.S).encode() for n in range(3)
    ]
    survives(
        tmp_path,
        lambda dice: "".join(sealed(damaged(b, dice).decode("latin-1")) for b in bodies).encode(
            "latin-1"
        ),
    )


def test_ocpp_of_any_shape_is_read_or_refused(tmp_path):
    frames = [json.loads(line) for line in (EXAMPLES / "ocpp.jsonl").read_text().splitlines()]
    survives(tmp_path, lambda dice: log(reshaped(frame, dice) for frame in frames))


def test_validly_signed_ocmf_of_any_shape_is_read_or_refused(tmp_path):
    readings = [ocmf_reading(60 * n, step, n, EF="") for n, step in enumerate("BCEBE")]
    payload = {"MS": "1", "PG": "T1", "RD": readings}
    survives(tmp_path, lambda dice: ocmf_file(ocmf_signed(json.dumps(reshaped(payload, dice)))))


def test_a_damaged_table_of_prosumers_is_read_or_refused(tmp_path):
    dice, sound, files = random.Random(3), (EXAMPLES / "prosumers.csv").read_bytes(), set()
    for _ in range(ROUNDS):
        path = written(tmp_path, damaged(sound, dice))
        try:
            prosumers = read_prosumers(path, NO_OPTIONS)
        except InputError as error:
            files.add(error.place.file)
        else:
            assert all(abs(va) < 2e6 for prosumer in prosumers for va in prosumer.rated_va)
    assert files == {str(path)}


TRANSACTION = [
    [2, "b", "BootNotification", {"chargePointSerialNumber": "S1"}],
    start_frame(0, 9000),
    [3, "start 0 1", {"transactionId": 4}],
    meter_values(600, [register(9500), *phase_powers(3000, 0, 0)], transactionId=4),
    stop_frame(1200, 10_000),
    start_frame(1200, 0),
    stop_frame(2400, 700, 5),
]
SIGNED = register(
    ocmf_signed(json.dumps({"PG": "T1", "RD": [ocmf_reading(0, "B", 1)]})), format="SignedData"
)


@pytest.mark.parametrize(
    ("sound", "options"),
    [
        ("".join(f"ocpp: left: receive message {json.dumps(f)}\n" for f in TRANSACTION), {}),
        ("".join(json.dumps(frame, indent=1) + "\n" for frame in TRANSACTION), {"connector": 1}),
        (log({"cp": "left", "raw": json.dumps(f)} for f in TRANSACTION), {"meters": ("left",)}),
        (log([meter_values(0, [SIGNED])]), {"public_key": public_hex()}),
        (
            re.sub("[\x02\x03]", "", readout(0, 5, "36.7.0(1*kW)") + readout(900, 6)),
            {"reading": UTC_TIMES},
        ),
        (shelly_pro([(60 * n, 1, 0, 2, 0, 0, 3) for n in range(4)]), {}),
        (
            "Date;Time;Meter;P L1;P L2;P L3;U L1;Remark\n;;;kW;kW;kW;V\n"
            + "".join(f"05.02.2026;10:0{n};M1;1,5;2;0;;{'note ' * 9}\n" for n in range(4)),
            {"reading": UTC_TIMES},
        ),
    ],
    ids=["log", "indented", "records", "signed", "readout", "shelly-pro", "analyser"],
)
def test_damaged_exports_are_read_or_refused(tmp_path, sound, options):
    read(written(tmp_path, sound), **options)
    survives(tmp_path, lambda dice: damaged(sound.encode(), dice), ROUNDS // 2, **options)


def test_transactions_of_any_shape_are_read_or_refused(tmp_path):
    survives(tmp_path, lambda dice: log(reshaped(f, dice) for f in dice.choices(TRANSACTION, k=8)))
