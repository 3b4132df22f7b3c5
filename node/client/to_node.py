"""A node as a destination of signed messages, with its receipts saved and lodged."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from phaseledger.node.client.client import Client
from phaseledger.node.client.connection import NodeError
from phaseledger.node.client.sending import Delivery, Message
from phaseledger.node.client.sign_in import origin_of
from phaseledger.node.formats.record_files import write_record
from phaseledger.settlement.balancing.records import Enrolment
from phaseledger.settlement.orders import StandingReceipt
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.rulebook2.receipts import MeterReceipt

RECEIPTS = Path("receipts")


def receipt_path(message: Message, folder: Path = RECEIPTS) -> Path:
    return folder / f"round-{message.round}-{message.hash[2:12]}.json"


@dataclass(frozen=True)
class ToNode:
    """Sends to a node, saves each receipt at ``path_of`` its message, and lodges it with
    ``auditors``. After a refusal, ``delivered`` has what went before it."""

    client: Client
    warn: Callable[[str], None]
    path_of: Callable[[Message], Path] = receipt_path
    auditors: Sequence[str] = ()
    delivered: list[Delivery] = field(default_factory=list)

    def __post_init__(self) -> None:
        for url in self.auditors:
            origin_of(url)  # A mistyped address is found out before anything is sent.

    def deliver(self, messages: Sequence[Message]) -> Iterator[Delivery]:
        for message in messages:
            self.delivered.append(self._deliver(message))
            yield self.delivered[-1]

    def _deliver(self, message: Message) -> Delivery:
        if isinstance(message, Enrolment):
            self.client.report(message)
            return Delivery(message)
        receipt, path = self.client.send(message), self.path_of(message)
        write_record(path, receipt)
        lodged = tuple(url for url in self.auditors if lodge(url, receipt, self.warn))
        return Delivery(message, receipt, path, lodged)


def lodge(
    url: str, receipt: Receipt | MeterReceipt | StandingReceipt, warn: Callable[[str], None]
) -> bool:
    """Whether the auditor at ``url`` took the receipt."""
    with Client(url) as auditor:
        try:
            auditor.lodge(receipt)
        except NodeError as error:
            warn(f"warning: an auditor did not take the receipt: {error}")
            return False
    return True
