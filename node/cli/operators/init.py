"""The ``init`` command: from a few answers to a garage that is ready to be served."""

import os
import secrets
import shlex
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, TypeVar

import typer

from phaseledger.node.chain import Chain, EmbeddedChain, RpcChain
from phaseledger.node.cli.groups import OptionGroup
from phaseledger.node.cli.listening import HostOption
from phaseledger.node.cli.members.keys import SHORTEST_PASSWORD
from phaseledger.node.cli.operators import roles
from phaseledger.node.cli.operators.setup import Auditors, Quorum
from phaseledger.node.cli.options import (
    PASSWORD_VARIABLE,
    RPC_VARIABLE,
    KeyOptions,
    RpcOption,
    password,
    rpc_url,
)
from phaseledger.node.cli.output import JsonFlag, note, print_json, print_table, say
from phaseledger.node.cli.quantities import scaled_option
from phaseledger.node.client.sign_in import origin_of
from phaseledger.node.config.durations import seconds_in
from phaseledger.node.config.plan import PLAN, Plan
from phaseledger.node.daemons.garage.house import KEYS, PASSWORD
from phaseledger.node.daemons.installation import founding
from phaseledger.node.daemons.installation.plan_text import PRICES, Answers, plan_text
from phaseledger.node.daemons.installation.unit import ENVIRONMENT, UNIT, unit_text
from phaseledger.node.store.directory import (
    CHAIN,
    MANIFEST,
    MarketDirectory,
    adopt_market,
    open_market,
)
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.signing import parse_address
from phaseledger.settlement.units import Address, scaled

T = TypeVar("T")

NOT_INDEPENDENT = (
    "The auditors are NOT independent: you hold their keys, and the node runs them itself. They "
    "catch a faulty node, but members have only your word. Seat others with `phaseledger rotate`."
)


def _option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="Garage", **more)


