from datetime import datetime

import pytest

from phaseledger.node.config.plan import Plan
from phaseledger.node.garage.controller import Controller
from phaseledger.node.garage.feed import PlanFeed
from phaseledger.settlement.errors import InputError

HEAD = """timezone = "Europe/Oslo"
[site]
load_kw = [2.3, 0, 0]
fuse_a = 40
[tariffs]
import_price = 0.3
"""
BAY = '[[bays]]\nid = "{}"\nphases = "bca"\nmax_a = 16\n'


def plan_of(tmp_path, text):
    (tmp_path / "plan.toml").write_text(text)
    return Plan(tmp_path / "plan.toml")


def test_two_thousand_bays_with_their_drivers_are_read(tmp_path):
    driver = '[[drivers]]\nname = "Driver {0}"\ntags = ["ab{0}"]\n'
    garage = plan_of(
        tmp_path, HEAD + "".join((BAY + driver).replace("{}", "{0}").format(n) for n in range(2000))
    ).garage
    assert (len(garage.layout.bays), garage.layout.bay["7"].phases) == (2000, (1, 2, 0))
    assert garage.driver_of("AB1999").name == "Driver 1999"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (BAY.format("A"), 12, "given twice"),
        (BAY.format("b").replace("bca", "AAB"), 13, "not a wiring"),
        (BAY.format("b").replace("16", "5"), 14, "bays.1.max_a"),
        (BAY.format("b").replace("max_a", "maxa"), 14, "Did you mean max_a"),
        (BAY.format("b") + "default_a = 3\n", 15, "cannot take it"),
        (BAY.format("b") + 'circuit = "x"\n', 15, "no circuit 'x'"),
        ('[[circuits]]\nid = "x"\nfuse_a = 16\nwithin = "x"\n', 14, "feed each other"),
        ('[[caps]]\nmax_kw = 4.2\nstart = "17:00"\n', 13, "do not go together"),
        (
            '[[drivers]]\nname = "a"\ntags = ["T"]\n[[drivers]]\nname = "b"\ntags = ["t"]\n',
            16,
            "twice",
        ),
        ('[[drivers]]\nname = "a"\n[[drivers.weekly]]\ndays = ["x"]\n', 14, "not a day"),
        ('[batteries]\nid = "x"\n', 11, "Write [[batteries]]"),
    ],
)
def test_a_mistake_is_named_with_the_line_of_its_own_table(tmp_path, text, line, words):
    with pytest.raises(InputError) as raised:
        plan_of(tmp_path, HEAD + BAY.format("a") + text)
    assert raised.value.place.line == line
    assert words in str(raised.value)


def test_bays_need_a_fuse(tmp_path):
    with pytest.raises(InputError, match=r"site\.fuse_a"):
        plan_of(tmp_path, HEAD.replace("fuse_a = 40\n", "") + BAY.format("a"))


def test_missing_prices_are_a_problem_once_they_are_due_and_yesterdays_stand_in(tmp_path):
    (tmp_path / "2026-01-12.csv").write_text(
        "time,price\n2026-01-12T00:00,0.1\n2026-01-12T12:00,0.4\n"
    )
    plan = plan_of(
        tmp_path, HEAD.replace("import_price = 0.3", 'file = "{date}.csv"') + BAY.format("a")
    )
    controller = Controller(plan.garage)
    feed, morning = (
        PlanFeed(plan, controller.outlook),
        datetime(2026, 1, 12, 8, tzinfo=plan.zone).timestamp(),
    )
    feed.refresh(morning)
    assert feed.problems == []
    feed.refresh(morning + 6 * 3600)
    assert ["2026-01-13.csv" in problem for problem in feed.problems] == [True]
    assert controller.outlook.import_price(morning + 30 * 3600) == 0.4
    assert controller.status(morning + 30 * 3600).base_a == (10, 0, 0)
