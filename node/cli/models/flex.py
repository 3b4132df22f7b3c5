"""``phaseledger flex``: clear offers against a feeder's limits."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Annotated, Any

import typer

from phaseledger.node.cli.models.flex_output import document_of, print_outcomes
from phaseledger.node.cli.models.limits import whole
from phaseledger.node.cli.output import JsonFlag, note, print_json, refuse_existing
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.formats.feeder import read_feeder
from phaseledger.node.formats.offers import MAX_LOAD_SCALE, read_offers, read_profile
from phaseledger.node.formats.options import ReadOptions
from phaseledger.optimisation.feeder.circuit import Feeder, Loading
from phaseledger.optimisation.feeder.shapes import windows_of
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.optimisation.flexibility.study import Period, clear_periods
from phaseledger.settlement.bids import MAX_TIME
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.flexibility.records import Limits, Service, ServiceModel, Status
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.units import MICRO, SECONDS_PER_HOUR

_DEFAULT = Service()


def _option(panel: str, summary: str, **more: Any) -> Any:
    return typer.Option(help=summary, rich_help_panel=panel, **more)


@reads_tables
def flex(
    feeder: Annotated[
        Path, typer.Argument(help="The feeder's main OpenDSS file, or pandapower's JSON.")
    ],
    offers: Annotated[
        Path,
        typer.Option(help="id, bus, phase, up_kw, down_kw, up_price, down_price, and maybe time."),
    ],
    model: Annotated[
        ServiceModel, typer.Option(help="What to do about unbalance.", case_sensitive=False)
    ] = _DEFAULT.model,
    load_scale: Annotated[float, _option("Load", "Multiply every load by this.")] = 1.0,
    profile: Annotated[
        Path | None, _option("Load", "A table of time and load_scale: a period a row.")
    ] = None,
    day: Annotated[
        datetime | None,
        _option("Load", "Clear this day on the feeder's own load shapes.", formats=["%Y-%m-%d"]),
    ] = None,
    slot_minutes: Annotated[int, _option("Load", "The length of a period of --day.")] = 15,
    v_min: Annotated[float, _option("Limits", "The lowest voltage, per unit.")] = 0.95,
    v_max: Annotated[float, _option("Limits", "The highest voltage, per unit.")] = 1.05,
    vuf_max: Annotated[float, _option("Limits", "The highest IEC unbalance; 0.02 is 2%.")] = 0.02,
    default_ratings: Annotated[
        bool, _option("Limits", "Hold unrated branches to OpenDSS's default ratings.")
    ] = False,
    import_max_kw: Annotated[
        float | None, _option("Limits", "The most that a phase may draw at the substation.")
    ] = None,
    export_max_kw: Annotated[
        float | None, _option("Limits", "The most that a phase may send back.")
    ] = None,
    loss_weight: Annotated[float, _option("Objective", "The value of a kWh of losses.")] = (
        _DEFAULT.loss_weight_micro / MICRO
    ),
    energy_price: Annotated[float, _option("Objective", "The price of a kWh drawn.")] = 0.0,
    unbalance_weight: Annotated[
        float, _option("Objective", "vuf-min: the cost of an hour at 1% negative sequence.")
    ] = _DEFAULT.unbalance_weight_micro / MICRO,
    balance_weight: Annotated[
        float, _option("Objective", "phase-balance: the cost of a kWh between two phases.")
    ] = _DEFAULT.balance_weight_micro / MICRO,
    price_cap: Annotated[float | None, _option("Objective", "Buy nothing dearer a kWh.")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write an HTML report that compares the four models.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Clear flexibility offers against a feeder's voltage, unbalance and thermal limits.

    Every answer is verified by power flow. Exits 1 if the offers are insufficient in any period.
    """
    if report:
        refuse_existing(report, "--report")
    limits = Limits(
        whole("--v-min", v_min, MICRO),
        whole("--v-max", v_max, MICRO),
        whole("--vuf-max", vuf_max, MICRO),
        default_ratings,
        None if import_max_kw is None else whole("--import-max-kw", import_max_kw, 1000),
        None if export_max_kw is None else whole("--export-max-kw", export_max_kw, 1000),
    )
    service = Service(
        model,
        limits,
        whole("--loss-weight", loss_weight, MICRO),
        whole("--energy-price", energy_price, MICRO, signed=True),
        whole("--unbalance-weight", unbalance_weight, MICRO),
        whole("--balance-weight", balance_weight, MICRO),
        None if price_cap is None else whole("--price-cap", price_cap, MICRO),
    )
    if not 0 <= load_scale <= MAX_LOAD_SCALE:
        raise InputError(f"--load-scale {load_scale:g} is out of range", "Give a factor, as 0.8.")
    if profile and day:
        raise InputError("--profile and --day both give the periods", "Use one of them.")

    market, zone = Market(read_feeder(feeder), service), reading.zone or UTC
    for sentence in market.feeder.script.notes:
        note(f"note: {sentence}")
    periods = []
    if profile:
        slots, scales = read_profile(profile, reading)
        periods = _periods(slots, [Loading(scale=scale * load_scale) for scale in scales])
    elif day:
        slots = Slots.local_day(day.date(), zone, 60 * slot_minutes)
        periods = _own_periods(market.feeder, slots, zone, load_scale)
    lone_seconds = slots.seconds if periods else SECONDS_PER_HOUR
    table = read_offers(offers, reading, market.check_point, lone_seconds)
    periods = periods or _snapshots(table, load_scale)

    outcomes = clear_periods(market, periods, table)
    if report:
        from phaseledger.node.reports.flexibility.report import write_flex_report

        write_flex_report(report, feeder.name, market, table, outcomes, zone)
    if as_json:
        print_json(document_of(market, outcomes, zone))
    else:
        print_outcomes(market, outcomes, zone)
    if any(outcome.status is Status.INSUFFICIENT for outcome in outcomes):
        raise typer.Exit(1)


def _periods(slots: Slots, loadings: Sequence[Loading]) -> list[Period]:
    return [Period(loading, slots.start_of(n), slots.hours) for n, loading in enumerate(loadings)]


def _own_periods(feeder: Feeder, slots: Slots, zone: tzinfo, scale: float) -> list[Period]:
    if not feeder.has_profiles:
        raise InputError(
            "no load or generator has a daily or yearly shape",
            "Attach load shapes, or use --profile in place of --day.",
            Place(feeder.name),
        )
    return _periods(slots, [Loading(window, scale) for window in windows_of(slots, zone)])


def _snapshots(offers: Sequence[Offer], scale: float) -> list[Period]:
    """One snapshot; or, where offers have times, the same load at each of those times."""
    spans = sorted({(offer.start, offer.end) for offer in offers} - {(0, MAX_TIME)})
    loading = Loading(scale=scale)
    timed = [Period(loading, start, (end - start) / SECONDS_PER_HOUR) for start, end in spans]
    return timed or [Period(loading)]
