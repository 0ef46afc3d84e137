"""Exact plans for batteries that each settle alone, by the dynamic program."""

from dataclasses import dataclass

import numpy as np

from dermarket.compiled import Floats, Ints, Records, frozen, inner_kernel, kernel
from dermarket.market.battery import flow_for
from dermarket.market.offers import with_uncleared_filled
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.market.records import FROM_SURPLUS
from dermarket.market.steps import Series
from dermarket.oracles.dynamic.piecewise import best_changes
from dermarket.oracles.dynamic.step_rewards import best_trade, reward_space, set_member, set_reward
from dermarket.oracles.dynamic.tangents import distance, first_tangents, refined
from dermarket.oracles.outcome import ROUNDING, relative_gap
from dermarket.oracles.request import Request

TANGENT_ROUNDS = 14


@dataclass(frozen=True)
class BestResponse:
    """A plan, what it earns in each scenario, and the most that any plan there can.

    The two differ only under price impact.
    """

    plan: Plan
    values: Floats
    bounds: Floats
    position: Floats  # (scenario, time, member)


def plan_alone(
    request: Request,
    commitment: Floats | None = None,
    schedule: Floats | None = None,
    gap: float = 0.0,
    tangents: Floats | None = None,
) -> BestResponse:
    """Each member's best flows and spill under a legal bid, with each scenario known.

    Without a `commitment` the bid is chosen too, which needs scenarios that are alike. Under
    price impact, tangents are added to `tangents` until the plan is within `gap` of the bound.
    """
    problem = request.acting
    tangents = first_tangents(problem, problem.shape[2]) if tangents is None else tangents
    for _ in range(TANGENT_ROUNDS):
        answer = _solve_with_tangents(request, commitment, schedule, tangents)
        earned, bound = problem.probability @ answer.values, problem.probability @ answer.bounds
        if relative_gap(float(earned), float(bound)) <= gap + ROUNDING / 10:
            break
        tangents = refined(tangents, answer.position)
    return answer


def dispatch_alone(
    problem: Problem, commitment: Floats, schedule: Floats | None = None
) -> tuple[Floats, float]:
    """The flows of `plan_alone`, and the expected profit."""
    answer = plan_alone(Request(problem, "individual"), commitment, schedule)
    return answer.plan.flow, float(problem.probability @ answer.values)


def plan_known_day(problem: Problem) -> tuple[Plan, float]:
    """Each member's best plan when there is one scenario, and the most that it can earn."""
    answer = plan_alone(Request(problem, "individual"))
    return answer.plan, float(answer.bounds[0])


def commitment_of(problem: Problem, offer: Floats) -> Floats:
    """An offer (level, time, member) in the form that a plan holds."""
    if problem.bid_prices is None:
        return offer[0]
    return with_uncleared_filled(offer, problem.cleared_level)


def holding_price(request: Request) -> Floats:
    """What `storage_price` charges, from then on, for each MWh that a step puts in a store."""
    if request.storage_price is None:
        return frozen(np.zeros(request.acting.shape))
    return frozen(request.storage_price[:, ::-1].cumsum(axis=1)[:, ::-1])


def _solve_with_tangents(
    request: Request, commitment: Floats | None, schedule: Floats | None, tangents: Floats
) -> BestResponse:
    problem, holding = request.acting, holding_price(request)
    steps, members = problem.shape[1:]
    limits = np.empty((2, problem.levels, steps, members))
    limits[0], limits[1] = (
        (problem.min_commitment, problem.max_commitment) if commitment is None else [commitment] * 2
    )
    bid, (flow, spill, position) = np.empty((steps, members)), np.empty((3, *problem.shape))
    bounds = -holding[:, 0] @ problem.initial_charge
    bounds += np.einsum("sti,sti->s", problem.premium, problem.generation)
    _plan_members(
        problem.terms("individual", schedule is not None),
        problem.assets,
        problem.series,
        holding,
        problem.cleared_level,
        limits,
        frozen(np.zeros_like(bid) if schedule is None else schedule),
        tangents,
        reward_space(steps, tangents.shape[-1]),
        (flow, spill, position),
        bid,
        bounds,
    )
    if commitment is None:
        commitment = commitment_of(problem, np.broadcast_to(bid, limits.shape[1:]))
    values = bounds
    if problem.price_impact:
        values = bounds - problem.price_impact * (distance(tangents, position) ** 2).sum((1, 2))
    return BestResponse(
        Plan(commitment, flow, schedule=schedule, spill=spill), values, bounds, position
    )


@inner_kernel
def best_flows(
    rewards: Floats, counts: Ints, terms: Records, asset: Records, flows: Floats
) -> float:
    """Fill `flows` with one battery's best response to `rewards`, and return the total reward."""
    total = best_changes(
        rewards, counts, asset.storage_capacity, asset.initial_charge, terms.terminal_price, flows
    )
    for t in range(len(flows)):
        flows[t] = flow_for(asset, flows[t])
    return total


@kernel
def _plan_members(
    terms: Records,
    assets: Records,
    series: Series,
    holding: Floats,
    cleared_level: Ints,
    bid_limits: Floats,
    schedule: Floats,
    tangents: Floats,
    space: tuple[Records, Floats, Ints, Floats],
    played: tuple[Floats, Floats, Floats],
    bid: Floats,
    totals: Floats,
) -> None:
    """Write `played` (flow, spill, position) and the last scenario's `bid`; add to `totals`."""
    (flow, spill, position), (day, rewards, counts, kinks) = played, space
    flows = np.empty(len(day))
    for s in range(len(totals)):
        for i in range(len(assets)):
            for t in range(len(day)):
                step, level = day[t], cleared_level[s, t]
                set_member(step, terms, assets[i], series, (s, t, i))
                step.low_bid = bid_limits[0, level, t, i]
                step.high_bid = bid_limits[1, level, t, i]
                if terms.charging == FROM_SURPLUS:
                    step.low_flow = max(step.low_flow, -step.high_bid)
                step.da_price = series.da_price[s, t]
                step.scheduled, step.holding = schedule[t, i], holding[s, t, i]
                set_reward(rewards, counts, t, kinks, terms, assets[i], step, tangents[s, t, i])
            totals[s] += best_flows(rewards, counts, terms, assets[i], flows)
            for t in range(len(day)):
                bid[t, i], injection = best_trade(terms, day[t], tangents[s, t, i], flows[t])
                flow[s, t, i], position[s, t, i] = flows[t], injection - bid[t, i]
                spill[s, t, i] = day[t].unspilled - flows[t] - injection
