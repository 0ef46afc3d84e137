"""Find the table in rows of cells: below titles and above totals, without empty rows."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, dropwhile, islice

import numpy as np

from dermarket.data.reading.cells import (
    MAX_COLUMNS,
    CellTable,
    Column,
    Ints,
    Row,
    check_cells,
    pack,
)
from dermarket.data.reading.layouts import HEADERS
from dermarket.data.reading.names import TIME_WORDS, find, key, words
from dermarket.data.reading.numerals import is_number
from dermarket.data.reading.options import Options
from dermarket.data.reading.tables.nem12 import is_nem12, nem12_table
from dermarket.data.reading.tables.stated_times import fits_format, with_stated_times
from dermarket.data.reading.tables.title_dates import dated_reports, undated_header
from dermarket.data.reading.tables.undated_rows import dates_filled_down, without_other_rows
from dermarket.data.reading.times.stamps import is_date
from dermarket.data.reading.units import unit_in, without_unit
from dermarket.errors import InputError

HEAD_ROWS = 200

_WITH_UNIT = re.compile(r"[-\d.,]+( ?(?:(?:[A-Za-z]{1,3}|[€$£])/)?[kMG]?Wh?| [A-Z]{3})")
_BLOCK_CELLS = 500_000
_BLOCK_ROWS = 300  # holding more rows at once sets off the garbage collector again and again


def first_rows(rows: Iterator[Row], options: Options) -> list[Row]:
    """The rows among which the header is: the first ones, or those around the stated line."""
    if options.header_row == 0:
        # A title has no digits.
        return list(
            islice(dropwhile(lambda row: not re.search(r"\d", "".join(row[1])), rows), HEAD_ROWS)
        )
    above: deque[Row] = deque(maxlen=HEAD_ROWS)
    for row in rows if options.header_row else ():
        above.append(row)
        if row[0] >= (options.header_row or 0):
            break
    return [*above, *islice(rows, HEAD_ROWS)]


def find_header(head: Sequence[Row], options: Options) -> tuple[int, int] | None:
    """(position of the header among these first rows, position of the column of dates).

    The header is -1 if there is none. What the user states comes before any search.
    """
    names = options.listed("date_column") + options.listed("time_column")
    rows = [cells[:MAX_COLUMNS] for _, cells in head]
    if options.header_row is not None:
        lines = [0, *(line for line, _ in head)]
        header = lines.index(options.header_row) - 1 if options.header_row in lines else len(rows)
    elif names and (options.date_column is not None or options.time_format):
        named = (k for k, cells in enumerate(rows) if all(find(name, cells) for name in names))
        # Without the names, a header that is found serves to say which columns there are.
        if (header := next(named, -1)) < 0:
            return _search(rows)
    elif options.time_format:
        fitting = (k for k, row in enumerate(rows) if any(fits_format(c, options) for c in row))
        first = next((k for k in fitting if len(rows[k]) > 1), None)
        if (found := _search(rows)) or first is None:
            return found
        header = first - 1
    else:
        return _search(rows)
    below = rows[header + 1 : header + 6]
    if not below or len(rows[max(header, 0)]) < 2:
        return None
    heading = rows[header] if header >= 0 else _numbered(len(rows[0]))
    return header, _date_position(heading, below, options)


def _date_position(heading: list[str], below: list[list[str]], options: Options) -> int:
    """The stated column of dates, or else the first that holds any."""

    def holding(test: Callable[[str], bool]) -> list[int]:
        return [j for row in below for j, cell in enumerate(row[: len(heading)]) if test(cell)]

    def called(option: str) -> list[int]:
        return [heading.index(n) for name in options.listed(option) for n in find(name, heading)]

    dated = holding(lambda cell: is_date(cell) or fits_format(cell, options))
    timed = [j for j in called("time_column") if j in dated or not dated]
    parts = [j for j, name in enumerate(heading) if key(name) in ("year", "month", "day")]
    bare = holding(lambda cell: is_date(cell, bare_numbers=True))
    return [*called("date_column"), *parts * (len(parts) > 1), *timed, *dated, *bare, 0][0]


def _numbered(width: int) -> list[str]:
    return [f"column {j + 1}" for j in range(width)]


def _search(rows: list[list[str]]) -> tuple[int, int] | None:
    """Named time columns are tried first, because details above a table may hold dates too."""
    dated = [any(map(is_date, cells)) for cells in rows]
    headers = _named_headers(rows, dated)
    if best := next(headers, None):
        for later in headers:
            # A small table of details, such as the period exported, may stand above the data.
            between, below = sum(dated[best[0] : later[0]]), sum(dated[later[0] :][:5])
            # Dated rows with no values, such as a list of source files, are details too.
            listed = not any(map(_has_values, rows[best[0] + 1 : later[0]]))
            if (between > 2 and not listed) or rows[later[0]] == rows[best[0]]:
                break
            if (between and below > (0 if listed else 2)) or (
                not between and _is_remark(rows[best[0]], best[1], len(rows[later[0]]))
            ):
                best = later
        return best
    for k, cells in enumerate(rows):
        if dated[k] and any(is_number(cell) and not is_date(cell) for cell in cells):
            j = next(j for j, cell in enumerate(cells) if is_date(cell))
            above = (i for i in range(k - 1, -1, -1) if not dated[i])
            return next((i for i in above if not _is_units(rows[i], j) or i == 0), -1), j
    return None


def _is_remark(cells: Sequence[str], time: int, width: int) -> bool:
    """Whether a line that speaks of time is about the table of that width, and not its header."""
    commented = cells[0].lstrip().startswith(("#", "//")) and cells[0].strip() != "#"
    labelled = re.search(r":(\s|$)|^time ?zone", cells[time], re.I)
    return bool(commented or labelled) or len(cells) < width


def _has_values(cells: Sequence[str]) -> bool:
    """Whether a row has a number that is no date or year."""
    numbers = (cell for cell in cells if is_number(cell) and not is_date(cell))
    return any(not re.fullmatch(r"\s*(19|20)\d\d\s*", cell) for cell in numbers)


def _named_headers(rows: list[list[str]], dated: list[bool]) -> Iterator[tuple[int, int]]:
    for k, cells in enumerate(rows):
        if dated[k] or sum(map(bool, map(str.strip, cells))) < 2:
            continue
        for j in (j for j, name in enumerate(cells) if TIME_WORDS.search(words(name[:200]))):
            below = [row for row in rows[k + 1 : k + 4] if j < len(row)]
            parted = key(cells[j]) == "year" or (
                key(cells[j]) == "day" and "month" in map(key, cells)
            )
            numbered = parted and any(row[j].strip().isdigit() for row in below[-1:])
            if numbered or any(is_date(row[j], bare_numbers=True) for row in below):
                yield k, j
                break


def _is_units(cells: Sequence[str], time: int) -> bool:
    others = [cell.strip() for j, cell in enumerate(cells) if j != time and cell.strip()]
    units = (c == "-" or (unit_in(c) and not without_unit(c).strip("€$£")) for c in others)
    return bool(others) and all(units)


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that are not empty."""
    return (row for row in rows if row[1] and (row[1][0].strip() or "".join(row[1]).strip()))


