"""What in a live garage needs a person."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from phaseledger.node.daemons.garage.bays import LiveBay
from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.garage.stays import GarageStatus


class Concern(StrEnum):
    """A kind of trouble."""

    NEVER_CONNECTED = "never-connected"
    SILENT = "silent"
    DISOBEYS = "disobeys"
    NO_DEFAULT = "no-default"
    FAULTED = "faulted"
    SHORTAGE = "shortage"
    STOPPED = "stopped"
    METER = "meter"
    CONVERTER = "converter"
    OVERLOAD = "overload"
    PRICES = "prices"
    BILLING = "billing"


@dataclass(frozen=True)
class Attention:
    """One trouble. ``subject`` is the bay, device or driver, and is empty for the site."""

    concern: Concern
    subject: str
    detail: str


def needs_attention(garage: LiveGarage, status: GarageStatus) -> Iterator[Attention]:
    yield from _of_site(garage, status)
    for name, meter in garage.meters.items():
        if meter.problem:
            yield Attention(Concern.METER, name, f"The meter cannot be read: {meter.problem}")
    for name, converter in garage.converters.items():
        if converter.problem:
            yield Attention(Concern.CONVERTER, name, f"It takes no set-point: {converter.problem}")
    for problem in dict.fromkeys(garage.feed.problems):
        yield Attention(Concern.PRICES, "", problem)
    for subject, detail in garage.roster.billing_problems.items():
        yield Attention(Concern.BILLING, subject, detail)
    for each in status.bays:
        bay = garage.bays.by_id[each.bay]
        yield from _of_charger(bay, each.silent, each.disobeys, each.counted_a)
        if each.car and each.car.note:
            yield Attention(Concern.STOPPED, bay.id, each.car.note)
        if each.car and each.car.shortage_wh:
            detail = f"Its car will be {each.car.shortage_wh / 1000:.1f} kWh short."
            yield Attention(Concern.SHORTAGE, bay.id, detail)


def _of_site(garage: LiveGarage, status: GarageStatus) -> Iterator[Attention]:
    if status.meter_stale:
        why = garage.site_meter.problem if garage.site_meter else "the plan's cannot be read"
        detail = f"The base load is not known ({why or 'no sample yet'}), so every car waits."
        yield Attention(Concern.METER, "", detail)
    if _seems_inverted(garage, status):
        detail = "The site's meter shows feed-in that no generator explains. Is it `inverted`?"
        yield Attention(Concern.METER, "", detail)
    if status.overloaded:
        yield Attention(Concern.OVERLOAD, "", "The base load alone is above the fuse.")


def _seems_inverted(garage: LiveGarage, status: GarageStatus) -> bool:
    """Such a meter hides the base load, and so does not guard the fuse."""
    layout = garage.controller.garage.layout
    return bool(garage.site_meter) and not layout.generators and max(status.base_a) < -1


def _of_charger(bay: LiveBay, silent: bool, disobeys: bool, counted_a: int) -> Iterator[Attention]:
    counted = f"so {counted_a} A are set aside for it."
    if not (bay.is_known or bay.connector.session):
        yield Attention(Concern.NEVER_CONNECTED, bay.id, "Its charger has never connected.")
    elif disobeys:
        yield Attention(Concern.DISOBEYS, bay.id, f"It draws more than its limit, {counted}")
    elif silent:
        yield Attention(Concern.SILENT, bay.id, f"Its charger is away or takes no limit, {counted}")
    if bay.has_no_default:
        detail = "Its charger takes no default profile, so a car starts at full power."
        yield Attention(Concern.NO_DEFAULT, bay.id, detail)
    if bay.fault:
        yield Attention(Concern.FAULTED, bay.id, f"Its charger reports a fault: {bay.fault}")
