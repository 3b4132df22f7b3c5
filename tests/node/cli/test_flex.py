import pytest

from phaseledger.node.formats.offers import read_offers
from tests.optimisation.feeder.samples import (
    DELTA,
    EXAMPLES,
    HEAD,
    ROOT,
    SMALL,
    STOCK,
    TAIL,
    isolated,
)
from tests.optimisation.flexibility.cases import replayed

PAPER = (EXAMPLES / "modified13.dss", "--offers", EXAMPLES / "modified13-offers.csv")
HEADER = "id,bus,phase,up_kw,down_kw,up_price,down_price"
OFFERS_HEADER = "id,bus,phase,up_kw,down_kw,up_price,down_price"


@pytest.fixture
def stock(cli, shared):
    feeder, offers = shared / "data" / STOCK["ieee13"], shared / "cases" / "offers-ieee13.csv"

    def run(vuf_max):
        flags = "--model vuf-limit --v-max 1.07 --loss-weight 0 --energy-price 0 --json"
        outcome = cli("flex", feeder, "--offers", offers, "--vuf-max", vuf_max, *flags.split())
        [period] = outcome.json["periods"]
        activations_w = {name: kw * 1000 for name, kw in period["activations"].items()}
        truth = replayed(feeder, read_offers(offers), activations_w)
        stated = [period["after"][key] for key in ("v_min", "v_max", "vuf_max")]
        assert stated == pytest.approx(truth, abs=1e-7)
        return outcome.code, period

    return run


def files(tmp_path, feeder, offers):
    (tmp_path / "feeder.dss").write_text(feeder)
    (tmp_path / "offers.csv").write_text(offers)
    return tmp_path / "feeder.dss", "--offers", tmp_path / "offers.csv"


def test_the_stock_feeder_needs_nothing_at_two_percent(stock):
    code, period = stock(0.02)
    assert (code, period["status"], period["activations"]) == (0, "no-action", {})
    assert period["before"]["vuf_max"] == pytest.approx(0.01901, abs=5e-6)


def test_the_stock_feeder_clears_to_one_point_eight_percent_at_the_reference_cost(stock):
    code, period = stock(0.018)
    assert (code, period["status"]) == (0, "cleared")
    assert period["after"]["vuf_max"] <= 0.018
    assert period["cost_per_hour"] == pytest.approx(22.73, abs=0.02)
    assert period["relaxation"]["bound"] is None  # Its loads are not all constant power.


def test_the_stock_feeder_cannot_reach_one_point_six_percent(stock):
    code, period = stock(0.016)
    assert (code, period["status"]) == (1, "insufficient")
    assert 0.016 < period["after"]["vuf_max"] < 0.0165
    assert [(b["limit"], b["where"]) for b in period["broken"]] == [("vuf", "675")]


def test_a_person_sees_each_measure_labelled_and_what_remains_broken(cli):
    outcome = cli("flex", *PAPER)
    assert outcome.code == 1
    for words in ("insufficient", "IEC (VUF)", "NEMA (LVUR)", "IEEE 141", "bus 611, phase C"):
        assert words in outcome.out


def test_a_profile_gives_a_period_a_row_and_timed_offers_keep_to_theirs(cli, tmp_path):
    arguments = files(tmp_path, SMALL, f"{HEADER},time\na,end,A,9,0,0.2,0,2026-06-01T12:30Z\n")
    times = ("12:00", "12:30", "13:00")
    rows = "".join(
        f"2026-06-01T{t}Z,{scale}\n" for t, scale in zip(times, (0.1, 1, 1), strict=True)
    )
    (profile := tmp_path / "profile.csv").write_text("time,load_scale\n" + rows)
    outcome = cli("flex", *arguments, "--profile", profile, "--v-min", 0.99, "--json")
    periods = outcome.json["periods"]
    assert [period["status"] for period in periods] == ["no-action", "cleared", "insufficient"]
    assert outcome.json["cost"] == pytest.approx(periods[1]["activations"]["a"] * 0.2 / 2)


def test_a_day_follows_the_feeder_s_own_shapes(cli, tmp_path):
    (offers := tmp_path / "offers.csv").write_text(f"{HEADER}\na,terrace,A,9,0,0.2,0\n")
    feeder = ROOT / "node" / "simulation" / "demo_feeder.dss"
    flags = "--day 2026-03-29 --timezone Europe/Oslo --slot-minutes 60 --v-max 1.1 --json"
    periods = cli("flex", feeder, "--offers", offers, *flags.split()).json["periods"]
    assert len(periods) == 23
    assert "2026-03-29T18:00:00+02:00" in [p["time"] for p in periods if p["status"] == "cleared"]


@pytest.mark.parametrize(
    ("feeder", "offer", "flags", "complaint"),
    [
        (SMALL, "a,ned,A", [], "offers.csv, line 2, column bus: the feeder has no bus 'ned'"),
        (
            HEAD + "New Line.spur phases=1 bus1=end.2 bus2=barn.2\n" + TAIL,
            "a,barn,A",
            [],
            "line 2, column phase: bus barn has no phase A. It has B",
        ),
        ("Redirect lines.dss\n", "a,end,A", [], "line 1: the file 'lines.dss' is missing"),
        (
            SMALL + "Edit Load.home vminpu=0 vlowpu=0\n",
            "a,end,A",
            ["--load-scale", 90],
            "feeder.dss: the power flow does not converge",
        ),
        (SMALL, "a,end,A", ["--v-min", 1.1], "voltage limits are out of order"),
        (SMALL, "a,end,A", ["--vuf-max", 2], "0.02 for 2%"),
        (SMALL, "a,end,A", ["--loss-weight", "nan"], "--loss-weight nan"),
        (SMALL, "a,end,A", ["--day", "2026-06-01"], "no load or generator has a daily"),
    ],
)
def test_bad_input_exits_2_and_is_named(cli, tmp_path, feeder, offer, flags, complaint):
    outcome = cli("flex", *files(tmp_path, feeder, f"{HEADER}\n{offer},1,1,1,1\n"), *flags)
    assert outcome.code == 2
    assert complaint in outcome.err


def test_the_report_compares_the_models_keeps_text_as_text_and_overwrites_nothing(cli, tmp_path):
    arguments = files(tmp_path, SMALL, f"{HEADER}\n<script>,end,A,9,9,0.2,0.2\n")
    command = ("flex", *arguments, "--v-min", 0.99, "--report", tmp_path / "report.html")
    assert cli(*command).code == 0
    page = (tmp_path / "report.html").read_text()
    assert all(model in page for model in ("benchmark", "vuf-limit", "vuf-min", "phase-balance"))
    assert "&lt;script&gt;" in page
    assert cli(*command).code == 2
    assert (tmp_path / "report.html").read_text() == page


def test_an_offer_may_name_two_phases_in_any_usual_way(cli, tmp_path):
    (tmp_path / "farm.dss").write_text(isolated(DELTA, farm_kw=11))
    rows = [f"{n},farm,{phase},2,0,0.2,0" for n, phase in enumerate(("CA", "ac", "L1-L3", "3.1"))]
    (tmp_path / "offers.csv").write_text("\n".join([OFFERS_HEADER, *rows]))
    report = tmp_path / "report.html"
    outcome = cli(
        "flex",
        tmp_path / "farm.dss",
        "--offers",
        tmp_path / "offers.csv",
        "--json",
        "--report",
        report,
    )
    [period] = outcome.json["periods"]
    assert period["status"] == "cleared"
    assert period["after"]["v_min_by_phase"]["CA"] == pytest.approx(0.95, abs=1e-4)
    assert "stand for AB, BC and CA" in report.read_text()
