"""The general model's block for each term that adds money.

docs/solvers.md gives each block's equations beside its row names.
"""

from typing import Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.oracles.general.algebra import Linear
from dermarket.oracles.general.frame import Frame


def price_impact(m: Frame) -> None:
    """impact >= k n^2, by tangents from below. They understate the cost, so the bound holds."""
    problem = m.problem
    m.money.append(-m.variable("impact", m.parties))
    day_ahead = problem.scenario_da_price[..., None]
    # A party that knew the day would hold one of these two positions.
    known = np.maximum(m.earned - day_ahead, day_ahead - m.paid).clip(0) / (
        2 * problem.price_impact
    )
    usual = m.party((m.output + m.load).max(axis=0) + m.assets["max_discharge"])
    for size in (known, usual, usual / 3, usual / 9):
        add_tangents(m, size, size > 0)


def position_size(m: Frame) -> Linear:
    """|n|, the size of each party's position."""
    return m["surplus"] + m["shortfall"]


def add_tangents(m: Frame, size: Floats, where: Any, weight: float = 1.0) -> None:
    """impact >= k p (2 |n| - p), the tangent at |n| = p. `weight` scales the row."""
    tangent = m.problem.price_impact * size * (2 * position_size(m) - size)
    m.tangent_sizes.append(size * where)
    m.add(f"tangent_{len(m.tangent_sizes)}", weight * (m["impact"] - tangent), ">=", 0.0, where)


def premium(m: Frame) -> None:
    """premium (R - w), with premium R in a fixed variable: linopy's objective takes no constant."""
    rate = m.problem.premium
    unspilled = (rate * m.output).sum(axis=(1, 2), keepdims=True)
    m.money += [m.variable("full_premium", ["scenario"], unspilled, unspilled), -rate * m["spill"]]


TERM_BLOCKS = {"price_impact": price_impact, "premium": premium}
