"""The time of each row, its zone, and whether it marks a start or an end."""

import re
from calendar import isleap
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from dermarket.compiled import Floats
from dermarket.data.reading.cells import CellTable, Column, Flags, Ints, pack
from dermarket.data.reading.layouts import Layout, matching
from dermarket.data.reading.names import key, words
from dermarket.data.reading.numerals import holds_numbers
from dermarket.data.reading.options import Options
from dermarket.data.reading.times.column_choice import (
    HOUR_COLUMN,
    PERIOD_COLUMN,
    check_second_time,
    clock_columns,
    dated_columns,
    main_column,
    on_clock_of,
    says_end,
    says_start,
    time_of_day_column,
)
from dermarket.data.reading.times.stamps import (
    DAY,
    HOUR,
    Stamps,
    is_date,
    read_clocks,
    read_stamps,
)
from dermarket.data.reading.times.zone_choice import find_zone
from dermarket.data.reading.times.zone_words import offset_hours, says_utc, zone_columns
from dermarket.errors import InputError

_HALF = "ampm|meridiem"
_TITLE_ENDS = re.compile(
    r"(hour|interval|period)[ -]ending|end of (the |each )?(hour|interval|period)", re.I
)


@dataclass(frozen=True, eq=False)
class RowTimes:
    """The times of a table's rows, before they are placed in UTC."""

    stamps: Stamps
    columns: list[Column]  # every column that is about time, the main one first
    zone: tzinfo | None  # of the stamps that have no offset
    ending: bool | None  # None if nothing says
    seconds: Ints  # the length of each interval; 0 where it is not stated
    counted: int = 0  # the step, if rows are numbered through the day
    zone_stated: bool = False  # by the file or its layout, so that no option changes it
    exact: Floats | None = None  # the times of day before any drift was rounded away


def read_timing(table: CellTable, layout: Layout, options: Options) -> RowTimes:
    """Find the time columns of a table and parse them."""
    own = matching("time", table.columns) if options.in_folder else []
    if own and is_date([*own[0].sample, ""][0], True):
        # Every other column is a member's, even one named `period` or `hour`.
        table = replace(table, columns=own)
    timing, label = _from_columns(table, layout, options)
    main = timing.columns[0]
    if not layout.fine_steps_end:
        timing = _on_the_minute(timing)
    if timing.stamps.until:
        timing = replace(timing, seconds=_lengths(timing.stamps), ending=False)
    if timing.ending is None:
        timing = replace(timing, ending=_stated_ending(label, timing, table, layout, options))
    if timing.ending is None and layout.caution and label is main:
        options.note(
            f"Warning: {table.place}: times are taken as starts. {layout.caution} Then give "
            f"{options.spell('hour_ending', True)}, and that zone."
        )
    timing = _with_marks(timing, table, layout)
    zone, stated = find_zone(timing.stamps, [label, main], table, layout, options)
    return replace(timing, zone=zone, zone_stated=stated)


def _from_columns(table: CellTable, layout: Layout, options: Options) -> tuple[RowTimes, Column]:
    """(the times as they are written, the column that has their time of day)."""
    dated, clocks = dated_columns(table, options), clock_columns(table)
    main = main_column(dated, table, layout, options)
    stamps = read_stamps(main, table, layout.day_first, options)
    if layout.typical_year and options.year is not None:
        stamps = _in_year(stamps, options.year, table)
    parts = matching(
        f"{HOUR_COLUMN}|{PERIOD_COLUMN}|year|month|day|week(day)?|minutes?", table.columns
    )
    flags = matching(f"{layout.repeat_flag}|(is)?dst(flag)?|utcoffset|{_HALF}", table.columns)
    asked = table.called(options.time_column) if options.time_column is not None else None
    beside = [asked] if asked and asked not in dated else []
    about = [main, *dated, *clocks, *parts, *flags, *beside]
    timing = RowTimes(stamps, about, None, None, 0 * stamps.day)
    label = main
    if (np.nan_to_num(stamps.clock).any() or stamps.until) and not (beside and options.date_column):
        ends = [column for column in dated if says_end(column.name) and column is not main]
        if ends and not (says_end(main.name) or layout.ending):
            timing = _with_ends(timing, ends[0], table, options)
        check_second_time(main, stamps, dated, table, options)
    elif label_found := time_of_day_column(beside, clocks, parts, table, options):
        label = label_found
        timing = _with_time_of_day(timing, label, clocks, table, layout, options)
    return timing, label


