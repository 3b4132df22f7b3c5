"""Cuts a list of deposits into transactions, so that none is paid twice whatever their size.

The contract takes each memo once, and a memo is the hash of its chunk. So chunks cannot be cut
anywhere: a run that cut them elsewhere than a killed one would pay again. They are only halved.
"""

from collections.abc import Callable, Iterator, Sequence

from phaseledger.settlement.units import Address

Credits = Sequence[tuple[Address, int]]

# Part of every memo, so it can never change.
DEPOSITS_PER_CHUNK = 1000


def unpaid_chunks(credits: Credits, most: int, is_paid: Callable[[Credits], bool]) -> list[Credits]:
    """Those still due, of at most ``most`` deposits each. They have to be sent in order."""

    def is_begun(chunk: Credits) -> bool:
        first_half = chunk[: len(chunk) // 2]
        return bool(first_half) and (is_paid(first_half) or is_begun(first_half))

    def unpaid(chunk: Credits) -> Iterator[Credits]:
        if is_paid(chunk):
            return
        if len(chunk) > most or is_begun(chunk):
            yield from unpaid(chunk[: len(chunk) // 2])
            yield from unpaid(chunk[len(chunk) // 2 :])
        else:
            yield chunk

    starts = range(0, len(credits), DEPOSITS_PER_CHUNK)
    return [due for at in starts for due in unpaid(credits[at : at + DEPOSITS_PER_CHUNK])]
