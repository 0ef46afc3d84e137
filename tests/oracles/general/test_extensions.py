"""Users' own rows, and other solvers."""

import json
from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from dermarket.cli import run
from dermarket.oracles.general.dialects import DIALECTS
from dermarket.oracles.general.solving import solve_general
from dermarket.oracles.outcome import Goal
from tests.oracles.general.reference import Reference
from tests.oracles.general.support import RandomRow, random_request
from tests.support import cases, random_problem, random_terms_problem

pytestmark = pytest.mark.slow

# Storing 4 MWh at 10 to sell at 50 earns 200.
DAY = dm.Problem(
    generation=[[[4], [0]]],
    da_price=[10, 50],
    rt_price=[[5, 45]],
    penalty_price=[100, 100],
    storage_capacity=4,
)


def solved(extend, problem=DAY, name="storage-individual", **options):
    return dm.solve(problem, name, gap=0, extend=extend, **options)


def small_store(model):
    model.add_constraints(model.variables["stored"] <= 1, name="small_store")


@pytest.mark.parametrize("seed", range(402, 410))
def test_a_random_row_holds_after_settlement_at_the_optimum(seed):
    request = random_request(seed, 2, 2, 2, **({"charging": "surplus"} if seed % 3 else {}))
    row, reference = RandomRow(request, seed), Reference(request)
    row.add_to(reference)
    if (optimum := reference.optimum()) is None:
        with pytest.raises(dm.SolverError, match="infeasible"):
            solve_general(replace(request, extend=row), Goal(0))
        return
    outcome = solve_general(replace(request, extend=row), Goal(0))
    assert (outcome.objective, outcome.bound) == pytest.approx((optimum,) * 2, rel=1e-5, abs=1e-4)
    assert row.slack(outcome.ledger.dataset) >= -1e-5


def test_an_extended_solution_saves_and_replays(tmp_path):
    solution = solved(small_store)
    assert (solution.objective, solution.status) == (pytest.approx(3 * 10 + 50), "optimal")
    solution.save(tmp_path / "plan.nc")
    opened = dm.load(tmp_path / "plan.nc")
    assert opened.extended
    assert dm.replay(DAY, opened).profit == pytest.approx(80)


def test_a_row_is_not_met_by_charging_and_discharging_at_once():
    def churn(model):
        model.add_constraints(model.variables["charge"].sum() >= 5)

    with pytest.raises(dm.SolverError, match="infeasible"):
        solved(churn, DAY.replace(charging="grid"))


@pytest.mark.parametrize(
    ("name", "edges"), [("aggregate", None), ("da-rt-individual", [30]), ("rt-compact", None)]
)
def test_variables_are_on_the_problems_labels(name, edges):
    times = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Berlin")
    labels = {"scenario": ["wet", "dry"], "time": times, "member": ["west", "Ærø"]}
    problem, models = random_problem(1, labels=labels, bid_prices=edges), []
    plain = dm.solve(problem, name, gap=0).objective
    assert solved(models.append, problem, name).objective == pytest.approx(plain)
    variables, cells = models[0].variables, ("scenario", "time", "member")
    bid = variables["offer"].isel(level=0) if edges else variables["commitment"]
    assert (len(models), bid.dims) == (1, cells[1:])
    for physical in ("charge", "discharge", "stored", "spill"):
        assert variables[physical].dims == cells
        assert (variables[physical].labels >= 0).all()
    assert variables["surplus"].dims == (cells[:2] if name == "rt-compact" else cells)
    assert bid.indexes["time"].equals(times)
    assert list(bid.indexes["member"]) == (
        ["portfolio"] if name == "aggregate" else labels["member"]
    )


def test_own_integers_and_changed_limits_hold():
    def whole_lots(model):
        lots = model.add_variables(0, 9, model.variables["commitment"].coords, "lots", integer=True)
        model.add_constraints(model.variables["commitment"] == 1.5 * lots)
        model.variables["discharge"].update(upper=2.5)

    solution = solved(whole_lots)
    assert solution.dataset.commitment.values.ravel() == pytest.approx([1.5, 3])
    assert solution.objective == pytest.approx(1.5 * 10 + 3 * 50 - 0.5 * 100)


def test_a_row_on_a_level_that_no_scenario_clears_holds():
    def nothing_when_cheap(model):
        model.add_constraints(model.variables["offer"].sel(level=0) <= 0)

    solution = solved(nothing_when_cheap, DAY.replace(bid_prices=[0, 90]))
    assert solution.objective == pytest.approx(200)
    assert solution.dataset.offer.sel(level=0).max() == 0


def new_objective(model):
    model.add_objective(model.variables["stored"].sum(), overwrite=True, sense="max")


