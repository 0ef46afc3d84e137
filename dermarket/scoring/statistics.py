"""Means, ratios and CVaR of daily money, with paired block-bootstrap confidence intervals."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from dermarket.compiled import Floats, Ints

CONFIDENCE = 0.95
RESAMPLES = 4000
TAIL_PERCENT = 5
# On fewer days than this, a bootstrap interval is too narrow to call a difference significant.
FEWEST_DAYS = 10
# Fewer episodes than this fall on one side of zero by chance more often than one time in twenty.
FEWEST_EPISODES = 6


class Estimate(NamedTuple):
    """A point estimate and its 95% confidence interval."""

    value: float
    low: float
    high: float


class Bootstrap:
    """A seeded circular block bootstrap of the days. Sharing its resamples pairs the policies.

    Weather and prices are autocorrelated, so blocks are about days^(1/3) long. Given `episodes`,
    the number of each day's episode, blocks are made of whole episodes: a cluster bootstrap.
    """

    def __init__(self, days: int, seed: Any, episodes: Ints | None = None) -> None:
        self._episodes = np.arange(days) if episodes is None else episodes
        lengths = np.bincount(self._episodes)
        count = len(lengths)
        self.block = max(round(days ** (1 / 3) * count / days), 1)
        blocks = math.ceil(count / self.block)
        starts = np.random.default_rng(seed).integers(count, size=(RESAMPLES, blocks, 1))
        self._drawn = ((starts + np.arange(self.block)) % count).reshape(RESAMPLES, -1)[:, :count]
        self._days = lengths[self._drawn].sum(axis=1)
        self.blocks = count / self.block

    def mean(self, daily: Floats) -> Estimate:
        """The mean of one value a day."""
        tail = _expanded_tail(self.blocks)
        return percentile_interval(daily.mean(), self.means(daily), tail)

    def ratio(self, numerator: Floats, denominator: Floats, noise: float = 0.0) -> Estimate | None:
        """The ratio of the means, or None if the denominator's is not above `noise`."""
        if denominator.mean() <= noise:
            return None
        numerators, denominators = self.means(numerator), self.means(denominator)
        defined = denominators > noise
        ratios = numerators[defined] / denominators[defined]
        tail = _expanded_tail(self.blocks)
        return percentile_interval(numerator.mean() / denominator.mean(), ratios, tail)

    def means(self, daily: Floats) -> Floats:
        """The mean a day in each resample."""
        return np.bincount(self._episodes, daily)[self._drawn].sum(axis=1) / self._days


def enough(days: int, episodes: int) -> bool:
    """Whether the sample is large enough for a difference to be called significant."""
    return days >= FEWEST_DAYS and episodes >= FEWEST_EPISODES


def percentile_interval(value: float, resampled: Floats, tail: float) -> Estimate:
    """`value`, with the interval that contains it and all but `tail` of resamples at each end."""
    low, high = np.quantile(resampled, [tail, 1 - tail])
    return Estimate(float(value), float(min(low, value)), float(max(high, value)))


def _expanded_tail(blocks: float) -> float:
    """The share of resamples to cut from each end, for the expanded percentile interval.

    The plain percentile interval treats a variance estimated from few blocks as known, and so
    undercovers. This cuts where a normal distribution would give Student's t interval.
    """
    if blocks <= 1:
        return 0.0
    student = special.stdtrit(blocks - 1, (1 - CONFIDENCE) / 2)
    return float(special.ndtr(student * math.sqrt(blocks / (blocks - 1))))


def cvar(daily: Floats) -> float:
    """CVaR: the mean of the lowest 5% of days (at least one) on the last axis, then over seeds."""
    count = math.ceil(daily.shape[-1] * TAIL_PERCENT / 100)
    return float(np.sort(daily, axis=-1)[..., :count].mean())
