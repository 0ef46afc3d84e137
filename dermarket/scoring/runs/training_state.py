"""Infer how a Stable-Baselines3 agent was trained from its last observations and episodes.

Other agents store neither, and then nothing is inferred.
"""

from typing import Any

import numpy as np

from dermarket.simulation.env import MarketEnv, episodes_of
from dermarket.simulation.observation import LIMIT

_CLOCK = ("dispatching", "time", "time_sin", "time_cos")


def last_observations(agent: Any, size: int) -> Any:
    """One from each environment of training, if they have `size` features. Otherwise None."""
    last = getattr(agent, "_last_obs", None)
    fits = isinstance(last, np.ndarray) and last.shape[1:] == (size,)
    return last if fits else None


def turns_are_raw(last: Any, env: MarketEnv) -> bool:
    """Whether per-turn observations are unnormalised: a 0/1 phase, and sin^2 + cos^2 = 1."""
    dispatching, _, sine, cosine = _clock(last, env)
    on_dial = np.allclose(sine**2 + cosine**2, 1, atol=1e-4)
    return bool(np.isin(dispatching, (0, 1)).all() and on_dial)


def bids_are_raw(last: Any, env: MarketEnv) -> bool:
    """Whether day-bid observations are unnormalised: their absolute prices average 1."""
    names = episodes_of(env).days.sight.DAY_FEATURES
    width = len(names) + len(env.members)
    by_step = last[:, : env.steps * width].reshape(len(last), env.steps, width)
    squashed = np.abs(by_step[..., names.index("da_price")])
    prices = np.where(squashed > 1, 1 / np.maximum(LIMIT - squashed, 1e-9), squashed)
    floored = np.isclose(by_step[:, 0, names.index("price_level")], 0.01)  # the unit is at least 1
    return bool((np.isclose(prices.mean(axis=1), 1, atol=1e-3) | floored).all())


def episode_lengths(agent: Any) -> set[int]:
    """The lengths in turns of its last episodes, which only a `Monitor` records."""
    episodes = getattr(agent, "ep_info_buffer", None) or ()
    return {int(one["l"]) for one in episodes if isinstance(one, dict) and "l" in one}


def only_dispatched(agent: Any, env: MarketEnv) -> bool:
    """Whether its stored episode lengths or observations show training on dispatch only."""
    steps, lengths = env.steps, episode_lengths(agent)
    if any(length % (2 * steps) == steps for length in lengths):
        return True
    last = last_observations(agent, len(env.observation_names))
    if last is None or not turns_are_raw(last, env):
        return False
    dispatching, time, *_ = _clock(last, env)
    if not dispatching.all():
        return False
    if env.task is not None and env.task.timing == "live":
        return _at_start(agent) or max(lengths, default=0) == steps * env.task.episode_days
    played = getattr(agent, "num_timesteps", 0) // len(last)
    return not lengths and played % (2 * steps) == round(float(time[0]) * steps)


def _at_start(agent: Any) -> bool:
    # Off-policy learners never update these flags, and they alone have a replay buffer's size.
    starts = getattr(agent, "_last_episode_starts", None)
    return starts is not None and not hasattr(agent, "buffer_size") and bool(np.all(starts))


def _clock(last: Any, env: MarketEnv) -> Any:
    return last[:, [env.observation_names.index(name) for name in _CLOCK]].T
