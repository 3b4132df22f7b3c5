"""Small garages for tests of the live loop."""

from datetime import UTC

from phaseledger.node.config.garage import Garage
from phaseledger.node.garage.controller import Controller
from phaseledger.optimisation.garage.layout import Bay, Layout
from phaseledger.settlement.slots import Slots

NOON = 1_768_219_200  # Monday 12 January 2026, UTC.
HOUR = 3600


def bay(name, phases="A", max_a=32, **more):
    return Bay(name, tuple(map("ABC".index, phases)), max_a, **more)


def controller_of(
    *bays, fuse_a=32, prices=(0.2,) * 48, base_a=(0, 0, 0), layout=None, garage=None, **options
):
    """Hourly prices and a constant base load, from noon on."""
    hardware = Layout(fuse_a, 230, bays, **(layout or {}))
    controller = Controller(
        Garage(hardware, UTC, **{"imbalance_weight": 0, **(garage or {})}), **options
    )
    slots, micro = Slots(NOON, HOUR, len(prices)), [round(price * 1e6) for price in prices]
    controller.outlook.publish_tariffs(slots, micro, [price - 100_000 for price in micro])
    controller.outlook.expect_base(slots, [[a * 230 for a in base_a]] * slots.count)
    return controller


def settle(controller, now):
    """Decide, and accept every command. Return the limits that are not zero."""
    controller.decide(now)
    while commands := controller.commands(now):
        for command in commands:
            controller.confirmed(now, command.bay, command.limit_a)
    return {name: port.limit_a for name, port in controller.ports.items() if port.limit_a}
