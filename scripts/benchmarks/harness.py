"""Runs benchmark cases, each in a process of its own, and prints time and peak memory.

A benchmark is a module beside this one with ``CASES``, a list of ``Case``.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).resolve().parent
TEST_DATA = Path(os.environ.get("PHASELEDGER_TEST_DATA", HERE.parents[2] / "shared"))


class Watch:
    """``with watch():`` around the part that counts. Several such parts add up."""

    seconds = 0.0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - start


@dataclass(frozen=True)
class Case:
    """One contender on one task. ``run`` returns its own figures, by their labels."""

    task: str
    contender: str
    run: Callable[[Watch], dict[str, object]]
    needs_data: bool = False


def _measure(case: Case) -> dict[str, object]:
    watch = Watch()
    figures = case.run(watch)
    scopes = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    peak = max(resource.getrusage(scope).ru_maxrss for scope in scopes)
    peak_mb = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": watch.seconds, "peak_mb": peak_mb, "figures": figures}


def _report(name: str, only: str) -> bool:
    print(
        f"\n### {name}\n\n| Task | Contender | Time | Peak memory | Result |\n|---|---|---|---|---|"
    )
    passed = True
    for index, case in enumerate(import_module(name).CASES):
        if only not in f"{case.task} {case.contender}":
            continue
        row = f"| {case.task} | {case.contender} |"
        if case.needs_data and not TEST_DATA.is_dir():
            print(f"{row} | | not run: set PHASELEDGER_TEST_DATA |")
            continue
        command = [sys.executable, __file__, name, "--case", str(index)]
        child = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if child.returncode:
            passed = False
            print(f"{row} | | failed |", flush=True)
            continue
        result = json.loads(child.stdout.splitlines()[-1])
        figures = "; ".join(f"{label} {value}" for label, value in result["figures"].items())
        print(
            f"{row} {result['seconds']:.3g} s | {result['peak_mb']:.0f} MB | {figures} |",
            flush=True,
        )
    return passed


def main() -> None:
    names = sorted(path.stem for path in HERE.glob("bench_*.py"))
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--only", default="", help="only cases whose task or contender has this")
    parser.add_argument("--case", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}")
    sys.path.append(str(HERE.parents[1]))  # Some peers are the tests' reference models.
    if options.case is not None:
        print(json.dumps(_measure(import_module(options.names[0]).CASES[options.case])))
    elif len(options.names) == 1:
        sys.exit(not _report(options.names[0], options.only))
    else:
        # A child inherits its parent's peak memory, so no process imports two benchmarks.
        commands = (
            [sys.executable, __file__, n, "--only", options.only] for n in options.names or names
        )
        sys.exit(max(subprocess.call(command) for command in commands))


if __name__ == "__main__":
    main()