@dataclass(frozen=True)
class GarageOptions(OptionGroup):
    """What a terminal is asked for, unless it is given."""

    timezone: Annotated[str | None, _option("ZONE", "Such as Europe/Oslo; by default UTC.")] = None
    currency: Annotated[str | None, _option("CODE", "What a token stands for: EUR.")] = None
    vat: Annotated[str | None, _option("PERCENT", "The VAT that the prices include.")] = None
    fuse: Annotated[int | None, _option("A", "The main fuse, a phase: 25.", min=6, max=100_000)] = (
        None
    )
    base_load: Annotated[str | None, _option("KW", "The most other load on a phase: 1.")] = None
    bays: Annotated[int | None, _option("N", "How many chargers: 4.", min=1, max=5000)] = None
    bay_a: Annotated[int | None, _option("A", "Each one's rating: 16.", min=6, max=80)] = None
    single_phase: Annotated[
        bool, _option("", "They have one phase each, and not three.", "--single-phase")
    ] = False
    price: Annotated[str | None, _option("PRICE", "Of a kWh, or where prices lack: 0.30.")] = None
    export_price: Annotated[str, _option("PRICE", "What a kWh that is fed in earns.")] = "0"
    watch_prices: Annotated[
        bool, _option("", f"Take prices from files in DIR/{PRICES}.", "--watch-prices")
    ] = False
    prices_url: Annotated[str | None, _option("URL", "Fetch each {date}'s prices there.")] = None
    site_meter: Annotated[
        str | None, _option("ADDRESS", "sunspec://HOST[:PORT][/UNIT], p1://HOST:PORT or a device.")
    ] = None
    drivers: Annotated[
        list[str] | None, _option("NAME:TAG", "A driver and a tag. Repeat it.", "--driver")
    ] = None
    every: Annotated[str, _option("TIME", 'The length of a round, such as "5 min".')] = "1 d"

    def answers(self) -> Answers:
        zone = _asked(self.timezone, "Time zone", _local_zone())
        currency = _asked(self.currency, "Currency", "EUR")
        fuse_a = _asked(self.fuse, "Main fuse, in amperes a phase", 25)
        load = _asked(self.base_load, "The most other load on a phase, in kW", "1")
        bays = _asked(self.bays, "Chargers", 4)
        bay_a = _asked(self.bay_a, "Each charger's rating, in amperes", 16)
        price = _asked(self.price, "Price of a kWh", "0.30")
        given = self.drivers or _asked(None, "Drivers, as NAME:TAG, with commas", "").split(",")
        if not 1 <= bays <= 5000:
            raise InputError(f"{bays} chargers will not do", "Give 1 to 5000.")
        return Answers(
            zone,
            fuse_a,
            _decimal(load, "--base-load"),
            bays,
            bay_a,
            self.single_phase,
            _decimal(price, "--price"),
            _decimal(self.export_price, "--export-price"),
            _drivers(given),
            seconds_in(self.every),
            self.watch_prices,
            self.prices_url,
            self.site_meter,
            currency,
            None if self.vat is None else _decimal(self.vat, "--vat"),
        )


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The new garage's directory.")],
    auditors: Auditors = None,
    quorum: Quorum = None,
    token: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The ERC-20; by default a new test token.")
    ] = None,
    credit: Annotated[
        str, typer.Option(metavar="TOKENS", help="Each account's first deposit of the test token.")
    ] = "100",
    host: HostOption = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The node's port.")] = 8000,
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="Its address behind a TLS proxy.")
    ] = None,
    rpc: RpcOption = None,
    as_json: JsonFlag = False,
    *,
    garage: GarageOptions,
    keys: KeyOptions,
) -> None:
    """Set a garage up: a plan, keys, roles, a market and a systemd unit. It prints each charger's
    URL and password. Without a URL the chain is an embedded one, and without --key one is made."""
    _refuse_used(directory)
    panel = roles.panel_of(auditors or (), quorum) if auditors or quorum else None
    currency, chain_url = parse_address(token) if token else None, rpc_url(rpc)
    if currency and not chain_url:
        raise InputError("--token needs a network", f"Give --rpc, or set {RPC_VARIABLE}.")
    origin = origin_of(url or f"http://{f'[{host}]' if ':' in host else host}:{port}")
    tokens, answers = Decimal(0) if currency else _decimal(credit, "--credit"), garage.answers()
    passwords = {bay: secrets.token_hex(16) for bay in answers.bay_ids}
    plan = _checked(text := plan_text(answers, passwords))
    own = founding.make_keys(directory, keys.load() if keys.given else None, _password(keys))
    with ExitStack() as stack:
        opened = _market(stack, directory, chain_url, own, panel or own.own_panel, currency)
        drivers = founding.seat_everyone(opened, plan, own, tokens)
        market, needs_url = opened.market, bool(chain_url) and not opened.manifest.rpc
        is_independent = set(market.panel().auditors).isdisjoint(own.own_panel.auditors)
        facts = {"market": market.address, "chain_id": market.chain.chain_id, "token": market.token}
    if needs_url:
        founding.write_private(
            directory / KEYS / ENVIRONMENT, f"{RPC_VARIABLE}={shlex.quote(chain_url or '')}\n"
        )
    options = ["--host", host, "--port", str(port), *(["--url", origin] if url else [])]
    (directory / UNIT).write_text(unit_text(directory, directory / KEYS / ENVIRONMENT, options))
    if answers.watch_prices or answers.prices_url:
        (directory / PRICES).mkdir(exist_ok=True)
    (directory / PLAN).write_text(text, encoding="utf-8")  # Last, since it marks the work as done.
    chargers = [
        {"id": bay, "url": f"ws{origin.removeprefix('http')}/ocpp/{bay}", "password": secret}
        for bay, secret in passwords.items()
    ]
    document = facts | {
        "operator": own.operator.address,
        "independent_auditors": is_independent,
        "chargers": chargers,
        "drivers": [{"name": name, "account": account} for account, name in drivers.items()],
        "notes": _notes(directory, answers, is_independent, not currency, origin, needs_url),
        "serve": shlex.join(["phaseledger", "serve", str(directory), *options]),
    }
    print_json(document) if as_json else _print(directory, document)


def _refuse_used(directory: Path) -> None:
    """One that holds an earlier attempt's keys and no plan is taken up again."""
    is_used = directory.exists() and (not directory.is_dir() or any(directory.iterdir()))
    if is_used and ((directory / PLAN).exists() or not (directory / KEYS).is_dir()):
        raise InputError("it is in use", "Name a new directory.", Place(str(directory)))


def _checked(text: str) -> Plan:
    """Before any key is made or any gas is spent."""
    with TemporaryDirectory() as scratch:
        (path := Path(scratch, PLAN)).write_text(text, encoding="utf-8")
        try:
            plan = Plan(path)
        except InputError as error:
            raise InputError(f"the plan would not do: {error.problem}", error.mend) from None
    tariffs = plan.document.tariffs
    if tariffs.import_price is not None and (tariffs.export_price or 0) > tariffs.import_price:
        raise InputError("--export-price is above --price", "Lower it.")
    return plan


