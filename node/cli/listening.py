"""The options of the commands that listen on a port."""

import re
import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Annotated

import typer

from phaseledger.node.api.common import Exposure
from phaseledger.node.api.limits import REQUESTS_PER_SECOND
from phaseledger.node.chain import Market
from phaseledger.node.cli.groups import OptionGroup
from phaseledger.node.cli.output import note, print_json, say
from phaseledger.node.daemons.listening import Listener, listen
from phaseledger.settlement.errors import InputError

_PANEL = "Listening"

HostOption = Annotated[
    str, typer.Option(metavar="ADDRESS", help="The address to listen on.", rich_help_panel=_PANEL)
]
PortOption = Annotated[
    int, typer.Option(min=0, max=65535, help="0 takes a free port.", rich_help_panel=_PANEL)
]
UrlsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--url",
        metavar="URL",
        help="Where others reach this node, as behind a proxy. Signing in is bound to it.",
        rich_help_panel=_PANEL,
    ),
]
RateOption = Annotated[
    int,
    typer.Option(min=1, max=10**9, help="Requests a second, a caller.", rich_help_panel=_PANEL),
]
ExplorerOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="The chain's explorer, for the pages' links.", rich_help_panel=_PANEL
    ),
]


@dataclass(frozen=True)
class ListenOptions(OptionGroup):
    """Where a node listens, and how much it answers. Each command has its own default port."""

    host: HostOption = "127.0.0.1"
    urls: UrlsOption = None
    rate_limit: RateOption = REQUESTS_PER_SECOND
    explorer: ExplorerOption = None

    def listen(self, port: int) -> AbstractContextManager[Listener]:
        if self.explorer and not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", self.explorer):
            raise InputError("--explorer is no plain URL", "Give one such as https://etherscan.io.")
        return listen(self.host, port, self.urls or ())

    def exposure(self, listener: Listener) -> Exposure:
        return Exposure(listener.origins, self.rate_limit, self.explorer)


def announce(doing: str, market: Market, listener: Listener, as_json: bool) -> None:
    """The one line or document on standard output, which tells a script that the port is ready."""
    url, chain_id = listener.origins[0], market.chain.chain_id
    if listener.beyond_loopback and not url.startswith("https:"):
        note("warning: bids and tokens travel in the clear. Use a TLS proxy, and name it in --url.")
    if as_json:
        print_json({"url": url, "chain_id": chain_id, "market": market.address})
    else:
        say(f"{doing} at {url}, for the market {market.address} on chain {chain_id}")
    sys.stdout.flush()
