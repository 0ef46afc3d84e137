"""An outer approximation of price impact: the highest of some tangents to k · position².

Tangents lie below the true cost, so whatever is optimal under them gives an upper bound. At a
distance d from the nearest tangent point they miss k · d². Arrays of tangent points have the
shape of the positions and one more axis, along which they ascend.
"""

import numpy as np

from dermarket.compiled import Floats, frozen
from dermarket.market.problem import Problem

SPACING = np.array([-15, -6, -2.5, -1, 0, 1, 2.5, 6, 15])


def first_tangents(problem: Problem, parties: int) -> Floats:
    """Tangent points across every position that can be reached. Without impact, just 0."""
    shape = (*problem.shape[:2], parties)
    if not problem.price_impact:
        return frozen(np.zeros((*shape, 1)))
    assets = problem.assets
    reach = np.abs(problem.generation - problem.load).max(axis=(0, 1))
    reach = reach + np.maximum(assets["max_charge"], assets["max_discharge"])
    reach = reach.reshape(parties, -1).sum(axis=1, keepdims=True)
    return frozen(np.broadcast_to(reach * SPACING / SPACING[-1], (*shape, len(SPACING))))


def tangents_near(problem: Problem, position: Floats, money: float) -> Floats:
    """Tangent points that miss less than `money` in all, for positions that stay near these."""
    if not problem.price_impact:
        return frozen(np.zeros((*position.shape, 1)))
    step = np.sqrt(4 * money / (problem.price_impact * position[0].size))
    return frozen(position[..., None] + step * SPACING)


def distance(tangents: Floats, position: Floats) -> Floats:
    """How far each position is from the nearest tangent point."""
    return np.abs(tangents - position[..., None]).min(axis=-1)


def refined(tangents: Floats, position: Floats) -> Floats:
    """`tangents`, with one more at each position and one on either side."""
    added = position[..., None] + distance(tangents, position)[..., None] * [-0.4, 0.0, 0.4]
    return frozen(np.sort(np.concatenate([tangents, added], axis=-1)))
