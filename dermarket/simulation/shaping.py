"""A reward that is easier to learn from than money, for training only."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from dermarket.compiled import Floats, Ints, Records, lean_kernel
from dermarket.errors import InputError
from dermarket.market.offers import cleared_level
from dermarket.market.settlement import DAY_AHEAD, commitment_money, dispatch_step
from dermarket.market.steps import portfolio_step, read_step
from dermarket.market.terms import PRICED_TERMS, refuse_unknown
from dermarket.market.timeline import COMMIT, Turn
from dermarket.simulation import composition
from dermarket.simulation.arrays import Tables
from dermarket.simulation.observation import price_unit
from dermarket.simulation.turns import ENTRY_COUNT
from dermarket.simulation.vector import MarketVectorEnv
from dermarket.simulation.view import forecast_bid


class ShapedReward(VectorWrapper):
    """Pay each action at once for the difference that it makes.

    A commitment is paid what it will earn with idle batteries, less what the forecast would. A
    flow is paid what it adds to that, with stored energy valued at the day's mean day-ahead price
    until the episode ends. So an episode's rewards add up to its profit above the forecast
    baseline's, divided by its days' mean `reward_unit`, and the best actions stay the best.

    These rewards look ahead: never show them to a policy. `info["profit"]` stays in money.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        inner = getattr(env, "unwrapped", env)
        if not isinstance(inner, MarketVectorEnv):
            raise InputError(
                f"env is a {type(inner).__name__}. Give a native vector environment, such as "
                'gymnasium.make_vec("dermarket:dermarket/Pooled-v0", 64).'
            )
        if inner.autoreset_mode is AutoresetMode.SAME_STEP:
            raise InputError("env has autoreset_mode SAME_STEP. Make it with the default mode.")
        if any(isinstance(layer, ShapedReward) for layer in composition.layers(env)):
            raise InputError("env is already a ShapedReward. Wrap it once.")
        composition.refuse_beneath("ShapedReward", env, "rewards", composition.changes_rewards)
        composition.refuse_beneath(
            "ShapedReward", env, "the type of arrays", composition.changes_arrays
        )
        refuse_unknown("ShapedReward", PRICED_TERMS, inner._episodes.days.market_terms)
        super().__init__(env)
        self._episodes = inner._episodes
        self._start, self._unit = 0, np.ones(self.num_envs)
        self._stored_price = np.zeros((self.num_envs, 1))

    @property
    def reward_unit(self) -> Floats:
        """For each day, its mean absolute day-ahead price times the portfolio's size."""
        tables = self._episodes.days.tables
        return price_unit(tables.da_price)[:, 0] * tables.unit.sum()

    def step(self, actions: Any) -> tuple[Any, Floats, Any, Any, dict[str, Any]]:
        episodes = self._episodes
        turn, earned = episodes.turn, episodes.state.earned.copy()
        observation, money, terminated, truncated, info = self.env.step(actions)
        if episodes.turn == 0:
            return observation, money, terminated, truncated, info
        if episodes.turn != turn + 1:
            raise composition.wrong_order("ShapedReward", "the turns")
        rounding = 1e-6 * (np.abs(money) + 1) + 1e-12 * np.abs(earned)
        if (np.abs(earned + money - episodes.state.earned) > rounding).any():
            raise composition.wrong_order("ShapedReward", "rewards")
        if self._start != episodes.starts:
            self._start = episodes.starts
            rows = episodes.state.day[:, None] + np.arange(episodes.length)
            self._unit = self.reward_unit[rows].mean(axis=1)
            self._stored_price = episodes.days.tables.da_price.mean(axis=1)[rows]
        return (
            observation,
            self._gain(episodes.turns[turn]) / self._unit,
            terminated,
            truncated,
            info,
        )

    def _gain(self, turn: Turn) -> Floats:
        """The money that the action of `turn` has added."""
        days, state = self._episodes.days, self._episodes.state
        rows, k = state.day + turn.day, turn.day * days.steps + turn.step
        idle = self._idle(rows, turn.step, state.offer[:, k])
        if turn.phase == COMMIT:
            bid = forecast_bid(days.tables.assets, days.tables.forecast[rows, turn.step])
            forecast = np.broadcast_to(bid[:, None], state.offer[:, k].shape)
            return idle - self._idle(rows, turn.step, forecast)
        return state.money[:, k].sum(axis=1) - idle + self._held(k + 1) - self._held(k)

    def _held(self, k: int) -> Floats | float:
        """The value of the energy that has been stored before step `k` of the episode."""
        episodes = self._episodes
        day, stored = k // episodes.days.steps, episodes.state.stored
        if day == episodes.length:
            return 0.0
        return self._stored_price[:, day] * (stored[:, k] - stored[:, 0]).sum(axis=1)

    def _idle(self, rows: Ints, t: int, offer: Floats) -> Floats:
        """What `offer` earns at step `t` with idle batteries, and no spill but what is forced."""
        money, steps = np.zeros((self.num_envs, ENTRY_COUNT)), portfolio_step(offer.shape[2])
        _settle_idle(self._episodes.days.tables, rows, t, offer.copy(), steps, money)
        return money.sum(axis=1)


@lean_kernel
def _settle_idle(
    tables: Tables, days: Ints, t: int, offer: Floats, steps: Records, money: Floats
) -> None:
    for n, day in enumerate(days):
        read_step(tables, day, t, steps)
        level = cleared_level(tables.edges[day, t], tables.da_price[day, t])
        for i, step in enumerate(steps[:-1]):
            step.commitment, step.spill = offer[n, level, i], 0.0
            money[n, DAY_AHEAD] += commitment_money(step.da_price, step.commitment)
        dispatch_step(tables.terms[0], tables.assets, steps, False, money[n])
