"""Australia's NEM12 meter files: a 200 record for each channel, and a 300 record for each day."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile

import numpy as np

from dermarket.data.reading.cells import CellTable, Column, Row, check_cells, pack
from dermarket.data.reading.options import Options
from dermarket.errors import InputError

_NAMES = ("NMI", "Channel", "Unit", "Date", "Start", "End", "Value")
# By the suffix's first letter, as the site sees it. The others are reactive energy and the like.
_DIRECTIONS = {"E": "Import", "B": "Export"}
_QUALITY = re.compile(r"[AEFNSV](\d\d)?", re.I)


@dataclass
class _Day:
    line: int
    labels: list[str]  # its NMI, channel, unit and date
    values: list[str]
    quality: list[str]


def is_nem12(head: Sequence[Row], place: str) -> bool:
    """Whether the first rows are NEM12 records. Some portals leave out the 100 record."""
    starts = [[cell.strip().upper() for cell in cells[:2]] for _, cells in head]
    if ["100", "NEM13"] in starts:
        raise InputError(f"{place}: is NEM13, which has no intervals. Ask for the NEM12 file.")
    first = [cells[0] for cells in starts if cells[0].isdigit()][:2]
    channel = any(cells[0].strip() == "200" and _minutes(cells) for _, cells in head)
    return ["100", "NEM12"] in starts or (first == ["200", "300"] and channel)


def nem12_table(
    rows: Iterable[Row], place: str, separator: str, sheet: str, options: Options
) -> CellTable | None:
    """A row for each interval of each channel. Readings of quality N, for null, are gaps."""
    blocks: list[list[str]] = [[] for _ in _NAMES]
    lines, counts, estimated, total = [], [], 0, 0
    for day in _days(rows, place):
        count = len(day.values)
        check_cells(place, (total := total + count) * len(_NAMES))
        edges = ["{:02}:{:02}".format(*divmod(1440 // count * k, 60)) for k in range(count + 1)]
        values = ["" if q == "N" else v for v, q in zip(day.values, day.quality, strict=True)]
        cells = [*([label] * count for label in day.labels), edges[:-1], edges[1:], values]
        for column, part in zip(blocks, cells, strict=True):
            column.append(pack(part))
        estimated += sum(quality in "EFS" for quality in day.quality)
        lines.append(day.line)
        counts.append(count)
    if estimated:
        options.note(f"{place}: {estimated:,} readings are estimates or substitutes, and are kept.")
    if not lines:
        return None
    columns = [Column(*named) for named in zip(_NAMES, blocks, strict=True)]
    return CellTable(place, columns, np.repeat(lines, counts), "NEM12", separator, sheet)


def _days(rows: Iterable[Row], place: str) -> Iterator[_Day]:
    """Each 300 record, once the 400 records below it have given its intervals their quality."""
    channel: list[str] = []
    day = None
    for line, row in dropwhile(lambda row: not row[1][0].strip().isdigit(), rows):
        cells, at = [cell.strip() for cell in row], f"{place}, line {line}"
        if cells[0] == "400":
            _mark(day, cells, at)
            continue
        if day:
            yield day
        day = _day(line, cells, channel, at) if cells[0] == "300" else None
        if cells[0] == "200":
            channel = cells
            if not _minutes(cells):
                raise _fault(at, "the ninth cell of a 200 record must be 5, 15 or 30 minutes")
        elif cells[0] not in ("100", "300", "500", "900") and re.search(r"\d", "".join(cells[1:])):
            raise _fault(at, f"{cells[0][:80]!r} is not a NEM12 record")
    if day:
        yield day


def _minutes(channel: Sequence[str]) -> int:
    text = channel[8].strip() if len(channel) > 8 else ""
    return int(text) if re.fullmatch("0?[15]|1[05]|[36]0", text) else 0


def _day(line: int, cells: list[str], channel: list[str], at: str) -> _Day:
    if not channel:
        raise _fault(at, "a 300 record has no 200 record above it")
    count = 1440 // _minutes(channel)
    end = next((k for k in range(2, len(cells)) if _QUALITY.fullmatch(cells[k])), len(cells))
    if end - 2 != count:
        cause = f"has {max(end - 2, 0)} readings, but its 200 record gives a day {count} intervals"
        raise _fault(at, cause)
    suffix = channel[4].upper()
    name = f"{_DIRECTIONS.get(suffix[:1], 'Auxiliary')} {suffix}"
    quality = cells[end][0].upper() if end < len(cells) else "A"
    return _Day(line, [channel[1], name, channel[7], cells[1]], cells[2:end], [quality] * count)


def _mark(day: _Day | None, cells: list[str], at: str) -> None:
    found = re.match(r"400,(\d{1,4}),(\d{1,4}),([AEFNS])", ",".join(cells).upper())
    if not (day and found and 1 <= int(found[1]) <= int(found[2]) <= len(day.values)):
        raise _fault(at, "a 400 record must give the quality of intervals of the day above it")
    for interval in range(int(found[1]) - 1, int(found[2])):
        day.quality[interval] = found[3]


def _fault(at: str, cause: str) -> InputError:
    return InputError(f"{at}: {cause}. Correct it, or get the file again.")
