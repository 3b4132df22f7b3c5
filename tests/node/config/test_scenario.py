import shutil

import pytest

from phaseledger.node.config.scenario import read_scenario
from phaseledger.node.formats.options import ReadOptions
from phaseledger.settlement.bids import Side, check_deliverable
from phaseledger.settlement.flexibility.records import (
    FlexibilityTerms,
    Limits,
    Service,
    ServiceModel,
)
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.site import SiteLimits
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import CsoPrices, Metric, Weights
from tests.node.formats.files import EXAMPLES, NORWAY, entsoe_xml, refusal, unix, write

BASE = '[site]\nfile = "site.csv"\n[bids]\nfile = "bids.csv"\n'
FLEXIBILITY = "[flexibility]\nfeeder = 'feeders/modified13.dss'\n"


@pytest.fixture
def scenario(tmp_path):
    """Read a scenario's text from beside a copy of the examples."""
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    return lambda text, **options: read_scenario(
        write(tmp_path, text, "day.toml"), ReadOptions(**options)
    )


@pytest.fixture
def norway(shared, scenario):
    return lambda more="": scenario(
        f"""
        timezone = "Europe/Oslo"
        period = {{ date = 2020-01-29, starts_at = "12:00" }}
        site.feeder = '{shared}/data/feeder_ieee_european_lv/Master.dss'
        tariffs = {{ import_price = 0.25, export_price = 0.08 }}
        sessions.file = '{shared / NORWAY}'
        {more}
        """
    )


def test_two_files_are_enough_and_the_rest_has_defaults(scenario):
    read = scenario(BASE)
    assert (read.name, read.seed, read.timezone) == ("day", 1, "UTC")
    assert read.site.slots == Slots(unix("2026-01-15T00:00Z"), 3600, 24)
    assert [bid.id for bid in read.bids][:2] == ["bay-01", "bay-02"]
    assert (read.weights, read.cso_prices) == (Weights(), CsoPrices(70_000, 384_000))
    assert (read.counts, read.flexibility, read.balancing) == (None, None, None)
    assert (read.second_stage.has_prices, read.fee_micro, read.notes) == (False, 0, ())


def test_every_setting_arrives_in_the_rulebook_s_units(scenario):
    read = scenario(
        """
        name = "Café"
        seed = 5
        timezone = "UTC"
        period = { date = "2026-01-15", starts_at = 00:00:00, slot_minutes = 30 }
        bids.file = '.\\bids.csv'
        site = { file = "site.csv", load_scale = 2, phase_import_kw = 43.5, site_export_kw = 0 }
        tariffs = { import_fee = 0.1, export_price = -0.01 }
        delivery = { leave_early = 0.25, draw_less = 0 }
        [market]
        metric = "Net"
        token_decimals = 18
        cso_buys_at = 0.1
        cso_sells_at = 0.3
        cso_margin = 0.02
        switch_weight = 0
        imbalance_weight = 1.5
        time_limit_s = 4
        """.encode("utf-16")
    )
    assert (read.name, read.seed, read.metric, read.token_decimals) == ("Café", 5, Metric.NET, 18)
    assert read.site.base_load_w[:2] == ((13_800, 10_600, 6200),) * 2
    assert (read.site.import_price_micro[0], read.site.export_price_micro[0]) == (320_000, -10_000)
    assert read.site.limits == SiteLimits(phase_import_w=43_500, site_export_w=0)
    assert read.cso_prices == CsoPrices(100_000, 300_000, 20_000)
    assert read.weights == Weights(0, 1_500_000)
    assert (read.time_limit_s, read.leave_early, read.draw_less) == (4, 0.25, 0)


def test_the_shipped_examples_read():
    assert len(read_scenario(EXAMPLES / "scenario.toml").bids) == 12
    logged = read_scenario(EXAMPLES / "sessions.toml")
    assert [bid.side for bid in logged.bids].count(Side.SELL) == 3
    assert logged.site.export_price_micro[-1] == -4750
    assert "Left out: 1 session, 8.100 kWh: no end (line 10)." in logged.notes


