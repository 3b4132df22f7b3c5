"""What drivers and the operator are told of the garage."""

import math
from collections.abc import Mapping

from phaseledger.node.garage.cars import Car
from phaseledger.node.garage.following import Schedule
from phaseledger.node.garage.ports import Port
from phaseledger.node.garage.site_load import SiteLoad
from phaseledger.node.garage.stays import Activity, Basis, BayStatus, CarStatus, GarageStatus
from phaseledger.optimisation.garage.layout import Layout

_LEAST_SHORTAGE_WH = 50


def status_of(
    now: float,
    ports: Mapping[str, Port],
    cars: Mapping[str, Car],
    site: SiteLoad,
    schedule: Schedule | None,
    layout: Layout,
    cap_w: float,
    by_rule: bool,
) -> GarageStatus:
    base_a, is_stale = site.base_a(now) or (0, 0, 0), site.is_stale(now)
    load_a = list(base_a)
    for port in ports.values():
        for phase in port.outlet.phases:
            load_a[phase] += port.most_a
    bays = tuple(
        BayStatus(
            name,
            port.limit_a,
            port.most_a,
            port.silent,
            port.disobeys,
            _car_status(now, cars[name], schedule, is_stale) if name in cars else None,
        )
        for name, port in ports.items()
        if name in layout.bay
    )
    planned_a: tuple[tuple[float, tuple[float, float, float]], ...] = ()
    if schedule and schedule.row:
        steps = zip(
            schedule.proposal.edges.tolist(), schedule.proposal.site_a.T.tolist(), strict=False
        )
        planned_a = tuple((start, (a, b, c)) for start, (a, b, c) in steps)
    return GarageStatus(
        now,
        bays,
        base_a,
        (load_a[0], load_a[1], load_a[2]),
        None if cap_w == math.inf else int(cap_w),
        is_stale,
        max(base_a) > layout.fuse_a,
        by_rule,
        planned_a,
    )


def _car_status(now: float, car: Car, schedule: Schedule | None, is_stale: bool) -> CarStatus:
    bay, target_wh = car.stay.bay, car.target_wh
    if target_wh is None and car.guess:
        target_wh = car.guess.energy_wh
    starts_at, ready_at = schedule.run(bay, now) if schedule and car.left_wh else (None, None)
    shortage_wh = 0.0
    if schedule and car.left_wh and car.basis in (Basis.STATED, Basis.WEEKLY):
        shortage_wh = 1000 * schedule.shortage_kwh(bay)
    is_short = shortage_wh >= _LEAST_SHORTAGE_WH and target_wh is not None
    return CarStatus(
        car.stay,
        _activity(now, car, schedule, is_stale),
        car.port.limit_a,
        car.basis,
        target_wh,
        car.departure,
        starts_at if car.port.limit_a <= 0 else None,
        None if is_short or target_wh is None else ready_at,
        shortage_wh if is_short else 0,
        car.suspended or "",
    )


def _activity(now: float, car: Car, schedule: Schedule | None, is_stale: bool) -> Activity:
    bay, limit_a = car.stay.bay, car.port.limit_a
    is_pressed = car.basis in (Basis.NOW, Basis.UNKNOWN) or schedule is None
    if schedule and not is_pressed:
        is_pressed = schedule.amperes(bay, now) > 0 or schedule.is_crowded(bay, now)
    reasons = (
        (not car.port.steerable, Activity.OUT_OF_CONTROL),
        (car.suspended is not None, Activity.SUSPENDED),
        (limit_a < 0, Activity.DISCHARGING),
        (not car.left_wh, Activity.DONE),
        (limit_a > 0, Activity.CHARGING),
        (is_stale, Activity.WAITING_FOR_METER),
        (is_pressed, Activity.WAITING_FOR_ROOM),
    )
    return next((activity for holds, activity in reasons if holds), Activity.WAITING_FOR_PRICE)
