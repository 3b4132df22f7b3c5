from datetime import UTC

import pytest

from phaseledger.node.reports.balancing.sections import round_sections
from phaseledger.node.reports.page import write_report
from phaseledger.node.simulation.converters import PAPER_CUSTOMERS, paper_baselines
from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.delivery import measured_rewards
from phaseledger.settlement.balancing.limits import rating_fault
from tests.settlement.balancing.rounds import played_round

DAY = Period(tuple(range(0, 86_401, 900)))


@pytest.mark.parametrize("seed", [0, -5, 10**30])
def test_simulated_currents_repeat_with_their_seed_and_stay_within_the_ratings(seed):
    baselines = paper_baselines(DAY, seed)
    assert baselines == paper_baselines(DAY, seed) != paper_baselines(DAY, seed + 1)
    for customer in PAPER_CUSTOMERS:
        assert not any(rating_fault(customer.converter, own) for own in baselines[customer.id])


def test_a_round_s_report_names_customers_and_tells_of_a_silent_meter(tmp_path):
    played = played_round()
    names = {member: customer.id for member, customer in played.fleet.customers.items()}
    for name, readings, said in (
        ("one silent", played.readings[1:], ('<td class="text">F4-A', "Check the meter")),
        ("no substation", played.readings[:-1], ("no balancing reward is paid",)),
    ):
        rewards = measured_rewards(played.context, played.dispatch, readings)
        write_report(tmp_path / name, "", "", round_sections(rewards, played.dispatch, UTC, names))
        assert all(words in (tmp_path / name).read_text() for words in said)
