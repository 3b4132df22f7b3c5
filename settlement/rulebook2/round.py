"""Settling a round under rulebook 2. The operator and every auditor call this."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple

from phaseledger.settlement.evidence import CARRY, Carry, MeterEvidence, PublicEvidence, Settlement
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook1.round import post_corrections
from phaseledger.settlement.rulebook2.bills import Bill, Charge, auction_held, bill_hours
from phaseledger.settlement.rulebook2.debts import DebtBooks
from phaseledger.settlement.rulebook2.entries import (
    AnyReading,
    Entry,
    MeterEvidence2,
    Past,
    SetAside,
    Standing,
    readings_in,
)
from phaseledger.settlement.rulebook2.schedules import check_schedule
from phaseledger.settlement.rulebook2.services import post_services
from phaseledger.settlement.rulebook2.statements import (
    Carry2,
    Debt,
    Metered,
    Source,
    Spending,
    Statement2,
)
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.statements import Books, Item, Line, Metering, Statement
from phaseledger.settlement.terms import Metric, Terms
from phaseledger.settlement.units import Address, Hash, amount_of, divide_rounded


def schedule_faults(
    public: PublicEvidence, schedule: Schedule, previous: Schedule | None
) -> list[str]:
    assert isinstance(public.terms, Terms2)
    bids = list(public.bids.values())
    return check_schedule(public.terms, bids, public.clearing, schedule, previous, public.owners)


def settle_round(
    public: PublicEvidence,
    measured: MeterEvidence,
    before: Carry,
    funds: Mapping[Address, int],
    salt_of: Callable[[str], Hash],
) -> Settlement:
    """Every account's statement, from evidence that has passed its checks. It never refuses."""
    assert isinstance(measured, MeterEvidence2)
    terms, books, at_posted = public.terms, DebtBooks(), Counter[Address]()
    spending, parties = Spending.after(before, terms), set(astuple(terms.parties))
    batches: defaultdict[int, list[Entry]] = defaultdict(list)
    for entry in measured.entries:
        batches[entry.round].append(entry)

    standing = Standing.after([batches.pop(terms.round, [])])
    bill = bill_hours(public, standing)
    _post_difference(books, at_posted, terms, Bill(), bill, corrects=None)
    _spend(spending, terms, standing, +1)
    for number, batch in sorted(batches.items()):
        _bill_again(books, at_posted, spending, measured.past, number, batch)
    net_mwh = before.net_mwh
    for late in measured.late:
        net_mwh = post_corrections(books, late.public.terms.parties, [late], net_mwh)
    post_services(books, public, measured)
    debts = books.carry_debts(funds, _debts_before(before, measured.past), parties)

    arrears = Counter[Address]()
    for debt in debts:
        arrears[debt.debtor] += debt.amount
    revised_in = dict(before.revised_in) if isinstance(before, Carry2) else {}
    for number in batches:
        revised_in[str(number)] = (*revised_in.get(str(number), ()), terms.round)
    latest = {member: record_hash(reading) for member, reading in measured.readings.items()}
    carry = Carry2(
        arrears=dict(arrears),
        last_readings={**before.last_readings, **latest},
        net_mwh=net_mwh,
        salt=salt_of(CARRY),
        debts=debts,
        revised_in=revised_in,
        first_day=spending.first_day,
        spent=spending.spent,
    )
    return Settlement(_statements(public, measured, books, bill, at_posted, carry, salt_of), carry)


def _bill_again(
    books: Books,
    at_posted: Counter[Address],
    spending: Spending,
    past: Past,
    round: int,
    batch: Sequence[Entry],
) -> None:
    """An earlier round's hours, at its own prices and between its own parties."""
    if not readings_in(batch) or not isinstance((public := past.public(round)).terms, Terms2):
        return
    batches = past.batches(round)
    was, now = Standing.after(batches), Standing.after([*batches, batch])
    bills = bill_hours(public, was), bill_hours(public, now)
    _post_difference(books, at_posted, public.terms, *bills, corrects=round)
    _spend(spending, public.terms, was, -1)
    _spend(spending, public.terms, now, +1)


