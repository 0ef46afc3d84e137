"""Daily reports, whose date stands only above the header."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from dermarket.data.reading.cells import Row, tidy
from dermarket.data.reading.names import ISSUED, TIME_WORDS, find, key, plain, words
from dermarket.data.reading.numerals import is_number
from dermarket.data.reading.options import Options
from dermarket.data.reading.tables.day_rows import names_a_day
from dermarket.data.reading.tables.stated_times import fits_format
from dermarket.data.reading.tables.undated_rows import is_summary, is_time_of_day
from dermarket.data.reading.times.stamps import DATE, is_clock, is_date
from dermarket.errors import InputError

ONE_DATE = (
    "If the rows have only times of day, the title has no date of delivery, or several dates: "
    "leave one above the header, as in `Date: 2024-01-31`."
)

_DATE = re.compile(rf"(?<![\w.])(?:{DATE}|(?:19|20)\d\d[01]\d[0-3]\d)(?!\d)", re.I)
_DATE_PART = "dat(e|um|o|a)|fecha|doy|day(ofyear)?|year|month|jahr|monat|tag|mes|dia|mois|jour"
_NOT_DELIVERY = re.compile(rf"{ISSUED.pattern}|auction (date|day)|auktions(tag|datum)|as of")
_ACROSS = -1  # in place of the column of times, where each time has a column


def undated_header(head: Sequence[Row], options: Options) -> tuple[int, int] | None:
    """(position of the header, of the column of times), if only the title has a date."""
    if options.date_column is not None or options.header_row == 0:
        return None
    for k, (line, names) in enumerate(head[:-1]):
        if options.header_row not in (None, line) or len(names) < 2:
            continue
        below = [cells for _, cells in head[k + 1 : k + 4]]
        time = _ACROSS if names_a_day(names) else _time_column(names, below, options)
        if time is not None:
            dated = any(re.fullmatch(_DATE_PART, key(name)) for name in names) or any(
                _is_a_date(cell, name, options)
                for _, cells in head[k : k + 3]
                for name, cell in zip(names, cells, strict=False)
            )
            # Times in the details above a table of dates, such as opening hours, are no table.
            later = [_is_dated_data(cells) for _, cells in head[k + 1 :]]
            dated = dated or (True, True) in pairwise(later)
            return None if dated or len(_dates(head[:k])) != 1 else (k, time)
        if len(below) > 2 and all(map(_is_dated_data, below)):
            return None
    return None


def _is_dated_data(cells: list[str]) -> bool:
    dates = [is_date(cell) for cell in cells[:20]]
    return any(dates) and any(is_number(c) and not d for c, d in zip(cells, dates, strict=False))


def _time_column(names: list[str], below: list[list[str]], options: Options) -> int | None:
    if any(is_number(name) or is_clock(name) for name in names):
        return None
    for j, name in enumerate(names):
        stated = options.time_column is not None and bool(find(options.time_column, [name]))
        cells = [row[j].strip() if j < len(row) else "" for row in below[:2]]
        if all(is_time_of_day(c, name) or (stated and c[:1].isdigit()) for c in cells):
            return j
    return None


def _is_a_date(cell: str, name: str, options: Options) -> bool:
    bare = (cell.strip().isdigit() and len(cell) > 7) or bool(TIME_WORDS.search(words(name)))
    return is_date(cell, bare) or fits_format(cell, options)


def dated_reports(
    rows: Iterable[Row], header: Row, time: int, place: str
) -> Iterator[tuple[list[Row], int]]:
    """(rows with a date in front, position of the header) for each day's report in a file."""
    above: list[Row] = []
    report: list[Row] = []
    title: list[Row] = []
    date = ""
    for row in rows:
        line, cells = row
        if line == header[0] or (line > header[0] and _repeats(cells, header[1], time)):
            header = row
        elif line < header[0] or not _is_data(cells, header[1], time):
            above.append(row)
        else:
            if not report or report[0][0] != header[0] or _dates(above):
                if report:
                    yield _whole(title, report, time, place)
                if len(dates := _dates(above)) != 1:
                    raise InputError(f"{place}, line {line}: has no column of dates. {ONE_DATE}")
                title, above, date = above, [], dates[0]
                report = [(header[0], ["date", header[1][0].strip() or "series", *header[1][1:]])]
            report += [*map(_undated, above), (line, ["" if _is_total(cells) else date, *cells])]
            above = []
    if report:
        yield _whole(title, [*report, *map(_undated, above)], time, place)


def _repeats(cells: list[str], names: list[str], time: int) -> bool:
    """Whether a row is the next day's header, which on a clock change has other hours."""
    return cells == names or (time == _ACROSS and cells[:20] == names[:20])


def _is_data(cells: list[str], names: list[str], time: int) -> bool:
    """Whether a row has values. A line that dates the next report may have a number too."""
    if time == _ACROSS:
        timed = len(cells) > 22 and is_number(cells[20])
    else:
        timed = time < len(cells) and is_time_of_day(cells[time].strip(), names[time])
    return timed or (any(map(is_number, cells)) and not any(map(_DATE.search, cells)))


def _is_total(cells: list[str]) -> bool:
    return is_summary(cells[0]) and len(cells[0].split()) == 1


def _undated(row: Row) -> Row:
    return row[0], ["", *row[1]]


def _dates(title: Sequence[Row]) -> list[str]:
    """The dates in these rows, without those on which the file was made."""
    dates = []
    for _, cells in title:
        text = " ".join(tidy(cell[:300]) for cell in cells[:50]).replace(" de ", " ")
        labels = zip(_DATE.split(text), _DATE.findall(text), strict=False)
        dates += [date for label, date in labels if not _NOT_DELIVERY.search(plain(label))]
    return list(dict.fromkeys(dates))


def _whole(title: list[Row], report: list[Row], time: int, place: str) -> tuple[list[Row], int]:
    """Title and table, unless the table runs on past midnight, into a day that it does not name."""
    cells = ((line, row[time + 1]) for line, row in report[1:] if row[0] and time + 1 < len(row))
    hours = [
        (n, int(m[1])) for n, cell in cells if (m := re.match(r" *(\d\d?):\d\d[^apm]*$", cell))
    ]
    for (_, before), (line, hour) in pairwise(hours[:-1]):
        if time != _ACROSS and before - hour > 12 and hour < hours[0][1] - 1:
            raise InputError(
                f"{place}, line {line}: runs past midnight, but only the title has a date. Add a "
                "column of dates."
            )
    return [*title, *report], len(title)
