"""Maximise one step's piecewise linear profit over its bids, exactly or by log-sum-exp.

A bid's profit is the sum of slope_changes[k] * max(x - grid[k], 0). The levels of an offer share
a grid, and never fall, so their best values come from a dynamic program along the levels.
"""

import math

import numpy as np

from dermarket.compiled import Floats, Ints, lean_inner_kernel

# Inputs: the grid, its sizes, the box and any extra profit at each grid point. Outputs: the
# profits, the softmax weights and the mean bids.
Bids = tuple[Floats, Ints, Ints, Floats, Floats, Floats, Floats]

# Rows of `work`: the running maximum of profit with the levels below; the running sum of
# exp((profit - maximum) / temperature); and the window of grid points that have any weight.
BEST, MASS, WINDOW = range(3)
FIRST, LAST = range(2)
NEGLIGIBLE = 12  # temperatures below the best


@lean_inner_kernel
def best_bids(
    bids: Bids, row: int, stride: int, slope_changes: Floats, temperature: float, work: Floats
) -> float:
    """Return the (soft) maximum for the rows `row`, `row + stride`, ... of one offer's levels.

    `slope_changes` runs through the levels, and is overwritten with its gradient, which is
    E max(x - grid[k], 0). Writes the outputs in `bids`. `work` comes from `workspace`.
    """
    grid, sizes, box, extra, profits, weights, mean_bid = bids
    levels, size, width = work.shape[1] - 1, sizes[row], grid.shape[1]
    for level in range(levels):
        own = row + level * stride
        low, high = box[own, 0], box[own, 1]
        constant, slope, best = 0.0, 0.0, -np.inf
        for k in range(size):
            profit = constant + slope * grid[row, k] + extra[own, k]
            profit = profit if low <= k <= high else -np.inf
            profits[own, k], best = profit, max(best, profit + work[BEST, level, k])
            work[BEST, level + 1, k], change = best, slope_changes[np.uint64(level * width + k)]
            slope += change
            constant -= change * grid[row, k]
    first, last, cutoff, beta = size - 1, size - 1, NEGLIGIBLE * temperature, 1 / temperature
    for level in range(levels, 0, -1):
        own, threshold = row + (level - 1) * stride, work[BEST, level, first] - cutoff
        while first > 0 and work[BEST, level, first - 1] >= threshold:
            first -= 1
        while profits[own, last] + work[BEST, level - 1, last] < work[BEST, level, last] - cutoff:
            last -= 1
        work[WINDOW, level, FIRST], work[WINDOW, level, LAST] = first, last
    for level in range(levels):
        own, best, mass = row + level * stride, -np.inf, 0.0
        first, last = int(work[WINDOW, level + 1, FIRST]), int(work[WINDOW, level + 1, LAST])
        reached = int(work[WINDOW, level, LAST])
        for k in range(size):
            weights[own, k] = 0.0
        for k in range(first, last + 1):
            profit, part = profits[own, k] + work[BEST, level, k], 0.0
            if profit > best:
                mass *= math.exp((best - profit) * beta)
                best, part = profit, work[MASS, level, min(k, reached)]
            elif profit > best - cutoff:
                part = work[MASS, level, min(k, reached)] * math.exp((profit - best) * beta)
            mass += part
            work[MASS, level + 1, k], weights[own, k] = mass, part / mass if part else 0.0
    total = work[BEST, levels, last] + temperature * math.log(work[MASS, levels, last])
    for level in range(levels - 1, -1, -1):
        own, top = row + level * stride, level == levels - 1
        free, above, moment = 1.0 if top else 0.0, 0.0, 0.0
        first = int(work[WINDOW, level + 1, FIRST])
        last = int(work[WINDOW, min(level + 2, levels), LAST])
        for k in range(last, first - 1, -1):
            slope_changes[level * width + k] = moment - above * grid[row, k]
            if not top:
                free += weights[own + stride, k]
            if weights[own, k]:
                weight = weights[own, k] = weights[own, k] * free
                free, above, moment = free - weight, above + weight, moment + weight * grid[row, k]
        for k in range(first):
            slope_changes[np.uint64(level * width + k)] = moment - above * grid[row, k]
        for k in range(last + 1, size):
            slope_changes[np.uint64(level * width + k)] = 0.0
        mean_bid[own] = moment
    return total


def workspace(levels: int, width: int) -> Floats:
    """The `work` of `best_bids`."""
    work = np.zeros((3, levels + 1, max(width, 2)))
    work[MASS, 0] = 1.0
    return work
