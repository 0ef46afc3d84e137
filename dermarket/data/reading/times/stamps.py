"""Dates and times of day in any spelling, as seconds on the file's own clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import compress

import numpy as np
import pandas as pd

from dermarket.compiled import Floats
from dermarket.data.reading.cells import CellTable, Column, Flags, Ints, tidy
from dermarket.data.reading.options import YEARS, Options
from dermarket.errors import InputError

HOUR, DAY = 3600, 86400

_MONTH_NAMES = (
    "jan jän ene gen|feb fév fev|mar mär mrz mae maa mrt|apr avr abr|may mai maj mei mag|"
    "jun juin giu|jul juil lug|aug aoû aou ago|sep set|oct okt ott out|nov|dec dez déc dic des"
)
_MONTHS = {n: k + 1 for k, names in enumerate(_MONTH_NAMES.split("|")) for n in names.split()}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}}\.?"
_ORDINAL = r"\d\d?(?:st|nd|rd|th|\.)?"
DATE = (
    r"\d{4}-\d\d-\d\d|(?![12]\.8\.\d(?!\d))"  # 1.8.1 is a meter's register
    r"\d{1,4}[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d?)(?!\d)\.?"
    rf"|{_ORDINAL}[ /-]?{_MONTH},?[ /-]?(?:\d{{4}}|\d\d)|{_MONTH}[ /-]{_ORDINAL},?[ /-]\d{{4}}"
    rf"|\d{{4}}[ /-]{_MONTH}[ /-]\d\d?|\d{{4}}[年년] ?\d\d?[月월] ?\d\d?[日일]"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_STAMP = re.compile(rf"'?{_WEEKDAY}({DATE}|(?:19|20)\d{{6}})(.{{0,70}})", re.I)
_DATED = re.compile(rf"'?{_WEEKDAY}(?:{DATE}|(?:19|20)\d{{6}}(?=[T _]\d))(?![^\W\d_]{{3}})", re.I)
# Spellings that are put in the usual order first: time before date, C's `ctime`, and PVGIS's.
_REORDERED = (
    (re.compile(rf"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? ({DATE})", re.I), r"\2 \1"),
    (
        re.compile(rf"\w+ ({_MONTH}) +(\d\d?) (\d\d:\d\d:\d\d(?: [a-z]{{3,4}})?) (\d{{4}})", re.I),
        r"\2 \1 \4 \3",
    ),
    (re.compile(r"(\d{8}):(\d{4})"), r"\1T\2"),
)
REGION = (
    r"\b(?:(?:Europe|America|Asia|Africa|Australia|Pacific|Atlantic|Indian|Canada|US)"
    r"(?:/[A-Za-z_-]+)+|Etc/GMT[+-]\d\d?)"
)
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?")
_EPOCH = re.compile(r"1[0-8]\d{8}(?:000){0,3}(?:\.0+)?")
_CLOCK = re.compile(
    r"[T ,_:-]*(?:HE ?|H)?(?:(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)([.,]\d+)?)?)?)?"
    r" ?(?:([ap])\.?m\.?)? ?(?:uhr|h|시|時)? ?(?:(?:(x|\*|dst|b)|a)(?![a-z]))?"
    r" ?[(\[]?([a-z]{1,4}(?:/[a-z]{3,4})?)? ?(?:([+\u2212-])(\d\d?):?(\d\d)?)?[)\]]?(?: ?\[.+\])?",
    re.I,
)
# What stands between the two ends of a span, besides a hyphen, which may also start an offset.
_ARROW = (
    r"(?:[-=\u2013\u2014]*>+|[\u2010-\u2015\u2192\u21d2\u2794\u279c\u27a1\u27f6~\u301c]|\.\.+|--)"
)
_TO = r"(?:to|bis|until|till?|tot|t/m|hasta|até)"
_THEN = rf"(?:\s*(?:{_ARROW}|{_TO})\s*|\s+(?:[-\u2212/àa]|al|alle|do)\s+)"
_UNTIL = re.compile(
    rf"\s+(?:-|{_TO})\s+|\s*{_ARROW}\s*|(?<=:\d\d)(?:{_THEN}(?=\d)|[-/](?=\d+[-/.]\d+[-/.]\d))",
    re.I,
)
_UNTIL_CLOCK = re.compile(rf"(?:{_THEN}|\s*-\s*)(?=\d)", re.I)
_FROM = "(?:0 days|[Ff]rom|[Vv][oa]n|[Dd]e|[Ff]ra|[Dd]alle) "
_STARTS_CLOCK = re.compile(
    rf"\s*(1899-12-3. |1900-01-01 |{_FROM})?\d\d?(?:[ab]?:\d\d|h\d\d| ?[ap]m"
    rf"|h?{_UNTIL_CLOCK.pattern}\d\d?h?\s*$|(\.[0-5][05]){_UNTIL_CLOCK.pattern}\d\d?\.\d\d\s*$)",
    re.I,
)
OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
OFFSETS |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
OFFSETS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "jst": 9, "kst": 9}
_DAY_FIRST = re.compile(r"^ *(?:1[3-9]|2\d|3[01])(?:-\d\d?-\d{4}|[/.]\d\d?[/.]\d\d)", re.M)
_MONTH_FIRST = re.compile(r"^ *(?:0?\d|1[0-2])[-/.](?:1[3-9]|2\d|3[01])(?:-\d{4}|[/.]\d\d)", re.M)


class UnknownDateOrder(InputError):
    """No date shows whether the day comes first, though another file's may."""


