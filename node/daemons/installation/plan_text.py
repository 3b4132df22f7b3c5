"""A first plan for a garage, written from a few answers."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from urllib.parse import urlsplit

from phaseledger.node.config.durations import DAY_SECONDS
from phaseledger.node.devices.ocpp.central import password_hash
from phaseledger.settlement.errors import InputError

PRICES = "prices"  # The folder that is watched for price files.

_ROTATIONS = ("ABC", "BCA", "CAB")


@dataclass(frozen=True)
class Answers:
    """What an operator says of a new garage. ``drivers`` gives each name's tags."""

    timezone: str
    fuse_a: int
    base_load_kw: Decimal
    bays: int
    bay_a: int
    single_phase: bool
    price: Decimal
    export_price: Decimal
    drivers: Mapping[str, Sequence[str]]
    round_seconds: int = DAY_SECONDS
    watch_prices: bool = False
    prices_url: str | None = None
    site_meter: str | None = None
    currency: str = "EUR"
    vat_percent: Decimal | None = None

    @property
    def bay_ids(self) -> list[str]:
        return [f"bay-{number}" for number in range(1, self.bays + 1)]


def plan_text(answers: Answers, passwords: Mapping[str, str]) -> str:
    load = f"{answers.base_load_kw:f}"
    tables = [
        "# The garage's plan. `serve` reads it when it starts; docs/devices.md has the keys.\n"
        f"timezone = {_text(answers.timezone)}",
        f"currency = {_text(answers.currency)}",
        "# vat_percent = 19  # What the prices include, for the month's export."
        if answers.vat_percent is None
        else f"vat_percent = {answers.vat_percent:f}",
        *_timing(answers.round_seconds),
        f"[site]\nfuse_a = {answers.fuse_a}\n"
        "# All else behind the fuse, on A, B and C. With no [site_meter], give its peak.\n"
        f"load_kw = [{load}, {load}, {load}]",
        _tariffs(answers),
        *([_site_meter(answers.site_meter)] if answers.site_meter else []),
        "# Check each bay's phases against its wiring: the site's phases on its L1, L2 and L3.",
    ]
    for index, name in enumerate(answers.bay_ids):
        phases = _ROTATIONS[index % 3][: 1 if answers.single_phase else 3]
        tables.append(
            f'[[bays]]\nid = "{name}"\nphases = "{phases}"\nmax_a = {answers.bay_a}\n'
            f'password_sha256 = "{password_hash(passwords[name])}"'
        )
    for name, tags in answers.drivers.items():
        tables.append(f"[[drivers]]\nname = {_text(name)}\ntags = [{', '.join(map(_text, tags))}]")
    return "\n\n".join(tables) + "\n"


def _timing(seconds: int) -> list[str]:
    """Short rounds get deadlines to match."""
    if seconds == DAY_SECONDS:
        return []
    slot = next(each for each in (900, 60, seconds) if seconds % each == 0)
    bidding, gate, readings = (
        min(300, seconds // 4),
        min(3600, seconds // 8),
        min(3600, seconds // 3),
    )
    return [
        f'[period]\nevery = "{seconds} s"\nslot = "{slot} s"',
        f'[deadlines]\nbidding = "{max(1, bidding)} s"\n'
        f'gate = "{gate} s"\nreadings = "{readings} s"',
    ]


def _tariffs(answers: Answers) -> str:
    lines = ["[tariffs]"]
    if answers.watch_prices or answers.prices_url:
        lines.append(f'folder = "{PRICES}"')
        lines += [f"url = {_text(answers.prices_url)}"] if answers.prices_url else []
        lines.append("import_fee = 0  # Grid fees and taxes a kWh, added to the files' prices.")
        lines.append(f"fallback_price = {answers.price:f}")
    else:
        lines += [f"import_price = {answers.price:f}", f"export_price = {answers.export_price:f}"]
    return "\n".join(lines)


def _site_meter(address: str) -> str:
    if "://" not in address:
        return f'[site_meter]\nprotocol = "p1"\ndevice = {_text(address)}'
    try:
        parts = urlsplit(address)
        port, unit = parts.port, int(parts.path.strip("/") or 1)
    except ValueError:
        parts = None
    if parts is None or parts.scheme not in ("sunspec", "p1") or not parts.hostname:
        raise InputError(
            f"--site-meter is {address[:80]!r}",
            "Give sunspec://HOST[:PORT][/UNIT], p1://HOST:PORT or a serial device's path.",
        )
    lines = ["[site_meter]", f'protocol = "{parts.scheme}"', f"host = {_text(parts.hostname)}"]
    lines += [f"port = {port}"] if port else []
    return "\n".join([*lines, f"unit = {unit}"] if parts.scheme == "sunspec" else lines)


def _text(text: str) -> str:
    if not text.isprintable():
        raise InputError(f"{text[:60]!r} has a character that cannot be printed", "Leave it out.")
    return json.dumps(text, ensure_ascii=False)
