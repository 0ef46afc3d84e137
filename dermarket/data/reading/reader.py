"""The one reader: from a file or data frame to series on UTC intervals."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.data.reading.cells import CellTable, Column, Ints
from dermarket.data.reading.intervals import Origin, Track
from dermarket.data.reading.joining import first_clash, merge_repeats
from dermarket.data.reading.layouts import Layout, matching, recognise
from dermarket.data.reading.names import choices, key
from dermarket.data.reading.numerals import holds_numbers, marks_proven, read_numbers
from dermarket.data.reading.options import Options
from dermarket.data.reading.tables.day_rows import unfold
from dermarket.data.reading.tables.sources import read_tables
from dermarket.data.reading.times.row_times import RowTimes, read_timing
from dermarket.data.reading.times.stamps import UnknownDateOrder, orders_shown
from dermarket.data.reading.times.utc_placement import MisplacedFlag, place_intervals, show
from dermarket.data.reading.times.zones import time_zone
from dermarket.data.reading.values.flows import flow_of, has_own_load
from dermarket.data.reading.values.members import member_name, series_name
from dermarket.data.reading.values.registers import (
    Group,
    add_up,
    by_channel,
    channel_columns,
    rows_of_role,
)
from dermarket.data.reading.values.selection import (
    Absent,
    answers,
    chosen_rows,
    column_meters,
    location_groups,
    value_columns,
    with_series_as_rows,
    without_twins,
)
from dermarket.data.reading.values.unit_choice import unit_of
from dermarket.errors import InputError
from dermarket.formats.files import memory_reported


def read_each(sources: Sequence[Any], options: Options) -> list[Track]:
    """The series in several files. A file may lack a column or location that another has."""
    found: dict[int, list[Track]] = {}
    absent, waiting = [], list(enumerate(sources))
    for position, source in waiting:
        try:
            found[position] = read_tracks(source, options)
        except UnknownDateOrder:
            if len(sources) == 1 or sum(place == position for place, _ in waiting) > 1:
                raise
            waiting.append((position, source))  # a later file may show the order
        except Absent as error:
            if options.location is None and (options.column is None or not options.of_members):
                raise
            absent.append(error)
    if not found:
        raise absent[0]
    for lack in absent:
        options.note(f"{'Warning: ' * (not options.of_members)}Left out: {lack}")
    return [track for position in sorted(found) for track in found[position]]


def read_tracks(source: Any, options: Options) -> list[Track]:
    """The series that `options` asks for, from every sheet that has them."""
    if options.timezone is not None:
        time_zone(options.timezone)
    with memory_reported(source if isinstance(source, str | os.PathLike) else "the data frame"):
        tables = [(unfold(t, options.chosen), recognise(t)) for t in read_tables(source, options)]
        for table, _ in tables:
            options.orders.setdefault(table.keys, set()).update(orders_shown(table))
        tables = _of_one_kind(tables, str(source) if len(tables) > 1 else "", options)
        tracks, absent = [], []
        while tables:
            try:
                tracks += _read_table(*tables.pop(0), options)
            except Absent as error:
                absent.append(error)
    if not tracks:
        raise absent[0]
    return tracks


def _of_one_kind(
    tables: list[tuple[CellTable, Layout]], place: str, options: Options
) -> list[tuple[CellTable, Layout]]:
    """Where the tables differ, those with the layout's own column; or else the user chooses."""
    if len({table.keys for table, _ in tables}) == 1 or options.column is not None:
        return tables
    usual = [
        (table, layout)
        for table, layout in tables
        if matching(layout.roles.get(options.role, layout.value), table.columns)
    ]
    if len({table.keys for table, _ in usual}) == 1:
        others = dict.fromkeys(table.sheet for table, _ in tables if table.keys != usual[0][0].keys)
        options.note(f"{place}: left out, as they hold other columns: {choices(others)}.")
        return usual
    if options.location is not None:
        return tables
    sheets = [table.sheet for table, _ in tables]
    cause = f"{place}: has several different tables: {choices(sheets)}."
    raise options.ask(cause, "sheet", sheets[0], repair="Keep one of them")


def _read_table(table: CellTable, layout: Layout, options: Options) -> list[Track]:
    if options.role == "load":
        layout = replace(layout, members={})
    options = with_series_as_rows(table, layout, options)
    chosen = chosen_rows(table, layout, options)
    channels = [c.name for c in channel_columns(chosen, options) if len(c.coded[1]) > 1]
    chosen = rows_of_role(chosen, layout, options)
    try:
        return _tracks(chosen, channels, layout, options)
    except MisplacedFlag as error:
        if layout.day_first is None or options.day_first is not None:
            raise
        # The file was saved again in the other order of day and month if that suits the flag.
        swapped = replace(layout, day_first=not layout.day_first)
        try:
            return _tracks(chosen, channels, swapped, options)
        except InputError:
            raise error from None


