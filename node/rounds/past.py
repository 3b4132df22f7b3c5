"""Earlier rounds, as rulebook 2 asks about them when a round is billed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

from phaseledger.node.chain import Phase
from phaseledger.node.rounds.chargers import check_charger
from phaseledger.node.rounds.terms_checks import opened_faults
from phaseledger.node.store.records import RecordError
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.rulebook2.entries import Entry
from phaseledger.settlement.rulebook2.garage import SentLimits
from phaseledger.settlement.rulebook2.statements import Carry2
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.rulebook2.validity import Billing
from phaseledger.settlement.units import Address

if TYPE_CHECKING:
    from phaseledger.node.rounds.ledger import Ledger


class PastRounds:
    """What was paid before round ``billing``. It stays the same whatever is paid afterwards.

    Judging a reading takes no book, so those are loaded only ``with_books``.
    """

    def __init__(self, ledger: "Ledger", billing: int, with_books: bool = False) -> None:
        self._ledger, self._market, self._billing = ledger, ledger.market, billing
        self._with_books = with_books
        self.before = ledger.carry_before(billing)
        self._public, self._why = cache(self._load_public), cache(self._find_why)
        self._posted, self._sharing = cache(self._load_posted), cache(self._find_sharing)

    def billing(self, now: int, limits: SentLimits | None = None) -> Billing:
        """A round that is not open yet is taken to have the newest terms, and today's members."""
        market, newest = self._market, min(self._billing, self._market.round_count())
        public, operators = self.public(newest), market.round(newest).operators
        if newest < self._billing:
            public = replace(
                public, members=market.members(), delegates=self._ledger.delegates(None)
            )
        return Billing(public, self.before, self, now, operators, check_charger, limits)

    def public(self, round: int) -> PublicEvidence:
        return self._public(round)

    def batches(self, round: int, member: Address | None = None) -> Sequence[Sequence[Entry]]:
        before = self.before
        # Under rulebook 1 any of its later rounds may have posted a late reading.
        later = sorted(number for number in map(int, before.net_mwh) if number > round)
        later += before.revised_in.get(str(round), ()) if isinstance(before, Carry2) else ()
        return [[e for e in self._posted(n, member) if e.round == round] for n in (round, *later)]

    def sharing_hours(self, round: int) -> Sequence[int]:
        return self._sharing(round)

    def rounds_within(self, start: int, end: int) -> Sequence[int]:
        return [n for n in self._ledger.rounds_within(start, end) if n <= self._billing]

    def later_keys(self, round: int, member: Address) -> Sequence[MeterKey | None]:
        market, keys = self._market, list[MeterKey | None]()
        for number in range(round + 1, self._billing + 1):
            if number > market.round_count():
                return [*keys, market.members().get(member)]
            keys.append(market.members(number).get(member))
            if market.round(number).opened_at >= market.round(round).slots.end:
                break
        return keys

    def why_unbillable(self, round: int) -> str | None:
        return self._why(round)

    def _load_public(self, round: int) -> PublicEvidence:
        if self._with_books and not self._is_void(round):
            return self._ledger.public_evidence(round)
        return self._ledger.bookless_evidence(round)

    def _load_posted(self, round: int, member: Address | None) -> list[Entry]:
        if round >= self._billing or not self._ledger.outcome(round):
            return []
        history = self._market.history(round)
        return [entry for _, entry in self._ledger.posted_entries(history, member)]

    def _find_sharing(self, round: int) -> list[int]:
        ledger, slots = self._ledger, self._market.round(round).slots
        if ledger.terms(round).simulated:
            return []
        others = set(ledger.rounds_within(slots.start, slots.end)) - {round}
        earlier = sorted(number for number in others if number <= self._billing)
        return [n for n in earlier if self._is_void(n) or not ledger.terms(n).simulated]

    def _find_why(self, round: int) -> str | None:
        """No auditor has passed a void round's terms, and it may have been opened again."""
        ledger, slots = self._ledger, self._market.round(round).slots
        if not self._is_void(round):
            return None
        try:
            if not isinstance(terms := ledger.terms(round), Terms2):
                return f"round {round} is void"
            if faults := opened_faults(ledger, round):
                return f"round {round} is void, and {faults[0]}"
        except RecordError:
            return f"round {round} is void, and its terms cannot be read"
        for number in () if terms.simulated else ledger.rounds_within(slots.start, slots.end):
            if number > round and self._market.round(number).opened_at < slots.end:
                return f"round {round} is void, and round {number} has its hours. Sign for that one"
        return None

    def _is_void(self, round: int) -> bool:
        return self._market.round(round).phase is Phase.VOID
