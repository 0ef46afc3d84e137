"""The general model's blocks for the measure that is maximised.

docs/solvers.md gives each block's equations beside its row names.
"""

import numpy as np

from dermarket.oracles.general.algebra import Linear, placed
from dermarket.oracles.general.frame import Frame


def scenario_profit(m: Frame) -> Linear:
    """Each scenario's profit."""
    first, *others = (part.sum("time", "member") for part in m.money)
    return sum(others, first)


def expected_profit(m: Frame) -> None:
    """Maximise the mean over the scenarios."""
    odds = placed(m.problem.probability, ["scenario"])
    m.objective = [odds * part for part in m.money]


def risk(m: Frame) -> None:
    """Mix the mean with CVaR, which is the most of threshold - E[loss below it] / (1 - level)."""
    weight = m.request.risk.weight
    tail = conditional_value_at_risk(m, m.request.risk.level)
    m.objective = [(1 - weight) * part for part in m.objective] + [weight * tail]


def conditional_value_at_risk(m: Frame, level: float) -> Linear:
    """An expression that is at most CVaR, and can reach it (Rockafellar and Uryasev)."""
    odds = placed(m.problem.probability, ["scenario"])
    threshold, loss = m.variable("threshold", (), lower=-np.inf), m.variable("loss", ["scenario"])
    m.add("tail_loss", loss, ">=", threshold - scenario_profit(m))
    return threshold - (odds / (1 - level) * loss).sum("scenario")
