"""Place a local clock's times in UTC, through the skipped hour and the repeated one."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from dermarket.compiled import Floats
from dermarket.data.reading.cells import CellTable, Flags, Ints
from dermarket.data.reading.intervals import infer_lengths
from dermarket.data.reading.layouts import Layout
from dermarket.data.reading.options import Options
from dermarket.data.reading.times.row_times import RowTimes
from dermarket.data.reading.times.stamps import DAY, HOUR, Stamps
from dermarket.data.reading.times.zones import (
    Change,
    clock_changes,
    offset_at,
    offset_name,
    standard_offset,
)
from dermarket.errors import InputError


class MisplacedFlag(InputError):
    """A row is flagged as the repeated hour where no hour repeats."""


def show(seconds: int) -> str:
    """A time for a message."""
    return f"{pd.Timestamp(int(seconds), unit='s'):%Y-%m-%d %H:%M}"


def place_intervals(
    timing: RowTimes, rows: Ints, valued: Flags, table: CellTable, layout: Layout, options: Options
) -> tuple[Ints, Ints, Flags]:
    """(UTC start, length in seconds, whether the interval exists) for one location's rows."""
    stamps, ending = _settle_ending(timing, _stamps_of(timing, rows), table, options)
    clock = _Clock(stamps, stamps.wall, rows, valued, ending, timing.zone_stated, table, options)
    moments, real = clock.moments(timing.zone, timing.counted)
    stated = timing.seconds[rows][real]
    sign = -1 if ending else 1
    distinct, positions = np.unique(sign * moments[real], return_inverse=True)
    if ending and layout.fine_steps_end:
        # A dispatch run that is out of turn gives an interval of any length.
        since = np.diff(distinct, append=distinct[-1:] + DAY)
        inferred = np.where(since <= 900, since, (-distinct - 1) % 300 + 1)
    elif len(distinct) == 1 and layout.minutes:
        inferred = np.array([60 * layout.minutes])
    else:
        inferred = infer_lengths(distinct)
    room = np.diff(distinct, append=distinct[-1:] + DAY)[positions]
    seconds = np.zeros_like(moments)
    seconds[real] = np.where(stated > 0, np.minimum(stated, room), inferred[positions])
    # A running total is read at the time given, whatever interval that time is said to end.
    return moments - seconds * (ending and not options.cumulative), seconds, real


def _stamps_of(timing: RowTimes, rows: Ints) -> Stamps:
    """One location's times. Dispatch runs that are seconds apart are not rounded into one."""
    stamps = timing.stamps.take(rows)
    if timing.exact is None or np.array_equal(timing.exact[rows], stamps.clock, equal_nan=True):
        return stamps
    marks, position, counts = np.unique(stamps.wall, return_inverse=True, return_counts=True)
    if len(marks) < 2 or np.median(np.diff(marks)) > 300:
        return stamps
    exact = replace(stamps, clock=timing.exact[rows])
    spellings = np.bincount(position[np.unique(exact.wall, return_index=True)[1]])
    # The repeated hour of autumn has each time twice, whether or not it has drifted.
    apart = (spellings > 1) & ~_in_a_run(counts > 1)
    return replace(stamps, clock=np.where(apart[position], exact.clock, stamps.clock))


def _in_a_run(flags: Flags, length: int = 5) -> Flags:
    """The flags that are set along with several in a row."""
    run = np.cumsum(np.diff(flags, prepend=False))
    return flags & (np.bincount(run)[run] >= length)


