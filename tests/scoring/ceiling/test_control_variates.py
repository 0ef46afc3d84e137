"""The control variates that turn a few plays into a policy's expected profit.

One with the wrong sign or size is still unbiased, so exact values and variances are tested too.
"""

from dataclasses import replace

import numpy as np
import pytest

from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.oracles.outcome import Outcome
from dermarket.oracles.request import Request
from dermarket.scoring.ceiling.control_variates import (
    BIDS,
    Sample,
    oracle_arrays,
    play_arrays,
    policy_profit,
    sample_to_play,
)
from dermarket.scoring.ceiling.distribution import draw_continuations
from tests.scoring.ceiling.batches import stacked
from tests.scoring.ceiling.normal import STEPS, NormalLaw


def test_an_estimate_worked_by_hand():
    """Two continuations of two steps are played."""
    oracle = {
        "weights": [0.25, 0.75],
        "plan": 1000,
        "plan_played": [1200, 900],
        "storage_price": [[[5], [1]], [[-3], [0]]],
        "price_change": [[[2, 7], [-1, 9]], [[4, 4], [6, -8]]],
        "bids": [[0, 2, 4]],
        "bid_luck": [[[[10, 30, 70]], [[-9, 0, 4]]]],
    }
    play = {
        "profit": [1100, 860],
        "stored": [[[2], [2]], [[4], [1]]],
        "imbalance": [[[3, 0], [2, 0]], [[0, -1], [0, -3]]],
        "offer": [[[2.5], [0]]],
    }
    paid = 0.25 * (10 + 2) + 0.75 * -12
    repriced = 0.25 * (6 - 2) + 0.75 * (-4 + 24)
    luck = (0.75 * 30 + 0.25 * 70) - 9
    expected = 1000 - (0.25 * 100 + 0.75 * 40) - paid + repriced - luck
    assert policy_profit(stacked([oracle]), stacked([play])).tolist() == [[expected]] == [[936]]


@pytest.mark.parametrize("rule", ["individual", "pooled", "shared", "peer"])
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"bid_prices": [36], "price_impact": 0.7},
        {"min_commitment": [-2, 1], "max_commitment": [6, 1]},
        {"min_commitment": 3, "max_commitment": 3},
        {"max_commitment": 0.125},
    ],
    ids=["plain", "offers", "one-fixed-bid", "fixed-bids", "small-bids"],
)
@pytest.mark.parametrize("penalised", [False, True])
def test_no_luck_is_left_in_a_policy_that_dispatches_as_the_oracle(rule, terms, penalised):
    """Whatever it bids, any sample then gives its penalised mean over the whole batch."""
    law, rng = NormalLaw(True, 9.0, 25.0, sizes=[1, 0.5], **terms), np.random.default_rng(0)
    drawn = draw_continuations(law, rng, 12)
    real = drawn.problem(law, drawn.prices)
    expected = drawn.problem(law, drawn.prices + rng.normal(0, 9, drawn.prices.shape))
    acting = real.under(rule)
    flow = rng.normal(0, 1, acting.shape)
    price = rng.normal(0, 5, (12, STEPS, 2 if rule == "individual" else 1))
    request = Request(expected, rule, storage_price=price + 0 * flow if penalised else None)

    def tabled_bid():
        shares = np.sort(rng.integers(BIDS, size=(acting.levels, STEPS, 1)), axis=0) / (BIDS - 1)
        offer = acting.min_commitment + shares * (acting.max_commitment - acting.min_commitment)
        return offer if acting.levels > 1 else offer[0]

    oracle, plan = request.settle(Plan(tabled_bid(), flow)), Plan(tabled_bid(), flow)
    sample = Sample(np.array([7, 2, 4]), np.array([0.5, 0.125, 0.375]))
    plays = [settle(real.scenario(i), rule, replace(plan, flow=flow[[i]])) for i in sample.rows]
    estimate = policy_profit(
        stacked([oracle_arrays(Outcome(oracle, np.inf, request), drawn, sample)]),
        stacked([play_arrays(plays, plan.offer)]),
    )
    assert estimate.item() == pytest.approx(request.value(request.settle(plan)), rel=1e-9)


@pytest.mark.parametrize(
    ("moves", "sizes"),
    [
        # Each move is made up and down. Their lengths of 35, 20, 15, 10 and 5 add up to 170.
        ([(21, 28), (0, 20), (9, 12), (10, 0), (3, 4)], [3, 7]),  # 90 and 80
        ([(21, 28), (0, 20), (9, 12), (10, 0), (3, 4)], [2, 3, 5]),  # 70, 55 and 45
        ([(0.5, 0), (0.125, 0), (0, 0.125)], [2, 4]),  # in any currency
        ([(900, 0), (2, 0), (1, 0)], [1, 1, 2, 2]),
        ([(0, 0)] * 7, [5, 5, 4]),
        ([(0, 0)] * 16, [1] * 32),  # rounding must not leave a stratum empty
    ],
)
def test_strata_run_from_wild_prices_to_calm_and_share_the_wildness_evenly(moves, sizes):
    rng, count = np.random.default_rng(0), 2 * len(moves)
    prices = 50.0 + np.array([[move, np.negative(move)] for move in moves]).reshape(count, 1, 2)
    drawn = replace(draw_continuations(NormalLaw(False), rng, count), prices=prices)
    samples = [sample_to_play(drawn, len(sizes), rng) for _ in range(60)]
    strata = [sorted(set(rows)) for rows in np.transpose([rows for rows, _ in samples])]
    assert strata == [list(rows) for rows in np.split(np.arange(count), np.cumsum(sizes)[:-1])]
    assert samples[0].weights == pytest.approx(np.divide(sizes, count))
