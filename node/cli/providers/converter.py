"""The ``converter`` command: enrol a converter, or show its commands."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from phaseledger.node.cli.members.bid_routes import Nonce, Out
from phaseledger.node.cli.members.bidding import faults_by_flag
from phaseledger.node.cli.options import KeyOptions
from phaseledger.node.cli.output import JsonFlag, note, print_json, refuse_existing, say
from phaseledger.node.cli.providers.market_options import MarketOptions
from phaseledger.node.cli.providers.own_part import (
    SHOWING,
    AccountOption,
    CsvOption,
    check_mode,
    converter_words,
    show_commands,
)
from phaseledger.node.cli.quantities import scaled_option
from phaseledger.node.client import Client, NodeError
from phaseledger.node.client.sending import (
    ToFiles,
    next_nonce,
    sign_and_send,
)
from phaseledger.node.client.sources import AtNode, FoundRound, in_delivery, taking_bids
from phaseledger.node.client.to_node import ToNode
from phaseledger.node.formats.record_files import Envelope, read_record
from phaseledger.settlement.balancing.customers import Battery, Converter, Kind
from phaseledger.settlement.balancing.records import Enrolment
from phaseledger.settlement.bids import MAX_ENERGY_WH, Phases
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.signing import Key, parse_address
from phaseledger.settlement.units import MICRO, Address, scaled


def _of_battery(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="A battery")


def converter(
    directory: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A market directory, in place of a node.")
    ] = None,
    kind: Annotated[Kind | None, typer.Option(case_sensitive=False, help="What it serves.")] = None,
    phases: Annotated[
        Phases | None, typer.Option(case_sensitive=False, metavar="A|B|C|ABC", help="Its wiring.")
    ] = None,
    rating_a: Annotated[str | None, typer.Option(metavar="A", help="Of one phase.")] = None,
    dedication: Annotated[
        str | None, typer.Option(metavar="SHARE", help="Of its capacity, for balancing: 0 to 1.")
    ] = None,
    capacity_kwh: Annotated[
        str | None, _of_battery("KWH", "Give it to have energy tracked.")
    ] = None,
    stored_kwh: Annotated[str | None, _of_battery("KWH", "At the round's start.")] = None,
    reserve_kwh: Annotated[str | None, _of_battery("KWH", "Never used; 0 by default.")] = None,
    efficiency: Annotated[str | None, _of_battery("SHARE", "One way; 0.95 by default.")] = None,
    consent: Annotated[
        bool, _of_battery(None, "It may be discharged when idle.", "--consent")
    ] = False,
    out: Out = None,
    nonce: Nonce = None,
    show: Annotated[
        bool,
        typer.Option("--show", help="Show its enrolment and commands.", rich_help_panel=SHOWING),
    ] = False,
    account: AccountOption = None,
    csv: CsvOption = None,
    as_json: JsonFlag = False,
    *,
    keys: KeyOptions,
    where: MarketOptions,
) -> None:
    """Enrol your converter in a round's phase balancing. It replaces your earlier enrolment."""
    where = replace(where, directory=directory)
    stores = capacity_kwh, stored_kwh, reserve_kwh, efficiency, consent
    described = kind, phases, rating_a, dedication
    check_mode(show, (account, csv), (*described, *stores, out, nonce, where.terms))
    if show:
        # A node asks who is reading. A directory's holder has every record already.
        signer = keys.load() if where.url or not account else None
        return _show(where, signer, account, csv, as_json)
    own = _converter(*described, _battery(*stores))
    where.check_destination(out)
    signer = keys.load()
    with where.found(taking_bids, signer) as found:
        _check_round(found, signer.address)
        client = found.source.client if out is None and isinstance(found.source, AtNode) else None
        last = _standing(client, found.terms.round) if client else _written(out)
        if nonce is None and last and last.converter == own:
            nonce = last.nonce  # So that the same command again signs the very same.
        elif nonce is None and client:
            nonce = last.nonce + 1 if last else 0
        enrolment = Enrolment(found.terms.round, signer.address, own, next_nonce(nonce))
        destination = ToNode(client, note) if client else ToFiles(lambda _: out or Path())
        sign_and_send(destination, found.domain, [(enrolment, signer)])
    return _print(enrolment, out, as_json)


