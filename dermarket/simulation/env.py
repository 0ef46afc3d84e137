"""The Gymnasium environment."""

from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dermarket.errors import check_count
from dermarket.market.ledger import Ledger
from dermarket.market.problem import Problem
from dermarket.simulation.actions import action_at, action_box, shaped
from dermarket.simulation.arrays import Singles
from dermarket.simulation.days import open_days
from dermarket.simulation.episodes import Episodes
from dermarket.simulation.observation import MARKET_FEATURES, MEMBER_FEATURES, feature_space
from dermarket.simulation.rendering import RENDER_MODES, check_render_mode, render
from dermarket.simulation.view import View

if TYPE_CHECKING:
    from dermarket.data.tasks import Task


class MarketEnv(gymnasium.Env[Singles, NDArray[Any]]):
    """One day of trading under one market rule: T turns to commit, then T turns to dispatch.

    Actions
        One number in [-1, 1] for each member, or one in all under rule `pooled`. To commit, -1
        is the lowest commitment, 0 the forecast and 1 the highest. To dispatch, -1 is full
        discharge, 0 an idle battery and 1 full charge. With `schedule=True` the scheduled flows
        follow the commitments; while dispatching that half is ignored. An action beyond the
        rules is repaired, and `info["repaired"]` is the change in MWh.
    Observations
        Flat, in [-2, 2], and named by `observation_names`. `view()` has physical units.
    Rewards
        Money. A day's rewards add up to `ledger().profit`.
    Start state
        A random day of `split`, or a scenario drawn by its probability. Choose one with
        `reset(options={"day": position or date})` or `reset(options={"scenario": k})`.
    Episode end
        `terminated` after 2T turns; never truncated.
    Arguments
        At most one of `task` (a catalogue name, TOML path or `Task`), `data` (a market folder)
        and `problem`. `pricing` replaces that of the task or folder.
    Version history
        v0: the first.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        rule: str,
        *,
        task: Any = None,
        data: Any = None,
        problem: Problem | None = None,
        pricing: str | None = None,
        split: str = "train",
        schedule: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        days = open_days(
            rule,
            task=task,
            data=data,
            problem=problem,
            pricing=pricing,
            split=split,
            schedule=schedule,
        )
        self._days, self._episodes = days, Episodes(days, 1)
        self.action_space = action_box(self._days.action_size)
        self.observation_space = feature_space(self._episodes.observation_size)

    @property
    def task(self) -> "Task | None":
        """The task whose days are played, or None with `problem=`."""
        return self._days.task

    @property
    def members(self) -> pd.Index:
        """The members that act, in the order of an action's entries."""
        return self._days.members

    @property
    def steps(self) -> int:
        """T, the number of steps in a day."""
        return self._days.steps

    @property
    def observation_names(self) -> list[str]:
        """The name of each entry of an observation."""
        own = (f"{name}[{member}]" for member in self.members for name in MEMBER_FEATURES)
        return [*MARKET_FEATURES, *own]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        days = self._days
        chosen = days.chosen(options)
        super().reset(seed=None if seed is None else check_count("seed", seed, 0))
        day = int(days.draw(self.np_random.random())) if chosen is None else days.index(chosen)
        # A scenario's number would tell the agent the whole day, so it is given only at the end.
        return self._episodes.start(day)[0], {} if days.task is None else {"day": day}

    def step(self, action: ArrayLike) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        action = shaped("action", action, (self._days.action_size,))
        observation, reward, repaired = episodes.play(action[None])
        info = {"repaired": repaired.item()}
        if episodes.over:
            info |= {"profit": episodes.profit().item(), self._days.option: self._day}
        return observation[0], reward.item(), episodes.over, False, info

    def action_for(
        self, mwh: ArrayLike, schedule: ArrayLike | None = None, *, dtype: DTypeLike = np.float32
    ) -> NDArray[Any]:
        """The action that commits `mwh`, or that makes it the battery flow (positive charges).

        `mwh` has a number for each member, or one for all. With `schedule=True`, give the flows
        to schedule as `schedule` or after the commitments in `mwh`; by default they are 0.
        Amounts past a member's limits give the limit. `dtype=np.float64` keeps every digit.
        """
        self._episodes.require_running()
        return action_at(self._days, self._day, self._episodes.turn, mwh, schedule).astype(dtype)

    def view(self) -> View:
        """What is known now, by name and in physical units."""
        return self._episodes.view(0)

    def ledger(self) -> Ledger:
        """The plan and money of the day that has just ended."""
        return self._episodes.ledger(0)

    def render(self) -> Any:
        """Text (`ansi`) or a picture (`rgb_array`) of the day so far."""
        return render(self._episodes, 0, self.render_mode)

    @property
    def _day(self) -> int:
        return self._episodes.state.day.item()


def episodes_of(env: MarketEnv) -> Episodes:
    """The batch of one episode behind `env`, for the shells that are built on it."""
    return env._episodes
