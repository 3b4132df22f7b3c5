"""The options that send a bid or a cancellation to a node, to the contract, or to a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Self

import typer

from phaseledger.node.chain import Market
from phaseledger.node.cli.groups import OptionGroup
from phaseledger.node.cli.members.relayed import AccountOption, second
from phaseledger.node.cli.options import MarketOption, RpcOption, named_market
from phaseledger.node.cli.output import note, refuse_existing
from phaseledger.node.cli.remote import NodeOption, node_url
from phaseledger.node.client import Client
from phaseledger.node.client.sending import (
    ToContract,
    ToFiles,
    next_nonce,
    sign_and_send,
)
from phaseledger.node.client.to_node import RECEIPTS, ToNode, receipt_path
from phaseledger.node.formats.record_files import check_room
from phaseledger.node.rounds.agenda import round_taking_bids
from phaseledger.node.store.directory import RECORDS
from phaseledger.node.store.records import RecordStore, load
from phaseledger.settlement.bids import Bid, check_deliverable
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.messages import (
    MAX_COUNTER,
    MAX_ORDER_NUMBER,
    Cancellation,
    SignedBid,
    order_id,
)
from phaseledger.settlement.rulebook2.terms import Terms2, check_rated
from phaseledger.settlement.signing import Domain, Key, parse_address
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address

_SENDING = "Where it goes"

Round = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=MAX_COUNTER, help="By default the one that takes bids."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Only write it, for the operator.", rich_help_panel=_SENDING),
]
Direct = Annotated[
    bool,
    typer.Option(
        "--direct", help="Send it to the contract. This costs gas.", rich_help_panel=_SENDING
    ),
]
ReceiptFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help=f"By default a new file in {RECEIPTS}/.", rich_help_panel=_SENDING
    ),
]
Auditors = Annotated[
    list[str] | None,
    typer.Option(
        "--auditor", metavar="URL", help="Lodge the receipt there too.", rich_help_panel=_SENDING
    ),
]
Nonce = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=0,
        max=MAX_COUNTER,
        help="The highest stands. By default the next, or without a node the time.",
        rich_help_panel=_SENDING,
    ),
]
OrderNumber = Annotated[
    int,
    typer.Option(metavar="N", min=0, max=MAX_ORDER_NUMBER, help="On contract 2: one for each car."),
]
ChainId = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        max=2**63,
        help="With --out, --market and --round: sign offline.",
        rich_help_panel="Market",
    ),
]


@dataclass(frozen=True)
class Window:
    """The round that a message is for, as far as it is known."""

    round: int
    slots: Slots | None
    terms: Terms | None


BidFactory = Callable[[Window], Bid | None]  # None is a cancellation.


@dataclass(frozen=True)
class Route(OptionGroup):
    """The options that say where a message goes."""

    round: Round = None
    order: OrderNumber = 0
    account: AccountOption = None
    node: NodeOption = None
    receipt: ReceiptFile = None
    auditors: Auditors = None
    direct: Direct = False
    out: Out = None
    nonce: Nonce = None
    rpc: RpcOption = None
    market: MarketOption = None
    chain_id: ChainId = None
    directory: Path | None = None
    join: bool = False

    def of(self, directory: Path | None, join: bool = False) -> Self:
        """With the command's own arguments, and checked."""
        route = replace(self, directory=directory, join=join)
        route._check()
        return route

    def member(self, key: Key) -> Address:
        return parse_address(self.account) if self.account else key.address

    def _check(self) -> None:
        if self.out and self.direct:
            raise InputError("two ways are named", "Give --out or --direct.")
        if self.out or self.direct:
            if self.node or self.receipt or self.auditors or self.join:
                mend = "Leave out --node, --receipt, --auditor and --join."
                raise InputError("--out and --direct go past any node", mend)
        elif node_url(self.node, self.directory) is None:
            mend = "Give --node URL, --out FILE for the operator, or --direct for the contract."
            raise InputError("there is nowhere to send it", mend)
        for path, flag in ((self.out, "--out"), (self.receipt, "--receipt")):
            if path:
                refuse_existing(path, flag)


