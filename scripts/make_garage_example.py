"""Writes the tables of examples/garage: a simulated week in a housing co-operative's garage."""

import math
import random
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "garage"
MONDAY = datetime(2026, 4, 13, tzinfo=ZoneInfo("Europe/Oslo"))
DAYS = 7
# Driver, bay, the usual hour of arrival, and the usual kWh.
COMMUTERS = [
    (f"Flat {number}", f"bay-{number}", hour, kwh)
    for number, (hour, kwh) in enumerate(
        [(16.5, 14), (17, 22), (16, 9), (18, 18), (17.5, 26), (19, 12), (16.5, 16), (21, 20)], 1
    )
]


def stamp(hours: float) -> str:
    return (MONDAY + timedelta(minutes=round(hours * 60))).isoformat(timespec="minutes")


def bump(hour: float, middle: float, width: float) -> float:
    return math.exp(-(((hour % 24 - middle) / width) ** 2))


def write(name: str, header: str, rows: list[str]) -> None:
    (FOLDER / name).write_text("\n".join([header, *rows, ""]))


def main() -> None:
    dice, stays = random.Random(7), []
    for day in range(DAYS):
        for driver, bay, hour, kwh in COMMUTERS:
            if dice.random() < 0.8:
                arrival, departure = dice.gauss(hour, 0.8), dice.gauss(31.2, 0.5)
                stays.append((24 * day + arrival, 24 * day + departure, bay, driver, kwh))
        for guest, hour in (("Guest 1", 9.5), ("Guest 2", 17)):
            arrival = 24 * day + dice.gauss(hour, 0.4)
            stays.append((arrival, arrival + dice.uniform(3, 5), "guests", guest, 14))
    write(
        "sessions.csv",
        "id,bay,driver,arrival,departure,energy_kwh",
        [
            f"{n},{bay},{driver},{stamp(start)},{stamp(end)},{kwh * dice.uniform(0.6, 1.4):.1f}"
            for n, (start, end, bay, driver, kwh) in enumerate(sorted(stays), 1)
        ],
    )
    hours = range(24 * (DAYS + 1))
    levels = [dice.uniform(0.8, 1.25) for _ in range(DAYS + 1)]
    shapes = [
        0.05 + 0.07 * bump(h, 8, 2) + 0.16 * bump(h, 19, 2.6) - 0.02 * bump(h, 3, 2) for h in hours
    ]
    write(
        "prices.csv", "time,price", [f"{stamp(h)},{levels[h // 24] * shapes[h]:.4f}" for h in hours]
    )
    skies = [dice.uniform(0.3, 1) for _ in range(DAYS + 1)]
    outputs = [round(8 * skies[h // 24] * bump(h + 0.5, 13.3, 3.6), 1) for h in hours]
    write("solar.csv", "time,power_kw", [f"{stamp(h)},{outputs[h]}" for h in hours])
    loads = [0.7 + 0.6 * bump(h, 7.5, 1.5) + 1.1 * bump(h, 18, 3) for h in range(24)]
    write(
        "profile.csv",
        "time,load_a_kw,load_b_kw,load_c_kw",
        [f"{h:02}:00,{kw:.2f},{0.8 * kw:.2f},{0.6 * kw:.2f}" for h, kw in enumerate(loads)],
    )


if __name__ == "__main__":
    main()
