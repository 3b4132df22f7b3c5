"""Where a provider of a service looks a round up: at a node, in a directory, or in a terms file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.api.models import MarketFacts, RoundSummary
from phaseledger.node.api.service_models import MemberActivations, MemberConverter
from phaseledger.node.api.service_views import activations_view, converter_view
from phaseledger.node.api.views import Views
from phaseledger.node.cli.options import market_directory
from phaseledger.node.cli.remote import node_url, required_node
from phaseledger.node.client import Client
from phaseledger.node.client.connection import Connection
from phaseledger.node.client.records import RemoteRecords
from phaseledger.node.readers.record_files import read_record
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.directory import MANIFEST
from phaseledger.node.store.records import RecordSource
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.signing import Domain, Key, parse_address
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address

ROUNDS_SEARCHED = 100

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

# Picks the round that is meant, given the newest rounds, oldest first.
Choice = Callable[[Sequence[RoundSummary], MarketFacts], int]


def taking_bids(_: Sequence[RoundSummary], facts: MarketFacts) -> int:
    if facts.bidding_round is None:
        raise RefusedError("no round takes offers or enrolments now.")
    return facts.bidding_round


def in_delivery(rounds: Sequence[RoundSummary], facts: MarketFacts) -> int:
    """The first that is not over, or else the last."""
    if not (standing := [each for each in rounds if each.stage != "void"]):
        raise RefusedError("there is no round.")
    ahead = (each for each in standing if each.stage != "settled" and facts.now < each.ends_at)
    return next(ahead, standing[-1]).round


def delivered(rounds: Sequence[RoundSummary], facts: MarketFacts) -> int:
    """Of those that wait to be paid, the last that is over, or else the first."""
    if not (cleared := [each for each in rounds if each.stage == "cleared"]):
        raise RefusedError("no round waits for readings.")
    return next((each for each in reversed(cleared) if each.ends_at <= facts.now), cleared[0]).round


class Venue(ABC):
    """A market whose rounds can be looked up."""

    domain: Domain
    records: RecordSource

    def terms(self, round: int | None, choose: Choice) -> Terms:
        if round is None:
            round = choose([*islice(self._newest(), ROUNDS_SEARCHED)][::-1], self.facts())
        return self._terms(round)

    @abstractmethod
    def facts(self) -> MarketFacts: ...

    @abstractmethod
    def activations(self, round: int, member: Address) -> MemberActivations: ...

    @abstractmethod
    def converter(self, round: int, member: Address) -> MemberConverter: ...

    @abstractmethod
    def _newest(self) -> Iterable[RoundSummary]: ...

    @abstractmethod
    def _terms(self, round: int) -> Terms: ...


class AtNode(Venue):
    def __init__(self, client: Client, records: RecordSource) -> None:
        self.client, self.domain, self.records = client, client.domain, records

    def facts(self) -> MarketFacts:
        return self.client.market()

    def activations(self, round: int, member: Address) -> MemberActivations:
        return self.client.activations(round, member)

    def converter(self, round: int, member: Address) -> MemberConverter:
        return self.client.converter(round, member)

    def _newest(self) -> Iterable[RoundSummary]:
        return self.client.rounds()

    def _terms(self, round: int) -> Terms:
        return self.client.terms(round)


class InDirectory(Venue):
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.domain, self.records = ledger, ledger.market.domain, ledger.records
        self._views = Views(ledger)

    def facts(self) -> MarketFacts:
        return self._views.facts()

    def activations(self, round: int, member: Address) -> MemberActivations:
        if (view := activations_view(self._views.trading(round), member)) is None:
            raise RefusedError(f"round {round} has not cleared a flexibility market.")
        return view

    def converter(self, round: int, member: Address) -> MemberConverter:
        if (view := converter_view(self.ledger, round, member)) is None:
            raise RefusedError(f"round {round} has no dispatch with a converter of {member}.")
        return view

    def _newest(self) -> Iterable[RoundSummary]:
        return map(self._views.summary, reversed(self.ledger.rounds()))

    def _terms(self, round: int) -> Terms:
        if round not in self.ledger.rounds():
            raise RefusedError(f"there is no round {round}.")
        return self.ledger.terms(round)


@dataclass(frozen=True)
class FoundRound:
    """Offline, there is no venue."""

    domain: Domain
    terms: Terms
    venue: Venue | None


@dataclass(frozen=True)
class Whereabouts:
    """The options that name a market and one of its rounds."""

    directory: Path | None
    node: str | None
    rpc: str | None
    market: str | None
    terms: Path | None
    chain_id: int | None
    round: int | None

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
    def venue(self, key: Key | None = None) -> Iterator[Venue]:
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
            with self.venue(key) as venue:
                yield FoundRound(venue.domain, venue.terms(self.round, choose), venue)


def check_in_time(found: FoundRound, member: Address) -> None:
    """So that nobody hands over a file that the operator will leave out. A node says so itself."""
    if not isinstance(venue := found.venue, InDirectory):
        return
    round = found.terms.round
    if venue.ledger.market.chain.now() >= found.terms.gate_closes_at:
        raise RefusedError(f"the gate of round {round} has closed.")
    if member not in venue.ledger.market.members(round):
        raise RefusedError(f"{member} is not a member. Ask the operator to enrol it.")


def split_directory(paths: Sequence[Path] | None) -> tuple[Path | None, list[Path]]:
    """``[DIR] FILE...``: the first is the market's directory if it has a manifest."""
    if paths and (paths[0] / MANIFEST).is_file():
        return paths[0], list(paths[1:])
    return None, list(paths or ())
