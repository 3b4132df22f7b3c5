"""The one way to sign members' messages and send them, and the places that they can go to."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from phaseledger.node.chain import Market
from phaseledger.node.formats.record_files import Envelope, write_record
from phaseledger.node.rounds.inbox import RejectedError, Sendable
from phaseledger.node.rounds.intake import Intake
from phaseledger.settlement.balancing.records import Enrolment
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.signing import Domain, Key

Message = Sendable | Enrolment


@dataclass(frozen=True)
class Delivery:
    """A signed message that has arrived. ``file`` holds its receipt, or else the message itself."""

    message: Message
    receipt: Receipt | None = None
    file: Path | None = None
    lodged_with: tuple[str, ...] = ()
    transactions: tuple[str | None, ...] = ()


class Destination(Protocol):
    """A place that takes signed messages."""

    def deliver(self, messages: Sequence[Message]) -> Iterator[Delivery]:
        """In their order. A refusal is raised, and those before it stand."""


def sign_and_send(
    destination: Destination, domain: Domain, unsigned: Iterable[tuple[Message, Key]]
) -> list[Delivery]:
    """Sign each message with its member's key, for this market, and deliver them."""
    return list(destination.deliver([message.signed_by(key, domain) for message, key in unsigned]))


def next_nonce(given: int | None, last: SignedBid | Cancellation | None = None) -> int:
    """For when no node can be asked. The time is above any count, and above earlier times."""
    if given is not None:
        return given
    return max(int(time.time()), last.nonce + 1 if last else 0)


@dataclass(frozen=True)
class ToFiles:
    """Files, which the member hands to an operator that runs no node."""

    path_of: Callable[[Message], Path]

    def deliver(self, messages: Sequence[Message]) -> Iterator[Delivery]:
        for message in messages:
            write_record(self.path_of(message), Envelope.of(message))
            yield Delivery(message, file=self.path_of(message))


@dataclass(frozen=True)
class ToContract:
    """The contract itself, at the cost of gas to ``payer``. It takes bids and cancellations."""

    market: Market
    payer: Key

    def deliver(self, messages: Sequence[Message]) -> Iterator[Delivery]:
        if self.market.chain.is_local:
            self.market.chain.give_gas([self.payer.address])
        for message in messages:
            assert isinstance(message, SignedBid | Cancellation)
            sent = self.market.send_direct(self.payer, message)
            yield Delivery(message, transactions=tuple(each.hash for each in sent))


@dataclass(frozen=True)
class ToIntake:
    """The intake of an operator in this process, in one write to disk."""

    intake: Intake
    ignore_rejections: bool = False

    def deliver(self, messages: Sequence[Message]) -> Iterator[Delivery]:
        for message, answer in zip(messages, self.intake.accept_any(messages), strict=True):
            if not isinstance(answer, RejectedError):
                yield Delivery(message, answer)
            elif not self.ignore_rejections:
                raise answer
