"""Every fast route is held to the linopy models, directly or through the general model."""

import numpy as np
import pytest
from hypothesis import given, settings

import dermarket as dm
from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.market.records import RULES
from dermarket.oracles import routes
from dermarket.oracles.catalogue import CATALOGUE, ORACLE_FOR_RULE
from dermarket.oracles.dynamic.battery_plans import dispatch_alone
from dermarket.oracles.general.highs import run_program
from dermarket.oracles.general.model import GeneralModel
from dermarket.oracles.outcome import Goal
from dermarket.oracles.request import Request
from tests.oracles.general.support import AMPLE_SECONDS
from tests.support import random_problem, random_terms_problem, seeds


def general_optimum(problem, rule, schedule=False, own=None):
    model = GeneralModel(Request(problem, rule, schedule), own=own)
    return run_program(model.program(), Goal(0)).objective


def near(value):
    return pytest.approx(value, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize(
    "formulation", [*ORACLE_FOR_RULE.values(), "settlement", "da-rt-aggregate"]
)
@settings(max_examples=3)
@given(seeds)
def test_auto_and_the_general_model_agree_with_big_m(formulation, seed):
    problem, spec = random_problem(seed), CATALOGUE[formulation]
    optimum = dm.solve(problem, formulation, method="big-m", gap=0).objective
    assert dm.solve(problem, formulation, gap=0).objective == near(optimum)
    if spec.rule != "individual":
        assert general_optimum(spec.scope(problem), spec.rule, schedule=spec.schedule) == near(
            optimum
        )


@pytest.mark.parametrize("rule", ["pooled", "shared", "peer"])
@given(seeds)
def test_every_method_brackets_the_optimum(rule, seed):
    problem = random_problem(seed, 3, 3, 2)
    optimum = general_optimum(problem, rule)
    for method, gap in (("quick", 1e-3), ("auto", 1e-3), ("auto", 0)):
        solution = dm.solve(problem, ORACLE_FOR_RULE[rule], method=method, gap=gap)
        assert solution.objective - 1e-4 <= optimum <= solution.bound + 1e-4
        assert (solution.status == "optimal") == (solution.gap <= gap + 1e-7)
        assert method == "quick" or solution.status == "optimal"


@pytest.mark.parametrize("rule", ["pooled", "shared", "peer"])
@given(seeds)
def test_hindsight_is_exact(rule, seed):
    day = random_problem(seed, 1, 12 if rule == "pooled" else 4, 3)
    outcome, optimum = routes.hindsight(day, rule), general_optimum(day, rule)
    assert (outcome.profit, outcome.bound) == near((optimum, optimum))


@given(seeds)
def test_peer_hindsight_in_closed_form_is_exact(seed):
    day = random_problem(seed, 1, 5, 3, charging="surplus", own_battery_first=False)
    day = day.replace(penalty_price=np.maximum(day.penalty_price, day.da_price))
    outcome, optimum = routes.hindsight(day, "peer"), general_optimum(day, "peer")
    assert (outcome.profit, outcome.bound) == near((optimum, optimum))


@given(seeds)
def test_batteries_in_proportion_are_solved_as_one(seed):
    size = np.array([1, 2.5, 0])
    shape = {"storage_capacity": 4 * size, "initial_charge": size, "max_charge": size}
    shape |= {"max_discharge": 2 * size, "charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    problem = random_problem(seed, 2, 4, 3, **shape)
    solution = dm.solve(problem, "storage-settlement", gap=0)
    assert solution.objective == near(general_optimum(problem, "shared"))


@pytest.mark.parametrize("rule", ["pooled", "shared", "peer"])
@given(seeds)
def test_a_bid_is_dispatched_at_its_best(rule, seed):
    problem = random_problem(seed, 2, 10 if rule == "pooled" else 3, 2)
    acting = problem.under(rule)
    limits = acting.min_commitment, acting.max_commitment
    bid = np.random.default_rng(seed).uniform(*limits, acting.shape[1:])
    outcome = routes.best_dispatch(problem, rule, bid, time_limit=AMPLE_SECONDS)
    assert outcome.profit == near(general_optimum(problem, rule, own=(bid, bid)))


@given(seeds)
def test_the_dynamic_program_earns_its_value_over_long_days_with_a_schedule(seed):
    problem, rng = random_problem(seed, 2, 96, 2), np.random.default_rng(seed)
    wild = Plan(rng.uniform(0, 9, (96, 2)), np.zeros(problem.shape), rng.normal(0, 2, (96, 2)))
    plan = settle(problem, "individual", wild).plan
    flow, value = dispatch_alone(problem, plan.commitment, plan.schedule)
    ledger = settle(problem, "individual", Plan(plan.commitment, flow, plan.schedule))
    assert ledger.profit == near(value)


@pytest.mark.parametrize("seed", [294, 321])
def test_members_bids_are_not_rounded_when_none_is_mixed(seed):
    problem = random_problem(seed, 3, 2, 1, charging="surplus", min_commitment=1)
    solution = dm.solve(problem, "rt-compact", method="quick", gap=0)
    assert solution.objective - 1e-4 <= general_optimum(problem, "peer") <= solution.bound + 1e-4


def in_other_units(problem, energy, price=1):
    energies = ("generation", "storage_capacity", "initial_charge", "max_commitment")
    energies += ("min_commitment", "max_charge", "max_discharge")
    prices = ("da_price", "rt_price", "penalty_price", "cycle_cost", "terminal_price")
    return problem.replace(
        **{name: getattr(problem, name) * energy for name in energies},
        **{name: getattr(problem, name) * price for name in prices},
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("energy", "price"), [(1e-3, 1), (1e4, 1), (1, 1e3)])
def test_units_do_not_matter(rule, energy, price):
    problem = random_problem(7, 3, 4, 2)
    scaled = in_other_units(problem, energy, price)
    first, second = (dm.solve(p, ORACLE_FOR_RULE[rule], gap=0) for p in (problem, scaled))
    assert second.objective / (energy * price) == near(first.objective)


def test_a_bound_holds_for_members_the_size_of_households():
    problem = random_problem(13, 4, 4, 3, own_battery_first=True)
    small = dm.solve(in_other_units(problem, 1e-4), "rt-compact", gap=0)
    assert small.bound * 1e4 == near(general_optimum(problem, "peer"))


@pytest.mark.parametrize("energy", [1e-4, 1e4])
def test_units_do_not_matter_to_big_m(energy):
    problem = random_problem(7)
    scaled = dm.solve(in_other_units(problem, energy), "storage-settlement", method="big-m", gap=0)
    optimum = general_optimum(problem, "shared")
    assert (scaled.objective / energy, scaled.bound / energy) == near((optimum, optimum))


@pytest.mark.parametrize("formulation", ["storage-individual", "da-rt-aggregate"])
@given(seeds)
def test_scenarios_that_are_all_alike_are_solved_exactly_as_a_known_day(formulation, seed):
    day = random_terms_problem(seed, 1, 6, 2, price_impact=0.0).scenario(0)
    names = ("generation", "load", "premium", "rt_price", "penalty_price")
    copies = {name: getattr(day, name).repeat(3, axis=0) for name in names}
    alike = day.replace(**copies, probability=[0.2, 0.3, 0.5], labels=None)
    solution = dm.solve(alike, formulation, method="quick")
    optimum = dm.solve(day, formulation, gap=0).objective
    assert (solution.objective, solution.bound) == (near(optimum), near(optimum))
