import csv
from decimal import Decimal
from pathlib import Path

import pytest

from phaseledger.optimisation.balancing import program

EXAMPLES = Path(__file__).parents[3] / "examples/balancing"
TABLES = {
    "network": """time,ip_a,ip_b,ip_c,iq_a,iq_b,iq_c
2026-01-01T00:00Z,10,20,30,0,0,0
2026-01-01T00:10Z,10,20,30,0,0,0
""",
    "customers": """id,kind,phases,rating_a,dedication,position
x,load,ABC,20,0.5,0.9
""",
    "currents": """time,id,ip_a,ip_b,ip_c,iq_a,iq_b,iq_c
2026-01-01T00:00Z,x,10,10,10,0,0,0
2026-01-01T00:10Z,x,10,10,10,0,0,0
""",
}


@pytest.fixture
def balance(cli, tmp_path):
    """Run on the introduction's example. `currents=(old, new)` changes that table's last match."""

    def run(*words, **changes):
        for name, text in TABLES.items():
            if name in changes:
                before, found, after = text.rpartition(changes[name][0])
                assert found
                text = before + changes[name][1] + after
            (tmp_path / f"{name}.csv").write_text(text)
        tables = [f"--{name}={tmp_path / name}.csv" for name in ("customers", "currents")]
        return cli("balance", tmp_path / "network.csv", *tables, "--rating-a", 100, *words)

    return run


@pytest.fixture
def example(cli):
    def run(network, *words):
        tables = [f"--{name}={EXAMPLES / name}.csv" for name in ("customers", "currents")]
        return cli("balance", EXAMPLES / network, *tables, "--rating-a", 250, *words)

    return run


def test_the_introduction_s_example_evens_out_and_pays_its_one_customer(balance):
    document = balance("--json").json
    assert [i["ip_after"] + i["iq_after"] for i in document["intervals"]] == [
        [20] * 3 + [0] * 3
    ] * 2
    assert document["customers"]["x"]["index"] == 1
    assert Decimal(document["customers"]["x"]["reward"]) == Decimal(document["pool"]) > 0
    assert document["loss_saved_kwh"] == pytest.approx(200 * (8 / 15 * 0.04 + 0.004) / 3000)


def test_one_row_is_enough_and_its_length_is_stated(balance):
    outcome = balance(
        "--json",
        network=("2026-01-01T00:10Z,10,20,30,0,0,0\n", ""),
        currents=("2026-01-01T00:10Z,x,10,10,10,0,0,0\n", ""),
    )
    assert outcome.json["intervals"][0]["ip_after"] == [20, 20, 20]
    assert "15 minutes" in outcome.err


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("customers", "0.5", "1.2", "customers.csv, line 2, column dedication: 1.2 is out of"),
        ("customers", "0.5", "-0.1", "line 2, column dedication"),
        ("customers", "0.9", "2", "line 2, column position"),
        ("customers", ",20,", ",0,", "line 2, column rating_a"),
        ("customers", "ABC", "any", "line 2, column phases"),
        ("customers", "ABC", "A", "currents.csv, line 2, column ip_b: x has current on phase B"),
        ("customers", "0.9\n", "0.9\nx,load,A,1,0,0\n", "line 3, column id: 'x' is repeated"),
        ("customers", "x,load,ABC,20,0.5,0.9\n", "", "no customers"),
        (
            "customers",
            "n\nx,load,ABC,20,0.5,0.9",
            "n,consent\nx,battery,ABC,20,0,0,yes",
            "capacity",
        ),
        ("currents", "x,10,10,10", "x,10,21,10", "line 3, column ip_b: x carries 21.000 A"),
        ("currents", "10,0,0,0", "10,0,0,18", "line 3, column iq_c: x carries 20.591 A"),
        ("currents", "00:10Z", "00:15Z", "currents.csv, line 3, column time: no interval"),
        ("currents", "00:10Z", "00:00Z", "line 3, column time: x has a second row"),
        ("currents", "Z,x", "Z,y", "line 3, column id: 'y' is no customer"),
        ("currents", "2026-01-01T00:10Z,x,10,10,10,0,0,0\n", "", "line 2, column time: x has no"),
        ("network", "00:10Z", "00:00Z", "network.csv, line 3, column time"),
        ("network", "30", "1e9", "network.csv, line 3, column ip_c"),
    ],
)
def test_a_bad_row_exits_2_and_is_named(balance, table, old, new, message):
    outcome = balance(**{table: (old, new)})
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.parametrize(
    "words",
    [
        ("--rating-a", "nan"),
        ("--rating-a", "0"),
        ("--growth", "0"),
        ("--administrative-rate", "30"),
        ("--sweep-customer", "y"),
    ],
)
def test_a_bad_option_exits_2_and_is_named(balance, words):
    outcome = balance(*words)
    assert outcome.code == 2
    assert f"error: {words[0]}" in outcome.err


