"""Cache keys for jobs' results, and the checks on a cached result."""

import math
from functools import cached_property

import numpy as np

from dermarket.errors import InputError
from dermarket.scoring.jobs import HINDSIGHT, TWO_STAGE, Arrays, Job, cut_short
from dermarket.scoring.runs.cache import DiskCache, digest
from dermarket.scoring.runs.job_runner import JobRunner

_ARRAYS = ("dates", "generation", "forecast", "load", "load_forecast", "da_forecast")
_PRICES = ("da_price", "rt_price", "penalty_price", "penalty_known")
_GAME = ("timing", "episode_days", "da_price_known", "imbalance_price_known", "bid_levels")


class ResultCache:
    """Looks up and stores results by job. Jobs with a seed, users' policies, are never cached."""

    def __init__(self, runner: JobRunner, disk: DiskCache) -> None:
        self._runner, self._disk = runner, disk
        self._keys: dict[Job, str] = {}

    def get(self, job: Job) -> Arrays | None:
        """The job's cached result, or None if there is no valid one."""
        if job.seed is not None:
            return None
        self._keys[job] = key = self._key(job)
        found = (self._disk.read(one) for one in (key, self._time_limited_key(key)))
        return next((result for result in found if result and self._is_valid(job, result)), None)

    def put(self, job: Job, result: Arrays) -> None:
        """Store the result of a job that `get` did not find."""
        if key := self._keys.get(job):
            timed = job.batch is not None or cut_short(result)
            self._disk.write(self._time_limited_key(key) if timed else key, result)

    def _time_limited_key(self, key: str) -> str:
        """The key of a result that depends on the solver's time limit."""
        return digest(key, self._runner.time_limit)

    def _key(self, job: Job) -> str:
        """A hash of all that a finished result depends on."""
        runner, task = self._runner, self._runner.task
        game = (runner.rule, runner.schedule, job.days, task.actual(job.day, job.days))
        if job.batch is not None:
            baseline = job.player == HINDSIGHT or runner.specs[job.player].baseline
            return digest("ceiling", baseline, self._task_digest, job.day, job.batch, *game)
        if job.player == HINDSIGHT:
            return digest(HINDSIGHT, *game)
        if job.player == TWO_STAGE:
            return digest(TWO_STAGE, task.outlook(job.day), *game)
        baseline = runner.specs[job.player].baseline
        return digest(baseline, runner.regrets, self._task_digest, job.day, *game)

    @cached_property
    def _task_digest(self) -> str:
        """A baseline may learn from any earlier day, so all of the task's days count."""
        task = self._runner.task
        named = [getattr(task, name) for name in (*_ARRAYS, *_PRICES, *_GAME, "pricing")]
        return digest(*named, task.fingerprint, task.split("train"), task.outlook(0))

    def _is_valid(self, job: Job, result: Arrays) -> bool:
        """Whether the plan settles to the stored profit, and profit <= best <= bound."""
        if job.batch is not None:  # a ceiling batch has no plan to settle
            return all(np.isfinite(values).all() for values in result.values())
        try:
            earned = self._runner.ledger(job, result).profit
            profit, best, bound = (result[name].sum() for name in ("profit", "best", "bound"))
        except (InputError, KeyError):
            return False
        rounding = 1e-6 + 1e-9 * np.abs(result["profit"]).sum()
        ordered = profit <= best + rounding and best <= bound + rounding
        return bool(ordered) and math.isclose(earned, profit, abs_tol=rounding)
