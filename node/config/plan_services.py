"""A plan's services as part of a round's terms: its feeder, and who stands where on it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from phaseledger.node.config.plan_schema import BalancingSection, PlanDocument
from phaseledger.node.config.schema import FlexibilitySection, micro
from phaseledger.node.config.services import (
    balancing_terms_of,
    estimate_note,
    feeder_named,
    placing_notes,
    read_flexibility_terms,
    site_feeder,
)
from phaseledger.node.config.source import Source
from phaseledger.settlement.balancing.connections import Connections
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.flexibility.records import FeederRecord, FlexibilityTerms
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import Address

FindMember = Callable[[str, str], Address]  # From a key of the file, and the name that it gives


@dataclass(frozen=True)
class Services:
    """What a plan's ``[flexibility]`` and ``[balancing]`` put into the terms."""

    flexibility: FlexibilityTerms | None = None
    feeder: FeederRecord | None = None
    balancing: BalancingTerms | None = None
    connections: Connections = field(default_factory=Connections)


def read_services(
    source: Source,
    plan: PlanDocument,
    slots: Slots,
    member: FindMember,
    rulebook: int,
    auction: bool,
) -> Services:
    """A round without an ``auction`` buys no flexibility, and has a feeder only for converters."""
    services, balancing, legacy = Services(), plan.balancing, rulebook == 1
    network: FlexibilitySection | None = plan.flexibility if auction or balancing else None
    if balancing:
        network = network or (None if legacy else site_feeder(source))
        services = replace(services, balancing=_balancing(source, balancing, member))
    if network:
        terms, record = read_flexibility_terms(source, network, legacy)
        register = _register(source, plan, network, member) if auction else {}
        services = replace(
            services, flexibility=replace(terms, aggregators=register), feeder=record
        )
        if not legacy:
            services = _connected(source, services, network, balancing, member)
    if services.balancing and (legacy or not network):
        source.notes.append(estimate_note(services.balancing))
    if balancing and not legacy:
        connections = replace(services.connections, interval_seconds=balancing.interval)
        with source.toml.at("balancing.interval"):
            connections.check(slots)
        services = replace(services, connections=connections)
    return services


def _balancing(source: Source, section: BalancingSection, member: FindMember) -> BalancingTerms:
    positions_ppm = {
        member(f"balancing.positions.{name}", name): micro(position)
        for name, position in section.positions.items()
    }
    with source.toml.at("balancing"):
        return replace(balancing_terms_of(section), positions_ppm=positions_ppm)


def _register(
    source: Source, plan: PlanDocument, network: FlexibilitySection, member: FindMember
) -> dict[Address, tuple[str, ...]]:
    script = source.feeder(*feeder_named(source, network)).script
    register = {
        member(f"flexibility.aggregators.{name}", name): tuple(map(script.bus_named, buses))
        for name, buses in (plan.flexibility.aggregators.items() if plan.flexibility else ())
    }
    if not register:
        source.notes.append("No aggregator is registered, so the feeder is only checked.")
    return register


def _connected(
    source: Source,
    services: Services,
    network: FlexibilitySection,
    section: BalancingSection | None,
    member: FindMember,
) -> Services:
    """A converter's bus gives it a position, and its position a bus, where it has only one."""
    # OpenDSS is slow to import, and many plans have no feeder.
    from phaseledger.optimisation.balancing.placement import MainCable, connections_on, placed

    feeder = source.feeder(*feeder_named(source, network))
    site_bus = feeder.script.bus_named(network.bus)
    if section is None or services.balancing is None:
        return replace(services, connections=connections_on(feeder, site_bus, {}))
    given = {}
    for name, bus in section.buses.items():
        key = f"balancing.buses.{name}"
        with source.toml.at(key):
            given[member(key, name)] = feeder.layout.bus(feeder.script.bus_named(bus))
    unplaced = [n for n in section.positions if member(f"balancing.positions.{n}", n) not in given]
    source.notes += placing_notes(unplaced)
    cable, stated_ppm = MainCable(feeder), services.balancing.positions_ppm
    positions_ppm = {who: cable.position_ppm(bus) for who, bus in given.items()} | stated_ppm
    buses, in_feeder = placed(feeder, given, stated_ppm), section.load_in_feeder is not False
    return replace(
        services,
        balancing=replace(services.balancing, positions_ppm=positions_ppm),
        connections=connections_on(feeder, site_bus, buses, own_load_in_feeder=in_feeder),
    )
