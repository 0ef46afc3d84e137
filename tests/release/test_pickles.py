"""Objects as release 0.2.0 pickled them: with fewer entries, and no record for a step."""

import copy

import numpy as np
import pytest

from dermarket.policies import Newsvendor
from dermarket.simulation import LiveMarketEnv, MarketEnv, View
from dermarket.simulation.arrays import State
from dermarket.simulation.env import episodes_of


@pytest.mark.parametrize("game", [MarketEnv, LiveMarketEnv])
def test_an_environment_goes_on_from_where_it_was(game):
    env = game("shared", episode_days=1)
    actions = np.random.default_rng(0).uniform(-1, 1, (48, *env.action_space.shape))
    env.reset(seed=0)
    for action in actions[:30]:
        env.step(action)
    older = copy.deepcopy(env)
    state = episodes_of(older).state
    episodes_of(older).state = State(*state._replace(money=state.money[..., :7].copy())[:-1])
    opened = copy.deepcopy(older)
    assert [opened.step(a)[1] for a in actions[30:]] == [env.step(a)[1] for a in actions[30:]]
    assert opened.ledger().entries == env.ledger().entries


def test_a_baseline_reads_a_view():
    env = MarketEnv("pooled")
    env.reset(seed=0)
    for _ in range(36):
        env.step([0.0])
    older = object.__new__(View)
    older.__setstate__({k: v for k, v in vars(env.view()).items() if k != "term_series"})
    assert Newsvendor().act(older) == Newsvendor().act(env.view())
