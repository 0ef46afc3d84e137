import _thread
import json
import re
import signal
import sys
import threading
from contextlib import nullcontext

import numpy as np
import pytest

import dermarket as dm
from dermarket.cli import run
from dermarket.oracles import progress, solving
from dermarket.oracles.catalogue import ORACLE_FOR_RULE
from dermarket.oracles.general import highs
from dermarket.oracles.general.highs import HighsSolver, run_program
from dermarket.oracles.general.model import GeneralModel
from dermarket.oracles.outcome import Goal
from dermarket.oracles.request import Request
from tests.oracles.general.support import AMPLE_SECONDS
from tests.support import random_problem


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("formulation", [*ORACLE_FOR_RULE.values(), "da-rt-individual"])
def test_no_time_still_gives_a_plan_and_a_true_bound(formulation):
    problem = random_problem(3, 3, 4, 3)
    hurried = dm.solve(problem, formulation, gap=0, time_limit=0)
    optimum = dm.solve(problem, formulation, gap=0).objective
    assert hurried.status == "time_limit"
    assert hurried.objective - 1e-6 <= optimum <= hurried.bound < float("inf")
    assert hurried.objective == hurried.ledger.profit != 0


def test_big_m_without_time_is_an_error_not_zeros():
    with pytest.raises(dm.SolverError):
        dm.solve(random_problem(3), "storage-aggregate", method="big-m", time_limit=0)


def test_ctrl_c_stops_highs(monkeypatch):
    watch, runs = highs._Run._watch, []

    def interrupt_in_the_search(run, stop):
        def interrupt(_):
            if not runs:
                runs.append((run, threading.current_thread()))
                _thread.interrupt_main()
                stop.wait()

        run.highs.cbMipInterrupt.subscribe(interrupt)
        watch(run, stop)

    monkeypatch.setattr(highs._Run, "_watch", interrupt_in_the_search)
    monkeypatch.setitem(highs.OPTIONS, "mip_max_nodes", 1)  # ends it if Ctrl-C does not
    with pytest.raises(KeyboardInterrupt):
        run_program(GeneralModel(Request(hard_day(), "peer")).program(), Goal(0))
    ((run, thread),) = runs
    thread.join()
    assert run.highs.getModelStatus().name in ("kInterrupt", "kTimeLimit")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulation": "storage-agregate"}, "Did you mean 'storage-aggregate'"),
        ({"method": "bigm"}, "Did you mean 'big-m'"),
        ({"reading": "print"}, "Did you mean 'printed'"),
        ({"gap": -1}, "gap is -1"),
        ({"gap": float("nan")}, "gap is nan"),
        ({"time_limit": "1m"}, "time_limit is '1m'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.solve(random_problem(0), **({"formulation": "aggregate"} | options))


def hard_day():
    return random_problem(21, 8, 12, 4, charging="surplus", storage_capacity=6)


def fail_among_integers(monkeypatch):
    solve = HighsSolver.solve

    def failing(*arguments, **options):
        if not options.get("relaxed"):
            raise dm.SolverError("HiGHS found no plan: it ended with status SolveError.")
        return solve(*arguments, **options)

    monkeypatch.setattr(HighsSolver, "solve", failing)


@pytest.mark.parametrize("options", [{}, {"risk_weight": 0.5}, {"solver_options": {"threads": 1}}])
@pytest.mark.parametrize("formulation", ["rt-compact", "da-rt-individual"])
def test_a_failing_solver_leaves_the_plan_in_hand(formulation, options, monkeypatch):
    problem = random_problem(21, 3, 4, 3, redispatch_cost=5)
    good = dm.solve(problem, formulation, gap=0.01, **options)
    fail_among_integers(monkeypatch)
    with pytest.warns(UserWarning, match="SolveError"):
        solution = dm.solve(problem, formulation, gap=0, time_limit=AMPLE_SECONDS, **options)
    assert 0.9 * good.objective < solution.objective <= good.bound + 1e-6
    assert good.objective - 1e-6 <= solution.bound < 1.1 * good.bound
    assert (solution.status, "SolveError" in solution.failure) == ("feasible", True)


@pytest.mark.parametrize("seed", [4, 7, 10])
@pytest.mark.parametrize("always_costly", [True, False])
def test_a_commitment_limit_that_is_too_large_for_highs(seed, always_costly):
    base = random_problem(seed, 3, 3, 2)
    sizes = ["generation", "storage_capacity", "initial_charge", "min_commitment"]
    tiny = {name: getattr(base, name) * 1e-6 for name in (*sizes, "max_charge", "max_discharge")}
    penalty = np.maximum(base.penalty_price, base.da_price + 1)
    if not always_costly:  # on average it still is
        penalty[:, 0] = base.da_price[0] + np.array([-1, 500, 500])
    problem = base.replace(**tiny, penalty_price=penalty, max_commitment=1e9)
    with nullcontext() if always_costly else pytest.warns(UserWarning, match="solver failed"):
        solution = dm.solve(problem, "rt-compact", gap=0, time_limit=AMPLE_SECONDS)
    optimum = dm.solve(problem.replace(max_commitment=1e-4), "rt-compact", gap=0).objective
    assert 0.9 * optimum < solution.objective <= optimum + 2e-7 <= solution.bound + 4e-7
    assert solution.status == ("optimal" if always_costly else "feasible")
    assert bool(solution.failure) != always_costly


def interrupt_at_first_bound(monkeypatch):
    """Hold the solve at its first bound until the terminal has shown it, and then press Ctrl-C."""
    shown = threading.Event()

    class Held(progress.Progress):
        def __setattr__(self, name, value):
            super().__setattr__(name, value)
            if name == "best" and value is not None and value.bound < float("inf"):
                assert self._ticker.is_alive()
                shown.wait()
                signal.raise_signal(signal.SIGINT)

        def line(self):
            if self.best is not None and self.best.bound < float("inf"):
                shown.set()
            return super().line()

    monkeypatch.setattr(solving, "Progress", Held)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(progress, "REFRESH_SECONDS", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)


@pytest.mark.parametrize("options", [{}, {"solver_options": {"threads": 1}}])
def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_best_plan(options, capsys, monkeypatch):
    interrupt_at_first_bound(monkeypatch)
    with pytest.raises(KeyboardInterrupt) as caught:
        dm.solve(hard_day(), "rt-compact", gap=0, **options)
    best = caught.value.solution
    assert (best.status, best.objective) == ("interrupted", best.ledger.profit)
    assert 0 < best.objective < best.bound < float("inf")
    assert re.search(
        r"\rrt-compact, \d+ s: profit [\d,.]+, bound [\d,.]+, gap ", capsys.readouterr().err
    )


def test_the_command_saves_the_best_plan_after_ctrl_c(tmp_path, capsys, monkeypatch):
    hard_day().save(tmp_path / "day.nc")
    interrupt_at_first_bound(monkeypatch)
    options = ["--formulation", "rt-compact", "--gap", "0", "--json"]
    assert (
        run(["solve", str(tmp_path / "day.nc"), *options, "--out", str(tmp_path / "p.nc")]) == 130
    )
    printed, saved = json.loads(capsys.readouterr().out), dm.load(tmp_path / "p.nc")
    assert (printed["status"], printed["bound"]) == ("interrupted", saved.bound)


def test_a_pipe_stays_quiet_and_a_notebook_does_not(capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    with progress.Progress("piped") as piped:
        dm.solve(hard_day(), "rt-compact", method="quick")
        assert not piped._ticker.is_alive()
    assert capsys.readouterr() == ("", "")
    assert progress.is_watched(type("OutStream", (), {"__module__": "ipykernel.iostream"})())
