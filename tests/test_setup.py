"""scripts/setup's choice of a Python, among stand-ins that only record what they are asked."""

import shutil
import subprocess
import tomllib

import pytest
from packaging.specifiers import SpecifierSet

from tests.conftest import ROOT

STAND_IN = """#!/bin/sh
case "$1 $2" in
    -c*) echo {version} ;;
    "-m venv") mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
    "-m pip") [ "$3" = --version ] || echo "installed with {version}" ;;
esac
"""


def set_up(folder, pythons):
    for name in ("scripts", "bin", ".venv/bin"):
        (folder / name).mkdir(parents=True)
    for name in ("scripts/setup", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder / name)
    for tool in ("dirname", "cat", "cksum", "mkdir", "cp"):
        (folder / "bin" / tool).symlink_to(shutil.which(tool))
    for name, version in pythons.items():
        (folder / name).write_text(STAND_IN.format(version=version))
        (folder / name).chmod(0o755)
    return subprocess.run(
        [folder / "scripts/setup"], env={"PATH": folder / "bin"}, capture_output=True, text=True
    )


@pytest.mark.parametrize("version", [f"3.{minor}" for minor in range(9, 16)])
def test_setup_takes_exactly_the_versions_that_the_package_allows(tmp_path, version):
    allowed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
    result = set_up(tmp_path, {"bin/python3": version})
    assert result.returncode == (0 if version in SpecifierSet(allowed) else 2)
    assert (version in (ROOT / "README.md").read_text()) or result.returncode


@pytest.mark.parametrize("unfit", ["bin/python3", ".venv/bin/python"])
@pytest.mark.parametrize("version", ["3.14", "3.13t", "PyPy3.11"])
def test_a_python_without_wheels_is_passed_over_with_the_reason(tmp_path, unfit, version):
    result = set_up(tmp_path, {unfit: version, "bin/python3.12": "3.12"})
    assert f"it is Python {version}, for which coincurve" in result.stderr
    assert "installed with 3.12" in result.stderr
    assert (result.returncode, result.stdout) == (0, "")