@dataclass(frozen=True)
class Delivered:
    """A message that has been sent, with what is to be said of that."""

    message: SignedBid | Cancellation
    window: Window
    sentence: str
    facts: dict[str, object]


def deliver(route: Route, key: Key, make_bid: BidFactory) -> Delivered:
    if route.out and route.chain_id is not None:
        if route.market is None or route.round is None:
            raise InputError("offline, nothing can be looked up", "Give --market and --round too.")
        domain = Domain(route.chain_id, parse_address(route.market))
        window = Window(route.round, None, None)
        message = _message(make_bid, window, next_nonce(route.nonce), route, key)
        return _to_file(message, window, key, domain, route.out)
    if not (route.out or route.direct):
        return _to_node(route, key, make_bid)
    with named_market(route.directory, route.rpc, route.market, read_only=not route.direct) as m:
        window = _window_on_chain(m, route)
        if route.order or route.account:
            second(m, "A second order, or a device key,")
        member = route.member(key)
        last = m.direct_messages(window.round).get(order_id(member, route.order))
        message = _message(make_bid, window, next_nonce(route.nonce, last), route, key)
        if member not in m.members(window.round):
            raise RefusedError(f"{member} is not a member. Ask the operator to enrol it.")
        if isinstance(message, SignedBid) and isinstance(window.terms, Terms2):
            check_rated(window.terms, message.bid, member)
        if route.out:
            return _to_file(message, window, key, m.domain, route.out)
        [sent] = sign_and_send(ToContract(m, key), m.domain, [(message, key)])
    sentence = "The contract has it. Anyone can read it there, and the book must honour it."
    return Delivered(message, window, sentence, {"transactions": sent.transactions})


def _to_node(route: Route, key: Key, make_bid: BidFactory) -> Delivered:
    with Client(
        str(node_url(route.node, None)), key, market=route.market, account=route.account
    ) as client:
        node = ToNode(
            client, note, lambda m: route.receipt or receipt_path(m), route.auditors or ()
        )
        check_room(route.receipt.parent if route.receipt else RECEIPTS, "--receipt")
        if route.join:
            client.join_playground()
        standing = {
            s.round: s.next_nonce for s in client.account().standing if s.order == route.order
        }
        found = client.round(route.round)
        terms = client.terms(found.round)
        window = Window(found.round, terms.site.slots, terms)
        nonce = standing.get(found.round, 0) if route.nonce is None else route.nonce
        message = _message(make_bid, window, nonce, route, key)
        [sent] = sign_and_send(node, client.domain, [(message, key)])
    shared = f", and with {', '.join(sent.lodged_with)}" if sent.lodged_with else ""
    sentence = f"The node took it. Its receipt is in {sent.file}{shared}."
    facts: dict[str, object] = {"receipt": sent.file, "lodged_with": sent.lodged_with}
    return Delivered(message, window, sentence, facts)


def _to_file(
    message: SignedBid | Cancellation, window: Window, key: Key, domain: Domain, path: Path
) -> Delivered:
    sign_and_send(ToFiles(lambda _: path), domain, [(message, key)])
    sentence = f"It is signed, in {path}. Give that to the operator before the gate closes."
    return Delivered(message, window, sentence, {"file": path})


def _message(
    make_bid: BidFactory, window: Window, nonce: int, route: Route, key: Key
) -> SignedBid | Cancellation:
    if (bid := make_bid(window)) is None:
        return Cancellation(window.round, route.member(key), nonce, route.order)
    if window.slots:
        check_deliverable(bid, window.slots)
    return SignedBid(window.round, replace(bid, id=order_id(route.member(key), route.order)), nonce)


def _window_on_chain(market: Market, route: Route) -> Window:
    state, terms = round_taking_bids(market, route.round), None
    if route.directory:
        terms = load(RecordStore(route.directory / RECORDS), Terms, state.terms_hash)
    return Window(state.round, state.slots, terms)
