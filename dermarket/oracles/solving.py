"""`solve`: one entry to every formulation, reading and method."""

import math
import numbers
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dermarket.errors import InputError, SolverError, check_choice
from dermarket.market.problem import Problem
from dermarket.market.risk import Risk
from dermarket.oracles.catalogue import READINGS, formulation_named
from dermarket.oracles.dual.search import QUICK, THOROUGH
from dermarket.oracles.general.solving import break_ties
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.progress import Progress
from dermarket.oracles.request import DEFAULT_SOLVER, Request
from dermarket.oracles.routes import answer
from dermarket.oracles.solution import FAILED, Solution

if TYPE_CHECKING:
    import linopy

METHODS = ("auto", "quick", "big-m")
# CVaR alone says nothing about good scenarios, so this share of the time is kept for them.
TIE_BREAK_SHARE = 0.25


def solve(
    problem: Problem,
    formulation: str,
    reading: str = "repaired",
    method: str = "auto",
    gap: float = 1e-3,
    time_limit: float | None = None,
    *,
    risk_weight: float = 0.0,
    risk_level: float = 0.95,
    extend: "Callable[[linopy.Model], object] | None" = None,
    solver: str = DEFAULT_SOLVER,
    solver_options: Mapping[str, Any] | None = None,
) -> Solution:
    """Return a feasible plan, its objective and a proven upper bound on the optimum.

    Parameters
    ----------
    formulation : one of `dermarket.FORMULATIONS`
    reading : "repaired", or "printed" for the source notes row for row
    method : "auto" is the fastest route to `gap`; "quick" gives a good plan at once and whatever
        bound it has; "big-m" solves the model that `dermarket.build` returns
    gap : stop when (bound - objective) / max(|objective|, 1) is this small; 0 means exact
    time_limit : seconds, after which the best plan so far is returned
    risk_weight, risk_level : the objective is (1 - weight) E[profit] + weight CVaR, where CVaR is
        the mean profit over the worst (1 - level) of probability. At weight 1, ties go to the
        higher expected profit.
    extend : a function that adds rows and variables to the `linopy.Model` that it is given, which
        has `commitment` (or `offer`), `charge`, `discharge`, `stored`, `spill`, `surplus` and
        `shortfall` on the problem's labels
    solver, solver_options : any solver that linopy knows, and options by that solver's own names

    Raises
    ------
    SolverError : if no plan was found, as when an extension is infeasible, or if the solver named
        could not run. If it fails at a later step, there is a warning and `Solution.failure`.
    KeyboardInterrupt : after Ctrl-C, with the best plan so far (or None) as its `solution`
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}. Give a dermarket.Problem.")
    spec = formulation_named(formulation)
    check_choice("reading", reading, READINGS)
    check_choice("method", method, METHODS)
    _check_amount("gap", gap, "a share such as 1e-3, or 0 for the exact optimum")
    if time_limit is not None:
        _check_amount("time_limit", time_limit, "seconds, or None for no limit")
    goal, risk = Goal.within(float(gap), time_limit), Risk(risk_weight, risk_level)
    options = {"extend": extend, "solver": solver, "solver_options": solver_options}
    request = Request(spec.scope(problem), spec.rule, spec.schedule, risk, **options)  # type: ignore[arg-type]
    _check_options(request, reading, method)
    blank = Solution(problem, formulation, reading, method, -math.inf, math.inf, "", None)
    blank = replace(blank, risk_weight=float(risk_weight), risk_level=float(risk_level))
    blank = replace(blank, extended=extend is not None, solver=solver)
    run = _on_notes_model if method == "big-m" or reading == "printed" else _on_routes
    with Progress(formulation) as progress:
        solution = run(request, goal, blank, progress)
    if solution.failure:
        warnings.warn(f"{FAILED} {solution.failure}", stacklevel=2)
    return solution


def _on_notes_model(request: Request, goal: Goal, blank: Solution, progress: Progress) -> Solution:
    from dermarket.oracles.general.solvers import solver_for
    from dermarket.oracles.notes import solve_big_m

    def described(solution: Solution) -> Solution:
        return replace(solution, solver=blank.solver, risk_level=blank.risk_level)

    def show(solution: Solution) -> None:
        progress.best = replace(described(solution), status="interrupted")

    names = blank.problem, blank.formulation, blank.reading
    return described(solve_big_m(*names, goal, solver=solver_for(request), progress=show))


def _on_routes(request: Request, goal: Goal, blank: Solution, progress: Progress) -> Solution:
    def solution(outcome: Outcome, status: str) -> Solution:
        worth = request.value(outcome.ledger)
        figures: dict[str, Any] = {"objective": worth, "bound": max(outcome.bound, worth)}
        return replace(blank, **figures, status=status, ledger=outcome.ledger)

    seen: list[Outcome] = []
    lock = threading.Lock()

    def watch(outcome: Outcome) -> None:
        if outcome.ledger.problem is request.problem and outcome.ledger.rule == request.rule:
            with lock:
                outcome = replace(outcome, request=request)
                seen[:] = [outcome.merged(seen[0]) if seen else outcome]
                progress.best = solution(seen[0], "interrupted")

    exact, ties = blank.method == "auto", request.averse and request.risk.weight == 1
    goal = first = replace(goal, watcher=watch)
    if ties and math.isfinite(goal.deadline):
        first = replace(goal, deadline=goal.deadline - TIE_BREAK_SHARE * goal.seconds_left)
    outcome = replace(answer(request, first, THOROUGH if exact else QUICK, exact), request=request)
    _check_bound(outcome)
    watch(outcome)
    failure = "" if goal.met(outcome.objective, outcome.bound) else seen[0].failure
    status = "feasible" if failure else first.status(outcome.objective, outcome.bound)
    if ties:
        outcome = break_ties(outcome, request, goal, exact=exact)
        failure = failure or outcome.failure
    return replace(solution(outcome, status), failure=failure)


def _check_bound(outcome: Outcome) -> None:
    turnover = max(abs(outcome.ledger.money).sum(axis=(1, 2)).max(), 1)
    if not outcome.bound >= outcome.objective - 1e-5 * turnover:
        raise SolverError(
            f"The bound {outcome.bound} is below the plan's objective {outcome.objective}, so "
            "rounding has spoilt the solve. Rescale energy and prices towards ordinary magnitudes."
        )


def _check_options(request: Request, reading: str, method: str) -> None:
    """Refuse what is malformed, and whatever the reading or the method would have to ignore."""
    options, extended = request.solver_options, request.extend is not None
    if extended and not callable(request.extend):
        raise InputError(
            f"extend is a {type(request.extend).__name__}. Give a function that takes the model."
        )
    named = isinstance(options, Mapping) and all(isinstance(name, str) for name in options)
    if options is not None and not named:
        raise InputError(f"solver_options is {options!r:.60}. Give a dict of options by name.")
    for name, value in (options or {}).items():
        if isinstance(value, numbers.Real | str) and str(value).lower() == "nan":  # most take it
            raise InputError(f"solver_options: {name!r} is NaN. Give a number.")
    if request.names_solver:
        from dermarket.oracles.general.solvers import solver_for

        solver_for(request)
    if method == "big-m" or reading == "printed":
        from dermarket.oracles.notes.assembly import refuse_beyond_notes

        given = {"risk_weight": request.risk.weight > 0, "extend": extended}
        refuse_beyond_notes(request.problem.market_terms | {n for n in given if given[n]}, reading)
    if method == "quick" and extended:
        raise InputError(
            'extend: method="quick" rounds its plans, which could break the added rows. '
            'Use method="auto", with a wider gap or a time_limit if it is slow.'
        )


def _check_amount(argument: str, value: object, fix: str) -> None:
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not number or math.isnan(value) or value < 0:  # type: ignore[arg-type, operator]
        raise InputError(f"{argument} is {value!r}. Give {fix}.")
