"""Routes for members that each settle alone: rule `individual`, and `pooled` on the sums."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dermarket.compiled import Floats, clock
from dermarket.market.ledger import Ledger
from dermarket.market.plan import Plan, by_member
from dermarket.oracles.dual.cvar import search_with_risk
from dermarket.oracles.dual.mixtures import Proposal
from dermarket.oracles.dual.newsvendor import is_newsvendor, solve_newsvendors
from dermarket.oracles.dual.relaxation import Relaxation, ScheduleRelaxation
from dermarket.oracles.dual.search import QUICK, REPORT_SECONDS, BidSearch, Effort
from dermarket.oracles.dynamic.battery_plans import BestResponse, commitment_of, plan_alone
from dermarket.oracles.general.gap_closing import close_gap
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.request import Request

SCHEDULE_ROUNDS = 4
# Of a member's even share of the time. Plan recovery overruns, which would starve the last ones.
SEARCHING_SHARE = 0.7


@dataclass
class _Part:
    """One member's outcome so far, and the bids that could still improve on it."""

    outcome: Outcome
    bid_limits: tuple[Floats, Floats] | None = None


def solve_alone(request: Request, goal: Goal, effort: Effort, exact: bool = False) -> Outcome:
    """Solve every member on its own. `exact` lets HiGHS close what the search leaves open."""
    if is_newsvendor(request):
        return solve_newsvendors(request)
    if request.certain:
        answer = plan_alone(request, gap=goal.gap)
        plan = replace(answer.plan, schedule=answer.plan.flow[0] if request.schedule else None)
        outcome = Outcome(request.settle(plan), float(answer.bounds[0]), request)
    elif request.averse:
        outcome = _search_with_risk(request, goal, effort)
    else:
        return _solve_members(request, goal, effort, exact)
    return _close(_Part(outcome), request, goal) if exact else outcome


