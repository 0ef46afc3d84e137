"""Run HiGHS: silent, on one thread, within a deadline, and interruptible."""

import math
import threading
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from dermarket.compiled import Floats, clock
from dermarket.errors import InputError, SolverError, check_choice
from dermarket.oracles.general.program import SMALLEST_GAP, Found, Hints, InfeasibleError, Program
from dermarket.oracles.outcome import Goal

# HiGHS does not look at the clock in every phase, so it is left behind this long after a deadline.
GRACE_SECONDS = 0.7
PROGRESS_SECONDS = 1.0

OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_abs_gap": 1e-8,
    "mip_feasibility_tolerance": 1e-7,
}
# With a plan in hand and few binaries, an exact solve is mostly proof, which these only delay.
FEW_BINARIES = 1000
HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")

_Status = highspy.HighsModelStatus
_ENDED_WELL = (
    _Status.kOptimal,
    _Status.kTimeLimit,
    _Status.kInterrupt,
    _Status.kObjectiveTarget,
    _Status.kIterationLimit,
    _Status.kSolutionLimit,
)
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)


def run_program(program: Program, goal: Goal, *, relaxed: bool = False) -> Found | None:
    """Solve one program with HiGHS's usual options."""
    return HighsSolver().solve(program, goal, relaxed=relaxed)


class HighsSolver:
    """Solves the programs of one model, each of which has the rows of those before it.

    An LP starts from the basis of the last one. A user's `options` come before ours.
    """

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = dict(options or {})
        self._last_lp: Any = None
        if self.options:
            _check_options(self.options)

    def solve(
        self, program: Program, goal: Goal, *, relaxed: bool = False, hints: Hints | None = None
    ) -> Found | None:
        """The best point, or None if stopped before any. `relaxed` lets integers be fractions."""
        mixed = len(program.integers) > 0 and not relaxed
        warm, self._last_lp = None if mixed else self._last_lp, None
        if warm is not None and warm.getNumCol() != len(program.cost):
            warm = None
        # Presolve has wrongly called big-M models infeasible, so a failure is tried without it.
        for presolve in ("choose", "off"):
            run = _Run(program, mixed, hints or Hints(), warm)
            status, warm = run.solve(goal, {"presolve": presolve} | self.options), None
            if status in _ENDED_WELL:
                break
        else:
            error = InfeasibleError if status in _INFEASIBLE else SolverError
            raise error(f"HiGHS found no plan: it ended with status {status.name[1:]}.")
        if status == _Status.kTimeLimit:
            goal.timed_out.set()
        if status == _Status.kOptimal and not mixed:
            self._last_lp = run.highs
        return run.found()

    def forget(self) -> None:
        """Free the last LP."""
        self._last_lp = None


def _check_options(options: Mapping[str, Any]) -> None:
    highs = highspy.Highs()
    for name, value in options.items():
        highs.setOptionValue("output_flag", False)  # or it would print its complaints
        if highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
            known = [option for option in dir(highs.getOptions()) if not option.startswith("_")]
            check_choice("solver_options", name, known)
        try:
            taken = highs.setOptionValue(name, value).name == "kOk"
        except TypeError:
            taken = False
        if not taken:
            raise InputError(
                f"solver_options: HiGHS does not take {value!r} for {name!r}. Give a value of the "
                f"kind of its default, {highspy.Highs().getOptionValue(name)[1]!r}."
            )


