"""Quantise the output and the price of each of today's steps, from its k nearest neighbours.

A step's samples are the nearest steps of the training days, by hour, forecast and day-ahead price,
and that same step of each of the outlook's scenarios, which are more recent. With no training days,
the scenarios stand in for them.
"""

import numpy as np

from dermarket.compiled import Floats, Ints, frozen, kernel
from dermarket.policies.past import Past

# The probability of each level. Prices get finer tails, as spikes are where a battery earns.
OUTPUT_PROBS = np.array([4, 8, 12, 16, 20, 16, 12, 8, 4]) / 100
PRICE_PROBS = np.array([2, 8, 15, 17, 17, 17, 15, 7, 2]) / 100

# The number of neighbours, as a share of all past steps. Spreads are the noisier.
OUTPUT_NEIGHBOURS = 0.07
PRICE_NEIGHBOURS = 0.15
# The quantiles of the day-ahead price at which its bands begin. Spreads change most at the ends.
PRICE_BANDS = np.array([0, 2, 8, 25, 50, 75, 88, 95, 98, 99.4]) / 100
FEWEST_IN_BAND = 30


def output_levels(past: Past, recent: Past, party: int, forecast: Floats, load: Floats) -> Floats:
    """Output and load, each of shape (time, output level), in the order of output less load."""

    def errors(days: Past) -> Floats:
        missed = days.output[:, :, party] - days.forecast[:, :, party]
        return np.stack([missed, days.load_error[:, :, party]])

    features = [(past.forecast[:, :, party], forecast, 4.0)]
    near, weight = _neighbours(past, features, OUTPUT_NEIGHBOURS)
    made, used = _joined(_at(errors(past), near), errors(recent))
    peak = max(past.output[:, :, party].max(), recent.output[:, :, party].max())
    made = np.clip(forecast[:, None] + made, 0, np.maximum(peak, forecast)[:, None])
    used = np.maximum(load[:, None] + used, 0)
    weight = _joined(weight, np.outer(recent.weight, np.ones(len(load))))
    return level_means(np.stack([made, used]), made - used, weight, OUTPUT_PROBS)


def price_samples(past: Past, recent: Past, da: Floats, forecast: Floats) -> tuple[Floats, Floats]:
    """Samples (surplus or penalty; time; sample) of today's prices, and their weights.

    A past step's spreads are scaled from their usual size at its day-ahead price to that at
    today's. Otherwise a dear hour, which has few equals, would get the spreads of ordinary ones.
    """
    unit = past.price_unit
    features = [
        (np.arcsinh(past.da / unit), np.arcsinh(da / unit), 1.0),
        (past.forecast.sum(axis=2), forecast.sum(axis=1), 0.5),
    ]
    near, weight = _neighbours(past, features, PRICE_NEIGHBOURS)
    parts = _parts(past)
    prices, sizes = _band_means(past.da, parts)

    def usual(price: Floats) -> Floats:
        beyond = (np.abs(price) + unit) / (np.abs(np.clip(price, prices[0], prices[-1])) + unit)
        return np.stack([np.interp(price, prices, size) for size in sizes]) * beyond

    samples = _joined(_at(parts / usual(past.da), near) * usual(da)[:, :, None], _parts(recent))
    weight = _joined(weight, np.outer(recent.weight, np.ones(len(da))))
    return da[:, None] + samples[:2] - samples[2:], weight


def _parts(past: Past) -> Floats:
    """By how much the surplus and the penalty price lie above the day-ahead price, then below."""
    spreads = np.stack([past.surplus - past.da, past.penalty - past.da])
    return np.maximum(np.concatenate([spreads, -spreads]), 0)


