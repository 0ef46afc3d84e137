"""Observations and views: their values, their bounds, and that they show nothing early."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dermarket as dm
from tests.simulation.playing import RULES, make, one_day, play, random_actions, write_market
from tests.support import random_problem, seeds


def seen(env, actions, **reset):
    """All that an agent is given at each turn."""

    def given_now(*results):
        view = env.view()
        arrays = {name: v for name, v in vars(view).items() if isinstance(v, np.ndarray)}
        return results, arrays, env.render()

    return [given_now(*env.reset(**reset)), *(given_now(*env.step(a)) for a in actions)]


def test_every_feature_of_version_0_by_hand():
    day = dm.Problem(
        generation=[[[4], [8], [2], [0]], [[2], [4], [6], [0]]],
        da_price=[20, 40, 80, 60],
        rt_price=[[10, -25, 0, 0], [0, 0, 0, 0]],
        penalty_price=[[30, 200, 0, 0], [0, 0, 0, 0]],
        storage_capacity=4,
        max_commitment=10,
        terminal_price=5,
        curtailment=True,
    )
    env = make(problem=day, schedule=True)
    env.reset(options={"scenario": 0})
    for bid in ([1, 3], [5, -1], [7, 0], [2, 0]):
        committing = env.step(env.action_for(bid))[0]
        if bid == [1, 3]:
            second = dict(zip(env.observation_names, committing, strict=True))
    observation = env.step(env.action_for(2))[0]
    # Prices are in units of 50, the mean day-ahead price, and energy in units of 10.
    known = {
        "time": 0.25,
        "time_sin": 1,
        "price_level": 0.5,
        "da_price": 0.8,
        "da_rank": -1 / 3,
        "da_next": 0.8,
        "da_soon": 0.8,
        "da_later_high": 0.8,
        "da_later_low": 0.4,
        "terminal_price": 0.1,
        "forecast[portfolio]": 0.6,
        "forecast_soon[portfolio]": 0.4,
        "forecast_later[portfolio]": 0.2,
    }
    revealed = {
        "dispatching": 1,
        "penalty_price": 2 - 1 / 4,
        "spread": -2 + 1 / 1.3,
        "recent_spread": -2 + 1 / 1.3,
        "stored[portfolio]": 0.5,
        "commitment[portfolio]": 0.5,
        "commitment_soon[portfolio]": 0.7,
        "commitment_later[portfolio]": 0.45,
        "scheduled[portfolio]": -0.1,
        "output[portfolio]": 0.8,
        "position[portfolio]": 0.3,
        "recent_error[portfolio]": 0.2,
    }
    zeros = dict.fromkeys(env.observation_names, 0)
    assert second == pytest.approx(zeros | known | {"stored[portfolio]": 0.75}, abs=1e-6)
    named = dict(zip(env.observation_names, observation, strict=True))
    assert named == pytest.approx(zeros | known | revealed, abs=1e-6)


def test_past_spreads_are_those_of_the_fortnight_before_gate_closure():
    env = make()
    task, past = env.task, slice(100 - 15, 100 - 1)
    named = dict(zip(env.observation_names, env.reset(options={"day": 100})[0], strict=True))
    for name, price in ("past_spread", task.rt_price), ("past_penalty", task.penalty_price):
        spread = (price - task.da_price)[past, 0] / np.abs(task.da_price[past]).mean(axis=1)
        squashed = [s if abs(s) <= 1 else 2 * np.sign(s) - 1 / s for s in spread]
        assert named[name] == pytest.approx(np.mean(squashed), abs=1e-6)


@pytest.mark.parametrize(("pricing", "shown"), [("fixed", True), ("markup", False)])
def test_the_penalty_shows_while_committing_only_if_it_is_announced(pricing, shown):
    env = make(pricing=pricing)
    observation, _ = env.reset(seed=0)
    assert (observation[env.observation_names.index("penalty_price")] != 0) == shown


@given(seeds, st.sampled_from(RULES), st.sampled_from([12_000, -3_000, 0, 1e-300, 1e12]))
def test_observations_stay_in_their_space_at_any_price(seed, rule, price):
    problem, rng = random_problem(seed, steps=9), np.random.default_rng(seed)
    changes = {}
    for name in ("da_price", "rt_price", "penalty_price"):
        values = getattr(problem, name)
        changes[name] = np.where(rng.random(values.shape) < rng.choice([0.2, 1]), price, values)
    problem = problem.replace(generation=problem.generation * rng.choice([0, 1, 1e6]), **changes)
    env = make(rule, problem=problem, schedule=bool(seed % 2))
    observations, _ = play(env, random_actions(env, seed), seed=seed)
    assert all(observation in env.observation_space for observation in observations)


def test_a_member_that_can_do_nothing_is_observed_as_finite():
    env = make(problem=one_day([0], [0], [0], [0]))
    observations, _ = play(env, [[1], [1]])
    assert all(observation in env.observation_space for observation in observations)


@given(seeds, st.sampled_from(RULES), st.integers(0, 8))
def test_scenarios_look_the_same_until_they_part(seed, rule, parting):
    problem = random_problem(seed, steps=9)
    days = {n: getattr(problem, n).copy() for n in ("generation", "rt_price", "penalty_price")}
    for values in days.values():
        values[1] = values[0]
        values[1, parting:] += 3
    env = make(rule, problem=problem.replace(**days), render_mode="ansi")
    actions = random_actions(env, seed)
    first, second = (seen(env, actions, options={"scenario": k}) for k in range(2))
    np.testing.assert_equal(first[: 9 + parting], second[: 9 + parting])
    assert (first[9 + parting][0][0] != second[9 + parting][0][0]).any()


def test_later_real_time_prices_of_a_certain_day_do_not_show():
    calm = one_day([1, 2, 3], [9, 9, 9], [5, 5, 5], [20, 20, 20])
    spike = calm.replace(rt_price=[[5, 5, 12_000]], penalty_price=[20, 20, 18_000])
    first, second = (play(make(problem=day), [[0]] * 6)[0] for day in (calm, spike))
    assert (first == second).all(axis=1).tolist() == [True] * 5 + [False, True]


@pytest.mark.parametrize("rule", ["pooled", "peer"])
@pytest.mark.parametrize(("changed_from", "turns"), [("2024-01-25 10:00", 34), ("2024-01-26", 49)])
def test_nothing_changes_when_only_later_history_does(tmp_path, rule, changed_from, turns):
    runs, outlooks = [], []
    for name, moment in ("as-is", None), ("changed", changed_from):
        env = make(rule, data=write_market(tmp_path / name, moment), render_mode="ansi")
        runs.append(seen(env, random_actions(env, 0), options={"day": "2024-01-25"}))
        outlooks.append(env.view().outlook())
    np.testing.assert_equal(runs[0][:turns], runs[1][:turns])
    assert outlooks[0] == outlooks[1]
    for one, other in zip(runs[0][turns:-1], runs[1][turns:-1], strict=True):
        assert (one[0][0] != other[0][0]).any()


def test_the_first_observation_ignores_what_follows_gate_closure(tmp_path):
    plain = write_market(tmp_path / "as-is")
    changed = write_market(tmp_path / "changed", "2024-01-24 12:00")
    prices = dm.read_market(changed).prices.assign(da=dm.read_market(plain).prices["da"])
    prices.rename_axis("time").to_csv(changed / "prices.csv")
    first, second = (
        play(make(data=folder), [[0]] * 23, options={"day": "2024-01-25"})[0]
        for folder in (plain, changed)
    )
    np.testing.assert_allclose(first, second, atol=1e-6)


def test_the_view_is_physical_and_cannot_reach_or_change_the_day():
    problem = random_problem(4, steps=5, members=3)
    env = make("peer", problem=problem)
    play(env, random_actions(env, 0)[:7], options={"scenario": 1})
    view = env.view()
    assert (view.rule, view.phase, view.step, view.steps) == ("peer", "dispatch", 2, 5)
    np.testing.assert_array_equal(view.output, problem.generation[1, :3])
    np.testing.assert_array_equal(view.rt_price, problem.rt_price[1, :3])
    assert view.outlook() == problem
    for name in ("output", "rt_price", "penalty_price", "stored", "commitment", "forecast"):
        array = getattr(view, name)
        assert not array.flags.writeable
        assert array.base is None or array.base.size == array.size
    with pytest.raises(dataclasses.FrozenInstanceError):
        view.step = 4
    before = view.commitment.copy()
    play(env, random_actions(env, 1))
    np.testing.assert_array_equal(view.commitment, before)
    assert (env.view().phase, len(env.view().output)) == ("done", 5)