class _Run:
    """One HiGHS solve on a thread of its own, which leaves the caller free to take Ctrl-C."""

    def __init__(self, program: Program, mixed: bool, hints: Hints, warm: Any) -> None:
        self._program, self._mixed, self._hints = program, mixed, hints
        self._point: Floats | None = None
        self._bound = math.inf
        self.highs = highs = warm or highspy.Highs()
        for name, value in OPTIONS.items():
            highs.setOptionValue(name, value)
        count, held = len(program.cost), highs.getNumRow()
        columns = np.arange(count, dtype=np.int32)
        if warm is None:
            highs.addVars(count, program.lower, program.upper)
        else:
            highs.changeColsBounds(count, columns, program.lower, program.upper)
        highs.changeColsCost(count, columns, program.cost)
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        highs.changeObjectiveOffset(program.offset)
        rows = program.rows[held:] if held else program.rows
        limits = program.row_lower[held:], program.row_upper[held:]
        status = highs.addRows(
            rows.shape[0], *limits, rows.nnz, rows.indptr, rows.indices, rows.data
        )
        if status == highspy.HighsStatus.kError or highs.getNumCol() != count:
            raise SolverError(
                "HiGHS refused the model. Rescale energy towards ordinary magnitudes."
            )
        if mixed:
            self._declare_integers()

    def _declare_integers(self) -> None:
        highs, hints, integers = self.highs, self._hints, self._program.integers.astype(np.int32)
        highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        if math.isfinite(hints.enough):
            highs.setOptionValue("objective_target", hints.enough * self._program.scale)
        if hints.start is not None:
            known = integers[~np.isnan(hints.start[integers])]
            highs.setSolution(len(known), known, hints.start[known])

    def found(self) -> Found | None:
        """The best point so far."""
        program, point = self._program, self._point
        if point is None:
            return None
        objective = float(program.cost @ point + program.offset) / program.scale
        bound = max(self._bound / program.scale, objective)
        return Found(objective, bound, point / program.column_scales)

    def solve(self, goal: Goal, options: Mapping[str, Any]) -> Any:
        """Run until done or stopped, and return HiGHS's status."""
        if not goal.seconds_left:
            return _Status.kTimeLimit
        highs, stop, done = self.highs, threading.Event(), threading.Event()
        # HiGHS's clock runs on from one solve to the next.
        ours = {"time_limit": highs.getRunTime() + goal.seconds_left}
        ours["mip_rel_gap"] = max(goal.gap, SMALLEST_GAP)
        few = len(self._program.integers) <= FEW_BINARIES
        if few and not goal.gap and self._hints.start is not None:
            ours |= {f"mip_heuristic_run_{name}": False for name in HEURISTICS}
        for name, value in (ours | dict(options)).items():
            highs.setOptionValue(name, value)
        self._watch(stop)

        def work() -> None:
            try:
                highs.run()
            finally:
                done.set()

        try:
            # Python must wait for it at exit: a callback during shutdown aborts the process.
            threading.Thread(target=work, daemon=False).start()
            self._wait(done, goal.deadline + GRACE_SECONDS)
        finally:
            stop.set()
            if left_behind := not done.is_set():
                highs.setOptionValue("time_limit", 0.0)  # presolve heeds this, but no callback
                self._show_progress()
        return _Status.kTimeLimit if left_behind else self._collect()

    def _wait(self, done: threading.Event, deadline: float) -> None:
        shown = clock()
        while not done.wait(0.05) and clock() < deadline:
            if clock() > shown + PROGRESS_SECONDS:
                self._show_progress()
                shown = clock()

    def _show_progress(self) -> None:
        if self._hints.progress is not None and (found := self.found()):
            self._hints.progress(found)

    def _watch(self, stop: threading.Event) -> None:
        """Pass on a request to stop, and keep progress in case HiGHS has to be left behind."""

        def check(event: Any) -> None:
            if stop.is_set():
                event.interrupt()

        def progressed(event: Any) -> None:
            if not stop.is_set() and math.isfinite(event.data_out.mip_dual_bound):
                self._bound = event.data_out.mip_dual_bound
            check(event)

        def improved(event: Any) -> None:
            if not stop.is_set():
                self._point = np.array(event.data_out.mip_solution)

        self.highs.cbSimplexInterrupt.subscribe(check)
        self.highs.cbMipInterrupt.subscribe(progressed)
        self.highs.cbMipImprovingSolution.subscribe(improved)

    def _collect(self) -> Any:
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        optimal = status == _Status.kOptimal
        feasible = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
        if optimal or (self._mixed and feasible):
            self._point = np.array(self.highs.getSolution().col_value)
        if optimal and not self._mixed:
            self._bound = info.objective_function_value
        elif self._mixed and info.mip_node_count >= 0 and math.isfinite(info.mip_dual_bound):
            self._bound = info.mip_dual_bound
        self.highs.clearCallbacks()
        return status