def test_the_norwegian_day_takes_five_lines_and_accounts_for_every_kwh(norway):
    read = norway()
    counts = read.counts
    assert read.site.slots == Slots(unix("2020-01-29T11:00Z"), 900, 96)
    assert (counts.sessions, counts.logged_wh, counts.left_out) == (53, 825_530, ())
    assert len(read.bids) == 53
    assert sum(bid.energy_wh for bid in read.bids) + sum(c.energy_wh for c in counts.clipped) == (
        825_530
    )
    for bid in read.bids:
        check_deliverable(bid, read.site.slots)
        assert bid.side is Side.BUY
        assert bid.accepts(max(read.site.import_price_micro))
    notes = " ".join(read.notes)
    assert all(words in notes for words in ("825.530 kWh", "simulated with seed 1", '"extend"'))


def test_an_extended_round_keeps_the_energy_of_stays_that_run_past_noon(norway):
    read = norway('sessions.overrun = "extend"\nsessions.max_power_kw = 11')
    assert read.site.slots.end == unix("2020-01-31T10:30Z")
    assert sum(bid.energy_wh for bid in read.bids) == 825_530


def test_the_swiss_workbook_makes_a_round_of_short_slots(shared, scenario):
    read = scenario(
        f"""
        timezone = "Europe/Zurich"
        period = {{ date = 2022-11-11, slot_minutes = 1 }}
        site.feeder = '{shared}/data/feeder_ieee13/IEEE13Nodeckt.dss'
        tariffs.import_price = 0.3
        sessions = {{ file = '{shared}/data/ev_desl_epfl/Session_data.xlsx', phases = "ABC" }}
        """
    )
    assert read.counts.rows == 1878
    assert read.counts.sessions == len(read.bids) > 10
    assert min(bid.max_power_w for bid in read.bids) > 20_000
    assert any("no load profiles" in note for note in read.notes)


