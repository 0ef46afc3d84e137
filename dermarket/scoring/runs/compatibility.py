"""Refuse an agent whose declared spaces or training state belong to another environment."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space

from dermarket.scoring.faults import Misfit
from dermarket.scoring.normalisers import layers, normalises
from dermarket.scoring.runs import training_state
from dermarket.simulation.acting import observes
from dermarket.simulation.env import MarketEnv
from dermarket.simulation.wrappers import BidOnly, DispatchOnly

_WRAP = "Give the wrappers that it was trained under, as dm.Wrapped(agent, wrap) or --policy A+B."
_SAME_GAME = "Use the task, rule, timing and schedule that it was trained with."
_ANYWAY = "To play it all the same, pass a function that calls its predict."


class Interface(NamedTuple):
    """The wrapped environment that an agent will play, with its spaces and first observation."""

    env: Any  # under its wrappers
    actions: Space[Any]
    observations: Space[Any]
    first: Any  # its first observation
    raw: Any  # the same, before any wrapper


def has_wrapper(env: Any, kind: Any) -> bool:
    """Whether a wrapper of this class lies around `env`, or is `env`."""
    return any(isinstance(layer, kind) for layer in layers(env))


def check_interface(agent: Any, interface: Interface, market: MarketEnv) -> None:
    """Check the agent's declared spaces, and that observations are scaled as in training."""
    _check_space(agent, "observation_space", interface.observations)
    _check_space(agent, "action_space", interface.actions)
    last = training_state.last_observations(agent, len(interface.raw))
    bids = has_wrapper(interface.env, BidOnly)
    are_raw = training_state.bids_are_raw if bids else training_state.turns_are_raw
    if last is not None:
        rescaled = not are_raw(last, market)
    else:
        attached = getattr(getattr(agent, "_vec_normalize_env", None), "norm_obs", False)
        rescaled = bool(attached or getattr(agent, "normaliser_beside", None))
    if rescaled and np.array_equal(interface.first, interface.raw):
        raise Misfit(
            "it was trained on observations that a wrapper had rescaled, such as VecNormalize. "
            + _normaliser_fix(agent)
        )
    if last is not None and not rescaled and normalises(interface.env):
        raise Misfit(
            "it was trained on observations as the environment gives them, but is given a "
            "normaliser. Leave that out."
        )


def check_turns(agent: Any, interface: Interface, market: MarketEnv) -> None:
    """Check that `agent` was trained on the phases and episode length that it will play."""
    if not (observes(agent) or _same(interface.actions, market.action_space)):
        raise Misfit(
            "it has only act(view), which gives MWh, but its wrappers change the actions. "
            "Give it without them."
        )
    if has_wrapper(interface.env, BidOnly | DispatchOnly):
        return
    if training_state.only_dispatched(agent, market):
        raise Misfit(
            "it was trained only to dispatch, as under DispatchOnly, but would be asked to bid "
            "too. Give dm.Wrapped(agent, DispatchOnly), or --policy FILE.zip+DispatchOnly."
        )
    turns, live = 2 * market.steps, market.task is not None and market.task.timing == "live"
    odd = [n for n in training_state.episode_lengths(agent) if (n % turns if live else n != turns)]
    if odd and interface.env is market:
        raise Misfit(
            f"its training episodes had {odd[0]} turns, but a day here has {turns}. "
            f"Use data with the step length that it was trained on. {_WRAP} {_ANYWAY}"
        )


def _check_space(agent: Any, name: str, actual: Space[Any]) -> None:
    declared, fix = getattr(agent, name, None), _WRAP
    if not isinstance(declared, Space) or _same(declared, actual):
        return
    if declared.shape != actual.shape:
        fix = f"{_SAME_GAME} {_WRAP}"
    elif name == "observation_space" and _unbounded(declared):
        fix = _normaliser_fix(agent)
    raise Misfit(f"its {name} is {_brief(declared)}, but here it is {_brief(actual)}. {fix}")


def _normaliser_fix(agent: Any) -> str:
    if beside := getattr(agent, "normaliser_beside", None):
        return f"Add its normaliser, which seems to lie beside it: --policy FILE.zip+{beside}."
    return (
        "Add its normaliser: dm.Wrapped(agent, training_env), or --policy FILE.zip+FILE.pkl with "
        "the file that VecNormalize.save wrote."
    )


def _same(declared: Space[Any], actual: Space[Any]) -> bool:
    if not (isinstance(declared, Box) and isinstance(actual, Box)):
        return bool(declared == actual)
    bounds = ((declared.low, actual.low), (declared.high, actual.high))
    return declared.shape == actual.shape and all(np.allclose(*pair) for pair in bounds)


def _unbounded(space: Space[Any]) -> bool:
    return isinstance(space, Box) and not np.isfinite(space.high).any()


def _brief(space: Space[Any]) -> str:
    if isinstance(space, Box):
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape})"
    return " ".join(str(space).split())[:80]
