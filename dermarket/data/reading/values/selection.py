"""Which rows and columns of a table hold the series that was asked for."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dermarket.compiled import Floats
from dermarket.data.reading.cells import CellTable, Column, Flags, Ints, tidy
from dermarket.data.reading.layouts import PLAIN, Layout, matching
from dermarket.data.reading.names import choices, find, key, words
from dermarket.data.reading.numerals import holds_numbers, numeric_columns
from dermarket.data.reading.options import Options
from dermarket.data.reading.units import unit_in, without_unit
from dermarket.data.reading.values.flows import flow_of, meter_name, meters
from dermarket.data.reading.values.members import member_columns, member_name
from dermarket.errors import InputError

_PLACES = "location|node|site|meter|member|plant|asset|station|park|farm|turbine|generator|resource"
_PLACES += "|zone|area|region|hub|settlementpoint|pricearea|biddingzone|municipality|anlage"
_PLACES += "|inverter|device|zählpunkt|messlokation|marktlokation|nmi|cups"
_PLACES = f"({_PLACES})(name|id|no|number|code)?|(unit)?(name|id)|variable|series|mpan|ean"
_PRICE_WORDS = {
    "da": r"\b(da|dam|spot)\b|day.?ahead",
    "rt": r"\b(rt|rtm)\b|real.?time|imbalance|rebap",
    "penalty": "penalty",
    "da_forecast": "forecast|prognos|predict|expected",
}
_NUMBERS_PLACES = re.compile("(id|no|number|code|mpan|ean)$")
_MOST_CHANNELS = 100
_NUMBERED_TWIN = re.compile(r"(.+) #([1-9]\d{0,4})")


class Absent(InputError):
    """A table lacks what was asked for, which another sheet or file may have."""


def with_series_as_rows(table: CellTable, layout: Layout, options: Options) -> Options:
    """Where the layout has its series in rows, `column` chooses those rows."""
    wanted = options.listed("column")
    for labels in matching(layout.series, table.columns):
        if wanted and not _columns_called(wanted[0], table.columns):
            return replace(
                options, column=None, where={**(options.where or {}), labels.name: wanted}
            )
    return options


def chosen_rows(table: CellTable, layout: Layout, options: Options) -> CellTable:
    """The rows that `where`, the layout and `location` keep."""
    filters: dict[Column, list[str]] = {}
    for pattern, kept in layout.keep.items():
        filters |= dict.fromkeys(matching(pattern, table.columns), kept.split("|"))
    for name, value in (options.where or {}).items():
        values = value if isinstance(value, list | tuple) and value else [value]
        filters[_named(name, table.columns, table, "where", options)[0]] = list(map(str, values))
    keep = np.ones(len(table.lines), bool)
    for column, wanted in filters.items():
        if not (rows := _rows_with(column, wanted)).any():
            raise Absent(
                f"{table.place}, column {column.name!r}: no row has {wanted[0]!r}. It has "
                f"{choices(column.coded[1], wanted[0])}. Choose with "
                f"{options.spell('where', {column.name: column.cell(0)})}."
            )
        keep &= rows
    for pattern, value in layout.leave_out.items():
        for column in (c for c in matching(pattern, table.columns) if c not in filters):
            if (rows := _rows_with(column, [value])).any() and not rows.all():
                options.note(f"{table.place}: {rows.sum():,} rows marked {value} are left out.")
                keep &= ~rows
    if label := _column_with_location(table, layout, options):
        keep &= _rows_with(label, options.listed("location"))
    if not keep.any():
        raise Absent(f"{table.place}: no row meets both location and where. Loosen one of them.")
    return table.take(keep)


def _rows_with(column: Column, values: Sequence[str]) -> Flags:
    codes, cells = column.coded
    found = {cell for value in values for cell in _find_label(value, cells)}
    return np.array([cell in found for cell in cells])[codes]


def _find_label(wanted: str, cells: list[str]) -> list[str]:
    """In any case. Also finds `BZN|DK1` by `DK1`, and `706.0` by `706`, and a label by a part."""
    forms = {
        cell: {cell.casefold(), label_text(cell).rpartition("|")[2].casefold()} for cell in cells
    }
    found = set(find(tidy(wanted).casefold(), set().union(*forms.values())))
    found = found or {cell.casefold() for cell in find(wanted, cells)}
    if found or len(cells) > _MOST_CHANNELS:
        return [cell for cell in cells if forms[cell] & found]
    parts = {c: (without_unit(c), meter_name(c), flow_of(c).register) for c in cells}
    return [cell for cell in cells if key(wanted) and find(wanted, parts[cell])]


def label_text(cell: str) -> str:
    """A location's name, without the decimals that a spreadsheet adds to a number."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def _label_columns(table: CellTable, layout: Layout) -> list[Column]:
    """Columns that name locations, the likeliest first."""
    named = [c for part in layout.location.split("|") for c in matching(part, table.columns)]
    named += matching(f"{_PLACES}|(pnode|location)(id|name)|ptid", table.columns)
    return [column for column in dict.fromkeys(named) if column.sample and _has_labels(column)]


