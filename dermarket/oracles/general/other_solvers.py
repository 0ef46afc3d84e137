"""Hand programs to any other solver that linopy knows."""

import inspect
import io
import logging
import math
import os
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from dermarket.compiled import Ints
from dermarket.errors import InputError, SolverError, check_choice
from dermarket.oracles.general.dialects import DIALECTS, STDERR, STDOUT, Dialect
from dermarket.oracles.general.guard import NO_VARIABLE, TERM
from dermarket.oracles.general.labelled import linopy_rules
from dermarket.oracles.general.program import (
    SMALLEST_GAP,
    Ending,
    Found,
    Hints,
    InfeasibleError,
    Program,
)
from dermarket.oracles.outcome import Goal

LONGEST_SECONDS = 2e6  # GLPK counts milliseconds in 32 bits
# What a solver's words for its end mean. The first match counts: linopy calls some limits
# "infeasible". No match is a failure.
_MEANINGS = {
    "time": r"time[ _]?limit",
    "interrupt": r"user_interrupt|ctrlc",
    "failure": r"memory|error",
    "limit": r"limit|stopped on|suboptimal|gap tolerance",
    "infeasible": r"infeasible|no (\w+ )?feasible",
    "optimal": r"(?<!non-)optimal",
}
# These reach linopy itself, as `env` and `log_fn` do.
_LINOPY_OPTIONS = frozenset(inspect.signature(linopy.Model.solve).parameters)


class LinopySolver:
    """Solves programs through linopy. A user's `options` come before ours."""

    def __init__(self, name: str, options: Mapping[str, Any] | None = None) -> None:
        known = [solver.value for solver in linopy.solvers.SolverName]
        self.name, self.options = check_choice("solver", name, known), dict(options or {})
        self._dialect = dialect = DIALECTS.get(name, Dialect())
        # A user who sets the solver's own option for output wants to see that output.
        self._silent = not {*map(str.casefold, dialect.quiet)} & {*map(str.casefold, self.options)}
        if name not in linopy.available_solvers:
            raise InputError(
                f"solver: {name!r} is not installed. To use it, {dialect.install}. "
                f"These are installed: {', '.join(linopy.available_solvers)}."
            )
        self._check_options()

    def solve(
        self, program: Program, goal: Goal, *, relaxed: bool = False, hints: Hints | None = None
    ) -> Found | None:
        """The best point, or None if stopped before any. `relaxed` lets integers be fractions."""
        if not goal.seconds_left:
            return None
        integers = program.integers[:0] if relaxed else program.integers
        model, labels = _flat_model(program, integers)
        options, mixed = self._options(goal), len(integers) > 0
        run = self._run_command if self._dialect.command else self._run_in_linopy
        silence = _silenced(*self._dialect.prints_to) if self._silent else nullcontext()
        with self._failure_explained(), _quiet_linopy(), silence:
            ending = run(model, options)
        matches = (key for key, words in _MEANINGS.items() if re.search(words, ending.words, re.I))
        meaning = next(matches, "failure")
        stopped = meaning in ("time", "limit", "interrupt")
        found = (
            _found(ending, program, labels) if meaning == "optimal" or (stopped and mixed) else None
        )
        if meaning == "time":
            goal.timed_out.set()
        if meaning == "interrupt":  # the solver has taken Ctrl-C for itself
            if found and hints and hints.progress:
                hints.progress(found)
            raise KeyboardInterrupt
        if found is None and not stopped:
            error = InfeasibleError if meaning == "infeasible" else SolverError
            raise error(f"{self.name} found no plan: it ended with status {ending.words!r}.")
        return found

    def forget(self) -> None:
        """Nothing is kept between programs."""

    def _check_options(self) -> None:
        dialect = self._dialect
        own = self.options.keys() - (() if dialect.command else _LINOPY_OPTIONS)
        if dialect.try_option is None or not own:
            return
        with _silenced(STDOUT, STDERR):
            with self._failure_explained():  # a solver that cannot start is no option's fault
                dialect.try_option(dialect.gap, SMALLEST_GAP)
            for name in sorted(own):
                try:
                    dialect.try_option(name, self.options[name])
                except InputError:
                    raise
                except Exception as error:  # each solver has its own kinds
                    raise self._refusal(name, error) from error

    def _refusal(self, option: str, error: Exception) -> InputError:
        return InputError(
            f"solver_options: {self.name} does not take {self.options[option]!r} for {option!r} "
            f"({_one_line(error)}). Check its name and value in that solver's manual."
        )

    @contextmanager
    def _failure_explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            unchecked = () if self._dialect.try_option else self.options
            if named := [name for name in unchecked if name.casefold() in str(error).casefold()]:
                raise self._refusal(named[0], error) from error
            raise SolverError(
                f"{self.name} failed: {_one_line(error)}. Mend that, or use another solver."
            ) from error

    def _options(self, goal: Goal) -> dict[str, Any]:
        dialect = self._dialect
        ours = {**dialect.quiet, **dialect.settings}
        if dialect.gap:
            ours[dialect.gap] = max(goal.gap, SMALLEST_GAP)
        if math.isfinite(goal.deadline):
            if not dialect.seconds:
                raise InputError(
                    f"time_limit cannot be passed on to {self.name}. "
                    "Give that solver's own option for it in solver_options."
                )
            ours[dialect.seconds] = dialect.duration(min(goal.seconds_left, LONGEST_SECONDS))
        return ours | self.options

    def _run_command(self, model: linopy.Model, options: dict[str, Any]) -> Ending:
        assert self._dialect.command is not None
        with TemporaryDirectory() as folder:
            file = model.to_file(Path(folder, "model.lp"), progress=False)
            ending = self._dialect.command(file, options)
            order = pd.unique(np.array(re.findall(r"\bx(\d+)", file.read_text()), int))
        if ending.values is None:
            return ending
        values = np.full(model.nvars, np.nan)
        values[order] = ending.values
        return ending._replace(values=values)

    def _run_in_linopy(self, model: linopy.Model, options: dict[str, Any]) -> Ending:
        dialect = self._dialect
        try:
            model.solve(self.name, progress=False, sanitize_zeros=False, **options)
        except Exception as error:
            # linopy reads a solution even if a limit left none, and the status stays in its frame.
            for frame, _ in traceback.walk_tb(error.__traceback__):
                if frame.f_code.co_name == "safe_get_solution":
                    return Ending(_words(frame.f_locals["status"]))
            raise
        own = model.solver.solver_model
        words = f"{_words(model.solver.status)} {dialect.detail(own) if dialect.detail else ''}"
        if model.status != "ok" or not math.isfinite(model.objective.value):
            return Ending(words.strip())
        values = np.concatenate(
            [part.solution.values.ravel() for _, part in model.variables.items()]
        )
        if not len(model.integers) and not dialect.searches_always:
            bound = model.objective.value
        elif dialect.bound:
            bound = dialect.bound(own)
        else:
            bound = getattr(model.solver.report, "dual_bound", None)
        return Ending(words.strip(), values, math.inf if bound is None else bound)


