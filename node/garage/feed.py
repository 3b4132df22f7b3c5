"""A plan's prices and base load, handed to the loop day by day as its files have them."""

from datetime import datetime, timedelta
from itertools import pairwise

from phaseledger.node.config.periods import base_load_over, tariffs_over
from phaseledger.node.config.plan import Plan
from phaseledger.node.garage.outlook import Outlook
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots

_REREAD_SECONDS = 60


class PlanFeed:
    """``problems`` says what is missing that should be there by now.

    Hours without prices are planned at those of the latest day that had some.
    """

    def __init__(self, plan: Plan, outlook: Outlook) -> None:
        self._plan, self._outlook = plan, outlook
        self._read_at: float | None = None
        self.problems: list[str] = []

    def refresh(self, now: float, force: bool = False) -> None:
        """Read today and tomorrow again, unless that was done within the last minute."""
        if not force and self._read_at is not None and 0 <= now - self._read_at < _REREAD_SECONDS:
            return
        plan, outlook = self._plan, self._outlook
        self._read_at, self.problems = now, []
        local = datetime.fromtimestamp(now, plan.zone)
        # A plan's day may begin at noon, and prices come by the calendar day: so cut at both.
        cuts = sorted(
            {
                int(datetime.combine(local.date() + timedelta(days), clock, plan.zone).timestamp())
                for days in range(3)
                for clock in (datetime.min.time(), plan.document.period.starts_at)
            }
        )
        published = local.time() >= plan.document.tariffs.published_at
        known_until = datetime.combine(
            local.date() + timedelta(1 + published), datetime.min.time(), plan.zone
        ).timestamp()
        for start, end in pairwise(cuts):
            if end <= now:
                continue
            first, last = outlook.grid.index(max(start, now)), outlook.grid.index(end - 1)
            slots = Slots(outlook.grid.start(first), outlook.grid.seconds, last - first + 1)
            for read in (self._read_base, self._read_tariffs):
                try:
                    read(slots)
                except InputError as error:
                    if start < known_until:
                        self.problems.append(str(error))

    def _read_base(self, slots: Slots) -> None:
        self._outlook.expect_base(slots, base_load_over(self._plan, slots))

    def _read_tariffs(self, slots: Slots) -> None:
        self._outlook.publish_tariffs(slots, *tariffs_over(self._plan, slots))
