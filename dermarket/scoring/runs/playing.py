"""Play any kind of policy through `env.step` for one episode."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import gymnasium
import numpy as np

from dermarket.errors import InputError, PolicyError
from dermarket.market.ledger import Ledger
from dermarket.scoring.agents import PerMember, Wrapped
from dermarket.scoring.faults import Misfit, policy_errors
from dermarket.scoring.runs.compatibility import (
    Interface,
    check_interface,
    check_turns,
    has_wrapper,
)
from dermarket.simulation.acting import SubGames, actor_for, observes, reset_policy
from dermarket.simulation.env import MarketEnv, episodes_of
from dermarket.simulation.wrappers import BidOnly

# A wrapper may ask for a turn's action in pieces, but not for ever.
MOST_STEPS_A_TURN = 10_000
_UNFINISHED = (
    "Its wrappers ended or restarted the episode early, or play another environment. Wrap the one "
    "that wrap is given, in this process, and with no shorter time limit."
)


def play(
    name: str, policy: Any, env: MarketEnv, options: dict[str, Any], seed: int, where: str = ""
) -> Ledger:
    """The ledger of the episode that `options` choose. Rewards are never read.

    An error names the day, or says `where` if that is given.
    """
    with (
        _EpisodeGuard(env, options, seed, where) as episode,
        seeded_globals(seed),
        _first_action_checked(episode),
    ):
        with policy_errors(name, lambda: f"{episode.on(0)}, in reset(seed)"):
            reset_policy(policy, seed)
        with policy_errors(name, episode.place):
            adapter = _adapter_for(policy, env)
            episode.open = True
            observation, waited = adapter.reset(seed), 0
            while episode.ledger is None:
                turns = episode.turns
                observation, ended = adapter.step(adapter.act(observation))
                waited = waited + 1 if episode.turns == turns else 0
                if episode.ledger is None and (ended or waited > MOST_STEPS_A_TURN):
                    raise InputError(_UNFINISHED)
        return episode.ledger


def check_fit(name: str, policy: Any, env: MarketEnv, options: dict[str, Any]) -> None:
    """Raise `Misfit` if the policy's spaces or training state belong to another game."""
    with (
        _EpisodeGuard(env, options, 0) as episode,
        seeded_globals(0),
        policy_errors(name, "when its wrappers were put on"),
    ):
        adapter = _adapter_for(policy, env)
        episode.open = True
        adapter.check(episode)


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed `random`, numpy and torch for a policy that draws on them, then put them back."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed)
    with ExitStack() as restore:
        restore.callback(random.setstate, python_state)
        restore.callback(np.random.set_state, numpy_state)
        if generator := getattr(sys.modules.get("torch"), "default_generator", None):
            restore.callback(generator.set_state, generator.get_state())
            generator.manual_seed(seed)
        yield


@contextmanager
def _first_action_checked(episode: "_EpisodeGuard") -> Iterator[None]:
    """Report a failure before the first step as `Misfit`: some policies declare no spaces."""
    try:
        yield
    except PolicyError as error:
        if episode.turns:
            raise
        raise Misfit(str(error)) from error.__cause__


class _EpisodeGuard:
    """Limits an environment to one pass through one episode, whatever its wrappers call.

    It patches the instance's `reset` and `step`. A wrapper would not do, since the sub-games check
    the type of what they wrap.
    """

    def __init__(self, env: MarketEnv, options: dict[str, Any], seed: int, where: str = "") -> None:
        self.env, self._options, self._seed, self._where = env, options, seed, where
        self.open, self.turns = False, 0
        self.ledger: Ledger | None = None  # kept, since a vector environment resets at once
        self.observation: Any = None

    def __enter__(self) -> "_EpisodeGuard":
        self._reset()
        vars(self.env).update(reset=self._reset, step=self._step)
        return self

    def __exit__(self, *_: object) -> None:
        del vars(self.env)["reset"], vars(self.env)["step"]

    def place(self) -> str:
        view = self.env.view()
        return f"{self.on(view.day)}, {view.phase} step {view.step}"

    def on(self, day: int) -> str:
        assert self.env.task is not None
        return self._where or f"on day {self.env.task.dates[self._options['day'] + day]}"

    def _reset(self, **_: Any) -> Any:
        if self.turns and self.ledger is None:
            raise InputError(_UNFINISHED)
        started = type(self.env).reset(self.env, seed=self._seed, options=self._options)
        self.observation = started[0]
        return started

    def _step(self, action: Any) -> Any:
        if not self.open or self.ledger is not None:
            raise InputError(
                "Its wrappers played turns of their own, before or after the episode. "
                "Let wrap only build them, and warm a normaliser up on training days beforehand."
            )
        stepped = type(self.env).step(self.env, action)
        self.observation, self.turns = stepped[0], self.turns + 1
        if stepped[2]:
            self.ledger = self.env.ledger()
        return stepped


