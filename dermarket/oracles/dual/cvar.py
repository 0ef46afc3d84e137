"""The search under risk aversion: a cutting-plane method on the dual representation of CVaR.

The measure is the lowest mean under any probabilities in its risk envelope, so the best mean under
any of them is a bound. Each plan adds a cut to a master LP, which finds the worst probabilities for
all plans so far. Its dual values mix those plans' bids into one that is good under any.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dermarket.compiled import Floats, clock
from dermarket.market.risk import Risk
from dermarket.oracles.dual.mixtures import Proposal
from dermarket.oracles.dual.search import REPORT_SECONDS, BidSearch, Effort, Stage
from dermarket.oracles.dynamic.battery_plans import BestResponse
from dermarket.oracles.outcome import Goal

STABILISATION = 0.6  # the weight of the stability centre, the best probabilities so far
ROUNDS_A_STAGE = 3
SHORTEST_ROUND = 10  # iterations


def search_with_risk(
    searches: list[BidSearch],
    risk: Risk,
    goal: Goal,
    effort: Effort,
    report: Callable[[list[BestResponse], float], object],
) -> tuple[list[BestResponse], float]:
    """The best plan of each search, and a bound on the measure of their sum."""
    problem = searches[0].dual.problem
    master, best = _MasterLP(problem.probability, risk), _Incumbent(problem.probability, risk)
    probs = centre = problem.probability
    proposed: list[tuple[Proposal, ...]] = []
    share, reported = np.inf, clock()
    for stage in _rounds(effort):
        if problem.price_impact and proposed and stage[0] < share:
            for search, answer in zip(searches, best.answers, strict=True):
                search.move_tangents(answer.position, best.value / len(searches))
        proposals, bounds = zip(*(search.advance(probs, stage) for search in searches), strict=True)
        values, share = best.update(searches, proposals), stage[0]
        if sum(bounds) < best.bound:
            best.bound = sum(bounds)
            centre = probs if proposed else (probs + risk.odds(probs, values)) / 2
        proposed.append(proposals)
        worst, weights, estimate = master.add_cut(values)
        if estimate > best.value + (best.bound - best.value) / 10 and weights.max() < 1:
            best.update(searches, [_mixed(own, weights) for own in zip(*proposed, strict=True)])
        if goal.met(best.value, best.bound) or not goal.seconds_left:
            break
        if goal.watcher and clock() > reported + REPORT_SECONDS:
            report(best.answers, best.bound)
            reported = clock()
        probs = STABILISATION * centre + (1 - STABILISATION) * worst
    return best.answers, best.bound


def _rounds(effort: Effort) -> Iterator[Stage]:
    for share, iterations in effort.stages:
        for _ in range(ROUNDS_A_STAGE):
            yield share, max(iterations // ROUNDS_A_STAGE, SHORTEST_ROUND)


def _mixed(proposals: tuple[Proposal, ...], weights: Floats) -> Proposal:
    return replace(proposals[-1], bids=weights @ [proposal.bids for proposal in proposals])


class _Incumbent:
    """The plans with the highest risk measure so far, and the lowest bound."""

    def __init__(self, probability: Floats, risk: Risk) -> None:
        self._probability, self._risk = probability, risk
        self.answers: list[BestResponse] = []
        self.value, self.bound = -np.inf, np.inf

    def update(self, searches: list[BidSearch], proposals: Sequence[Proposal]) -> Floats:
        """Recover a plan from each search's proposal, and return their sum in each scenario."""
        answers = [search.recover(own) for search, own in zip(searches, proposals, strict=True)]
        values = np.sum([answer.values for answer in answers], axis=0)
        if (value := self._risk.measure(self._probability, values)) > self.value:
            self.value, self.answers = value, answers
        return values


class _MasterLP:
    """Finds the probabilities in the risk envelope that minimise the best plan's mean."""

    def __init__(self, probability: Floats, risk: Risk) -> None:
        import highspy  # slow to import, and most solves end without it

        self._low = (1 - risk.weight) * probability
        self._high = self._low + risk.weight * probability / (1 - risk.level)
        self._probability, self._risk, self._scale = probability, risk, 0.0
        self._columns = np.arange(len(probability) + 1, dtype=np.int32)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("presolve", "off")
        limits = np.append(self._low, -np.inf), np.append(self._high, np.inf)
        highs.addVars(len(self._columns), *limits)
        highs.changeColCost(len(probability), 1.0)
        highs.addRow(1, 1, len(probability), self._columns[:-1], np.ones_like(probability))

    def add_cut(self, values: Floats) -> tuple[Floats, Floats, float]:
        """Add a plan's cut. Return the probabilities, the best mix of plans, and the LP value."""
        highs, self._scale = self._highs, self._scale or np.abs(values).max() or 1.0
        row = np.append(values / self._scale, -1.0)
        highs.addRow(-np.inf, 0, len(row), self._columns, row)
        highs.run()
        solution = highs.getSolution()
        weights = np.abs(solution.row_dual[1:])
        if not (solution.dual_valid and weights.sum() > 0):
            return self._risk.odds(self._probability, values), np.ones(1), -np.inf
        value = highs.getObjectiveValue() * self._scale
        probs = self._into_envelope(np.array(solution.col_value[:-1]))
        return probs, weights / weights.sum(), value

    def _into_envelope(self, probs: Floats) -> Floats:
        """Remove the solver's tolerance: only probabilities within the envelope give a bound."""
        probs = probs.clip(self._low, self._high)
        missing = 1 - probs.sum()
        room = self._high - probs if missing > 0 else probs - self._low
        return probs + missing * room / (room.sum() or 1.0)
