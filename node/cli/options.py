"""How commands are told their key and their market. No secret is ever a command's argument."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from getpass import getpass
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain import Market, RpcChain
from phaseledger.node.chain.keystore import parse_key, read_keystore, stated_address
from phaseledger.node.cli.groups import OptionGroup
from phaseledger.node.daemons.garage.house import KEYS, OPERATOR_KEY, PASSWORD
from phaseledger.node.formats.decoding import read_text
from phaseledger.node.simulation.parties import SimulatedParties, require_local
from phaseledger.node.store.directory import MarketDirectory, open_market, read_manifest
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.signing import Key, parse_address
from phaseledger.settlement.units import Address

KEY_VARIABLE = "PHASELEDGER_KEY"
PASSWORD_VARIABLE = "PHASELEDGER_PASSWORD"
RPC_VARIABLE = "PHASELEDGER_RPC"

_KEY, _MARKET = "Key", "Market"
# So that a provider is not asked for the newest block once a member. Writes always ask afresh.
_AGE_SECONDS = 1.0

KeyOption = Annotated[
    Path | None,
    typer.Option(
        "--key",
        metavar="KEYSTORE",
        help=f"An encrypted key. Without it, the private key in {KEY_VARIABLE}.",
        rich_help_panel=_KEY,
    ),
]
PasswordFileOption = Annotated[
    Path | None,
    typer.Option(
        "--password-file",
        metavar="FILE",
        help=f"Its first line is the password. Without it, {PASSWORD_VARIABLE} or a prompt.",
        rich_help_panel=_KEY,
    ),
]
DirectoryArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A market directory.")]
OptionalDirectory = Annotated[
    Path | None,
    typer.Argument(metavar="[DIR]", help="A market directory, unless --market is given."),
]
RpcOption = Annotated[
    str | None,
    typer.Option(
        "--rpc",
        metavar="URL",
        help=f"The chain's URL. Put one that holds a secret in {RPC_VARIABLE}.",
        rich_help_panel=_MARKET,
    ),
]
MarketOption = Annotated[
    str | None,
    typer.Option(
        "--market", metavar="ADDRESS", help="The market's contract.", rich_help_panel=_MARKET
    ),
]
RoundOption = Annotated[
    int | None, typer.Option("--round", metavar="N", min=1, help="By default the one that is due.")
]
ScheduleOption = Annotated[
    Path | None, typer.Option("--out", metavar="SCHEDULE.csv", help="Write the chargers' schedule.")
]
DryRunFlag = Annotated[bool, typer.Option("--dry-run", help="Show the gas, and send nothing.")]


@dataclass(frozen=True)
class KeyOptions(OptionGroup):
    """The options that name a command's key."""

    key: KeyOption = None
    password_file: PasswordFileOption = None

    @property
    def given(self) -> bool:
        return self.key is not None or bool(os.environ.get(KEY_VARIABLE))

    def load(self) -> Key:
        """The key of ``--key``, or else that in the environment."""
        if (keystore := self.key) is not None:
            stated_address(keystore)  # A wrong file is refused before a password is asked for.
            prompt = f"Password of {keystore}: "
            return read_keystore(keystore, password(self.password_file, prompt))
        if text := os.environ.get(KEY_VARIABLE):
            return parse_key(text, KEY_VARIABLE)
        raise InputError("a key is needed", f"Give --key KEYSTORE, or set {KEY_VARIABLE}.")

    def load_operator(self, directory: MarketDirectory) -> Key:
        """As ``load``, but a simulated market on a local chain needs none to be given."""
        seed = directory.manifest.throwaway_seed
        if seed is None or self.given:
            return self.load_kept(directory.path)
        if not directory.manifest.embedded:  # That one is local even by way of its node's URL.
            require_local(directory.market.chain)
        return SimulatedParties.of(seed).cso.key

    def load_kept(self, directory: Path) -> Key:
        """As ``load``, but the operator's key that ``init`` kept needs none to be given."""
        is_kept = not self.given and (directory / KEYS / OPERATOR_KEY).exists()
        return self.kept(directory, OPERATOR_KEY) if is_kept else self.load()

    def kept(self, directory: Path, name: str) -> Key:
        """A keystore of ``init``'s, opened by the password beside it if there is one."""
        beside = directory / KEYS / PASSWORD
        return KeyOptions(
            directory / KEYS / name, beside if beside.exists() else self.password_file
        ).load()

    def address(self) -> Address:
        """It needs no password where the keystore states it."""
        return (self.key and stated_address(self.key)) or self.load().address


def password(file: Path | None, prompt: str, *, twice: bool = False) -> str:
    if file is not None:
        return read_text(file).partition("\n")[0]
    if (given := os.environ.get(PASSWORD_VARIABLE)) is not None:
        return given
    if not sys.stdin.isatty():
        raise InputError(
            "a password is needed, and there is no terminal to ask on",
            f"Give --password-file, or set {PASSWORD_VARIABLE}.",
        )
    typed = getpass(prompt)
    if twice and getpass("Again: ") != typed:
        raise InputError("the two passwords differ", "Try again.")
    return typed


def rpc_url(rpc: str | None, directory: Path | None = None) -> str | None:
    """``--rpc``, or else the environment's, which a market on its embedded chain ignores."""
    if rpc or (directory is not None and read_manifest(directory).embedded):
        return rpc
    return os.environ.get(RPC_VARIABLE) or None


@contextmanager
def market_directory(
    directory: Path, rpc: str | None, *, read_only: bool = False
) -> Iterator[MarketDirectory]:
    url = rpc_url(rpc, directory)
    with open_market(directory, url, read_only=read_only, max_age_seconds=_AGE_SECONDS) as opened:
        yield opened


@contextmanager
def named_market(
    directory: Path | None, rpc: str | None, address: str | None, *, read_only: bool = False
) -> Iterator[Market]:
    """The market of a directory, or of ``--rpc`` and ``--market``."""
    if directory is not None:
        if address is not None:
            raise InputError("the market is named twice", "Give a directory or --market.")
        with market_directory(directory, rpc, read_only=read_only) as opened:
            yield opened.market
    elif address is not None and (url := rpc_url(rpc)):
        contract = parse_address(address)
        with RpcChain(url, confirmations=None, max_age_seconds=_AGE_SECONDS) as chain:
            yield Market.attach(chain, contract)
    else:
        raise InputError(
            "no market is named", "Give its directory, or --rpc URL and --market ADDRESS."
        )
