"""The changes that ``phaseledger rotate`` makes."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from phaseledger.node.chain import Market
from phaseledger.node.cli.sending import Report, Sender
from phaseledger.node.formats.members import find_member
from phaseledger.node.formats.record_files import (
    Endorsement,
    read_record,
    record_paths,
    write_record,
)
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.signing import parse_address
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address


def panel_of(auditors: Iterable[str], quorum: int | None) -> Panel:
    if not (addresses := [parse_address(auditor) for auditor in auditors]):
        raise InputError("no auditor is named", "Give --auditor ADDRESS for each.")
    return Panel.of(addresses, len(addresses) // 2 + 1 if quorum is None else quorum)


def check_meters_unused(market: Market, wanted: Mapping[Address, MeterKey]) -> None:
    holders = {meter: member for member, meter in market.members().items()}
    for member, meter in wanted.items():
        if (holder := holders.get(meter, member)) != member:
            raise RefusedError(f"the meter key given for {member} is that of {holder}.")


def change_operator(report: Report, sender: Sender, successor: Address) -> None:
    report.did(
        sender.market.rotate_operator(sender.key, successor, dry_run=report.dry_run),
        f"{successor} is the operator now, of running rounds too.",
        f"Nothing was sent: {successor} is the operator already.",
    )


def change_owner(report: Report, sender: Sender, successor: Address) -> None:
    """In two steps, so that a mistyped address cannot take the market out of reach."""
    market, key = sender.market, sender.key
    if key.address == successor:
        sent = market.accept_ownership(key, dry_run=report.dry_run)
    else:
        sent = market.offer_ownership(key, successor, dry_run=report.dry_run)
    if not report.add(sent):
        return
    if market.owner() == successor:
        report.tell(f"{successor} is the owner.")
    else:
        report.tell(f"{successor} becomes the owner when it runs this command with its own key.")


def change_meter(report: Report, sender: Sender, named: str, meter: MeterKey) -> None:
    """In two steps, since whoever holds a meter's key can bill its member."""
    market, key, member = sender.market, sender.key, find_member(named, sender.names)
    if member not in market.members():
        raise RefusedError(f"{member} is not a member. Enrol it with its meter key.")
    check_meters_unused(market, {member: meter})
    proposes = key.address != member or key.address == market.operator()
    if proposes and not report.add(
        market.propose_meter_key(key, member, meter, dry_run=report.dry_run)
    ):
        return
    if key.address == member and not report.add(
        market.accept_meter_key(key, meter, dry_run=report.dry_run)
    ):
        return
    if market.members()[member] == meter:
        report.tell(f"That is the meter key of {member} in rounds opened from now.")
    else:
        report.tell(f"It counts once {member} runs this command with its own key.")


def endorse_panel(report: Report, sender: Sender, panel: Panel, path: Path) -> None:
    market, key = sender.market, sender.key
    if key.address not in market.panel().auditors:
        raise RefusedError(f"{key.address} is not a sitting auditor.")
    if not report.dry_run:
        signature = panel.endorse(key, market.next_panel_number(), market.domain)
        write_record(path, Endorsement(signature))
        report.tell(f"Wrote {path}: give it to the owner. It lapses at the next appointment.")


def change_panel(
    report: Report, sender: Sender, panel: Panel, files: Iterable[Path], keys_lost: bool
) -> None:
    market = sender.market
    consents = [read_record(Endorsement, path).signature for path in record_paths(files)]
    if not report.add(
        market.rotate_auditors(
            sender.key, panel, consents, keys_lost=keys_lost, dry_run=report.dry_run
        )
    ):
        return
    notice = market.announced_panel()
    since = iso_time(notice.sits_from) if notice else "now"
    report.facts["sits_from"] = since if notice else None
    report.tell(
        f"{panel.quorum} of these {len(panel.auditors)} auditors sign rounds opened from {since}."
    )
    if notice and notice.keys_lost:
        report.tell("No round opens until then. Those hours are billed afterwards.")
    elif notice and market.version > 1:
        report.tell("If the sitting auditors can no longer sign, run this again with --keys-lost.")
