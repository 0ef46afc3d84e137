"""Score an agent as it was trained: under wrappers, or as one agent for each member."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from dermarket.errors import InputError
from dermarket.scoring.faults import Misfit
from dermarket.scoring.normalisers import freeze, normaliser_from
from dermarket.simulation.acting import (
    POLICY_FORMS,
    SubGames,
    Team,
    has_method,
    is_policy,
    observes,
)


class PerMember(Team):
    """Play through the PettingZoo environment, where each member acts on its own observation.

    Parameters
    ----------
    policy : one policy that all members share, or a dict with a policy for each member's name.
        Each is a function of the member's observation, or has `predict(observation)`. Under rule
        `pooled` the one member is "portfolio".
    """

    def __init__(self, policy: Any) -> None:
        self.policy: Any
        if isinstance(policy, Mapping):
            self.policy = {str(m): _observing(f"policy[{m!r}]", one) for m, one in policy.items()}
        else:
            self.policy = _observing("policy", policy)

    def parts(self) -> list[Any]:
        every = self.policy.values() if isinstance(self.policy, dict) else [self.policy]
        return list({id(part): part for part in every}.values())

    def for_members(self, members: Iterable[str]) -> dict[str, Any]:
        """The policy of each of `members`."""
        names = list(members)
        if not isinstance(self.policy, dict):
            return dict.fromkeys(names, self.policy)
        if set(self.policy) != set(names):
            raise Misfit(
                f"it has policies for {_some(self.policy)}, but the members that act here are "
                f"{_some(names)}. Give one for each, and use the rule that they were trained under."
            )
        return {name: self.policy[name] for name in names}


class Wrapped(Team):
    """Play an agent under the wrappers that it was trained with.

    Money comes from the ledger, so wrappers that change rewards change no score. Normalisers are
    frozen, so they learn nothing from the days that are scored.

    Loading a saved agent or normaliser runs code stored in its file. Give only files that you
    trust.

    Parameters
    ----------
    agent : a policy, or a `PerMember`, whose `wrap` is then given the PettingZoo environment
    wrap : a function from an environment to its wrapped form, called before each episode. It may
        return a vector environment of one, as `VecNormalize` needs. Or a trained normaliser: an
        environment under `NormalizeObservation` or `VecNormalize`, or the file that
        `VecNormalize.save` wrote. Or a list of these, innermost first.
    """

    def __init__(self, agent: Any, wrap: Any) -> None:
        given = wrap if isinstance(wrap, list | tuple) else [wrap]
        self._wraps: list[Callable[[Any], Any]] = [one for one in map(_as_wrap, given) if one]
        if isinstance(agent, Wrapped):
            agent, self._wraps = agent.agent, self._wraps + agent._wraps
        if isinstance(agent, SubGames):
            raise InputError(
                "agent is a SubGames, whose parts see different games. Wrap one part in its own "
                "game: dm.Wrapped(dispatcher, lambda env: wrap(DispatchOnly(env, bid=bidder)))."
            )
        self.agent: Any = agent() if inspect.isclass(agent) else agent
        if not (isinstance(self.agent, PerMember) or is_policy(self.agent)):
            raise InputError(f"agent is a {type(self.agent).__name__}. Give {POLICY_FORMS}.")

    def parts(self) -> list[Any]:
        return [self.agent]

    def wrap(self, env: Any) -> Any:
        """`env` as the agent sees it."""
        for wrap in self._wraps:
            env = wrap(env)
            if not (has_method(env, "reset") and has_method(env, "step")):
                raise InputError(
                    f"wrap returned a {type(env).__name__}. Return the wrapped environment."
                )
        freeze(env)
        return env


def can_play(policy: Any) -> bool:
    """Whether `policy` is of a kind that can be scored."""
    return isinstance(policy, Team) or is_policy(policy)


def parts_of(policy: Any) -> list[Any]:
    """`policy`, and every policy and wrapping function inside it."""
    inside = policy.parts() if isinstance(policy, Team) else []
    inside = policy if isinstance(policy, list) else inside
    wraps = policy._wraps if isinstance(policy, Wrapped) else []
    return [policy, *wraps, *(one for part in inside for one in parts_of(part))]


def _as_wrap(wrap: Any) -> Any:
    return wrap if callable(wrap) else normaliser_from(wrap)


def _observing(argument: str, policy: Any) -> Any:
    policy = policy() if inspect.isclass(policy) else policy
    if isinstance(policy, Wrapped):
        raise InputError(
            f"{argument} is a Wrapped, but members share one environment. Wrap that: "
            "dm.Wrapped(dm.PerMember(policy), wrap)."
        )
    if not observes(policy):
        raise InputError(
            f"{argument} is a {type(policy).__name__}. Give a function of a member's observation, "
            "or an object with predict(observation). One with act(view) plays for all members, so "
            "needs no PerMember."
        )
    return policy


def _some(names: Iterable[str]) -> str:
    listed = [repr(name) for name in names]
    more = f" and {len(listed) - 6} more" if len(listed) > 6 else ""
    return (", ".join(listed[:6]) or "nobody") + more
