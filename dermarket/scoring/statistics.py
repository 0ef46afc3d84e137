"""Means, ratios and tails of daily money, with paired block-bootstrap intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dermarket.compiled import Floats

CONFIDENCE = 0.95
RESAMPLES = 4000
TAIL_PERCENT = 5
# On fewer days than this, a bootstrap interval is too narrow to call a difference significant.
FEWEST_DAYS = 10


class Estimate(NamedTuple):
    """A figure and the ends of its 95% interval."""

    value: float
    low: float
    high: float


class Bootstrap:
    """One seeded set of resamples of the days. Every figure shares it, which pairs the policies.

    Weather and prices persist, so days are drawn in circular blocks of about days^(1/3).
    """

    def __init__(self, days: int, seed: int) -> None:
        self.block = round(days ** (1 / 3))
        blocks = math.ceil(days / self.block)
        starts = np.random.default_rng(seed).integers(days, size=(RESAMPLES, blocks, 1))
        self._drawn = ((starts + np.arange(self.block)) % days).reshape(RESAMPLES, -1)[:, :days]
        self._tail = _widened_tail(days / self.block)

    def mean(self, daily: Floats) -> Estimate:
        """The mean of one value a day."""
        return self._estimate(daily.mean(), self._means(daily))

    def ratio(self, top: Floats, bottom: Floats, noise: float = 0.0) -> Estimate | None:
        """sum(top) / sum(bottom), or None if the mean of `bottom` is not above `noise`."""
        if bottom.mean() <= noise:
            return None
        tops, bottoms = self._means(top), self._means(bottom)
        defined = bottoms > noise
        return self._estimate(top.mean() / bottom.mean(), tops[defined] / bottoms[defined])

    def _means(self, daily: Floats) -> Floats:
        return daily[self._drawn].mean(axis=1)

    def _estimate(self, value: float, resampled: Floats) -> Estimate:
        low, high = np.quantile(resampled, [self._tail, 1 - self._tail])
        return Estimate(float(value), float(min(low, value)), float(max(high, value)))


def _widened_tail(blocks: float) -> float:
    """The share of resamples to cut from each end: the "expanded" percentile interval.

    Plain percentiles treat a spread measured on few blocks as known, and so cover too seldom.
    This cuts where a normal distribution would give Student's t interval.
    """
    if blocks <= 1:
        return 0.0
    student = special.stdtrit(blocks - 1, (1 - CONFIDENCE) / 2)
    return float(special.ndtr(student * math.sqrt(blocks / (blocks - 1))))


def worst_days(daily: Floats) -> float:
    """The mean of the lowest 5% of days (at least one), along the last axis, then over seeds."""
    count = math.ceil(daily.shape[-1] * TAIL_PERCENT / 100)
    return float(np.sort(daily, axis=-1)[..., :count].mean())
