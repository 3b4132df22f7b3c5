"""The options of the commands that listen on a port."""

from typing import Annotated

import typer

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
