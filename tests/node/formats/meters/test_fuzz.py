"""Seeded damage to each format. A reader may refuse, but only with a placed, named error."""

import json
import os
import random
import re

import pytest

from phaseledger.node.formats.meters.bills import three_bills
from phaseledger.node.formats.meters.prosumers import read_prosumers
from phaseledger.node.formats.options import NO_OPTIONS
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.terms import Metric
from tests.conftest import ROOT
from tests.node.formats.meters.devices import (
    log,
    ocmf_file,
    ocmf_reading,
    ocmf_signed,
    read,
    sealed,
    telegram,
    written,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::phaseledger.node.formats.options.InputWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

ROUNDS = int(os.environ.get("PHASELEDGER_FUZZ_ROUNDS", "120"))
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


def survives(folder, make, **options):
    """The registers of every damaged file that is read. Some must be, and some must not."""
    dice, totals = random.Random(2026), []
    for _ in range(ROUNDS):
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
    assert 0 < len(totals) < ROUNDS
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
