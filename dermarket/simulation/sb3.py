"""The native vector environment behind Stable-Baselines3's own `VecEnv` interface."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

from dermarket.errors import InputError, import_extra
from dermarket.simulation.arrays import Singles

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
else:
    VecEnv = import_extra("stable_baselines3.common.vec_env", "sb3").VecEnv

__all__ = ["SB3VecEnv"]

Indices = int | Iterable[int] | None


class SB3VecEnv(VecEnv):
    """Adapts what `gymnasium.make_vec` returns for a dermarket id, with any vector wrappers.

    As Stable-Baselines3 expects, a step that ends the day returns the next day's first
    observation, and the last one in `info["terminal_observation"]`. Attributes and methods are
    those of the one vector environment, whichever indices are asked for.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, VectorEnv):
            raise InputError(
                f"env is a {type(env).__name__}. Give a vector environment, such as "
                'gymnasium.make_vec("dermarket:dermarket/Pooled-v0", 64).'
            )
        if env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
            raise InputError("env has autoreset_mode SAME_STEP. Make it with the default mode.")
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Singles:
        seeds: Any = self._seeds
        given = dict.fromkeys(key for options in self._options for key in options)
        options = {key: [options.get(key) for options in self._options] for key in given}
        observation, info = self.env.reset(seed=seeds, options=options)
        self.reset_infos = self._listed(info)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Singles, Singles, NDArray[np.bool_], list[dict[str, Any]]]:
        observation, reward, terminated, _, info = self.env.step(self._actions)
        infos = self._listed(info)
        if terminated.any():
            for one, last in zip(infos, observation, strict=True):
                one |= {"terminal_observation": last, "TimeLimit.truncated": False}
            observation, info = self.env.reset()
            self.reset_infos = self._listed(info)
        return observation, reward.astype(np.float32), terminated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[Any]:
        return list(self.env.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: Indices = None) -> list[Any]:
        return [getattr(self.env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Indices = None) -> None:
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Indices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self.env.unwrapped, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Indices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _listed(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """One dict for each environment. Their days run in step, so all have the same keys."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for name, values in info.items():
            if isinstance(values, np.ndarray) and not name.startswith("_"):
                for one, value in zip(infos, values.tolist(), strict=True):
                    one[name] = value
        return infos
