"""What holds of every round under rulebook 1, at any prices, cuts, readings and deposits."""

from dataclasses import replace
from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

from phaseledger.settlement.evidence import Carry
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.statements import Item
from phaseledger.settlement.terms import Metric
from tests.settlement.rulebook1.evidence import (
    AT,
    CSO,
    GRID,
    Car,
    funds_of,
    public_of,
    reading_of,
    settle,
)

DRIVERS = ("ann", "bob", "cat", "dan")
RICH = dict.fromkeys(AT, 10**6)


@st.composite
def rounds(draw, reach=2):
    """Evidence and readings. Limit prices lie within `reach` of 0.20."""
    pick = draw(st.randoms(use_true_random=True))

    def number(low, high, places):
        return round(pick.uniform(low, high), places)

    imports = [number(0.3, 0.5, 6) for _ in range(2)]
    terms = {
        "imports": imports,
        "exports": [number(-0.1, 0.1, 6) for _ in range(2)],
        "margin": pick.choice([None, 0.04]),
        "metric": pick.choice(list(Metric)),
        "token_decimals": pick.choice([0, 2, 6, 18]),
    }
    cars = [
        Car(name, side, number(0.001, 30, 3), 0.2 + number(-reach, reach, 6), (0, 0))
        for name, side in zip(DRIVERS, ("buy", "sell") * 2, strict=True)
    ]
    fills_wh = public_of(cars).clearing.fills_wh
    for index, car in enumerate(cars):
        fill_wh = fills_wh[AT[car.name]]
        served_wh = pick.choice([fill_wh, pick.randint(0, fill_wh)])
        cso_wh = pick.randint(0, round(car.kwh * 1000) - fill_wh) if served_wh == fill_wh else 0
        first_wh = pick.randint(0, served_wh + cso_wh)
        slots = first_wh / 1000, (served_wh + cso_wh - first_wh) / 1000
        cars[index] = replace(car, slots=slots, cso=cso_wh / 1000, cut=(fill_wh - served_wh) / 1000)
    readings = [
        reading_of(name, [number(-20, 20, 6) for _ in range(2)], crossing=number(0, 1, 6))
        for name in pick.sample(DRIVERS, pick.randint(0, 4))
    ]
    return public_of(cars, **terms), readings


deposits = st.fixed_dictionaries(
    dict.fromkeys((*DRIVERS, "grid", "dso"), st.sampled_from([0, 1, 5, 1000]))
)
debts = st.dictionaries(st.sampled_from([AT[name] for name in DRIVERS]), st.integers(1, 1000))
quickly = settings(max_examples=50)


@quickly
@given(rounds(), deposits, debts)
def test_money_is_conserved_nobody_is_overdrawn_and_no_debt_is_lost(round, deposits, debts):
    public, readings = round
    settled = settle(public, readings, before=Carry(debts), deposits=deposits)
    assert sum(settled.received.values()) == 0
    for account, held in funds_of(public, deposits).items():
        statement, owed = settled.statements.get(account), settled.carry.arrears.get(account, 0)
        left = held + (statement.total if statement else 0)
        assert left >= 0
        assert not (left and owed)
        if account != CSO:
            lent = statement.amount_for(Item.ARREARS, Item.ARREARS_REPAID) if statement else 0
            assert owed == debts.get(account, 0) + lent


@quickly
@given(rounds(), deposits)
def test_the_order_of_bids_and_readings_changes_no_byte(round, deposits):
    public, readings = round
    one = settle(public, readings, deposits=deposits)
    other = settle(replace(public, book=public.book[::-1]), readings[::-1], deposits=deposits)
    assert [*map(encode_record, [*one.statements.values(), one.carry])] == [
        *map(encode_record, [*other.statements.values(), other.carry])
    ]


@quickly
@given(rounds(), st.integers(0, 4))
def test_a_reading_costs_everyone_the_same_whether_it_is_late_or_not(round, in_time):
    public, readings = round
    first = settle(public, readings[:in_time], deposits=RICH)
    next_round = public_of(round=2, token_decimals=public.terms.token_decimals)
    late = [(reading, public) for reading in readings[in_time:]]
    second = settle(next_round, late=late, before=first.carry, deposits=RICH)
    at_once = settle(public, readings, deposits=RICH)
    for account, amount in at_once.received.items():
        assert first.received[account] + second.received.get(account, 0) == amount
    assert second.carry.net_mwh["1"] == at_once.carry.net_mwh["1"]


@quickly
@given(rounds(reach=0.1))
def test_bills_are_within_rounding_of_exact_fractions(round):
    public, readings = round
    terms, metered = public.terms, {reading.member: reading for reading in readings}
    tariffs = list(zip(terms.site.import_price_micro, terms.site.export_price_micro, strict=True))
    unit = Fraction(10**terms.token_decimals, 10**9)

    def at_tariff(slots_wh):
        pairs = zip(slots_wh, tariffs, strict=True)
        return sum(wh * (buying if wh > 0 else selling) for wh, (buying, selling) in pairs)

    settled, site_wh, price = (
        settle(public, readings, deposits=RICH),
        [],
        public.clearing.price_micro,
    )
    for member, bid in public.bids.items():
        plan, sign = public.schedule.assignments[member], 1 if bid.side == "buy" else -1
        net_wh = planned_wh = [sign * wh for wh in plan.energy_wh]
        if member in metered:
            net_wh = [Fraction(a - b, 1000) for a, b in metered[member].net.by_slot()]
        site_wh.append(net_wh)
        cso_price = 280_000 if sign > 0 else 120_000
        if price is not None and terms.cso_prices.margin_micro:
            cso_price = price + sign * 40_000
        owed = sign * (plan.served_wh * (price or 0) + plan.cso_wh * cso_price)
        owed += at_tariff([a - b for a, b in zip(net_wh, planned_wh, strict=True)])
        statement = settled.statements[member]
        assert abs(statement.total - statement.amount_for(Item.UNBALANCE) + owed * unit) <= 1.5
    grid = at_tariff([sum(slot) for slot in zip(*site_wh, strict=True)])
    assert abs(settled.received[GRID] - grid * unit) <= 0.5
