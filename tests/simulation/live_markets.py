"""Small random live markets, and a check that nothing in them shows before its time."""

import dataclasses
import math

import numpy as np
import pandas as pd

import dermarket as dm
from dermarket.data.markets.history import Market
from dermarket.data.markets.portfolio import Portfolio
from dermarket.market.timeline import COMMIT, timeline
from dermarket.simulation import LiveMarketEnv, View
from dermarket.simulation.acting import actor_for, has_method, reset_policy
from tests.simulation.playing import RULES

STEPS, DAYS = 24, 36
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
# Zones, and first days from which the test days meet summer, winter, or a change between them.
CLOCKS = [
    ("UTC", "2024-01-01"),
    ("Europe/Berlin", "2024-01-01"),
    ("Europe/Berlin", "2024-03-06"),
    ("Europe/Berlin", "2024-06-20"),
    ("Europe/Berlin", "2024-10-02"),
    ("America/Chicago", "2024-02-14"),
    ("Australia/Sydney", "2024-01-01"),
    ("Australia/Lord_Howe", "2024-03-13"),
    ("Africa/Casablanca", "2024-02-14"),
    ("Asia/Kolkata", "2024-01-01"),
]


def random_market(seed, start="2024-01-01", **fixed):
    """A synthetic market with a random, legal mix of terms. `fixed` sets keys of its portfolio."""
    rng = np.random.default_rng([seed, 7])
    time = pd.date_range(start, periods=DAYS * STEPS, freq="h", tz="UTC", name="time")

    def maybe():
        return bool(rng.random() < 0.5)

    def members(high):
        return pd.DataFrame(rng.uniform(0, high, (len(time), 2)), time, ["east", "west"])

    def site():
        limits = {"max_export_mw": 5.0} if terms["curtailment"] and maybe() else {}
        if terms["charging"] != "surplus" and maybe():
            limits["max_import_mw"] = 2.0
        return {"size_mw": 8, "battery_mwh": 6, "battery_mw": 2, "charge_efficiency": 0.9} | limits

    terms = {
        "timing": "live",
        "gate_closure_hour": int(rng.choice([0, 9, 12, 24])),
        "pricing": str(rng.choice(["markup", "fixed", "dual", "single"])),
        "charging": str(rng.choice(["surplus", "generation", "grid"])),
        "curtailment": maybe(),
        "episode_days": int(rng.integers(1, 4)),
        "da_price_known": bool(rng.random() < 0.25),
        "imbalance_price_known": bool(rng.random() < 0.25),
        "bid_levels": int(rng.choice([1, 3])),
        "price_impact": float(rng.choice([0, 0, 0.5])),
        "deviation_fee_per_mwh": float(rng.choice([0, 3])),
        "cycle_cost_per_mwh": 2.0,
        "terminal_price_per_mwh": 30.0,
        "redispatch_cost_per_mwh": 1.5,
    } | fixed
    paid = np.random.default_rng([seed, 9])
    premiums = [{}, {}]
    if paid.random() < 0.4:
        premiums = [
            {"premium_per_mwh": int(amount), "premium_stops_below_zero": bool(paid.random() < 0.7)}
            for amount in paid.choice([-10, 0, 25, 60], 2)
        ]
    columns = ["da", "rt", *(name for name in ("da_forecast", "penalty") if maybe())]
    return Market(
        name="random",
        prices=pd.DataFrame(rng.normal(50, 40, (len(time), len(columns))), time, columns),
        generation=members(8),
        forecast=members(8) if maybe() else None,
        load=members(5) if terms["charging"] != "surplus" and maybe() else None,
        portfolio=Portfolio(
            **{"members": {"east": site() | premiums[0], "west": site() | premiums[1]}} | terms
        ),
    )


def random_task(seed, **fixed):
    return dm.load_task(data=random_market(seed, **fixed))


