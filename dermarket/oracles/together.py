"""Routes for members that keep their own batteries but settle together: `shared` and `peer`."""

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.ledger import Ledger, Plan, settle
from dermarket.market.problem import Problem
from dermarket.oracles.alone import solve_alone
from dermarket.oracles.battery_plans import dispatch_alone, plan_known_day
from dermarket.oracles.closing import close_gap
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.portfolio_plans import split_flow, spread, take_turns
from dermarket.oracles.relaxation import PeerRelaxation, PortfolioRelaxation
from dermarket.oracles.search import BidSearch, Effort

TURNS = 2


def solve_together(
    problem: Problem, rule: str, goal: Goal, effort: Effort, *, exact: bool = False
) -> Outcome:
    """Solve under `shared` or `peer`. `exact` lets HiGHS close what the search leaves open."""
    if acts_as_one_battery(problem, rule):
        pooled = solve_alone(problem.pooled(), goal, effort, exact=exact)
        plan = pooled.ledger.plan
        flow = split_flow(problem, plan.flow[..., 0])
        commitment = _share_commitment(problem, plan.commitment[:, 0], flow)
        return Outcome(settle(problem, rule, Plan(commitment, flow)), pooled.bound)
    if rule == "peer" and (known := _peer_known_day(problem)) and goal.settled(known):
        return known
    outcome, search = _search(problem, rule, goal, effort)
    if not exact or goal.settled(outcome):
        return outcome
    low, high = (
        bids.reshape(-1, problem.shape[1]) for bids in search.worthwhile_range(outcome.profit)
    )
    total, own = (low[0], high[0]), (low[1:].T, high[1:].T) if len(low) > 1 else None

    def price(plan: Plan) -> Ledger:
        return _best(_improved(problem, rule, plan), _reshared(problem, rule, plan))

    if rule == "peer" and problem.shape[0] == 1:
        outcome = close_gap(outcome, goal, price, total=total, member_rows=False)
    return close_gap(outcome, goal, price, total=total, own=own)


def acts_as_one_battery(problem: Problem, rule: str) -> bool:
    """Whether the pooled problem has the same optimum, and its flows split without loss."""
    stores = problem.assets[problem.storage_capacity > 0]
    if not len(stores):
        return True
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


def dispatch_together(problem: Problem, rule: str, commitment: Floats) -> Ledger:
    """A good dispatch of a legal bid: follow the pooled battery, then let the batteries take turns."""
    reserved = commitment if problem.charging == "surplus" else 0.0
    plan = Plan(commitment, _follow_pool(problem, rule, commitment.sum(axis=1), reserved))
    if acts_as_one_battery(problem, rule):
        return settle(problem, rule, plan)
    return _improved(problem, rule, plan)


def _best(*ledgers: Ledger) -> Ledger:
    return max(ledgers, key=lambda ledger: ledger.profit)


def _improved(problem: Problem, rule: str, plan: Plan) -> Ledger:
    """The plan after some turns of best answers, kept only in the scenarios that they improve."""
    ledger = settle(problem, rule, plan)
    commitment = ledger.plan.commitment
    for _ in range(TURNS):
        flow = take_turns(problem, rule, commitment, ledger.plan.flow)
        turned = settle(problem, rule, Plan(commitment, flow))
        worse = turned.scenario_profit < ledger.scenario_profit
        flow[worse] = ledger.plan.flow[worse]
        ledger = settle(problem, rule, Plan(commitment, flow)) if worse.any() else turned
    return ledger


def _share_commitment(problem: Problem, total: Floats, flow: Floats) -> Floats:
    """Commitments that follow what each member expects to deliver."""
    odds = problem.probability
    drawn = -np.tensordot(odds, flow, 1)
    return spread(problem, total, drawn, np.tensordot(odds, problem.generation, 1) + drawn)


def _reshared(problem: Problem, rule: str, plan: Plan) -> Ledger:
    """The plan with its total commitment shared out again, to suit its flows."""
    commitment = _share_commitment(problem, plan.commitment.sum(axis=1), plan.flow)
    return _improved(problem, rule, Plan(commitment, plan.flow))


def _plan_for(problem: Problem, rule: str, bids: Floats) -> Ledger:
    """A plan from the dual's bids: the portfolio's in each step, then perhaps each member's."""
    total, *own = bids.reshape(-1, problem.shape[1])
    if own:
        commitment = np.column_stack(own)
        alone = Plan(commitment, dispatch_alone(problem, commitment)[0])
        return _best(dispatch_together(problem, rule, commitment), _improved(problem, rule, alone))
    return _reshared(problem, rule, Plan(total[:, None], _follow_pool(problem, rule, total, 0.0)))


def _follow_pool(problem: Problem, rule: str, total: Floats, reserved: Floats | float) -> Floats:
    """The pooled battery's flows, shared out. Peers cannot charge from `reserved` output."""
    pooled_flow = dispatch_alone(problem.pooled(), total[:, None])[0][..., 0]
    own_output = rule == "peer" and problem.charging != "grid"
    ceiling = np.maximum(problem.generation - reserved, 0) if own_output else None
    return split_flow(problem, pooled_flow, ceiling)


def _search(problem: Problem, rule: str, goal: Goal, effort: Effort) -> tuple[Outcome, BidSearch]:
    best: list[Ledger] = []

    def price(bids: Floats) -> float:
        ledger = _plan_for(problem, rule, bids)
        best[:] = [_best(*best, ledger)]
        return ledger.profit

    own_bids = rule == "peer" and problem.charging == "surplus"
    dual = PeerRelaxation(problem) if own_bids else PortfolioRelaxation(problem, rule)
    search = BidSearch(dual, price, goal).run(effort)
    return Outcome(best[0], search.bound), search


def _peer_known_day(problem: Problem) -> Outcome | None:
    """Hindsight without a solver, where being short never pays.

    Rule `peer` keeps total discharge within the total commitment, so a step earns at most
    DA * discharge + max(DA, surplus price) * (output - charge). That is a sum over members: what
    they would earn alone with no limit on their commitments.
    """
    if problem.shape[0] > 1 or problem.charging != "surplus":
        return None
    if (problem.penalty_price < problem.da_price).any():
        return None
    ample = problem.generation.max(axis=(0, 1)) + problem.assets["max_discharge"]
    plan, bound = plan_known_day(problem.replace(min_commitment=0, max_commitment=ample))
    commitment = spread(
        problem, plan.commitment.sum(axis=1), plan.commitment, np.where(plan.flow[0] > 0, 0, np.inf)
    )
    return Outcome(settle(problem, "peer", Plan(commitment, plan.flow)), bound)
