"""What an agent sees in the live market. A feature uses only what is known at its turn.

Any change here changes what saved agents do, so it needs a new environment version.
"""

from typing import Any

import numpy as np

from dermarket.compiled import Floats, Records, kernel, lean_inlined_kernel, lean_kernel
from dermarket.market.terms import TERM_SERIES
from dermarket.market.timeline import COMMIT, DONE
from dermarket.simulation.arrays import Facts, Singles, State, Tables, days_cleared
from dermarket.simulation.observation import (
    clock_features,
    day_ahead_features,
    places,
    price_unit,
    squash,
    squashed,
    window,
    window_mean,
)

# Features that depend only on the day and the turn are worked out once, as tables.
TABLED_MARKET = (
    "dispatching",
    "tomorrow_known",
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
    "edge_low",
    "edge_high",
    "terminal_price",
    "surplus_price",
    "penalty_price",
    "past_spread",
    "past_penalty",
)
MARKET_FEATURES = (*TABLED_MARKET, "time_left", "last_surplus", "last_penalty", "recent_spread")
TABLED_MEMBER = ("capacity", "forecast", "forecast_soon", "forecast_later")
REVEALED_MEMBER = ("output", "load", "export_room")
MEMBER_FEATURES = (
    *TABLED_MEMBER,
    *REVEALED_MEMBER,
    "commitment",
    "position",
    "scheduled",
    "due_soon",
    "due_later",
    "stored",
    "recent_error",
)
DAY_FEATURES = (
    "price_level",
    "da_price",
    "edge_low",
    "edge_high",
    "penalty_price",
    "past_spread",
    "past_penalty",
)
# What a bid is not shown while meter readings, or imbalance prices, come late.
FROM_METERS, FROM_PRICES = ("recent_error",), ("last_surplus", "last_penalty", "recent_spread")
MARKET_SIZE, MEMBER_SIZE = len(MARKET_FEATURES), len(MEMBER_FEATURES)
TABLED, AHEAD = len(TABLED_MARKET), len(TABLED_MEMBER)
PLAYED = AHEAD + len(REVEALED_MEMBER)
MARKET, OWN = places(MARKET_FEATURES), places(MEMBER_FEATURES)
LAST_SURPLUS, LAST_PENALTY, RECENT_SPREAD = range(3)  # the columns of `State.spreads`


def market_features(
    facts: Facts, surplus_price: Floats, terminal_price: float, imbalance_price_known: bool
) -> Singles:
    """`TABLED_MARKET` and then 1 / the price unit, over (day, row, feature).

    T rows are for bidding, T for dispatching, and T for dispatching once tomorrow has cleared.
    """
    days, steps = facts.da_price.shape
    penalty = facts.penalty_forecast
    bidding = _priced(facts.da_forecast, terminal_price, penalty_price=penalty)
    if facts.edges.shape[2]:
        for name, edge in (("edge_low", facts.edges[..., 0]), ("edge_high", facts.edges[..., -1])):
            bidding[name] = squashed((edge - facts.da_forecast) * bidding["scale"])
    announced = imbalance_price_known or penalty is not None
    dispatching = {"dispatching": np.ones(1)} | _priced(
        facts.da_price,
        terminal_price,
        surplus_price=surplus_price if imbalance_price_known else None,
        penalty_price=facts.penalty_price if announced else None,
    )
    # A day that ends a run of days is never followed by the next row, whatever that holds.
    both_days = np.hstack([facts.da_price, np.roll(facts.da_price, -1, axis=0)])
    further = day_ahead_features(both_days * dispatching["scale"], steps)
    cleared = dispatching | {name: values[:, :steps] for name, values in further.items()}
    cleared["tomorrow_known"] = np.ones(1)
    always = clock_features(steps) | {"past_spread": facts.past[0], "past_penalty": facts.past[1]}
    features = np.empty((TABLED + 1, days, 3, steps), np.float32)
    for kind, own in enumerate((bidding, dispatching, cleared)):
        for k, name in enumerate((*TABLED_MARKET, "scale")):
            features[k, :, kind] = (always | own).get(name, 0.0)
    return np.moveaxis(features.reshape(-1, days, 3 * steps), 0, 2)