def with_secrets_changed(market, task, first, turn):
    """`market` with every value changed that is hidden at `turn` of an episode from day `first`.

    What is hidden is worked out here, not asked of the environment: all that either the order of
    the turns or the market's local clock has yet to reveal.
    """
    rng, gate_hour = np.random.default_rng(1), market.portfolio.gate_closure_hour
    start = int(np.argmax(market.prices["da"] == task.da_price[first, 0]))

    def over_by(day, hour=0):
        """How many of the episode's steps have ended at an hour of its `day`, by the clock."""
        local = pd.Timestamp(task.dates[first]) + day * DAY + hour * HOUR
        return (local.tz_localize(task.timezone) - market.prices.index[start]) / HOUR

    cleared = turn.days_bid
    if turn.phase == COMMIT:
        gate = min((turn.day - 1) * STEPS + gate_hour, over_by(turn.day - 1, gate_hour))
        metered = priced = math.floor(gate)
    else:
        metered = turn.day * STEPS + turn.step + 1
        priced = metered - (not task.imbalance_price_known)
        cleared = min(cleared, turn.day + 1 + (turn.steps_over >= over_by(turn.day, gate_hour)))
    announced, auctioned = (
        min(days * STEPS, math.floor(over_by(days)))
        for days in (max(turn.days_bid, turn.day + 1), cleared)
    )
    auctioned = announced if task.da_price_known else auctioned
    known = {"da": auctioned, "rt": priced, "da_forecast": announced, "penalty": announced}

    def changed(values, count):
        if values is None:
            return None
        values = values.copy()
        hidden = values.iloc[start + count :]
        values.iloc[start + count :] = hidden * rng.uniform(0.1, 3, hidden.shape)
        return values

    return dataclasses.replace(
        market,
        prices=market.prices.apply(lambda column: changed(column, known[column.name])),
        generation=changed(market.generation, metered),
        load=changed(market.load, metered),
        forecast=changed(market.forecast, announced),
    )


def contents(value, outlooks=False):
    """`value` as lists and dicts, which `==` compares whole. Views include their neighbours."""
    if isinstance(value, View):
        fields = vars(value) | {"_outlook": value.outlook() if outlooks else None}
        return {name: contents(one, outlooks) for name, one in fields.items()}
    if isinstance(value, dict):
        return {name: contents(one, outlooks) for name, one in value.items()}
    if isinstance(value, tuple):
        return [contents(one, outlooks) for one in value]
    return value.tolist() if hasattr(value, "tolist") else value


def shown(task, rule, first, last_turn, seed, policy, schedule):
    """All that a player is shown, and does, in each turn up to `last_turn`."""
    env = LiveMarketEnv(rule, task=task, schedule=schedule, render_mode="ansi")
    result, rng = env.reset(options={"day": first}), np.random.default_rng(seed)
    player = (lambda _: rng.uniform(-1, 1, env.action_space.shape)) if policy is None else policy()
    if has_method(player, "fit"):
        player.fit(task.training(), rule)
    reset_policy(player, 0)
    act, turns = actor_for(player, env), []
    for turn in range(last_turn + 1):
        action, last = act(result[0]), turn == last_turn
        turns.append(contents((result, env.view(), last and env.render(), action), last))
        result = env.step(action)
    return turns


def assert_no_leak(seed, policy=None, *, rule=None, turn=None, **fixed):
    """Check one random market and turn: changing what is hidden changes nothing up to that turn.

    It compares observations, rewards, infos, views, outlooks, rendered text and actions. `policy`
    makes a new policy, which is fitted to the training days; by default actions are random.
    """
    rng = np.random.default_rng([seed, 8])
    zone, start = CLOCKS[seed % len(CLOCKS)]
    market = random_market(seed, **{"timezone": zone, "start": start} | fixed)
    rule = rule or str(rng.choice(RULES))
    task = dm.load_task(data=market)
    first = int(task.split("test")[rng.integers(2, 6)])
    turns = timeline(STEPS, task.episode_days, task.gate_step)[:-1]
    # Leaks gather where the phase or the day changes.
    borders = [k for k, one in enumerate(turns) if one.step in (0, task.gate_step, STEPS - 1)]
    turn = int(rng.choice(borders if rng.random() < 0.7 else len(turns))) if turn is None else turn
    other = dm.load_task(data=with_secrets_changed(market, task, first, turns[turn]))
    assert not np.array_equal(task.rt_price, other.rt_price), "nothing was changed"
    schedule = bool(rng.random() < 0.3)
    ours, theirs = (shown(t, rule, first, turn, seed, policy, schedule) for t in (task, other))
    for k, both in enumerate(zip(ours, theirs, strict=True)):
        for name, one, other in zip(("result", "view", "text", "action"), *both, strict=True):
            assert one == other, f"a leak into the {name} at {turns[k]}, of {turns[turn]}'s secrets"
