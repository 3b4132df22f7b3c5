"""How a provider of a service names a round: at a node, in a directory, or by a terms file."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.api.service_views import activations_view, converter_view
from phaseledger.node.api.views import Views
from phaseledger.node.cli.groups import OptionGroup
from phaseledger.node.cli.options import MarketOption, RoundOption, RpcOption, market_directory
from phaseledger.node.cli.remote import NodeOption, node_url, required_node
from phaseledger.node.client import Client
from phaseledger.node.client.connection import Connection
from phaseledger.node.client.models import MarketFacts, RoundSummary
from phaseledger.node.client.records import RemoteRecords
from phaseledger.node.client.service_models import MemberActivations, MemberConverter
from phaseledger.node.client.sources import AtNode, Choice, FoundRound, MarketSource
from phaseledger.node.formats.record_files import read_record
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.directory import MANIFEST
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.signing import Domain, Key, parse_address
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address

TermsOption = Annotated[
    Path | None,
    typer.Option(
        metavar="TERMS.json",
        help="With --chain-id and --market: sign offline, for this round.",
        rich_help_panel="Market",
    ),
]
ChainIdOption = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=2**63, help="For --terms.", rich_help_panel="Market"),
]


class InDirectory(MarketSource):
    """A market read from its own directory."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.domain, self.records = ledger, ledger.market.domain, ledger.records
        self._views = Views(ledger)

    def facts(self) -> MarketFacts:
        return self._views.facts()

    def activations(self, round: int, member: Address) -> MemberActivations:
        if (view := activations_view(self._views.public_evidence(round), member)) is None:
            raise RefusedError(f"round {round} has not cleared a flexibility market.")
        return view

    def converter(self, round: int, member: Address) -> MemberConverter:
        if (view := converter_view(self.ledger, round, member)) is None:
            raise RefusedError(f"round {round} has no dispatch with a converter of {member}.")
        return view

    def check_in_time(self, terms: Terms, member: Address) -> None:
        if self.ledger.market.chain.now() >= terms.gate_closes_at:
            raise RefusedError(f"the gate of round {terms.round} has closed.")
        if member not in self.ledger.market.members(terms.round):
            raise RefusedError(f"{member} is not a member. Ask the operator to enrol it.")

    def check_meter(self, round: int, member: Address, key: MeterKey) -> None:
        if self.ledger.market.members(round).get(member) != key:
            raise RefusedError(f"this key is not that of the meter of {member}.")

    def _newest(self) -> Iterable[RoundSummary]:
        return map(self._views.summary, reversed(self.ledger.rounds()))

    def _terms(self, round: int) -> Terms:
        if round not in self.ledger.rounds():
            raise RefusedError(f"there is no round {round}.")
        return self.ledger.terms(round)


@dataclass(frozen=True)
class MarketOptions(OptionGroup):
    """The options that name a market and one of its rounds."""

    round: RoundOption = None
    node: NodeOption = None
    rpc: RpcOption = None
    market: MarketOption = None
    terms: TermsOption = None
    chain_id: ChainIdOption = None
    directory: Path | None = None

    def __post_init__(self) -> None:
        if self.terms is None and self.chain_id is None:
            if self.directory and self.market:
                raise InputError("the market is named twice", "Give a directory or --market.")
        elif not (self.terms and self.chain_id and self.market):
            mend = "Give --terms, --chain-id and --market together."
            raise InputError("offline, nothing can be looked up", mend)
        elif self.directory or self.node or self.round:
            raise InputError(
                "the round is named twice", "Give --terms without DIR, --node, --round."
            )

    @property
    def url(self) -> str | None:
        return None if self.terms else node_url(self.node, self.directory)

    def check_destination(self, out: Path | None) -> None:
        if out is None and self.url is None:
            raise InputError("there is nowhere to send it", "Give --node URL, or --out for files.")

    @contextmanager
    def at_node(self, key: Key | None = None) -> Iterator[AtNode]:
        url = required_node(self.node)
        with Client(url, key, market=self.market) as client, closing(Connection(url)) as public:
            yield AtNode(client, RemoteRecords(public))

    @contextmanager
    def source(self, key: Key | None = None) -> Iterator[MarketSource]:
        if self.url:
            with self.at_node(key) as node:
                yield node
        elif self.directory:
            with market_directory(self.directory, self.rpc, read_only=True) as opened:
                yield InDirectory(Ledger(opened.market, opened.records))
        else:
            raise InputError("no market is named", "Give --node URL, or its directory.")

    @contextmanager
    def found(self, choose: Choice, key: Key | None = None) -> Iterator[FoundRound]:
        if self.terms and self.chain_id and self.market:
            domain = Domain(self.chain_id, parse_address(self.market))
            yield FoundRound(domain, read_record(Terms, self.terms), None)
        else:
            with self.source(key) as source:
                yield FoundRound(source.domain, source.terms(self.round, choose), source)


def split_directory(paths: Sequence[Path] | None) -> tuple[Path | None, list[Path]]:
    """``[DIR] FILE...``: the first is the market's directory if it has a manifest."""
    if paths and (paths[0] / MANIFEST).is_file():
        return paths[0], list(paths[1:])
    return None, list(paths or ())
