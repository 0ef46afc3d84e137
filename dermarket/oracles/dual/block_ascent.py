"""Block coordinate ascent: the dynamic program optimises each battery with the others fixed."""

from dataclasses import replace
from typing import Any

import numpy as np

from dermarket.compiled import Floats, Ints, Records, frozen, kernel, lean_inner_kernel
from dermarket.market.ledger import Ledger
from dermarket.market.plan import Plan, read_plan
from dermarket.market.priced_step import best_spills
from dermarket.market.records import FROM_GENERATION, FROM_SURPLUS, PEER
from dermarket.market.steps import Series, portfolio_step, read_step
from dermarket.market.terms.premium import has_merit_order, premium_range
from dermarket.oracles.dynamic.battery_plans import best_flows, holding_price
from dermarket.oracles.dynamic.step_rewards import (
    best_trade,
    injection_range,
    reward_space,
    set_member,
    set_reward,
)
from dermarket.oracles.dynamic.tangents import tangents_near
from dermarket.oracles.request import Request

# What members together do in one step. They inject between `least` and `most`, as they spill.
# Under `peer`, `unmet` is their shortfall less their discharge beyond their own bids.
SUMS = np.dtype(
    [(name, "f8") for name in ("least", "most", "load", "bid", "charge", "discharge", "unmet")]
)
TINY = 1e-9
IMPACT_ERROR = 1e-4  # as a share of the profit


def sweep_batteries(request: Request, ledger: Ledger) -> tuple[Floats, Floats]:
    """The flows and the spill after one sweep over the batteries. They may need repair."""
    problem, plan = request.problem, ledger.plan
    steps, decided = problem.shape[1], plan.arrays()
    position = ledger.position if problem.price_impact else problem.generation[..., :1]
    error = IMPACT_ERROR * max(abs(ledger.profit), 1.0)
    tangents = tangents_near(problem, position.sum(axis=2), error)
    flow, spill = np.array(plan.flow), np.zeros(problem.shape)
    merit_order = has_merit_order(problem)
    marginal = np.zeros(problem.shape[:2])
    if merit_order:
        marginal = _in_merit_order(request, plan)[1]
    elif "premium" in problem.market_terms:
        marginal = premium_range(problem.premium, problem.generation)[1][..., 0]
    _sweep(
        problem.terms(request.rule, plan.schedule is not None),
        problem.assets,
        problem.series,
        holding_price(request),
        frozen(marginal),
        problem.cleared_level,
        decided.commitment,
        decided.schedule,
        tangents,
        reward_space(steps, tangents.shape[-1]),
        np.zeros((len(flow), steps), SUMS),
        flow,
        spill,
    )
    return flow, _in_merit_order(request, replace(plan, flow=flow))[0] if merit_order else spill


def _in_merit_order(request: Request, plan: Plan) -> tuple[Floats, Floats]:
    """The best spill beside a plan's flows, and the premium at the margin (scenario, time)."""
    problem = request.problem
    market = problem.terms(request.rule), problem.assets, problem.series, problem.cleared_level
    spill, marginal = np.empty(problem.shape), np.empty(problem.shape[:2])
    _spill_in_merit_order(*market, plan.arrays(), portfolio_step(problem.shape[2]), spill, marginal)
    return spill, marginal


@kernel
def _spill_in_merit_order(
    terms: Records,
    assets: Records,
    series: Series,
    cleared_level: Ints,
    plan: Any,
    steps: Records,
    spill: Floats,
    marginal: Floats,
) -> None:
    for s in range(spill.shape[0]):
        for t in range(spill.shape[1]):
            read_step(series, s, t, steps)
            read_plan(plan, cleared_level[s, t], s, t, steps)
            marginal[s, t] = best_spills(terms, assets, steps)
            for i in range(len(assets)):
                spill[s, t, i] = steps[i].spill


@lean_inner_kernel
def _set_member(
    step: Records,
    terms: Records,
    asset: Records,
    series: Series,
    cell: tuple[int, int, int],
    marginal: float,
) -> None:
    """`set_member`, where spill loses the `marginal` premium and dearer output is kept."""
    set_member(step, terms, asset, series, cell)
    step.premium = marginal
    if step.own_premium > marginal:
        step.spilled = step.unspilled