def _in_year(stamps: Stamps, year: int, table: CellTable) -> Stamps:
    """A simulated year, moved to the same dates of another."""
    days = pd.to_datetime(stamps.day, unit="s")
    if days.year.nunique() > 1 or (
        ((days.month == 2) & (days.day == 29)).any() and not isleap(year)
    ):
        raise InputError(f"{table.place}: its dates do not fit into {year}. Leave year out.")
    moved = days + pd.DateOffset(years=year - days.year[0])
    return replace(stamps, day=moved.to_numpy("datetime64[s]").astype(np.int64))


def _with_ends(timing: RowTimes, column: Column, table: CellTable, options: Options) -> RowTimes:
    """Ends only give lengths, and some publishers' are wrong, so any that cannot be read go."""
    try:
        until = read_stamps(column, table, True, Options(day_first=True))
    except InputError:
        return timing
    until = on_clock_of(timing.columns[0], column, until, options)
    if (until.wall == timing.stamps.wall).all() and not says_start(timing.columns[0].name):
        return replace(timing, ending=True)  # the main column repeats the ends
    return replace(timing, stamps=replace(timing.stamps, until=until))


def _lengths(stamps: Stamps) -> Ints:
    """From the times of day alone: SMARD dates one end wrongly on each spring change."""
    assert stamps.until is not None
    shift = np.nan_to_num(stamps.until.offset - stamps.offset)
    seconds = (stamps.until.wall - stamps.wall - shift.astype(np.int64)) % DAY
    # An end such as 00:14:59 or 00:59 belongs to its interval.
    seconds += seconds % 60 == 59
    seconds += 60 * (seconds % 300 == 240) * (shift == 0) * (np.median(seconds) % 300 == 240)
    return np.where(seconds <= HOUR, seconds, 0)


def _with_time_of_day(
    timing: RowTimes,
    label: Column,
    clocks: list[Column],
    table: CellTable,
    layout: Layout,
    options: Options,
) -> RowTimes:
    """Join a column of times, hour numbers or period numbers to a column of dates."""
    numbered = label not in clocks and not any(":" in cell for cell in label.sample)
    if numbered and _numbers_periods(label):
        return _with_periods(timing, label, table, 60 * layout.minutes)
    read = read_clocks(_with_half_of_day(label, table), table, options)
    ends = [column for column in clocks if says_end(column.name) and column is not label]
    until = read.until or (read_clocks(ends[0], table, options) if ends else None)
    stamps = replace(read, day=timing.stamps.day, until=until)
    if minutes := matching("minutes?", table.columns) if numbered else []:
        clock = stamps.clock + 60 * _whole_numbers(minutes[0], table)
        return replace(timing, stamps=replace(stamps, clock=clock))
    timing = replace(timing, stamps=stamps)
    if until or (stamps.clock % HOUR).any():
        return timing
    ending = _stated_ending(label, timing, table, layout, options)
    if ending is None and numbered and stamps.clock.min() > 0:
        cause = f"{table.place}, column {label.name!r}: has neither hour 0 nor hour 24, so hour "
        cause += f"{label.cell(0)} could start or end at that time."
        raise options.ask(cause, "hour_ending", True, False, repair="Give each interval's start")
    quarters = [c for c in matching(PERIOD_COLUMN, table.columns) if holds_numbers(c)]
    if not (numbered and quarters):
        return replace(
            timing, ending=ending, counted=HOUR, seconds=timing.seconds + HOUR * numbered
        )
    quarter = _whole_numbers(quarters[0], table)
    parts = layout.hour_parts or int(quarter.max())
    if parts not in (1, 2, 4, 12) or quarter.min() < 1 or quarter.max() > parts:
        raise InputError(
            f"{table.place}, column {quarters[0].name!r}: runs from {quarter.min()} to "
            f"{quarter.max()}. Number the intervals of each hour from 1 to 2, 4 or 12."
        )
    step = HOUR // parts
    stamps = replace(stamps, clock=stamps.clock - HOUR * bool(ending) + (quarter - 1) * step)
    return replace(timing, stamps=stamps, ending=False, counted=step, seconds=timing.seconds + step)


def _with_half_of_day(column: Column, table: CellTable) -> Column:
    for half in matching(_HALF, table.columns):
        return Column(column.name, [pack((column.cells() + " " + half.cells()).tolist())])
    return column


