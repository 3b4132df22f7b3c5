"""A statement as `statement` and `verify` print it."""

from phaseledger.node.cli.output import print_table, say
from phaseledger.node.cli.sending import tokens
from phaseledger.node.reports.wording import LINE_HEADER, line_row, metering_words, money
from phaseledger.settlement.statements import Statement


def print_lines(statement: Statement, decimals: int) -> None:
    """Its lines and total, how its energy was metered, and any arrears."""
    rows = [line_row(line, decimals) for line in statement.lines]
    print_table(LINE_HEADER, [*rows, ("Total", "", "", money(statement.total, decimals, 6))])
    say()
    if words := metering_words(statement):
        say(f"Energy: {words}.")
    if statement.arrears:
        say(f"Still owed to the CSO: {tokens(statement.arrears, decimals)}.")
