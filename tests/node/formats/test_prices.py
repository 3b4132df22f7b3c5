from datetime import date
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from defusedxml import ElementTree

from phaseledger.node.formats.options import InputWarning
from phaseledger.node.formats.prices.choice import Choice
from phaseledger.node.formats.prices.files import read_price_file
from phaseledger.node.formats.tables.table import NO_OPTIONS
from phaseledger.settlement.slots import Slots
from tests.node.formats.files import entsoe_xml, refusal, unix, write

BRUSSELS = ZoneInfo("Europe/Brussels")
MORNING = Slots(unix("2026-01-15T00:00Z"), 3600, 4)
OLD_HEADER = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"\n'


def prices(path, slots=MORNING, sequence=None):
    return list(read_price_file(path, NO_OPTIONS, slots, Choice(sequence)).import_micro)


def morning_xml(points, **named):
    return entsoe_xml("2026-01-15T00:00Z", "2026-01-15T04:00Z", points, **named)


def published(path, period_index, count):
    """One period's prices, by another XML parser and the rule that a missing point repeats."""
    period = ElementTree.parse(path).findall(".//{*}Period")[period_index]
    given = {int(point[0].text): Decimal(point[1].text) for point in period.findall("{*}Point")}
    return [1000 * given[max(p for p in given if p <= at)] for at in range(1, count + 1)]


def test_the_belgian_file_is_read_across_its_change_of_resolution(shared):
    path = shared / "data/price_entsoe/BE_60M_15M_mix.xml"
    found = prices(path, Slots(unix("2024-10-05T22:00Z"), 900, 288))
    assert found[:5] == [55_350] * 4 + [44_220]
    assert found[:192] == published(path, 0, 96) + published(path, 1, 96)
    assert found[192::4] == found[195::4] == published(path, 2, 24)


def test_of_the_german_file_s_two_auctions_the_coupled_one_is_taken_aloud(shared):
    path = shared / "data/price_entsoe/DE_60M_15M_overlap.xml"
    day = Slots.local_day(date(2024, 10, 6), BRUSSELS)
    with pytest.warns(InputWarning, match="sequence 1"):
        coupled = prices(path, day)
    assert coupled[::4] == published(path, 0, 24)
    assert min(coupled) < 0
    assert prices(path, day, sequence=2) == published(path, 2, 96)
    assert "only of 1 and 2" in refusal(prices, path, day, 3).problem


def test_a_missing_point_repeats_only_under_curve_type_a03(tmp_path):
    points = {1: "10", 3: "-0.01"}
    assert prices(write(tmp_path, morning_xml(points))) == [10_000, 10_000, -10, -10]
    error = refusal(prices, write(tmp_path, morning_xml(points, curve="A01")))
    assert "no value from 2026-01-15T01:00:00Z to 2026-01-15T02:00:00Z" in error.problem


def test_finer_prices_are_averaged_by_time(tmp_path):
    text = morning_xml({1: "10", 2: "30", 5: "0"}, resolution="PT15M")
    assert prices(write(tmp_path, text.encode("utf-16"))) == [25_000, 0, 0, 0]


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        (">20<", ">twenty<", 8),
        ("<position>2", "<position>1", 8),
        ("<position>2", "<position>5", 8),
        ("PT60M", "P1Y", 6),
        ("MWH", "MAW", 4),
        ("A44", "A65", 2),
        ("</Period>", "", 9),
    ],
)
def test_a_fault_in_the_xml_is_named_by_its_line(tmp_path, old, new, line):
    path = write(tmp_path, morning_xml({1: "10", 2: "20"}).replace(old, new))
    place = refusal(prices, path).place
    assert (place.file, place.line) == (str(path), line)


def test_the_platform_s_refusal_is_passed_on(tmp_path):
    root = "Acknowledgement_MarketDocument"
    path = write(tmp_path, f"<{root}><Reason><text>No matching data</text></Reason></{root}>")
    assert "No matching data" in refusal(prices, path).problem


def old_export(day, following, hours_and_prices):
    ends = [f"{day} {hour:02}:00" for hour in range(24)] + [f"{following} 00:00"]
    rows = (f'"{ends[h]} - {ends[h + 1]}","{price}","EUR"\n' for h, price in hours_and_prices)
    return OLD_HEADER + "".join(rows)


def test_the_csv_export_of_a_spring_day_gives_92_slots(tmp_path):
    rows = [(hour, "" if hour == 2 else -hour) for hour in range(24)]
    path = write(tmp_path, old_export("26.03.2023", "27.03.2023", rows))
    found = prices(path, Slots.local_day(date(2023, 3, 26), BRUSSELS))
    assert found == [-1000 * hour for hour in range(24) if hour != 2 for _ in range(4)]


def test_the_csv_export_of_an_autumn_day_gives_100_slots(tmp_path):
    rows = zip([0, 1, 2, *range(2, 24)], range(25), strict=True)
    path = write(tmp_path, old_export("29.10.2023", "30.10.2023", rows))
    found = prices(path, Slots.local_day(date(2023, 10, 29), BRUSSELS))
    assert found == [1000 * hour for hour in range(25) for _ in range(4)]


def test_a_price_not_yet_published_matters_only_inside_the_period(tmp_path):
    rows = [(hour, "-" if hour > 4 else 50) for hour in range(24)]
    path = write(tmp_path, old_export("15.01.2026", "16.01.2026", rows))
    assert prices(path) == [50_000] * 4
    assert "no value from" in refusal(prices, path, Slots(MORNING.start, 3600, 5)).problem


def test_the_newer_csv_export_with_labelled_clocks_and_sequences_is_read(tmp_path):
    intervals = [
        "26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)",
        "26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET)",
    ]
    text = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price"\n'
    for number, interval in enumerate(intervals):
        text += "".join(f'"{interval}","BZN|AT","Sequence {s}","{s}{number}",""\n' for s in (1, 2))
    slots = Slots(unix("2025-10-26T00:45Z"), 900, 2)
    assert prices(write(tmp_path, text), slots, sequence=2) == [20_000, 21_000]


def test_two_different_prices_for_one_time_are_refused(tmp_path):
    text = old_export("15.01.2026", "16.01.2026", [(1, 5), (2, 5), (2, 5), (3, 5), (4, 5)])
    assert prices(write(tmp_path, text)) == [5000] * 4
    text += '"15.01.2026 04:00 - 15.01.2026 05:00","6","EUR"\n'
    assert refusal(prices, write(tmp_path, text)).place.line == 7


def test_a_plain_table_holds_each_price_until_the_next(tmp_path):
    path = write(tmp_path, "time;price\n2026-01-14T22:00Z;0,2\n2026-01-15T01:30Z;-0,1\n")
    assert prices(path) == [200_000, 50_000, -100_000, -100_000]
