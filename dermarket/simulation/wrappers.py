"""The two sub-games: bid a whole day at once, or dispatch under a given bid.

In both, an episode's rewards still add up to its whole profit.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dermarket.compiled import Floats
from dermarket.errors import InputError
from dermarket.market.timeline import COMMIT, DISPATCH
from dermarket.simulation import composition
from dermarket.simulation.acting import (
    Actor,
    actor_for,
    is_policy,
    market_env,
    observes,
    optional_policy,
    reset_policy,
)
from dermarket.simulation.actions import action_at, action_box, checked, in_order
from dermarket.simulation.arrays import Singles
from dermarket.simulation.env import episodes_of
from dermarket.simulation.observation import feature_space

Env = gymnasium.Env[Singles, NDArray[Any]]
Step = tuple[Any, float, bool, bool, dict[str, Any]]


class _SubGame(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Plays the turns of one phase itself, through the wrappers beneath it."""

    def __init__(self, env: Env, policy: Any, own_actions: bool) -> None:
        """`own_actions` says that some actions are made here, on the market's own scale."""
        super().__init__(env)
        self._market = market_env(env)
        self._episodes = episodes = episodes_of(self._market)
        self._policy, self._own_actions = policy, own_actions
        # Apart from the environment's generator, so that a wrapper does not change the days drawn.
        self._seeds = np.random.default_rng()
        self._actor: Actor | None = None
        self._seen: Any = None
        for layer in composition.layers(env):
            if isinstance(layer, _SubGame):
                raise InputError(
                    f"env is already a {type(layer).__name__}, which plays the other half itself. "
                    "Wrap an environment that has the whole day's turns."
                )
        turns = 2 * episodes.days.steps * episodes.days.length(None, None)
        self._refuse("the turns", partial(composition.changes_turns, turns=turns))
        self._refuse("the type of arrays", composition.changes_arrays)
        if own_actions:
            self._refuse("actions", composition.changes_actions)

    def _refuse(self, what: str, changes: Callable[[Any], bool]) -> None:
        composition.refuse_beneath(type(self).__name__, self.env, what, changes)

    def _begin(self, seed: int | None, options: dict[str, Any] | None) -> dict[str, Any]:
        self._seen, info = self.env.reset(seed=seed, options=options)
        if self._episodes.turn != 0:
            raise composition.wrong_order(type(self).__name__, "the turns")
        if seed is not None:
            self._seeds = np.random.default_rng([seed, 1])
        reset_policy(self._policy, int(self._seeds.integers(2**32)))
        self._actor = None if self._policy is None else actor_for(self._policy, self._market)
        return info

    def _turn(self, action: Any) -> Step:
        episodes, name = self._episodes, type(self).__name__
        before = episodes.turn
        self._seen, reward, terminated, truncated, info = self.env.step(action)
        if episodes.turn != before + 1 or (terminated or truncated) != episodes.over:
            raise composition.wrong_order(name, "the turns")
        if self._own_actions:
            sent, arrived = np.clip(action, -1, 1), np.clip(episodes.action[0], -1, 1)
            if np.abs(sent - arrived).max() > 1e-6:
                raise composition.wrong_order(name, "actions")
        return self._seen, float(reward), terminated, truncated, info

    def _other_half(self, phase: int, default: Callable[[], Any]) -> list[Step]:
        """Play turns for as long as they are of `phase`."""
        played = []
        while self._episodes.now.phase == phase:
            played.append(self._turn(default() if self._actor is None else self._actor(self._seen)))
        return played

    def _whole_day(self, name: str, mwh: Any, offers: bool = False) -> Floats:
        """MWh over (time, member), or over (time, level, member) if they are `offers`."""
        days = self._episodes.days
        shape = days.steps, len(days.members)
        shapes = [shape, (), *([shape[:1]] if shape[1] == 1 else [])]
        shapes += [(days.levels, *shape)] if offers and days.live else []
        mwh = in_order(
            name, in_order(name, mwh, days.members, "time"), days.members, "level", "time"
        )
        values = checked(name, mwh, *shapes)
        if values.ndim == 3:
            return values.swapaxes(0, 1)
        return values.reshape(shape) if values.ndim else np.full(shape, values)


