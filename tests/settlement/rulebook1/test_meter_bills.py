from dataclasses import replace

import pytest

from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.rulebook1.meter_bills import bill_meter
from phaseledger.settlement.terms import Metric
from tests.settlement.metering.rounds import reading_of, terms_of

# Net 1500 Wh in and then 1000 Wh out. 500 Wh cross between phases; P+ is 1540 and -980 Wh.
READING = reading_of()


def test_deviation_is_billed_slot_by_slot_at_the_tariff_of_its_direction():
    assert bill_meter(terms_of(), (1500, -1000), READING).deviation == 0
    assert bill_meter(terms_of(), (2000, -1200), READING).deviation == -50_000 + 60_000
    without_a_bid = bill_meter(terms_of(), (0, 0), READING)
    assert without_a_bid.deviation == 450_000 - 100_000
    assert without_a_bid.net_mwh == (1_500_000, -1_000_000)


@pytest.mark.parametrize(
    ("metric", "unbalance"),
    [(Metric.NET, 0), (Metric.PER_PHASE, 150_000 - 50_000), (Metric.SYMMETRICAL, 12_000 + 2_000)],
)
def test_unbalance_is_what_the_terms_metric_costs_beyond_the_net_one(metric, unbalance):
    bill = bill_meter(terms_of(metric=metric), (0, 0), READING)
    assert (bill.unbalance, bill.metric, bill.grade) == (unbalance, metric, Grade.MEASURED)
    assert bill.deviation == 350_000


def test_a_load_that_evens_the_phases_is_credited():
    assert bill_meter(terms_of(), (0, 0), reading_of(positive_wh=(1490, -1000))).unbalance == -3000


def test_each_slot_has_its_own_tariff_and_the_token_its_decimals():
    terms = terms_of()
    site = replace(terms.site, import_price_micro=(-10_000, 0), export_price_micro=(-20_000, -1))
    bill = bill_meter(replace(terms, site=site, token_decimals=18), (0, 0), READING)
    assert bill.deviation == (-15_000 + 1) * 10**12


@pytest.mark.parametrize("metric", [Metric.SYMMETRICAL, Metric.PER_PHASE])
def test_a_metric_that_the_meter_cannot_tell_gives_way_to_net_and_says_so(metric):
    bill = bill_meter(terms_of(metric=metric), (0, 0), reading_of(1, None, [[1500, -1000]], None))
    assert (bill.unbalance, bill.metric, bill.grade) == (0, Metric.NET, Grade.UNAVAILABLE)
    assert "unavailable, so billed by the net metric" in bill.note


def test_a_missing_meter_is_estimated_as_scheduled():
    bill = bill_meter(terms_of(), (2000, -300), None)
    assert (bill.deviation, bill.unbalance, bill.estimated) == (0, 0, True)
    assert bill.net_mwh == (2_000_000, -300_000)


def test_a_simulated_reading_is_called_simulated():
    assert "simulated" in bill_meter(terms_of(), (0, 0), replace(READING, simulated=True)).note
