"""A simulated charger in every bay of a live garage, and cars that come and go."""

import asyncio
import random
from pathlib import Path

from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.devices.ocpp.link import Version
from phaseledger.node.simulation.chargers.charger import SimulatedCharger
from phaseledger.node.simulation.chargers.hardware import Car, Outlet
from phaseledger.node.simulation.chargers.sockets import in_process

PLAYGROUND_PLAN = Path(__file__).with_name("playground.toml")
LONGEST_STAY_SECONDS = 1200  # Far shorter than real stays, so that there is something to watch.


async def simulate_chargers(garage: LiveGarage, seed: int | None = None) -> None:
    """Until it is cancelled. The last charger is left free, for whoever wants to start a stay."""
    chance, layout = random.Random(seed), garage.controller.garage.layout
    stations, taken = list(garage.central.stations.values()), set[str]()
    async with asyncio.TaskGroup() as tasks:
        for index, station in enumerate(stations):
            outlets, version = {}, (Version.V16, Version.V201)[index % 2]
            for number, connector in station.connectors.items():
                bay = layout.bay[connector.bay]
                outlets[number] = Outlet(bay.phases, bay.max_a, layout.voltage_v)
                version = Version.V21 if bay.discharge_a else version
                if stay := garage.bays.by_id[bay.id].stay:  # Its car did not outlive the node.
                    outlets[number].import_wh = (stay.first_wh or 0) + stay.import_mwh // 1000
                    garage.bays.leave(garage.bays.by_id[bay.id])
            charger = SimulatedCharger(outlets, version, in_process(station), garage.clock)
            tasks.create_task(charger.run())
            for number in outlets if index < max(1, len(stations) - 1) else ():
                tasks.create_task(_come_and_go(garage, charger, number, chance, taken))


async def _come_and_go(
    garage: LiveGarage,
    charger: SimulatedCharger,
    number: int,
    chance: random.Random,
    taken: set[str],
) -> None:
    longest_s = min(LONGEST_STAY_SECONDS, 2 * garage.plan.document.period.every)
    outlet, planned = charger.outlets[number], garage.controller.garage.drivers.values()
    await garage.clock.sleep(chance.uniform(1, 3))
    while True:
        if free := [each.tags[0] for each in planned if each.tags and each.tags[0] not in taken]:
            taken.add(tag := chance.choice(free))
            stay_s = chance.uniform(0.3, 1) * longest_s
            wants_wh = chance.uniform(0.2, 0.7) * outlet.max_a * outlet.watts_per_a * stay_s / 3600
            if await charger.plug_in(Car(tag, wants_wh, chance.choice((16, 32))), number):
                await garage.clock.sleep(stay_s)
                charger.unplug(number)
            taken.remove(tag)
        await garage.clock.sleep(chance.uniform(0.05, 0.3) * longest_s)
