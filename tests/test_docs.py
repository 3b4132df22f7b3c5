"""The manual's examples run, its links lead somewhere, and it names every public thing."""

import re
import shlex
from importlib import import_module

import pytest

from phaseledger.node.cli import _COMMANDS
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page, language):
    lines = "".join(blocks(page, language)).replace("\\\n", " ").splitlines()
    calls = (re.match(r"(?:\$ )?phaseledger (.*)", line) for line in lines)
    return [shlex.split(call[1], comments=True) for call in calls if call]


def pages(wanted):
    return pytest.mark.parametrize("page", [*filter(wanted, PAGES)], ids=lambda page: page.name)


@pytest.fixture
def beside_the_examples(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


@pages(lambda page: commands(page, "sh"))
def test_the_commands_run(page, cli, beside_the_examples):
    for words in commands(page, "sh"):
        outcome = cli(*words)
        assert outcome.code == 0, f"{shlex.join(words)}\n{outcome.err}"


@pages(lambda page: commands(page, "console"))
def test_commands_that_need_a_server_or_a_network_use_real_options(page, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    for name, *words in commands(page, "console"):
        manual = cli(name, "--help")
        assert manual.code == 0, name
        options = {word.partition("=")[0] for word in words if word.startswith("--")}
        assert options <= set(re.findall(r"--[a-z0-9-]+", manual.out)), name


def test_the_python_examples_print_what_the_reference_shows(capsys, beside_the_examples):
    [example] = blocks(ROOT / "docs/reference.md", "python")
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"  # (.*)", example)


@pages(lambda page: True)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [
        page.name for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme
    ] == []


def test_the_reference_names_every_command_and_the_whole_python_api():
    reference = (ROOT / "docs/reference.md").read_text()
    assert [name for name in _COMMANDS if not re.search(rf"`{name}\b", reference)] == []
    for package in ("settlement", "optimisation", "node"):
        module = import_module(f"phaseledger.{package}")
        for name in module.__all__:
            assert getattr(module, name).__name__ == name
            assert re.search(rf"`{name}\b", reference), name
