"""How commands are told a node, and the market behind it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.chain import Market, RpcChain
from phaseledger.node.cli.options import rpc_url
from phaseledger.node.cli.output import note
from phaseledger.node.client import models
from phaseledger.node.client.connection import Connection
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.signing import parse_address

NODE_VARIABLE = "PHASELEDGER_NODE"
CHAIN_AGE_SECONDS = 1.0

NodeOption = Annotated[
    str | None,
    typer.Option(
        "--node",
        metavar="URL",
        help=f"A node that `serve` or `auditor` runs. Without it, {NODE_VARIABLE}.",
        rich_help_panel="Market",
    ),
]


def node_url(node: str | None, directory: Path | None) -> str | None:
    """``--node``, or else the environment's, which a command on a directory ignores."""
    if directory is None:
        return node or os.environ.get(NODE_VARIABLE) or None
    if node:
        raise InputError("the market is named twice", "Give a directory or --node.")
    return None


def required_node(node: str | None) -> str:
    if (url := node_url(node, None)) is None:
        raise InputError("no node is named", f"Give --node URL, or set {NODE_VARIABLE}.")
    return url


@contextmanager
def market_behind(node: Connection, rpc: str | None, address: str | None) -> Iterator[Market]:
    """The market of ``--rpc`` and ``--market``. For one not given, the node's word is taken."""
    url, contract = rpc_url(rpc), address and parse_address(address)
    if not (url and contract):
        facts = node.get(models.MarketFacts, "/v1/market")
        if not url and facts.rpc_path is None:
            raise InputError(
                f"the market is on chain {facts.chain_id}, which this node does not serve",
                "Give the URL of a node of that chain with --rpc.",
            )
        taken = [flag for flag, given in (("--rpc", url), ("--market", contract)) if not given]
        note(f"warning: without {' and '.join(taken)}, the word of {node.origin} is taken for it.")
        url, contract = url or f"{node.origin}/rpc", contract or facts.market
    with RpcChain(url, max_age_seconds=CHAIN_AGE_SECONDS) as chain:
        yield Market.attach(chain, contract)
