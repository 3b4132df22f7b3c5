"""How much a reader takes. Each limit is far above real use and is checked before the work."""

from dataclasses import dataclass

MIB = 2**20


@dataclass(frozen=True)
class TableLimits:
    """The most that a reader takes of one table."""

    size_bytes: int
    rows: int


TABLE = TableLimits(256 * MIB, 2_000_000)  # read into memory
STREAM = TableLimits(16_384 * MIB, 100_000_000)  # read in blocks

MAX_TEXT_BYTES = 64 * MIB
MAX_LINE_CHARACTERS = 65_536
MAX_TITLE_ROWS = 50
MAX_COLUMNS = 1000
MAX_WORKBOOK_BYTES = 256 * MIB  # once unpacked
MAX_WORKBOOK_PARTS = 2000
MAX_WORKBOOK_PACKING = 100  # unpacked over packed size; real sheets reach about 20
MAX_SHEET_ROWS = 1_048_576  # the xlsx format's own
MAX_SHEET_CELLS = 50_000_000
MAX_XML_ELEMENTS = 1_000_000
MAX_NESTING = 32
MAX_SCENARIO_BYTES = 4 * MIB
MAX_SCENARIO_LINE = 2000
