import csv
from datetime import date
from decimal import Decimal

import pytest

from phaseledger.node.config.plan import Plan
from phaseledger.node.config.scenario import read_scenario
from phaseledger.node.formats.options import InputWarning, ReadOptions
from phaseledger.node.formats.prices.choice import Choice
from phaseledger.node.formats.prices.files import read_price_file
from phaseledger.settlement.slots import Slots, iso_time
from tests.node.formats.exports import CET, PRICE_FILES
from tests.node.formats.files import refusal, unix, write

pytestmark = pytest.mark.filterwarnings("error")

MORNING = Slots(unix("2026-02-03T00:00Z"), 3600, 6)
YEAR = "data/price_entsoe_csv/Day-ahead Prices_202301010000-202401010000.csv"


def prices(folder, text, slots=MORNING, choice=None, **options):
    options = ReadOptions("Europe/Helsinki", **options)
    return read_price_file(write(folder, text), options, slots, choice or Choice())


def plain(hours, heading="price", value=lambda hour: hour / 100):
    rows = (f"{iso_time(MORNING.start + round(3600 * h))},{value(h)}\n" for h in hours)
    return f"time,{heading}\n" + "".join(rows)


@pytest.mark.parametrize("name", PRICE_FILES)
@pytest.mark.parametrize("day", [date(2025, 3, 30), date(2025, 10, 26)])
def test_each_publishers_file_is_read_across_a_clock_change_from_any_zone(tmp_path, name, day):
    text, choice = PRICE_FILES[name]
    slots = Slots.local_day(day, CET, 1800)
    given = [7 * n - 40 for n in range(slots.count)]
    found = prices(tmp_path, text(slots.start, 1800, given), slots, choice)
    assert found.import_micro == tuple(1000 * price for price in given)
    assert found.export_micro == ((-90_000,) * slots.count if name == "octopus" else None)


@pytest.mark.parametrize(
    ("name", "choice", "named"),
    [
        ("nord-pool", Choice(), "Nord Pool file has several prices: NO1 Price (EUR), NO5"),
        ("nord-pool", Choice(area="SE3"), 'area = "NO1"'),
        ("nord-pool", Choice(area="NO1", currency="NOK"), "no prices in NOK"),
        ("smard", Choice(), 'area = "Deutschland/Luxemburg"'),
        ("smard-english", Choice(area="Belgium"), "no heading names the area"),
        ("energinet", Choice(area="DK2"), 'currency = "EUR"'),
        ("energinet", Choice(currency="EUR"), "prices of DK1, DK2"),
    ],
)
def test_a_choice_that_is_needed_or_wrong_is_named(tmp_path, name, choice, named):
    text = PRICE_FILES[name][0](MORNING.start, 3600, range(6))
    assert named in str(refusal(prices, tmp_path, text, choice=choice))


@pytest.mark.parametrize("name", PRICE_FILES)
def test_a_row_that_a_publishers_file_lacks_is_never_guessed(tmp_path, name):
    text, choice = PRICE_FILES[name]
    before, after = text(MORNING.start, 3600, [1, 2, 3]), text(MORNING.start + 14_400, 3600, [5, 6])
    joined = before + (after if "json" in name else after.split("\n", 1 + ("two" in name))[-1])
    error = refusal(prices, tmp_path, joined, choice=choice)
    assert "no value from 2026-02-03T03:00:00Z to 2026-02-03T04:00:00Z" in error.problem


@pytest.mark.parametrize(
    "hours",
    [
        [0, 1, 3, 4, 5],
        [-4, -3, -2, -1, 1, 2, 3, 4, 5],
        [0, 1, 2, 3, 4, 30, 31],
        [-72, -48, -24, 24],
    ],
)
def test_a_gap_in_a_regular_table_is_refused_until_it_is_to_be_filled(tmp_path, hours):
    assert "fill_gaps" in refusal(prices, tmp_path, plain(hours)).mend
    found = prices(tmp_path, plain(hours), choice=Choice(fill_gaps=True)).import_micro
    assert found == tuple(10_000 * max(h for h in hours if h <= slot) for slot in range(6))


def test_a_change_of_resolution_and_a_tariffs_own_hours_are_no_gaps(tmp_path):
    finer = plain([0, 1, 2, *(3 + n / 4 for n in range(12))], value=int)
    assert prices(tmp_path, finer).import_micro == tuple(n * 10**6 for n in range(6))
    assert prices(tmp_path, plain([-2, 5, 14, 22])).import_micro == (-20_000,) * 5 + (50_000,)


