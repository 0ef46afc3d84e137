"""Planners respect each member's own connection, also where members settle together."""

import numpy as np
import pytest

import dermarket as dm
from dermarket.oracles.routes import hindsight
from dermarket.policies import Newsvendor, Rolling, StochasticDP
from dermarket.simulation.env import LiveMarketEnv
from tests.advice.markets import market, with_sites
from tests.policies.play import fitted, play

joint_rules = pytest.mark.parametrize("rule", ["shared", "peer"])
BATTERY = {"battery_mwh": 8, "battery_mw": 4}


def certain_day(**changes):
    """The first member's connection carries 2 of its 6 MWh. The second has room to spare."""
    day = {
        "generation": [[[6, 1], [0, 1]]],
        "da_price": [30, 50],
        "rt_price": [[10, 10]],
        "penalty_price": [80, 80],
        "max_commitment": 12,
        "max_export": [2, 12],
        "curtailment": "dispatch",
    }
    return dm.Problem(**day | changes)


def task_with(solar, wind, **terms):
    whole = market(pricing="dual", timing="live", curtailment=True, member={}, **terms)
    return dm.load_task(data=with_sites(whole, solar=solar, wind=wind))


def played(task, rule, policy=StochasticDP):
    env = LiveMarketEnv(rule, task=task, split="test")
    return play(fitted(policy, task, rule), env, day=int(task.split("test")[0]), days=3)[0]


@joint_rules
@pytest.mark.parametrize("policy", [Newsvendor, Rolling, StochasticDP])
def test_no_member_lends_its_connection(rule, policy):
    ledger = play(policy(), LiveMarketEnv(rule, problem=certain_day()))[0]
    assert ledger.plan.commitment.sum(axis=1) == pytest.approx([3, 1])
    assert ledger.plan.commitment[0, 0] <= 2 + 1e-9
    assert ledger.profit == pytest.approx(3 * 30 + 1 * 50)


@joint_rules
@pytest.mark.parametrize("charging", ["surplus", "generation", "grid"])
@pytest.mark.parametrize("capacity", [[3, 0], [0, 3], [3, 3]])
def test_a_battery_saves_only_its_own_sites_trapped_output(rule, charging, capacity):
    day = certain_day(storage_capacity=capacity, charging=charging)
    ledger = play(StochasticDP(), LiveMarketEnv(rule, problem=day))[0]
    assert ledger.profit == pytest.approx(hindsight(day, rule).objective, rel=0.02)


@joint_rules
def test_purchases_go_to_the_members_that_may_import(rule):
    limits = {"max_import": [0, 9], "min_commitment": -9, "charging": "grid"}
    day = certain_day(generation=[[[0, 0], [0, 0]]], storage_capacity=3, **limits)
    for policy in (Rolling, StochasticDP):
        ledger = play(policy(), LiveMarketEnv(rule, problem=day))[0]
        assert ledger.plan.commitment[0] == pytest.approx([0, -3])


@joint_rules
def test_load_behind_a_connection_is_served_first(rule):
    day = certain_day(load=[[3, 0], [0, 0]], charging="grid")
    ledger = play(Newsvendor(), LiveMarketEnv(rule, problem=day))[0]
    assert ledger.plan.commitment[0] == pytest.approx([2, 1])


def test_planned_apart_two_batteries_cover_a_shortfall_once():
    class Oversold(StochasticDP):
        def bid(self, view):
            return np.array([[2, 0, 0], [0, 0, 0]])

    stored = {"storage_capacity": [0, 3, 3], "initial_charge": [0, 3, 3], "terminal_price": 40}
    day = certain_day(generation=np.zeros((1, 2, 3)), max_export=5, charging="generation", **stored)
    ledger = play(Oversold(), LiveMarketEnv("peer", problem=day))[0]
    assert ledger.profit == pytest.approx(2 * 30 - 2 * 40)


@pytest.mark.slow
def test_planned_apart_a_battery_still_covers_its_peers():
    task = task_with({"max_export_mw": 2}, {"max_export_mw": 8, **BATTERY}, charging="generation")
    alone, joined = played(task, "individual"), played(task, "peer")
    assert joined.plan.commitment[:24] == pytest.approx(alone.plan.commitment[:24])
    assert not np.allclose(joined.plan.flow[0, :24], alone.plan.flow[0, :24])
    assert joined.profit > alone.profit


@pytest.mark.slow
def test_a_limit_that_cannot_bind_changes_no_plan():
    roomy, free = (task_with(limit, BATTERY) for limit in ({"max_export_mw": 10}, {}))
    assert played(roomy, "shared").profit == pytest.approx(played(free, "shared").profit)


@pytest.mark.slow
def test_value_says_when_the_policy_changes_with_the_rule():
    task = task_with({"max_export_mw": 2}, BATTERY, charging="generation")
    asked = {"task": task, "rules": "shared,peer", "days": 1, "battery_mwh": 0}
    [hint] = [n for n in dm.value(**asked).summary["assumptions"] if "--policy rolling" in n]
    assert hint.startswith("Under rule shared")
    assert hint not in dm.value(**asked, policy="rolling").summary["assumptions"]
