"""The Gymnasium contract, actions, seeds, bad input and rendering."""

import copy
import datetime
import pickle
import runpy
import subprocess
import sys

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import dermarket as dm
from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.simulation.acting import actor_for
from tests.simulation.playing import (
    RULES,
    env_id,
    make,
    one_day,
    play,
    play_mwh,
    random_actions,
    write_market,
)
from tests.support import ROOT, random_problem, seeds

BATTERY = one_day([4, 4], [10, 20], [5, 5], [50, 50], storage_capacity=3, max_commitment=10)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_market(tmp_path_factory.mktemp("market"))


@pytest.mark.parametrize("source", ["task", "data", "problem"])
@pytest.mark.parametrize("rule", RULES)
def test_gymnasium_checker_gives_no_warning(rule, source, folder):
    value = {"task": "mixed", "data": folder, "problem": random_problem(1)}[source]
    check_env(make(rule, **{source: value}))


def test_checker_passes_with_a_schedule_on_a_one_step_day():
    check_env(make("peer", problem=random_problem(1, steps=1), schedule=True))


@pytest.mark.slow
def test_making_and_stepping_imports_no_solver():
    script = f"""
import sys, gymnasium
for env in gymnasium.make({env_id("peer")!r}), gymnasium.make_vec({env_id("pooled", 1)!r}, 2):
    env.reset(seed=0)
    for _ in range(48):
        env.step(env.action_space.sample())
watched = "linopy", "highspy", "matplotlib", "torch", "dermarket.simulation.env"
print([name for name in watched if name in sys.modules])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert run.stdout.strip() == "['dermarket.simulation.env']", run.stderr


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("source", [{}, {"problem": random_problem(3, scenarios=9, steps=24)}])
def test_a_copy_goes_on_alike_and_apart(clone, source):
    env = gymnasium.make(env_id("peer"), schedule=True, **source)
    actions = random_actions(env.unwrapped, 0)
    play(env, actions[:30], seed=5)
    twin = clone(env)

    def rest(one):
        return [one.step(action)[:2] for action in actions[30:]], play(one, actions)

    np.testing.assert_equal(rest(env), rest(twin))


@pytest.mark.parametrize("interrupted_at", [7, 30, 48])
def test_a_reset_environment_equals_a_new_one(interrupted_at):
    used, new = (make("shared", schedule=True, render_mode="ansi") for _ in range(2))
    play(used, random_actions(used, 1)[:interrupted_at], seed=1)
    np.testing.assert_equal(used.reset(seed=2), new.reset(seed=2))
    for action in random_actions(new, 2):
        np.testing.assert_equal(used.view().commitment, new.view().commitment)
        assert used.render() == new.render()
        np.testing.assert_equal(used.step(action), new.step(action))
    assert used.ledger().entries == new.ledger().entries


def test_the_seed_decides_the_days_and_they_come_from_the_split():
    env = make(split="validation")

    def days(seed):
        return [env.reset(seed=seed)[1]["day"]] + [env.reset()[1]["day"] for _ in range(20)]

    assert days(0) == days(np.int64(0)) != days(1)
    assert len(set(days(0))) > 10
    assert set(days(0)) <= set(env.task.split("validation"))


def test_scenarios_are_drawn_by_probability():
    env = make(problem=random_problem(0, scenarios=4, steps=1, probability=[0, 0.8, 0.2, 0]))
    env.reset(seed=0)
    drawn = []
    for _ in range(1000):
        env.reset()
        drawn.append([env.step([0]) for _ in range(2)][-1][4]["scenario"])
    assert set(drawn) == {1, 2}
    assert drawn.count(1) == pytest.approx(800, abs=50)


def test_a_day_is_chosen_by_position_or_date_and_a_scenario_by_label():
    env = make()
    date = env.task.dates[500]
    moment = datetime.datetime.fromisoformat(f"{date}T06:00")
    for day in (500, np.int64(500), str(date), date, date.item(), moment):
        assert env.reset(options={"day": day})[1] == {"day": 500}
    env = make(problem=random_problem(0, labels={"scenario": ["calm", "windy"]}))
    play(env, np.zeros((6, 1)), options={"scenario": "windy"})
    assert list(env.ledger().problem.scenarios) == ["windy"]


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_day_takes_two_turns_a_step_and_zero_actions_bid_the_forecast(tmp_path, minutes):
    env = make("peer", data=write_market(tmp_path, minutes=minutes))
    day = env.reset(seed=0)[1]["day"]
    results = [env.step(np.zeros(2, np.float32)) for _ in range(2 * 1440 // minutes)]
    assert [result[2] for result in results] == [False] * (len(results) - 1) + [True]
    assert not any(result[3] for result in results)
    plan = env.ledger().plan
    np.testing.assert_array_equal(plan.commitment, env.task.forecast[day])
    assert not plan.flow.any()
    assert results[-1][4] == {
        "repaired": 0,
        "profit": pytest.approx(env.ledger().profit),
        "day": day,
    }


@given(seeds, st.sampled_from(RULES), st.booleans())
def test_every_legal_plan_is_reachable_and_left_unchanged(seed, rule, schedule):
    problem, rng = random_problem(seed, scenarios=1, members=3), np.random.default_rng(seed)
    shape = problem.under(rule).shape
    scheduled = rng.uniform(-6, 6, shape[1:]) if schedule else None
    wish = Plan(rng.uniform(-5, 20, shape[1:]), rng.uniform(-6, 6, shape), scheduled)
    legal = settle(problem, rule, wish)
    env = make(rule, problem=problem, schedule=schedule)
    env.reset()
    bids = legal.plan.commitment
    if schedule:
        bids = np.hstack([bids, legal.plan.schedule])
    for mwh in [*bids, *legal.plan.flow[0]]:
        action = env.action_for(mwh)
        assert action.dtype == np.float32
        assert action in env.action_space
        assert env.step(action)[4]["repaired"] < 1e-5
    np.testing.assert_allclose(env.ledger().money, legal.money, atol=1e-3)


def test_info_says_how_much_was_repaired():
    env = make(problem=BATTERY)
    env.reset()
    # 13 MWh against a limit of 10; 2 MWh; a charge of 3 with no surplus; the same with 2 spare.
    repaired = [env.step([action])[4]["repaired"] for action in (1.5, -0.5, 1, 1)]
    assert repaired == pytest.approx([3, 0, 3, 1])


def test_a_schedule_is_repaired_and_charged_for():
    env = make(problem=BATTERY.replace(redispatch_cost=7), schedule=True)
    env.reset()
    np.testing.assert_equal(env.action_for([1, 2]), env.action_for(1, schedule=2))
    assert env.step(env.action_for(1, 2))[4]["repaired"] == 0
    assert env.step(env.action_for(1, -3))[4]["repaired"] == pytest.approx(1)
    env.step([0, 1]), env.step([0, -1])
    assert env.ledger().plan.schedule.ravel() == pytest.approx([2, -2])
    assert env.ledger().redispatch == pytest.approx(-7 * 4)


def test_action_for_stays_in_the_space_and_step_keeps_float64():
    env = make(problem=BATTERY)
    env.reset()
    assert [env.action_for(mwh)[0] for mwh in (-99, 0, 4, 7, 1e9)] == [-1, -1, 0, 0.5, 1]
    play_mwh(env, [np.pi, np.e], [0, 0])
    assert env.ledger().plan.commitment.ravel() == pytest.approx([np.pi, np.e], rel=1e-14)


@pytest.mark.parametrize(
    "action",
    [[0, np.nan], [np.inf, 0], [0], [[0, 0]], 0.0, None, ["0", "0"], [[0], [0, 0]], [1j, 0]],
)
def test_a_bad_action_raises_and_changes_nothing(action):
    env = make("peer", problem=random_problem(0))
    expected = play(env, [[0.5, 0.5]], seed=0)[1][0]
    env.reset(seed=0)
    with pytest.raises(dm.InputError, match="action"):
        env.step(action)
    assert env.step([0.5, 0.5])[1] == expected


def test_step_leaves_the_action_alone():
    env, action = make(problem=BATTERY), np.array([5.0])
    play(env, [action] * 4)
    assert action == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"task": "mixed", "problem": BATTERY}, "task and problem"),
        ({"problem": {}}, "dermarket.Problem"),
        ({"problem": BATTERY, "pricing": "dual"}, "own prices"),
        ({"problem": BATTERY, "split": "test"}, "no splits"),
        ({"split": "tset"}, "Did you mean 'test'"),
        ({"task": "mixd"}, "Did you mean"),
        ({"schedule": "no"}, "True or False"),
    ],
)
def test_bad_arguments_name_the_fix(arguments, message):
    with pytest.raises(dm.InputError, match=message):
        make(**arguments)


@pytest.mark.parametrize(
    "options",
    [{"day": d} for d in (-1, 10**6, 1.5, True, "1999-01-01", "2021", "soon")]
    + [{"scenario": 0}, 3],
)
def test_bad_options_are_refused(options):
    with pytest.raises(dm.InputError, match="options"):
        make().reset(options=options)


def test_calls_out_of_order_say_what_to_do():
    env = make(problem=BATTERY)
    for call in (lambda: env.step([0]), env.view, env.ledger, lambda: env.action_for(0)):
        with pytest.raises(ResetNeeded):
            call()
    env.reset()
    with pytest.raises(dm.InputError, match="schedule=True"):
        env.action_for(1, schedule=1)
    with pytest.raises(dm.InputError, match="NaN"):
        env.action_for(np.nan)
    play(env, [[0]] * 4)
    with pytest.raises(ResetNeeded, match="over"):
        env.step([0])


def test_all_three_kinds_of_policy_act():
    class Agent:
        def predict(self, observation, deterministic=False):
            return [0.5 if deterministic else 0], None

    class Rule:
        def act(self, view):
            return view.forecast[view.step] + 3

    env = gymnasium.make(env_id("pooled"), problem=BATTERY)
    observation, _ = env.reset()
    for policy in (Agent(), Rule(), lambda observation: [0.5]):
        assert list(actor_for(policy, env)(observation)) == [0.5]
    with pytest.raises(dm.InputError, match="policy is a str"):
        actor_for("forecast", env)


def test_text_shows_the_day_so_far():
    env = make(problem=BATTERY, render_mode="ansi")
    play(env, [[-0.5], [0], [1]])
    title, _, first, second = env.render().splitlines()
    assert title == "Rule pooled: dispatch step 1 of 2. Earned 100.00"
    assert [float(cell) for cell in first.split()] == [0, 10, 5, 50, 4, 2, 4, 2, 2]
    assert second.split() == [">", "1", "20.00", "5.00", "50.00", "4.00", "4.00", "4.00"]


def test_pictures_keep_their_size_and_follow_the_day():
    env = make(problem=BATTERY, render_mode="rgb_array")
    env.reset()
    before = env.render()
    play(env, [[-0.5], [0], [1], [-1]])
    after = env.render()
    assert before.shape == after.shape == (560, 800, 3)
    assert after.dtype == np.uint8
    assert (before != after).any()


def test_the_rollout_example_runs(capsys):
    runpy.run_path(str(ROOT / "envs" / "rollout.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert "day over" in printed
    assert "Ledger(rule='pooled'" in printed


def test_a_scenario_is_chosen_by_position_or_by_any_label_but_a_number():
    dates = pd.date_range("2020-01-01", periods=2)
    env = make(problem=random_problem(0, scenarios=2).replace(labels={"scenario": dates}))
    for key in (1, np.array(1), dates[1], "2020-01-02", dates.to_numpy()[1]):
        play(env, random_actions(env, 0), options={"scenario": key})
        assert env.ledger().problem.scenarios[0] == dates[1]
    for key in (2, -1, 1.0, True, "2020", [1]):
        with pytest.raises(dm.InputError, match="there is no scenario"):
            env.reset(options={"scenario": key})
