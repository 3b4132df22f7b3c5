"""What the operator's pages call, and that nobody else can."""

import re
from decimal import Decimal

import pytest

from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.client.sign_in import SignIn
from phaseledger.node.daemons.operator.browsers import Browsers
from phaseledger.node.simulation.keys import Actor, throwaway_actor
from tests.support.nodes import operator_node
from tests.support.station import FRIDAY, HOUSE, open_station
from tests.support.street import HOUR
from tests.support.street import street as new_street

# What any other route that is tagged "Operating" or "Months" gives a member is a refusal.
OPEN_TO_MEMBERS = {"add_browser", "list_months"}
ELSEWHERE = {
    *("get_garage", "list_drivers", "add_tag", "remove_tag", "suspend_drivers", "set_cap"),
    *("create_invitation", "list_invitations", "revoke_invitation"),
    *("get_statement", "get_proven_statement", "stop_stay", "charge_now", "set_request"),
}


@pytest.fixture
def station(tmp_path, monkeypatch):
    with open_station(tmp_path, monkeypatch) as made:
        made.hilde = made.account_of("Hilde")
        made.post(f"/v1/members/{made.hilde}/credit", credit("50"), made.operator)
        made.tick()
        yield made


def credit(amount, reference="transfer 1"):
    return {"amount": amount, "reference": reference}


def charge(station, kwh, until):
    assert station.plug_in("Bay 1", "HILDE", kwh)
    station.go_to(until, "Bay 1", kwh)
    station.unplug("Bay 1")
    return station.get(f"/v1/members/{station.hilde}/stays", station.operator).json()["items"][0]


def test_a_member_reaches_no_operators_action_and_nothing_of_another(station):
    station.go_to(FRIDAY + HOUR)
    stay = charge(station, 7, FRIDAY + 3 * HOUR)
    station.go_to(FRIDAY + 26 * HOUR)
    assert station.plug_in("Bay 1", "HILDE")
    ann, paid = station.street.actors["ann"], station.node.ledger.round_at(FRIDAY + HOUR)
    named = {"account": station.hilde, "key": station.hilde, "month": "2026-01", "round": paid}
    named |= {"stay": stay["id"], "bay": "Bay 1", "id": "0" * 32, "hash": "0x" + "0" * 64}
    assert "Hilde" in station.get("/v1/months/2026-01", station.operator).text

    refused = set()
    for path, operations in station.get("/openapi.json").json()["paths"].items():
        url = re.sub(r"\{(\w+)\}", lambda name: str(named.get(name[1], 1)), path)
        for method, described in operations.items():
            name = described["operationId"]
            is_operators = name in ELSEWHERE or {"Operating", "Months"} & {*described["tags"]}
            if is_operators and name not in OPEN_TO_MEMBERS:
                answers = [station.ask(method, url, actor, {}).status_code for actor in (None, ann)]
                assert answers == [401, 403], name
                refused.add(name)
            elif method == "get":
                assert "hilde" not in station.get(url, ann).text.casefold(), name
    assert ELSEWHERE | {"credit_member", "export_month_xlsx", "set_stay_aside"} <= refused
    assert station.get("/v1/stays", ann).json()["items"] == []
    own = f"/v1/months/2026-01/statements/{station.hilde}"
    assert station.get(own, station.street.parties.auditors[0]).status_code == 403
    hilde = Actor("Hilde", HOUSE.member("Hilde"), None)
    [statement] = station.get(own, hilde).json()["statements"]
    assert (statement["name"], statement["days"][0]["bought_kwh"]) == ("Hilde", "7.000")


