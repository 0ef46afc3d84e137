"""The unit of work in an evaluation, and its result."""

from typing import NamedTuple

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.fields import DECISIONS
from dermarket.market.ledger import Ledger, settle
from dermarket.market.plan import Plan
from dermarket.market.problem import Problem
from dermarket.oracles.outcome import relative_gap

HINDSIGHT, TWO_STAGE, FORECAST = "hindsight", "two-stage", "forecast"
ORACLES = (HINDSIGHT, TWO_STAGE)
# A relative gap below this is the solver's rounding.
CLOSED = 1e-6

# What a job gives: named arrays, which is all that the cache and the workers need to know.
Arrays = dict[str, Floats]


class Job(NamedTuple):
    """One oracle or policy on one episode. Oracles and baselines have no seed."""

    player: str
    day: int  # the first, as an index into task.dates
    seed: int | None = None
    days: int = 1
    batch: int | None = None  # of the ceiling's continuations, in place of the day as it was


def result_of(played: Ledger, days: int, best: Ledger | None = None, bound: float = 0) -> Arrays:
    """An episode's plan, and its money by delivery day.

    Over (time, acting member): each of the plan's decisions, with `commitment` as it cleared.
    Over (day): `profit`; `best`, which the same bid earns when dispatched as in `best`; `bound`,
    on any dispatch of that bid or, for hindsight, on any plan; and `imbalance`, the MWh by which
    the parties that settle missed their commitments. `best` and `bound` hold only for the sum.
    """
    plan = played.plan
    better = played if best is None or best.profit < played.profit else best
    gap = 0.0 if best is None else max(bound - better.profit, 0.0)
    arrays = plan.decided("commit") | {n: own[0] for n, own in plan.decided("dispatch").items()}
    arrays |= {
        "commitment": played.cleared[0],
        "profit": _by_day(played.money, days),
        "best": _by_day(better.money, days),
        "bound": _by_day(better.money, days) + gap / days,
        "imbalance": imbalance_by_day(played, days),
    }
    return {name: np.array(values) for name, values in arrays.items()}


def ledger_of(result: Arrays, problem: Problem, rule: str) -> Ledger:
    """The ledger that `result_of` was given."""
    held = (decision for decision in DECISIONS if decision.name in result)
    decided = {
        d.name: result[d.name][None] if d.turn == "dispatch" else result[d.name] for d in held
    }
    return settle(problem, rule, Plan(**decided))


def imbalance_by_day(ledger: Ledger, days: int) -> Floats:
    """Absolute positions, in MWh: each member's under rule `individual`, or else their sum's."""
    position = ledger.position if ledger.rule == "individual" else ledger.position.sum(axis=2)
    return _by_day(np.abs(position), days)


def cut_short(result: Arrays) -> bool:
    """Whether a solve left an optimality gap, so that more time could change this result."""
    return relative_gap(result["best"].sum(), result["bound"].sum()) > CLOSED


def _by_day(values: Floats, days: int) -> Floats:
    return values[0].reshape(days, -1).sum(axis=1)
