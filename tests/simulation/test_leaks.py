"""Nothing that is hidden in the live market shows before its time."""

import numpy as np
import pytest
from hypothesis import given

from dermarket.simulation import BidOnly, episodes
from tests.simulation.live_markets import CLOCKS, assert_no_leak, contents, random_task
from tests.simulation.playing import RULES, make_live, random_actions
from tests.support import random_terms_problem, seeds

HIDDEN = {"da_price_known": False, "imbalance_price_known": False, "episode_days": 2}


@given(seeds)
def test_changing_what_is_hidden_changes_nothing(seed):
    assert_no_leak(seed)


@pytest.mark.parametrize(("zone", "start"), CLOCKS[1:])
@pytest.mark.parametrize("turn", [23, 59, 60], ids=["first bid", "later bid", "after it"])
def test_nothing_shows_before_the_local_clock_reveals_it(zone, start, turn):
    assert_no_leak(2, turn=turn, timezone=zone, start=start, gate_closure_hour=12, **HIDDEN)


@pytest.mark.parametrize(
    ("name", "turn"),
    [("da_price", 23), ("surplus_price", 24), ("output", 36), ("forecast", 35), ("da_price", 59)],
)
def test_the_check_notices_a_look_one_step_too_far(name, turn, monkeypatch):
    play = episodes.Episodes.play

    def leaky(self, action):
        seen, reward = play(self, action)
        now, first, table = self.now, self.state.day[0], getattr(self.days.tables, name)
        soonest = {"da_price": 24 * now.days_bid, "forecast": 24}.get(name, now.steps_over)
        return seen, reward + table[first:].ravel()[soonest]

    terms = HIDDEN | {"gate_closure_hour": 12, "pricing": "single", "timezone": "UTC"}
    assert_no_leak(4, rule="pooled", turn=turn, **terms)
    monkeypatch.setattr(episodes.Episodes, "play", leaky)
    with pytest.raises(AssertionError, match="a leak into the result"):
        assert_no_leak(4, rule="pooled", turn=turn, **terms)


@given(seeds)
def test_a_scenario_stays_unknown_until_the_auction(seed):
    problem = random_terms_problem(seed, scenarios=3)
    env = make_live(RULES[seed % 4], problem=problem, render_mode="ansi")
    actions, plays = random_actions(env, seed), []
    for scenario in range(3):
        seen = [contents(env.reset(options={"scenario": scenario}))]
        seen += [contents((env.step(a), env.view(), env.render()), True) for a in actions[:2]]
        plays.append(seen)
        named = [env.step(action)[4]["scenario"] for action in actions[2:]]
        assert named == [-1, -1, -1, scenario]
    assert plays[0] == plays[1] == plays[2]


def test_a_view_leads_back_to_no_hidden_array():
    env = make_live("peer", task=random_task(3, **HIDDEN))
    env.reset(seed=0)
    for action in random_actions(env, 0, days=2):
        now = env.view()
        for view in filter(None, (now, now.today, now.tomorrow, now.yesterday)):
            arrays = [
                v for n, v in vars(view).items() if isinstance(v, np.ndarray) and n != "assets"
            ]
            assert all(array.base is None and not array.flags.writeable for array in arrays)
        env.step(action)


def test_a_whole_day_bid_sees_only_what_its_commit_turns_do():
    task = random_task(5, bid_levels=3, **HIDDEN)
    env, bidding = make_live(task=task), BidOnly(make_live(task=task))
    zeros, names = np.zeros(env.action_space.shape), env.observation_names
    each = "price_level da_price edge_low edge_high penalty_price past_spread past_penalty"
    columns = [names.index(name) for name in (*each.split(), "forecast[portfolio]")]
    once = [names.index(name) for name in ("time_left", "recent_spread", "stored[portfolio]")]
    turns, days = [env.reset(seed=0)[0]], [bidding.reset(seed=0)[0]]
    turns += [env.step(zeros)[0] for _ in range(95)]
    days.append(bidding.step(np.zeros(bidding.action_space.shape))[0])
    committing = np.array([turn for turn in turns if not turn[0]]).reshape(2, 24, -1)
    for day, rows in zip(days, committing, strict=True):
        np.testing.assert_equal(day, [*rows[:, columns].ravel(), *rows[0, once]])
