"""Read each input of a market, or role: prices per MWh, and members' mean MW."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dermarket.data.reading.intervals import HOUR, Track, from_running_total
from dermarket.data.reading.joining import join, join_members
from dermarket.data.reading.names import choices, find, key
from dermarket.data.reading.options import MEMBER_ROLES, OPTIONS, Options
from dermarket.data.reading.reader import read_each
from dermarket.data.reading.times.utc_placement import show
from dermarket.data.reading.units import DOLLARS, MW, Unit, without_unit
from dermarket.data.reading.values.flows import flow_of
from dermarket.data.reading.values.members import site_of
from dermarket.errors import InputError

STANDBY_SHARE = 0.05  # of a member's peak: inverters and turbines draw far less when idle


def read_price(sources: Sequence[Any], options: Options) -> Track:
    """One price per MWh from the files of one role."""
    parts = [per_mwh(t, options) for t in read_each(sources, options)]
    check_one_currency(parts)
    places = {part.origin.location for part in parts} - {""}
    if len({key(place) for place in places}) > 1:
        cause = f"{options.role}: the files are for several locations: {choices(sorted(places))}."
        raise options.ask(cause, "location", min(places))
    return join([replace(part, name=options.role) for part in parts], options)


def per_mwh(track: Track, options: Options) -> Track:
    """A price in money per MWh, which is taken as its unit if it states none."""
    _check_hourly_or_finer(track)
    unit = track.unit or Unit("price")
    if unit.kind != "price":
        raise options.ask(
            f"{track.place}: {track.name!r} is no price: it is in {unit.label or 'another unit'}.",
            "column",
            repair="Give prices per MWh",
        )
    return replace(track, unit=unit).in_unit(replace(unit, factor=1.0))


def check_one_currency(prices: Sequence[Track]) -> str:
    """The currency of these prices, if any of them states it."""
    units = [(track.unit, track.place) for track in prices if track.unit and track.unit.currency]
    named = (unit.currency for unit, _ in units if unit.currency in DOLLARS and not unit.any_dollar)
    dollar = next(named, "")
    places = {unit.in_currency(dollar).currency: place for unit, place in units}
    if len(places) > 1:
        found = "; ".join(f"{place} is in {currency}" for currency, place in places.items())
        raise InputError(f"Prices are in different currencies: {found}. Choose columns in one.")
    return next(iter(places), "")


def read_member_roles(
    sources: Mapping[str, Sequence[Any]], options: Mapping[str, Options], listed: Sequence[str] = ()
) -> dict[str, list[Track]]:
    """Those of generation, forecast and load that have sources, each under its members' names.

    A member that is `listed` keeps its forecast even if it has no readings.
    """
    roles = {r: read_members(sources[r], options[r]) for r in MEMBER_ROLES if r in sources}
    members = roles.get("generation", [])
    if "load" not in roles and members and all(track.origin.beside_load for track in members):
        roles["load"] = _load_beside(sources["generation"], options["generation"], options["load"])
    if "load" in roles:
        roles["load"] = match_load(roles["load"], members, options["load"])
    if "forecast" in roles:
        if not members:
            raise InputError(
                f"{roles['forecast'][0].place}: a forecast is of members' output, but no "
                "generation is given. Add it, or leave the forecast out."
            )
        metered = [track.name for track in (*members, *roles.get("load", []))]
        names = [track.name for track in members]
        forecast = [track.name for track in roles["forecast"]]
        new = (name for name in listed if not columns_called(name, metered))
        names += [name for name in new if columns_called(name, forecast)]
        roles["forecast"] = match_forecasts(roles["forecast"], names, options["forecast"])
    return {role: tracks for role, tracks in roles.items() if tracks}


def columns_called(member: str, columns: list[str]) -> list[str]:
    """The columns that a portfolio may mean by this member."""
    found = [member] if member in columns else find(member, columns)
    return found or [column for column in columns if key(without_unit(column)) == key(member)]


def _load_beside(sources: Sequence[Any], output: Options, load: Options) -> list[Track]:
    """The load in the sites' own reports, which are read as they were for their output."""
    given = {name: value for name in OPTIONS if (value := getattr(output, name)) is not None}
    tracks = read_members(sources, replace(load, **given))
    output.note(
        f"load: {choices(dict.fromkeys(track.origin.column for track in tracks))} is taken from "
        f"the report that gives the output. For output alone, give {output.named('column')}."
    )
    return tracks


def read_members(sources: Sequence[Any], options: Options) -> list[Track]:
    """Members' mean MW from the files of one role."""
    parts = read_each(sources, options)
    _check_all_found(parts, options)
    if unstated := [part.name for part in parts if part.unit is None and not options.in_folder]:
        options.note(
            f"Warning: no unit is stated for {choices(dict.fromkeys(unstated))} in "
            f"{options.role}, so MW is assumed. If not, give {options.spell('unit', 'kWh')}."
        )
    members = []
    while parts:
        members.append(_in_mw(parts.pop(0), options))
    return _without_negatives(join_members(members, options), options)


def _check_all_found(parts: list[Track], options: Options) -> None:
    """A misspelt name among several must not quietly cost a member."""
    known = {name for part in parts for name in part.origin.asked_as}
    for option in ("column", "location"):
        wanted = options.listed(option)
        for name in (name for name in wanted if len(wanted) > 1 and name not in known):
            raise InputError(
                f"{options.role}: no file has values for the {option} {name!r}. Check its "
                f"spelling, or leave it out. Found: {choices(part.name for part in parts)}."
            )


