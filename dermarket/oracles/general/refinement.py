"""Solve the general model, settle each solution, and refine the model until the two agree."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dermarket.compiled import Floats
from dermarket.errors import SolverError
from dermarket.market.ledger import Ledger
from dermarket.market.offers import with_uncleared_filled
from dermarket.market.plan import Plan
from dermarket.oracles.general.model import GeneralModel
from dermarket.oracles.general.program import Found, Hints, InfeasibleError
from dermarket.oracles.general.solvers import solver_for
from dermarket.oracles.outcome import ROUNDING, Goal, Outcome, relative_gap

# Each round of tangents quarters the error, so this many reach any tolerance that solvers can.
ROUNDS = 30
FIRST_PLAN_GAP = 0.1


class _Solved(NamedTuple):
    """A solution with whole integers, how many families of rows it kept, and the gap asked."""

    point: Floats
    families: int
    gap: float


class Refinement:
    """Works on one model. `best` is the best legal plan so far, with a proven bound.

    `known` is a plan to start from. `price` may make a better legal plan of a solution than
    settlement does. `partial` says that the model's limits cut off plans no better than `known`.
    """

    def __init__(
        self,
        model: GeneralModel,
        known: Outcome | None = None,
        price: Callable[[Plan], Ledger] | None = None,
        *,
        partial: bool = False,
    ) -> None:
        self.model, self.request, self.best = model, model.request, known
        self.solver, self._price, self._partial = solver_for(model.request), price, partial
        self._bound = math.inf if known is None else known.bound
        self._solved: _Solved | None = None
        self._extension = None
        if self.request.extend is not None:
            from dermarket.oracles.general.labelled import extend  # linopy is slow to import

            self._extension = extend(model, self.request.extend)

    def relax(self, goal: Goal) -> None:
        """Solve the LP relaxation, and round it to a plan. The work is fixed, not timed."""
        with self._surviving_failure(goal):
            found = ledger = None
            for _ in range(ROUNDS):
                found = self.solver.solve(self.model.program(), goal, relaxed=True)
                if found is None:
                    return
                ledger, families = self._take(found, goal), len(self.model.rows)
                if self._settled(goal) or not self.model.add_tangents(found.point, goal.gap):
                    break
            assert found is not None and ledger is not None
            if not self.model.integer.any():
                self._solved = _Solved(found.point, families, 0.0)
            if self._price is None:
                read = self.model.binaries(ledger)
                self._polish(np.where(np.isnan(read), found.point, read), goal)

    def close(self, goal: Goal, *, plans_are_legal: bool = True) -> None:
        """Solve with integers, refining wherever a solution overstates its worth, until `goal`."""
        with self._surviving_failure(goal):
            while not self._settled(goal):
                changed = self._refine(goal)
                if not changed and self._solved is not None and self._solved.gap <= goal.gap:
                    return  # solving again would give the same answer
                # Without a plan in hand, finding one comes before proving anything.
                gap = max(goal.gap, FIRST_PLAN_GAP) if changed and self.best is None else goal.gap
                if (found := self._branch(replace(goal, gap=gap), plans_are_legal)) is None:
                    return
                self._solved = _Solved(found.point, len(self.model.rows), gap)
                self._take(found, goal)
                self._polish(found.point, goal)

    def fix_binaries(self, ledger: Ledger, goal: Goal) -> None:
        """Find the best of the plans that have the same binaries as a legal one."""
        with self._surviving_failure(goal):
            self._polish(np.nan_to_num(self.model.binaries(ledger)), goal)

    def _refine(self, goal: Goal) -> bool:
        """Cut off the last solution where it is wrong. Return whether the model is new since."""
        if self._solved is None:
            return True
        self.model.enforce_broken(self._solved.point)
        self.model.add_tangents(self._solved.point, goal.gap)
        return len(self.model.rows) > self._solved.families

    def _branch(self, goal: Goal, plans_are_legal: bool) -> Found | None:
        # Settlement and tangents each cost a little, so the solver is asked for less than the gap.
        gap = goal.gap * (0.7 if self.request.problem.price_impact else 0.98)
        enough = math.inf
        if gap and plans_are_legal and math.isfinite(self._bound):
            # The solver's own bound may be looser, so it would search on after the gap is met.
            enough = self._bound - gap * max(abs(self._bound) / (1 + goal.gap), 1.0)

        def progress(found: Found) -> None:
            self._take(found, goal, quickly=True)

        start = None if self.best is None else self.model.binaries(self.best.ledger)
        hints = Hints(start, enough, progress if goal.watcher else None)
        return self.solver.solve(self.model.program(), goal.for_step(gap), hints=hints)

    def _polish(self, integers: Floats, goal: Goal) -> None:
        """Fix the integers, and solve the LP that is left until its plan is legal and priced right.

        This also mends a solver's own plan, since a nearly-zero binary times M is not zero.
        """
        model = self.model
        lower = np.where(model.integer, integers.round(), -np.inf)
        upper = np.where(model.integer, lower, np.inf)
        if not model.integer.any() and not model.shut_lesser_sides(integers, upper):
            return
        with suppress(InfeasibleError):
            for _ in range(ROUNDS):
                if self._settled(goal):
                    return
                found = self.solver.solve(model.program().within(lower, upper), goal, relaxed=True)
                if found is None:
                    return
                self._take(replace(found, bound=math.inf), goal)
                # Each round's LP is worth no more than the last, so it may not be worth going on.
                if self.best and relative_gap(self.best.objective, found.objective) < ROUNDING / 4:
                    return
                shut = model.shut_lesser_sides(found.point, upper)
                if not model.add_tangents(found.point, goal.gap) and not shut:
                    return

    def _take(self, found: Found, goal: Goal, *, quickly: bool = False) -> Ledger:
        """Keep a solution's bound, and its plan if allowed and the best. Return that plan."""
        plan = self.model.plan(found.point)
        # A user's rows on levels that no scenario clears come before the rule that fills them.
        for option in (self._filled(plan), plan)[: 1 + (self._extension is not None)]:
            ledger = self.request.settle(option)
            if self._price is not None and not quickly:
                ledger = max(self._price(option), ledger, key=self.request.value)
            if self._allows(ledger, found.point):
                outcome = Outcome(ledger, math.inf, self.request)
                self.best = outcome if self.best is None else self.best.merged(outcome)
                break
        if self.best is None:
            self._bound = min(self._bound, found.bound)
            return ledger
        objective = self.best.objective
        if found.bound < objective - 1e-5 * max(abs(objective), 1.0) and not self._partial:
            raise SolverError(
                f"The solver's bound {found.bound} is below a plan's worth {objective}, so "
                "rounding has spoilt the solve. Rescale limits towards ordinary magnitudes."
            )
        self._bound = min(self._bound, max(found.bound, objective))
        self.best = replace(self.best, bound=self._bound)
        goal.report(self.best)
        return ledger

    def _filled(self, plan: Plan) -> Plan:
        low, high = self.model.own_limits
        if self.model.problem.levels == 1 or (low == high).all():
            return plan
        offer = with_uncleared_filled(plan.offer, self.model.problem.cleared_level)
        return replace(plan, commitment=offer)

    def _allows(self, ledger: Ledger, point: Floats) -> bool:
        """Whether a settled plan keeps the rows that settlement does not know."""
        model, floor = self.model, self.model.floor
        if floor is not None:
            values = self.request.scenario_values(ledger)
            if floor.risk.measure(model.problem.probability, values) < floor.value - floor.slack:
                return False
        extension = self._extension
        return extension is None or extension.holds(model.as_settled(point, ledger), model.scale)

    def _settled(self, goal: Goal) -> bool:
        return not goal.seconds_left if self.best is None else goal.settled(self.best)

    @contextmanager
    def _surviving_failure(self, goal: Goal) -> Iterator[None]:
        """If the solver fails, keep the plan and the bound in hand, unless it has done nothing."""
        try:
            yield
        except SolverError as error:
            # A solver that was asked for by name starts from an idle plan, which is no answer.
            never_ran = self.request.names_solver and math.isinf(self._bound) and not self._partial
            if self.best is not None and not never_ran:
                self.best = replace(self.best, failure=str(error))
                goal.report(self.best)
            elif isinstance(error, InfeasibleError) and self._extension is not None:
                raise SolverError(
                    "The extended model is infeasible: no plan satisfies both the market's rules "
                    "and the rows that extend added. Loosen those rows."
                ) from error
            else:
                raise
