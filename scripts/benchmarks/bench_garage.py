"""The live loop beside ACN-Sim's least laxity and a hindsight LP, on real stays.

The reference case is two weeks of garage Bl2 of Sørensen et al. (Data in Brief, 2021). The other
logs are cut from the same data. They have one bay for each user,
every fifth on three phases and the rest on one, at 16 or 32 A, and the case's fuse and base load.
Stays are rounded inwards to quarter hours, and energy is capped at what then fits. Prices are the
hourly means of Germany's day-ahead prices on the same weekdays of 2023.

Hindsight knows every stay and price, and has no 6 A floor. Shares are of its gain over least
laxity. ACN-Sim (BSD) is installed on first use in .tools/acnportal, and runs in a process of its
own. It has a constraint for each phase with the base load taken off in every period, and a three-
phase bay is one of 690 V on all three. Its time is that of the simulation alone, and ours is the
loop alone unless the task names the command.
"""

import csv
import json
import random
import shutil
import subprocess
import sys
import tempfile
import venv
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from harness import HERE, TEST_DATA, Case, Watch
from scipy.optimize import linprog
from scipy.sparse import coo_array

from phaseledger.node.config.garage import Garage
from phaseledger.node.config.plan import Plan
from phaseledger.node.formats.options import NO_OPTIONS
from phaseledger.node.garage.controller import Controller
from phaseledger.node.garage.stays import Request
from phaseledger.node.simulation.replay.controls import LeastLaxity, Loop
from phaseledger.node.simulation.replay.run import simulate
from phaseledger.node.simulation.replay.world import World, read_world
from phaseledger.optimisation.garage.layout import Bay, Layout
from phaseledger.settlement.slots import Slots

CASE = TEST_DATA / "cases" / "garage"
STAYS = TEST_DATA / "data/ev_norway_apartments/Dataset 1_EV charging reports.csv"
PRICES = TEST_DATA / "data/price_entsoe_csv/Day-ahead Prices_202301010000-202401010000.csv"
OSLO = ZoneInfo("Europe/Oslo")
# Garage, first day, days.
FRESH = [
    ("Bl2", "2019-10-21", 14),
    ("Bl2", "2020-01-20", 12),
    ("UT7", "2019-12-30", 28),
    ("AsO10", "2019-11-04", 28),
]

ACN = ("acnportal==0.3.3", "setuptools==65.5.0")
ACN_HOME = HERE.parents[1] / ".tools" / "acnportal"
# Reads bays, stays and room. Prints its time, and each bay's mean amperes by period.
ACN_RUN = """
import json, sys, time, warnings
from datetime import datetime
import numpy as np
warnings.simplefilter("ignore")
from acnportal import acnsim, algorithms

given = json.load(sys.stdin)
room, network = np.array(given["room"]), acnsim.ChargingNetwork()
for name, phases, max_a in given["bays"]:
    evse = acnsim.FiniteRatesEVSE(name, [0, *range(6, max_a + 1)])
    network.register_evse(evse, 230 * len(phases), 0)
for phase in range(3):
    wired = [name for name, phases, _ in given["bays"] if phase in phases]
    network.add_constraint(acnsim.Current(wired), room[phase].max(), name=str(phase))

class BesideBaseLoad(algorithms.SortedSchedulingAlgo):
    def run(self):
        network.magnitudes[:] = room[:, min(self.interface.current_time, room.shape[1] - 1)]
        return super().run()

cars = [
    acnsim.EV(first, last, kwh, bay, str(n), acnsim.Battery(kwh, 0, 1000))
    for n, (bay, first, last, kwh) in enumerate(given["stays"])
]
events = acnsim.EventQueue([acnsim.PluginEvent(car.arrival, car) for car in cars])
rule = BesideBaseLoad(algorithms.least_laxity_first)
simulator = acnsim.Simulator(network, rule, events, datetime(2020, 1, 1), period=15, verbose=False)
began = time.perf_counter()
simulator.run()
seconds = time.perf_counter() - began
print(json.dumps([seconds, dict(zip(network.station_ids, simulator.charging_rates.tolist()))]))
"""