def _post_difference(
    books: Books,
    at_posted: Counter[Address],
    terms: Terms,
    was: Bill,
    now: Bill,
    corrects: int | None,
) -> None:
    def amount(value: int) -> int:
        return -amount_of(value, terms.token_decimals)

    for key in sorted({*was.charges, *now.charges}):
        (account, item, _), old, new = key, *(b.charges.get(key, Charge()) for b in (was, now))
        if corrects is not None and old == new:
            continue
        mwh, value = new.mwh - old.mwh, new.value - old.value
        energy_wh = divide_rounded(new.mwh, 1000) - divide_rounded(old.mwh, 1000)
        priced = mwh and item is not Item.GRID
        line = Line(
            item,
            amount(new.value) - amount(old.value),
            None if item is Item.UNBALANCE else energy_wh,
            divide_rounded(value if mwh > 0 else -value, abs(mwh)) if priced else None,
            corrects,
        )
        against = terms.parties.dso if item is Item.UNBALANCE else terms.parties.cso
        books.post(account, line, against, Item.DUST if item is Item.AUCTION else None)
    for account in {*was.at_posted, *now.at_posted}:
        at_posted[account] += amount(now.at_posted[account]) - amount(was.at_posted[account])


def _spend(spending: Spending, terms: Terms, standing: Standing, sign: int) -> None:
    for reading in standing.readings:
        if isinstance(reading, BayReading) and isinstance(terms, Terms2):
            costs = reading.costs_by_day(terms, spending.first_day)
            spending.add(reading.member, {day: sign * cost for day, cost in costs.items()})


def _debts_before(before: Carry, past: Past) -> Sequence[Debt]:
    """Rulebook 1's arrears are owed to the CSO of its last paid round."""
    if isinstance(before, Carry2):
        return before.debts
    if not before.arrears:
        return ()
    cso = past.public(max(map(int, before.net_mwh))).terms.parties.cso
    return [Debt(account, cso, amount) for account, amount in before.arrears.items()]


def _statements(
    public: PublicEvidence,
    measured: MeterEvidence2,
    books: Books,
    bill: Bill,
    at_posted: Mapping[Address, int],
    carry: Carry2,
    salt_of: Callable[[str], Hash],
) -> dict[Address, Statement]:
    """One for each account with a line, an order, an entry or a debt."""
    terms, held = public.terms, auction_held(public)
    entries: defaultdict[Address, list[Entry]] = defaultdict(list)
    for entry in measured.entries:
        entries[entry.member].append(entry)
    debts: defaultdict[Address, list[Debt]] = defaultdict(list)
    for debt in carry.debts:
        debts[debt.debtor].append(debt)
        debts[debt.creditor].append(debt)

    def lapsed_wh(order: str) -> int:
        return max(0, public.clearing.fills_wh[order] - sum(bill.local_mwh.get(order, ())) // 1000)

    statements: dict[Address, Statement] = {}
    for account in sorted({*books.accounts(), *public.orders_of, *entries, *debts}):
        own, orders = entries[account], public.orders_of.get(account, [])
        meters = sorted(map(_metered, readings_in(own)), key=lambda m: (m.round, m.reading))
        silent = bool(orders) and not any(each.round == terms.round for each in meters)
        statements[account] = Statement2(
            round=terms.round,
            account=account,
            lines=books.lines(account),
            cut_wh=sum(lapsed_wh(order.id) for order in orders),
            metering=_metering(terms, measured.readings.get(account), silent),
            arrears=carry.arrears.get(account, 0),
            simulated=terms.simulated,
            salt=salt_of(account),
            at_posted=at_posted.get(account, 0),
            auction_held=held,
            meters=tuple(meters),
            set_aside=tuple(sorted(record_hash(e) for e in own if isinstance(e, SetAside))),
            debts=tuple(debts[account]),
        )
    return statements


def _metering(terms: Terms, reading: Reading | None, silent: bool) -> Metering | None:
    if reading is None:
        return Metering(None, Grade.UNAVAILABLE, Metric.NET) if silent else None
    metric = terms.metric if reading.knows(terms.metric) else Metric.NET
    return Metering(record_hash(reading), reading.grade, metric)


def _metered(reading: AnyReading) -> Metered:
    record = record_hash(reading)
    if isinstance(reading, Reading):
        drawn, given = (
            divide_rounded(register[-1] - register[0], 1000)
            for register in (reading.net.import_mwh, reading.net.export_mwh)
        )
        return Metered(record, reading.round, Source.METER, None, drawn, given)
    source = Source.CHARGER if reading.signed_values else Source.OPERATOR
    flows_wh = map(sum, (reading.import_wh, reading.export_wh, reading.waived_wh))
    return Metered(
        record,
        reading.round,
        Source.ESTIMATE if reading.estimated else source,
        reading.bay,
        *flows_wh,
    )
