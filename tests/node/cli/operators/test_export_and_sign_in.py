import csv
from decimal import Decimal

import openpyxl
import pytest

from phaseledger.node.daemons.operator.browsers import CODE_SECONDS, Browsers
from tests.support.nodes import operator_node
from tests.support.street import street

KEY, OTHER_KEY = "0x" + "ab" * 20, "0x" + "cd" * 20


@pytest.fixture
def market(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with street(tmp_path / "market", rulebook=2) as made:
        yield made


def test_export_takes_the_plans_vat_and_overwrites_nothing(market, cli, tmp_path):
    market.directory.state.set_names({market.address("ann"): "Ann"})
    market.finish(market.trade())
    market.open()
    words = ("export", "market", "--month", "2026-01", "--out")
    assert "VAT columns are empty" in cli(*words, "none.csv").err

    (tmp_path / "market/plan.toml").write_text(
        'timezone = "UTC"\nvat_percent = 25\nsite.load_kw = [1, 1, 1]\n'
        "tariffs = { import_price = 0.3, export_price = 0.1 }"
    )
    done = cli(*words, "january.csv", "--json")
    assert (done.json["rounds"], done.json["unpaid"], "Not final" in done.err) == ([1], [2], True)
    rows = list(csv.DictReader((tmp_path / "january.csv").read_text("utf-8-sig").splitlines()))
    paid = {each.account: each.amount for each in market.market.history(1).outcome.payments}
    assert {r["account"]: n for r in rows if (n := Decimal(r["payment"]) * 10**6)} == paid
    assert (rows[0]["name"], rows[0]["vat"]) == ("Ann", "0.40")

    assert cli(*words, "january.XLSX", "--vat", "11.1111%").code == 0
    with (tmp_path / "january.XLSX").open("rb") as file:
        assert openpyxl.load_workbook(file)["Accounts"]["I2"].value == 0.2
    for more, said in [
        (["january.csv"], "exists already"),
        (["january.pdf"], ".csv or .xlsx"),
        (["nowhere/a.csv"], "nowhere"),
        (["a.csv", "--vat", "nan"], "is no rate"),
        (["a.csv", "--vat", "-1"], "is no rate"),
        (["a.csv", "--month", "2025-01"], "These have: 2026-01"),
        (["a.csv", "--month", "1/2026"], "is not a month"),
    ]:
        refused = cli(*words, *more)
        assert (refused.code, said in refused.err) == (2, True), refused.err
    assert not (tmp_path / "a.csv").exists()


def test_a_link_needs_the_operators_key_and_works_once(market, cli, monkeypatch):
    with operator_node(market) as node:
        link = cli("sign-in", "market", "--url", f"{node.url}/", "--json").json["link"]
        code = link.removeprefix(f"{node.url}/#/operator/")
        tries = [(code + "x", KEY), (code, KEY), (code, OTHER_KEY), (code, KEY)]
        answers = [node.post("/v1/operator/browsers", {"code": c, "key": k}) for c, k in tries]
        assert [answer.status_code for answer in answers] == [403, 200, 403, 200]
        assert code.encode() not in b"".join(
            file.read_bytes() for file in market.directory.path.glob("node.sqlite*")
        )
        assert cli("sign-in", "market", "--end-all", "--json").json == {"ended": 1}
    monkeypatch.setenv("PHASELEDGER_KEY", market.actors["ann"].key.secret.hex())
    assert "is not the market's operator" in cli("sign-in", "market").err


def test_codes_and_passes_run_out_and_end_with_their_operator(market):
    now, state = [0], market.directory.state
    browsers = Browsers(state, market.key.address, lambda: now[0])
    late, timely = browsers.new_code(), browsers.new_code(days=2)
    browsers.redeem(timely, KEY)
    now[0] = CODE_SECONDS
    assert (browsers.redeem(late, OTHER_KEY), browsers.keys()) == (None, {KEY})
    assert Browsers(state, market.address("ann"), lambda: 0).keys() == set()
    now[0] = 2 * 86_400
    assert browsers.keys() == set()
