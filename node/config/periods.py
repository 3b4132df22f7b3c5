"""A plan's base load and its tariffs, each without the other, in slots within one of its days."""

from phaseledger.node.config.plan import Plan
from phaseledger.node.config.profile import read_profile
from phaseledger.node.config.schema import watts
from phaseledger.node.config.site import Loads, Tariffs, _base_load, read_tariffs
from phaseledger.settlement.slots import Slots


def tariffs_over(plan: Plan, slots: Slots) -> Tariffs:
    if plan.prices:
        return plan.prices.published(slots)
    return read_tariffs(plan._source(plan.day_of(slots.start)), slots)


def base_load_over(plan: Plan, slots: Slots) -> Loads:
    source, site = plan._source(plan.day_of(slots.start)), plan.document.site
    if site.profile is not None:
        loads_w = read_profile(*source.table("site.profile", site.profile, site), slots, plan.zone)
    elif site.load_kw is not None:
        a, b, c = map(watts, site.load_kw)
        loads_w = ((a, b, c),) * slots.count
    else:
        loads_w = _base_load(source, slots)
    scale = site.load_scale
    return tuple((round(a * scale), round(b * scale), round(c * scale)) for a, b, c in loads_w)
