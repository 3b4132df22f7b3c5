"""What plans and scenarios set in rulebook 2: prices, ratings, added meters and bays."""

import math
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

from phaseledger.node.config.plan_schema import PlanDocument, RatingSection
from phaseledger.node.config.schema import MarketSection, micro, watts
from phaseledger.node.formats.record_files import read_record
from phaseledger.node.formats.toml_file import TomlFile
from phaseledger.optimisation.garage.layout import Layout, Phases
from phaseledger.settlement.rulebook2.garage import Bay, Circuit, Garage
from phaseledger.settlement.rulebook2.schedules import worst_second_stage_loss_micro
from phaseledger.settlement.rulebook2.terms import AddedMeter, Rating, SecondStage, Terms2
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address, per_kwh


def second_stage_of(market: MarketSection) -> SecondStage:
    prices = (market.cso_buys_at, market.cso_sells_at, market.cso_margin)
    buys, sells, margin = (None if price is None else micro(price) for price in prices)
    return SecondStage(buys, sells, margin, market.cso_may_decline)


def second_stage_notes(terms: Terms2) -> list[str]:
    if not (loss_micro := worst_second_stage_loss_micro(terms)):
        return []
    return [
        f"The second-stage prices can cost the CSO up to {per_kwh(loss_micro).normalize():f} on "
        "each kWh that it schedules. Without cso_sells_at, cso_buys_at and cso_margin it never "
        "loses on a trade."
    ]


def with_meters(
    terms: Terms2,
    toml: TomlFile,
    document: PlanDocument,
    member_at: Callable[[str, str], Address],
    notes: list[str],
) -> Terms2:
    """The terms with the plan's ratings and added meters. ``member_at`` takes a key and a name."""
    section = document.ratings
    usual = _rating(section, Rating())
    ratings: dict[str, Rating] = {
        member_at(f"ratings.members.{name}", name): _rating(own, usual)
        for name, own in section.members.items()
    }
    added = []
    for index, entry in enumerate(section.added):
        meter = read_record(AddedMeter, toml.file(f"ratings.added.{index}.consent", entry.consent))
        if meter.valid_until < terms.site.slots.end:
            notes.append(
                f"The consent in {entry.consent} ran out at {iso_time(meter.valid_until)}."
            )
        else:
            added.append(meter)
            ratings[str(meter.key)] = _rating(entry, usual)
    return replace(terms, rating=usual, ratings=ratings, added_meters=tuple(added))


def garage_terms(layout: Layout, document: PlanDocument) -> Garage:
    """A battery or a generator is metered as a bay is, under its own id."""

    def amperes(power_w: int, phases: Phases) -> int:
        return math.ceil(power_w / layout.voltage_v / len(phases))

    keys = {bay.id: bay.meter_key for bay in document.bays}
    bays = [Bay(b.id, _letters(b.phases), b.max_a, b.discharge_a, keys[b.id]) for b in layout.bays]
    for battery in layout.batteries:
        most_a = amperes(battery.max_w, battery.phases)
        bays.append(Bay(battery.id, _letters(battery.phases), most_a, most_a))
    for generator in layout.generators:
        # An inverter draws a little at night.
        most_a = amperes(generator.max_w, generator.phases)
        bays.append(Bay(generator.id, _letters(generator.phases), 1, most_a))
    circuits = tuple(
        Circuit(each.id, each.fuse_a, tuple(b for b, fed in layout.circuits_of.items() if n in fed))
        for n, each in enumerate(layout.circuits)
    )
    return Garage(math.ceil(layout.fuse_a), round(layout.voltage_v), tuple(bays), circuits)


def _letters(phases: Phases) -> str:
    return "".join(PHASE_NAMES[phase] for phase in phases)


def _rating(section: RatingSection, usual: Rating) -> Rating:
    def power_w(power_kw: Decimal | None, otherwise_w: int) -> int:
        return otherwise_w if power_kw is None else watts(power_kw)

    return Rating(
        power_w(section.import_kw, usual.import_w), power_w(section.export_kw, usual.export_w)
    )
