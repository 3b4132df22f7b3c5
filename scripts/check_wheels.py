"""Checks that the project installs without a compiler wherever the README says that it does.

uv resolves pyproject.toml under constraints.txt for each platform and Python, and installs nothing.
"""

import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).resolve().parents[1]
PLATFORMS = {
    "Linux x86-64": "x86_64-manylinux_2_28",
    "Linux arm64": "aarch64-manylinux_2_28",
    "macOS Intel": "x86_64-apple-darwin",
    "macOS Apple silicon": "aarch64-apple-darwin",
}
# Published only as source, but pure Python, so that they too need no compiler.
PURE_PYTHON = ("tailer",)


def main() -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pythons = list(SpecifierSet(project["requires-python"]).filter(f"3.{n}" for n in range(30)))
    extras = [f"--extra={name}" for name in project["optional-dependencies"] if name != "dev"]
    environment = _with_pips_index()

    def refusal(platform: str, python: str) -> str | None:
        command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "pyproject.toml"]
        command += ["--constraint=constraints.txt", "--only-binary=:all:", *extras]
        command += [f"--no-binary={name}" for name in PURE_PYTHON]
        command += [f"--python-platform={PLATFORMS[platform]}", f"--python-version={python}"]
        result = subprocess.run(
            command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False
        )
        return result.stderr or "uv failed" if result.returncode else None

    targets = list(product(PLATFORMS, pythons))
    with ThreadPoolExecutor(len(PLATFORMS)) as pool:  # Most of the time is spent waiting.
        refusals = list(pool.map(lambda target: refusal(*target), targets))
    for (platform, python), why in zip(targets, refusals, strict=True):
        print(f"{platform}, Python {python}: {why or 'ok'}")
    return int(any(refusals))


def _with_pips_index() -> dict[str, str]:
    """uv does not read pip's settings, and must ask the index that scripts/setup would."""
    if {"UV_DEFAULT_INDEX", "UV_INDEX_URL"} & os.environ.keys():
        return dict(os.environ)
    ask = [sys.executable, "-m", "pip", "config", "get", "global.index-url"]
    configured = subprocess.run(ask, capture_output=True, text=True, check=False).stdout.strip()
    index = os.environ.get("PIP_INDEX_URL") or configured
    return dict(os.environ) | ({"UV_DEFAULT_INDEX": index} if index else {})


if __name__ == "__main__":
    sys.exit(main())