def _words(status: Any) -> str:
    """linopy's name for a status, and the solver's own."""
    own = getattr(status.legacy_status, "name", status.legacy_status)
    return ", ".join(dict.fromkeys([status.termination_condition.value, str(own)]))


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")


def _found(ending: Ending, program: Program, labels: Ints) -> Found | None:
    if ending.values is None:
        return None
    values = ending.values[labels]
    point = np.where(np.isnan(values), np.clip(0, program.lower, program.upper), values)
    objective = float(program.cost @ point)
    bound = max(float(ending.bound), objective) if abs(ending.bound) < 1e20 else math.inf
    objective, bound = ((value + program.offset) / program.scale for value in (objective, bound))
    return Found(objective, bound, point / program.column_scales)


@contextmanager
def _quiet_linopy() -> Iterator[None]:
    """Keep linopy from logging the ends of solves, which become statuses and errors here."""
    logger = logging.getLogger("linopy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _silenced(*descriptors: int) -> Iterator[None]:
    """Discard what solvers print: banners before they have their options, and what they raise."""
    if threading.current_thread() is not threading.main_thread() or sys.stdout is None:
        yield  # the streams belong to the whole process
        return
    sys.stdout.flush()
    with ExitStack() as stack, open(os.devnull, "wb") as nowhere:
        for descriptor in descriptors:
            original = os.dup(descriptor)
            stack.callback(os.close, original)
            stack.callback(os.dup2, original, descriptor)
            os.dup2(nowhere.fileno(), descriptor)
        stack.enter_context(redirect_stdout(io.StringIO()))
        stack.enter_context(redirect_stderr(io.StringIO()))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        yield


def _flat_model(program: Program, integers: Ints) -> tuple[linopy.Model, Ints]:
    """The program as a linopy model, and linopy's label for each of its columns."""
    model, labels = linopy.Model(), np.empty(len(program.cost), np.int64)
    whole = np.isin(np.arange(len(labels)), integers)
    with linopy_rules():
        for name, chosen in (("real", ~whole), ("whole", whole)):
            if chosen.any():
                index = [pd.RangeIndex(chosen.sum(), name=f"{name}_column")]
                limits = (xr.DataArray(x[chosen], index) for x in (program.lower, program.upper))
                added = model.add_variables(*limits, name=name, integer=name == "whole")
                labels[chosen] = added.labels.values
        _add_rows(model, program, labels)
        data = xr.Dataset({"coeffs": (TERM, program.cost), "vars": (TERM, labels)})
        objective = linopy.LinearExpression(data, model)
        if not program.cost.any():  # GLPK cannot read an objective without terms
            objective = 1 * model.add_variables(0, 0, name="nothing")
        model.add_objective(objective, sense="max")
    return model, labels


def _add_rows(model: linopy.Model, program: Program, labels: Ints) -> None:
    """linopy pads a family of rows to its longest, so rows of like length go together."""
    rows, lower, upper = program.rows, program.row_lower, program.row_upper
    lengths = np.diff(rows.indptr)
    if ((lengths == 0) & ((lower > 1e-9) | (upper < -1e-9))).any():
        raise InfeasibleError("A row without variables cannot hold.")  # linopy would drop it
    signs = np.where(lower == upper, "=", np.where(np.isfinite(upper), "<=", ">="))
    limits = np.where(np.isfinite(upper), upper, lower)
    widths = np.where(
        (lengths > 0) & np.isfinite(limits), 8 ** np.ceil(np.log2(lengths + 1) / 3), 0
    )
    for width in np.unique(widths[widths > 0]).astype(int):
        chosen, dim = np.flatnonzero(widths == width), f"row_{width}"
        terms = np.arange(lengths[chosen].max())
        used = terms < lengths[chosen, None]
        entries = np.where(used, rows.indptr[chosen, None] + terms, 0)
        arrays = {
            "coeffs": ((dim, TERM), rows.data[entries] * used),
            "vars": ((dim, TERM), np.where(used, labels[rows.indices[entries]], NO_VARIABLE)),
            "sign": (dim, signs[chosen]),
            "rhs": (dim, limits[chosen]),
        }
        data = xr.Dataset(arrays, {dim: np.arange(len(chosen))})
        model.add_constraints(linopy.Constraint(data, model, skip_broadcast=True), name=dim)
