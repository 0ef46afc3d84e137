"""Solve the notes' big-M model, and read the plan out of its variables."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from dermarket.compiled import Floats
from dermarket.errors import SolverError
from dermarket.market.arguments import DIMENSIONS
from dermarket.market.ledger import settle
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.oracles.general.algebra import over
from dermarket.oracles.general.highs import HighsSolver
from dermarket.oracles.general.program import Found, Hints, InfeasibleError, Solver, energy_scale
from dermarket.oracles.notes.assembly import assemble
from dermarket.oracles.notes.builder import Builder
from dermarket.oracles.notes.variables import NET, TRADES
from dermarket.oracles.outcome import Goal
from dermarket.oracles.solution import Solution


def solve_big_m(
    problem: Problem,
    formulation: str,
    reading: str,
    goal: Goal,
    *,
    solver: Solver | None = None,
    progress: Callable[[Solution], None] | None = None,
) -> Solution:
    """Solve what `build` returns. A plan that follows a market rule is priced by its ledger."""
    built = assemble(problem, formulation, reading)

    def solution(found: Found) -> Solution:
        ledger, printed, objective, values = None, None, found.objective, values_at(built, found)
        if reading == "printed" and built.recipe.battery is NET:
            printed = _printed_plan(built, values)
        else:
            ledger = settle(built.problem, built.recipe.rule, plan_from(built, values))
            objective = ledger.profit
        bound = max(found.bound, objective)
        status = goal.status(objective, bound)
        return Solution(
            problem, formulation, reading, "big-m", objective, bound, status, ledger, printed
        )

    hints = Hints(progress=(lambda found: progress(solution(found))) if progress else None)
    solver, program = solver or HighsSolver(), built.program(energy_scale(built.problem))
    if (found := solver.solve(program, goal, hints=hints)) is None:
        timed = not goal.seconds_left or goal.timed_out.is_set()
        limit = "the time limit" if timed else "the limits in solver_options"
        raise SolverError(
            f"The big-M form of {formulation} found no plan within {limit}. "
            'Allow more, or use reading="repaired" with method="auto".'
        )
    # Solve again with the binaries rounded: a nearly-zero binary times M is not 0.
    rounded = found.point.round()
    fixed = program.within(*(np.where(built.integer, rounded, x) for x in (-np.inf, np.inf)))
    try:
        mended = solver.solve(fixed, goal, relaxed=True) or found
    except InfeasibleError:
        mended = found
    except SolverError as error:
        return replace(solution(found), failure=str(error))
    return solution(replace(mended, bound=found.bound))


def values_at(built: Builder, found: Found) -> dict[str, Floats]:
    """Each variable's values, by name."""
    return {name: over(v.at(found.point), v.dims) for name, v in built.variables.items()}


def plan_from(built: Builder, values: dict[str, Floats]) -> Plan:
    """The commitments, physical flows and any schedule among a model's variables."""
    acting, battery = built.problem.under(built.recipe.rule), built.recipe.battery
    commitment = values[battery.commitment].reshape(acting.shape[1:])
    flow, schedule = np.zeros(acting.shape), None
    if built.recipe.storage:
        flow = (values[battery.charge] - values[battery.discharge]).reshape(acting.shape)
    if "schedule_charge" in values:
        scheduled = values["schedule_charge"] - values["schedule_discharge"]
        schedule = scheduled.reshape(commitment.shape)
    return Plan(commitment, flow, schedule)


def _printed_plan(built: Builder, values: dict[str, Floats]) -> xr.Dataset:
    """The usual plan variables, and the trades under the notes' own names."""

    def array(name: str) -> tuple[tuple[str, ...], Floats]:
        if name not in values:
            return DIMENSIONS, np.zeros(built.problem.shape)
        return built[name].dims, values[name]

    parts = ("commitment", "charge", "discharge", "stored", "surplus", "shortfall")
    plan = {part: array(getattr(NET, part)) for part in parts}
    plan |= {trade: array(trade) for trade in TRADES if trade in values}
    labels = built.labels if built.recipe.pairwise else built.problem.labels
    return xr.Dataset({"generation": (DIMENSIONS, built.problem.generation)} | plan, labels)
