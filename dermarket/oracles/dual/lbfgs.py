"""Minimise the smoothed dual by preconditioned L-BFGS, with a backtracking line search.

scipy's version spends several times longer on each iteration than the dual takes to evaluate,
and cannot weight scenarios by their probability.

The multipliers of a store that is neither full nor empty can only move together, and with the
meter's. So the preconditioner, which is the initial inverse Hessian, lengthens steps that are
smooth in time and common to all batteries.
"""

import numpy as np

from dermarket.compiled import Floats, Ints, lean_inner_kernel, lean_kernel, summing_kernel
from dermarket.oracles.dual.relaxation import Relaxation
from dermarket.oracles.outcome import Goal

MEMORY = 4
# A run ends when this many steps gain less than `STALL` of the error that smoothing can cause.
# One that is allowed more than `SHORT_RUN` iterations is that much more patient.
PATIENCE, STALL, SHORT_RUN = 4, 8e-3, 40
DECAY = 0.85  # of the preconditioner's exponential filter, for each step in time
OWN_STRETCH, COMMON_STRETCH = 30.0, 60.0
NORMALISER = (1 - DECAY) / (1 + DECAY) / 2  # makes a sum over time and both prices a mean
S_ROWS, Y_ROWS = 0, MEMORY  # the first rows in the memory of steps s and of gradient changes y
CURVATURE, ALPHA = range(2)  # for each pair: s·y, and its coefficient in the first loop


