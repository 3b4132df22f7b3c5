"""A simulated delivery: how drivers behave, the power flow that follows, and what meters sign.

Without a feeder, the building and every vehicle have a branch of their own from the site's common
point. Each slot is one steady state. Vehicles draw constant power at unity power factor, and the
building, on those lines, at 0.95 lagging.
"""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phaseledger.node.simulation.keys import Actor
from phaseledger.optimisation import four_wire
from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.metering.metrics import (
    Floats,
    Grade,
    Phasors,
    phase_power_w,
    positive_power_w,
)
from phaseledger.settlement.metering.readings import Measurement, Reading, sign_reading
from phaseledger.settlement.metering.registers import sort_windows
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.site import PHASE_NAMES, Site
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address

BUILDING_POWER_FACTOR = 0.95
# The most that a line may drop at its own peak, as a share of the rated voltage.
SHARED_DROP = 0.04
BRANCH_DROP = 0.02
LEAST_PERCENT, MOST_PERCENT = 60, 95


@dataclass(frozen=True)
class Vehicle:
    """A vehicle's schedule: Wh of zero or more in each slot, on phase A, B, C or ABC."""

    actor: Actor
    side: Side
    phase: str
    energy_wh: Sequence[int]


@dataclass(frozen=True)
class Behaviour:
    """The vehicle is gone from slot ``leaves_at`` on, and moves ``percent`` of its schedule."""

    leaves_at: int | None = None
    percent: int = 100

    def delivered_wh(self, scheduled_wh: Sequence[int]) -> list[int]:
        stay = len(scheduled_wh) if self.leaves_at is None else self.leaves_at
        return [wh * self.percent // 100 * (slot < stay) for slot, wh in enumerate(scheduled_wh)]


@dataclass(frozen=True)
class Delivery:
    """The signed readings by member, and the site at its common point as (slot, phase) arrays.

    Currents are split against their own phase's voltage, and are positive when power is consumed.
    """

    readings: dict[Address, Reading]
    power_w: Floats
    active_a: Floats
    reactive_a: Floats
    voltage_v: Floats
    loss_w: Floats


def choose_behaviours(
    vehicles: Sequence[Vehicle], seed: int | str, leave_early: float, draw_less: float
) -> dict[Address, Behaviour]:
    """Pick the given shares of the scheduled vehicles; the others keep to their schedule.

    One that leaves early misses at least its last scheduled slot. One that draws less moves 60% to
    95% of its schedule. The order of ``vehicles`` does not matter.
    """
    if not (leave_early >= 0 and draw_less >= 0 and leave_early + draw_less <= 1):
        raise InputError(
            f"shares of {leave_early} leaving early and {draw_less} drawing less are not possible",
            "Give shares of zero or more that sum to at most 1.",
        )
    dice = random.Random(f"behaviour/{seed}")
    active = sorted((v for v in vehicles if any(v.energy_wh)), key=lambda v: v.actor.address)
    dice.shuffle(active)
    leavers = round(leave_early * len(active))
    behaviours = {}
    for vehicle in active[:leavers]:
        busy = [slot for slot, wh in enumerate(vehicle.energy_wh) if wh]
        behaviours[vehicle.actor.address] = Behaviour(leaves_at=dice.choice(busy[1:] or busy))
    for vehicle in active[leavers : leavers + round(draw_less * len(active))]:
        percent = dice.randint(LEAST_PERCENT, MOST_PERCENT)
        behaviours[vehicle.actor.address] = Behaviour(percent=percent)
    return behaviours


def deliver(
    domain: Domain,
    terms: Terms,
    vehicles: Sequence[Vehicle],
    behaviours: Mapping[Address, Behaviour],
    previous: Mapping[Address, Reading],
    seed: int | str,
) -> Delivery:
    """Run the round's site on lines of its own, and have each meter sign its next reading."""
    load_va = site_load_va(terms.site, vehicles, behaviours)
    flow = four_wire.solve(sized_feeder(load_va), load_va)
    voltage, current = flow.voltage[:, 1:], flow.current[:, 1:]
    readings = _readings(voltage, current, domain, terms, vehicles, previous, seed)
    site_va = (flow.common_voltage * np.conj(flow.common_current)).T
    volts = np.abs(flow.common_voltage).T
    return Delivery(
        readings, site_va.real, site_va.real / volts, site_va.imag / volts, volts, flow.loss_w
    )


def deliver_at(
    site_v: Phasors,
    domain: Domain,
    terms: Terms,
    vehicles: Sequence[Vehicle],
    behaviours: Mapping[Address, Behaviour],
    previous: Mapping[Address, Reading],
    seed: int | str,
) -> dict[Address, Reading]:
    """The readings of vehicles on a feeder, which gives the site's voltage by phase and slot."""
    load_va = site_load_va(terms.site, vehicles, behaviours)[:, 1:]
    voltage = np.broadcast_to(site_v[:, None], load_va.shape)
    return _readings(voltage, np.conj(load_va / voltage), domain, terms, vehicles, previous, seed)


def site_power_w(
    site: Site, vehicles: Sequence[Vehicle], behaviours: Mapping[Address, Behaviour]
) -> list[list[int]]:
    """The building and the vehicles together, by slot and phase."""
    power_w = site_load_va(site, vehicles, behaviours).real.sum(axis=1).T
    rows: list[list[int]] = power_w.round().astype(int).tolist()
    return rows


def _readings(
    voltage: Phasors,
    current: Phasors,
    domain: Domain,
    terms: Terms,
    vehicles: Sequence[Vehicle],
    previous: Mapping[Address, Reading],
    seed: int | str,
) -> dict[Address, Reading]:
    seconds = terms.site.slots.seconds
    flows = sort_windows(
        phase_power_w(voltage, current) * seconds, positive_power_w(voltage, current) * seconds
    )
    readings = {}
    for vehicle, slots in zip(vehicles, np.moveaxis(flows, 0, -1).tolist(), strict=True):
        member = vehicle.actor.address
        measurement = Measurement(slots, Grade.MEASURED, phases_metered=True, simulated=True)
        salt = hash_of(f"simulated salt/{seed}/{terms.round}/{member}".encode())
        readings[member] = sign_reading(
            measurement, domain, terms, member, vehicle.actor.meter, previous.get(member), salt
        )
    return readings


def site_load_va(
    site: Site, vehicles: Sequence[Vehicle], behaviours: Mapping[Address, Behaviour]
) -> Phasors:
    """What is drawn, as (phase, connection, slot). The building is the first connection."""
    load_va = np.zeros((3, 1 + len(vehicles), site.slots.count), dtype=np.complex128)
    building_w = np.array(site.base_load_w, dtype=np.float64).T
    var_per_w = math.tan(math.acos(BUILDING_POWER_FACTOR))
    load_va[:, 0] = building_w + 1j * var_per_w * np.maximum(building_w, 0)
    for index, vehicle in enumerate(vehicles, start=1):
        behaviour = behaviours.get(vehicle.actor.address, Behaviour())
        power_w = np.array(behaviour.delivered_wh(vehicle.energy_wh)) / site.slots.hours
        for name in vehicle.phase:
            share = vehicle.side.sign / len(vehicle.phase)
            load_va[PHASE_NAMES.index(name), index] = share * power_w
    return load_va


def sized_feeder(load_va: Phasors) -> four_wire.Feeder:
    """The reference feeder, with each line made stronger as far as its peak needs.

    A line's peak is the most that one of its phases carries, counting consumption and generation
    alike. Sent down one phase and back along the neutral, it drops at most 4% in the shared line
    and 2% in a branch, so the power flow converges whatever the site's size.
    """
    reference = four_wire.Feeder.split()
    size_va = np.abs(load_va)
    return four_wire.Feeder(
        _strengthened(reference.shared, size_va.sum(axis=1).max(), SHARED_DROP),
        _strengthened(reference.branch, size_va.max(axis=(0, 2))[:, None], BRANCH_DROP),
    )


def _strengthened(line: four_wire.Line, peak_va: Floats, most_drop: float) -> four_wire.Line:
    drop = np.abs(line.phase_ohm + line.neutral_ohm) * peak_va / four_wire.RATED_V**2
    return line.times(most_drop / np.maximum(drop, most_drop))
