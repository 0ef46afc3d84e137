"""From batches to figures: the sample that is played, the pairing and the intervals."""

import pickle

import numpy as np
import pytest

from dermarket import load_task
from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.oracles.routes import hindsight
from dermarket.scoring.ceiling import Ceiling, estimation
from dermarket.scoring.ceiling.control_variates import sample_to_play
from dermarket.scoring.ceiling.distribution import draw_continuations
from dermarket.scoring.ceiling.summary import margin_of
from dermarket.simulation.env import env_for
from tests.scoring.ceiling.batches import stacked
from tests.scoring.ceiling.tiny import TinyLaw


def play_zeros(env, options, seed):
    env.reset(seed=seed, options=options)
    while not env.step(np.zeros(env.action_space.shape))[2]:
        pass
    return env.ledger()


@pytest.mark.parametrize("count", [1, 5, 64])
def test_each_continuation_counts_equally_in_expectation(count):
    rng = np.random.default_rng(0)
    drawn = draw_continuations(TinyLaw(False), rng, 64)
    drawn.prices[:3] *= 100
    samples = [sample_to_play(drawn, count, rng) for _ in range(2000)]
    assert all(len(set(rows)) == count for rows, _ in samples)
    counted = np.mean([np.bincount(rows, weights, 64) for rows, weights in samples], axis=0)
    assert counted.reshape(8, 8).sum(axis=1) == pytest.approx(1 / 8, abs=0.025)


@pytest.mark.slow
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

    law, env = ceiling._distribution(day), env_for(ceiling.task, rule, split="all")
    env.reset(options={"day": day})
    many = draw_continuations(law, np.random.default_rng(0), 4096)
    problem = many.problem(law, many.prices)
    bid = np.squeeze([env.view().forecast_bid] * problem.levels, 0 if problem.levels == 1 else ())
    truth = settle(problem, rule, Plan(bid, np.zeros(problem.under(rule).shape))).profit
    for estimate in (forecast, stepped):
        assert abs(estimate["profit"] - truth) < 0.35 * (figures["profit"] - truth)


@pytest.mark.parametrize(
    ("name", "rule", "baseline"),
    [("mixed", "shared", "forecast"), ("offers", "pooled", "nothing")],
)
def test_playing_a_whole_batch_gives_its_plain_means(name, rule, baseline, monkeypatch):
    """An idle policy that is stepped equals one that is settled only if both see the same draws."""
    monkeypatch.setattr(estimation, "PLAYED", 6)
    ceiling = Ceiling(load_task(name), rule)
    ceiling.continuations, day = 6, int(ceiling.task.split("test")[9])
    stepped, settled = (ceiling.play(day, 1, play_zeros, idle) for idle in (None, baseline))
    assert stepped["profit"].mean() == pytest.approx(settled["batch_profit"], rel=1e-5)

    drawn, bound = ceiling._batch(day, 1)[0], ceiling.bound(day, 1)
    real = drawn.problem(ceiling._distribution(day), drawn.prices)
    best = [hindsight(real.scenario(i), rule).profit for i in range(6)]
    assert bound["hindsight"] == pytest.approx(np.mean(best))
    assert bound["plan"] == pytest.approx(bound["plan_played"].mean())
    assert bound["plan"] <= bound["bound"] + 1e-6


@pytest.mark.parametrize(
    ("name", "rule", "continuations"),
    [
        ("solar", "individual", 512),
        ("peer", "peer", 332),  # 40,000 values over 24 steps and 5 members, in pairs
        ("community", "peer", 416),
        ("hundred", "individual", 64),
        ("hundred", "pooled", 512),
    ],
)
def test_large_problems_get_smaller_batches(name, rule, continuations):
    ones = np.ones((1, 4))
    bounds = dict.fromkeys(("bound", "plan", "hindsight"), ones)
    ceiling = Ceiling(load_task(name), rule)
    figures = ceiling.summary(bounds, {"forecast": {"batch_profit": ones}})
    sizes = [figures[size] for size in ("batches", "continuations", "played", "episode_days")]
    assert sizes == [4, continuations, 32, 1]
    assert len(ceiling._batch(40, 0)[0]) == continuations


def test_a_job_depends_on_its_day_and_batch_alone(monkeypatch):
    monkeypatch.setattr(estimation, "CONTINUATIONS", 8)
    monkeypatch.setattr(estimation, "PLAYED", 2)
    ceiling = Ceiling(load_task("solar"), "individual")
    jobs = [(40, 0), (40, 1), (41, 0), (41, 1)]

    def run(ceiling, job):
        seeds = []

        def play(env, options, seed):
            seeds.append(seed)
            return play_zeros(env, options, seed)

        return ceiling.play(*job, play)["profit"].sum(), ceiling.bound(*job)["bound"], *seeds

    results = [run(ceiling, job) for job in jobs]
    assert len(np.unique(results)) == np.size(results)
    sent = pickle.loads(pickle.dumps(ceiling))
    assert [run(sent, job) for job in reversed(jobs)] == results[::-1]


def test_intervals_cover_when_days_differ_in_spread():
    rng = np.random.default_rng(0)
    trials = rng.normal(size=(2000, 3, 4)) * np.array([[1], [1], [10]])
    covered = np.mean([abs(batches.mean()) <= margin_of(batches) for batches in trials])
    assert covered == pytest.approx(0.95, abs=0.02)
