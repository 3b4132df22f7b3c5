"""What chargers need between limits: renewals, defaults, and chasing if they disobey."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from phaseledger.node.daemons.garage.bays import Bays, LiveBay
from phaseledger.node.garage.interfaces import BaySample, Clock, DeviceError

DEFAULTS_SECONDS = 3600  # Chargers may write each new default to flash.
ASK_SECONDS = 2
RETRY_SECONDS = 5
OTHER_FORM_SECONDS = 45
LAST_RESORT_SECONDS = 300
IDLE_SECONDS = 60  # A car often pauses for a moment as it starts.

_log = logging.getLogger(__name__)


class Watch:
    """Call ``look`` about once a second."""

    def __init__(self, bays: Bays, clock: Clock) -> None:
        self._bays, self._controller, self._clock = bays, bays.controller, clock
        self._tasks: dict[tuple[str, str], asyncio.Task[None]] = {}
        self._defaults_at = 0.0

    def look(self, now: float) -> None:
        if now >= self._defaults_at:
            self.share_defaults(now)
        for bay in self._bays.by_id.values():
            if bay.connector.upkeep_is_due:
                self._every(RETRY_SECONDS, bay, "upkeep", self._upkeep)
            if bay.stay and bay.connector.session:
                self._mind(bay, now)

    def ask_laggards(self) -> None:
        """A raise waits until the meter shows that a lowering took effect, so it is asked to."""
        for name in self._controller.cars:
            bay = self._bays.by_id[name]
            if self._controller.ports[name].lagging_a and bay.connector.session:
                self._every(ASK_SECONDS, bay, "ask", lambda bay: bay.connector.ask_for_sample())

    def share_defaults(self, now: float) -> None:
        """Like limits, defaults are lowered first, and raised once every charger has answered."""
        bays, defaults = self._bays.by_id, self._controller.defaults(now)
        for name, bay in bays.items():
            # The rest of the fuse is for base load that nobody watches, and for the other cars.
            if bay.section.default_a is None:
                defaults[name] = min(defaults[name], bay.section.min_a)
        must_wait = any(bay.default_a > defaults[name] for name, bay in bays.items())
        for name, bay in bays.items():
            bay.connector.default_a = min(defaults[name], bay.default_a if must_wait else 80)
            self._controller.ports[name].default_a = bay.fallback_a
        self._defaults_at = now + (60 if must_wait else DEFAULTS_SECONDS)

    def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    async def _upkeep(self, bay: LiveBay) -> None:
        controller, connector = self._controller, bay.connector
        try:
            await connector.upkeep()
        except DeviceError:
            if bay.stay:  # Its limit may lapse, so it is counted at both, and sent anew.
                controller.assume(self._clock.now(), bay.id, controller.ports[bay.id].default_a)
                self._bays.wake()
            return
        self._bays.note_default(bay)

    def _mind(self, bay: LiveBay, now: float) -> None:
        port = self._controller.ports[bay.id]
        if (
            bay.idle_since
            and port.limit_a > 0
            and now - max(bay.idle_since, port.since) >= IDLE_SECONDS
        ):
            self._controller.sample(now, bay.id, BaySample(full=True))
        if not (port.disobeys and abs(port.measured_a or 0) > 1.05 * abs(port.limit_a) + 1):
            bay.chased_at.pop("disobeying", None)
            return
        waited_s = now - bay.chased_at.setdefault("disobeying", now)
        if (
            now - bay.chased_at.get("form", 0) >= OTHER_FORM_SECONDS
            and waited_s < LAST_RESORT_SECONDS
        ):
            bay.chased_at["form"] = now
            bay.connector.doubt_form()
        # Some chargers do not start again after a remote stop, so it is kept for real harm.
        is_unpaid = self._controller.cars[bay.id].suspended and waited_s >= LAST_RESORT_SECONDS
        if is_unpaid or (waited_s >= 3 * RETRY_SECONDS and self._passes_a_limit(bay, now)):
            self._every(OTHER_FORM_SECONDS, bay, "stop", self._stop)

    def _passes_a_limit(self, bay: LiveBay, now: float) -> bool:
        """Whether the chargers that cannot be steered do so with every other at 0 A."""
        controller, limits = self._controller, self._controller.limits
        base_a = controller.site.base_a(now) or (0, 0, 0)
        room = limits.import_room(base_a, controller.cap_w(now, now + 1)).tolist()
        for name, port in controller.ports.items():
            if not port.steerable and name != bay.id:
                limits.take(room, name, round(port.measured_a or 0))
        return limits.free_a(room, bay.id) < round(controller.ports[bay.id].measured_a or 0)

    async def _stop(self, bay: LiveBay) -> None:
        _log.warning("The charger of %s keeps to no limit, so its stay is stopped.", bay.id)
        await bay.connector.stop()

    def _every(
        self, seconds: float, bay: LiveBay, name: str, work: Callable[[LiveBay], Awaitable[None]]
    ) -> None:
        """Begin this work, unless it is under way or began a moment ago."""
        now, key = self._clock.now(), (bay.id, name)
        if key in self._tasks or now - bay.chased_at.get(name, 0) < seconds:
            return

        async def run() -> None:
            try:
                await work(bay)
            except DeviceError:
                pass  # It is tried again for as long as it is needed.
            finally:
                del self._tasks[key]

        bay.chased_at[name] = now
        self._tasks[key] = asyncio.create_task(run())
