"""Today's and tomorrow's prices, fetched from the plan's URL into its folder."""

import os
import time
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from urllib.parse import quote

import httpx

from phaseledger.node.config.plan import Plan
from phaseledger.node.formats.durable import write_whole
from phaseledger.node.formats.limits import MIB
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.slots import Slots

TOKEN_VARIABLE = "PHASELEDGER_PRICES_TOKEN"
ASK_SECONDS = 600
TIMEOUT_SECONDS = 30
MAX_BYTES = 8 * MIB


class PriceFetcher:
    """A file is kept only if it holds the whole day. No message repeats the URL, a secret."""

    def __init__(self, plan: Plan, clock: Callable[[], float] = time.time) -> None:
        assert plan.prices is not None
        assert plan.prices.folder is not None
        self._plan, self._shelf, self._folder, self._clock = (
            plan,
            plan.prices,
            plan.prices.folder,
            clock,
        )
        self._asked_at: dict[date, float] = {}
        self._problems: dict[date, str] = {}

    def fetch(self) -> None:
        """Raises ``RefusedError`` for as long as a day that should be published is missing."""
        plan, now = self._plan, self._clock()
        local = datetime.fromtimestamp(now, plan.zone)
        has_tomorrow = local.time() >= plan.document.tariffs.published_at
        days = [local.date() + timedelta(ahead) for ahead in range(1 + has_tomorrow)]
        for day in days:
            slots = Slots.local_day(day, plan.zone)
            try:
                self._shelf.published(slots)
                self._problems.pop(day, None)
            except InputError:
                if now - self._asked_at.get(day, 0) >= ASK_SECONDS:
                    self._asked_at[day] = now
                    self._problems[day] = self._fetch(day, slots)
        for day in filter(self._problems.get, days):
            raise RefusedError(f"the prices of {day} are not to be had: {self._problems[day]}.")

    def _fetch(self, day: date, slots: Slots) -> str:
        """What went wrong, if anything did."""
        try:
            data = _download(_address(self._plan.document.tariffs.url or "", day, slots))
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            return f"their server cannot be reached ({type(error).__name__})"
        except RefusedError as error:
            return str(error)
        name = f"{day}.{_suffix(data)}"
        self._folder.mkdir(parents=True, exist_ok=True)
        write_whole(hidden := self._folder / f".{name}", data)
        try:
            self._shelf.covers(hidden, slots)
        except InputError as error:
            hidden.unlink()
            return f"in what came, {error.problem}"
        hidden.replace(self._folder / name)
        return ""


def _address(template: str, day: date, slots: Slots) -> str:
    start, end = (
        f"{datetime.fromtimestamp(at, UTC):%Y%m%d%H%M}" for at in (slots.start, slots.end)
    )
    values = {"date": str(day), "year": f"{day:%Y}", "month": f"{day:%m}", "day": f"{day:%d}"}
    values |= {"start": start, "end": end, "token": quote(os.environ.get(TOKEN_VARIABLE, ""), "")}
    for name, value in values.items():
        template = template.replace(f"{{{name}}}", value)
    return template


def _download(url: str) -> bytes:
    data, deadline = bytearray(), time.monotonic() + TIMEOUT_SECONDS
    with httpx.stream("GET", url, timeout=TIMEOUT_SECONDS, follow_redirects=True) as response:
        if response.status_code != httpx.codes.OK:
            raise RefusedError(f"their server answers HTTP {response.status_code}")
        for chunk in response.iter_bytes():
            data += chunk
            if len(data) > MAX_BYTES or time.monotonic() > deadline:
                raise RefusedError("their server's answer is too long or too slow")
    return bytes(data)


def _suffix(data: bytes) -> str:
    first = data.lstrip(b"\xef\xbb\xbf \t\r\n")[:1]
    if data.startswith(b"PK\x03\x04"):
        return "xlsx"
    return "xml" if first == b"<" else "json" if first in (b"{", b"[") else "csv"
