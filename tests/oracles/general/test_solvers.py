"""Every solver proves what it finds, and says why when it stops."""

import json
from pathlib import Path

import linopy
import pytest

import dermarket as dm
from dermarket.cli import run
from dermarket.oracles.general import gap_closing
from dermarket.oracles.general.highs import HighsSolver
from tests.oracles.general.support import AMPLE_SECONDS
from tests.support import random_problem

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
INTEGERS = dm.Problem(**json.loads((HERE / "integers_matter.json").read_text()))
STALLED = json.loads((HERE / "stalled_gap.json").read_text())
# Each solver's own option for its time limit.
SECONDS = {
    "highs": "time_limit",
    "scip": "limits/time",
    "gurobi": "TimeLimit",
    "cplex": "timelimit",
    "xpress": "timelimit",
    "cbc": "sec",
    "glpk": "tmlim",
}


def installed(*names):
    def absent(name):
        missing = name not in linopy.available_solvers
        return pytest.mark.skipif(missing, reason=f"{name} is not installed")

    return pytest.mark.parametrize("solver", [pytest.param(n, marks=absent(n)) for n in names])


def small_store(model):
    model.add_constraints(model.variables["stored"] <= 1)


PATHS = {
    "auto": {},
    "quick": {"method": "quick"},
    "members": {"formulation": "storage-individual"},
    "big-m": {"method": "big-m"},
    "extend": {"extend": small_store},
    "risk": {"risk_weight": 1.0},
    "impact": {"problem": INTEGERS.replace(price_impact=0.5)},
}


def solved(path="auto", **options):
    usual = {"problem": INTEGERS, "formulation": "storage-aggregate", "gap": 0}
    return dm.solve(**usual | PATHS[path] | options)


@pytest.fixture
def command(tmp_path, capfd):
    """Runs `dermarket solve --json`, and gives its exit code, output and lines of messages."""

    def solve(*flags, problem=INTEGERS, name="storage-aggregate"):
        problem.save(tmp_path / "day.json")
        capfd.readouterr()
        code = run(["solve", str(tmp_path / "day.json"), "--formulation", name, "--json", *flags])
        out, err = capfd.readouterr()
        return code, out, err.splitlines()

    return solve


def fail_from(monkeypatch, call):
    """Let HiGHS fail as a solver with a size-limited licence does, from that call on."""
    solve, calls = HighsSolver.solve, []

    def limited(*arguments, **options):
        calls.append(None)
        if len(calls) >= call:
            raise dm.SolverError("The model is too large for the licence.")
        return solve(*arguments, **options)

    monkeypatch.setattr(HighsSolver, "solve", limited)
    return calls


@installed(*SECONDS)
@pytest.mark.parametrize("path", ["auto", "big-m"])
def test_the_optimum_is_proved_in_silence(solver, path, capfd):
    solution = solved(path, solver=solver, time_limit=AMPLE_SECONDS)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(2799, rel=1e-7)
    assert 2799 - 1e-8 <= solution.bound <= 2799 + 3e-4
    assert capfd.readouterr() == ("", "")


@installed(*SECONDS)
@pytest.mark.parametrize("gap", [0, 0.02])
def test_a_bound_is_never_below_the_optimum(solver, gap):
    # Sevenths have more digits than a solver's printed solution.
    problem = INTEGERS.replace(generation=INTEGERS.generation * 22 / 7, max_commitment=50)
    optimum = solved(problem=problem, formulation="rt-compact").objective
    solution = solved(problem=problem, formulation="rt-compact", solver=solver, gap=gap)
    assert solution.status == "optimal"
    assert solution.bound >= optimum * (1 - 1e-11)


@installed(*SECONDS)
def test_a_day_without_prices_earns_nothing(solver):
    free = INTEGERS.replace(
        **{f"{n}_price": [0] * 4 for n in ("da", "penalty")}, rt_price=[[0] * 4] * 3
    )
    solution = solved(problem=free, solver=solver, method="big-m")
    assert (solution.status, solution.objective, solution.bound) == ("optimal", 0, 0)


@installed(*SECONDS)
def test_an_infeasible_extension_is_called_so(solver):
    with pytest.raises(dm.SolverError, match="infeasible"):
        solved(solver=solver, extend=lambda m: m.add_constraints(m.variables["stored"] >= 9))


@installed(*SECONDS)
@pytest.mark.parametrize("path", ["auto", "members", "risk", "impact", "big-m", "extend"])
def test_a_solvers_own_time_limit_is_a_time_limit(solver, path):
    options = {"solver": solver, "solver_options": {SECONDS[solver]: 0}}
    if path in ("big-m", "extend"):
        with pytest.raises(dm.SolverError, match="within the time limit"):
            solved(path, **options)
    else:
        solution = solved(path, **options)
        assert (solution.status, solution.failure) == ("time_limit", "")


