"""Values over intervals of time: how long each is, and their means on a regular grid."""

from dataclasses import dataclass, replace

import numpy as np

from dermarket.compiled import Floats
from dermarket.data.reading.cells import Ints
from dermarket.data.reading.units import Unit
from dermarket.errors import InputError

HOUR = 3600


@dataclass(frozen=True)
class Origin:
    """How a series was found in its file."""

    form: str  # the layout and the meaning of its times, for the user
    column: str
    location: str
    unit: str
    asked_as: tuple[str, ...]  # the given columns and locations that it answers
    home: str  # the market's zone, if the file shows it
    beside_load: bool = False  # it is the output in a site's report that gives its load, too


@dataclass(frozen=True, eq=False)
class Track:
    """One series, on ascending intervals that do not overlap. NaN marks a gap."""

    name: str
    start: Ints  # UTC seconds since 1970
    seconds: Ints
    values: Floats
    unit: Unit | None
    place: str  # the file
    origin: Origin

    @property
    def span(self) -> tuple[int, int]:
        """From the start of the first value to the end of the last."""
        first, last = np.flatnonzero(~np.isnan(self.values))[[0, -1]]
        return int(self.start[first]), int(self.start[last] + self.seconds[last])

    @property
    def steps(self) -> list[int]:
        """The lengths that intervals regularly have, without the odd one out."""
        lengths = self.seconds[~np.isnan(self.values)]
        if (lengths == lengths[0]).all():
            return [int(lengths[0])]
        distinct, counts = np.unique(lengths, return_counts=True)
        regular = (HOUR % distinct == 0) & (distinct % 300 == 0) | (counts == counts.max())
        return distinct[regular & ((counts * distinct >= HOUR) | (counts == counts.max()))].tolist()

    def in_unit(self, unit: Unit) -> "Track":
        """The same series in another unit. Energy and power convert by each interval's length."""
        assert self.unit is not None
        values = self.values * (self.unit.factor / unit.factor)
        if self.unit.kind != unit.kind:
            values *= self.seconds / HOUR if unit.kind == "energy" else HOUR / self.seconds
        return replace(self, values=values, unit=unit)


def from_running_total(track: Track) -> Track:
    """What was added between each reading and the next. A meter's reset leaves a gap."""
    added = np.diff(track.values, append=np.nan)
    broken = np.append(np.diff(track.start) != track.seconds[:-1], True) | (added < 0)
    if np.isnan(added[~broken]).all():
        raise InputError(
            f"{track.place}: {track.name!r} is no running total. Leave cumulative out."
        )
    return replace(track, values=np.where(broken, np.nan, added))


def infer_lengths(times: Ints) -> Ints:
    """The length of the interval at each of these distinct, ascending times.

    A longer spacing is a new step only if it lasts: for half a day, or, at 15 or 60 minutes, for
    four intervals or to an end of the file. Otherwise rows are missing, and their time must not
    go to their neighbours.
    """
    spacing = np.diff(times)
    if not len(spacing):
        return np.full(len(times), HOUR)
    firsts = np.flatnonzero(np.diff(spacing, prepend=0))
    counts, steps = np.diff(firsts, append=len(spacing)), spacing[firsts]
    regular = (counts > 1) & (HOUR % steps == 0)
    if not regular.any():
        return np.minimum(np.append(spacing, spacing.min()), _likeliest(spacing))
    at_end = (firsts == 0) | (firsts + counts == len(spacing))
    customary = np.isin(steps, (900, HOUR)) & (times[firsts] % 900 == 0) & (at_end | (counts > 3))
    regular &= (steps == steps[regular].min()) | (counts * steps >= 12 * HOUR) | customary
    known = np.append(np.repeat(regular, counts), False)
    rows, padded = np.arange(len(times)), np.append(spacing, 2**40)
    before = np.maximum.accumulate(np.where(known, rows, -1))
    after = np.minimum.accumulate(np.where(known, rows, rows[-1])[::-1])[::-1]
    # The row that closes a run keeps its step. One between runs takes the shorter of the two.
    closes = (before == rows - 1) & (before >= 0)
    nearby = np.where(closes, padded[before], np.minimum(padded[before], padded[after]))
    return np.where(known, padded, np.minimum(padded, nearby))


def _likeliest(spacing: Ints) -> int:
    distinct, counts = np.unique(spacing, return_counts=True)
    short = distinct <= HOUR
    return int(distinct[short][counts[short].argmax()] if short.any() else distinct[0])


def mean_on_grid(track: Track, first: int, step: int, count: int) -> Floats:
    """The mean over time in each of `count` steps from `first`; NaN unless wholly covered."""
    start, end = track.start - first, track.start - first + track.seconds
    inside = (end > 0) & (start < count * step)
    start, end, values = start[inside], end[inside], track.values[inside]
    means = np.full(count, np.nan)
    if ((end - start == step) & (start % step == 0)).all():
        means[start // step] = values
        return means
    start, end = np.maximum(start, 0), np.minimum(end, count * step)
    pieces = (end - 1) // step - start // step + 1
    row = np.repeat(np.arange(len(start)), pieces)
    cell = (start // step - np.cumsum(pieces) + pieces)[row] + np.arange(len(row))
    shared = np.minimum(end[row], (cell + 1) * step) - np.maximum(start[row], cell * step)
    covered = np.bincount(cell, shared, count) == step
    means[covered] = np.bincount(cell, values[row] * (shared / step), count)[covered]
    return means
