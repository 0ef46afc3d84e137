"""Get every job's result: from the cache where it can be, otherwise here or on a cluster."""

import math
import numbers
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from dermarket.errors import InputError, PolicyError, check_count, import_extra
from dermarket.formats.files import PathLike
from dermarket.scoring.jobs import Arrays, Job
from dermarket.scoring.runs.cache import DiskCache, cache_folder
from dermarket.scoring.runs.job_runner import JobRunner
from dermarket.scoring.runs.result_cache import ResultCache

BEFORE_ANY_JOB = -1
DEFAULT_SECONDS = 10.0
MAX_WORKERS = 256
PROGRESS_LINES = 4


@dataclass(frozen=True)
class Resources:
    """Where jobs run, for how long each solve may, and where results are kept."""

    time_limit: float = DEFAULT_SECONDS
    workers: int = 1
    scheduler: str | None = None
    cache: Path | None = None
    progress: bool = False

    @classmethod
    def checked(
        cls,
        time_limit: float | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        cache: bool | PathLike = True,
        progress: bool = False,
    ) -> "Resources":
        """From the arguments of `evaluate` that have these names."""
        count = _checked_workers(workers, scheduler)
        return cls(_checked_time_limit(time_limit), count, scheduler, cache_folder(cache), progress)


class Run:
    """The results of some jobs, and the first failure of each policy that had one.

    List the jobs of a user's policy seed by seed, in order of day: `JobRunner` restores the
    policy's state whenever a job does not follow the last.
    """

    def __init__(self, runner: JobRunner, jobs: Sequence[Job], resources: Resources) -> None:
        self._runner, self._resources = runner, resources
        self._order = {job: position for position, job in enumerate(jobs)}
        self._cache = ResultCache(runner, DiskCache(resources.cache)) if resources.cache else None
        self._results: dict[Job, Arrays] = {}
        self._failures: dict[str, tuple[int, PolicyError]] = {}

    @property
    def results(self) -> dict[Job, Arrays]:
        """What finished, in the jobs' order. Workers' plays past a failure are left out."""
        done = (job for job in self._order if job in self._results and self._wanted(job))
        return {job: self._results[job] for job in done}

    @property
    def failures(self) -> dict[str, PolicyError]:
        """The error that stopped each policy that failed."""
        return {n: self._failures[n][1] for n in self._runner.specs if n in self._failures}

    def finish(self, label: str = "Scoring") -> "Run":
        """Run every job that is not cached, and cache each result as it arrives."""
        total = len(self._order)
        with _progress(label, total, self._resources.progress) as show:
            pending = [job for job in self._order if not self._load_cached(job)]
            show(len(self._results))
            self._prepare({job.player for job in pending})
            pending = [job for job in pending if self._wanted(job)]
            with closing(self._outcomes(pending)) as outcomes:
                for done, (job, outcome) in enumerate(outcomes, total - len(pending) + 1):
                    self._record(job, outcome)
                    show(done)
        return self

    def _outcomes(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Arrays | PolicyError | None]]:
        runner = self._runner
        workers, scheduler = self._resources.workers, self._resources.scheduler
        if jobs and (workers > 1 or scheduler is not None):
            from dermarket.scoring.runs.cluster import run_on_cluster

            yield from run_on_cluster(runner, jobs, min(workers, len(jobs)), scheduler)
            return
        if len({(job.player, job.seed, job.batch) for job in jobs if job.seed is not None}) > 1:
            runner.take_snapshot(keep_logs=True)
        try:
            for job in jobs:
                yield job, runner.run(job) if self._wanted(job) else None
        finally:
            runner.drop_snapshot()

    def _prepare(self, players: set[str]) -> None:
        for name in self._runner.specs:
            try:
                if name in players:
                    self._runner.prepare(name)
            except PolicyError as error:
                self._failures[name] = (BEFORE_ANY_JOB, error)

    def _wanted(self, job: Job) -> bool:
        return job.player not in self._failures or self._order[job] < self._failures[job.player][0]

    def _record(self, job: Job, outcome: Arrays | PolicyError | None) -> None:
        if isinstance(outcome, dict):
            self._results[job] = outcome
            if self._cache:
                self._cache.put(job, outcome)
        elif outcome is not None and self._wanted(job):
            self._failures[job.player] = (self._order[job], outcome)

    def _load_cached(self, job: Job) -> bool:
        if result := self._cache and self._cache.get(job):
            self._results[job] = result
        return bool(result)


def _checked_workers(workers: int | None, scheduler: str | None) -> int:
    if workers is not None and scheduler is not None:
        raise InputError("workers and scheduler are both given. Give one: a cluster has its own.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler is {scheduler!r}. Give an address: tcp://HOST:PORT.")
    count = 1 if workers is None else check_count("workers", workers)
    if count > 1 or scheduler is not None:
        import_extra("distributed", "dask")
    if count > MAX_WORKERS:
        raise InputError(f"workers is {count}. Give at most {MAX_WORKERS}.")
    return count


def _checked_time_limit(seconds: Any) -> float:
    if seconds is None:
        return DEFAULT_SECONDS
    is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
    if not (is_number and 0 < seconds < math.inf):
        raise InputError(f"time_limit is {seconds!r}. Give a finite number of seconds above 0.")
    return float(seconds)


@contextmanager
def _progress(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, or a few plain lines where that is not a terminal."""
    console = Console(stderr=True, quiet=not shown)
    if not shown or not console.is_terminal:
        reached = {0}

        def print_line(done: int) -> None:
            if (part := done * PROGRESS_LINES // total) not in reached:
                reached.add(part)
                console.out(f"{label}: {done} of {total} plays and solves done", highlight=False)

        yield print_line
        return
    named = TextColumn("{task.description}", markup=False)
    columns = (named, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)
