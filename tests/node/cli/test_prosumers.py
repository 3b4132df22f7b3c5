import pytest

from tests.conftest import ROOT
from tests.node.formats.meters.devices import written

HEADER = "id,pa_w,pb_w,pc_w,load\n"


def test_one_command_runs_the_paper_and_draws_its_figures(cli, tmp_path):
    document = cli("prosumers", "--json", "--report", tmp_path / "paper.html").json
    assert [case["k_pi"] for case in document["cases"][:2]] == [None, None]
    assert document["cases"][8]["loss_w"] == pytest.approx(217.6, abs=0.2)
    assert document["days"]["with_diverter"]["registers"]["prosumer_2"]["net"]["export_wh"] == 0
    assert round(document["k_pi"]["median"], 2) == 1.02
    assert (tmp_path / "paper.html").read_text().count("<svg") == 7


def test_a_table_of_prosumers_is_solved_with_each_ones_load_model(cli, tmp_path):
    path = written(tmp_path, HEADER + "one,1840,-1840,0,\ntwo,1226.7,1226.7,1226.7,Impedance\n")
    assert cli("prosumers", path, "--json").json["prosumers"]["two"]["positive_w"] == pytest.approx(
        3639.1, abs=0.2
    )
    outcome = cli(
        "prosumers", ROOT / "examples/meter/prosumers.csv", "--report", tmp_path / "r.html"
    )
    assert "Simulated steady states" in outcome.out
    assert "heater" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("rows", "code", "named"),
    [
        ("a,1,1,1,motor\n", 2, "line 2, column load"),
        ("a,1,1,1,\na,1,1,1,\n", 2, "line 3, column id"),
        ("a,1e9,1,1,\n", 2, "above 1 MW"),
        ("", 2, "no prosumer"),
        ("a,90000,0,0,\n", 1, "too heavy"),
    ],
)
def test_a_table_that_cannot_be_solved_says_why(cli, tmp_path, rows, code, named):
    outcome = cli("prosumers", written(tmp_path, HEADER + rows))
    assert outcome.code == code
    assert named in outcome.err
