"""The accounts behind a garage's drivers and sellers, and what each may still spend."""

import logging
from collections.abc import Mapping
from decimal import Decimal

from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.garage.house import House
from phaseledger.node.daemons.garage.roster import Allowance, Roster
from phaseledger.node.formats.members import find_member
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.directory import MarketDirectory
from phaseledger.node.store.garage import Journal
from phaseledger.settlement.bids import Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.rulebook2.stays import MAX_CAP, Mandate
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import MICRO, Address

# Charging stops this much early, since a car draws on between two samples.
RESERVE_WH = 200

DEPOSIT_USED_UP = "The deposit is used up. Charging goes on when it is topped up."
CAP_REACHED = (
    "Today's cap on charging is reached. Charging goes on tomorrow, or under a higher cap."
)
NO_MANDATE = "This account has not agreed to pay for stays. It needs a mandate."

_log = logging.getLogger(__name__)


def holders_of(plan: Plan) -> dict[str, tuple[str, Decimal | None]]:
    """For each driver and seller: the address or member's name that it bills, and its cap a day."""
    document = plan.document
    sellers = [each.owner or each.id for each in document.batteries]
    sellers += [each.owner or each.id for each in document.generators]
    holders: dict[str, tuple[str, Decimal | None]] = {name: (name, None) for name in sellers}
    return holders | {d.name: (d.account or d.name, d.cap_per_day) for d in document.drivers}


def open_accounts(
    plan: Plan, directory: MarketDirectory, intake: Intake, operator: Key, house: House
) -> dict[Address, str]:
    """Give a house account and its mandate to each name in the plan that is no member's.

    Returns all the plan's house accounts, with their names.
    """
    market, names = directory.market, directory.state.names()
    held: dict[Address, tuple[str, Key, Decimal | None]] = {}
    for holder, cap in holders_of(plan).values():
        key = house.member(holder)
        if _member(holder, names) in (None, key.address) and not holder.startswith("0x"):
            held[key.address] = holder, key, cap
    if new := [account for account in held if account not in market.members()]:
        market.enrol(operator, dict.fromkeys(new))
    directory.state.set_names({m: name for m, (name, *_) in held.items() if m not in names})
    for account, (_, key, cap) in held.items():
        wanted = MAX_CAP if cap is None else int(cap.scaleb(market.decimals))
        last = intake.bays.mandate(account)
        # A member who has taken its key over, and signed a mandate of its own, keeps it.
        if last is None or (cap is not None and last.cap_per_day != wanted):
            mandate = Mandate(account, wanted, nonce=last.nonce + 1 if last else 0)
            intake.bays.accept_mandate(mandate.signed_by(key, market.domain))
    return {account: name for account, (name, *_) in held.items()}


class Accounts:
    """Keeps the roster up with the market."""

    def __init__(
        self, plan: Plan, roster: Roster, journal: Journal, ledger: Ledger, intake: Intake
    ) -> None:
        self._holders, self._roster, self._journal = holders_of(plan), roster, journal
        self._ledger, self._market, self._intake = ledger, ledger.market, intake

    def resolve(self, names: Mapping[Address, str]) -> None:
        members, missing = self._market.members(), {}
        by_name = {name.casefold(): account for account, name in names.items()}
        for driver, (holder, _) in self._holders.items():
            account = by_name.get(holder.casefold()) or _member(holder, names)
            if account is not None and account in members:
                self._roster.resolve(driver, account)
            else:
                missing[driver] = f"{holder} is not a member. Enrol it, or give another account."
        self._roster.names, self._roster.billing_problems = names, missing
        self._roster.unenrolled = frozenset(missing)

    def allow(self, now: int) -> None:
        """The lesser of the free deposit and the mandate's cap, less what is still to be billed."""
        ledger, roster, unit = self._ledger, self._roster, 10**self._market.decimals
        newest = self._market.round_count()
        arrears = ledger.carry_before(newest + 1).arrears
        terms = ledger.terms(newest) if newest else None
        dearest = max(terms.posted_micro[Side.BUY]) if isinstance(terms, Terms2) else 0
        with self._journal.transaction():  # No sample is counted between these.
            spent, uncut = roster.spent_micro.copy(), self._journal.uncut_micro()
        unpaid, allowances = self._journal.unpaid_micro(), {}
        for account in filter(None, map(roster.account_of, list(roster.drivers))):
            free = self._market.account(account).free - arrears.get(account, 0)
            left = [(free * MICRO // unit - unpaid.get(account, 0), DEPOSIT_USED_UP)]
            if (mandate := self._intake.bays.in_force(account, now)) is None:
                left = [(0, NO_MANDATE)]
            elif mandate.cap_per_day != MAX_CAP:
                left.append(
                    (self._intake.bays.allowance(account, now) * MICRO // unit, CAP_REACHED)
                )
            left_micro, why = min(left)
            left_micro -= uncut.get(account, 0) + max(0, dearest) * RESERVE_WH // 1000
            allowances[account] = Allowance(spent[account] + left_micro, why)
        roster.allowances = allowances


def _member(text: str, names: Mapping[Address, str]) -> Address | None:
    try:
        return find_member(text, names)
    except InputError:
        return None
