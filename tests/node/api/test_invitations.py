"""Invitations, and what their members can and cannot reach."""

from contextlib import closing
from decimal import Decimal

import pytest

from phaseledger.node.api import money_views
from phaseledger.node.client.connection import Connection
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.consents import Join
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.records import to_plain
from phaseledger.settlement.rulebook2.stays import Mandate
from phaseledger.settlement.site import Site, SiteLimits
from phaseledger.settlement.slots import Slots
from tests.support.members import second_street
from tests.support.nodes import operator_node
from tests.support.station import HOUSE, THURSDAY, open_station
from tests.support.street import HOUR, START

WEEKLY = [{"days": ["fri"], "ready_at": "07:00:00", "energy_kwh": 10}]


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    """Each test has names of its own."""
    with (
        pytest.MonkeyPatch.context() as patch,
        open_station(tmp_path_factory.mktemp("station"), patch) as opened,
    ):
        yield opened


def actor(name):
    return throwaway_actor("invited", name)


def accept(station, code, who, signer=None, mandate=True):
    domain, key = station.market.domain, (signer or who).key
    join = Join(who.address, deadline=station.market.chain.now() + 60).signed_by(key, domain)
    body = {"code": code, "join": to_plain(join), "weekly": WEEKLY}
    if mandate:
        body["mandate"] = to_plain(Mandate(who.address, 10**8).signed_by(key, domain))
    return station.http.post("/v1/invitations/acceptance", json=body)


def joined(station, name, **terms):
    answer = accept(station, station.invite(name, **terms), actor(name))
    assert answer.status_code == 200, answer.text
    return actor(name)


def test_a_code_makes_one_member_and_pays_once_even_after_an_outage(station, monkeypatch):
    code, ada, market = (
        station.invite("Ada", credit="7", tags=["ADA"]),
        actor("Ada"),
        station.market,
    )
    assert accept(station, code, actor("Mal"), signer=ada).status_code == 403

    def away(*arguments, **options):
        raise RefusedError("The chain does not answer.")

    with monkeypatch.context() as patch:
        patch.setattr(market, "deposit", away)
        assert accept(station, code, ada).status_code == 503
    assert accept(station, code, actor("Mal")).status_code == 409
    assert accept(station, code, ada).json() == {"account": ada.address, "notes": []}
    [driver] = station.get("/v1/garage/mine", ada).json()["drivers"]
    assert (driver["name"], driver["tags"], driver["weekly"]) == ("Ada", ["ADA"], WEEKLY)

    station.ask("DELETE", "/v1/garage/tags", station.operator, tag="ADA")
    assert accept(station, code, ada).status_code == 200
    assert station.garage.roster.holder("ADA") is None
    assert market.account(ada.address).balance == 7 * 10**6
    assert actor("Mal").address not in market.members()
    assert code not in station.get("/v1/invitations", station.operator).text
    assert station.post("/v1/invitations/preview", {"code": code}).status_code == 409


def test_a_code_ends_when_it_is_revoked_replaced_or_old(station, monkeypatch):
    def preview(code):
        return station.post("/v1/invitations/preview", {"code": code})

    replaced, code = station.invite("Bea"), station.invite("BEA", days=1)
    assert [preview(each).status_code for each in (replaced, code, "guess")] == [409, 200, 409]
    assert accept(station, code, station.street.actors["ann"]).status_code == 409
    with monkeypatch.context() as patch:
        later = station.market.chain.now() + 24 * HOUR
        patch.setattr(station.market.chain, "now", lambda: later)
        assert "run out" in preview(code).json()["detail"]
    listed = station.get("/v1/invitations", station.operator).json()
    [id] = (each["id"] for each in listed if each["name"] == "BEA")
    assert station.ask("DELETE", f"/v1/invitations/{id}", station.operator).status_code == 204
    assert accept(station, code, actor("Bea")).status_code == 409


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({"name": " "}, "will not do as a name"),
        ({"name": "0x12"}, "will not do as a name"),
        ({"name": "A\nB"}, "cannot be shown"),
        ({"name": "Cy", "tags": ["hilde"]}, "a driver's already"),
        ({"name": "Cy", "credit": "0.0000001"}, "6 decimals"),
    ],
)
def test_a_bad_invitation_is_refused_with_the_reason(station, terms, said):
    assert said in station.post("/v1/invitations", terms, station.operator).json()["detail"]


def test_a_name_that_is_taken_invites_nobody_to_that_account(station):
    joined(station, "Dag")
    answer = station.post("/v1/invitations", {"name": "dag"}, station.operator)
    assert "There is a member named dag" in answer.json()["detail"].capitalize()