def _has_labels(column: Column) -> bool:
    """A column named `meter` or `site` may as well hold that meter's values."""
    return not holds_numbers(column) or (
        all(label_text(cell).isdigit() for cell in column.sample)
        and (len(column.sample[0]) > 12 or bool(_NUMBERS_PLACES.search(key(column.name))))
    )


def _column_with_location(table: CellTable, layout: Layout, options: Options) -> Column | None:
    """The column in which `location` is. In a wide table it is a column's name instead."""
    wanted = options.listed("location")
    if not wanted:
        return None
    labels = _label_columns(table, layout)
    others = [c for c in table.columns if not holds_numbers(c) or matching(_PLACES, [c])]
    for column in dict.fromkeys(labels + others):
        if any(_find_label(name, column.coded[1]) for name in wanted):
            return column
    if any(_columns_called(name, table.columns) for name in wanted):
        return None
    if any(find(name, [table.sheet]) for name in wanted):
        return None
    known = labels[0].coded[1] if labels else [c.name for c in table.columns if holds_numbers(c)]
    raise Absent(
        f"{table.place}: has no location {wanted[0]!r}. Choose from: {choices(known, wanted[0])}."
    )


def location_groups(
    table: CellTable, spare: list[Column], wall: Ints, layout: Layout, options: Options
) -> tuple[list[Column], dict[str, Ints]]:
    """(the columns that name locations, the rows of each location)."""
    labels = [column for column in _label_columns(table, layout) if column in spare]
    labels = [c for c in labels if not (options.in_folder and holds_numbers(c))]
    asked = _column_with_location(table, layout, options)
    asked = asked if asked in spare else None
    times = len(np.unique(wall))
    label = asked or next((column for column in labels if len(column.coded[1]) > 1), None)
    if label is not None and not asked and len(label.coded[1]) == len(wall) == times:
        label = None  # it only numbers the rows
    if label is None and len(wall) >= 1.5 * times:
        texts = [c for c in spare if not holds_numbers(c) or matching(_PLACES, [c])]
        # Not a quality flag, but a column that tells apart the rows of each time.
        apart = (c for c in texts if len(np.unique(wall * 2**20 + c.coded[0])) >= 1.4 * times)
        label = next((c for c in apart if 1 < len(c.coded[1]) <= len(wall) / 2), None)
    label = label or next(iter(labels), None)
    if label is None or (len(label.coded[1]) == len(wall) == times > 1 and not asked):
        return labels, {"": np.arange(len(wall))}
    groups = rows_by_label(label)
    if len(groups) > 1 and not options.of_members:
        raise options.ask(
            f"{table.place}, column {label.name!r}: has several locations: {choices(groups)}.",
            "location",
            next(iter(groups)),
            repair="Keep the rows of one",
        )
    return [label, *labels], groups


def rows_by_label(label: Column) -> dict[str, Ints]:
    """The rows of each label, in any case, under its first spelling."""
    codes, cells = label.coded
    spelling: dict[str, str] = {}
    spelt = [spelling.setdefault(text.casefold(), text) for text in map(label_text, cells)]
    merged, names = pd.factorize(np.array(spelt, dtype=object))
    order = np.argsort(merged[codes], kind="stable")
    return dict(
        zip(names, np.split(order, np.cumsum(np.bincount(merged[codes]))[:-1]), strict=True)
    )


