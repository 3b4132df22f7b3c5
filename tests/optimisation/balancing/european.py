"""The paper's six customers on the IEEE European low-voltage feeder, for a day."""

from datetime import UTC

from phaseledger.node.formats.feeder import read_feeder
from phaseledger.node.simulation.converters import PAPER_CUSTOMERS, paper_baselines
from phaseledger.optimisation.balancing.power_flow import ConnectedFeeder, own_settings
from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.customers import BalancingCase
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.flexibility.records import Limits

# Buses on the longest path (296 m, to bus 881), at about the customers' positions.
BUSES = {"F1": "53", "F2": "311", "F3": "632", "F4-A": "703", "F4-B": "753", "F5": "819"}
# The resistances are that path's, and the transformer's 0.4% on 800 kVA. The files give no rating.
TERMS = BalancingTerms(rating_ma=150_000, cable_microohm=113_145, transformer_microohm=865)


def european_case(data, seconds):
    period = Period(tuple(range(0, 86_401, seconds)))
    feeder = read_feeder(data / "data/feeder_ieee_european_lv/Master.dss")
    connected = ConnectedFeeder(feeder, Limits(900_000, 1_100_000), BUSES)
    settings, baselines = own_settings(period, UTC), paper_baselines(period, 1)
    network = connected.network(settings, baselines)
    return BalancingCase(TERMS, period, network, PAPER_CUSTOMERS, baselines), connected, settings
