"""``phaseledger offer``"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.members.bid_routes import (
    RECEIPTS,
    check_auditors,
    check_room,
    keep_receipt,
    receipt_path,
)
from phaseledger.node.cli.members.bidding import Auditors
from phaseledger.node.cli.options import (
    KeyOption,
    MarketOption,
    PasswordFileOption,
    RoundOption,
    RpcOption,
    load_key,
)
from phaseledger.node.cli.output import JsonFlag, note, print_json, refuse_existing, say
from phaseledger.node.cli.providers.own_part import (
    SHOWING,
    AccountOption,
    CsvOption,
    check_mode,
    show_activations,
)
from phaseledger.node.cli.providers.venues import (
    AtNode,
    ChainIdOption,
    FoundRound,
    TermsOption,
    Whereabouts,
    check_in_time,
    in_delivery,
    split_directory,
    taking_bids,
)
from phaseledger.node.cli.reading import reads_tables
from phaseledger.node.cli.remote import NodeOption
from phaseledger.node.client import Client, NodeError
from phaseledger.node.readers.offers import open_starts, read_offers
from phaseledger.node.readers.options import ReadOptions
from phaseledger.node.readers.record_files import Envelope, read_record, write_record
from phaseledger.node.reports.wording import counted
from phaseledger.node.rounds.intake import MAX_OFFERS, Reason
from phaseledger.node.store.records import load
from phaseledger.optimisation.feeder.circuit import Feeder
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.settlement.errors import InputError, Place, RefusedError
from phaseledger.settlement.flexibility.records import FeederRecord, FlexibilityTerms, Service
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.signing import Key, parse_address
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
    round: RoundOption = None,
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
    node: NodeOption = None,
    rpc: RpcOption = None,
    market: MarketOption = None,
    terms: TermsOption = None,
    chain_id: ChainIdOption = None,
    key: KeyOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Sign a table of flexibility offers, and send them to a node, whose receipts are saved.

    An offer cannot be changed or withdrawn. The same table again changes nothing, and rows that
    are added at its end become further offers.
    """
    directory, tables = split_directory(paths)
    where = Whereabouts(directory, node, rpc, market, terms, chain_id, round)
    check_mode(show, (account, csv), (*tables, out, receipts, auditors or None, terms))
    if show:
        member = parse_address(account) if account else load_key(key, password_file).address
        return _show(where, member, csv, as_json)
    if len(tables) != 1:
        raise InputError("one table is needed", "Give OFFERS.csv, after any market directory.")
    if out and (receipts or auditors):
        raise InputError("--out brings no receipts", "Leave out --receipts and --auditor.")
    where.check_destination(out)
    signer = load_key(key, password_file)
    with where.found(taking_bids, signer) as found:
        check_in_time(found, signer.address)
        signed = _signed_offers(tables[0], reading, found, signer)
        if out is None and isinstance(found.venue, AtNode):
            files = _send(found.venue.client, signed, receipts or RECEIPTS, auditors or ())
        else:
            files = _write(signed, out or Path())
    return _print(signed, files, sent=out is None, as_json=as_json)


def _show(where: Whereabouts, member: Address, csv: Path | None, as_json: bool) -> None:
    if csv:
        refuse_existing(csv, "--csv")
    with where.venue() as venue:
        terms = venue.terms(where.round, in_delivery)
        show_activations(venue.activations(terms.round, member), terms.timezone, csv, as_json)


def _signed_offers(
    path: Path, options: ReadOptions, found: FoundRound, key: Key
) -> dict[SignedOffer, str]:
    """Each with its id in the table. They are numbered in its order, so the same each time."""
    round, slots, member = found.terms.round, found.terms.site.slots, key.address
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
    unsigned = {
        SignedOffer(round, member, number, replace(row, id=offer_id(member, number))): row.id
        for number, row in enumerate(offers, 1)
    }
    return {each.signed_by(key, found.domain): name for each, name in unsigned.items()}


def _point_check(
    found: FoundRound, terms: FlexibilityTerms, member: Address
) -> Callable[[str, str], None]:
    """Offline there is no feeder to ask, and the register alone is checked."""
    record = found.venue and load(found.venue.records, FeederRecord, terms.feeder)
    market = record and Market(Feeder.from_text(record.script), terms.service)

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
    client: Client, offers: dict[SignedOffer, str], folder: Path, auditors: Sequence[str]
) -> list[Path]:
    """It stops at a refusal: after a row that has moved, the rest would be offered twice."""
    check_room(folder, "--receipts")
    check_auditors(auditors)
    files: list[Path] = []
    for signed, name in offers.items():
        try:
            receipt = client.send(signed)
        except NodeError as error:
            mend = f" {_FINAL}" * (error.reason == Reason.NONCE)
            taken = f" The {len(files)} before it stand, with receipts in {folder}." * bool(files)
            raise RefusedError(f"offer {signed.number} ({name}): {error}{mend}{taken}") from None
        files.append(receipt_path(folder, signed))
        keep_receipt(receipt, files[-1], auditors)
    return files


def _write(offers: dict[SignedOffer, str], folder: Path) -> list[Path]:
    files = {folder / f"{s.round}-{s.member}-offer-{s.number}.json": s for s in offers}
    for path, signed in files.items():
        if path.exists() and read_record(Envelope, path).offer != signed:
            mend = f"{_FINAL} If the operator has none of them, use a new folder."
            raise InputError("it holds another offer of this number", mend, Place(str(path)))
    for path, signed in files.items():
        write_record(path, Envelope.of(signed))
    return list(files)


def _print(offers: dict[SignedOffer, str], files: list[Path], sent: bool, as_json: bool) -> None:
    first, key = next(iter(offers)), "receipt" if sent else "file"
    if as_json:
        listed = [
            {"id": name, "number": signed.number, "hash": signed.hash, key: path}
            for (signed, name), path in zip(offers.items(), files, strict=True)
        ]
        print_json({"round": first.round, "member": first.member, "offers": listed})
        return
    say(f"Round {first.round}: {counted(len(offers), 'offer')} of {first.member}.")
    if sent:
        say(f"The node has them. Their receipts are in {files[0].parent}.")
    else:
        say(f"They are in {files[0].parent}. Give them to the operator before the gate closes.")
