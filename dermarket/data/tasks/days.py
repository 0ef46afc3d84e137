"""Cut a market's history into whole days."""

from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dermarket.compiled import Floats, Ints, frozen
from dermarket.data.markets.history import Market
from dermarket.data.reading.times.zones import time_zone
from dermarket.data.tasks.clocks import DAY, HOUR, auction_steps, day_start, notes_offset
from dermarket.data.tasks.forecasts import Dates, days_back, forecast_from_past, load_from_past
from dermarket.data.tasks.price_forecasts import price_from_past
from dermarket.errors import InputError

TOO_EARLY = "too little earlier history"
PARTIAL = "a partial day at the edge of the data"


@dataclass(frozen=True, eq=False, repr=False)
class Days:
    """Whole days in ascending order. Every array is read-only and has days first."""

    dates: Dates
    generation: Floats  # (day, time, member), MWh a step
    forecast: Floats
    da: Floats  # (day, time), as the market published them, before any pricing
    rt: Floats
    penalty: Floats | None
    da_forecast: Floats | None = None
    load: Floats | None = None  # like `generation`; None if nobody has any
    load_forecast: Floats | None = None
    auction_step: Ints | None = None  # (day), if auctions follow the local clock

    def __post_init__(self) -> None:
        for name, values in self._arrays().items():
            object.__setattr__(self, name, frozen(values, values.dtype))

    def __reduce__(self) -> tuple[Any, ...]:
        return Days, tuple(getattr(self, field.name) for field in fields(self))

    def _arrays(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if values is not None}

    def rescaled(self, scale: Floats) -> "Days":
        """The same days with each member's output, and its forecast, multiplied by `scale`."""
        if (scale == 1).all():
            return self
        return replace(self, generation=self.generation * scale, forecast=self.forecast * scale)

    def select(self, keep: NDArray[np.bool_]) -> "Days":
        """A copy of some days, from which the others cannot be reached."""
        return replace(self, **{name: values[keep] for name, values in self._arrays().items()})


def cut_days(
    market: Market, upcoming: date | None = None, live_offset: pd.Timedelta | None = None
) -> tuple[Days, dict[date, str], list[str]]:
    """Return the days without gaps, why each other day is left out, and notes for the user.

    With `upcoming`, nothing is read that is unknown at that day's gate closure. It is then the
    last day, and its forecasts stand in for its outcome. Days and auctions are in standard time;
    with `live_offset`, days are cut at that offset from UTC and auctions follow the local clock.
    """
    notes: list[str] = []
    offset = notes_offset(market) if live_offset is None else live_offset
    dates, grids, partial = _calendar(market, offset, upcoming, notes)
    terms, members = market.portfolio, list(market.portfolio.members)
    if upcoming is not None:
        _forget_after_gate(grids, terms.gate_closure_hour, terms.da_price_known)
    made = _make_missing(grids["forecast"], grids["generation"], terms.metered_hour, notes)
    if "load" in grids:
        grids["load_forecast"] = load_from_past(grids["load"], dates, terms.metered_hour)
    grids["da_forecast"] = _price_forecast(grids, market, offset, dates, notes)
    if upcoming is not None:
        _stand_in(grids, terms.da_price_known)
    reasons = _reasons(grids, members, made) | dict.fromkeys(partial, PARTIAL)
    whole = ~np.isin(np.arange(len(dates)), list(reasons))
    if upcoming is not None:
        for back in range(1, days_back(terms.known_hour)):
            reasons.pop(len(dates) - 1 - back, None)  # its data is still to come
    left_out = {dates[day].item(): reasons[day] for day in sorted(reasons)}
    auctions = None if live_offset is None else auction_steps(market, offset, dates)
    days = Days(dates, penalty=grids.pop("penalty", None), auction_step=auctions, **grids)
    return days.select(whole), left_out, notes