def test_a_renewable_that_consumes_draws_a_warning_about_signs(balance):
    assert "positive when consumed" in balance(customers=("load", "renewable")).err


def test_a_failed_solve_is_told_in_every_output(balance, monkeypatch, tmp_path):
    monkeypatch.setattr(program.Program, "solve", lambda *_: None)
    outcome = balance("--json", "--report", tmp_path / "report.html")
    assert [(i["solved"], i["ip_after"]) for i in outcome.json["intervals"]] == [
        (False, [10, 20, 30])
    ] * 2
    for text in (outcome.err, (tmp_path / "report.html").read_text()):
        assert "The solver failed in 2 of 2 intervals" in text


def test_an_existing_output_is_kept(balance, tmp_path):
    (kept := tmp_path / "kept").write_text("mine")
    assert [balance(option, kept).code for option in ("--out", "--report")] == [2, 2]
    assert kept.read_text() == "mine"


def test_a_customer_s_id_stays_text_in_the_report_and_the_commands(balance, tmp_path):
    name = "=<script>$x$"
    both = "x,10,10,10,0,0,0\n2026-01-01T00:10Z,x"
    changes = {"customers": ("x", name), "currents": (both, both.replace("x", name))}
    report, out = tmp_path / "report.html", tmp_path / "commands.csv"
    assert balance("--sweep", "--report", report, "--out", out, **changes).code == 0
    assert "<script>" not in report.read_text()
    first = next(csv.DictReader(out.read_text().splitlines()))
    assert (first["id"], first["ip_a"], first["ip_c"]) == (f"'{name}", "20.000", "0.000")


def test_the_sweeps_show_the_paper_s_trends(example):
    document = example("network.csv", "--json", "--sweep-customer", "F4-A").json

    def rewards(points, name):
        return [Decimal(point["rewards"][name]) for point in points]

    sweeps = document["sweeps"]
    own, other = (rewards(sweeps["dedication"]["F4-A"], name) for name in ("F4-A", "F3"))
    assert own == sorted(set(own))
    assert other == sorted(set(other), reverse=True)
    assert Decimal(document["customers"]["F4-A"]["reward"]) in own
    rates = sweeps["administrative_rate"]
    assert [Decimal(rates[0]["administrative"]), rewards(rates, "F1")[-1]] == [0, 0]
    assert Decimal(rates[3]["administrative"]) == Decimal(document["administrative"])
    near = rewards(sweeps["utilisation"], "F1")
    assert [r > 0 for r in near] == [point["value"] >= 0.75 for point in sweeps["utilisation"]]


def test_each_statement_says_what_would_earn_more(example):
    out = example("network.csv").out
    advice = dict(line.strip().split(": ", 1) for line in out.split("earn more\n")[1].splitlines())
    assert "called on only then" in advice["F1"]
    assert "Dedicating 50% would add" in advice["F3"]
    assert ["consent" in advice[name] for name in ("F4-A", "F4-B")] == [False, True]


def test_a_feeder_gives_the_network_s_currents_and_the_losses_that_are_paid_for(example):
    by_feeder, by_table = (example(name, "--json").json for name in ("street.dss", "network.csv"))
    assert (by_feeder["loss_basis"], by_table["loss_basis"]) == ("power-flow", "estimate")
    assert by_feeder["imbalance_before"] == pytest.approx(by_table["imbalance_before"], rel=0.01)
    assert 0 < by_feeder["loss_saved_kwh"] <= by_feeder["opendss"]["loss_saved_kwh"]
    assert by_feeder["loss_value"] == pytest.approx(0.15 * by_feeder["loss_saved_kwh"])
    assert 0 < by_feeder["opendss"]["loss_saved_kwh"] < by_feeder["opendss"]["loss_before_kwh"]


def test_a_bus_that_the_feeder_lacks_is_named(cli, tmp_path):
    customers = tmp_path / "customers.csv"
    customers.write_text((EXAMPLES / "customers.csv").read_text().replace("pole3", "pole9"))
    tables = ["--customers", customers, "--currents", EXAMPLES / "currents.csv"]
    outcome = cli("balance", EXAMPLES / "street.dss", *tables, "--rating-a", 250)
    assert "line 4, column bus: the feeder has no bus 'pole9'" in outcome.err
