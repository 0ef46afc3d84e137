"""Live days of real history, and their auctions, follow the market's local clock."""

import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from dermarket.simulation.parallel import parallel_env
from tests.simulation.live_markets import assert_no_leak, random_market
from tests.simulation.test_leaks import HIDDEN

BERLIN = "Europe/Berlin"
PLAIN = {
    "gate_closure_hour": 12,
    "episode_days": 2,
    "da_price_known": False,
    "bid_levels": 3,
    "pricing": "dual",
    "price_impact": 0.0,
    "deviation_fee_per_mwh": 0.0,
    "curtailment": False,
    "charging": "surplus",
}


def market(start="2024-03-06", zone=BERLIN, **terms):
    """From 6 March, Berlin's summer begins on the fifth test day, 31 March."""
    return random_market(0, start, timezone=zone, **PLAIN | terms)


def when(history, price):
    """The local time of the step that has this day-ahead price."""
    time = history.prices.index[history.prices["da"] == price][0]
    return time.tz_convert(history.portfolio.timezone).strftime("%d %H:%M")


def auction(history, day):
    """For the day after `day`: the step at hand when it is bid and when it clears, and its pay."""
    env = gymnasium.make("dermarket/Pooled-v1", data=history).unwrapped
    env.reset(options={"day": day})
    bid_at = None
    while (view := env.view()).tomorrow is None:
        if view.today is not None:
            bid_at = when(history, view.today.da_price[view.today.step])
        profit = env.step(np.full(env.action_space.shape, 0.5))[4]["profit"]
    return bid_at, when(history, view.da_price[view.step]), view, profit


@pytest.mark.parametrize(
    ("zone", "start", "day", "bid", "cleared", "last"),
    [
        (BERLIN, "2024-03-06", "2024-03-29", "29 11:00", "29 12:00", "30 22:00"),
        (BERLIN, "2024-03-06", "2024-03-30", "30 11:00", "30 12:00", "31 23:00"),
        (BERLIN, "2024-03-06", "2024-03-31", "31 12:00", "31 12:00", "01 23:00"),
        (BERLIN, "2024-10-02", "2024-10-26", "26 12:00", "26 12:00", "27 22:00"),
        (BERLIN, "2024-10-02", "2024-10-27", "27 11:00", "27 12:00", "28 22:00"),
        ("Australia/Sydney", "2024-01-01", "2024-01-27", "27 12:00", "27 12:00", "28 23:00"),
        ("Asia/Kolkata", "2024-01-01", "2024-01-27", "27 11:30", "27 12:30", "28 22:30"),
        ("Asia/Tokyo", "2024-01-01", "2024-01-27", "27 12:00", "27 12:00", "28 23:00"),
    ],
)
def test_bids_come_no_later_and_the_auction_no_sooner_than_the_gate(
    zone, start, day, bid, cleared, last
):
    history = market(start, zone)
    *times, view, _ = auction(history, day)
    assert [*times, when(history, view.tomorrow.da_price[-1])] == [bid, cleared, last]


def test_an_auction_that_waits_is_paid_with_the_step_before_it():
    history = market()
    *_, view, profit = auction(history, "2024-03-29")
    env = gymnasium.make("dermarket/Pooled-v1", data=history).unwrapped
    env.reset(options={"day": "2024-03-29"})
    rewards = [env.step(np.full(env.action_space.shape, 0.5))[1] for _ in range(96)]
    money = env.ledger().money[0]
    tomorrow = view.tomorrow.da_price @ view.tomorrow.commitment[:, 0]
    assert rewards[36:60] == [0.0] * 24
    assert rewards[60] == pytest.approx(tomorrow + money[12, 1:].sum())
    assert profit == pytest.approx(sum(rewards[:61]))
    assert sum(rewards) == pytest.approx(env.ledger().profit)


def test_a_day_clears_before_its_delivery_whatever_the_gate():
    task = dm.load_task(data=market(gate_closure_hour=24))
    assert set(task.auction_step) == {24}
    assert "Set gate_closure_hour = 23" in task.notes[-1]
    assert_no_leak(2, turn=71, timezone=BERLIN, start="2024-01-01", gate_closure_hour=23, **HIDDEN)


@pytest.mark.parametrize("gate", [0, 12, 23])
def test_every_shell_plays_winter_and_summer_alike(gate):
    task = dm.load_task(data=market(gate_closure_hour=gate))
    days, rng = ["2024-03-29", "2024-04-02"], np.random.default_rng(0)
    vector = gymnasium.make_vec("dermarket/Peer-v1", 2, task=task)
    singles = [gymnasium.make("dermarket/Peer-v1", task=task) for _ in days]
    members = parallel_env("peer", task=task, timing="live")
    vector.reset(options={"day": days})
    for env, day in zip([*singles, members], [*days, days[0]], strict=True):
        env.reset(options={"day": day})
    for actions in rng.uniform(-1, 1, (96, *vector.action_space.shape)):
        seen, rewards, *_ = vector.step(actions)
        for n, env in enumerate(singles):
            np.testing.assert_equal(env.step(actions[n])[:2], (seen[n], rewards[n]))
        own = dict(zip(members.agents, actions[0].reshape(-1, 2).T, strict=True))
        assert sum(members.step(own)[1].values()) == pytest.approx(rewards[0])


