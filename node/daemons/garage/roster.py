"""Who may charge: the plan's drivers, those added while the node runs, and what each may spend."""

import secrets
from collections import Counter, OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pydantic import TypeAdapter

from phaseledger.node.config.garage import Driver, WeeklyPlan
from phaseledger.node.store.garage import Journal
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.units import Address

MOST_TAGS = 20
MOST_CARS = 6
SUSPENDED = "The operator has suspended this driver."
_REMEMBERED_REFUSALS = 20


@dataclass(frozen=True)
class Allowance:
    """How far an account's ``Roster.spent_micro`` may rise, and what to say when it has."""

    until_micro: int
    when_used_up: str


@dataclass(frozen=True)
class _Changes:
    """What was set for a driver while the node ran. None: as in the plan."""

    account: Address | None = None
    added_tags: tuple[str, ...] = ()
    removed_tags: tuple[str, ...] = ()
    weekly: tuple[WeeklyPlan, ...] | None = None
    suspended: bool = False
    car: str | None = None  # What its member calls a further car.
    sell_wh: int | None = None


_CHANGES = TypeAdapter(_Changes)


class Roster:
    """It answers without the chain. Billing's thread replaces what it knows whole.

    An account without an allowance has not been looked up yet, and may charge.
    """

    def __init__(self, planned: Mapping[str, Driver], journal: Journal) -> None:
        self.allowances: Mapping[Address, Allowance] = {}
        # Since the node started, so that a deposit runs out even while the chain is away.
        self.spent_micro: Counter[Address] = Counter()
        self.unenrolled: frozenset[str] = frozenset()
        self.billing_problems: Mapping[str, str] = {}
        self.names: Mapping[Address, str] = {}
        self.refused_tags: OrderedDict[str, float] = OrderedDict()
        self.drivers: dict[str, Driver] = {}
        self._planned, self._journal = planned, journal
        self._changes = {
            name: _CHANGES.validate_json(body) for name, body in journal.notes("driver").items()
        }
        self._accounts = {
            name: Address(body.decode()) for name, body in journal.notes("account").items()
        }
        self._holders: dict[str, Driver] = {}
        self._rebuild()

    def holder(self, tag: str) -> Driver | None:
        return self._holders.get(tag.casefold())

    def account_of(self, driver: str | None) -> Address | None:
        return (
            self._accounts.get(driver or "") or self._changes.get(driver or "", _Changes()).account
        )

    def drivers_of(self, account: Address) -> list[Driver]:
        """The cars that its member added come last."""
        own = (each for each in self.drivers.values() if self.account_of(each.name) == account)
        return sorted(own, key=lambda each: self.car_of(each.name) is not None)

    def is_suspended(self, driver: str) -> bool:
        return self._changes.get(driver, _Changes()).suspended

    def why_not(self, driver: str, account: Address | None) -> str | None:
        """Why this driver may not charge now."""
        if driver not in self.drivers or self.is_suspended(driver):
            return SUSPENDED
        if driver in self.unenrolled:
            return "This driver has no account in the market."
        allowance = self.allowances.get(account) if account else None
        return allowance.when_used_up if allowance and self.left_micro(account) == 0 else None

    def left_micro(self, account: Address | None) -> int | None:
        """In millionths of the currency."""
        if account is None or (allowance := self.allowances.get(account)) is None:
            return None
        return max(0, allowance.until_micro - self.spent_micro[account])

    def resolve(self, driver: str, account: Address) -> None:
        """The account of one of the plan's drivers or sellers, kept for when the chain is away."""
        if self._accounts.get(driver) != account:
            self._journal.keep("account", driver, account.encode())
            self._accounts[driver] = account

    def driver_for(self, account: Address) -> Driver:
        """A member's first driver, made under its address if it has none."""
        if not self.drivers_of(account):
            self._change(account, account=account)
        return self.drivers_of(account)[0]

    def car_of(self, driver: str) -> str | None:
        return self._changes.get(driver, _Changes()).car

    def add_car(self, account: Address, car: str) -> Driver:
        """A further driver of the account, with tags, plans and habits of its own."""
        self.driver_for(account)
        own = [each.name for each in self.drivers_of(account)]
        if any(map(self.is_suspended, own)):
            raise RefusedError(SUSPENDED)
        if any((self.car_of(name) or "").casefold() == car.casefold() for name in own):
            raise RefusedError("you have a car of that name.")
        if len(own) >= MOST_CARS:
            raise RefusedError(f"an account has at most {MOST_CARS} cars.")
        self._change(name := f"{account}/{car}", account=account, car=car)
        return self.drivers[name]

    def remove_car(self, driver: Driver) -> None:
        """Its stays remain the account's."""
        if self.car_of(driver.name) is None:
            raise RefusedError("only a car that you added can be removed.")
        with self._journal.transaction(durable=True):
            self._journal.drop("driver", driver.name)
        del self._changes[driver.name]
        self._rebuild()

    def set_selling(self, driver: Driver, sell_wh: int) -> Driver:
        self._change(driver.name, sell_wh=sell_wh)
        return self.drivers[driver.name]

    def start_tag(self, driver: Driver) -> str:
        """A tag that any charger takes in a remote start."""
        if tag := next((each for each in driver.tags if len(each) <= 20), None):
            return tag
        self.add_tag(driver, tag := f"APP{secrets.token_hex(8).upper()}")
        return tag

    def add_tag(self, driver: Driver, tag: str) -> None:
        if (holder := self.holder(tag)) and holder.name != driver.name:
            raise RefusedError("that tag is another driver's. Remove it there first.")
        if len(driver.tags) >= MOST_TAGS:
            raise RefusedError(f"a driver has at most {MOST_TAGS} tags.")
        self.refused_tags.pop(tag, None)
        if not holder:
            self._change_tags(driver.name, tag, is_added=True)

    def remove_tag(self, tag: str) -> bool:
        if holder := self.holder(tag):
            self._change_tags(holder.name, tag, is_added=False)
        return holder is not None

    def set_weekly(self, driver: Driver, weekly: Sequence[WeeklyPlan]) -> Driver:
        self._change(driver.name, weekly=tuple(weekly))
        return self.drivers[driver.name]

    def suspend(self, driver: Driver, suspended: bool) -> None:
        self._change(driver.name, suspended=suspended)

    def note_refusal(self, tag: str, now: float) -> None:
        """So that the operator can add a new card by showing it to a charger."""
        self.refused_tags[tag] = now
        self.refused_tags.move_to_end(tag)
        if len(self.refused_tags) > _REMEMBERED_REFUSALS:
            self.refused_tags.popitem(last=False)

    def _change_tags(self, name: str, tag: str, is_added: bool) -> None:
        before = self._changes.get(name, _Changes())
        added, removed = (
            [each for each in tags if each.casefold() != tag.casefold()]
            for tags in (before.added_tags, before.removed_tags)
        )
        (added if is_added else removed).append(tag)
        self._change(name, added_tags=tuple(added), removed_tags=tuple(removed))

    def _change(self, name: str, **values: object) -> None:
        changed = replace(self._changes.get(name, _Changes()), **values)  # type: ignore[arg-type]
        with self._journal.transaction(durable=True):
            self._journal.keep("driver", name, _CHANGES.dump_json(changed))
        self._changes[name] = changed
        self._rebuild()

    def _rebuild(self) -> None:
        """A driver that has left the plan is gone, with whatever was added to it."""
        added = {name: Driver(name) for name, each in self._changes.items() if each.account}
        drivers = {}
        for name, driver in {**added, **self._planned}.items():
            changes = self._changes.get(name, _Changes())
            changed = {tag.casefold() for tag in (*changes.removed_tags, *changes.added_tags)}
            tags = (*(t for t in driver.tags if t.casefold() not in changed), *changes.added_tags)
            weekly = driver.weekly if changes.weekly is None else changes.weekly
            sell_wh = driver.sell_wh if changes.sell_wh is None else changes.sell_wh
            drivers[name] = replace(driver, tags=tags, weekly=weekly, sell_wh=sell_wh)
        self.drivers = drivers
        self._holders = {tag.casefold(): each for each in drivers.values() for tag in each.tags}
