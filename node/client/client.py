"""What a member does at a node."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Self, TypeVar

from phaseledger.node.client import models
from phaseledger.node.client.connection import Connection, NodeError
from phaseledger.node.client.member_calls import MemberCalls
from phaseledger.node.client.records import RemoteRecords
from phaseledger.node.client.service_models import MemberActivations, MemberConverter
from phaseledger.node.store.records import load
from phaseledger.settlement.balancing.records import ConverterReading, Enrolment
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer, order_id
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.orders import StandingReceipt
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.receipts import Receipt, why_not_genuine
from phaseledger.settlement.rulebook2.receipts import MandateReceipt, MeterReceipt, ReadingReceipt
from phaseledger.settlement.rulebook2.stays import Mandate
from phaseledger.settlement.signing import Key, parse_address
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.versions import decode_record

T = TypeVar("T")

_PATHS = {
    SignedBid: "/v1/bids",
    Cancellation: "/v1/cancellations",
    SignedOffer: "/v1/offers",
    Enrolment: "/v1/enrolments",
    Reading: "/v1/readings",
    OfferReading: "/v1/offer-readings",
    ConverterReading: "/v1/converter-readings",
}


class Client(MemberCalls):
    """A node, as one account sees it. The key signs here and is never sent.

    Give the ``market``'s address to be sure which one is signed for. A refusal, or a node that
    does not answer, raises ``NodeError``. With ``account``, the key is that account's device key or
    recovery address.
    """

    def __init__(
        self,
        url: str,
        key: Key | None = None,
        *,
        market: str | None = None,
        account: str | None = None,
    ) -> None:
        super().__init__(Connection(url, key, market, account))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._node.close()

    def rounds(self) -> Iterator[models.RoundSummary]:
        """Newest first."""
        return self._pages(models.Page[models.RoundSummary], "/v1/rounds")

    def round(self, round: int | None = None) -> models.RoundDetail:
        """By default, the one that takes bids."""
        if round is None and (round := self.market().bidding_round) is None:
            raise NodeError("no round takes bids now.", 409, "round")
        return self._node.get(models.RoundDetail, f"/v1/rounds/{round}")

    def terms(self, round: int) -> Terms:
        return load(RemoteRecords(self._node), Terms, self.round(round).terms_hash)

    def book(self, round: int) -> Iterator[models.BidOutcome]:
        """Every bid of a cleared round, with its outcome."""
        return self._pages(models.Page[models.BidOutcome], f"/v1/rounds/{round}/bids")

    def history(self, account: str | None = None) -> Iterator[models.BidOutcome]:
        """An account's bids in cleared rounds, newest first."""
        path = f"/v1/accounts/{self._account(account)}/bids"
        return self._pages(models.Page[models.BidOutcome], path)

    def advice(self, side: Side, energy_kwh: Decimal, valuation: Decimal) -> models.AdviceView:
        if self._node.key:  # So that the new bid takes the place of one's own past ones.
            self._node.sign_in(self._node.key)
        return self._node.get(
            models.AdviceView, "/v1/advice", side=side, energy_kwh=energy_kwh, valuation=valuation
        )

    def account(self) -> models.AccountView:
        return self._node.get(models.AccountView, "/v1/me")

    def schedule(
        self, round: int, account: str | None = None, order: int = 0
    ) -> models.MemberSchedule:
        path = f"/v1/rounds/{round}/schedules/{self._account(account)}"
        return self._node.get(models.MemberSchedule, path, order=order or None)

    def activations(self, round: int, account: str | None = None) -> MemberActivations:
        """An aggregator's offers, with their baselines and what the DSO bought."""
        path = f"/v1/rounds/{round}/activations/{self._account(account)}"
        return self._node.get(MemberActivations, path)

    def converter(self, round: int, account: str | None = None) -> MemberConverter:
        """A converter's enrolment, and its commands once the round is dispatched."""
        path = f"/v1/rounds/{round}/converters/{self._account(account)}"
        return self._node.get(MemberConverter, path)

    def statement(self, round: int, account: str | None = None) -> ProvenStatement:
        path = f"/v1/rounds/{round}/statements/{self._account(account)}/proof"
        try:
            return decode_record(ProvenStatement, self._node.request("GET", path))
        except InputError as error:
            raise NodeError(f"{self._node.origin} gave no statement: {error}") from None

    def bid(self, round: int, bid: Bid, order: int = 0) -> Receipt:
        """Sign and send a bid, whatever its ``id``. It replaces any other of its ``order``."""
        named = replace(bid, id=order_id(self._member, order))
        own = SignedBid(round, named, self._next_nonce(round, order))
        return self.send(own.signed_by(self._key, self.domain))

    def cancel(self, round: int, order: int = 0) -> Receipt:
        cancellation = Cancellation(round, self._member, self._next_nonce(round, order), order)
        return self.send(cancellation.signed_by(self._key, self.domain))

    def send(self, message: SignedBid | Cancellation | SignedOffer) -> Receipt:
        """Send what is signed already, and check the receipt."""
        receipt = self._node.post(Receipt, _PATHS[type(message)], message)
        fault = why_not_genuine(receipt, self.domain, [self.market().operator], lambda *_: True)
        if fault or receipt.acknowledgement.message_hash != message.hash:
            raise NodeError(f"the receipt is worthless: {fault or 'it is for another message'}.")
        return receipt

    def report(
        self, record: Enrolment | Reading | OfferReading | ConverterReading
    ) -> ReadingReceipt | None:
        """Send a signed enrolment of a converter, or what a meter signed.

        Under rulebook 2 a meter's energy registers get a receipt, which is checked.
        """
        receipt = self._node.post(models.AcceptedReading, _PATHS[type(record)], record).receipt
        if receipt is None or not isinstance(record, Reading):
            return None
        named = (receipt.member, receipt.reading_round, receipt.reading)
        self._check(receipt, named == (record.member, record.round, record.link))
        return receipt

    def mandate(self, cap_per_day: int, valid_until: int) -> MandateReceipt:
        """Agree to pay for stays in shared bays, up to so many base units a day. Zero revokes."""
        last, member = self.account().mandate, self._member
        now = int(self.market().now.timestamp())
        mandate = Mandate.at(now, member, cap_per_day, valid_until, last.nonce + 1 if last else 0)
        signed = mandate.signed_by(self._key, self.domain)
        receipt = self._node.post(MandateReceipt, "/v1/mandates", signed)
        in_time = receipt.received_at <= self.market().now.timestamp()
        self._check(receipt, in_time and (receipt.member, receipt.nonce) == (member, mandate.nonce))
        return receipt

    def lodge(self, receipt: Receipt | MeterReceipt | StandingReceipt) -> None:
        """Hand a receipt to an auditor's node, which then holds the operator to it."""
        self._node.post(models.Accepted, f"/v1/{receipt.KIND}s", receipt)

    def join_playground(self) -> None:
        """Be enrolled in a playground, with test tokens in the wallet and in the deposit."""
        facts = self.market().playground
        if facts is None or facts.grant is None:
            raise NodeError("this market is no playground. Ask its operator to enrol you.", 404)
        self._node.request("POST", "/v1/playground/members", {"deposit": True})

    def _check(self, receipt: MeterReceipt, fits: bool) -> None:
        facts = self.market()
        try:
            genuine = receipt.signer(self.domain) == facts.operator
        except (OverflowError, ValueError):
            genuine = False
        if not (fits and genuine and receipt.round <= facts.rounds + 1):
            raise NodeError("the receipt is worthless: the operator did not sign it for this.")

    def _account(self, account: str | None) -> str:
        return self._member if account is None else parse_address(account)

    def _next_nonce(self, round: int, order: int) -> int:
        nonces = {(each.round, each.order): each.next_nonce for each in self.account().standing}
        return nonces.get((round, order), 0)

    def _pages(self, kind: type[models.Page[T]], path: str) -> Iterator[T]:
        page = self._node.get(kind, path)
        yield from page.items
        while page.next is not None:
            page = self._node.get(kind, path, cursor=page.next)
            yield from page.items
