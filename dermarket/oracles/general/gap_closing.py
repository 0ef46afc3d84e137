"""Close a gap that a fast route leaves open, on the general model: its LP first, then its MILP."""

from collections.abc import Callable
from dataclasses import replace

from dermarket.compiled import Floats
from dermarket.market.ledger import Ledger
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.request import Request

# Building cannot be interrupted, so it starts only if it should end in time and fit in memory.
MAX_CELLS = 500_000
BUILD_SECONDS_PER_CELL = 2e-5


def can_build(problem: Problem, goal: Goal) -> bool:
    """Whether a model of `problem` is small enough, and there is time to make it."""
    if (cells := problem.generation.size) > MAX_CELLS:
        return False
    if too_slow := cells * BUILD_SECONDS_PER_CELL > goal.seconds_left:
        goal.timed_out.set()
    return not too_slow


def close_gap(
    known: Outcome,
    goal: Goal,
    price: Callable[[Plan], Ledger] | None = None,
    *,
    schedule: bool = False,
    total: tuple[Floats, Floats] | None = None,
    own: tuple[Floats, Floats] | None = None,
    fixed_schedule: Floats | None = None,
    member_rows: bool = True,
    exact: bool = True,
) -> Outcome:
    """Improve on `known`, in its own measure. If the solver fails, the result says so.

    `price` makes a legal plan of the model's. `total` and `own` limit the bids, and must cut off
    only plans that are worth no more than the known one. Without `exact`, no MILP is solved.
    """
    ledger = known.ledger
    request = known.request or Request(ledger.problem, ledger.rule)
    if goal.settled(known) or not can_build(request.acting, goal):
        return known
    # scipy and HiGHS are slow to import, and most solves end without them.
    from dermarket.oracles.general.model import GeneralModel
    from dermarket.oracles.general.refinement import Refinement

    request = replace(request, schedule=True) if schedule or fixed_schedule is not None else request
    model = GeneralModel(
        request, total=total, own=own, planned=fixed_schedule, member_rows=member_rows
    )
    work = Refinement(model, known, price, partial=total is not None or own is not None)
    work.relax(goal)
    if exact:
        work.close(goal, plans_are_legal=member_rows)
    return work.best or known