def _priced(da_price: Floats, terminal_price: float, **shown: Floats | None) -> dict[str, Floats]:
    scale = 1 / price_unit(da_price)
    prices = {name: price for name, price in shown.items() if price is not None}
    scaled = {name: squashed(price * scale) for name, price in prices.items()}
    scaled["terminal_price"] = squashed(terminal_price * scale)
    scaled["price_level"] = squashed(0.01 / scale)
    return day_ahead_features(da_price * scale, da_price.shape[1]) | scaled | {"scale": scale}


def member_features(facts: Facts, assets: Records, unit: Floats) -> Singles:
    """`TABLED_MEMBER` and `REVEALED_MEMBER` over (day, time, member, feature)."""
    forecast, steps = facts.forecast - facts.load_forecast, facts.forecast.shape[1]
    columns = (
        assets["storage_capacity"],
        forecast,
        window_mean(forecast, 1, 1 + window(steps)),
        window_mean(forecast, 1, steps),
        facts.output,
        facts.load,
        np.minimum(assets["max_export"] - facts.output + facts.load, unit),
    )
    features = np.empty((*forecast.shape, PLAYED), np.float32)
    for k, mwh in enumerate(columns):
        features[..., k] = squashed(mwh / unit)
    return features


def term_features(facts: Facts, unit: Floats) -> Floats:
    """Each term's series over (day, phase, time, member and series): as forecast until revealed."""
    days, steps, members = facts.output.shape
    features = np.empty((days, 2, steps, members, len(facts.term_series)))
    for k, (name, actual) in enumerate(facts.term_series.items()):
        argument, expected = TERM_SERIES[name], facts.term_forecasts[name]
        dispatching = expected if argument.revealed == "settlement" else actual
        for phase, values in enumerate((expected, dispatching)):
            price = price_unit((facts.da_forecast, facts.da_price)[phase])[..., None]
            scale: Any = {"MWh": unit, "per MWh": price, "": 1.0}[argument.unit]
            features[:, phase, ..., k] = squashed(values / scale)
    return features.reshape(days, 2, steps, -1)


def observe_day(tables: Tables, day: int, first: Singles) -> Singles:
    """For a whole-day bid, given the `first` observation of its commit turns.

    `DAY_FEATURES` and each member's forecast for each step in turn, then `time_left`,
    `recent_spread` and each member's `stored`, then any terms' features for each step in turn.
    """
    steps = tables.da_price.shape[1]
    market = tables.features[day, :steps][:, [TABLED_MARKET.index(n) for n in DAY_FEATURES]]
    forecast = tables.member_features[day, :, :, TABLED_MEMBER.index("forecast")]
    once = first[[MARKET.time_left, MARKET.recent_spread]]
    stored = first[MARKET_SIZE + OWN.stored :: MEMBER_SIZE][: len(tables.unit)]
    of_terms = tables.term_features[day, COMMIT].ravel()
    return np.concatenate([np.hstack([market, forecast]).ravel(), once, stored, of_terms])


@lean_inlined_kernel
def remember_step(tables: Tables, state: State, now: Records) -> None:
    """Take the step that has just been dispatched into the recent spreads and errors."""
    t, spreads, error = now.step, state.spreads, state.error
    # A plain mean at first, so that an episode's start is not pulled toward 0.
    weight = 1 / min(now.steps_over + 1, window(tables.da_price.shape[1]))
    for n in range(len(state.day)):
        day = state.day[n] + now.day
        surplus = tables.surplus_price[day, t] - tables.da_price[day, t]
        penalty = tables.penalty_price[day, t] - tables.da_price[day, t]
        spreads[n, LAST_SURPLUS], spreads[n, LAST_PENALTY] = surplus, penalty
        spreads[n, RECENT_SPREAD] += weight * ((surplus + penalty) / 2 - spreads[n, RECENT_SPREAD])
        for i in range(error.shape[1]):
            missed = tables.output[day, t, i] - tables.load[day, t, i] - tables.forecast[day, t, i]
            error[n, i] += weight * (missed - error[n, i])


@lean_inlined_kernel
def remember_auction(tables: Tables, state: State, n: int, day: int) -> None:
    """Add up what the batteries must supply on episode `n`'s `day`, if its forecast holds."""
    _, steps, members = tables.forecast.shape
    for t in range(steps):
        k = day * steps + t
        for i in range(members):
            due = state.commitment[n, k, i] - tables.forecast[state.day[n] + day, t, i]
            state.due[n, k + 1, i] = state.due[n, k, i] + due