def _band_means(da: Floats, parts: Floats) -> tuple[Floats, Floats]:
    """The mean day-ahead price in each of its bands, and the mean of each of `parts` there."""
    order = np.argsort(da, axis=None, kind="stable")
    starts = (PRICE_BANDS * da.size).astype(int)
    starts = np.unique(np.where(np.minimum(starts, da.size - starts) >= FEWEST_IN_BAND, starts, 0))
    columns = np.concatenate([da[None], parts]).reshape(len(parts) + 1, -1)[:, order]
    means = np.add.reduceat(columns, starts, axis=1) / np.diff(starts, append=da.size)
    # The floor keeps a spread from a band that seldom has one from being scaled up without limit.
    return means[0], means[1:] + 0.05 * parts.mean(axis=(1, 2))[:, None] + 1e-12


def _neighbours(
    past: Past, features: list[tuple[Floats, Floats, float]], share: float
) -> tuple[Ints, Floats]:
    """For each of today's steps, the flat positions of the nearest past ones, and their weights.

    A feature is its past values (day, time), today's (time), and its importance. Weights follow an
    Epanechnikov kernel, and add up to the number of past days.
    """
    days, steps = past.da.shape
    # The standard deviation of equal values may be a rounding error, and not 0.
    scales = np.array(
        [[size / (then.std() if np.ptp(then) else 1.0)] for then, _, size in features]
    )
    then = np.stack([values.ravel() for values, _, _ in features]) * scales
    distance = _distances(frozen(then), frozen([now for _, now, _ in features] * scales))
    count = max(int(share * days * steps), days)
    near = np.argpartition(distance, count - 1, axis=1)[:, :count]
    distance = np.take_along_axis(distance, near, axis=1)
    radius = distance.max(axis=1, keepdims=True) + 1e-3
    weight = (1 - distance / radius) * (past.weight[near // steps] + 1e-12)
    return near, weight * days / weight.sum(axis=1, keepdims=True)


@kernel
def _distances(then: Floats, now: Floats) -> Floats:
    """Squared, over (today's step, past day and step). Among equals, the later is the nearer."""
    steps, count = now.shape[1], then.shape[1]
    distance = np.empty((steps, count))
    for t in range(steps):
        hours = 2 * (1 - np.cos(2 * np.pi * (np.arange(steps) - t) / steps))
        for start in range(0, count, steps):
            for step in range(steps):
                distance[t, start + step] = hours[step] + 1e-12 * (count - start - step)
        for feature in range(len(then)):
            for k in range(count):
                distance[t, k] += (then[feature, k] - now[feature, t]) ** 2
    return distance


def _at(columns: Floats, near: Ints) -> Floats:
    """From (column, day, time) to (column, time, sample)."""
    return columns.reshape(len(columns), -1).take(near, axis=1)


def _joined(samples: Floats, days: Floats) -> Floats:
    """`samples` (..., time, sample), and the same step of each of `days` (..., day, time)."""
    return np.concatenate([samples, days.swapaxes(-1, -2)], axis=-1)


def level_means(columns: Floats, key: Floats, weight: Floats, probs: Floats) -> Floats:
    """Sort each step's samples by `key`, cut them into shares `probs`, and average each column.

    `columns` is over (column, time, sample), and the result over (column, time, level).
    """
    order = frozen(np.argsort(key, axis=1), np.int64)
    return _level_means(frozen(columns), order, frozen(weight), frozen(probs))


@kernel
def _level_means(columns: Floats, order: Ints, weight: Floats, probs: Floats) -> Floats:
    means = np.zeros((len(columns), len(order), len(probs)))
    for t in range(len(order)):
        total, level, room = weight[t].sum(), 0, probs[0]
        for sample in order[t]:
            left = weight[t, sample] / total
            while left > 0:
                if room <= 0 and level < len(probs) - 1:
                    level, room = level + 1, probs[level + 1]
                part = min(left, room) if level < len(probs) - 1 else left
                for column in range(len(columns)):
                    means[column, t, level] += columns[column, t, sample] * part / probs[level]
                left, room = left - part, room - part
    return means
