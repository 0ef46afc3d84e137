"""Hand a linopy model to HiGHS: silent, on one thread, within a deadline, and interruptible."""

import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import linopy
import numpy as np

from dermarket.compiled import Floats
from dermarket.errors import SolverError
from dermarket.oracles.outcome import Goal

# HiGHS does not look at the clock in every phase, so it is left behind this long after a deadline.
GRACE_SECONDS = 0.7

OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_abs_gap": 1e-8,
    "mip_feasibility_tolerance": 1e-7,
}

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt)
_building = threading.RLock()


@contextmanager
def linopy_rules() -> Iterator[None]:
    """Make linopy raise on NaN and mismatched labels. The option is global, hence the lock."""
    with _building, linopy.options:
        linopy.options["semantics"] = "v1"
        yield


@dataclass(frozen=True)
class Result:
    """HiGHS's best point, by variable name, and its proven bound (infinite if it has none)."""

    objective: float
    bound: float
    values: dict[str, Floats]


def run_highs(
    model: linopy.Model,
    goal: Goal,
    *,
    relaxed: bool = False,
    start: Mapping[str, Any] | None = None,
    offset: float = 0.0,
) -> Result | None:
    """Maximise `model` plus the constant `offset`. Return None if time ran out before any plan.

    `relaxed` solves the LP relaxation. `start` holds the binaries of a known plan, by name.
    """
    matrices = model.matrices
    position = np.full(int(matrices.vlabels.max()) + 2, -1)
    position[matrices.vlabels] = np.arange(len(matrices.vlabels))
    columns = {name: position[model.variables[name].labels.values] for name in model.variables}
    integers = np.flatnonzero((matrices.vtypes != "C") & (not relaxed)).astype(np.int32)

    # Presolve has wrongly called big-M models infeasible, so a failure is tried without it.
    for presolve in ("choose", "off"):
        run = _Run(matrices, integers, offset)
        run.highs.setOptionValue("presolve", presolve)
        if start and len(integers):
            run.start_from(columns, start)
        if (status := run.solve(goal)) == _Status.kOptimal or status in _STOPPED:
            break
    else:
        raise SolverError(f"HiGHS found no plan: it ended with status {status.name[1:]}.")
    if run.point is None:
        return None
    point = run.point
    if len(integers) and goal.seconds_left:
        point = _without_leaks(matrices, integers, point, goal)
    padded = np.append(point, np.nan)  # masked variables have position -1
    objective = float(matrices.c @ point + offset)
    values = {name: padded[where] for name, where in columns.items()}
    return Result(objective, max(run.bound, objective), values)


def _without_leaks(matrices: Any, integers: Any, point: Floats, goal: Goal) -> Floats:
    """Solve again with the binaries rounded, since a nearly-zero binary times M is not zero."""
    run = _Run(matrices, integers[:0], 0.0)
    rounded = np.round(point[integers])
    run.highs.changeColsBounds(len(integers), integers, rounded, rounded)
    run.solve(goal)
    return point if run.point is None else run.point


class _Run:
    """One HiGHS solve on a thread of its own, which leaves the caller free to take Ctrl-C."""

    def __init__(self, matrices: Any, integers: Any, offset: float) -> None:
        self.point: Floats | None = None
        self.bound = math.inf
        self._mixed = len(integers) > 0
        self.highs = highs = highspy.Highs()
        for name, value in OPTIONS.items():
            highs.setOptionValue(name, value)
        count = len(matrices.vlabels)
        highs.addVars(count, matrices.lb, matrices.ub)
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), matrices.c)
        highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        highs.changeObjectiveOffset(offset)
        if matrices.A is not None:
            rows = matrices.A.tocsr()
            lower = np.where(matrices.sense != "<", matrices.b, -np.inf)
            upper = np.where(matrices.sense != ">", matrices.b, np.inf)
            highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)

    def start_from(self, columns: Mapping[str, Any], start: Mapping[str, Any]) -> None:
        where = np.concatenate([columns[name].ravel() for name in start])
        values = np.concatenate([np.ravel(value) for value in start.values()]).astype(float)
        present = where >= 0
        self.highs.setSolution(int(present.sum()), where[present].astype(np.int32), values[present])

    def solve(self, goal: Goal) -> Any:
        """Run until done or stopped, set `point` and `bound`, and return HiGHS's status."""
        if not goal.seconds_left:
            return _Status.kTimeLimit
        highs, stop, done = self.highs, threading.Event(), threading.Event()
        highs.setOptionValue("mip_rel_gap", goal.gap)
        highs.setOptionValue("time_limit", goal.seconds_left)
        self._watch(stop)

        def work() -> None:
            try:
                highs.run()
            finally:
                done.set()

        threading.Thread(target=work, daemon=True).start()
        patience = Goal(deadline=goal.deadline + GRACE_SECONDS)
        try:
            while not done.wait(0.05):
                if not patience.seconds_left:
                    return _Status.kTimeLimit
        finally:
            stop.set()
        return self._collect()

    def _watch(self, stop: threading.Event) -> None:
        """Pass on a request to stop, and keep progress in case HiGHS has to be left behind."""

        def check(event: Any) -> None:
            if stop.is_set():
                event.interrupt()

        def progressed(event: Any) -> None:
            if not stop.is_set() and math.isfinite(event.data_out.mip_dual_bound):
                self.bound = event.data_out.mip_dual_bound
            check(event)

        def improved(event: Any) -> None:
            if not stop.is_set():
                self.point = np.array(event.data_out.mip_solution)

        self.highs.cbSimplexInterrupt.subscribe(check)
        self.highs.cbMipInterrupt.subscribe(progressed)
        self.highs.cbMipImprovingSolution.subscribe(improved)

    def _collect(self) -> Any:
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        optimal = status == _Status.kOptimal
        feasible = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
        if optimal or (self._mixed and feasible):
            self.point = np.array(self.highs.getSolution().col_value)
        if optimal and not self._mixed:
            self.bound = info.objective_function_value
        elif self._mixed and info.mip_node_count >= 0 and math.isfinite(info.mip_dual_bound):
            self.bound = info.mip_dual_bound
        self.highs.clearCallbacks()
        return status
