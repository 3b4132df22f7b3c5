"""Mends a feeder whose source runs at one frequency and whose solution at another.

OpenDSS gives a source the default frequency that holds at ``New Circuit``, and solves such a feeder
as dead. Its authors seldom notice, because their OpenDSS remembers the default from the last run.
"""

from collections.abc import Sequence

from phaseledger.optimisation.feeder.syntax import Statement, Word
from phaseledger.settlement.errors import Place

_DEFAULT = "defaultbasefrequency"
_OPTIONS = (_DEFAULT, "basefrequency", "frequency")
_FIRST_DEFAULT = Word(_DEFAULT, "60")


def missing_default(
    statements: Sequence[tuple[Statement, Place]],
) -> tuple[int, Statement, Place] | None:
    """Where the default frequency must be set, the command, and the line that asks for it."""
    circuit, source, solution = None, _FIRST_DEFAULT, _FIRST_DEFAULT
    asked: tuple[Word, Place] | None = None
    set_late = False
    for at, (statement, place) in enumerate(statements):
        if (statement.verb, statement.kind) == ("new", "circuit"):
            circuit = at
        of_source = statement.kind == "circuit" or (
            (statement.kind, statement.name) == ("vsource", "source")
        )
        for word in statement.words:
            if statement.verb == "set" and word.name in _OPTIONS:
                solution = word
                if circuit is None:
                    source = word
                else:
                    asked, set_late = (word, place), True
            elif of_source and word.name == "frequency":
                source = word
                asked = asked if set_late else (word, place)
    if circuit is None or asked is None or _same(source, solution):
        return None
    word, place = asked
    return circuit, Statement("set", (Word(_DEFAULT, word.value, word.opener),)), place


def _same(one: Word, other: Word) -> bool:
    try:
        return float(one.value) == float(other.value)
    except ValueError:  # An expression, or a slip that OpenDSS will name.
        return one.value == other.value