def _settle_ending(
    timing: RowTimes, stamps: Stamps, table: CellTable, options: Options
) -> tuple[Stamps, bool]:
    if timing.ending is False or len(stamps.day) < 3:
        return stamps, bool(timing.ending)
    clock = np.nan_to_num(stamps.clock)
    order = slice(None, None, 1 if np.sign(np.diff(stamps.wall)).sum() >= 0 else -1)
    day, time = stamps.day[order], clock[order]
    # Some meters write the day's last interval as 00:00 of the same date.
    closing = (time[1:] == 0) & (time[:-1] >= DAY - HOUR) & (day[1:] == day[:-1])
    if closing.any() and closing.sum() == (clock == 0).sum():
        return replace(stamps, clock=np.where(clock == 0, DAY, clock)), True
    first, second, last = np.sort(stamps.wall)[[0, 1, -1]]
    local = np.isnan(stamps.offset).all() and timing.zone is not None
    if timing.ending is None and last % DAY == 0 < first % DAY == second - first:
        cause = (
            f"{table.place}: runs from {show(first)} to {show(last)}, as a file does whose times "
            "mark the ends of intervals."
        )
        if local:
            repair = "Give each interval's start, in a column named `time`"
            raise options.ask(cause, "hour_ending", True, False, repair=repair)
        # Whole UTC days look the same when they are written an hour ahead.
        options.note(
            f"Warning: {cause} They are taken as starts; if they are ends, give "
            f"{options.spell('hour_ending', True)}."
        )
    return stamps, bool(timing.ending)


