"""Whatever one value of a handed-in file is changed to, the answer is a sentence."""

import json
from random import Random

from tests.node.cli.operators.desk import address

ODD_VALUES = (None, -1, 2**80, "", "0x", "zz", "\ud800", [], {}, True)
TRIES = 15


def places(plain):
    for key, value in plain.items() if isinstance(plain, dict) else enumerate(plain[:1]):
        yield plain, key
        if isinstance(value, dict | list):
            yield from places(value)


def damaged(path, scratch):
    random = Random(path.parent.name)
    for _ in range(TRIES):
        plain = json.loads(path.read_text())
        holder, key = random.choice(list(places(plain)))
        holder[key] = random.choice(ODD_VALUES)
        scratch.write_text(json.dumps(plain))
        yield scratch


def test_no_damaged_file_gives_a_traceback_or_moves_money(desk, tmp_path):
    def codes(original, run):
        return {run(path).code for path in damaged(original, tmp_path / "damaged.json")}

    desk.ask("open")
    bid = desk.bid("ann", "buy", 10, 0.25)
    assert codes(bid, lambda path: desk.run("close", path, "--dry-run")) == {1, 2}
    desk.ask("close", bid, desk.bid("bob", "sell", 10, 0.15), "--wait")
    receipt = desk.path / "receipts" / f"1-{address('ann')}-bid-0.json"
    assert {2} <= codes(receipt, lambda path: desk.run("audit", "--receipt", path)) <= {0, 2}

    readings = desk.readings()
    result = desk.ask("settle", readings, code=1)["result"]
    for original in (readings / "ann.json", desk.sign(result, 1)):
        assert codes(original, lambda path: desk.run("settle", path)) == {1, 2}
    desk.ask("settle", desk.sign(result, 1), desk.sign(result, 2), "--statements", tmp_path / "out")
    proven = tmp_path / "out" / f"1-{address('ann')}.json"
    assert codes(proven, lambda path: desk.cli("verify", path, desk.path)) >= {1, 2}
