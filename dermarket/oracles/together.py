"""Routes for members that keep their own batteries but settle together: `shared` and `peer`."""

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.ledger import Ledger, Plan, settle
from dermarket.market.problem import Problem
from dermarket.oracles.alone import solve_alone
from dermarket.oracles.battery_plans import dispatch_alone, plan_known_day
from dermarket.oracles.closing import close_gap
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.peer_bids import peer_commitment
from dermarket.oracles.portfolio_plans import split_flow, spread, take_turns
from dermarket.oracles.relaxation import Relaxation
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
    outcome, worthwhile = _search(problem, rule, goal, effort)
    if not exact:
        return outcome

    def price(plan: Plan) -> Ledger:
        return _best(_improved(problem, rule, plan), _reshared(problem, rule, plan))

    if rule == "peer" and problem.shape[0] == 1:
        outcome = close_gap(outcome, goal, price, total=worthwhile, member_rows=False)
    return close_gap(outcome, goal, price, total=worthwhile)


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
    pooled_flow = dispatch_alone(problem.pooled(), commitment.sum(axis=1, keepdims=True))[0][..., 0]
    ceiling = None
    if rule == "peer" and problem.charging != "grid":
        own = commitment if problem.charging == "surplus" else 0.0
        ceiling = np.maximum(problem.generation - own, 0)
    plan = Plan(commitment, split_flow(problem, pooled_flow, ceiling))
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
    return spread(
        problem, total, np.tensordot(odds, problem.generation, 1) - np.tensordot(odds, flow, 1)
    )


def _own_bids_matter(problem: Problem, rule: str) -> bool:
    return rule == "peer" and (problem.charging == "surplus" or problem.own_battery_first)


def _reshared(problem: Problem, rule: str, plan: Plan) -> Ledger:
    """The plan with its total commitment shared out again, to suit its flows."""
    share = peer_commitment if _own_bids_matter(problem, rule) else _share_commitment
    commitment = share(problem, plan.commitment.sum(axis=1), plan.flow)
    return _improved(problem, rule, Plan(commitment, plan.flow))


def _plan_for(problem: Problem, rule: str, total: Floats) -> Ledger:
    pooled_flow = dispatch_alone(problem.pooled(), total[:, None])[0][..., 0]
    own_output = rule == "peer" and problem.charging != "grid"
    flow = split_flow(problem, pooled_flow, problem.generation if own_output else None)
    ledger = _reshared(problem, rule, Plan(total[:, None], flow))
    if _own_bids_matter(problem, rule):
        ledger = _best(ledger, dispatch_together(problem, rule, ledger.plan.commitment))
    return ledger


def _search(
    problem: Problem, rule: str, goal: Goal, effort: Effort
) -> tuple[Outcome, tuple[Floats, Floats]]:
    best: list[Ledger] = []

    def price(total: Floats) -> float:
        ledger = _plan_for(problem, rule, total)
        best[:] = [_best(*best, ledger)]
        return ledger.profit

    search = BidSearch(Relaxation(problem, rule), price, goal).run(effort)
    return Outcome(best[0], search.bound), search.worthwhile_range(search.profit)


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
