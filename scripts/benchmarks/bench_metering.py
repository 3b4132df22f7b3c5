"""Metering: the three metrics, long files, P1 captures and a simulated delivery.

Phasor windows are the 86,400 one-second states of the first prosumer in the paper's simulated day,
repeated. They go through all three metrics into exact registers, from arrays in memory. One
baseline does the same sums in NumPy by Fortescue's matrix, in floats; the other in plain Python.

Tables hold that day as CSV, repeated with later dates, in one temporary file that is written
before the clock starts (1.3 GB for the year of powers). They are read as ``meter`` reads them. The
baseline loads the whole file with ``numpy.loadtxt`` and checks nothing. Peak memory includes
simulating the day.

The P1 capture is simulated, with a telegram a second. dsmr_parser checks each CRC and parses each
telegram, and does no billing.
"""

import re
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import Case, Watch

from phaseledger.node.formats.meters.files import read_meter
from phaseledger.node.formats.meters.source import MeterOptions
from phaseledger.optimisation import four_wire
from phaseledger.optimisation.prosumers.day import SECONDS, net_load_w
from phaseledger.settlement.metering.metrics import BALANCED, phase_power_w, positive_power_w
from phaseledger.settlement.metering.registers import Flows, sort_windows, summed

BLOCK = 8_640
PHASOR_HEADER = "time,va,va_deg,vb,vb_deg,vc,vc_deg,ia,ia_deg,ib,ib_deg,ic,ic_deg"


def one_day():
    flow = four_wire.solve(four_wire.Feeder.split(), net_load_w(1))
    return flow.voltage[:, 0], flow.current[:, 0]


def exact_registers(blocks):
    total = Flows()
    for voltage, current in blocks:
        flows = sort_windows(phase_power_w(voltage, current), positive_power_w(voltage, current))
        total = total.plus(summed(flows))
    return total.rounded_mwh().symmetrical_import / 1000


def float_registers(blocks):
    totals = np.zeros((3, 2))
    for voltage, current in blocks:
        phases = (voltage * current.conj()).real
        positive = ((BALANCED.conj() @ voltage) * (BALANCED.conj() @ current).conj()).real / 3
        totals += [(w.clip(0).sum(), (-w).clip(0).sum()) for w in (phases, phases.sum(0), positive)]
    return totals[2, 0] / 3600


def python_registers(blocks):
    totals, turns = [[0.0, 0.0] for _ in range(3)], BALANCED.conj().tolist()
    for voltage, current in blocks:
        for volts, amperes in zip(voltage.T.tolist(), current.T.tolist(), strict=True):
            phases = [(v * i.conjugate()).real for v, i in zip(volts, amperes, strict=True)]
            v, i = (sum(map(complex.__mul__, turns, values)) for values in (volts, amperes))
            metrics = (phases, [sum(phases)], [(v * i.conjugate()).real / 3])
            for total, powers in zip(totals, metrics, strict=True):
                for watts in powers:
                    total[watts < 0] += abs(watts)
    return totals[2][0] / 3600


