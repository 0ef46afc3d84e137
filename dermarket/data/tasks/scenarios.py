"""Scenarios for one day: whole past days' forecast errors and price spreads, laid over it.

A scenario takes all of them from the same day, so whatever ties them together, across members,
prices and hours, is kept.
"""

import numpy as np

from dermarket.compiled import Floats, Ints
from dermarket.data.tasks.days import Days
from dermarket.data.tasks.forecasts import days_back

FEWEST_SCENARIOS = 4


def days_known(days: Days, known_hour: float) -> Ints:
    """For each day, how many of `days` are wholly known when it is bid."""
    latest = days.dates - np.timedelta64(days_back(known_hour), "D")
    return np.searchsorted(days.dates, latest, side="right")


def replay_past(
    days: Days, day: int, past: slice, nameplate: Floats, da: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return (generation, real-time price) on `day` if it erred as each `past` day did.

    `da` is each scenario's day-ahead price, where the day's own is not known yet.
    """
    forecast, da = days.forecast[day], days.da[day] if da is None else da
    generation = days.generation[past]
    ceiling = np.maximum(np.maximum(nameplate, generation.max(axis=(0, 1))), forecast)
    output = np.clip(forecast + (generation - days.forecast[past]), 0, ceiling)
    # A day-ahead spike that did not come true leaves a spread of minus thousands. On an ordinary
    # day that would be a price far below any that the market has had.
    floor = np.minimum(days.rt[: past.stop].min(), da)
    return output, np.maximum(da + (days.rt[past] - days.da[past]), floor)


def replay_da_prices(days: Days, forecast: Floats, day: int, past: slice) -> Floats:
    """The day-ahead prices of `day` if their `forecast` erred as on each `past` day."""
    floor = np.minimum(days.da[: past.stop].min(), forecast[day])
    return np.maximum(forecast[day] + (days.da[past] - forecast[past]), floor)


def replay_load(days: Days, day: int, past: slice) -> Floats | None:
    """The load of `day` if its forecast erred as on each `past` day."""
    if days.load is None or days.load_forecast is None:
        return None
    return np.maximum(days.load_forecast[day] + (days.load[past] - days.load_forecast[past]), 0)


def edges_of(da: Floats, levels: int) -> Floats:
    """The quantiles (time, edge) that part price scenarios (scenario, time) into equal levels."""
    return np.quantile(da, np.arange(1, levels) / levels, axis=0).T