@lean_kernel
def observe(tables: Tables, state: State, turn: int, observation: Singles) -> None:
    """Write each episode's observation: the market's features, each member's, then any terms'."""
    now, steps = state.turns[turn], tables.da_price.shape[1]
    if now.phase == DONE:
        _observe_end(tables, state, observation)
        return
    time_left = min((state.flow.shape[1] - now.day * steps - now.step) / (2 * steps), 1.0)
    features, spreads = tables.features, state.spreads
    appended = MARKET_SIZE + len(tables.unit) * MEMBER_SIZE
    for n in range(len(observation)):
        day = state.day[n] + now.day
        row = now.step + steps * (days_cleared(tables, state, n, now) - now.day)
        for k in range(TABLED):
            observation[n, k] = features[day, row, k]
        scale = features[day, row, TABLED]
        observation[n, MARKET.time_left] = time_left
        observation[n, MARKET.last_surplus] = squash(scale * spreads[n, LAST_SURPLUS])
        observation[n, MARKET.last_penalty] = squash(scale * spreads[n, LAST_PENALTY])
        observation[n, MARKET.recent_spread] = squash(scale * spreads[n, RECENT_SPREAD])
        for k in range(tables.term_features.shape[3]):
            observation[n, appended + k] = tables.term_features[day, now.phase, now.step, k]
    for i in range(len(tables.unit)):
        if now.phase == COMMIT:
            _observe_bidder(tables, state, now, i, observation)
        else:
            _observe_dispatcher(tables, state, now, i, observation)


@lean_inlined_kernel
def _observe_bidder(
    tables: Tables, state: State, now: Records, i: int, observation: Singles
) -> None:
    at, scale, fullness = MARKET_SIZE + i * MEMBER_SIZE, 1 / tables.unit[i], _fullness(tables, i)
    for n in range(len(observation)):
        day, own = state.day[n] + now.day, observation[n, at:]
        for k in range(MEMBER_SIZE):
            own[k] = tables.member_features[day, now.step, i, k] if k < AHEAD else 0.0
        own[OWN.stored] = fullness * state.planned[n, i]
        own[OWN.recent_error] = squash(scale * state.error[n, i])


@lean_inlined_kernel
def _observe_dispatcher(
    tables: Tables, state: State, now: Records, i: int, observation: Singles
) -> None:
    at, scale, fullness = MARKET_SIZE + i * MEMBER_SIZE, 1 / tables.unit[i], _fullness(tables, i)
    steps, t, k, due = tables.da_price.shape[1], now.step, now.steps_over, state.due
    ahead = window(steps)
    for n in range(len(observation)):
        cleared = days_cleared(tables, state, n, now) * steps
        soon, later = min(k + 1 + ahead, cleared), min(k + 1 + steps, cleared)
        soon_scale, later_scale = scale / max(soon - k - 1, 1), scale / max(later - k - 1, 1)
        day, commitment = state.day[n] + now.day, state.commitment[n, k, i]
        own = observation[n, at:]
        for j in range(PLAYED):
            own[j] = tables.member_features[day, t, i, j]
        position = tables.output[day, t, i] - tables.load[day, t, i] - commitment
        own[OWN.commitment] = scale * commitment
        own[OWN.position] = squash(scale * position)
        own[OWN.scheduled] = scale * state.schedule[n, k, i]
        own[OWN.due_soon] = squash(soon_scale * (due[n, soon, i] - due[n, k + 1, i]))
        own[OWN.due_later] = squash(later_scale * (due[n, later, i] - due[n, k + 1, i]))
        own[OWN.stored] = fullness * state.stored[n, k, i]
        own[OWN.recent_error] = squash(scale * state.error[n, i])


@lean_inlined_kernel
def _observe_end(tables: Tables, state: State, observation: Singles) -> None:
    for n in range(len(observation)):
        for k in range(observation.shape[1]):
            observation[n, k] = 0.0
        for i in range(len(tables.unit)):
            at = MARKET_SIZE + i * MEMBER_SIZE + OWN.stored
            observation[n, at] = _fullness(tables, i) * state.stored[n, -1, i]


@kernel
def _fullness(tables: Tables, i: int) -> float:
    """The share of member `i`'s battery that one MWh fills."""
    capacity = tables.assets[i].storage_capacity
    return 1 / capacity if capacity > 0 else 0.0
