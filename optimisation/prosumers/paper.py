"""All of the paper's experiments in one run."""

from dataclasses import dataclass

from phaseledger.optimisation.prosumers.day import Day, net_load_w, run_day, with_diverter
from phaseledger.optimisation.prosumers.states import State, paper_cases
from phaseledger.optimisation.prosumers.sweep import Sweep, sweep_k_pi


@dataclass(frozen=True)
class Experiments:
    """The results of the metering paper's experiments."""

    seed: int
    cases: dict[str, State]
    days: dict[str, Day]
    sweep: Sweep


def run_experiments(seed: int) -> Experiments:
    load_w = net_load_w(seed)
    days = {"without diverter": run_day(load_w), "with diverter": run_day(with_diverter(load_w))}
    return Experiments(seed, paper_cases(), days, sweep_k_pi())
