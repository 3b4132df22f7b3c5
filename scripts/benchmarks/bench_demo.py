"""The installed command, timed from outside: start-up, the whole demo, and its audit.

Start-up is the best of five runs, beside Python starting and doing nothing. The demo's baseline is
the same day with no vehicles, which is what deploying, the feeder and the report cost. The audit's
memory includes that of the demo before it.
"""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Case, Watch

PHASELEDGER = Path(sys.executable).with_name("phaseledger")


def output(*words):
    return subprocess.run([*map(str, words)], capture_output=True, check=True).stdout


def start_up(words, watch):
    runs = [Watch() for _ in range(5)]
    for run in runs:
        with run():
            output(*words)
    watch.seconds = min(run.seconds for run in runs)
    return {}


def demo(buyers, sellers, watch, audit=False):
    with TemporaryDirectory() as folder:
        out, size = Path(folder, "day"), ("--buyers", buyers, "--sellers", sellers)
        with (Watch() if audit else watch)():
            day = json.loads(output(PHASELEDGER, "demo", "--out", out, *size, "--json"))
        if audit:
            with watch():
                return {"passed": json.loads(output(PHASELEDGER, "audit", out, "--json"))["ok"]}
    return {
        "imbalance": f"{day['imbalance_before_kwh']} to {day['imbalance_after_kwh']} kWh",
        "gas a bid": day["gas_per_bid"],
        "gas an account": day["gas_per_account"],
    }


CASES = [
    Case("start-up", "phaseledger --help", partial(start_up, [PHASELEDGER, "--help"])),
    Case("start-up", "python -c pass", partial(start_up, [sys.executable, "-c", "pass"])),
    Case("no vehicles", "demo", partial(demo, 0, 0)),
    Case("270 vehicles", "demo", partial(demo, 150, 120)),
    Case("270 vehicles", "audit", partial(demo, 150, 120, audit=True)),
    Case("2,700 vehicles", "demo", partial(demo, 1500, 1200)),
]
