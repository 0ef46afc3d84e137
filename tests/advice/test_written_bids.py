"""A written bid fits its connections, makes sense at any price, and suits the exchange."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import dermarket as dm
from dermarket.advice.ticks import Ticks
from dermarket.market.records import RULES
from tests.advice.markets import changed, market, said, with_sites, with_terms
from tests.simulation.live_markets import random_market
from tests.support import seeds

DATE = "2021-02-05"
SPILL = {"timing": "live", "pricing": "dual", "curtailment": True}
slow = pytest.mark.slow


def at_price(bids, price):
    """The MW (time, member) that a price would clear."""
    table = bids.table[bids.table["min_price"].fillna(-np.inf) <= price]
    return table.groupby(["time", "member"])["mw"].last().unstack()


def flat_market(price, member=None, **terms):
    """Two sites that make 4 MW each, at prices within 3 of `price`."""
    whole = market(member=member or {}, **SPILL | terms)
    rng = np.random.default_rng(0)
    da = price + rng.uniform(-3, 3, len(whole.prices))
    own = {"da": da, "da_forecast": price, "rt": da + rng.choice([-9, 9], len(da))}
    return changed(whole, lambda name, values: values * 0 + own.get(name, 4.0))


@slow
@given(seeds)
def test_no_bid_exceeds_a_connection_unless_it_says_so(seed):
    rng = np.random.default_rng(seed)
    whole = random_market(seed, curtailment=True, gate_closure_hour=12)
    sites = {name: {"max_export_mw": rng.choice([1.25, 3.33, 7])} for name in ("east", "west")}
    whole, rule = with_sites(whole, **sites), str(rng.choice(RULES))
    options = {
        "policy": str(rng.choice(["newsvendor", "rolling", "stochastic-dp"])),
        "mw_step": rng.choice([None, 0.1, 0.5]),
        "risk_weight": rng.choice([0, 0, 0.5]),
    }
    if whole.portfolio.charging == "grid":
        whole = with_sites(whole, east={"min_commitment_mw": -6}, west={"min_commitment_mw": -6})
    bids = dm.bid(whole, "2024-02-03", rule=rule, **options)
    members, load = whole.portfolio.members, 0 if whole.load is None else 10
    most = pd.Series({name: own.max_export_mw for name, own in members.items()})
    least = -pd.Series({n: max(m.max_import_mw or np.inf, load) for n, m in members.items()})
    most["portfolio"], least["portfolio"] = most.sum(), least.sum()
    names, mw = bids.table["member"], bids.table["mw"]
    within = mw.between(names.map(least) - 1e-9, names.map(most) + 1e-9).all()
    assert within or "That imbalance is deliberate" in said(bids)
    assert within or whole.portfolio.pricing != "dual"
    assert ("Warning: rule pooled" in said(bids)) == (rule == "pooled")
    assert (bids.table.groupby(["time", "member"])["mw"].diff().dropna() >= -1e-9).all()


@slow
@pytest.mark.parametrize(("side", "limit"), [(1, "max_commitment_mw"), (-1, "min_commitment_mw")])
def test_a_bet_beyond_the_connection_is_named_and_can_be_ruled_out(side, limit):
    site = {"max_export_mw": 2, "max_import_mw": 2, "min_commitment_mw": -10}
    whole = flat_market(50, site, pricing="single", charging="grid")
    whole.prices["rt"] = whole.prices["da"] - 20 * side
    bids = dm.bid(whole, DATE, rule="peer")
    assert (side * bids.table["mw"] > 2).all()
    assert "'solar', 'wind' exceed the connection in 24 steps" in said(bids)
    held = {name: {limit: 2 * side} for name in ("solar", "wind")}
    assert "exceed" not in said(dm.bid(with_sites(whole, **held), DATE, rule="peer"))


@slow
def test_pooling_separate_sites_is_named_with_the_rule_to_use():
    whole = with_sites(flat_market(50), solar={"max_export_mw": 2}, wind={"max_export_mw": 10})
    pooled = dm.bid(whole, DATE)
    assert at_price(pooled, 50).to_numpy() == pytest.approx(8)
    assert "sum of their connections" in said(pooled)
    for rule in ("peer", "shared"):
        assert f"--rule {rule}" in said(pooled)
        bids = dm.bid(whole, DATE, rule=rule)
        assert at_price(bids, 50).to_numpy() == pytest.approx(np.tile([2, 4], (24, 1)))
        assert "pooled" not in said(bids)
    assert "one battery" in said(dm.bid(market(), DATE, policy="forecast"))
    for joins_nothing in (market(member={}), market(kinds=["wind"])):
        assert "pooled" not in said(dm.bid(joins_nothing, DATE, policy="forecast"))


@slow
@pytest.mark.parametrize("output", [0, 1])
def test_a_battery_that_cannot_buy_is_told_the_key(output):
    battery = {"battery_mwh": 20, "battery_mw": 10}
    whole = market(member=battery, kinds=["solar"], charging="grid", **SPILL)
    whole = changed(whole, lambda _, values: values * (output if values.ndim == 2 else 1))
    stuck = dm.bid(whole, DATE)
    assert said(stuck).count("min_commitment_mw = -inf") == 1
    buying = dm.bid(with_sites(whole, solar={"min_commitment_mw": -np.inf}), DATE)
    assert "min_commitment_mw" not in said(buying)
    assert buying.table["mw"].min() == pytest.approx(-10)
    assert buying.summary["expected_profit"] > stuck.summary["expected_profit"]
    if output:
        assert "-inf" not in said(dm.bid(with_sites(whole, solar={"max_import_mw": 0}), DATE))


def test_import_lets_a_member_without_output_buy(tmp_path):
    whole = market(20)
    prices = whole.prices["da"], whole.prices["rt"]
    dm.import_market(*prices, whole.generation.assign(wind=0.0), out=tmp_path / "mixed")
    written = tomllib.loads((tmp_path / "mixed" / "portfolio.toml").read_text())
    assert (written["charging"], written["members"]["solar"]) == ("surplus", {"battery_mwh": 0})
    assert written["members"]["wind"]["min_commitment_mw"] == -np.inf
    battery = {"battery_mwh": 4, "battery_mw": 1.5}
    mixed = dm.load_task(data=tmp_path / "mixed").with_members({"wind": battery})
    assert mixed.actual(0).min_commitment.tolist() == [0, 0]  # surplus charging buys nothing
    dm.import_market(*prices, whole.generation[["wind"]] * 0, out=tmp_path / "alone")
    alone = dm.load_task(data=tmp_path / "alone").with_members({"wind": battery})
    assert alone.actual(0).min_commitment.tolist() == [-1.5]


@pytest.mark.parametrize("limit", [np.inf, np.nan])
def test_no_other_endless_limit_is_taken(limit):
    with pytest.raises(dm.InputError, match="Give a number, or -inf"):
        dm.load_task("solar-v0").with_members({"solar": {"min_commitment_mw": limit}})


@slow
@pytest.mark.parametrize("policy", ["forecast", "newsvendor", "rolling", "stochastic-dp"])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("expected", [-80, -10, 60])
def test_a_curve_sells_output_from_the_price_at_which_spill_stops_paying(policy, rule, expected):
    paid = {"premium_per_mwh": 30}
    whole = with_sites(
        flat_market(expected), solar=paid | {"premium_stops_below_zero": True}, wind=paid
    )
    bids = dm.bid(whole, DATE, rule=rule, policy=policy, bid_levels=3)
    for price, mw in {-500: 0, -30.01: 0, -30: 4, -0.01: 4, 0: 8, 500: 8}.items():
        assert at_price(bids, price).sum(axis=1).to_numpy() == pytest.approx(mw, abs=1e-6)
    assert rule == "pooled" or not at_price(bids, -0.01)["solar"].any()


@slow
def test_a_cost_of_output_raises_the_price_that_it_is_sold_from():
    whole = flat_market(12, {"premium_per_mwh": -12.504, "premium_stops_below_zero": True})
    bids = dm.bid(whole, DATE, bid_levels=9, price_step=0.01)
    assert not at_price(bids, 12.5).any(axis=None)
    assert at_price(bids, 12.51).to_numpy() == pytest.approx(8)


@slow
def test_a_curve_buys_the_load_below_the_spill_price_and_sells_the_rest_above():
    whole = flat_market(-40, {"load_mw": 1}, charging="grid")
    bids = dm.bid(replace(whole, load=whole.load / 4), DATE, bid_levels=2)
    for price, mw in {-40: -2, 0: 6, 500: 6}.items():
        assert at_price(bids, price).to_numpy() == pytest.approx(mw)


@slow
@pytest.mark.parametrize("rule", RULES)
def test_far_below_the_scenarios_only_output_with_a_premium_is_sold(rule):
    full = {"battery_mwh": 4, "battery_mw": 2, "initial_charge_mwh": 4, "load_mw": 1}
    whole = flat_market(60, full, charging="grid", episode_days=1)
    whole = with_sites(replace(whole, load=whole.load / 4), solar={"premium_per_mwh": 70})
    bids = dm.bid(whole, DATE, rule=rule, bid_levels=2)
    assert at_price(bids, -1).sum(axis=1).max() == pytest.approx(4 - 2)
    assert at_price(bids, -71).sum(axis=1).max() == pytest.approx(-2)
    assert at_price(bids, 65).sum(axis=1).max() > 6


@slow
def test_output_that_would_be_stored_is_offered_at_a_high_price():
    whole = flat_market(80, {"battery_mwh": 4, "battery_mw": 4})
    cheap = whole.prices.index.hour == 12
    whole = replace(whole, prices=whole.prices.sub(60.0 * cheap, axis=0))
    bids = dm.bid(whole, DATE, bid_levels=3)
    assert at_price(bids, 25).iloc[12, 0] == pytest.approx(0, abs=1e-6)
    assert at_price(bids, 90).iloc[12, 0] == pytest.approx(8)
    assert "any price" not in said(bids)
    unspilled = dm.bid(with_terms(whole, curtailment=False), DATE, bid_levels=3)
    assert "at any price, however high. With curtailment = true" in said(unspilled)


@slow
def test_the_german_curves_of_a_day_of_negative_prices(shared):
    whole = dm.read_market(shared / "markets" / "germany", timezone="Europe/Berlin")
    bids = dm.bid(whole, "2024-05-12", pricing="dual", bid_levels=3)
    assert at_price(bids, -0.01).max(axis=None) <= 0
    assert (at_price(bids, 200)["portfolio"] >= bids.plan["forecast_mw"] - 1e-9).all()


@slow
@given(seeds)
def test_rounded_curves_are_monotone_within_limits_and_priced_as_written(seed):
    rng = np.random.default_rng(seed)
    whole = random_market(seed, bid_levels=4, da_price_known=False, gate_closure_hour=12)
    whole = with_sites(whole, east={"max_commitment_mw": 4.44}, west={"max_commitment_mw": 5.99})
    mw_step, price_step = rng.choice([0.1, 0.25, 2]), rng.choice([0.01, 25])
    low, high = [(-500, 4000), (25, 75)][rng.integers(2)]
    ticks = {"mw_step": mw_step, "price_step": price_step, "price_limits": (low, high)}
    bids = dm.bid(whole, "2024-02-03", rule="individual", policy="newsvendor", **ticks)
    table, curves = bids.table, bids.table.groupby(["time", "member"])
    for name, step in (("mw", mw_step), ("min_price", price_step)):
        assert (table[name] / step).to_numpy() == pytest.approx((table[name] / step).round())
    assert (curves["min_price"].first() == low).all()
    assert table["min_price"].between(low, high).all()
    assert (curves["min_price"].diff().dropna() > 0).all()
    assert (curves["mw"].diff().dropna() >= 0).all()
    assert (table["mw"] <= table["member"].map({"east": 4.44, "west": 5.99})).all()
    task = dm.load_task(data=whole)
    outlook = task.outlook(int(np.searchsorted(task.dates, np.datetime64("2024-02-03"))))
    step = (table["time"] - table["time"][0]) // pd.Timedelta(hours=1)
    clears = table["min_price"].to_numpy() <= outlook.da_price.clip(low, high)[:, step]
    sales = clears @ curves["mw"].diff().fillna(table["mw"])
    assert bids.summary["expected_sales_mwh"] == pytest.approx(sales.mean())


@slow
def test_the_figures_are_those_of_the_rounded_bid():
    levels = {"da": 50.0, "da_forecast": 50.0, "rt": 40.0, "generation": 1.2, "forecast": 1.2}
    whole = market(member={}, pricing="single", step_minutes=30)
    flat = changed(whole, lambda name, values: values * 0 + levels[name])
    bids = dm.bid(flat, DATE, policy="forecast", mw_step=1, price_limits="-500, 4000")
    assert bids.table[["min_price", "mw"]].to_numpy().tolist() == [[-500, 2]] * 48
    assert bids.summary["expected_profit"] == pytest.approx(24 * (2 * 50 + 0.4 * 40))
    assert bids.summary["expected_imbalance_mwh"] == pytest.approx(24 * 0.4)


@slow
def test_members_that_round_to_nothing_are_warned_of():
    asked = {"data": flat_market(50), "date": DATE, "policy": "forecast", "rule": "peer"}
    bids = dm.bid(**asked, mw_step=8.5)
    assert not bids.table["mw"].any()
    assert "rounding moves the bids by 192.00 MWh" in said(bids)
    assert "on purpose" not in said(bids)
    for hint in ({"mw_step": 1}, {"mw_step": 8.5, "rule": "pooled"}):
        assert "rounding" not in said(dm.bid(**asked | hint))


def test_a_volume_is_rounded_into_the_range_that_it_was_in():
    ticks, within = Ticks.checked(0.5, None, None), (np.array(-0.9), np.array(1.9))
    mw = np.array([-1.2, -0.85, -0.1, 0.3, 1.85, 2.3])
    assert ticks.volumes(mw, within).tolist() == [-1, -0.5, 0, 0.5, 1.5, 2.5]
    narrow = np.array([0.1]), np.array([0.4])
    with pytest.raises(dm.InputError, match=r"0\.1 and 0\.4 MW\. Give a smaller step"):
        ticks.volumes(np.array([0.2]), narrow)
    assert Ticks.checked(0.1, None, None).volumes(np.array([0.26]), narrow).tolist() == [0.3]


def test_price_limits_move_inwards_onto_a_step():
    assert Ticks.checked(None, 0.1, (-499.99, 3999.99)).price_limits == (-499.9, 3999.9)
