"""Find a bid and a bound together, by descending the dual and branching on the commitment."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dermarket.compiled import Floats, Ints
from dermarket.oracles.descent import descend
from dermarket.oracles.outcome import ROUNDING, Goal
from dermarket.oracles.relaxation import Relaxation


@dataclass(frozen=True)
class Effort:
    """How much work to do. It counts iterations, never seconds, so results repeat exactly."""

    stages: tuple[tuple[float, int], ...]  # (smoothing as a share of a typical price, iterations)
    nodes: int = 0


QUICK = Effort(((0.1, 25), (0.04, 25), (0.015, 25), (0.005, 25)))
THOROUGH = Effort((*QUICK.stages, (0.005, 60), (0.002, 100), (0.002, 100), (0.0007, 150)), 40)
NODE_STAGES = ((0.005, 40), (0.0015, 50))
UNPRICED_STAGES = 2  # the bids of the first, smoothest stages are not worth pricing


@dataclass(order=True)
class _Node:
    priority: float
    bound: float = field(compare=False)
    box: Ints = field(compare=False)
    prices: Floats = field(compare=False)
    step: int = field(default=0, compare=False)  # where to branch, and what it might gain
    split: int = field(default=0, compare=False)
    mixing: float = field(default=0.0, compare=False)


class BidSearch:
    """Searches the portfolio's total commitment. `price` gives a feasible profit for such a bid.

    After `run`, `bid` and `profit` are the best found, and `bound` is proven.
    """

    def __init__(self, dual: Relaxation, price: Callable[[Floats], float], goal: Goal) -> None:
        self.dual, self.price, self.goal = dual, price, goal
        self.steps = np.arange(len(dual.grid))
        self._limits = dual.grid[self.steps, dual.whole_box.T]
        self.bid = self._limits[0]
        self.profit, self.bound = -np.inf, np.inf
        self._gradient = np.empty(dual.shape)
        self._root = _Node(0.0, np.inf, dual.whole_box, dual.first_prices())
        problem = dual.problem
        typical = np.abs(problem.da_price).mean(), np.abs(problem.surplus_price).mean()
        self._typical_price = float(np.mean(typical)) or 1.0

    def run(self, effort: Effort) -> "BidSearch":
        self.bound = self._tighten(self._root, effort.stages, UNPRICED_STAGES)
        if effort.nodes:
            self._branch(effort.nodes)
        return self

    def worthwhile_range(self, profit: float) -> tuple[Floats, Floats]:
        """For each step, limits outside which no commitment can earn more than `profit`."""
        dual, box = self.dual, self.dual.whole_box
        bound = dual.evaluate(self._root.prices, box, 0.0, self._gradient)
        loss = dual.profits.max(axis=1, keepdims=True) - dual.profits
        open_ = loss <= max(bound - profit, 0.0) + 10 * ROUNDING * max(abs(profit), 1.0)
        first, last = open_.argmax(axis=1), open_.shape[1] - 1 - open_[:, ::-1].argmax(axis=1)
        return (
            dual.grid[self.steps, np.maximum(first - 1, box[:, 0])],
            dual.grid[self.steps, np.minimum(last + 1, box[:, 1])],
        )

    def _closed(self, bound: float) -> bool:
        known = self.profit > -np.inf
        return known and (self.goal.met(self.profit, bound) or not self.goal.seconds_left)

    def _tighten(self, node: _Node, stages: tuple[tuple[float, int], ...], unpriced: int) -> float:
        """Lower the node's bound stage by stage, pricing the bids that each stage suggests."""
        start, previous, last_share = node.prices, None, np.inf
        for number, (share, iterations) in enumerate(stages):
            smoothing = share * self._typical_price
            prices, average = descend(self.dual, start, node.box, smoothing, iterations, self.goal)
            start = prices
            if number >= unpriced or not self.goal.seconds_left:
                self._read_bids(node, prices, smoothing, average)
                self._try_bound(node, prices)
            if previous is not None and share < last_share:
                # The best prices move linearly with the smoothing, so follow that line towards 0.
                drift = (prices - previous) / (last_share - share)
                if number >= unpriced:
                    self._try_bound(node, prices + drift * share)
                if number + 1 < len(stages):
                    start = prices + drift * (share - stages[number + 1][0])
            if self._closed(node.bound):
                break
            previous, last_share = prices, share
        node.priority = -node.bound
        return node.bound

    def _try_bound(self, node: _Node, prices: Floats) -> None:
        bound = self.dual.evaluate(prices, node.box, 0.0, self._gradient)
        if bound < node.bound:
            node.bound, node.prices = bound, prices

    def _read_bids(self, node: _Node, prices: Floats, smoothing: float, average: Floats) -> None:
        """Price the mean and median of the dual's mixed bid, and note where mixing gains most."""
        dual, steps = self.dual, self.steps
        dual.evaluate(prices, node.box, smoothing, self._gradient)
        low, high = node.box.T
        mean = np.clip(dual.mean_bid, dual.grid[steps, low], dual.grid[steps, high])
        median = dual.grid[steps, (dual.weights.cumsum(axis=1) < 0.5).sum(axis=1)]
        mixed = (dual.weights * np.where(dual.weights > 0, dual.profits, 0.0)).sum(axis=1)
        pure = [
            np.interp(mean[t], dual.grid[t, a : b + 1], dual.profits[t, a : b + 1])
            for t, (a, b) in enumerate(node.box)
        ]
        mixing = np.where(high - low > 1, mixed - pure, 0.0)
        node.step = t = int(mixing.argmax())
        node.mixing = float(mixing[t])
        node.split = int(np.clip(np.abs(dual.grid[t] - mean[t]).argmin(), low[t] + 1, high[t] - 1))
        for bid in (np.clip(average, *self._limits), mean, median):
            if not self._closed(node.bound) and (profit := self.price(bid)) > self.profit:
                self.profit, self.bid = profit, bid

    def _branch(self, nodes: int) -> None:
        """Best-first branch and bound. The open nodes cover every bid, so the largest is a bound."""
        open_ = [self._root]
        for _ in range(nodes // 2):
            node = open_[0]
            hopeless = node.mixing <= 0.01 * (node.bound - self.profit)
            if self._closed(node.bound) or hopeless:
                break
            heapq.heappop(open_)
            for side in (0, 1):
                child = _Node(0.0, node.bound, node.box.copy(), node.prices)
                child.box[node.step, side] = node.split
                self._tighten(child, NODE_STAGES, 0)
                heapq.heappush(open_, child)
        self.bound = open_[0].bound
