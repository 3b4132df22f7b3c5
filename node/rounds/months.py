"""A month's accounts: what the contract paid each account, and what for by the statements.

A round belongs to the month in which its delivery starts, on the site's clock. A correction
belongs to the round that paid it.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from datetime import date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from phaseledger.node.chain import Phase, RoundState
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import load
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.evidence import Result
from phaseledger.settlement.rulebook2.statements import ENERGY_ITEMS, Statement2
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.statements import Item, Line, Statement
from phaseledger.settlement.units import Address, Hash

MONTH = r"(19|20|21)[0-9]{2}-(0[1-9]|1[0-2])"
ROUNDS_KEPT = 10_000  # A month of five-minute rounds.

_METERED = (*ENERGY_ITEMS, Item.DEVIATION)
_ARREARS = (Item.ARREARS, Item.ARREARS_REPAID)


@dataclass(frozen=True, slots=True)
class Totals:
    """Money is in base units. ``payment`` is ``sold - bought + other + arrears``.

    ``bought`` is a cost and ``sold`` an income. The other three are positive when received.
    """

    bought_wh: int = 0
    sold_wh: int = 0
    bought: int = 0
    sold: int = 0
    other: int = 0
    arrears: int = 0
    payment: int = 0

    @classmethod
    def of(cls, parts: Iterable["Totals"]) -> "Totals":
        rows = [[getattr(part, name) for name in cls.__slots__] for part in parts]
        return cls(*map(sum, zip(*rows, strict=True)))


@dataclass(frozen=True)
class PaidRound:
    """A paid round by account. ``owed`` is what each still owed after it."""

    round: int
    starts_at: datetime
    transaction: Hash
    simulated: bool
    accounts: Mapping[Address, Totals]
    owed: Mapping[Address, int]
    roles: Mapping[Address, str]


@dataclass(frozen=True)
class Month:
    """Its paid rounds in order, and the numbers of those that are ``unpaid`` as yet."""

    name: str
    timezone: str
    currency: str | None
    decimals: int
    rounds: Sequence[PaidRound]
    unpaid: Sequence[int]

    @property
    def simulated(self) -> bool:
        return any(each.simulated for each in self.rounds)

    def totals(self) -> dict[Address, Totals]:
        parts = defaultdict(list)
        for each in self.rounds:
            for account, totals in each.accounts.items():
                parts[account].append(totals)
        return {account: Totals.of(each) for account, each in parts.items()}

    def roles(self) -> dict[Address, str]:
        return {account: role for each in self.rounds for account, role in each.roles.items()}

    def owed(self, account: Address) -> int:
        return self.rounds[-1].owed.get(account, 0) if self.rounds else 0

    def days(self, account: Address) -> dict[date, list[PaidRound]]:
        """The rounds in which the account has any energy or money, by the day that they start."""
        days = defaultdict(list)
        for each in self.rounds:
            if each.accounts.get(account, Totals()) != Totals():
                days[each.starts_at.date()].append(each)
        return dict(sorted(days.items()))


class Months:
    """A payment is final, so each round is read once."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._market = ledger, ledger.market
        self._paid = lru_cache(ROUNDS_KEPT)(self._read)

    def listing(self) -> dict[str, list[RoundState]]:
        """The months that have a round which is not void, newest first."""
        zone, months = site_zone(self._ledger), defaultdict(list)
        for state in self._market.round_states():
            if state.phase is not Phase.VOID:
                start = datetime.fromtimestamp(state.slots.start, zone)
                months[f"{start.year}-{start.month:02}"].append(state)
        return dict(sorted(months.items(), reverse=True))

    def month(self, name: str) -> Month:
        if not re.fullmatch(MONTH, name):
            raise InputError(f"{name[:20]!r} is not a month", "Write it like 2026-01.")
        states, zone = self.listing().get(name, []), site_zone(self._ledger)
        paid = [self._paid(each, zone) for each in states if each.phase is Phase.SETTLED]
        unpaid = [each.round for each in states if each.phase is not Phase.SETTLED]
        terms = self._ledger.terms(states[-1].round) if states else None
        currency = terms.currency if isinstance(terms, Terms2) else None
        return Month(name, zone.key, currency, self._market.decimals, paid, unpaid)

    def _read(self, state: RoundState, zone: ZoneInfo) -> PaidRound:
        ledger, figures = self._ledger, self._market.figures(state.round)
        assert figures.outcome is not None
        assert figures.paid_in is not None
        records = load(ledger.records, Result, figures.outcome.result_hash).statements
        statements = {account: load(ledger.records, Statement, h) for account, h in records.items()}
        moved = {each.account: each.amount for each in figures.outcome.payments}
        if moved != {account: each.total for account, each in statements.items() if each.total}:
            raise RefusedError(
                f"the statements of round {state.round} differ from what the contract paid. "
                "Run `phaseledger audit`."
            )
        terms = ledger.terms(state.round)
        return PaidRound(
            state.round,
            datetime.fromtimestamp(state.slots.start, zone),
            figures.paid_in,
            terms.simulated,
            {account: totals_of(each, self._earlier) for account, each in statements.items()},
            {account: each.arrears for account, each in statements.items() if each.arrears},
            party_roles(astuple(terms.parties)),
        )

    def _earlier(self, round: int, account: Address) -> Statement | None:
        ledger = self._ledger
        has_one = ledger.outcome(round) and account in ledger.result(round).statements
        return ledger.statement(round, account) if has_one else None


