"""Try to catch a fast route with a bound below a feasible profit, on random small problems.

The problems mix every market term, rule and option. The general model, solved exactly, supplies
the feasible plan, and the fast route gets no help from a solver.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from dermarket.market.records import RULES
from dermarket.market.risk import Risk
from dermarket.oracles import routes
from dermarket.oracles.dual.search import QUICK, Effort
from dermarket.oracles.general.solving import solve_general
from dermarket.oracles.outcome import Goal
from dermarket.oracles.request import Request
from tests.support import random_problem, random_terms_problem

TOLERANCE = 1e-6
# Enough to reach every part of the search, branching included.
EFFORT = Effort(QUICK.stages, QUICK.dives, nodes=4)


def random_request(seed: int, **terms: Any) -> Request:
    rng = np.random.default_rng([seed, 2])
    shape = rng.integers(1, 5), rng.integers(2, 5), rng.integers(1, 4)
    make = random_terms_problem if rng.random() < 0.85 else random_problem
    problem = make(seed, *shape, **terms)
    rule = str(rng.choice(RULES))
    schedule = bool(rule in routes.ALONE and rng.random() < 0.3)
    risk = Risk(rng.choice([0.5, 1.0]), rng.choice([0.5, 0.9])) if rng.random() < 0.25 else Risk()
    charged = rng.normal(0, 15, problem.under(rule).shape) if rng.random() < 0.25 else None
    return Request(problem, rule, schedule, risk, charged)


def faults(request: Request) -> Iterator[str]:
    """Each way in which a fast route's answer contradicts the general model's."""
    best = solve_general(request, Goal(0))
    slack = TOLERANCE * max(np.abs(best.ledger.money).sum(axis=(1, 2)).max(), 1.0)
    fast = routes.answer(request, Goal(1e-4), EFFORT, exact=False)
    if not fast.bound >= best.objective - slack:
        yield f"the bound {fast.bound} is below a plan worth {best.objective}"
    if not fast.objective <= best.bound + slack:
        yield f"a plan worth {fast.objective} is above the general model's bound {best.bound}"
    plan = best.ledger.plan
    given = routes.best_dispatch(
        request.problem, request.rule, plan.commitment, None, plan.schedule
    )
    if not given.bound >= best.profit - slack:
        yield f"for the best bid, the bound {given.bound} is below a profit of {best.profit}"


def search(count: int, first: int = 0) -> int:
    """Print each fault and what was covered. Return the number of faults."""
    covered: Counter[str] = Counter()
    found = 0
    for seed in range(first, first + count):
        request = random_request(seed)
        covered.update([request.rule, *request.needs])
        for fault in faults(request):
            found += 1
            print(f"seed {seed}, {request.rule}, {sorted(request.needs)}: {fault}", flush=True)
    print(", ".join(f"{name} {times}" for name, times in covered.most_common()))
    print(f"{found} faults in {count} problems.")
    return found
