"""`phaseledger study` on generated networks of 144 intervals: local Dask beside one process.

183 networks are the converter paper's study, and ten times the other size. The time is the whole
command's, with starting the workers, the journal, the table and the report. CPU seconds count this
process and its workers. Equal digests of the results table show that both ways agree. Peak memory
is that of the largest process.
"""

import contextlib
import hashlib
import io
import json
import os
import tempfile
from functools import partial
from pathlib import Path

from harness import Case

from phaseledger.node.cli import main


def _cpu_seconds():
    return sum(os.times()[:4])


def _study(networks, words, watch):
    with tempfile.TemporaryDirectory() as folder:
        printed, cpu_before = io.StringIO(), _cpu_seconds()
        with (
            watch(),
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            try:
                main(["study", "--out", folder, "--feeders", str(networks), "--json", *words])
            except SystemExit as stop:
                if stop.code:
                    raise
        table = (Path(folder) / "results.csv").read_bytes()
    return {
        "CPU s a network-day": f"{(_cpu_seconds() - cpu_before) / networks:.3f}",
        "intervals not solved": json.loads(printed.getvalue())["totals"]["failed_intervals"],
        "table": hashlib.sha256(table).hexdigest()[:8],
    }


CASES = [
    Case(f"Study, {networks} networks, {title}", contender, partial(_study, networks, part + where))
    for networks, title, part in (
        (18, "all parts", []),
        (183, "all parts", []),
        (183, "balancing", ["--part", "balancing"]),
    )
    for contender, where in (("Dask, a worker a core", []), ("One process", ["--serial"]))
]
