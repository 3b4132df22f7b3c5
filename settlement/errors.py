"""The two ways in which Phaseledger says no."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """Where in the user's input something stands."""

    file: str | None = None
    line: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        parts = (
            self.file,
            None if self.line is None else f"line {self.line}",
            None if self.column is None else f"column {self.column}",
        )
        return ", ".join(part for part in parts if part)


NOWHERE = Place()


class InputError(ValueError):
    """Input that cannot be used: what is wrong, how to mend it, and where. Commands exit 2."""

    def __init__(self, problem: str, mend: str = "", place: Place = NOWHERE) -> None:
        super().__init__(problem, mend, place)
        self.problem = problem
        self.mend = mend
        self.place = place

    def __str__(self) -> str:
        where = f"{self.place}: " if str(self.place) else ""
        return f"{where}{self.problem}. {self.mend}".rstrip()

    def at(self, file: str, line: int | None = None, column: str | None = None) -> "InputError":
        """The same error located in a file; it keeps its own column unless given another."""
        return InputError(self.problem, self.mend, Place(file, line, column or self.place.column))


class RefusedError(Exception):
    """Well-formed input to which the answer is no, as a sentence. Commands exit 1."""