def _solve_members(request: Request, goal: Goal, effort: Effort, exact: bool) -> Outcome:
    members = request.acting.shape[2]
    if members == 1:
        part = _search(request, goal, effort, exact)
        return _close(part, request, goal) if exact else part.outcome
    progress = _Progress(request, goal)
    # The kernels release the GIL, which pays once they are long beside the Python around them.
    workers = min(os.cpu_count() or 1, max(request.problem.shape[0] // 25, 1))

    def search(index: int) -> _Part:
        member = request.member(index)
        if index and not goal.seconds_left:
            return _Part(_idle(member))
        # Short of time, a rough plan for every member beats a polished one for the first few.
        seconds = goal.seconds_left * min(workers / (members - index), 1)
        seconds *= SEARCHING_SHARE if members - index > workers else 1
        part = _search(member, progress.goal_for(index, goal.gap, seconds), effort, exact)
        progress.record(index, part.outcome)
        return part

    pool, threaded = ThreadPoolExecutor(workers), workers > 1
    try:
        parts = list((pool.map if threaded else map)(search, range(members)))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    if exact:
        _close_members(parts, progress)
    return _joined(request, [part.outcome for part in parts])


class _Progress:
    """Members' outcomes as they come in, reported together while someone is watching."""

    def __init__(self, request: Request, goal: Goal) -> None:
        self.request, self.goal = request, goal
        self._outcomes: dict[int, Outcome] = {}
        self._due = clock() + REPORT_SECONDS

    def goal_for(self, index: int, gap: float, seconds: float) -> Goal:
        watcher = partial(self.record, index) if self.goal.watcher else None
        return replace(self.goal.for_step(gap, seconds), watcher=watcher)

    def record(self, index: int, outcome: Outcome) -> None:
        if self.goal.watcher is None:
            return
        self._outcomes[index], started = outcome, clock()
        if started > self._due:
            self._due, members = np.inf, range(self.request.acting.shape[2])
            for other in set(members) - self._outcomes.keys():
                self._outcomes.setdefault(other, _idle(self.request.member(other)))
            self.goal.report(_joined(self.request, [self._outcomes[other] for other in members]))
            self._due = clock() + max(REPORT_SECONDS, 20 * (clock() - started))


def _joined(request: Request, outcomes: list[Outcome]) -> Outcome:
    plan = by_member([outcome.ledger.plan for outcome in outcomes])
    failure = max(outcome.failure for outcome in outcomes)
    return Outcome(request.settle(plan), sum(part.bound for part in outcomes), request, failure)


def _recover_plan(member: Request, goal: Goal, proposal: Proposal) -> BestResponse:
    problem, dual = member.acting, proposal.dual
    offer = proposal.bids.reshape(problem.levels, -1, 1)
    offer = offer.clip(problem.min_commitment, problem.max_commitment)
    commitment = commitment_of(problem, np.maximum.accumulate(offer))
    if (schedule := dual.schedule(proposal.multipliers, proposal.smoothing)) is not None:
        schedule = member.settle(Plan(commitment, np.zeros(problem.shape), schedule)).plan.schedule
    return plan_alone(member, commitment, schedule, goal.gap / 4, dual.tangents)


def _bid_search(
    member: Request, goal: Goal, scheduled: bool, earlier: BidSearch | None = None
) -> BidSearch:
    def report(search: BidSearch) -> None:
        goal.report(Outcome(_with_schedule(member, search.best.plan, goal), search.bound, member))

    kind = ScheduleRelaxation if scheduled else Relaxation
    relax = partial(kind, member.acting, "shared", member.storage_price)
    return BidSearch(relax, partial(_recover_plan, member, goal), goal, report, earlier)


def _search(member: Request, goal: Goal, effort: Effort, exact: bool) -> _Part:
    costly = _pays_for_redispatch(member)
    search = _bid_search(member, goal, scheduled=False).run(QUICK if costly else effort)
    outcome = Outcome(_with_schedule(member, search.best.plan, goal), search.bound, member)
    if costly and not goal.settled(outcome):
        search = _bid_search(member, goal, scheduled=True, earlier=search)
        search.run(replace(effort, stages=effort.stages[1:]))
        ledger = _with_schedule(member, search.best.plan, goal)
        outcome = outcome.merged(Outcome(ledger, search.bound, member))
    if effort.linear_programs and not exact:
        outcome = close_gap(outcome, goal, exact=False)
    if not exact or goal.settled(outcome):
        return _Part(outcome)
    low, high = search.tightened_limits(outcome.objective)
    shape = outcome.ledger.plan.commitment.shape[:-1]
    return _Part(outcome, (low.reshape(shape), high.reshape(shape)))


def _pays_for_redispatch(request: Request) -> bool:
    return request.schedule and request.problem.redispatch_cost > 0


def _search_with_risk(request: Request, goal: Goal, effort: Effort) -> Outcome:
    """The measure is of the members' sum, so they share the worst-case probabilities."""

    def outcome_of(answers: list[BestResponse], bound: float) -> Outcome:
        plan = by_member([answer.plan for answer in answers])
        return Outcome(_with_schedule(request, plan, goal), bound, request)

    def report(answers: list[BestResponse], bound: float) -> None:
        goal.report(outcome_of(answers, bound))

    members, costly = range(request.acting.shape[2]), _pays_for_redispatch(request)
    searches = [_bid_search(request.member(index), goal, costly) for index in members]
    return outcome_of(*search_with_risk(searches, request.risk, goal, effort, report))


def _close_members(parts: list[_Part], progress: _Progress) -> None:
    """Hand members to HiGHS, widest gap first, until the sum is within the gap."""
    goal = progress.goal
    profits = np.array([part.outcome.objective for part in parts])
    bounds = np.array([part.outcome.bound for part in parts])
    for done, index in enumerate(np.argsort(profits - bounds, kind="stable").tolist()):
        if goal.met(profits.sum(), bounds.sum()) or not goal.seconds_left:
            return
        # Profits of opposite sign cancel, and the members' gaps must then be that much smaller.
        share = max(abs(profits.sum()), 1.0) / np.maximum(np.abs(profits), 1.0).sum()
        seconds = goal.seconds_left / min(len(parts) - done, 4)
        part, own = parts[index], progress.goal_for(index, goal.gap * share, seconds)
        part.outcome = _close(part, progress.request.member(index), own)
        profits[index], bounds[index] = part.outcome.objective, part.outcome.bound


def _close(part: _Part, request: Request, goal: Goal) -> Outcome:
    if goal.settled(part.outcome):
        return part.outcome  # a report would settle every member's plan once more
    goal.report(part.outcome)
    return close_gap(part.outcome, goal, partial(_dispatched, request, goal), total=part.bid_limits)


def _dispatched(request: Request, goal: Goal, plan: Plan) -> Ledger:
    """The best dispatch of a plan's bid, starting from its schedule."""
    best = plan_alone(request, request.settle(plan).plan.commitment, gap=goal.gap / 4).plan
    return _with_schedule(request, replace(best, schedule=plan.schedule), goal)


def _with_schedule(request: Request, plan: Plan, goal: Goal) -> Ledger:
    """Settle a plan. If the request has a schedule, optimise it and the flows alternately."""
    if not request.schedule:
        return request.settle(plan)
    ledgers, planned, problem = [], plan.schedule, request.problem
    for _ in range(SCHEDULE_ROUNDS if problem.redispatch_cost else 1):
        if planned is None:
            weights = problem.probability
            planned = np.quantile(plan.flow, 0.5, axis=0, weights=weights, method="inverted_cdf")
        planned = request.settle(replace(plan, schedule=planned)).plan.schedule
        plan = plan_alone(request, plan.commitment, planned, goal.gap / 4).plan
        ledgers.append(request.settle(plan))
        planned = None
    return max(ledgers, key=request.value)


def _idle(member: Request) -> Outcome:
    """For a member that time did not reach: bid the mean output, under a very loose bound."""
    problem = member.acting
    asset, net = problem.assets[0], problem.generation - problem.load
    bid = np.tensordot(problem.probability, net, 1)
    largest_bid = max(abs(asset["min_commitment"]), abs(asset["max_commitment"]))
    largest_position = (problem.generation + problem.load).max() + largest_bid
    largest_position += asset["max_charge"] + asset["max_discharge"]
    prices = np.maximum(np.abs(problem.surplus_price), np.abs(problem.penalty_price))
    money = np.abs(problem.scenario_da_price) * largest_bid + prices * largest_position
    money += np.abs(problem.premium * problem.generation)[..., 0]
    if member.storage_price is not None:
        money += np.abs(member.storage_price[..., 0]) * asset["storage_capacity"]
    bound = problem.probability @ money.sum(axis=1)
    bound += abs(problem.terminal_price) * asset["storage_capacity"]
    commitment = commitment_of(problem, np.stack([bid] * problem.levels))
    plan = Plan(commitment, np.zeros(problem.shape), 0 * bid if member.schedule else None)
    return Outcome(member.settle(plan), float(bound), member)
