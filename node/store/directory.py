"""A market directory: ``market.json``, ``records/``, the node's state and the embedded chain."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from urllib.parse import urlsplit

from phaseledger.node.chain import Chain, EmbeddedChain, Market, RpcChain
from phaseledger.node.formats.durable import sync_folder, write_whole
from phaseledger.node.store.records import RecordStore
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.records import from_plain, parse_json, to_plain
from phaseledger.settlement.units import Address
from phaseledger.settlement.versions import NEWEST_RULEBOOK

DIRECTORY_FORMAT = 1
MANIFEST = "market.json"
CHAIN = "chain.sqlite"
STATE = "node.sqlite"
RECORDS = "records"


@dataclass(frozen=True)
class Manifest:
    """Which market a directory belongs to.

    ``rpc`` is kept only for a bare loopback URL, since any other may hold a provider's secret.
    With a ``throwaway_seed`` anyone can derive the market's keys: its money is play money.
    ``rulebook`` is that of the rounds to come.
    """

    chain_id: int
    market: Address
    embedded: bool
    rpc: str | None = None
    confirmations: int = 1
    throwaway_seed: int | None = None
    format: int = DIRECTORY_FORMAT
    rulebook: int = 1


class MarketDirectory:
    """An open directory. Whoever opened its chain closes it."""

    def __init__(self, path: Path, manifest: Manifest, market: Market, closing: ExitStack) -> None:
        self.path = path
        self.manifest = manifest
        self.market = market
        self.records = RecordStore(path / RECORDS)
        self._closing = closing

    @property
    def rulebook(self) -> int:
        """That of the next round. It is read afresh, so a running node follows an upgrade."""
        return read_manifest(self.path).rulebook

    def set_rulebook(self, rulebook: int) -> None:
        self.manifest = replace(self.manifest, rulebook=rulebook)
        write_manifest(self.path, replace(read_manifest(self.path), rulebook=rulebook))

    @cached_property
    def state(self) -> NodeState:
        """Opened on first use, which an audit never makes."""
        state = NodeState(self.path / STATE)
        self._closing.callback(state.close)
        return state


@contextmanager
def adopt_market(
    path: Path,
    market: Market,
    rpc: str | None = None,
    confirmations: int = 1,
    throwaway_seed: int | None = None,
) -> Iterator[MarketDirectory]:
    """Make ``path`` the directory of a market just deployed. Without ``rpc`` it is embedded."""
    manifest = Manifest(
        chain_id=market.chain.chain_id,
        market=market.address,
        embedded=rpc is None,
        rpc=rpc if rpc and _holds_no_secret(rpc) else None,
        confirmations=confirmations,
        throwaway_seed=throwaway_seed,
        rulebook=NEWEST_RULEBOOK,
    )
    if (path / MANIFEST).exists():
        raise InputError("it holds a market already", "Name a new directory.", Place(str(path)))
    (path / RECORDS).mkdir(parents=True, exist_ok=True)
    write_manifest(path, manifest)
    with ExitStack() as closing:
        yield MarketDirectory(path, manifest, market, closing)


@contextmanager
def open_market(
    path: Path,
    rpc: str | None = None,
    *,
    read_only: bool = False,
    clock: Callable[[], float] = time.time,
    max_age_seconds: float = 0.0,
) -> Iterator[MarketDirectory]:
    """Open a directory on its own chain, or on ``rpc``. ``read_only`` works beside a live node."""
    manifest = read_manifest(path)
    with ExitStack() as closing:
        chain: Chain
        if url := rpc or manifest.rpc:
            chain = RpcChain(
                url, manifest.confirmations, manifest.chain_id, max_age_seconds=max_age_seconds
            )
        elif not manifest.embedded:
            raise InputError(
                f"this market is on the network with chain id {manifest.chain_id}",
                "Give its URL with --rpc or in PHASELEDGER_RPC.",
                Place(str(path)),
            )
        elif (path / CHAIN).is_file():
            chain = EmbeddedChain(path / CHAIN, clock, read_only=read_only)
        else:
            raise InputError("it is missing", "Restore it from a backup.", Place(str(path / CHAIN)))
        closing.enter_context(chain)
        yield MarketDirectory(path, manifest, Market.attach(chain, manifest.market), closing)


def read_manifest(path: Path) -> Manifest:
    file = path / MANIFEST
    if not file.is_file():
        raise InputError(
            f"this is no market directory, for it has no {MANIFEST}",
            "Name one that demo, run, serve or deploy made.",
            Place(str(path)),
        )
    try:
        plain = parse_json(file.read_bytes())
        found = int(plain["format"])
    except (ValueError, KeyError, TypeError, OverflowError):
        raise InputError("it is damaged", "Restore it from a backup.", Place(str(file))) from None
    if found > DIRECTORY_FORMAT:
        raise InputError(
            f"the directory has format {found}, and this release reads up to {DIRECTORY_FORMAT}",
            "Upgrade Phaseledger.",
            Place(str(file)),
        )
    try:
        return from_plain(Manifest, plain)
    except InputError as error:
        raise error.at(str(file)) from None


def write_manifest(path: Path, manifest: Manifest) -> None:
    write_whole(path / MANIFEST, json.dumps(to_plain(manifest), indent=2).encode() + b"\n")
    sync_folder(path)


def _holds_no_secret(url: str) -> bool:
    parts = urlsplit(url)
    bare = not (parts.username or parts.password or parts.query or parts.path.strip("/"))
    return bare and parts.hostname in ("localhost", "127.0.0.1", "::1")
