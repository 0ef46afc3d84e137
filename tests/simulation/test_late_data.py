"""A scored bid knows meter readings and imbalance prices as late as the portfolio says."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from dermarket.data.tasks.task_file import Synthetic
from dermarket.policies import Rolling, StochasticDP
from dermarket.simulation import LiveMarketEnv
from tests.policies.play import fitted, play
from tests.simulation.live_markets import contents, random_market, random_task, shown

GAME = {"episode_days": 2, "gate_closure_hour": 12, "pricing": "single", "curtailment": False}
DELAYS = [(30, 50), (50, 3), (2.5, 0), (0, 13)]


def tasks_that_differ_late(seed, meters, prices, days_in, **keys):
    """Two tasks, and an episode's first day. They differ in all that comes too late for a bid."""
    delays = {"meter_delay_hours": meters, "imbalance_price_delay_hours": prices}
    market = random_market(seed, **GAME | delays | keys)
    task = dm.load_task(data=market)
    first = int(task.split("test")[0])
    gate = pd.Timestamp(task.dates[first], tz="UTC") + pd.Timedelta(hours=24 * days_in - 12)

    def redrawn(values, hours):
        late = values.index + pd.Timedelta(hours=1) > gate - pd.Timedelta(hours=hours)
        return values.mul(np.where(late, 1.7, 1), axis=0)

    other = replace(
        market,
        prices=market.prices.assign(rt=redrawn(market.prices["rt"], prices)),
        generation=redrawn(market.generation, meters),
        load=None if market.load is None else redrawn(market.load, meters),
    )
    return task, dm.load_task(data=other), first


@pytest.mark.parametrize(("meters", "prices"), DELAYS)
@pytest.mark.parametrize("seed", range(3))
def test_an_episodes_first_bid_sees_nothing_late(seed, meters, prices):
    *tasks, first = tasks_that_differ_late(seed, meters, prices, 0)
    ours, theirs = (shown(task, "pooled", first, 23, seed, None, False) for task in tasks)
    assert ours == theirs
    trained = (task.training() for task in tasks)
    assert np.array_equal(*(task.rt_price * task.generation[:, :, 0] for task in trained))


@pytest.mark.parametrize(("meters", "prices"), DELAYS)
def test_nor_does_a_later_bid_though_dispatch_has_seen_it(meters, prices):
    *tasks, first = tasks_that_differ_late(1, meters, prices, 1)
    seen = []
    for task in tasks:
        env = LiveMarketEnv("shared", task=task, split="test")
        env.reset(options={"day": first})
        for _ in range(36):
            observation = env.step(np.zeros(env.action_space.shape))[0]
        assert (env.view().phase, env.view().day) == ("commit", 1)
        today = env.view().today
        seen.append(contents((observation, today.output, today.load, today.rt_price)))
        assert len(today.output) == max(12 - np.ceil(meters), 0)
        assert len(today.rt_price) == max(12 - prices, 0)
    assert seen[0] == seen[1]


@pytest.mark.slow
@pytest.mark.parametrize(("meters", "prices"), DELAYS)
@pytest.mark.parametrize("policy", [Rolling, StochasticDP])
def test_planners_bid_without_todays_latest_step(policy, meters, prices):
    task, _, first = tasks_that_differ_late(2, meters, prices, 0)
    env = LiveMarketEnv("peer", task=task, split="test")
    assert play(fitted(policy, task, "peer"), env, day=first)[1] < 1e-4


def test_scenarios_end_with_the_last_day_that_has_arrived():
    for keys, back in (({}, 2), ({"meter_delay_hours": 12}, 2), ({"meter_delay_hours": 12.5}, 3)):
        task = random_task(0, **GAME | keys)
        assert task.outlook(10).scenarios[-1] == str(task.dates[10] - back)
    task = random_task(0, **GAME, meter_delay_hours=24, imbalance_price_delay_hours=72)
    assert task.outlook(10).scenarios[-1] == str(task.dates[10] - 5)
    assert "24 hours old, and imbalance prices 72" in " ".join(task.notes)


def test_a_delay_is_part_of_the_fingerprint_only_where_it_is_set():
    prints = [random_task(0, **k).fingerprint for k in ({}, {"meter_delay_hours": 0})]
    late = random_task(0, gate_closure_hour=12, imbalance_price_delay_hours=1)
    assert prints[0] == prints[1]
    assert late.fingerprint != random_task(0, gate_closure_hour=12).fingerprint


@pytest.mark.parametrize("hours", [24, 100, 400])
def test_the_history_that_an_error_asks_for_is_enough(hours):
    def task(days):
        keys = {"meter_delay_hours": hours, "members": {"wind": {"kind": "wind", "size_mw": 1}}}
        return dm.load_task(data=replace(Synthetic(days=days, **keys).market(), forecast=None))

    with pytest.raises(dm.InputError, match="too little history") as error:
        task(10)
    assert len(task(int(re.search(r"at least (\d+)", str(error.value))[1])).split("test"))
