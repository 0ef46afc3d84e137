"""The clocks on which a history is cut into days, and where the local gate closure falls in them.

A task's days all have the same length, so they are cut at one fixed offset from UTC. Auctions
follow the local clock, whose offset may change.
"""

import datetime

import numpy as np
import pandas as pd

from dermarket.compiled import Ints
from dermarket.data.markets.history import Market
from dermarket.data.reading.times.zones import standard_offset, time_zone
from dermarket.data.tasks.forecasts import Dates

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
STANDARD_TIME = "standard time"


def notes_offset(market: Market) -> pd.Timedelta:
    """The zone's standard time, on which the notes' timing and synthetic tasks cut their days."""
    zone, first = time_zone(market.portfolio.timezone), market.prices.index[0]
    return pd.Timedelta(seconds=standard_offset(zone, int(first.timestamp())))


def live_offset(market: Market) -> pd.Timedelta:
    """The offset at which no day ends after the local day of its date: summer time, if any.

    So no day holds a price from the next day's auction, and no bid is made after gate closure.
    """
    index, zone = market.prices.index, time_zone(market.portfolio.timezone)
    days = pd.date_range(f"{index[0].year}-01-01", f"{index[-1].year}-12-31", tz="UTC")
    offset = (days.tz_convert(zone).tz_localize(None) - days.tz_localize(None)).max()
    # A step that spans midnight goes with the later day.
    return offset + -(index[0] + offset - days[0]) % market.step


def day_start(market: Market, offset: pd.Timedelta, date: datetime.date) -> pd.Timestamp:
    """The first step that starts on `date`, on a clock that is `offset` ahead of UTC."""
    midnight = pd.Timestamp(date, tz="UTC") - offset
    return midnight + (market.prices.index[0] - midnight) % market.step


def gate_closures(dates: Dates, zone: str, gate_closure_hour: int, later: bool) -> pd.DatetimeIndex:
    """When bids for each date are due. `later` chooses within an hour that the clock repeats."""
    local = pd.DatetimeIndex(dates) - DAY + gate_closure_hour * HOUR
    in_summer = np.full(len(dates), not later)
    return local.tz_localize(time_zone(zone), in_summer, "shift_forward").tz_convert("UTC")


def auction_steps(market: Market, offset: pd.Timedelta, dates: Dates) -> Ints:
    """For consecutive dates, how many steps of the day before start before the local gate closure.

    A day cannot be delivered before it has cleared, so that is at most the whole day before.
    """
    terms, first = market.portfolio, day_start(market, offset, dates[0].item())
    before = pd.date_range(first - DAY, periods=len(dates), freq="24h")
    gates = gate_closures(dates, terms.timezone, terms.gate_closure_hour, later=True)
    steps = -((before - gates) // market.step).to_numpy(np.int64)
    return np.minimum(steps, DAY // market.step)
