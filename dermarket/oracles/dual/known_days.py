"""Hindsight for several batteries without a solver, on days when they do not affect each other."""

from dataclasses import replace

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.problem import Problem
from dermarket.oracles.dual.portfolio_plans import share_commitment, spread
from dermarket.oracles.dynamic.battery_plans import commitment_of, plan_alone
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.request import Request


def known_day(request: Request, goal: Goal) -> Outcome | None:
    """A plan and a bound for a problem with one scenario, which meet if the members decouple."""
    problem = request.problem
    if problem.shape[0] > 1:
        return None
    if problem.charging != "surplus":
        return at_one_price(request, None)
    return _peers_from_surplus(request) if request.rule == "peer" else None


def at_one_price(request: Request, commitment: Floats | None) -> Outcome:
    """Lagrangian decomposition by member: each plans alone, at one price for all that it injects.

    Whatever the price, their earnings and the most that the market pays beyond it make a bound.
    It is tight where the market's money is linear in the injection: under single pricing, or
    when the bid is free to follow. Batteries may not charge from surplus alone.
    """
    problem = request.problem
    limits = problem.min_commitment.sum(), problem.max_commitment.sum()
    if commitment is not None:
        limits = (problem.cleared(commitment.reshape(-1, *problem.shape[1:])).sum(axis=2),) * 2
    da, surplus, penalty = problem.scenario_da_price, problem.surplus_price, problem.penalty_price
    price = da if problem.price_impact else np.minimum(np.maximum(da, surplus), penalty)
    own_output = request.rule == "peer" and problem.charging == "generation"
    linear = problem.replace(
        rt_price=price,
        penalty_price=price,
        bid_prices=None,
        price_impact=0.0,
        curtailment=problem.may_spill and problem.curtailment,
        charging="generation" if own_output else "grid",
        min_commitment=0.0,
    )
    alone = replace(request, problem=linear, rule="individual")
    answer = plan_alone(alone, np.zeros(problem.shape[1:]))
    beyond = _market_money(problem, price, limits, _injection_range(problem))[0]
    bound = float(problem.probability @ (answer.bounds + beyond.sum(axis=1)))
    if commitment is None:
        total = _market_money(problem, price, limits, (answer.position.sum(axis=2),) * 2)[1]
        commitment = share_commitment(problem, total.repeat(problem.levels, 0), answer.plan.flow)
    return Outcome(request.settle(replace(answer.plan, commitment=commitment)), bound, request)


def _injection_range(problem: Problem) -> tuple[Floats, Floats]:
    assets, idle = problem.assets, problem.generation - problem.load
    least = idle - problem.generation * problem.may_spill - assets["max_charge"]
    least = np.maximum(least, np.minimum(-problem.max_import, idle))
    most = np.minimum(idle + assets["max_discharge"], problem.max_export)
    return least.sum(axis=2), most.sum(axis=2)


def _market_money(
    problem: Problem, price: Floats, bids: tuple[Floats, Floats], injections: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The most that the market pays beyond `price` for an injection and a bid, and that bid.

    For each position the best bid is at a limit, so the best position is where that limit changes,
    at 0, or at the peak of a parabola.
    """
    da, sides = problem.scenario_da_price, (problem.surplus_price, problem.penalty_price)
    corners = [injection - bid for injection in injections for bid in bids]
    impact = problem.price_impact
    peaks = [(side - base) / (2 * impact) for side in sides for base in (da, price) if impact]
    position = np.clip([0 * da, *corners, *peaks], corners[1], corners[2])
    bid = np.where(
        da > price,
        np.minimum(bids[1], injections[1] - position),
        np.maximum(bids[0], injections[0] - position),
    )
    money = (da - price) * bid + (
        np.where(position > 0, *sides) - price - impact * position
    ) * position
    best = money.argmax(axis=0)[None]
    return np.take_along_axis(money, best, 0)[0], np.take_along_axis(bid, best, 0)[0]


def _peers_from_surplus(request: Request) -> Outcome | None:
    """The decomposition for peers that charge from surplus, where being short never pays.

    Rule `peer` keeps total discharge within the total commitment, so a step earns at most
    DA * discharge + max(DA, surplus price) * (output - spill - charge). That is a sum over
    members: what they would earn alone with no limit on their commitments.
    """
    problem = request.problem
    if problem.price_impact or (problem.penalty_price < problem.scenario_da_price).any():
        return None
    ample = problem.generation.max(axis=(0, 1)) + problem.assets["max_discharge"]
    unlimited = problem.replace(min_commitment=0, max_commitment=ample)
    answer = plan_alone(replace(request, problem=unlimited, rule="individual"))
    # What a member may not commit itself goes to members that are not charging.
    own, free = answer.plan.offer[0], np.where(answer.plan.flow[0] > 0, 0, np.inf)
    offer = np.stack([spread(problem, own.sum(axis=1), own, free)] * problem.levels)
    plan = replace(answer.plan, commitment=commitment_of(problem, offer))
    return Outcome(request.settle(plan), float(answer.bounds[0]), request)