@lean_inner_kernel
def _own_range(terms: Records, step: Records, bid: float, flow: float) -> tuple[float, float]:
    """What a member can inject. A peer that charges from its surplus may not spill into its bid."""
    least, most = injection_range(step, flow)
    if terms.rule == PEER and terms.charging == FROM_SURPLUS and flow > 0:
        least = max(least, bid)
    return min(least, most), most


@lean_inner_kernel
def _accumulate(
    sums: Records, sign: float, terms: Records, step: Records, bid: float, flow: float
) -> None:
    least, most = _own_range(terms, step, bid, flow)
    sums.least += sign * least
    sums.most += sign * most
    sums.charge += sign * max(flow, 0.0)
    sums.discharge += sign * max(-flow, 0.0)
    sums.unmet += sign * (max(bid - most, 0.0) - max(-flow - bid, 0.0))


@lean_inner_kernel
def _join_others(step: Records, terms: Records, others: Records, bid: float) -> None:
    """Turn a member's step into the portfolio's, with the flows that the rule leaves it."""
    low, high, floor = -np.inf, np.inf, -np.inf
    if terms.charging == FROM_SURPLUS:
        floor = others.bid if others.charge > TINY else floor
        if terms.rule == PEER:
            low = (-bid if others.unmet >= -TINY else step.unspilled - bid) - others.unmet
            high = step.unspilled - bid if bid <= step.ceiling else 0.0
        else:
            low = 0.0 if others.charge > TINY else others.discharge - others.bid
            high = 0.0 if others.discharge > TINY else high
    elif terms.charging == FROM_GENERATION and terms.rule != PEER:
        floor = others.discharge - others.load
    step.low_bid = step.high_bid = others.bid
    step.unspilled += others.most
    step.ceiling += others.most
    step.spilled += others.least
    step.floor = min(max(step.floor + others.least, floor), step.unspilled, step.ceiling)
    step.low_flow = min(max(step.low_flow, low), 0.0)
    step.high_flow = max(min(step.high_flow, high, step.unspilled - step.floor), 0.0)


@kernel
def _sweep(
    terms: Records,
    assets: Records,
    series: Series,
    holding: Floats,
    marginal: Floats,
    cleared_level: Ints,
    offer: Floats,
    schedule: Floats,
    tangents: Floats,
    space: tuple[Records, Floats, Ints, Floats],
    sums: Records,
    flow: Floats,
    spill: Floats,
) -> None:
    day, rewards, counts, kinks = space
    scenarios, steps, members = flow.shape
    flows = np.empty(steps)
    for s in range(scenarios):
        for t in range(steps):
            for i in range(members):
                bid = offer[cleared_level[s, t], t, i]
                _set_member(day[t], terms, assets[i], series, (s, t, i), marginal[s, t])
                _accumulate(sums[s, t], 1.0, terms, day[t], bid, flow[s, t, i])
                sums[s, t].load += series.load[s, t, i]
                sums[s, t].bid += bid
        for i in range(members):
            for t in range(steps):
                step, bid = day[t], offer[cleared_level[s, t], t, i]
                _set_member(step, terms, assets[i], series, (s, t, i), marginal[s, t])
                _accumulate(sums[s, t], -1.0, terms, step, bid, flow[s, t, i])
                _join_others(step, terms, sums[s, t], bid)
                step.scheduled, step.holding = schedule[t, i], holding[s, t, i]
                set_reward(rewards, counts, t, kinks, terms, assets[i], step, tangents[s, t])
            best_flows(rewards, counts, terms, assets[i], flows)
            for t in range(steps):
                step, bid = day[t], offer[cleared_level[s, t], t, i]
                flow[s, t, i] = flows[t]
                if i == members - 1:  # keep the best total injection until it is shared out
                    flows[t] = best_trade(terms, step, tangents[s, t], flows[t])[1]
                _set_member(step, terms, assets[i], series, (s, t, i), marginal[s, t])
                _accumulate(sums[s, t], 1.0, terms, step, bid, flow[s, t, i])
        for t in range(steps if terms.may_spill else 0):
            room = sums[s, t].most - sums[s, t].least
            share = (sums[s, t].most - flows[t]) / room if room > 0 else 0.0
            for i in range(members):
                step, bid = day[t], offer[cleared_level[s, t], t, i]
                _set_member(step, terms, assets[i], series, (s, t, i), marginal[s, t])
                least, most = _own_range(terms, step, bid, flow[s, t, i])
                spill[s, t, i] = step.unspilled - flow[s, t, i] - most + share * (most - least)
