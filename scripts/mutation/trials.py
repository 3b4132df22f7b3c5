"""Running tests in a forked process, whose imports are altered in memory and never on disk."""

import ast
import builtins
import gc
import json
import os
import resource
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from importlib import import_module
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

import pytest
from hypothesis import Phase, settings
from mutants import Mutant

ROOT = Path(__file__).resolve().parents[2]
# Imported once, before any fork. None of the project's own modules may be.
_LIBRARIES = (
    "clarabel coincurve cryptography.hazmat.primitives.asymmetric.ec eth_account eth_tester "
    "eth.vm.forks fastapi highspy httpx hypothesis.strategies matplotlib.figure numpy "
    "opendssdirect pydantic rich.console scipy.optimize scipy.sparse.linalg typer uvicorn web3"
)
_OPTIONS = ("-x", "-q", "--tb=no", "--assert=plain", "-p", "no:cacheprovider")
_MEMORY_BYTES = 8 * 2**30
_WALL_SECONDS = 900

Stage = tuple[str, list[str], float]  # A test file, those of its tests to run, and their seconds


def prepare() -> None:
    os.chdir(ROOT)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    sys.path.insert(0, str(ROOT / ".types"))
    for name in _LIBRARIES.split():
        import_module(name)
    settings.register_profile("no shrinking", phases=[Phase.explicit, Phase.generate])
    settings.load_profile("no shrinking")
    gc.freeze()


def survey(test_file: str, targets: Collection[str]) -> dict[str, Any]:
    """Each test's CPU seconds and the statements that it runs, as `path:line`."""

    def work() -> dict[str, Any]:
        watcher = _Watcher()
        _alter_imports(targets, watcher.probed)
        if pytest.main([test_file, *_OPTIONS], [watcher]) != pytest.ExitCode.OK:
            raise RuntimeError
        return {"shared": sorted(watcher.shared), "tests": watcher.tests}

    if (found := _forked(work)[0]) is None:
        sys.exit(f"{test_file} fails without any mutant.")
    return found


def trial(mutant: Mutant | None, stages: Sequence[Stage]) -> str | None:
    """What stopped the mutant: a test, an import or the time limit. None if it survives."""
    if mutant:  # A mutant that is no Python must not count as killed.
        tree = mutant.applied_to(ast.parse((ROOT / mutant.path).read_text()))
        compile(ast.fix_missing_locations(tree), mutant.path, "exec")

    def work() -> dict[str, str | None]:
        if mutant:
            _alter_imports([mutant.path], lambda *_: tree)
        for test_file, tests, seconds in stages:
            signal.setitimer(signal.ITIMER_PROF, 10 + 5 * seconds)
            chooser = _Chooser(tests)
            code = pytest.main([test_file, *_OPTIONS], [chooser])
            if code == pytest.ExitCode.INTERNAL_ERROR:
                raise RuntimeError
            if code not in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED):
                return {"by": chooser.failed or f"importing {test_file}"}
        return {"by": None}

    answer, status = _forked(work)
    if os.WIFSIGNALED(status):
        return "the time limit" if os.WTERMSIG(status) == signal.SIGPROF else "a crash"
    if answer is None:
        sys.exit(f"pytest itself failed on {mutant}")
    return answer["by"]


def _forked(work: Callable[[], Any]) -> tuple[Any, int]:
    sys.stdout.flush()
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer")
        if (child := os.fork()) == 0:
            try:
                tempfile.tempdir = folder
                for stream in (1, 2):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
                resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
                signal.alarm(_WALL_SECONDS)
                answer.write_text(json.dumps(work()))
            finally:
                os._exit(0)
        _, status = os.waitpid(child, 0)
        return json.loads(answer.read_text()) if answer.exists() else None, status


def _alter_imports(paths: Collection[str], alter: Callable[[str, ast.Module], ast.Module]) -> None:
    named, get_code = {(ROOT / path).resolve(): path for path in paths}, SourceFileLoader.get_code

    def altered(loader: SourceFileLoader, name: str) -> Any:
        file = Path(loader.path).resolve()
        if file not in named:
            return get_code(loader, name)
        tree = ast.fix_missing_locations(alter(named[file], ast.parse(file.read_text())))
        return compile(tree, file, "exec", dont_inherit=True)

    SourceFileLoader.get_code = altered


class _Chooser:
    """A pytest plugin that runs some tests in a given order, and notes the one that fails."""

    def __init__(self, tests: list[str]) -> None:
        self.tests, self.failed = tests, None

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[name] for name in self.tests if name in by_name]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self.failed = report.nodeid


class _Watcher:
    """A pytest plugin that notes the statements run. Imports and wide fixtures are `shared`."""

    def __init__(self) -> None:
        self.shared, self.tests = set(), {}
        self._seen = self.shared
        builtins.mutation_probe = lambda statement: self._seen.add(statement)

    def probed(self, path: str, tree: ast.Module) -> ast.Module:
        for node in list(ast.walk(tree)):
            for name in ("body", "orelse", "finalbody"):
                if isinstance(body := getattr(node, name, None), list):
                    body[:] = [each for step in body for each in _with_probe(path, step)]
        return tree

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any) -> Iterator[None]:
        seen = self._seen
        self._seen = seen if fixturedef.scope == "function" else self.shared
        try:
            return (yield)
        finally:
            self._seen = seen

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Iterator[None]:
        self._seen, started = set(), time.process_time()
        result = yield
        self.tests[item.nodeid] = time.process_time() - started, sorted(self._seen)
        return result


def _with_probe(path: str, step: ast.stmt) -> list[ast.stmt]:
    is_docstring = isinstance(step, ast.Expr) and isinstance(step.value, ast.Constant)
    if is_docstring or isinstance(step, ast.ImportFrom):
        return [step]
    return [*ast.parse(f"mutation_probe('{path}:{step.lineno}')").body, step]
