"""Find a bid and a bound together: Lagrangian branch and bound on the ranges of the bids."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np

from dermarket.compiled import Floats, Ints, clock
from dermarket.oracles.dual.lbfgs import LBFGS
from dermarket.oracles.dual.mixtures import Mixture, Proposal
from dermarket.oracles.dual.relaxation import Relaxation
from dermarket.oracles.dynamic.battery_plans import BestResponse
from dermarket.oracles.dynamic.tangents import tangents_near
from dermarket.oracles.outcome import ROUNDING, Goal

Stage = tuple[float, int]  # smoothing as a share of a typical price, and iterations


@dataclass(frozen=True)
class Effort:
    """How much work to do. It counts iterations, never seconds, so results repeat exactly."""

    stages: tuple[Stage, ...]
    dives: tuple[tuple[int, Stage], ...] = ()  # rounds, and each round's stage; for members' bids
    nodes: int = 0
    linear_programs: bool = False  # whether LPs of modest size may narrow the gap that is left


QUICK = Effort(((0.07, 40), (0.018, 40), (0.0045, 40), (0.002, 40)), ((4, (0.006, 15)),))
THOROUGH = Effort(
    (*QUICK.stages, (0.002, 60), (0.001, 100), (0.001, 100), (0.0003, 150)),
    ((12, (0.003, 30)), (25, (0.002, 40))),
    nodes=40,
)
PERSISTENT = replace(THOROUGH, linear_programs=True)
ROUGH = Effort(((0.1, 15), (0.03, 15)))  # to find where price impact needs its tangents
NODE_STAGES = ((0.005, 40), (0.0015, 50))
MEMBER_NODE_STAGES = ((0.0003, 60),)
DEEP_STAGES = ((0.0003, 600), (0.0001, 600))
WARMUP_STAGES = 2  # the first, smoothest stages give bids too poor to recover a plan from
SMOOTH_SCENARIOS = 100  # from here on, another stage gains more than trying another bid does
DIVING_SHARE = 0.002
REPORT_SECONDS = 0.25


@dataclass(order=True)
class _Node:
    """A node of branch and bound: a box of bids, and the multipliers for it."""

    priority: float
    box: Ints = field(compare=False)
    multipliers: Floats = field(compare=False)  # the best so far, at the smoothing `share`
    bound: float = field(default=np.inf, compare=False)
    share: float = field(default=0.0, compare=False)
    # The best multipliers move linearly with the smoothing, so they are extrapolated towards 0.
    drift: Floats | None = field(default=None, compare=False)
    certificate: Floats = field(init=False, compare=False)  # the multipliers that give `bound`
    mixture: Mixture = field(init=False, compare=False)


class BidSearch:
    """Searches the bids of a dual, for the plan with the highest mean profit.

    `relax(tangents)` makes the dual, and `recover` a legal plan from its bids. After `run`, `best`
    is the incumbent, `profit` its mean, and `bound` is proven. `report` is called now and then.
    An `earlier` search, of a looser dual, gives a warm start.
    """

    best: BestResponse
    bound: float
    _root: _Node

    def __init__(
        self,
        relax: Callable[[Floats | None], Relaxation],
        recover: Callable[[Proposal], BestResponse],
        goal: Goal,
        report: Callable[["BidSearch"], object] | None = None,
        earlier: "BidSearch | None" = None,
    ) -> None:
        self._relax, self.recover, self.goal, self._report = relax, recover, goal, report
        self.profit, self.bound = -np.inf, np.inf if earlier is None else earlier.bound
        self.dual = dual = relax(None)
        start = dual.initial_multipliers(None if earlier is None else earlier._root.multipliers)
        self._root, self._reported = _Node(0.0, dual.whole_box, start), clock()
        self._open = [self._root]
        self._gradient, self._lbfgs = np.empty(dual.shape), LBFGS(dual, goal)

    @property
    def has_member_bids(self) -> bool:
        """Whether the dual chooses each member's bid, besides the portfolio's."""
        return len(self.dual.grid) > self.dual.portfolio_rows

    def run(self, effort: Effort) -> "BidSearch":
        if not self.dual.problem.price_impact:
            self._run(effort, WARMUP_STAGES)
            return self
        self._run(ROUGH, 1)
        for later in (QUICK, effort)[: 1 + (effort != QUICK)]:
            if not self._closed(self.bound):
                self.move_tangents(self.best.position, self.profit)
                self._run(replace(later, stages=later.stages[1:]), 1)
        return self

    def move_tangents(self, position: Floats, profit: float) -> None:
        """Start again from the present multipliers, with price impact exact near `position`."""
        error = max(self.goal.gap, 1e-5) * max(abs(profit), 1.0) / 5
        party = position.sum(axis=2, keepdims=True)
        self.dual = self._relax(tangents_near(self.dual.problem, party, error))
        self._root = _Node(0.0, self.dual.whole_box, self._root.multipliers)
        self._open = [self._root]

    def advance(self, probs: Floats, stage: Stage) -> tuple[Proposal, float]:
        """Minimise further under other probabilities. Return the bids, and a bound under those."""
        root = self._root
        self.dual.set_probabilities(probs)
        bids, root.bound = self._minimise(root, stage), np.inf
        self._update_bound(root)
        return self._proposal(root, bids), root.bound

    def dive(self, rounds: int, stage: Stage) -> None:
        """A diving heuristic: round members' mixed bids a few at a time, while others adjust."""
        start = self._open[0]
        node = _Node(0.0, start.box.copy(), start.multipliers)
        node.mixture = start.mixture
        for left in range(rounds, 0, -1):
            if self._closed(self.bound) or not self.goal.seconds_left:
                return
            node.mixture.round_members(node.box, self.dual.shape[0], 2 / (left + 1))
            self._update_mixture(node, self._minimise(node, stage))
            if left <= 2:
                self._try_bids(node, self.bound)
                self._record_bound(self.bound)

    def deepen(self) -> None:
        """Minimise much further, unless branching has begun. Members' bids make the dual slow."""
        if self._open[0] is self._root and not self._closed(self.bound):
            self._tighten(self._root, DEEP_STAGES, 0, with_plans=False)

    def branch(self, nodes: int) -> None:
        """Best-first branch and bound. The open nodes cover every bid, so their best is a bound."""
        own_bids = self.has_member_bids
        for _ in range(nodes // 2):
            node = self._open[0]
            row = node.mixture.gain.argmax()
            no_gain = node.mixture.gain[row] <= 0.01 * (node.bound - self.profit)
            if self._closed(node.bound) or no_gain:
                break
            heapq.heappop(self._open)
            for side in (0, 1):
                child = _Node(0.0, node.box.copy(), node.multipliers, node.bound)
                child.box[row, side] = node.mixture.split[row]
                self.dual.order_levels(child.box)
                stages = MEMBER_NODE_STAGES if own_bids else NODE_STAGES
                self._tighten(child, stages, 0, with_plans=not own_bids)
                heapq.heappush(self._open, child)
            self._record_bound(self._open[0].bound)

    def tightened_limits(self, profit: float) -> tuple[Floats, Floats]:
        """Reduced-cost fixing: for each bid, limits outside which no plan beats `profit`."""
        dual, box, rows = self.dual, self.dual.whole_box, np.arange(len(self.dual.grid))
        bound = dual.evaluate(self._root.certificate, box, 0.0, self._gradient)
        # The levels of an offer may hold each other from their own best, so count that loss too.
        best = dual.profits.max(axis=1, keepdims=True)
        bound += best.sum() - dual.profits[dual.weights > 0].sum()
        slack = max(bound - profit, 0.0) + 10 * ROUNDING * max(abs(profit), 1.0)
        open_ = best - dual.profits <= slack
        first, last = open_.argmax(axis=1), open_.shape[1] - 1 - open_[:, ::-1].argmax(axis=1)
        return (
            dual.grid[rows, np.maximum(first - 1, box[:, 0])],
            dual.grid[rows, np.minimum(last + 1, box[:, 1])],
        )

    def _run(self, effort: Effort, warmup: int) -> None:
        root = self._root
        if not self.dual.problem.storage_capacity.any():
            # With no store, nothing is relaxed, and the dual is exact: the best kink in each step.
            self._update_bound(root)
            self._try(self._proposal(root, self.dual.mean_bid.copy()))
            self._record_bound(root.bound)
            return
        if not self.has_member_bids:
            self._tighten(root, effort.stages, warmup)
            self.branch(effort.nodes)
            return
        # Members' bids are poor until they are rounded, so do that before the longest stages.
        early = sum(share >= DIVING_SHARE for share, _ in effort.stages)
        parts = effort.stages[:early], effort.stages[early:]
        for stages, dive in zip_longest(parts, effort.dives):
            if not self._closed(self.bound):
                first = self.profit == -np.inf
                self._tighten(root, stages, len(stages) - 1 if first else 0, with_plans=first)
            if dive:
                self.dive(*dive)

    def _record_bound(self, bound: float) -> None:
        """Take in a bound that covers every bid, and report if it is time."""
        self.bound = min(self.bound, bound)
        if self._report and self.goal.watcher and clock() > self._reported + REPORT_SECONDS:
            self._report(self)
            self._reported = clock()

    def _closed(self, bound: float) -> bool:
        if self.profit == -np.inf:
            return False
        return self.goal.met(self.profit, min(bound, self.bound)) or not self.goal.seconds_left

    def _tighten(
        self, node: _Node, stages: tuple[Stage, ...], warmup: int, with_plans: bool = True
    ) -> None:
        """Lower the node's bound stage by stage, recovering plans from each stage's bids."""
        for number, stage in enumerate(stages):
            average = self._minimise(node, stage)
            if number >= warmup or not self.goal.seconds_left:
                self._update_bound(node)
                self._update_mixture(node, average)
                if with_plans:
                    self._try_bids(node, node.bound, last=number == len(stages) - 1)
                self._record_bound(node.bound if node is self._root else np.inf)
                if self._closed(node.bound):
                    break
        node.priority = -node.bound

    def _minimise(self, node: _Node, stage: Stage) -> Floats:
        """Run one stage of L-BFGS on the node's multipliers, and return the average bids."""
        share, iterations = stage
        start = node.multipliers
        if node.drift is not None and share < node.share:
            start = start + node.drift * (node.share - share)
        smoothing = share * self.dual.typical_price
        end, average = self._lbfgs.run(self.dual, start, node.box, smoothing, iterations)
        node.drift = (end - node.multipliers) / (node.share - share) if share < node.share else None
        node.multipliers, node.share = end, share
        return average

    def _update_bound(self, node: _Node) -> None:
        extrapolated = [] if node.drift is None else [node.multipliers + node.drift * node.share]
        for multipliers in (*extrapolated, node.multipliers):
            bound = self.dual.evaluate(multipliers, node.box, 0.0, self._gradient)
            if bound < node.bound:
                node.bound, node.certificate = bound, multipliers

    def _update_mixture(self, node: _Node, average: Floats) -> None:
        smoothing = node.share * self.dual.typical_price
        self.dual.evaluate(node.multipliers, node.box, smoothing, self._gradient)
        node.mixture = Mixture.of(self.dual, node.box, average)

    def _proposal(self, node: _Node, bids: Floats) -> Proposal:
        return Proposal(bids, self.dual, node.multipliers, node.share * self.dual.typical_price)

    def _try_bids(self, node: _Node, bound: float, last: bool = False) -> None:
        # Plans for several batteries are slow, and the first candidate is nearly always best.
        kinked = len(self.dual.probs) < SMOOTH_SCENARIOS
        every = len(self.dual.assets) == 1 and (kinked or last)
        for bids in node.mixture.candidates[: None if every else 1]:
            if not self._closed(bound):
                self._try(self._proposal(node, bids))

    def _try(self, proposal: Proposal) -> None:
        answer = self.recover(proposal)
        if (profit := float(self.dual.probs @ answer.values)) > self.profit:
            self.profit, self.best = profit, answer
