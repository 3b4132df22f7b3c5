"""The ``house-key`` command: hand a member the key that the operator has kept for it."""

from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain.keystore import write_keystore
from phaseledger.node.cli.members.keys import SHORTEST_PASSWORD
from phaseledger.node.cli.operators.own_keys import house_of
from phaseledger.node.cli.options import DirectoryArgument, KeyOptions, PasswordFileOption, password
from phaseledger.node.cli.output import JsonFlag, print_json, refuse_existing, say
from phaseledger.node.store.directory import STATE
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.errors import InputError, Place


def house_key(
    directory: DirectoryArgument,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A driver of the plan, Grid or DSO.")],
    keystore: Annotated[Path, typer.Argument(metavar="KEYSTORE", help="The file to write.")],
    new_password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its first line is that file's password.")
    ] = None,
    password_file: PasswordFileOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the key of an account that the node keeps, so that its member can bid, read its
    statements and withdraw. The operator still holds that key too."""
    refuse_existing(keystore, "the keystore")
    if (house := house_of(directory, KeyOptions(None, password_file))) is None:
        raise InputError(
            "it keeps no member's key", "Name one that `init` made.", Place(str(directory))
        )
    key, state = house.member(name), NodeState(directory / STATE)
    try:
        if key.address not in state.names():
            raise InputError(
                f"the node keeps no account for {name[:60]!r}", "Give a name of the plan."
            )
    finally:
        state.close()
    chosen = password(new_password_file, f"A password for {keystore}: ", twice=True)
    if len(chosen) < SHORTEST_PASSWORD:
        raise InputError(
            "the password is too short", f"Use {SHORTEST_PASSWORD} characters or more."
        )
    write_keystore(keystore, key, chosen)
    print_json({"address": key.address, "keystore": keystore}) if as_json else say(key.address)
