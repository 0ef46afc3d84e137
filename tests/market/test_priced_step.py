import numpy as np
import pytest
from hypothesis import given

from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.market.priced_step import best_move
from dermarket.market.steps import portfolio_step, read_step
from dermarket.policies.markov_chain import Chain
from dermarket.policies.values import Dispatcher
from tests.support import random_terms_problem, seeds


def first_step(problem, **fields):
    steps = portfolio_step(problem.shape[2])
    read_step(problem.series, 0, 0, steps)
    for name, values in fields.items():
        steps[name][:-1] = values
    return steps


def settled(problem, rule, commitment, flows, spills):
    """The market's own ledger for one step, with a scenario for each row of `flows`."""
    repeated = {
        name: values.repeat(len(flows), axis=0)
        for name, values in problem.arguments().items()
        if np.ndim(values) == 3 or name in ("rt_price", "penalty_price")
    }
    many = problem.replace(**repeated, probability=None, da_price=[0], bid_prices=None)
    shape = len(flows), 1, -1
    plan = Plan(np.reshape(commitment, (1, -1)), np.reshape(flows, shape))
    return settle(many, rule, Plan(**plan.decided(), spill=np.reshape(spills, shape)))


@given(seeds)
def test_no_flow_and_spill_on_a_fine_grid_beats_the_chosen_move(seed):
    rng = np.random.default_rng(seed)
    problem = random_terms_problem(seed, 1, 1, 1, storage_capacity=4, initial_charge=0)
    surplus, penalty = rng.uniform(-40, 80, 2)
    problem = problem.replace(rt_price=[[surplus]], penalty_price=[penalty], terminal_price=0)
    asset, terms = problem.assets[0], problem.terms("individual")
    output, load = problem.generation.item(), problem.load.item()
    commitment = rng.uniform(asset["min_commitment"], asset["max_commitment"])
    chain = Chain.certain(first_step(problem)[:1])
    dispatcher = Dispatcher(chain, asset, terms, np.full((1, 3), np.inf))
    levels = dispatcher.levels
    value = rng.uniform(-10, 70, len(levels)).cumsum() * levels[1]  # not even concave
    start, curvature = rng.integers(len(levels)), problem.price_impact * levels[1] ** 2 + 1e-9
    grid = [mwh.ravel() for mwh in np.meshgrid(np.linspace(-4, 5, 37), np.linspace(0, output, 9))]
    for stored in (rng.uniform(0, 4), levels[start]):
        step = first_step(problem, commitment=commitment, stored=stored)[0]
        best_move(terms, asset, step, value)
        tried = np.append(step["flow"], grid[0]), np.append(step["spill"], grid[1])
        ledger = settled(problem.replace(initial_charge=stored), "individual", commitment, *tried)
        flows = ledger.plan.flow.ravel()
        totals = ledger.scenario_profit + np.interp(ledger.stored.ravel(), levels, value)
        wasteful = (flows < 0) & (output - load - flows > asset["max_export"] + 1e-9)
        chosen = flows[0], ledger.position.flat[0]
        assert chosen == pytest.approx((step["flow"], step["position"]), abs=1e-9)
        assert totals[0] >= totals[~wasteful].max() - curvature / 16
    planned = dispatcher.values(np.array([commitment]), value).money[0, 0, start]
    assert planned == pytest.approx(totals[0], abs=curvature)
