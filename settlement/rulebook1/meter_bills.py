"""What a member owes for what its meter read, beyond what it traded."""

from collections.abc import Sequence
from dataclasses import dataclass

from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.metering.values import grid_value, unbalance_value
from phaseledger.settlement.terms import Metric, Terms
from phaseledger.settlement.units import Address, Amount, amount_of


@dataclass(frozen=True)
class MeterBill:
    """Amounts are positive when the member owes. ``estimated`` means that there was no reading.

    ``metric`` is the one really used, which is the net one where the meter cannot tell the terms'.
    """

    deviation: Amount
    unbalance: Amount
    net_mwh: tuple[int, ...]
    grade: Grade
    metric: Metric
    estimated: bool
    note: str


def bill_meter(terms: Terms, scheduled_wh: Sequence[int], reading: Reading | None) -> MeterBill:
    """Bill a usable reading against a schedule in which consumption is positive.

    Deviation is each slot's net energy minus the schedule, at that slot's import tariff when above
    and its export tariff when below. Unbalance is what the registers cost at those tariffs under
    the terms' metric, less what they cost under the net one. A member without a reading is taken
    to have kept to its schedule, in balance.
    """
    scheduled_mwh = tuple(wh * 1000 for wh in scheduled_wh)
    if reading is None:
        note = "no reading: estimated as scheduled, until a late reading corrects it"
        return MeterBill(0, 0, scheduled_mwh, Grade.UNAVAILABLE, Metric.NET, True, note)

    metric = terms.metric if reading.knows(terms.metric) else Metric.NET
    net = reading.net.by_slot()
    net_mwh = tuple(imported - exported for imported, exported in net)
    excess = (metered - due for metered, due in zip(net_mwh, scheduled_mwh, strict=True))
    tariffs = terms.site.import_price_micro, terms.site.export_price_micro
    deviation = grid_value(((max(mwh, 0), max(-mwh, 0)) for mwh in excess), *tariffs)
    unbalance = unbalance_value(terms, reading)
    return MeterBill(
        deviation=amount_of(deviation, terms.token_decimals),
        unbalance=amount_of(unbalance, terms.token_decimals),
        net_mwh=net_mwh,
        grade=reading.grade,
        metric=metric,
        estimated=False,
        note=_note(reading, terms.metric),
    )


def bill_member(public: PublicEvidence, member: Address, reading: Reading | None) -> MeterBill:
    """Against whichever schedule costs the member least, of those with the energy it traded.

    A replan is the operator's word alone, so it must not make an obedient driver pay.
    """
    positions = [tuple(public.position_wh(member, each)) for each in reversed(public.schedules)]
    alike = dict.fromkeys(each for each in positions if sum(each) == sum(positions[0]))
    bills = (bill_meter(public.terms, position_wh, reading) for position_wh in alike)
    return min(bills, key=lambda bill: bill.deviation)


def _note(reading: Reading, asked: Metric) -> str:
    source = "simulated reading" if reading.simulated else "reading"
    if not reading.knows(asked):
        lacking = "positive sequence" if asked is Metric.SYMMETRICAL else "per-phase energy"
        return f"{source}: {lacking} unavailable, so billed by the net metric"
    return f"{source}: {asked.replace('_', '-')} metric, positive sequence {reading.grade}"
