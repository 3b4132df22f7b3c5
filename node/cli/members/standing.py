"""The ``standing`` command: one signature that bids in every round of a range."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from phaseledger.node.cli.members.bid_routes import Auditors, OrderNumber
from phaseledger.node.cli.members.bidding import faults_by_flag
from phaseledger.node.cli.members.relayed import AccountOption, second
from phaseledger.node.cli.options import KeyOptions, MarketOption, RpcOption, named_market
from phaseledger.node.cli.output import JsonFlag, note, print_json, say
from phaseledger.node.cli.quantities import scaled_option
from phaseledger.node.cli.remote import NodeOption, required_node
from phaseledger.node.client import Client
from phaseledger.node.client.sign_in import origin_of
from phaseledger.node.client.to_node import RECEIPTS, lodge
from phaseledger.node.formats.record_files import check_room, write_record
from phaseledger.node.reports.wording import price as shown_price
from phaseledger.settlement.bids import Phases, Side, usual_min_power_w
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.orders import StandingCancellation, StandingOrder
from phaseledger.settlement.records import to_plain
from phaseledger.settlement.signing import Key, parse_address
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import Address, kilo

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _option(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **limits)


def standing(
    energy_kwh: Annotated[str | None, _option("KWH", "How much in each stay.")] = None,
    price: Annotated[str | None, _option("P", "Your limit for local energy, per kWh.")] = None,
    max_power_kw: Annotated[str | None, _option("KW", "The charger's highest power.")] = None,
    side: Annotated[Side, typer.Option(case_sensitive=False, help="Charge, or give.")] = Side.BUY,
    arrival: Annotated[str, _option("HH:MM", "In the market's time zone.")] = "00:00",
    departure: Annotated[str, _option("HH:MM", "If not later, on the next day.")] = "00:00",
    weekdays: Annotated[str, _option("DAYS", "When a stay ends, as in mon-thu,sat.")] = "mon-sun",
    days: Annotated[int, _option("N", "For how long, from now.", min=1, max=90)] = 90,
    phases: Annotated[
        Phases, typer.Option(case_sensitive=False, help="Fixed, switchable or three-phase.")
    ] = Phases.ANY,
    order: OrderNumber = 0,
    end: Annotated[bool, typer.Option("--end", help="End the standing order.")] = False,
    direct: Annotated[
        bool,
        typer.Option("--direct", help="With --end: on chain, past the operator. It costs gas."),
    ] = False,
    node: NodeOption = None,
    auditors: Auditors = None,
    rpc: RpcOption = None,
    market: MarketOption = None,
    account: AccountOption = None,
    as_json: JsonFlag = False,
    *,
    keys: KeyOptions,
) -> None:
    """Bid in every round for up to 90 days, on contract 2. With no order given, list yours.

    It takes any posted price, and what you do not use lapses. `bid` or `cancel` sets it aside for
    one round.
    """
    given = [each is not None for each in (energy_kwh, price, max_power_kw)]
    if (any(given) and (end or not all(given))) or (direct and not end):
        mend = "Give --energy-kwh, --price and --max-power-kw; or --end; or none of them."
        raise InputError("the order is not whole", mend)
    key = keys.load()
    member = parse_address(account) if account else key.address
    if direct:
        return _end_on_chain(key, member, order, rpc, market, as_json)
    for url in auditors or ():
        origin_of(url)
    saved: Path | None = None
    with Client(required_node(node), key, market=market, account=account) as client:
        if end or any(given):
            check_room(RECEIPTS, "another working directory")
        receipt = client.end_standing(order) if end else None
        if energy_kwh is not None and price is not None and max_power_kw is not None:
            now, high_w = (
                int(client.market().now.timestamp()),
                scaled_option(max_power_kw, "--max-power-kw", 3),
            )
            with faults_by_flag():
                wanted = StandingOrder(
                    member=member,
                    side=side,
                    energy_wh=scaled_option(energy_kwh, "--energy-kwh", 3),
                    price_micro=scaled_option(price, "--price", 6),
                    max_power_w=high_w,
                    valid_from=now,
                    valid_until=now + days * 86_400,
                    nonce=0,
                    number=order,
                    weekdays=_weekdays(weekdays),
                    arrival_minute=_minute(arrival, "--arrival"),
                    departure_minute=_minute(departure, "--departure"),
                    min_power_w=usual_min_power_w(phases, high_w),
                    phases=phases,
                )
            receipt = client.stand(wanted)
        if receipt:
            write_record(saved := RECEIPTS / f"standing-{receipt.subject.hash[2:12]}.json", receipt)
            for url in auditors or ():
                lodge(url, receipt, note)
        orders = [each.order for each in client.standing_orders() if each.order]
    if as_json:
        return print_json({"orders": [to_plain(each) for each in orders], "receipt": saved})
    say("\n".join(map(_words, orders)) or "There is no standing order.")
    return say(f"The receipt is in {saved}.") if saved else None


def _end_on_chain(
    key: Key, member: Address, number: int, rpc: str | None, address: str | None, as_json: bool
) -> None:
    """The node takes only nonces below the time, so this one is above them all."""
    with named_market(None, rpc, address) as found:
        market = second(found, "A standing order")
        if market.chain.is_local:
            market.chain.give_gas([key.address])
        ending = StandingCancellation(member, number, market.chain.head(fresh=True).time)
        sent = market.end_standing_orders(key, ending)
    if as_json:
        print_json({"transactions": [each.hash for each in sent]})
    else:
        say(f"Standing order {number} is ended for every round whose gate is still open.")


def _weekdays(text: str) -> int:
    bits = 0
    for part in text.lower().replace(" ", "").split(","):
        first, _, last = part.partition("-")
        if not {first, last or first} <= set(_DAYS):
            raise InputError(f"--weekdays has {part[:20]!r}", "Give days as in mon-thu,sat.")
        start, stop = _DAYS.index(first), _DAYS.index(last or first)
        for step in range((stop - start) % 7 + 1):
            bits |= 1 << (start + step) % 7
    return bits


def _minute(text: str, flag: str) -> int:
    if not (clock := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text.strip())):
        raise InputError(f"{flag} is {text[:20]!r}", "Give a time of day, such as 18:00.")
    return 60 * int(clock[1]) + int(clock[2])


def _words(order: StandingOrder) -> str:
    days = ", ".join(day for place, day in enumerate(_DAYS) if order.weekdays >> place & 1)
    start, end = (
        f"{m // 60:02}:{m % 60:02}" for m in (order.arrival_minute, order.departure_minute)
    )
    return (
        f"Order {order.number}: {order.side} {kilo(order.energy_wh)} kWh at "
        f"{shown_price(order.price_micro)}, from {start} to {end} on {days}, until "
        f"{iso_time(order.valid_until)}."
    )
