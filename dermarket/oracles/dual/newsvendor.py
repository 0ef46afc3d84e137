"""Members with no battery and no other decision: each step's bid is a newsvendor's, exactly."""

import numpy as np

from dermarket.market.plan import Plan
from dermarket.oracles.outcome import Outcome
from dermarket.oracles.request import Request

SUPPORTED_TERMS = frozenset({"da_price", "premium"})  # with no spill, a premium is a constant


def is_newsvendor(request: Request) -> bool:
    """Whether `solve_newsvendors` takes the request."""
    return request.needs <= SUPPORTED_TERMS and not request.problem.storage_capacity.any()


def solve_newsvendors(request: Request) -> Outcome:
    """All members at once. Profit's only breakpoints are the scenarios' outputs, so try each."""
    problem = request.acting
    order = problem.generation.argsort(axis=0)
    limits = problem.min_commitment, problem.max_commitment
    low, high = (np.broadcast_to(limit, problem.shape[1:])[None] for limit in limits)
    bids = np.vstack([low, np.take_along_axis(problem.generation, order, 0).clip(low, high), high])
    # Passing a scenario's output turns its lost sale of surplus into a penalty.
    change = problem.probability[:, None] * (problem.surplus_price - problem.penalty_price)
    first = problem.probability @ (problem.scenario_da_price - problem.surplus_price)
    slope_changes = np.take_along_axis(change[..., None], order, 0)
    slopes = first[:, None] + np.vstack([0 * low, slope_changes.cumsum(axis=0)])
    gains = np.vstack([0 * low, (slopes * np.diff(bids, axis=0)).cumsum(axis=0)])
    best = np.take_along_axis(bids, gains.argmax(axis=0)[None], 0)[0]
    ledger = request.settle(Plan(best, np.zeros(problem.shape)))
    return Outcome(ledger, ledger.profit, request)
