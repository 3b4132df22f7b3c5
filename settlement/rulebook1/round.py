"""Settling a round under rulebook 1. The operator and every auditor call this."""

from collections.abc import Callable, Mapping, Sequence
from operator import add

from phaseledger.settlement.balancing.delivery import measured_rewards
from phaseledger.settlement.bids import Side
from phaseledger.settlement.evidence import (
    CARRY,
    CORRECTION_ROUNDS,
    Carry,
    LateReading,
    MeterEvidence,
    PublicEvidence,
    Settlement,
)
from phaseledger.settlement.flexibility.rules import deliveries, payments
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook1.meter_bills import MeterBill, bill_member
from phaseledger.settlement.scheduling.checks import check_schedule
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.site import Site
from phaseledger.settlement.statements import Books, Item, Line, Metering, Statement, UnpayableError
from phaseledger.settlement.terms import Parties
from phaseledger.settlement.units import (
    Address,
    Hash,
    amount_of,
    apportion,
    cost_of,
    divide_rounded,
)


def schedule_faults(
    public: PublicEvidence, schedule: Schedule, previous: Schedule | None
) -> list[str]:
    bids = list(public.bids.values())
    return check_schedule(public.terms, bids, public.clearing, schedule, previous)


def settle_round(
    public: PublicEvidence,
    measured: MeterEvidence,
    before: Carry,
    funds: Mapping[Address, int],
    salt_of: Callable[[str], Hash],
) -> Settlement:
    """Every account's statement, from evidence that has passed its checks."""
    terms, books = public.terms, Books()
    _post_trades(books, public)
    metering, net_mwh = _post_meters(books, public, measured)
    earlier_mwh = post_corrections(books, terms.parties, measured.late, before.net_mwh)
    _post_flexibility(books, public, measured)
    _post_balancing(books, public, measured)
    _post_uncollected(books, public, funds)
    arrears = cover_shortfalls(books, funds, before.arrears, terms.parties.cso)

    assignments = public.schedule.assignments
    statements = {
        account: Statement(
            round=terms.round,
            account=account,
            lines=books.lines(account),
            cut_wh=assignments[account].cut_wh if account in assignments else 0,
            metering=metering.get(account),
            arrears=arrears.get(account, 0),
            simulated=terms.simulated,
            salt=salt_of(account),
        )
        for account in books.accounts()
    }
    sums_mwh = {**earlier_mwh, str(terms.round): net_mwh}
    correctable = {key: sums_mwh[key] for key in sorted(sums_mwh, key=int)[-CORRECTION_ROUNDS:]}
    latest = {member: entry.reading for member, entry in metering.items() if entry.reading}
    carry = Carry(arrears, {**before.last_readings, **latest}, correctable, salt_of(CARRY))
    return Settlement(statements, carry)


def cover_shortfalls(
    books: Books, funds: Mapping[Address, int], arrears: Mapping[Address, int], cso: Address
) -> dict[Address, int]:
    """Let the CSO carry what a deposit cannot cover, and collect earlier arrears.

    Returns each account's arrears afterwards.
    """
    owed = {}
    for account in sorted({*books.accounts(), *arrears} - {cso}):
        left = funds.get(account, 0) + books.total(account)
        before = arrears.get(account, 0)
        if change := -min(left, before):
            item = Item.ARREARS if change > 0 else Item.ARREARS_REPAID
            books.post(account, Line(item, change), cso)
        if before + change:
            owed[account] = before + change
    if (short := -(funds.get(cso, 0) + books.total(cso))) > 0:
        raise UnpayableError(
            f"the CSO's deposit is {short} base units short of what the round takes from it. "
            f"Deposit that much for {cso} and settle again."
        )
    return owed


def _post_trades(books: Books, public: PublicEvidence) -> None:
    """Auction fills and the CSO's trades. The CSO takes the place of a fill that was cut."""
    terms, price_micro, unmatched_wh = public.terms, public.clearing.price_micro, 0
    cso = terms.parties.cso

    def line(item: Item, energy_wh: int, price: int) -> Line:
        return Line(item, -cost_of(energy_wh, price, terms.token_decimals), energy_wh, price)

    for member, bid in public.bids.items():
        assignment, sign = public.schedule.assignments[member], bid.side.sign
        if assignment.served_wh and price_micro is not None:
            fill = line(Item.AUCTION, sign * assignment.served_wh, price_micro)
            books.post(member, fill, cso, Item.DUST)
            unmatched_wh += sign * assignment.served_wh
        if assignment.cso_wh:
            cso_price = terms.cso_prices.price_for(bid.side, price_micro)
            books.post(member, line(Item.CSO_TRADE, sign * assignment.cso_wh, cso_price), cso)
    if unmatched_wh and price_micro is not None:
        books.post(cso, line(Item.AUCTION, -unmatched_wh, price_micro), cso, Item.DUST)