def value_columns(
    table: CellTable, spare: list[Column], layout: Layout, options: Options
) -> list[Column]:
    """The columns of values: one, or any number of members."""
    wide = [c for name in options.listed("location") for c in _columns_called(name, spare)]
    if wanted := options.listed("column"):
        found = [c for name in wanted for c in _columns_called(name, wide or spare, layout)]
        found = list(dict.fromkeys(found or _named(wanted[0], spare, table, "column", options)))
    elif options.of_members:
        found = wide or member_columns(table, spare, layout, options)
    else:
        found = wide or _single_columns(spare, layout, options)
    if not found:
        raise Absent(
            f"{table.place}: has no column of {'output' if options.of_members else 'values'} "
            f"among {choices(c.name for c in table.columns)}. Give a file that has one."
        )
    names = list(dict.fromkeys(column.name for column in found))
    one_meter = not options.role and len(set(column_meters(names, options).values())) == 1
    if len(names) > 1 and not (options.of_members or options.in_folder or one_meter):
        raise options.ask(
            f"{table.place}: has several columns: {choices(names)}.", "column", names[0]
        )
    return found


def column_meters(names: list[str], options: Options) -> dict[str, str]:
    """The series that each column adds to. A list is a sum in `read_series`, members on import."""
    if len(options.listed("column")) > 1 and not (options.role or options.in_folder):
        return dict.fromkeys(names, " + ".join(names))
    named = options.in_folder or (options.chosen and any(flow_of(name).site for name in names))
    return dict(zip(names, names, strict=True)) if named else meters(names)


def without_twins(
    columns: list[Column], values: Floats, table: CellTable, options: Options
) -> dict[Column, Floats]:
    """Each column's values. Two of one name must be the same, or one total at two steps."""
    kept: dict[str, tuple[Column, Floats]] = {}
    for column, own in zip(columns, values, strict=True):
        if column.name in kept:
            other = kept[column.name][1]
            counts = [np.count_nonzero(~np.isnan(cells)) for cells in (own, other)]
            stepped = max(counts) >= 2 * min(counts) and np.isclose(
                np.nansum(own), np.nansum(other)
            )
            cause = f"{table.place}: has two columns named {column.name!r}."
            if not (stepped or np.array_equal(own, other, equal_nan=True)):
                numbered = (f"{column.name} #{number}" for number in (1, 2))
                raise options.ask(cause, "column", *numbered, repair="Rename or delete one")
            options.note(f"{cause} Their totals agree, and the one with the most values is taken.")
            if counts[0] <= counts[1]:
                continue
        kept[column.name] = column, own
    return dict(kept.values())


def answers(column: Column, labels: list[str], layout: Layout, options: Options) -> tuple[str, ...]:
    """Those of the given columns and locations that this series is."""
    wanted = options.chosen
    if exact := tuple({column.name, *labels}.intersection(wanted)) if len(wanted) > 20 else ():
        return exact
    return tuple(
        name
        for name in wanted
        if _columns_called(re.sub(r" #\d+$", "", name), [column], layout)
        or _find_label(name, labels)
    )


def _columns_called(name: str, columns: list[Column], layout: Layout = PLAIN) -> list[Column]:
    """By the name, the part before its unit, the layout's short name or the part before a dash."""
    if found := set(find(name, [column.name for column in columns])):
        return [column for column in columns if column.name in found]
    if numbered := _NUMBERED_TWIN.fullmatch(name):
        return [c for c in columns if find(numbered[1], [c.name])][int(numbered[2]) - 1 :][:1]
    short = {column: without_unit(re.split(r" ?\[", tidy(column.name))[0]) for column in columns}
    found = set(find(name, short.values()))
    called = [
        column
        for column in columns
        if short[column] in found or key(member_name(column.name, layout)) == key(name) != ""
    ]
    return called or [c for c in columns if " - " in c.name and find(name, c.name.split(" - ")[:1])]


def _named(
    name: str, columns: list[Column], table: CellTable, option: str, options: Options
) -> list[Column]:
    if found := _columns_called(name, columns):
        return found
    names = choices((column.name for column in columns if column.name), name)
    fix = "Rename one" if options.in_folder else f"For {option}, choose one"
    raise Absent(f"{table.place}: has no column {name!r}. {fix} of: {names}.")


def _single_columns(spare: list[Column], layout: Layout, options: Options) -> list[Column]:
    declared = matching(layout.roles.get(options.role, ""), spare) or matching(layout.value, spare)
    found = declared or numeric_columns(spare)
    if declared or not options.role:
        return found
    units = {column: unit_in(column.name) for column in found}
    found = [c for c in found if (unit := units[c]) is None or unit.kind == "price"] or found
    if options.role == "da":
        found = [
            c for c in found if not re.search(_PRICE_WORDS["da_forecast"], key(c.name))
        ] or found
    own = [column for column in found if re.search(_PRICE_WORDS[options.role], words(column.name))]
    priced = [c for c in found if units[c] or re.search("price|preis|pris|lmp", key(c.name))]
    return own or priced or found
