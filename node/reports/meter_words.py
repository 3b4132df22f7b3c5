"""What ``meter`` says, in the terminal and in its report alike."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from phaseledger.node.formats.meters.bills import Bill
from phaseledger.node.formats.meters.files import MeterData
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Metric, Terms
from phaseledger.settlement.units import per_kwh

METRIC_NAMES = {Metric.PER_PHASE: "Per phase", Metric.NET: "Net", Metric.SYMMETRICAL: "Symmetrical"}
BILL_HEADER = ("", *METRIC_NAMES.values())

_GRADES = {
    Grade.MEASURED: "measured, from phasors",
    Grade.ESTIMATED: "estimated, from P, Q and voltages taken to be 120 degrees apart",
    Grade.UNAVAILABLE: "unavailable: it takes phasors, or P, Q and voltage on all three phases",
}


def tariff(terms: Terms | None, import_micro: Sequence[int], export_micro: Sequence[int]) -> str:
    if terms is not None:
        return f"the grid's, slot by slot, in round {terms.round}"
    drawn, returned = (per_kwh(prices[0]).normalize() for prices in (import_micro, export_micro))
    return f"{drawn:f} a kWh imported, {returned:f} a kWh exported"


def facts(data: MeterData, tariff: str) -> Iterator[tuple[str, str]]:
    yield "Format", f"{data.format}; energy from {data.basis}"
    if data.meter:
        yield "Meter", data.meter
    if data.public_key:
        yield "Signed by", data.public_key
    yield "Samples", f"{data.samples:,}"
    if data.end:
        lacking = f"; no data for {data.uncovered_s:,} s" if data.uncovered_s else ""
        yield "Period", f"{iso_time(data.start)} to {iso_time(data.end)}{lacking}"
    if data.own_registers_wh is not None:
        imported, exported = data.own_registers_wh
        yield "Its own registers", f"rose by {imported:,.1f} Wh import, {exported:,.1f} Wh export"
    yield "Positive sequence", _GRADES[data.grade]
    yield "Tariff", tariff


def bill_rows(bills: Mapping[Metric, Bill]) -> list[tuple[str, ...]]:
    columns = bills.values()
    return [
        ("Import Wh", *(f"{bill.import_wh:,.1f}" for bill in columns)),
        ("Export Wh", *(f"{bill.export_wh:,.1f}" for bill in columns)),
        ("Bill", *(f"{bill.amount:,.4f}" for bill in columns)),
        (
            "Of which unbalance",
            *(
                f"{bill.unbalance:,.4f}" if bill.billed_as is metric else "unknown"
                for metric, bill in bills.items()
            ),
        ),
    ]


def conclusions(data: MeterData, bills: Mapping[Metric, Bill]) -> Iterator[str]:
    if not data.knows(Metric.PER_PHASE):
        yield "The meter gives totals alone, so all three bills use the net metric."
        return
    symmetrical = bills[Metric.SYMMETRICAL]
    if data.knows(Metric.SYMMETRICAL):
        yield f"Unbalance {_cost(symmetrical.unbalance)} under symmetrical metering."
    else:
        yield "Positive sequence is unavailable, so the symmetrical bill uses the net metric."
    crossing = _cost(bills[Metric.PER_PHASE].unbalance)
    yield f"Energy that crossed between phases {crossing} under per-phase metering."
    if data.unbalance_wh:
        net_wh = float(symmetrical.import_wh - symmetrical.export_wh)
        whole_wh = float(symmetrical.import_wh + symmetrical.export_wh) + data.unbalance_wh
        yield (
            f"Negative and zero sequence carried {data.unbalance_wh:,.1f} Wh, and the prosumity "
            f"index, weighted by energy, is {net_wh / whole_wh:.2f}."
        )


def remark_rows(data: MeterData) -> list[tuple[str, str, str]]:
    return [
        (f"{count:,}", remark.value, str(data.remarks.first[remark]))
        for remark, count in data.remarks.counts.items()
    ]


def _cost(amount: Decimal) -> str:
    return f"earned {-amount:,.4f}" if amount < 0 else f"cost {amount:,.4f}"
