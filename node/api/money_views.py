"""Every movement of an account's deposit, from the chain and its statements."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from phaseledger.node.api.views import moment
from phaseledger.node.chain import Phase, RoundState
from phaseledger.node.chain.state import Movement
from phaseledger.node.client.driver_models import MovementView
from phaseledger.node.client.models import Page
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import load
from phaseledger.settlement.rulebook2.statements import ENERGY_ITEMS, Statement2
from phaseledger.settlement.statements import Item, Statement
from phaseledger.settlement.units import Address, Hash, kilo, scaled

PAGE_SECONDS = 31 * 86_400
PAGE_ROUNDS = 400


@dataclass(frozen=True)
class _Paid:
    block: int
    time: int
    statements: Mapping[Address, Hash]


class MoneyViews:
    """A round's payment is final, so what is known of it is kept."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._market = ledger, ledger.market
        self._paid = lru_cache(4 * PAGE_ROUNDS)(self._read_paid)
        self._of_round = lru_cache(16 * PAGE_ROUNDS)(self._read_statement)
        self._block_time = lru_cache(4096)(self._market.chain.block_time)

    def page(self, account: Address, cursor: int | None) -> Page[MovementView]:
        """Newest first: a month of paid rounds from round ``cursor`` back, and all between them."""
        rounds, following = self._rounds(cursor)
        listed: list[tuple[tuple[int, int], MovementView]] = []
        for state in rounds:
            paid = self._paid(state)
            if account in paid.statements and (view := self._of_round(state, account)):
                listed.append(((paid.block, 0), view))
        # Rounds are paid in order, so their blocks divide the other movements among the pages.
        newest = self._paid(rounds[0]).block if rounds and cursor is not None else None
        oldest = following.ended_block or 0 if following else -1
        for place, moved in enumerate(self._market.movements(account), 1):
            if moved.block > oldest and (newest is None or moved.block <= newest):
                listed.append(((moved.block, place), self._transfer(account, moved)))
        listed.sort(key=lambda each: each[0], reverse=True)
        return Page(items=[view for _, view in listed], next=following.round if following else None)

    def _rounds(self, cursor: int | None) -> tuple[list[RoundState], RoundState | None]:
        """A page's paid rounds, and the first of the next page."""
        found: list[RoundState] = []
        for number in self._ledger.rounds()[:cursor][::-1]:
            if (state := self._market.round(number)).phase is not Phase.SETTLED:
                continue
            if found and (
                len(found) == PAGE_ROUNDS or found[0].opened_at - state.opened_at >= PAGE_SECONDS
            ):
                return found, state
            found.append(state)
        return found, None

    def _read_paid(self, state: RoundState) -> _Paid:
        block = state.ended_block or 0
        return _Paid(block, self._block_time(block), self._ledger.result(state.round).statements)

    def _read_statement(self, state: RoundState, account: Address) -> MovementView | None:
        paid, decimals = self._paid(state), self._market.decimals
        statement = load(self._ledger.records, Statement, paid.statements[account])
        lines = [each for each in statement.lines if each.item in (*ENERGY_ITEMS, Item.DEVIATION)]
        if not (statement.total or any(line.energy_wh for line in lines)):
            return None
        sold = [line for line in lines if (line.energy_wh or 0) < 0]
        sold_wh = -sum(line.energy_wh or 0 for line in sold)
        saving = None
        if isinstance(statement, Statement2):
            saving = scaled(sum(line.amount for line in lines) - statement.at_posted, decimals)
        return MovementView(
            time=moment(paid.time),
            kind="round",
            amount=scaled(statement.total, decimals),
            round=state.round,
            starts_at=moment(state.slots.start),
            bought_kwh=kilo(sum(line.energy_wh or 0 for line in lines) + sold_wh),
            sold_kwh=kilo(sold_wh),
            earned=scaled(sum(line.amount for line in sold), decimals),
            saving=saving,
        )

    def _transfer(self, account: Address, moved: Movement) -> MovementView:
        is_own = moved.other == account
        return MovementView(
            time=moment(self._block_time(moved.block)),
            kind="withdrawal" if moved.amount < 0 else "deposit" if is_own else "credit",
            amount=scaled(moved.amount, self._market.decimals),
            transaction=moved.transaction,
        )
