"""What the API says about the features of contract 2."""

from datetime import datetime
from typing import Any

from pydantic import Field

from phaseledger.node.chain.v2.permits import PermitFacts
from phaseledger.node.client.models import Exact, Model
from phaseledger.settlement.attestation import Deputation, Voiding
from phaseledger.settlement.orders import StandingOrder, StandingReceipt
from phaseledger.settlement.units import Address, Hash


class DeviceView(Model):
    """A key that bids for the account, or did."""

    key: Address
    added_at: datetime
    revoked_at: datetime | None


class WithdrawalView(Model):
    """Money that was asked for. It is paid when ``after_round`` and all before it have ended."""

    amount: Exact
    to: Address
    after_round: int


class KeysView(Model):
    """Who speaks for an account, and what it has asked to withdraw."""

    nonce: int = Field(description="For the next change to the account.")
    recovery: Address | None
    devices: list[DeviceView]
    suspended: bool
    withdrawals: list[WithdrawalView]


class StandingOrderView(Model):
    """One order number. ``order`` is null if it was cancelled, has run out or has lapsed."""

    number: int
    next_nonce: int
    order: StandingOrder | None
    receipt: StandingReceipt | None


class Relayed(Model):
    """What the node sent on chain. There is nothing if the change had been made already."""

    transactions: list[Hash]


class PermitView(Model):
    """The permit that a relayed deposit needs. Both are null if the vault has the allowance."""

    needed: PermitFacts | None
    typed_data: dict[str, Any] | None


class Votes(Model):
    """An auditor's signed votes on a round that is overdue."""

    voiding: Voiding | None = None
    deputation: Deputation | None = None
