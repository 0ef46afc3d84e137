"""Fixed work that uses none of dermarket. Times are compared as multiples of it."""

import numpy as np


def yardstick():
    values = np.random.default_rng(0).random(400_000)
    return sum(k * k % 7 for k in range(200_000)), np.sort(values)[len(values) // 2]


def test_yardstick(measure):
    remainders, median = measure(yardstick, rounds=60)
    assert remainders == 14 * (200_000 // 7) + 0 + 1 + 4
    assert abs(median - 0.5) < 0.01
