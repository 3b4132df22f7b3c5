"""Small balancing cases, written in amperes."""

from phaseledger.settlement.balancing.currents import Period
from phaseledger.settlement.balancing.customers import BalancingCase, Converter, Customer, Kind
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.bids import Phases


def ma(*amperes):
    """Three active currents, and three reactive ones if given."""
    return tuple(round(1000 * a) for a in (*amperes, 0, 0, 0)[:6])


def customer(
    name, kind="load", rating=20, dedication=0.0, position=1.0, phases="ABC", battery=None
):
    converter = Converter(
        Kind(kind), Phases(phases), round(1000 * rating), round(dedication * 10**6), battery
    )
    return Customer(name, converter, round(position * 10**6))


def case_of(network, baselines, seconds=3600, **terms):
    """`baselines` maps each Customer to its currents."""
    period = Period(tuple(range(0, seconds * len(network) + 1, seconds)))
    own = {c.id: tuple(series) for c, series in baselines.items()}
    return BalancingCase(BalancingTerms(**terms), period, tuple(network), tuple(baselines), own)
