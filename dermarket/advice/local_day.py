"""The local calendar day that is bid for, laid over the days of equal length that tasks play."""

import contextlib
import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dermarket.data.markets.history import Market
from dermarket.data.reading.times.zones import time_zone
from dermarket.data.tasks.clocks import DAY, day_start, gate_closures, notes_offset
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
    """Some steps of a task day."""

    date: datetime.date
    start: pd.Timestamp
    steps: slice

    @property
    def offset(self) -> pd.Timedelta:
        """From UTC, of the clock on which that day starts at midnight."""
        return pd.Timestamp(self.date, tz="UTC") - self.start


@dataclass(frozen=True)
class LocalDay:
    """One date on the market's clock. Times are UTC starts of the market's own steps."""

    date: datetime.date
    zone: str
    step: pd.Timedelta
    start: pd.Timestamp  # of the task day with this date
    gate_closure_hour: int
    live: bool = False  # whether gate closure is by the local clock, and not in standard time

    @classmethod
    def of(cls, market: Market, date: datetime.date) -> "LocalDay":
        terms, start = market.portfolio, day_start(market, notes_offset(market), date)
        day = cls(date, terms.timezone, market.step, start, terms.gate_closure_hour)
        if day.times.empty:
            raise InputError(f"date: clocks in {day.zone} left out {date}. Give another day.")
        return day

    def played_live(self) -> "LocalDay":
        """The same date, in a task day that starts with it.

        A plan that began earlier, as a scored live day does in winter, could fill or empty the
        batteries in an hour that is no longer for sale.
        """
        return replace(self, start=self.times[0], live=True)

    @property
    def steps(self) -> int:
        """Steps in a task day."""
        return DAY // self.step

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The steps that start on this date by the clock."""
        around = self.between(self.start - 2 * DAY, self.start + 3 * DAY)
        return around[around.tz_convert(time_zone(self.zone)).date == self.date]

    @property
    def end(self) -> pd.Timestamp:
        return self.times[-1] + self.step

    @property
    def gate(self) -> pd.Timestamp:
        """The end of the last step that is over at gate closure."""
        if not self.live:
            return self._bid_time(self.start)
        dates = np.array([self.date], "datetime64[D]")
        closure = gate_closures(dates, self.zone, self.gate_closure_hour, later=False)[0]
        return closure - (closure - self.start) % self.step

    @property
    def read_until(self) -> pd.Timestamp:
        """How far this date's task days read meters. It may be after `gate`."""
        return self._bid_time(max(part.start for part in self.parts if part.date == self.date))

    def _bid_time(self, start: pd.Timestamp) -> pd.Timestamp:
        return start - DAY + self.gate_closure_hour * self.steps // 24 * self.step

    @cached_property
    def parts(self) -> list[Part]:
        """Each task day that holds some of `times`, in order.

        The next live day is bid a day later. So when clocks go back, the local day's last hour is
        taken from a day that is cut to end with it.
        """
        days = np.asarray((self.times - self.start) // DAY)
        parts = []
        for day in np.unique(days).tolist():
            date, start = self.date + datetime.timedelta(day), self.start + day * DAY
            if self.live and day > 0:
                date, start = self.date, self.end - DAY
            steps = (self.times[days == day] - start) // self.step
            parts.append(Part(date, start, slice(steps[0], steps[-1] + 1)))
        return parts

    def between(self, first: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
        """The steps from `first` on that are over by `end`."""
        return pd.date_range(first, periods=max((end - first) // self.step, 0), freq=self.step)

    def on_clock(self, time: pd.Timestamp) -> str:
        """Such as "2025-03-29 12:00+01:00"."""
        return time.tz_convert(time_zone(self.zone)).isoformat(" ", "minutes")
