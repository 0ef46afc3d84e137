"""What a Stable-Baselines3 file records of its training is checked against the game."""

import json

import gymnasium
import pytest

import dermarket as dm
from dermarket.cli import run
from dermarket.simulation import BidOnly, DispatchOnly, SubGames
from dermarket.simulation.parallel import parallel_env

pytestmark = pytest.mark.slow

sb3 = pytest.importorskip("stable_baselines3")
vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
SMALL = {"seed": 0, "device": "cpu"}


def solar(version="v0", **arguments):
    return gymnasium.make(f"dermarket/Pooled-{version}", task="solar-v0", **arguments)


def bare(env):
    """With no Monitor, so that no episode's length is recorded."""
    return vec_env.DummyVecEnv([lambda: env])


def ppo(env, steps=60):
    return sb3.PPO("MlpPolicy", env, n_steps=steps, batch_size=steps, n_epochs=1, **SMALL).learn(
        steps
    )


def sac(env):
    return sb3.SAC("MlpPolicy", env, buffer_size=99, learning_starts=99, **SMALL).learn(60)


@pytest.fixture
def compare(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def compare(source, *more):
        common = ["compare", "--task=solar-v0", "--days=1", "--baselines=none", "--json"]
        code = run([*common, "--policy", source, *more])
        out, err = capfd.readouterr()
        return json.loads(out)["policies"][source]["profit"] if code == 0 else err.splitlines()[-1]

    return compare


def by_hand(agent, env, change=lambda observation: observation):
    date = dm.evaluate("forecast", task="solar-v0", days=1).dates[0]
    observation, over = env.reset(options={"day": date})[0], False
    while not over:
        action = agent.predict(change(observation), deterministic=True)[0]
        observation, _, over, _, _ = env.step(action)
    return env.unwrapped.ledger().profit


@pytest.mark.parametrize("train", [ppo, sac])
def test_an_agent_needs_its_normaliser_and_the_hint_supplies_it(compare, train):
    envs = vec_env.VecNormalize(bare(solar()))
    agent = train(envs)
    agent.save("agent.zip")
    assert "FILE.zip+FILE.pkl" in compare("agent.zip")
    envs.save("vecnormalize.pkl")
    assert compare("agent.zip").endswith("FILE.zip+vecnormalize.pkl.")
    expected = pytest.approx(by_hand(agent, solar(), envs.normalize_obs))
    assert compare("agent.zip+vecnormalize.pkl") == expected

    def loaded(env):
        return vec_env.VecNormalize.load("vecnormalize.pkl", bare(env))

    policies = {"trained": dm.Wrapped(agent, envs), "loaded": dm.Wrapped(agent, loaded)}
    rows = dm.evaluate(policies, task="solar-v0", days=1, seeds=2).policies
    assert rows["trained"]["seed_profits"] + rows["loaded"]["seed_profits"] == [expected] * 4
    with pytest.raises(dm.PolicyError, match="such as VecNormalize"):
        dm.evaluate(agent, task="solar-v0", days=1)


@pytest.mark.parametrize("train", [ppo, sac])
def test_plain_observations_pass_whatever_was_done_to_rewards(compare, train):
    ppo(other := vec_env.VecNormalize(bare(solar())))
    other.save("other_normaliser.pkl")
    for env in (solar(), vec_env.VecNormalize(bare(solar()), norm_obs=False)):
        (agent := train(env)).save("a+b.zip")
        assert compare("a+b.zip") == pytest.approx(by_hand(agent, solar()))
    assert "Leave that out" in compare("a+b.zip+other_normaliser.pkl")


@pytest.mark.parametrize("holder", [lambda env: env, bare], ids=["monitored", "bare"])
def test_a_dispatcher_is_not_asked_to_bid(compare, holder):
    (agent := ppo(holder(DispatchOnly(solar())))).save("agent.zip")
    assert "--policy FILE.zip+DispatchOnly" in compare("agent.zip")
    assert compare("agent.zip+DispatchOnly") == pytest.approx(by_hand(agent, DispatchOnly(solar())))


def test_a_whole_game_that_stopped_while_dispatching_is_no_dispatcher(compare):
    ppo(bare(solar()), steps=30).save("agent.zip")
    assert isinstance(compare("agent.zip"), float)


def test_a_live_dispatcher_and_an_agent_of_the_other_timing_are_refused(compare):
    ppo(DispatchOnly(solar("v1", episode_days=2))).save("agent.zip")
    live = ("--timing=live", "--episode-days=2")
    assert "only to dispatch" in compare("agent.zip", *live)
    assert isinstance(compare("agent.zip+DispatchOnly", *live), float)
    assert "Use the task, rule, timing" in compare("agent.zip")
    assert "'Dispatch' after + is no wrapper" in compare("agent.zip+Dispatch")


def test_a_suite_finds_each_run_and_its_own_normaliser(compare, capfd):
    for seed in range(2):
        ppo(envs := vec_env.VecNormalize(bare(solar())), 20 + seed).save(f"solar-v0-{seed}.zip")
        envs.save(f"solar-v0-{seed}.pkl")
    arguments = ["suite", "--tasks=solar,spikes", "--days=1", "--baselines=none", "--json"]
    assert run([*arguments, "--policy", "ppo={task}-*.zip+{task}-*.pkl"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert list(result["policies"]["ppo"]["missing"]) == ["spikes-v0"]
    rows = result["tasks"]["solar-v0"]["policies"]
    assert rows["ppo (run 2)"]["profit"] == compare("solar-v0-1.zip+solar-v0-1.pkl")


def test_a_bidder_needs_its_normaliser_too(compare):
    envs = vec_env.VecNormalize(bare(BidOnly(solar())))
    (agent := ppo(envs, 40)).save("agent.zip")
    envs.save("stats.pkl")
    assert "such as VecNormalize" in compare("agent.zip+BidOnly")
    expected = by_hand(agent, BidOnly(solar()), envs.normalize_obs)
    assert compare("agent.zip+BidOnly+stats.pkl") == pytest.approx(expected)


class OneMember(gymnasium.Env):
    """The lone member of the PettingZoo environment, as Stable-Baselines3 can train it."""

    def __init__(self):
        self.members = parallel_env("individual", task="solar-v0")
        self.action_space = self.members.action_space("solar")
        self.observation_space = self.members.observation_space("solar")

    def reset(self, *, seed=None, options=None):
        return self.members.reset(seed, options)[0]["solar"], {}

    def step(self, action):
        return tuple(part["solar"] for part in self.members.step({"solar": action}))

    def ledger(self):
        return self.members.ledger()


def test_members_share_a_saved_agent_and_its_normaliser(compare):
    envs = vec_env.VecNormalize(bare(OneMember()))
    (agent := ppo(envs)).save("agent.zip")
    envs.save("stats.pkl")
    assert "such as VecNormalize" in compare("agent.zip+PerMember")
    expected = by_hand(agent, OneMember(), envs.normalize_obs)
    assert compare("agent.zip+PerMember+stats.pkl") == pytest.approx(expected)


@pytest.mark.parametrize("timing", ["notes", "live"])
def test_a_bidder_that_saw_plain_observations_passes(timing):
    agent = ppo(BidOnly(solar("v1" if timing == "live" else "v0")), 9)
    policies = {"wrapped": dm.Wrapped(agent, BidOnly), "part": SubGames(agent)}
    daily = dm.evaluate(policies, task="solar-v0", timing=timing, days=2).daily
    assert daily["wrapped"].tolist() == pytest.approx(daily["part"].tolist())