class _GymAdapter:
    """Gives an agent and its wrapped Gymnasium environment a common reset, act and step."""

    def __init__(self, agent: Any, wrapped: Any, env: MarketEnv) -> None:
        self._agent, self._wrapped, self._env = agent, wrapped, env
        self.act: Callable[[Any], Any] = self._actor()

    def reset(self, seed: int) -> Any:
        return self._wrapped.reset(seed=seed)[0]

    def step(self, action: Any) -> tuple[Any, bool]:
        """The next observation, and whether the agent's episode has ended."""
        observation, _, terminated, truncated, _ = self._wrapped.step(action)
        return observation, terminated or truncated

    def check(self, episode: _EpisodeGuard) -> None:
        """Raise `Misfit` if the agent was made for another game."""
        agent, env, first = self._agent, self._env, self.reset(0)
        if isinstance(agent, SubGames):
            for part, game in ((agent.bidder, BidOnly(env)), (agent.dispatcher, env)):
                if observes(part):
                    check_interface(part, _interface(game, game.reset()[0], episode), env)
            return
        interface = _interface(self._wrapped, first, episode)
        check_interface(agent, interface, env)
        check_turns(agent, interface, env)

    def _actor(self) -> Callable[[Any], Any]:
        return actor_for(self._agent, self._env)


class _VectorAdapter(_GymAdapter):
    """A vector environment of one, Gymnasium's or Stable-Baselines3's."""

    def reset(self, seed: int) -> Any:
        if self._wrapped.num_envs != 1:
            raise InputError(f"wrap returned {self._wrapped.num_envs} environments. Return one.")
        if isinstance(self._wrapped, gymnasium.vector.VectorEnv):
            return _only(super().reset(seed))
        return _only(self._wrapped.reset())

    def step(self, action: Any) -> tuple[Any, bool]:
        observation, _, *endings, _ = self._wrapped.step(np.asarray(action)[None])
        return _only(observation), bool(np.any(endings))


class _ParallelAdapter(_GymAdapter):
    """A PettingZoo environment, with an agent for each member."""

    def step(self, action: Any) -> tuple[Any, bool]:
        observations, _, terminated, truncated, _ = self._wrapped.step(action)
        return observations, any(terminated.values()) or any(truncated.values())

    def check(self, episode: _EpisodeGuard) -> None:
        wrapped, first, raw = self._wrapped, self.reset(0), _members_of(self._env).reset()[0]
        for member, agent in self._agents.items():
            spaces = wrapped.action_space(member), wrapped.observation_space(member)
            interface = Interface(wrapped, *spaces, first[member], raw.get(member, ()))
            check_interface(agent, interface, self._env)

    def _actor(self) -> Callable[[Any], Any]:
        self._agents = self._agent.for_members(self._wrapped.possible_agents)
        actors = {member: actor_for(agent, self._env) for member, agent in self._agents.items()}
        return lambda observations: {m: act(observations[m]) for m, act in actors.items()}


def _adapter_for(policy: Any, env: MarketEnv) -> _GymAdapter:
    agent, wrap = (policy.agent, policy.wrap) if isinstance(policy, Wrapped) else (policy, None)
    if isinstance(agent, PerMember):
        members = _members_of(env)
        return _ParallelAdapter(agent, wrap(members) if wrap else members, env)
    wrapped = wrap(env) if wrap else env
    return (_VectorAdapter if hasattr(wrapped, "num_envs") else _GymAdapter)(agent, wrapped, env)


def _interface(wrapped: Any, first: Any, episode: _EpisodeGuard) -> Interface:
    actions, observations = (
        getattr(wrapped, f"single_{name}_space", None) or getattr(wrapped, f"{name}_space")
        for name in ("action", "observation")
    )
    bids = has_wrapper(wrapped, BidOnly)
    raw = episodes_of(episode.env).observe_day() if bids else episode.observation
    return Interface(wrapped, actions, observations, first, raw)


def _members_of(env: MarketEnv) -> Any:
    from dermarket.simulation.parallel import MarketParallelEnv

    return MarketParallelEnv.over(env)


def _only(batch: Any) -> Any:
    return {key: one[0] for key, one in batch.items()} if isinstance(batch, dict) else batch[0]
