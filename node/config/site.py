"""A scenario's period, base load, tariffs and limits."""

from phaseledger.node.config.schema import micro, watts
from phaseledger.node.config.source import Source
from phaseledger.node.formats.prices.choice import Choice
from phaseledger.node.formats.prices.files import read_price_file
from phaseledger.node.formats.site import read_base_load, read_site_slots, read_site_tariffs
from phaseledger.settlement.bids import check_price
from phaseledger.settlement.site import Site, SiteLimits
from phaseledger.settlement.slots import Slots, iso_time
from phaseledger.settlement.units import per_kwh

Loads = tuple[tuple[int, int, int], ...]
Tariffs = tuple[tuple[int, ...], tuple[int, ...]]


def read_period(source: Source) -> Slots:
    period, site = source.document.period, source.document.site
    if (site.file is None) == (site.feeder is None):
        raise source.toml.error(
            "site",
            "the base load takes one source",
            "Give either file (a site table) or feeder (an OpenDSS file).",
        )
    if period is None:
        if site.file is None:
            raise source.toml.error(
                "period", "a feeder's profiles have no date", "Add [period] with a date."
            )
        return read_site_slots(*source.table("site.file", site.file, site))
    if source.options.timezone is None:
        raise source.toml.error(
            "period.date",
            "a date needs a time zone",
            'Add one at the top, such as timezone = "Europe/Oslo", or give --timezone.',
        )
    with source.toml.at("period.slot_minutes"):
        return Slots.local_day(period.date, source.zone, period.slot_minutes * 60, period.starts_at)


def read_scenario_site(
    source: Source, slots: Slots, loads_w: Loads | None = None, tariffs: Tariffs | None = None
) -> Site:
    """``loads_w`` stands in for the site's file or feeder, and is scaled likewise."""
    site = source.document.site
    scaled_w = tuple(
        (round(a * site.load_scale), round(b * site.load_scale), round(c * site.load_scale))
        for a, b, c in loads_w or _base_load(source, slots)
    )
    limits_kw = site.phase_import_kw, site.phase_export_kw, site.site_import_kw, site.site_export_kw
    limits = SiteLimits(*(None if kw is None else watts(kw) for kw in limits_kw))
    return Site(slots, scaled_w, *(tariffs or read_tariffs(source, slots)), limits)


def _base_load(source: Source, slots: Slots) -> Loads:
    site = source.document.site
    if site.feeder is None:
        return read_base_load(*source.table("site.file", site.file or "", site), slots)
    feeder = source.feeder("site.feeder", site.feeder)
    if not feeder.has_profiles:
        source.notes.append("The feeder has no load profiles, so the base load is constant.")
    with source.toml.at("site.feeder"):
        return feeder.phase_load_w(slots, source.zone)


def read_tariffs(source: Source, slots: Slots) -> Tariffs:
    tariffs = source.document.tariffs
    imports, exports = _before_fees(source, slots)
    if tariffs.export_price is not None:
        exports = (micro(tariffs.export_price),) * slots.count
    imports = tuple(price + micro(tariffs.import_fee) for price in imports)
    exports = tuple(price - micro(tariffs.export_fee) for price in exports)
    if tariffs.file is not None and tariffs.export_price is None:
        exports = _held_to_imports(source, imports, exports)
    with source.toml.at("tariffs"):
        check_price(max(imports), "import_fee")
        check_price(min(exports), "export_fee")
    for slot, (import_micro, export_micro) in enumerate(zip(imports, exports, strict=True)):
        if export_micro > import_micro:
            raise source.toml.error(
                "tariffs.export_price",
                f"it is above the import tariff of {per_kwh(import_micro).normalize():f} at "
                f"{iso_time(slots.start_of(slot), source.zone)}",
                "Lower it, or remove it so that exports follow the same prices.",
            )
    if imports == exports:
        source.notes.append("No lower export tariff is given, so exports earn the import tariff.")
    return imports, exports


def _held_to_imports(
    source: Source, imports: tuple[int, ...], exports: tuple[int, ...]
) -> tuple[int, ...]:
    """A supplier's two prices may cross when imports are very cheap, and a round's may not."""
    held = tuple(map(min, imports, exports))
    if count := sum(lower != given for lower, given in zip(held, exports, strict=True)):
        source.notes.append(
            f"The file's export price is above the import tariff in {count} of the slots, "
            "where exports earn the import tariff."
        )
    return held


def _before_fees(source: Source, slots: Slots) -> Tariffs:
    tariffs, site = source.document.tariffs, source.document.site
    for key in ("sequence", "area", "currency", "fill_gaps"):
        if getattr(tariffs, key) and tariffs.file is None:
            raise source.toml.error(f"tariffs.{key}", "it applies to a price file", "Add file.")
    if tariffs.file is not None:
        if tariffs.import_price is not None:
            raise source.toml.error(
                "tariffs.import_price",
                "the prices come from the file already",
                "Remove one of the two. To add to the file's prices, use import_fee.",
            )
        path, options = source.table("tariffs.file", tariffs.file, tariffs)
        choice = Choice(tariffs.sequence, tariffs.area, tariffs.currency, tariffs.fill_gaps)
        prices, exports = read_price_file(path, options, slots, choice)
        return prices, exports or prices
    if tariffs.import_price is not None:
        prices = (micro(tariffs.import_price),) * slots.count
        return prices, prices
    if site.file is None:
        raise source.toml.error(
            "tariffs", "a feeder has no prices", "Add [tariffs] with import_price, or with file."
        )
    return read_site_tariffs(*source.table("site.file", site.file, site), slots)
