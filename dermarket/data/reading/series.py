"""Read one series from a file as an operator publishes it or an analyst saves it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dermarket.data.reading.grid import check_grid, check_step, utc_index
from dermarket.data.reading.intervals import Track, from_running_total, mean_on_grid
from dermarket.data.reading.joining import join
from dermarket.data.reading.names import choices, key
from dermarket.data.reading.options import Options
from dermarket.data.reading.reader import read_tracks
from dermarket.data.reading.units import MW, known_unit, without_unit
from dermarket.errors import InputError
from dermarket.formats.files import PathLike


def read_series(
    path: PathLike | pd.DataFrame | pd.Series,
    column: str | Sequence[str] | None = None,
    location: str | int | Sequence[str] | None = None,
    timezone: str | None = None,
    *,
    header_row: int | None = None,
    date_column: str | Sequence[str] | None = None,
    time_column: str | None = None,
    time_format: str | None = None,
    year: int | None = None,
    where: Mapping[str, Any] | None = None,
    day_first: bool | None = None,
    hour_ending: bool | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    cumulative: bool | None = None,
    duplicates: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    to_unit: str | None = None,
    step: int | None = None,
) -> pd.Series:
    """Return one series on ascending UTC interval starts, in the file's own step and unit.

    An empty cell is NaN, and no row is made up. `attrs` holds the `unit` and any `notes`.
    The options settle only what the file leaves open: what it states itself comes first.

    Parameters
    ----------
    path : a CSV or Parquet file, workbook or zip archive, gzipped or not; or a data frame
    column, location : which values, where there are several; a list names series to add up
    timezone : of times that state none, such as "Europe/Berlin" or "UTC+01:00"
    header_row : the line that names the columns, counted from 1; 0 if there is none, and then
        they are "column 1", "column 2" and so on
    date_column : the column of dates, or a list of the columns that hold their parts
    time_column : the column of times, or of hour or period numbers
    time_format : how the date's cells and then the time's are written, with spaces between, in
        the codes of `datetime.strptime`, such as "%d/%m/%Y %H:%M"
    year : of dates that have none, or to which a simulated typical year is moved
    where : keep only some rows, such as ``{"Settlement Point Type": "LZ"}``
    day_first : whether 01/02/2024 is 1 February
    hour_ending : whether a time marks the end of its interval, at any step
    decimal : "point" or "comma"
    unit : what the values are in, such as "kWh" or "EUR/MWh"
    cumulative : whether the values are a meter's running total
    duplicates : take the "first", "last" or "mean" of two values for one interval
    sheet : of a workbook, or the file in an archive; by default all are joined
    encoding : the code page of text that is not Unicode; by default Windows-1252
    to_unit : convert to this unit
    step : convert to this many minutes: prices and power average over time, and energy adds up
    """
    given = dict(locals())
    options = Options(**{k: v for k, v in given.items() if k not in ("path", "to_unit", "step")})
    parts = read_tracks(path, options)
    names = {key(part.name): part.name for part in parts}
    if len(names) > 1:
        cause = f"{parts[0].place}: its sheets hold different columns: {choices(names.values())}."
        raise options.ask(cause, "column", parts[0].name)
    track = join(parts, options)
    track = from_running_total(track) if cumulative else track
    if to_unit is not None:
        track = _converted(track, to_unit, options)
    if step is not None:
        track = _resampled(track, check_step(step), options)
    series = pd.Series(track.values, utc_index(track.start), name=track.name)
    series.attrs = {"unit": track.unit.label if track.unit else "", "notes": tuple(options.notes)}
    return series


def _converted(track: Track, name: str, options: Options) -> Track:
    unit = known_unit("to_unit", name)
    if track.unit is None:
        raise options.ask(f"{track.place}: {track.name!r} states no unit.", "unit", "kW", "MWh")
    kinds, currencies = {track.unit.kind, unit.kind}, {track.unit.currency, unit.currency} - {""}
    if (len(kinds) > 1 and kinds != {"power", "energy"}) or len(currencies) > 1:
        raise InputError(
            f"to_unit: {track.name!r} is in {track.unit.label or 'another unit'}, which does not "
            f"convert to {name}. Leave to_unit out, or choose another column."
        )
    return replace(track.in_unit(unit), name=f"{without_unit(track.name)} [{unit.label}]".strip())


def _resampled(track: Track, step: int, options: Options) -> Track:
    if track.unit is None:
        cause = f"{track.place}: {track.name!r} states no unit, so it could average or add up."
        raise options.ask(cause, "unit", "MW", "MWh", "EUR/MWh")
    unit = track.unit
    first = int(track.start[0]) // step * step
    count = -((first - int(track.start[-1] + track.seconds[-1])) // step)
    check_grid(track.place, count, 1)
    means = mean_on_grid(track.in_unit(MW) if unit.kind == "energy" else track, first, step, count)
    start = first + step * np.arange(count)
    row = np.searchsorted(track.start, start + step) - 1
    touched = (track.start + track.seconds)[row] > start
    seconds = np.full(touched.sum(), step)
    track = replace(track, start=start[touched], seconds=seconds, values=means[touched])
    return replace(track, unit=MW).in_unit(unit) if unit.kind == "energy" else track
