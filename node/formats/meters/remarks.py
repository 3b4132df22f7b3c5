"""Everything that a reader mended, assumed or left out, counted by name."""

from dataclasses import dataclass, field
from enum import Enum

from phaseledger.settlement.errors import Place


class Remark(Enum):
    """A member's name in lower case is its key in ``--json``, and its value is the sentence."""

    REPEATED = "repeated rows, counted once"
    OUT_OF_ORDER = "rows earlier than the row before, put in order"
    GAP = "gaps, in which no energy is counted"
    INTERVAL_CHANGE = "changes of interval"
    SINGLE_SAMPLE = "lone sample, which spans no time and so holds no energy (see --interval)"
    REVERSED_ROTATION = "rows with reversed phase rotation, read with B and C swapped"
    NO_POSITIVE_SEQUENCE = "samples without a three-phase voltage, given their net power as P+"
    MISSING_PHASE = "intervals that lack a phase, which counts as zero there"
    INCOMPLETE = "samples that lack a needed value, left out"
    PHASES_DISAGREE = "samples whose phases do not add up to their total; the phases are used"
    REGISTER_DISAGREES = "register that differs from the summed power (see --from-registers)"
    REGISTER_BACKWARDS = "steps in which the meter's own register runs backwards"
    REGISTER_RESTART = "registers that start again with a new transaction"
    REGISTER_JUMP = "steps in which the meter's own register rises faster than its rating allows"
    SECOND_REGISTER = "readings of a second register, which is followed apart and never added"
    TRANSACTION_DISAGREES = "transactions whose samples rise more than meterStop less meterStart"
    UNRATED = "register steps above 50 kW, which no power confirms (see --rating)"
    OTHER_METER = "rows, telegrams or messages of other meters, left out"
    CLOCK_STUCK = "telegrams whose clock stands still, counted off by --interval"
    BAD_CRC = "telegrams with a bad CRC, left out"
    NO_CRC = "telegrams without a CRC, read unchecked"
    LINE_ENDS = "telegrams whose CRC holds once CRLF line ends are restored"
    PARTIAL_TELEGRAM = "partial telegrams or stretches of other text, left out"
    NO_CLOCK = "telegrams without a time"
    UNREADABLE_LINE = "lines that hold no whole JSON message, left out"
    OTHER_MESSAGE = "messages without meter values"
    OTHER_CONNECTOR = "messages of other connectors, left out"
    EMPTY_VALUE = "empty values or lists of values"
    UNUSED_VALUE = "values that billing does not need"
    SIGNED_VALUE = "signed values inside OCPP, left out (see --public-key)"
    CONFLICT = "values that contradict another of the same time, left out"
    KEY_FROM_FILE = "records checked against a key in their own file (see --public-key)"
    SIGNATURE_FORM = "signatures that hold, but are not standard DER"
    METER_ERROR = "readings that the meter marks as faulty, not billed"
    CLOCK_UNSET = "readings from a clock that is not synchronised"
    TIME_ERROR = "readings whose time the meter marks as faulty; their energy is billed"
    MISSING_RECORD = "records missing from the meter's numbering"
    OPEN_TRANSACTION = "transactions that lack their beginning or their end"
    SPLIT = "slot boundaries that fall inside a window, whose energy is shared out by time"
    OUTSIDE = "windows outside the round's slots, left out"


@dataclass
class Remarks:
    """How often each thing happened, and where first."""

    counts: dict[Remark, int] = field(default_factory=dict)
    first: dict[Remark, Place] = field(default_factory=dict)

    def add(self, remark: Remark, place: Place, count: int = 1) -> None:
        if count:
            self.counts[remark] = self.counts.get(remark, 0) + count
            self.first.setdefault(remark, place)

    def __getitem__(self, remark: Remark) -> int:
        return self.counts.get(remark, 0)
