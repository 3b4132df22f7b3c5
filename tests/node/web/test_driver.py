"""A driver's days in a garage, in Chromium, from the invitation on."""

import re
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from phaseledger.node.simulation.keys import throwaway_actor
from tests.node.web.visitor import DESKTOP, MARKUP, PHONE
from tests.support.nodes import eventually
from tests.support.station import FRIDAY, SATURDAY, THURSDAY, open_station
from tests.support.street import HOUR

_COUNT_EFFORT = """window.effort = { taps: 0, fields: new Set() };
addEventListener("pointerdown", () => effort.taps++, true);
addEventListener("input", (event) => effort.fields.add(event.target), true);"""
WORDS = "Your backup's twelve words"


@pytest.fixture
def station(tmp_path, monkeypatch):
    with open_station(tmp_path, monkeypatch) as opened:
        yield opened


@pytest.fixture
def driver_at(visit):
    """Its page closes before the station does."""
    drivers = []

    def driver(station, screen=PHONE):
        drivers.append(visit(station, "Europe/Oslo", screen))
        return drivers[-1]

    yield driver
    for each in drivers:
        each.page.close()


def join(driver, station, name="Eva", **terms):
    driver.open(f"join/{station.invite(name, **{'credit': '50', 'tags': ['EVA']} | terms)}")
    driver.press("Start")
    driver.sees("Not plugged in")
    return station.account_of(name)


def effort(driver):
    return driver.page.evaluate("[effort.taps, effort.fields.size]")


def test_from_an_invitation_to_a_paid_night_and_a_next_day_with_no_tap(station, driver_at):
    street, driver = station.street, driver_at(station)
    driver.page.add_init_script(_COUNT_EFFORT)
    driver.open(f"join/{station.invite(credit='50', tags=['EVA'])}")
    driver.sees("You start with €50.00.")
    driver.sees("at most €60.00 a day")
    driver.looks_well("invitation")
    for label, value in ("Ready by", "07:00"), ("Energy, kWh", "14"):
        driver.field(label).click()
        driver.field(label).fill(value)
    driver.press("Start")
    driver.sees("By 07:00 tomorrow")
    assert "0x" not in driver.page.inner_text("body")

    station.tick()
    assert station.plug_in("Bay 1", "EVA", 14)
    station.go_to(THURSDAY + 18 * HOUR + 300)
    driver.comes_back()
    driver.sees("Ready by 07:00")
    driver.sees(re.compile("Waiting.*costs least. It starts at 0[1-3]:00", re.S))
    assert effort(driver) == [3, 2]
    driver.looks_well("car-waiting")

    # One switch, and a neighbour whose roof or battery sells in the night.
    eva = station.account_of("Eva")
    driver.follow("Plan")
    switch = driver.page.get_by_role("switch", name="Buy from neighbours")
    switch.click()
    expect(switch).to_be_checked()
    advised = station.node.intake.standing_orders.orders(eva)[0].order
    driver.sees(f"bids up to €{advised.price_micro / 1e6:.3f} per kWh, until Wed 15 Apr")
    assert (advised.energy_wh, advised.departure_minute) == (14_000, 7 * 60)
    street.bid(2, "bob", "sell", 14, 0.01)
    station.go_to(FRIDAY - HOUR)
    assert {each.member for each in station.market.history(2).book} == {eva, street.address("bob")}

    driver.follow("Car")
    station.go_to(FRIDAY + HOUR)
    eventually(lambda: station.amperes("Bay 1") > 0)
    station.go_to(FRIDAY + 3 * HOUR, "Bay 1", 14)
    driver.comes_back()
    expect(driver.page.get_by_text("Ready", exact=True)).to_be_visible()
    driver.sees(re.compile(r"14 of 14\skWh\s+Cost so far\s+€2\.80"))
    station.unplug("Bay 1")

    before = effort(driver)
    station.go_to(FRIDAY + 18 * HOUR)
    assert station.plug_in("Bay 2", "EVA")
    driver.comes_back()
    driver.sees("Bay 2", driver.card("Your car"))
    driver.sees("Ready by 07:00")
    driver.sees("€2.80", driver.card("Recent charges"))
    assert effort(driver) == before
    station.unplug("Bay 2")

    station.go_to(SATURDAY)
    street.intake.accept_reading(street.real_reading(2, "bob", [0, -7000, -7000] + [0] * 21))
    station.go_to(SATURDAY + HOUR)
    driver.follow("Money")
    driver.comes_back()
    paid = 50 - Decimal(station.market.account(eva).balance).scaleb(-6)
    assert paid < Decimal("2.8")
    movements = driver.card("Movements")
    driver.sees(re.compile(rf"Charged 14\skWh\s+\u2212€{paid:.2f}"), movements)
    driver.sees(f"€{Decimal('2.8') - paid:.2f} better than the tariff", movements)
    driver.sees(re.compile(r"Paid in for you\s+\+€50\.00"), movements)
    driver.looks_well("money")
    driver.follow("Charged 14 kWh")
    driver.sees("At the tariff it would have cost €2.80", driver.card("Statement"))
    driver.sees("Local energy", driver.card("Statement"))
    driver.looks_well("statement-garage")


