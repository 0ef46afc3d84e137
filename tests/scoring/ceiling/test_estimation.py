"""From batches to figures: the sample that is played, the pairing and the intervals."""

import numpy as np
import pytest

from dermarket import load_task
from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.scoring.ceiling import Ceiling, estimation
from dermarket.scoring.ceiling.law import draw_continuations
from dermarket.scoring.ceiling.pairing import sample_to_play
from dermarket.scoring.ceiling.summary import margin_of
from dermarket.simulation.env import env_for
from tests.scoring.ceiling.tiny import TinyLaw


def play_zeros(env, options, seed):
    env.reset(seed=seed, options=options)
    while not env.step(np.zeros(env.action_space.shape))[2]:
        pass
    return env.ledger()


def stacked(batches):
    return {name: np.array([[batch[name] for batch in batches]]) for name in batches[0]}


@pytest.mark.parametrize("count", [1, 5, 64])
def test_each_continuation_counts_equally_in_expectation(count):
    rng = np.random.default_rng(0)
    drawn = draw_continuations(TinyLaw(False), rng, 64)
    drawn.prices[:3] *= 100
    samples = [sample_to_play(drawn, count, rng) for _ in range(2000)]
    assert all(len(set(rows)) == count for rows, _ in samples)
    counted = np.mean([np.bincount(rows, weights, 64) for rows, weights in samples], axis=0)
    assert counted.reshape(8, 8).sum(axis=1) == pytest.approx(1 / 8, abs=0.025)


@pytest.mark.parametrize(
    ("name", "rule"),
    [("lossless", "individual"), ("peer", "shared"), ("community", "peer"), ("offers", "pooled")],
)
def test_a_paired_estimate_is_the_policys_expected_profit(name, rule, monkeypatch):
    monkeypatch.setattr(estimation, "CONTINUATIONS", 64)
    monkeypatch.setattr(estimation, "PLAYED", 8)
    ceiling = Ceiling(load_task(name), rule)
    day, batches = int(ceiling.task.split("test")[9]), range(ceiling.batches)
    plays = {
        policy: stacked([ceiling.play(day, batch, play_zeros, baseline) for batch in batches])
        for policy, baseline in (("forecast", "forecast"), ("stepped", None))
    }
    figures = ceiling.summary(stacked([ceiling.bound(day, batch) for batch in batches]), plays)
    forecast, stepped = figures["policies"].values()
    assert forecast["profit"] < figures["profit"] < figures["hindsight"]

    law, env = ceiling._law(day), env_for(ceiling.task, rule, split="all")
    env.reset(options={"day": day})
    many = draw_continuations(law, np.random.default_rng(0), 4096)
    problem = many.problem(law, many.prices)
    bid = np.squeeze([env.view().forecast_bid] * problem.levels, 0 if problem.levels == 1 else ())
    truth = settle(problem, rule, Plan(bid, np.zeros(problem.under(rule).shape))).profit
    for estimate in (forecast, stepped):
        assert abs(estimate["profit"] - truth) < 0.35 * (figures["profit"] - truth)


def test_intervals_cover_when_days_differ_in_spread():
    rng = np.random.default_rng(0)
    trials = rng.normal(size=(2000, 3, 4)) * np.array([[1], [1], [10]])
    covered = np.mean([abs(batches.mean()) <= margin_of(batches) for batches in trials])
    assert covered == pytest.approx(0.95, abs=0.02)