def _market(
    stack: ExitStack,
    directory: Path,
    url: str | None,
    keys: founding.Keys,
    panel: Panel,
    token: Address | None,
) -> MarketDirectory:
    if (directory / MANIFEST).exists():
        return stack.enter_context(open_market(directory, url))
    note("Deploying the market")
    chain: Chain = stack.enter_context(
        RpcChain(url, None) if url else EmbeddedChain(directory / CHAIN)
    )
    market = founding.deploy(chain, keys, panel, token)
    return stack.enter_context(adopt_market(directory, market, url, chain.confirmations))


def _password(keys: KeyOptions) -> str | None:
    if keys.password_file is None and PASSWORD_VARIABLE not in os.environ:
        return None
    if len(chosen := password(keys.password_file, "")) < SHORTEST_PASSWORD:
        raise InputError(
            "the password is too short", f"Use {SHORTEST_PASSWORD} characters or more."
        )
    return chosen


def _notes(
    directory: Path,
    answers: Answers,
    is_independent: bool,
    is_test: bool,
    origin: str,
    needs_url: bool,
) -> list[str]:
    folder, environment = directory / KEYS, directory / KEYS / ENVIRONMENT
    notes = [
        "Each auditor must run `phaseledger auditor`. They are independent only if other people "
        "hold their keys." if is_independent else NOT_INDEPENDENT,
        f"Back up {folder}. It holds your key, and those of the grid, the DSO and the drivers.",
        f"The keys' password is in {folder / PASSWORD}, so that the node can start by itself."
        if (folder / PASSWORD).exists()
        else f"For the node to start by itself, put {PASSWORD_VARIABLE}=... in {environment}.",
        f"The fuse depends on each bay's phases in {directory / PLAN}. Check them on site.",
    ]  # fmt: skip
    for applies, sentence in (
        (is_test, "Anyone can mint the test token, so it is worth nothing."),
        (needs_url, f"The chain's URL is in {environment}. Without the unit, set {RPC_VARIABLE}."),
        (
            not answers.site_meter,
            "With no site meter, the fuse is safe only while other load stays within --base-load.",
        ),
        (
            not answers.drivers,
            "There is no driver yet. Add [[drivers]] to the plan, and deposit for each.",
        ),
        (
            not origin.startswith("https"),
            "Chargers on other machines need --host, or a TLS proxy and --url. Without TLS their "
            "passwords travel in the clear.",
        ),
    ):
        notes += [sentence] if applies else []
    return notes


def _print(directory: Path, document: dict[str, Any]) -> None:
    say(f"The market is {document['market']} on chain {document['chain_id']}.\n")
    say("Give each charger its URL and password. Its user name is its id. They are shown only now.")
    print_table(("Charger", "URL", "Password"), (each.values() for each in document["chargers"]), 3)
    say()
    for sentence in document["notes"]:
        say(f"- {sentence}")
    say(f"\nRun it:  {document['serve']}")
    say(f"Or for good:  systemctl enable --now {shlex.quote(str((directory / UNIT).resolve()))}")
    sign_in = shlex.join(["phaseledger", "sign-in", str(directory)])
    say(f"Then open the operator's pages:  {sign_in}")


def _asked(given: T | None, question: str, usual: T) -> T:
    if given is not None or not sys.stdin.isatty():
        return usual if given is None else given
    answer: T = typer.prompt(question, default=usual, err=True)
    return answer


def _local_zone() -> str:
    """Only as a terminal's suggestion: a script gets the same plan on every machine."""
    _, found, name = str(Path("/etc/localtime").resolve()).partition("zoneinfo/")
    return name if found and sys.stdin.isatty() else "UTC"


def _decimal(text: str, option: str) -> Decimal:
    return scaled(scaled_option(text, option, 6, least=0), 6).normalize()


def _drivers(given: Sequence[str]) -> dict[str, list[str]]:
    drivers: dict[str, list[str]] = {}
    for entry in filter(str.strip, given):
        name, _, tag = (part.strip() for part in entry.partition(":"))
        if name.casefold() in ("cso", "grid", "dso"):
            raise InputError(f"{name} is the name of a party", "Give the driver another.")
        drivers.setdefault(name, []).extend([tag] if tag else [])
    return drivers
