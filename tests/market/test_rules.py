import numpy as np
import pytest
from hypothesis import given, settings

import dermarket as dm
from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.market.records import RULES
from dermarket.market.trades import member_money
from tests.support import random_problem, random_terms_problem, seeds

EPS = 1e-9


def is_legal(problem, rule, plan):
    """The rules as the manual states them, written apart from the repair code."""
    u, w = plan.flow, np.zeros(problem.shape) if plan.spill is None else plan.spill
    x, c, d = problem.cleared(plan.offer), np.maximum(u, 0), np.maximum(-u, 0)
    output = problem.generation - w
    change = problem.charge_efficiency * c - d / problem.discharge_efficiency
    z, g = problem.initial_charge + change.cumsum(axis=1), output - problem.load - u
    n = g - x
    slacks = [z, problem.storage_capacity - z, problem.max_charge - c, problem.max_discharge - d]
    slacks += [plan.offer - problem.min_commitment, problem.max_commitment - plan.offer]
    slacks += [np.diff(plan.offer, axis=0), w, output if problem.may_spill else -w]
    slacks += [problem.max_export - g]
    slacks += [g - np.minimum(-problem.max_import, problem.generation - problem.load)]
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
    return all(slack.min(initial=0) >= -EPS for slack in slacks)


@pytest.mark.parametrize("make", [random_problem, random_terms_problem])
@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=200)
@given(seeds)
def test_repair_makes_any_plan_legal_and_leaves_legal_ones_alone(rule, make, seed):
    problem, rng = make(seed, 1, 2, 3), np.random.default_rng(seed)
    acting = problem.under(rule)
    offer = rng.uniform(-2, 9, (acting.levels, *acting.shape[1:])) * rng.choice([0.3, 1])
    bid = offer[0] if acting.levels == 1 else offer
    wild = Plan(bid, rng.normal(0, 3, acting.shape), spill=rng.normal(0, 2, acting.shape))
    plan = settle(problem, rule, wild).plan
    assert is_legal(acting, rule, plan)
    spill = np.zeros(acting.shape) if plan.spill is None else plan.spill
    for stretch in (np.ones(2), rng.uniform(0, 1.3, (2, *acting.shape))):
        asked = Plan(plan.commitment, plan.flow * stretch[0], spill=spill * stretch[1])
        repaired = settle(problem, rule, asked).plan
        change = abs(repaired.flow - asked.flow).max()
        change += 0 if plan.spill is None else abs(repaired.spill - asked.spill).max()
        assert (change <= 1e-8) == is_legal(acting, rule, asked)


def one_step(output, **arguments):
    return dm.Problem(
        generation=[[output]],
        da_price=[10],
        rt_price=[[5]],
        penalty_price=[20],
        storage_capacity=20,
        initial_charge=10,
        curtailment="dispatch",
        **arguments,
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("arguments", "bid", "asked", "repaired"),
    [
        ({"max_export": 4}, 6, (4, 0), (0, 6)),
        ({"max_export": 4}, 6, (8, 0), (0, 6)),
        ({"max_export": 4}, 4 + 1e-7, (3, 0), (3, 3)),
        ({"max_export": 12}, 12, (-5, 0), (-2, 0)),
        ({"max_import": 1, "charging": "grid"}, 0, (8, 7), (8, 3)),
        ({"max_import": 1, "load": 8, "charging": "grid"}, 0, (8, 7), (3, 0)),
        ({"max_import": 1, "load": 15, "charging": "grid"}, 0, (8, 7), (0, 0)),
        ({"charging": "generation"}, 0, (8, 7), (3, 7)),
        ({"charging": "generation"}, 0, (-5, 0), (-5, 0)),
        ({"charging": "grid"}, 0, (-5, 0), (-5, 0)),
        ({"max_export": 12}, 12, (-5, 2), (-4, 2)),
        ({"max_export": 4}, 0, (0, 0), (0, 6)),
        ({"max_export": 4, "charging": "generation"}, 6, (4, 0), (4, 2)),
        # Rounding is 1e-6 of capacity plus output. It is waived only where it would stop a charge.
        ({"max_export": 4}, 4 + 2.9e-5, (3, 0), (3, 3)),
        ({"max_export": 4}, 4 + 3.1e-5, (3, 0), (0, 6)),
        ({"max_export": 9.5}, 9.5 + 2.9e-5, (0.25, 0), (0.25, 0.25)),
        ({}, 6, (4 + 2e-5, 0), (4, 0)),
        ({"max_export": 10}, 6, (4 + 2e-5, 0), (4, 0)),
    ],
)
def test_flow_and_spill_repaired_by_hand(rule, arguments, bid, asked, repaired):
    plan = Plan([[bid]], [[[asked[0]]]], spill=[[[asked[1]]]])
    plan = settle(one_step([10], **arguments), rule, plan).plan
    assert (plan.flow.item(), plan.spill.item()) == pytest.approx(repaired)


