"""A live garage in the API's words. Use it from the event loop, like the garage itself."""

from decimal import Decimal

from phaseledger.node.api.views import moment
from phaseledger.node.client import garage_models as models
from phaseledger.node.config.garage import Driver
from phaseledger.node.config.garage_schema import DAYS
from phaseledger.node.daemons.garage.attention import needs_attention
from phaseledger.node.daemons.garage.bays import LiveBay
from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.garage.interfaces import Three
from phaseledger.node.garage.stays import BayStatus, CarStatus, GarageStatus
from phaseledger.node.store.garage import PartState, StayRow
from phaseledger.settlement.units import Address


def garage_view(garage: LiveGarage) -> models.GarageView:
    now, layout = garage.clock.now(), garage.controller.garage.layout
    status = garage.controller.status(now)
    return models.GarageView(
        time=moment(now),
        simulated=garage.simulated,
        fuse_a=layout.fuse_a,
        voltage_v=layout.voltage_v,
        metered=garage.site_meter is not None,
        meter_stale=status.meter_stale,
        current_a=_rounded(_current_a(garage, status)),
        base_a=_rounded(status.base_a),
        counted_a=_rounded(status.load_a),
        cap_kw=None if status.cap_w is None else status.cap_w / 1000,
        by_rule=status.by_rule,
        bays=[_bay(garage, each) for each in status.bays],
        meters=[
            models.MeterView(
                id=name,
                power_kw=None
                if meter.problem or not meter.newest
                else sum(meter.newest.power_w) / 1000,
                problem=meter.problem,
            )
            for name, meter in garage.meters.items()
        ],
        plan=[
            models.PlannedStep(time=moment(at), load_a=_rounded(a)) for at, a in status.planned_a
        ],
        attention=[models.AttentionView(**vars(each)) for each in needs_attention(garage, status)],
        refused_tags=[
            models.RefusedTag(tag=tag, time=moment(at))
            for tag, at in reversed(garage.roster.refused_tags.items())
        ],
    )


def own_garage(garage: LiveGarage, account: Address) -> models.OwnGarage:
    bays = garage.bays.by_id
    cars = [
        _car(garage, bays[each.bay], each.car)
        for each in garage.controller.status(garage.clock.now()).bays
        if each.car and owner_of(garage, bays[each.bay].stay) == account
    ]
    return models.OwnGarage(
        drivers=[driver_view(garage, each) for each in garage.roster.drivers_of(account)],
        cars=cars,
        bays=[_place(bay) for bay in bays.values()],
    )


def owner_of(garage: LiveGarage, stay: StayRow | None) -> Address | None:
    return None if stay is None else stay.account or garage.roster.account_of(stay.driver)


def driver_view(garage: LiveGarage, driver: Driver) -> models.DriverView:
    roster = garage.roster
    account = roster.account_of(driver.name)
    left_micro = roster.left_micro(account)
    weekly = [
        {
            "days": [DAYS[day] for day in sorted(plan.weekdays)],
            "ready_at": plan.ready_at,
            "energy_kwh": plan.energy_wh / 1000,
        }
        for plan in driver.weekly
    ]
    return models.DriverView(
        id=driver.name,
        car=roster.car_of(driver.name),
        name=_name(garage, driver.name),
        account=account,
        tags=list(driver.tags),
        weekly=[models.Weekly.model_validate(each) for each in weekly],
        sell_kwh=driver.sell_wh / 1000,
        suspended=roster.is_suspended(driver.name),
        left=None if left_micro is None else _money(left_micro),
        blocked=roster.why_not(driver.name, account),
    )


def stay_view(garage: LiveGarage, stay: StayRow) -> models.StayView:
    paid = (part for part in garage.journal.parts(stay.id) if part.state is PartState.PAID)
    proven_wh = stay.import_mwh // 1000
    stated_wh = max(proven_wh, (stay.last_wh or 0) - (stay.first_wh or 0))
    return models.StayView(
        id=stay.id,
        bay=stay.bay or "",
        driver=stay.driver and _name(garage, stay.driver),
        account=owner_of(garage, stay),
        arrival=moment(stay.arrival),
        departure=None if stay.departure is None else moment(stay.departure),
        energy_kwh=stated_wh / 1000,
        returned_kwh=stay.export_mwh // 1000 / 1000,
        set_aside_kwh=(stated_wh - proven_wh) / 1000,
        billed_kwh=sum(part.import_wh for part in paid) / 1000,
        cost=_money(stay.cost_micro),
        signed_by_charger=stay.verified,
        note=stay.note,
    )


def _place(bay: LiveBay) -> models.BayPlace:
    return models.BayPlace(
        id=bay.id,
        phases=bay.section.phases,
        max_a=bay.section.max_a,
        connected=bay.connector.session is not None,
        occupied=bay.stay is not None and bay.stay.driver is not None,
        discharges=bay.section.discharge_a is not None,
    )


def _bay(garage: LiveGarage, status: BayStatus) -> models.BayView:
    bay, station = garage.bays.by_id[status.bay], garage.central.station_of[status.bay]
    return models.BayView(
        **dict(_place(bay)),
        charger=station.identity,
        model=station.model,
        protocol=station.session.link.version.value if station.session else None,
        limit_a=status.limit_a,
        counted_a=status.counted_a,
        default_a=bay.fallback_a,
        current_a=bay.current_a and _rounded(bay.current_a),
        silent=status.silent,
        disobeys=status.disobeys,
        car=_car(garage, bay, status.car) if status.car else None,
    )


def _car(garage: LiveGarage, bay: LiveBay, car: CarStatus) -> models.CarView:
    assert bay.stay is not None
    voltage_v = garage.controller.garage.layout.voltage_v
    leaves_at, starts_at, ready_at = (
        None if at is None else moment(at) for at in (car.departure, car.starts_at, car.ready_at)
    )
    return models.CarView(
        stay=stay_view(garage, bay.stay),
        driver_id=bay.stay.driver,
        activity=car.activity,
        note=car.note,
        limit_a=car.limit_a,
        power_kw=None if bay.current_a is None else round(sum(bay.current_a) * voltage_v / 1000, 2),
        charge_percent=bay.charge_percent,
        basis=car.basis,
        charge_now=garage.request_of(bay.id).charge_now,
        target_kwh=None if car.target_wh is None else round(car.target_wh / 1000, 3),
        leaves_at=leaves_at,
        starts_at=starts_at,
        ready_at=ready_at,
        shortage_kwh=round(car.shortage_wh / 1000, 3),
    )


def _current_a(garage: LiveGarage, status: GarageStatus) -> Three:
    layout = garage.controller.garage.layout
    if garage.site_meter and (sample := garage.site_meter.newest) and not status.meter_stale:
        a, b, c = sample.current_a or [watts / layout.voltage_v for watts in sample.power_w]
        return a, b, c
    total = list(status.base_a)
    for each in status.bays:
        measured_a = garage.bays.by_id[each.bay].current_a
        for phase in layout.bay[each.bay].phases:
            total[phase] += measured_a[phase] if measured_a else each.limit_a
    return total[0], total[1], total[2]


def _name(garage: LiveGarage, driver: str) -> str:
    """A driver who is not in the plan goes by its account, and is shown by its member's name."""
    account, _, car = driver.partition("/")
    if (name := garage.roster.names.get(Address(account))) is None:
        return driver
    return f"{name} ({car})" if car else name


def _rounded(amperes: Three) -> Three:
    return round(amperes[0], 1), round(amperes[1], 1), round(amperes[2], 1)


def _money(micro: int) -> Decimal:
    return Decimal(micro).scaleb(-6)