def _post_uncollected(books: Books, public: PublicEvidence, funds: Mapping[Address, int]) -> None:
    """Keep a price beyond the grid's tariffs off the CSO, or two bidders could drain it.

    The side that gains by that premium gets only as much of it as the other side really pays:
    none on a fill that was cut, and none that a deposit cannot cover.
    """
    terms, price_micro = public.terms, public.clearing.price_micro
    if price_micro is None:
        return
    lowest, highest = min(terms.site.export_price_micro), max(terms.site.import_price_micro)
    premium_micro = price_micro - min(max(price_micro, lowest), highest)
    paying = Side.BUY if premium_micro > 0 else Side.SELL
    payers, gainers = _served_wh(public, paying), _served_wh(public, paying.opposite)

    def premium(energy_wh: int) -> int:
        return cost_of(energy_wh, abs(premium_micro), terms.token_decimals)

    uncollected = premium(max(0, sum(gainers.values()) - sum(payers.values())))
    for member, served_wh in payers.items():
        if (unpaid := min(premium(served_wh), -funds.get(member, 0) - books.total(member))) > 0:
            books.post(member, Line(Item.UNCOLLECTED, unpaid), terms.parties.cso)
            uncollected += unpaid
    if gainers and (uncollected := min(uncollected, premium(sum(gainers.values())))):
        for member, share in apportion(uncollected, gainers).items():
            books.post(member, Line(Item.UNCOLLECTED, -share), terms.parties.cso)


def _served_wh(public: PublicEvidence, side: Side) -> dict[Address, int]:
    """The auction fills of one side, as far as they are served."""
    planned = public.schedule.assignments
    served = {m: planned[m].served_wh for m, bid in public.bids.items() if bid.side is side}
    return {member: energy_wh for member, energy_wh in served.items() if energy_wh}


def _post_meters(
    books: Books, public: PublicEvidence, measured: MeterEvidence
) -> tuple[dict[Address, Metering], tuple[int, ...]]:
    """Deviation and unbalance, and the grid's bill to the CSO for the members' summed energy."""
    terms, metering = public.terms, {}
    net_mwh = (0,) * terms.site.slots.count
    for member in sorted({*public.bids, *measured.readings}):
        reading, position_wh = measured.readings.get(member), public.position_wh(member)
        bill = bill_member(public, member, reading)
        _post_bill(books, terms.parties, member, bill, position_wh)
        record = record_hash(reading) if reading else None
        metering[member] = Metering(record, bill.grade, bill.metric)
        net_mwh = tuple(map(add, net_mwh, bill.net_mwh))
    cost = grid_cost(terms.site, net_mwh, terms.token_decimals)
    books.post(terms.parties.grid, Line(Item.GRID, cost, -_wh(net_mwh)), terms.parties.cso)
    return metering, net_mwh


def post_corrections(
    books: Books,
    parties: Parties,
    readings: Sequence[LateReading],
    before_mwh: Mapping[str, tuple[int, ...]],
) -> dict[str, tuple[int, ...]]:
    """Bill late readings under their own round's terms. The estimate that they replace was nil."""
    sums_mwh = dict(before_mwh)
    for late in readings:
        terms, member = late.public.terms, late.reading.member
        position_wh = late.public.position_wh(member)
        bill = bill_member(late.public, member, late.reading)
        _post_bill(books, parties, member, bill, position_wh, terms.round)

        was_mwh = sums_mwh[str(terms.round)]
        slots = zip(was_mwh, bill.net_mwh, position_wh, strict=True)
        now_mwh = sums_mwh[str(terms.round)] = tuple(a + b - 1000 * c for a, b, c in slots)
        was, now = (grid_cost(terms.site, mwh, terms.token_decimals) for mwh in (was_mwh, now_mwh))
        line = Line(Item.GRID, now - was, _wh(was_mwh) - _wh(now_mwh), corrects_round=terms.round)
        books.post(parties.grid, line, parties.cso)
    return sums_mwh


def _post_bill(
    books: Books,
    parties: Parties,
    member: Address,
    bill: MeterBill,
    position_wh: Sequence[int],
    corrects: int | None = None,
) -> None:
    excess_wh = _wh(bill.net_mwh) - sum(position_wh)
    deviation = Line(Item.DEVIATION, -bill.deviation, excess_wh, corrects_round=corrects)
    books.post(member, deviation, parties.cso)
    books.post(member, Line(Item.UNBALANCE, -bill.unbalance, corrects_round=corrects), parties.dso)


def _post_flexibility(books: Books, public: PublicEvidence, measured: MeterEvidence) -> None:
    if public.activations is None:
        return
    terms = public.terms
    delivered = deliveries(public.activations, public.offers, measured.offer_readings)
    for member, amount in payments(delivered, terms.site.slots, terms.token_decimals).items():
        books.post(member, Line(Item.FLEXIBILITY, amount), terms.parties.dso)


def _post_balancing(books: Books, public: PublicEvidence, measured: MeterEvidence) -> None:
    context = public.balancing
    if context is None or measured.dispatch is None:
        return
    if rewards := measured_rewards(context, measured.dispatch, measured.converter_readings):
        for member, amount in sorted(rewards.amounts.items()):
            books.post(Address(member), Line(Item.BALANCING, amount), context.dso)


def grid_cost(site: Site, net_mwh: Sequence[int], token_decimals: int) -> int:
    """What this energy in each slot costs at the import tariff, or earns at the export tariff."""
    slots = zip(net_mwh, site.import_price_micro, site.export_price_micro, strict=True)
    value = sum(mwh * (buying if mwh > 0 else selling) for mwh, buying, selling in slots)
    return amount_of(value, token_decimals)


def _wh(energy_mwh: Sequence[int]) -> int:
    return divide_rounded(sum(energy_mwh), 1000)