@pytest.mark.parametrize(
    ("rule", "charging", "bids", "asked", "repaired"),
    [
        ("shared", "surplus", [1, 1, 1], [-6, -3, 0], [-2, -1, 0]),  # no more than is committed
        ("shared", "surplus", [1, 1, 1], [4, 2, -3], [2, 1, 0]),  # opposite flows cancel
        ("shared", "surplus", [5, 2, 2], [4, 2, 0], [2, 1, 0]),  # 3 MWh are surplus
        ("shared", "generation", [1, 1, 1], [4, 2, -3], [4, 2, -3]),
        ("shared", "generation", [1, 1, 1], [10, 5, -3], [8, 4, -3]),
        ("peer", "surplus", [5, 2, 4], [5, 0, -4], [5, 0, -4]),  # a discharge ends the shortfall
        ("peer", "surplus", [5, 2, 4], [5, 0, -1], [2, 0, -1]),
        ("peer", "surplus", [1, 1, 3], [-5, -3, 0], [-3, -2, 0]),  # 3 MWh are short
    ],
)
def test_a_portfolios_flows_are_cut_by_one_share(rule, charging, bids, asked, repaired):
    problem = one_step([10, 2, 0], charging=charging)
    plan = settle(problem, rule, Plan([bids], [[asked]])).plan
    assert plan.flow.ravel() == pytest.approx(repaired)


def test_less_charge_means_more_spill_at_an_export_limit():
    # The first member can export 3 MWh whatever it stores, so 3 + 10 - 9 are left for the second.
    problem = one_step([10, 10], max_export=[3, None])
    plan = settle(problem, "shared", Plan([[0, 9]], [[[8, 8]]])).plan
    assert plan.flow.ravel() == pytest.approx([4, 4])
    assert plan.spill.ravel() == pytest.approx([3, 0])


@pytest.mark.parametrize(("rule", "impact"), [("individual", -(4 + 25)), ("shared", -9)])
def test_a_ledger_with_every_term_worked_by_hand(rule, impact):
    problem = dm.Problem(
        generation=[[[9, 0]], [[9, 0]]],
        load=[[0, 4]],
        da_price=[[10], [50]],
        bid_prices=[50],
        rt_price=[[6], [6]],
        penalty_price=[6],
        probability=[0, 1],
        curtailment="dispatch",
        charging="grid",
        max_export=[7, None],
        max_commitment=9,
        price_impact=1,
    )
    ledger = settle(problem, rule, Plan([[[1, 1]], [[5, -2]]], np.zeros(problem.shape)))
    assert ledger.dataset["offer"].values.ravel().tolist() == [1, 1, 5, 1]
    assert ledger.dataset["commitment"].values.ravel().tolist() == [1, 1, 5, 1]
    assert ledger.dataset["spill"].values.ravel().tolist() == [2, 0, 2, 0]
    assert ledger.price_impact == impact
    assert ledger.profit == 50 * 6 + 6 * (2 - 5) + impact
    assert member_money(ledger)[1].sum() == pytest.approx(ledger.profit)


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


def test_redispatch_and_terminal_value_worked_by_hand():
    problem = dm.Problem(
        generation=[[[5], [0]]],
        da_price=[0, 0],
        rt_price=[[0, 0]],
        penalty_price=[0, 0],
        storage_capacity=10,
        initial_charge=4,
        charging="grid",
        redispatch_cost=3,
        terminal_price=7,
    )
    ledger = settle(problem, "individual", Plan([[0], [0]], [[[5], [-2]]], [[9], [-12]]))
    assert ledger.plan.schedule.ravel().tolist() == [6, -10]
    assert ledger.redispatch == -3 * (1 + 8)
    assert ledger.terminal == 7 * (5 - 2)


@pytest.mark.parametrize(("bid", "entries"), [(3.75, (2.5, 0)), (4, (0, 0)), (4.25, (0, -22.5))])
def test_the_sign_of_a_small_position_chooses_its_entry(bid, entries):
    problem = dm.Problem(
        generation=[[[4]]], da_price=[0], rt_price=[[10]], penalty_price=[90], max_commitment=5
    )
    ledger = settle(problem, "individual", Plan([[bid]], [[[0]]]))
    assert (ledger.surplus, ledger.penalty) == entries
