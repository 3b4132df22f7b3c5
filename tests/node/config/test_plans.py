"""From a plan's standing terms to a round's."""

from datetime import date, datetime

import pytest

from phaseledger.node.config.plan import Plan
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.round_checks import check_terms
from phaseledger.settlement.slots import Slots
from tests.conftest import ROOT
from tests.node.cli.operators.desk import ACTORS, PARTIES

NAMES = {actor.address: name for name, actor in ACTORS.items()}
SITE = "site.load_kw = [9, 5, 1]\n"
TARIFFS = "tariffs.import_price = 0.3\n"


def moment(text):
    return int(datetime.fromisoformat(text).timestamp())


def terms_at(plan, now):
    now = moment(now)
    terms = plan.opening(1, plan.period_from(now + plan.lead_seconds), now, 6, NAMES).terms
    assert check_terms(terms, NAMES, 6) == []
    return terms


@pytest.fixture
def plan(tmp_path):
    def read(text, zone="Europe/Oslo"):
        (tmp_path / "plan.toml").write_text(f'timezone = "{zone}"\n{text}')
        return Plan(tmp_path / "plan.toml")

    return read


def test_the_example_plan_gives_the_next_day_that_leaves_time_to_bid():
    example = Plan(ROOT / "examples/operator/plan.toml")
    terms = terms_at(example, "2026-01-15T10:55+01:00")
    assert terms.site.slots == Slots(moment("2026-01-15T12:00+01:00"), 900, 96)
    assert terms.gate_closes_at == moment("2026-01-15T11:00+01:00")
    assert terms.readings_due_at == moment("2026-01-16T14:00+01:00")
    assert terms.settle_by == moment("2026-01-19T14:00+01:00")
    assert (terms.parties, terms.site.limits.phase_import_w) == (PARTIES.addresses, 40_000)
    later = terms_at(example, "2026-01-15T10:55:01+01:00")
    assert later.site.slots.start == terms.site.slots.end


@pytest.mark.parametrize(("day", "slots", "at_two"), [("03-28", 23, 0), ("10-24", 25, 2)])
def test_a_profile_follows_the_local_clock_through_its_changes(plan, tmp_path, day, slots, at_two):
    rows = "2:00;1;0;0\n03:00;2;0;0\n12:30;4;0;0\n"
    (tmp_path / "day.csv").write_text(f"time;load_a_kw;load_b_kw;load_c_kw\n{rows}")
    daily = plan(f'{TARIFFS}period.slot = "1 h"\nsite.profile = "day.csv"\nsite.load_scale = 2')
    loads = [a for a, _, _ in terms_at(daily, f"2026-{day}T12:00Z").site.base_load_w]
    assert (len(loads), loads.count(2000), loads.count(6000)) == (slots, at_two, 1)
    assert loads[0] == loads[-1] == 8000


def test_rounds_can_be_seconds_long_and_follow_each_other(plan):
    quick = plan(
        f'{SITE}{TARIFFS}period = {{ every = "20 s", slot = "5 s" }}\n'
        'deadlines = { bidding = "3 s", gate = "0 s", readings = "2 s" }'
    )
    terms = terms_at(quick, "2026-01-15T23:59:30+01:00")
    assert terms.site.slots == Slots(moment("2026-01-15T23:59:40+01:00"), 5, 4)
    assert terms.readings_due_at == terms.site.slots.end + 2
    assert quick.period_from(terms.site.slots.end).start == terms.site.slots.end


def test_short_rounds_never_reach_into_the_next_day_when_the_clock_changes(plan):
    shifts = plan(f'{SITE}{TARIFFS}period.every = "6 h"')
    periods = [shifts.period_from(moment("2026-03-29T00:00+01:00"))]
    for _ in range(4):
        periods.append(shifts.period_from(periods[-1].end))
    assert [slots.count for slots in periods] == [24, 24, 24, 20, 24]
    assert periods[-1].start == moment("2026-03-30T00:00+02:00")


def test_a_rehearsal_counts_its_deadlines_from_the_opening():
    terms = terms_at(Plan(ROOT / "examples/operator/rehearsal.toml"), "2026-01-15T09:00Z")
    assert terms.simulated
    assert terms.gate_closes_at == terms.readings_due_at == moment("2026-01-15T09:05Z")


def test_each_days_files_are_read_when_its_round_opens(plan, tmp_path):
    dated = plan(f'{SITE}tariffs = {{ file = "{{date}}.csv", import_fee = 0.05 }}', "UTC")
    with pytest.raises(InputError, match=r"no file .*2026-01-16\.csv"):
        terms_at(dated, "2026-01-15T12:00Z")
    (tmp_path / "2026-01-16.csv").write_text(
        "time,price\n2026-01-16 00:00,-0.02\n2026-01-16 12:00,0.2\n"
    )
    site = terms_at(dated, "2026-01-15T12:00Z").site
    assert site.import_price_micro == (30_000,) * 48 + (250_000,) * 48


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("period.slot = 15", "not a length of time"),
        ('period.slot = "7 min"', "does not divide"),
        ('period.slot = "0 s"', "period.slot"),
        ('period.slot = "1 s"', "86400 slots"),
        ('period.every = "5 h"', "does not divide a day"),
        ("period.slots = 97", "run into the next"),
        ('deadlines.gaet = "1 h"', "Did you mean gate"),
        ('deadlines.settlement = "30 d"', "30 days"),
        ('site.profile = "day.csv"', "one source"),
        ("market.token_decimals = 6", "for scenarios"),
        ('parties.dso = "nobody"', "no member is named"),
        ('parties.dso = "grid"', "share an account"),
        ("balancing = { rating_a = 100, positions.ann = 2 }", "positions"),
        ("format = 2", "Upgrade"),
    ],
)
def test_a_fault_in_a_plan_is_named_with_its_line(plan, line, problem):
    with pytest.raises(InputError, match=problem) as caught:
        terms_at(plan(f"{line}\n{SITE}{TARIFFS}"), "2026-01-15T12:00Z")
    assert caught.value.place.line == 2


def test_a_day_beyond_the_contracts_times_is_bad_input(plan):
    with pytest.raises(InputError, match="out of range"):
        plan(SITE + TARIFFS).period_on(date(9999, 12, 31))