@pytest.mark.parametrize(("day", "count"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_a_clock_change_day_with_negative_prices_makes_a_round(tmp_path, scenario, day, count):
    write(tmp_path, entsoe_xml("2026-03-01T00:00Z", "2026-11-01T00:00Z", {1: "-80"}), "p.xml")
    write(tmp_path, "time,load_a_w,load_b_w,load_c_w\n2026-01-01,3,2,1\n2027-01-01,0,0,0", "s.csv")
    write(tmp_path, f"start,end,energy_wh\n{day} 01:00,{day} 04:00,99000", "log.csv")
    read = scenario(
        f"period.date = {day}\nsite.file = 's.csv'\nsessions.file = 'log.csv'\n"
        "tariffs = { file = 'p.xml', import_fee = 0.05, export_fee = 0.01 }",
        timezone="Europe/Oslo",
    )
    [bid] = read.bids
    assert read.site.import_price_micro == (-30_000,) * count
    assert bid.energy_wh == 1850 * (12 + count - 96)
    assert -90_000 <= bid.price_micro <= -30_000 == bid.fallback_price_micro


def test_a_section_s_way_of_reading_outranks_the_flags(tmp_path, scenario):
    write(tmp_path, (EXAMPLES / "bids.csv").read_text().replace("Z", ""), "bids.csv")
    assert (
        scenario(BASE + 'timezone = "UTC"', timezone="Japan").bids
        == scenario(BASE, timezone="UTC").bids
    )


@pytest.mark.parametrize("saved_as", ["utf-8", "cp1250"])
def test_the_encoding_flag_serves_the_scenario_too_unless_that_is_utf_8(scenario, saved_as):
    assert scenario(f"name = 'Łódź'\n{BASE}".encode(saved_as), encoding="cp1250").name == "Łódź"


def test_balancing_takes_the_user_s_customers_or_says_that_it_simulates_them(tmp_path, scenario):
    simulated = scenario(BASE + "[balancing]\nrating_a = 200")
    assert simulated.balancing.terms.rating_ma == 200_000
    assert "simulated" in simulated.notes[-1]
    write(tmp_path, "id,kind,phases,rating_a,dedication,position\npump,load,ABC,16,0.5,1", "c.csv")
    rows = "".join(f"2026-01-15T{hour:02}:00Z,pump,4,4,4,0,0,0\n" for hour in range(24))
    write(tmp_path, "time,id,ip_a,ip_b,ip_c,iq_a,iq_b,iq_c\n" + rows, "i.csv")
    own = scenario(BASE + "[balancing]\nrating_a = 9\ncustomers = 'c.csv'\ncurrents = 'i.csv'")
    assert own.balancing.baselines == {"pump": ((4000, 4000, 4000, 0, 0, 0),) * 24}


def test_flexibility_brings_the_feeder_its_limits_and_the_offers(scenario):
    read = scenario(
        BASE + FLEXIBILITY + "bus = 675\noffers = 'feeders/modified13-offers.csv'\n"
        "model = 'VUF-min'\nv_min = 0.94\nsubstation_import_kw = 900\nloss_weight = 0"
    ).flexibility
    limits = Limits(v_min_ppm=940_000, substation_import_w=900_000)
    service = Service(ServiceModel.VUF_MIN, limits, loss_weight_micro=0)
    assert read.terms == FlexibilityTerms(record_hash(read.feeder), "675", service, False)
    assert (read.offers[0].id, read.offers[0].up_w) == ("671-a", 30_000)


def test_a_feeder_that_gives_the_base_load_does_not_carry_it_twice(scenario):
    text = (
        "timezone = 'UTC'\nperiod.date = 2026-01-15\ntariffs.import_price = 0.2\n"
        "bids.file = 'bids.csv'\nflexibility.bus = '675'\nsite.feeder = 'feeders/modified13.dss'\n"
    )
    assert scenario(text).flexibility.terms.base_load_in_feeder
    assert refusal(scenario, text + "site.load_scale = 2").place.line == 7


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (BASE + "[market]\n\nswich_weight = 1", 7, "Did you mean switch_weight?"),
        (BASE + "[tarifs]\nimport_price = 1", 5, "Did you mean tariffs?"),
        (BASE + "seed = 3", 5, "It belongs at the top"),
        (BASE.replace('file = "bids', 'fil = "bids'), 4, "Did you mean file?"),
        (BASE.replace("bids.csv", "bid.csv"), 4, "Did you mean bids.csv?"),
        (BASE + "[market]\nswitch_weight = '0.1'", 6, "market.switch_weight: '0.1' is not a"),
        (BASE + "[market]\nswitch_weight = nan", 6, "out of range"),
        (BASE + "[market]\nmetric = 'gross'", 6, "per_phase, net, symmetrical"),
        (BASE + "[delivery]\nleave_early = 30", 6, "less than or equal to 1"),
        (BASE + "[delivery]\nleave_early = 0.95", 5, "sum to more than 1"),
        (BASE + "[tariffs]\nexport_price = 0.25", 6, "above the import tariff of 0.22"),
        (BASE + "[tariffs]\nfile = 'prices.csv'\nimport_price = 1", 7, "import_fee"),
        (BASE + "[sessions]\nfile = 'sessions.csv'", 3, "either [bids] or [sessions]"),
        (BASE + "[period]\nslot_minutes = 5", 5, "period.date: this is missing"),
        (BASE + "[period]\ndate = 2026-01-15", 6, "needs a time zone"),
        (BASE + "[period]\ndate = '15/01/2026'", 6, "2026-01-15"),
        (BASE + "[balancing]\nrating_a = 9\ncustomers = 'c.csv'", 5, "go together"),
        (BASE + "[flexibility]\nbus = '675'", 5, "flexibility.feeder: this is missing"),
        (BASE + FLEXIBILITY + "bus = 'nowhere'", 7, "cannot stand there"),
        (BASE + FLEXIBILITY + "bus = '675'\nv_min = 1.1", 5, "voltage limits"),
        ("timezone = 'UTC'\nperiod = {date = 2026-01-15, slot_minutes = 7}\n" + BASE, 2, "divides"),
        ("\ntimezone = 'Oslo'\n" + BASE, 2, "Europe/Oslo"),
        ("seed = true\n" + BASE, 1, "integer"),
        ("format = 2\nnew_key = 1\n" + BASE, 1, "Upgrade"),
        ("site = 'site.csv'", 1, "Write [site]"),
        ('[site]\nfile = "C:\\Users\\site.csv"', 2, "single quotation marks"),
        ("[market]\nswitch_weight = 0,05", 2, "not valid TOML"),
        ("", None, "site: this is missing"),
    ],
)
def test_a_fault_in_the_scenario_names_its_line_key_and_mend(tmp_path, scenario, text, line, words):
    error = refusal(scenario, text)
    assert (error.place.file, error.place.line) == (str(tmp_path / "day.toml"), line)
    assert words in str(error)


def test_a_fault_in_a_named_file_is_placed_in_that_file(tmp_path, scenario):
    write(tmp_path, (EXAMPLES / "bids.csv").read_text().replace("18.5", "185"), "bids.csv")
    assert str(refusal(scenario, BASE).place) == f"{tmp_path}/bids.csv, line 2, column energy_kwh"
