"""One market on one chain."""

from collections.abc import Iterable, Mapping
from typing import Self

from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.state import Account, Kind, RoundHistory, RoundState, Sent
from phaseledger.settlement.attestation import Outcome, Panel
from phaseledger.settlement.auction import Clearing
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.signing import Domain, Key, Signature
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash


class Market:
    """Each write does what is still missing on chain and returns the transactions that it sent."""

    chain: Chain
    address: Address
    domain: Domain
    token: Address
    decimals: int
    deployment_block: int

    @classmethod
    def attach(cls, chain: Chain, address: Address) -> Self:
        """The market at this address, once its code is known to be ours."""
        raise NotImplementedError

    def operator(self) -> Address:
        raise NotImplementedError

    def owner(self) -> Address:
        """Who appoints the operator and the auditors."""
        raise NotImplementedError

    def panel(self) -> Panel:
        """The panel of a round opened now."""
        raise NotImplementedError

    def next_panel_number(self) -> int:
        """What ``Panel.endorse`` signs."""
        raise NotImplementedError

    def round_count(self) -> int:
        """Rounds are numbered from 1 to this."""
        raise NotImplementedError

    def round(self, round: int) -> RoundState:
        """Refused if there is no such round."""
        raise NotImplementedError

    def members(self, round: int | None = None) -> Mapping[Address, MeterKey | None]:
        """Those enrolled before the round's gate closes, or all. A meter key counts as at opening, or a member's first if set before the gate closes. Cached."""
        raise NotImplementedError

    def account(self, member: Address, block: int | None = None) -> Account:
        """A deposit, now or after a past block; ``.chargeable_by(round)`` is what backs a bid."""
        raise NotImplementedError

    def funds(self, round: int, block: int | None = None) -> dict[Address, int]:
        """What the round can charge each of its members. Once all earlier rounds have ended it never shrinks."""
        raise NotImplementedError

    def claimable(self, member: Address) -> int:
        raise NotImplementedError

    def wallet_balance(self, address: Address) -> int:
        """Tokens held outside the market."""
        raise NotImplementedError

    def direct_messages(self, round: int) -> dict[Address, SignedBid | Cancellation]:
        """Each member's standing message sent straight to the contract. It beats an off-chain one of the same nonce."""
        raise NotImplementedError

    def history(self, round: int) -> RoundHistory:
        raise NotImplementedError

    def enrol(
        self, operator: Key, members: Mapping[Address, MeterKey | None], *, dry_run: bool = False
    ) -> Sent:
        """Enrol those who are new, and set each meter key that differs (which is how one is rotated)."""
        raise NotImplementedError

    def fund(
        self, payer: Key, amounts: Mapping[Address, int], *, reference: str, dry_run: bool = False
    ) -> Sent:
        """On a local chain, mint test tokens and deposit them for many members, once for each reference."""
        raise NotImplementedError

    def mint(self, payer: Key, to: Address, up_to: int, *, dry_run: bool = False) -> Sent:
        """Top a wallet up to this many test tokens."""
        raise NotImplementedError

    def deposit(
        self,
        payer: Key,
        amount: int,
        member: Address | None = None,
        *,
        reference: str,
        dry_run: bool = False,
    ) -> Sent:
        """Approve and deposit, once for each payer, amount and reference."""
        raise NotImplementedError

    def withdraw(self, member: Key, amount: int, *, reference: str, dry_run: bool = False) -> Sent:
        """Ask for money: paid at once if no round is running, otherwise by ``claim`` later."""
        raise NotImplementedError

    def claim(self, member: Key, *, dry_run: bool = False) -> Sent:
        """Take what was asked for, first voiding overdue rounds and finishing payments in its way."""
        raise NotImplementedError

    def rotate_operator(self, owner: Key, operator: Address, *, dry_run: bool = False) -> Sent:
        raise NotImplementedError

    def rotate_auditors(
        self,
        owner: Key,
        panel: Panel,
        endorsements: Iterable[Signature] = (),
        *,
        dry_run: bool = False,
    ) -> Sent:
        """For rounds opened from now if a sitting quorum endorses it, otherwise after seven days' notice."""
        raise NotImplementedError

    def offer_ownership(self, owner: Key, successor: Address, *, dry_run: bool = False) -> Sent:
        raise NotImplementedError

    def accept_ownership(self, successor: Key, *, dry_run: bool = False) -> Sent:
        raise NotImplementedError

    def open_round(self, operator: Key, terms: Terms, *, dry_run: bool = False) -> Sent:
        """``terms.round`` is ``round_count() + 1``; ``settle_by`` is at most 30 days away."""
        raise NotImplementedError

    def send_direct(
        self, member: Key, message: SignedBid | Cancellation, *, dry_run: bool = False
    ) -> Sent:
        """Before the gate. The contract refuses a bid that is undeliverable or not backed by the deposit."""
        raise NotImplementedError

    def post_book(
        self,
        operator: Key,
        round: int,
        bids: Iterable[SignedBid],
        clearing: Clearing,
        cancellations: Iterable[Cancellation] = (),
        *,
        dry_run: bool = False,
    ) -> Sent:
        """After the gate; final once accepted. Of ``cancellations``, those that withdraw a direct bid are relayed first."""
        raise NotImplementedError

    def post_offers(
        self, operator: Key, round: int, offers: Iterable[SignedOffer], *, dry_run: bool = False
    ) -> Sent:
        """After the gate; final once accepted. Optional."""
        raise NotImplementedError

    def commit(
        self, operator: Key, round: int, kind: Kind, record_hash: Hash, *, dry_run: bool = False
    ) -> Sent:
        """After the book (cancellations: after the gate). The same kind and hash is posted once."""
        raise NotImplementedError

    def post_meter_hashes(
        self,
        operator: Key,
        round: int,
        hashes: Iterable[tuple[Address, Hash]],
        *,
        dry_run: bool = False,
    ) -> Sent:
        """After the book. Posts those that the round does not have yet."""
        raise NotImplementedError

    def pay(
        self,
        sender: Key,
        outcome: Outcome,
        signatures: Iterable[Signature],
        *,
        dry_run: bool = False,
    ) -> Sent:
        """Anyone may send it, once all earlier rounds have ended."""
        raise NotImplementedError

    def finish_payment(self, sender: Key, round: int, *, dry_run: bool = False) -> Sent:
        """Finish a round in phase ``PAYING`` from the chain's data alone."""
        raise NotImplementedError

    def void(self, sender: Key, round: int, *, dry_run: bool = False) -> Sent:
        """The operator at any time, anyone after ``settle_by``; never once payment is final."""
        raise NotImplementedError
