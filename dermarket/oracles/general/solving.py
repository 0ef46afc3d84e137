"""Solve a request on the general model, in independent parts where it has them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dermarket.compiled import Floats, clock
from dermarket.errors import InputError, SolverError
from dermarket.market.plan import Plan, by_member, by_scenario
from dermarket.market.risk import Risk
from dermarket.oracles.general.gap_closing import MAX_CELLS, can_build
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.request import Request

if TYPE_CHECKING:
    from dermarket.oracles.general.refinement import Refinement


def solve_general(
    request: Request,
    goal: Goal,
    *,
    exact: bool = True,
    commitment: Floats | None = None,
    schedule: Floats | None = None,
) -> Outcome:
    """A legal plan and a proven bound, keeping any `commitment` and battery `schedule` given.

    Without `exact`, only LPs are solved, and a gap may remain.
    """
    request = request if schedule is None else replace(request, schedule=True)
    whole, (scenarios, _, members) = _Job(request, commitment, schedule), request.acting.shape
    if not request.averse and request.extend is None:
        if request.rule == "individual" and members > 1:
            parts = [whole.member(index) for index in range(members)]
            return _Parts(request, parts, np.ones(members), by_member).solve(goal, exact)
        decided = commitment is not None and (schedule is not None or not request.schedule)
        if decided and scenarios > 1 and exact:
            parts = [replace(whole, request=request.scenario(index)) for index in range(scenarios)]
            odds = request.problem.probability
            return _Parts(request, parts, odds, by_scenario).solve(goal, exact)
    work = whole.relaxed(goal)
    if work is not None and exact:
        work.close(goal)
    if work is not None and work.best is not None:
        return work.best
    if request.extend is None:
        return whole.idle()
    cause = " within the time limit. Allow more time" if goal.timed_out.is_set() else ""
    raise SolverError(f"No plan was found that satisfies the rows that extend added{cause}.")


def break_ties(known: Outcome, request: Request, goal: Goal, *, exact: bool = True) -> Outcome:
    """Among plans whose CVaR is that of `known`, seek the one with the highest expected profit.

    The result's `failure` is this step's own.
    """
    if not can_build(request.acting, goal):
        return replace(known, failure="")
    from dermarket.oracles.general.model import Floor, GeneralModel
    from dermarket.oracles.general.refinement import Refinement

    def whole(tied: Outcome) -> Outcome:
        return replace(known, ledger=tied.ledger, request=request, failure=tied.failure)

    mean = replace(request, risk=Risk())
    best, worth = Outcome(known.ledger, math.inf, mean), request.value(known.ledger)
    # Rounding can put the known plan's own CVaR just out of the model's reach.
    for loose in (False, True):
        model = GeneralModel(mean, floor=Floor(request.risk, worth, loose))
        work = Refinement(model, Outcome(best.ledger, math.inf, mean), partial=True)
        work.relax(goal.for_part(whole))
        if exact:
            work.close(goal.for_part(whole))
        best = work.best or best
        if not best.failure:
            break
    return whole(best)


@dataclass(frozen=True)
class _Job:
    """A request, and whatever has been decided a day ahead."""

    request: Request
    commitment: Floats | None
    schedule: Floats | None

    def member(self, index: int) -> "_Job":
        decided = (None if x is None else x[..., [index]] for x in (self.commitment, self.schedule))
        return _Job(self.request.member(index), *decided)

    def idle(self) -> Outcome:
        """The plan to fall back on: idle batteries, and by default a bid of the mean net output."""
        acting, commitment, schedule = self.request.acting, self.commitment, self.schedule
        if commitment is None:
            net = np.minimum(acting.generation - acting.load, acting.max_export)
            commitment = np.tensordot(acting.probability, net, 1)
        if acting.bid_prices is not None and np.ndim(commitment) == 2:
            commitment = np.stack([commitment] * acting.levels)
        if schedule is None and self.request.schedule:
            schedule = np.zeros(acting.shape[1:])
        ledger = self.request.settle(Plan(commitment, np.zeros(acting.shape), schedule))
        return Outcome(ledger, math.inf, self.request)

    def relaxed(self, goal: Goal) -> "Refinement | None":
        """The work after its LP, or None if there is no time to build the model."""
        request = self.request
        if (cells := request.acting.generation.size) > MAX_CELLS:
            raise InputError(
                f"With {', '.join(sorted(request.needs))}, this problem is solved as one model, of "
                f"{cells:,} scenarios x steps x members; the limit is {MAX_CELLS:,}. "
                "Use fewer scenarios or members, or a pooled formulation."
            )
        if not can_build(request.acting, goal):
            return None
        # scipy and HiGHS are slow to import, and most solves end without them.
        from dermarket.oracles.general.model import GeneralModel
        from dermarket.oracles.general.refinement import Refinement

        idle = self.idle()
        legal, known = idle.ledger.plan, idle if request.extend is None else None
        model = GeneralModel(
            request,
            own=None if self.commitment is None else (legal.offer, legal.offer),
            planned=None if self.schedule is None else legal.schedule,
        )
        work = Refinement(model, known)
        if known is not None:
            goal.report(known)
        work.relax(goal)
        return work


class _Parts:
    """Jobs whose weighted values add up to a request's. `join` puts their plans together."""

    def __init__(
        self,
        request: Request,
        jobs: list[_Job],
        weights: Floats,
        join: Callable[[list[Plan]], Plan],
    ) -> None:
        self.request, self.jobs, self.weights, self.join = request, jobs, weights, join
        self.outcomes = [job.idle() for job in jobs]
        self._next_report = 0.0

    def solve(self, goal: Goal, exact: bool) -> Outcome:
        """Relax every part, then close the widest gaps until the sum is within the goal."""
        works = {}
        for index in map(int, np.flatnonzero(self.weights)):
            work = self.jobs[index].relaxed(replace(goal, watcher=None))
            if work is not None and work.best is not None:
                work.solver.forget()
                works[index] = work
                self._update(goal, index, work.best)
        # The second pass hands on the time that the first did not need.
        for patience in (4, 1) if exact else ():
            widest = np.argsort(
                self._weighted("objective") - self._weighted("bound"), kind="stable"
            )
            for done, index in enumerate(i for i in widest.tolist() if i in works):
                worth = self._weighted("objective")
                if goal.met(worth.sum(), self._weighted("bound").sum()) or not goal.seconds_left:
                    break
                # Values of opposite sign cancel, so the parts' gaps must be that much smaller.
                share = max(abs(worth.sum()), 1.0) / np.maximum(abs(worth), self.weights).sum()
                seconds = goal.seconds_left / min(len(works) - done, patience)
                own = goal.for_step(goal.gap * share, seconds)
                works[index].close(replace(own, watcher=partial(self._update, goal, index)))
                works[index].solver.forget()
        return self._whole()

    def _weighted(self, name: str) -> Floats:
        values = [getattr(outcome, name) for outcome in self.outcomes]
        return self.weights * np.where(self.weights > 0, values, 0.0)

    def _update(self, goal: Goal, index: int, outcome: Outcome) -> None:
        self.outcomes[index] = outcome
        if goal.watcher is not None and (began := clock()) >= self._next_report:
            goal.report(self._whole())
            self._next_report = began + 10 * (clock() - began)  # joining many parts takes time

    def _whole(self) -> Outcome:
        ledger = self.request.settle(self.join([part.ledger.plan for part in self.outcomes]))
        failure = max(part.failure for part in self.outcomes)
        return Outcome(ledger, float(self._weighted("bound").sum()), self.request, failure)
