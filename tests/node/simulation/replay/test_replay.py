import shutil

import pytest

from tests.conftest import ROOT
from tests.support.replays import HEADER, checked, moment, replay, rows_of, stamp, write_garage

CAP = '[[caps]]\nmax_kw = 8.4\nstart = "07:05"\nend = "09:20"\n'


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch, request):
    """Drawing takes longer than a small replay."""
    if "report" not in request.node.name:
        monkeypatch.setattr("phaseledger.node.reports.replay.report._phases", lambda outcome: "")


@pytest.mark.parametrize(
    ("seed", "departures", "site"),
    [
        (1, "stated", ""),
        (2, "learned", ""),
        (3, "stated", "unbalance_a = 16"),
        (4, "learned", "unbalance_a = 20"),
    ],
)
def test_every_limit_holds_and_the_figures_follow_from_the_limits(
    cli, tmp_path, seed, departures, site
):
    folder = write_garage(tmp_path / "in", seed, site=site, more=CAP)
    result = replay(cli, folder, tmp_path / "out", "--departures", departures).json
    found = checked(folder, tmp_path / "out")
    assert result["delivered_kwh"] == pytest.approx(found["kwh"], abs=0.02)
    assert result["energy_cost"] == pytest.approx(found["cost"], abs=0.01)
    assert result["imbalance_kwh"] == pytest.approx(found["imbalance"], abs=0.01)
    assert result["delivered_kwh"] > 0.9 * result["least_laxity"]["delivered_kwh"]
    assert max(result["peak_a"]) <= 32 < max(result["uncontrolled"]["peak_a"])
    if site:
        assert found["unbalance_a"] <= int(site[-2:]) + 1e-6


@pytest.mark.parametrize("departures", ["stated", "learned"])
def test_no_limit_depends_on_what_comes_later(cli, tmp_path, departures):
    """Stays, measured base load, output and unpublished prices are all changed after noon."""
    sellers = (
        '[[generators]]\nid = "roof"\nmax_kw = 9\nfile = "sun.csv"\n'
        '[[batteries]]\nid = "store"\ncapacity_kwh = 5\nmax_kw = 3\n'
    )
    start, cut, limits = moment("2026-03-27T00:00+01:00"), moment("2026-03-28T12:00+01:00"), []
    for changed in (False, True):
        folder = write_garage(tmp_path / str(changed), 5, days=2, more=sellers)
        plan = folder / "plan.toml"
        plan.write_text(plan.read_text().replace('profile = "profile.csv"', 'file = "load.csv"'))
        hours = [(start + 3600 * h, h + changed * (start + 3600 * h >= cut)) for h in range(96)]
        for name, header, row in (
            ("load.csv", "load_a_kw,load_b_kw,load_c_kw", lambda h: f"{h % 3},{h % 2},1"),
            ("sun.csv", "power_kw", lambda h: h % 5),
        ):
            (folder / name).write_text(
                f"time,{header}\n" + "".join(f"{stamp(t)},{row(h)}\n" for t, h in hours)
            )
        if changed:
            stays = [
                row for row in rows_of(folder / "sessions.csv") if moment(row["arrival"]) < cut
            ]
            for row in stays:
                if departures == "learned" and moment(row["departure"]) > cut:
                    row["departure"] = stamp(cut)
            (folder / "sessions.csv").write_text(
                "\n".join([HEADER, *(",".join(row.values()) for row in stays)])
            )
            prices = (folder / "prices.csv").read_text().splitlines()
            (folder / "prices.csv").write_text(
                "\n".join(prices[:49] + [f"{p[:25]},9" for p in prices[49:]])
            )
        assert replay(cli, folder, folder / "out", "--departures", departures).code == 0
        rows = rows_of(folder / "out/limits.csv") + rows_of(folder / "out/batteries.csv")
        limits.append([row for row in rows if moment(row["time"]) < cut])
    assert limits[0] == limits[1]
    assert len(limits[0]) > 30


def test_base_load_above_the_fuse_is_reported_and_charging_adds_nothing(cli, tmp_path):
    folder = write_garage(tmp_path / "in", days=1)
    with (folder / "profile.csv").open("a") as file:
        file.write("21:00,9,1,1\n23:00,1,1,1\n")
    outcome = replay(cli, folder, tmp_path / "out")
    assert "base load alone is above the fuse" in outcome.err
    assert "first at 2026-03-27 21:00, and reaches 39.1 A (on A)" in outcome.json["warnings"][0]
    assert checked(folder, tmp_path / "out")["kwh"] > 0
    assert outcome.json["peak_a"][0] == pytest.approx(9 / 0.23, abs=1e-3)


