"""The ``mandate`` and ``add-meter`` commands: what may bill an account besides its own meter."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.options import (
    KeyOptions,
    MarketOption,
    OptionalDirectory,
    RpcOption,
    named_market,
)
from phaseledger.node.cli.output import JsonFlag, note, print_json, refuse_existing, say
from phaseledger.node.cli.quantities import scaled_option
from phaseledger.node.cli.remote import NodeOption, required_node
from phaseledger.node.cli.sending import tokens
from phaseledger.node.client import Client
from phaseledger.node.client.sign_in import origin_of
from phaseledger.node.client.to_node import RECEIPTS, lodge
from phaseledger.node.formats.record_files import check_room, write_record
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.messages import MAX_COUNTER
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.rulebook2.terms import AddedMeter
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import scaled

USUAL_DAYS = 365

Until = Annotated[
    datetime | None,
    typer.Option(
        formats=["%Y-%m-%d"], metavar="DATE", help="Its last day, UTC; by default in a year."
    ),
]


def mandate(
    cap: Annotated[
        str, typer.Option(metavar="AMOUNT", help="The most that a day's stays may cost. 0 revokes.")
    ],
    until: Until = None,
    node: NodeOption = None,
    auditors: Annotated[
        list[str] | None,
        typer.Option("--auditor", metavar="URL", help="Lodge the receipt there too."),
    ] = None,
    market: MarketOption = None,
    as_json: JsonFlag = False,
    *,
    keys: KeyOptions,
) -> None:
    """Agree to be billed for your stays in the site's bays, up to a cap a day.

    It replaces your earlier mandate. Its receipt is saved.
    """
    for url in auditors or ():
        origin_of(url)
    check_room(RECEIPTS, "another folder to work in")
    with Client(required_node(node), keys.load(), market=market) as client:
        facts = client.market()
        amount = scaled_option(cap, "--cap", facts.token_decimals, least=0)
        valid_until = _end(until, int(facts.now.timestamp()))
        receipt = client.mandate(amount, valid_until)
    path = RECEIPTS / f"mandate-{receipt.hash[2:12]}.json"
    write_record(path, receipt)
    lodged = [url for url in auditors or () if lodge(url, receipt, note)]
    if as_json:
        capped = {"cap": scaled(amount, facts.token_decimals), "until": iso_time(valid_until)}
        print_json({"member": receipt.member, **capped, "receipt": path, "lodged_with": lodged})
    elif amount:
        most = tokens(amount, facts.token_decimals)
        say(f"Your stays may cost up to {most} a day, until {iso_time(valid_until)}.")
        say(f"The receipt is in {path}.")
    else:
        say(f"Stays that begin from now on are not billed to you. The receipt is in {path}.")


def add_meter(
    meter_key: Annotated[str, typer.Option(metavar="CURVE:POINT", help="The meter's public key.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="For the operator's plan.")],
    directory: OptionalDirectory = None,
    until: Until = None,
    rpc: RpcOption = None,
    market: MarketOption = None,
    as_json: JsonFlag = False,
    *,
    keys: KeyOptions,
) -> None:
    """Agree that a further meter bills your account. Whoever holds its key then can."""
    refuse_existing(out)
    key, signer = MeterKey.parse(meter_key), keys.load()
    with named_market(directory, rpc, market, read_only=True) as contract:
        if signer.address not in contract.members():
            raise RefusedError(f"{signer.address} is not a member. Ask the operator to enrol it.")
        if key in contract.members().values():
            raise RefusedError("that meter is enrolled already.")
        consent = AddedMeter(signer.address, key, _end(until, contract.chain.now()))
        write_record(out, consent.signed_by(signer, contract.domain))
    if as_json:
        print_json({"member": signer.address, "until": iso_time(consent.valid_until), "file": out})
    else:
        say(f"Give {out} to the operator, who lists it under [[ratings.added]] in the plan.")


def _end(until: datetime | None, now: int) -> int:
    if until is None:
        return min(MAX_COUNTER, now + int(timedelta(days=USUAL_DAYS).total_seconds()))
    end = int(until.replace(tzinfo=UTC).timestamp() + timedelta(days=1).total_seconds())
    if not now < end <= MAX_COUNTER:
        raise InputError(f"--until is {until.date()}", "Give a day from today to 2105.")
    return end
