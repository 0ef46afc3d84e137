"""Tables from delimited text, workbooks, Parquet files, zip archives and data frames."""

import csv
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice, pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from dermarket.data.reading.cells import CellTable, Column, Row, check_cells, pack
from dermarket.data.reading.layouts import publishers_encoding
from dermarket.data.reading.names import choices, find
from dermarket.data.reading.options import Options
from dermarket.data.reading.tables.headers import (
    HEAD_ROWS,
    filled,
    find_header,
    first_rows,
    make_tables,
    text_of,
    with_known_header,
)
from dermarket.data.reading.tables.nem12 import is_nem12
from dermarket.data.reading.tables.parquet import MAGIC, parquet_frame
from dermarket.data.reading.tables.stated_times import with_stated_times
from dermarket.data.reading.tables.title_dates import ONE_DATE, undated_header
from dermarket.data.reading.times.stamps import is_clock, is_date
from dermarket.errors import InputError, import_extra
from dermarket.formats.text import LEGACY_ENCODING, check_size, decode, read_bytes

SEPARATORS = ("\t", ";", "|", ",")
MAX_SECTIONS = 100

_SECTION = re.compile("^I,", re.M)
_TABLE_FILE = re.compile(r"\.(csv|tsv|txt|xlsx|parquet|zip)$|marginalpdbc\w*\.\d$", re.I)
_PIECE = 1 << 20
_DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


def read_tables(source: Any, options: Options) -> list[CellTable]:
    """Every table in a file or data frame. A file's kind is told from its content."""
    if isinstance(source, pd.Series | pd.DataFrame):
        return [_frame_table(source, options.role or "the data frame", options)]
    tables = _file_tables(read_bytes(source), str(source), options)
    if not tables:
        stated = options.named("header_row", "date_column", "time_column", "time_format")
        at = f" below line {options.header_row}" * bool(options.header_row)
        raise InputError(
            f"{source}: holds no table of dates and values{at}. Give a CSV file or workbook with a "
            "header such as `time,value`, and below it rows such as `2024-01-31 13:00,41.5`."
            + f" {ONE_DATE} For any other layout, state it with {stated}."
            * (not options.in_folder)
        )
    # Beside a table with dates, one with only hours is a tariff or a mean day.
    dated = [table for table in tables if not table.daily]
    for table in (table for table in tables if dated and table.daily):
        options.note(f"{table.place}: left out, as it has no column of dates.")
    return dated or tables


