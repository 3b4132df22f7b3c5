"""A scenario's optional services to the network: converter balancing and flexibility."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from phaseledger.node.config.schema import BalancingSection, FlexibilitySection
from phaseledger.node.config.source import Source
from phaseledger.node.formats.balancing import read_buses, read_currents, read_customers
from phaseledger.node.formats.offers import read_offers
from phaseledger.settlement.balancing.currents import Period, Series
from phaseledger.settlement.balancing.customers import Customer
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import (
    FeederRecord,
    FlexibilityTerms,
    Limits,
    Service,
)
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import MICRO


@dataclass(frozen=True)
class Balancing:
    """A scenario's converter balancing. ``terms`` has no positions yet.

    Customers and their own currents go by the user's ids. With None they are simulated.
    ``buses`` are those that the user gives.
    """

    terms: BalancingTerms
    customers: tuple[Customer, ...] | None = None
    baselines: Mapping[str, Series] = field(default_factory=dict)
    buses: Mapping[str, str] = field(default_factory=dict)
    own_load_in_feeder: bool = False


@dataclass(frozen=True)
class Flexibility:
    """Offers carry the user's labels as ids, and each stands at a point of the feeder."""

    terms: FlexibilityTerms
    feeder: FeederRecord
    offers: tuple[Offer, ...]


def read_balancing(source: Source, slots: Slots) -> Balancing | None:
    section = source.document.balancing
    if section is None:
        return None
    with source.toml.at("balancing"):
        terms, period = balancing_terms_of(section), Period.of(slots)
    network = _feeder_section(source)
    feeder = source.feeder(*feeder_named(source, network)) if network else None
    if feeder is None:
        source.notes.append(estimate_note(terms))
    if section.customers is None and section.currents is None:
        source.notes.append("The customers whose converters balance the phases are simulated.")
        return Balancing(terms, own_load_in_feeder=bool(section.load_in_feeder))
    if section.customers is None or section.currents is None:
        raise source.toml.error(
            "balancing",
            "customers and currents go together",
            "Give both files, or neither for simulated customers.",
        )
    table, table_options = source.table("balancing.customers", section.customers, section)
    customers = read_customers(table, table_options)
    buses = read_buses(table, feeder, table_options, required=False) if feeder else {}
    if feeder:
        source.notes += placing_notes([each.id for each in customers if each.id not in buses])
    path, options = source.table("balancing.currents", section.currents, section)
    baselines = read_currents(path, customers, period, options)
    return Balancing(terms, customers, baselines, buses, bool(section.load_in_feeder))


def estimate_note(terms: BalancingTerms) -> str:
    return (
        "With no power flow, the losses that converters save are an estimate, for a cable of "
        f"{terms.cable_microohm / MICRO:g} ohm and a transformer of "
        f"{terms.transformer_microohm / MICRO:g} ohm (balancing.cable_ohm and transformer_ohm)."
    )


