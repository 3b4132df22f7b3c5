"""The options of the commands that listen on a port."""

import sys
from typing import Annotated

import typer

from phaseledger.node.chain import Market
from phaseledger.node.cli.output import note, print_json, say
from phaseledger.node.service.listening import Listener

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
