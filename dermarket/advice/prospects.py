"""What an offer can be expected to earn on a day's scenarios, and a safer offer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.ledger import Ledger
from dermarket.market.problem import Problem
from dermarket.market.risk import Risk
from dermarket.oracles import routes
from dermarket.oracles.dual.search import QUICK
from dermarket.oracles.outcome import Goal, Outcome, relative_gap
from dermarket.oracles.request import Request
from dermarket.policies import Baseline
from dermarket.policies.parties import by_party
from dermarket.scoring.jobs import imbalance_by_day
from dermarket.simulation.acting import actor_for
from dermarket.simulation.env import MarketEnv, env_for

# How far from the policy's offer towards the risk-averse optimum the other candidates lie.
SHARES_OF_SAFETY = (0.5, 1.0)


@dataclass(frozen=True, eq=False)
class Prospects:
    """An offer, what it earns in each scenario, and how far it is from the two-stage optimum."""

    offer: Floats  # (level, time, acting member), MWh
    profit: Floats  # (scenario)
    imbalance: Floats  # (scenario), MWh
    deliberate: float  # MWh by which the portfolio's mean position is off 0, over all steps
    stored: Floats  # (scenario, time), MWh in all batteries after each step
    drawn: Floats  # (party), MWh that are expected to come from the grid
    objective: float  # the offer's worth in the two-stage model
    bound: float  # on any offer's worth there

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


def prospects_of(
    offer: Floats,
    policy: Baseline,
    day: Problem,
    timing: str,
    planned: Request,
    written: Callable[[Floats], Floats],
) -> Prospects:
    """Play `offer` in each scenario of `day`, with `policy` dispatching, and bound it in `planned`.

    The two-stage model's dispatch sees ahead, so its risk-averse offer need not be the safer one
    in play. With a risk weight, the candidate that plays best is kept. Each is played as it would
    be `written`.
    """
    best = routes.answer(planned, Goal(1e-3), QUICK, exact=False)
    offers = [written(offer)]
    if planned.averse:
        safest = best.ledger.plan.offer
        offers += [written((1 - share) * offers[0] + share * safest) for share in SHARES_OF_SAFETY]
    env = env_for(None, planned.rule, problem=day, timing=timing)
    played = [[_played(env, k, one, policy) for one in offers] for k in range(day.shape[0])]
    profits = np.array([[ledger.profit for ledger in row] for row in played]).T
    chosen = _best(profits, day.probability, planned.risk)
    offer, ledgers = offers[chosen], [row[chosen] for row in played]
    positions = np.array([ledger.position[0] for ledger in ledgers])
    injected = by_party(positions + day.cleared(offer), planned.rule)
    objective = _objective(offer, planned, best)
    return Prospects(
        offer=offer,
        profit=profits[chosen],
        imbalance=np.array([imbalance_by_day(ledger, 1)[0] for ledger in ledgers]),
        deliberate=float(np.abs(day.probability @ positions.sum(axis=2)).sum()),
        stored=np.array([ledger.stored[0].sum(axis=1) for ledger in ledgers]),
        drawn=day.probability @ np.maximum(-injected, 0).sum(axis=1),
        objective=objective,
        bound=max(best.bound, objective),
    )


def _played(env: MarketEnv, scenario: int, offer: Floats, policy: Baseline) -> Ledger:
    observation, _ = env.reset(options={"scenario": scenario})
    for levels in offer.swapaxes(0, 1):
        env.step(env.action_for(levels if len(levels) > 1 else levels[0], dtype=np.float64))
    act = actor_for(policy, env)  # a baseline reads the view, and not the observation
    for _ in range(env.steps):
        env.step(act(observation))
    return env.ledger()


def _best(profits: Floats, probability: Floats, risk: Risk) -> int:
    return int(np.argmax([risk.measure(probability, profit) for profit in profits]))


def _objective(offer: Floats, planned: Request, best: Outcome) -> float:
    if np.array_equal(offer, best.ledger.plan.offer):
        return best.objective
    bid = offer[0] if planned.problem.bid_prices is None else offer
    return planned.value(planned.settle(routes.quick_plan(planned.problem, planned.rule, bid)))
