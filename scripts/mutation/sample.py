"""Put a seeded sample of small faults into the rulebook and the audit, and count those found."""

import argparse
import hashlib
import json
import random
import sys
from collections import defaultdict
from pathlib import Path

import trials
from mutants import NAMED, Mutant, mutants_of
from trials import ROOT, Stage

TARGETS = (
    "settlement",
    "node/audit",
    "node/rounds/services",
    "optimisation/flexibility/verification.py",
)
TESTS = (
    "tests/settlement",
    "tests/released",
    "tests/node/audit",
    "tests/node/rounds",
    "tests/optimisation/test_four_wire.py",
    "tests/optimisation/test_prosumers.py",
)
GOAL = 0.9
FILE_SECONDS = 0.1  # What it costs to start on another test file


def files(paths: list[str], pattern: str) -> list[str]:
    found = set()
    for path in map(ROOT.joinpath, paths):
        if not path.exists():
            sys.exit(f"There is no {path}.")
        found |= set(path.rglob(pattern)) if path.is_dir() else {path}
    return sorted(path.relative_to(ROOT).as_posix() for path in found)


class Coverage:
    """Which tests run each statement, and what each test costs."""

    def __init__(self, tests: list[str], sources: dict[str, str], cache: Path | None) -> None:
        self.seconds, self.tests_of, self.shared = {}, defaultdict(set), defaultdict(set)
        self.users = defaultdict(set)
        for name in tests:
            found = _surveyed(name, sources, cache)
            for test, (seconds, statements) in found["tests"].items():
                self.seconds[test] = seconds
                for statement in statements:
                    self.tests_of[statement].add(test)
                    self.users[statement.partition(":")[0]].add(test)
            for statement in found["shared"]:
                self.shared[statement].update(found["tests"])

    def stages(self, mutant: Mutant, limit_seconds: float) -> list[Stage]:
        """The tests that can see a mutant, cheapest first, as far as the time allows.

        Any test can see a statement that runs on import, so those that use its file come first.
        """
        statement = f"{mutant.path}:{mutant.statement}"
        seeing = self.tests_of[statement] | self.shared[statement]
        near = self.tests_of[statement] | (seeing & self.users[mutant.path])
        chosen: dict[tuple[bool, str], list[str]] = {}
        for test in sorted(seeing, key=lambda test: (test not in near, self.seconds[test], test)):
            stage = test not in near, test.partition("::")[0]
            limit_seconds -= self.seconds[test] + (0 if stage in chosen else FILE_SECONDS)
            if limit_seconds < 0:
                break
            chosen.setdefault(stage, []).append(test)
        costs = {stage: sum(map(self.seconds.get, tests)) for stage, tests in chosen.items()}
        order = sorted(chosen, key=lambda stage: (stage[0], costs[stage] / len(chosen[stage])))
        return [(stage[1], chosen[stage], costs[stage]) for stage in order]


def _surveyed(test_file: str, sources: dict[str, str], cache: Path | None) -> dict:
    if cache is None:
        return trials.survey(test_file, sources)
    basis = json.dumps([test_file, (ROOT / test_file).read_text(), sources])
    kept = cache / f"{hashlib.sha256(basis.encode()).hexdigest()}.json"
    if not kept.exists():
        cache.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(trials.survey(test_file, sources)))
    return json.loads(kept.read_text())


def check_killers(killers: set[str]) -> None:
    """A test that fails when it runs out of its usual order has found nothing."""
    by_file = defaultdict(list)
    for test in sorted(killer for killer in killers if "::" in killer):
        by_file[test.partition("::")[0]].append(test)
    if failed := trials.trial(None, [(name, tests, 60) for name, tests in by_file.items()]):
        sys.exit(f"Without any mutant, {failed} fails too, so the count is void.")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/mutate", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1)
    add("--count", type=int, default=100, help="how many mutants, besides the named ones")
    add("--only", nargs="+", default=TARGETS, metavar="PATH", help="draw from these alone")
    add("--tests", nargs="+", default=TESTS, metavar="PATH", help="test folders or files")
    add("--seconds", type=float, default=30, help="of tests, after which a mutant has survived")
    add("--cache", type=Path, metavar="DIR", help="keep what each test file covers here")
    return parser.parse_args()


def main() -> None:
    options = arguments()
    cache = options.cache and options.cache.resolve()
    drawn_from = files(options.only, "*.py")
    sources = {path: (ROOT / path).read_text() for path in files([*TARGETS, *drawn_from], "*.py")}
    every = [mutant for path in sources for mutant in mutants_of(path, sources[path])]
    named = [mutant for mutant in every if mutant.named]
    if lost := set(NAMED) - {mutant.named for mutant in named}:
        sys.exit(f"The code no longer has {', '.join(sorted(lost))}. Mend mutants.py.")
    pool = [mutant for mutant in every if not mutant.named and mutant.path in drawn_from]
    sample = random.Random(options.seed).sample(pool, min(options.count, len(pool)))

    trials.prepare()
    coverage = Coverage(files(options.tests, "test_*.py"), sources, cache)
    killers = {}
    for mutant in (*named, *sample):
        stages = coverage.stages(mutant, options.seconds)
        killer = killers[mutant] = trials.trial(mutant, stages) if stages else None
        fate = "killed" if killer else "SURVIVED" if stages else "UNTESTED"
        print(f"{fate:8} {mutant}" + (f"\n{'':8} by {killer[:150]}" if killer else ""))
    check_killers(set(filter(None, killers.values())))

    killed, named_killed = (sum(bool(killers[m]) for m in some) for some in (sample, named))
    print(f"Seed {options.seed}: {killed} of {len(sample)} killed, drawn from {len(pool)}.")
    print(f"Named changes: {named_killed} of {len(named)} killed.")
    sys.exit(killed < GOAL * len(sample) or named_killed < len(named))


if __name__ == "__main__":
    main()
