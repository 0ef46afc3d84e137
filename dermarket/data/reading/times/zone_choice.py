"""The zone of times that have no offset: what the table states, or else what the user gave."""

import re
from collections.abc import Iterable
from datetime import timedelta, timezone, tzinfo

import numpy as np

from dermarket.data.reading.cells import CellTable, Column
from dermarket.data.reading.layouts import Layout, matching
from dermarket.data.reading.names import choices
from dermarket.data.reading.numerals import holds_numbers, is_missing
from dermarket.data.reading.options import Options
from dermarket.data.reading.times.stamps import HOUR, OFFSETS, REGION, Stamps
from dermarket.data.reading.times.zone_words import (
    LOOSE,
    abbreviation_in,
    is_labelled,
    mention_in,
    offset_hours,
    says_local,
    says_standard_time,
    statements,
    zone_columns,
    zone_in,
)
from dermarket.data.reading.times.zones import (
    offset_at,
    offset_name,
    seasons,
    standard_offset,
    time_zone,
)
from dermarket.errors import InputError

_UNIT_AND_UTC = re.compile(r"Wh?\b.*[(\[,] ?(UTC|GMT)[+\d:-]*[)\]]")


def find_zone(
    stamps: Stamps, columns: list[Column], table: CellTable, layout: Layout, options: Options
) -> tuple[tzinfo | None, bool]:
    """(the zone, whether it is the file's or its publisher's, which no option changes)."""
    local, moment = np.isnan(stamps.offset).any(), int(stamps.day.min())
    own = [column.name for column in columns]
    own += _in_cells(columns, table, options) if local else []
    usual = layout.timezone if not layout.time or matching(layout.time, columns) else ""
    lines, others = _in_text(table, columns[-1].name, bool(usual))
    # A zone in the title may be the site's, so it does not override the column's own CET.
    texts = own if any(map(abbreviation_in, own)) and not layout.timezone else own + lines
    for column in [columns[0], *zone_columns(table)]:
        _note_winter_name_in_summer(stamps, column, table, options)
    source = next(filter(zone_in, texts), "")
    stated = zone_in(source) or usual
    loose = next(filter(None, map(abbreviation_in, texts)), None) if local else None
    standard = layout.standard_time or any(map(says_standard_time, own + lines))
    if loose and standard:
        stated = stated or loose[1]
    if stated:
        try:
            zone = time_zone(stated)
        except InputError as error:
            raise InputError(f"{table.place}: states an unknown {error}") from None
    elif options.timezone is not None:
        zone = time_zone(options.timezone)
        if loose:
            _check_abbreviation(*loose, zone, stamps, table, options)
    elif loose:
        raise _ask_zone(*loose, "which may or may not follow summer time", table, options)
    else:
        return None, False
    doubted = [columns[-1].name, *lines, *others] if local and not zone_in(columns[-1].name) else []
    for line in (line for line in doubted if not _fits(line, zone, moment)):
        options.note(
            f"Warning: {table.place}: says {line[:120]!r}, but its times are read in {zone}. "
            "If that is wrong, name their column after their zone, as in `time (UTC)`."
        )
    if local and source in lines and options.timezone not in (None, str(zone)):
        options.note(f"{table.place}: is read in {zone}, as it says {source[:120]!r}.")
    if standard and not usual:
        zone = timezone(timedelta(seconds=standard_offset(zone, moment)))
    return zone, bool(stated)


def _in_cells(columns: list[Column], table: CellTable, options: Options) -> list[str]:
    """What follows the times in their cells, and what a column of zones holds."""
    texts = re.findall(r"\(([^()]*)\)$", columns[-1].sample[0])
    for column in columns:
        if re.search(REGION, column.sample[0]):
            texts += _one_zone(re.findall(REGION, "\n".join(column.coded[1])), column, table)
    for column in zone_columns(table):
        cells = [cell for cell in column.coded[1][:100] if not is_missing(cell)]
        named = {c: f"time zone: {c}" for c in cells if np.isnan(offset_hours(c, bare=False))}
        texts += _one_zone(filter(None, map(zone_in, named.values())), column, table)
        texts += [f"time zone: {cell}" for cell in cells[:1]]
        unknown = [c for c, text in named.items() if not (zone_in(text) or abbreviation_in(c))]
        if not unknown:
            continue
        cause = f"{table.place}, column {column.name!r}: {unknown[0][:80]!r} is not a known zone"
        if len(unknown) < len(cells):
            raise InputError(f"{cause}, as the other rows have. Correct it.")
        options.note(f"Warning: {cause} or offset, and is not used. Check the time zone.")
    return texts


