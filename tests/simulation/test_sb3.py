"""Stable-Baselines3: its checker, the adapter, and the training script."""

import copy
import runpy
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import vector

import dermarket as dm
from dermarket.simulation import BidOnly, DispatchOnly, ShapedReward
from dermarket.simulation.parallel import parallel_env
from tests.simulation.live_markets import random_task
from tests.simulation.playing import RULES, env_id, make, make_live
from tests.simulation.test_composition import VECTOR_WRAPPERS
from tests.support import ROOT, random_problem

pytest.importorskip("stable_baselines3")

from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv

from dermarket.simulation.sb3 import SB3VecEnv

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("rule", RULES)
def test_its_checker_passes(rule):
    for env in (
        make(rule),
        make(rule, schedule=True),
        BidOnly(make(rule)),
        DispatchOnly(make(rule)),
        make_live(rule),
        BidOnly(make_live(rule, task=random_task(0, bid_levels=3))),
        DispatchOnly(make_live(rule, task=random_task(0, curtailment=True))),
    ):
        check_env(env)


@pytest.mark.parametrize("options", [None, [{"day": 5}, {"day": 6}, {"day": 5}]])
@pytest.mark.parametrize(("version", "limit"), [(0, None), (0, 30), (1, None)])
def test_the_adapter_plays_as_its_own_vectoriser_does(options, version, limit):
    name, arguments = env_id("peer", version), {"episode_days": 2} if version else {}
    ours = SB3VecEnv(gymnasium.make_vec(name, 3, max_episode_steps=limit, **arguments))
    theirs = DummyVecEnv([lambda: gymnasium.make(name, max_episode_steps=limit, **arguments)] * 3)
    for env in (ours, theirs):
        env.seed(4)
        env.set_options(options)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, *ours.env.action_space.shape)):
        mine, expected = ours.step(actions), theirs.step(actions)
        for info in (*mine[3], *expected[3]):
            info.setdefault("TimeLimit.truncated", False)
        np.testing.assert_equal(mine, expected)


def small(count=2, **arguments):
    return gymnasium.make_vec(env_id("peer"), count, problem=random_problem(3, 4), **arguments)


def test_training_logs_show_returns():
    agent = PPO("MlpPolicy", SB3VecEnv(vector.RecordEpisodeStatistics(small())), n_steps=32)
    agent.learn(64)
    assert [episode["l"] for episode in agent.ep_info_buffer] == [6] * 10


def in_a_dict(env):
    space = gymnasium.spaces.Dict(seen=env.single_observation_space)
    return vector.TransformObservation(
        env, lambda seen: {"seen": seen}, single_observation_space=space
    )


@pytest.mark.parametrize(
    "wrap",
    [
        *VECTOR_WRAPPERS.values(),
        in_a_dict,
        ShapedReward,
        lambda env: vector.DictInfoToList(vector.RecordEpisodeStatistics(env)),
    ],
)
def test_the_adapter_shows_what_each_vector_wrapper_does(wrap):
    ours, plain = SB3VecEnv(wrap(small())), wrap(small())
    ours.seed(1)
    np.testing.assert_equal(ours.reset(), plain.reset(seed=1)[0])
    for actions in np.random.default_rng(0).uniform(0, 1, (14, 2, 2)).astype(np.float32):
        seen, rewards, ended, infos = ours.step(actions)
        last, expected, over, _, info = copy.deepcopy(plain.step(actions))
        np.testing.assert_allclose(rewards, expected, rtol=1e-6)
        np.testing.assert_equal((ended, seen), (over, plain.reset()[0] if over[0] else last))
        if over[0]:
            second = {"seen": last["seen"][1]} if wrap is in_a_dict else last[1]
            np.testing.assert_equal(infos[1]["terminal_observation"], second)
            keys = info[1] if isinstance(info, list) else [k for k in info if k[0] != "_"]
            assert set(infos[1]) == {*keys, "terminal_observation", "TimeLimit.truncated"}
            if "episode" in keys:
                assert infos[1]["episode"]["r"] == pytest.approx(infos[1]["profit"])


def test_the_adapter_reaches_no_attribute_past_a_wrapper():
    env = SB3VecEnv(vector.NormalizeObservation(small()))
    env.set_attr("update_running_mean", False)
    assert not env.env.update_running_mean
    assert env.env_is_wrapped(vector.NormalizeObservation) == [True, True]
    assert env.get_attr("autoreset_mode", 0) == [env.env.unwrapped.autoreset_mode]


def test_episodes_that_end_apart_are_refused():
    makers = [lambda n=n: gymnasium.make(env_id("pooled"), max_episode_steps=n) for n in (1, 2)]
    env = SB3VecEnv(gymnasium.vector.SyncVectorEnv(makers))
    env.reset()
    with pytest.raises(dm.InputError, match="ended before others"):
        env.step(np.zeros((2, 1), np.float32))


def test_the_script_trains_saves_and_scores(tmp_path):
    options = ["--steps", "1", "--days", "2", "--out", tmp_path]
    command = [sys.executable, ROOT / "baselines" / "train.py", *options]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["ppo-mixed-v0-0.zip"]
    assert "hindsight" in run.stdout
    assert "ppo-mixed" in run.stdout


def test_members_train_on_what_their_pettingzoo_agents_see_and_do():
    each_member = runpy.run_path(str(ROOT / "baselines" / "train.py"))["EachMember"]
    task = dm.load_task("community-v1", episode_days=1)
    members = each_member(gymnasium.make_vec("dermarket/Peer-v1", 1, task=task))
    agents, rng = parallel_env("peer", task=task), np.random.default_rng(0)
    seen, expected = members.reset(seed=0)[0], agents.reset(seed=0)[0]
    while agents.agents:
        np.testing.assert_allclose(seen, list(expected.values()), atol=1e-6)
        actions = rng.uniform(-1, 1, members.action_space.shape)
        seen, shared, *_ = members.step(actions)
        expected, own, *_ = agents.step(dict(zip(agents.agents, actions, strict=True)))
        assert shared == pytest.approx(sum(own.values()))
