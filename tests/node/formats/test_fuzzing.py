"""Damaged copies of good files: a reader gives a result or an InputError that names a file.

For a longer search, raise PHASELEDGER_FUZZ_ROUNDS.
"""

import os
import random
import re
import shutil

import pytest

from phaseledger.node.config.scenario import read_scenario
from phaseledger.node.formats.bids import read_bids
from phaseledger.node.formats.prices.files import read_price_file
from phaseledger.node.formats.sessions import read_sessions
from phaseledger.node.formats.site import read_site
from phaseledger.node.formats.tables.blocks import read_blocks
from phaseledger.node.formats.tables.table import Column, ReadOptions, read_table
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots
from tests.node.formats.exports import PRICE_FILES, SESSION_FILES
from tests.node.formats.files import (
    EXAMPLES,
    entsoe_xml,
    parts_of,
    repack,
    unix,
    write,
    write_workbook,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROUNDS = int(os.environ.get("PHASELEDGER_FUZZ_ROUNDS", "150"))
OSLO = ReadOptions("Europe/Oslo")
SLOTS = Slots(unix("2026-01-15T06:00Z"), 900, 8)
TOKENS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"',-.:;<=>[\\]{|}\x81\xff"),
    *b"0 -1 NA nan inf 1e999 1e-999 9e17 1,234 1.234,5 true [] {} 24:00 +99:99 &#0; sep=".split(),
    *b"0001-01-01 9999-12-31T23:59-23:59 1970-01-01 2105-12-31 31/02/26 9999999999".split(),
    *(text.encode() for text in ("2026-03-29 02:30", "2026-10-25 02:30", "²", "٣", "\u2028", "İ")),
    b"9" * 400,
    b"\xef\xbb\xbf",
    b"",
]
ENTSOE_CSV = '"MTU (CET/CEST)","Sequence","Day-ahead Price [EUR/MWh]"\n' + "".join(
    f'"15.01.2026 0{hour}:00 - 15.01.2026 0{hour + 1}:00","Sequence 1","-5.5"\n' for hour in (7, 8)
)


def damaged(content, dice):
    pieces = re.split(rb"([,;\n=<>\"])" if dice.random() < 0.6 else rb"(\W)", content)
    for _ in range(dice.choice([1, 1, 1, 2, 5])):
        at, other = dice.randrange(len(pieces)), dice.choice(pieces)
        token = dice.choice(TOKENS)
        pieces[at] = dice.choice([token, token, pieces[at] + token, other, dice.randbytes(2)])
    joined = b"".join(pieces)
    return joined[: dice.randrange(len(joined) + 1)] if dice.random() < 0.05 else joined


def survives(read, make_file, rounds=ROUNDS):
    refused = 0
    for seed in range(rounds):
        path = make_file(random.Random(seed))
        try:
            read(path)
        except InputError as error:
            refused += 1
            if error.place.file is None:
                pytest.fail(f"seed {seed}: no file is named in: {error}")
        except Exception as error:
            error.add_note(f"seed {seed}: {path.read_bytes()[:3000]!r}")
            raise
    assert 0 < refused < rounds


def example(name):
    return b"".join((EXAMPLES / name).read_bytes().splitlines(keepends=True)[:6])


def prices(path):
    return read_price_file(path, OSLO, SLOTS)


def sessions(path):
    headings = {"arrival": "Plugged in", "departure": "Unplugged", "energy": "Charged"}
    return read_sessions(path, OSLO, headings, {"energy": "kWh"})


def blocks(path):
    return list(read_blocks(read_table(path, [Column("time"), Column("load_a_w")], OSLO)))


@pytest.mark.parametrize(
    ("read", "content"),
    [
        (lambda path: read_bids(path, OSLO), example("bids.csv")),
        (lambda path: read_site(path, OSLO), example("site.csv")),
        (sessions, example("sessions.csv")),
        (blocks, example("site.csv")),
        (prices, example("prices.csv")),
        (prices, ENTSOE_CSV.encode()),
        (prices, entsoe_xml("2026-01-15T06:00Z", "2026-01-15T09:00Z", {1: 5, 3: -2.5}).encode()),
    ],
    ids=["bids", "site", "sessions", "blocks", "prices", "entsoe-csv", "entsoe-xml"],
)
def test_no_damaged_text_gives_a_traceback(tmp_path, read, content):
    read(write(tmp_path, content))
    survives(read, lambda dice: write(tmp_path, damaged(content, dice)))


@pytest.mark.parametrize("name", ["scenario.toml", "sessions.toml"])
def test_no_damaged_scenario_gives_a_traceback(tmp_path, name):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    content = (EXAMPLES / name).read_bytes()
    survives(read_scenario, lambda dice: write(tmp_path, damaged(content, dice), name))


@pytest.mark.parametrize("name", PRICE_FILES)
def test_no_damaged_price_export_gives_a_traceback(tmp_path, name):
    text, choice = PRICE_FILES[name]
    content = text(SLOTS.start, 1800, [30, -4, 55, 60]).encode()

    def read(path):
        return read_price_file(path, OSLO, SLOTS, choice)

    read(write(tmp_path, content))
    survives(read, lambda dice: write(tmp_path, damaged(content, dice)), ROUNDS // 3)


@pytest.mark.parametrize("name", SESSION_FILES)
def test_no_damaged_log_gives_a_traceback(tmp_path, name):
    content = SESSION_FILES[name].encode()
    survives(
        lambda path: read_sessions(path, OSLO),
        lambda dice: write(tmp_path, damaged(content, dice)),
        ROUNDS // 3,
    )


def test_no_damaged_workbook_gives_a_traceback(tmp_path):
    rows = [line.split(",") for line in example("bids.csv").decode().splitlines()]
    path = write_workbook(tmp_path, Bids=rows)
    whole, parts = path.read_bytes(), parts_of(path)

    def make_file(dice):
        if dice.random() < 0.2:
            return write(tmp_path, damaged(whole, dice), path.name)
        name = dice.choice([*parts, *["xl/worksheets/sheet1.xml"] * 9])
        return repack(path, parts | {name: damaged(parts[name], dice)})

    survives(read_bids, make_file, ROUNDS // 3)