def _show(
    where: MarketOptions, key: Key | None, account: str | None, csv: Path | None, as_json: bool
) -> None:
    if csv:
        refuse_existing(csv, "--csv")
    member = key.address if key and not account else parse_address(account or "")
    with where.source(key) as source:
        terms = source.terms(where.round, in_delivery)
        show_commands(source.converter(terms.round, member), terms.timezone, csv, as_json)


def _converter(
    kind: Kind | None,
    phases: Phases | None,
    rating_a: str | None,
    dedication: str | None,
    battery: Battery | None,
) -> Converter:
    if kind is None or phases is None or rating_a is None or dedication is None:
        mend = "Give --kind, --phases, --rating-a and --dedication, or --show."
        raise InputError("the converter is not described", mend)
    rating_ma = scaled_option(rating_a, "--rating-a", 3, 1)
    dedication_ppm = _within(dedication, "--dedication", 6, 0, MICRO)
    with faults_by_flag():
        return Converter(kind, phases, rating_ma, dedication_ppm, battery)


def _battery(
    capacity: str | None,
    stored: str | None,
    reserve: str | None,
    efficiency: str | None,
    consent: bool,
) -> Battery | None:
    if not consent and {capacity, stored, reserve, efficiency} == {None}:
        return None
    if capacity is None or stored is None:
        raise InputError("a battery's energy is not known", "Give --capacity-kwh and --stored-kwh.")
    capacity_wh = _within(capacity, "--capacity-kwh", 3, 1, MAX_ENERGY_WH)
    battery = Battery(
        capacity_wh,
        _within(stored, "--stored-kwh", 3, 0, capacity_wh),
        _within(reserve or "0", "--reserve-kwh", 3, 0, capacity_wh),
        consent=consent,
    )
    if efficiency is None:
        return battery
    return replace(battery, efficiency_ppm=_within(efficiency, "--efficiency", 6, 1, MICRO))


def _within(text: str, flag: str, decimals: int, least: int, most: int) -> int:
    if (value := scaled_option(text, flag, decimals, least)) > most:
        highest = scaled(most, decimals).normalize()
        raise InputError(f"{flag} is {text}", f"Give at most {highest:f}.")
    return value


def _check_round(found: FoundRound, member: Address) -> None:
    terms = found.terms
    if terms.balancing is None:
        raise RefusedError(f"round {terms.round} has no converter balancing.")
    if member == terms.parties.dso:
        raise RefusedError("the DSO pays the rewards, and cannot enrol a converter.")
    if found.source:
        found.source.check_in_time(terms, member)
    if member not in terms.balancing.positions_ppm:
        note(
            f"warning: the DSO's register has no position for {member}. It counts as at the "
            "substation, where it takes part only at the peak and earns nothing for losses."
        )


def _standing(client: Client, round: int) -> Enrolment | None:
    try:
        return client.converter(round).enrolment
    except NodeError as error:
        if error.status != 404:
            raise
    return None


def _written(path: Path | None) -> Enrolment | None:
    """Any other file at that name is refused when the new one is written."""
    if path is None or not path.is_file():
        return None
    try:
        return read_record(Envelope, path).enrolment
    except InputError:
        return None


def _print(signed: Enrolment, out: Path | None, as_json: bool) -> None:
    if as_json:
        facts = {"round": signed.round, "member": signed.member, "nonce": signed.nonce}
        print_json({**facts, "hash": signed.hash, "file": out})
        return
    say(f"Round {signed.round}: {converter_words(signed.converter)}.")
    if out:
        say(f"It is signed, in {out}. Give that to the operator before the gate closes.")
    else:
        say(f"The node has it. `converter --show --round {signed.round}` will give its commands.")
