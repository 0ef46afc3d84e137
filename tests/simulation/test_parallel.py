"""The PettingZoo environment: its contract, and who is paid what."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dermarket as dm
from tests.simulation.playing import RULES, make, random_actions
from tests.support import random_problem, seeds

pytest.importorskip("pettingzoo")

from pettingzoo.test import parallel_api_test, parallel_seed_test

from dermarket.simulation.parallel import parallel_env


@pytest.mark.parametrize("source", [{}, {"problem": random_problem(0), "schedule": True}])
@pytest.mark.parametrize("rule", RULES)
def test_pettingzoo_api_and_seed_tests_pass(rule, source):
    parallel_api_test(parallel_env(rule, **source), num_cycles=60)
    parallel_seed_test(lambda: parallel_env(rule, **source))


def test_a_trade_clears_midway_between_the_two_prices():
    day = dm.Problem(
        generation=[[[10, 1]]],
        da_price=[30],
        rt_price=[[20]],
        penalty_price=[60],
        max_commitment=10,
        labels={"member": ["long", "short"]},
    )
    env = parallel_env("peer", problem=day)
    env.reset()
    bids = {"long": env.action_for("long", 4), "short": env.action_for("short", 3)}
    assert env.step(bids)[1] == pytest.approx({"long": 120, "short": 90})
    # Of 6 MWh to spare, 2 go to the other member at 40 and 4 to the market at 20.
    assert env.step({"long": [0], "short": [0]})[1] == pytest.approx({"long": 160, "short": -80})
    assert env.agents == []


@given(seeds, st.sampled_from(RULES), st.booleans())
def test_agents_share_out_the_single_environments_rewards_as_allocate_does(seed, rule, schedule):
    arguments = {"problem": random_problem(seed, steps=4, members=3), "schedule": schedule}
    env, single = parallel_env(rule, **arguments), make(rule, **arguments)
    env.reset(seed=seed), single.reset(seed=seed)
    earned = 0
    for action in random_actions(single, seed):
        own = action.reshape(-1, len(env.agents)).T
        observations, rewards, _, _, infos = env.step(dict(zip(env.agents, own, strict=True)))
        observation, reward, _, _, info = single.step(action)
        earned += np.array(list(rewards.values()))
        assert sum(rewards.values()) == pytest.approx(reward, abs=1e-9)
        assert sum(one["repaired"] for one in infos.values()) == pytest.approx(info["repaired"])
        np.testing.assert_array_equal(env.state(), observation)
        for i, (agent, seen) in enumerate(observations.items()):
            assert seen in env.observation_space(agent)
            np.testing.assert_array_equal(seen[18:29], observation[18 + 11 * i :][:11])
    assert [one["profit"] for one in infos.values()] == pytest.approx(earned)
    if rule != "pooled":
        assert dm.allocate(env.ledger()).to_numpy() == pytest.approx(earned, abs=1e-8)


def test_it_pickles_mid_day():
    env = parallel_env("shared")
    env.reset(seed=0)
    actions = {agent: [0.3] for agent in env.agents}
    env.step(actions)
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(47):
        np.testing.assert_equal(env.step(actions), twin.step(actions))


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"0": [0]}, "none for '1'"),
        ({"0": [0], "1": [0], "2": [0]}, "'2' is not known"),
        ({"0": [0], "1": [np.nan]}, "action of '1' holds NaN"),
        ({"0": [0, 0], "1": [0]}, "action of '0' has shape"),
        ([0, 0], "must be a dict"),
    ],
)
def test_bad_actions_name_the_agent(actions, message):
    env = parallel_env(problem=random_problem(0))
    env.reset()
    with pytest.raises(dm.InputError, match=message):
        env.step(actions)