def test_the_simple_rule_charges_safely_when_the_solver_fails(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("phaseledger.optimisation.garage.planner.relax", lambda *given: None)
    folder = write_garage(tmp_path / "in", days=1, more=CAP)
    result = replay(cli, folder, tmp_path / "out").json
    assert checked(folder, tmp_path / "out")["kwh"] > 0.95 * result["least_laxity"]["delivered_kwh"]
    assert "simple rule" in result["warnings"][0]


def test_a_bay_on_a_crowded_phase_is_named_and_so_is_the_fuse_that_would_do(cli, tmp_path):
    folder = write_garage(tmp_path / "in")
    bays = "".join(f'[[bays]]\nid = "{name}"\nphases = "B"\nmax_a = 16\n' for name in "xyz")
    (folder / "plan.toml").write_text(
        f'timezone = "UTC"\n[site]\nload_kw = [0, 0, 0]\nfuse_a = 16\n'
        f"[tariffs]\nimport_price = 0.3\n{bays}"
    )
    stays = (f"{name},{name},2026-01-05T18:00,2026-01-05T22:00,9\n" for name in "xyz")
    (folder / "sessions.csv").write_text(
        f"{HEADER}\n{''.join(stays)}0,x,2026-01-05T22:00,2026-01-05T22:00,0\n"
    )
    result = replay(cli, folder, tmp_path / "out").json
    # 27 kWh in four hours takes 29.3 A.
    assert (result["stays"], result["smallest_fuse_a"], result["delivered_kwh"]) == (4, 32, 14.72)
    assert sorted(move["to"] for move in result["moves"]) == ["A", "C"]
    stays = rows_of(tmp_path / "out/stays.csv")[:3]
    assert {row["why_short"] for row in stays} == {"The limits left no room"}
    assert [float(row["delivered_kwh"]) for row in stays] == pytest.approx([4.9] * 3, abs=0.8)


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ("2,b77,2026-03-27T18:00,2026-03-27T20:00,5", "bay", "no bay 'b77'"),
        ("2,b1,2026-03-27T11:59,2026-03-27T20:00,5", "arrival", "before the one on line 2"),
        ("1,b2,2026-03-27T18:00,2026-03-27T20:00,5", "id", "also on line 2"),
        ("2,b2,2026-03-27T18:00,2026-03-27T17:00,5", "departure", "ends before it begins"),
        ("2,b2,2026-03-27T18:00,2026-03-27T20:00,-1", "energy_kwh", "out of range"),
        (
            "2,b2,2026-03-27T18:00,2026-04-09T20:00,5",
            None,
            "no price for 2026-04-02T01:00:00+02:00",
        ),
        (
            "2,b2,2026-03-26T18:00,2026-03-27T20:00,5",
            None,
            "no price for 2026-03-26T18:00:00+01:00",
        ),
        ("2,b2,2026-03-27T18:00,2062-03-27T20:00,5", None, "over five years"),
    ],
)
def test_a_bad_stay_is_named_with_its_line(cli, tmp_path, row, column, words):
    folder = write_garage(tmp_path / "in")
    (folder / "sessions.csv").write_text(
        f"{HEADER}\n1,b1,2026-03-27T08:00,2026-03-27T12:00,5\n{row}\n"
    )
    outcome = replay(cli, folder, tmp_path / "out")
    assert (outcome.code, outcome.json["line"], outcome.json["column"]) == (2, 3, column)
    assert words in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_missing_row_of_prices_is_named_with_its_line(cli, tmp_path):
    folder = write_garage(tmp_path / "in")
    lines = (folder / "prices.csv").read_text().splitlines()
    (folder / "prices.csv").write_text("\n".join(lines[:30] + lines[32:]))
    outcome = replay(cli, folder, tmp_path / "out")
    assert (outcome.code, outcome.json["file"][-10:], outcome.json["line"]) == (2, "prices.csv", 31)
    assert "2026-03-28T05:00" in outcome.err


def test_the_examples_report_keeps_names_as_text_and_every_seller_earns(cli, tmp_path):
    folder = shutil.copytree(ROOT / "examples/garage", tmp_path / "in")
    log = folder / "sessions.csv"
    log.write_text("\n".join(log.read_text().replace("Flat 1", "=<b>Al</b>").splitlines()[:27]))
    result = replay(cli, folder, tmp_path / "out").json
    report = (tmp_path / "out/report.html").read_text()
    assert "=&lt;b&gt;Al&lt;/b&gt;" in report
    assert "'=<b>Al</b>" in (tmp_path / "out/stays.csv").read_text()
    assert "Every car was charged" in report
    assert "<svg" in report
    assert result["local_kwh"] > 10
    assert min(int(row["limit_a"]) for row in rows_of(tmp_path / "out/limits.csv")) < 0
    assert min(driver["saved"] for driver in result["drivers"].values()) > 0
    assert all(
        seller["earned"] > 0 for name, seller in result["sellers"].items() if name != "Flat 5"
    )


class TestTwoWeeksOfARealGarage:
    """Least laxity delivers 1,933.8 kWh at 0.1989, and hindsight pays 0.1828."""

    @pytest.fixture
    def case(self, shared, tmp_path):
        return shutil.copytree(
            shared / "cases/garage", tmp_path / "in", copy_function=shutil.copyfile
        )

    def test_stated_departures_come_near_hindsight(self, cli, case, tmp_path):
        result = replay(cli, case, tmp_path / "out").json
        found = checked(case, tmp_path / "out")
        assert result["least_laxity"]["delivered_kwh"] == pytest.approx(1933.8, abs=0.05)
        assert found["kwh"] >= 1933.8 - 0.003 * 1948.98
        assert found["cost"] / found["kwh"] <= 0.1989 - 0.95 * (0.1989 - 0.1828)
        assert found["starts"] <= 2 * 146

    def test_a_weight_cuts_the_imbalance(self, cli, case, tmp_path):
        """Hindsight cuts least laxity's by 549 kWh."""
        plan = case / "plan.toml"
        plan.write_text(plan.read_text().replace("imbalance_weight = 0", "imbalance_weight = 0.5"))
        result = replay(cli, case, tmp_path / "out").json
        assert result["least_laxity"]["imbalance_kwh"] - result["imbalance_kwh"] >= 0.65 * 549
        assert result["delivered_kwh"] >= 1933.8 - 0.003 * 1948.98
        assert result["starts_per_stay"] <= 2

    def test_learned_departures_lose_little(self, cli, case, tmp_path):
        result = replay(cli, case, tmp_path / "out", "--departures", "learned").json
        assert result["delivered_kwh"] >= 0.98 * 1933.8
