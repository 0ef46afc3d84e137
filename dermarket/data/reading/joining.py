"""Join the parts of a series from several files or sheets, with one value for each interval."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from dermarket.data.reading.intervals import Track
from dermarket.data.reading.names import key
from dermarket.data.reading.options import Options
from dermarket.data.reading.times.utc_placement import show
from dermarket.data.reading.units import without_unit
from dermarket.data.reading.values.flows import flow_of

_NO_NAME = re.compile(
    r"(active|ac|net|mean|metered|actual)?(|values?|wert|power|energy|output|generation|production"
    r"|export|readings?|yield|ertrag|leistung|erzeugung|forecast|load|consumption|demand"
    r"|verbrauch|electricity|egrid|systemoutput)"
)


def first_clash(track: Track) -> tuple[int, int] | None:
    """The first two rows that give one interval different values."""
    rows = np.flatnonzero(~np.isnan(track.values))
    twice = np.flatnonzero(np.diff(track.start[rows]) == 0)
    first, second = rows[twice], rows[twice + 1]
    differ = ~np.isclose(track.values[first], track.values[second], rtol=1e-9, atol=1e-12)
    return (int(first[differ][0]), int(second[differ][0])) if differ.any() else None


def merge_repeats(track: Track, options: Options) -> Track:
    """Keep one value for each start: the one that `duplicates` chooses, and never a gap."""
    new = np.diff(track.start, prepend=-1) != 0
    if new.all():
        return track
    group, rows = np.cumsum(new) - 1, np.flatnonzero(~np.isnan(track.values))
    values, seconds = np.full(group[-1] + 1, np.nan), track.seconds[new]
    groups, first, counts = np.unique(group[rows], return_index=True, return_counts=True)
    chosen = rows[first + (counts - 1) * (options.duplicates == "last")]
    values[groups], seconds[groups] = track.values[chosen], track.seconds[chosen]
    if options.duplicates == "mean":
        values[groups] = np.add.reduceat(track.values[rows], first) / counts
    how = f"the {options.duplicates} is taken" if options.duplicates else "each counts once"
    options.note(f"{track.place}: {(~new).sum():,} rows repeat an interval; {how}.")
    return replace(track, start=track.start[new], seconds=seconds, values=values)


def join(parts: list[Track], options: Options) -> Track:
    """One series from parts in the same unit. Where parts overlap, they must agree."""
    if len(parts) == 1:
        return parts[0]
    source = np.repeat(np.arange(len(parts)), [len(part.start) for part in parts])
    start, seconds, values = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("start", "seconds", "values")
    )
    keep = ~np.isnan(values) | ~np.isin(start, start[~np.isnan(values)])
    order = np.flatnonzero(keep)[np.argsort(start[keep], kind="stable")]
    track = replace(parts[0], start=start[order], seconds=seconds[order], values=values[order])
    if len(np.unique(track.seconds)) > 1:
        track, order = _prefer_finer(track, order, options)
    clash = None if options.duplicates else first_clash(track)
    if clash is not None:
        first, second = (parts[source[order[row]]].place for row in clash)
        raise options.ask(
            f"{first} and {second}: two values of {track.name!r} for one interval, "
            f"{show(track.start[clash[0]])} UTC ({track.values[clash[0]]:g} and "
            f"{track.values[clash[1]]:g}). If they are different series, give their columns "
            "different names or choose a sheet.",
            "duplicates",
            "first",
            "last",
            "mean",
            repair="Keep one of them",
        )
    track = merge_repeats(track, options)
    room = np.diff(track.start, append=track.start[-1] + track.seconds[-1])
    return replace(track, seconds=np.minimum(track.seconds, room))


def _prefer_finer(track: Track, order: np.ndarray, options: Options) -> tuple[Track, np.ndarray]:
    """Where an hourly file overlaps a finer one, drop the hours that the finer one reaches."""
    keep, valued = np.ones(len(order), bool), ~np.isnan(track.values)
    for length in np.unique(track.seconds)[1:]:
        finer, coarse = track.start[valued & (track.seconds < length)], track.seconds == length
        start = track.start[coarse]
        keep[coarse] = np.searchsorted(finer, start) == np.searchsorted(finer, start + length)
    ends = np.maximum.accumulate(np.where(keep & valued, track.start + track.seconds, 0))
    keep &= valued | (track.start >= ends)
    if (valued & ~keep).any():
        options.note(
            f"{track.place}: {(valued & ~keep).sum():,} intervals are also given at a finer step, "
            "which is taken."
        )
    fields = {name: getattr(track, name)[keep] for name in ("start", "seconds", "values")}
    return replace(track, **fields), order[keep]


def join_members(tracks: list[Track], options: Options) -> list[Track]:
    """Join parts by name. Columns named only `kWh` or `value` take their file's name if need be."""
    named: dict[str, list[Track]] = {}
    for track in tracks:
        identity = " ".join(track.name.casefold().replace("_", " ").split())
        nameless = _is_nameless(track) and not options.in_folder
        named.setdefault("" if nameless else identity, []).append(track)
    members = []
    for identity, parts in named.items():
        apart = not identity or (not options.in_folder and _of_other_sites(parts))
        if apart and options.duplicates is None and _side_by_side(parts):
            by_file: dict[str, list[Track]] = {}
            for part in parts:
                name = _source_name(part, by_sheet=True)
                by_file.setdefault(name, []).append(replace(part, name=name))
            members += [join(own, options) for own in by_file.values()]
        elif not identity and key(without_unit(parts[0].name)) in ("", "value"):
            members.append(replace(join(parts, options), name=_source_name(parts[0])))
        else:
            members.append(join(parts, options))
    return members


def _is_nameless(track: Track) -> bool:
    return bool(_NO_NAME.fullmatch(key(without_unit(track.name))))


def _of_other_sites(parts: list[Track]) -> bool:
    """Whether parts named only as a flow mostly differ. Two downloads for one site agree."""
    flow = flow_of(parts[0].name)
    for one, other in pairwise(parts if flow.kind and not flow.site else []):
        _, here, there = np.intersect1d(one.start, other.start, return_indices=True)
        a, b = one.values[here], other.values[there]
        if one.steps == other.steps and 2 * np.sum(abs(a - b) > 0) > np.sum(a + b > 0):
            return True
    return False


def _side_by_side(parts: list[Track]) -> bool:
    """Whether some parts cover mostly the same time, rather than one after another."""
    spans = sorted(part.span for part in parts)
    return any(
        2 * (min(end, later_end) - later) > min(end - start, later_end - later)
        for (start, end), (later, later_end) in pairwise(spans)
    )


def _source_name(track: Track, by_sheet: bool = False) -> str:
    """The name of a series' file, or of its sheet if that has one, without any date in it."""
    path, _, sheet = track.place.partition(", sheet ")
    name = re.sub(r"(\.[a-zA-Z]+)+$", "", PurePath(path.rpartition(", ")[2]).name)
    if by_sheet and not re.fullmatch(r"|'(sheet|tabelle|ark|feuil|data|daten) ?1?'", sheet, re.I):
        name = sheet[1:-1]
    return re.sub(r"[-_ ]*(?<!\d)(19|20)\d\d([-_]?\d\d){0,2}(?!\d)", "", name).strip("-_ ") or name
