"""The two sub-games: bid a whole day at once, or dispatch under a given bid.

In both, an episode's rewards still add up to the whole day's profit.
"""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dermarket.errors import InputError
from dermarket.simulation.acting import (
    Actor,
    actor_for,
    is_policy,
    market_env,
    optional_policy,
    reset_policy,
)
from dermarket.simulation.actions import action_at, action_box, checked, in_order
from dermarket.simulation.arrays import Singles
from dermarket.simulation.env import MarketEnv, episodes_of
from dermarket.simulation.observation import DAY_FEATURES, feature_space, observe_day

Env = gymnasium.Env[Singles, NDArray[Any]]
Step = tuple[Singles, float, bool, bool, dict[str, Any]]


class BidOnly(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """One action bids the whole day; `dispatcher` then runs the batteries, and the day ends.

    The action is the T commit actions end to end. The observation has, for each step in turn,
    `DAY_FEATURES` and every member's forecast. `dispatcher` is any policy for the wrapped
    environment. By default the batteries follow the schedule, or are idle if there is none.
    """

    def __init__(self, env: Env, dispatcher: Any = None) -> None:
        RecordConstructorArgs.__init__(self, dispatcher=dispatcher, _disable_deepcopy=True)
        gymnasium.Wrapper.__init__(self, env)
        self._market = market = _whole_game(env)
        self._episodes = episodes_of(market)
        self._dispatcher = _OtherHalf(optional_policy("dispatcher", dispatcher))
        self._shape = market.steps, self._episodes.days.action_size
        self.action_space = action_box(self._shape[0] * self._shape[1])
        per_step = len(DAY_FEATURES) + len(market.members)
        self.observation_space = feature_space(market.steps * per_step)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        self._dispatcher.reset(seed)
        return self._observation(), info

    def step(self, action: ArrayLike) -> Step:
        market, steps = self._market, self._shape[0]
        bids = checked("action", action, (steps * self._shape[1],), self._shape)
        played = [self.env.step(bid) for bid in bids.reshape(self._shape)]
        dispatch = self._dispatcher.actor(market)
        for t in range(steps):
            if dispatch is None:
                move = market.action_for(self._episodes.state.schedule[0, t], dtype=np.float64)
            else:
                move = dispatch(played[-1][0])
            played.append(self.env.step(move))
        reward, repaired = _totals(played)
        return self._observation(), reward, True, False, played[-1][4] | {"repaired": repaired}

    def action_for(
        self, mwh: ArrayLike, schedule: ArrayLike | None = None, *, dtype: DTypeLike = np.float32
    ) -> NDArray[Any]:
        """The action that bids `mwh` and schedules `schedule`, each of shape (time, member)."""
        self._episodes.require_running()
        market, days, day = self._market, self._episodes.days, self._episodes.state.day.item()
        bid = _whole_day("mwh", mwh, market)
        flows = [None] * len(bid) if schedule is None else _whole_day("schedule", schedule, market)
        actions = [action_at(days, day, t, bid[t], flows[t]) for t in range(market.steps)]
        return np.concatenate(actions).astype(dtype)

    def _observation(self) -> Singles:
        return observe_day(self._episodes.days.tables, self._episodes.state.day.item())


class DispatchOnly(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """`reset` makes the bid, so an episode is the T dispatch turns.

    `bid` is MWh of shape (time, member), with `schedule` likewise if the environment has one, or
    any policy for the wrapped environment. By default the forecast is bid. The first reward
    includes the day-ahead revenue, and `reset`'s info says how much of the bid was repaired.
    """

    def __init__(self, env: Env, bid: Any = None, schedule: ArrayLike | None = None) -> None:
        RecordConstructorArgs.__init__(self, bid=bid, schedule=schedule, _disable_deepcopy=True)
        gymnasium.Wrapper.__init__(self, env)
        self._market = market = _whole_game(env)
        fixed = not (bid is None or is_policy(bid))
        if schedule is not None and not (fixed and episodes_of(market).days.schedule):
            raise InputError(
                "schedule needs a bid in MWh and an environment made with schedule=True. "
                "Give both, or leave it out."
            )
        self._bid = _whole_day("bid", bid, market) if fixed else None
        self._bidder = _OtherHalf(None if fixed else optional_policy("bid", bid))
        self._schedule = None if schedule is None else _whole_day("schedule", schedule, market)
        self._unpaid = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._bidder.reset(seed)
        bid, played = self._bidder.actor(self._market), []
        for t in range(self._market.steps):
            played.append(self.env.step(self._fixed(t) if bid is None else bid(observation)))
            observation = played[-1][0]
        self._unpaid, repaired = _totals(played)
        return observation, info | {"repaired": repaired}

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        total, self._unpaid = float(reward) + self._unpaid, 0.0
        return observation, total, terminated, truncated, info

    def _fixed(self, t: int) -> Any:
        if self._bid is None:
            return np.zeros(episodes_of(self._market).days.action_size)
        scheduled = None if self._schedule is None else self._schedule[t]
        return self._market.action_for(self._bid[t], scheduled, dtype=np.float64)


class _OtherHalf:
    """The policy, if any, that plays the turns which the agent does not."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        # Apart from the environment's generator, so that a wrapper does not change the days drawn.
        self._seeds = np.random.default_rng()

    def reset(self, seed: int | None) -> None:
        if seed is not None:
            self._seeds = np.random.default_rng([seed, 1])
        reset_policy(self._policy, int(self._seeds.integers(2**32)))

    def actor(self, market: MarketEnv) -> Actor | None:
        return None if self._policy is None else actor_for(self._policy, market)


def _whole_game(env: Env) -> MarketEnv:
    market = market_env(env)
    while isinstance(env, gymnasium.Wrapper):
        if isinstance(env, BidOnly | DispatchOnly):
            raise InputError(
                f"env is already a {type(env).__name__}, which plays the other half itself. "
                "Wrap an environment that has the whole day's turns."
            )
        env = env.env
    return market


def _whole_day(name: str, mwh: Any, market: MarketEnv) -> Any:
    shape = market.steps, len(market.members)
    shapes = [shape, (), *([shape[:1]] if shape[1] == 1 else [])]
    values = checked(name, in_order(name, mwh, market.members, "time"), *shapes)
    return values.reshape(shape) if values.ndim else np.full(shape, values)


def _totals(played: list[Any]) -> tuple[float, float]:
    """The reward and the repaired MWh of several steps."""
    return sum(float(step[1]) for step in played), sum(step[4]["repaired"] for step in played)
