"""The local calendar day that is bid for, laid over the days of equal length that tasks play."""

import contextlib
import datetime
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dermarket.compiled import Floats
from dermarket.data.markets.history import Market
from dermarket.data.reading.times.zones import time_zone
from dermarket.data.tasks.clocks import DAY, day_start, gate_closures
from dermarket.errors import InputError

YEARS = range(1900, 2200)


def checked_date(argument: str, given: Any) -> datetime.date:
    """A calendar day, from a date or from ISO text."""
    day = given
    if isinstance(given, str | np.datetime64):
        with contextlib.suppress(ValueError):
            day = datetime.datetime.fromisoformat(str(given).strip())
    if isinstance(day, datetime.datetime):
        day = day.date() if day is not pd.NaT and day.time() == datetime.time() else None
    if not isinstance(day, datetime.date) or day.year not in YEARS:
        raise InputError(
            f"{argument} is {given!r:.60}. Give a day as year-month-day, such as 2025-03-30."
        )
    return day


class Part(NamedTuple):
    """Some steps of the task day that begins at `start`, on a clock `offset` ahead of UTC."""

    start: pd.Timestamp
    offset: pd.Timedelta
    steps: slice


@dataclass(frozen=True, eq=False)
class LocalDay:
    """One date on the market's clock. Times are UTC starts of the market's own steps."""

    date: datetime.date
    zone: str
    step: pd.Timedelta
    times: pd.DatetimeIndex  # the steps that start on this date by the clock
    gate_closure_hour: int

    @classmethod
    def of(cls, market: Market, date: datetime.date) -> "LocalDay":
        terms, near = market.portfolio, day_start(market, pd.Timedelta(seconds=0), date)
        around = pd.date_range(near - 2 * DAY, near + 3 * DAY, freq=market.step)
        times = around[around.tz_convert(time_zone(terms.timezone)).date == date]
        if times.empty:
            raise InputError(f"date: clocks in {terms.timezone} left out {date}. Give another day.")
        return cls(date, terms.timezone, market.step, times, terms.gate_closure_hour)

    @property
    def steps(self) -> int:
        """Steps in a task day."""
        return DAY // self.step

    @property
    def start(self) -> pd.Timestamp:
        return self.times[0]

    @property
    def end(self) -> pd.Timestamp:
        return self.times[-1] + self.step

    @property
    def gate(self) -> pd.Timestamp:
        """The end of the last step that is over at gate closure."""
        dates = np.array([self.date], "datetime64[D]")
        closure = gate_closures(dates, self.zone, self.gate_closure_hour, later=False)[0]
        return closure - (closure - self.start) % self.step

    def read_until(self, hour: float) -> pd.Timestamp:
        """How far `parts` read a series that they know until this `hour` of their eve.

        Around a change of the clocks, that may be later than it is really known.
        """
        return self.parts[-1].start - DAY + int(hour * self.steps // 24) * self.step

    @property
    def parts(self) -> list[Part]:
        """The task day that starts with this day and, if that is too short, one that ends so."""
        midnight, extra = pd.Timestamp(self.date, tz="UTC"), len(self.times) - self.steps
        parts = [Part(self.start, midnight - self.start, slice(len(self.times)))]
        if extra > 0:
            parts.append(Part(self.end - DAY, midnight - self.end + DAY, slice(-extra, None)))
        return parts

    def between(self, first: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
        """The steps from `first` on that are over by `end`."""
        return pd.date_range(first, periods=max((end - first) // self.step, 0), freq=self.step)

    def by_day(self, frame: pd.DataFrame) -> Floats:
        """`frame` over (day, time, column), in task days that start as this one. NaN pads it."""
        lead = self._lead(frame)
        ends = lead, -(lead + len(frame)) % self.steps
        padded = np.pad(frame.to_numpy(float), (ends, (0, 0)), constant_values=np.nan)
        return padded.reshape(-1, self.steps, padded.shape[1])

    def as_frame(self, days: Floats, like: pd.DataFrame) -> pd.DataFrame:
        """Undo `by_day(like)`."""
        rows = days.reshape(-1, days.shape[2])[self._lead(like) :][: len(like)]
        return pd.DataFrame(rows, like.index, like.columns)

    def _lead(self, frame: pd.DataFrame) -> int:
        return (frame.index[0] - self.start) // self.step % self.steps

    def on_clock(self, time: pd.Timestamp) -> str:
        """Such as "2025-03-29 12:00+01:00"."""
        return time.tz_convert(time_zone(self.zone)).isoformat(" ", "minutes")
