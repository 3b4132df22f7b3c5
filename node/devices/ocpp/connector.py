"""One bay's connector: its endless default, its limit, and the forms that its charger takes."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from phaseledger.node.devices.ocpp import calls
from phaseledger.node.devices.ocpp.link import Link, Version
from phaseledger.node.devices.ocpp.profiles import (
    Form,
    Outlet,
    Periods,
    Purpose,
    default_forms,
    default_periods,
    limit_forms,
    limit_periods,
    profile_request,
)
from phaseledger.node.garage.interfaces import Clock, DeviceError


@dataclass
class Session:
    """What is known of a charger while it is connected. Its connectors share it."""

    link: Link
    in_watts: bool = False
    ready: asyncio.Event = field(default_factory=asyncio.Event)  # Its defaults have been tried.


class Connector:
    """A ``Charger``. Whoever runs it sets ``transaction``, and calls ``upkeep`` when it is due."""

    def __init__(
        self, bay: str, outlet: Outlet, alone: bool, lapse_s: int, clock: Clock, default_a: int = 0
    ) -> None:
        self.bay, self.outlet, self.default_a = bay, outlet, default_a
        self.session: Session | None = None
        self.transaction: tuple[str, float] | None = None  # Its id, and when it began.
        self.clock_is_wrong = False
        self.default_form: Form | None = None
        self._alone, self._lapse_s, self._clock = alone, lapse_s, clock
        self._busy = asyncio.Lock()
        self._form: Form | None = None
        self._doubted: list[Form] = []
        self.installed_a: int | None = None  # None: the charger's default is not ours.
        self._held: tuple[tuple[str, float], int] | None = None
        self._renew_at = 0.0

    async def set_limit(self, limit_a: int) -> None:
        session = self._session()
        await session.ready.wait()
        if limit_a < 0 and session.link.version is not Version.V21:
            raise DeviceError("discharge needs OCPP 2.1")
        async with self._busy:
            await self._send_limit(session, limit_a)

    @property
    def upkeep_is_due(self) -> bool:
        if self._busy.locked() or not (self.session and self.session.ready.is_set()):
            return False
        return self._is_renewal_due or self._is_default_due

    async def upkeep(self) -> None:
        """Renew the limit before it lapses, or put the default back after a stay."""
        session = self._session()
        async with self._busy:
            if self._is_default_due:
                await self._send_default(session)
                self.renew_now()  # A limit lapses to the default that it was sent with.
            if self._held and self._is_renewal_due:
                await self._send_limit(session, self._held[1])

    async def install_default(self, session: Session) -> None:
        """Unless a limit stands in its place, which it would lift."""
        async with self._busy:
            if not (self.default_form and self.installed_a is None and self.transaction):
                await self._send_default(session)

    def renew_now(self) -> None:
        self._renew_at = 0.0

    def doubt_form(self) -> None:
        """The meter shows that an accepted limit is not applied, so another form comes first."""
        if self._form is not None:
            self._doubted = [each for each in self._doubted if each != self._form] + [self._form]
            self._form = None
            self.renew_now()

    async def start(self, tag: str) -> None:
        if not await calls.remote_start(self._session().link, self.outlet.number, tag):
            raise DeviceError("it refused to start")

    async def stop(self) -> None:
        link = self._session().link
        if not (self.transaction and await calls.remote_stop(link, self.transaction[0])):
            raise DeviceError("it refused to stop")

    async def ask_for_sample(self) -> None:
        await calls.trigger(self._session().link, "MeterValues", self.outlet.number)

    @property
    def _is_renewal_due(self) -> bool:
        is_held = self._held is not None and self._held[0] == self.transaction
        return is_held and self._clock.now() >= self._renew_at

    @property
    def _is_default_due(self) -> bool:
        """Not while a limit stands in its place."""
        is_displaced = self.installed_a is None and self.transaction is not None
        return bool(self.default_form) and self.installed_a != self.default_a and not is_displaced

    def _session(self) -> Session:
        if self.session is None:
            raise DeviceError("it is not connected")
        return self.session

    async def _send_default(self, session: Session) -> None:
        default_a = self.default_a
        forms = _first(self.default_form, default_forms(session.in_watts, self._alone))
        self.default_form = await self._offer(
            session, forms, lambda form: default_periods(form, default_a, self._lapse_s), None
        )
        self.installed_a = default_a

    async def _send_limit(self, session: Session, limit_a: int) -> None:
        if (transaction := self.transaction) is None:
            self._held = None  # The default holds the next car at 0 A.
            return
        # A limit that fails is not renewed: whoever asked for it counts on nothing, and asks again.
        self._held, sent_at = None, self._clock.now()
        periods = limit_periods(limit_a, self.default_a, self._lapse_s)
        forms = limit_forms(self.default_form, session.in_watts, self.clock_is_wrong)
        known = (
            None if self.clock_is_wrong and not (self._form and self._form.relative) else self._form
        )
        ordered = sorted(
            _first(known, forms), key=lambda f: self._doubted.index(f) if f in self._doubted else -1
        )
        form = await self._offer(session, ordered, lambda form: periods, transaction)
        if form is None:
            raise DeviceError("it refuses every kind of charging profile")
        self._form, self._held = form, (transaction, limit_a)
        self._renew_at = sent_at + self._lapse_s / 2

    async def _offer(
        self,
        session: Session,
        forms: Iterable[Form],
        periods: Callable[[Form], Periods],
        transaction: tuple[str, float] | None,
    ) -> Form | None:
        """The first form that the charger accepts."""
        link = session.link
        for form in forms:
            if transaction and transaction != self.transaction:
                raise DeviceError("its transaction has ended")
            request = profile_request(
                link.version, form, self.outlet, periods(form), self._clock.now(), transaction
            )
            if transaction and form.purpose is not Purpose.TRANSACTION:
                self.installed_a = None
            if await calls.accepted(link, "SetChargingProfile", request):
                return form
        return None


def _first(known: Form | None, forms: Iterable[Form]) -> list[Form]:
    return sorted(forms, key=lambda form: form != known)
