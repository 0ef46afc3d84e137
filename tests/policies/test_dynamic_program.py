import numpy as np
import pytest
from hypothesis import given

from dermarket import Problem, load_task
from dermarket.market.steps import steps_of
from dermarket.policies.correction import Correction
from dermarket.policies.levels import OUTPUT_PROBS, PRICE_PROBS, level_means, price_samples
from dermarket.policies.markov_chain import Chain, learn_chains
from dermarket.policies.past import Past
from dermarket.policies.values import Dispatcher
from tests.support import seeds

STEPS, STATES, CAPACITY, POWER, WEAR, TERMINAL = 3, 2, 3, 2, 4, 20


def random_dispatcher(rng):
    """Whole numbers and no losses, so that the best flows are whole and lie on the grid."""
    shape = (STEPS, STATES)
    surplus = rng.integers(-20, 100, shape)
    output, penalty = rng.integers(0, 6, shape), surplus + rng.integers(0, 60, shape)
    steps = steps_of(shape, output=output, surplus_price=surplus, penalty_price=penalty)
    odds, transition = rng.dirichlet(np.ones(STATES)), rng.dirichlet(np.ones(STATES), STATES)
    chain = Chain(steps, odds, transition, None, None)
    problem = Problem(
        generation=[[[6]]],
        da_price=[0],
        rt_price=[[0]],
        penalty_price=[0],
        storage_capacity=CAPACITY,
        max_charge=POWER,
        max_discharge=POWER,
        cycle_cost=WEAR,
        terminal_price=TERMINAL,
    )
    return Dispatcher(chain, problem.assets[0], problem.terms("pooled"), np.full((STEPS, 3), 9.0))


def by_enumeration(chain, bid, t, state, stored):
    if t == STEPS:
        return TERMINAL * stored
    output, surplus, penalty = chain.steps[["output", "surplus_price", "penalty_price"]][t, state]
    spare, options = output - bid[t], []
    for flow in range(-POWER, POWER + 1):
        if 0 <= stored + flow <= CAPACITY and -bid[t] <= flow <= max(spare, 0):
            price = surplus if spare > flow else penalty
            later = [by_enumeration(chain, bid, t + 1, s, stored + flow) for s in range(STATES)]
            now = price * (spare - flow) - WEAR * max(-flow, 0)
            options.append(now + chain.transition[state] @ later)
    return max(options)


@given(seeds)
def test_values_match_an_enumeration_of_the_tree(seed):
    rng = np.random.default_rng(seed)
    dispatcher, bid = random_dispatcher(rng), rng.integers(0, 5, STEPS).astype(float)
    expected = [
        [by_enumeration(dispatcher.chain, bid, 0, state, stored) for stored in range(CAPACITY + 1)]
        for state in range(STATES)
    ]
    assert dispatcher.values(bid, TERMINAL * dispatcher.levels).money[0, :, ::4] == pytest.approx(
        np.array(expected)
    )


@given(seeds)
def test_tuning_raises_the_expected_profit_of_a_random_bid(seed):
    rng = np.random.default_rng(seed)
    dispatcher, da = random_dispatcher(rng), rng.uniform(0, 120, STEPS)
    final = TERMINAL * dispatcher.levels

    def profit(bid):
        return da @ bid + dispatcher.chain.probs @ dispatcher.values(bid, final).money[0, :, 0]

    start = rng.uniform(0, 8, STEPS)
    assert profit(dispatcher.improve(start, da, 0.0, final)[0]) > profit(start)


def test_a_learned_chain_keeps_its_odds_and_expects_surprises_to_last():
    task = load_task()
    today = task.outlook(300, 120).pooled()
    forecast = task.forecast[300].sum(axis=1, keepdims=True)
    (chain,) = learn_chains(None, Past.from_outlook(today, forecast), today, forecast, 0 * forecast)
    output, penalty = chain.steps["output"], chain.steps["penalty_price"]
    assert chain.transition.sum(axis=1) == pytest.approx(1)
    assert chain.probs @ chain.transition == pytest.approx(chain.probs, abs=1e-3)
    margins = chain.probs.reshape(len(OUTPUT_PROBS), -1)
    assert margins.sum(axis=0) == pytest.approx(PRICE_PROBS, abs=1e-6)
    assert (output @ chain.probs).sum() == pytest.approx(today.generation.mean(0).sum(), 0.02)
    low, high = (chain.belief(12, *seen) @ chain.transition for seen in ((0, -99), (99, 999)))
    assert high @ output[13] > 1.2 * low @ output[13]
    assert high @ penalty[13] > low @ penalty[13]


def test_the_correction_learns_that_cheap_days_are_windy():
    rng = np.random.default_rng(0)
    da = np.repeat(rng.uniform(20, 100, (300, 1)), 4, axis=1)
    forecast, output = np.full((300, 4, 1), 5.0), (11 - da / 10)[:, :, None]
    corrected = Correction(forecast, output, da).apply(forecast, da)
    assert np.abs(corrected - output).mean() < 0.1 * np.abs(forecast - output).mean()


def test_level_means_split_a_sample_that_lies_across_two_levels():
    values = np.array([[30.0, 10, 20]])
    means = level_means(values[None], values, np.array([[1.0, 1, 2]]), np.array([0.5, 0.5]))
    assert means.ravel() == pytest.approx([15, 25])


def test_a_dear_hour_gets_the_spreads_of_dear_hours():
    rng = np.random.default_rng(0)
    da, none = rng.normal(100, 30, (360, 24)), np.zeros((360, 24, 1))

    def true_mean(price):
        return 10 + np.exp((price - 100) / 15)

    penalty = da + rng.exponential(true_mean(da))
    past = Past(np.ones(360), none, none, da, da, penalty, none)
    recent = Past(*(values[:1] for values in vars(past).values()))
    today = np.linspace(40, 170, 24)
    samples, weight = price_samples(past, recent, today, none[0])
    spread = np.average(samples[1], axis=1, weights=weight) - today
    assert spread == pytest.approx(true_mean(today), rel=0.2)