def placing_notes(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    listed = ", ".join(names[:5]) + (" and others" if len(names) > 5 else "")
    return [f"No bus is given for {listed}, so each stands by its position on the longest cable."]


def balancing_terms_of(section: BalancingSection) -> BalancingTerms:
    return BalancingTerms(
        **_given(1000, rating_ma=section.rating_a),
        **_given(1, voltage_v=section.voltage_v),
        **_given(
            MICRO,
            cable_microohm=section.cable_ohm,
            transformer_microohm=section.transformer_ohm,
            energy_price_micro=section.energy_price,
            asset_cost_micro=section.asset_cost,
        ),
        shedding=section.shedding,
    )


def _feeder_section(source: Source) -> FlexibilitySection | None:
    """The feeder that a round names. Converters are checked on the site's own, if it has one."""
    document = source.document
    return document.flexibility or (site_feeder(source) if document.balancing else None)


def site_feeder(source: Source) -> FlexibilitySection | None:
    """A site that is a whole feeder stands at its substation, if a site can stand there."""
    site = source.document.site
    if site.feeder is None or site.load_scale != 1:
        return None
    from phaseledger.optimisation.flexibility.loaded_feeder import flexibility_terms

    feeder = source.feeder("site.feeder", site.feeder)
    try:
        flexibility_terms(feeder, feeder.layout.head_bus, Service())
    except InputError:
        return None
    return FlexibilitySection.model_construct(bus=feeder.layout.head_bus)


def read_ground(source: Source) -> Flexibility | None:
    """The site's own feeder where the round names none: simulated meters stand on it still."""
    if source.document.flexibility or source.document.balancing:
        return None
    section = site_feeder(source)
    return Flexibility(*read_flexibility_terms(source, section), ()) if section else None


def read_flexibility(source: Source, slots: Slots) -> Flexibility | None:
    section = _feeder_section(source)
    if section is None:
        return None
    # The solvers are slow to import, and many scenarios need none of these.
    from phaseledger.optimisation.flexibility.market import Market

    terms, record = read_flexibility_terms(source, section)
    if section.offers is None:
        source.notes.append("There are no offers of flexibility, so the feeder is only checked.")
        return Flexibility(terms, record, ())
    market = Market(source.feeder(*feeder_named(source, section)), terms.service)
    path, options = source.table("flexibility.offers", section.offers, section)
    offers = read_offers(path, options, market.check_point, slots.seconds)
    return Flexibility(terms, record, tuple(offers))


def read_flexibility_terms(
    source: Source, section: FlexibilitySection, legacy: bool = False
) -> tuple[FlexibilityTerms, FeederRecord]:
    """With ``legacy`` the feeder must be one that rulebook 1 can solve."""
    from phaseledger.optimisation.feeder.circuit import Feeder
    from phaseledger.optimisation.flexibility.loaded_feeder import flexibility_terms

    site = source.document.site
    feeder = source.feeder(*feeder_named(source, section))
    holds_base_load = (
        site.feeder is not None and source.feeder("site.feeder", site.feeder) is feeder
    )
    if holds_base_load and site.load_scale != 1:
        raise source.toml.error(
            "site.load_scale",
            "the power flow would not see it, since it takes the loads from the feeder itself",
            "Remove it, and scale the loads in the feeder's file.",
        )
    with source.toml.at("flexibility"):
        service = _service(section)
    bus = feeder.script.bus_named(section.bus)
    if legacy:
        with source.toml.at(feeder_named(source, section)[0]):
            feeder = Feeder.from_text(feeder.script.text, "the feeder under rulebook 1", legacy)
    with source.toml.at("flexibility.bus"):
        return flexibility_terms(feeder, bus, service, holds_base_load)


def feeder_named(source: Source, section: FlexibilitySection) -> tuple[str, str]:
    """The key that names the feeder, and its value."""
    if section.feeder is not None:
        return "flexibility.feeder", section.feeder
    if source.document.site.feeder is not None:
        return "site.feeder", source.document.site.feeder
    raise source.toml.error("flexibility.feeder", "this is missing", "Name a feeder's file.")


def _service(section: FlexibilitySection) -> Service:
    limits = Limits(
        **_given(MICRO, v_min_ppm=section.v_min, v_max_ppm=section.v_max),
        **_given(MICRO, vuf_max_ppm=section.vuf_max),
        **_given(1000, substation_import_w=section.substation_import_kw),
        **_given(1000, substation_export_w=section.substation_export_kw),
    )
    return Service(
        section.model or Service.model,
        limits,
        **_given(MICRO, loss_weight_micro=section.loss_weight, price_cap_micro=section.price_cap),
        **_given(MICRO, energy_price_micro=section.energy_price),
    )


def _given(factor: int, **values: Decimal | int | None) -> dict[str, Any]:
    """The values that the file gives, in whole small units. The others keep their defaults."""
    return {name: round(value * factor) for name, value in values.items() if value is not None}
