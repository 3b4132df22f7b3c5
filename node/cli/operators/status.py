"""The ``status`` command: a market's roles, rounds and deposits."""

from contextlib import ExitStack
from dataclasses import asdict
from typing import Annotated, Any

import typer

from phaseledger.node.chain import Market
from phaseledger.node.cli.options import (
    MarketOption,
    OptionalDirectory,
    RpcOption,
    market_directory,
    named_market,
)
from phaseledger.node.cli.output import JsonFlag, note, print_facts, print_json, print_table, say
from phaseledger.node.cli.sending import known_names
from phaseledger.node.formats.members import Names, find_member
from phaseledger.node.reports.wording import price
from phaseledger.node.rounds.agenda import agenda
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.notices import OLD_RULEBOOK
from phaseledger.node.store.directory import STATE, MarketDirectory
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Role
from phaseledger.settlement.units import Address, kilo, scaled

RECENT_ROUNDS = 10
LISTED_MEMBERS = 20

Document = dict[str, Any]


def status(
    directory: OptionalDirectory = None,
    member: Annotated[
        str | None, typer.Option("--member", metavar="MEMBER", help="Show this member alone.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="List every round and member.")] = False,
    as_json: JsonFlag = False,
    rpc: RpcOption = None,
    market: MarketOption = None,
) -> None:
    """Show the market's roles, rounds and deposits, and with its directory the next steps. It
    needs no key, and works beside a running node."""
    with ExitStack() as closing:
        opened = None
        if directory is not None and market is None:
            opened = closing.enter_context(market_directory(directory, rpc, read_only=True))
        contract = (
            opened.market if opened else closing.enter_context(named_market(directory, rpc, market))
        )
        names = known_names(opened) if opened else {}
        members = [find_member(member, names)] if member else list(contract.members())
        if member and members[0] not in contract.members():
            raise RefusedError(f"{members[0]} is not a member of this market.")
        document = {
            **_roles(contract),
            "rounds": _rounds(contract, everything),
            "accounts": [_account(contract, each, names) for each in members],
            "rulebook": opened.rulebook if opened else None,
            "next": _next_steps(opened) if opened else None,
        }
    if document["rulebook"] == 1:
        note(f"warning: {OLD_RULEBOOK}")
    if as_json:
        print_json(document)
    else:
        _print_roles(document)
        _print_rounds(document["rounds"])
        _print_accounts(document, everything)
        if member:
            _print_meter_keys(document["accounts"][0])
        for step in document["next"] or ():
            of_round = f" --round {step['round']}" if step["round"] else ""
            say(f"Next: {step['command']}{of_round} ({step['reason']}).")


def _roles(market: Market) -> Document:
    operator, notice = market.operator(), market.announced_panel()
    gas_wei = int(market.chain.request("eth_getBalance", operator, "latest"), 16)
    return {
        "market": market.address,
        "contract": market.version,
        "contracts": market.contracts(),
        "chain_id": market.chain.chain_id,
        "block": market.chain.head().number,
        "time": iso_time(market.chain.now()),
        "token": market.token,
        "decimals": market.decimals,
        "owner": market.owner(),
        "operator": operator,
        "operator_coin": scaled(gas_wei, 18),
        "panel": asdict(market.panel()),
        "announced_panel": notice
        and {
            **asdict(notice.panel),
            "sits_from": iso_time(notice.sits_from),
            "keys_lost": notice.keys_lost,
        },
    }


def _rounds(market: Market, everything: bool) -> list[Document]:
    """All that are running, and the most recent."""
    count, rounds = market.round_count(), []
    for state in map(market.round, range(1, count + 1)):
        if state.phase.ended and state.round <= count - RECENT_ROUNDS and not everything:
            continue
        history = market.history(state.round)
        rounds.append(
            {
                "round": state.round,
                "phase": state.phase,
                "start": iso_time(state.slots.start),
                "end": iso_time(state.slots.end),
                "gate_closes_at": iso_time(state.gate_closes_at),
                "settle_by": iso_time(state.settle_by),
                "overdue": not history.outcome
                and not state.phase.ended
                and market.chain.now() > state.settle_by,
                "terms": state.terms_hash,
                "bids": None if history.book is None else len(history.book),
                "price": None if history.price_micro is None else price(history.price_micro),
                "volume_kwh": None if history.book is None else kilo(history.volume_wh),
            }
        )
    return rounds


def _account(market: Market, member: Address, names: Names) -> Document:
    account, meter = market.account(member), market.members()[member]
    held = market.membership(member)
    proposed, roles = market.proposed_meter_key(member), market.roles()
    return {
        "address": member,
        "name": names.get(member),
        "meter_key": meter and str(meter),
        "proposed_meter_key": proposed and str(proposed),
        "roles": [role for role in Role if (member, role) in roles],
        "devices": [key for key, device in held.devices.items() if device.revoked_at is None],
        "recovery": held.recovery,
        "suspended": held.suspended,
        "free": scaled(account.free, market.decimals),
        "leaving": scaled(account.leaving, market.decimals),
        "claimable": scaled(market.claimable(member), market.decimals),
    }


def _next_steps(opened: MarketDirectory) -> list[Document]:
    state = opened.state if (opened.path / STATE).exists() else None
    return [
        asdict(task) | {"not_before": task.not_before and iso_time(task.not_before)}
        for task in agenda(Ledger(opened.market, opened.records), state)
    ]


def _print_roles(document: Document) -> None:
    def seats(panel: Document) -> list[tuple[str, str]]:
        return [("", auditor) for auditor in panel["auditors"]]

    panel, notice = document["panel"], document["announced_panel"]
    facts = [
        (
            "Market",
            f"{document['market']} on chain {document['chain_id']}",
        ),
        ("Contract", f"version {document['contract']}"),
        ("Block", f"{document['block']}, at {document['time']}"),
        ("Token", f"{document['token']}, {document['decimals']} decimals"),
        ("Owner", document["owner"]),
        ("Operator", f"{document['operator']}, {document['operator_coin']:.4f} coin for gas"),
        ("Auditors", f"{panel['quorum']} of these sign"),
        *seats(panel),
    ]
    if notice:
        facts += [
            ("Announced", f"{notice['quorum']} of these sign from {notice['sits_from']}"),
            *seats(notice),
            ("", "Ask for your deposit before then, if you do not trust them."),
        ]
        if notice["keys_lost"]:
            facts.append(("", "No round opens until then, since the sitting ones' keys are lost."))
    print_facts(facts)
    say()


def _print_rounds(rounds: list[Document]) -> None:
    keys = ("start", "gate_closes_at", "settle_by", "bids", "price", "volume_kwh")
    rows = [
        (
            each["round"],
            each["phase"] + ", overdue" * each["overdue"],
            *("" if each[key] is None else each[key] for key in keys),
        )
        for each in rounds
    ]
    if rows:
        header = ("Round", "Phase", "Delivery", "Gate", "Settle by", "Bids", "Price", "kWh")
        print_table(header, rows, text_columns=5)
        say()


def _print_accounts(document: Document, everything: bool) -> None:
    accounts = sorted(document["accounts"], key=lambda each: -each["free"] - each["leaving"])
    shown = accounts if everything else accounts[:LISTED_MEMBERS]
    rows = [
        (
            *(
                each["address"],
                each["name"] or "",
                ", ".join(each["roles"] + (["suspended"] if each["suspended"] else [])),
            ),
            "yes" if each["meter_key"] else "no",
            *(f"{each[key]:,.6f}" for key in ("free", "leaving", "claimable")),
        )
        for each in shown
    ]
    if rows:
        print_table(("Member", "Name", "Role", "Meter", "Free", "Asked for", "Claimable"), rows, 4)
        if hidden := len(accounts) - len(shown):
            say(f"... and {hidden} smaller deposits, which --all lists.")
        say()


def _print_meter_keys(account: Document) -> None:
    facts = [("Meter key", account["meter_key"] or "none")]
    if account["meter_key"]:
        facts.append(("", "Its holder can bill this account. Deposit only if it is your meter's."))
    if account["proposed_meter_key"]:
        facts += [
            ("Proposed", account["proposed_meter_key"]),
            ("", "If it is your meter's, accept it with `rotate --member --meter-key`."),
        ]
    print_facts(facts)
    say()
