"""Turn what a user passes as `policy` into named policies that can be played."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dermarket.errors import InputError, check_choice
from dermarket.policies import BASELINES
from dermarket.scoring.agents import Wrapped, can_play
from dermarket.scoring.faults import policy_errors
from dermarket.scoring.jobs import FORECAST, ORACLES
from dermarket.simulation.acting import POLICY_FORMS


@dataclass(frozen=True)
class PolicySpec:
    """A policy. `baseline` names a built-in one, which is deterministic and so can be cached."""

    policy: Any
    baseline: str | None = None


def specs_from(given: Any) -> dict[str, PolicySpec]:
    """Name and check every policy. `forecast` is the zero of the score, so it is always there."""
    return {name: _spec(name, policy) for name, policy in named_policies(given).items()}


def named_policies(given: Any) -> dict[str, Any]:
    """One policy, several, or None for the baselines, as a dict that includes `forecast`."""
    named: dict[str, Any] = {}
    if isinstance(given, Mapping):
        named = dict(given)
    elif given is None:
        named = {name: name for name in BASELINES}
    else:
        for policy in given if is_several(given) else [given]:
            if not (isinstance(policy, str) and policy in named):
                named[_free_name(policy, named)] = policy
    if not named:
        raise InputError("policy is empty. Give at least one policy, or None for the baselines.")
    return named if FORECAST in named else {FORECAST: FORECAST} | named


def is_several(given: Any) -> bool:
    """Whether `given` is a collection of policies, and not one."""
    return isinstance(given, Iterable) and not (isinstance(given, str) or can_play(given))


def _free_name(policy: Any, taken: Mapping[str, Any]) -> str:
    if isinstance(policy, str):
        return policy
    policy = policy.agent if isinstance(policy, Wrapped) else policy
    stem = str(getattr(policy, "__name__", type(policy).__name__)).strip("<>")
    name, count = stem, 1
    while name in taken or name in BASELINES or name in ORACLES:
        count += 1
        name = f"{stem}-{count}"
    return name


def _spec(name: Any, policy: Any) -> PolicySpec:
    if not isinstance(name, str) or not name:
        raise InputError(f"policy: {name!r} is not a name. Use text as the keys of the dict.")
    is_baseline = isinstance(policy, str)
    if name in ORACLES or (name == FORECAST and not (is_baseline and policy == FORECAST)):
        raise InputError(f"policy: {name!r} names one of the references. Choose another name.")
    if is_baseline:
        return PolicySpec(BASELINES[check_choice("policy", policy, BASELINES)](), policy)
    if inspect.isclass(policy):
        with policy_errors(name, "when its class was called with no arguments"):
            policy = policy()
    if not can_play(policy):
        raise InputError(
            f"policy: {name!r} is of type {type(policy).__name__}, which cannot act. "
            f"Give {POLICY_FORMS}, or a baseline's name."
        )
    return PolicySpec(policy)
