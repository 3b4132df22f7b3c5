"""The ``balance`` command: dispatch converters and share the rewards."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from decimal import Decimal
from math import isfinite
from pathlib import Path
from typing import Annotated, Any

import typer

from phaseledger.node.cli.models.limits import whole
from phaseledger.node.cli.output import (
    JsonFlag,
    note,
    print_facts,
    print_json,
    print_table,
    refuse_existing,
    say,
)
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.formats import balancing as tables
from phaseledger.node.formats.feeder import is_feeder, read_feeder
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.reports.balancing import sections as reports
from phaseledger.node.reports.balancing.advice import advice_for, money
from phaseledger.node.reports.balancing.document import (
    COMMAND_HEADER,
    balancing_document,
    command_rows,
    sweeps_document,
)
from phaseledger.node.reports.balancing.sweeps import MOST_LINES, sweep_section
from phaseledger.node.reports.page import write_report
from phaseledger.node.reports.spreadsheet import write_csv
from phaseledger.optimisation.balancing.dispatch import Plan, planned_rewards
from phaseledger.optimisation.balancing.outcome import outcome_of
from phaseledger.optimisation.balancing.power_flow import ConnectedFeeder, Setting, own_settings
from phaseledger.optimisation.balancing.sweeps import Sweeps, sweeps_of
from phaseledger.settlement.balancing.customers import BalancingCase, Kind
from phaseledger.settlement.balancing.rewards import Rewards
from phaseledger.settlement.balancing.terms import RANGES, BalancingTerms
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import Limits
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import MICRO, scaled

_DECIMALS = 6
_USUAL = BalancingTerms()


def _term(summary: str) -> Any:
    return typer.Option(help=summary, rich_help_panel="The network and the scheme")


def _limit(summary: str) -> Any:
    return typer.Option(help=summary, rich_help_panel="A feeder's limits")


@dataclass(frozen=True)
class _Result:
    plan: Plan
    rewards: Rewards
    advice: dict[str, list[str]]
    sweeps: Sweeps | None
    zone: tzinfo


@reads_tables
def balance(
    network: Annotated[
        Path,
        typer.Argument(
            help="The substation's currents, or a feeder (OpenDSS .dss, pandapower .json)."
        ),
    ],
    customers: Annotated[Path, typer.Option(help="The customers and their converters.")],
    currents: Annotated[Path, typer.Option(help="The customers' own currents.")],
    rating_a: Annotated[float, typer.Option(help="The network's rated current on one phase.")],
    voltage_v: Annotated[int, _term("Phase to neutral.")] = _USUAL.voltage_v,
    cable_ohm: Annotated[float, _term("Of one phase of the main cable, without a feeder.")] = (
        _USUAL.cable_microohm / MICRO
    ),
    transformer_ohm: Annotated[float, _term("Of one phase of the transformer, likewise.")] = (
        _USUAL.transformer_microohm / MICRO
    ),
    energy_price: Annotated[float, _term("Per kWh lost.")] = _USUAL.energy_price_micro / MICRO,
    asset_cost: Annotated[float, _term("Of reinforcing.")] = _USUAL.asset_cost_micro / MICRO,
    growth: Annotated[float, _term("Of the load, a year.")] = _USUAL.growth_ppm / MICRO,
    discount: Annotated[float, _term("The rate a year.")] = _USUAL.discount_ppm / MICRO,
    administrative_rate: Annotated[float, _term("The DSO's share of the benefit.")] = (
        _USUAL.administrative_ppm / MICRO
    ),
    threshold: Annotated[float, _term("The utilisation from which near customers take part.")] = (
        _USUAL.threshold_ppm / MICRO
    ),
    peak_band: Annotated[float, _term("The share of a day's peak that counts as peak.")] = (
        _USUAL.peak_band_ppm / MICRO
    ),
    shedding: Annotated[bool, _term("Let a customer's total current change.")] = True,
    v_min: Annotated[float, _limit("The lowest voltage, per unit.")] = 0.95,
    v_max: Annotated[float, _limit("The highest voltage, per unit.")] = 1.05,
    vuf_max: Annotated[float, _limit("The highest IEC unbalance; 0.02 is 2%.")] = 0.02,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Vary dedication, administrative rate and utilisation.")
    ] = False,
    sweep_customer: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Whose dedication to vary; by default the first six."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the commanded currents as CSV.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report.")] = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Balance the phases with customers' converters, and reward each by its contribution."""
    _refuse_outputs(out, report)
    terms = _terms(
        shedding,
        rating_ma=("--rating-a", rating_a, 3),
        voltage_v=("--voltage-v", voltage_v, 0),
        cable_microohm=("--cable-ohm", cable_ohm, 6),
        transformer_microohm=("--transformer-ohm", transformer_ohm, 6),
        energy_price_micro=("--energy-price", energy_price, 6),
        asset_cost_micro=("--asset-cost", asset_cost, 6),
        growth_ppm=("--growth", growth, 6),
        discount_ppm=("--discount", discount, 6),
        administrative_ppm=("--administrative-rate", administrative_rate, 6),
        threshold_ppm=("--threshold", threshold, 6),
        peak_band_ppm=("--peak-band", peak_band, 6),
    )
    zone = reading.zone or UTC
    limits = Limits(
        whole("--v-min", v_min, MICRO),
        whole("--v-max", v_max, MICRO),
        whole("--vuf-max", vuf_max, MICRO),
    )
    case, feeder, settings = _read(network, customers, currents, terms, limits, reading)
    swept = _swept(case, sweep_customer or [])
    plan, rewards = planned_rewards(case, _DECIMALS, feeder, settings)
    sweeps = sweeps_of(rewards, swept, feeder, settings) if sweep or sweep_customer else None
    result = _Result(plan, rewards, advice_for(rewards, zone), sweeps, zone)
    if plan.held_back:
        note(f"note: {reports.held_back_notice(plan, len(case.network))}")
    if sweeps and feeder:
        note("note: The sweep of utilisation is an estimate, by the formula.")
    if plan.failed:
        note(f"warning: {reports.failure_notice(case.period, plan.failed, zone)}")
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_csv(out, COMMAND_HEADER, command_rows(case, plan, zone))
    if report:
        _write_report(report, network, result)
    (_print_document if as_json else _print_summary)(result)


