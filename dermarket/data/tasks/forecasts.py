"""Day-ahead forecasts of output and load, from what was metered by gate closure."""

import numpy as np
from numpy.typing import NDArray

from dermarket.compiled import Floats

Dates = NDArray[np.datetime64]

FEWEST_DAYS = 2
PROFILE_DAYS = 21
LATEST_HOURS = 3
PERSISTENCE_HOURS = 18


def days_back(hour: float) -> int:
    """How many days before delivery lies the last day that is over by this hour of its eve."""
    return 2 - int(hour // 24)


def forecast_from_past(
    generation: Floats, gate_closure_hour: float, kinds: NDArray[np.bool_] | None = None
) -> Floats:
    """Forecast each day of `generation` (consecutive day, time, member); NaN where too early.

    The forecast is the mean profile of recent whole days, scaled by how the last hours before gate
    closure compared with that profile. The scaling fades with the time since gate closure. With
    `kinds`, which tells working days from others, a day's profile is that of its own kind.
    Where meters come late, the portfolio's `metered_hour` stands for gate closure.
    """
    count, steps, members = generation.shape
    series = generation.reshape(-1, members)
    read = int(gate_closure_hour * steps // 24)
    latest = np.arange(read - max(LATEST_HOURS * steps // 24, 1), read)
    lead_hours = (np.arange(steps) + steps - read) * 24 / steps
    persistence = np.exp(-lead_hours / PERSISTENCE_HOURS)[:, None]
    whole = np.flatnonzero(~np.isnan(generation).any(axis=(1, 2)))
    forecast = np.full_like(generation, np.nan)
    for day in range(count):
        recent = whole[whole <= day - days_back(gate_closure_hour)][-PROFILE_DAYS:]
        if len(recent) < FEWEST_DAYS:
            continue
        past = generation[recent]
        profile = profile_today = past.mean(axis=0)
        if kinds is not None:
            last_read = day - 1 + min(read // steps, 0)
            alike = (past[kinds[recent] == kinds[d]] for d in (day, last_read))
            profile, profile_today = [(a if len(a) else past).mean(axis=0) for a in alike]
        usual = profile_today[latest % steps].mean(axis=0)
        seen = series[(day - 1) * steps + latest].mean(axis=0)
        # The floor keeps a dark or calm hour, where any ratio is noise, from scaling the day.
        floor = np.maximum(usual, profile_today.mean(axis=0))
        excess = np.divide(seen - usual, floor, out=np.zeros(members), where=floor > 0)
        scaled = profile * (1 + persistence * np.nan_to_num(excess))
        forecast[day] = np.clip(scaled, 0, past.max(axis=(0, 1)))
    return forecast


def load_from_past(load: Floats, dates: Dates, metered_hour: float) -> Floats:
    """Forecast load as output is forecast, but with weekends apart from working days."""
    return forecast_from_past(load, metered_hour, np.is_busday(dates))
