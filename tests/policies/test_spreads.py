from dataclasses import replace

import numpy as np
import pytest

from dermarket import Problem
from dermarket.policies.heuristics import newsvendor_bid
from dermarket.policies.past import Past
from dermarket.policies.spreads import SpreadModel, standard_error, with_guard


def single_pricing(rng, days, mean=0.0, memory=0.0, steps=24, **terms):
    """Spreads that keep a share `memory` of the step before, around a price of 50."""
    spread = 20 * rng.standard_normal((days, steps))
    for t in range(1, steps):
        spread[:, t] += memory * spread[:, t - 1]
    price = 50 + mean + spread
    return Problem(
        generation=rng.uniform(4, 6, (days, steps, 1)),
        da_price=np.full(steps, 50),
        rt_price=price,
        penalty_price=price,
        max_commitment=12,
        **terms,
    )


def past_of(problem):
    return Past.from_outlook(problem, np.full(problem.shape[1:], 5.0))


@pytest.mark.parametrize("memory", [0.0, 0.7])
def test_expected_prices_come_near_those_of_the_true_law(memory):
    rng = np.random.default_rng(0)
    seen, unseen = (past_of(single_pricing(rng, 300, memory=memory)) for _ in range(2))
    expected = SpreadModel(seen).as_expected(unseen)
    truth = 50 + memory * (unseen.surplus[:, :-1] - 50)
    assert np.sqrt(np.mean((expected.surplus[:, 1:] - truth) ** 2)) < 2.5
    assert expected.penalty == pytest.approx(expected.surplus)


def test_an_expected_price_reads_neither_its_own_step_nor_later_output():
    past = past_of(single_pricing(np.random.default_rng(0), 50, memory=0.7))
    model, steps = SpreadModel(past), np.arange(24)
    prices = np.where(steps >= 10, 999, past.surplus)
    output = np.where(steps[:, None] > 10, 0, past.output)
    changed = replace(past, surplus=prices, penalty=prices, output=output)
    before, after = model.as_expected(past).surplus, model.as_expected(changed).surplus
    assert np.array_equal(before[:, :11], after[:, :11])
    assert (before[:, 11] != after[:, 11]).all()


@pytest.mark.parametrize("mean", [0, -40, 500])
def test_no_estimated_spread_sends_a_bid_beyond_the_usual_output(mean):
    problem = single_pricing(np.random.default_rng(0), 30, mean)
    assert set(newsvendor_bid(problem).ravel()) <= {0, 12}
    careful = newsvendor_bid(with_guard(problem, standard_error(problem)))
    low, high = np.quantile(problem.generation, [0.28, 0.72], axis=0)
    assert ((careful >= low) & (careful <= high)).all() or not mean
    assert ((careful >= 4) & (careful <= 6)).all()


def test_caution_leaves_alone_a_certain_day_and_prices_that_already_penalise():
    rng = np.random.default_rng(0)
    single = single_pricing(rng, 30)
    rt = single.rt_price
    dual = single.replace(rt_price=np.minimum(rt, 50), penalty_price=np.maximum(rt, 50))
    for problem in (single.scenario(0), dual, single_pricing(rng, 30, price_impact=3)):
        assert with_guard(problem, standard_error(problem)) == problem