def test_charge_now_leaving_early_weekdays_and_a_second_car(station, driver_at):
    driver = driver_at(station, DESKTOP)
    driver.tolerate("status of 409")
    eva = join(driver, station)
    station.tick()
    station.plug_in("Bay 1", "EVA")
    station.go_to(THURSDAY + 18 * HOUR + 300)
    driver.comes_back()
    driver.sees("Waiting")
    eventually(lambda: station.amperes("Bay 1") == 0)
    driver.press("Charge now")
    eventually(lambda: station.amperes("Bay 1") == 32)
    station.go_to(THURSDAY + 18 * HOUR + 600, "Bay 1", 0.6)
    driver.comes_back()
    driver.sees("You chose to charge now")
    driver.sees(re.compile(r"Cost so far\s+€(?!0\.00)"))

    # By keyboard alone. An hour or so cannot bring 20 kWh.
    driver.press("Back to my plan")
    driver.sees("Ready by 07:00")
    driver.page.keyboard.press("Tab")
    driver.page.keyboard.press("Enter")
    expect(driver.field("Leave at")).to_be_focused()
    driver.field("Leave at").fill("19:30")
    driver.page.keyboard.press("Enter")
    driver.sees(re.compile(r"[\d.]+\skWh short at 19:30"))
    driver.sees("There is not enough power or time")
    expect(driver.page.get_by_role("button", name="Leave at")).to_be_focused()
    driver.press("Leave at")
    driver.looks_well("car-short")
    driver.field("Leave at").fill("23:00")
    driver.press("Set for this stay")
    driver.sees("Ready by 23:00")

    driver.follow("Plan")
    driver.press("Change the plan")
    for day in "Saturday", "Sunday":
        driver.field(day).uncheck()
    driver.press("Save plan")
    driver.sees("Weekdays", driver.card("Your car"))
    driver.field("What you call it").fill("<b>Van</b>")
    driver.press("Add car")
    van = driver.card("<b>Van</b>")
    van.get_by_label("Ready by").fill("05:30")
    driver.press("Save plan", van)
    driver.sees("20 kWh by 05:30", van)
    van.get_by_text("Add a card").click()
    driver.press("Add card", van)
    driver.sees("No charger has seen a new card.")
    assert not station.plug_in("Bay 2", "<i>04A1</i>")
    driver.press("Add card", van)
    driver.sees("<i>04A1</i>", van)

    driver.page.get_by_role("switch", name="Sell from my car").click()
    driver.sees("Your standing order asks at least", driver.card("Earn"))
    driver.sees("At today's prices selling earns nothing.", driver.card("Earn"))
    driver.looks_well("plan")
    first, second = station.garage.roster.drivers_of(eva)
    assert (first.weekly[0].weekdays, first.sell_wh) == ({0, 1, 2, 3, 4}, 5000)

    driver.follow("Car")
    van.get_by_text("Start without your card").click()
    driver.press("Start in Bay 2", van)
    driver.sees("Ready by 05:30", van)
    driver.sees("Ready by 23:00", driver.card("First car"))
    assert station.garage.bays.by_id["Bay 2"].stay.driver == second.name
    driver.press("End this charge", van)
    driver.sees("Not plugged in", van)

    driver.follow("Make a bid")
    driver.sees("Most you would pay per kWh")


