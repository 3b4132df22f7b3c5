"""A live garage's side of the rounds. It runs on the scheduler's thread, just before its steps."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from phaseledger.node.config.rules import garage_terms
from phaseledger.node.daemons.garage.accounts import Accounts, open_accounts
from phaseledger.node.daemons.garage.cutting import Cutter
from phaseledger.node.daemons.garage.house import House
from phaseledger.node.daemons.garage.readings import Readings
from phaseledger.node.daemons.garage.rulings import Rulings
from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.daemons.garage.trading import Trading
from phaseledger.node.daemons.operator.node import Node
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address

ACCOUNTS_SECONDS = 5


class Books:
    """``top_up`` is given the house accounts now and then, where their money is play money."""

    def __init__(
        self,
        garage: LiveGarage,
        node: Node,
        operator: Key,
        house: House | None,
        top_up: Callable[[Mapping[Address, str]], None] | None = None,
    ) -> None:
        self._garage, self._node, self._top_up = garage, node, top_up
        journal, roster = garage.journal, garage.roster
        assert garage.plan.garage is not None
        self._wiring = garage_terms(garage.plan.garage.layout, garage.plan.document)
        self._readings = Readings(journal, node.ledger, node.intake.bays)
        self._rulings = Rulings(journal, node.ledger, node.directory.state, node.intake.bays)
        self._cutter = Cutter(journal, roster, node.ledger)
        self._accounts = Accounts(garage.plan, roster, journal, node.ledger, node.intake)
        self._open = house and partial(
            open_accounts, garage.plan, node.directory, node.intake, operator, house
        )
        self._trading = Trading(garage, node, house)
        self._held: Mapping[Address, str] | None = None
        self._looked_at = 0.0
        node.scheduler.before_billing.append(self._last_call)

    def tick(self) -> None:
        """Never raises."""
        attempt = self._node.faults.attempt
        if self._held is None:
            attempt("opening drivers' accounts", None, self._open_accounts)
        attempt("reading the site's meter", None, self._check_meter)
        attempt("making the garage's readings", None, self._make_readings)
        attempt("trading for the garage", None, partial(self._trading.follow, self._held or {}))
        if (
            self._held is not None
            and self._garage.clock.now() - self._looked_at >= ACCOUNTS_SECONDS
        ):
            attempt("reading drivers' deposits", None, self._read_accounts)

    def _last_call(self) -> None:
        """Without the pause that follows a failure. A garage never holds a round up."""
        with suppress(Exception):  # The next tick reports it.
            self._make_readings()

    def _check_meter(self) -> None:
        if self._garage.site_meter and self._garage.site_meter.problem:
            raise RefusedError("it does not answer. After a minute of that, every car waits.")

    def _open_accounts(self) -> None:
        self._held = self._open() if self._open else {}
        self._read_accounts()

    def _make_readings(self) -> None:
        # A slot is over only when it is so by both clocks.
        now = min(self._node.market.chain.now(), int(self._garage.clock.now()))
        self._readings.hand_in_limits(now, self._wiring)
        self._rulings.apply()
        self._cutter.cut(now)
        self._readings.hand_in()
        self._readings.note_payments()

    def _read_accounts(self) -> None:
        if self._top_up and self._held:
            self._top_up(self._held)
        self._accounts.resolve(self._node.directory.state.names())
        self._readings.note_payments()
        self._accounts.allow(self._node.market.chain.now())
        self._looked_at = self._garage.clock.now()