@pytest.mark.parametrize(
    "odd",
    [
        "Average,0.2\n",
        "{},oops\n",
        "{},1,2,3\n",
        "{},1e30\n",
        "{0},1\n{0},2\n",
        "31.02.2026 00:00,1\n",
    ],
)
def test_an_odd_row_matters_only_inside_the_period(tmp_path, odd):
    header, *rows = plain(range(-5, 12)).splitlines(keepends=True)

    def with_odd(at):
        return "".join([header, *rows[:at], odd.format(rows[at].split(",")[0]), *rows[at + 1 :]])

    for at in (0, 2, 14, 16):
        assert prices(tmp_path, with_odd(at)).import_micro == tuple(range(0, 60_000, 10_000))
    assert refusal(prices, tmp_path, with_odd(7)).place.line in (9, 10)


@pytest.mark.parametrize(
    ("heading", "value"), [("Price (EUR)", 64), ("price €", 9), ("SpotPriceDKK", 480)]
)
def test_a_price_too_high_for_a_kwh_needs_its_unit(tmp_path, heading, value):
    text = plain(range(6), heading, lambda _: value)
    assert "units.price" in refusal(prices, tmp_path, text).mend
    assert prices(tmp_path, text, units={"price": "per MWh"}).import_micro[0] == value * 1000
    assert prices(tmp_path, text, units={"price": "per kWh"}).import_micro[0] == value * 10**6


def test_a_high_price_in_no_named_currency_is_read_aloud(tmp_path):
    with pytest.warns(InputWarning, match="high for a kWh"):
        assert prices(tmp_path, plain(range(6), value=lambda _: 31)).import_micro[0] == 31 * 10**6


def test_a_unit_in_the_heading_holds_however_it_is_spaced_but_may_be_doubted(tmp_path):
    text = plain(range(6), "Price (ct/K Wh)", lambda _: 31)
    assert prices(tmp_path, text).import_micro[0] == 310_000
    with pytest.warns(InputWarning, match="about 31 a kWh"):
        prices(tmp_path, text.replace("ct", "EUR"))


def test_a_scenario_maps_every_table_and_holds_exports_to_the_import_tariff(tmp_path):
    write(tmp_path, plain(range(6), "red,yellow,blue", lambda _: "500,0,0"), "load.csv")
    write(tmp_path, plain(range(6), "buy,sell", lambda hour: f"{hour},2"), "rates.csv")
    write(tmp_path, "id,side,Menge,price,arrival,departure,max_power_kw\n"
          "a,buy,1,1,2026-02-03T00:00Z,2026-02-03T02:00Z,7\n", "bids.csv")  # fmt: skip
    scenario = """
        bids = { file = "bids.csv", columns.energy = "Menge", units.energy = "kWh" }
        [site]
        file = "load.csv"
        columns = { load_a = "red", load_b = "yellow", load_c = "blue" }
        units.power = "W"
        [tariffs]
        file = "rates.csv"
        columns = { price = "buy", export_price = "sell" }
        units.price = "ct/kWh"
    """
    read = read_scenario(write(tmp_path, scenario, "day.toml"))
    assert (read.bids[0].energy_wh, read.site.base_load_w[0]) == (1000, (500, 0, 0))
    assert read.site.import_price_micro == tuple(range(0, 60_000, 10_000))
    assert read.site.export_price_micro == (0, 10_000, *[20_000] * 4)
    assert any("in 2 of the slots" in note for note in read.notes)


@pytest.mark.parametrize(
    ("day", "count"), [(date(2023, 3, 26), 92), (date(2023, 10, 29), 100), (date(2023, 7, 2), 96)]
)
def test_the_real_year_gives_both_clock_changes_and_a_negative_day(shared, day, count):
    with (shared / YEAR).open() as file:
        rows = [row for row in csv.reader(file) if row[0].startswith(f"{day:%d.%m.%Y}")]
    expected = [1000 * Decimal(row[1]) for row in rows if not row[0].startswith("26.03.2023 02")]
    found = read_price_file(shared / YEAR, ReadOptions(), Slots.local_day(day, CET)).import_micro
    assert (list(found), len(found)) == (expected, count)
    assert min(found) < 0


def test_a_plan_takes_a_markets_file_and_sees_it_change(tmp_path):
    text, _ = PRICE_FILES["energinet"]
    plan = """
        timezone = "UTC"
        site.load_kw = [1, 1, 1]
        tariffs = { file = "spot.csv", area = "DK2", columns.price = "DayAheadPriceEUR" }
    """
    for price in (31, 47):
        write(tmp_path, text(MORNING.start, 3600, [price] * 24), "spot.csv")
        site = Plan(write(tmp_path, plan, "plan.toml")).site_over(MORNING)
        assert site.import_price_micro == (1000 * price,) * 6