def _refuse_outputs(out: Path | None, report: Path | None) -> None:
    for path, option in ((out, "--out"), (report, "--report")):
        if path:
            refuse_existing(path, option)
    if out and report and out.resolve() == report.resolve():
        raise InputError("--out and --report name one file", "Give each its own.")


def _terms(shedding: bool, **options: tuple[str, float, int]) -> BalancingTerms:
    """Each field of the terms comes as (its option, the value, the field's decimals)."""
    fields: dict[str, Any] = {}
    for name, (option, value, decimals) in options.items():
        lowest, highest = (scaled(bound, decimals).normalize() for bound in RANGES[name])
        exact = Decimal(str(value))
        if not (isfinite(exact) and lowest <= exact <= highest):
            raise InputError(
                f"{option} {value} is out of range", f"Give {lowest:f} to {highest:f}."
            )
        fields[name] = round(exact.scaleb(decimals))
    return BalancingTerms(shedding=shedding, **fields)


def _read(
    network: Path,
    customers: Path,
    currents: Path,
    terms: BalancingTerms,
    limits: Limits,
    reading: ReadOptions,
) -> tuple[BalancingCase, ConnectedFeeder | None, list[Setting]]:
    listed = tables.read_customers(customers, reading)
    if not is_feeder(network):
        period, series = tables.read_network(network, reading)
        baselines = tables.read_currents(currents, listed, period, reading)
        return BalancingCase(terms, period, series, listed, baselines), None, []
    feeder = read_feeder(network)
    for remark in feeder.script.notes:
        note(f"warning: {remark}")
    period = tables.read_period(currents, reading)
    baselines = tables.read_currents(currents, listed, period, reading)
    buses = tables.read_buses(customers, feeder, reading)
    connected = ConnectedFeeder(feeder, limits, buses)
    settings = own_settings(period, reading.zone or UTC)
    series = connected.network(settings, baselines)
    return BalancingCase(terms, period, series, listed, baselines), connected, settings


def _swept(case: BalancingCase, asked: list[str]) -> list[str]:
    if unknown := [name for name in asked if name not in case.baselines]:
        raise InputError(
            f"--sweep-customer {unknown[0]} is no customer", "Give an id from the customers' table."
        )
    dedicating = [c.id for c in case.customers if c.converter.kind is not Kind.RENEWABLE]
    return asked or dedicating[:MOST_LINES]


def _write_report(path: Path, network: Path, result: _Result) -> None:
    rewards, zone = result.rewards, result.zone
    sections = reports.balancing_sections(rewards, result.plan.failed, result.advice, zone, {})
    if result.sweeps:
        sections.append(sweep_section(result.sweeps, rewards))
    start, *_, end = rewards.case.period.edges
    lead = (
        f"From {iso_time(start, zone)} to {iso_time(end, zone)}. The figures hold if every "
        "converter follows its commands; money is for this period alone."
    )
    write_report(path, f"Balancing {network.name}", lead, sections)


def _print_document(result: _Result) -> None:
    document = balancing_document(result.rewards, result.plan, result.advice, result.zone)
    if result.rewards.effects is not None:
        found = result.rewards.benefits
        document["opendss"] = {
            "loss_before_kwh": float(found.loss_before_wh) / 1000,
            "loss_saved_kwh": float(found.loss_saved_wh + found.loss_saved_by_shedding_wh) / 1000,
        }
        document["formula"] = {"loss_saved_kwh": reports.formula_saving_kwh(result.rewards)}
    if result.sweeps:
        document["sweeps"] = sweeps_document(result.sweeps, _DECIMALS)
    print_json(document)


def _print_summary(result: _Result) -> None:
    rewards, outcome = result.rewards, outcome_of(result.rewards)
    print_facts([*reports.network_facts(rewards, outcome), *reports.money_facts(rewards)])
    say()
    print_table(*reports.statement_table(rewards, outcome, {}), text_columns=2)
    say("\nWhat would earn more")
    for name, sentences in result.advice.items():
        say(f"  {name}: {' '.join(sentences)}")
    if result.sweeps:
        _print_sweeps(result.sweeps, list(rewards.amounts))


def _print_sweeps(sweeps: Sweeps, names: list[str]) -> None:
    shown = list(dict.fromkeys([*names[:MOST_LINES], *sweeps.dedication]))
    varied = {f"Dedication of {name}": points for name, points in sweeps.dedication.items()}
    varied |= {"Administrative rate": sweeps.administrative_rate, "Utilisation": sweeps.utilisation}
    for title, points in varied.items():
        say()
        amounts = [
            [point.administrative, *map(point.amounts.__getitem__, shown)] for point in points
        ]
        rows = [
            [f"{point.value:.0%}", *(money(amount, _DECIMALS) for amount in row)]
            for point, row in zip(points, amounts, strict=True)
        ]
        print_table([title, "DSO", *shown], rows)
    if sweeps.failed_intervals:
        note(f"warning: The solver failed in {sweeps.failed_intervals} intervals of the sweeps.")
