"""Tables with a row for each day and a column for each time of day."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dermarket.data.reading.cells import CellTable, Column, pack
from dermarket.data.reading.numerals import holds_numbers
from dermarket.data.reading.tables.undated_rows import is_time_of_day
from dermarket.data.reading.times.stamps import has_times, is_clock, is_date

# After the number may come a sign for the hour, such as 시 or 時, in any code page.
_NUMBERED = re.compile(
    r"(he|h|hr|hour|hour ending|hora|stunde)? ?_?(\d\d?[abx*]?) ?(?:h|[^\x00-\x7f]{1,2})?", re.I
)
_QUARTER = re.compile(r"H(\d\d?)Q([1-4])", re.I)
_PERIODS = (46, 48, 50, 92, 96)
_SUMMARY = re.compile("total|sum|average|mean|min|max", re.I)
_LABEL = re.compile("(id|no|number|code|mpan|ean)$", re.I)


def _is_time(name: str) -> bool:
    return is_clock(name) or bool(_NUMBERED.fullmatch(name) or _QUARTER.fullmatch(name))


def names_a_day(names: Sequence[str]) -> bool:
    """Whether a row could be a header with a column for each time of a day."""
    times = [name for name in map(str.strip, names[:400]) if _is_time(name)] * (len(names) > 22)
    numbers = [int(name) for name in times[:2] if name.isdecimal()]
    return len(set(times)) > 22 and numbers in ([], [0, 1], [1, 2])


def unfold(table: CellTable, wanted: Sequence[str]) -> CellTable:
    """Such a table with a row for each interval. Any other table is returned as it is."""
    timed = [c for c in table.columns if _is_time(c.name)]
    others = (
        [column for column in table.columns if column not in set(timed)] if len(timed) > 22 else []
    )
    dates = [c for c in others if c.sample and is_date(c.sample[0], bare_numbers=True)]
    hours = [_NUMBERED.fullmatch(column.name) for column in timed]
    if not dates or has_times(dates[0]):
        return table
    periods = all(hours) and len(timed) > 25
    by_hour = any(c.sample and is_time_of_day(c.sample[0], c.name) for c in others)
    instants = re.fullmatch(r"\d{9,}Z?|\d+[.,]\d+", dates[0].sample[-1])  # as seconds since 1970
    asked = any(column.name in wanted for column in timed)
    if periods and (by_hour or instants or asked or len(timed) not in _PERIODS):
        return table  # the numbers name members
    labels = [hour[2] if hour else column.name for hour, column in zip(hours, timed, strict=True)]
    ending = any(hour and (hour[1] or "").lower() in ("he", "hour ending") for hour in hours)
    name = "period" if periods else "hour ending" if ending else "hour"
    if all(quarters := [_QUARTER.fullmatch(label) for label in labels]):
        name, labels = "period", [str(4 * int(q[1]) + int(q[2]) - 4) for q in quarters if q]
    cells = np.array([column.cells() for column in timed])
    # What is left of a row's numbers, such as the day's total, is no series.
    after = table.columns[table.columns.index(timed[-1]) :]
    figures = [c for c in after if holds_numbers(c) and not _LABEL.search(c.name)]
    kept = [c for c in others if c in dates or not (c in figures or _SUMMARY.search(c.name))]
    columns = [_repeated(column, len(timed)) for column in kept]
    columns.append(Column(name, [pack(labels * len(table.lines))]))
    columns.append(
        Column("values" if "value" in table.keys else "value", [pack(cells.T.ravel().tolist())])
    )
    return replace(table, columns=columns, lines=np.repeat(table.lines, len(timed)))


def _repeated(column: Column, times: int) -> Column:
    return Column(column.name, [pack(column.cells().repeat(times).tolist())])
