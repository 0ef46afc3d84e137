"""The oracle solves of a scorecard: hindsight, two-stage, and a bid's best dispatch."""

from dataclasses import dataclass, replace

import numpy as np

from dermarket.compiled import Floats
from dermarket.data.tasks import Task
from dermarket.market.ledger import Ledger, settle
from dermarket.market.offers import cleared_levels
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.oracles import routes
from dermarket.oracles.outcome import Outcome
from dermarket.scoring.jobs import Arrays, result_of


@dataclass(frozen=True, eq=False)
class OracleSolver:
    """Solves the oracles for one task and rule."""

    task: Task
    rule: str
    time_limit: float
    schedule: bool

    def hindsight(self, day: int, days: int) -> Arrays:
        """The perfect-foresight optimum of the whole episode."""
        outcome = routes.hindsight(self.task.actual(day, days), self.rule, self.time_limit)
        ledger = _break_bid_ties(outcome.ledger)
        if self.schedule:  # scheduling the actual flows avoids any redispatch cost
            plan = replace(ledger.plan, schedule=ledger.plan.flow[0])
            ledger = settle(ledger.problem, self.rule, plan)
        return result_of(ledger, days, ledger, outcome.bound)

    def two_stage(self, day: int) -> Arrays:
        """The best bid on the day's outlook, cleared at the real prices and then dispatched."""
        outlook, actual = self.task.outlook(day), self.task.actual(day)
        bid = routes.two_stage(outlook, self.rule, schedule=self.schedule)
        commitment = _cleared(bid.ledger.plan, outlook, actual)
        best = self.best_dispatch(actual, commitment, bid.ledger.plan.schedule)
        return result_of(best.ledger, 1, best.ledger, best.bound) | {"bid_gap": np.array([bid.gap])}

    def best_dispatch(
        self, actual: Problem, commitment: Floats, schedule: Floats | None
    ) -> Outcome:
        """The perfect-foresight dispatch, with the day-ahead commitment and schedule fixed."""
        return routes.best_dispatch(
            actual, self.rule, commitment, self.time_limit, schedule=schedule
        )


def _cleared(plan: Plan, outlook: Problem, actual: Problem) -> Floats:
    if outlook.bid_prices is None:
        return plan.commitment
    levels = cleared_levels(outlook.bid_prices, actual.scenario_da_price)[0]
    return plan.offer[levels, np.arange(len(levels))]


def _break_bid_ties(ledger: Ledger) -> Ledger:
    """Set the bid to the delivered energy in each step where that earns as much.

    Under dual pricing the optimal bid is not unique in most steps, and a solver picks extreme ones.
    """
    problem, rule, plan = ledger.problem, ledger.rule, ledger.plan
    acting = problem.under(rule)
    delivered = ledger.position[0] + plan.commitment
    if rule == "shared" and acting.max_commitment.sum() > 0:
        # Only the sum counts, and a member's own part could lie outside its limits.
        shares = acting.max_commitment / acting.max_commitment.sum()
        delivered = delivered.sum(axis=1, keepdims=True) * shares
    rounding = 1e-12 * float(np.abs(ledger.money).sum())
    changed = settle(problem, rule, replace(plan, commitment=delivered))
    gain = (changed.money - ledger.money)[0].sum(axis=1)
    bid = np.where(gain[:, None] >= -rounding, delivered, plan.commitment)
    plain = settle(problem, rule, replace(plan, commitment=bid))
    return plain if plain.profit >= ledger.profit - rounding else ledger
