"""A whole array of times at once.

Consecutive times mostly differ only in their minutes and seconds. Those digits are read by array
arithmetic, and the general parser reads just the two ends of each such run. So every spelling,
zone and clock change that it knows holds here too.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

CELL_BYTES = 48

_ZERO, _COLON, _POINT = b"0:."
_MOST_FRACTION_DIGITS = 9


def times_of(
    cells: NDArray[np.bytes_], time_of: Callable[[str, int], int], after: int
) -> NDArray[np.int64]:
    """Unix seconds. ``time_of(text, after)`` reads one cell. ValueError: read row by row."""
    text = cells.copy().view(np.uint8).reshape(len(cells), CELL_BYTES)
    # The margin shows that no cell was cut short, and keeps the clock inside its row.
    if text[:, -8:].any():
        raise ValueError("a long cell")
    if b":" not in cells[0]:
        return _unix_times(cells)
    offsets = _take_minutes_and_seconds(text)
    rest = text.view(cells.dtype).ravel()
    continues = (rest[1:] == rest[:-1]) & (offsets[1:] > offsets[:-1])
    firsts = np.flatnonzero(np.concatenate(([True], ~continues)))
    lengths = np.diff(firsts, append=len(cells))
    hours = []
    for first, last in zip(firsts.tolist(), (firsts + lengths - 1).tolist(), strict=True):
        after = time_of(cells[first].decode("latin-1"), after)
        hours.append(after - int(offsets[first]))
        if last > first:
            after = time_of(cells[last].decode("latin-1"), after)
            if after != hours[-1] + offsets[last]:
                raise ValueError("the clocks change within the hour")
    return np.repeat(np.array(hours, np.int64), lengths) + offsets


def _take_minutes_and_seconds(text: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Each row's seconds into its hour. Their digits are set to zero in ``text``."""
    flat = text.ravel()
    colons = np.arange(len(text)) * CELL_BYTES + (text == _COLON).argmax(axis=1)
    if (flat[colons] != _COLON).any():
        raise ValueError("a cell without a clock")
    seconds = 60.0 * _take_sexagesimal(flat, colons + 1)
    if (flat[colons + 3] == _COLON).all():
        seconds += _take_sexagesimal(flat, colons + 4)
        reading = flat[colons + 6] == _POINT
        for place in range(1, _MOST_FRACTION_DIGITS + 1):
            if not reading.any():
                break
            indexes = np.minimum(colons + 6 + place, len(flat) - 1)
            digits = flat[indexes] - np.uint8(_ZERO)
            reading &= digits <= 9
            seconds += np.where(reading, digits, 0) / 10**place
            flat[indexes[reading]] = _ZERO
    return np.asarray(np.rint(seconds), np.int64)


def _take_sexagesimal(flat: NDArray[np.uint8], indexes: NDArray[np.int64]) -> NDArray[np.uint8]:
    # A byte below "0" wraps round to a large number.
    tens, ones = flat[indexes] - np.uint8(_ZERO), flat[indexes + 1] - np.uint8(_ZERO)
    if (tens > 5).any() or (ones > 9).any():
        raise ValueError("not a minute or second")
    flat[indexes] = flat[indexes + 1] = _ZERO
    return np.asarray(10 * tens + ones, np.uint8)


def _unix_times(cells: NDArray[np.bytes_]) -> NDArray[np.int64]:
    digits = np.strings.str_len(cells)
    if np.strings.isdigit(cells).all() and digits.min() == digits.max() in (10, 13):
        seconds = np.rint(cells.astype(np.int64) / 10 ** int(digits[0] - 10))
        if seconds.max() < 4_000_000_000:
            return np.asarray(seconds, np.int64)
    raise ValueError("not Unix times")
