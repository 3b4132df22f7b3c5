"""The operator's pages, in Chromium."""

import csv
from collections import Counter
from decimal import Decimal

import openpyxl
import pytest
from playwright.sync_api import expect

from phaseledger.node.daemons.operator.browsers import Browsers
from phaseledger.node.simulation.keys import Actor
from tests.node.web.visitor import DESKTOP, MARKUP, PHONE
from tests.support import station as stations
from tests.support.nodes import eventually
from tests.support.station import FRIDAY, HOUSE
from tests.support.street import HOUR


@pytest.fixture
def station(tmp_path, monkeypatch):
    monkeypatch.setattr(stations, "PLAN", f"vat_percent = 25\n{stations.PLAN}")
    with stations.open_station(tmp_path, monkeypatch) as opened:
        yield opened


def sign_in(visit, served, screen=PHONE, picture=None):
    node, operator = served.node, visit(served, "Europe/Oslo", screen)
    operator.link = f"operator/{Browsers(node.directory.state, node.operator).new_code()}"
    operator.open(operator.link)
    if picture:
        operator.sees("Use a device of your own.")
        operator.looks_well(picture)
    operator.press("Sign in as the operator")
    operator.sees("The station now")
    return operator


def fill_and_send(visitor, label, text):
    visitor.field(label).fill(text)
    visitor.field(label).press("Enter")


def test_a_link_signs_one_browser_in_to_a_market_with_no_garage(street, live, visit):
    street.finish(street.trade())
    operator = sign_in(visit, live, picture="operator-link")
    operator.sees("2 of 3 auditors signed; it takes 2.", operator.card("Rounds"))
    operator.page.reload()
    operator.follow("Members")
    operator.follow(f"{street.address('ann')[:6]}…{street.address('ann')[-4:]}")
    operator.sees("This market's contract cannot suspend a member.")
    operator.sees("rulebook 1, which sets no reading aside")
    operator.follow("January 2026")
    operator.sees("Taken from the deposit")

    set_a_reading_aside(operator, street)

    operator.open("account")
    operator.sees("This browser stays signed in until")
    operator.looks_well("operator-account")
    operator.press("Sign out")
    operator.sees("phaseledger sign-in DIR", operator.card("Sign in"))
    assert Browsers(street.directory.state, street.key.address).keys() == set()
    operator.looks_well("operator-way-in")
    operator.tolerate("status of 403")
    operator.open(operator.link)
    operator.press("Sign in as the operator")
    operator.sees("This link has been used")


def set_a_reading_aside(operator, street):
    street.directory.set_rulebook(2)
    street.close(round := street.open(simulated=False))
    street.market.chain.wait_until(street.ledger.terms(round).readings_due_at)
    street.intake.accept_reading(street.real_reading(round, "cat", [30_000, 0, 0, 0]))
    operator.open(f"members/{street.address('cat')}")
    operator.sees("30 kWh drawn, 0 kWh given Not yet billed")
    operator.page.get_by_text("This reading is wrong").click()
    fill_and_send(operator, "How you know", MARKUP)
    operator.sees(MARKUP, operator.card("Meter readings"))
    operator.press("Take that back")
    operator.sees("Not yet billed")


def test_a_day_on_duty_from_an_invitation_to_the_accountants_export(station, visit, tmp_path):
    operator, hilde = sign_in(visit, station, DESKTOP), station.account_of("Hilde")
    operator.sees("Nothing does.", operator.card("Needs a person"))
    station.go_to(FRIDAY + HOUR)
    assert not station.plug_in("Bay 2", MARKUP[:20])
    station.unplug("Bay 2")
    look_after_members(operator, station, hilde)

    assert station.plug_in("Bay 1", MARKUP[:20], 7)
    station.go_to(FRIDAY + 2 * HOUR, "Bay 1", 7)
    station.unplug("Bay 1")
    assert station.plug_in("Bay 1", "HILDE", 10)
    watch_the_garage(operator, station)
    station.go_to(FRIDAY + 4 * HOUR, "Bay 1", 10)
    station.unplug("Bay 1")

    operator.open(f"members/{hilde}")
    wrong = operator.card("Stays").get_by_role("listitem").filter(has_text="7 kWh")
    wrong.get_by_text("This reading is wrong").click()
    wrong.get_by_label("How you know").fill("Another car")
    operator.press("Set it aside", wrong)
    operator.sees("Set aside", wrong)
    station.go_to(FRIDAY + 26 * HOUR)
    operator.comes_back()
    operator.sees("€48.00")
    operator.looks_well("member")
    close_the_month(operator, station, tmp_path)
    operator.page.close()

    member = visit(station, "Europe/Oslo")
    member.tolerate("status of 403")
    member.connect(Actor("Hilde", HOUSE.member("Hilde"), None).key, "sign-in")
    member.open("months")
    member.follow("January 2026")
    member.sees("Taken from the deposit \N{MINUS SIGN}€2.00")
    member.open(f"months/2026-01/{station.operator.address}")
    member.sees("This is for its owner and the operator.")
    member.open("members")
    member.sees("For the station operator")
    member.page.close()


