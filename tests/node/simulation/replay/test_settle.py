from dataclasses import replace

import pytest

from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.simulation.replay import settle
from phaseledger.node.store.directory import open_market
from tests.support.replays import HEADER, replay, rows_of, write_garage

SELLERS = (
    '[[generators]]\nid = "roof"\nmax_kw = 60\nfile = "sun.csv"\nowner = "Co-op"\n'
    '[[batteries]]\nid = "store"\ncapacity_kwh = 5\nmax_kw = 3\nowner = "Co-op"\n'
)
# The clocks go forward on the 29th. Two drivers share a slot in b0, and one is named as a party.
STAYS = f"""{HEADER},driver
1,b0,2026-03-28T17:03,2026-03-29T12:07,30.001,Ada
2,b0,2026-03-29T12:07,2026-03-29T12:50,2.5,CSO
3,b3,2026-03-28T22:00,2026-03-30T07:00,41.3,Bo
4,b4,2026-03-29T13:00,2026-03-29T15:00,9,Ada
5,b4,2026-03-29T16:00,2026-03-29T16:00,1,Ada
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("phaseledger.node.reports.replay.report._phases", lambda outcome: "")
    folder = write_garage(tmp_path / "in", more=SELLERS)
    (folder / "sessions.csv").write_text(STAYS)
    sun = "".join(f"2026-03-{day}T09:00,2.5\n2026-03-{day}T16:00,0\n" for day in (28, 29, 30))
    (folder / "sun.csv").write_text(f"time,power_kw\n{sun}")
    return folder


def add(folder, after, text):
    plan = folder / "plan.toml"
    plan.write_text(plan.read_text().replace(after, f"{after}\n{text}", 1))


@pytest.mark.parametrize("period", ["", '[period]\nstarts_at = "12:00"\nslot = "1 h"'])
def test_every_delivered_wh_is_billed_once_at_what_the_report_says(cli, folder, tmp_path, period):
    add(folder, 'timezone = "Europe/Oslo"', period)
    add(folder, "[market]", "cso_fee = 0.01")
    out = tmp_path / "out"
    result = replay(cli, folder, out, "--settle").json
    assert (result["audit_ok"], result["rounds"]) == (True, 2 if period else 3)
    assert result["billed_kwh"] == result["delivered_kwh"] > 80
    assert result["local_kwh"] > 1
    reported = {name: driver["paid"] for name, driver in result["drivers"].items()}
    reported["Co-op"] = -result["sellers"]["Co-op"]["earned"]
    assert result["paid"] == pytest.approx(reported, abs=1e-4)
    assert sum(reported[name] for name in result["drivers"]) < result["energy_cost"]
    assert cli("audit", out, "--json").json["ok"]
    with open_market(out, None, read_only=True) as directory:
        terms = Ledger(directory.market, directory.records).terms(2)
    assert terms.simulated
    assert terms.gate_closes_at < terms.site.slots.start

    replay(cli, folder, tmp_path / "plain")
    assert rows_of(tmp_path / "plain/limits.csv") == rows_of(out / "limits.csv")


def test_auditors_do_not_sign_limits_that_pass_the_fuse(cli, folder, tmp_path, monkeypatch):
    honest = settle.sent_limits

    def with_more_base_load(terms, changes, base_load):
        return honest(
            terms, changes, (replace(each, current_ma=(30_000,) * 3) for each in base_load)
        )

    monkeypatch.setattr(settle, "sent_limits", with_more_base_load)
    outcome = replay(cli, folder, tmp_path / "out", "--settle")
    assert outcome.code == 1
    assert "over the site's fuse of 32 A" in outcome.out


def test_a_plan_whose_rounds_leave_gaps_is_not_settled(cli, folder, tmp_path):
    add(folder, 'timezone = "Europe/Oslo"', "[period]\nslots = 8")
    outcome = replay(cli, folder, tmp_path / "out", "--settle")
    assert (outcome.code, outcome.json["line"]) == (2, 3)
