"""Which of a file's series of prices is meant."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from phaseledger.node.formats.options import warn
from phaseledger.node.formats.tables.headings import words
from phaseledger.settlement.errors import InputError, Place


@dataclass(frozen=True)
class Choice:
    """The keys of ``[tariffs]`` that say what to take from a file."""

    sequence: int | None = None
    area: str | None = None
    currency: str | None = None
    fill_gaps: bool = False

    def sequence_of(self, held: Collection[int], path: Path) -> int:
        """Some bidding zones publish two auctions. The first is the coupled day-ahead market."""
        chosen = 1 if self.sequence is None else self.sequence
        if chosen not in held:
            shown = " and ".join(map(str, sorted(held)))
            problem = f" of sequence {chosen}, only of {shown}" if shown else ""
            raise InputError(
                f"there are no prices{problem}",
                "Check the file, or choose a sequence.",
                Place(str(path)),
            )
        if self.sequence is None and len(held) > 1:
            warn(
                Place(str(path)),
                "it holds several auctions; sequence 1, the coupled day-ahead market, is used. "
                "The key tariffs.sequence chooses another.",
            )
        return chosen


def naming(wanted: str, names: Iterable[str]) -> list[str]:
    """The names that hold these words; of those, the ones that begin with them, if any do."""

    def spaced(text: str) -> str:
        for sign, code in (("€", "eur"), ("£", "gbp")):
            text = text.replace(sign, f" {code} ")
        return f" {' '.join(words(text)).casefold()} "

    holding = [name for name in names if spaced(wanted) in spaced(name)]
    return [name for name in holding if spaced(name).startswith(spaced(wanted))] or holding