def look_after_members(operator, station, hilde):
    operator.follow("Members")
    operator.field("Name").fill(MARKUP)
    fill_and_send(operator, "Credit, EUR", "12,50")
    code = operator.field("Invitation link").input_value().partition("/#/join/")[2]
    preview = station.post("/v1/invitations/preview", {"code": code}).json()
    assert (preview["name"], Decimal(preview["credit"])) == (MARKUP, Decimal("12.5"))
    expect(operator.page.get_by_role("img", name="The invitation as a QR code")).to_be_visible()
    operator.field("Its owner").select_option("Hilde")
    operator.looks_well("members")
    operator.press("Give the card")
    operator.sees(f"HILDE, {MARKUP[:20]}", operator.card("Members and deposits"))
    operator.press("Withdraw the invitation")
    expect(operator.card("Not yet joined")).to_have_count(0)

    operator.follow("Hilde")
    fill_and_send(operator, "Amount, EUR", "50")
    operator.sees("Credited €50.00. The deposit is €50.00.")
    fill_and_send(operator, "Card's number", "SPARE")
    operator.sees("The card works from now on.")
    operator.press("Remove SPARE")
    expect(operator.page.get_by_text("SPARE")).to_have_count(0)
    switch = operator.page.get_by_role("switch", name="Suspended")
    for suspended in True, False:
        switch.press("Space")
        eventually(lambda on=suspended: station.market.membership(hilde).suspended == on)
        expect(switch).to_be_checked(checked=suspended)
        expect(switch).to_have_attribute("aria-disabled", "false")
        assert station.garage.roster.is_suspended("Hilde") == suspended
    station.tick()


def watch_the_garage(operator, station):
    operator.follow("Now")
    bay = operator.page.get_by_role("listitem", name="Bay 1")
    operator.press("Charge now", bay)
    eventually(lambda: station.amperes("Bay 1") == 32)
    station.go_to(FRIDAY + 3 * HOUR, "Bay 1", 5)
    operator.comes_back()
    operator.sees("Charging Hilde", bay)
    operator.sees("36.3 A of 63 A", operator.card("Phases and fuse"))
    operator.page.get_by_text("Cap all charging").click()
    fill_and_send(operator, "Most power, kW", "2.3")
    operator.sees("The cap holds until you lift it.")
    eventually(lambda: station.amperes("Bay 1") == 10)
    operator.press("Lift it")
    operator.sees("Your cap is lifted.")

    def troubled(route):
        garage = route.fetch().json()
        garage["bays"][0].update(disobeys=True, model=MARKUP)
        garage["bays"][1].update(silent=True)
        garage["attention"] = [{"concern": "faulted", "subject": "Bay 1", "detail": MARKUP}]
        route.fulfill(json=garage | {"current_a": [70, 4, 4]})

    operator.page.route("**/v1/garage", troubled)
    operator.comes_back()
    operator.sees(f"Bay 1: {MARKUP}", operator.card("Needs a person"))
    for words in (
        "Bay 1 Disobeys",
        f"Phase A \N{MIDDLE DOT} {MARKUP}",
        "Bay 2 Silent",
        "Above the fuse",
    ):
        operator.sees(words)
    operator.looks_well("duty")
    operator.page.unroute_all(behavior="wait")


def close_the_month(operator, station, folder):
    operator.follow("Accounts")
    operator.sees("2 rounds paid, 2 still to be")
    operator.looks_well("months")
    operator.follow("January 2026")
    operator.sees("10 kWh for €2.00 VAT in that, at 25% €0.40")
    operator.looks_well("month")

    on_chain = Counter()
    for round in station.node.ledger.rounds():
        for each in getattr(station.market.history(round).outcome, "payments", ()):
            on_chain[each.account] += Decimal(each.amount) / 10**6
    text = operator.download("Download CSV", folder).read_text("utf-8-sig")
    rows = list(csv.DictReader(text.splitlines()))
    assert Counter({row["account"]: Decimal(row["payment"]) for row in rows}) == on_chain
    assert [rows[0][key] for key in ("name", "bought_kwh", "vat")] == ["Hilde", "10.000", "0.40"]
    book = openpyxl.load_workbook(operator.download("Download xlsx", folder))
    assert Counter({r[2]: Decimal(str(r[13])) for r in [*book["Accounts"].values][1:]}) == on_chain

    operator.follow("Statements to print")
    operator.sees("10 kWh: €1.60 and €0.40 VAT at 25%", operator.card("Hilde"))
    operator.looks_well("statements")
    operator.page.emulate_media(media="print")
    expect(operator.page.get_by_role("navigation")).to_be_hidden()
    expect(operator.card("Hilde")).to_be_visible()
