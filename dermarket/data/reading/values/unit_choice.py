"""The unit of a series: from its name, a column of units, the title, the layout or the user."""

import re
from dataclasses import replace

import numpy as np

from dermarket.data.reading.cells import CellTable, Column, Ints
from dermarket.data.reading.layouts import Layout, matching
from dermarket.data.reading.options import Options
from dermarket.data.reading.units import Unit, known_unit, unit_in
from dermarket.data.reading.values.members import member_unit
from dermarket.errors import InputError

# The currency that `$` stands for, by the market's zone. Anywhere else it is taken as USD.
_DOLLAR_ZONES = {
    "Australia/.*": "AUD",
    "Pacific/Auckland|NZ": "NZD",
    "Canada/.*|America/(Toronto|Montreal|Edmonton|Vancouver|Winnipeg|Regina|Halifax)": "CAD",
    "(Asia/)?Singapore": "SGD",
    "America/Mexico_City": "MXN",
}
_TITLE_UNIT = re.compile(r"(?:\b(?:units?|einheit|in)\b\W*?|[(\[])([€$£\w/]+Wh?)\b", re.I)


def unit_of(
    column: Column, label: str, rows: Ints, table: CellTable, layout: Layout, options: Options
) -> Unit | None:
    """The unit that the file states for the rows with this label, or else the user's."""
    unit = _stated_or_given(column, label, rows, table, layout, options)
    if unit is None or not unit.any_dollar:
        return unit
    given = known_unit("unit", options.unit) if options.unit else unit
    local = (c for zones, c in _DOLLAR_ZONES.items() if re.fullmatch(zones, str(options.timezone)))
    asked = "" if given.any_dollar else given.currency
    return unit.in_currency(layout.dollar or asked or next(local, ""))


def _stated_or_given(
    column: Column, label: str, rows: Ints, table: CellTable, layout: Layout, options: Options
) -> Unit | None:
    stated = _unit_in_column(column, layout, options)
    if not (stated and stated.whole):
        in_rows = _unit_in_rows(column, rows, table) or _unit_in_label(label)
        stated = in_rows if in_rows and (not stated or in_rows.kind == "price") else stated
    titled = _TITLE_UNIT.search(table.title)
    in_title = unit_in(titled[1]) if titled else None
    if stated and not stated.whole and in_title and in_title.kind == "price":
        stated = replace(in_title, currency=stated.currency)
    if options.unit is None:
        return stated or in_title
    given = known_unit("unit", options.unit)
    if stated and not stated.whole and given.kind == "price":
        named = stated.in_currency(given.currency).currency
        return replace(given, currency=named or given.currency)
    if not stated and in_title and (in_title.kind, in_title.factor) != (given.kind, given.factor):
        options.note(
            f"Warning: {table.place}: its title says {in_title.label}, but {options.unit} is used, "
            "as you asked."
        )
    if stated and (stated.kind, stated.factor) != (given.kind, given.factor):
        clash = f"{table.place}: {column.name!r} is in {stated.label or 'another unit'}"
        if not options.role:
            raise InputError(f"{clash}, but unit is {options.unit!r}. To convert, give to_unit.")
        options.note(f"Warning: {clash} by its own account, so {options.unit} is not applied.")
    return stated or given


def _unit_in_column(column: Column, layout: Layout, options: Options) -> Unit | None:
    if layout.unit and matching(layout.value, [column]):
        return unit_in(layout.unit)
    # Energinet runs the currency into the name: SpotPriceEUR.
    read = member_unit if options.of_members else unit_in
    unit = read(re.sub("(?<=price)(eur|dkk)$", r" \1", column.name, flags=re.I))
    in_name = not column.name.endswith((")", "]"))
    if options.in_folder and options.of_members and unit and in_name:
        return unit if unit.kind in ("power", "energy") else None  # a member named `Euro Park`
    return unit


def _unit_in_label(label: str) -> Unit | None:
    """As in `Price (EUR/MWh)`. With a number, as in `Roof (5 kW)`, it is a size."""
    found = re.search(r"[(\[][^\d()\[\]]*Wh?[)\]]$", label)
    return unit_in(found[0]) if found else None


def _unit_in_rows(column: Column, rows: Ints, table: CellTable) -> Unit | None:
    """Of several columns of units, the one that follows the values is theirs."""
    candidates = table.unit_columns
    if len(candidates) > 1:
        later = table.columns[table.columns.index(column) :]
        candidates = sorted(candidates, key=lambda units: units not in later[:2])
    for units in candidates:
        codes, cells = units.coded
        found = {unit_in(cells[code]) for code in np.unique(codes[rows])} - {None}
        if len(found) > 1:
            raise InputError(
                f"{table.place}, column {units.name!r}: one series has several units. "
                "Split the file by unit."
            )
        if found:
            return found.pop()
    return None
