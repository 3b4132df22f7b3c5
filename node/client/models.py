"""What the API says about a market, in the units that people use.

Money is in whole tokens and a price is per kWh, each an exact decimal string like energy and power.
What is signed or hashed travels in the rulebook's own integer form instead.
"""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer

from phaseledger.settlement.bids import MAX_TIME, Phases, Side
from phaseledger.settlement.receipts import Receipt
from phaseledger.settlement.rulebook2.receipts import ReadingReceipt
from phaseledger.settlement.statements import Item
from phaseledger.settlement.terms import Metric
from phaseledger.settlement.units import Address, Hash

T = TypeVar("T")

REJECTION = "urn:phaseledger:rejected:"  # With the reason, the type of a message's rejection.

Exact = Annotated[Decimal, PlainSerializer("{:f}".format, return_type=str, when_used="json")]
Stage = Literal["bidding", "closing", "cleared", "paying", "settled", "void"]


class Model(BaseModel):
    """The base of the API's documents."""

    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class Page(Model, Generic[T]):
    """One page of a list."""

    items: list[T]
    next: int | None = Field(description="The `cursor` of the next page, if there is one.")


class Problem(Model):
    """RFC 9457."""

    type: str
    title: str
    status: int
    detail: str


class PlaygroundFacts(Model):
    """Anyone can derive this market's keys, so its money is play money."""

    round_seconds: int | None = Field(description="How long bidding lasts, if rounds are short.")
    grant: Exact | None = Field(description="The test tokens for a newcomer, if any are given.")


class MarketFacts(Model):
    """What a node says about its market."""

    chain_id: int
    market: Address
    token: Address
    token_decimals: int
    operator: Address
    auditors: list[Address]
    quorum: int
    rpc_path: str | None = Field(description="Where this node serves its embedded chain.")
    now: datetime = Field(description="Chain time.")
    rounds: int
    bidding_round: int | None = Field(description="The open round whose gate closes first.")
    playground: PlaygroundFacts | None
    contract: int = 1
    contracts: dict[str, Address] = Field({}, description="The market's parts, by their jobs.")


class RoundSummary(Model):
    """A round in a list.

    ``bids``, ``price`` and ``volume_kwh`` are null until the book is on chain.
    """

    round: int
    stage: Stage
    simulated: bool
    timezone: str
    starts_at: datetime
    ends_at: datetime
    slot_seconds: int
    gate_closes_at: datetime
    readings_due_at: datetime
    settle_by: datetime
    bids: int | None
    price: Exact | None
    volume_kwh: Exact | None
    rulebook: int = 1
    notice: str | None = Field(None, description="Says so if it is void or had no auction.")


class RoundDetail(RoundSummary):
    """The hashes name records at ``/v1/records/{hash}``.

    The CSO's prices are its second-stage ones or, where it has none, the worst that it posts.
    """

    cso_buys_at: Exact
    cso_sells_at: Exact
    cso_margin: Exact | None
    metric: Metric
    has_flexibility: bool
    has_balancing: bool
    auditors: list[Address]
    quorum: int
    attesters: list[Address] = Field(description="Whose signatures the contract paid on.")
    terms_hash: Hash
    schedule_hashes: list[Hash]
    activations_hash: Hash | None
    result_hash: Hash | None
    second_stage: bool = True
    shortage: str | None = Field(None, description="Says so if the limits leave buyers short.")


class SiteSlot(Model):
    """Power on phases A, B and C: the base load, and with the vehicles once they are scheduled."""

    time: datetime
    import_price: Exact
    export_price: Exact
    base_kw: list[float]
    scheduled_kw: list[float] | None
    posted_buy_price: Exact | None = Field(None, description="What a member pays, bid or no bid.")
    posted_sell_price: Exact | None = Field(None, description="What a member gets.")


class SiteView(Model):
    """The site's load in a round, before and after scheduling."""

    imbalance_before_kwh: float
    imbalance_after_kwh: float | None
    slots: list[SiteSlot]


class BidTerms(Model):
    """What a bid asks for."""

    side: Side
    energy_kwh: Exact
    price: Exact
    fallback_price: Exact | None
    arrival: datetime
    departure: datetime
    min_power_kw: Exact
    max_power_kw: Exact
    phases: Phases


class BidOutcome(BidTerms):
    """A bid with what became of it.

    ``outcome`` counts all that is scheduled: ``auction_kwh`` with other members at the clearing
    price, and ``cso_kwh`` with the CSO at the mean ``cso_price``. ``cut_kwh`` was won in the
    auction, is not scheduled, and is not charged for. The statement bills what was metered.
    """

    round: int
    member: Address
    hash: Hash
    outcome: Literal["filled", "part-filled", "unfilled", "void"]
    clearing_price: Exact | None
    auction_kwh: Exact
    cso_price: Exact | None
    cso_kwh: Exact
    cut_kwh: Exact
    fill_kwh: Exact | None = Field(None, description="What the auction alone gave it.")
    order: int = 0
    standing: bool = Field(False, description="Whether it comes from a standing order.")


