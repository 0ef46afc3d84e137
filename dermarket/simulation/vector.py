"""Many episodes at once, as a native Gymnasium vector environment."""

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dermarket.compiled import Floats, Ints
from dermarket.errors import InputError, check_choice, check_count
from dermarket.market.ledger import Ledger
from dermarket.simulation.actions import action_at, action_box, checked, shaped
from dermarket.simulation.arrays import Singles
from dermarket.simulation.days import open_days
from dermarket.simulation.episodes import Episodes
from dermarket.simulation.observation import feature_space
from dermarket.simulation.rendering import RENDER_MODES, check_render_mode, render
from dermarket.simulation.view import View

Flags = NDArray[np.bool_]
Seeds = int | Sequence[int | None] | None

DRAWS_AHEAD = 128


class MarketVectorEnv(VectorEnv[Singles, NDArray[Any], NDArray[Any]]):
    """`num_envs` copies of `MarketEnv`, with its arguments, stepped by one compiled call.

    After `reset(seed=s)` they play exactly as single environments seeded s, s + 1, ... would.
    All start and end their days together. `reset`'s options take one day or scenario for all, or
    one for each. `autoreset_mode` is any of Gymnasium's; the default is `NEXT_STEP`.
    """

    def __init__(
        self,
        rule: str,
        *,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = check_count("num_envs", num_envs)
        self.render_mode = check_render_mode(render_mode)
        if not isinstance(autoreset_mode, AutoresetMode):
            known = (mode.value for mode in AutoresetMode)
            autoreset_mode = AutoresetMode(check_choice("autoreset_mode", autoreset_mode, known))
        self._autoreset = autoreset_mode
        self.metadata = {
            "render_modes": list(RENDER_MODES),
            "render_fps": 4,
            "autoreset_mode": autoreset_mode,
        }
        self._days = open_days(rule, **arguments)
        self._episodes = Episodes(self._days, self.num_envs)
        self._streams = _Streams(self.num_envs)
        self.single_action_space = action_box(self._days.action_size)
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
        chosen = self._days.chosen(options)
        seeds = self._seeds(seed)
        super().reset(seed=seeds[0])
        self._streams.seed(seeds)
        return self._start(None if chosen is None else self._indices(chosen))

    def step(self, actions: ArrayLike) -> tuple[Singles, Floats, Flags, Flags, dict[str, Any]]:
        episodes, count = self._episodes, self.num_envs
        if episodes.over and self._autoreset is AutoresetMode.NEXT_STEP:
            observation, info = self._start()
            return observation, np.zeros(count), self._flags(False), self._flags(False), info
        actions = shaped("actions", actions, (count, self._days.action_size))
        observation, reward, repaired = episodes.play(actions)
        info = self._info(repaired=repaired)
        terminated = self._flags(episodes.over)
        if episodes.over:
            ending = {"profit": episodes.profit(), self._days.option: episodes.state.day.copy()}
            info |= self._info(**ending)
            if self._autoreset is AutoresetMode.SAME_STEP:
                last = np.fromiter(observation, object, count)
                observation, first = self._start()
                info = first | self._info(final_obs=last, final_info=info)
        return observation, reward, terminated, self._flags(False), info

    def action_for(
        self, mwh: ArrayLike, schedule: ArrayLike | None = None, *, dtype: DTypeLike = np.float32
    ) -> NDArray[Any]:
        """As `MarketEnv.action_for`, with MWh over (environment, member) or one row for all."""
        episodes, shape = self._episodes, (self.num_envs, len(self._days.members))
        episodes.require_running()

        def rows(name: str, value: Any) -> Floats:
            return np.broadcast_to(checked(name, value, shape, shape[1:], ()), shape)

        flows = [None] * self.num_envs if schedule is None else rows("schedule", schedule)
        asked = zip(episodes.state.day.tolist(), rows("mwh", mwh), flows, strict=True)
        return np.array(
            [action_at(self._days, d, episodes.turn, *rest) for d, *rest in asked], dtype
        )

    def view(self, index: int) -> View:
        """What is known now in environment `index`."""
        return self._episodes.view(self._checked(index))

    def ledger(self, index: int) -> Ledger:
        """The plan and money of the day that environment `index` has just ended."""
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

    def _start(self, day: Ints | None = None) -> tuple[Singles, dict[str, Any]]:
        day = self._days.draw(self._streams.next()) if day is None else day
        return self._episodes.start(day), {} if self._days.task is None else self._info(day=day)

    def _flags(self, value: bool) -> Flags:
        return np.full(self.num_envs, value)

    def _info(self, **values: Any) -> dict[str, Any]:
        """Gymnasium's layout: each key beside a mask of the environments that have it."""
        return values | {f"_{name}": self._flags(True) for name in values}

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
            return np.full(self.num_envs, self._days.index(chosen))
        self._check_length("options", chosen)
        return np.array([self._days.index(one) for one in chosen])

    def _check_length(self, name: str, values: Sequence[Any]) -> None:
        if len(values) != self.num_envs:
            raise InputError(
                f"{name} has {len(values)} values for {self.num_envs} environments. "
                "Give one value, or one for each."
            )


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