def _one_zone(zones: Iterable[str], column: Column, table: CellTable) -> list[str]:
    regions = sorted(set(zones))
    if len(regions) > 1:
        raise InputError(
            f"{table.place}, column {column.name!r}: has several time zones: {choices(regions)}. "
            "Split the file by zone, or write each time with its offset."
        )
    return regions


def _in_text(table: CellTable, column: str, published: bool) -> tuple[list[str], list[str]]:
    """What the title, the footnotes and the names of the values say, as `statements` gives it."""
    title = f"{table.title}\n{table.remarks}"
    own = rf"(?<!\w){re.escape(column)}\W{{0,2}} ?(?:is )?(?:in|=|:) \W?({REGION}|UTC[+\d:-]*)"
    if len(set(re.findall(rf"{REGION}|\bUTC\b", title))) > 1 and (found := re.search(own, title)):
        return [found[1]], []
    names = [c.name for c in table.columns if _UNIT_AND_UTC.search(c.name) and holds_numbers(c)]
    lines, others = statements(table.title, is_title=True)
    notes, later = statements("\n".join([table.remarks, *names]), is_title=False)
    lines += [] if published else notes  # a footnote does not move a publisher's clock
    # What a title says of UTC is about another column than the one called local.
    lines = [line for line in lines if not says_local(column) or zone_in(line) != "utc"]
    return lines, [] if says_local(column) else others + later


def _fits(line: str, zone: tzinfo, moment: int) -> bool:
    """Whether `zone` is on the clock that a line names, if it names any."""
    own, named = seasons(zone, moment), mention_in(line)
    if not zone_in(line) and {time.tzname() for time in own} & set(re.findall("[A-Z]+", line)):
        return True
    if named is None:
        return says_local(line) or not is_labelled(line)
    try:
        other = seasons(time_zone(named), moment)
    except InputError:
        return False
    return {time.utcoffset() for time in other} <= {time.utcoffset() for time in own}


def _note_winter_name_in_summer(
    stamps: Stamps, column: Column, table: CellTable, options: Options
) -> None:
    name = "".join(column.sample[:1]).rpartition(" ")[2].strip("()").lower()
    offset = stamps.offset[0]
    for region in (zone for names, zone in LOOSE.items() if re.fullmatch(names, name)):
        noons = np.unique(stamps.day) + 12 * HOUR
        summer = any(offset_at(time_zone(region), noon) > offset for noon in noons)
        if summer and (stamps.offset == offset).all():
            options.note(
                f"Warning: {table.place}: every time is marked {name.upper()}, in summer too, and "
                f"is read as {_fixed(name)}. If they follow summer time, delete the "
                f"mark and give the zone {region}."
            )


def _check_abbreviation(
    short: str, region: str, zone: tzinfo, stamps: Stamps, table: CellTable, options: Options
) -> None:
    """The user's zone may settle what `CET` means, but not contradict it."""
    name, offset, moment = short.upper(), OFFSETS[short] * HOUR, int(stamps.day.min())
    usual = standard_offset(time_zone(region), moment)
    named = any(time.tzname() == name for time in seasons(zone, moment))
    if not named and standard_offset(zone, moment) not in (usual, offset):
        raise _ask_zone(short, region, f"which is not the clock of {zone}", table, options)
    offsets = {offset_at(zone, day) for day in np.unique(stamps.day)}
    if offsets != {offset}:
        options.note(
            f"{table.place}: its times are in {name}, which is taken to follow summer time in "
            f"{zone}. If the clock never changes, give {options.spell('timezone', _fixed(short))}."
        )


def _fixed(short: str) -> str:
    return offset_name(OFFSETS[short] * HOUR)


def _ask_zone(
    short: str, region: str, doubt: str, table: CellTable, options: Options
) -> InputError:
    cause = f"{table.place}: its times are in {short.upper()}, {doubt}."
    repair = "Write the times with their offset"
    return options.ask(cause, "timezone", region, _fixed(short), repair=repair)
