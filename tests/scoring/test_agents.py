"""Agents are scored in the game that they were trained for, or refused."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box, Discrete

import dermarket as dm
from dermarket.policies import Newsvendor
from dermarket.simulation import BidOnly, DispatchOnly, SubGames
from dermarket.simulation.parallel import parallel_env

TIMINGS = {"notes": ("v0", {}), "live": ("v1", {"episode_days": 2})}


def wavy(observation):
    return np.sin(np.sum(observation, keepdims=True)).astype(np.float32)


def widened(agent, timing):
    """Live, an action has a second half, for spill."""
    return lambda observation: np.tile(agent(observation), 2 if timing == "live" else 1)


def positive(observation):
    return np.abs(wavy(observation))


def by_hand(agent, env, date):
    observation, over = env.reset(options={"day": date})[0], False
    while not over:
        observation, _, over, _, _ = env.step(agent(observation))
    return env.unwrapped.ledger().profit


def profit(policy, **options):
    card = dm.evaluate(
        {"it": policy}, **{"task": "solar-v0", "rule": "pooled", "days": 1} | options
    )
    return card.daily["it"].sum(), card.dates[0]


def solar(version="v0", **arguments):
    return gymnasium.make(f"dermarket/Pooled-{version}", task="solar-v0", **arguments)


def trained_normaliser():
    env = wrappers.NormalizeObservation(solar())
    by_hand(wavy, env, 3)
    return env


WRAPS = {
    "rescaled": (positive, lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1))),
    "rewarded": (wavy, lambda env: wrappers.TransformReward(env, lambda reward: 1e6)),
    "stacked": (
        lambda frames: wavy(frames.ravel()),
        lambda env: wrappers.FrameStackObservation(env, 3),
    ),
    "dispatch": (wavy, DispatchOnly),
    "bid": (lambda observation: np.sin(observation[:24] + observation[-24:]), BidOnly),
}


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("name", WRAPS)
def test_a_wrapped_agent_earns_what_it_does_under_its_wrappers(name, timing):
    (agent, wrap), (version, keys) = WRAPS[name], TIMINGS[timing]
    agent = widened(agent, timing)
    scored, date = profit(dm.Wrapped(agent, wrap), timing=timing, days=len(keys) + 1, **keys)
    assert scored == pytest.approx(by_hand(agent, wrap(solar(version, **keys)), date))


def test_a_normaliser_is_frozen_however_it_is_given():
    trained = trained_normaliser()
    count = trained.obs_rms.count

    def restored(env):
        env = wrappers.NormalizeObservation(env)
        env.obs_rms = trained.obs_rms
        return env

    def in_vector(env):
        envs = wrappers.vector.NormalizeObservation(gymnasium.vector.SyncVectorEnv([lambda: env]))
        envs.obs_rms = trained.obs_rms
        return envs

    scored = [profit(dm.Wrapped(wavy, wrap)) for wrap in (trained, restored, in_vector)]
    assert trained.obs_rms.count == count
    trained.update_running_mean = False
    expected = by_hand(wavy, trained, scored[0][1])
    assert [money for money, _ in scored] == pytest.approx([expected] * 3, rel=1e-4)
    assert profit(wavy)[0] != pytest.approx(expected, rel=1e-2)


def peeks(env):
    by_hand(wavy, env, 0)
    return env


class Restarts(gymnasium.Wrapper):
    def reset(self, **arguments):
        self.env.reset(**arguments)
        self.env.step(np.zeros(1))
        return self.env.reset(**arguments)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (wrappers.NormalizeObservation, "normaliser is a fresh one"),
        (lambda env: None, "wrap returned a NoneType"),
        (lambda env: wrappers.TimeLimit(env, 30), "ended or restarted the episode early"),
        (lambda env: solar(), "play another environment"),
        (Restarts, "ended or restarted the episode early"),
        (peeks, "played turns of their own"),
    ],
)
def test_wrappers_that_would_give_a_wrong_score_are_refused(wrap, message):
    with pytest.raises(dm.PolicyError, match=message):
        profit(dm.Wrapped(wavy, wrap))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dm.Wrapped(7, DispatchOnly), "agent is a int"),
        (lambda: dm.Wrapped(wavy, solar()), "holds no normaliser"),
        (lambda: dm.Wrapped(wavy, "absent.pkl"), "absent.pkl: No such file"),
        (lambda: dm.Wrapped(wavy, __file__), "not a saved normaliser"),
        (lambda: dm.Wrapped(SubGames(), DispatchOnly), "Wrap one part in its own game"),
        (lambda: dm.PerMember({"a": 7}), r"policy\['a'\] is a int"),
        (lambda: dm.PerMember(dm.Wrapped(wavy, DispatchOnly)), "members share one environment"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(dm.InputError, match=message):
        make()


def declaring(**spaces):
    return type("Agent", (), {"predict": lambda self, observation: positive(observation)} | spaces)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (declaring(action_space=Box(0, 1, (1,))), r"Box\(0, 1, \(1,\)\), but here.*dm.Wrapped"),
        (declaring(action_space=Discrete(3)), r"Discrete\(3\), but here"),
        (declaring(observation_space=Box(-np.inf, np.inf, (29,))), "Add its normaliser"),
        (declaring(observation_space=Box(-2, 2, (51,))), "Use the task, rule, timing"),
        (SubGames(dispatcher=declaring(action_space=Box(0, 1, (1,)))), "action_space"),
        (SubGames(declaring(action_space=Box(-1, 1, (1,)))), r"here it is Box\(-1, 1, \(24,\)\)"),
        (dm.PerMember(declaring(action_space=Box(0, 1, (1,)))), "action_space"),
        (dm.PerMember({"solar": wavy}), "members that act here are 'portfolio'"),
        (dm.Wrapped(Newsvendor, WRAPS["rescaled"][1]), r"only act\(view\)"),
    ],
)
def test_what_an_agent_declares_is_checked(policy, message):
    with pytest.raises(dm.PolicyError, match=f"'it' does not fit this game: .*{message}") as caught:
        profit(policy)
    assert list(caught.value.scorecard.policies) == ["forecast"]


def test_the_fix_for_other_bounds_works():
    agent, wrap = declaring(action_space=Box(0, 1, (1,))), WRAPS["rescaled"][1]
    assert profit(dm.Wrapped(agent, wrap)) == profit(dm.Wrapped(positive, wrap))


@pytest.mark.parametrize("timing", TIMINGS)
def test_members_earn_what_they_do_in_pettingzoo(timing):
    keys = {"task": "mixed-v0", "timing": timing, **TIMINGS[timing][1]}
    env = parallel_env("peer", **keys)
    every = [widened(agent, timing) for agent in (wavy, positive, lambda o: -wavy(o))]
    own = dict(zip(env.possible_agents, every, strict=True))
    for policy, agents in ((every[0], dict.fromkeys(own, every[0])), (own, own)):
        days = keys.get("episode_days", 1)
        scored, date = profit(dm.PerMember(policy), rule="peer", days=days, **keys)
        observations, total = env.reset(options={"day": date})[0], 0.0
        while env.agents:
            observations, rewards, *_ = env.step({m: agents[m](observations[m]) for m in agents})
            total += sum(rewards.values())
        assert scored == pytest.approx(total)


def test_each_member_of_a_shared_recurrent_agent_has_its_own_state():
    states, resets = [], []

    class Counts:
        def reset(self):
            resets.append(len(states))

        def predict(self, observation, state=None):
            states.append(state)
            return np.zeros(1), (state or 0) + 1

    profit(dm.PerMember(Counts), task="mixed-v0", rule="individual")
    assert (states[:7], resets) == ([None] * 3 + [1] * 3 + [2], [0])


def test_a_vector_of_several_environments_is_refused():
    def doubled(env):
        return gymnasium.vector.SyncVectorEnv([lambda: env] * 2)

    with pytest.raises(dm.PolicyError, match="wrap returned 2 environments"):
        dm.evaluate(dm.Wrapped(np.zeros_like, doubled), task="solar-v0", days=1, cache=False)
