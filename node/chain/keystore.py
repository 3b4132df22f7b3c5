"""Keys at rest: version 3 keystores, as wallets and Geth write them. No error repeats a secret."""

import json
import os
import re
import secrets
from pathlib import Path
from typing import Any

from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.records import parse_json
from phaseledger.settlement.signing import CURVE_ORDER, Key, parse_address
from phaseledger.settlement.units import Address

SCRYPT_COST = 2**18  # Geth's standard: 256 MiB for each guess at the password.
MAX_KEYSTORE_BYTES = 65_536
# A file states the work that opens it. These are four times the strongest usual settings.
MAX_SCRYPT_WORK = 2**23  # n x r x p
MAX_PBKDF2_ROUNDS = 4_000_000


def new_key() -> Key:
    return Key((secrets.randbelow(CURVE_ORDER - 1) + 1).to_bytes(32))


def parse_key(text: str, source: str) -> Key:
    """A private key in hex. ``source`` is where it came from, for the error."""
    digits = text.strip().removeprefix("0x")
    if not re.fullmatch("[0-9a-fA-F]{64}", digits) or not 0 < int(digits, 16) < CURVE_ORDER:
        raise InputError(f"{source} holds no private key", "Give 64 hex digits.")
    return Key(bytes.fromhex(digits))


def write_keystore(path: Path, key: Key, password: str, cost: int | None = None) -> None:
    """A new file that only its owner reads, on disk before this returns."""
    from eth_account import Account  # It takes a second, which most commands are spared.

    keystore = Account.encrypt(key.secret, password, "scrypt", cost or SCRYPT_COST)
    with open(path, "x", encoding="utf-8", opener=_owner_only) as file:
        json.dump(keystore, file, indent=2)
        file.flush()
        os.fsync(file.fileno())


def read_keystore(path: Path, password: str) -> Key:
    from eth_account import Account

    keystore = _fields(path)
    try:
        _check_work(keystore["crypto"], path)
        key = Key(bytes(Account.decrypt(keystore, password)))
    except InputError:
        raise
    except (ArithmeticError, AssertionError, AttributeError, KeyError, TypeError, ValueError) as e:
        if "MAC mismatch" in str(e):
            raise InputError("the password is wrong", "Try again.", Place(str(path))) from None
        raise _damaged(path) from None
    # The format's checksum covers neither the address nor the cipher's starting value.
    if stated_address(path) not in (None, key.address):
        raise _damaged(path)
    return key


def stated_address(path: Path) -> Address | None:
    """The address that the file gives, if any. Only the password proves it."""
    if (address := _fields(path).get("address")) is None:
        return None
    try:
        return parse_address("0x" + str(address).lower().removeprefix("0x"))
    except InputError:
        raise _damaged(path) from None


def _fields(path: Path) -> dict[str, Any]:
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an over-long name)
        # A key given by mistake for a file's name must not reach a log.
        if re.search("[0-9a-fA-F]{64}", str(path)):
            raise InputError(
                "that looks like a private key, and a keystore is needed",
                "Make one with `phaseledger keys import`, and clear the shell's history.",
            )
        raise InputError("there is no such file", "Name a keystore.", Place(str(path)))
    with path.open("rb") as file:
        data = file.read(MAX_KEYSTORE_BYTES)
    try:
        # ethers writes "Crypto".
        fields = {name.lower(): value for name, value in parse_json(data).items()}
    except (AttributeError, ValueError):
        raise _damaged(path) from None
    if fields.get("version") != 3 or not isinstance(fields.get("crypto"), dict):
        raise _damaged(path)
    return fields


def _check_work(crypto: dict[str, Any], path: Path) -> None:
    settings = crypto["kdfparams"]
    if crypto["kdf"] == "scrypt":
        work, most = int(settings["n"]) * int(settings["r"]) * int(settings["p"]), MAX_SCRYPT_WORK
    else:
        work, most = int(settings["c"]), MAX_PBKDF2_ROUNDS
    if work > most or int(settings["dklen"]) > 64:
        raise InputError(
            "opening it would take far more work than any wallet asks",
            "Export the key again with the wallet's standard settings.",
            Place(str(path)),
        )


def _damaged(path: Path) -> InputError:
    return InputError(
        "it is not a version 3 keystore, or it is damaged",
        "Name a file that `phaseledger keys` or a wallet wrote, or restore it from a backup.",
        Place(str(path)),
    )


def _owner_only(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
