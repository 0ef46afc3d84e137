"""Primal heuristics for several batteries that settle together. They give plans, not bounds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from dermarket.compiled import Floats, Records, frozen, kernel
from dermarket.market.battery import flow_range, stored_after
from dermarket.market.ledger import Ledger
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.oracles.dual.block_ascent import sweep_batteries
from dermarket.oracles.dynamic.battery_plans import commitment_of, plan_alone
from dermarket.oracles.outcome import Goal
from dermarket.oracles.request import Request

SWEEPS = 2
ROUGH_GAP = 1e-3  # for price impact, in a plan that is only a start


def spread(problem: Problem, total: Floats, *levels: Floats) -> Floats:
    """Share totals (..., time) out: fill members' limits level by level, each pro rata."""
    shape = (*total.shape, problem.shape[2])
    low, high = (
        np.broadcast_to(v, shape) for v in (problem.min_commitment, problem.max_commitment)
    )
    stops = np.maximum.accumulate([low, *(np.clip(level, low, high) for level in levels), high])
    commitment = stops[0].copy()
    for below, above in pairwise(stops):
        room = (above - below).sum(axis=-1)
        left = total - commitment.sum(axis=-1)
        share = np.divide(left, room, np.zeros_like(room), where=room > 0)
        commitment += np.clip(share, 0, 1)[..., None] * (above - below)
    return commitment


def share_commitment(problem: Problem, total: Floats, flow: Floats) -> Floats:
    """Commitments that cover each member's expected discharge first, and then its output.

    `total` is over (time), or over (level, time).
    """
    drawn = -np.tensordot(problem.probability, flow + problem.load, 1)
    delivered = np.tensordot(problem.probability, problem.generation, 1) + drawn
    delivered = np.minimum(delivered, problem.max_export)
    offer = spread(problem, total.reshape(-1, len(drawn)), np.minimum(drawn, delivered), delivered)
    return commitment_of(problem, offer)


def pooled_request(request: Request) -> Request:
    """The request for one battery in place of all, at their mean `storage_price`."""
    problem, price = request.problem, request.storage_price
    if price is not None:
        capacity = problem.storage_capacity
        price = (price @ (capacity / (capacity.sum() or 1.0)))[..., None]
    return replace(request, problem=problem.pooled(), rule="individual", storage_price=price)


def follow_pool(request: Request, total: Floats, reserved: Floats | float) -> Floats:
    """The pooled battery's flows, shared out. Peers cannot charge from `reserved` output."""
    problem, pooled = request.problem, pooled_request(request)
    pooled_flow = plan_alone(pooled, total[..., None], gap=ROUGH_GAP).plan.flow[..., 0]
    own_output = request.rule == "peer" and problem.charging != "grid"
    ceiling = np.maximum(problem.generation - reserved, 0) if own_output else None
    return split_flow(problem, pooled_flow, ceiling)


def split_flow(problem: Problem, pooled_flow: Floats, ceiling: Floats | None = None) -> Floats:
    """Share a flow (scenario, time) out by what each battery can do, charging up to `ceiling`."""
    flow = np.full(problem.shape, np.inf) if ceiling is None else np.array(ceiling, order="C")
    _split_flow(problem.assets, frozen(pooled_flow), flow)
    return flow


@kernel
def _split_flow(assets: Records, pooled_flow: Floats, flow: Floats) -> None:
    scenarios, steps, members = flow.shape
    stored = np.empty(members)
    for s in range(scenarios):
        for i in range(members):
            stored[i] = assets[i].initial_charge
        for t in range(steps):
            able = 0.0
            for i in range(members):
                low, high = flow_range(assets[i], stored[i])
                flow[s, t, i] = min(high, flow[s, t, i]) if pooled_flow[s, t] > 0 else low
                able += flow[s, t, i]
            share = min(pooled_flow[s, t] / able, 1.0) if able else 0.0
            for i in range(members):
                flow[s, t, i] *= share
                stored[i] = stored_after(assets[i], stored[i], flow[s, t, i])


def improve(request: Request, goal: Goal, plan: Plan, sweeps: int = SWEEPS) -> Ledger:
    """Sweeps of block coordinate ascent over the batteries, kept in the scenarios that gain."""
    ledger = request.settle(plan)
    for _ in range(sweeps):
        if not goal.seconds_left:
            break
        before = ledger.plan
        flow, spill = sweep_batteries(request, ledger)
        swept = request.settle(replace(before, flow=flow, spill=spill))
        gain = request.scenario_values(swept) - request.scenario_values(ledger)
        if gain.max() <= 0:
            break
        if (worse := gain < 0).any():
            flow[worse] = before.flow[worse]
            spill[worse] = 0.0 if before.spill is None else before.spill[worse]
            swept = request.settle(replace(before, flow=flow, spill=spill))
        ledger = swept
    return ledger
