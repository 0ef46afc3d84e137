import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dermarket import InputError, Problem, load_task
from dermarket.market.records import RULES
from dermarket.oracles.routes import hindsight
from dermarket.policies import BASELINES, BidForecast, Newsvendor, Rolling, StochasticDP
from dermarket.simulation.acting import actor_for
from dermarket.simulation.env import LiveMarketEnv
from tests.policies.play import fitted, play
from tests.simulation.live_markets import assert_no_leak, random_market, random_task
from tests.support import random_terms_problem, seeds

PLANNERS = (Newsvendor, Rolling, StochasticDP)
each_planner = pytest.mark.parametrize("factory", PLANNERS)
PLAIN = {
    "members": {name: {"size_mw": 8, "battery_mwh": 2} for name in ("east", "west")},
    "pricing": "dual",
    "charging": "generation",
    "gate_closure_hour": 12,
    "episode_days": 2,
    "bid_levels": 1,
    "price_impact": 0.0,
    "deviation_fee_per_mwh": 20.0,
}


def turns(policy, env, **options):
    """Play an episode, and yield the view before each turn."""
    env.reset(options=options)
    while (view := env.view()).phase != "done":
        yield view
        env.step(env.action_for(policy.act(view), dtype=np.float64))


@pytest.mark.slow
@pytest.mark.parametrize("name", BASELINES)
@settings(max_examples=settings().max_examples // 4)
@given(seed=seeds)
def test_no_action_changes_with_a_value_that_is_still_hidden(name, seed):
    assert_no_leak(seed, BASELINES[name], episode_days=2)


@given(seeds, st.sampled_from(RULES))
def test_every_action_is_legal_and_hindsight_is_a_bound_with_any_terms(seed, rule):
    problem = random_terms_problem(seed, scenarios=3, members=3)
    env, best = LiveMarketEnv(rule, problem=problem), hindsight(problem.scenario(0), rule).bound
    for name, factory in BASELINES.items():
        ledger, repaired = play(factory(), env, scenario=0)
        assert repaired < 1e-9 or factory not in PLANNERS, name  # the others leave spill to repair
        assert ledger.profit <= best + 1e-6 * (1 + abs(best)), name


@settings(max_examples=8)
@given(seeds, st.sampled_from(RULES))
def test_forecast_is_the_action_of_all_zeros(seed, rule):
    env = LiveMarketEnv(rule, task=random_task(seed, episode_days=2))
    for view in turns(BidForecast(), env, day=2):
        assert not actor_for(BidForecast(), env)(None).any(), view


@pytest.mark.parametrize(("factory", "tolerance"), [(Rolling, 2e-3), (StochasticDP, 1e-2)])
@pytest.mark.parametrize("impact", [0, 0.5])
def test_a_certain_day_with_every_term_earns_the_optimum(factory, tolerance, impact):
    da = np.array([20, -15, 30, 10, 95, 60])
    problem = Problem(
        generation=np.array([1, 9, 12, 6, 1, 0])[None, :, None],
        load=np.array([2, 1, 1, 2, 3, 4])[None, :, None],
        da_price=da,
        rt_price=[da - 12],
        penalty_price=da + 12,
        storage_capacity=6,
        max_charge=3,
        max_discharge=3,
        charge_efficiency=0.9,
        max_export=5,
        max_import=2,
        cycle_cost=2,
        charging="grid",
        curtailment="dispatch",
        price_impact=impact,
    )
    ledger, _ = play(factory(), LiveMarketEnv("pooled", problem=problem), scenario=0)
    assert ledger.plan.spill.any()
    assert ledger.profit == pytest.approx(hindsight(problem, "pooled").profit, rel=tolerance)


@pytest.mark.parametrize("factory", [Rolling, StochasticDP])
def test_an_offer_curve_buys_when_cheap_and_sells_when_dear(factory):
    da = np.array([[10.0, 50], [90, 50]])
    problem = Problem(
        generation=np.zeros((2, 2, 1)),
        da_price=da,
        rt_price=da - 30,
        penalty_price=da + 30,
        bid_prices=[60],
        storage_capacity=2,
        initial_charge=1,
        max_charge=1,
        max_discharge=1,
        min_commitment=-1,
        terminal_price=50,
        charging="grid",
    )
    env = LiveMarketEnv("pooled", problem=problem)
    profits = [play(factory(), env, scenario=k)[0].profit for k in range(2)]
    assert profits == pytest.approx([40, 40], rel=1e-2)


@pytest.fixture(scope="module")
def week():
    task = load_task("hybrid-v1", episode_days=3)
    return task, task.episodes("validation", 15)[2][0]


@pytest.mark.parametrize("factory", [Rolling, StochasticDP])
def test_a_bid_rests_on_the_energy_expected_at_midnight_and_on_nothing_else(factory, week):
    task, day = week
    policy, expected, found = fitted(factory, task, "pooled"), [], []
    for view in turns(policy, LiveMarketEnv("pooled", task=task, split="all"), day=day):
        if view.step == 0 and view.day and view.phase == "dispatch":
            found.append(view.stored.item())
        elif view.step == 0 and view.day:
            stored, problem = policy.stored_at_start(view), policy.planning_problem(view)
            expected.append((stored.item(), view.stored.item()))
            assert problem.initial_charge.sum() == pytest.approx(stored.item())
            assert (problem.terminal_price == view.terms["terminal_price"]) == (view.day == 2)
            alone, other = replace(view, today=None, stored=stored), fitted(factory, task, "pooled")
            assert np.array_equal(other.offer(alone), policy.offer(view))
            assert other.offer(replace(alone, stored=40 - stored)).sum() != policy.offer(view).sum()
    from_plan, from_gate = np.abs(np.transpose(expected) - found).sum(axis=1)
    assert from_plan < from_gate / 2


@pytest.mark.parametrize("factory", [Rolling, StochasticDP])
def test_energy_is_kept_overnight_for_a_dear_morning_but_not_past_the_episode(factory):
    market = random_market(0, **PLAIN)
    hour = market.prices.index.hour
    price = np.select([hour == 1, hour == 22], [200.0, 100.0], 10.0)
    sun = 0 * market.generation + np.where(hour == 14, 2.0, 0.0)[:, None]
    prices = market.prices[["da", "rt"]].assign(da=price, rt=price)
    task = load_task(data=replace(market, prices=prices, generation=sun, forecast=sun, load=None))
    env = LiveMarketEnv("pooled", task=task, split="all")
    ledger, _ = play(fitted(factory, task, "pooled"), env, day=20)
    assert ledger.stored[0, [23, 47], 0] == pytest.approx([4, 0], abs=0.1)


@each_planner
def test_a_copy_made_at_any_turn_plays_on_alike_and_episodes_leave_no_trace(factory):
    task = random_task(3, episode_days=2, gate_closure_hour=12, imbalance_price_known=False)
    env, policy = LiveMarketEnv("shared", task=task, split="all"), fitted(factory, task, "shared")
    unused = pickle.dumps(policy)
    play(policy, env, day=21)
    assert len(pickle.dumps(policy)) == len(unused)
    for turn, view in enumerate(turns(policy, env, day=20)):
        if turn % 13 == 0:
            action = env.action_for(policy.act(view))
            for twin in (copy.deepcopy(policy), pickle.loads(unused)):
                assert np.array_equal(env.action_for(twin.act(view)), action)


@each_planner
def test_noise_in_single_prices_sends_no_bid_to_a_limit(factory):
    keys = {"pricing": "single", "deviation_fee_per_mwh": 0.0, "curtailment": False}
    members = {name: {"size_mw": 30, "min_commitment_mw": -30} for name in ("east", "west")}
    market = random_market(1, **PLAIN | keys | {"members": members})
    da = market.prices[["da"]] / 10 + 50
    task = load_task(data=replace(market, prices=da.assign(rt=da["da"] + market.prices["rt"] - 50)))
    env = LiveMarketEnv("pooled", task=task, split="all")
    env.reset(options={"day": 25})
    assert np.abs(fitted(factory, task, "pooled").offer(env.view())).max() < 20


@each_planner
@pytest.mark.parametrize("steps", [23, 25])
def test_a_day_on_which_clocks_change_is_bid_like_any_other(factory, steps, week):
    task, day = week
    policy, outlook = fitted(factory, task, "pooled"), task.outlook(day)

    def offer(hours):
        arrays = ("generation", "load", "da_price", "rt_price", "penalty_price")
        problem = outlook.replace(**{name: getattr(outlook, name)[:, hours] for name in arrays})
        env = LiveMarketEnv("pooled", problem=problem)
        env.reset(seed=0)
        return policy.offer(replace(env.view(), imbalance_price_known=False))[0, :, 0]

    hours = np.r_[0:3, 27 - steps : 24]
    assert np.abs(offer(hours) - offer(np.arange(24))[hours]).mean() < 2
    if factory is StochasticDP:
        with pytest.raises(InputError, match="Call fit with this task and rule"):
            offer(np.arange(12))


def test_planning_pays_on_a_live_task(week):
    task, day = week
    env = LiveMarketEnv("pooled", task=task, split="all")
    earned = {
        n: play(fitted(f, task, "pooled"), env, day=day)[0].profit for n, f in BASELINES.items()
    }
    assert earned["nothing"] < earned["forecast"] < earned["newsvendor"]
    assert earned["newsvendor"] < min(earned["rolling"], earned["stochastic-dp"])
