"""The ``sign-in`` command: a link that opens the operator's pages in one browser."""

from typing import Annotated

import typer

from phaseledger.node.cli.options import DirectoryArgument, KeyOptions, RpcOption, market_directory
from phaseledger.node.cli.output import JsonFlag, print_json, say
from phaseledger.node.client.sign_in import origin_of
from phaseledger.node.daemons.operator.browsers import CODE_SECONDS, LINK_PATH, USUAL_DAYS, Browsers
from phaseledger.node.reports.wording import counted
from phaseledger.settlement.errors import RefusedError

USUAL_URL = "http://127.0.0.1:8000"


def sign_in(
    directory: DirectoryArgument,
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="The node's, if not where it was last served."),
    ] = None,
    days: Annotated[
        int, typer.Option(min=1, max=365, help="How long the browser stays signed in.")
    ] = USUAL_DAYS,
    end_all: Annotated[
        bool, typer.Option("--end-all", help="Sign every browser out instead, as after a theft.")
    ] = False,
    rpc: RpcOption = None,
    as_json: JsonFlag = False,
    *,
    keys: KeyOptions,
) -> None:
    """Print a link that signs one browser in to the operator's pages, with no wallet.

    It works once, and for 15 minutes. The operator's key stays on this machine.
    """
    if url:
        origin_of(url)
    with market_directory(directory, rpc, read_only=True) as opened:
        key = keys.load_operator(opened)
        if key.address != (operator := opened.market.operator()):
            raise RefusedError(f"{key.address} is not the market's operator, which is {operator}.")
        browsers = Browsers(opened.state, operator)
        if end_all:
            document: dict[str, object] = {"ended": (ended := browsers.end())}
            words = f"Signed {counted(ended, 'browser')} out."
        else:
            link = (url or browsers.url or USUAL_URL).rstrip("/") + LINK_PATH
            link += browsers.new_code(days)
            document = {"link": link, "seconds": CODE_SECONDS, "days": days}
            words = f"Open this within 15 minutes. Whoever does so first is the operator.\n{link}"
    if as_json:
        print_json(document)
    else:
        say(words)
