from random import Random

import pytest

from phaseledger.node.formats.offers import read_offers, read_profile
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.slots import Slots

HEADER = "id,bus,phase,up_kw,down_kw,up_price,down_price,time\n"
NOON = 1_780_315_200  # 2026-06-01T12:00Z


def table(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text)
    return path


def test_offers_are_read_in_whole_units_and_a_direction_may_be_empty(tmp_path):
    rows = "a,671,a,1.5,2,0.2,-0.05,\nb,End,L3,4,,0.3,,\n"
    assert read_offers(table(tmp_path, HEADER + rows)) == [
        Offer("a", "671", "A", 1500, 2000, 200_000, -50_000),
        Offer("b", "End", "C", 4000, 0, 300_000, 0),
    ]


def test_a_timed_offer_stands_until_the_next_time_and_its_id_may_return(tmp_path):
    rows = "a,1,A,1,1,1,1,2026-06-01T12:30Z\na,1,A,2,2,1,1,2026-06-01T12:00Z\n"
    offers = read_offers(table(tmp_path, HEADER + rows))
    assert [(o.start - NOON, o.end - NOON) for o in offers] == [(1800, 3600), (0, 1800)]


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("a,2,B,1,1,1,1,", "line 3, column id: 'a' also stands on line 2"),
        ("a,2,B,1,1,1,1,2026-06-01T12:00Z", "line 3, column id"),
        ("b,2,N,1,1,1,1,", "line 3, column phase"),
        ("b,2,B,-1,1,1,1,", "line 3, column up_kw"),
        ("b,2,B,1,1,1,,", "line 3, column down_price"),
        ("b,2,B,,1,1,1,", "line 3, column up_kw"),
        ("b,2,B,1,1,1,1,2026-06-01 12:00", "line 3, column time"),
    ],
)
def test_a_bad_offer_is_named_by_line_and_column(tmp_path, row, complaint):
    with pytest.raises(InputError, match=complaint):
        read_offers(table(tmp_path, f"{HEADER}a,1,A,1,1,1,1,\n{row}\n"))


def test_a_profile_gives_periods_and_scales(tmp_path):
    path = table(tmp_path, "time,load_scale\n2026-06-01T12:00Z,0.5\n2026-06-01T12:30Z,-0.1\n")
    assert read_profile(path) == (Slots(NOON, 1800, 2), [0.5, -0.1])


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_table_is_read_or_refused_with_its_name(tmp_path):
    text = HEADER + "a,671,A,30,30,0.2,0.2,2026-06-01T12:00Z\nb,675,B,20,0,0.37,0.1,\n"
    refused = []
    for seed in range(300):
        random = Random(seed)
        at = random.randrange(len(text))
        damage = random.choice(["", ",", '"', "\n", "-", "9" * 30, "e999", "nan", "\0", "é"])
        try:
            read_offers(table(tmp_path, text[:at] + damage + text[at + random.randint(0, 2) :]))
        except InputError as error:
            refused.append(error.place.file)
    assert 100 < len(refused) < 300
    assert all(refused)
