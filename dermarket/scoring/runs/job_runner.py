"""Run one job: solve an oracle, or play a policy, on one episode."""

import threading
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dermarket.data.tasks import Task
from dermarket.errors import PolicyError
from dermarket.market.ledger import Ledger
from dermarket.scoring.faults import policy_errors
from dermarket.scoring.jobs import HINDSIGHT, TWO_STAGE, Arrays, Job, ledger_of, result_of
from dermarket.scoring.runs.playing import check_fit, play, seeded_globals
from dermarket.scoring.runs.policy_specs import PolicySpec
from dermarket.scoring.runs.references import OracleSolver
from dermarket.scoring.runs.snapshot import Snapshot
from dermarket.simulation.acting import has_method
from dermarket.simulation.env import MarketEnv, env_for

if TYPE_CHECKING:
    from dermarket.scoring.ceiling import Ceiling

# Policies, the global random generators and linopy's options are shared by a process's threads.
ONE_JOB_AT_A_TIME = threading.RLock()


@dataclass(eq=False)
class JobRunner:
    """Runs any job of one evaluation. It is pickled to send it to a worker."""

    task: Task
    rule: str
    specs: dict[str, PolicySpec]
    time_limit: float
    schedule: bool = False
    regrets: bool = True  # whether each bid is also dispatched with hindsight, which takes a solve
    ceiling: "Ceiling | None" = None
    _snapshot: Snapshot | None = field(default=None, init=False)
    _keeps_logs: bool = field(default=False, init=False)
    _last: Job | None = field(default=None, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__} | {"_memory": None}

    def prepare(self, name: str) -> None:
        """Call a policy's `fit`, if it has one, and check that it is compatible with the game."""
        spec = self.specs[name]
        if has_method(spec.policy, "fit"):
            training = self.task.training()
            with policy_errors(name, "in fit(training, rule)"), seeded_globals(0):
                spec.policy.fit(training, self.rule)
        if not spec.baseline:
            day = int(self.task.split("train")[0])
            check_fit(name, spec.policy, self._env, {"day": day})

    def take_snapshot(self, keep_logs: bool = False) -> None:
        """Save the state of users' policies. Every pass through the days starts from it."""
        own = {name: one.policy for name, one in self.specs.items() if not one.baseline}
        self._snapshot, self._keeps_logs = Snapshot(own), keep_logs

    def restore(self, name: str) -> None:
        """Restore a policy to the snapshot, if one was taken."""
        if self._snapshot:
            self._snapshot.restore(name, self._keeps_logs)

    def drop_snapshot(self) -> None:
        """Discard the snapshot, and put back the log entries that `restore` removed."""
        if self._snapshot:
            self._snapshot.restore_logs()
        self._snapshot = None

    def run(self, job: Job) -> Arrays | PolicyError:
        """The job's result. A policy's failure is returned, so that other jobs can go on."""
        with ONE_JOB_AT_A_TIME:
            try:
                return self._episode(job) if job.batch is None else self._batch(job, job.batch)
            except PolicyError as error:
                return error

    def ledger(self, job: Job, result: Arrays) -> Ledger:
        """The plan and money of a finished job."""
        return ledger_of(result, self.task.actual(job.day, job.days), self.rule)

    @cached_property
    def _oracles(self) -> OracleSolver:
        return OracleSolver(self.task, self.rule, self.time_limit, self.schedule)

    @cached_property
    def _env(self) -> MarketEnv:
        return env_for(self.task, self.rule, split="all", schedule=self.schedule)

    def _episode(self, job: Job) -> Arrays:
        if job.player == HINDSIGHT:
            return self._oracles.hindsight(job.day, job.days)
        if job.player == TWO_STAGE:
            return self._oracles.two_stage(job.day)
        played = self._play(job)
        if not self.regrets:
            return result_of(played, job.days)
        actual = self.task.actual(job.day, job.days)
        best = self._oracles.best_dispatch(actual, played.cleared[0], played.plan.schedule)
        return result_of(played, job.days, best.ledger, best.bound)

    def _batch(self, job: Job, batch: int) -> Arrays:
        """One batch of the ceiling's sampled days: hindsight's bound, or a policy's profits."""
        assert self.ceiling is not None
        if job.player == HINDSIGHT:
            return self.ceiling.bound(job.day, batch)
        policy = self.specs[job.player].policy
        where = f"on a continuation of day {self.task.dates[job.day]}"

        def play_one(env: MarketEnv, options: dict[str, Any], seed: int) -> Ledger:
            self.restore(job.player)
            self._last = None
            return play(job.player, policy, env, options, (seed + (job.seed or 0)) % 2**32, where)

        return self.ceiling.play(job.day, batch, play_one, self.specs[job.player].baseline)

    def _play(self, job: Job) -> Ledger:
        if not self.specs[job.player].baseline:
            if not _follows(job, self._last):
                self.restore(job.player)
            self._last = job
        seed = _day_seed(job.seed or 0, self.task.dates[job.day])
        options = {"day": job.day, "days": job.days}
        return play(job.player, self.specs[job.player].policy, self._env, options, seed)


def _follows(job: Job, last: Job | None) -> bool:
    """Whether `job` is a later day of the same pass, so the policy has seen only the past."""
    return (
        last is not None
        and (last.player, last.seed) == (job.player, job.seed)
        and last.day < job.day
    )


def _day_seed(seed: int, date: np.datetime64) -> int:
    """A seed of the day's own, so that no result depends on which days ran before it."""
    return int(np.random.SeedSequence([seed, *str(date).encode()]).generate_state(1)[0])