@dataclass(frozen=True, eq=False)
class Stamps:
    """One entry a row."""

    day: Ints  # midnight, in seconds since 1970; 0 in a column that holds no dates
    clock: Floats  # seconds after midnight; NaN where only a date is given
    offset: Floats  # seconds ahead of UTC; NaN where none is given
    repeated: Flags  # marked as the second of two hours with the same name
    until: "Stamps | None" = None  # the ends, if each cell gives a span

    @property
    def wall(self) -> Ints:
        """Seconds since 1970 on the file's own clock."""
        return self.day + np.nan_to_num(self.clock).astype(np.int64)

    def take(self, rows: Ints) -> "Stamps":
        """Some rows."""
        until = self.until and self.until.take(rows)
        return Stamps(
            self.day[rows], self.clock[rows], self.offset[rows], self.repeated[rows], until
        )


def is_date(cell: str, bare_numbers: bool = False) -> bool:
    """Whether a cell starts with a date. Serial, epoch and 20240131 count as `bare_numbers`."""
    text = _reordered(tidy(cell[:200]))
    if _DATED.match(text):
        return True
    compact = re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d\d){0,3}Z?", text)
    return bare_numbers and bool(compact or _SERIAL.fullmatch(text) or _EPOCH.fullmatch(text))


def is_clock(cell: str) -> bool:
    """Whether a cell starts with a time of day, such as 13:15, 1 PM or 13-14."""
    found = _STARTS_CLOCK.match(cell[:200])
    return found is not None and bool(found[1] or found[2] or not is_date(cell))


def has_times(column: Column) -> bool:
    """Whether the first cells show a time other than midnight."""
    return any(re.search(r"[ T]0?[1-9]\d?:|:\d?[1-9]", cell) for cell in column.sample)


def orders_shown(table: CellTable) -> set[bool]:
    """Whether the day comes first, by the dates that can be read in only one way."""
    starts = ((c, c.blocks[0][:40].strip()) for c in table.columns if c.blocks)
    blocks = [block for c, start in starts if _day_and_month(start) for block in c.blocks]
    proofs = {True: _DAY_FIRST, False: _MONTH_FIRST}
    return {order for order, proof in proofs.items() if any(map(proof.search, blocks))}


def read_stamps(
    column: Column, table: CellTable, day_first: bool | None, options: Options
) -> Stamps:
    """A column of dates, with or without times. `day_first` is the order if no date shows it."""
    codes, cells = column.coded
    return _Parser(column, table, day_first, options).stamps(cells).take(codes)


def read_clocks(column: Column, table: CellTable, options: Options) -> Stamps:
    """A column of times of day or hour numbers."""
    codes, cells = column.coded
    return _Parser(column, table, None, options).clocks(cells).take(codes)


