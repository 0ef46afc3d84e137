"""The paired estimate for a policy that works its battery, against the plain mean of its profit."""

from functools import cache

import numpy as np
import pytest

from dermarket import load_task
from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.scoring.ceiling import Ceiling, estimation
from dermarket.scoring.ceiling.bound import batch_bound
from dermarket.scoring.ceiling.control_variates import (
    oracle_arrays,
    play_arrays,
    policy_profit,
    sample_to_play,
)
from dermarket.scoring.ceiling.distribution import draw_continuations
from dermarket.scoring.ceiling.summary import margin_of
from tests.scoring.ceiling.batches import stacked

pytestmark = pytest.mark.slow

RULE, BATCHES, COUNT, PLAYED, SAMPLES = "pooled", 16, 64, 8, 8
NOTES, LIVE = "mixed", "hybrid"


class Trial:
    """A causal policy on one day: a cautious bid, and flows half to a plan and half to balance."""

    def __init__(self, name):
        self.ceiling = Ceiling(load_task(name), RULE)
        self.ceiling.continuations, self.day = COUNT, int(self.ceiling.task.split("test")[9])
        self.law, rng = self.ceiling._distribution(self.day), np.random.default_rng(0)
        penalty = self.ceiling._penalty(self.day)
        batches = [draw_continuations(self.law, rng, COUNT) for _ in range(BATCHES + 1)]
        outcomes = [batch_bound(self.law, RULE, penalty, drawn, rng) for drawn in batches]
        plan = outcomes.pop().ledger.plan
        self.offer, self.planned = 0.8 * plan.offer, plan.flow.mean(axis=0)
        self.plain = self.settled(draw_continuations(self.law, rng, 4096))

        oracles, plays = [], []
        for drawn, outcome in zip(batches[:-1], outcomes, strict=True):
            whole = play_arrays([self.settled(drawn)], self.offer)
            for sample in (sample_to_play(drawn, PLAYED, rng) for _ in range(SAMPLES)):
                oracles.append(oracle_arrays(outcome, drawn, sample))
                plays.append(whole | {k: v[sample.rows] for k, v in whole.items() if k != "offer"})
        self.oracle, self.plays = stacked(oracles), stacked(plays)

    def settled(self, drawn):
        problem = drawn.problem(self.law, drawn.prices)
        flow = (self.planned + problem.pooled().generation - problem.cleared(self.offer)) / 2
        return settle(
            problem, RULE, Plan(self.offer if problem.levels > 1 else self.offer[0], flow)
        )

    def stepped(self, env, options, seed):
        env.reset(seed=seed, options=options)
        while (view := env.view()).phase != "done":
            if view.phase == "commit":
                mwh = self.offer[:, view.step].squeeze()
            else:
                mwh = (self.planned[view.step] + view.output[-1] - view.commitment[view.step]) / 2
            env.step(env.action_for(mwh))
        return env.ledger()

    def squared_error(self, oracle):
        return np.mean((policy_profit(oracle, self.plays) - self.plain.profit) ** 2)


trial_on = cache(Trial)
either_timing = pytest.mark.parametrize("name", [NOTES, LIVE])


@either_timing
def test_the_estimate_is_the_plain_mean_with_far_less_variance(name):
    trial = trial_on(name)
    plain, capacity = trial.plain, trial.law.template.storage_capacity.sum()
    assert np.ptp(plain.stored, axis=1).mean() > 0.5 * capacity
    assert plain.stored.std(axis=0).max() > 0.1 * capacity

    estimates = policy_profit(trial.oracle, trial.plays).reshape(1, BATCHES, -1).mean(axis=-1)
    pairs = plain.scenario_profit.reshape(1, -1, 2).mean(axis=-1)
    margin = np.hypot(margin_of(estimates), margin_of(pairs))
    assert abs(estimates.mean() - plain.profit) < margin
    assert margin < 0.1 * (trial.oracle["plan"].mean() - plain.profit)
    assert trial.squared_error(trial.oracle) < plain.scenario_profit.var() / PLAYED / 3


@pytest.mark.parametrize(
    ("name", "correction"),
    [
        (NOTES, "storage_price"),
        (NOTES, "bid_luck"),
        (LIVE, "storage_price"),
        (LIVE, "bid_luck"),
        (LIVE, "price_change"),
    ],
)
def test_each_control_variate_lowers_the_error(name, correction):
    trial = trial_on(name)
    without = trial.oracle | {correction: 0 * trial.oracle[correction]}
    assert trial.squared_error(trial.oracle) < 0.9 * trial.squared_error(without)


@either_timing
def test_the_environment_plays_the_very_continuations_that_the_oracle_solved(name, monkeypatch):
    monkeypatch.setattr(estimation, "PLAYED", PLAYED)
    trial = trial_on(name)
    ceiling, job = trial.ceiling, (trial.day, 0)
    bound, play = ceiling.bound(*job), ceiling.play(*job, trial.stepped)
    drawn, sample = ceiling._batch(*job)
    ledger = trial.settled(drawn[sample.rows])
    assert play["profit"] == pytest.approx(ledger.scenario_profit, rel=1e-5)
    assert play["stored"] == pytest.approx(ledger.stored, abs=1e-4)
    assert play["offer"] == pytest.approx(trial.offer, abs=1e-4)
    error = policy_profit(stacked([bound]), stacked([play])).item() - trial.plain.profit
    assert error**2 < 9 * trial.squared_error(trial.oracle)
    assert bound["storage_price"].any()
    assert bound["price_change"].any() == (name == LIVE)
