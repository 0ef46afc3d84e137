"""`dermarket suite`."""

import glob
import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any

from dermarket.cli import options as shared
from dermarket.cli.options import Text, option
from dermarket.cli.streams import emit, note, output_diverted
from dermarket.errors import InputError, PolicyError

Tasks = Annotated[Text, option("Names or task files, with commas. Default: every task.", "A,B")]
Policies = Annotated[
    list[str] | None,
    option(
        "As for compare. Give a NAME again for each run of one method, and NAME@TASK for one task "
        "only. In a file's name, {task} is each task and * is each run: "
        "'ppo=agents/ppo-{task}-*.zip'. " + shared.RUNS_CODE,
        "[NAME=]SOURCE",
    ),
]
AllDays = Annotated[str, option("Days of each task, for a quick look. Default: all.", "N")]

_NAMED = re.compile(r"(?P<name>[^=@/\\:]+)(?:@(?P<task>[^=/\\:]+))?=(?P<source>.+)")


def suite_command(
    tasks: Tasks = None,
    policy: Policies = None,
    baselines: shared.Baselines = None,
    split: shared.Split = "test",
    days: AllDays = "all",
    seed: shared.Seed = 0,
    time_limit: shared.Limit = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    no_cache: shared.NoCache = False,
    report: shared.Report = None,
    as_json: shared.Json = False,
) -> None:
    """Score the baselines, and any methods of yours, on all test days of every task."""
    from dermarket.cli.agents import chosen_baselines
    from dermarket.scoring.suite.running import load_tasks, suite

    shared.check_outputs(report)
    arguments: dict[str, Any] = {"split": split, "days": shared.day_count(days), "seed": seed}
    arguments |= {"time_limit": time_limit, "workers": workers, "scheduler": scheduler}
    failure = None
    with output_diverted():
        methods = chosen_baselines(baselines) | _methods(policy or [], load_tasks(tasks)[0])
        try:
            result = suite(methods, tasks=tasks, cache=not no_cache, progress=True, **arguments)
        except PolicyError as error:
            if error.scorecard is None:
                raise
            result, failure = error.scorecard, error
        except KeyboardInterrupt:
            if not no_cache:
                note("Oracles' and baselines' results so far are kept. Run it again to go on.")
            raise
    emit(result.to_json() if as_json else str(result))
    if report is not None:
        with output_diverted():
            result.report(report)
            note(str(report), label="Wrote")
    if failure is not None:
        raise failure


def _methods(entries: list[str], tasks: Collection[str]) -> dict[str, Any]:
    """Each method's runs: a list if they play every task, or else a list for each task."""
    from dermarket.data.tasks import catalogue
    from dermarket.scoring.suite.methods import UNNAMED, task_named

    known = {*catalogue(), *tasks}
    found: dict[str, dict[str | None, list[Any]]] = {}
    for entry in entries:
        match = _NAMED.fullmatch(entry)
        name, only, source = (
            match.group("name", "task", "source") if match else (entry, None, entry)
        )
        if match and only is None and task_named(name, known):
            name, only = UNNAMED, name
        for task, runs in _runs_by_task(source, task_named(only, known) or only, tasks).items():
            found.setdefault(name, {}).setdefault(task, []).extend(runs)
    methods: dict[str, Any] = {}
    for name, runs_of in found.items():
        everywhere = runs_of.pop(None, [])
        default = dict.fromkeys(tasks, everywhere) if everywhere else {}
        methods[name] = default | runs_of if runs_of else everywhere
    # The score's zero must stay the baseline itself, and not become a list of one run.
    return {name: runs[0] if runs == [name] else runs for name, runs in methods.items()}


def _runs_by_task(source: str, only: str | None, tasks: Collection[str]) -> dict[Any, list[Any]]:
    from dermarket.cli.agents import load_policy
    from dermarket.scoring.runs.policy_specs import is_several

    each = [only] if only or "{task}" not in source else tasks
    found: dict[Any, list[Any]] = {}
    for task in each:
        for policy in map(load_policy, _matching(source, task)):
            for key, runs in policy.items() if isinstance(policy, Mapping) else [(task, policy)]:
                found.setdefault(key, []).extend(runs if is_several(runs) else [runs])
    if not found:
        raise InputError(f"--policy {source}: no file matches it. Check the folder and the name.")
    return found


def _matching(source: str, task: str | None) -> list[str]:
    """`source` for each agent's file that it matches. Its wrappers get the same text for a *."""
    from dermarket.cli.agents import split_source

    filled = source.replace("{task}", task or "")
    first = split_source(filled)[0]
    if not first.lower().endswith(".zip") or (filled == source and "*" not in first):
        return [filled]
    if first.count("*") > 1:
        raise InputError(f"--policy {source}: the agent's file has more than one *. Keep one.")
    before, star, after = first.partition("*")
    files = sorted(glob.glob(glob.escape(before) + star + glob.escape(after)))
    return [filled.replace("*", file[len(before) : len(file) - len(after)]) for file in files]