def text_of(rows: Iterable[Row]) -> str:
    """Rows that are no data, as lines of text."""
    return "\n".join(" ".join(cells) for _, cells in rows)


def make_tables(
    rows: Iterable[Row], place: str, separator: str, sheet: str, options: Options
) -> list[CellTable]:
    """The table in `rows`, if there is one; or one for each day, where titles give the dates."""
    remaining = filled(rows)
    head = with_known_header(first_rows(remaining, options), options)
    source = (place, separator, sheet, options)
    if is_nem12(head, place):
        tables = [nem12_table(chain(head, remaining), *source)]
    elif undated := undated_header(head, options):
        reports = dated_reports(chain(head, remaining), head[undated[0]], undated[1], place)
        tables = [_table(report, iter(()), (header, 0), *source) for report, header in reports]
        return [replace(table, daily=True) for table in tables if table]
    else:
        found = find_header(head, options)
        tables = [_table(head, remaining, found, *source)] if found else []
    return [table for table in tables if table]


def with_known_header(head: list[Row], options: Options) -> list[Row]:
    """The first rows, with a header in place of a line that only names a headerless format."""
    names = head and options.header_row is None and HEADERS.get(key("".join(head[0][1])))
    return [(head[0][0], list(names)), *head[1:]] if names else head


def _table(
    head: list[Row],
    remaining: Iterator[Row],
    found: tuple[int, int],
    place: str,
    separator: str,
    sheet: str,
    options: Options,
) -> CellTable | None:
    header, time = found
    first = header + 1
    while first < len(head) and _is_subheading(head[first][1], time):
        first += 1
    names = _column_names([cells for _, cells in head], header, first, time)
    if header < 0 and (
        options.date_column is not None or find(options.time_column, _numbered(len(names)))
    ):
        names = _numbered(len(names))
    check_cells(place, 0, len(names))
    blocks, lines = _gather(chain(head[first:], remaining), names, time, place, options)
    if not lines:
        return None
    title, remarks = text_of(head[: max(header, 0)]), text_of(head[header + 1 : first])
    columns = [_with_unit_in_name(Column(*named)) for named in zip(names, blocks, strict=True)]
    table = CellTable(place, columns, np.concatenate(lines), title, separator, sheet, remarks)
    table, time = with_stated_times(table, time, options)
    return without_other_rows(dates_filled_down(table, time), time, options)