def windows(registers: Callable, days: int, watch: Watch):
    parts = (np.split(phasors, SECONDS // BLOCK, axis=1) for phasors in one_day())
    blocks = [(voltage.copy(), current.copy()) for voltage, current in zip(*parts, strict=True)]
    with watch():
        import_wh = registers(blocks * days)
    return {
        "million windows a second": f"{days * SECONDS / watch.seconds / 1e6:.2f}",
        "symmetrical import, Wh a day": f"{import_wh / days:.3f}",
    }


def write_table(path: Path, days: int, phasors: bool):
    voltage, current = one_day()
    if phasors:
        both = np.vstack([voltage, current])
        columns = np.stack([np.abs(both), np.degrees(np.angle(both))], axis=1).reshape(12, -1)
    else:
        columns = phase_power_w(voltage, current)
    cell = "{:.3f}" if phasors else "{:.1f}"
    day = "".join(
        f"DATET{n // 3600:02}:{n // 60 % 60:02}:{n % 60:02}Z,{','.join(map(cell.format, row))}\n"
        for n, row in enumerate(columns.T)
    )
    with path.open("w") as file:
        file.write(f"{PHASOR_HEADER if phasors else 'time,pa_w,pb_w,pc_w'}\n")
        for n in range(days):
            file.write(day.replace("DATE", str(date(2025, 1, 1) + timedelta(n))))


def streamed(path: Path):
    data = read_meter([path], MeterOptions())
    return data.samples, data.total_mwh.net_import / 1000


def loaded_whole(path: Path):
    phases = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    return len(phases), phases.sum(axis=1).clip(0).sum() / 3600


def table(read: Callable, days: int, phasors: bool, watch: Watch):
    with TemporaryDirectory() as folder:
        write_table(Path(folder, "meter.csv"), days, phasors)
        with watch():
            rows, import_wh = read(Path(folder, "meter.csv"))
    return {"rows": f"{rows:,}", "net import, Wh a day": f"{import_wh / days:.3f}"}


def by_dsmr_parser(path: Path):
    from dsmr_parser import telegram_specifications
    from dsmr_parser.parsers import TelegramParser

    parser = TelegramParser(telegram_specifications.V5)
    texts = re.findall(r"/[^!]+!\w{4}\r\n", path.read_bytes().decode())
    return sum(1 for _ in map(parser.parse, texts)), None


def capture(read: Callable, count: int, watch: Watch):
    from tests.node.formats.meters.devices import telegram

    with TemporaryDirectory() as folder:
        path = Path(folder, "capture.txt")
        path.write_bytes("".join(telegram(n, register_wh=n) for n in range(count)).encode())
        with watch():
            telegrams, _ = read(path)
    return {"telegrams a second": f"{telegrams / watch.seconds:,.0f}"}


def delivery(count: int, watch: Watch):
    from phaseledger.node.simulation.delivery import Vehicle, deliver
    from phaseledger.node.simulation.keys import throwaway_actor
    from phaseledger.settlement.bids import Side
    from phaseledger.settlement.records import encode_record
    from phaseledger.settlement.slots import Slots
    from tests.settlement.metering.rounds import DOMAIN, START, terms_of

    terms = terms_of(slots=Slots(START, 900, 96), base_load_w=(30_000, 20_000, 10_000))
    vehicles = [
        Vehicle(
            throwaway_actor(1, str(n)),
            list(Side)[n % 2],
            ("A", "B", "C", "ABC", "A")[n % 5],
            [1750 * (0 <= slot - n % 84 < 12) for slot in range(96)],
        )
        for n in range(count)
    ]
    with watch():
        readings = deliver(DOMAIN, terms, vehicles, {}, {}, 1).readings
    return {"bytes a reading": sum(len(encode_record(r)) for r in readings.values()) // count}


CASES = [
    *(
        Case(f"Three metrics, {days} days of phasors", name, partial(windows, registers, days))
        for days, name, registers in (
            (10, "Phaseledger", exact_registers),
            (10, "NumPy in floats", float_registers),
            (10, "plain Python", python_registers),
            (365, "Phaseledger", exact_registers),
            (365, "NumPy in floats", float_registers),
        )
    ),
    *(
        Case(
            f"Read {days} days of one-second {kind}",
            name,
            partial(table, read, days, kind == "phasors"),
        )
        for days, kind, name, read in (
            (10, "phasors", "Phaseledger", streamed),
            (36, "powers", "Phaseledger", streamed),
            (36, "powers", "numpy.loadtxt", loaded_whole),
            (365, "powers", "Phaseledger", streamed),
            (365, "powers", "numpy.loadtxt", loaded_whole),
        )
    ),
    *(
        Case(f"Read {count:,} P1 telegrams", name, partial(capture, read, count))
        for count in (1_000, 10_000)
        for name, read in (("Phaseledger", streamed), ("dsmr_parser", by_dsmr_parser))
    ),
    *(
        Case(
            f"Deliver and sign {count:,} vehicles, 96 slots",
            "Phaseledger",
            partial(delivery, count),
        )
        for count in (270, 2700)
    ),
]