@dataclass(frozen=True)
class _Parser:
    """Parses each distinct date and each distinct time of day once."""

    column: Column
    table: CellTable
    day_first: bool | None
    options: Options

    def place(self, position: int) -> str:
        row = int(np.argmax(self.column.coded[0] == position))
        return f"{self.table.at(row)}, column {self.column.name!r}"

    def stamps(self, cells: Sequence[str]) -> Stamps:
        if _reordered(cells[0]) != cells[0]:
            cells = [_reordered(cell) for cell in cells]
        first, *rest = _UNTIL.split(cells[0], 1)
        if not rest or ":" not in first:
            return self._instants(cells)
        spans = [[*_UNTIL.split(cell, 1), ""] for cell in cells]
        starts, ends = self._instants([span[0] for span in spans]), [span[1] for span in spans]
        until = self._instants(ends) if is_date(ends[0]) else self._times(ends, ends)
        return Stamps(starts.day, starts.clock, starts.offset, starts.repeated, until)

    def clocks(self, cells: Sequence[str]) -> Stamps:
        if all(cell.startswith("1900-01-01 ") for cell in cells):
            cells = [cell[11:] for cell in cells]  # the date that strptime gives a bare time
        cells = [_plain_clock(cell) for cell in cells]
        for position in (k for k, cell in enumerate(cells) if not re.search(r"\d", cell)):
            raise self._unreadable(position, cells)
        if all(cell.isdigit() for cell in cells) and max(map(len, cells)) in (3, 4):
            cells = [cell.zfill(4) for cell in cells]
        spans = [bool(_UNTIL_CLOCK.search(cell)) for cell in cells]
        if 2 * sum(spans) <= len(spans) or _are_offsets(list(compress(cells, spans))):
            return self._times(cells, cells)
        if not all(spans):
            raise InputError(
                f"{self.place(spans.index(False))}: {cells[spans.index(False)][:80]!r} is not a "
                "span of time, as the other rows have. Correct it, or delete the row."
            )
        starts, ends = zip(*(_UNTIL_CLOCK.split(cell, 1) for cell in cells), strict=True)
        first = self._times(starts, cells)
        return Stamps(
            first.day, first.clock, first.offset, first.repeated, self._times(ends, cells)
        )

    def _instants(self, cells: Sequence[str]) -> Stamps:
        dates, times = [], []
        for position, cell in enumerate(cells):
            found = _STAMP.fullmatch(cell if "-" in cell else _spell_out(cell))
            if found is None:
                raise self._unreadable(position, cells)
            dates.append(found[1])
            times.append(found[2])
        day = self._days(dates, cells)
        spans = {time.strip() for time in times}
        if all(re.fullmatch(r"\d\d?:\d\d-\d\d?:\d\d", t) for t in spans) and not _are_offsets(
            spans
        ):
            parts = zip(*(time.split("-") for time in times), strict=True)
            clock, until = (self._times(part, cells) for part in parts)
            return Stamps(day, clock.clock, clock.offset, clock.repeated, until)
        clock = self._times(times, cells)
        return Stamps(day, clock.clock, clock.offset, clock.repeated)

    def _times(self, times: Sequence[str], cells: Sequence[str]) -> Stamps:
        codes, distinct = pd.factorize(np.array(times, dtype=object))
        parsed = [_time_of_day(time) for time in distinct]
        if None in parsed:
            raise self._unreadable(int(np.argmax(codes == parsed.index(None))), cells)
        clock, offset, repeated = np.array(parsed, dtype=float)[codes].T
        return Stamps(np.zeros(len(codes), np.int64), clock, offset, repeated > 0)

    def _days(self, dates: Sequence[str], cells: Sequence[str]) -> Ints:
        codes, distinct = pd.factorize(np.array(dates, dtype=object))
        for position, text in enumerate(distinct):
            if not (_date(text, True) or _date(text, False)):
                raise self._unreadable(int(np.argmax(codes == position)), cells)
        if _year_comes_first(list(distinct)):
            raise InputError(
                f"{self.place(0)}: {distinct[0]!r} and the dates after it seem to start with a "
                "year of two digits. Write the year in full, as in 2024-01-31." + self._or_format()
            )
        day_first = self._order(list(distinct), codes)
        days = [_date(text, day_first) or 0 for text in distinct]
        return np.array(days, dtype=np.int64)[codes]

    def _order(self, dates: list[str], codes: Ints) -> bool:
        """Whether the day comes first: by the dates themselves, or else by what was given."""
        pairs = {text: pair for text in dates if (pair := _day_and_month(text))}
        by_day = next((text for text, pair in pairs.items() if pair[0] > 12), None)
        by_month = next((text for text, pair in pairs.items() if pair[1] > 12), None)
        example = by_day or by_month or next((t for t, (a, b) in pairs.items() if a != b), None)
        dashed = next((text for text in pairs if re.fullmatch(r"\d\d-\d\d-\d\d", text)), None)
        if not (example or dashed):
            return True
        place = self.place(int(np.argmax(codes == dates.index(example or dashed or ""))))
        if by_day and by_month:
            raise InputError(
                f"{place}: {by_day!r} has the day first, but {by_month!r} has the month first. "
                "Write all the dates in one way."
            )
        _check_not_half_converted(place, dates, pairs)
        if (by_day or by_month) and not dashed:
            return bool(by_day)
        return self._unshown_order(pairs, example, dashed, place)

    def _unshown_order(
        self, pairs: dict[str, tuple[int, int]], example: str | None, dashed: str | None, place: str
    ) -> bool:
        """By the column's name, the user, the other files or the layout, in turn."""
        if pattern := re.search(
            r"\b(?:(dd|tt|jj)\W?mm|mm\W?dd)\W?[yja]{2}", self.column.name, re.I
        ):
            return bool(pattern[1])
        if self.options.day_first is not None:
            return self.options.day_first
        shown = self.options.orders.get(self.table.keys, set())
        if len(shown) == 1 and not dashed:
            return next(iter(shown))
        usual = True if all("." in text for text in pairs) else self.day_first
        if usual is not None and not dashed and not _in_a_row(pairs, not usual):
            return usual
        doubt = "the year last, and the day first" if dashed else "the day or the month first"
        question = self.options.ask(
            f"{place}: the dates do not show whether {dashed or example!r} has {doubt}.",
            "day_first",
            True,
            False,
            repair="Write dates as 2024-01-31",
        )
        raise UnknownDateOrder(str(question))

    def _or_format(self) -> str:
        stated = self.options.named("time_format")
        return f" If all are written so, give {stated}." * (not self.options.in_folder)

    def _unreadable(self, position: int, cells: Sequence[str]) -> InputError:
        return InputError(
            f"{self.place(position)}: {cells[position][:80]!r} is not a valid time from "
            f"{YEARS[0]} to {YEARS[-1]}. Write it like 2024-01-31 13:00, or delete the row."
            + self._or_format()
            * (position == 0)  # no format mends one row among good ones
        )


