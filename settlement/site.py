"""The site that the station shares with other load: its forecast, tariffs and limits."""

from dataclasses import astuple, dataclass

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import Slots

PHASE_NAMES = ("A", "B", "C")


@dataclass(frozen=True)
class SiteLimits:
    """Bounds on base load plus vehicles, as magnitudes. None means unbounded."""

    phase_import_w: int | None = None
    phase_export_w: int | None = None
    site_import_w: int | None = None
    site_export_w: int | None = None

    def __post_init__(self) -> None:
        if any(limit is not None and limit < 0 for limit in astuple(self)):
            raise InputError("a site limit is negative", "Give limits as magnitudes.")


@dataclass(frozen=True)
class Site:
    """For each slot: the base load on phases A, B and C, and the grid's two tariffs."""

    slots: Slots
    base_load_w: tuple[tuple[int, int, int], ...]
    import_price_micro: tuple[int, ...]
    export_price_micro: tuple[int, ...]
    limits: SiteLimits = SiteLimits()

    def __post_init__(self) -> None:
        for name in ("base_load_w", "import_price_micro", "export_price_micro"):
            if (found := len(getattr(self, name))) != self.slots.count:
                raise InputError(
                    f"{name} has {found} values for {self.slots.count} slots", "Give one a slot."
                )
        tariffs = zip(self.import_price_micro, self.export_price_micro, strict=True)
        for slot, (import_micro, export_micro) in enumerate(tariffs):
            # Otherwise importing on one phase to export on another would earn money.
            if export_micro > import_micro:
                raise InputError(
                    f"the export tariff is above the import tariff in slot {slot}",
                    "Lower the export tariff.",
                )
