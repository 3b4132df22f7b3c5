from datetime import UTC, date, time
from zoneinfo import ZoneInfo

import pytest

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import MAX_SLOTS, Slots, iso_time

OSLO = ZoneInfo("Europe/Oslo")


@pytest.mark.parametrize(
    ("day", "starts_at", "count"),
    [
        (date(2026, 3, 29), time(), 92),
        (date(2026, 3, 29), time(12), 96),
        (date(2026, 10, 25), time(), 100),
        (date(2026, 10, 24), time(12), 100),
    ],
)
def test_a_local_day_follows_the_clocks(day, starts_at, count):
    slots = Slots.local_day(day, OSLO, starts_at=starts_at)
    assert slots.count == count
    assert iso_time(slots.start, OSLO).startswith(f"{day}T{starts_at}")


def test_a_stay_holds_exactly_the_slots_that_lie_wholly_inside_it():
    slots = Slots(10, 3, 4)
    for arrival in range(30):
        for departure in range(30):
            inside = [n for n in range(4) if arrival <= 10 + 3 * n <= departure - 3]
            assert list(slots.within(arrival, departure)) == inside


def test_a_slot_s_energy_rounds_down():
    assert Slots(0, 900, 1).energy_wh(3683) == 920


@pytest.mark.parametrize(("seconds", "count"), [(0, 1), (900, 0), (900, MAX_SLOTS + 1)])
def test_an_empty_or_endless_period_is_refused(seconds, count):
    with pytest.raises(InputError):
        Slots(0, seconds, count)


def test_slots_that_do_not_fill_the_day_are_refused():
    assert Slots.local_day(date(2026, 3, 29), UTC, 7200).count == 12
    with pytest.raises(InputError, match="do not fill"):
        Slots.local_day(date(2026, 3, 29), OSLO, 7200)