def _check_not_half_converted(
    place: str, dates: list[str], pairs: dict[str, tuple[int, int]]
) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest."""
    others = [re.findall(r"\d+", text) for text in dates if text not in pairs]
    swappable = [parts for parts in others if len(parts) == 3 and int(parts[2]) <= 12]
    if others and swappable == others and all(max(pair) > 12 for pair in pairs.values()):
        raise InputError(
            f"{place}: only the dates with a day above 12 are still text, so a spreadsheet has "
            "probably swapped day and month in the others. Use the original file."
        )


def _year_comes_first(dates: list[str]) -> bool:
    """Whether dates such as 24/01/13 lie close together only if the year is first."""
    found = [re.fullmatch(r"(\d\d)[-/.](\d\d)[-/.](\d\d)", text) for text in dates]
    days = [m and _date(f"20{m[1]}-{m[2]}-{m[3]}", True) for m in found]
    known = [day for day in days if day]
    return len(known) == len(dates) > 2 and max(known) - min(known) < 2 * len(known) * DAY


def _reordered(cell: str) -> str:
    for form, order in _REORDERED if ":" in cell else ():
        if found := form.fullmatch(cell):
            return found.expand(order)
    return cell


def _in_a_row(pairs: dict[str, tuple[int, int]], day_first: bool) -> bool:
    """Whether that order gives several days in a row, which speaks against the other."""
    days = sorted({_date(text, day_first) or 0 for text in pairs})
    return len(days) > 1 and days[-1] - days[0] == (len(days) - 1) * DAY


def _day_and_month(text: str) -> tuple[int, int] | None:
    found = re.match(r"(\d\d?)[-/.] ?(\d\d?)[-/.]", text)
    return (int(found[1]), int(found[2])) if found else None


def _date(text: str, day_first: bool) -> int | None:
    """Midnight in seconds since 1970, or None if there is no such date."""
    numbers = re.findall(r"\d+", text)
    name = re.search(_MONTH, text, re.I)
    if len(numbers) == 1:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif name:
        folded = name[0].lower()
        month = _MONTHS.get(folded[:4]) or _MONTHS.get(folded[:3], 0)
        day, year = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
    elif len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    else:
        first, second, year = map(int, numbers)
        day, month = (first, second) if day_first else (second, first)
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY if year in YEARS else None
    except ValueError:
        return None


def _time_of_day(text: str) -> tuple[float, float, bool] | None:
    """(seconds after midnight, offset, whether it is marked as repeated)."""
    # The zone's name is read elsewhere, and `2B:00` is the second of two hours named 2.
    text = re.sub(rf"^,? ?(at|kl\.?|um|à) |[(\[]?{REGION}[)\]]?", "", text)
    text = re.sub(r"(?<=[+-]\d{4}) \([\w ]+\)$", "", text)
    text = re.sub(r"^([T ]?\d\d?)([AB])(:[\d:]+)", r"\1\3\2", text)
    found = _CLOCK.fullmatch(" ".join(text.split())[:60])
    if found is None:
        return None
    hour, minute, second, fraction, half, mark, zone, sign, hours, minutes = found.groups()
    offset = np.nan
    if zone and "/" not in zone:
        if zone.lower() not in OFFSETS:
            return None
        offset = OFFSETS[zone.lower()] * HOUR
    if sign:
        offset = (1 if sign == "+" else -1) * (int(hours) * HOUR + int(minutes or 0) * 60)
    if hour is None:
        return None if half or abs(offset) > 14 * HOUR else (np.nan, offset, False)
    whole = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = int(second or 0) + round(float((fraction or "0").replace(",", ".")))
    clock = whole * HOUR + int(minute or 0) * 60 + seconds
    wrong = int(minute or 0) > 59 or seconds > 60 or (half and int(hour) > 12)
    if wrong or abs(offset) > 14 * HOUR or (clock > DAY and clock != DAY + HOUR):
        return None
    return clock, offset, bool(mark)


def _are_offsets(times: Sequence[str] | set[str]) -> bool:
    """Whether what follows the dash in `00:00-06:00` is an offset from UTC, not a span's end."""
    spaced = any(re.search(_THEN, time, re.I) or ":" not in time for time in times)
    ends = {time.rsplit("-", 1)[-1] for time in times}
    return not spaced and len(ends) <= 2 and not any(end.startswith("00:1") for end in ends)


def _plain_clock(cell: str) -> str:
    """Undo what a spreadsheet does to times of day: 1.0, 24:00 as a date, or a day's fraction."""
    if found := re.fullmatch(r"(1899-12-3[01]|1900-01-01)[ T](.*)", cell):
        return "24:00" if found[1] == "1900-01-01" and not found[2].strip("0:") else found[2]
    if re.fullmatch(r"0[.,](\d{3,}|25|5|75)", cell):
        return "{}:{:02}".format(*divmod(round(float(cell.replace(",", ".")) * 1440), 60))
    return re.sub(r"^(\d+)[.,]0$", r"\1", re.sub(f"^{_FROM}", "", cell))


def _spell_out(cell: str) -> str:
    """Serial numbers and seconds since 1970 as ISO 8601, and any other cell as it is."""
    if _SERIAL.fullmatch(cell):
        minutes = round(float(cell.replace(",", ".")) * 1440)
        moment = datetime(1899, 12, 30) + timedelta(minutes=minutes)
        return moment.date().isoformat() if cell.isdigit() else moment.isoformat()
    if _EPOCH.fullmatch(cell):
        return datetime.fromtimestamp(int(cell[:10]), UTC).isoformat()
    return cell