def _calendar(
    market: Market, offset: pd.Timedelta, upcoming: date | None, notes: list[str]
) -> tuple[Dates, dict[str, Floats], list[int]]:
    """Consecutive dates, the market's series over them with NaN in gaps, and the partial days."""
    step, length = market.step, len(market.prices)
    first = market.prices.index[0].tz_convert(None) + offset
    lead, late = divmod(first - first.normalize(), step)
    steps = DAY // step
    count = -(-(lead + length) // steps)
    partial = [day for day, cut in ((0, lead), (count - 1, (lead + length) % steps)) if cut]
    if upcoming is not None:
        count = (upcoming - first.date()).days + 1
        partial = [day for day in partial if day < count - 1]
    if late:
        notes.append(f"Days start {late.seconds // 60} minutes after midnight, as the steps do.")

    def by_day(frame: pd.DataFrame, scale: float = 1.0) -> Floats:
        grid = np.full((count * steps, frame.shape[1]), np.nan)
        values = frame.to_numpy(float)[: len(grid) - lead]
        np.multiply(values, scale, out=grid[lead : lead + len(values)])
        return grid.reshape(count, steps, -1)

    columns = [*_price_columns(market, notes), "da_forecast"]
    prices = by_day(market.prices.reindex(columns=columns))
    grids = dict(zip(columns, np.moveaxis(prices, 2, 0).copy(), strict=True))
    members, hours = list(market.portfolio.members), step / HOUR
    grids["generation"] = by_day(market.generation[members], hours)
    forecast = market.generation[[]] if market.forecast is None else market.forecast
    grids["forecast"] = by_day(forecast.reindex(columns=members), hours)
    if market.load is not None and market.load.fillna(0).to_numpy().any():
        grids["load"] = by_day(market.load.reindex(columns=members, fill_value=0.0), hours)
    return np.datetime64(first.date(), "D") + np.arange(count), grids, partial


def _forget_after_gate(grids: dict[str, Floats], gate_hour: int, da_price_known: bool) -> None:
    for name in grids.keys() & {"generation", "load", "rt"}:
        grids[name][-1] = grids[name][-2, gate_hour * grids[name].shape[1] // 24 :] = np.nan
    if not da_price_known:
        grids["da"][-1] = np.nan


def _stand_in(grids: dict[str, Floats], da_price_known: bool) -> None:
    expected = {"generation": "forecast", "load": "load_forecast"}
    expected |= {"rt": "da"} if da_price_known else {"da": "da_forecast", "rt": "da_forecast"}
    for name in grids.keys() & expected:
        grids[name][-1] = np.nan_to_num(grids[expected[name]][-1])  # a gap is the forecast's


def _reasons(
    grids: dict[str, Floats], members: list[str], made: NDArray[np.bool_]
) -> dict[int, str]:
    """Why each day that lacks a value does. `made` marks forecasts that come from the past."""
    columns: list[str] = [name for name in ("da", "rt", "penalty") if name in grids]
    reasons = _gaps("forecast", grids["forecast"], members, ~made)
    reasons |= _gaps("price", np.stack([grids[name] for name in columns], axis=2), columns)
    for name in ("load", "generation"):
        reasons |= _gaps(name, grids[name], members) if name in grids else {}
    for name in grids.keys() & {"forecast", "load_forecast"}:
        for day in np.flatnonzero(np.isnan(grids[name]).any(axis=(1, 2))).tolist():
            reasons.setdefault(day, TOO_EARLY)
    return reasons


def _price_columns(market: Market, notes: list[str]) -> list[str]:
    if "penalty" in market.prices:
        if market.portfolio.pricing == "fixed":
            return ["da", "rt", "penalty"]
        notes.append('The penalty column is not used: only pricing "fixed" reads it.')
    return ["da", "rt"]


def _make_missing(
    forecast: Floats, generation: Floats, metered_hour: float, notes: list[str]
) -> NDArray[np.bool_]:
    """Fill in the forecasts of members that have none at all, and return which those are."""
    made = np.all(np.isnan(forecast), axis=(0, 1))
    if made.any():
        forecast[:, :, made] = forecast_from_past(generation[:, :, made], metered_hour)
        who = "" if made.all() else f" for {made.sum()} of {made.size} members"
        notes.append(f"No forecast was given{who}: it is made from output before gate closure.")
    return np.asarray(made)


def _published_in_time(da: Floats, market: Market, offset: pd.Timedelta, dates: Dates) -> Floats:
    """`da` as the next day's bidder has it.

    In summer the last hour of a day of standard time is the next day's first by the clock, and is
    auctioned with that day. The price before it stands in.
    """
    start = day_start(market, offset, dates[0].item())
    times = pd.date_range(start, periods=da.size, freq=market.step)
    local = times.tz_convert(time_zone(market.portfolio.timezone)).tz_localize(None).normalize()
    own = local.to_numpy().reshape(da.shape) <= dates[:, None]
    latest = np.maximum.accumulate(own * np.arange(da.shape[1]), axis=1)
    return np.take_along_axis(da, latest, axis=1)


def _price_forecast(
    grids: dict[str, Floats], market: Market, offset: pd.Timedelta, dates: Dates, notes: list[str]
) -> Floats:
    """The given forecast of `da`, or one from the past on the days that it does not cover."""
    given, da, forecast = grids["da_forecast"], grids["da"], grids["forecast"]
    lacking = np.asarray(np.isnan(given).any(axis=1))
    if not lacking.any():
        return given
    if not lacking.all() and (count := np.sum(lacking & ~np.isnan(da).any(axis=1))):
        notes.append(
            f"da_forecast has gaps on {count} day{'s' * int(count > 1)}. Under live timing, "
            "those days' price forecasts are made from earlier prices."
        )
    made = price_from_past(_published_in_time(da, market, offset, dates), forecast, dates)
    return np.where(lacking[:, None], made, given)


def check_steps(market: Market) -> None:
    """Refuse a market whose steps do not make whole days."""
    index = market.prices.index
    tables = (market.generation, market.forecast, market.load)
    frames = [frame for frame in tables if frame is not None]
    if (
        len(index) < 2
        or getattr(index, "tz", None) is None
        or index.to_series().diff().nunique() != 1
        or not all(frame.index.equals(index) for frame in frames)
    ):
        raise InputError(
            f"{market.name}: prices, generation, load and forecast must share one regular index "
            "of at least two times with a time zone. Make the market with read_market or "
            "import_market."
        )
    if market.step <= pd.Timedelta(0) or DAY % market.step:
        raise InputError(
            f"{market.name}: a step of {market.step / HOUR * 60:g} minutes does not divide a day. "
            "Give data at a step that does, such as 15 or 60 minutes."
        )


def _gaps(what: str, values: Floats, columns: list[str], among: Any = True) -> dict[int, str]:
    """For each day with a gap, the first column that has one."""
    missing = np.isnan(values).any(axis=1) & among
    return {
        int(day): f"a gap in {what} {columns[missing[day].argmax()]!r}"
        for day in np.flatnonzero(missing.any(axis=1))
    }
