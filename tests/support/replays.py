"""Writing a replay's input, and checking its limits with none of the project's own code."""

import csv
import random
import tomllib
from collections import defaultdict
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

OSLO = ZoneInfo("Europe/Oslo")
HEADER = "id,bay,arrival,departure,energy_kwh"


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def moment(text):
    return int(datetime.fromisoformat(text).timestamp())


def stamp(seconds):
    return datetime.fromtimestamp(seconds, OSLO).isoformat()


def write_garage(folder, seed=1, start="2026-03-27T00:00+01:00", days=3, site="", more=""):
    """Random stays in six shared bays. The usual start is two days before the clocks change."""
    dice, first = random.Random(seed), moment(start)
    folder.mkdir(exist_ok=True)
    wirings = ["A", "B", "A", "BCA", "C", "CA"]
    bays = "".join(
        f'[[bays]]\nid = "b{n}"\nphases = "{phases}"\nmax_a = {dice.choice([16, 32])}\n'
        + ("min_a = 8\n" if n == 3 else "")
        + ('circuit = "wall"\n' if n < 2 else 'circuit = "cellar"\n' if n < 4 else "")
        for n, phases in enumerate(wirings)
    )
    (folder / "plan.toml").write_text(
        f'timezone = "Europe/Oslo"\n[site]\nprofile = "profile.csv"\nfuse_a = 32\n{site}\n'
        '[tariffs]\nfile = "prices.csv"\nimport_fee = 0.1\n[market]\nimbalance_weight = 0.05\n'
        '[[circuits]]\nid = "cellar"\nfuse_a = 25\n'
        f'[[circuits]]\nid = "wall"\nfuse_a = 20\nwithin = "cellar"\n{bays}{more}'
    )
    (folder / "profile.csv").write_text(
        "time,load_a_kw,load_b_kw,load_c_kw\n00:00,1,0.5,0.2\n17:10,3,2,0.2\n20:40,1.5,0.5,1\n"
    )
    hours = range(24 * (days + 3))
    prices = (f"{stamp(first + 3600 * h)},{dice.uniform(-0.05, 0.3):.4f}\n" for h in hours)
    (folder / "prices.csv").write_text("time,price\n" + "".join(prices))
    stays = []
    for n in range(len(wirings)):
        free = first
        while (arrival := free + dice.choice([0, dice.randint(1, 40_000)])) < first + days * 86_400:
            free = arrival + dice.randint(600, 60_000)
            stays.append(
                (arrival, f"b{n},{stamp(arrival)},{stamp(free)},{dice.uniform(0, 25):.2f}")
            )
    lines = (f"s{n},{row}\n" for n, (_, row) in enumerate(sorted(stays)))
    (folder / "sessions.csv").write_text(f"{HEADER}\n" + "".join(lines))
    return folder


def replay(cli, folder, out, *options, sessions=None):
    log = sessions or folder / "sessions.csv"
    return cli("replay", folder / "plan.toml", "--sessions", log, "--out", out, "--json", *options)


def checked(folder, out):
    """Drive the log's cars by ``limits.csv``, asserting every limit. Return what they got."""
    plan = tomllib.loads((folder / "plan.toml").read_text())
    bays = {bay["id"]: bay for bay in plan["bays"]}
    stays = [
        {
            **row,
            "in": moment(row["arrival"]),
            "out": moment(row["departure"]),
            "left": float(row["energy_kwh"]),
        }
        for row in rows_of(folder / "sessions.csv")
    ]
    prices = {moment(row["time"]): float(row["price"]) for row in rows_of(folder / "prices.csv")}
    profile = rows_of(folder / "profile.csv")
    changes, events = defaultdict(list), {stay[key] for stay in stays for key in ("in", "out")}
    for row in rows_of(out / "limits.csv"):
        at, bay, limit_a = moment(row["time"]), bays[row["bay"]], int(row["limit_a"])
        assert at % 900 == 0 or at in events
        assert limit_a == 0 or bay.get("min_a", 6) <= limit_a <= bay["max_a"]
        changes[at].append((row["bay"], limit_a))
    first = datetime.fromtimestamp(min(events), OSLO).replace(hour=0, minute=0, second=0)
    last = (datetime.fromtimestamp(max(events) - 1, OSLO) + timedelta(1)).replace(
        hour=0, minute=0, second=0
    )
    limits, found = dict.fromkeys(bays, 0), defaultdict(float)
    by_slot = defaultdict(lambda: dict.fromkeys("ABC", 0.0))
    for now, then in pairwise(
        sorted({*range(int(first.timestamp()), int(last.timestamp()) + 1, 300), *events})
    ):
        for name, limit_a in changes[now]:
            assert limit_a != limits[name]
            found["starts"] += not limits[name]
            limits[name] = limit_a
        clock = f"{datetime.fromtimestamp(now, OSLO):%H:%M}"
        row = [row for row in profile if row["time"] <= clock][-1]
        base_a = {phase: float(row[f"load_{phase.lower()}_kw"]) / 0.23 for phase in "ABC"}
        _check_fuses(plan, bays, limits, base_a, clock)
        there = {stay["bay"]: stay for stay in stays if stay["in"] <= now < stay["out"]}
        assert {name for name in bays if limits[name]} <= set(there)
        drawn_a = dict(base_a)
        for phase in "ABC":
            by_slot[now // 900][phase] += base_a[phase] * 0.23 * (then - now) / 3600
        for name, stay in there.items():
            phases = bays[name]["phases"]
            kwh = min(stay["left"], limits[name] * 0.23 * len(phases) * (then - now) / 3600)
            stay["left"] -= kwh
            found["kwh"] += kwh
            found["cost"] += kwh and kwh * (
                prices[now - now % 3600] + plan["tariffs"]["import_fee"]
            )
            for phase in phases:
                by_slot[now // 900][phase] += kwh / len(phases)
                drawn_a[phase] += limits[name] * (kwh > 1e-9)
        found["unbalance_a"] = max(
            found["unbalance_a"], max(drawn_a.values()) - min(drawn_a.values())
        )
    for slot in by_slot.values():
        found["imbalance"] += sum(abs(kwh - sum(slot.values()) / 3) for kwh in slot.values())
    return found


def _check_fuses(plan, bays, limits, base_a, clock):
    circuits = {each["id"]: each for each in plan.get("circuits", ())}

    def is_behind(name, circuit):
        return name is not None and (
            name == circuit or is_behind(circuits[name].get("within"), circuit)
        )

    for phase in "ABC":
        wired = [bay for bay in bays.values() if phase in bay["phases"]]
        room_a = max(plan["site"]["fuse_a"] - base_a[phase], 0)
        assert sum(limits[bay["id"]] for bay in wired) <= room_a + 1e-6, (clock, phase)
        for name, circuit in circuits.items():
            behind = [bay for bay in wired if is_behind(bay.get("circuit"), name)]
            assert sum(limits[bay["id"]] for bay in behind) <= circuit["fuse_a"]
    for cap in plan.get("caps", ()):
        if cap["start"] <= clock < cap["end"]:
            total_kw = sum(limits[name] * 0.23 * len(bay["phases"]) for name, bay in bays.items())
            assert total_kw <= cap["max_kw"]
