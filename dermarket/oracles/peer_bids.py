"""Share a total commitment among members so that rule `peer` hinders their batteries least."""

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.problem import Problem
from dermarket.oracles.portfolio_plans import spread


def peer_commitment(problem: Problem, total: Floats, flow: Floats) -> Floats:
    """Of a few ways to share `total`, take in each step the one that blocks least of `flow`.

    A member's commitment takes from what it may charge, but the harm ends when it can charge
    nothing. So it often pays to load a few members fully and leave the rest free.
    """
    output, odds = problem.generation, problem.probability
    charge, discharge = np.maximum(flow, 0), np.maximum(-flow, 0)
    harmless = np.where(charge > 0, output - charge, np.inf).min(axis=0)
    drawn, wanted = discharge.max(axis=0), np.tensordot(odds, charge, 1)
    delivered = np.tensordot(odds, output - flow, 1)
    mean_output = np.tensordot(odds, output, 1)
    none = np.zeros_like(drawn)
    options = np.array(
        [
            spread(problem, total, np.minimum(drawn, harmless), harmless, delivered),
            spread(problem, total, drawn, harmless, delivered),
            _load_in_turn(
                problem,
                total,
                spread(
                    problem,
                    np.minimum(total, np.minimum(harmless, delivered).clip(0).sum(axis=1)),
                    np.minimum(harmless, delivered),
                ),
                wanted,
            ),
            _load_in_turn(problem, total, none, mean_output),
            _load_in_turn(problem, total, none, wanted + 1e-3 * mean_output),
        ]
    )
    blocked = [odds @ _blocked(output, bid, charge, discharge) for bid in options]
    return options[np.argmin(blocked, axis=0), np.arange(len(total))]


def _load_in_turn(problem: Problem, total: Floats, floor: Floats, harm: Floats) -> Floats:
    """From `floor`, fill members to their limit one by one, least harm for each MWh first."""
    floor = np.clip(floor, problem.min_commitment, problem.max_commitment)
    room = problem.max_commitment - floor
    order = np.argsort(harm / np.maximum(room, 1e-12), axis=1, kind="stable")
    ordered = np.take_along_axis(room, order, axis=1)
    left = (total - floor.sum(axis=1))[:, None] - (ordered.cumsum(axis=1) - ordered)
    added = np.empty_like(room)
    np.put_along_axis(added, order, np.clip(left, 0, ordered), axis=1)
    return floor + added


def _blocked(output: Floats, bid: Floats, charge: Floats, discharge: Floats) -> Floats:
    """Roughly how many MWh of flow the bid would block, by scenario and step."""
    unfed = np.maximum(charge - np.maximum(output - bid, 0), 0).sum(axis=2)
    excess = np.maximum(discharge - bid, 0).sum(axis=2)
    need = np.maximum(bid - output - discharge, 0).sum(axis=2)
    return unfed + np.maximum(excess - need, 0)
