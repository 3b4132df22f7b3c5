"""A statement as `statement` and `verify` print it."""

from phaseledger.node.cli.output import print_table, say
from phaseledger.node.reports import statements as words
from phaseledger.node.reports.wording import money
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.rulebook2.proofs import ProvenStatement2


def print_lines(proven: ProvenStatement, decimals: int) -> None:
    """What it comes to, its lines and total, how its energy was metered, and any notes."""
    statement = proven.statement
    if summary := words.energy_words(statement, decimals):
        say(f"{summary}\n")
    rows = [words.line_row(statement, line, decimals) for line in statement.lines]
    print_table(words.LINE_HEADER, [*rows, ("Total", "", "", money(statement.total, decimals, 6))])
    say()
    if metering := words.metering_words(statement):
        say(f"Energy: {metering}.")
    for sentence in words.statement_notes(statement, decimals):
        say(sentence)
    for entry in proven.set_aside if isinstance(proven, ProvenStatement2) else ():
        say(f"The reason, for round {entry.round}: {entry.reason}.")