def _file_tables(content: bytes, place: str, options: Options, sheet: str = "") -> list[CellTable]:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{place}: is an old or protected workbook. Save it as .xlsx or CSV.")
    if content.startswith(MAGIC) and b"\0" in content[:4096]:
        return [replace(_frame_table(parquet_frame(content, place), place, options), sheet=sheet)]
    if not content.startswith(b"PK\x03\x04"):
        text, encoding = decode(content, place, options.encoding or _code_page(content))
        del content
        if encoding == LEGACY_ENCODING and not options.encoding:
            other = (
                "Save it as UTF-8"
                if options.in_folder
                else f"Give {options.spell('encoding', 'cp1250')}"
            )
            # Western names have an accent here and there, but hardly three in a row.
            label = "Warning: " * bool(re.search(r"[^\x00-\x7f]{3}", text[:_PIECE]))
            options.note(f"{label}{place}: read as Windows-1252. {other} if names look wrong.")
        parts = _sections(text, sheet) if options.header_row is None else [(sheet, text)]
        return [t for name, part in parts for t in _text_tables(part, place, name, options)]
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # A member is never read beyond the size that it declares.
            check_size(place, sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" in archive.namelist():
                return _workbook_tables(content, place, options)
            if sheet and "." in sheet:
                raise InputError(f"{place}: is an archive within an archive. Unpack it first.")
            return _archive_tables(archive, place, options)
    except InputError:
        raise
    except _DAMAGED_ZIP as error:
        raise InputError(f"{place}: cannot be unpacked ({error}). Get the file again.") from None


def _code_page(content: bytes) -> str | None:
    start = content[:4096]
    return None if start.isascii() else publishers_encoding(start)


def _sections(text: str, sheet: str) -> Iterator[tuple[str, str]]:
    """Each table of a file whose rows are marked I for a header and D for data, or the whole."""
    starts = [found.start() for found in _SECTION.finditer(text)] if "\nD," in text[:_PIECE] else []
    if not 1 < len(starts) <= MAX_SECTIONS:
        yield sheet, text
        return
    for first, end in pairwise([*starts, len(text)]):
        # Empty lines in place of the earlier tables keep the numbers of the lines.
        name = " ".join(text[first : first + 200].split(",")[1:3])
        yield name, "\n" * text.count("\n", 0, first) + text[first:end]


def _archive_tables(archive: zipfile.ZipFile, place: str, options: Options) -> list[CellTable]:
    names = [name for name in archive.namelist() if _TABLE_FILE.search(name)]
    names = [name for name in names if not name.startswith("__MACOSX")]
    if not (len(names) == 1 and names[0].lower().endswith("xlsx")):
        names = _chosen_sheets(names, place, options)
    if sum(name.lower().endswith("xlsx") for name in names) > 1:
        raise InputError(f"{place}: holds several workbooks. Unpack it first.")
    parts = {n: _file_tables(archive.read(n), f"{place}, {n}", options, n) for n in names}
    return _joined(parts, place, options)


def _joined(parts: dict[str, list[CellTable]], place: str, options: Options) -> list[CellTable]:
    """The tables of all files or sheets. Among daily reports, one with none may be a lost day."""
    tables = [table for own in parts.values() for table in own]
    if any(table.daily for table in tables) and (empty := [n for n in parts if not parts[n]]):
        options.note(f"Warning: {place}: no table was found in {choices(empty)}. {ONE_DATE}")
    return tables


def _chosen_sheets(names: list[str], place: str, options: Options) -> list[str]:
    if options.sheet is None:
        return names
    if found := find(options.sheet, names):
        return found
    cause = f"{place}: has no sheet {options.sheet!r}. It has {choices(names, options.sheet)}."
    raise options.ask(cause, "sheet", *names[:1])


def _text_tables(text: str, place: str, sheet: str, options: Options) -> list[CellTable]:
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    check_cells(place, text.count("\n"))
    if '="' in text[:_PIECE]:
        # Some exports write ="007", so that a spreadsheet keeps the cell as it is.
        text = re.sub(r'(?<![^\n,;\t|])=(?="[^"\n]*"(?:[\n,;\t|]|$))', "", text)
    fault = None
    for wrapped, separator in product((False, True), [declared[1]] if declared else SEPARATORS):
        try:
            head = first_rows(filled(_rows(text, separator, wrapped, place)), options)
        except InputError as error:
            fault = error
            continue
        if is_nem12(head, place) or _splits_well(with_known_header(head, options), options):
            check_cells(place, text.count(separator) + text.count("\n"))
            rows = _rows(text, separator, wrapped, place)
            return make_tables(rows, place, separator, sheet, options)
    if fault:
        raise fault
    return []


def _splits_well(head: list[Row], options: Options) -> bool:
    """Whether these rows hold a table, and not one whose time column hides another separator."""
    found = undated_header(head, options) or find_header(head, options)
    if found is None:
        return False
    header, time = found[0], max(found[1], 0)
    if all(len(row) < 2 for _, row in head[header + 1 :]):
        return False
    cells = [row[time] for _, row in head[max(header, 0) : header + 2] if time < len(row)]
    return not any(all(mark in cell for cell in cells) for mark in SEPARATORS[: 3 + (header >= 0)])


def _rows(text: str, separator: str, wrapped: bool, place: str) -> Iterator[Row]:
    """`wrapped` undoes a spreadsheet that took each whole line for one cell, and quoted it."""
    lines = _lines(text, place)
    if wrapped:
        lines = (re.sub(r'^"(.*)"[;,\t]*$', lambda m: m[1].replace('""', '"'), x) for x in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        line = 1
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error("a quotation mark is not closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{place}, line {line}: is not valid CSV ({error}). Correct it.") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """A quoted cell may span lines, but not ones that are rows of data."""
    later = (line for cell in cells for line in cell.split("\n")[1:] if separator in line)
    return any(is_date(part, bare_numbers=True) for line in later for part in line.split(separator))


def _lines(text: str, place: str) -> Iterator[str]:
    first = 0
    while first < len(text):
        last = text.find("\n", first + _PIECE)
        last = len(text) if last < 0 else last
        if last - first > 10 * _PIECE:
            raise InputError(f"{place}: has a line of over 9 MB. Give a table, a row on each line.")
        yield from (line + "\n" for line in text[first:last].split("\n"))
        first = last + 1


def _workbook_tables(content: bytes, place: str, options: Options) -> list[CellTable]:
    openpyxl = import_extra("openpyxl", "excel")
    try:
        with warnings.catch_warnings():
            # It warns of styles and extensions that it cannot keep; no value depends on them.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            names = [
                s.title for s in book.worksheets if options.sheet or s.sheet_state == "visible"
            ]
            tables = {
                n: make_tables(_sheet_rows(book[n], place), f"{place}, sheet {n!r}", "", n, options)
                for n in _chosen_sheets(names, place, options)
            }
            # A sheet with no table may describe the others.
            about = [_sheet_rows(book[n], place) for n, found in tables.items() if not found]
            remarks = text_of(row for rows in about for row in islice(rows, HEAD_ROWS))
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for damaged content
        raise InputError(f"{place}: the workbook is damaged ({error}). Save it again.") from None
    return [replace(t, remarks=f"{t.remarks}\n{remarks}") for t in _joined(tables, place, options)]


def _sheet_rows(sheet: Any, place: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut rows off
    cells = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells += len(row) + 1
        check_cells(place, cells)
        yield line, [_cell_text(value) for value in row]


def _cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float) and value == value:
        text = repr(float(value)).removesuffix(".0")
        # A fourth decimal shows that the point in 1.234 is no thousands separator.
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if value is None or pd.isna(value) is True:
        return ""
    return value.isoformat(" ") if isinstance(value, datetime) else str(value)


def _frame_table(data: pd.Series | pd.DataFrame, place: str, options: Options) -> CellTable:
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if data.empty:
        raise InputError(f"{place}: is empty. Give at least one row of values.")
    check_cells(place, data.size, data.shape[1])
    columns = []
    for level in range(data.index.nlevels):
        index = data.index.get_level_values(level)
        several = data.index.nlevels > 1
        if (
            index.dtype.kind in "iuf" and not (several and index.name)
        ) or index.name in data.columns:
            continue
        labels = several and isinstance(index[0], str) and not is_date(index[0])
        name = index.name or ("name" if labels and not is_clock(index[0]) else "time")
        columns.append(_frame_column(str(name), pd.Series(index)))
    for head, values in data.items():
        label = " ".join(map(str, head)) if isinstance(head, tuple) else str(head)
        columns.append(_frame_column(" ".join(label.split()), values))
    # What read_series returned keeps the unit that its file stated.
    title = f"unit: {data.attrs['unit']}" if data.attrs.get("unit") else ""
    table = CellTable(place, columns, np.arange(len(data)), title)
    return with_stated_times(table, 0, options)[0] if columns else table


def _frame_column(name: str, values: pd.Series) -> Column:
    if values.dtype.kind in "iuf" and not (values.dtype.kind != "f" and values.max() > 1e14):
        return Column(name, numbers=values.to_numpy(dtype=float, na_value=np.nan))
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        codes, distinct = pd.factorize(values.map(str))
    texts = np.array([*map(_cell_text, distinct), ""], dtype=object)[codes]
    return Column(
        name, [pack(texts[k : k + 100_000].tolist()) for k in range(0, len(texts), 100_000)]
    )
