"""The energy that a charger's registers prove, reading by reading.

A charger may report a lifetime register and one that counts each transaction from zero, mix the
two between ``meterStart`` and its samples, or send a stray zero. So readings are never simply
subtracted. Each continues the series that it can follow within the rating, or else begins a new
one. A series proves a lower bound of the energy, and the highest bound is what counts.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from phaseledger.node.formats.meters.rating import COARSEST_STEP_MWH, most_mwh
from phaseledger.node.formats.meters.remarks import Remark

START, STOP = "meterStart", "meterStop"

_ROUNDING_MWH = 100_000  # between a value in Wh and the same in tenths of a kWh
_UNRELATED_S = 900  # Readings that nothing ties together may differ by this long at full power.
_MOST_SERIES = 8


class Reading(NamedTuple):
    """A register's value. ``source`` is the kind of message, which may have its own register."""

    time: int
    mwh: int
    source: str
    transaction: int | None


class Rise(NamedTuple):
    """What a reading adds, since when, and what was odd about it against which earlier one."""

    since: int
    mwh: int = 0
    remark: Remark | None = None
    against: Reading | None = None


@dataclass
class _Series:
    last: Reading
    proven_mwh: int
    from_zero: bool = False
    has_risen: bool = False
    spare_mwh: float = COARSEST_STEP_MWH


@dataclass
class Register:
    """One direction of one meter. Give it readings in time order."""

    total_mwh: int = 0
    time: int | None = None
    series: list[_Series] = field(default_factory=list)

    def take(self, reading: Reading, rating_w: float) -> Rise:
        since = reading.time if self.time is None else self.time
        known = self._continued(reading, rating_w)
        remark, against = (None, None) if known else self._oddity(reading)
        if known is None and (known := self._from_zero(reading, rating_w)):
            remark = Remark.REGISTER_RESTART
        if known is None:
            self._keep(_Series(reading, self.total_mwh, reading.mwh <= _ROUNDING_MWH))
            if self.time is None or reading.source == START or remark is Remark.REGISTER_RESTART:
                self.time = reading.time  # What follows did not flow before now.
                return Rise(since, 0, remark, against)
            return Rise(reading.time, 0, remark, against)
        self._keep(series := _advanced(known, reading, rating_w), known)
        if (rise_mwh := series.proven_mwh - self.total_mwh) < 0:
            return Rise(reading.time)
        if rise_mwh > most_mwh(rating_w, reading.time - since) + _ROUNDING_MWH:
            since = min(since, known.last.time)  # It makes up for what other series missed.
        self.total_mwh, self.time = series.proven_mwh, reading.time
        return Rise(since, rise_mwh, remark, against)

    def _continued(self, reading: Reading, rating_w: float) -> _Series | None:
        """Of the series that the reading can follow, the one nearest to what is already proven."""
        likely: list[_Series] = []
        others: list[_Series] = []
        for series in reversed(self.series):
            if not _can_follow(series, reading, rating_w):
                continue
            if series.last.transaction == reading.transaction:
                likely.append(series)
            elif _proven(series, reading) >= self.total_mwh:
                is_lifetime = series.has_risen and not series.from_zero
                (likely if is_lifetime else others).append(series)
        return min(
            likely or others, key=lambda s: abs(_proven(s, reading) - self.total_mwh), default=None
        )

    def _oddity(self, reading: Reading) -> tuple[Remark | None, Reading | None]:
        """Why a reading follows no series."""
        if not self.series:
            return None, None
        alike = [s.last for s in self.series if _are_alike(s.last, reading)]
        before = (alike or [self.series[-1].last])[-1]
        is_new = before.transaction != reading.transaction
        if is_new and reading.mwh <= min(before.mwh, _ROUNDING_MWH):
            return Remark.REGISTER_RESTART, before
        if not alike:
            return Remark.SECOND_REGISTER, before
        if reading.mwh < before.mwh:
            return Remark.REGISTER_BACKWARDS, before
        if is_new and reading.mwh - before.mwh <= _ROUNDING_MWH:
            return None, None
        return Remark.REGISTER_JUMP, before

    def _from_zero(self, reading: Reading, rating_w: float) -> _Series | None:
        """A transaction's first sample may be of a register that began with it."""
        if reading.transaction is None or reading.source in (START, STOP) or self.time is None:
            return None
        ours = [s for s in self.series if s.last.transaction == reading.transaction]
        if any(s.last.source != START for s in ours):
            return None
        earlier = [s.last.mwh for s in self.series if _are_alike(s.last, reading)]
        if ours:
            since, proven_mwh = ours[-1].last.time, ours[-1].proven_mwh
        elif earlier and reading.mwh < earlier[-1]:
            since, proven_mwh = max(self.time, reading.time - _UNRELATED_S), self.total_mwh
        else:
            return None
        zero = _Series(reading._replace(time=since, mwh=0), proven_mwh, True, spare_mwh=0)
        return zero if 0 <= reading.mwh <= most_mwh(rating_w, reading.time - since) else None

    def _keep(self, series: _Series, continued: _Series | None = None) -> None:
        """Each source keeps its own place in a series, in case another leaves it."""
        if continued and _are_alike(continued.last, series.last):
            self.series = [other for other in self.series if other is not continued]
        self.series.append(series)
        if len(self.series) > _MOST_SERIES:
            ends = [s for s in self.series if s.last.source == START][-1:]
            self.series.remove(next(s for s in self.series if s not in ends))


def _are_alike(one: Reading, other: Reading) -> bool:
    return one.source == other.source or {one.source, other.source} == {START, STOP}


def _proven(series: _Series, reading: Reading) -> int:
    return series.proven_mwh + reading.mwh - series.last.mwh


def _can_follow(series: _Series, reading: Reading, rating_w: float) -> bool:
    last, seconds = series.last, reading.time - series.last.time
    is_tied = last.transaction is not None and last.transaction == reading.transaction
    is_lifetime = last.source in (START, STOP) and not series.from_zero
    if not (is_tied or is_lifetime or _are_alike(last, reading)):
        seconds = min(seconds, _UNRELATED_S)
    rise_mwh = reading.mwh - last.mwh
    return -_ROUNDING_MWH <= rise_mwh <= most_mwh(rating_w, seconds) + series.spare_mwh


def _advanced(series: _Series, reading: Reading, rating_w: float) -> _Series:
    rise_mwh = reading.mwh - series.last.mwh
    unused_mwh = most_mwh(rating_w, reading.time - series.last.time) - rise_mwh
    runs_on = reading.transaction not in (None, series.last.transaction)
    return replace(
        series,
        last=reading,
        proven_mwh=_proven(series, reading),
        from_zero=series.from_zero and not (runs_on and reading.mwh > _ROUNDING_MWH),
        has_risen=series.has_risen or rise_mwh > 0,
        spare_mwh=min(COARSEST_STEP_MWH, series.spare_mwh + unused_mwh),
    )
