"""What the commands that send transactions share: who sends, and the account of what was sent."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

import typer

from phaseledger.node.chain import Market, Sent
from phaseledger.node.chain.sender import submit
from phaseledger.node.cli.groups import OptionGroup
from phaseledger.node.cli.options import (
    DryRunFlag,
    KeyOptions,
    RpcOption,
    market_directory,
    named_market,
)
from phaseledger.node.cli.output import JsonFlag, print_json, print_table, say
from phaseledger.node.formats.members import Names
from phaseledger.node.store.directory import STATE, MarketDirectory
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import scaled


@dataclass
class Report:
    """Collects what a command did. ``facts`` are for JSON, and ``sentences`` for people."""

    dry_run: bool
    as_json: bool
    sent: Sent = ()
    facts: dict[str, object] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)

    def add(self, sent: Sent) -> bool:
        """Whether later steps can go on: in a dry run they lack what these would have done."""
        self.sent += sent
        return not (self.dry_run and sent)

    def tell(self, sentence: str) -> None:
        self.sentences.append(sentence)

    def did(self, sent: Sent, done: str, needless: str) -> None:
        """Add a step's transactions, and the sentence that fits."""
        if self.add(sent):
            self.tell(done if sent else needless)

    def finish(self, *, done: bool = True) -> None:
        """Print it. A command that has to be run again later exits 1."""
        gas = sum(each.gas for each in self.sent)
        if self.as_json:
            print_json(
                {
                    **self.facts,
                    "done": done and not (self.dry_run and self.sent),
                    "dry_run": self.dry_run,
                    "gas": gas,
                    "transactions": [asdict(each) for each in self.sent],
                    "notes": self.sentences,
                }
            )
        else:
            self._print(gas)
        if not done:
            raise typer.Exit(1)

    def _print(self, gas: int) -> None:
        if self.sent:
            rows = [(t.step, t.hash or "", t.block or "", f"{t.gas:,}") for t in self.sent]
            total = [("in all", "", "", f"{gas:,}")] * (len(rows) > 1)
            print_table(("Step", "Transaction", "Block", "Gas"), rows + total, text_columns=2)
            say()
        for sentence in self.sentences:
            say(sentence)
        if self.dry_run:
            say("This was a dry run: nothing was sent.")


@dataclass(frozen=True)
class Sender:
    """A key at a market. ``names`` are the operator's, where its directory is at hand."""

    market: Market
    key: Key
    names: Names


@dataclass(frozen=True)
class SendOptions(OptionGroup):
    """The options of every command that sends transactions."""

    keys: KeyOptions
    dry_run: DryRunFlag = False
    as_json: JsonFlag = False
    rpc: RpcOption = None

    def report(self) -> Report:
        return Report(self.dry_run, self.as_json)

    @contextmanager
    def sender(self, directory: Path | None, address: str | None) -> Iterator[Sender]:
        """For what anyone may do, with a directory or without."""
        if directory is None or address is not None:
            with named_market(directory, self.rpc, address) as market:
                yield Sender(market, _ready(market, self.keys.load(), self.dry_run), {})
            return
        with market_directory(directory, self.rpc, read_only=self.dry_run) as opened:
            key = _ready(opened.market, self.keys.load_operator(opened), self.dry_run)
            yield Sender(opened.market, key, known_names(opened))

    @contextmanager
    def operating(self, directory: Path) -> Iterator[tuple[MarketDirectory, Key]]:
        """For the operator alone. Another key would sign receipts that prove nothing."""
        with market_directory(directory, self.rpc, read_only=self.dry_run) as opened:
            key, operator = self.keys.load_operator(opened), opened.market.operator()
            if key.address != operator:
                raise RefusedError(
                    f"{key.address} is not the market's operator, which is {operator}."
                )
            yield opened, _ready(opened.market, key, self.dry_run)


def known_names(directory: MarketDirectory) -> Names:
    """An auditor's copy has no node state, and is not given one."""
    return directory.state.names() if (directory.path / STATE).exists() else {}


def tokens(amount: int, decimals: int) -> str:
    """An amount in full, with at least two decimals."""
    whole, _, fraction = f"{scaled(amount, decimals):,f}".partition(".")
    return f"{whole}.{fraction.rstrip('0').ljust(2, '0')}"


def _ready(market: Market, key: Key, dry_run: bool) -> Key:
    """What a run that was killed left pending is confirmed before this one reads the chain."""
    if not dry_run:
        if market.chain.is_local:
            market.chain.give_gas([key.address])
        submit(market.chain, key, lambda: ())
    return key
