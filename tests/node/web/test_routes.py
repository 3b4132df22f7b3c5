import pytest
from eth_account import Account
from eth_account.messages import encode_defunct

from phaseledger.node.chain.abi import MARKET
from phaseledger.node.web import charts
from phaseledger.settlement.hashing import to_hex
from phaseledger.settlement.scheduling.schedule import Stay

TICKET = "0x" + "12" * 32


def test_the_page_comes_with_a_strict_policy_and_is_sent_once(settled):
    page = settled.get("/")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    assert settled.http.get("/", headers={"If-None-Match": page.headers["etag"]}).status_code == 304
    assert settled.get("/web/static/main.js").headers["content-type"].startswith("text/java")


@pytest.mark.parametrize(
    "path",
    ["static/absent.js", "static/%2e%2e/pages.py", "rounds/2/curves.svg", "rounds/3/phases.svg"],
)
def test_other_files_and_the_charts_of_an_open_book_are_not_served(settled, path):
    assert settled.get(f"/web/{path}").status_code == 404


def test_a_chart_is_drawn_once_and_again_after_a_replan(street, live, monkeypatch):
    drawn, draw = [], charts._draw
    monkeypatch.setattr(charts, "_draw", lambda *job: drawn.append(job[1]) or draw(*job))
    round = street.trade()
    street.close(round)
    for _ in range(2):
        assert "10.0 kWh at 0.200" in live.get("/web/rounds/1/curves.svg").text
        assert "Phase C" in live.get("/web/rounds/1/phases.svg").text
    slots = street.ledger.terms(round).site.slots
    street.operator.replan(round, 1, {street.address("ann"): Stay(slots.start, slots.start_of(1))})
    for name in ("curves", "phases"):
        live.get(f"/web/rounds/1/{name}.svg")
    assert drawn == ["curves", "phases", "phases"]


def test_a_real_market_signs_for_nobody(settled):
    assert settled.post("/web/throwaway/account", {"ticket": TICKET}).status_code == 404


def test_a_ticket_has_one_key_of_its_own_which_calls_only_the_market(street, playground):
    def ask(route, **fields):
        return playground.post(f"/web/throwaway/{route}", {"ticket": TICKET, **fields})

    account, signature = ask("account").json(), ask("text", text="Zoë").json()
    assert (
        Account.recover_message(encode_defunct(text="Zoë"), signature=signature).lower() == account
    )
    assert ask("account", ticket="0x" + "13" * 32).json() != account
    assert ask("account", ticket="CSO").status_code == 422
    assert ask("transaction", to=street.address("ann"), data="0x").status_code == 403
    refused = ask("transaction", to=street.market.address, data=to_hex(MARKET.encode("claim")))
    assert (refused.status_code, "revert" in refused.json()["detail"]) == (409, True)