def test_a_new_phone_for_a_house_account_shuts_the_last_one_out(station):
    account, phones = HOUSE.member("Hilde").address, [actor("old phone"), actor("new phone")]
    tokens = []
    for phone in phones:
        answer = accept(station, station.invite("", account=account), phone, mandate=False)
        assert answer.json()["account"] == account
        with closing(Connection(station.url, account=account)) as connection:
            tokens.append(connection.sign_in(phone.key).token)
    devices = station.market.membership(account).devices
    assert [devices[phone.address].revoked_at is None for phone in phones] == [False, True]
    asked = (station.http.get("/v1/me", headers={"Authorization": f"Bearer {t}"}) for t in tokens)
    assert [answer.status_code for answer in asked] == [401, 200]


def test_a_member_reaches_nothing_of_another_or_of_the_operator(station):
    eli, fay = joined(station, "Eli", credit="30", tags=["ELI"]), joined(station, "Fay")
    van = station.post("/v1/garage/mine/cars", {"name": "Van"}, eli).json()["drivers"][1]["id"]
    station.tick()
    assert station.plug_in("Bay 1", "ELI")
    station.go_to(THURSDAY + 19 * HOUR, "Bay 1", 1.234)
    assert station.get("/v1/me/overview", eli).json()["stays"][0]["energy_kwh"] >= 1.234

    for path in ("me", "me/overview", "me/movements", "garage/mine", "stays"):
        assert station.get(f"/v1/{path}").status_code == 401
        seen = station.get(f"/v1/{path}", fay)
        assert seen.status_code == 200
        assert not any(each in seen.text for each in ("Eli", "ELI", "Van", eli.address, "1.23"))
    for method, path, body, query, status in [
        ("POST", "invitations", {"name": "Gus"}, {}, 403),
        ("GET", "invitations", None, {}, 403),
        ("DELETE", f"invitations/{'0' * 32}", None, {}, 403),
        ("PUT", "bays/Bay 1/charge-now", {}, {}, 403),
        ("POST", "bays/Bay 1/stop", None, {}, 403),
        ("POST", "bays/Bay 2/start", {"driver": van}, {}, 404),
        ("PUT", "garage/mine/weekly", {"plans": [], "driver": van}, {}, 404),
        ("PUT", "garage/mine/selling", {"sell_kwh": 5, "driver": van}, {}, 404),
        ("DELETE", "garage/mine/cars", None, {"driver": van}, 404),
        ("DELETE", "garage/mine/tags", None, {"tag": "ELI"}, 404),
        ("POST", "garage/mine/tags", {"tag": "eli"}, {}, 409),
    ]:
        assert station.ask(method, f"/v1/{path}", fay, body, **query).status_code == status, path
    station.unplug("Bay 1")


def test_a_suspended_member_gets_no_new_car(station):
    gil = joined(station, "Gil")
    suspension = {"account": gil.address, "suspended": True}
    station.ask("PUT", "/v1/garage/suspension", station.operator, suspension)
    assert station.post("/v1/garage/mine/cars", {"name": "Van"}, gil).status_code == 409


def test_the_pages_of_movements_sum_to_the_deposit(street, live, monkeypatch):
    monkeypatch.setattr(money_views, "PAGE_ROUNDS", 1)
    ann, market = street.actors["ann"], street.market
    street.finish(street.trade())
    market.withdraw(ann.key, 1_500_000, reference="some")
    market.void(street.key, street.open())
    market.fund(street.key, {ann.address: 3_000_000}, reference="more")
    street.finish(street.trade())
    market.deposit(ann.key, 500_000, reference="back")

    newer = live.get("/v1/me/movements", ann).json()
    older = live.get("/v1/me/movements", ann, cursor=newer["next"]).json()
    listed = newer["items"] + older["items"]
    kinds = ["deposit", "round", "credit", "withdrawal", "round", "credit"]
    assert ([each["kind"] for each in listed], older["next"]) == (kinds, None)
    assert (
        sum(Decimal(each["amount"]) for each in listed) * 10**6
        == market.account(ann.address).balance
    )


def test_selling_is_worth_the_best_posted_price_less_the_recharge(tmp_path):
    with second_street(tmp_path) as street, operator_node(street) as live:
        ann, slots = street.actors["ann"], Slots(START + HOUR, HOUR, 2)
        prices = (100_000, 500_000), (50_000, 300_000)
        street.open(site=Site(slots, ((0, 0, 0),) * 2, *prices, SiteLimits()))
        selling = live.get("/v1/me/outlook", ann, side="sell", energy_kwh=5).json()
        assert (selling["gain"], Decimal(selling["advised"])) == (pytest.approx(1), Decimal("0.1"))
        buying = live.get("/v1/me/outlook", ann, side="buy", energy_kwh=5).json()
        assert (buying["gain"], Decimal(buying["advised"])) == (0, Decimal("0.3"))
