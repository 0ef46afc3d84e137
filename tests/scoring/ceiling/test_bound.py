"""The bound where the truth is known."""

from functools import cache

import numpy as np
import pytest

from dermarket.oracles.outcome import Goal
from dermarket.oracles.routes import answer, hindsight
from dermarket.scoring.ceiling.bound import batch_bound, fitted_penalty, simplest_rule
from dermarket.scoring.ceiling.distribution import draw_continuations, settling_prices
from dermarket.scoring.ceiling.penalty import StoragePenalty
from dermarket.scoring.ceiling.summary import margin_of
from tests.scoring.ceiling.normal import NormalLaw
from tests.scoring.ceiling.tiny import MARKET_STAYS, SURPLUS, TinyLaw, causal_optimum

pytestmark = pytest.mark.slow

RULE, BATCHES, COUNT = "individual", 64, 512

either_timing = pytest.mark.parametrize("hidden", [False, True], ids=["seen", "hidden"])


def estimate(hidden, penalised):
    """The bound, and half the width of its 95% interval."""
    law, rng = TinyLaw(hidden), np.random.default_rng(0)
    penalty = fitted_penalty(law, RULE, rng, COUNT) if penalised else None
    batches = (draw_continuations(law, rng, COUNT) for _ in range(BATCHES))
    bounds = np.array([[batch_bound(law, RULE, penalty, drawn, rng).bound for drawn in batches]])
    return bounds.mean(), margin_of(bounds)


honest = cache(estimate)


def holds(hidden, bound, margin):
    return bound + margin >= causal_optimum(hidden)


@either_timing
def test_whole_mwh_lose_the_exact_solution_nothing(hidden):
    assert causal_optimum(hidden, parts=2) == pytest.approx(causal_optimum(hidden))


@either_timing
def test_the_bound_lies_between_the_causal_optimum_and_hindsight(hidden):
    law = TinyLaw(hidden)
    drawn = draw_continuations(law, np.random.default_rng(1), 128)
    days = drawn.problem(law, drawn.prices)
    seen = np.mean([hindsight(days.scenario(i), RULE).profit for i in range(len(drawn))])
    for penalised in (False, True):
        bound, margin = honest(hidden, penalised)
        assert margin < 0.01 * bound
        assert holds(hidden, bound, margin)
        assert bound + margin < seen


@either_timing
def test_the_penalty_removes_most_of_the_foresight(hidden):
    (loose, margin), (tight, _) = honest(hidden, False), honest(hidden, True)
    assert loose - margin > causal_optimum(hidden)
    assert tight - causal_optimum(hidden) < 0.5 * (loose - causal_optimum(hidden))


@either_timing
def test_a_biased_penalty_is_caught(hidden, monkeypatch):
    """An expectation that is 5% low, as a regression's might be, charges for merely storing."""
    surprise = StoragePenalty._surprise

    def biased(self, values, weights):
        unforeseen = surprise(self, values, weights)
        return unforeseen + 0.05 * (values[:, 0] - unforeseen)

    monkeypatch.setattr(StoragePenalty, "_surprise", biased)
    assert not holds(hidden, *estimate(hidden, True))


def test_a_hidden_price_is_expected_from_the_price_before_it():
    law, rng = TinyLaw(True), np.random.default_rng(2)
    drawn = draw_continuations(law, rng, 256)
    before = drawn.prices[:, :-1, 0]
    expected = MARKET_STAYS * before + (1 - MARKET_STAYS) * (SURPLUS.sum() - before)
    error = settling_prices(law, drawn, rng)[:, 1:, 0] - expected
    assert np.abs(error).max() < 1.5
    assert abs(error.mean()) < 0.05


@pytest.mark.parametrize(
    ("rule", "terms", "simplest"),
    [
        ("shared", {}, "pooled"),
        ("shared", {"max_import": 1}, "shared"),
        ("shared", {"charge_efficiency": [0.8, 0.9]}, "shared"),
        ("shared", {"price_impact": 1}, "pooled"),
        ("individual", {}, "individual"),
        ("peer", {"storage_capacity": 0}, "peer"),
    ],
)
def test_only_shared_batteries_that_act_as_one_are_pooled(rule, terms, simplest):
    assert simplest_rule(NormalLaw(False, sizes=[1, 2], **terms).template, rule) == simplest


@pytest.mark.parametrize(("rule", "bids"), [("individual", [3, 4.5]), ("peer", [7.5])])
def test_the_penalty_is_fitted_for_the_bid_of_each_party(rule, bids):
    law = NormalLaw(False, sizes=[1, 2], min_commitment=[3, 4.5], max_commitment=[3, 4.5])
    offer = fitted_penalty(law, rule, np.random.default_rng(0), 8)._offer
    assert offer.tolist() == [[bids] * 4]


def test_a_batchs_bound_is_just_above_its_penalised_optimum():
    law, rng = NormalLaw(True, spread=30.0, sizes=[1, 2]), np.random.default_rng(0)
    penalty = fitted_penalty(law, RULE, rng, 8)
    outcome = batch_bound(law, RULE, penalty, draw_continuations(law, rng, 32), rng)
    assert outcome.request.storage_price.any()
    optimum = answer(outcome.request, Goal(0.0)).objective
    assert optimum - 1e-6 <= outcome.bound < 1.001 * optimum
