"""The bays as they are now: what chargers tell goes to the controller, and its limits to them."""

import json
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from math import floor

from phaseledger.node.config.garage_schema import BaySection
from phaseledger.node.devices.ocpp.connector import Connector
from phaseledger.node.formats.ocpp.samples import Sample
from phaseledger.node.garage.controller import Controller
from phaseledger.node.garage.interfaces import BaySample, Clock, Three
from phaseledger.node.garage.stays import Request
from phaseledger.node.store.garage import Journal, StayRow
from phaseledger.settlement.site import PHASE_NAMES

_BASE_MEMORY_SECONDS = 300

_log = logging.getLogger(__name__)


@dataclass
class LiveBay:
    """One bay. It ``is_known`` once its charger has connected: before that it can start no stay."""

    section: BaySection
    connector: Connector
    stay: StayRow | None = None
    is_known: bool = False
    has_no_default: bool = False
    default_a: int = 0  # The one that its charger holds.
    sent_a: int = 0  # The furthest from zero that its charger may hold.
    recorded_a: int = 0
    sent_at: float = 0
    current_a: Three | None = None
    sampled_at: float = 0
    charge_percent: float | None = None
    fault: str = ""
    idle_since: float | None = None  # Since when the charger says that the car takes nothing.
    chased_at: dict[str, float] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.section.id

    @property
    def fallback_a(self) -> int:
        """The most that it draws when it is left alone."""
        if self.has_no_default:
            return self.section.max_a
        return max(self.default_a, self.connector.default_a)

    def measured(self, sample: Sample, voltage_v: float) -> float | None:
        """The current on its most loaded phase. That on each of the site's is kept."""
        wiring = self.section.phases
        lines = [a if a is not None or w is None else w / voltage_v
                 for a, w in zip(sample.phase_a, sample.phase_w, strict=True)]  # fmt: skip
        if all(each is None for each in lines):
            if (each_a := self._without_lines(sample, voltage_v)) is None:
                return None
            on = dict.fromkeys(wiring, each_a)
        elif len(wiring) == 1:
            on = {wiring: max((each for each in lines if each is not None), key=abs)}
        else:
            names = PHASE_NAMES if self.section.reports == "site" else wiring
            on = {name: each or 0 for name, each in zip(names, lines, strict=False)}
        a, b, c = (on.get(name, 0.0) for name in PHASE_NAMES)
        self.current_a = a, b, c
        return max(self.current_a, key=abs)

    def _without_lines(self, sample: Sample, voltage_v: float) -> float | None:
        """A current that names no line is one phase's with some makers, and the sum with others."""
        count = len(self.section.phases)
        if sample.current_a is None or (count > 1 and sample.power_w is not None):
            return None if sample.power_w is None else sample.power_w / voltage_v / count
        is_sum = abs(sample.current_a) > 1.1 * self.section.max_a
        return sample.current_a / count if is_sum else sample.current_a


def energy_of(stay: StayRow, current_a: float | None = None) -> BaySample:
    return BaySample(stay.import_mwh / 1000, current_a, stay.export_mwh / 1000)


