"""The ``account`` command: device keys, the recovery address, and asking to join."""

from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.members.relayed import RelayOptions, second, tell_relayed
from phaseledger.node.cli.options import MarketOption, OptionalDirectory, named_market
from phaseledger.node.cli.sending import Report, SendOptions
from phaseledger.node.client import Client
from phaseledger.settlement.consents import Consent, DeviceChange, Join, RecoveryChange
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.signing import parse_address
from phaseledger.settlement.units import Address

_NEEDLESS = "Nothing was sent: that holds already."


def account(
    directory: OptionalDirectory = None,
    add_device: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Let this key bid. It moves no money.")
    ] = None,
    revoke_device: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="End this key, and its open orders.")
    ] = None,
    recovery: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="A second address that controls the account, or none."
        ),
    ] = None,
    join: Annotated[
        bool, typer.Option("--join", help="With --out: ask to be enrolled, with these keys.")
    ] = False,
    meter_key: Annotated[
        str | None, typer.Option(metavar="CURVE:POINT", help="With --join: your meter's key.")
    ] = None,
    market: MarketOption = None,
    *,
    relay: RelayOptions,
    send: SendOptions,
) -> None:
    """Show or change who speaks for an account on contract 2. It takes the account's own key, or
    with --account its recovery address."""
    relay.check(directory, send)
    given = [each for each in (add_device, revoke_device, recovery) if each]
    if join and (revoke_device or not relay.out or relay.account):
        raise InputError("--join signs a file for the operator", "Give --out, and new keys only.")
    if not join and (len(given) > 1 or meter_key or (relay.out and not given)):
        mend = "Give one of --add-device, --revoke-device and --recovery."
        raise InputError("one change is made at a time", mend)
    device, revoked = (parse_address(a) if a else None for a in (add_device, revoke_device))
    rescuer = parse_address(recovery) if recovery not in (None, "none") and recovery else None
    report = send.report()

    def change(member: Address) -> Consent:
        if join:
            return Join(member, device, rescuer, MeterKey.parse(meter_key) if meter_key else None)
        key = device or revoked
        return DeviceChange(member, key, bool(device)) if key else RecoveryChange(member, rescuer)

    if relay.node:
        with relay.client(send, market) as client:
            if given:
                _by_node(report, client, device, revoked, rescuer)
            keys = client.keys()
            active = [each.key for each in keys.devices if each.revoked_at is None]
            _tell(report, keys.recovery, active, keys.suspended)
    elif relay.out:
        with relay.signing(send, directory, market) as (contract, key):
            relay.write(report, contract, key, change(relay.member(key)))
    else:
        if given:
            with send.sender(directory, market) as sender:
                contract = second(sender.market, "A device key or a recovery address")
                sent = contract.relay(
                    sender.key, change(relay.member(sender.key)), dry_run=send.dry_run
                )
                report.did(sent, "The account is changed.", _NEEDLESS)
        member = parse_address(relay.account) if relay.account else send.keys.address()
        _show(report, send, directory, market, member)
    report.finish()


def _by_node(
    report: Report,
    client: Client,
    device: Address | None,
    revoked: Address | None,
    rescuer: Address | None,
) -> None:
    if device:
        relayed = client.add_device(device)
    else:
        relayed = client.revoke_device(revoked) if revoked else client.set_recovery(rescuer)
    tell_relayed(report, relayed, "The account is changed.", _NEEDLESS)


def _show(
    report: Report, send: SendOptions, directory: Path | None, address: str | None, member: Address
) -> None:
    with named_market(directory, send.rpc, address, read_only=True) as market:
        if member not in second(market, "A device key or a recovery address").members():
            raise RefusedError(f"{member} is not a member of this market.")
        held = market.membership(member)
    active = [key for key, device in held.devices.items() if device.revoked_at is None]
    _tell(report, held.recovery, active, held.suspended)


def _tell(
    report: Report, recovery: Address | None, devices: list[Address], suspended: bool
) -> None:
    report.facts |= {"recovery": recovery, "devices": devices, "suspended": suspended}
    report.tell(f"Device keys: {', '.join(devices) or 'none'}.")
    report.tell(f"Recovery address: {recovery or 'none'}.")
    if suspended:
        report.tell("The account is suspended. It can withdraw, and cannot bid.")