@pytest.mark.parametrize(
    ("extend", "message"),
    [
        ("rows.py", "Give a function"),
        (lambda model: model.variables["stored"] <= 1, "without adding it"),
        (lambda model: linopy.Model(), "another model"),
        (new_objective, "changed the objective"),
        (lambda model: model.remove_variables("spill"), "removed a variable"),
        (lambda model: model.add_variables(1, 2, semi_continuous=True), "binary variables"),
    ],
)
@pytest.mark.filterwarnings("ignore:Removing variable")
def test_an_extension_that_cannot_be_kept_is_refused(extend, message):
    with pytest.raises(dm.InputError, match=message):
        solved(extend)


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("factor", [1, 0])
def test_an_infeasible_extension_says_so(solver, factor):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    with pytest.raises(dm.SolverError, match="infeasible"):
        solved(lambda m: m.add_constraints(factor * m.variables["stored"] >= 9), solver=solver)


def test_an_extension_without_time_is_an_error_not_a_plan_that_breaks_it():
    with pytest.raises(dm.SolverError, match="time limit"):
        solved(small_store, time_limit=0)


@pytest.mark.parametrize(
    ("case", "name"), [("everything-121", "storage-aggregate"), ("risk-curve-41", "rt-compact")]
)
def test_scip_finds_the_optimum_in_silence(case, name, capfd):
    pytest.importorskip("pyscipopt")
    (case,) = (one for one in cases("terms") if one["name"] == case)
    options = case["solve"] | {"solver": "scip", "solver_options": {"limits/time": 600}}
    solution = dm.solve(dm.Problem(**case["problem"]), name, gap=1e-5, **options)
    assert (solution.status, solution.solver) == ("optimal", "scip")
    assert (solution.objective, solution.bound) == pytest.approx(
        (case["objective"][name],) * 2, 2e-5
    )
    assert capfd.readouterr() == ("", "")


def test_scip_takes_extensions_and_the_notes_models():
    pytest.importorskip("pyscipopt")
    assert solved(small_store, solver="scip").objective == pytest.approx(80)
    assert solved(None, method="big-m", solver="scip").bound == pytest.approx(200)


def test_a_solver_that_gives_no_bound_leaves_it_infinite(monkeypatch):
    pytest.importorskip("pyscipopt")
    monkeypatch.setitem(DIALECTS, "scip", DIALECTS["scip"]._replace(bound=None))
    solution = solved(None, method="big-m", solver="scip")
    assert (solution.objective, solution.bound) == (pytest.approx(200), np.inf)
    assert solution.status == "feasible"


def test_options_reach_highs():
    problem = random_terms_problem(3, 3, 4, 2, charging="surplus")
    options = {"simplex_iteration_limit": 0, "mip_max_nodes": 0, "presolve": "off"}
    stopped = dm.solve(problem, "rt-compact", gap=0, solver_options=options)
    assert stopped.status == "feasible"
    assert stopped.objective <= dm.solve(problem, "rt-compact").objective <= stopped.bound


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "gurobbi"}, "Did you mean 'gurobi'"),
        ({"solver": "mindopt"}, "'mindopt' is not installed.*highs"),
        ({"solver_options": {"mip_gap": 0.1}}, "Did you mean 'mip_(rel|abs)_gap'"),
        ({"solver_options": {"mip_rel_gap": -1}}, "does not take -1 for 'mip_rel_gap'"),
        ({"solver_options": {"threads": [1]}}, "does not take"),
        ({"solver_options": "threads=2"}, "Give a dict"),
        ({"solver": "scip", "solver_options": {"limits/gapp": 1}}, "Did you mean 'limits/gap'"),
        ({"solver": "scip", "solver_options": {"limits/gap": "wide"}}, "does not take 'wide'"),
    ],
)
def test_a_missing_solver_or_a_wrong_option_is_refused(options, message):
    if options.get("solver") == "scip":
        pytest.importorskip("pyscipopt")
    with pytest.raises(dm.InputError, match=message):
        dm.solve(DAY, "individual", **options)


def test_the_command_takes_an_extension_and_options(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DAY.save("day.json")
    rows = "def cap(m):\n    print('hello')\n    m.add_constraints(m.variables['stored'] <= 1)\n"
    (tmp_path / "rows.py").write_text(rows + "def bad(m):\n    m.variables['x']\n")
    command = ["solve", "day.json", "--formulation", "storage-aggregate", "--json"]
    assert run([*command, "--extend", "rows.py:cap", "--solver-option", "presolve=off"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["objective"], result["extended"]) == (pytest.approx(80), True)
    for wrong, message in (
        (["--extend", "rows.py:caps"], "Did you mean 'cap'"),
        (["--extend", "rows.py:bad"], "raised KeyError"),
        (["--extend", "rows"], "FILE.py:FUNCTION"),
        (["--solver-option", "threads"], "NAME=VALUE"),
        (["--risk-weight", "2"], "risk_weight is 2"),
    ):
        assert run([*command, *wrong]) == 2
        assert message in capsys.readouterr().err