class Bays:
    """Every bay's stay and limit, kept so that a restart knows what each charger may hold."""

    def __init__(
        self,
        bays: list[LiveBay],
        controller: Controller,
        journal: Journal,
        clock: Clock,
        wake: Callable[[], None],
    ) -> None:
        self.by_id = {bay.id: bay for bay in bays}
        self.controller, self.wake = controller, wake
        self._journal, self._clock = journal, clock
        self._bases: deque[tuple[float, Three]] = deque()
        self._recorded_at = 0
        for name, body in journal.notes("bay").items():
            if bay := self.by_id.get(name):
                bay.has_no_default, bay.default_a, bay.sent_a, bay.recorded_a = json.loads(body)
                bay.is_known = True
                controller.answering(name, False)

    def arrive(self, bay: LiveBay, stay: StayRow, transaction: str | None) -> None:
        now = self._clock.now()
        if bay.stay is None or bay.stay.id != stay.id:
            self.leave(bay)
            request = Request(**json.loads(stay.request))
            self.controller.plug_in(
                now, bay.id, str(stay.id), stay.driver or "", request, stay.arrival
            )
            self.controller.sample(now, bay.id, energy_of(stay))
            self.wake()
        elif bay.stay.driver != stay.driver:  # OCPP 2 may bring the tag after the cable.
            car = self.controller.cars[bay.id]
            car.stay = replace(car.stay, driver=stay.driver or "")
            self.controller.set_driver(car.driver)
        bay.stay, bay.connector.transaction = stay, (transaction or "", stay.arrival)

    def leave(self, bay: LiveBay, ended: StayRow | None = None) -> None:
        """``ended`` is the stay as it now stands, if a message has changed it."""
        if (stay := ended or bay.stay) is None:
            return
        now = self._clock.now()
        judged = self.controller.unplug(now, bay.id, stay.import_mwh / 1000)
        bay.stay = bay.connector.transaction = bay.current_a = bay.idle_since = None
        bay.charge_percent, bay.sent_a = None, 0
        bay.chased_at.clear()
        self.wake()
        self.record(bay.id, 0)
        if stay := self._journal.stay(stay.charger, stay.number):
            stay.filled, stay.missed_wh = judged.filled, round(judged.missed_wh)
            stay.departure = stay.departure or int(now)
            self._journal.save_stay(stay)

    def request(self, bay: LiveBay, request: Request) -> None:
        if bay.stay:
            bay.stay.request = json.dumps(asdict(request))
            self._journal.save_stay(bay.stay)
            self.controller.request(self._clock.now(), bay.id, request)
            self.wake()

    def note_base(self, now: float) -> None:
        self._bases.append((now, self.controller.site.peak_a(now)))
        while self._bases[0][0] < now - _BASE_MEMORY_SECONDS:
            self._bases.popleft()

    def note_default(self, bay: LiveBay) -> None:
        """With no default of ours, a car that starts unseen gets all that the bay has."""
        connector = bay.connector
        if connector.default_form is None or connector.installed_a is not None:
            bay.default_a = (connector.default_form and connector.installed_a) or 0
            bay.is_known, bay.has_no_default = True, connector.default_form is None
            self.controller.ports[bay.id].default_a = bay.fallback_a
            self.keep(bay)

    def sending(self, bay: LiveBay, limit_a: int) -> None:
        bay.sent_at = self._clock.now()
        if abs(limit_a) > abs(bay.sent_a):
            bay.sent_a = limit_a
            self.keep(bay)

    def record(self, name: str, limit_a: int) -> None:
        """A limit that now stands. A raise goes with the base load that it was held against."""
        if (bay := self.by_id.get(name)) is None:
            return
        self._recorded_at = max(self._recorded_at, int(self._clock.now()))
        before, bay.sent_a, bay.recorded_a = bay.recorded_a, limit_a, limit_a
        if limit_a != before:
            bay.chased_at.pop("ask", None)  # A sample may be asked for at once.
            is_raise = limit_a * before < 0 or abs(limit_a) > abs(before)
            base_ma = self._base_ma(bay.sent_at - 2) if is_raise else None
            self._journal.add_limit(self._recorded_at, name, limit_a, base_ma)
        self.keep(bay)

    def keep(self, bay: LiveBay) -> None:
        """A full disk must not keep a limit from a charger."""
        try:
            body = json.dumps([bay.has_no_default, bay.default_a, bay.sent_a, bay.recorded_a])
            self._journal.keep("bay", bay.id, body.encode())
        except Exception as error:
            _log.error("The limit of %s could not be written down: %s", bay.id, error)

    def _base_ma(self, since: float) -> list[int]:
        """The least since then, as other raises may have been allowed while this one was sent."""
        recent = [self.controller.site.peak_a(self._clock.now())]
        for at, base_a in reversed(self._bases):
            recent.append(base_a)
            if at < since:
                break
        return [floor(1000 * min(phase)) for phase in zip(*recent, strict=True)]


@dataclass(frozen=True)
class RecordedCharger:
    """A ``Charger`` whose limits are written down before they are sent."""

    bays: Bays
    bay: LiveBay

    async def set_limit(self, limit_a: int) -> None:
        self.bays.sending(self.bay, limit_a)
        await self.bay.connector.set_limit(limit_a)
