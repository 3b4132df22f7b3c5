"""A live garage in the auction: orders for the accounts that the node keeps, and the result."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from phaseledger.node.daemons.garage.house import House
from phaseledger.node.daemons.garage.site import LiveGarage
from phaseledger.node.daemons.operator.node import Node
from phaseledger.node.garage.orders import OrderAdvice
from phaseledger.node.rounds.inbox import RejectedError
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import Address

BIDDING_SECONDS = 1800  # Before the gate. The later, the more is known of the cars.
_HISTORY_SECONDS = 8 * 86_400

_log = logging.getLogger(__name__)


class Trading:
    """A fill is no duty, and bidding never costs more than not bidding, so nobody is asked.

    An account that has bid or cancelled by itself is left alone.
    """

    def __init__(self, garage: LiveGarage, node: Node, house: House | None) -> None:
        self._garage, self._node, self._house = garage, node, house
        self._bid_in: set[int] = set()
        self._published: set[int] = set()

    def follow(self, held: Mapping[Address, str]) -> None:
        ledger, now = self._node.ledger, self._node.market.chain.now()
        running = ledger.running()
        self._bid_in &= set(running)
        self._published &= set(running)
        for round in running:
            terms = ledger.terms(round)
            if not isinstance(terms, Terms2) or terms.opens_late or terms.simulated:
                continue
            slots = terms.site.slots
            ahead_s = min(BIDDING_SECONDS, max(10, (slots.end - slots.start) // 4))
            if 0 < terms.gate_closes_at - now <= ahead_s and round not in self._bid_in:
                self._bid(terms, held)
            elif round not in self._published and ledger.market.history(round).book is not None:
                self._publish(round)

    def _bid(self, terms: Terms2, held: Mapping[Address, str]) -> None:
        garage, intake, round = self._garage, self._node.intake, terms.round
        if (orders := garage.from_thread(lambda: self._orders(terms.site.slots))) is None:
            return
        self._bid_in.add(round)
        if self._house is None or not any(order.side is Side.SELL for order in orders):
            return
        bids: dict[Address, SignedBid] = {}
        for order in sorted(orders, key=lambda order: order.side is Side.BUY):
            account = garage.roster.account_of(order.id)
            if (
                account
                and account in held
                and account not in bids
                and not intake.standing(round, account)
            ):
                bid = SignedBid(round, replace(order, id=account), 0)
                bids[account] = bid.signed_by(
                    self._house.member(held[account]), self._node.market.domain
                )
        for account, answer in zip(bids, intake.accept_all(list(bids.values())), strict=True):
            if isinstance(answer, RejectedError):
                _log.info("%s has no order in round %d: %s", held[account], round, answer)

    def _orders(self, slots: Slots) -> list[Bid]:
        controller, journal, now = (
            self._garage.controller,
            self._garage.journal,
            self._garage.clock.now(),
        )
        advice, since = OrderAdvice(controller), int(now - _HISTORY_SECONDS)
        for stay in journal.stays(50_000, since=since):
            if stay.driver in controller.garage.drivers:
                advice.note(stay.arrival, stay.driver, Side.BUY, stay.import_mwh / 1000)
        for generator in controller.garage.layout.generators:
            row = journal.stay(f"meter/{generator.id}", 0)
            for part in journal.parts(row.id, since) if row else ():
                advice.note(part.start, generator.id, Side.SELL, part.export_wh)
        return advice.orders(now, slots)

    def _publish(self, round: int) -> None:
        """Sellers discharge for buyers on the site only at a price that is known."""
        garage, public = self._garage, self._node.ledger.public_evidence(round)
        if (price_micro := public.clearing.price_micro) is not None:
            by_account = {public.owners[name]: bid.side for name, bid in public.bids.items()}
            layout = garage.controller.garage.layout
            names = [*garage.roster.drivers, *(each.owner or each.id for each in layout.batteries)]
            names += [each.owner or each.id for each in layout.generators]
            accounts = {name: garage.roster.account_of(name) for name in names}
            sides = {name: by_account[m] for name, m in accounts.items() if m in by_account}

            def publish() -> bool:
                garage.controller.outlook.publish_clearing(
                    public.terms.site.slots, price_micro, sides
                )
                return True

            if not garage.from_thread(publish):
                return
        self._published.add(round)
