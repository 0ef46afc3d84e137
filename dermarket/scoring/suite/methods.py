"""Turn what a user passes as `policy` into methods, each with its runs on each task."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from dermarket.errors import InputError, check_choice
from dermarket.scoring.runs.policy_specs import is_several, named_policies

UNNAMED = "policy"


@dataclass(frozen=True)
class Method:
    """A way of making policies. A run is one policy that it made, as from one training seed."""

    runs: dict[str, dict[str, Any]]  # by task, and then by the name that the run has there
    shared: bool  # whether every task has the same runs


def methods_from(given: Any, chosen: Collection[str], known: Collection[str]) -> dict[str, Method]:
    """The methods in `given`, on the `chosen` tasks. A dict by task may name any `known` one."""
    if isinstance(given, Mapping) and given and all(task_named(key, known) for key in given):
        given = {UNNAMED: given}
    methods = {}
    for name, policy in named_policies(given).items():
        by_task = dict.fromkeys(chosen, policy)
        if isinstance(policy, Mapping):
            by_task = {_checked_task(name, key, known): one for key, one in policy.items()}
        runs = {task: _runs(name, by_task[task]) for task in chosen if task in by_task}
        methods[name] = Method(runs, shared=not isinstance(policy, Mapping))
    for task in chosen:
        names = [run for method in methods.values() for run in method.runs.get(task, ())]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"policy: {twice!r} names a run of another method. Rename it.")
    return methods


def task_named(key: Any, known: Collection[str]) -> str | None:
    """The task that `key` names, with or without its version."""
    if not isinstance(key, str):
        return None
    versions = [name for name in known if re.fullmatch(rf"{re.escape(key)}(-v\d+)?", name)]
    return key if key in known else max(versions, key=lambda one: (len(one), one), default=None)


def _checked_task(method: str, key: Any, known: Collection[str]) -> str:
    return task_named(key, known) or check_choice(f"policy {method!r}: task", key, known)


def _runs(name: str, policy: Any) -> dict[str, Any]:
    runs = list(policy) if is_several(policy) and not isinstance(policy, Mapping) else [policy]
    if not runs:
        raise InputError(f"policy: {name!r} has an empty list of runs. Give at least one.")
    if len(runs) == 1:
        return {name: runs[0]}
    return {f"{name} (run {number})": run for number, run in enumerate(runs, 1)}
