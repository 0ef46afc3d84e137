"""A regression for imbalance prices that are still hidden, and a guard on the mean spread.

A spread is an imbalance price less the day-ahead price.
"""

from dataclasses import replace

import numpy as np

from dermarket.compiled import Floats, frozen, kernel
from dermarket.market.problem import Problem
from dermarket.policies.past import Past

# The ridge penalty: as if this many more days had shown no relation. What the last steps showed
# is strong evidence. A pattern by hour or by price rests on few spikes, and seldom lasts.
RIDGE_DAYS = 10.0
PATTERN_RIDGE_DAYS = 300.0
WINSORISED = 0.003  # the share of spreads that is clipped at each end
MEMORY_HOURS = 8.0
PATTERNS, FEATURES = 8, 22

# The guard's safety margin: the standard errors that each side of an imbalance should lose.
MARGIN = 0.5
# A mean spread beyond that is moved back by this multiple of its excess. So a very large one
# makes a newsvendor bid the quantile 1/3 or 2/3 of output.
OVERSHOOT = 1.5


class SpreadModel:
    """A ridge regression of a step's two spreads on what is known just before its dispatch.

    That is the day's earlier spreads, the surprise in output up to this step, the hour and the
    day-ahead prices. Spreads are measured in the day-ahead price's size plus its usual size.
    """

    def __init__(self, past: Past) -> None:
        self._unit, surprise = past.price_unit, past.error.sum(axis=2)
        self._surprise_std = float(surprise.std()) or 1.0
        spreads = self._spreads(past.da, past.surplus, past.penalty)
        self._range = np.quantile(spreads.reshape(-1, 2), [WINSORISED, 1 - WINSORISED], axis=0)
        self._centre = np.median(spreads.reshape(-1, 2), axis=0)
        self._width = np.abs(spreads - self._centre).mean(axis=(0, 1)) + 1e-12
        features = self._features(past.da, spreads, surprise)
        weight = np.repeat(past.weight, past.da.shape[1]) / (past.weight.sum() * past.da.shape[1])
        centred = features - (middle := weight @ features)
        weighted = centred.T * weight
        gram = weighted @ centred
        days = np.where(np.arange(FEATURES) < PATTERNS, PATTERN_RIDGE_DAYS, RIDGE_DAYS)
        ridge = np.diag(days / past.weight.sum() * gram.diagonal() + 1e-12)
        targets = np.clip(spreads, *self._range).reshape(-1, 2)
        self._slopes = np.linalg.solve(gram + ridge, weighted @ targets)
        self._intercept = weight @ targets - middle @ self._slopes

    def expected(self, da: Floats, surplus: Floats, penalty: Floats, surprise: Floats) -> Floats:
        """Each step's expected (surplus, penalty) price, from arrays over (day, time).

        A step's own imbalance prices are not read, nor is any later surprise.
        """
        features = self._features(da, self._spreads(da, surplus, penalty), surprise)
        spreads = np.clip(features @ self._slopes + self._intercept, *self._range)
        return da + spreads.T.reshape(2, *da.shape) * (np.abs(da) + self._unit)

    def as_expected(self, past: Past) -> Past:
        """`past` with the imbalance prices that would have been expected at each step."""
        prices = self.expected(past.da, past.surplus, past.penalty, past.error.sum(axis=2))
        return replace(past, surplus=prices[0], penalty=prices[1])

    def _spreads(self, da: Floats, surplus: Floats, penalty: Floats) -> Floats:
        size = np.abs(da) + self._unit
        return np.stack([(surplus - da) / size, (penalty - da) / size], axis=-1)

    def _features(self, da: Floats, spreads: Floats, surprise: Floats) -> Floats:
        usual = (da / self._unit, (spreads - self._centre) / self._width)
        return _features(*map(frozen, (*usual, surprise / self._surprise_std)))


@kernel
def _features(da: Floats, spreads: Floats, surprise: Floats) -> Floats:
    """Shape (day and time, feature), from arguments that are each in their usual size."""
    days, steps = da.shape
    rows = np.zeros((days * steps, FEATURES))
    decay = np.exp(-24 / steps / MEMORY_HOURS)
    for t in range(steps):
        angle = 2 * np.pi * t / steps
        clock = np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)
        for day in range(days):
            row, size = day * steps + t, abs(da[day, t]) + 1
            for k in range(4):
                rows[row, k] = clock[k]
            rows[row, 4] = (da[day, min(t + 1, steps - 1)] - da[day, t]) / size
            rows[row, 5] = _softsign((da[day, max(t - 1, 0)] - da[day, t]) / size, 0.3)
            rows[row, 4] = _softsign(rows[row, 4], 0.3)
            rows[row, 6] = 1 / size**2
            rows[row, 7] = min(da[day, t], 0.0) / size
            rows[row, 8] = da[day, t] / size
            rows[row, 9] = _softsign(surprise[day, t], 3.0)
            rows[row, 10] = abs(rows[row, 9])
            if t:
                rows[row, 11] = rows[row - 1, 9]
                for side in range(2):
                    at, last = 12 + 5 * side, spreads[day, t - 1, side]
                    rows[row, at] = _softsign(last, 0.2)
                    rows[row, at + 1] = _softsign(last, 2.0)
                    rows[row, at + 2] = _softsign(last, 20.0)
                    rows[row, at + 3] = rows[row - 1, at + 1]
                    rows[row, at + 4] = decay * rows[row - 1, at + 4] + rows[row, at + 1]
    return rows


@kernel
def _softsign(value: float, limit: float) -> float:
    """The softsign function: about `value` while it is small, and never beyond `limit`."""
    return value * limit / (abs(value) + limit)


def standard_error(outlook: Problem) -> Floats:
    """The standard error of each step's mean spread. It is 0 where the spread is certain."""
    spread = outlook.rt_price - outlook.scenario_da_price
    probs = outlook.probability
    return np.sqrt(probs @ (spread - probs @ spread) ** 2 * (probs @ probs))


def guard(problem: Problem, surplus: Floats, penalty: Floats, error: Floats) -> Floats:
    """The safety margins to add to the (surplus, penalty) price, from mean spreads and `error`.

    Profit is linear in a deliberate imbalance, so a mean spread on the wrong side of 0, however
    slight, would send a bid to its limit. Unless it is certain, it is moved back: a standard error
    understates the risk, as the next spike is not among the samples. Price impact limits a bid by
    itself, and may let it lean by a quarter of the smallest member's range.
    """
    held = 2 * problem.price_impact * np.min(problem.max_commitment - problem.min_commitment) / 4
    wrong = np.stack([surplus, -penalty]) + MARGIN * error - held
    lower, higher = np.where(error > 1e-9, OVERSHOOT * np.maximum(wrong, 0), 0)
    return np.stack([-lower, higher])


def with_guard(problem: Problem, error: Floats) -> Problem:
    """`problem` with the `guard` added to its prices, for each level of an offer on its own."""
    prices = np.stack([problem.rt_price, problem.penalty_price])
    spreads = prices - problem.scenario_da_price
    for level in range(problem.levels):
        clears = problem.cleared_level == level
        probs = problem.probability[:, None] * clears
        share = np.maximum(probs.sum(axis=0), 1e-12)
        surplus, penalty = (spreads * probs).sum(axis=1) / share
        prices += guard(problem, surplus, penalty, error / np.sqrt(share))[:, None] * clears
    return problem.replace(rt_price=prices[0], penalty_price=prices[1])
