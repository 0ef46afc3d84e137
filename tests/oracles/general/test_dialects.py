"""What other solvers say, as recorded from them, is understood where they are not installed."""

import math
from pathlib import Path
from types import SimpleNamespace

import linopy
import numpy as np
import pytest
from scipy import sparse

import dermarket as dm
from dermarket.oracles.general import commands
from dermarket.oracles.general.dialects import DIALECTS
from dermarket.oracles.general.other_solvers import LinopySolver
from dermarket.oracles.general.program import Ending, InfeasibleError, Program
from dermarket.oracles.outcome import Goal

# Maximise y, a whole number, with x + y <= 2.5. An LP file names y first.
ROW = sparse.csr_array([[1.0, 1.0]]), np.array([-np.inf]), np.array([2.5])
PROGRAM = Program(np.array([0.0, 1]), 0, np.zeros(2), np.full(2, 9.0), np.array([1]), *ROW)


@pytest.fixture(autouse=True)
def all_are_installed(monkeypatch):
    monkeypatch.setattr(linopy, "available_solvers", list(DIALECTS))


@pytest.mark.parametrize(
    ("words", "meaning"),
    [
        ("infeasible, time limit exceeded, no integer solution", "time"),
        ("time_limit, 9", "time"),
        ("unknown, NOTFOUND TIMELIMIT", "time"),
        ("Stopped on time limit", "time"),
        ("unknown, node limit exceeded, no integer solution", "limit"),
        ("unknown, NOTFOUND ITERLIMIT", "limit"),
        ("infeasible, integer infeasible", InfeasibleError),
        ("lp has no primal feasible solution", InfeasibleError),
        ("internal_solver_error, memory limit exceeded, no integer solution", dm.SolverError),
        ("unknown, NOTFOUND LICENSELOST", dm.SolverError),
        ("optimal lp solution found", dm.SolverError),  # and then no plan
        ("unknown, NOTFOUND CTRLC", KeyboardInterrupt),
    ],
)
def test_an_end_without_a_plan_is_understood(words, meaning, monkeypatch):
    monkeypatch.setattr(LinopySolver, "_run_in_linopy", lambda *_: Ending(words))
    goal = Goal(0)
    if isinstance(meaning, str):
        assert LinopySolver("cplex").solve(PROGRAM, goal) is None
    else:
        with pytest.raises(meaning) as caught:
            LinopySolver("cplex").solve(PROGRAM, goal)
        assert caught.type is meaning
    assert goal.timed_out.is_set() == (meaning == "time")


@pytest.mark.parametrize("name", DIALECTS)
def test_no_solver_is_asked_for_a_gap_of_nothing(name):
    assert LinopySolver(name)._options(Goal(0))[DIALECTS[name].gap] == 1e-9


def test_the_bound_of_cplex_is_read(monkeypatch):
    solve = linopy.Model.solve

    def as_cplex(model, *_, **__):
        solve(model, "highs", output_flag=False)
        search = SimpleNamespace(get_best_objective=lambda: 2.25)
        solution = SimpleNamespace(MIP=search, get_status=lambda: 102)
        model.solver.solver_model = SimpleNamespace(solution=solution)

    monkeypatch.setattr(linopy.Model, "solve", as_cplex)
    found = LinopySolver("cplex").solve(PROGRAM, Goal(0.2))
    assert (found.objective, found.bound) == (2, 2.25)


GLPK_SEARCH = "+   374: mip =   2.000000000e+00 <=   2.333333333e+00  14.3% (19; 46)\n"


@pytest.mark.parametrize(
    ("state", "log", "bound"),
    [
        ("o", "INTEGER OPTIMAL SOLUTION FOUND", 2),
        ("f", GLPK_SEARCH + "RELATIVE MIP GAP TOLERANCE REACHED; SEARCH TERMINATED", 7 / 3),
        ("f", "TIME LIMIT EXCEEDED; SEARCH TERMINATED", math.inf),
    ],
)
def test_glpk_is_read_in_full_and_its_bound_rounded_up(state, log, bound, monkeypatch):
    def glpsol(*arguments):
        arguments[-1].write_text(
            f"s mip 1 2 {state} 2\ni 1 2.1\nj 1 2\nj 2 0.123456789012\ne o f\n"
        )
        return f"{log}\nTime used:   0.0 secs\n"

    monkeypatch.setattr(commands, "_run", glpsol)
    found = LinopySolver("glpk").solve(PROGRAM, Goal(0.2))
    assert list(found.point) == [0.123456789012, 2]
    assert bound <= found.bound <= bound + 1e-8


def as_cbc(monkeypatch, verdict, log):
    def cbc(*arguments):
        if arguments[-1] != "-quit":
            Path(arguments[-3]).write_text(f"{verdict} - objective value 2.00000000\n")
            numbers = np.array([2, 2.1, 0, 2, 0.123456789012, 0, 0])
            Path(arguments[-1]).write_bytes(np.array([1, 2], np.intc).tobytes() + numbers.tobytes())
        return log

    monkeypatch.setattr(commands, "_run", cbc)


@pytest.mark.parametrize(
    ("verdict", "bound"), [("Optimal", 2), ("Optimal (within gap tolerance)", 7 / 3)]
)
def test_cbc_is_read_in_full_and_its_bound_rounded_up(verdict, bound, monkeypatch):
    as_cbc(monkeypatch, verdict, "Upper bound:                    2.333\n")
    found = LinopySolver("cbc").solve(PROGRAM, Goal(0.2))
    assert list(found.point) == [0.123456789012, 2]
    assert bound <= found.bound <= bound + 1e-3


def test_cbc_out_of_time_in_preprocessing_is_not_infeasible(monkeypatch):
    log = "seconds was changed from 1e+100 to 1\nTotal time (Wallclock seconds):   1.20\n"
    as_cbc(monkeypatch, "Integer infeasible", log)
    assert LinopySolver("cbc").solve(PROGRAM, goal := Goal(0)) is None
    assert goal.timed_out.is_set()


def test_an_option_that_cbc_would_ignore_is_refused(monkeypatch):
    def cbc(*arguments):
        return "No match for foo - ? for list of commands" * ("-foo" in arguments)

    monkeypatch.setattr(commands, "_run", cbc)
    with pytest.raises(dm.InputError, match=r"cbc does not take 1 for 'foo' \(No match"):
        LinopySolver("cbc", {"foo": 1, "sec": 5})
