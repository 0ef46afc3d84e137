"""A meter's channels, in rows: choose those of one direction, and add up their registers."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dermarket.data.reading.cells import CellTable, Column, Ints, pack
from dermarket.data.reading.intervals import Track
from dermarket.data.reading.layouts import Layout, matching
from dermarket.data.reading.names import choices, find
from dermarket.data.reading.options import PRICE_ROLES, Options
from dermarket.data.reading.values import flows
from dermarket.data.reading.values.selection import rows_by_label

# Under such a name, T1 is a tariff and no turbine.
_TARIFF_COLUMN = "regist(er|re|ro)|tarif+[ae]?|tarief|rate|fascia|telwerk"
_TARIFF = re.compile(r"\b([TFP]\d|H[PC]|(?i:punta|llano|valle))\b")
_LABEL = r"[^\W\d]|(?<!\.)\b[12]\.8\.\d\b"  # 1.8.1 is a register, and 1.8.24 a date
_STATE_COLUMN = r"\w*(status|state|mode|zustand)"  # `Feed-in` here is what an inverter was doing


class Group(NamedTuple):
    """The rows of one series. Groups with the same location are added up."""

    location: str
    registers: list[str]
    rows: Ints


def channel_columns(table: CellTable, options: Options, sites: bool = False) -> list[Column]:
    """The columns whose labels are mostly flows or registers. With `sites`, of named sites too."""
    if options.in_folder or options.role in PRICE_ROLES:
        return []
    found = []
    for column in (c for c in table.columns if not matching(_STATE_COLUMN, [c])):
        tariffs = matching(_TARIFF_COLUMN, [column])
        first = [flows.flow_of(c) for c in column.sample[:4] if re.search(_LABEL, c)]
        if not any(f.kind or f.register or tariffs for f in first):
            continue
        labels = column.coded[1][:1000]
        named = [flows.flow_of(label) for label in labels]
        share = np.mean([bool(f.kind or f.register) and (sites or not f.site) for f in named])
        telling = tariffs or flows.shows_flows(named) or sum(bool(f.register) for f in named) > 1
        if (share > 0.5 and telling) or (tariffs and _TARIFF.fullmatch(labels[0])):
            found.append(column)
    return found


def rows_of_role(table: CellTable, layout: Layout, options: Options) -> CellTable:
    """The rows of members' output, or of their load, unless the user has chosen rows."""
    if not options.of_members or layout.members:
        return table
    keep = np.ones(len(table.lines), bool)
    for column in channel_columns(table, options, sites=True):
        codes, labels = column.coded
        named = {label: flows.flow_of(label) for label in labels}
        if _chosen(column, options) or not flows.shows_flows(named.values()):
            continue
        found, _ = flows.of_role(named, table.place, options, column.name)
        keep &= np.isin(labels, found)[codes]
        if left := [label for label in labels if label not in found]:
            options.note(
                f"{table.place}: the rows of {choices(left)} are left out of {options.role}. To "
                f"choose rows, give {options.spell('where', {column.name: left[0]})}."
            )
    return table.take(keep) if keep.any() else table


def _chosen(column: Column, options: Options) -> bool:
    labels = [*column.coded[1], *map(flows.meter_name, column.coded[1])]
    named = any(find(name, labels) for name in options.listed("location"))
    return named or any(find(name, [column.name]) for name in options.where or {})