@dataclass(frozen=True, eq=False)
class _Clock:
    """One location's times, in the order of the file."""

    stamps: Stamps
    wall: Ints
    rows: Ints
    valued: Flags
    ending: bool
    zone_stated: bool
    table: CellTable
    options: Options

    def moments(self, zone: tzinfo | None, counted: int) -> tuple[Ints, Flags]:
        offset, real = self.stamps.offset.copy(), np.ones(len(self.wall), bool)
        if not np.isnan(offset).any():
            return self.wall - offset.astype(np.int64), real
        if zone is None:
            row = int(np.argmax(np.isnan(offset)))
            raise self.options.ask(
                f"{self._at(row)} has no time zone.",
                "timezone",
                "Europe/Berlin",
                "UTC",
                repair="Set timezone in portfolio.toml, or give timezone= (--timezone)",
            )
        flagged = self.stamps.repeated & np.isnan(offset)
        late = np.nan_to_num(self.stamps.clock) > DAY - (counted > 0 and not self.ending)
        changes = clock_changes(zone, self.wall.min(), self.wall.max())
        for change in changes:
            if counted and (day := self._counted_day(change, counted)).any():
                offset[day], late[day] = change.before, False
                real[day] = self.wall[day] - change.before <= self._day_end(change) - (
                    not self.ending
                )
            elif change.after > change.before:
                real &= ~self._skipped(change, np.isnan(offset), zone)
            else:
                flagged[self._place_repeat(change, offset, zone)] = False
        self._refuse_strays(flagged, late & self.valued, zone)
        last = changes[-1].after if changes else offset_at(zone, self.wall[0])
        usual = [*(change.before for change in changes), last]
        # A time at the very edge of the skipped hour is an end on the old clock.
        passed = np.searchsorted(
            [c.at + c.before for c in changes], self.wall - self.ending, "right"
        )
        offset = np.where(np.isnan(offset), np.array(usual)[passed], offset)
        return self.wall - offset.astype(np.int64), real & ~late

    def _at(self, row: int) -> str:
        return f"{self.table.at(self.rows[row])}: {show(self.wall[row])}"

    def _refuse_strays(self, flagged: Flags, late: Flags, zone: tzinfo) -> None:
        fix = "Check the date and the time zone."
        if flagged.any():
            place = self._at(int(flagged.argmax()))
            raise MisplacedFlag(f"{place} is marked as repeated, but is not in {zone}. {fix}")
        if late.any():
            place = self.table.at(self.rows[late.argmax()])
            raise InputError(f"{place}: the hour is past the end of that day in {zone}. {fix}")

    def _day_end(self, change: Change) -> int:
        return (change.at + change.before - 1) // DAY * DAY + DAY - change.after

    def _counted_day(self, change: Change, step: int) -> Flags:
        """The rows of a change's day if they just count its 23 or 25 hours; otherwise none."""
        day = self.stamps.day == (change.at + change.before - 1) // DAY * DAY
        length = DAY + change.before - change.after
        ends = self.stamps.clock[day & self.valued] + (0 if self.ending else step)
        whole = length > DAY or len(np.unique(ends)) * step == length
        if not (len(ends) and ends.min() > 0 and ends.max() == length and whole):
            return np.zeros_like(day)
        if step == HOUR and (np.abs(np.diff(ends)) == length - 2 * HOUR).any() and length > DAY:
            raise InputError(
                f"{self._at(int(day.argmax()))}: hour 25 stands beside hour 2. If it is "
                "the repeated hour, give it that hour's number."
            )
        return day

    def _skipped(self, change: Change, local: Flags, zone: tzinfo) -> Flags:
        """The empty rows in the hour that spring skips. A value there shows a wrong zone."""
        low, high = change.at + change.before, change.at + change.after
        inside = local & (self.wall >= low) & (self.wall < high + self.ending)
        if self.ending:
            # The interval before the change may be said to end on the old clock or the new.
            edges = [inside & self.valued & (self.wall == edge) for edge in (low, high)]
            inside &= ~(edges[0] if edges[0].any() else edges[1])
        if (inside & self.valued).any():
            raise self._value_in_skipped_hour(int(np.argmax(inside & self.valued)), change, zone)
        return inside

    def _value_in_skipped_hour(self, row: int, change: Change, zone: tzinfo) -> InputError:
        cause = f"{self._at(row)} has a value, but clocks in {zone} skip that time."
        if self.zone_stated:
            return InputError(
                f"{cause} The file itself shows that clock, so no option changes it. Delete that "
                "hour's rows, or empty their values."
            )
        return self.options.ask(
            f"{cause} Either that row should be empty, or the file keeps another clock. Its times "
            "do not show whether that is UTC or standard time all year, so ask its source.",
            "timezone",
            offset_name(standard_offset(zone, change.at)),
            "UTC",
            repair="Write the times with their offset, as in 2024-01-31T13:00+01:00",
        )

    def _place_repeat(self, change: Change, offset: Floats, zone: tzinfo) -> Ints:
        """Set the offset of the rows in the hour that autumn repeats, and return those rows."""
        low, high = change.at + change.after, change.at + change.before
        inside = (self.wall >= low) & (self.wall < high + self.ending)
        rows = np.flatnonzero(inside & np.isnan(offset))
        if not len(rows):
            return rows
        second = self.stamps.repeated[rows]
        if not second.any():
            near = (self.stamps.day == low // DAY * DAY) & (np.abs(self.wall - low) <= 4 * HOUR)
            forwards = np.sign(np.diff(self.wall[near])).sum() or np.sign(np.diff(self.wall)).sum()
            direction = -1 if forwards < 0 else 1
            rows = rows[::direction]
            second = self._second_pass(rows, self.wall[near & ~inside][::direction], low, zone)
        offset[rows] = np.where(second, change.after, change.before)
        return rows

    def _second_pass(self, rows: Ints, around: Ints, low: int, zone: tzinfo) -> Flags:
        """Which of the repeated hour's rows, oldest first, come after the clocks went back."""
        wall = self.wall[rows]
        back = np.flatnonzero(np.diff(wall) < 0)
        if len(rows) > 1 and (len(back) > 1 or (np.diff(around) < 0).any()):
            raise InputError(
                f"{self._at(rows[0])} happens twice in {zone}, and the rows are not in order, so "
                "nothing tells the two apart. Sort them by time, or write each with its offset."
            )
        if len(back):
            return np.arange(len(rows)) > back[0]
        copies = max(len(around) // max(len(np.unique(around)), 1), 1)
        second = np.arange(len(rows)) - np.searchsorted(wall, wall) >= copies
        if second.any():
            return second | (self.ending & second[wall == low].any() & (wall == low + HOUR))
        if self.wall.min() >= low and self.wall.max() > wall[-1]:
            return ~second
        if self.wall.max() > wall[-1]:
            self.options.note(
                f"{self._at(rows[0])} happens twice in {zone}, but has one row. It is taken as the "
                "first, which leaves a gap. Check that the file follows summer time."
            )
        return second