def _numbers_periods(column: Column) -> bool:
    """By its name, or by counting past the hours of a day one at a time, which 0130 does not."""
    numbers = sorted(int(cell) for cell in column.coded[1] if re.fullmatch("[0-9]{1,4}", cell))
    counts_on = len(numbers) > 25 and numbers[-1] - numbers[0] == len(numbers) - 1
    return counts_on or bool(matching(PERIOD_COLUMN, [column]))


def _with_periods(timing: RowTimes, column: Column, table: CellTable, known: int) -> RowTimes:
    """Periods numbered through the day, of `known` seconds or as long as their count shows."""
    number = _whole_numbers(column, table)
    count = int(number.max() - number.min()) + 1
    step = known or next((s for s in (HOUR, 1800, 900, 300) if abs(count * s - DAY) <= HOUR), 0)
    first = min(number.min(), 1)
    if not step or (number.min() > 1 and not known):
        raise InputError(
            f"{table.place}, column {column.name!r}: runs from {number.min()} to {number.max()}, "
            "which does not show how long a period is. Give whole days, or times such as 13:15."
        )
    stamps = replace(timing.stamps, clock=(number - first) * float(step))
    return replace(timing, stamps=stamps, ending=False, counted=step, seconds=timing.seconds + step)


def _whole_numbers(column: Column, table: CellTable) -> Ints:
    codes, cells = column.coded
    found = [re.fullmatch(r"([0-9]{1,4})([.,]0*)?", cell) for cell in cells]
    if None in found:
        row = int(np.argmax(codes == found.index(None)))
        raise InputError(
            f"{table.at(row)}, column {column.name!r}: {column.cell(row)!r} is not a whole "
            "number. Correct it, or delete the row."
        )
    return np.array([int(match[1]) for match in found if match])[codes]


def _stated_ending(
    label: Column, timing: RowTimes, table: CellTable, layout: Layout, options: Options
) -> bool | None:
    name, clock = words(label.name), np.nan_to_num(timing.stamps.clock)
    if says_end(name) or any(cell.upper().startswith("HE") for cell in label.sample[:1]):
        return True
    if says_start(name) or (name == "time" and options.in_folder):
        return False
    if layout.fine_steps_end:
        return bool((clock % HOUR).any())
    if layout.ending is not None:
        if options.hour_ending not in (None, layout.ending):
            options.note(
                f"{table.place}: {layout.name} gives each interval's "
                f"{'end' if layout.ending else 'start'}, so hour_ending is not applied."
            )
        return layout.ending
    if options.hour_ending is not None:
        return options.hour_ending
    if _TITLE_ENDS.search(table.title):
        return True
    return True if (clock >= DAY).any() and clock.min() > 0 else None


def _with_marks(timing: RowTimes, table: CellTable, layout: Layout) -> RowTimes:
    """Take in a column that flags the repeated hour, or that names each row's zone."""
    stamps, columns = timing.stamps, list(timing.columns)
    for flag in matching(layout.repeat_flag, table.columns):
        codes, cells = flag.coded
        yes: Flags = np.array([cell.casefold() in ("y", "yes", "true", "1") for cell in cells])
        stamps = replace(stamps, repeated=stamps.repeated | yes[codes])
    zones = sorted(zone_columns(table), key=lambda c: says_end(c.name) != bool(timing.ending))
    # Beside times in UTC, a column of zones describes another clock.
    for column in [] if says_utc(columns[0].name) else zones:
        codes, cells = column.coded
        hours = [offset_hours(cell, bare=key(column.name) != "offset") for cell in cells]
        offset = np.where(np.isnan(stamps.offset), np.array(hours)[codes] * HOUR, stamps.offset)
        stamps = replace(stamps, offset=offset)
    return replace(timing, stamps=stamps, columns=columns + zones)


def _on_the_minute(timing: RowTimes) -> RowTimes:
    """Undo a drift of some seconds, and read 00:59:59 as the end of its hour."""
    clock = timing.stamps.clock
    for short in (1, 60):
        if not timing.stamps.until and len(clock) > 1 and ((clock + short) % 300 == 0).all():
            return replace(timing, stamps=replace(timing.stamps, clock=clock + short), ending=True)
    marks = np.round(clock / 300) * 300
    if np.nanmax(np.abs(clock - marks), initial=0) < 30 and len(np.unique(marks)) > 2:
        clock = marks
    nearest = np.round(clock / 60) * 60
    if 2 * np.count_nonzero(clock % 60 == 0) > len(clock):
        clock = np.where(np.abs(clock - nearest) <= 2, nearest, clock)
    return replace(timing, stamps=replace(timing.stamps, clock=clock), exact=timing.stamps.clock)
