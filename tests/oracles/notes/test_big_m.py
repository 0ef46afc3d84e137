import os
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import dermarket as dm
from dermarket.market.ledger import settle
from dermarket.oracles.catalogue import CATALOGUE
from dermarket.oracles.general.highs import run_program
from dermarket.oracles.notes import PrintedModelWarning, recover
from dermarket.oracles.notes.assembly import assemble, variable_count
from dermarket.oracles.notes.big_m import plan_from, values_at
from dermarket.oracles.notes.recovery import point_of
from dermarket.oracles.outcome import Goal
from tests.oracles.notes.support import objective_at, random_ledger_for, violation
from tests.support import cases, random_problem, seeds

pytestmark = pytest.mark.slow

# rt-individual and rt-draft, once repaired, are the recipes of two of these.
DISTINCT = [name for name in dm.FORMULATIONS if name not in ("rt-individual", "rt-draft")]
EXAMPLES = int(os.environ.get("DERMARKET_EXAMPLES", "25"))


def reference_rows(key):
    """All rows if DERMARKET_EXAMPLES is raised, else every 31st, which visits each formulation."""
    rows = [(case, name) for case in cases("small") for name in case.get(key, {})]
    stride = 1 if EXAMPLES > 25 else {"objective": 31, "printed_objective": 7}[key]
    return [
        pytest.param(case["problem"], name, case[key][name], id=f"{case['name']}-{name}")
        for case, name in rows[::stride]
    ]


@pytest.mark.parametrize(("arguments", "name", "expected"), reference_rows("objective"))
def test_repaired_optimum(arguments, name, expected):
    solution = dm.solve(dm.Problem(**arguments), name, method="big-m", gap=0)
    assert solution.objective == pytest.approx(expected, rel=1e-6)
    assert solution.bound == pytest.approx(expected, rel=1e-6)
    assert solution.status == "optimal"


@pytest.mark.parametrize(("arguments", "name", "expected"), reference_rows("printed_objective"))
def test_printed_optimum(arguments, name, expected):
    with pytest.warns(PrintedModelWarning, match=name):
        solution = dm.solve(dm.Problem(**arguments), name, reading="printed", gap=0)
    assert solution.objective == pytest.approx(expected, rel=1e-4)


def assert_model_is_the_rule(problem, name, seed):
    built = assemble(problem, name, "repaired")
    result = run_program(built.program(), Goal(0))
    plan = plan_from(built, values_at(built, result))
    best = settle(built.problem, CATALOGUE[name].rule, plan)
    assert best.profit == pytest.approx(result.objective, abs=1e-4)
    np.testing.assert_allclose(best.plan.flow, plan.flow, atol=1e-5)
    np.testing.assert_allclose(best.plan.commitment, plan.commitment, atol=1e-5)

    auto = dm.solve(problem, name, gap=0).ledger
    assert auto.profit == pytest.approx(best.profit, rel=1e-6, abs=1e-4)
    for ledger in (auto, *(random_ledger_for(problem, name, seed + k) for k in range(6))):
        point = point_of(ledger, built)
        assert violation(built.model, point) < 1e-6
        assert objective_at(built.model, point) == pytest.approx(ledger.profit, abs=1e-5)
    assert 0.5 < variable_count(problem, built.recipe) / built.model.nvars < 1.5


@pytest.mark.parametrize("name", DISTINCT)
@settings(max_examples=max(EXAMPLES // 12, 1))
@given(seed=seeds)
def test_the_model_allows_exactly_the_legal_plans(name, seed):
    seed += DISTINCT.index(name)
    assert_model_is_the_rule(random_problem(seed, members=3), name, seed)


@pytest.mark.parametrize("charging", ["surplus", "grid"])
def test_own_battery_first_is_the_rule(charging):
    problem = random_problem(5, members=3, charging=charging, own_battery_first=True)
    assert_model_is_the_rule(problem, "rt-compact", 5)


def test_users_labels_index_the_model_and_linopy_solves_it():
    times = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Berlin")
    labels = {"scenario": ["wet", "dry"], "time": times, "member": ["west", "Ærø"]}
    case = cases("small")[0]
    problem = dm.Problem(**case["problem"], labels=labels)
    model = dm.build(problem, "rt-pairwise")
    trades = model.variables["d_plus"]
    assert trades.dims == ("scenario", "time", "member", "peer")
    assert list(trades.indexes["peer"]) == labels["member"]
    assert model.constraints["net_stored"].indexes["time"].equals(times)
    assert (model.constraints["net_stored"].labels >= 0).sum() == 2 * 3 * 2
    model.solve("highs", output_flag=False, mip_rel_gap=0, threads=1)
    assert model.objective.value == pytest.approx(case["objective"]["rt-pairwise"])

    point = recover(dm.solve(problem, "rt-pairwise", gap=0).ledger, "rt-pairwise")
    assert set(point) == set(model.variables)
    np.testing.assert_allclose(point.x.sum("member"), point.alpha)


def test_one_member_one_step_and_no_prices():
    problem = dm.Problem(generation=[[[0]]], da_price=[0], rt_price=[[0]], penalty_price=[0])
    with warnings.catch_warnings(action="ignore", category=PrintedModelWarning):
        solution = dm.solve(problem, "rt-compact", reading="printed")
    assert (solution.objective, solution.status) == (0, "optimal")


def test_too_large_a_model_is_refused_with_the_way_out():
    problem = random_problem(0, scenarios=30, steps=24, members=100)
    with pytest.raises(dm.InputError, match=r'44,424,000 variables.*5,000,000.*method="auto"'):
        dm.build(problem, "rt-pairwise")


def test_no_plan_in_time_is_an_error():
    with pytest.raises(dm.SolverError, match="no plan"):
        dm.solve(random_problem(0), "individual", method="big-m", time_limit=0)


def test_recovery_refuses_another_rule():
    with pytest.raises(dm.InputError, match="another rule"):
        recover(random_ledger_for(random_problem(0), "aggregate", 0), "rt-compact")