def _tracks(table: CellTable, channels: list[str], layout: Layout, options: Options) -> list[Track]:
    """`channels` names the columns that say which of a meter's registers a row is from."""
    timing = read_timing(table, layout, options)
    groups, spare = _series_rows(table, timing, channels, layout, options)
    columns = value_columns(table, spare, layout, options)
    read = _values(table, columns, spare, layout, options)
    values = without_twins(columns, read, table, options)
    valued = np.asarray(~np.isnan(read).all(axis=0))
    meter = column_meters([column.name for column in values], options)
    several = len({meter.get(column.name, column.name) for column in values}) > 1
    home = layout.home or layout.timezone or _zone_of_offsets(timing)
    form, beside_load = _describe(layout, timing), _beside_load(spare, options)
    parts: dict[tuple[str, str], list[Track]] = {}
    empty = []
    for location, registers, rows in groups:
        start, seconds, real = place_intervals(timing, rows, valued[rows], table, layout, options)
        order = np.flatnonzero(real)[np.argsort(start[real], kind="stable")]
        rows, start, seconds = rows[order], start[order], seconds[order]
        for column, cells in values.items():
            whole = Column(meter.get(column.name, column.name))
            name = series_name(whole, location, several, layout, options)
            if np.isnan(cells[rows]).all():
                empty.append(" ".join([name, *registers]))
                continue
            unit = unit_of(column, location, rows, table, layout, options)
            asked_as = answers(column, [location, *registers], layout, options)
            label = unit.label if unit else ""
            origin = Origin(form, column.name, location, label, asked_as, home, beside_load)
            track = Track(name, start, seconds, cells[rows], unit, table.place, origin)
            track = _one_value_each(track, rows, table, spare, options)
            parts.setdefault((location, whole.name), []).append(track)
    if not parts:
        raise Absent(f"{table.place}, column {columns[0].name!r}: has no values. Choose another.")
    if empty:
        options.note(f"{table.place}: left out, for want of any value: {choices(empty)}.")
    where = {c.name: c.cell(groups[0].rows[0]) for c in table.columns if c.name in channels[-1:]}
    choice = ("where", where) if where else ("column", columns[0].name)
    return [add_up(own, choice, options) for own in parts.values()]


def _series_rows(
    table: CellTable, timing: RowTimes, channels: list[str], layout: Layout, options: Options
) -> tuple[list[Group], list[Column]]:
    """(the rows of each location and register, the columns that are left for values)."""
    taken = set(timing.columns)
    spare = [c for c in table.columns if c not in taken and c.name not in channels]
    labels, places = location_groups(table, spare, timing.stamps.wall, layout, options)
    spare = [column for column in spare if column not in labels]
    unchosen = options.of_members and options.location is None
    if unchosen and any(member_name(name, layout) for name in places):
        places = {name: rows for name, rows in places.items() if member_name(name, layout)}
    groups = by_channel(places, channels, timing.stamps.wall, table, options)
    _check_times_of_day(timing, groups[0].rows, spare, table, options)
    return groups, spare


def _beside_load(spare: list[Column], options: Options) -> bool:
    if options.role != "generation" or options.in_folder or options.chosen:
        return False
    return has_own_load([flow_of(column.name) for column in spare])


def _check_times_of_day(
    timing: RowTimes, rows: Ints, spare: list[Column], table: CellTable, options: Options
) -> None:
    """Rows that share a bare date, and count on in some column, have their hour in that column."""
    first = rows[:3]
    if len(first) < 3 or np.ptp(timing.stamps.day[first]) or len(spare) < 2:
        return
    if options.duplicates or not np.isnan(timing.stamps.clock).all():
        return
    clocks = [
        c for c in spare if re.search(r"\d:\d\d", c.cell(0)) and c.cell(0) != c.cell(first[1])
    ]
    for column in clocks + spare:
        numbers = [int(cell) for row in first if (cell := column.cell(row)).isdecimal()]
        if column in clocks or (len(numbers) == 3 and abs(numbers[2] - numbers[0]) == 2):
            cause = f"{table.place}: has several rows for each date, and no known column of times."
            raise options.ask(cause, "time_column", column.name, repair="Give each row its time")


def _describe(layout: Layout, timing: RowTimes) -> str:
    zone = f"in {timing.zone}" if np.isnan(timing.stamps.offset).any() else "with offsets"
    return f"{layout.name}, interval {'ends' if timing.ending else 'starts'} {zone}"


def _values(
    table: CellTable, columns: list[Column], spare: list[Column], layout: Layout, options: Options
) -> Floats:
    def file_marks() -> list[str]:
        return list(marks_proven(column for column in spare if holds_numbers(column)))

    values, marks = np.empty((len(columns), len(table.lines))), cache(file_marks)
    for row, column in zip(values, columns, strict=True):
        row[:] = read_numbers(column, table, marks, layout.decimal, options)
    for pattern, marks_zero in layout.zero.items():
        for status in matching(pattern, table.columns):
            if (zero := np.isnan(values) & np.isin(status.cells(), marks_zero.split("|"))).any():
                options.note(
                    f"{table.place}: {zero.sum():,} empty cells are 0, by {status.name!r}."
                )
                values[zero] = 0
    return values


def _zone_of_offsets(timing: RowTimes) -> str:
    """Local times with offsets show the market's standard time: the least of them."""
    offsets = timing.stamps.offset[~np.isnan(timing.stamps.offset)]
    if not offsets.any() or offsets.min() % 3600:
        return ""
    return f"UTC{int(offsets.min()) // 3600:+03d}:00"


def _one_value_each(
    track: Track,
    rows: Ints,
    table: CellTable,
    spare: list[Column],
    options: Options,
) -> Track:
    clash = first_clash(track)
    if clash is None or options.duplicates:
        return merge_repeats(track, options)
    first, second = rows[list(clash)]
    cause = (
        f"{table.at(first)} and {table.lines[second]}: two values for one interval, "
        f"{show(track.start[clash[0]])} UTC ({track.values[clash[0]]:g} and "
        f"{track.values[clash[1]]:g}), so the series is ambiguous."
    )
    texts = (
        column for column in table.columns if not holds_numbers(column) or "seq" in key(column.name)
    )
    apart = next((c for c in texts if c in spare and c.cell(first) != c.cell(second)), None)
    if apart is not None:
        values = ({apart.name: apart.cell(row)} for row in (first, second))
        raise options.ask(cause, "where", *values, repair="Delete one of the rows")
    raise options.ask(cause, "duplicates", "first", "last", "mean", repair="Delete one of the rows")