def site_zone(ledger: Ledger) -> ZoneInfo:
    """That of the newest round."""
    rounds = ledger.rounds()
    return ZoneInfo(ledger.terms(rounds[-1]).timezone if rounds else "UTC")


def party_roles(parties: Sequence[Address]) -> dict[Address, str]:
    return dict(zip(parties, ("station operator", "grid", "network operator"), strict=True))


def totals_of(statement: Statement, earlier: Callable[[int, Address], Statement | None]) -> Totals:
    """Energy that is handed back lessens what was bought, and is no sale."""
    by_round, parts = defaultdict(list), []
    for line in statement.lines:
        if line.item in _METERED and line.energy_wh is not None:
            by_round[line.corrects_round].append(line)
        elif line.item in _ARREARS:
            parts.append(Totals(arrears=line.amount))
        else:
            parts.append(Totals(other=line.amount))
    for corrected, lines in by_round.items():
        ways = _ways(statement, corrected or statement.round)
        if corrected and not ways and (original := earlier(corrected, statement.account)):
            ways = _ways(original, corrected)
        # A reading that was corrected to nothing hands back what it had billed.
        ways = ways or {sum(line.energy_wh or 0 for line in lines) <= 0}
        for line in lines:
            energy_wh = line.energy_wh or 0
            if ways == {True} or (True in ways and energy_wh >= 0):
                parts.append(Totals(bought_wh=energy_wh, bought=-line.amount))
            else:
                parts.append(Totals(sold_wh=-energy_wh, sold=line.amount))
    return Totals.of([*parts, Totals(payment=statement.total)])


def _ways(statement: Statement, round: int) -> set[bool]:
    """True if the statement shows that the account drew energy in that round; False if it gave."""
    if isinstance(statement, Statement2):
        meters = [each for each in statement.meters if each.round == round]
        flows = {True: [m.import_wh for m in meters], False: [m.export_wh for m in meters]}
        return {drew for drew, energy_wh in flows.items() if any(energy_wh)}
    own = [line for line in statement.lines if _is_own_energy(line) and round == statement.round]
    net_wh = sum(line.energy_wh or 0 for line in own) or next((e.energy_wh for e in own), 0)
    return {net_wh > 0} if net_wh else set()


def _is_own_energy(line: Line) -> bool:
    return line.item in _METERED and bool(line.energy_wh) and line.corrects_round is None
