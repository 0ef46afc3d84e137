"""Draws are spread on purpose, and still have the law."""

import numpy as np
import pytest
from scipy import special, stats

from dermarket.scoring.ceiling.distribution import (
    draw_continuations,
    market_draws,
    settling_prices,
    stratified_normals,
)
from tests.scoring.ceiling.normal import DA_PRICE, MEMORY, SHOCK, NormalLaw


def test_each_set_has_one_draw_in_each_stratum_and_anywhere_in_it():
    uniform = special.ndtr(stratified_normals(np.random.default_rng(0), 300, 5, 2))
    strata, within = np.divmod(5 * uniform, 1)
    assert (np.sort(strata, axis=1) == np.arange(5)[:, None]).all()
    assert stats.kstest(within.ravel(), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(uniform.reshape(-1, 2).T)[0, 1]) < 0.08


def test_continuations_come_in_mirrored_pairs_with_the_laws_spread():
    drawn = draw_continuations(NormalLaw(True, 5.0), np.random.default_rng(0), 512)
    shocks = (drawn.market - MEMORY * drawn.seen_market) / SHOCK
    for normals in (shocks[..., 0], (drawn.auction[..., 0] - DA_PRICE) / 5):
        assert normals[::2] == pytest.approx(-normals[1::2])
        assert normals.std(axis=0) == pytest.approx(1, abs=0.02)
    assert np.array_equal(drawn.seen_market[:, 1:], drawn.market[:, :-1])


@pytest.mark.parametrize("spread", [0.0, 5.0])
def test_each_continuation_is_one_scenario_at_its_own_prices(spread):
    law = NormalLaw(False, spread, spread=7.0)
    drawn = draw_continuations(law, np.random.default_rng(0), 4)
    problem = drawn.problem(law, drawn.prices)
    assert problem.rt_price == pytest.approx(problem.scenario_da_price + drawn.market[..., 0])
    assert problem.penalty_price == pytest.approx(problem.rt_price + 7)
    assert np.array_equal(drawn.seen_market, drawn.market)


def test_importance_weights_give_the_moments_of_a_standard_normal():
    law = NormalLaw(True)
    law.market_noises = 2
    normals, weights = market_draws(law, np.random.default_rng(0), 200, 64)
    moments = [(weights * normals[..., 1] ** power).sum(axis=1).mean() for power in range(5)]
    assert moments == pytest.approx([1, 0, 1, 0, 3], abs=0.06)
    assert np.mean(np.abs(normals) > 2) > 0.15  # the law's own share is 0.046


@pytest.mark.parametrize("curtailment", [False, True])
def test_hidden_prices_are_settled_at_their_expectations(curtailment):
    law, rng = NormalLaw(True, 30.0, 7.0, curtailment=curtailment), np.random.default_rng(0)
    drawn = draw_continuations(law, rng, 64)
    mean = drawn.auction[..., 0] + MEMORY * drawn.seen_market[..., 0]
    floored = mean * stats.norm.cdf(mean / SHOCK) + SHOCK * stats.norm.pdf(mean / SHOCK)
    expected = np.stack([floored if curtailment else mean, mean + 7], axis=-1)
    assert mean.min() < -SHOCK
    assert np.abs(settling_prices(law, drawn, rng) - expected).max() < 0.2


def test_spill_that_is_a_decision_leaves_negative_prices_as_they_are():
    law, rng = NormalLaw(False, 30.0, curtailment="dispatch"), np.random.default_rng(0)
    drawn = draw_continuations(law, rng, 64)
    assert settling_prices(law, drawn, rng)[..., 0].min() < 0
