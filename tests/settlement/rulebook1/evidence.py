"""Rounds of two hours under rulebook 1, written down in kWh. Settling checks no signature."""

from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import accumulate

from phaseledger.settlement.bids import Bid, Phases, Side
from phaseledger.settlement.evidence import Carry, LateReading, MeterEvidence, PublicEvidence
from phaseledger.settlement.hashing import ZERO_HASH, hash_of
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.meter_keys import Curve, MeterKey
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.metering.registers import Registers
from phaseledger.settlement.rulebook1.round import settle_round
from phaseledger.settlement.scheduling.schedule import Assignment, Schedule
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.site import Site
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import CsoPrices, Metric, Parties, Terms, Weights

NAMES = ("ann", "bob", "cat", "dan", "cso", "grid", "dso")
AT = {name: "0x" + f"{n:02}" * 20 for n, name in enumerate(NAMES, 1)}
ANN, BOB, CAT, DAN, CSO, GRID, DSO = AT.values()
DOMAIN = Domain(1, "0x" + "4d" * 20)


def whole(value, decimals):
    return round(Decimal(str(value)).scaleb(decimals))


@dataclass(frozen=True)
class Car:
    """A bid and its slots. Of their energy, `cso` is traded with the CSO and the rest is a fill."""

    name: str
    side: str
    kwh: float
    price: float
    slots: tuple
    cso: float = 0
    cut: float = 0

    def signed(self, terms):
        amounts, slots = (whole(self.kwh, 3), whole(self.price, 6)), terms.site.slots
        bid = Bid(AT[self.name], Side(self.side), *amounts, slots.start, slots.end, 50_000)
        return SignedBid(terms.round, bid, 0)

    @property
    def assignment(self):
        energy_wh, cso_wh = tuple(whole(kwh, 3) for kwh in self.slots), whole(self.cso, 3)
        served_wh = sum(energy_wh) - cso_wh
        return Assignment(Phases.A, energy_wh, served_wh, cso_wh, 0, whole(self.cut, 3))


def schedule_of(cars, round=1):
    return Schedule(round, {AT[car.name]: car.assignment for car in cars})


def public_of(cars=(), round=1, imports=(0.3, 0.3), exports=(0.1, 0.1), margin=None, **changes):
    slots = Slots(round * 7200, 3600, 2)
    tariffs = (tuple(whole(price, 6) for price in prices) for prices in (imports, exports))
    terms = Terms(
        round=round,
        site=Site(slots, ((0, 0, 0),) * 2, *tariffs),
        timezone="UTC",
        gate_closes_at=slots.start,
        readings_due_at=slots.end,
        settle_by=slots.end + 3600,
        cso_prices=CsoPrices(120_000, 280_000, margin and whole(margin, 6)),
        weights=Weights(),
        metric=Metric.SYMMETRICAL,
        parties=Parties(CSO, GRID, DSO),
        token_decimals=6,
        simulated=False,
        rulebook=1,
    )
    terms = replace(terms, **changes)
    book, schedules = [car.signed(terms) for car in cars], [schedule_of(cars, round)]
    return PublicEvidence(DOMAIN, terms, dict.fromkeys(AT.values()), book, schedules, [], None)


def reading_of(name, net, round=1, crossing=0, positive=None, grade=Grade.MEASURED):
    """kWh in each slot. `crossing` enters on one phase and leaves on another, in each slot."""

    def registers(kwh, extra=0):
        flows = ([whole(max(sign * each, 0), 6) + extra for each in kwh] for sign in (1, -1))
        return Registers(*(tuple(accumulate(flow, initial=0)) for flow in flows))

    return Reading(
        member=AT[name],
        meter=MeterKey(Curve.P256, "0x"),
        round=round,
        slots=Slots(round * 7200, 3600, 2),
        sequence=0,
        previous=ZERO_HASH,
        per_phase=registers(net, whole(crossing, 6)),
        net=registers(net),
        symmetrical=registers(positive or net),
        remainder_uj=(0,) * 5,
        grade=grade,
        phases_metered=True,
        simulated=False,
        salt=ZERO_HASH,
    )


def funds_of(public, deposits=None):
    """Everyone has 10,000 unless `deposits` says otherwise."""
    held = dict.fromkeys(NAMES, 10_000) | (deposits or {})
    return {AT[name]: whole(held[name], public.terms.token_decimals) for name in held}


def settle(public, readings=(), late=(), before=None, deposits=None, offer_readings=()):
    """`late` pairs each reading with its own round's evidence."""
    own, corrections = {r.member: r for r in readings}, [LateReading(*pair) for pair in late]
    measured = MeterEvidence(own, corrections, offer_readings, None, [])
    funds = funds_of(public, deposits)
    return settle_round(public, measured, before or Carry(), funds, lambda s: hash_of(s.encode()))


def bills(settlement, decimals=6):
    """Each account's lines that are not zero, as "item amount, item amount"."""
    found = {}
    for name, account in AT.items():
        lines = settlement.statements[account].lines if account in settlement.statements else ()
        if said := [f"{x.item} {x.amount / 10**decimals:g}" for x in lines if x.amount]:
            found[name] = ", ".join(said)
    return found
