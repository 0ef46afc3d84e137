"""Many episodes at once, as a native Gymnasium vector environment."""

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dermarket.compiled import Flags, Floats, Ints
from dermarket.errors import InputError, check_choice, check_count
from dermarket.market.ledger import Ledger
from dermarket.market.timeline import COMMIT
from dermarket.simulation.actions import action_box, checked, members_last, shaped, sorted_amounts
from dermarket.simulation.arrays import Singles
from dermarket.simulation.days import open_days
from dermarket.simulation.env import with_timing
from dermarket.simulation.episodes import Episodes
from dermarket.simulation.observation import feature_space
from dermarket.simulation.rendering import RENDER_MODES, check_render_mode, render
from dermarket.simulation.view import Dispatch, View

Seeds = int | Sequence[int | None] | None

DRAWS_AHEAD = 128


class MarketVectorEnv(VectorEnv[Singles, NDArray[Any], NDArray[Any]]):
    """`num_envs` copies of `MarketEnv`, with its arguments, stepped by one compiled call.

    After `reset(seed=s)` they play exactly as single environments seeded s, s + 1, ... would.
    All start and end their days together. `reset`'s options take one day or scenario for all, or
    one for each. `autoreset_mode` is any of Gymnasium's; the default is `NEXT_STEP`.
    `max_episode_steps` truncates episodes, as Gymnasium's `TimeLimit` does.
    """

    timing = "notes"

    def __init__(
        self,
        rule: str,
        *,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        endless: bool = False,
        **arguments: Any,
    ) -> None:
        self.num_envs = check_count("num_envs", num_envs)
        self.render_mode = check_render_mode(render_mode)
        if not isinstance(autoreset_mode, AutoresetMode):
            known = (mode.value for mode in AutoresetMode)
            autoreset_mode = AutoresetMode(check_choice("autoreset_mode", autoreset_mode, known))
        self.autoreset_mode = autoreset_mode
        self._limit = np.inf
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's way to say that there is none
            self._limit = check_count("max_episode_steps", max_episode_steps)
        self.metadata = {
            "render_modes": list(RENDER_MODES),
            "render_fps": 4,
            "autoreset_mode": autoreset_mode,
        }
        days = open_days(rule, **with_timing(self.timing, arguments))
        self._episodes = Episodes(days, self.num_envs, endless)
        self._all = np.ones(self.num_envs, bool)
        self._streams = _Streams(self.num_envs)
        self.single_action_space = action_box(days.action_size)
        self.single_observation_space = feature_space(self._episodes.observation_size)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            if not np.all(options.pop("reset_mask")):
                raise InputError("reset_mask: these environments start together. Reset them all.")
        chosen, length = self._episodes.chosen(options)
        seeds = self._seeds(seed)
        super().reset(seed=seeds[0])
        self._streams.seed(seeds)
        day = None if chosen is None else self._indices(chosen)
        return self._start(day, self._one_length(length), seeds[0])

    def step(self, actions: ArrayLike) -> tuple[Singles, Floats, Flags, Flags, dict[str, Any]]:
        episodes, count = self._episodes, self.num_envs
        if self._ended() and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            observation, info = self._start()
            return observation, np.zeros(count), self._flags(False), self._flags(False), info
        actions = shaped("actions", actions, (count, episodes.days.action_size))
        observation, reward = episodes.play(actions)
        info = self._info(episodes.info())
        terminated, truncated = (
            self._flags(episodes.over),
            self._flags(episodes.turn >= self._limit),
        )
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._ended():
            last = np.fromiter(observation, object, count)
            observation, first = self._start()
            info = first | self._info({"final_obs": last, "final_info": info})
        return observation, reward, terminated, truncated, info

    @property
    def observation_names(self) -> list[str]:
        """The name of each entry of one environment's observation."""
        return list(self._episodes.days.observation_names)

    def action_for(
        self, mwh: ArrayLike, schedule: ArrayLike | None = None, *, dtype: DTypeLike = np.float32
    ) -> NDArray[Any]:
        """As `MarketEnv.action_for`, with MWh over (environment, member) or one row for all."""
        return self._actions_for(mwh, schedule, None).astype(dtype)

    def _actions_for(self, mwh: Any, schedule: Any, spill: Any) -> Floats:
        episodes, count, members = self._episodes, self.num_envs, self._episodes.days.members
        episodes.require_running()
        shape, offer = (count, len(members)), (episodes.days.levels, len(members))
        offering = episodes.days.live and episodes.now.phase == COMMIT

        def rows(name: str, value: Any, *more: tuple[int, ...]) -> Any:
            if value is None:
                return [None] * count
            array = checked(name, members_last(name, value, members), shape, shape[1:], (), *more)
            return np.broadcast_to(array, (count, *offer) if array.ndim == 3 else shape)

        amounts = rows("mwh", mwh, *([(count, *offer), (1, *offer)] if offering else []))
        asked = zip(amounts, rows("schedule", schedule), rows("spill", spill), strict=True)
        return np.array([episodes.action_for(n, *one) for n, one in enumerate(asked)])

    def view(self, index: int) -> View:
        """What is known now in environment `index`."""
        return self._episodes.view(self._checked(index))

    def ledger(self, index: int) -> Ledger:
        """The plan and money of the episode that environment `index` has just ended."""
        return self._episodes.ledger(self._checked(index))

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each environment."""
        if self.render_mode is None:
            return None
        return tuple(render(self._episodes, n, self.render_mode) for n in range(self.num_envs))

    def _checked(self, index: int) -> int:
        if check_count("index", index, 0) >= self.num_envs:
            raise InputError(f"index is {index}. Give one from 0 to {self.num_envs - 1}.")
        return int(index)

    def _ended(self) -> bool:
        return self._episodes.over or self._episodes.turn >= self._limit

    def _start(
        self, day: Ints | None = None, length: Any = None, seed: int | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        observation = self._episodes.start(day, length, self._streams.next, seed)
        return observation, self._info(self._episodes.info())

    def _flags(self, value: bool) -> Flags:
        return self._all.copy() if value else np.zeros(self.num_envs, bool)

    def _info(self, values: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium's layout: each key beside a mask of the environments that have it."""
        return values | {f"_{name}": self._all.copy() for name in values}

    def _one_length(self, length: Any) -> Any:
        if not _is_list(length):
            return length
        self._check_length("options", length)
        if any(one != length[0] for one in length):
            raise InputError("options: these environments end together. Give one number of days.")
        return length[0]

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not _is_list(seed):
            first = check_count("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        self._check_length("seed", seed)
        return [None if one is None else check_count("seed", one, 0) for one in seed]

    def _indices(self, chosen: Any) -> Ints:
        if not _is_list(chosen):
            return np.full(self.num_envs, self._episodes.days.index(chosen))
        self._check_length("options", chosen)
        return np.array([self._episodes.days.index(one) for one in chosen])

    def _check_length(self, name: str, values: Sequence[Any]) -> None:
        if len(values) != self.num_envs:
            raise InputError(
                f"{name} has {len(values)} values for {self.num_envs} environments. "
                "Give one value, or one for each."
            )


class LiveMarketVectorEnv(MarketVectorEnv):
    """As `MarketVectorEnv`, for `LiveMarketEnv`.

    Episodes stay in step: if `reset` names first days, all last as long as the shortest can.
    """

    timing = "live"

    def action_for(  # type: ignore[override]
        self,
        mwh: ArrayLike | Dispatch | None = None,
        second: ArrayLike | None = None,
        *,
        flow: ArrayLike | None = None,
        schedule: ArrayLike | None = None,
        spill: ArrayLike | None = None,
        dtype: DTypeLike = np.float32,
    ) -> NDArray[Any]:
        """As `LiveMarketEnv.action_for`, with MWh over (environment, member) or one row for all.

        Offers are over (environment, level, member), or (1, level, member) for all.
        """
        self._episodes.require_running()
        amounts = sorted_amounts(self._episodes.now, mwh, second, flow, schedule, spill)
        return self._actions_for(*amounts).astype(dtype)


def _is_list(value: Any) -> bool:
    return not isinstance(value, str) and isinstance(value, Sized) and getattr(value, "ndim", 1) > 0


class _Streams:
    """A single environment's random stream for each of many, drawn in blocks for speed."""

    def __init__(self, count: int) -> None:
        # Environments that are never seeded may as well share a generator.
        self._generators = [np.random.default_rng()] * count
        self._drawn = np.empty((count, DRAWS_AHEAD))
        self._used = DRAWS_AHEAD

    def seed(self, seeds: Sequence[int | None]) -> None:
        for n, seed in enumerate(seeds):
            if seed is not None:
                self._generators[n] = seeding.np_random(seed)[0]
                self._generators[n].random(out=self._drawn[n, self._used :])

    def next(self) -> Floats:
        if self._used == DRAWS_AHEAD:
            for generator, row in zip(self._generators, self._drawn, strict=True):
                generator.random(out=row)
            self._used = 0
        self._used += 1
        return self._drawn[:, self._used - 1]
