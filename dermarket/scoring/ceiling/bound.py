"""The information relaxation bound on one batch of continuations, for any distribution."""

from dataclasses import replace

import numpy as np

from dermarket.compiled import Floats, frozen
from dermarket.market.problem import Problem
from dermarket.oracles import routes
from dermarket.oracles.dual.joint_members import acts_as_one_battery
from dermarket.oracles.dual.search import QUICK, Effort
from dermarket.oracles.outcome import Goal, Outcome
from dermarket.oracles.request import Request
from dermarket.scoring.ceiling.distribution import (
    Continuations,
    Distribution,
    draw_continuations,
    settling_prices,
)
from dermarket.scoring.ceiling.penalty import StoragePenalty

GAP = 2e-4
# All that the solver leaves open is added to the ceiling, so it works a little harder than usual.
CLOSER = Effort((*QUICK.stages, (0.002, 40)), QUICK.dives)
FITTING = 20  # continuations that the values are fitted on, for each that the bid is


def fitted_penalty(
    dist: Distribution, rule: str, rng: np.random.Generator, count: int
) -> StoragePenalty:
    """A penalty made for a bid near the best causal one, on `count` continuations of its own.

    The two-stage bid counts on foresight, so it is solved again under a first penalty. That
    overshoots, as a linear penalty makes bids nearly tie, so the mean of the two is taken.
    """
    alone = "individual" if rule == "individual" else "pooled"
    fitting = draw_continuations(dist, rng, FITTING * count)

    def offer_under(penalty: StoragePenalty | None) -> Floats:
        drawn = draw_continuations(dist, rng, count)
        return batch_bound(dist, alone, penalty, drawn, rng, QUICK).ledger.plan.offer

    first = offer_under(None)
    second = offer_under(StoragePenalty(dist, rule, first, fitting[: 4 * count], rng))
    return StoragePenalty(dist, rule, (first + second) / 2, fitting, rng)


def batch_bound(
    dist: Distribution,
    rule: str,
    penalty: StoragePenalty | None,
    drawn: Continuations,
    rng: np.random.Generator,
    effort: Effort = CLOSER,
) -> Outcome:
    """Solve the penalised sample average approximation on `drawn`.

    In expectation, the outcome's `bound` is at least what any causal policy earns.
    """
    problem = drawn.problem(dist, settling_prices(dist, drawn, rng))
    rule, price = simplest_rule(problem, rule), None
    if penalty is not None:
        price = frozen(np.broadcast_to(penalty.price(drawn, rng), problem.under(rule).shape))
    request = Request(problem, rule, storage_price=price)
    return replace(routes.answer(request, Goal(GAP), effort, exact=False), request=request)


def simplest_rule(problem: Problem, rule: str) -> str:
    """`pooled` in place of `shared`, where the batteries act as one. It then forbids nothing."""
    return "pooled" if rule == "shared" and acts_as_one_battery(problem, rule) else rule
