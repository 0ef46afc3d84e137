"""Play the suite, task by task."""

import os
from collections.abc import Iterable
from typing import Any

from dermarket.data.tasks import Task, catalogue, load_task
from dermarket.errors import InputError, PolicyError
from dermarket.formats.files import PathLike
from dermarket.scoring.evaluation import checked_seeds, chosen_episodes, scored
from dermarket.scoring.faults import Misfit
from dermarket.scoring.runs.job_runner import JobRunner
from dermarket.scoring.runs.policy_specs import specs_from
from dermarket.scoring.runs.run import Resources
from dermarket.scoring.runs.snapshot import Snapshot
from dermarket.scoring.suite.methods import Method, methods_from, task_named
from dermarket.scoring.suite.result import SuiteResult


def suite(
    policy: Any = None,
    *,
    tasks: Any = None,
    split: str = "test",
    days: int | str = "all",
    seed: int = 0,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool | PathLike = True,
    progress: bool = False,
) -> SuiteResult:
    """Score methods on every task, each under its own rule and timing, for one aggregate score.

    A method that does not fit a task, or has no policy for it, gets no aggregate: the result
    names the task and the reason, and holds its scores on the others.

    Parameters
    ----------
    policy : as for `evaluate`; None is every baseline. In a dict of methods, a value may also be a
        list of runs, such as agents from several training seeds, or a dict from a task's name to
        a policy or a list of runs: ``{"ppo": {"solar-v0": [first, second], "mixed-v0": third}}``.
    tasks : names or task files; by default the whole catalogue
    split, days : which days of each task. Only all test days give the suite's own score.
    seed, time_limit, workers, scheduler, cache, progress : as for `evaluate`

    Raises
    ------
    PolicyError : if a policy fails in mid-play or fits no task, once the rest has finished. Its
        `scorecard` holds the result.
    """
    seeds = checked_seeds(seed, 1)
    resources = Resources.checked(time_limit, workers, scheduler, cache, progress)
    loaded, whole = load_tasks(tasks)
    for task in loaded.values():
        chosen_episodes(task, split, days)
    methods = methods_from(policy, loaded, {*catalogue(), *loaded})
    policies = {name: _policies_on(name, methods) for name in loaded}
    for given in policies.values():
        specs_from(given)
    # Tasks may share their weather, so none may see what a policy kept from another.
    snapshot = Snapshot({name: list(given.values()) for name, given in policies.items()})
    cards, failures = {}, {}
    try:
        for number, (name, task) in enumerate(loaded.items(), 1):
            snapshot.restore(name, keep_logs=True)
            runner = JobRunner(task, task.rule, specs_from(policies[name]), resources.time_limit)
            label = f"Task {number} of {len(loaded)}, {name}"
            cards[name], failures[name] = scored(runner, split, days, seeds, resources, label)
    finally:
        snapshot.restore_logs()
    runs = {
        name: {t: list(on) for t, on in method.runs.items()} for name, method in methods.items()
    }
    shared = [name for name, method in methods.items() if method.shared]
    result = SuiteResult(cards, runs, shared, len(catalogue()), whole)
    if error := _fatal(methods, failures):
        error.scorecard = result
        raise error
    return result


def load_tasks(tasks: Any) -> tuple[dict[str, Task], bool]:
    """The tasks by name, and whether they are the catalogue's and no others."""
    known = catalogue()
    if tasks is None:
        tasks = list(known)
    elif isinstance(tasks, str):
        tasks = [name.strip() for name in tasks.split(",")]
    elif isinstance(tasks, os.PathLike | Task) or not isinstance(tasks, Iterable):
        tasks = [tasks]
    if not (given := list(tasks)):
        raise InputError("tasks is empty. Give names from `dermarket list`, or None for them all.")
    loaded: dict[str, Task] = {}
    for task in map(load_task, given):
        if task.name in loaded:
            raise InputError(f"tasks: two are named {task.name!r}. Give each task once.")
        loaded[task.name] = task
    return loaded, {task_named(one, known) for one in given} == set(known)


def _policies_on(task: str, methods: dict[str, Method]) -> dict[str, Any]:
    return {name: run for one in methods.values() for name, run in one.runs.get(task, {}).items()}


def _fatal(
    methods: dict[str, Method], failures: dict[str, dict[str, PolicyError]]
) -> PolicyError | None:
    """The first failure that is a fault in a policy, and not only a task that it does not fit."""
    for name, method in methods.items():
        errors = {
            task: [failures[task][run] for run in runs if run in failures[task]]
            for task, runs in method.runs.items()
        }
        if not errors:
            return PolicyError(
                f"Policy {name!r} is given for none of these tasks. Add its tasks, or drop it."
            )
        for task, found in errors.items():
            for error in found:
                if not isinstance(error, Misfit) or all(errors.values()):
                    fatal = PolicyError(f"On {task}: {error}")
                    fatal.__cause__ = error.__cause__
                    return fatal
    return None
