"""A scenario's optional services to the network: converter balancing and flexibility."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from phaseledger.node.readers.balancing import read_currents, read_customers
from phaseledger.node.readers.scenario_schema import BalancingSection, micro
from phaseledger.node.readers.scenario_source import Source
from phaseledger.node.simulation.converters import PAPER_CUSTOMERS, paper_baselines
from phaseledger.settlement.balancing.currents import Period, Series
from phaseledger.settlement.balancing.customers import Customer
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.slots import Slots


@dataclass(frozen=True)
class Balancing:
    """Customers and their own currents, by the user's ids. ``terms`` has no positions yet."""

    terms: BalancingTerms
    customers: tuple[Customer, ...]
    baselines: Mapping[str, Series]


def read_balancing(source: Source, slots: Slots) -> Balancing | None:
    section = source.document.balancing
    if section is None:
        return None
    with source.toml.at("balancing"):
        terms, period = _balancing_terms(section), Period.of(slots)
    if section.customers is None and section.currents is None:
        source.notes.append("The customers whose converters balance the phases are simulated.")
        baselines = paper_baselines(period, source.document.seed, source.zone)
        return Balancing(terms, PAPER_CUSTOMERS, baselines)
    if section.customers is None or section.currents is None:
        raise source.toml.error(
            "balancing",
            "customers and currents go together",
            "Give both files, or neither for simulated customers.",
        )
    customers = read_customers(*source.table("balancing.customers", section.customers, section))
    path, options = source.table("balancing.currents", section.currents, section)
    return Balancing(terms, customers, read_currents(path, customers, period, options))


def _balancing_terms(section: BalancingSection) -> BalancingTerms:
    terms = BalancingTerms(rating_ma=round(section.rating_a * 1000))
    if section.voltage_v is not None:
        terms = replace(terms, voltage_v=section.voltage_v)
    if section.energy_price is not None:
        terms = replace(terms, energy_price_micro=micro(section.energy_price))
    if section.asset_cost is not None:
        terms = replace(terms, asset_cost_micro=micro(section.asset_cost))
    return terms
