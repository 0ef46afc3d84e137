"""Rows without a time: those below a merged cell, and totals, footnotes and trailers."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dermarket.data.reading.cells import CellTable, Column, Flags, pack
from dermarket.data.reading.names import key, plain
from dermarket.data.reading.numerals import is_number
from dermarket.data.reading.options import Options
from dermarket.data.reading.times.column_choice import HOUR_COLUMN, PERIOD_COLUMN
from dermarket.data.reading.times.stamps import DATE, is_clock, is_date

_SUMMARY = re.compile(
    r"\W*(?:(?:grand|sub|daily|day|monthly|weighted)\W?)?(?:tota+l(?:e?s?|t|i)|sum(?:s|m?[ae]n?|mary)?"
    r"|(?:tages|monats|zwischen)summe|gesamt\w*|insgesamt|somm[ae]|som|i alt|razem|yhteensa|count"
    r"|averages?|avg|mean|median?|mittel(?:wert)?|durchschnitt|moyenne|gemiddelde?|promedio|medel"
    r"|gennemsnit|ø|m(?:in|ax)(?:im[aou]m?l?)?)(?![^\W\d_])"
)
# Exchanges list the mean price of each block of hours below the hours.
_BLOCK = re.compile(r"\W*(?:base|(?:off|on)?\W?peak)(?:\W?load)?(?![^\W\d_])|rtc\b")
_DATE_AND_WORD = re.compile(rf"(?:{DATE})\W+([^\W\d_]{{3}}\D*)", re.I)
_NUMBERED = re.compile(f"{HOUR_COLUMN}|{PERIOD_COLUMN}")
_MOST_REMARKS = 200


def is_summary(cell: str) -> bool:
    """Whether a cell starts with a word such as `Total`, `Max` or `Mittelwert`."""
    return bool(_SUMMARY.match(plain(cell[:80])))


def is_time_of_day(cell: str, name: str) -> bool:
    """Whether a cell is a time of day, or a number in a column that counts hours or periods."""
    numbered = re.fullmatch(r"(?:HE? ?)?\d{1,4}", cell, re.I) and _NUMBERED.fullmatch(key(name))
    return bool(numbered) or is_clock(cell)


def _time_of_day_columns(table: CellTable) -> list[Column]:
    return [c for c in table.columns if c.sample and is_time_of_day(c.sample[0], c.name)]


def _rows_where(column: Column, test: Callable[[str], object]) -> Flags:
    codes, cells = column.coded
    return np.array([bool(test(cell)) for cell in cells])[codes]


def _timed(table: CellTable) -> Flags:
    """The rows that have a time of day in a column of its own."""
    timed = np.zeros(len(table.lines), bool)
    for column in _time_of_day_columns(table):
        timed |= _rows_where(column, partial(is_time_of_day, name=column.name))
    return timed


def is_wordy(cell: str) -> bool:
    """Whether a cell in the column of dates is text, such as `Total` or `24 lines`."""
    if cell[-2:].isalpha() and (found := _DATE_AND_WORD.fullmatch(cell)) and is_summary(found[1]):
        return True
    if cell[:1].isdigit():
        return bool(re.fullmatch(r"[\d,.]+ +((?i:row|record).*|[^\W\d_]{3}\D*)", cell))
    return not is_date(cell)


def dates_filled_down(table: CellTable, time: int) -> CellTable:
    """Where merged cells give a date only on the day's first row, give it to the others."""
    column = table.columns[time]
    codes, cells = column.coded
    if "" not in cells[1:] or ":" in cells[0]:
        return table
    timed = _timed(table)
    given = codes != cells.index("")
    dates = [code for code in codes[given] if is_date(cells[code], bare_numbers=True)]
    if len(dates) > len(set(dates)):
        return table
    above = np.maximum.accumulate(np.where(given, np.arange(len(codes)), 0))
    texts = np.array(cells, dtype=object)[np.where(timed, codes[above], codes)]
    dated = Column(column.name, [pack(texts.tolist())])
    return replace(table, columns=[dated if c is column else c for c in table.columns])


def _trailer(table: CellTable, time: int) -> Flags:
    """A last row that ends at the column of dates with no date, as a count of lines does."""
    last = np.arange(len(table.lines)) == len(table.lines) - 1
    own, *later = (column.blocks[-1].rpartition("\n")[2] for column in table.columns[time:])
    return last & bool(later and not "".join(later).strip() and not is_date(own, True))


def without_other_rows(table: CellTable, time: int, options: Options) -> CellTable:
    """Leave out totals, footnotes and repeated headers. A damaged time stays, to be refused."""
    skipped, dates = _other_rows(table, time), table.columns[time]
    if not skipped.any():
        return table
    count = np.count_nonzero(skipped)
    options.note(
        f"{table.at(int(skipped.argmax()))}: left out, as it has no time"
        + (f"; so are {count - 1:,} more rows." if count > 1 else ".")
    )
    texts = zip(*(c.cells()[-_MOST_REMARKS:] for c in table.take(skipped).columns), strict=True)
    remarks = (" ".join(row).strip() for row in texts if row[time] != dates.name)
    return replace(table.take(~skipped), remarks="\n".join([table.remarks, *remarks]))


def _other_rows(table: CellTable, time: int) -> Flags:
    """Of the rows that lack a date or a time of day, those that are no data."""
    dates, clocks, timed = table.columns[time], _time_of_day_columns(table), _timed(table)
    undated = _rows_where(dates, is_wordy) | _trailer(table, time)
    odd, midnight = undated.copy(), np.zeros_like(undated)
    if 2 * sum(cell[0].isdigit() for cell in dates.sample) > len(dates.sample):
        odd |= _rows_where(dates, lambda cell: cell[:1].isalpha())  # such as `Total 31.01.2024`
    if any(":" in cell for cell in dates.sample[:2]):
        midnight = _rows_where(dates, lambda cell: ":" not in cell) & ~odd
    elif clocks:
        odd |= ~timed
        for column in clocks:  # a summary's figures may have slipped into one of these
            odd |= _rows_where(column, is_summary)
    doubtful = odd | midnight
    if not doubtful.any() or doubtful.all():
        return np.zeros_like(odd)
    numeric, summary = np.zeros((2, len(odd)), bool)
    for column, part in zip(table.columns, table.take(doubtful).columns, strict=True):
        if column in (dates, *clocks):
            summary[doubtful] |= _rows_where(part, is_summary) | _rows_where(part, _ends_in_summary)
            continue
        numeric[doubtful] |= _rows_where(part, is_number) & (part.cells() != column.name)
        if (named := _rows_where(part, is_summary)).any():
            # A word that rows of data have too is a label, such as a site called Max Park.
            summary[doubtful] |= named & ~np.isin(part.cells(), column.take(~doubtful).coded[1])
    below = odd & (np.arange(len(odd)) > np.flatnonzero(~doubtful)[-1]) & ~timed
    summary |= below & np.maximum.accumulate(below & summary)
    footer = below & undated & (np.count_nonzero(below & numeric & ~summary) <= 2)
    return (odd & ~numeric) | summary | footer


def _ends_in_summary(cell: str) -> bool:
    """Whether a cell in place of a time names a block of hours, or sums up the date before it."""
    found = _DATE_AND_WORD.fullmatch(cell)
    return is_summary(found[1]) if found else bool(_BLOCK.match(plain(cell[:80])))