def by_channel(
    places: dict[str, Ints], channels: list[str], wall: Ints, table: CellTable, options: Options
) -> list[Group]:
    """Each location's rows, split by register where two registers have rows for one time."""
    columns = [column for column in table.columns if column.name in channels]
    if not columns:
        return [Group(location, [], rows) for location, rows in places.items()]
    labels = np.array(list(map(" ".join, zip(*(c.cells() for c in columns), strict=True))), object)
    groups = []
    for location, rows in places.items():
        own = rows_by_label(Column("", [pack(labels[rows].tolist())]))
        own = {label: rows[positions] for label, positions in own.items()}
        in_turn = sum(len(np.unique(wall[r])) for r in own.values()) == len(np.unique(wall[rows]))
        whole = in_turn and not options.of_members
        meters = {"": own} if whole else _meters(own, columns, table, options)
        for meter, registers in meters.items():
            name = f"{location} {meter}".strip() if len(meters) > 1 else location or meter
            if len(registers) > 1:
                options.note(f"{table.place}: {choices(registers)} are joined into one series.")
            if in_turn:
                joined = np.sort(np.concatenate(list(registers.values())))
                groups.append(Group(name, list(registers), joined))
            else:
                groups += [Group(name, [label], part) for label, part in registers.items()]
    return groups


def _meters(
    rows: dict[str, Ints], columns: list[Column], table: CellTable, options: Options
) -> dict[str, dict[str, Ints]]:
    """The registers of each flow. One series can have only one flow."""
    meters: dict[str, dict[str, Ints]] = {}
    kept = flows.without_parts({label: flows.flow_of(label) for label in rows})
    if parts := [label for label in rows if label not in kept]:
        options.note(f"{table.place}: {choices(parts)} are left out, as their total is given.")
    for label in kept:
        meters.setdefault(_TARIFF.sub("", flows.meter_name(label)).strip(), {})[label] = rows[label]
    if len(meters) > 1 and not options.of_members:
        column = next((c for c in columns if flows.flow_of(c.sample[0]).kind), columns[0])
        names = list(dict.fromkeys(flows.meter_name(label) or label for label in column.coded[1]))
        cause = f"{table.place}, column {column.name!r}: has several flows: {choices(names)}."
        raise options.ask(cause, "where", *({column.name: name} for name in names[:2]))
    return meters


def add_up(parts: list[Track], first_only: tuple[str, Any], options: Options) -> Track:
    """The sum of one meter's registers. One that is usually read beside others leaves gaps."""
    first = parts[0]
    if len(parts) == 1:
        return first
    start, where = np.unique(np.concatenate([p.start for p in parts]), return_inverse=True)
    lengths = np.concatenate([part.seconds for part in parts])
    seconds = np.zeros_like(start)
    seconds[where] = lengths
    kinds = {part.unit.kind if part.unit else "" for part in parts}
    uneven = (seconds[where] != lengths).any() or (np.diff(start) < seconds[:-1]).any()
    # With no unit, `Peak` and `Off-peak` may be prices.
    meant = options.of_members or len(options.chosen) > 1
    if uneven or not (kinds in ({"power"}, {"energy"}) or (kinds == {""} and meant)):
        cause = f"{first.place}: the registers of {first.name!r} do not add up, as they "
        cause += "have different steps." if uneven else "are not all stated as energy, or power."
        raise options.ask(cause, *first_only)
    values = np.full((len(parts), len(start)), np.nan)
    for row, part in zip(values, parts, strict=True):
        row[np.searchsorted(start, part.start)] = part.values
        row *= part.unit.factor / first.unit.factor if part.unit and first.unit else 1
    known = ~np.isnan(values)
    total = np.where(known.any(axis=0), np.nansum(values, axis=0), np.nan)
    for own in known:
        within = np.maximum.accumulate(own) & np.maximum.accumulate(own[::-1])[::-1]
        if (own & (known.sum(axis=0) > 1))[within].mean() > 0.5:
            total[within & ~own] = np.nan
    columns = list(dict.fromkeys(part.origin.column for part in parts))
    if len(columns) > 1:
        options.note(f"{first.place}: {choices(columns)} are joined into one series.")
    asked_as = tuple(name for part in parts for name in part.origin.asked_as)
    origin = replace(first.origin, column=" + ".join(columns), asked_as=asked_as)
    return replace(first, start=start, seconds=seconds, values=total, origin=origin)
