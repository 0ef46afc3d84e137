"""Score policies against the oracles on the same days."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dermarket.data.tasks import Task, load_task
from dermarket.errors import InputError, PolicyError, check_choice, check_count
from dermarket.formats.files import PathLike
from dermarket.market.records import RULES
from dermarket.scoring.jobs import FORECAST, HINDSIGHT, ORACLES, Arrays, Job
from dermarket.scoring.record import record_of
from dermarket.scoring.runs.job_runner import JobRunner
from dermarket.scoring.runs.policy_specs import PolicySpec, specs_from
from dermarket.scoring.runs.run import Resources, Run
from dermarket.scoring.scorecard import Scorecard
from dermarket.version import __version__

DEFAULT_DAYS = 14
DEFAULT_EPISODES = 6
MAX_SEED = 2**63 - 1
MAX_SEEDS = 1000
# The folder of the file that a note begins with. Scorecards are shared, so they leave it out.
_FOLDER = re.compile(r"^(Warning: )?(?:[A-Za-z]:)?[^:]*[/\\](?=[^/\\:]+\.(?:csv|toml))")

Episode = tuple[int, int]  # its first day, and how many days it lasts


def evaluate(
    policy: Any = None,
    *,
    task: Any = None,
    data: Any = None,
    rule: str | None = None,
    pricing: str | None = None,
    timezone: str | None = None,
    portfolio: PathLike | Mapping[str, Any] | None = None,
    timing: str | None = None,
    episode_days: int | None = None,
    da_price_known: bool | None = None,
    imbalance_price_known: bool | None = None,
    bid_levels: int | None = None,
    schedule: bool = False,
    ceiling: bool = False,
    split: str = "test",
    days: int | str | None = None,
    seed: int = 0,
    seeds: int = 1,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool | PathLike = True,
    progress: bool = False,
) -> Scorecard:
    """Play policies through `env.step`, solve the oracles on the same days, and score them.

    Parameters
    ----------
    policy : one policy, a baseline's name, or a list or dict of them; None is every baseline.
        A policy is a function of the observation, or an object (or its class) with
        `predict(observation)` or `act(view)`, or a `Wrapped` or a `PerMember`. If it has them,
        `fit(training, rule)` is called once and `reset(seed)` before each episode. The baseline
        `forecast` is always added.
    task, data, pricing, timezone, portfolio : the days to play, as for `load_task`
    timing : "notes" for the -v0 environments or "live" for -v1; by default the task's own
    episode_days, da_price_known, imbalance_price_known, bid_levels : as for `load_task`
    schedule : whether batteries are also scheduled a day ahead, as in the `da-rt-*` formulations
    ceiling : also bound what any causal policy can earn. It needs a synthetic task, and makes
        every episode one day long.
    rule : the market rule; by default the task's own
    split : "test", "validation", "train" or "all"
    days : how many of the split's days, spread evenly over it, or "all". By default 14, or as many
        as six episodes hold if that is more.
    seed : for the intervals and for policies' randomness; it does not change the days
    seeds : play each of your own policies under this many seeds, from `seed` up
    time_limit : seconds for each MILP (hindsight, or a bid's best dispatch); by default 10
    workers, scheduler : run on this many local Dask processes, or on the cluster at this address
    cache : whether to keep oracles' and baselines' results on disk, or the folder to keep them in
    progress : show progress on standard error

    Raises
    ------
    PolicyError : after the other policies have finished. Its `scorecard` holds their results.
    """
    plays = checked_seeds(seed, seeds)
    resources = Resources.checked(time_limit, workers, scheduler, cache, progress)
    _check_switches(schedule, ceiling, episode_days)
    specs = specs_from(policy)
    task = load_task(
        task,
        data=data,
        pricing=pricing,
        timezone=timezone,
        portfolio=portfolio,
        timing=timing,
        episode_days=episode_days,
        da_price_known=da_price_known,
        imbalance_price_known=imbalance_price_known,
        bid_levels=bid_levels,
    )
    rule = check_choice("rule", task.rule if rule is None else rule, RULES)
    runner = JobRunner(task, rule, specs, resources.time_limit, bool(schedule))
    if ceiling:
        from dermarket.scoring.ceiling import Ceiling

        runner.task = load_task(task, episode_days=1)
        runner.ceiling = Ceiling(runner.task, rule, resources.time_limit)
    scorecard, failures = scored(runner, split, days, plays, resources)
    for error in failures.values():
        error.scorecard = scorecard
        raise error
    return scorecard


def scored(
    runner: JobRunner,
    split: str,
    days: int | str | None,
    seeds: list[int],
    resources: Resources,
    label: str = "Scoring",
) -> tuple[Scorecard, dict[str, PolicyError]]:
    """The scorecard of a runner's policies, and the error of each that failed."""
    task, specs = runner.task, runner.specs
    episodes = chosen_episodes(task, split, days)
    # Two-stage bids once, for one day, so it has no meaning over a longer episode.
    oracles = ORACLES if all(length == 1 for _, length in episodes) else (HINDSIGHT,)
    jobs = jobs_for(specs, episodes, seeds, oracles) + _ceiling_jobs(runner, episodes, seeds[0])
    run = Run(runner, jobs, resources).finish(label)
    if FORECAST in run.failures:
        raise run.failures[FORECAST]
    results = {job: result for job, result in run.results.items() if job.batch is None}
    record = record_of(task, runner.rule, episodes, [*oracles, *specs], seeds, results)
    if runner.ceiling:
        players = [name for name in specs if name not in run.failures]
        plays = {name: _stacked(run, name, len(episodes)) for name in players}
        bounds = _stacked(run, HINDSIGHT, len(episodes))
        record.attrs["ceiling"] = runner.ceiling.summary(bounds, plays, seeds[0])
    played = [day for first, length in episodes for day in range(first, first + length)]
    record.attrs |= {
        "version": __version__,
        "split": split,
        "split_days": len(task.split(split)),
        "training_days": int(np.isin(played, task.split("train")).sum()),
        "assumptions": shared_notes(task),
        "time_limit": runner.time_limit,
        "baselines": [name for name, spec in specs.items() if spec.baseline],
        "failures": {name: str(error) for name, error in run.failures.items()},
    }
    return Scorecard(record), run.failures


def shared_notes(task: Task) -> list[str]:
    """What was assumed about a task, less the names of the user's folders."""
    return [_FOLDER.sub(r"\1", note) for note in task.notes]


def chosen_episodes(task: Task, split: str, days: int | str | None) -> list[Episode]:
    """Disjoint episodes, spread evenly over the split, that cover `days` of its days."""
    known = len(task.split(split))
    if not known:
        raise InputError(f"split: {task.name!r} has no {split} days. Choose another split.")
    if days is None:
        days = min(max(DEFAULT_DAYS, DEFAULT_EPISODES * task.episode_days), known)
    count = known if isinstance(days, str) and days == "all" else check_count("days", days)
    if count > known:
        raise InputError(
            f"days is {count}, but the {split} split of {task.name!r} has {known}. "
            f'Ask for at most {known} or for "all", or choose another split.'
        )
    if task.episode_days > 1:
        return task.episodes(split, count)
    middles = (2 * np.arange(count) + 1) * known // (2 * count)
    return [(day, 1) for day in task.split(split)[middles].tolist()]


def jobs_for(
    specs: Mapping[str, PolicySpec],
    episodes: list[Episode],
    seeds: list[int],
    oracles: tuple[str, ...] = (),
) -> list[Job]:
    """The jobs in running order.

    Cacheable jobs go episode by episode, so that an interrupted run leaves whole episodes. A user's
    policy makes one pass through the episodes for each seed, with no other between.
    """
    shared: list[tuple[str, int | None]] = [(name, None) for name in oracles]
    shared += [(name, None) for name, spec in specs.items() if spec.baseline]
    passes = [(name, seed) for name, one in specs.items() if not one.baseline for seed in seeds]
    first = [Job(name, day, seed, n) for day, n in episodes for name, seed in shared + passes[:1]]
    return first + [Job(name, day, seed, n) for name, seed in passes[1:] for day, n in episodes]


def checked_seeds(seed: int, seeds: int) -> list[int]:
    """The seeds under which users' policies play."""
    count = _at_most("seeds", check_count("seeds", seeds), MAX_SEEDS)
    first = _at_most("seed", check_count("seed", seed, least=0), MAX_SEED - count)
    return list(range(first, first + count))


def _check_switches(schedule: Any, ceiling: Any, episode_days: int | None) -> None:
    for name, value in (("schedule", schedule), ("ceiling", ceiling)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} is {value!r:.60}. Give True or False.")
    if ceiling and schedule:
        raise InputError("ceiling: it is not worked out for a battery schedule. Leave one out.")
    if ceiling and episode_days not in (None, 1):
        raise InputError(
            f"episode_days is {episode_days!r}, but the ceiling holds for one-day episodes only: "
            "in longer ones, later bids adapt and energy carries over. Leave episode_days out."
        )


def _ceiling_jobs(runner: JobRunner, episodes: list[Episode], seed: int) -> list[Job]:
    batches = range(runner.ceiling.batches if runner.ceiling else 0)
    seeds = {name: None if one.baseline else seed for name, one in runner.specs.items()}
    players = [(HINDSIGHT, None), *seeds.items()]
    return [
        Job(name, day, own, 1, k) for day, _ in episodes for k in batches for name, own in players
    ]


def _stacked(run: Run, player: str, days: int) -> Arrays:
    """A player's results on the ceiling's continuations, over (day, batch, ...)."""
    found = [
        one for job, one in run.results.items() if job.player == player and job.batch is not None
    ]
    arrays = {name: np.array([one[name] for one in found]) for name in found[0]}
    return {name: values.reshape(days, -1, *values.shape[1:]) for name, values in arrays.items()}


def _at_most(argument: str, value: int, most: int) -> int:
    if value > most:
        raise InputError(f"{argument} is {value}. Give at most {most}.")
    return value
