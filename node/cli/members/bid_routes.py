"""The three ways that a member's signed word can take: to a node, to the contract, or to a file."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from phaseledger.node.api.sign_in import origin_of
from phaseledger.node.chain import Market, Phase
from phaseledger.node.cli.options import named_market
from phaseledger.node.cli.output import note, refuse_existing
from phaseledger.node.cli.remote import node_url
from phaseledger.node.client import Client, NodeError
from phaseledger.node.readers.record_files import Envelope, write_record
from phaseledger.node.store.directory import RECORDS
from phaseledger.node.store.records import RecordStore, load
from phaseledger.settlement.bids import Bid, check_deliverable
from phaseledger.settlement.errors import InputError, Place, RefusedError
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.signing import Domain, Key, parse_address
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Terms

RECEIPTS = Path("receipts")

Word = SignedBid | Cancellation


@dataclass(frozen=True)
class Window:
    """The round that a word is for, as far as it is known."""

    round: int
    slots: Slots | None
    timezone: str | None


Wish = Callable[[Window], Bid | None]  # None is a cancellation.


@dataclass(frozen=True)
class Route:
    """The options that say where a word goes."""

    directory: Path | None
    node: str | None
    rpc: str | None
    market: str | None
    chain_id: int | None
    round: int | None
    nonce: int | None
    out: Path | None
    direct: bool
    receipt: Path | None
    auditors: Sequence[str]
    join: bool = False

    def __post_init__(self) -> None:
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
    word: Word
    window: Window
    sentence: str
    facts: dict[str, object]


def deliver(route: Route, key: Key, wish: Wish) -> Delivered:
    if route.out and route.chain_id is not None:
        if route.market is None or route.round is None:
            raise InputError("offline, nothing can be looked up", "Give --market and --round too.")
        domain = Domain(route.chain_id, parse_address(route.market))
        window = Window(route.round, None, None)
        return _to_file(
            _signed(wish, window, next_nonce(route.nonce), key, domain), window, route.out
        )
    if not (route.out or route.direct):
        return _to_node(route, key, wish)
    with named_market(route.directory, route.rpc, route.market, read_only=not route.direct) as m:
        window = _window_on_chain(m, route)
        last = m.direct_messages(window.round).get(key.address)
        word = _signed(wish, window, next_nonce(route.nonce, last), key, m.domain)
        if key.address not in m.members(window.round):
            raise RefusedError(f"{key.address} is not a member. Ask the operator to enrol it.")
        return _to_file(word, window, route.out) if route.out else _to_chain(m, key, word, window)


def _to_node(route: Route, key: Key, wish: Wish) -> Delivered:
    check_auditors(route.auditors)
    with Client(str(node_url(route.node, None)), key, market=route.market) as client:
        check_room(route.receipt.parent if route.receipt else RECEIPTS, "--receipt")
        if route.join:
            client.join_playground()
        standing = {each.round: each.next_nonce for each in client.account().standing}
        found = client.round(route.round)
        window = Window(found.round, client.terms(found.round).site.slots, found.timezone)
        nonce = standing.get(found.round, 0) if route.nonce is None else route.nonce
        word = _signed(wish, window, nonce, key, client.domain)
        receipt = client.send(word)
    path = route.receipt or receipt_path(RECEIPTS, word)
    lodged = keep_receipt(receipt, path, route.auditors)
    shared = f", and with {', '.join(lodged)}" * bool(lodged)
    sentence = f"The node took it. Its receipt is in {path}{shared}."
    return Delivered(word, window, sentence, {"receipt": path, "lodged_with": lodged})


def _to_file(word: Word, window: Window, path: Path) -> Delivered:
    write_record(path, Envelope.of(word))
    sentence = f"It is signed, in {path}. Give that to the operator before the gate closes."
    return Delivered(word, window, sentence, {"file": path})


def _to_chain(market: Market, key: Key, word: Word, window: Window) -> Delivered:
    if market.chain.is_local:
        market.chain.give_gas([key.address])
    hashes = [sent.hash for sent in market.send_direct(key, word)]
    sentence = "The contract has it. Anyone can read it there, and the book must honour it."
    return Delivered(word, window, sentence, {"transactions": hashes})


def _signed(wish: Wish, window: Window, nonce: int, key: Key, domain: Domain) -> Word:
    if (bid := wish(window)) is None:
        return Cancellation(window.round, key.address, nonce).signed_by(key, domain)
    if window.slots:
        check_deliverable(bid, window.slots)
    return SignedBid(window.round, bid, nonce).signed_by(key, domain)


def next_nonce(given: int | None, last: Word | None = None) -> int:
    """What a node holds is not known here. The time is above any count, and above earlier times."""
    if given is not None:
        return given
    return max(int(time.time()), last.nonce + 1 if last else 0)


def _window_on_chain(market: Market, route: Route) -> Window:
    numbers = [route.round] if route.round else range(1, market.round_count() + 1)
    now, states = market.chain.now(), map(market.round, numbers)
    if not (bidding := [s for s in states if s.phase is Phase.OPEN and now < s.gate_closes_at]):
        subject = f"round {route.round} does not take" if route.round else "no round takes"
        raise RefusedError(f"{subject} bids now.")
    state, zone = min(bidding, key=lambda state: state.gate_closes_at), None
    if route.directory:
        zone = load(RecordStore(route.directory / RECORDS), Terms, state.terms_hash).timezone
    return Window(state.round, state.slots, zone)


def check_room(folder: Path, flag: str) -> None:
    """Found out before sending, so that no receipt or copy is lost."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError("files cannot be saved there", f"Give {flag}.", Place(str(folder)))


def check_auditors(urls: Sequence[str]) -> None:
    """A mistyped address is found out before sending, too."""
    for url in urls:
        origin_of(url)


def receipt_path(folder: Path, message: Word | SignedOffer) -> Path:
    return folder / f"round-{message.round}-{message.hash[2:12]}.json"


def keep_receipt(receipt: Receipt, path: Path, auditors: Sequence[str]) -> list[str]:
    """Save it and lodge it. Returns the auditors that took it."""
    write_record(path, receipt)
    return [url for url in auditors if _lodge(Client(url), receipt)]


def _lodge(auditor: Client, receipt: Receipt) -> bool:
    with auditor:
        try:
            auditor.lodge(receipt)
        except NodeError as error:
            note(f"warning: an auditor did not take the receipt: {error}")
            return False
    return True
