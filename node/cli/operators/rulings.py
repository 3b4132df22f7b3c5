"""The ``upgrade`` and ``set-aside`` commands: the operator's word, which sends no transaction."""

from typing import Annotated

import typer

from phaseledger.node.cli.options import DirectoryArgument, KeyOptions, RpcOption, market_directory
from phaseledger.node.cli.output import JsonFlag, print_json, say
from phaseledger.node.formats.members import find_member
from phaseledger.node.reports.wording import counted
from phaseledger.node.rounds.intake import Intake
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.rulebook2.terms import USUAL_RATING_W
from phaseledger.settlement.versions import NEWEST_RULEBOOK


def upgrade(directory: DirectoryArgument, rpc: RpcOption = None, as_json: JsonFlag = False) -> None:
    """Open all further rounds under the newest rulebook. Do it once the auditors have upgraded.

    Open rounds keep their rulebook, and arrears carry over. It works beside a running node.
    """
    with market_directory(directory, rpc, read_only=True) as opened:
        was, ledger = opened.rulebook, Ledger(opened.market, opened.records)
        kept = [n for n in ledger.running() if ledger.terms(n).rulebook < NEWEST_RULEBOOK]
        first = opened.market.round_count() + 1
        if was < NEWEST_RULEBOOK:
            opened.set_rulebook(NEWEST_RULEBOOK)
    if as_json:
        print_json({"rulebook": max(was, NEWEST_RULEBOOK), "was": was, "running_on_old": kept})
        return
    if was >= NEWEST_RULEBOOK:
        say(f"The market follows rulebook {was} already.")
    else:
        say(f"Rounds from {first} on follow rulebook {NEWEST_RULEBOOK}. There is no way back.")
        say(f"Meters are rated for {USUAL_RATING_W // 1000} kW, unless the plan has [ratings].")
    if kept:
        say(f"These rounds are settled under their own: {', '.join(map(str, kept))}.")


def set_aside(
    directory: DirectoryArgument,
    member: Annotated[
        str, typer.Option("--member", metavar="MEMBER", help="A name or an address.")
    ],
    round: Annotated[int, typer.Option(metavar="N", min=1, help="The round that it misread.")],
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="For the member and the auditors.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take the ruling back.")] = False,
    rpc: RpcOption = None,
    as_json: JsonFlag = False,
    *,
    keys: KeyOptions,
) -> None:
    """Rule that a meter's reading is wrong, so that the meter can sign another.

    One that is not yet billed never is. One that was billed stands until the new one comes, and the
    difference is then paid back or charged. It works beside a running node.
    """
    if undo == (reason is not None):
        raise InputError("a ruling needs its reason", "Give either --reason or --undo.")
    with market_directory(directory, rpc, read_only=True) as opened:
        key, account = keys.load_operator(opened), find_member(member, opened.state.names())
        if key.address != (operator := opened.market.operator()):
            raise RefusedError(f"{key.address} is not the market's operator, which is {operator}.")
        desk = Intake(opened, key).meters
        if reason is None:
            count = desk.reinstate(round, account)
            sentence = f"Took back {counted(count, 'ruling')}. The reading can be sent again."
        else:
            count = len(desk.set_aside(round, account, reason))
            sentence = f"Set {counted(count, 'reading')} aside. The meter can sign another."
    if as_json:
        print_json({"round": round, "member": account, "readings": count, "undone": undo})
    else:
        say(sentence)
