"""Many rounds at once: finding them, and their prices and volumes over time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

from phaseledger.node.api.views import moment
from phaseledger.node.chain import Phase, RoundState
from phaseledger.node.client.history_models import Trend, TrendPoint
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.months import site_zone
from phaseledger.settlement.bids import Side
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.units import divide_rounded, kilo, per_kwh

MOST_ROUNDS = 10_000  # A month of five-minute rounds, or a year of hourly ones.
MOST_POINTS = 200

_Step = Literal["round", "hour", "day", "month"]
_STEPS: dict[_Step, str] = {"hour": "%Y-%m-%d %H %z", "day": "%Y-%m-%d", "month": "%Y-%m"}


@dataclass(frozen=True, slots=True)
class Traded:
    """A round's auction, and its mean prices without a bid. ``bids`` is None until its book."""

    state: RoundState
    bids: int | None
    price_micro: int | None
    volume_wh: int
    buy_micro: int
    sell_micro: int
    simulated: bool


class HistoryViews:
    """A round's state names its terms and its phase, so what is kept under one stays true."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.traded = lru_cache(MOST_ROUNDS + MOST_POINTS)(self._read)

    @property
    def reads(self) -> int:
        """How many rounds have had to be read so far."""
        return self.traded.cache_info().misses

    def between(self, first: date | None, last: date | None) -> list[RoundState]:
        """The rounds that start on these days of the site's clock, in the order of opening."""
        zone = site_zone(self._ledger)
        start = _midnight(first, zone) if first else 0
        end = _midnight(date.fromordinal(last.toordinal() + 1), zone) if last else float("inf")
        return [s for s in self._ledger.market.round_states() if start <= s.slots.start < end]

    def trend(self, first: date | None, last: date | None) -> Trend:
        states = [s for s in self.between(first, last) if s.phase not in (Phase.OPEN, Phase.VOID)]
        rounds = sorted(map(self.traded, states[-MOST_ROUNDS:]), key=lambda r: r.state.slots.start)
        step, groups = _grouped(rounds, site_zone(self._ledger))
        return Trend(
            step=step,
            points=[_point(group) for group in groups],
            simulated=any(each.simulated for each in rounds),
            truncated=len(states) > MOST_ROUNDS,
        )

    def _read(self, state: RoundState) -> Traded:
        figures, terms = self._ledger.market.figures(state.round), self._ledger.terms(state.round)
        buy, sell = terms.site.import_price_micro, terms.site.export_price_micro
        if isinstance(terms, Terms2):
            buy, sell = terms.posted_micro[Side.BUY], terms.posted_micro[Side.SELL]
        auction = figures.bids, figures.price_micro, figures.volume_wh
        return Traded(state, *auction, _mean(buy), _mean(sell), terms.simulated)


def _grouped(rounds: Sequence[Traded], zone: ZoneInfo) -> tuple[_Step, list[list[Traded]]]:
    """By the finest step that gives few enough points."""
    step: _Step = "round"
    groups = [[each] for each in rounds]
    for coarser, pattern in _STEPS.items():
        if len(groups) <= MOST_POINTS:
            break
        named = defaultdict(list)
        for each in rounds:
            named[datetime.fromtimestamp(each.state.slots.start, zone).strftime(pattern)].append(
                each
            )
        step, groups = coarser, list(named.values())
    return step, groups


def _point(rounds: Sequence[Traded]) -> TrendPoint:
    volume_wh = sum(each.volume_wh for each in rounds)
    value = sum(each.volume_wh * (each.price_micro or 0) for each in rounds)
    return TrendPoint(
        starts_at=moment(rounds[0].state.slots.start),
        ends_at=moment(max(each.state.slots.end for each in rounds)),
        rounds=len(rounds),
        first_round=rounds[0].state.round,
        volume_kwh=kilo(volume_wh),
        price=per_kwh(divide_rounded(value, volume_wh)) if volume_wh else None,
        tariff_buy=per_kwh(_mean([each.buy_micro for each in rounds])),
        tariff_sell=per_kwh(_mean([each.sell_micro for each in rounds])),
    )


def _mean(prices_micro: Sequence[int]) -> int:
    return divide_rounded(sum(prices_micro), len(prices_micro))


def _midnight(day: date, zone: ZoneInfo) -> float:
    return datetime(day.year, day.month, day.day, tzinfo=zone).timestamp()