class ScheduleSlot(Model):
    """A vehicle's energy in one slot."""

    time: datetime
    energy_kwh: Exact


class MemberSchedule(Model):
    """The slots of the stay, under the plan that stands."""

    round: int
    member: Address
    side: Side
    phase: Phases
    slot_seconds: int
    slots: list[ScheduleSlot]


class ChargingProfileView(Model):
    """A schedule as an OCPP request."""

    request: dict[str, Any] = Field(description="The payload of OCPP's SetChargingProfile.")
    unexpressed: list[str]


class StatementLine(Model):
    """One line of a statement.

    ``amount`` is positive when paid to the account, and energy when consumed by it.
    """

    item: Item
    name: str
    energy_kwh: Exact | None
    price: Exact | None
    amount: Exact


class StatementView(Model):
    """An account's statement of one round.

    ``energy_kwh``, its mean ``price`` and what it would have come to ``at_tariff`` are null under
    rulebook 1, and for an account with no energy.
    """

    round: int
    account: Address
    lines: list[StatementLine]
    total: Exact
    arrears: Exact
    cut_kwh: Exact
    metering: str
    simulated: bool
    summary: str = ""
    energy_kwh: Exact | None = None
    price: Exact | None = None
    at_tariff: Exact | None = None
    saving: Exact | None = None
    notes: list[str] = []


class TransactionView(Model):
    """One transaction of a round."""

    step: str
    hash: Hash | None
    block: int | None
    gas: int
    size_bytes: int


class Standing(Model):
    """A member's last word in an open round. ``bid`` is null after a cancellation or before any.

    What went straight to the contract has no receipt.
    """

    round: int
    next_nonce: int
    bid: BidTerms | None
    receipt: Receipt | None
    order: int = Field(0, description="The order's number. Each has nonces of its own.")


class MandateView(Model):
    """What the account's stays in shared bays may cost a UTC day, and what is left of today's."""

    cap_per_day: Exact
    left_today: Exact
    valid_until: datetime
    nonce: int


class AccountView(Model):
    """An account's money and open bids.

    ``deposit`` includes ``leaving``, which was asked for and can be claimed once ``claimable``.

    ``backing`` is the most that the bids in running rounds can cost. Whoever holds ``meter_key``
    can bill the account, so check it before depositing. A proposed key counts once accepted.
    """

    account: Address
    member: bool
    meter_key: str | None
    proposed_meter_key: str | None
    wallet: Exact
    deposit: Exact
    backing: Exact
    leaving: Exact
    claimable: Exact
    standing: list[Standing]
    mandate: MandateView | None = None
    notices: list[str] = Field([], description="On recent rounds that did not go the usual way.")


class ProspectView(Model):
    """What a bid at one price can expect."""

    price: Exact
    gain: float
    chance_full: float
    chance_part: float
    chance_none: float
    fill_kwh: float


class AdviceView(Model):
    """Bid ``price`` with ``fallback_price``. With no past round there are no prospects."""

    price: Exact
    fallback_price: Exact
    rounds: int
    best: ProspectView | None
    at_valuation: ProspectView | None
    curve: list[ProspectView]
    notes: list[str]


class Challenge(Model):
    """The message to sign in order to sign in."""

    message: str = Field(description="An EIP-4361 message, for `personal_sign`.")
    nonce: str = Field(pattern="^[0-9A-Za-z]{8,100}$")
    issued_at: int = Field(ge=0, le=MAX_TIME)


class Session(Model):
    """A bearer token."""

    token: str = Field(pattern="^[!-~]+$", description="For `Authorization: Bearer TOKEN`.")
    account: Address
    expires_at: datetime


class ProposalView(Model):
    """The result that the auditors are asked to sign.

    It rests on the round's ``transcript``, and on the deposits after ``block``.
    """

    round: int
    result_hash: Hash = Field(pattern="^0x[0-9a-f]{64}$")
    transcript: Hash
    block: int


class Accepted(Model):
    """The hash of what a node took."""

    hash: Hash


class AcceptedReading(Accepted):
    """Under rulebook 2 it has the operator's promise to bill the reading or set it aside."""

    receipt: ReadingReceipt | None = None


class Draft(Model):
    """Sign ``typed_data`` with ``eth_signTypedData_v4``, set ``body.signature``, and post it."""

    typed_data: dict[str, Any]
    path: str
    body: dict[str, Any]
    warnings: list[str] = []


class WalletCall(Model):
    """The argument of ``eth_sendTransaction``, but for ``from``."""

    to: Address
    data: str
    purpose: str


class Fault(Model):
    """A task of the node that is failing."""

    round: int | None
    detail: str
    since: datetime


class Health(Model):
    """Whether the node's work goes on.

    ``degraded``: something has failed and is being tried again, or the node is catching up after an
    outage. ``notices`` need no haste: a shortage, an outage that is over, or an old rulebook.
    """

    status: Literal["ok", "degraded"]
    faults: list[Fault]
    notices: list[Fault] = []
