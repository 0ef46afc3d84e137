"""Which columns tell the time. Where two disagree, the user chooses."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dermarket.data.reading.cells import CellTable, Column
from dermarket.data.reading.layouts import Layout, matching
from dermarket.data.reading.names import ISSUED, TIME_WORDS, choices, words
from dermarket.data.reading.options import Options
from dermarket.data.reading.times.stamps import (
    DAY,
    HOUR,
    Stamps,
    has_times,
    is_clock,
    is_date,
    read_clocks,
    read_stamps,
)
from dermarket.data.reading.times.zone_words import says_utc
from dermarket.data.reading.times.zones import time_zone
from dermarket.data.reading.units import unit_in
from dermarket.errors import InputError

HOUR_COLUMN = (
    "(delivery|opr|trading|local)?(hour|hr|stunde|heure|hora|ora|uur)s?"
    "(end(ing)?|begin(ning)?|start(ing)?|number|no|ofday)?(utc|gmt|local|[ecmp][psd]t)?"
    "|h[eb]([ecmp][psd]t)?|(start|end)hour|(거래)?시간|시각|時[間刻]?"
)
PERIOD_COLUMN = "(settlement|trading|delivery|opr)?(period|interval|quarter)(number|no|id)?"
PERIOD_COLUMN += "|sp|ptu|periodo|時刻コード|コマ"

_END = re.compile(
    r"(?:\b|interval+|hour|period|time|date|zeit)end(?! ?(user|point))"
    r"|\b(to(?! (local|utc))|bis|until|till?|slut\w*|stop(time)?|fin|finish|he|eind\w*|tot)\b"
)
_START = re.compile(r"start|begin|anfang|\b(from|von|fra|hb)\b")
_DISAGREE = "{}: has several columns of times, which disagree: {}."


def says_end(name: str) -> bool:
    """Whether a column's name says that it holds the ends of intervals."""
    return bool(_END.search(words(name)))


def says_start(name: str) -> bool:
    """Whether a column's name says that it holds their starts."""
    return bool(_START.search(words(name)))


def dated_columns(table: CellTable, options: Options) -> list[Column]:
    """The columns that hold dates, with or without times."""

    def mostly_dates(column: Column, bare_numbers: bool) -> bool:
        return 2 * sum(is_date(cell, bare_numbers) for cell in column.sample) > len(column.sample)

    texts = [c for c in table.columns if c.numbers is None and not is_clock([*c.sample, ""][0])]
    named = [c for c in table.columns if TIME_WORDS.search(words(c.name)) and not unit_in(c.name)]
    dated = [column for column in texts if mostly_dates(column, False)]
    dated += [c for c in _asked(table, options) if c not in dated and mostly_dates(c, True)]
    dated = dated or [column for column in named if mostly_dates(column, True)]
    dated = dated or [column for column in named if any(map(is_date, column.sample))]
    if not dated:
        stated = options.named("date_column", "time_column", "time_format")
        raise InputError(
            f"{table.place}: has no column of dates. Give times such as 2024-01-31 13:00, in a "
            "column named `time` or as a data frame's index."
            + f" For any other form, state it with {stated}."
            * (not options.in_folder)
        )
    return dated


def _asked(table: CellTable, options: Options) -> list[Column]:
    """The stated columns of the date and then the time, or the one that they were joined into."""
    dates, times = options.listed("date_column"), options.listed("time_column")
    names = [" ".join(dates + times), " ".join(dates), *times]
    return [column for name in names if name and (column := table.called(name))]


def clock_columns(table: CellTable) -> list[Column]:
    """The columns that hold times of day."""
    texts = (column for column in table.columns if column.numbers is None and column.sample)
    timed = [column for column in texts if all(map(is_clock, column.sample[:3]))]
    named = matching("time|uhrzeit|zeit", table.columns)
    return timed or [c for c in named if c.sample and not is_date(c.sample[0], bare_numbers=True)]


def main_column(dated: list[Column], table: CellTable, layout: Layout, options: Options) -> Column:
    """The column of dates that the user, the layout or the names point to."""
    if asked := [column for column in _asked(table, options) if column in dated]:
        return asked[0]
    if any(column in clock_columns(table) for column in _asked(table, options)):
        dated = [column for column in dated if ":" not in column.sample[-1]] or dated
    dated = matching(layout.time, dated) or dated
    ranks = {column: _rank(column) for column in dated}
    best = max(dated, key=lambda column: (ranks[column], "local" in words(column.name)))
    kind = (*ranks[best][:2], ranks[best][-1])
    for other in (c for c in dated if c is not best and (*ranks[c][:2], ranks[c][-1]) == kind):
        if _agree(best, other, table, options):
            continue
        clocks = re.search("utc|gmt|local", words(f"{best.name} {other.name}"))
        if clocks or says_start(other.name) or not says_start(best.name):
            raise _disagreement(best, other, table, options)
        cause = _DISAGREE.format(table.place, choices((best.name, other.name)))
        options.note(
            f"Warning: {cause} The first is taken, as it names the start. For the other, give "
            f"{options.spell('time_column', other.name)}."
        )
    return best


