"""The ``advise`` command: the bid with the best expected gain."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.options import RpcOption, market_directory
from phaseledger.node.cli.output import (
    JsonFlag,
    print_facts,
    print_json,
    print_table,
    refuse_existing,
    say,
)
from phaseledger.node.cli.quantities import scaled_option
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.formats.bids import read_orders
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.reports import advice_words as words
from phaseledger.node.rounds.history import past_rounds
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.optimisation import advice as model
from phaseledger.optimisation.advice import Advice, PastRound, Prospect
from phaseledger.settlement.bids import Order, Side
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.signing import parse_address
from phaseledger.settlement.terms import CsoPrices
from phaseledger.settlement.units import MICRO, per_kwh


@reads_tables
def advise(
    past: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR | BIDS.csv...", help="A market directory, or past books from old to new."
        ),
    ],
    side: Annotated[Side, typer.Option(case_sensitive=False, help="Whether you buy or sell.")],
    energy_kwh: Annotated[str, typer.Option(metavar="KWH", help="How much.")],
    valuation: Annotated[
        str, typer.Option(metavar="PRICE", help="What a kWh is worth to you, or costs you.")
    ],
    member: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Your address or id, so that your own past bids give way."),
    ] = None,
    cso_price: Annotated[
        str | None, typer.Option(metavar="PRICE", help="With tables: the CSO's price to you.")
    ] = None,
    cso_share: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="How much of a remainder the CSO takes, from 0 to 1."),
    ] = None,
    rpc: RpcOption = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with the curve.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Find the limit price with the best expected gain, and its chance of a fill."""
    if report is not None:
        refuse_existing(report, "--report")
    energy_wh = scaled_option(energy_kwh, "--energy-kwh", 3, least=1)
    need = Order(member or "", side, energy_wh, scaled_option(valuation, "--valuation", 6))
    share = None if cso_share is None else scaled_option(cso_share, "--cso-share", 6, least=0)
    if share is not None and share > MICRO:
        raise InputError(f"--cso-share is {cso_share}", "Give a share from 0 to 1.")

    if any(path.is_dir() for path in past):
        member = member and parse_address(member)
        history = _from_market(past, rpc, cso_price)
    else:
        history = _from_tables(past, reading, cso_price, cso_share)
    given_share = None if share is None else share / MICRO
    advice = model.advise(side, energy_wh, need.price_micro, history, member, given_share)

    if report is not None:
        from phaseledger.node.reports.advice import write_advice_report

        write_advice_report(report, need, advice)
    if as_json:
        print_json(_document(need, advice))
    else:
        _print_advice(need, advice)


def _from_market(paths: Sequence[Path], rpc: str | None, cso_price: str | None) -> list[PastRound]:
    if len(paths) > 1:
        raise InputError("a directory is named beside other input", "Name one, or only tables.")
    if cso_price is not None:
        raise InputError("a market's rounds state the CSO's prices", "Leave --cso-price out.")
    with market_directory(paths[0], rpc, read_only=True) as directory:
        return past_rounds(Ledger(directory.market, directory.records))


def _from_tables(
    paths: Sequence[Path], reading: ReadOptions, cso_price: str | None, cso_share: str | None
) -> list[PastRound]:
    if (cso_price is None) != (cso_share is None):
        raise InputError(
            "a table says neither the CSO's price nor how much it takes",
            "Give both --cso-price and --cso-share, or neither.",
        )
    prices = None
    if cso_price is not None:
        price_micro = scaled_option(cso_price, "--cso-price", 6)
        prices = CsoPrices(price_micro, price_micro)
    return [PastRound(read_orders(path, reading), prices) for path in paths]


def _print_advice(need: Order, advice: Advice) -> None:
    print_facts(words.advice_facts(need, advice))
    if advice.curve:
        say()
        print_table(words.CURVE_HEADER, words.curve_rows(advice, most=12), text_columns=0)
    for sentence in words.sentences(advice):
        say(f"\n{sentence}")


def _document(need: Order, advice: Advice) -> dict[str, object]:
    return {
        "price": per_kwh(advice.price_micro),
        "fallback_price": per_kwh(need.price_micro),
        "rounds": advice.rounds,
        "best": advice.best and _prospect(advice.best),
        "at_valuation": advice.at_valuation and _prospect(advice.at_valuation),
        "cso_share": advice.cso_share,
        "curve": [_prospect(prospect) for prospect in advice.curve],
        "notes": advice.notes,
    }


def _prospect(prospect: Prospect) -> dict[str, object]:
    return {
        "price": per_kwh(prospect.price_micro),
        "gain": prospect.gain,
        "chance_full": prospect.chance_full,
        "chance_part": prospect.chance_part,
        "chance_none": prospect.chance_none,
        "fill_kwh": prospect.fill_wh / 1000,
    }
