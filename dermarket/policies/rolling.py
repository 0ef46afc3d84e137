"""The two-stage bid, with the rest of the day planned again at every step."""

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.problem import Problem
from dermarket.policies.base import Baseline
from dermarket.simulation.view import View

OUTPUT_MEMORY_HOURS = 10.0
PRICE_MEMORY_HOURS = 1.5


class Rolling(Baseline):
    """Bid the two-stage plan on the outlook; dispatch by model predictive control.

    Each step optimises the remaining steps for one expected day and plays the first flow. That day
    is the outlook's mean, moved to the output and prices just seen by an amount that fades.
    """

    def bid(self, view: View) -> Floats:
        from dermarket.oracles.routes import quick_bid

        return quick_bid(view.outlook(), view.rule)

    def dispatch(self, view: View) -> Floats:
        from dermarket.oracles.routes import quick_dispatch

        if view.step == 0:
            self._outlook = view.outlook().under(view.rule)
        rest = _expected_rest(self._outlook, view)
        return quick_dispatch(rest, view.rule, view.commitment[view.step :])[0, 0]


def _expected_rest(outlook: Problem, view: View) -> Problem:
    hours = np.arange(view.steps - view.step) * 24 / view.steps

    def updated(scenarios: Floats, seen: Floats, memory_hours: float) -> Floats:
        mean = np.tensordot(outlook.probability, scenarios[:, view.step :], 1)
        return (mean + np.multiply.outer(np.exp(-hours / memory_hours), seen - mean[0]))[None]

    output = updated(outlook.generation, view.output[-1], OUTPUT_MEMORY_HOURS)
    surplus = updated(outlook.rt_price, view.rt_price[-1], PRICE_MEMORY_HOURS)
    output[:, 1:] = np.minimum(output, outlook.generation[:, view.step :].max(axis=0))[:, 1:]
    return outlook.replace(
        generation=np.maximum(output, 0),
        da_price=view.da_price[view.step :],
        rt_price=surplus,
        penalty_price=updated(outlook.penalty_price, view.penalty_price[-1], PRICE_MEMORY_HOURS),
        probability=None,
        initial_charge=view.stored,
        labels=None,
    )
