"""The smoothed dual's bids are fractional: softmax mixtures, to be rounded or branched on."""

from dataclasses import dataclass

import numpy as np

from dermarket.compiled import Floats, Ints
from dermarket.oracles.dual.relaxation import Relaxation


@dataclass(frozen=True)
class Proposal:
    """Candidate bids, over the rows of a dual, and the multipliers that they come from."""

    bids: Floats
    dual: Relaxation
    multipliers: Floats
    smoothing: float


@dataclass(frozen=True)
class Mixture:
    """How fractional each bid is, and where to branch on it. Arrays are over the bids."""

    candidates: tuple[Floats, ...]  # pure bids that are near it
    gain: Floats  # what mixing earns over bidding the mean: the branching score
    split: Ints  # the place in the grid, near the mean, at which to branch
    above: Floats  # the weight above the split
    spread: Floats  # the mean bid above the split less the mean below

    @classmethod
    def of(cls, dual: Relaxation, box: Ints, average: Floats) -> "Mixture":
        """Read the dual as it was last evaluated. `average` is the mean bid of recent iterates."""
        grid, weights, (low, high) = dual.grid, dual.weights, box.T
        rows = np.arange(len(grid))
        mean, average = (
            np.clip(bid, grid[rows, low], grid[rows, high]) for bid in (dual.mean_bid, average)
        )
        median = grid[rows, (weights.cumsum(axis=1) < 0.5).sum(axis=1)]
        right = np.clip((grid < mean[:, None]).sum(axis=1), low, high)
        left = np.maximum(right - 1, low)
        along = (mean - grid[rows, left]) / np.maximum(grid[rows, right] - grid[rows, left], 1e-300)
        pure = (1 - along) * dual.profits[rows, left] + along * dual.profits[rows, right]
        mixed = (weights * np.where(weights > 0, dual.profits, 0.0)).sum(axis=1)
        upper = weights * (grid > mean[:, None])
        above = np.clip(upper.sum(axis=1), 1e-9, 1 - 1e-9)
        return cls(
            (average, mean, median),
            np.where(high - low > 1, mixed - pure, 0.0),
            np.clip(np.where(along < 0.5, left, right), low + 1, high - 1),
            above,
            (upper * (grid - mean[:, None])).sum(axis=1) / (above * (1 - above)),
        )

    def round_members(self, box: Ints, steps: int, share: float) -> None:
        """One round of diving: round the most mixed `share` of bids, keeping each step's total."""
        gain = self.gain[steps:]
        mixed = np.argsort(-gain, kind="stable")[: (gain > 1e-3 * gain.max(initial=0.0)).sum()]
        residual = np.zeros(steps)  # what rounding has taken from each step's total so far
        for row in steps + mixed[: int(np.ceil(share * len(mixed)))]:
            residual[row % steps] += self.above[row] * self.spread[row]
            upward = residual[row % steps] > self.spread[row] / 2
            residual[row % steps] -= upward * self.spread[row]
            box[row, 0 if upward else 1] = self.split[row]
