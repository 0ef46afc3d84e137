"""What an agent sees under the notes' timing. A feature uses only what is known at its turn.

Any change here changes what saved agents do, so it needs a new environment version.
"""

from collections import namedtuple
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from dermarket.compiled import Floats, Records, frozen, kernel, lean_kernel
from dermarket.simulation.arrays import Facts, Singles, State, Tables

MARKET_FEATURES = (
    "dispatching",
    "time",
    "time_sin",
    "time_cos",
    "price_level",
    "da_price",
    "da_rank",
    "da_next",
    "da_soon",
    "da_later_high",
    "da_later_low",
    "terminal_price",
    "surplus_price",
    "penalty_price",
    "spread",
    "recent_spread",
    "past_spread",
    "past_penalty",
)
MEMBER_FEATURES = (
    "stored",
    "forecast",
    "forecast_soon",
    "forecast_later",
    "commitment",
    "commitment_soon",
    "commitment_later",
    "scheduled",
    "output",
    "position",
    "recent_error",
)
DAY_FEATURES = ("price_level", "da_price", "penalty_price", "past_spread", "past_penalty")
MARKET_SIZE, MEMBER_SIZE = len(MARKET_FEATURES), len(MEMBER_FEATURES)
LIMIT = 2.0
PAST_DAYS = 14
TABLED_MEMBER = ("forecast", "forecast_soon", "forecast_later", "output", "recent_error")


def places(names: Sequence[str]) -> Any:
    """Each name's position, as an attribute that a kernel can read."""
    return namedtuple("Places", names)(*range(len(names)))  # type: ignore[call-arg]


OWN, TABLED = places(MEMBER_FEATURES), places(TABLED_MEMBER)


def feature_space(size: int) -> Space[Any]:
    """The space of `size` features."""
    return Box(-LIMIT, LIMIT, (size,), np.float32)


@kernel
def squash(value: float) -> float:
    """`value` itself within [-1, 1]; beyond that, smoothly compressed to stay within `LIMIT`."""
    if value > 1:
        return LIMIT - 1 / value
    return -LIMIT - 1 / value if value < -1 else value


