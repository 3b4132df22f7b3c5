"""The market's history for anyone: its trend, a search, downloads, and a book's signatures."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Request, Response

from phaseledger.node.api.context import Cursor, KnownRound, TheViews, charge
from phaseledger.node.api.downloads import described, download
from phaseledger.node.api.history_views import MOST_ROUNDS, HistoryViews, Traded
from phaseledger.node.chain import Phase, RoundState
from phaseledger.node.client import models
from phaseledger.node.client.history_models import BidSignature, Trend
from phaseledger.node.reports.spreadsheet import csv_text
from phaseledger.node.rounds.months import site_zone
from phaseledger.settlement.orders import StandingBid
from phaseledger.settlement.units import kilo, per_kwh

# How many rounds one page of a search looks through. An account is looked for in each one's book.
MOST_SEARCHED, MOST_BOOKS_SEARCHED = 2000, 200
READS_PER_REQUEST = 20  # What counts as one more request against the caller's rate.

Day = Annotated[date, Query(ge=date(1971, 1, 1), le=date(2200, 1, 1))]
Kind = Literal["all", "traded", "paid", "unpaid", "void"]

_ROUND_COLUMNS = (
    *("round", "starts_at", "ends_at", "phase", "bids", "price", "volume_kwh"),
    *("tariff_buy", "tariff_sell", "simulated"),
)

router = APIRouter(prefix="/v1", tags=["History"])


def _history(request: Request) -> Iterator[HistoryViews]:
    history: HistoryViews = request.app.state.history
    before = history.reads
    yield history
    charge(request, 2 + (history.reads - before) // READS_PER_REQUEST)


TheHistory = Annotated[HistoryViews, Depends(_history)]


@dataclass(frozen=True)
class Search:
    """Which rounds are wanted. Days are those on which they start, on the site's clock."""

    since: Day | None = None
    until: Day | None = None
    kind: Kind = "all"

    def takes(self, state: RoundState, history: HistoryViews) -> bool:
        if self.kind == "traded":
            return state.phase is not Phase.VOID and history.traded(state).volume_wh > 0
        ended = {Phase.SETTLED: "paid", Phase.VOID: "void"}
        return self.kind in ("all", ended.get(state.phase, "unpaid"))


Wanted = Annotated[Search, Depends()]


@router.get("/trend")
def get_trend(history: TheHistory, since: Day | None = None, until: Day | None = None) -> Trend:
    """At most 200 points, of the range's newest 10,000 rounds."""
    return history.trend(since, until)


@router.get("/history")
def search_rounds(
    wanted: Wanted,
    history: TheHistory,
    views: TheViews,
    request: Request,
    account: Annotated[
        str | None,
        Query(pattern="^0x[0-9a-fA-F]{1,40}$", description="How a bidder's address begins."),
    ] = None,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> models.Page[models.RoundSummary]:
    """Newest first. A page may be short, yet not the last."""
    charge(request, 10 if account else 0)
    states = history.between(wanted.since, wanted.until)
    items: list[models.RoundSummary] = []
    older = (state for state in reversed(states) if cursor is None or state.round <= cursor)
    for searched, state in enumerate(older):
        if len(items) == limit or searched == (MOST_BOOKS_SEARCHED if account else MOST_SEARCHED):
            return models.Page(items=items, next=state.round)
        if not wanted.takes(state, history):
            continue
        book = views.market.history(state.round).book if account else None
        if not account or any(bid.member.startswith(account.lower()) for bid in book or ()):
            items.append(views.summary(state.round))
    return models.Page(items=items, next=None)


@router.get("/history.csv", **described("csv"))
def download_rounds(wanted: Wanted, history: TheHistory, views: TheViews) -> Response:
    """A row a round, of the range's newest 10,000."""
    zone = site_zone(views.ledger)

    def row(each: Traded) -> list[object]:
        state, slots = each.state, each.state.slots
        times = [datetime.fromtimestamp(at, zone).isoformat() for at in (slots.start, slots.end)]
        price = None if each.price_micro is None else per_kwh(each.price_micro)
        auction = [each.bids, price, None if each.bids is None else kilo(each.volume_wh)]
        tariffs = [per_kwh(each.buy_micro), per_kwh(each.sell_micro)]
        return [state.round, *times, state.phase.value, *auction, *tariffs, each.simulated]

    states = history.between(wanted.since, wanted.until)[-MOST_ROUNDS:]
    rows = [row(history.traded(state)) for state in states if wanted.takes(state, history)]
    return download(csv_text(_ROUND_COLUMNS, rows), "rounds.csv")


@router.get("/rounds/{round}/bids.csv", **described("csv"))
def download_book(round: KnownRound, views: TheViews, request: Request) -> Response:
    """The whole book with each bid's outcome. `phaseledger auction` reads it."""
    outcomes = views.outcomes(round)
    charge(request, len(outcomes) // 200)
    book = views.market.history(round).book or ()
    rows = (
        [signed.bid.id, *outcome.model_dump(mode="json").values()]
        for signed, outcome in zip(book, outcomes, strict=False)
    )
    return download(csv_text(["id", *models.BidOutcome.model_fields], rows), f"round-{round}.csv")


@router.get("/rounds/{round}/signatures")
def list_signatures(
    round: KnownRound,
    views: TheViews,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 500,
) -> models.Page[BidSignature]:
    """With the round's bids, these give each bid's hash and its signer."""
    book, start = views.market.history(round).book or (), cursor or 0
    items = [
        BidSignature(
            nonce=signed.nonce,
            signature=signed.signature,
            standing_order=dict(signed.order.message())
            if isinstance(signed, StandingBid)
            else None,
        )
        for signed in book[start : start + limit]
    ]
    return models.Page(items=items, next=start + limit if start + limit < len(book) else None)
