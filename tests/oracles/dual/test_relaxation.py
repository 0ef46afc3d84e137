"""Every dual is a bound at any multipliers, and has the gradient that it reports."""

import numpy as np
import pytest
from hypothesis import given, settings

from dermarket.oracles.dual.relaxation import (
    PeerRelaxation,
    PortfolioRelaxation,
    Relaxation,
    ScheduleRelaxation,
)
from dermarket.oracles.general.solving import solve_general
from dermarket.oracles.outcome import Goal
from dermarket.oracles.request import Request
from tests.support import random_problem, random_terms_problem, seeds

every_dual = pytest.mark.parametrize("kind", ["one", "schedule", "shared", "peer", "own bids"])


def dual_and_request(kind, seed):
    stores = {"storage_capacity": [4, 6], "initial_charge": [1, 0], "redispatch_cost": 5}
    if kind == "own bids":
        problem = random_problem(seed, 3, 3, 2, charging="surplus", **stores)
    else:
        problem = random_terms_problem(seed, 3, 3, 2, **stores)
    rule = {"shared": "shared", "peer": "peer", "own bids": "peer"}.get(kind, "pooled")
    acting = problem.under(rule)
    charged = np.random.default_rng(seed).normal(0, 10, acting.shape)
    request = Request(problem, rule, kind == "schedule", storage_price=charged)
    if kind == "own bids":
        return PeerRelaxation(problem, charged), request
    if rule != "pooled":
        return PortfolioRelaxation(problem, rule, charged), request
    return (Relaxation if kind == "one" else ScheduleRelaxation)(acting, "shared", charged), request


@every_dual
@settings(max_examples=8)
@given(seeds)
def test_any_multipliers_give_a_bound(kind, seed):
    dual, request = dual_and_request(kind, seed)
    prices = np.random.default_rng(seed).normal(40, 40, dual.shape)
    bound = dual.evaluate(prices, dual.whole_box, 0.0, np.empty(dual.shape))
    assert bound >= solve_general(request, Goal(0)).objective - 1e-5


@every_dual
@given(seeds)
def test_the_gradient_is_that_of_the_smoothed_value(kind, seed):
    dual, rng = dual_and_request(kind, seed)[0], np.random.default_rng(seed)
    prices, gradient = rng.normal(40, 40, dual.shape), np.empty(dual.shape)

    def value(at):
        return dual.evaluate(at, dual.whole_box, 20.0, gradient)

    step = 1e-5 * rng.normal(size=dual.shape)
    rise = (value(prices + step) - value(prices - step)) / 2
    value(prices)
    slope = gradient * dual.scaling * dual.probs[:, None, None]
    assert rise == pytest.approx((slope * step).sum(), rel=1e-3, abs=1e-8)
