"""The way from a request to its solver, for `solve`, scoring and controllers.

Each route declares what it takes. The general model takes whatever no route does, so a term that
a route does not know can never be ignored.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.market.terms import ENERGY_TERMS
from dermarket.oracles.dual.joint_members import (
    LARGE_CELLS,
    acts_as_one_battery,
    dispatch_together,
    redispatch,
    solve_together,
)
from dermarket.oracles.dual.known_days import at_one_price
from dermarket.oracles.dual.search import PERSISTENT, QUICK, THOROUGH, Effort
from dermarket.oracles.dual.separate_members import solve_alone
from dermarket.oracles.dynamic.battery_plans import plan_alone
from dermarket.oracles.general.solving import solve_general
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.request import Request

ALONE = ("individual", "pooled")
WIDEST_GAP = 0.0099


@dataclass(frozen=True)
class Route:
    """A fast solver, with the rules and the needs (see `Request.needs`) that it takes."""

    rules: tuple[str, ...]
    takes: frozenset[str]
    solve: Callable[[Request, Goal, Effort, bool], Outcome]


def _separate_members(request: Request, goal: Goal, effort: Effort, exact: bool) -> Outcome:
    def whole(part: Outcome) -> Outcome:
        return replace(part, ledger=request.settle(part.ledger.plan), request=request)

    if request.rule == "individual":
        return solve_alone(request, goal, effort, exact)
    return whole(solve_alone(request.member(0), goal.for_part(whole), effort, exact))


_TAKEN = ENERGY_TERMS | {"premium", "risk", "storage_price"}
ROUTES = (
    Route(ALONE, _TAKEN | {"schedule"}, _separate_members),
    Route(("shared", "peer"), _TAKEN, solve_together),
)


def route_for(request: Request) -> Route | None:
    """The first route that takes the request. None leaves it to the general model."""
    taking = (r for r in ROUTES if request.rule in r.rules and request.needs <= r.takes)
    return next(taking, None)


def answer(request: Request, goal: Goal, effort: Effort = THOROUGH, exact: bool = True) -> Outcome:
    """A legal plan and a proven bound. Without `exact`, no MILP is solved and a gap may remain."""
    if (route := route_for(request)) is None:
        return solve_general(request, goal, exact=exact)
    if exact and (goal.gap < 1e-5 or request.problem.shape[0] == 1):
        effort = QUICK  # the search cannot close such a gap, and only supplies a start
    return route.solve(request, goal, effort, exact)


def optimise(
    problem: Problem,
    rule: str,
    goal: Goal,
    effort: Effort = THOROUGH,
    *,
    schedule: bool = False,
    exact: bool = True,
) -> Outcome:
    """`answer`, for the expected profit."""
    return answer(Request(problem, rule, schedule), goal, effort, exact)


def hindsight(day: Problem, rule: str, time_limit: float | None = None) -> Outcome:
    """The exact optimum of a day with one scenario; a plan and a bound if time runs out."""
    return optimise(day, rule, Goal.within(0.0, time_limit))


def two_stage(problem: Problem, rule: str, schedule: bool = False) -> Outcome:
    """The two-stage optimum to a gap of 1e-3, or as near as a fixed amount of work gets.

    Where that leaves more than `WIDEST_GAP`, a larger fixed amount follows, except for many peers.
    No work is timed, so the result does not depend on the machine's speed.
    """
    request = Request(problem, rule, schedule)
    easy = rule in ALONE or acts_as_one_battery(problem, rule)
    outcome = answer(request, Goal(1e-3), THOROUGH if easy else QUICK, exact=False)
    large = rule == "peer" and problem.generation.size > LARGE_CELLS
    if outcome.gap <= WIDEST_GAP or large or route_for(request) is None:
        return outcome
    return outcome.merged(answer(request, Goal(WIDEST_GAP), PERSISTENT, exact=False))


def quick_bid(problem: Problem, rule: str) -> Floats:
    """A good two-stage bid, over (time, acting member), with `level` first if there are edges."""
    request = Request(problem, rule)
    return answer(request, Goal(1e-3), QUICK, _needs_integers(request)).ledger.plan.commitment


def quick_plan(problem: Problem, rule: str, commitment: Floats) -> Plan:
    """Flows and spill for a bid, each scenario known: best for one battery, good for several."""
    request, goal = Request(problem, rule), Goal(1e-5)
    bid = _within_limits(request, commitment)
    if route_for(request) is None:
        exact = _needs_integers(request)
        return solve_general(request, Goal(1e-3), exact=exact, commitment=bid).ledger.plan
    if rule in ALONE:
        return plan_alone(request, bid, gap=goal.gap).plan
    return dispatch_together(request, bid, goal).ledger.plan


def quick_dispatch(problem: Problem, rule: str, commitment: Floats) -> Floats:
    """The flows of `quick_plan`."""
    return quick_plan(problem, rule, commitment).flow


def best_dispatch(
    problem: Problem,
    rule: str,
    commitment: Floats,
    time_limit: float | None = None,
    schedule: Floats | None = None,
) -> Outcome:
    """A bid, and any day-ahead battery `schedule`, dispatched with hindsight.

    Batteries that settle together are left to a solver only within a `time_limit`. Without one,
    their bound may be infinite.
    """
    request, goal = Request(problem, rule), Goal.within(0.0, time_limit)
    if route_for(request) is None:
        return solve_general(request, goal, commitment=commitment, schedule=schedule)
    idle = np.zeros(request.acting.shape)
    legal = request.settle(Plan(_within_limits(request, commitment), idle, schedule)).plan
    bid, schedule = legal.commitment, legal.schedule
    if rule in ALONE:
        best = plan_alone(request, bid, schedule)
        outcome = Outcome(request.settle(best.plan), float(problem.probability @ best.bounds))
    else:
        outcome = dispatch_together(request, bid, goal, schedule)
    plain = rule not in ALONE and schedule is None
    if plain and problem.charging != "surplus" and not goal.settled(outcome):
        outcome = outcome.merged(at_one_price(request, bid))
    if goal.settled(outcome) or (time_limit is None and rule not in ALONE):
        return outcome
    if plain:
        return outcome.merged(redispatch(request, outcome.ledger, goal))
    return outcome.merged(solve_general(request, goal, commitment=bid, schedule=schedule))


def _needs_integers(request: Request) -> bool:
    """Rounding an LP may suit a new term badly, and one scenario's MILP is quick enough."""
    return route_for(request) is None and request.problem.shape[0] == 1


def _within_limits(request: Request, commitment: Floats) -> Floats:
    """A legal bid. One without levels stands for every level of an offer."""
    acting = request.acting
    bid = np.clip(commitment, acting.min_commitment, acting.max_commitment)
    if acting.bid_prices is None:
        return bid
    return np.maximum.accumulate(np.broadcast_to(bid, (acting.levels, *acting.shape[1:])))