@kernel
def _squash_all(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = squash(values[i])


def squashed(values: Floats) -> Floats:
    """`squash` for an array."""
    copy = np.array(values, np.float64, order="C")
    _squash_all(copy.reshape(-1))
    return copy


@kernel
def window(steps: int) -> int:
    """The number of steps that "soon" and "recent" cover: an eighth of the day."""
    return max(steps // 8, 1)


def energy_units(assets: Records) -> Floats:
    """Each member's largest commitment or flow. Limits are fixed before play, so it is causal."""
    limits = ("max_commitment", "min_commitment", "max_charge", "max_discharge")
    largest = np.max([np.abs(assets[name]) for name in limits], axis=0)
    return np.where(largest > 0, largest, 1.0)


def price_unit(da_price: Floats) -> Floats:
    """Each day's mean absolute day-ahead price, which is known before its first action."""
    return np.maximum(np.abs(da_price).mean(axis=1, keepdims=True), 1.0)


def past_spreads(
    dates: NDArray[np.datetime64],
    da_price: Floats,
    rt_price: Floats,
    penalty_price: Floats,
    days_back: int = 2,
) -> Floats:
    """Mean scaled (RT - DA, penalty - DA) on the last days that lie `days_back` or more."""
    spreads = squashed((np.stack([rt_price, penalty_price]) - da_price) / price_unit(da_price))
    totals = np.pad(spreads.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    # Bids close during the day before delivery, so that day never counts.
    end = dates.searchsorted(dates - np.timedelta64(max(days_back, 2) - 1, "D"))
    start = np.maximum(end - PAST_DAYS, 0)
    return (totals[:, end] - totals[:, start]) / np.maximum(end - start, 1)[:, None]


def market_features(
    da_price: Floats,
    rt_price: Floats,
    penalty_price: Floats,
    surplus_price: Floats,
    terminal_price: float,
    penalty_known: bool,
    past: Floats,
) -> Singles:
    """`MARKET_FEATURES` for every day and turn, the turn after the last included."""
    days, steps = da_price.shape
    unit = price_unit(da_price)
    spread = squashed((rt_price - da_price) / unit)
    ahead = clock_features(steps) | day_ahead_features(da_price / unit, steps)
    ahead |= {
        "price_level": squashed(unit / 100),
        "terminal_price": squashed(terminal_price / unit),
        "past_spread": past[0],
        "past_penalty": past[1],
    }
    revealed = {
        "dispatching": np.ones(1),
        "surplus_price": squashed(surplus_price / unit),
        "penalty_price": squashed(penalty_price / unit),
        "spread": spread,
        "recent_spread": window_mean(spread, 1 - window(steps), 1),
    }
    if penalty_known:
        ahead["penalty_price"] = revealed["penalty_price"]
    features = np.zeros((days, 2 * steps + 1, MARKET_SIZE), np.float32)
    for k, name in enumerate(MARKET_FEATURES):
        features[:, :steps, k] = ahead.get(name, 0.0)
        features[:, steps:-1, k] = (ahead | revealed)[name]
        features[:, -1, k] = name in ("dispatching", "time")
    return features


def clock_features(steps: int) -> dict[str, Floats]:
    """The time of day at each step."""
    time = np.arange(steps) / steps
    return {
        "time": time,
        "time_sin": np.sin(2 * np.pi * time),
        "time_cos": np.cos(2 * np.pi * time),
    }


def day_ahead_features(price: Floats, steps: int) -> dict[str, Floats]:
    """Where each step's scaled `price` stands among those of its row. A day has `steps`."""
    low, high = price.min(axis=1, keepdims=True), price.max(axis=1, keepdims=True)
    following = np.concatenate([price[:, 1:], price[:, -1:]], axis=1)
    backwards = following[:, ::-1]
    features = {
        "da_price": price,
        "da_rank": (2 * price - low - high) / np.where(high > low, high - low, 1.0),
        "da_next": following - price,
        "da_soon": window_mean(following, 0, window(steps)) - price,
        "da_later_high": np.maximum.accumulate(backwards, axis=1)[:, ::-1] - price,
        "da_later_low": np.minimum.accumulate(backwards, axis=1)[:, ::-1] - price,
    }
    return {name: squashed(values) for name, values in features.items()}


def window_mean(values: Floats, first: int, stop: int) -> Floats:
    """For each step t, the mean over those of steps t + first to t + stop - 1 that exist."""
    steps = values.shape[1]
    start, end = (np.clip(np.arange(steps) + offset, 0, steps) for offset in (first, stop))
    totals = np.insert(values.cumsum(axis=1), 0, 0.0, axis=1)
    counts = np.maximum(end - start, 1).reshape(-1, *[1] * (values.ndim - 2))
    return (totals[:, end] - totals[:, start]) / counts


def observe_day(tables: Tables, day: int) -> Singles:
    """For a whole-day bid: `DAY_FEATURES` and each member's forecast, for each step in turn."""
    forecast = squashed(tables.forecast[day] / tables.unit)
    columns = [MARKET_FEATURES.index(name) for name in DAY_FEATURES]
    market = tables.features[day, : len(forecast)][:, columns]
    return np.concatenate([market, forecast], axis=1, dtype=np.float32).ravel()


def member_features(facts: Facts, unit: Floats) -> Singles:
    """`TABLED_MEMBER`, which no action changes, over (day, time, member, feature)."""
    features = np.empty((*facts.output.shape, len(TABLED_MEMBER)), np.float32)
    _fill_member_features(frozen(facts.forecast), frozen(facts.output), frozen(unit), features)
    return features


@lean_kernel
def _fill_member_features(
    forecast: Floats, output: Floats, unit: Floats, features: Singles
) -> None:
    days, steps, members = output.shape
    for day in range(days):
        for t in range(steps):
            soon_end, recent = min(t + 1 + window(steps), steps), max(t + 1 - window(steps), 0)
            for i in range(members):
                scale, row = 1 / unit[i], features[day, t, i]
                error = _mean(output, day, recent, t + 1, i) - _mean(
                    forecast, day, recent, t + 1, i
                )
                row[TABLED.forecast] = squash(scale * forecast[day, t, i])
                row[TABLED.forecast_soon] = squash(scale * _mean(forecast, day, t + 1, soon_end, i))
                row[TABLED.forecast_later] = squash(scale * _mean(forecast, day, t + 1, steps, i))
                row[TABLED.output] = squash(scale * output[day, t, i])
                row[TABLED.recent_error] = squash(scale * error)


@lean_kernel
def observe(tables: Tables, state: State, turn: int, observation: Singles) -> None:
    """Write each episode's observation: the market's features, then each member's in turn."""
    features, tabled, commitment = tables.features, tables.member_features, state.commitment
    episodes, steps, members = commitment.shape
    dispatching = turn >= steps
    t = turn - steps if dispatching else turn
    soon_end = min(t + 1 + window(steps), steps)
    for n in range(episodes):
        day = state.day[n]
        for k in range(MARKET_SIZE):
            observation[n, k] = features[day, turn, k]
        for i in range(members):
            start = MARKET_SIZE + i * MEMBER_SIZE
            own = observation[n, start : start + MEMBER_SIZE]
            scale = 1 / tables.unit[i]
            stored = state.stored[n, t, i] if dispatching else state.planned[n, i]
            capacity = tables.assets[i].storage_capacity
            for k in range(MEMBER_SIZE):
                own[k] = 0.0
            own[OWN.stored] = stored / capacity if capacity > 0 else 0.0
            if t == steps:
                continue
            row = tabled[day, t, i]
            own[OWN.forecast] = row[TABLED.forecast]
            own[OWN.forecast_soon] = row[TABLED.forecast_soon]
            own[OWN.forecast_later] = row[TABLED.forecast_later]
            if not dispatching:
                continue
            own[OWN.commitment] = scale * commitment[n, t, i]
            own[OWN.commitment_soon] = scale * _mean(commitment, n, t + 1, soon_end, i)
            own[OWN.commitment_later] = scale * _mean(commitment, n, t + 1, steps, i)
            own[OWN.scheduled] = scale * state.schedule[n, t, i]
            own[OWN.output] = row[TABLED.output]
            own[OWN.position] = squash(scale * (tables.output[day, t, i] - commitment[n, t, i]))
            own[OWN.recent_error] = row[TABLED.recent_error]


@kernel
def _mean(values: Floats, row: int, start: int, end: int, member: int) -> float:
    total = 0.0
    for t in range(start, end):
        total += values[row, t, member]
    return total / max(end - start, 1)
