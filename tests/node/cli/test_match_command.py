import csv
import json
from pathlib import Path

import pytest

from phaseledger.node.formats.bids import read_bids
from phaseledger.node.formats.site import read_site
from tests.optimisation.match.cases import objective_of

EXAMPLES = Path(__file__).parents[3] / "examples"
BIDS, SITE = EXAMPLES / "bids.csv", EXAMPLES / "site.csv"
QUICK = ("match", BIDS, "--site", SITE, "--work", 300)


def recomputed(document, bids_path, site_path, *weights):
    bids = read_bids(bids_path)
    assert [row["id"] for row in document["schedule"]] == [bid.id for bid in bids]
    for bid, row in zip(bids, document["schedule"], strict=True):
        assert sum(row["energy_kwh"]) == pytest.approx(bid.energy_wh / 1000)
    rows = [(row["phase"], row["energy_kwh"]) for row in document["schedule"]]
    return objective_of(read_site(site_path), bids, rows, *weights)


def test_the_objective_is_that_of_the_printed_schedule_under_the_given_weights(cli):
    document = cli(*QUICK, "--switch-weight", "0.2", "--imbalance-weight", "1", "--json").json
    assert document["objective"] == pytest.approx(recomputed(document, BIDS, SITE, 0.2, 1))
    assert document["lower_bound"] <= document["objective"]
    assert document["imbalance_after_kwh"] < document["imbalance_before_kwh"]


@pytest.mark.parametrize(
    ("name", "reference"), [("110x24", 1.62), ("270x24", 63.32), ("270x96", 82.49)]
)
def test_the_reference_objectives_are_beaten(cli, shared, name, reference):
    bids, site = (shared / "cases" / f"{kind}-{name}.csv" for kind in ("bids", "site"))
    document = cli("match", bids, "--site", site, "--work", 3000, "--json").json
    assert document["objective"] == pytest.approx(recomputed(document, bids, site))
    assert document["lower_bound"] <= document["objective"] <= reference


def test_the_schedule_profiles_and_report_are_written_and_never_overwritten(cli, tmp_path):
    out, ocpp, report = (tmp_path / name for name in ("s.csv", "p.json", "r.html"))
    words = (*QUICK, "--out", out, "--ocpp", ocpp, "--ocpp-version", "1.6", "--report", report)
    done = cli(*words)
    assert done.code == 0
    assert "Lower bound" in done.out
    assert "cannot ask for discharge" in done.err
    total_kwh = sum(bid.energy_wh for bid in read_bids(BIDS)) / 1000
    rows = csv.DictReader(out.read_text(encoding="utf-8-sig").splitlines())
    assert sum(float(row["energy_kwh"]) for row in rows) == pytest.approx(total_kwh)
    assert "csChargingProfiles" in json.loads(ocpp.read_text())["profiles"][0]["request"]
    assert report.read_text().count("<svg") == 2
    assert "exists already" in cli(*words).err


def test_limits_out_of_reach_exit_1_and_name_what_is_in_the_way(cli):
    done = cli(*QUICK, "--phase-import-kw", "5", "--json")
    assert done.code == 1
    assert 0 < done.json["least_short_kwh"] <= sum(o["short_kwh"] for o in done.json["obstacles"])
    assert "base load alone is over the phase A import limit of 5 kW" in done.err
    assert "kWh short, held by the phase" in done.err


def test_a_time_limit_too_short_for_any_search_still_gives_a_schedule(cli):
    document = cli("match", BIDS, "--site", SITE, "--time-limit", "0.001", "--json").json
    assert document["objective"] == pytest.approx(recomputed(document, BIDS, SITE))


def test_a_table_with_no_vehicles_scores_the_building(cli, tmp_path):
    empty = tmp_path / "bids.csv"
    empty.write_text(BIDS.read_text().splitlines()[0] + "\n")
    document = cli("match", empty, "--site", SITE, "--report", tmp_path / "r.html", "--json").json
    assert document["objective"] == pytest.approx(document["imbalance_before_kwh"] / 2)


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--time-limit", "0"),
        ("--time-limit", "nan"),
        ("--switch-weight", "-1"),
        ("--imbalance-weight", "much"),
        ("--site-export-kw", "1e99"),
    ],
)
def test_a_bad_option_exits_2_and_is_named(cli, flag, value):
    done = cli(*QUICK, flag, value)
    assert (done.code, done.out) == (2, "")
    assert flag in done.err
