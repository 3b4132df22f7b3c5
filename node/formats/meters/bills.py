"""One meter's data billed under each of the three metrics."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from phaseledger.node.formats.meters.files import MeterData
from phaseledger.settlement.metering.registers import Flows, run_registers
from phaseledger.settlement.metering.values import grid_value
from phaseledger.settlement.terms import Metric
from phaseledger.settlement.units import amount_of, scaled

_DECIMALS = 6


@dataclass(frozen=True)
class Bill:
    """A meter's energy and money under one metric.

    ``unbalance`` is what this bill has more than the net one.
    """

    billed_as: Metric
    import_wh: Decimal
    export_wh: Decimal
    amount: Decimal
    unbalance: Decimal


def three_bills(
    data: MeterData, import_micro: Sequence[int], export_micro: Sequence[int]
) -> dict[Metric, Bill]:
    """The tariffs have a price for each entry of ``data.flows``."""
    registers, _ = run_registers(Flows(), data.flows)
    values = {m: grid_value(registers[m].by_slot(), import_micro, export_micro) for m in Metric}
    return {
        metric: Bill(
            billed_as=metric if data.knows(metric) else Metric.NET,
            import_wh=scaled(registers[metric].import_mwh[-1], 3),
            export_wh=scaled(registers[metric].export_mwh[-1], 3),
            amount=_money(values[metric]),
            unbalance=_money(values[metric] - values[Metric.NET]),
        )
        for metric in Metric
    }


def _money(mwh_times_micro: int) -> Decimal:
    return scaled(amount_of(mwh_times_micro, _DECIMALS), _DECIMALS)
