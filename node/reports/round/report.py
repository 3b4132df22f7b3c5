"""The report of a settled round."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from phaseledger.node.chain import Step
from phaseledger.node.reports.balancing.sections import round_sections
from phaseledger.node.reports.flexibility.round import flexibility_sections
from phaseledger.node.reports.page import Facts, Grid, Section, write_report
from phaseledger.node.reports.round.charts import curves_picture, phases_picture
from phaseledger.node.reports.round.figures import GAIN_NOTE, details, headline, replan_words
from phaseledger.node.reports.statements import item_name, metering_words
from phaseledger.node.reports.wording import money
from phaseledger.node.rounds.findings import Audit
from phaseledger.node.rounds.summary import SettledRound, site_loads
from phaseledger.settlement.balancing.delivery import measured_rewards
from phaseledger.settlement.bids import Side
from phaseledger.settlement.flexibility.rules import deliveries
from phaseledger.settlement.rulebook2.entries import MeterEvidence2
from phaseledger.settlement.rulebook2.services import balancing_rewards, flexibility_delivered
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.statements import Item, Statement
from phaseledger.settlement.units import Address, kilo

Names = Mapping[Address, str]


def write_round_report(
    path: Path,
    title: str,
    notes: Sequence[str],
    settled: SettledRound,
    audit: Audit,
    names: Names,
    fixed_wiring_kwh: float | None = None,
) -> None:
    public = settled.public
    slots, zone = public.terms.site.slots, ZoneInfo(public.terms.timezone)
    lead = (
        f"Round {public.terms.round}: {slots.count} slots from {iso_time(slots.start, zone)}. "
        "Money is in the market's token."
    )
    energy = [f"{label}: {value}." for label, value in details(settled)[:2]]
    replans = [f"Replanned {words}."] if (words := replan_words(public)) else []
    sections = [
        Section("Result", [Facts(headline(settled, audit, fixed_wiring_kwh)), *notes, GAIN_NOTE]),
        Section("Auction", [curves_picture(list(public.bids.values()), public.clearing), *energy]),
        Section(
            "Smart match",
            [phases_picture(slots, zone, *site_loads(public)), *replans, *_short(settled, names)],
        ),
        *_service_sections(settled, zone, names),
        _statements(settled, names),
        _chain(settled),
    ]
    write_report(path, title, lead, sections)


def _short(settled: SettledRound, names: Names) -> list[Grid]:
    public = settled.public
    rows = [
        (names.get(public.owners[name], name), kilo(bid.energy_wh), kilo(scheduled_wh))
        for name, bid in public.bids.items()
        for scheduled_wh in [sum(public.schedules[0].assignments[name].energy_wh)]
        if bid.side is Side.BUY and scheduled_wh < bid.energy_wh
    ]
    return [Grid(("Buyer not served in full", "Bid, kWh", "Scheduled, kWh"), rows)] if rows else []


def _service_sections(settled: SettledRound, zone: ZoneInfo, names: Names) -> list[Section]:
    public, measured, sections = settled.public, settled.measured, []
    if public.terms.flexibility and public.activations:
        if isinstance(measured, MeterEvidence2):
            delivered = flexibility_delivered(public, measured)
        else:
            delivered = deliveries(public.activations, public.offers, measured.offer_readings)
        service, slots = public.terms.flexibility.service, public.terms.site.slots
        sections += flexibility_sections(
            public.activations, service, slots, zone, public.offers, delivered
        )
    if public.balancing and measured.dispatch:
        if isinstance(measured, MeterEvidence2):
            rewards = balancing_rewards(public, measured)
        else:
            rewards = measured_rewards(
                public.balancing, measured.dispatch, measured.converter_readings
            )
        sections += round_sections(rewards, measured.dispatch, zone, names)
    return sections


def _statements(settled: SettledRound, names: Names) -> Section:
    terms, statements = settled.public.terms, settled.statements
    parties = [statements[a] for a in vars(terms.parties).values() if a in statements]
    members = sorted(
        (statement for statement in statements.values() if statement not in parties),
        key=lambda statement: _natural(names.get(statement.account, statement.account)),
    )

    def grid(listed: Sequence[Statement], metered: bool, folded: str = "") -> Grid:
        items = [item for item in Item if any(s.amount_for(item) for s in listed)]
        rows = [
            (
                names.get(s.account, s.account),
                *([metering_words(s)] if metered else []),
                *(_cell(s, item, terms.token_decimals) for item in items),
                money(s.total, terms.token_decimals, 4),
            )
            for s in listed
        ]
        header = (
            "Account",
            *["Meter"] * metered,
            *(item_name(listed[0], item) for item in items),
            "Net",
        )
        return Grid(header, rows, 1 + metered, folded)

    total = sum(statement.total for statement in statements.values())
    return Section(
        "Statements",
        [
            f"A positive amount is received. The {len(statements)} statements sum to {total} base "
            "units.",
            grid(parties, metered=False),
            grid(members, metered=True, folded=f"The {len(members)} members' statements"),
        ],
    )


def _cell(statement: Statement, item: Item, token_decimals: int) -> str:
    amount = statement.amount_for(item)
    return money(amount, token_decimals, 6 if item is Item.DUST else 4) if amount else ""


def _chain(settled: SettledRound) -> Section:
    history, domain = settled.history, settled.public.domain
    rows = [
        (step, count, f"{history.gas(step):,}")
        for step in Step
        if (count := sum(sent.step is step for sent in history.transactions))
    ]
    signed = (
        f"Market {domain.market} on chain {domain.chain_id}. {len(history.attesters)} of "
        f"{len(history.state.panel.auditors)} auditors signed the result."
    )
    return Section("On chain", [signed, Grid(("Step", "Transactions", "Gas"), rows)])


def _natural(name: str) -> list[str]:
    """Sorts buyer-2 before buyer-10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