def test_a_stay_that_is_set_aside_is_never_billed_or_is_paid_back(station):
    def rule(stay, reason="The charger counted twice"):
        path = f"/v1/stays/{stay['id']}/set-aside"
        return station.post(path, {"reason": reason}, station.operator).status_code

    def deposit():
        return station.market.account(station.hilde).balance

    station.go_to(FRIDAY + HOUR)
    billed, never = charge(station, 5, FRIDAY + 2 * HOUR), charge(station, 3, FRIDAY + 3 * HOUR)
    charge(station, 2, FRIDAY + 4 * HOUR)
    assert [rule(never, "\n"), rule({"id": 99}), rule(never), rule(never)] == [422, 404, 202, 202]
    station.go_to(FRIDAY + 26 * HOUR)
    assert deposit() == 50_000_000 - 7 * 200_000

    assert rule(billed) == 202
    assert station.plug_in("Bay 1", "HILDE", 0)
    assert rule({"id": never["id"] + 2}) == 409
    station.unplug("Bay 1")
    station.go_to(FRIDAY + 50 * HOUR)
    assert deposit() == 50_000_000 - 2 * 200_000
    audit = station.street.audit()
    assert audit.ok
    assert any("counted twice" in note for each in audit.rounds for note in each.notes)
    line = station.get("/v1/months/2026-01", station.operator).json()["accounts"][0]
    assert [Decimal(line[key]) for key in ("bought_kwh", "sold_kwh")] == [2, 0]


def test_a_credit_is_paid_once_for_each_reference(station):
    def deposit_after(body, account=station.hilde):
        answer = station.post(f"/v1/members/{account}/credit", body, station.operator)
        return Decimal(answer.json()["deposit"]) if answer.is_success else answer.status_code

    tries = [credit("50"), credit("2.5", "transfer 2"), credit("0"), credit("0.0000001", "3")]
    assert list(map(deposit_after, tries)) == [50, Decimal("52.5"), 422, 422]
    assert deposit_after(credit("1"), "0x" + "12" * 20) == 404


def test_a_browsers_key_is_the_operator_only_until_it_is_ended(street, live):
    browser, operator = throwaway_actor(1, "browser").key, street.key.address

    def session(account):
        asked = live.post("/v1/challenges", {"account": account}).json()
        message = SignIn(live.url, street.domain, account, asked["nonce"], asked["issued_at"])
        signed = {"nonce": asked["nonce"], "signature": browser.sign(message.digest)}
        return live.post("/v1/sessions", {"account": account, **signed})

    assert session(operator).status_code == 401
    browsers = Browsers(street.directory.state, operator)
    browsers.redeem(browsers.new_code(), browser.address)
    assert session(street.address("ann")).status_code == 401
    headers = {"Authorization": f"Bearer {session(operator).json()['token']}"}
    assert live.http.get("/v1/members", headers=headers).status_code == 200
    browsers.end()
    assert live.http.get("/v1/members", headers=headers).status_code == 401


def test_the_operator_is_told_of_a_refusal_a_late_round_and_a_debt(tmp_path):
    with new_street(tmp_path, deposit=1, rulebook=2) as market, operator_node(market) as node:
        market.close(first := market.open(simulated=False))
        market.settle(first, [market.real_reading(first, "cat", [10_000, 0, 0, 0])])
        market.close(second := market.open())
        auditor = market.parties.auditors[2]
        refusal = Verdict.refusal(second, None, ["a bid is missing"], auditor.key, market.domain)
        node.node.scheduler.verdicts.keep(refusal)
        market.market.chain.wait_until(market.ledger.terms(second).settle_by + 1)

        duty = node.get("/v1/operator/duty", market.parties.cso).json()
        standings = [sorted(a["standing"] for a in each["auditors"]) for each in duty["rounds"]]
        assert standings == [["refused", "silent", "silent"], ["signed", "signed", "silent"]]
        refused, late, debt = duty["concerns"]
        assert (refused["round"], "a bid is missing" in refused["detail"]) == (2, True)
        assert late["detail"].startswith("It is past its deadline")
        assert (debt["account"], "2.00 short" in debt["detail"]) == (market.address("cat"), True)


def test_the_operator_is_told_when_it_runs_low_on_gas(street, live, monkeypatch):
    chain, held = street.market.chain, {"eth_gasPrice": hex(10**9)}
    request = chain.request
    monkeypatch.setattr(chain, "is_local", False)
    monkeypatch.setattr(chain, "request", lambda *call: held.get(call[0]) or request(*call))
    for wei, count in (10**18, 0), (10**15, 1):
        held["eth_getBalance"] = hex(wei)
        concerns = live.get("/v1/operator/duty", street.parties.cso).json()["concerns"]
        assert ["low on gas" in each["detail"] for each in concerns] == [True] * count