@contextmanager
def cut(garage: str, first_day: str, days: int, rounded: bool = True) -> Iterator[Path]:
    """A folder like the reference case's, for another garage or other weeks."""

    def moment(text: str) -> int:
        return int(datetime.strptime(text, "%d.%m.%Y %H:%M").replace(tzinfo=OSLO).timestamp())

    def stamp(seconds: int) -> str:
        return datetime.fromtimestamp(seconds, OSLO).isoformat()

    start = int(datetime.fromisoformat(first_day).replace(tzinfo=OSLO).timestamp())
    dice, bays, free, stays = random.Random(first_day), {}, {}, []
    for row in csv.DictReader(STAYS.read_text().splitlines(), delimiter=";"):
        if row["Garage_ID"] != garage or row["End_plugout"] == "NA":
            continue
        user, came, left = row["User_ID"], moment(row["Start_plugin"]), moment(row["End_plugout"])
        if rounded:
            came, left = came + -came % 900, left - left % 900
        if max(start, free.get(user, 0)) <= came < min(left, start + days * 86_400):
            wiring = (
                ("ABC", 16) if len(bays) % 5 == 4 else ("BCA"[len(bays) % 3], dice.choice([16, 32]))
            )
            (phases, max_a), free[user] = bays.setdefault(user, wiring), left
            fits_kwh = (left - came) / 3600 * max_a * 0.23 * len(phases)
            kwh = min(float(row["El_kWh"].replace(",", ".")), fits_kwh)
            stays.append(f"{row['session_ID']},{user},{stamp(came)},{stamp(left)},{kwh:.2f}\n")
    quarters = [float(row[1]) for row in list(csv.reader(PRICES.read_text().splitlines()))[1:]]
    hourly = np.reshape(quarters[: 364 * 96], (-1, 4)).mean(axis=1) / 1000
    day = date.fromisoformat(first_day)
    offset = day.timetuple().tm_yday - 1
    offset += (day.weekday() - date(2023, 1, 1).weekday() - offset) % 7
    prices = (
        f"{stamp(start + 3600 * hour)},{hourly[(24 * offset + hour) % len(hourly)]:.5f}\n"
        for hour in range(24 * (days + 14))
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copyfile(CASE / "profile.csv", folder / "profile.csv")
        (folder / "prices.csv").write_text("time,price\n" + "".join(prices))
        (folder / "sessions.csv").write_text(
            "id,bay,arrival,departure,energy_kwh\n" + "".join(stays)
        )
        tables = (
            f'[[bays]]\nid = "{n}"\nphases = "{p}"\nmax_a = {a}\n' for n, (p, a) in bays.items()
        )
        head = (CASE / "plan.toml").read_text().partition("[[bays]]")[0]
        (folder / "plan.toml").write_text(head + "".join(tables))
        yield folder


def world_of(log: tuple[str, str, int] | None, weight: float = 0, fuse_a: int = 40) -> World:
    warnings.simplefilter("ignore")
    if log is None:
        world = read_world(Plan(CASE / "plan.toml"), CASE / "sessions.csv", NO_OPTIONS)
    else:
        with cut(*log) as folder:
            world = read_world(Plan(folder / "plan.toml"), folder / "sessions.csv", NO_OPTIONS)
    layout = replace(world.garage.layout, fuse_a=fuse_a)
    return replace(world, garage=replace(world.garage, layout=layout, imbalance_weight=weight))


def measures(world: World, phase_wh: np.ndarray) -> np.ndarray:
    """kWh, mean price and imbalance."""
    site_kwh, cars_kwh = (phase_wh + world.base_w / 4) / 1000, phase_wh.sum(axis=0) / 1000
    imbalance_kwh = np.abs(site_kwh - site_kwh.mean(axis=0)).sum()
    return np.array([cars_kwh.sum(), cars_kwh @ world.tariffs[0] / cars_kwh.sum(), imbalance_kwh])


def shown(found: np.ndarray) -> dict[str, object]:
    return {
        "kWh": f"{found[0]:,.1f}",
        "mean price": f"{found[1]:.4f}",
        "imbalance": f"{found[2]:,.0f} kWh",
    }


def slots_of(world: World) -> list[tuple[int, int]]:
    return [
        (
            world.grid.index(stay.arrival) - world.first,
            world.grid.index(stay.departure) - world.first,
        )
        for stay in world.stays
    ]


def hindsight_wh(world: World) -> np.ndarray:
    """Columns: each stay's amperes by slot, then |phase - mean| by phase and slot."""
    count, layout, kwh_per_a = world.count, world.garage.layout, 0.23 / 4
    stay, slot = np.array(
        [(n, t) for n, span in enumerate(slots_of(world)) for t in range(*span)]
    ).T
    bays = [layout.bay[each.bay] for each in world.stays]
    wired = np.array([[phase in bay.phases for bay in bays] for phase in range(3)], dtype=float)[
        :, stay
    ]
    flow, cells = np.arange(len(stay)), np.arange(3 * count)
    cell, share = np.arange(3)[:, None] * count + slot, wired - wired.mean(axis=0)
    blocks = [(cell, flow, wired), (9 * count + stay, flow, wired.sum(axis=0) * kwh_per_a)]
    for first, sign in ((3 * count, 1), (6 * count, -1)):
        blocks += [(first + cell, flow, sign * share), (first + cells, len(flow) + cells, -1)]
    rows, columns, values = np.hstack(
        [np.reshape(np.broadcast_arrays(*b), (3, -1)) for b in blocks]
    )
    base_a = world.base_w / 230
    away_a = (base_a - base_a.mean(axis=0)).ravel()
    wanted_kwh = [each.energy_wh / 1000 for each in world.stays]
    found = linprog(
        np.append(
            (world.tariffs[0, slot] - 50) * wired.sum(axis=0),
            [world.garage.imbalance_weight] * len(cells),
        ),
        coo_array((values, (rows.astype(int), columns.astype(int)))),
        np.concatenate([(layout.fuse_a - base_a).ravel(), -away_a, away_a, wanted_kwh]),
        bounds=[(0, bays[n].max_a) for n in stay] + [(0, None)] * len(cells),
    )
    return (
        np.array([np.bincount(slot, found.x[flow] * on, count) for on in wired]) * kwh_per_a * 1000
    )


def hindsight(weight: float, watch: Watch) -> dict[str, object]:
    world = world_of(None, weight)
    with watch():
        return shown(measures(world, hindsight_wh(world)))


def ours(
    log: tuple[str, str, int] | None, weight: float, stated: bool, fuse_a: int, watch: Watch
) -> dict[str, object]:
    world = world_of(log, weight, fuse_a)
    with watch():
        run = simulate(world, Loop(world, stated))
    found, best = measures(world, run.phase_wh), measures(world, hindsight_wh(world))
    plain = measures(world, simulate(world, LeastLaxity(world)).phase_wh)
    share, wanted_kwh = (
        (plain - found) / (plain - best),
        sum(s.energy_wh for s in world.stays) / 1000,
    )
    return {
        **(shown(found) if log is None else {"stays": len(world.stays)}),
        "energy against least laxity": f"{100 * (found[0] - plain[0]) / wanted_kwh:+z.2f} points",
        **({"of the cut": f"{share[2]:.0%}"} if weight else {"of the saving": f"{share[1]:z.0%}"}),
        "starts a stay": f"{sum(car.starts for car in run.cars) / len(run.cars):.2f}",
    }


def acn_sim(watch: Watch) -> dict[str, object]:
    python, done = ACN_HOME / "bin" / "python", ACN_HOME / "installed"
    if not done.exists():
        venv.create(ACN_HOME, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *ACN], check=True, stdout=sys.stderr)
        done.touch()
    world = world_of(None)
    layout = world.garage.layout
    given = {
        "bays": [(bay.id, bay.phases, bay.max_a) for bay in layout.bays],
        "stays": [
            (s.bay, *span, s.energy_wh / 1000)
            for s, span in zip(world.stays, slots_of(world), strict=True)
        ],
        "room": (layout.fuse_a - world.peak_w / 230).tolist(),
    }
    answer = subprocess.run(
        [python, "-c", ACN_RUN],
        input=json.dumps(given),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    watch.seconds, rates = json.loads(answer.stdout)
    phase_wh, starts = np.zeros((3, world.count)), 0
    for name, amperes in rates.items():
        own_a = np.array(amperes[: world.count])
        phase_wh[list(layout.bay[name].phases), : len(own_a)] += own_a * 230 / 4
        starts += (np.diff(own_a > 0, prepend=False) & (own_a > 0)).sum()
    if (phase_wh * 4 + world.peak_w).max() > 230 * (layout.fuse_a + 0.01):
        raise SystemExit("ACN-Sim passed the fuse, so it was set up wrongly")
    return {**shown(measures(world, phase_wh)), "starts a stay": f"{starts / len(world.stays):.2f}"}


def command(folder: Path, watch: Watch, *options: str) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as out, watch():
        words = ["replay", folder / "plan.toml", "--sessions", folder / "sessions.csv", "--json"]
        call = [
            sys.executable,
            "-m",
            "phaseledger.node.cli",
            *words,
            "--out",
            f"{out}/new",
            *options,
        ]
        result = json.loads(subprocess.run(call, capture_output=True, check=True).stdout)
    plain = result["least_laxity"]
    figures = {
        "stays": result["stays"],
        "kWh": f"{result['delivered_kwh']:,.3f}",
        "of least laxity's": f"{result['delivered_kwh'] / plain['delivered_kwh']:.2%}",
        "mean price": " against ".join(
            f"{r['energy_cost'] / r['delivered_kwh']:.4f}" for r in (result, plain)
        ),
        "highest phase": f"{max(result['peak_a']):g} A",
    }
    if "audit_ok" in result:
        figures |= {"billed": f"{result['billed_kwh']:,.3f}", "audit passed": result["audit_ok"]}
    return figures


def long_command(first_day: str, days: int, option: str, watch: Watch) -> dict[str, object]:
    with cut("Bl2", first_day, days, rounded=False) as folder:
        return command(folder, watch, option)


def crowd(fuse_a: int, watch: Watch) -> dict[str, object]:
    """One decision for 500 cars: the plan, the guard and every command. The worst of three."""
    dice, now, seconds = random.Random(1), 1_768_237_200 + 100, []
    bays = tuple(
        Bay(str(n), (0, 1, 2) if n % 5 == 4 else (n % 3,), dice.choice([16, 32]))
        for n in range(500)
    )
    for _ in range(3):
        controller, slots = (
            Controller(Garage(Layout(fuse_a, 230, bays), UTC)),
            Slots(now - 100, 900, 192),
        )
        prices = [dice.randint(100_000, 400_000) for _ in range(slots.count)]
        controller.outlook.publish_tariffs(slots, prices, prices)
        controller.outlook.expect_base(
            slots, [[dice.randint(0, 20_000) for _ in "ABC"] for _ in prices]
        )
        for bay in bays:
            request = Request(dice.randint(3000, 30_000), now + dice.randint(3600, 30 * 3600))
            controller.plug_in(now, bay.id, bay.id, bay.id, request)
        own = Watch()
        with own():
            controller.decide(now)
            commands = controller.commands(now)
        seconds.append(own.seconds)
    watch.seconds = max(seconds)
    return {
        "by the solver": not controller.by_rule,
        "charging": sum(c.limit_a > 0 for c in commands),
    }


MODES = {
    "cost only": (0, True),
    "imbalance weight 0.5": (0.5, True),
    "learned departures": (0, False),
}
TWO_WEEKS = "The reference case"
CASES = [
    Case(TWO_WEEKS, "ACN-Sim 0.3.3, least laxity", acn_sim, True),
    *(Case(TWO_WEEKS, mode, partial(ours, None, *how, 40), True) for mode, how in MODES.items()),
    *(Case(TWO_WEEKS, f"hindsight, weight {w}", partial(hindsight, w), True) for w in (0, 0.5)),
    Case(TWO_WEEKS, "the whole command", partial(command, CASE), True),
    *(
        Case(f"The same behind {a} A", "cost only", partial(ours, None, 0, True, a), True)
        for a in (32, 25)
    ),
    *(
        Case(f"{log[0]}, {log[2]} days from {log[1]}", mode, partial(ours, log, *how, 40), True)
        for log in FRESH
        for mode, how in MODES.items()
    ),
    *(Case("One decision for 500 cars", f"{a} A fuse", partial(crowd, a)) for a in (1600, 630)),
    Case(
        "Bl2, January 2020",
        "the command, settled",
        partial(long_command, "2020-01-01", 31, "--settle"),
        True,
    ),
    *(
        Case(
            "Bl2, the whole log",
            f"the command, {how}",
            partial(long_command, "2018-12-20", 410, f"--departures={how}"),
            True,
        )
        for how in ("stated", "learned")
    ),
]