class LBFGS:
    """Minimises duals of one shape. Curvature pairs carry over between runs at one smoothing."""

    def __init__(self, dual: Relaxation, goal: Goal) -> None:
        (steps, scenarios, columns, _), self._goal = dual.shape, goal
        size = 2 * steps * scenarios * columns
        places, stores = np.arange(columns), len(dual.assets)
        # The last row is the direction.
        self._memory, self._scalars = np.empty((2 * MEMORY + 1, size)), np.empty((MEMORY, 2))
        joined = (places <= stores) * (columns > 1) * np.sqrt(COMMON_STRETCH / 2)
        stretch = np.array([(places < stores) * OWN_STRETCH, joined * dual.scaling[:, 0], joined])
        self._stretch = stretch * [[NORMALISER], [NORMALISER], [1.0]], np.empty((2, size // 2))
        self._stored, self._scale, self._smoothing = 0, 0.0, 0.0

    def run(
        self, dual: Relaxation, multipliers: Floats, box: Ints, smoothing: float, iterations: int
    ) -> tuple[Floats, Floats]:
        """Return the multipliers after at most `iterations` evaluations, and an average bid.

        The iterates' bids oscillate about the optimum, so the last two thirds are averaged.
        """
        if smoothing != self._smoothing:
            self._stored, self._smoothing = 0, smoothing
            self._scale = smoothing / dual.energy_scale / 2
        shape, direction = multipliers.shape, self._memory[-1]
        metric = np.broadcast_to(dual.probs[:, None, None] * dual.scaling, shape).flatten()
        point, trial = multipliers.flatten(), np.empty(multipliers.size)
        gradient, trial_gradient = np.empty((2, multipliers.size))
        value = dual.evaluate(point.reshape(shape), box, smoothing, gradient.reshape(shape))
        length, derivative, bids = 1.0, 0.0, [dual.mean_bid.copy()]
        values, stall = [value], STALL * smoothing * self._energy(dual, value)
        stall *= min(SHORT_RUN / iterations, 1.0) ** 3
        shared = self._memory, self._scalars, metric, *self._stretch, shape[0]
        for _ in range(iterations):
            if length == 1:
                derivative = _two_loop_recursion(*shared, self._stored, self._scale, gradient)
            if derivative * length <= 1e-13 * abs(value) or not self._goal.seconds_left:
                break
            np.subtract(point, direction, out=trial)
            trial_value = dual.evaluate(
                trial.reshape(shape), box, smoothing, trial_gradient.reshape(shape)
            )
            if not trial_value <= value - 1e-4 * length * derivative:  # the Armijo condition
                length *= 0.3
                direction *= 0.3
                continue
            bids.append(dual.mean_bid.copy())
            self._store_pair(metric, shape[0], gradient, trial_gradient, derivative)
            point, trial, gradient, trial_gradient = trial, point, trial_gradient, gradient
            value, length, self._stored = trial_value, 1.0, self._stored + 1
            values.append(value)
            if len(values) > PATIENCE and values[-1 - PATIENCE] - value < stall:
                break
        return point.reshape(shape), np.mean(bids[len(bids) // 3 :], axis=0)

    @staticmethod
    def _energy(dual: Relaxation, value: float) -> float:
        """The MWh that smoothing acts on. Less counts on a day that earns little beside them."""
        return min(dual.energy_scale * dual.shape[0], abs(value) / dual.typical_price)

    def _store_pair(
        self, metric: Floats, steps: int, before: Floats, after: Floats, derivative: float
    ) -> None:
        """Store the pair (s, y) of the last step, and rescale the initial inverse Hessian."""
        memory, slot = self._memory, self._stored % MEMORY
        np.negative(memory[-1], out=memory[S_ROWS + slot])
        memory[-1] = np.subtract(after, before, out=memory[Y_ROWS + slot])
        self._scalars[slot, CURVATURE] = curvature = _inner(metric, memory, S_ROWS + slot)
        _precondition(memory, *self._stretch, steps)
        if curvature > 1e-12 * derivative:
            self._scale = curvature / _inner(metric, memory, Y_ROWS + slot)
        else:
            self._scale = 2 * self._scale


@summing_kernel
def _inner(metric: Floats, memory: Floats, row: int) -> float:
    """The inner product, weighted by `metric`, of a row of the memory with the direction."""
    total = 0.0
    for k in range(len(metric)):
        total += metric[k] * memory[row, k] * memory[2 * MEMORY, k]
    return total


@lean_kernel
def _precondition(memory: Floats, stretch: Floats, work: Floats, steps: int) -> None:
    """Add to the direction a multiple of its smooth and common parts.

    By column, `stretch` holds the factor on its own part, its weight in the common part, and the
    factor on that. The two rows of `work` take the passes backward and forward in time.
    """
    size, columns = work.shape[1], stretch.shape[1]
    width = size // steps
    for first in range(0, size, columns):
        common = 0.0
        for i in range(columns):
            at = np.uint64(first + i)  # unsigned, which spares the check for a negative index
            work[0, at] = memory[2 * MEMORY, at + at] + memory[2 * MEMORY, at + at + np.uint64(1)]
            common += work[0, at] * stretch[1, i]
        for i in range(columns):
            at = np.uint64(first + i)
            work[0, at] = work[1, at] = work[0, at] * stretch[0, i] + common * stretch[2, i]
    for k in range(size - width):
        work[1, np.uint64(k + width)] += DECAY * work[1, k]
    for k in range(size - width - 1, -1, -1):
        later = DECAY * work[0, np.uint64(k + width)]
        work[0, np.uint64(k)] += later
        work[1, np.uint64(k)] += later
    for k in range(2 * size):
        memory[2 * MEMORY, k] += work[1, k >> 1]


@lean_inner_kernel
def _add(memory: Floats, factor: float, row: int) -> None:
    for k in range(memory.shape[1]):
        memory[2 * MEMORY, k] += factor * memory[row, k]


@lean_kernel
def _two_loop_recursion(
    memory: Floats,
    scalars: Floats,
    metric: Floats,
    stretch: Floats,
    work: Floats,
    steps: int,
    stored: int,
    scale: float,
    gradient: Floats,
) -> float:
    """Set the direction, which is uphill, and return the directional derivative along it."""
    for k in range(len(gradient)):
        memory[2 * MEMORY, k] = scale * gradient[k]
    oldest = max(stored - MEMORY, 0)
    for pair in range(stored - 1, oldest - 1, -1):
        slot = pair % MEMORY
        if scalars[slot, CURVATURE] > 0:
            scalars[slot, ALPHA] = _inner(metric, memory, S_ROWS + slot) / scalars[slot, CURVATURE]
            _add(memory, -scalars[slot, ALPHA], Y_ROWS + slot)
    _precondition(memory, stretch, work, steps)
    for pair in range(oldest, stored):
        slot = pair % MEMORY
        if scalars[slot, CURVATURE] > 0:
            beta = _inner(metric, memory, Y_ROWS + slot) / scalars[slot, CURVATURE]
            _add(memory, scalars[slot, ALPHA] / scale - beta, S_ROWS + slot)
    derivative = 0.0
    for k in range(len(gradient)):
        derivative += metric[k] * gradient[k] * memory[2 * MEMORY, k]
    return derivative