def test_another_limit_is_not_called_a_time_limit():
    options = {"simplex_iteration_limit": 0, "mip_max_nodes": 0, "presolve": "off"}
    with pytest.raises(dm.SolverError, match="within the limits in solver_options"):
        solved("big-m", solver_options=options)


@installed(*SECONDS)
def test_a_gap_that_stalls_is_not_a_time_limit(solver):
    options = STALLED["solve"] | {"time_limit": AMPLE_SECONDS, "solver": solver}
    solution = dm.solve(dm.Problem(**STALLED["problem"]), STALLED["formulation"], **options)
    assert solution.status in ("optimal", "feasible")
    assert solution.objective == pytest.approx(-216.7, abs=1e-4)
    assert STALLED["reference"][0] <= solution.bound <= -216.7 + 1e-4


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [("MAX_CELLS", 1, "feasible"), ("BUILD_SECONDS_PER_CELL", AMPLE_SECONDS, "time_limit")],
)
def test_a_model_that_is_not_built_says_whether_time_was_why(name, value, status, monkeypatch):
    monkeypatch.setattr(gap_closing, name, value)
    assert solved(formulation="rt-compact", time_limit=AMPLE_SECONDS).status == status


@installed(*SECONDS)
@pytest.mark.parametrize("wrong", ["timelimt=5", "{}=soon", "{}=-5", "{}=nan"])
def test_a_wrong_option_is_one_line(solver, wrong, command):
    option = wrong.format(SECONDS[solver])
    code, out, (line,) = command("--solver", solver, "--solver-option", option)
    assert (code, out) == (2, "")
    assert line.startswith("Error: solver_options: ")
    assert repr(option.partition("=")[0]) in line


def test_a_wrong_value_for_the_output_of_highs_is_refused():
    with pytest.raises(dm.InputError, match="does not take 'loud'"):
        solved(solver_options={"output_flag": "loud"})


def test_a_solvers_log_stays_out_of_the_json(command):
    code, out, lines = command("--gap", "0", "--solver-option", "output_flag=true")
    assert (code, json.loads(out)["objective"]) == (0, pytest.approx(2799))
    assert any("HiGHS" in line for line in lines)


@installed("gurobi", "cplex", "xpress")
def test_a_model_too_large_for_the_licence_is_one_line(solver, command):
    large = random_problem(21, 30, 24, 2, charging="grid", storage_capacity=6)
    code, out, lines = command("--solver", solver, "--method", "quick", problem=large)
    if code == 0 and not json.loads(out)["failure"]:
        pytest.skip(f"the licence of {solver} has no size limit")
    assert (code, out, len(lines)) == (1, "", 1)
    assert any(words in lines[0] for words in ("too large", "size limits", "too many rows"))


@installed("scip")
@pytest.mark.parametrize("path", PATHS)
def test_a_solver_that_never_ran_is_an_error(solver, path, monkeypatch):
    def unlicensed(*_, **__):
        raise RuntimeError("No licence.\nAsk for one.")

    monkeypatch.setattr(linopy.Model, "solve", unlicensed)
    with pytest.raises(dm.SolverError, match=r"scip failed: No licence\. Ask for one\."):
        solved(path, solver=solver)


def test_a_member_that_the_solver_never_ran_on_is_an_error(monkeypatch):
    fail_from(monkeypatch, 3)
    with pytest.raises(dm.SolverError, match="too large"):
        solved("members", method="quick", solver_options={"threads": 1})


@pytest.mark.parametrize("path", ["auto", "big-m", "impact"])
def test_a_later_failure_is_in_a_warning_and_the_repr(path, monkeypatch):
    fail_from(monkeypatch, 2)
    with pytest.warns(UserWarning, match="best plan before it did.*too large"):
        solution = solved(path, solver_options={"threads": 1})
    assert "failure='The model is too large" in repr(solution)
    assert solution.objective <= solution.bound < 2812


def test_a_failure_to_break_ties_is_said(monkeypatch):
    from dermarket.oracles import solving

    def failing(*arguments, break_ties=solving.break_ties, **options):
        fail_from(monkeypatch, 1)
        return break_ties(*arguments, **options)

    monkeypatch.setattr(solving, "break_ties", failing)
    with pytest.warns(UserWarning, match="too large"):
        assert solved("risk", solver_options={"threads": 1}).status == "optimal"


@pytest.mark.filterwarnings("always:The solver failed")
def test_the_command_notes_a_later_failure(command, monkeypatch):
    fail_from(monkeypatch, 2)
    code, out, (line,) = command("--gap", "0", "--solver-option", "threads=1")
    assert (code, json.loads(out)["status"]) == (0, "feasible")
    assert line.startswith("Note: The solver failed") and json.loads(out)["failure"] in line
