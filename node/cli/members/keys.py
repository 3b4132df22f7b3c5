"""The ``keys`` command: make, import and show keystores."""

import os
import sys
from enum import StrEnum
from getpass import getpass
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain.keystore import new_key, parse_key, stated_address, write_keystore
from phaseledger.node.cli.options import KEY_VARIABLE, KeyOptions, PasswordFileOption, password
from phaseledger.node.cli.output import JsonFlag, note, print_json, refuse_existing, say
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address

SHORTEST_PASSWORD = 8


class Action(StrEnum):
    """What ``keys`` is to do."""

    NEW = "new"
    IMPORT = "import"
    SHOW = "show"
    CHECK = "check"


def keys(
    action: Annotated[Action, typer.Argument(help="What to do.")],
    keystore: Annotated[Path, typer.Argument(metavar="KEYSTORE", help="The key's file.")],
    password_file: PasswordFileOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Make, import and show encrypted keys. Each action prints the key's address.

    * **new** makes a key.
    * **import** encrypts a private key from PHASELEDGER_KEY, standard input or a prompt.
    * **show** reads the address, without the password.
    * **check** proves that the password opens the file.

    The files are standard version 3 keystores, which wallets import and export.
    """
    if action in (Action.NEW, Action.IMPORT):
        address = _write(keystore, action, password_file)
    else:
        stated = stated_address(keystore) if action is Action.SHOW else None
        address = stated or KeyOptions(keystore, password_file).load().address
    if as_json:
        print_json({"address": address, "keystore": keystore})
    else:
        say(address)


def _write(keystore: Path, action: Action, password_file: Path | None) -> Address:
    refuse_existing(keystore, "the keystore")
    key = new_key() if action is Action.NEW else _given_key()
    chosen = password(password_file, f"A password for {keystore}: ", twice=True)
    if len(chosen) < SHORTEST_PASSWORD:
        raise InputError(
            "the password is too short", f"Use {SHORTEST_PASSWORD} characters or more."
        )
    keystore.parent.mkdir(parents=True, exist_ok=True)
    write_keystore(keystore, key, chosen)
    note(f"Wrote {keystore}. Back up the file and its password: neither can be recovered.")
    return key.address


def _given_key() -> Key:
    if text := os.environ.get(KEY_VARIABLE):
        return parse_key(text, KEY_VARIABLE)
    if sys.stdin.isatty():
        return parse_key(getpass("The private key, in hex: "), "what was typed")
    return parse_key(sys.stdin.readline(200), "standard input")
