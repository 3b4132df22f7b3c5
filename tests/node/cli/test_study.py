import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from phaseledger.node.formats.feeder import read_feeder
from phaseledger.node.simulation.study import day, runners
from phaseledger.node.simulation.study.feeder import survey
from phaseledger.settlement.errors import InputError

EXAMPLES = Path(__file__).parents[3] / "examples"
STREET = EXAMPLES / "balancing/street.dss"
SMALL = ["--feeders", 3, "--part", "balancing"]


@pytest.fixture
def study(cli, tmp_path):
    def run(*words, out="study"):
        return cli("study", "--out", tmp_path / out, "--serial", "--slot-minutes", 60, *words)

    return run


def rows_of(document):
    return list(csv.DictReader(Path(document["results"]).read_text().splitlines()))


def test_a_study_has_a_row_for_each_feeder_and_day_and_totals_them(study):
    document = study("--feeders", 2, "--days", 2, "--buyers", 3, "--sellers", 3, "--json").json
    rows = rows_of(document)
    assert [(row["feeder"], row["day"]) for row in rows] == [
        (f"network-{number}", f"2026-01-0{day}") for number in (1, 2) for day in (1, 2)
    ]
    assert len({row["loss_saved_kwh"] for row in rows}) == 4
    for column in ("volume_kwh", "flexibility_cost", "rewards"):
        assert document["totals"][column] == pytest.approx(sum(float(row[column]) for row in rows))
    assert all(float(row["degree_after"]) < float(row["degree_before"]) for row in rows)
    assert Path(document["report"]).read_text().count("<svg") == 3


def test_balancing_starts_from_what_the_market_left(study):
    alone = study(*SMALL, "--json", out="alone").json["totals"]
    both = study(*SMALL, "--part", "market", "--json", out="both").json["totals"]
    assert both["imbalance_after_kwh"] < both["imbalance_before_kwh"]
    assert both["degree_before"] < alone["degree_before"]


def test_flexibility_is_bought_on_some_networks_and_not_on_others(study):
    rows = rows_of(study("--feeders", 12, "--part", "flexibility", "--json").json)
    bought = [float(row["flexibility_cost"]) > 0 for row in rows]
    assert bought == [
        int(row["slots_cleared"]) + int(row["slots_insufficient"]) > 0 for row in rows
    ]
    assert set(bought) == {True, False}


def test_a_day_without_vehicles_has_no_price(study):
    outcome = study("--feeders", 1, "--part", "market", "--buyers", 0, "--sellers", 0)
    assert (outcome.code, "no trade" in outcome.out) == (0, True)


@pytest.mark.parametrize(("mishap", "code"), [(KeyboardInterrupt, 130), (InputError("odd"), 1)])
def test_a_stopped_study_runs_only_what_is_missing(study, monkeypatch, tmp_path, mishap, code):
    asked = []

    def run_day(task):
        asked.append(task.feeder)
        if len(asked) == 3:
            raise mishap
        return day.run_day(task)

    monkeypatch.setattr(runners, "run_day", run_day)
    assert study(*SMALL).code == code
    assert not (tmp_path / "study/results.csv").exists()
    resumed = study(*SMALL, "--json").json
    assert (asked, resumed["resumed"]) == ([1, 2, 3, 3], 2)
    assert rows_of(resumed) == rows_of(study(*SMALL, "--json", out="whole").json)


def test_a_finished_study_keeps_its_files_and_refuses_other_options(study, tmp_path):
    study(*SMALL)
    (table := tmp_path / "study/results.csv").write_text("edited")
    assert study(*SMALL).code == 0
    other = study(*SMALL, "--seed", 2)
    assert (other.code, "begun with --seed 1, not 2" in other.err) == (2, True)
    assert table.read_text() == "edited"


def test_a_newer_or_broken_journal_and_a_stranger_s_folder_are_refused(study, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/notes.txt").write_text("mine")
    assert "holds no study" in study(*SMALL).err
    with closing(sqlite3.connect(journal := tmp_path / "study/study.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    assert "has format 2" in study(*SMALL).err
    journal.write_text("not a database" * 20)
    assert "journal cannot be used" in study(*SMALL).err


def test_a_worker_with_another_release_does_no_work(study, monkeypatch):
    monkeypatch.setattr(day, "this_release", lambda: "99")
    outcome = study(*SMALL)
    assert (outcome.code, "A worker has Phaseledger 99" in outcome.err) == (1, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--workers", 2], "exclude each other"),
        (["--slot-minutes", 7], "does not divide an hour"),
        (["--feeders", 10**8], "above the limit"),
        (["--start", "9999-12-31", "--days", 2], "out of range"),
        (["--rating-a", 100], "Leave out --rating-a"),
        ([STREET], "Give --rating-a"),
        ([EXAMPLES / "feeders/modified13.dss", "--rating-a", 100], "low-voltage feeder"),
    ],
)
def test_bad_options_exit_2_before_anything_is_written(study, tmp_path, words, message):
    outcome = study(*words)
    assert (outcome.code, message in outcome.err) == (2, True)
    assert not (tmp_path / "study").exists()


def test_the_user_s_own_feeder_goes_through_all_three_parts(study):
    [row] = rows_of(study(STREET, "--rating-a", 250, "--buyers", 2, "--sellers", 2, "--json").json)
    assert (row["feeder"], row["slots_unsolved"]) == (str(STREET), "0")
    assert float(row["utilisation"]) == pytest.approx(37_000 / 0.97 / 240 / 250, rel=0.05)
    assert float(row["rewards"]) > 0


def test_a_survey_finds_the_resistances_that_the_file_states():
    terms, buses = survey(read_feeder(STREET), 250_000)
    assert buses == [f"pole{number}" for number in range(1, 6)]
    assert terms.cable_microohm == pytest.approx(0.25 * 0.16e6, rel=0.01)
    # The transformer's 1% on 200 kVA, and a little for the grid behind it.
    assert terms.transformer_microohm == pytest.approx(0.01 * 416**2 / 200_000 * 1e6, rel=0.1)


def test_a_survey_of_the_european_feeder_finds_its_main_cable(shared):
    terms, _ = survey(read_feeder(shared / "data/feeder_ieee_european_lv/Master.dss"), 250_000)
    assert terms.cable_microohm == pytest.approx(113_145, rel=0.15)  # Along its longest path.