def test_a_low_deposit_and_a_void_round_are_announced_to_their_owner_alone(station, driver_at):
    driver, neighbour = driver_at(station), driver_at(station)
    join(driver, station, MARKUP, credit="5")
    driver.sees("Your deposit is low: €5.00 is left, and a charge can cost €8.00.")
    # The plan's own driver, whose account the operator holds.
    neighbour.open(f"join/{station.invite('hilde', credit='20')}")
    neighbour.press("Start")
    neighbour.sees("€20.00 left")

    driver.follow("Make a bid")
    driver.press("Sign and send bid")
    driver.sees("Your bid is in round 2.")
    station.node.scheduler.void(2, "a test")
    driver.follow("Car")
    driver.comes_back()
    driver.sees("Round 2 is void.")

    station.tick()
    station.plug_in("Bay 1", "EVA")
    station.go_to(THURSDAY + 20 * HOUR, "Bay 1", 12.5)
    driver.comes_back()
    driver.sees("Your deposit is empty")
    driver.sees("The deposit is used up.", driver.card("Your car"))
    driver.looks_well("car-stopped")
    driver.press("Got it")
    expect(driver.page.get_by_text("is void")).to_have_count(0)
    driver.open("mine")
    driver.sees("Called off", driver.card("Results"))
    driver.looks_well("my-bids")
    driver.follow("Account")
    expect(driver.page.get_by_role("heading", name=MARKUP)).to_be_visible()

    neighbour.page.reload()
    neighbour.sees("None yet.", neighbour.card("Recent charges"))
    assert not re.search("bold|12.5|void|Bay 1", neighbour.page.inner_text("body"))
    neighbour.follow("Money")
    neighbour.sees("The station operator holds this account for you.")


def test_a_backup_brings_the_account_to_a_new_phone_and_shuts_the_lost_one_out(
    tmp_path, monkeypatch, driver_at
):
    with open_station(tmp_path, monkeypatch, decimals=18) as station:
        lost, found = driver_at(station), driver_at(station)
        lost.tolerate("status of 401")
        found.tolerate("status of 401")
        eva = join(lost, station, cap_per_day="33.333333333333333333")
        lost.follow("Save your backup")
        lost.press("Show the words")
        lost.looks_well("backup")
        saved = lost.download("Save as a file", tmp_path).read_text()
        words = re.findall("[a-z]+", saved)
        lost.press("I have saved them")
        lost.field("Word 3").fill(words[2])
        lost.field("Word 10").fill("wrong!")
        lost.press("Confirm")
        lost.sees("Those are not the words.")
        lost.field("Word 10").fill(words[9].upper())
        lost.press("Confirm")
        lost.sees("not on this device any more")
        assert " ".join(words) not in lost.page.evaluate("JSON.stringify(localStorage)")

        found.open()
        found.page.get_by_text("I have a backup").click()
        found.looks_well("welcome")
        found.field(WORDS).fill(saved)
        found.press("Sign in")
        found.sees("By 07:00 tomorrow")
        found.follow("Account")
        found.field(WORDS).fill(saved)
        found.looks_well("account")
        found.press("Remove the other devices")
        found.sees("The other devices can no longer act for you.")
        assert station.node.intake.bays.mandate(eva).cap_per_day == 33_333333333333333333
        lost.page.reload()
        lost.sees("This device can no longer sign in")
        lost.page.close()

        found.follow("Money")
        found.page.get_by_text("Take money out").click()
        found.field("Amount, EUR").fill("20,5")
        found.field("To a wallet").check()
        found.field("The wallet's address").fill(wallet := throwaway_actor(1, "own").address)
        found.field(WORDS).fill(saved)
        found.press("Ask to withdraw")
        found.sees("€20.50 is paid out once the running rounds end.")
        found.looks_well("withdrawal")
        found.page.close()
        station.go_to(SATURDAY + HOUR)
        assert station.market.wallet_balance(wallet) == 205 * 10**17


def test_a_wallet_takes_an_invitation_and_deposits_without_gas(station, driver_at):
    key, driver = throwaway_actor(7, "Eve").key, driver_at(station)
    station.market.mint(station.street.key, key.address, 30 * 10**6)
    driver.install_wallet(key)
    driver.open(f"join/{station.invite()}")
    driver.press("Start with your wallet instead")
    driver.sees("Your deposit is empty")
    driver.follow("Top up")
    driver.press("Fill in all", driver.card("Top up"))
    driver.press("Deposit")
    driver.sees(re.compile(r"You paid in\s+\+€30\.00"), driver.card("Movements"))
    assert "eth_sendTransaction" not in driver.page.evaluate("testWallet.asked")


def test_a_driver_with_no_card_on_contract_1_gets_what_that_can_do(
    tmp_path, monkeypatch, driver_at
):
    with open_station(tmp_path, monkeypatch, contract=1) as station:
        driver = driver_at(station, DESKTOP)
        driver.page.add_init_script(_COUNT_EFFORT)
        join(driver, station, tags=[])
        driver.looks_well("car-no-card")
        driver.press("Start in Bay 2")
        driver.sees("Ready by 07:00")
        assert effort(driver) == [2, 0]
        driver.follow("Plan")
        driver.sees("This market takes no standing orders")
        driver.follow("Money")
        driver.page.get_by_text("Take money out").click()
        driver.field("Amount, EUR").fill("10")
        driver.press("Ask to withdraw")
        driver.sees("€10.00 can be collected here once the running rounds end.")
        driver.page.close()
