"""Stable-Baselines3: its checker, the adapter, and the training script."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest

from dermarket.simulation import BidOnly, DispatchOnly
from tests.simulation.playing import RULES, env_id, make
from tests.support import ROOT

pytest.importorskip("stable_baselines3")

from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv

from dermarket.simulation.sb3 import SB3VecEnv


@pytest.mark.parametrize("rule", RULES)
def test_its_checker_passes(rule):
    for env in (
        make(rule),
        make(rule, schedule=True),
        BidOnly(make(rule)),
        DispatchOnly(make(rule)),
    ):
        check_env(env)


@pytest.mark.parametrize("options", [None, [{"day": 5}, {"day": 6}, {"day": 5}]])
def test_the_adapter_plays_as_its_own_vectoriser_does(options):
    ours = SB3VecEnv(gymnasium.make_vec(env_id("peer"), 3))
    theirs = DummyVecEnv([lambda: make("peer")] * 3)
    for env in (ours, theirs):
        env.seed(4)
        env.set_options(options)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, 3, 3)):
        mine, expected = ours.step(actions), theirs.step(actions)
        for info in (*mine[3], *expected[3]):
            assert not info.pop("TimeLimit.truncated", False)
        np.testing.assert_equal(mine, expected)


def test_the_script_trains_saves_and_scores(tmp_path):
    options = ["--steps", "1", "--days", "2", "--out", tmp_path]
    command = [sys.executable, ROOT / "baselines" / "train.py", *options]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["ppo-mixed-v0-0.zip"]
    assert "hindsight" in run.stdout
    assert "ppo-mixed" in run.stdout
