"""One way to ask any kind of policy for its action."""

from typing import Any

import gymnasium
import numpy as np

from dermarket.errors import InputError
from dermarket.simulation.arrays import Singles
from dermarket.simulation.env import MarketEnv


def market_env(env: gymnasium.Env[Any, Any]) -> MarketEnv:
    """The `MarketEnv` inside any wrappers."""
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, MarketEnv):
        raise InputError(
            f"env is a {type(inner).__name__}. Give a single dermarket environment, such as "
            'gymnasium.make("dermarket:dermarket/Pooled-v0").'
        )
    return inner


def is_policy(policy: Any) -> bool:
    """Whether `action_of` can ask `policy` for an action."""
    return callable(policy) or hasattr(policy, "predict") or hasattr(policy, "act")


def action_of(policy: Any, env: gymnasium.Env[Any, Any], observation: Singles) -> Any:
    """The action that `policy` takes now in `env`.

    A policy has Stable-Baselines3's `predict`, or is a callable from an observation to an
    action, or has `act(view)`, which returns MWh. They are tried in that order.
    """
    if hasattr(policy, "predict"):
        return policy.predict(observation, deterministic=True)[0]
    if callable(policy):
        return policy(observation)
    if hasattr(policy, "act"):
        inner = market_env(env)
        return inner.action_for(policy.act(inner.view()), dtype=np.float64)
    raise InputError(
        f"policy is a {type(policy).__name__}. Give a function of the observation, or an object "
        "with predict(observation, deterministic=True) or act(view)."
    )