@pytest.mark.parametrize("start", ["2024-03-06", "2024-10-02"])
def test_a_clock_change_loses_no_step(start):
    history = market(start)
    played = dm.load_task(data=history).da_price.ravel()
    prices = history.prices["da"].to_numpy()
    np.testing.assert_equal(played, prices[np.argmax(prices == played[0]) :][: len(played)])


@pytest.mark.parametrize(
    ("zone", "hours", "clock", "auctions"),
    [
        ("America/St_Johns", 1, "UTC-02:00", {13, 14}),  # 12:00 is 14:30 or 15:30 in UTC
        (BERLIN, 3, "UTC+03:00", {5}),
        ("UTC", 8, "UTC+00:00", {2}),
        (BERLIN, 24, "UTC+24:00", {1}),
    ],
)
def test_steps_that_miss_midnight_or_the_gate_are_rounded_safely(zone, hours, clock, auctions):
    history = market("2024-02-14", zone)
    coarse = replace(history, **{name: frame[::hours] for name, frame in history.frames.items()})
    task = dm.load_task(data=coarse)
    assert (task.clock, set(task.auction_step)) == (clock, auctions)


def test_a_task_is_cut_again_for_its_new_timing():
    history = market(timing="notes", bid_levels=1)
    notes, live = dm.load_task(data=history), dm.load_task(data=history, timing="live")
    assert (notes.clock, live.clock) == ("standard time", "UTC+02:00")
    assert notes.fingerprint == live.fingerprint
    for split in ("validation", "test"):
        assert notes.dates[notes.split(split)[0]] == live.dates[live.split(split)[0]]
    small = {"east": {"battery_mwh": 1}}
    changed = pickle.loads(pickle.dumps(notes.with_members(small)))
    assert dm.load_task(changed, timing="live").actual(9) == live.with_members(small).actual(9)
    assert dm.load_task(live, timing="notes").actual(9) == notes.actual(9) != live.actual(9)
    assert [any("UTC+02:00" in note for note in t.notes) for t in (notes, live)] == [False, True]


def test_training_days_lead_to_no_later_step_under_the_other_timing():
    history = market(timing="notes", bid_levels=1)
    for own, other in (("notes", "live"), ("live", "notes")):
        training = dm.load_task(data=history, timing=own).training()
        ends = [t.da_price[-1, -1] for t in (dm.load_task(training, timing=other), training)]
        assert when(history, ends[0]) < when(history, ends[1])


def test_a_history_that_is_too_short_only_for_live_days_is_refused_only_live(tmp_path):
    history = market(timing="notes", bid_levels=1)
    prices = history.prices.copy()
    prices.loc["2024-03-25 22:00", "rt"] = np.nan  # 25 March in standard time; live, the 26th
    dm.import_market(prices["da"], prices["rt"], history.generation, out=tmp_path / "m")
    periods = {"train": ("01", "24"), "validation": ("26", "26"), "test": ("27", "31")}
    lines = [f"{n} = {{first = 2024-03-{a}, last = 2024-03-{b}}}" for n, (a, b) in periods.items()]
    (file := tmp_path / "task.toml").write_text("\n".join([*lines, "[folder]", 'path = "m"']))
    task = dm.load_task(file, timezone=BERLIN)
    with pytest.raises(dm.InputError, match="validation has no playable day"):
        dm.load_task(task, timing="live")


def test_a_synthetic_task_keeps_standard_time():
    notes = dm.load_task("solar", timezone=BERLIN)
    live = dm.load_task(notes, timing="live")
    assert (live.clock, set(live.auction_step)) == ("standard time", {12})
    np.testing.assert_equal(live.da_price, notes.da_price)


def test_a_scorecard_names_the_clock_of_its_days():
    card = dm.evaluate("forecast", data=market(), days=1, cache=False)
    assert "UTC+02:00" in card.plot_day().axes[-1].get_xlabel()
    assert "in days of UTC+02:00" in str(card)


def test_germany_hides_the_open_auction(shared):
    history = dm.read_market(shared / "markets" / "germany", timezone=BERLIN)
    history = replace(history, portfolio=history.portfolio.model_copy(update={"timing": "live"}))
    env = gymnasium.make("dermarket/Pooled-v1", data=history).unwrapped
    env.reset(options={"day": "2024-07-15"})
    while (today := env.view().today) is None:
        env.step(np.zeros(env.action_space.shape))
    local = history.prices.tz_convert(BERLIN)
    assert local["da"][pd.Timestamp("2024-07-16", tz=BERLIN)] == 76.59
    np.testing.assert_equal(today.da_price, local["da"]["2024-07-15":"2024-07-15"].to_numpy())
    assert len(today.output) == len(today.rt_price) == 12
