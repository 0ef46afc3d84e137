"""`bid` gives the scored policy's bids, from nothing that is unknown at gate closure."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from tests.advice.markets import (
    BATTERY,
    at_gate,
    changed,
    local_span,
    market,
    scored_offer,
    through,
    with_terms,
)

pytestmark = pytest.mark.slow

DATE = "2021-01-31"
BERLIN = {"timezone": "Europe/Berlin"}
SYDNEY = {"timezone": "Australia/Sydney"}  # where DATE is in summer
GAMES = {
    "notes": ("pooled", {"timing": "notes"}),
    "notes, peer": ("peer", {"timing": "notes", "forecasts": False, "pricing": "dual", **BERLIN}),
    "live": ("individual", {"timing": "live", "forecasts": False, **SYDNEY}),
    "live, given forecasts": ("pooled", {"timing": "live", **SYDNEY}),
    "offers": ("pooled", {"bid_levels": 3, "charging": "grid", "pricing": "single"}),
    "load": ("shared", {"member": BATTERY | {"load_mw": 3}, "charging": "grid"}),
    "quarters": ("pooled", {"step_minutes": 15, "timing": "live", "da_price_known": True}),
    "late gate": ("pooled", {"gate_closure_hour": 24, "timing": "live", "episode_days": 1}),
    "half-hour zone": (
        "pooled",
        {"step_minutes": 30, "timezone": "Asia/Kolkata", "timing": "notes"},
    ),
}


def mw(bids):
    return bids.table["mw"].to_numpy()


def noise(shape):
    return np.random.default_rng(0).uniform(0, 500, shape)


@pytest.mark.parametrize(("rule", "terms"), GAMES.values(), ids=GAMES)
def test_bids_are_the_scored_policys_whatever_comes_later(rule, terms):
    whole = market(**terms)
    task = dm.load_task(data=whole).with_members({"wind": {"initial_charge_mwh": 3}})
    last = str(task.dates[task.split("train")[-1]])
    cut, redrawn = (
        dm.bid(history, DATE, rule=rule, stored={"wind": 3}, train_until=last)
        for history in (
            at_gate(whole, DATE, task.da_price_known),
            at_gate(whole, DATE, task.da_price_known, noise),
        )
    )
    assert mw(cut) == pytest.approx(scored_offer(task, DATE, rule).ravel(), abs=1e-9)
    assert cut.table.equals(redrawn.table)
    assert cut.scenario_profit.equals(redrawn.scenario_profit)
    day = int(np.searchsorted(task.dates, np.datetime64(DATE)))
    edges = cut.table["min_price"].to_numpy().reshape(task.steps, -1, task.bid_levels)[:, 0]
    assert np.isnan(edges[:, 0]).all()
    assert edges[:, 1:] == pytest.approx(task.edges[day])


def test_by_default_training_and_sizes_are_those_of_the_history_that_ends_with_the_day():
    whole = market(120, BATTERY | {"rescale": True}, forecasts=False, timing="notes")
    bids, later = dm.bid(at_gate(whole, DATE, True), DATE), dm.bid(whole, DATE)
    assert mw(bids) == pytest.approx(
        scored_offer(dm.load_task(data=through(whole, DATE)), DATE)[:, 0, 0]
    )
    assert later.table.equals(bids.table)
    assert "rescaled" in " ".join(bids.summary["notes"])


def test_the_note_on_a_longer_historys_scorecard_leads_to_its_bids():
    whole = market(60, BATTERY | {"rescale": True}, timing="notes")
    bids = dm.bid(whole, "2021-02-15")
    [hint] = [note for note in bids.summary["notes"] if "--train-until" in note]
    scored = scored_offer(dm.load_task(data=whole), "2021-02-15").ravel()
    assert mw(bids) != pytest.approx(scored)
    assert mw(dm.bid(whole, "2021-02-15", train_until=hint[-11:-1])) == pytest.approx(scored)


def test_a_later_day_of_an_episode_is_bid_alike_from_the_energy_that_the_policy_expects():
    from dermarket.policies import StochasticDP
    from dermarket.simulation.acting import actor_for
    from dermarket.simulation.env import env_for

    whole = market(timing="live", charging="grid", member=BATTERY | {"battery_mwh": 30})
    task, policy = dm.load_task(data=whole), StochasticDP()
    policy.fit(task.training(), "individual")
    env = env_for(task, "individual", split="all")
    observation, _ = env.reset(options={"day": "2021-01-30", "days": 3})
    act = actor_for(policy, env)
    while env.view().day == 0:
        observation, *_ = env.step(act(observation))
    stored = dict(zip(task.members, policy.stored_at_start(env.view()), strict=True))
    assert sum(stored.values()) > 0
    last = task.dates[task.split("train")[-1]]
    bids = dm.bid(at_gate(whole, DATE), DATE, rule="individual", stored=stored, train_until=last)
    assert mw(bids) == pytest.approx(policy.offer(env.view()).ravel(), abs=1e-9)


def test_a_task_with_dated_splits_needs_no_training_option():
    bids = dm.bid(task="solar-v0", date="2023-06-03")
    assert mw(bids) == pytest.approx(scored_offer("solar-v0", "2023-06-03", "individual").ravel())
    early = dm.bid(task="solar-v0", date="2021-03-01", policy="forecast").summary
    assert early["trained_until"] == "2021-02-27"
    assert "differ from the scored" in " ".join(early["notes"])


def test_without_tomorrows_prices_the_live_policy_bids_and_says_so():
    whole = market()
    bids = dm.bid(at_gate(whole, DATE), DATE)
    assert bids.summary["timing"] == "live"
    assert "go by a forecast" in " ".join(bids.summary["notes"])
    assert bids.table.equals(dm.bid(whole, DATE, timing="live").table)
    assert bids.table.equals(dm.bid(whole, DATE).table)  # though it has the day's prices
    known = dm.bid(at_gate(whole, DATE), DATE, prices=whole.prices["da"][DATE:DATE])
    assert known.table.equals(dm.bid(whole, DATE, timing="notes").table)
    assert not known.table.equals(bids.table)


@pytest.mark.parametrize(
    ("zone", "start", "date", "minutes", "hours", "scored_in"),
    [
        ("Europe/Berlin", "2021-01-01", DATE, 60, 24, "UTC+01:00"),
        ("Europe/Berlin", "2021-03-01", "2021-03-28", 60, 23, "UTC+01:00"),
        ("Europe/Berlin", "2021-06-01", "2021-07-01", 60, 24, "Europe/Berlin"),
        ("Europe/Berlin", "2021-10-01", "2021-10-31", 60, 25, "Europe/Berlin"),
        ("America/St_Johns", "2021-10-10", "2021-11-07", 30, 25, "America/St_Johns"),
    ],
)
def test_a_live_bid_is_for_the_local_day_and_is_the_scored_policys_if_that_has_24_hours(
    zone, start, date, minutes, hours, scored_in
):
    terms = {"timezone": zone, "step_minutes": minutes, "timing": "live"}
    whole = market(start=start, forecasts=False, **terms)
    task = dm.load_task(data=whole, timezone=scored_in)
    last = task.dates[task.split("train")[-1]]
    bids = dm.bid(at_gate(whole, date), date, train_until=last)
    times = pd.date_range(*local_span(whole, date), freq=f"{minutes}min", inclusive="left")
    assert len(times) * minutes == hours * 60
    assert [t.isoformat() for t in bids.table["time"]] == [t.isoformat() for t in times]
    assert bids.summary["gate_closure"][11:16] == "12:00"
    if hours == 24:
        assert mw(bids) == pytest.approx(scored_offer(task, date).ravel(), abs=1e-9)


@pytest.mark.parametrize("timing", ["live", "notes"])
@pytest.mark.parametrize("policy", ["rolling", "stochastic-dp"])
@pytest.mark.parametrize(
    ("start", "date", "hours"),
    [
        ("2021-03-01", "2021-03-28", 23),
        ("2021-06-01", "2021-07-01", 24),
        ("2021-10-01", "2021-10-31", 25),
    ],
)
def test_the_battery_is_planned_from_the_first_local_hour_to_the_last(
    timing, policy, start, date, hours
):
    """Energy is cheap in the day's first hour and dear in its last. The next day's is dearer."""
    battery = {"battery_mwh": 2, "battery_mw": 2, "min_commitment_mw": -2}
    terms = {"charging": "grid", "timing": timing, "episode_days": 1, "cycle_cost_per_mwh": 1}
    whole = market(member=battery, kinds=["wind"], start=start, **terms, **BERLIN)
    first, end = local_span(whole, date)
    times = whole.prices.index
    price = np.select([times == first, times == end - times.freq, times >= end], [10, 200, 900], 50)
    own = {"da": price, "da_forecast": price, "rt": price - 5.0}
    bids = dm.bid(changed(whole, lambda n, values: values * 0 + own.get(n, 0)), date, policy=policy)
    assert mw(bids) == pytest.approx([-2, *[0] * (hours - 2), 2], abs=1e-6)
    assert bids.summary["expected_profit"] == pytest.approx(2 * (200 - 10 - 1))
    assert bids.plan["stored_mwh"].to_numpy() == pytest.approx([*[2] * (hours - 1), 0], abs=1e-6)


def test_by_default_a_summer_bid_trains_on_the_scorecards_days():
    whole = market(start="2021-06-01 23:00", forecasts=False, timing="live", **BERLIN)
    for date in ("2021-07-01", "2021-07-02", "2021-07-03"):
        history = changed(whole, lambda _, v, d=date: v[v.index < local_span(whole, d)[1]])
        task = dm.load_task(data=history)
        trained = dm.bid(at_gate(whole, date), date, policy="forecast").summary["trained_until"]
        assert trained == str(task.dates[task.split("train")[-1]])


@pytest.mark.parametrize("start", ["2021-01-01", "2021-06-01"])
@pytest.mark.parametrize(("stored", "first_bid"), [(0, 0), (4, 2)])
def test_a_bid_counts_on_no_hour_before_its_day(start, stored, first_bid):
    """Energy is cheap at 23:00 and dear at 00:00, when only what is stored can be sold."""
    battery = {"battery_mwh": 4, "battery_mw": 2, "min_commitment_mw": -2}
    terms = {"charging": "grid", "pricing": "markup", "timing": "live", **BERLIN}
    whole = market(member=battery, kinds=["wind"], start=start, **terms)
    hour = whole.prices.index.tz_convert("Europe/Berlin").hour
    price = np.select([hour == 23, hour == 0], [10.0, 200.0], 50.0)
    own = {"da": price, "da_forecast": price, "rt": price / 2}
    whole = changed(whole, lambda name, values: values * 0 + own.get(name, 0))
    date = str(np.datetime64(start) + 30)
    assert mw(dm.bid(whole, date, stored=stored))[0] == pytest.approx(first_bid, abs=1e-6)


def test_the_shortest_history_can_be_bid_from_in_summer():
    whole = market(15, start="2021-07-07 22:00", forecasts=False, gate_closure_hour=0, **BERLIN)
    assert len(dm.bid(whole, "2021-07-22", policy="forecast").table) == 24


@pytest.mark.parametrize(
    ("start", "date"),
    [("2021-01-01", DATE), ("2021-03-01", "2021-03-29"), ("2021-10-01", "2021-10-31")],
)
@pytest.mark.parametrize("gate", [0, 12, 24])
def test_a_live_bid_reads_nothing_after_the_local_gate(start, date, gate):
    whole = market(start=start, forecasts=False, gate_closure_hour=gate, **BERLIN)
    cut, redrawn = (at_gate(whole, date, False, fill) for fill in (lambda _: np.nan, noise))
    first, second = (dm.bid(history, date, policy="newsvendor") for history in (cut, redrawn))
    assert first.table.equals(second.table)
    assert not any("Meter readings end" in note for note in first.summary["notes"])


@pytest.mark.parametrize("terms", [{}, {"timing": "live"}, {"gate_closure_hour": 24}])
def test_in_summer_the_next_local_day_is_unknown_too(terms):
    whole, date = market(start="2021-06-01", **BERLIN, **terms), "2021-07-01"
    known = "timing" not in terms
    cut, redrawn = (at_gate(whole, date, known, fill) for fill in (lambda _: np.nan, noise))
    first, second = (dm.bid(history, date, policy="newsvendor") for history in (cut, redrawn))
    assert first.table.equals(second.table)
    assert first.scenario_profit.equals(second.scenario_profit)


def test_a_day_of_25_hours_has_a_hundred_quarters():
    whole = market(start="2021-10-01", step_minutes=15, **BERLIN)
    table = dm.bid(at_gate(whole, "2021-10-31"), "2021-10-31", policy="forecast").table
    assert len(table) == table["time"].nunique() == 100
    assert table["mw"].to_numpy() == pytest.approx(whole.forecast.sum(axis=1)[table["time"]])


def test_under_the_notes_timing_a_summer_day_is_that_of_the_summer_clock():
    whole, date = market(start="2021-06-01 22:00", timing="notes", **BERLIN), "2021-07-01"
    task = dm.load_task(data=whole, timezone="UTC+02:00")
    bids = dm.bid(at_gate(whole, date, True), date, train_until=task.dates[task.split("train")[-1]])
    assert mw(bids) == pytest.approx(scored_offer(task, date).ravel(), abs=1e-9)


@pytest.mark.parametrize(
    ("zone", "start", "date", "first"),
    [
        ("Asia/Kolkata", "2021-01-01", DATE, "2021-01-31T00:30:00+05:30"),
        ("Asia/Almaty", "2023-12-20", "2024-03-10", "2024-03-10T00:00:00+05:00"),
        ("Australia/Sydney", "2021-01-01", DATE, "2021-01-31T00:00:00+11:00"),
    ],
)
def test_odd_clocks_bid_each_steps_own_forecast(zone, start, date, first):
    whole = with_terms(market(90, start=start), timezone=zone)
    table = dm.bid(whole, date, policy="forecast").table
    assert (table["time"][0].isoformat(), len(table)) == (first, 24)
    assert table["mw"].to_numpy() == pytest.approx(whole.forecast.sum(axis=1)[table["time"]])


def test_a_forecast_file_replaces_the_one_made_from_the_past():
    whole = market()
    bare = at_gate(replace(whole, forecast=None), DATE)
    bids = dm.bid(bare, DATE, forecast=whole.forecast[DATE:DATE], policy="forecast")
    assert mw(bids) == pytest.approx(whole.forecast[DATE:DATE].sum(axis=1))
    assert "no past forecasts" in " ".join(bids.summary["notes"])
    with_past = dm.bid(bare, DATE, forecast=whole.forecast)
    assert mw(with_past) == pytest.approx(mw(dm.bid(at_gate(whole, DATE), DATE)))


def test_a_certain_day_earns_what_is_worked_out_by_hand():
    levels = {"da": 50.0, "da_forecast": 50.0, "rt": 40.0, "generation": 3.0, "forecast": 2.0}
    flat = changed(market(member={}, pricing="single"), lambda n, values: values * 0 + levels[n])
    summary = dm.bid(flat, DATE, policy="forecast").summary
    assert summary["expected_profit"] == pytest.approx(24 * (4 * 50 + 2 * 40))
    assert summary["expected_imbalance_mwh"] == pytest.approx(24 * 2)
    assert summary["profit_spread"] == pytest.approx(0, abs=1e-9)
    assert "48.0 MWh unbalanced on purpose, 33%" in summary["notes"][-1]
    best = 24 * (20 * 50 - 14 * 40)  # sell both nameplates, and buy the shortfall back
    assert summary["gap"] == pytest.approx(best / summary["expected_profit"] - 1)


@pytest.mark.parametrize("timing", ["notes", "live"])
def test_a_risk_weight_trades_profit_for_safety(timing):
    whole = market(timing=timing, pricing="single" if timing == "notes" else "markup")
    plain, safe = (dm.bid(whole, DATE, risk_weight=w, risk_level=0.8).summary for w in (0, 1))
    assert safe["worst_profit"] > plain["worst_profit"]
    assert safe["expected_profit"] < plain["expected_profit"]


def test_a_total_of_stored_energy_fills_every_battery_alike():
    whole = market()
    total, named = (dm.bid(whole, DATE, stored=s) for s in (6, {"solar": 3, "wind": 3}))
    assert total.table.equals(named.table)
    assert total.summary["expected_profit"] > dm.bid(whole, DATE).summary["expected_profit"]


@pytest.mark.parametrize(
    ("name", "zone", "date", "winter"),
    [
        ("germany", "Europe/Berlin", "2024-07-16", False),
        ("germany", "Europe/Berlin", "2024-11-20", True),
        ("ercot", "America/Chicago", "2023-09-12", False),
        ("ercot", "America/Chicago", "2023-12-12", True),
    ],
)
def test_real_markets_give_the_scored_bids(shared, name, zone, date, winter):
    whole = dm.read_market(shared / "markets" / name, timezone=zone)
    task = dm.load_task(data=whole)
    # A winter day is one of standard time, so those days are kept for the live policy.
    task = dm.load_task(replace(task, _recut=None) if winter else task, timing="live")
    whole = with_terms(whole, timing="live")
    bids = dm.bid(at_gate(whole, date), date, train_until=task.dates[task.split("train")[-1]])
    assert mw(bids) == pytest.approx(scored_offer(task, date).ravel(), abs=1e-9)
