import numpy as np
import pytest
from hypothesis import given, settings

import dermarket as dm
from dermarket.market.ledger import Plan, settle
from dermarket.market.records import RULES
from tests.support import random_problem, seeds

EPS = 1e-9


def is_legal(problem, rule, x, u):
    """The rules as the manual states them, written apart from the repair code."""
    output, c, d = problem.generation, np.maximum(u, 0), np.maximum(-u, 0)
    change = problem.charge_efficiency * c - d / problem.discharge_efficiency
    z, n = problem.initial_charge + change.cumsum(axis=1), output - x - u
    slacks = [z, problem.storage_capacity - z, problem.max_charge - c, problem.max_discharge - d]
    slacks += [x - problem.min_commitment, problem.max_commitment - x]
    if rule == "peer" and problem.own_battery_first:
        stock = np.minimum(problem.discharge_efficiency * (z - change), problem.max_discharge)
        slacks.append(d - np.minimum(x - output, stock))
    if rule == "shared":
        output, x, u, c, d = (values.sum(axis=-1) for values in (output, x, u, c, d))
    if problem.charging == "generation":
        slacks.append(output - c)
    if problem.charging == "surplus":
        slacks += [np.maximum(output - x, 0) - u, -np.minimum(c, d)]
        if rule == "peer":
            slacks.append(np.where(c.sum(axis=2) > EPS, n.sum(axis=2), 0))
            slacks.append((np.maximum(-n, 0) - np.maximum(n - output, 0)).sum(axis=2))
        else:
            slacks.append(u + x)
    return all(slack.min() >= -EPS for slack in slacks)


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=200)
@given(seeds)
def test_repair_makes_any_plan_legal_and_leaves_legal_ones_alone(rule, seed):
    problem, rng = random_problem(seed, 1, 2, 3), np.random.default_rng(seed)
    acting = problem.under(rule)
    wild = Plan(rng.uniform(-2, 9, acting.shape[1:]), rng.normal(0, 3, acting.shape))
    plan = settle(problem, rule, wild).plan
    assert is_legal(acting, rule, plan.commitment, plan.flow)
    for flow in (plan.flow, plan.flow * rng.uniform(0, 1.3, acting.shape)):
        repaired = settle(problem, rule, Plan(plan.commitment, flow)).plan.flow
        unchanged = np.allclose(repaired, flow, rtol=0, atol=1e-8)
        assert unchanged == is_legal(acting, rule, plan.commitment, flow)


@pytest.mark.parametrize(("initial", "flow"), [(0, 2), (1, -1)])
def test_own_battery_first_lets_only_an_empty_battery_charge_while_short(initial, flow):
    problem = random_problem(0, 1, 1, 1).replace(
        generation=[[[1]]],
        storage_capacity=4,
        initial_charge=initial,
        max_commitment=5,
        max_charge=None,
        max_discharge=None,
        discharge_efficiency=1,
        charging="grid",
        own_battery_first=True,
    )
    assert settle(problem, "peer", Plan([[4]], [[[2]]])).plan.flow.item() == flow


def test_a_ledger_worked_by_hand():
    problem = dm.Problem(
        generation=[[[10], [0]], [[4], [1]]],
        da_price=[20, 50],
        rt_price=[[10, 60], [-5, 40]],
        penalty_price=[30, 70],
        probability=[0.75, 0.25],
        storage_capacity=10,
        charge_efficiency=0.8,
        discharge_efficiency=0.5,
        cycle_cost=2,
        terminal_price=7,
    )
    ledger = settle(problem, "individual", Plan([[3], [2]], [[[5], [-1]], [[0], [0]]]))
    assert ledger.stored[0, :, 0].tolist() == [4, 2]
    assert ledger.entries == pytest.approx(
        {
            "day_ahead": 60 + 100,
            "surplus": 0.75 * 20 - 0.25 * 5,
            "penalty": -70,
            "wear": -0.75 * 2,
            "redispatch": 0,
            "terminal": 0.75 * 14,
        }
    )
    assert ledger.profit == pytest.approx(112.75)


@pytest.mark.parametrize(
    ("rule", "profit"), [("individual", 4 * 10 - 3 * 90), ("shared", 10), ("peer", 10)]
)
def test_positions_net_only_where_the_portfolio_settles(rule, profit):
    problem = dm.Problem(
        generation=[[[4, 0]]], da_price=[0], rt_price=[[10]], penalty_price=[90], max_commitment=5
    )
    assert settle(problem, rule, Plan([[0, 3]], [[[0, 0]]])).profit == profit
