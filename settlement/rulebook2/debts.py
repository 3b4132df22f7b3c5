"""Books in which what a deposit cannot cover stays owed to the account that it was due to."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

from phaseledger.settlement.rulebook2.statements import Debt
from phaseledger.settlement.statements import Books, Item, Line
from phaseledger.settlement.units import Address, apportion

# Money passes through at most a few hands in a round. What is owed after this many waits.
_TURNS = 8


class DebtBooks(Books):
    """Double entry that also knows what each pair of accounts owes one another."""

    def __init__(self) -> None:
        super().__init__()
        self._owed: Counter[tuple[Address, Address]] = Counter()

    def post(
        self, account: Address, line: Line, against: Address, item: Item | None = None
    ) -> None:
        super().post(account, line, against, item)
        self._owed[against, account] += line.amount

    def carry_debts(
        self, funds: Mapping[Address, int], before: Iterable[Debt], parties: Collection[Address]
    ) -> tuple[Debt, ...]:
        """Post the lines that keep each account within its funds, and return the debts left.

        An account pays members before ``parties``, and pro rata among either.
        """
        earlier = Counter({(debt.debtor, debt.creditor): debt.amount for debt in before})
        gross = self._owed.copy()
        gross.update(earlier)
        owes: defaultdict[Address, dict[Address, int]] = defaultdict(dict)
        for one, other in list(gross):
            if net := gross[one, other] - gross[other, one]:
                debtor, creditor = (one, other) if net > 0 else (other, one)
                owes[debtor][creditor] = abs(net)
        _pay(owes, Counter(funds), parties)

        left = Counter({(d, c): n for d, each in owes.items() for c, n in each.items() if n})
        changes: Counter[tuple[Address, Item]] = Counter()
        for debtor, creditor in sorted({*earlier, *left}):
            if change := left[debtor, creditor] - earlier[debtor, creditor]:
                item = Item.ARREARS if change > 0 else Item.ARREARS_REPAID
                changes[debtor, item] += change
                changes[creditor, item] -= change
        for (account, item), amount in changes.items():
            self._own[account].append(Line(item, amount))
        return tuple(Debt(*pair, amount) for pair, amount in sorted(left.items()))


def _pay(
    owes: Mapping[Address, dict[Address, int]], cash: Counter[Address], parties: Collection[Address]
) -> None:
    """Each in turn pays what it can from what it holds, so nobody is ever overdrawn."""
    debtors = sorted(owes, key=lambda account: (account in parties, account))
    for _ in range(_TURNS):
        for debtor in debtors:
            for to_parties in (False, True):
                due = {c: n for c, n in owes[debtor].items() if n and (c in parties) == to_parties}
                if due and cash[debtor] > 0:
                    paid = apportion(min(cash[debtor], sum(due.values())), due)
                    for creditor, amount in paid.items():
                        owes[debtor][creditor] -= amount
                        cash[debtor] -= amount
                        cash[creditor] += amount
