"""A scenario file, and all that it names, as the rulebook's types. See docs/scenarios.md."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from phaseledger.node.config.rules import second_stage_of
from phaseledger.node.config.schema import (
    MarketSection,
    Overrun,
    SessionsSection,
    micro,
    watts,
)
from phaseledger.node.config.services import (
    Balancing,
    Flexibility,
    read_balancing,
    read_flexibility,
    read_ground,
)
from phaseledger.node.config.site import read_period, read_scenario_site
from phaseledger.node.config.source import Source
from phaseledger.node.config.valuations import (
    retail_prices,
    valuation_rule,
    value_stays,
)
from phaseledger.node.formats.bids import read_bids
from phaseledger.node.formats.options import NO_OPTIONS, ReadOptions
from phaseledger.node.formats.sessions import read_sessions
from phaseledger.node.formats.stays import (
    BEYOND_THE_STAY,
    NO_WHOLE_SLOT,
    PAST_THE_END,
    Charger,
    Counts,
    fit_stays,
    slots_to_last_departure,
)
from phaseledger.settlement.bids import Bid, usual_min_power_w
from phaseledger.settlement.rulebook2.terms import SecondStage
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots, iso_time
from phaseledger.settlement.terms import CsoPrices, Metric, Weights

_REMEDIES = {
    PAST_THE_END: 'To keep whole stays, set overrun = "extend" under [sessions].',
    NO_WHOLE_SLOT: "To keep short stays, lower slot_minutes under [period].",
    BEYOND_THE_STAY: "To keep more energy, shorten the slots or give the chargers more power.",
}


@dataclass(frozen=True)
class Scenario:
    """A round to run. Bids carry the user's labels as ids, and each is deliverable.

    ``notes`` are sentences that the output must show; they include those of ``counts``, which a
    scenario has if its bids come from a log. ``leave_early`` and ``draw_less`` are shares of the
    vehicles in simulated delivery. ``time_limit_s`` is the smart match's, if the file gives one.
    ``cso_prices`` are those that rulebook 1 would use; the round has ``second_stage``.
    ``ground`` is a feeder that the round does not name, on which its simulated meters stand.
    """

    name: str
    seed: int
    timezone: str
    site: Site
    bids: tuple[Bid, ...]
    cso_prices: CsoPrices
    weights: Weights
    metric: Metric
    token_decimals: int
    time_limit_s: float | None
    leave_early: float
    draw_less: float
    notes: tuple[str, ...]
    counts: Counts | None
    flexibility: Flexibility | None
    balancing: Balancing | None
    fee_micro: int = 0
    second_stage: SecondStage = field(default_factory=SecondStage)
    ground: Flexibility | None = None


def read_scenario(path: Path, options: ReadOptions = NO_OPTIONS) -> Scenario:
    """Read and check everything. Nothing is written."""
    source = Source.read(Path(path), options)
    document = source.document
    market, delivery = document.market, document.delivery
    if delivery.leave_early + delivery.draw_less > 1:
        raise source.toml.error("delivery", "the two shares sum to more than 1", "Lower one.")
    site, bids, counts = _site_and_bids(source)
    return Scenario(
        name=document.name or source.toml.path.stem,
        seed=document.seed,
        timezone=source.zone.key,
        site=site,
        bids=tuple(bids),
        cso_prices=cso_prices_of(market, site),
        weights=Weights(micro(market.switch_weight), micro(market.imbalance_weight)),
        metric=market.metric,
        token_decimals=market.token_decimals,
        time_limit_s=None if market.time_limit_s is None else float(market.time_limit_s),
        leave_early=float(delivery.leave_early),
        draw_less=float(delivery.draw_less),
        counts=counts,
        flexibility=read_flexibility(source, site.slots),
        balancing=read_balancing(source, site.slots),
        ground=read_ground(source),
        notes=tuple(source.notes),
        fee_micro=micro(market.cso_fee),
        second_stage=second_stage_of(market),
    )


def _site_and_bids(source: Source) -> tuple[Site, list[Bid], Counts | None]:
    bids, sessions = source.document.bids, source.document.sessions
    if sessions is not None and bids is None:
        return _from_log(source, sessions, read_period(source))
    if bids is not None and sessions is None:
        site = read_scenario_site(source, read_period(source))
        return site, read_bids(*source.table("bids.file", bids.file, bids), site.slots), None
    raise source.toml.error(
        "bids", "the bids take one source", "Give either [bids] or [sessions], with a file."
    )


def _from_log(
    source: Source, section: SessionsSection, period: Slots
) -> tuple[Site, list[Bid], Counts]:
    if (section.min_power_kw or 0) > section.max_power_kw:
        raise source.toml.error("sessions.min_power_kw", "it is above max_power_kw", "Lower it.")
    log = read_sessions(
        *source.table("sessions.file", section.file, section),
        rating_w=watts(section.max_power_kw),
    )
    extend = section.overrun is Overrun.EXTEND
    slots = slots_to_last_departure(log, period) if extend else period
    least_w = 0 if section.min_power_kw is None else watts(section.min_power_kw)
    charger = Charger(watts(section.max_power_kw), least_w, section.phases)
    stays, counts = fit_stays(log, period, slots, charger, source.zone)
    site = read_scenario_site(source, slots)
    fee_micro = micro(source.document.market.cso_fee)
    bids = value_stays(stays, site, source.document.seed, section.seller_share, fee_micro)
    if section.min_power_kw is None:
        bids = [replace(b, min_power_w=usual_min_power_w(b.phases, b.max_power_w)) for b in bids]

    source.notes += counts.sentences()
    lost = {count.reason for count in (*counts.left_out, *counts.clipped) if count.energy_wh}
    source.notes += [
        _REMEDIES[r] for r in _REMEDIES if r in lost and not (extend and r == PAST_THE_END)
    ]
    if slots != period:
        source.notes.append(
            f"The round runs on to {iso_time(slots.end, source.zone)}, for the stays that start "
            "in the period and end after it."
        )
    if any(session.max_power_w is None for session in log.sessions):
        source.notes.append(f"Where the log gives no power, {section.max_power_kw} kW is assumed.")
    source.notes.append(valuation_rule(bids, source.document.seed))
    return site, bids, counts


def cso_prices_of(market: MarketSection, site: Site) -> CsoPrices:
    """For a round under rulebook 1, which needs both fixed prices."""
    usual = retail_prices(site)
    return CsoPrices(
        usual.buys_at_micro if market.cso_buys_at is None else micro(market.cso_buys_at),
        usual.sells_at_micro if market.cso_sells_at is None else micro(market.cso_sells_at),
        None if market.cso_margin is None else micro(market.cso_margin),
    )