def _rank(column: Column) -> tuple[bool, ...]:
    timed = ":" in column.sample[-1] and (len(column.sample) == 1 or has_times(column))
    about_delivery = not ISSUED.search(words(column.name))
    return (
        about_delivery,
        not says_end(column.name),
        _is_zoned(column),
        says_start(column.name),
        timed,
    )


def _is_zoned(column: Column) -> bool:
    offset = re.search(r":\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)$", column.sample[-1])
    return bool(offset) or says_utc(column.name)


def _agree(best: Column, other: Column, table: CellTable, options: Options) -> bool:
    """Whether two columns give the same instants, on the same clock or on two."""
    if best.coded[1] == other.coded[1] and (best.coded[0] == other.coded[0]).all():
        return True
    readable = False
    for order in (Options(day_first=True), Options(day_first=False)):
        try:
            pair = [read_stamps(column, table, None, order) for column in (best, other)]
        except InputError:
            continue
        ahead, readable = _instants(pair[0]) - _instants(pair[1]), True
        if not ahead.any():
            return True
        if _is_zoned(best):
            if _is_an_offset(ahead) and not _both_fixed(pair, best, other):
                return True
        elif "local" in words(best.name) and options.timezone is not None:
            # The other column is in UTC if the user's zone accounts for all of the difference.
            local = _local_wall(pair[1], options.timezone)
            if (local == pair[0].wall).all():
                return True
    return not readable


def _local_wall(stamps: Stamps, zone: str) -> np.ndarray:
    """Times with offsets, or in UTC, as seconds since 1970 on the clock of `zone`."""
    times = pd.to_datetime(_instants(stamps), unit="s", utc=True)
    local = times.tz_convert(time_zone(zone)).tz_localize(None)
    return local.to_numpy("datetime64[s]").astype(np.int64)


def on_clock_of(main: Column, column: Column, stamps: Stamps, options: Options) -> Stamps:
    """The `stamps` of a column of instants, on the user's local clock if `main` keeps that."""
    if options.timezone is None or _is_zoned(main) or not _both_fixed([stamps], column):
        return stamps
    days, clock = np.divmod(_local_wall(stamps, options.timezone), DAY)
    return replace(stamps, day=days * DAY, clock=clock.astype(float), offset=np.nan * clock)


def check_second_time(
    main: Column, stamps: Stamps, dated: list[Column], table: CellTable, options: Options
) -> None:
    """A date and a time in two columns are a rival to whole times that name no zone."""
    settled = _asked(table, options) or _is_zoned(main) or says_start(main.name)
    if settled or says_end(main.name) or all(":" in column.sample[-1] for column in dated):
        return
    for other in matching("(local)?(time|uhrzeit|zeit)(local)?", clock_columns(table)):
        try:
            apart = read_clocks(other, table, options).clock - stamps.clock
        except InputError:
            continue
        if ((apart + 60) % DAY > 120).any():  # one of them may leave out the seconds
            raise _disagreement(main, other, table, options)


def _disagreement(best: Column, other: Column, table: CellTable, options: Options) -> InputError:
    cause = _DISAGREE.format(table.place, choices((best.name, other.name)))
    return options.ask(cause, "time_column", best.name, other.name, repair="Keep only one of them")


def _is_an_offset(seconds: np.ndarray) -> bool:
    steady = np.ptp(seconds) <= HOUR and not (seconds % 900).any()
    return bool(steady and np.abs(seconds).max() <= 14 * HOUR)


def _instants(stamps: Stamps) -> np.ndarray:
    return stamps.wall - np.nan_to_num(stamps.offset)


def _both_fixed(pair: list[Stamps], *columns: Column) -> bool:
    """Whether both columns are instants as they stand: with offsets, or in UTC itself."""
    return all(
        not np.isnan(stamps.offset).any() or re.search(r"(utc|gmt)(?! ?[+-])", words(column.name))
        for stamps, column in zip(pair, columns, strict=True)
    )


def time_of_day_column(
    asked: list[Column],
    clocks: list[Column],
    parts: list[Column],
    table: CellTable,
    options: Options,
) -> Column | None:
    """The column of times, hours or periods that goes with a column of dates."""
    hours = matching(HOUR_COLUMN, parts)
    starts = [column for column in clocks if not says_end(column.name)]
    found = [
        c for c in asked + starts + clocks + hours + matching(PERIOD_COLUMN, parts) if c.sample
    ]
    if not found or asked:
        return next(iter(found), None)
    best = found[0]
    named = [c for c in clocks if TIME_WORDS.search(words(c.name)) or matching(HOUR_COLUMN, [c])]
    for other in named if best in clocks else hours:
        alike = all(says(other.name) == says(best.name) for says in (says_end, says_start))
        rival = alike and other.sample and not ISSUED.search(words(other.name))
        if rival and (other.cells() != best.cells()).any():
            raise _disagreement(best, other, table, options)
    return best
