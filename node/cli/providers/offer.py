"""The ``offer`` command: offer flexibility, or show what was bought."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.members.bid_routes import Auditors
from phaseledger.node.cli.options import KeyOptions
from phaseledger.node.cli.output import JsonFlag, note, print_json, refuse_existing, say
from phaseledger.node.cli.providers.market_options import MarketOptions, split_directory
from phaseledger.node.cli.providers.own_part import (
    SHOWING,
    AccountOption,
    CsvOption,
    check_mode,
    show_activations,
)
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.client import NodeError
from phaseledger.node.client.sending import Delivery, ToFiles, sign_and_send
from phaseledger.node.client.sources import AtNode, FoundRound, in_delivery, taking_bids
from phaseledger.node.client.to_node import RECEIPTS, ToNode, receipt_path
from phaseledger.node.formats.offers import open_starts, read_offers
from phaseledger.node.formats.options import ReadOptions
from phaseledger.node.formats.record_files import Envelope, check_room, read_record
from phaseledger.node.reports.wording import counted
from phaseledger.node.rounds.inbox import MAX_OFFERS, Reason
from phaseledger.node.store.records import load
from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.settlement.errors import InputError, Place, RefusedError
from phaseledger.settlement.flexibility.records import FeederRecord, FlexibilityTerms, Service
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.signing import Domain, Key, parse_address
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address, per_kwh

_FINAL = "An offer cannot be changed. Restore the table, and add new rows at its end."


@reads_tables
def offer(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DIR] OFFERS.csv",
            help="Columns: id, bus, phase, up_kw, down_kw, up_price, down_price, [time].",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Only write them, for the operator.")
    ] = None,
    receipts: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help=f"For a node's receipts; {RECEIPTS}/.")
    ] = None,
    auditors: Auditors = None,
    show: Annotated[
        bool,
        typer.Option("--show", help="Show activations and baselines.", rich_help_panel=SHOWING),
    ] = False,
    account: AccountOption = None,
    csv: CsvOption = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
    keys: KeyOptions,
    where: MarketOptions,
) -> None:
    """Sign a table of flexibility offers, and send them to a node, whose receipts are saved.

    An offer cannot be changed or withdrawn. The same table again changes nothing, and rows that
    are added at its end become further offers.
    """
    directory, tables = split_directory(paths)
    where = replace(where, directory=directory)
    check_mode(show, (account, csv), (*tables, out, receipts, auditors or None, where.terms))
    if show:
        member = parse_address(account) if account else keys.load().address
        return _show(where, member, csv, as_json)
    if len(tables) != 1:
        raise InputError("one table is needed", "Give OFFERS.csv, after any market directory.")
    if out and (receipts or auditors):
        raise InputError("--out brings no receipts", "Leave out --receipts and --auditor.")
    where.check_destination(out)
    signer = keys.load()
    with where.found(taking_bids, signer) as found:
        if found.source:
            found.source.check_in_time(found.terms, signer.address)
        offers = _offers(tables[0], reading, found, signer.address)
        if out is None and isinstance(found.source, AtNode):
            folder = receipts or RECEIPTS
            check_room(folder, "--receipts")
            path_of = partial(receipt_path, folder=folder)
            node = ToNode(found.source.client, note, path_of, auditors or ())
            deliveries = _send(node, found.domain, offers, signer, folder)
        else:
            deliveries = _write(out or Path(), found.domain, offers, signer)
    return _print(offers, [each.file for each in deliveries], sent=out is None, as_json=as_json)


def _show(where: MarketOptions, member: Address, csv: Path | None, as_json: bool) -> None:
    if csv:
        refuse_existing(csv, "--csv")
    with where.source() as source:
        terms = source.terms(where.round, in_delivery)
        show_activations(source.activations(terms.round, member), terms.timezone, csv, as_json)


def _offers(
    path: Path, options: ReadOptions, found: FoundRound, member: Address
) -> dict[SignedOffer, str]:
    """Each with its id in the table. They are numbered in its order, so the same each time."""
    round, slots = found.terms.round, found.terms.site.slots
    if (terms := found.terms.flexibility) is None:
        raise RefusedError(f"round {round} has no flexibility market.")
    if not terms.aggregators.get(member):
        raise RefusedError(
            f"{member} is not in the DSO's register of aggregators for round {round}."
        )
    rows = read_offers(path, options, _point_check(found, terms, member), slots.seconds)
    offers = [row for row in rows if (row.up_w or row.down_w) and open_starts(row, slots)]
    if not 0 < len(offers) <= MAX_OFFERS:
        raise InputError(
            f"{len(offers)} rows offer power in round {round}, from {iso_time(slots.start)} to "
            f"{iso_time(slots.end)}",
            f"Give 1 to {MAX_OFFERS}. Check the times, and --round.",
            Place(str(path)),
        )
    _warn_of_cap(offers, terms.service)
    return {
        SignedOffer(round, member, number, replace(row, id=offer_id(member, number))): row.id
        for number, row in enumerate(offers, 1)
    }


def _point_check(
    found: FoundRound, terms: FlexibilityTerms, member: Address
) -> Callable[[str, str], None]:
    """Offline there is no feeder to ask, and the register alone is checked."""
    record = found.source and load(found.source.records, FeederRecord, terms.feeder)
    legacy = found.terms.rulebook == 1
    market = record and Market(Feeder.from_text(record.script, legacy=legacy), terms.service)

    def check(bus: str, phase: str) -> None:
        if not terms.admits(member, bus):
            raise InputError(
                f"the DSO has not registered you for the bus {bus!r}",
                f"Your buses are {', '.join(terms.aggregators[member])}.",
                Place(column="bus"),
            )
        if market:
            market.check_point(bus, phase)

    return check


def _warn_of_cap(offers: Sequence[Offer], service: Service) -> None:
    dear = {
        each.id: None
        for each in offers
        for power_w, price in (
            (each.up_w, each.up_price_micro),
            (each.down_w, each.down_price_micro),
        )
        if power_w and not service.takes(price)
    }
    if dear:
        cap = per_kwh(service.price_cap_micro or 0).normalize()
        note(f"warning: the DSO buys nothing above {cap:f}, and {', '.join(dear)} ask for more.")


def _send(
    node: ToNode, domain: Domain, offers: dict[SignedOffer, str], key: Key, folder: Path
) -> list[Delivery]:
    """It stops at a refusal: after a row that has moved, the rest would be offered twice."""
    try:
        return sign_and_send(node, domain, [(each, key) for each in offers])
    except NodeError as error:
        taken = len(node.delivered)
        refused, name = list(offers.items())[taken]
        mend = f" {_FINAL}" if error.reason == Reason.NONCE else ""
        stand = f" The {taken} before it stand, with receipts in {folder}." if taken else ""
        raise RefusedError(f"offer {refused.number} ({name}): {error}{mend}{stand}") from None


def _write(folder: Path, domain: Domain, offers: Iterable[SignedOffer], key: Key) -> list[Delivery]:
    files = {o.hash: folder / f"{o.round}-{o.member}-offer-{o.number}.json" for o in offers}
    for wanted, path in files.items():
        if path.exists() and read_record(Envelope, path).message.hash != wanted:
            mend = f"{_FINAL} If the operator has none of them, use a new folder."
            raise InputError("it holds another offer of this number", mend, Place(str(path)))
    destination = ToFiles(lambda message: files[message.hash])
    return sign_and_send(destination, domain, [(each, key) for each in offers])


def _print(
    offers: dict[SignedOffer, str], files: list[Path | None], sent: bool, as_json: bool
) -> None:
    first, key = next(iter(offers)), "receipt" if sent else "file"
    if as_json:
        listed = [
            {"id": name, "number": signed.number, "hash": signed.hash, key: path}
            for (signed, name), path in zip(offers.items(), files, strict=True)
        ]
        print_json({"round": first.round, "member": first.member, "offers": listed})
        return
    folder = files[0] and files[0].parent
    say(f"Round {first.round}: {counted(len(offers), 'offer')} of {first.member}.")
    if sent:
        say(f"The node has them. Their receipts are in {folder}.")
    else:
        say(f"They are in {folder}. Give them to the operator before the gate closes.")
