"""Aggregates of scores over tasks and runs, with stratified bootstrap intervals.

After Agarwal et al., "Deep reinforcement learning at the edge of the statistical precipice" (2021).
The tasks are the strata; within each, episodes and runs are resampled.
"""

import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from dermarket.compiled import Floats
from dermarket.scoring.jobs import FORECAST, HINDSIGHT
from dermarket.scoring.metrics import Metrics
from dermarket.scoring.statistics import (
    CONFIDENCE,
    RESAMPLES,
    Bootstrap,
    Estimate,
    percentile_interval,
)

_TAIL = (1 - CONFIDENCE) / 2


class Spread(NamedTuple):
    """One variance component: each resample's deviation from the estimate, and the sample size."""

    deviations: Floats
    size: float


class TaskScores:
    """The normalised scores of one task's policies, on paired resamples of its episodes."""

    def __init__(self, name: str, metrics: Metrics, seed: int) -> None:
        self._figures, episodes = metrics, metrics.episodes
        self._bootstrap = Bootstrap(len(episodes), _named_seed(seed, name), episodes)
        self.blocks = self._bootstrap.blocks
        self._room = metrics.daily(HINDSIGHT) - metrics.daily(FORECAST)
        self.defined = self._room.mean() > metrics.noise

    def of(self, runs: Sequence[str]) -> tuple[Floats, Floats]:
        """Scores over (run), and over (resample, run)."""
        gains = [self._figures.daily(run) - self._figures.daily(FORECAST) for run in runs]
        scores = np.mean(gains, axis=1) / self._room.mean()
        tops = np.column_stack([self._bootstrap.means(gain) for gain in gains])
        room = self._bootstrap.means(self._room)[:, None]
        resampled = np.tile(scores, (RESAMPLES, 1))
        return scores, np.divide(tops, room, out=resampled, where=room > self._figures.noise)


class Sample:
    """One method's stratified bootstrap sample. `shared` runs are resampled jointly over tasks."""

    def __init__(
        self,
        name: str,
        tasks: Mapping[str, TaskScores],
        runs: Mapping[str, Sequence[str]],
        shared: bool,
        seed: int,
    ) -> None:
        self.scores: list[Floats] = []  # for each task, over (run)
        self.resampled: list[Floats] = []  # over (resample, run), of both episodes and runs
        self.by_days: list[Spread] = []
        self.by_runs: list[Spread] = []
        for task, scored in tasks.items():
            scores, resampled = scored.of(runs[task])
            rng = np.random.default_rng(_named_seed(seed, name, "" if shared else task))
            drawn = rng.integers(len(scores), size=resampled.shape)
            self.scores.append(scores)
            self.resampled.append(np.take_along_axis(resampled, drawn, axis=1))
            days, again = (
                (values.mean(axis=1) - scores.mean()) / len(tasks)
                for values in (resampled, scores[drawn])
            )
            self.by_days.append(Spread(days, scored.blocks))
            self.by_runs.append(Spread(again, len(scores)))
        if shared:
            together = np.sum([spread.deviations for spread in self.by_runs], axis=0)
            self.by_runs = [Spread(together, self.by_runs[0].size)]

    @cached_property
    def score(self) -> Estimate:
        """The mean over tasks of the mean over runs."""
        value = np.mean([scores.mean() for scores in self.scores])
        found = _welch_interval(float(value), self.by_days + self.by_runs)
        return found._replace(high=min(found.high, max(found.value, 1.0)))  # hindsight scores 1

    def difference(self, other: "Sample") -> Estimate:
        """The paired difference in score, on the same resamples of episodes."""
        days = [
            Spread(own.deviations - theirs.deviations, own.size)
            for own, theirs in zip(self.by_days, other.by_days, strict=True)
        ]
        runs = self.by_runs + [Spread(-one.deviations, one.size) for one in other.by_runs]
        return _welch_interval(self.score.value - other.score.value, days + runs)

    def probability_of_improvement(self, other: "Sample") -> Estimate:
        """P(a run scores above one of `other`'s), averaged over tasks. A tie counts half."""

        def chance(own: list[Floats], theirs: list[Floats]) -> Floats:
            signs = (
                np.sign(np.round(a[..., :, None] - b[..., None, :], 6)).mean(axis=(-2, -1))
                for a, b in zip(own, theirs, strict=True)
            )
            return (1 + np.mean(list(signs), axis=0)) / 2

        value = float(chance(self.scores, other.scores))
        return percentile_interval(value, chance(self.resampled, other.resampled), _TAIL)

    def performance_profile(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The share of runs above each of `levels`, each task counting alike, and its 95% band."""

        def above(scores: list[Floats]) -> Floats:
            return np.mean([(one[..., None] > levels).mean(axis=-2) for one in scores], axis=0)

        low, high = np.quantile(above(self.resampled), [_TAIL, 1 - _TAIL], axis=0)
        return above(self.scores), low, high


def _welch_interval(value: float, spreads: list[Spread]) -> Estimate:
    """A percentile interval of the summed variance components, corrected for small samples.

    Bessel's correction undoes the bootstrap's (n - 1) / n bias in variance. Deviations are then
    scaled from the normal quantile to Student's t, with Welch-Satterthwaite degrees of freedom.
    """
    used = [one for one in spreads if one.size > 1 and one.deviations.std() > 1e-12]
    if not used:
        return Estimate(value, value, value)
    counts = np.array([one.size for one in used])
    deviations = np.column_stack([one.deviations for one in used]) * np.sqrt(counts / (counts - 1))
    variances = deviations.var(axis=0)
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    stretch = special.stdtrit(freedom, _TAIL) / special.ndtri(_TAIL)
    return percentile_interval(value, value + stretch * deviations.sum(axis=1), _TAIL)


def _named_seed(seed: int, *names: str) -> list[int]:
    """Seeds by name, so that no interval depends on which other methods or tasks are there."""
    return [seed, *(zlib.crc32(name.encode(errors="replace")) for name in names)]
