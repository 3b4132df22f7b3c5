"""A simulated population that bids by advice, day after day. No chain is involved."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from statistics import fmean

from phaseledger.node.simulation.population import generate_day
from phaseledger.optimisation.advice import MOST_ROUNDS, Advice, PastRound, Prospect, advise
from phaseledger.optimisation.match.effort import Effort
from phaseledger.optimisation.match.planning import TableTerms, plan_round
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.scheduling.schedule import Assignment, PowerRange
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Weights
from phaseledger.settlement.units import MICRO

OUTCOMES = ("full", "part", "none")
_FIRST_DAY = Slots(start=1_767_225_600, seconds=900, count=96)  # 1 January 2026, UTC
_BANDS = 5


@dataclass(frozen=True)
class Money:
    """What buyers pay or sellers earn, by where it goes: a column of the paper's Table 1.

    Energy that the market does not trade is priced at the grid tariff of the slots in which the
    vehicle would run on arrival. ``without_market`` prices all of it so.
    """

    auction: float
    smart_match: float
    grid: float
    without_market: float

    @property
    def with_market(self) -> float:
        return self.auction + self.smart_match + self.grid


@dataclass(frozen=True)
class Forecast:
    """The chances that the advice gave before a round, and which of ``OUTCOMES`` came."""

    chances: tuple[float, float, float]
    outcome: int


@dataclass(frozen=True)
class DayResult:
    """The figures of one simulated day."""

    number: int
    price_micro: int | None
    volume_wh: int
    imbalance_before_kwh: float
    imbalance_after_kwh: float
    money: dict[Side, Money]
    forecasts: tuple[Forecast, ...]


@dataclass(frozen=True)
class Band:
    """The forecasts of one outcome whose chance lay in one fifth of the scale."""

    outcome: str
    lowest: float
    highest: float
    count: int
    forecast: float
    happened: float


def simulate_days(
    days: int, seed: int, buyers: int, sellers: int, effort: Effort, cso_margin_micro: int
) -> Iterator[DayResult]:
    """Each day brings new needs and valuations. Advice sees only the days before it.

    With a negative margin the CSO's prices are better than the auction's, as in the paper.
    """
    history: list[PastRound] = []
    for number in range(1, days + 1):
        slots = replace(_FIRST_DAY, start=_FIRST_DAY.start_of((number - 1) * _FIRST_DAY.count))
        day = generate_day(f"{seed}/day {number}", buyers, sellers, slots)
        advised = [(bid, _advice_for(bid, history)) for bid in day.bids]
        bids = [replace(bid, price_micro=advice.price_micro) for bid, advice in advised]
        cso_prices = replace(day.cso_prices, margin_micro=cso_margin_micro)
        past = PastRound(bids, cso_prices)
        clearing = past.clearing
        terms = TableTerms(day.site, Weights(), cso_prices, number)
        found = plan_round(terms, bids, clearing, effort=effort)
        assignments = found.schedule.assignments
        trades_wh = {name: each.cso_wh for name, each in assignments.items()}
        history = [*history, replace(past, cso_trades_wh=trades_wh)][-MOST_ROUNDS:]
        yield DayResult(
            number,
            clearing.price_micro,
            clearing.volume_wh,
            float(found.score.imbalance_before_kwh),
            float(found.score.imbalance_after_kwh),
            {side: _money(side, day.site, past, bids, assignments) for side in Side},
            tuple(
                _forecast(advice.best, clearing.fills_wh[bid.id], bid.energy_wh)
                for bid, advice in advised
                if advice.best is not None
            ),
        )


def mean_money(results: Sequence[DayResult], side: Side) -> Money:
    rows = [astuple(result.money[side]) for result in results]
    return Money(*map(fmean, zip(*rows, strict=True)))


def calibration(results: Sequence[DayResult]) -> list[Band]:
    """For each outcome and band of chances: the mean chance given, and how often it came."""
    forecasts = [forecast for result in results for forecast in result.forecasts]
    bands = []
    for index, outcome in enumerate(OUTCOMES):
        for band in range(_BANDS):
            inside = [
                f for f in forecasts if min(int(f.chances[index] * _BANDS), _BANDS - 1) == band
            ]
            if inside:
                given = fmean(f.chances[index] for f in inside)
                came = fmean(f.outcome == index for f in inside)
                edges = (band / _BANDS, (band + 1) / _BANDS)
                bands.append(Band(outcome, *edges, len(inside), given, came))
    return bands


def _advice_for(bid: Bid, history: Sequence[PastRound]) -> Advice:
    valuation_micro = bid.fallback_price_micro
    assert valuation_micro is not None
    return advise(bid.side, bid.energy_wh, valuation_micro, history, member=bid.id)


def _forecast(prospect: Prospect, fill_wh: int, energy_wh: int) -> Forecast:
    outcome = "full" if fill_wh == energy_wh else "part" if fill_wh else "none"
    chances = (prospect.chance_full, prospect.chance_part, prospect.chance_none)
    return Forecast(chances, OUTCOMES.index(outcome))


def _money(
    side: Side, site: Site, past: PastRound, bids: Sequence[Bid], assignments: dict[str, Assignment]
) -> Money:
    assert past.cso_prices is not None
    price_micro = past.clearing.price_micro
    cso_micro = past.cso_prices.price_for(side, price_micro)
    auction = smart_match = grid = without_market = 0.0
    for bid in bids:
        if bid.side is side:
            each, tariff_micro = assignments[bid.id], _tariff_on_arrival(site, bid)
            auction += each.served_wh * (price_micro or 0)
            smart_match += each.cso_wh * cso_micro
            grid += (bid.energy_wh - each.served_wh - each.cso_wh) * tariff_micro
            without_market += bid.energy_wh * tariff_micro
    return Money(*(total / 1000 / MICRO for total in (auction, smart_match, grid, without_market)))


def _tariff_on_arrival(site: Site, bid: Bid) -> float:
    """The mean tariff of the bid's energy, run at full power from arrival."""
    tariffs = site.import_price_micro if bid.side is Side.BUY else site.export_price_micro
    stay, power = site.slots.within(bid.arrival, bid.departure), PowerRange.of(bid, site.slots)
    energy_wh = power.spread(bid.energy_wh, [power.high_wh] * len(stay))
    return fmean([tariffs[slot] for slot in stay], weights=energy_wh)
