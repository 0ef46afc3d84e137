"""A market cut down to what is known at one day's gate closure, and checked for being enough."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dermarket.advice.gaps import METERS, late_members, not_started, settle_gaps
from dermarket.advice.local_day import LocalDay
from dermarket.data.markets.alignment import finer_prices
from dermarket.data.markets.history import Market
from dermarket.data.markets.portfolio import LONGEST_DELAY_HOURS, Portfolio
from dermarket.data.markets.roles import columns_called, match_forecasts, read_members, read_price
from dermarket.data.reading.intervals import Track, mean_on_grid
from dermarket.data.reading.names import choices
from dermarket.data.reading.options import Options
from dermarket.data.tasks.clocks import DAY, HOUR
from dermarket.data.tasks.forecasts import days_back, forecast_from_past
from dermarket.errors import InputError

# Bids are sent before gate closure, so the last readings can never quite reach it.
METER_LAG, NO_LAG = 2 * HOUR, 0 * HOUR
IMPLAUSIBLE = 10  # a forecast this many times a member's peak is in the wrong unit
PROVEN_DAYS = 14  # of readings, before which size_mw stands for that peak


class Knowledge:
    """The history as it has arrived by gate closure, and prices and forecasts for the local day."""

    def __init__(self, market: Market, day: LocalDay) -> None:
        self._market, self._day, terms = market.with_ahead(), day, market.portfolio
        self.notes: list[str] = []
        self._cut = min(day.gate, day.start)
        self._metered, self._priced = (
            self._cut + -pd.Timedelta(hours=delay) // day.step * day.step
            for delay in (terms.meter_delay_hours, terms.imbalance_price_delay_hours)
        )
        self._check_period()
        self._index = day.between(self._market.prices.index[0], day.parts[-1].start + DAY)
        self._frames = {name: f.reindex(self._index) for name, f in self._market.frames.items()}
        for name, frame in self._frames.items():
            frame.loc[self._index >= (self._metered if name in METERS else day.end)] = np.nan
        self._prices = self._frames["prices"]
        rt = self._prices["rt"].where(self._index < self._priced)
        self._check_imbalance_prices(rt)
        self._prices["rt"] = self._held(rt, self._priced, day.read_until(terms.priced_hour))
        self._complete_meters()
        forecast = self._frames.get("forecast", self._frames["generation"] * np.nan)
        # The members whose past forecasts are those of the folder. The others' are made.
        self._forecast_before = forecast[self._index < day.start - DAY].notna().any()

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
        if finer := finer_prices(track, day.step.seconds):
            raise InputError(
                f"{track.place}: {finer}. To bid for each of them, {finer.fix}; or else give "
                "these prices at the history's step."
            )
        given = self._on_grid([track])
        for_the_day = bool(given.loc[day.times].notna().any(axis=None))
        today = day.between(self._cut - day.step, day.start)
        if for_the_day or given.loc[today].isna().all(axis=None):
            self._check_covers(given, track.place, "prices")
        self._prices["da"] = given["da"].fillna(self._prices["da"])
        return for_the_day

    def add_forecast(self, source: Any) -> None:
        """Take members' forecasts from a file, wherever it has values."""
        options, output = self._options("forecast"), self._frames["generation"]
        tracks = read_members([source], options)
        # A member that has been idle all along is a battery or a load, unless the file names it.
        idle, columns = (output.dropna(how="all") == 0).all(), [track.name for track in tracks]
        producing = [name for name in output if not idle[name] or columns_called(name, columns)]
        given = self._on_grid(match_forecasts(tracks, producing or list(output), options))
        self._check_forecast(given, tracks[0].place)
        known = output.columns[output.max() > 0]
        absent = known.difference(given.columns, sort=False)
        if 0 < len(absent) < len(known) and "forecast" not in self._frames:
            raise InputError(
                f"{tracks[0].place}: has no forecast for {choices(absent)}. Add one, or put the "
                "file in the market folder as forecast.csv, where a member may go without."
            )
        held = self._frames.get("forecast", output * np.nan).copy()
        held.update(self._held_past_the_day(given))
        self._frames["forecast"] = held

    def market(self, terms: Portfolio) -> Market:
        """The market to bid from under `terms`. Raises unless it has all that the bid needs."""
        self._complete_prices(terms.da_price_known)
        frames, day = self._frames, self._day
        absent = not_started(frames, terms, day, self.notes)
        members = {name: member for name, member in terms.members.items() if name not in absent}
        frames |= {name: f[list(members)].copy() for name, f in frames.items() if name != "prices"}
        if "forecast" in frames:
            self._check_forecasts_in_hand()
        last = day.start - days_back(terms.metered_hour) * DAY
        self.notes += late_members(self._market.name, frames, day, self._metered - METER_LAG)
        self.notes += settle_gaps(frames, day, last, self._forecast_before)
        if "forecast" in frames:
            self._complete_forecasts()
        portfolio = terms.model_copy(update={"members": members})
        notes = (*self._market.notes, *self.notes)
        return replace(self._market, portfolio=portfolio, notes=notes, **frames)

    def _end_of_last_day(self, hour: float) -> pd.Timestamp:
        """The end of the last task day that is over by this hour of the day before delivery."""
        return self._day.start - (days_back(hour) - 1) * DAY

    @property
    def _today(self) -> pd.DatetimeIndex:
        """The steps between the last whole day before gate closure and the day of delivery."""
        return self._day.between(self._yesterday_end, self._day.start)

    @property
    def _yesterday_end(self) -> pd.Timestamp:
        return min(self._end_of_last_day(self._day.gate_closure_hour), self._cut)

    def _check_period(self) -> None:
        day, output = self._day, self._market.generation.dropna(how="all")
        latest_start = self._end_of_last_day(self._market.portfolio.known_hour) - DAY
        if output.empty or output.index[0] > latest_start:
            raise InputError(
                f"{self._market.name}: has no history before the gate closure for {day.date}. "
                "Give a later date, or earlier history."
            )
        rt = self._market.prices["rt"]
        if output.index[-1] == rt.last_valid_index():  # a folder keeps no output far beyond them
            self._check_imbalance_prices(rt)
        self._check_fresh("output", output, self._metered, "meter_delay_hours", METER_LAG)

    def _check_imbalance_prices(self, rt: pd.Series) -> None:
        needed = min(self._end_of_last_day(self._market.portfolio.priced_hour), self._priced)
        self._check_fresh("price 'rt'", rt, needed, "imbalance_price_delay_hours")

    def _check_fresh(
        self, series: str, values: Any, needed: pd.Timestamp, key: str = "", slack: Any = NO_LAG
    ) -> pd.Timestamp:
        """The end of the last value, unless that is too old. `key` sets how late it may come."""
        day, last = self._day, values.last_valid_index()
        end = values.index[0] if last is None else last + day.step
        if end >= needed - slack:
            return end
        late = -((end - self._cut) // HOUR)
        allow = f" If it always comes so late, set {key} = {late} in the portfolio."
        raise InputError(
            f"{self._market.name}: the history is stale: {series} ends at {day.on_clock(end)}, "
            f"but bids for {day.date} need it until {day.on_clock(needed)}. Bring the history up "
            f"to date, or give an earlier date.{allow * bool(key and late <= LONGEST_DELAY_HOURS)}"
        )

    def _complete_meters(self) -> None:
        day, cut, ends = self._day, self._metered, []
        until = day.read_until(self._market.portfolio.metered_hour)
        for name in (name for name in METERS if name in self._frames):
            frame = self._frames[name]
            # Zeros say nothing of how old the readings are: they may stand for no meter at all.
            if (live := frame.loc[:, frame.max() > 0]).size:
                self._check_fresh(METERS[name], live, cut, "meter_delay_hours", METER_LAG)
            last = frame[self._index >= cut - METER_LAG - day.step].apply(
                pd.Series.last_valid_index
            )
            end = cut if last.isna().all() else last.dropna().min() + day.step
            self._frames[name] = self._held(frame, end, until)
            ends.append(end)
        if min(ends) < cut:
            self.notes.append(
                f"Meter readings end at {day.on_clock(min(ends))}, and the last is held until "
                f"{day.on_clock(cut)}. The bid may change when the rest arrive."
            )

    def _complete_prices(self, known: bool) -> None:
        day, prices, name = self._day, self._prices, self._market.name
        fixed = ["penalty"] * ("penalty" in prices and self._market.portfolio.pricing == "fixed")
        self._check_covers(prices[["da"] * known + fixed], name, "prices")
        if not known:
            prices.loc[self._index >= day.start, "da"] = np.nan
        first = self._end_of_last_day(day.gate_closure_hour) - DAY
        if gap := _first_gap(prices[["da", *fixed]], day.between(first, self._yesterday_end)):
            time, column = gap
            self._check_fresh(f"price {column!r}", prices[column], self._yesterday_end)
            raise InputError(
                f"{name}: price {column!r} has a gap at {day.on_clock(time)}. Bids for {day.date} "
                f"need every value from {day.on_clock(first)} on. Fill the gap, if need be with "
                "an estimate."
            )
        if not known:
            self._note_price_forecast()
        ahead = prices.columns.drop("rt")
        prices[ahead] = self._held_past_the_day(prices[ahead])
        for column in ("da", *fixed):
            prices[column] = self._with_today(prices[column])

    def _check_forecasts_in_hand(self) -> None:
        forecast, day = self._frames["forecast"], self._day
        for name in forecast.columns[~(self._frames["generation"].max() > 0)]:
            if (first := forecast[name].first_valid_index()) is not None and first > day.start:
                forecast.loc[day.between(day.start, first), name] = 0.0
                self.notes.append(f"{name!r} is taken to start at {day.on_clock(first)}.")
        given = forecast.dropna(axis=1, how="all")
        self._check_forecast(given, self._market.name, " Or give one as forecast (--forecast).")
        kept = given.loc[self._index < self._day.start, self._forecast_before[given.columns]]
        if kept.size and len(kept.columns) == len(given.columns):
            self._check_fresh("the forecast", kept, self._yesterday_end)
        forecast.update(self._held_past_the_day(given))

    def _complete_forecasts(self) -> None:
        forecast, output = self._frames["forecast"], self._frames["generation"]
        given = list(forecast.dropna(axis=1, how="all"))
        if made := [name for name in given if not self._forecast_before[name]]:
            if forecast.loc[self._index < self._day.start - DAY, made].isna().all(axis=None):
                self.notes.append(
                    f"There are no past forecasts for {choices(made)}, so the scenarios hold the "
                    "errors of forecasts made from past output, and are probably too wide. "
                    "Import past forecasts too, or keep them in the file of forecasts."
                )
            forecast[made] = forecast[made].fillna(self._from_past(output[made]))
        today = self._with_today(forecast[given])
        if filled := [name for name in given if today[name].count() > forecast[name].count()]:
            self.notes.append(
                f"Today's forecast of {choices(filled)} has gaps, and yesterday's stands in. That "
                "matters only to a price forecast that is made from the past."
            )
        forecast.update(today)

    def _check_covers(self, frame: pd.DataFrame, place: str, what: str, other: str = "") -> None:
        day = self._day
        if gap := _first_gap(frame, day.times):
            raise InputError(
                f"{place}: does not cover {day.date} with {what}: {gap[1]!r} has no value at "
                f"{day.on_clock(gap[0])}. Give every step from {day.on_clock(day.start)} "
                f"until {day.on_clock(day.end)}.{other}"
            )

    def _check_forecast(self, given: pd.DataFrame, place: str, other: str = "") -> None:
        self._check_covers(given, place, "a forecast", other)
        peak = self._frames["generation"].max()
        highest, members = given.loc[self._day.times].max(), self._market.portfolio.members
        # A new site's first readings say little of what it can do.
        proven = self._frames["generation"].count() >= PROVEN_DAYS * self._day.steps
        sizes = [0.0 if m.rescale else m.size_mw or 0.0 for m in (members[n] for n in peak.index)]
        peak = peak.where(proven, sizes)
        for name in (name for name in given if highest[name] > IMPLAUSIBLE * peak[name] > 0):
            raise InputError(
                f"{place}: the forecast of {name!r} reaches {highest[name]:g} MW, but it has "
                f"never passed {peak[name]:g} MW. If the file is in another unit, say so in "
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
        if gap := _first_gap(prices[["da"]], self._today):
            self.notes.append(
                f"Warning: today's day-ahead price is missing at {day.on_clock(gap[0])}, though "
                "it is published by now. Yesterday's stand in for those that are missing, which "
                "makes the price forecast worse. Add them, or give them as prices (--prices)."
            )

    def _with_today(self, values: Any) -> Any:
        """`values`, with the day before's wherever today has none."""
        return values.fillna(values.shift(self._day.steps).loc[self._today])

    def _held_past_the_day(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A task day may end after the local one. Its last steps keep the last known value."""
        return self._held(frame, self._day.end, self._index[-1] + self._day.step)

    def _held(self, values: Any, first: pd.Timestamp, end: pd.Timestamp) -> Any:
        steps = self._day.between(first - self._day.step, end)
        return values.fillna(values.reindex(steps).ffill())

    def _from_past(self, output: pd.DataFrame) -> pd.DataFrame:
        day, hour = self._day, self._market.portfolio.metered_hour
        return day.as_frame(forecast_from_past(day.by_day(output), hour), output)

    def _options(self, role: str) -> Options:
        return Options(role=role, timezone=self._day.zone, in_folder=True, notes=self.notes)

    def _on_grid(self, tracks: Sequence[Track]) -> pd.DataFrame:
        grid = int(self._index[0].timestamp()), self._day.step.seconds, len(self._index)
        return pd.DataFrame({t.name: mean_on_grid(t, *grid) for t in tracks}, self._index)


def _first_gap(frame: pd.DataFrame, times: pd.DatetimeIndex) -> tuple[pd.Timestamp, str] | None:
    missing = np.argwhere(frame.reindex(times).isna().to_numpy())
    return (times[missing[0, 0]], frame.columns[missing[0, 1]]) if len(missing) else None
