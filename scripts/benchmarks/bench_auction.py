"""The double auction beside ASSUME's pay-as-clear, on the same seeded books.

A book has orders of 1 to 40 kWh, half to buy at 0.10 to 0.30 and half to sell at 0.05 to 0.25, on
a price tick of 0.0001. Only the clearing is timed, from orders in memory to every order's fill.
At 10,000 orders each contender's time is its best of five runs. ASSUME prices and breaks ties
differently, so only the volume is compared, and a different volume fails the case.

ASSUME is under the AGPL. It is installed on first use in .tools/assume, and runs in a process of
its own, which is stopped after 60 s. Peak memory includes each side's imports. The last case is
the whole command.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
import venv
from functools import partial
from pathlib import Path

from harness import HERE, Case, Watch

from phaseledger.settlement.auction import clear_auction
from phaseledger.settlement.bids import Order, Side
from phaseledger.settlement.units import kilo, per_kwh

ASSUME = "assume-framework==0.6.0"
ASSUME_SECONDS = 60
ASSUME_HOME = HERE.parents[1] / ".tools" / "assume"
# Reads [[volume, price], ...] with demand negative. Prints its best time and the traded volume.
ASSUME_RUN = """
import json, sys, time
from datetime import datetime, timedelta
from dateutil import rrule
from assume.common.market_objects import MarketConfig, MarketProduct
from assume.markets.clearing_algorithms.simple import PayAsClearRole

start, hour = datetime(2026, 1, 15), timedelta(hours=1)
role = PayAsClearRole(MarketConfig(
    opening_hours=rrule.rrule(rrule.HOURLY, dtstart=start, until=start + 2 * hour),
    market_products=[MarketProduct(hour, 1, hour)],
))
book, seconds = json.load(sys.stdin), []
for _ in range(int(sys.argv[1])):
    orders = [
        dict(start_time=start, end_time=start + hour, only_hours=None, volume=volume, price=price,
             agent_addr="agent", bid_id=str(number), node="site")
        for number, (volume, price) in enumerate(book)
    ]
    began = time.perf_counter()
    accepted = role.clear(orders, [(start, start + hour, None)])[0]
    seconds.append(time.perf_counter() - began)
print(json.dumps([min(seconds), sum(max(0, order["accepted_volume"]) for order in accepted)]))
"""


def book_of(count: int) -> list[Order]:
    dice = random.Random(count)
    sides = [dice.choice([(Side.BUY, 1000), (Side.SELL, 500)]) for _ in range(count)]
    return [
        Order(f"ev{number}", side, dice.randint(1000, 40_000), 100 * dice.randint(low, low + 2000))
        for number, (side, low) in enumerate(sides)
    ]


def runs_for(count: int) -> int:
    return 5 if count <= 10_000 else 1


def ours(count: int, watch: Watch) -> dict[str, object]:
    book, seconds = book_of(count), []
    for _ in range(runs_for(count)):
        began = time.perf_counter()
        clearing = clear_auction(book)
        seconds.append(time.perf_counter() - began)
    watch.seconds = min(seconds)
    return {"volume": f"{kilo(clearing.volume_wh)} kWh"}


def assume(count: int, watch: Watch) -> dict[str, object]:
    book = book_of(count)
    orders = json.dumps([(-order.side.sign * order.energy_wh, order.price_micro) for order in book])
    command = [assume_python(), "-c", ASSUME_RUN, str(runs_for(count))]
    with tempfile.TemporaryDirectory() as folder:  # ASSUME writes a log where it runs.
        try:
            output = subprocess.check_output(
                command, input=orders, text=True, cwd=folder, timeout=ASSUME_SECONDS
            )
        except subprocess.TimeoutExpired:
            watch.seconds = ASSUME_SECONDS
            return {"stopped": "unfinished"}
    watch.seconds, volume_wh = json.loads(output.splitlines()[-1])
    if volume_wh != (our_wh := clear_auction(book).volume_wh):
        raise SystemExit(f"ASSUME trades {volume_wh} Wh and Phaseledger {our_wh} Wh")
    return {"volume": f"{kilo(int(volume_wh))} kWh"}


def assume_python() -> Path:
    python = ASSUME_HOME / ("Scripts" if os.name == "nt" else "bin") / "python"
    stamp = ASSUME_HOME / "installed"
    if not stamp.exists() or stamp.read_text() != ASSUME:
        venv.create(ASSUME_HOME, clear=True, with_pip=True)
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", ASSUME]
        subprocess.run(install, stdout=sys.stderr, check=True)
        stamp.write_text(ASSUME)
    return python


def command(count: int, watch: Watch) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        bids, result = Path(folder, "bids.csv"), Path(folder, "result.json")
        with bids.open("w") as file:
            file.write("id,side,energy_kwh,price\n")
            for order in book_of(count):
                energy, price = kilo(order.energy_wh), per_kwh(order.price_micro)
                file.write(f"{order.id},{order.side},{energy},{price}\n")
        words = [sys.executable, "-m", "phaseledger.node.cli", "auction", bids, "--json"]
        with result.open("w") as file, watch():
            subprocess.run(words, stdout=file, check=True)
        return {"volume": f"{json.loads(result.read_text())['volume_kwh']} kWh"}


CASES = [
    *(
        Case(f"Clear {count:,} orders", contender, partial(run, count))
        for count in (10_000, 100_000)
        for contender, run in (("Phaseledger", ours), ("ASSUME 0.6.0", assume))
    ),
    Case("Clear 1,000,000 orders", "Phaseledger", partial(ours, 1_000_000)),
    Case("Read, clear and print 1,000,000 orders", "Phaseledger", partial(command, 1_000_000)),
]
