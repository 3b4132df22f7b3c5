"""Tables that name members, by address or by the name under which they were enrolled."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from phaseledger.node.formats.tables.table import NO_OPTIONS, Column, ReadOptions, Row, read_table
from phaseledger.settlement.bids import Bid
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.scheduling.schedule import Stay
from phaseledger.settlement.signing import parse_address
from phaseledger.settlement.units import Address

MAX_NAME_CHARACTERS = 100

Names = Mapping[Address, str]

_MEMBERS = (
    Column("address", aliases=("account", "member")),
    Column("name", optional=True),
    Column("meter_key", optional=True),
)
_STAYS = (
    Column("id", aliases=("member", "address", "name")),
    Column("arrival", optional=True),
    Column("departure", optional=True),
)


@dataclass(frozen=True)
class Member:
    """One row of a table of members."""

    address: Address
    name: str | None = None
    meter: MeterKey | None = None

    def __post_init__(self) -> None:
        if not int(self.address, 16):
            raise InputError("the zero address is nobody's", "Give the member's own.")
        if self.name is not None and (
            not 0 < len(self.name) <= MAX_NAME_CHARACTERS or _is_address(self.name)
        ):
            raise InputError(
                f"{self.name[:40]!r} will not do as a name",
                f"Give 1 to {MAX_NAME_CHARACTERS} characters that do not begin with 0x.",
            )


def folded(name: str) -> str:
    """Names that look alike are one name."""
    return " ".join(normalize("NFKC", name).casefold().split())


def find_member(text: str, names: Names) -> Address:
    """An address as it is, and a name in any letter case."""
    if _is_address(text):
        return parse_address(text)
    found = [address for address, name in names.items() if folded(name) == folded(text)]
    if len(found) != 1:
        problem = f"{len(found)} members are" if found else "no member is"
        raise InputError(
            f"{problem} named {text[:60]!r}", "Give its address, or enrol it under that name."
        )
    return found[0]


def read_members(path: Path, options: ReadOptions = NO_OPTIONS) -> list[Member]:
    table = read_table(path, _MEMBERS, options)
    members: list[Member] = []
    lines: dict[tuple[str, object], int] = {}
    for row in table:
        members.append(member := _member(row))
        cells = (member.address, member.name and folded(member.name), member.meter)
        for column, value in zip(_MEMBERS, cells, strict=True):
            if value and (line := lines.setdefault((column.name, value), row.line)) != row.line:
                raise row.error(column.name, f"line {line} has it too", "Give each member its own.")
    if not members:
        raise table.error("the table has no members", "Add a row for each.", table.header_line)
    return members


def read_stays(
    path: Path, options: ReadOptions, bids: Mapping[Address, Bid], names: Names
) -> dict[Address, Stay]:
    """When vehicles really came and went. An empty cell stands for the bid's own time."""
    table = read_table(path, _STAYS, options)
    if "arrival" not in table and "departure" not in table:
        raise table.error("there are no times", "Add arrival or departure.", table.header_line)
    stays = {}
    for row in table:
        try:
            member = find_member(row.text("id"), names)
        except InputError as error:
            raise row.locate(error, "id") from None
        if member not in bids:
            raise row.error("id", f"{row.text('id')} has no bid in the book", "Remove the row.")
        if member in stays:
            raise row.error("id", f"{row.text('id')} is repeated", "Keep one row.")
        arrival = row.time("arrival") if row.has("arrival") else bids[member].arrival
        departure = row.time("departure") if row.has("departure") else bids[member].departure
        if row.has("arrival") and row.has("departure") and departure < arrival:
            raise row.error("departure", "it is before the arrival", "Swap the two.")
        stays[member] = Stay(arrival, max(arrival, departure))
    return stays


def _member(row: Row) -> Member:
    column = "address"
    try:
        address = Member(parse_address(row.text(column))).address
        column = "meter_key"
        meter = MeterKey.parse(row.text(column)) if row.has(column) else None
        column = "name"
        return Member(address, row.text(column) if row.has(column) else None, meter)
    except InputError as error:
        raise row.locate(error, column) from None


def _is_address(text: str) -> bool:
    return text[:2].lower() == "0x"
