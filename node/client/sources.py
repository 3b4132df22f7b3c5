"""Looking a market's rounds up, and choosing the one that is meant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from phaseledger.node.client.client import Client
from phaseledger.node.client.models import MarketFacts, RoundSummary
from phaseledger.node.client.service_models import MemberActivations, MemberConverter
from phaseledger.node.store.records import RecordSource
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address

ROUNDS_SEARCHED = 100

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


class MarketSource(ABC):
    """A market whose rounds can be looked up."""

    domain: Domain
    records: RecordSource

    def terms(self, round: int | None, choose: Choice) -> Terms:
        if round is None:
            round = choose([*islice(self._newest(), ROUNDS_SEARCHED)][::-1], self.facts())
        return self._terms(round)

    def check_in_time(self, terms: Terms, member: Address) -> None:  # noqa: B027
        """Refuse what the operator would leave out. A node says so itself."""

    def check_meter(self, round: int, member: Address, key: MeterKey) -> None:  # noqa: B027
        """Refuse a key that is not the member's meter's. A node says so itself."""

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


class AtNode(MarketSource):
    """A market read from a node."""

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


@dataclass(frozen=True)
class FoundRound:
    """A round's terms with its market. Offline, there is no source."""

    domain: Domain
    terms: Terms
    source: MarketSource | None
