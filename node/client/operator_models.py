"""What the API says to the operator about its members, its rounds and its months."""

from datetime import date, datetime
from typing import Literal

from pydantic import Field

from phaseledger.node.client.garage_models import StayView
from phaseledger.node.client.models import Exact, Model, RoundSummary
from phaseledger.settlement.units import Address


class MemberView(Model):
    """A member as the operator sees it."""

    account: Address
    name: str
    role: str = Field(description="`member`, or the party that it is in the newest round.")
    deposit: Exact
    owes: Exact
    suspended: bool = Field(description="From bidding, on contract 2.")
    has_meter: bool
    held_by_node: bool = Field(description="It is a house account, whose key the node keeps.")


class ReadingView(Model):
    """A reading of a member's own meter. One that is known only by its note has no energy."""

    round: int
    member: Address
    starts_at: datetime
    import_kwh: Exact | None
    export_kwh: Exact | None
    billed: bool
    set_aside: str | None = Field(description="Why, if it is.")
    by_operator: bool = Field(description="The operator set it aside, and can take that back.")


class RuledStay(StayView):
    """A stay, with the operator's reason if it has set it aside."""

    ruling: str | None


class Concern(Model):
    """Something in the market that needs a person."""

    detail: str
    round: int | None = None
    account: Address | None = None
    name: str = ""


class AuditorStanding(Model):
    """What one auditor says of a round."""

    auditor: Address
    standing: Literal["signed", "signed-another", "refused", "silent"]
    findings: list[str]


class RoundOnDuty(RoundSummary):
    """A round with what it waits for, and its auditors."""

    waits_for: str
    quorum: int
    auditors: list[AuditorStanding]


class DutyView(Model):
    """The running rounds and the last that ended, newest first."""

    concerns: list[Concern]
    rounds: list[RoundOnDuty]


class BrowserPass(Model):
    """Until when a browser's key signs in as the operator."""

    expires_at: datetime


class MonthSummary(Model):
    """How many of a month's rounds are paid, and how many are still to be."""

    month: str
    paid_rounds: int
    unpaid_rounds: int


class Amounts(Model):
    """``payment`` is what the contract moved into the deposit: sold - bought + other + arrears."""

    bought_kwh: Exact
    sold_kwh: Exact
    bought: Exact
    sold: Exact
    other: Exact
    arrears: Exact
    payment: Exact


class MonthLine(Amounts):
    """One account's month. ``vat`` is the part of ``bought`` that is tax."""

    name: str
    account: Address
    role: str
    bought_net: Exact | None
    vat_percent: Exact | None
    vat: Exact | None
    still_owed: Exact


class DayLine(Amounts):
    """The rounds that start on one day."""

    day: date
    first_round: int
    last_round: int


class MonthStatement(MonthLine):
    """One account's month, day by day."""

    days: list[DayLine]


class MonthView(MonthSummary):
    """The paid rounds whose delivery starts in a month, on the site's clock."""

    timezone: str
    vat_percent: Exact | None
    notes: list[str]
    accounts: list[MonthLine]


class MonthStatements(MonthSummary):
    """A month's statements, for printing."""

    timezone: str
    notes: list[str]
    statements: list[MonthStatement]
