"""What registers are worth at the grid's tariffs, in mWh x micro. Every rulebook shares this."""

from collections.abc import Iterable, Sequence

from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.terms import Metric, Terms


def grid_value(
    slots_mwh: Iterable[tuple[int, int]], import_micro: Sequence[int], export_micro: Sequence[int]
) -> int:
    """Each slot's import less its export at that slot's tariffs."""
    return sum(
        imported * import_price - exported * export_price
        for (imported, exported), import_price, export_price in zip(
            slots_mwh, import_micro, export_micro, strict=True
        )
    )


def unbalance_value(terms: Terms, reading: Reading) -> int:
    """What the registers cost under the terms' metric, less what they cost under the net one."""
    metric = terms.metric if reading.knows(terms.metric) else Metric.NET
    tariffs = terms.site.import_price_micro, terms.site.export_price_micro
    under_metric = grid_value(reading.registers(metric).by_slot(), *tariffs)
    return under_metric - grid_value(reading.net.by_slot(), *tariffs)
