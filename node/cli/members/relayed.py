"""The options by which a member on contract 2 acts without gas, or for another account."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain import Market, Market2
from phaseledger.node.chain.plans import needs_contract_2
from phaseledger.node.cli.groups import OptionGroup
from phaseledger.node.cli.options import named_market
from phaseledger.node.cli.sending import Report, SendOptions
from phaseledger.node.client import Client
from phaseledger.node.client.member_models import Relayed
from phaseledger.node.formats.record_files import write_record
from phaseledger.settlement.consents import Consent, Deposit
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.signing import Key, parse_address
from phaseledger.settlement.units import Address

# A file travels by hand.
FILE_SECONDS = 7 * 86_400
_PANEL = "Without gas, on contract 2"

AccountOption = Annotated[
    str | None,
    typer.Option(
        "--account",
        metavar="ADDRESS",
        help="On contract 2: the account that the key speaks for, if that is not its own.",
        rich_help_panel="Key",
    ),
]


@dataclass(frozen=True)
class RelayOptions(OptionGroup):
    """Who sends a member's call, if the member does not."""

    node: Annotated[
        str | None,
        typer.Option(
            "--node", metavar="URL", help="Have this node send it.", rich_help_panel=_PANEL
        ),
    ] = None
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Only sign it, for `relay`.", rich_help_panel=_PANEL),
    ] = None
    account: AccountOption = None

    def member(self, key: Key) -> Address:
        return parse_address(self.account) if self.account else key.address

    def check(self, directory: Path | None, send: SendOptions) -> None:
        if self.node and (self.out or directory):
            raise InputError("two ways are named", "Give --node, or the market with --out.")
        if (self.node or self.out) and send.dry_run:
            raise InputError("a dry run shows your own gas", "Leave out --node and --out.")

    @contextmanager
    def client(self, send: SendOptions, market: str | None) -> Iterator[Client]:
        with Client(
            str(self.node), send.keys.load(), market=market, account=self.account
        ) as client:
            yield client

    @contextmanager
    def signing(
        self, send: SendOptions, directory: Path | None, market: str | None
    ) -> Iterator[tuple[Market2, Key]]:
        """For ``--out``, which reads the chain and sends nothing."""
        with named_market(directory, send.rpc, market, read_only=True) as contract:
            yield second(contract, "Signing for another to send"), send.keys.load()

    def write(self, report: Report, market: Market2, key: Key, unsigned: Consent) -> None:
        assert self.out is not None
        changes = {"deadline": market.chain.now() + FILE_SECONDS}
        if hasattr(unsigned, "nonce"):
            changes["nonce"] = market.membership(unsigned.member).nonce
        consent = replace(unsigned, **changes)  # type: ignore[arg-type]
        if isinstance(consent, Deposit):
            consent = market.permitted(consent, key)
        write_record(self.out, consent.signed_by(key, market.domain))
        report.facts["file"] = self.out
        report.tell(f"It is signed, in {self.out}. `phaseledger relay` sends it, within a week.")


def second(market: Market, feature: str) -> Market2:
    if not isinstance(market, Market2):
        raise needs_contract_2(feature)
    return market


def tell_relayed(report: Report, relayed: Relayed, done: str, needless: str) -> None:
    report.facts["relayed"] = relayed.transactions
    report.tell(f"{done} The node paid the gas." if relayed.transactions else needless)
