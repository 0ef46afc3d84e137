"""A market cut down to what is known at one day's gate closure, and checked for being enough."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dermarket.advice.local_day import LocalDay
from dermarket.data.markets.history import Market
from dermarket.data.markets.roles import match_forecasts, read_members, read_price
from dermarket.data.reading.intervals import Track, mean_on_grid
from dermarket.data.reading.names import choices
from dermarket.data.reading.options import Options
from dermarket.data.tasks.clocks import DAY
from dermarket.data.tasks.forecasts import days_back, forecast_from_past
from dermarket.errors import InputError

# Bids are sent before gate closure, so the last readings can never quite reach it.
METER_LAG = pd.Timedelta(hours=2)
IMPLAUSIBLE = 10  # a forecast this many times a member's peak is in the wrong unit


class Knowledge:
    """The history up to gate closure, and prices and forecasts up to the local day's end."""

    def __init__(self, market: Market, day: LocalDay) -> None:
        self._market, self._day = market.with_ahead(), day
        self.notes: list[str] = []
        self._cut = min(day.gate, day.times[0])
        self._check_period()
        self._index = day.between(self._market.prices.index[0], day.parts[-1].start + DAY)
        self._frames = {name: f.reindex(self._index) for name, f in self._market.frames.items()}
        for name, frame in self._frames.items():
            metered = name in ("generation", "load")
            frame.loc[self._index >= (self._cut if metered else day.end)] = np.nan
        self._prices = self._frames["prices"]
        self._prices.loc[self._index >= self._cut, "rt"] = np.nan
        self._complete_meters()

    @property
    def has_prices(self) -> bool:
        """Whether the day's prices are there, and not just the end of a file on another clock."""
        return bool(self._prices.loc[self._day.times, "da"].notna().mean() > 0.5)

    def add_prices(self, source: Any) -> bool:
        """Take day-ahead prices from a file. Return whether any is for the day itself."""
        day, options = self._day, self._options("da")
        track = read_price([source], options)
        currencies = {self._market.portfolio.currency, track.unit and track.unit.currency}
        if len(currencies - {"", None}) > 1 and len(self._market.portfolio.currency) == 3:
            raise InputError(
                f"{track.place}: its prices are not in {self._market.portfolio.currency}, the "
                "market's currency. Convert them."
            )
        given = self._on_grid([track])
        for_the_day = bool(given.loc[day.times].notna().any(axis=None))
        today = day.between(self._cut - day.step, day.times[0])
        if for_the_day or given.loc[today].isna().all(axis=None):
            self._check_covers(given, track.place, "prices")
        self._prices["da"] = given["da"].fillna(self._prices["da"])
        return for_the_day

    def add_forecast(self, source: Any) -> None:
        """Take members' forecasts from a file, wherever it has values."""
        options, output = self._options("forecast"), self._frames["generation"]
        tracks = read_members([source], options)
        producing = [name for name in output if output[name].any()] or list(output)
        members = [replace(tracks[0], name=name) for name in producing]
        given = self._on_grid(match_forecasts(tracks, members, options))
        self._check_forecast(given, producing, tracks[0].place)
        held = self._frames.get("forecast", output * np.nan).copy()
        if made := [name for name in given if held[name].isna().all()]:
            held[made] = self._from_past(output[made])
            if given.loc[self._index < self._day.start - DAY, made].isna().all(axis=None):
                self.notes.append(
                    f"There are no past forecasts for {choices(made)}, so the scenarios hold the "
                    "errors of forecasts made from past output, and are probably too wide. "
                    "Import past forecasts too, or keep them in this file."
                )
        held.update(self._held_past_the_day(given))
        self._frames["forecast"] = held

    def market(self, prices_known: bool) -> Market:
        """The market to bid from. Raises unless it has all that the bid needs."""
        day, prices, name = self._day, self._prices, self._market.name
        needed = ["da"] * prices_known
        needed += ["penalty"] * ("penalty" in prices and self._market.portfolio.pricing == "fixed")
        self._check_covers(prices[needed], name, "prices")
        if not prices_known:
            prices.loc[self._index >= day.times[0], "da"] = np.nan
        self._check_whole("price", prices[["da", "rt", *needed[prices_known:]]], self._last_day_end)
        if not prices_known:
            self._note_price_forecast()
        ahead = prices.columns.drop("rt")
        prices[ahead] = self._held_past_the_day(prices[ahead])
        for column in {"da", *needed}:
            prices[column] = self._with_today(prices[column])
        prices["rt"] = self._held(prices["rt"], self._cut, day.read_until)
        if (forecast := self._frames.get("forecast")) is not None:
            given = forecast.dropna(axis=1, how="all")
            self._check_covers(given, name, "a forecast", " Or give one as forecast (--forecast).")
            self._check_whole("the forecast of", given, self._last_day_end)
            forecast.update(self._with_today(self._held_past_the_day(given)))
        notes = (*self._market.notes, *self.notes)
        return replace(self._market, notes=notes, **self._frames)

    @property
    def _last_day_start(self) -> pd.Timestamp:
        """The start of the last task day that is over at gate closure."""
        return self._day.start - days_back(self._day.gate_closure_hour) * DAY

    @property
    def _last_day_end(self) -> pd.Timestamp:
        return min(self._last_day_start + DAY, self._cut)

    def _check_period(self) -> None:
        day, output = self._day, self._market.generation.dropna(how="all").index
        if output.empty or output[0] > self._last_day_start:
            raise InputError(
                f"{self._market.name}: has no history before the gate closure for {day.date}. "
                "Give a later date, or earlier history."
            )
        if output[-1] + day.step < self._cut - METER_LAG:
            raise self._stale("output", output[-1] + day.step, self._cut)

    def _complete_meters(self) -> None:
        day, ends = self._day, []
        for name in [name for name in ("generation", "load") if name in self._frames]:
            frame = self._frames[name]
            read = frame.index[frame.notna().all(axis=1)]
            end = max(read[-1] + day.step if len(read) else day.start, self._cut - METER_LAG)
            self._check_whole(name, frame, min(end, self._cut))
            self._frames[name] = self._held(frame, end, day.read_until)
            ends.append(end)
        if min(ends) < self._cut:
            self.notes.append(
                f"Meter readings end at {day.on_clock(min(ends))}, and the last is held until gate "
                f"closure, {day.on_clock(self._cut)}. The bid may change when the rest arrive."
            )

    def _check_whole(self, kind: str, frame: pd.DataFrame, end: pd.Timestamp) -> None:
        """Refuse a gap between the start of the last whole day and `end`."""
        day = self._day
        if gap := _first_gap(frame, day.between(self._last_day_start, end)):
            time, column = gap
            last = frame[column].last_valid_index()
            if last is not None and last < time:
                raise self._stale(f"{kind} {column!r}", last + day.step, end)
            raise InputError(
                f"{self._market.name}: {kind} {column!r} has a gap at {day.on_clock(time)}. Bids "
                f"for {day.date} need every value from {day.on_clock(self._last_day_start)} on. "
                "Fill the gap, if need be with an estimate."
            )

    def _stale(self, series: str, end: pd.Timestamp, needed: pd.Timestamp) -> InputError:
        day = self._day
        return InputError(
            f"{self._market.name}: the history is stale: {series} ends at {day.on_clock(end)}, "
            f"but bids for {day.date} need it until {day.on_clock(needed)}. Bring prices and "
            "meter readings up to date, or give an earlier date."
        )

    def _check_covers(self, frame: pd.DataFrame, place: str, what: str, other: str = "") -> None:
        day = self._day
        if gap := _first_gap(frame, day.times):
            raise InputError(
                f"{place}: does not cover {day.date} with {what}: {gap[1]!r} has no value at "
                f"{day.on_clock(gap[0])}. Give every step from {day.on_clock(day.times[0])} "
                f"until {day.on_clock(day.end)}.{other}"
            )

    def _check_forecast(self, given: pd.DataFrame, producing: list[str], place: str) -> None:
        self._check_covers(given, place, "a forecast")
        absent = [name for name in producing if name not in given]
        if absent and "forecast" not in self._frames:
            raise InputError(
                f"{place}: has no forecast for {choices(absent)}. Add one, or put the file in the "
                "market folder as forecast.csv, where a member may go without."
            )
        highest, peak = given.loc[self._day.times].max(), self._frames["generation"].max()
        for name in (name for name in given if highest[name] > IMPLAUSIBLE * peak[name] > 0):
            raise InputError(
                f"{place}: the forecast of {name!r} reaches {highest[name]:g} MW, but its output "
                f"has never passed {peak[name]:g} MW. If the file is in another unit, say so in "
                f"its header, as in '{name} (kW)'."
            )

    def _note_price_forecast(self) -> None:
        day, prices = self._day, self._prices
        if "da_forecast" in prices and prices.loc[day.times, "da_forecast"].notna().all():
            return
        if "da_forecast" in prices and prices["da_forecast"].notna().any():
            self.notes.append(
                f"Warning: da_forecast does not cover {day.date}, so that day's price forecast "
                "is made from earlier prices."
            )
        if gap := _first_gap(prices[["da"]], day.between(self._last_day_end, day.times[0])):
            self.notes.append(
                f"Warning: today's day-ahead price is missing at {day.on_clock(gap[0])}, though "
                "it is published by now. Yesterday's stand in for those that are missing, which "
                "makes the price forecast worse. Add them, or give them as prices (--prices)."
            )

    def _with_today(self, values: Any) -> Any:
        """`values`, with the day before's wherever today has none."""
        today = self._day.between(self._last_day_end, self._day.times[0])
        return values.fillna(values.shift(self._day.steps).loc[today])

    def _held_past_the_day(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A task day may end after the local one. Its last steps keep the last known value."""
        return self._held(frame, self._day.end, self._index[-1] + self._day.step)

    def _held(self, values: Any, first: pd.Timestamp, end: pd.Timestamp) -> Any:
        steps = self._day.between(first - self._day.step, end)
        return values.fillna(values.reindex(steps).ffill())

    def _from_past(self, output: pd.DataFrame) -> Any:
        day = self._day
        lead = (self._index[0] - day.start) // day.step % day.steps
        ends = lead, -(lead + len(output)) % day.steps
        padded = np.pad(output.to_numpy(float), (ends, (0, 0)), constant_values=np.nan)
        by_day = padded.reshape(-1, day.steps, padded.shape[1])
        made = forecast_from_past(by_day, day.gate_closure_hour).reshape(padded.shape)
        return made[lead : lead + len(output)]

    def _options(self, role: str) -> Options:
        return Options(role=role, timezone=self._day.zone, in_folder=True, notes=self.notes)

    def _on_grid(self, tracks: Sequence[Track]) -> pd.DataFrame:
        grid = int(self._index[0].timestamp()), self._day.step.seconds, len(self._index)
        return pd.DataFrame({t.name: mean_on_grid(t, *grid) for t in tracks}, self._index)


def _first_gap(frame: pd.DataFrame, times: pd.DatetimeIndex) -> tuple[pd.Timestamp, str] | None:
    missing = np.argwhere(frame.reindex(times).isna().to_numpy())
    return (times[missing[0, 0]], frame.columns[missing[0, 1]]) if len(missing) else None