def _gather(
    rows: Iterator[Row], names: list[str], time: int, place: str, options: Options
) -> tuple[list[list[str]], list[Ints]]:
    """(each column's blocks, each block's line numbers)."""
    blocks: list[list[str]] = [[] for _ in names]
    lines, short, count, width = [], [], 0, len(names)
    stated = options.time_format is not None or options.date_column is not None
    while chunk := list(islice(rows, min(_BLOCK_CELLS // width, _BLOCK_ROWS))):
        count += len(chunk)
        check_cells(place, count * width)
        short += [n for n, row in chunk if time < len(row) < width and row[time][:1].isdigit()]
        cells = [
            row if len(row) == width else _fit(row, n, width, time, place, stated)
            for n, row in chunk
        ]
        lines.append(np.array([line for line, _ in chunk], dtype=np.int64))
        for column, part in zip(blocks, zip(*cells, strict=True), strict=True):
            column.append(pack(part))
    if 0 < len(short) < count / 2:
        options.note(
            f"{place}: {len(short):,} rows, from line {short[0]}, have fewer cells than the "
            "header. Their last cells are taken as gaps."
        )
    return blocks, lines


def _with_unit_in_name(column: Column) -> Column:
    """Move the unit from cells such as `12.5 kWh` to the name. Any other is then no number."""
    found = _WITH_UNIT.fullmatch(column.sample[0]) if column.sample else None
    if not found or not (unit := unit_in(f"[{found[1].strip()}]")):
        return column
    if unit_in(column.name) not in (None, unit):
        return column
    suffix = re.compile(rf"(?<=\d){re.escape(found[1])} *$", re.M)
    blocks = [suffix.sub("", block) for block in column.blocks]
    return Column(column.name + f" [{found[1].strip()}]" * (not unit_in(column.name)), blocks)


def _is_subheading(cells: Sequence[str], time: int) -> bool:
    dated = time < len(cells) and is_date(cells[time], bare_numbers=True)
    return not dated and not any(map(is_number, cells))


def _column_names(rows: list[list[str]], header: int, first: int, time: int) -> list[str]:
    """The header's names, with units from the rows next to it, and groups where names repeat."""
    if header < 0:
        return ["time" if j == time else name for j, name in enumerate(_numbered(len(rows[0])))]
    names = [" ".join(name.split()) for name in rows[header]]
    above = rows[header - 1] if header and len(rows[header - 1]) > 1 else []
    for cells in [*rows[header + 1 : first], above if _is_units(above, time) else []]:
        for j, cell in enumerate(cell.strip() for cell in cells[: len(names)]):
            if cell and not names[j]:
                names[j] = cell
            elif j != time and len(cell) < 20 and unit_in(cell) and not unit_in(names[j]):
                names[j] += f" [{cell.strip('[]()')}]"
            elif j == time and re.search(r"\b(UTC|GMT)\b", cell):
                names[j] += f" ({cell.strip('[]()')})"
    return _with_groups(names, above, time)


def _with_groups(names: list[str], above: list[str], time: int) -> list[str]:
    """The row above names groups of columns if that tells them apart. Otherwise it is a title."""
    counts, group, grouped = Counter(names), "", list(names)
    only_units = _is_units(names, time) and len(names) > 2
    for j, name in enumerate(names):
        group = above[j].strip() or group if j < len(above) else group
        if name and group and j != time and (counts[name] > 1 or only_units):
            grouped[j] = f"{group} {name}"
    apart = only_units or len(set(grouped)) > len(counts)
    return grouped if apart and not any(map(is_date, above)) else names


def _fit(cells: list[str], line: int, width: int, time: int, place: str, stated: bool) -> list[str]:
    """Pad or trim a row to the header's width, unless that would lose a cell of data."""
    extra = "".join(cells[width:]).strip()
    if extra and (
        is_date(cells[time], True) or cells[time].strip().isdigit() or (stated and is_number(extra))
    ):
        raise InputError(
            f"{place}, line {line}: has {len(cells)} cells, but the header has {width}. Name "
            "every column, and put quotes round any number or date that contains the separator."
        )
    return (cells + [""] * width)[:width]
