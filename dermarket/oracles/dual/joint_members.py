"""Routes for members that keep their own batteries but settle together: `shared` and `peer`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.ledger import Ledger
from dermarket.market.plan import Plan, by_scenario
from dermarket.market.problem import Problem
from dermarket.market.terms.premium import has_merit_order
from dermarket.oracles.dual.cvar import search_with_risk
from dermarket.oracles.dual.fixed_binaries import FixedBinariesLP
from dermarket.oracles.dual.known_days import known_day
from dermarket.oracles.dual.mixtures import Proposal
from dermarket.oracles.dual.portfolio_plans import (
    follow_pool,
    improve,
    pooled_request,
    share_commitment,
    split_flow,
    spread,
)
from dermarket.oracles.dual.relaxation import PeerRelaxation, PortfolioRelaxation, Relaxation
from dermarket.oracles.dual.search import QUICK, BidSearch, Effort
from dermarket.oracles.dual.separate_members import solve_alone
from dermarket.oracles.dynamic.battery_plans import BestResponse, plan_alone
from dermarket.oracles.general.gap_closing import close_gap
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.request import Request

# Below this many scenarios x steps x members, the whole MILP is as quick as its scenarios are.
SMALL_CELLS = 500
# Above this many, the search for peers starts with these efforts, and a quick one ends there.
LARGE_CELLS = 30_000
BRIEF = (
    Effort(((0.1, 10), (0.02, 15), (0.005, 20))),
    Effort(((0.006, 20),), ((4, (0.004, 10)),)),
)
# In steps x members of one scenario. Above the first, the MILP of peers' dispatch hardly improves
# on its rounded LP within seconds. Above the second, the LP itself takes that long.
MOST_PEER_CELLS, MOST_REDISPATCH_CELLS = 2_000, 5_000
POLISH_NODES = 60
FINE_DIVES = ((12, (0.0003, 150)), (25, (0.002, 40)), (25, (0.0005, 60)))


def solve_together(request: Request, goal: Goal, effort: Effort, exact: bool = False) -> Outcome:
    """Solve under `shared` or `peer`. `exact` lets HiGHS close what the search leaves open."""
    if acts_as_one_battery(request.problem, request.rule, request.storage_price):

        def disaggregate(pooled: Outcome) -> Outcome:
            ledger = request.settle(_disaggregate(request.problem, pooled.ledger.plan))
            return replace(pooled, ledger=ledger, request=request)

        pooled = pooled_request(request)
        return disaggregate(solve_alone(pooled, goal.for_part(disaggregate), effort, exact))
    known = known_day(request, goal)
    if known and goal.settled(known):
        return known
    outcome, search = _search(request, goal, effort)
    outcome = outcome.merged(known or outcome)
    if not (exact or effort.linear_programs) or goal.settled(outcome):
        return outcome
    scenarios, cells = request.problem.shape[0], request.problem.generation.size
    if scenarios > 1 and cells > SMALL_CELLS:
        outcome = _polish(request, outcome, search, goal, exact)
    return _close(request, outcome, search, goal) if exact else outcome


def acts_as_one_battery(problem: Problem, rule: str, storage_price: Floats | None = None) -> bool:
    """Whether the pooled problem has the same optimum, and its plan splits without loss."""
    return _batteries_pool(problem, rule, storage_price) and not has_merit_order(problem)


def _batteries_pool(problem: Problem, rule: str, storage_price: Floats | None) -> bool:
    """Whether the batteries can do together just what one would, at one `storage_price`."""
    if problem.market_terms & {"max_export", "max_import"}:
        return False  # each member has its own connection
    storing = problem.storage_capacity > 0
    if not len(stores := problem.assets[storing]):
        return True
    if storage_price is not None and np.ptp(storage_price[..., storing], axis=2).any():
        return False
    into, out = stores["charge_efficiency"], stores["discharge_efficiency"]
    if rule == "peer" or np.ptp(into) or np.ptp(out):
        return False
    if problem.charging != "surplus" and len(stores) > 1 and into[0] * out[0] < 1:
        return False  # two batteries may then burn energy by passing it between them
    capacity = stores["storage_capacity"]
    limits = np.array([stores["max_charge"] * into, stores["max_discharge"] / out]) / capacity
    unlimited = limits.min() >= 1 - 1e-12
    shapes = np.vstack([limits, stores["initial_charge"] / capacity])
    return bool(unlimited or np.ptp(shapes, axis=1).max() <= 1e-12)


def dispatch_together(
    request: Request, commitment: Floats, goal: Goal, schedule: Floats | None = None
) -> Outcome:
    """A good dispatch of a legal bid: the pooled battery's, improved by block coordinate ascent.

    The bound holds for this bid, and is infinite unless the batteries decouple.
    """
    problem = request.problem
    if acts_as_one_battery(problem, request.rule, request.storage_price) and schedule is None:
        total = commitment.sum(axis=-1, keepdims=True)
        pooled = plan_alone(pooled_request(request), total, gap=goal.gap)
        ledger = request.settle(replace(_disaggregate(problem, pooled.plan), commitment=commitment))
        return Outcome(ledger, float(problem.probability @ pooled.bounds), request)
    reserved = problem.cleared(commitment.reshape(-1, *problem.shape[1:]))
    flow = follow_pool(request, commitment.sum(axis=-1), reserved * (problem.charging == "surplus"))
    return Outcome(improve(request, goal, Plan(commitment, flow, schedule)), np.inf, request)


def redispatch(request: Request, ledger: Ledger, goal: Goal) -> Outcome:
    """Let HiGHS improve each scenario's flows. The bound holds only for the ledger's own bid."""
    problem, plan = request.problem, ledger.plan
    plans = [plan.scenario(index) for index in range(len(plan.flow))]
    bounds, bid, failure = np.full(len(plans), np.inf), plan.commitment, ""
    crowded = request.rule == "peer" and problem.charging == "surplus"
    crowded &= plan.flow[0].size > MOST_PEER_CELLS
    for index in range(len(plans)):
        if not goal.seconds_left:
            break
        day = request.scenario(index)
        share = goal.for_step(goal.gap, 2 * goal.seconds_left / (len(plans) - index + 1))
        known = Outcome(day.settle(plans[index]), np.inf, day)
        found = close_gap(known, share, own=(bid, bid), exact=not crowded)
        plans[index], bounds[index] = found.ledger.plan, found.bound
        failure = failure or found.failure
    likely = problem.probability > 0
    bound = float(problem.probability[likely] @ bounds[likely])
    best = replace(by_scenario(plans), commitment=bid)
    return Outcome(request.settle(best), bound, request, failure)


def _disaggregate(problem: Problem, pooled: Plan) -> Plan:
    """The members' plan that does what one battery's does."""
    flow, spill = split_flow(problem, pooled.flow[..., 0]), None
    if problem.may_spill and pooled.spill is not None:
        output = problem.generation.sum(axis=2, keepdims=True)
        spill = problem.generation * (pooled.spill / np.where(output > 0, output, 1.0))
    return Plan(share_commitment(problem, pooled.commitment[..., 0], flow), flow, spill=spill)


def _search(request: Request, goal: Goal, effort: Effort) -> tuple[Outcome, BidSearch]:
    problem = request.problem
    found: list[Outcome] = []

    def recover(proposal: Proposal) -> BestResponse:
        ledger = _plan_for(request, goal, proposal)
        values = request.scenario_values(ledger)
        position = ledger.position if problem.price_impact else ledger.plan.flow
        return BestResponse(ledger.plan, values, values, position)

    def record(answers: list[BestResponse], bound: float) -> Outcome:
        outcome = Outcome(request.settle(answers[0].plan), bound, request)
        found[:] = [outcome.merged(found[0]) if found else outcome]
        goal.report(found[0])
        return found[0]

    def run(
        relax: Callable[..., Relaxation], work: Effort, earlier: BidSearch | None = None
    ) -> tuple[Outcome, BidSearch]:
        search = BidSearch(relax, recover, goal, lambda own: record([own.best], own.bound), earlier)
        if request.averse:
            return record(*search_with_risk([search], request.risk, goal, work, record)), search
        return record([search.run(work).best], search.bound), search

    own_bids = request.rule == "peer" and problem.charging == "surplus"
    own_bids &= not problem.may_spill and problem.levels == 1
    relax: Callable[..., Relaxation]
    relax = partial(PortfolioRelaxation, problem, request.rule, request.storage_price)
    if _batteries_pool(problem, request.rule, request.storage_price):  # but spill does not
        pooled = pooled_request(request)
        relax = partial(Relaxation, pooled.problem, "shared", pooled.storage_price, pool_of=problem)
    if not own_bids:
        return run(relax, effort)
    full = replace(effort, stages=effort.stages[2:])
    if problem.generation.size <= LARGE_CELLS:
        first, later = QUICK, [full]
    else:  # a rough plan comes first, in case the time limit ends the full search early
        first, later = BRIEF[0], [BRIEF[1]] if effort == QUICK else [BRIEF[1], full]
    outcome, search = run(relax, first)
    for work in later:
        if goal.settled(outcome):
            break
        outcome, search = run(partial(PeerRelaxation, problem, request.storage_price), work, search)
    return outcome, search


def _plan_for(request: Request, goal: Goal, proposal: Proposal) -> Ledger:
    """Recover a plan from the dual's bids: the portfolio's by level and step, then any members'."""
    problem = request.problem
    total, own = np.split(proposal.bids.reshape(-1, problem.shape[1]), [problem.levels])
    flow = proposal.dual.flows(proposal.multipliers, proposal.smoothing)
    if flow.shape != problem.shape:
        flow = split_flow(problem, flow[..., 0])
    commitment = (
        spread(problem, total[0], own.T) if len(own) else share_commitment(problem, total, flow)
    )
    return improve(request, goal, Plan(commitment, flow), sweeps=1)