class BidOnly(_SubGame, RecordConstructorArgs):
    """One action bids a whole day; `dispatcher` then runs the batteries until the next bid.

    The action is the T commit actions end to end. The observation has, for each step in turn,
    `DAY_FEATURES` and every member's forecast; in the live market `time_left`, `recent_spread`,
    each member's `stored` and any terms' features follow. `dispatcher` is any policy for the
    wrapped environment. By default the batteries follow the schedule, or are idle if there is none.
    """

    def __init__(self, env: Env, dispatcher: Any = None) -> None:
        RecordConstructorArgs.__init__(self, dispatcher=dispatcher, _disable_deepcopy=True)
        dispatcher = optional_policy("dispatcher", dispatcher)
        _SubGame.__init__(self, env, dispatcher, own_actions=True)
        # Wrappers of observations may lie beneath only for a dispatcher that reads them.
        self._sees_market = not observes(dispatcher)
        if self._sees_market:
            self._refuse("observations", composition.changes_observations)
        days = self._episodes.days
        self._shape = days.steps, days.action_size
        self.action_space = action_box(days.steps * days.action_size)
        size = days.steps * (len(days.sight.DAY_FEATURES) + len(days.members))
        size += days.steps * days.tables.term_features.shape[-1]
        self.observation_space = feature_space(size + days.live * (2 + len(days.members)))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        info = self._begin(seed, options)
        return self._observation(), info

    def step(self, action: ArrayLike) -> Step:
        self._episodes.require_running()
        bids = checked("action", action, (self._shape[0] * self._shape[1],), self._shape)
        played = [self._turn(bid) for bid in bids.reshape(self._shape)]
        played += self._other_half(DISPATCH, self._scheduled)
        return self._observation(), *_as_one(played)[1:]

    def action_for(
        self, mwh: ArrayLike, schedule: ArrayLike | None = None, *, dtype: DTypeLike = np.float32
    ) -> NDArray[Any]:
        """The action that bids `mwh` and schedules `schedule`, each of shape (time, member).

        In the live market `mwh` may be offers, of shape (level, time, member).
        """
        episodes = self._episodes
        episodes.require_running()
        bid, day = self._whole_day("mwh", mwh, offers=True), episodes.source_day(0)
        flows = [None] * len(bid) if schedule is None else self._whole_day("schedule", schedule)
        actions = [
            action_at(episodes.days, day, episodes.now._replace(step=t), bid[t], flows[t])
            for t in range(len(bid))
        ]
        return np.concatenate(actions).astype(dtype)

    def _observation(self) -> Singles:
        if self._sees_market and not np.array_equal(self._seen, self._episodes.observe()[0]):
            raise composition.wrong_order(type(self).__name__, "observations")
        return self._episodes.observe_day()

    def _scheduled(self) -> Floats:
        episodes = self._episodes
        return episodes.action_for(0, episodes.state.schedule[0, episodes.now.steps_over])


class DispatchOnly(_SubGame, RecordConstructorArgs):
    """The bids are made for the agent, so an episode is its dispatch turns.

    `bid` is MWh of shape (time, member) for every day, with `schedule` likewise if the environment
    has one, or any policy for the wrapped environment. By default the forecast is bid. A day's
    day-ahead revenue comes with the first reward after its auction, or with the step that leads
    to it. `reset`'s info says how much of the first bid was repaired.
    """

    def __init__(self, env: Env, bid: Any = None, schedule: ArrayLike | None = None) -> None:
        RecordConstructorArgs.__init__(self, bid=bid, schedule=schedule, _disable_deepcopy=True)
        fixed = not (bid is None or is_policy(bid))
        bidder = None if fixed else optional_policy("bid", bid)
        _SubGame.__init__(self, env, bidder, own_actions=not observes(bidder))
        if schedule is not None and not (fixed and self._episodes.days.schedule):
            raise InputError(
                "schedule needs a bid in MWh and an environment made with schedule=True. "
                "Give both, or leave it out."
            )
        self._bid = self._whole_day("bid", bid, offers=True) if fixed else None
        self._schedule = None if schedule is None else self._whole_day("schedule", schedule)
        self._unpaid = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        info = self._begin(seed, options)
        observation, self._unpaid, _, _, last = _as_one(self._other_half(COMMIT, self._fixed))
        return observation, info | {"repaired": last["repaired"]}

    def step(self, action: Any) -> Step:
        self._episodes.require_running()
        played = [self._turn(action)]
        observation, reward, *rest = _as_one(played + self._other_half(COMMIT, self._fixed))
        total, self._unpaid = reward + self._unpaid, 0.0
        return observation, total, *rest  # type: ignore[return-value]

    def _fixed(self) -> Floats:
        if self._bid is None:
            return np.zeros(self._episodes.days.action_size)
        t = self._episodes.now.step
        scheduled = None if self._schedule is None else self._schedule[t]
        return self._episodes.action_for(0, self._bid[t], scheduled)


def _as_one(played: list[Step]) -> Step:
    """Several steps as one: the last, with the sums of their rewards and repaired MWh."""
    observation, _, terminated, truncated, info = played[-1]
    reward, repaired = sum(s[1] for s in played), sum(s[4]["repaired"] for s in played)
    return observation, reward, terminated, truncated, info | {"repaired": repaired}