def _in_mw(track: Track, options: Options) -> Track:
    _check_hourly_or_finer(track)
    unit = track.unit or MW
    if unit.kind not in ("power", "energy"):
        cause = f"{track.place}: {track.name!r} is neither power nor energy."
        raise options.ask(cause, "column", repair="Delete that column")
    rises = np.diff(track.values[~np.isnan(track.values)])
    if options.cumulative:
        if unit.kind != "energy":
            cause = f"{track.place}: {track.name!r} is a running total, so it must be energy."
            if track.unit is None:
                raise options.ask(cause, "unit", "kWh", "MWh")
            raise InputError(f"{cause} Correct its unit, {unit.label}, or leave cumulative out.")
        track = from_running_total(track)
    elif options.cumulative is None and len(rises) > 24 and rises.min() >= 0 < rises.max():
        how = options.spell("cumulative", True)
        options.note(
            f"Warning: {track.name!r} never falls, like a meter's running total. If it is one, "
            + (
                "make the folder with `dermarket import --cumulative`."
                if options.in_folder
                else f"give {how}."
            )
        )
    return replace(track, unit=unit).in_unit(MW)


def _check_hourly_or_finer(track: Track) -> None:
    if track.steps[-1] > HOUR:
        raise InputError(
            f"{track.place}: {track.name!r} has a value every {track.steps[-1] / HOUR:g} hours. "
            "Give data at a step of an hour or less."
        )


def _without_negatives(members: list[Track], options: Options) -> list[Track]:
    """Standby draw counts as no output. Anything larger is a fault, or another sign convention."""
    small, large = {}, {}
    for position, track in enumerate(members):
        negative = track.values < 0
        if not negative.any():
            continue
        peak = max(0, np.nanmax(track.values))
        far = track.values < -STANDBY_SHARE * peak
        if far.any() and options.negatives is None:
            row = int(np.nanargmin(track.values))
            raise options.ask(
                f"{track.place}: {track.name!r} is {track.values[row]:g} MW at "
                f"{show(track.start[row])} UTC. Against a peak of {peak:g} MW, that is too "
                "negative for standby draw; if this file has exports negative, change their sign.",
                "negatives",
                "zero",
                "gap",
                repair="Set such cells to 0 or empty them",
            )
        gaps = far & (options.negatives == "gap")
        small[track.name], large[track.name] = track.values[negative & ~gaps], int(gaps.sum())
        values = np.where(gaps, np.nan, np.maximum(track.values, 0))
        members[position] = replace(track, values=values)
    if zeroed := {name: values for name, values in small.items() if len(values)}:
        lowest = min(values.min() for values in zeroed.values())
        options.note(
            f"{options.role}: {sum(map(len, zeroed.values())):,} negative readings, down to "
            f"{lowest:g} MW, were set to 0 in {choices(zeroed)}."
        )
    if sum(large.values()):
        options.note(
            f"{options.role}: {sum(large.values()):,} large negative readings became gaps."
        )
    return members


def match_load(loads: list[Track], members: list[Track], options: Options) -> list[Track]:
    """Name each load after the member whose it is. Any other load is a member of its own."""
    names = [member.name for member in members]
    exact, by_key, by_site = set(names), _unique(names, key), _unique(names, site_of)
    own = {track.name: track.name for track in loads if track.name in exact}
    for track in (track for track in loads if track.name not in own):
        name = by_key.get(key(track.name))
        if name is None and not options.in_folder:
            flow = flow_of(track.name)
            nameless = (flow.bare and flow.kind in ("load", "import")) or not site_of(track.name)
            lone = len(loads) == len(names) == 1 and (nameless or members[0].origin.beside_load)
            name = names[0] if lone else by_site.get(site_of(track.name))
        if name is not None and name not in own.values():
            own[track.name] = name
            options.note(f"load: {track.name!r} is taken as the load of {name!r}.")
    return [replace(track, name=own.get(track.name, track.name)) for track in loads]


def _unique(names: list[str], form: Callable[[str], str]) -> dict[str, str]:
    """Each name by its form, unless that is empty or another's too."""
    counts = Counter(map(form, names))
    return {form(name): name for name in names if form(name) and counts[form(name)] == 1}


def match_forecasts(forecasts: list[Track], names: list[str], options: Options) -> list[Track]:
    """Give each forecast the name of its member."""

    def bare(name: str) -> str:
        return re.sub("forecasts?|prognose|dayahead|actual", "", key(without_unit(name)))

    exact, loose = set(names), {bare(name): name for name in names}
    if len(forecasts) == len(names) == 1 and not options.in_folder:
        loose[bare(forecasts[0].name)] = names[0]
    pairs = [(t.name if t.name in exact else loose.get(bare(t.name)), t) for t in forecasts]
    matched = {name: replace(track, name=name) for name, track in pairs if name}
    unmatched = [track.name for name, track in pairs if not name]
    missing = [name for name in names if name not in matched]
    if len(matched) + len(unmatched) < len(forecasts) or (unmatched and missing):
        strays = choices(unmatched or (track.name for track in forecasts))
        raise InputError(
            f"{forecasts[0].place}: the forecasts {strays} "
            f"do not match the members {choices(missing or names)}. Give each its member's name."
        )
    if unmatched:
        options.note(f"forecast: left out, as there is no such member: {choices(unmatched)}.")
    if missing:
        options.note(f"forecast: none is given for {choices(missing)}.")
    return list(matched.values())