def _polish(
    request: Request, outcome: Outcome, search: BidSearch, goal: Goal, exact: bool
) -> Outcome:
    """Improve a large plan by models that are much easier than the whole MILP, and its bound."""
    resolve_lp = FixedBinariesLP(request, goal)
    outcome = resolve_lp(outcome)
    if not (request.averse or goal.settled(outcome)):
        outcome = _search_further(request, outcome, search, goal, resolve_lp)
    affordable = request.problem.generation[0].size <= MOST_REDISPATCH_CELLS
    if not exact or not affordable or goal.settled(outcome):
        return outcome
    goal.report(outcome)
    polished = redispatch(request, outcome.ledger, goal.for_step(max(goal.gap / 4, 1e-4)))
    return resolve_lp(outcome.merged(replace(polished, bound=np.inf)))


def _search_further(
    request: Request, outcome: Outcome, search: BidSearch, goal: Goal, resolve_lp: FixedBinariesLP
) -> Outcome:
    """Minimise further and branch, and then dive again on any members' bids."""

    def found() -> Outcome:
        return Outcome(request.settle(search.best.plan), search.bound, request)

    goal.report(outcome)
    search.profit = outcome.objective  # so that only a better plan replaces `search.best`
    search.deepen()
    search.branch(POLISH_NODES)
    outcome = outcome.merged(found())
    for dive in FINE_DIVES if search.has_member_bids else ():
        if goal.settled(outcome):
            break
        goal.report(outcome)
        # A dive's quality shows only after its LP, so drop the incumbent to get each one's plan.
        search.profit = -np.inf
        search.dive(*dive)
        outcome = outcome.merged(resolve_lp(found()))
    return outcome


def _close(request: Request, outcome: Outcome, search: BidSearch, goal: Goal) -> Outcome:
    """Hand HiGHS the whole MILP, with the bids' limits tightened by the dual."""
    problem = request.problem
    scenarios, steps, _ = problem.shape
    if goal.settled(outcome):
        return outcome
    low, high = (bids.reshape(-1, steps) for bids in search.tightened_limits(outcome.objective))
    shape, levels = outcome.ledger.plan.commitment.shape[:-1], problem.levels
    total = low[:levels].reshape(shape), high[:levels].reshape(shape)
    own = (low[1:].T, high[1:].T) if search.has_member_bids else None

    def recover(plan: Plan) -> Ledger:
        shares = share_commitment(problem, plan.commitment.sum(axis=-1), plan.flow)
        plans = replace(plan, commitment=shares), plan
        return max((improve(request, goal, option) for option in plans), key=request.value)

    if request.rule == "peer" and scenarios == 1:
        outcome = close_gap(outcome, goal, recover, total=total, member_rows=False)
    return close_gap(outcome, goal, recover, total=total, own=own)
