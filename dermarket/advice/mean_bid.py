"""The yardstick of the stochastic solution: a bid that takes the mean scenario for certain."""

from typing import Any

from dermarket.compiled import Floats
from dermarket.data.tasks import Task
from dermarket.market.reshaping import mean_days
from dermarket.oracles.routes import quick_bid
from dermarket.policies import Baseline
from dermarket.policies.planner import Planner
from dermarket.simulation.acting import has_method
from dermarket.simulation.view import View


class MeanBid(Baseline):
    """`policy`, but with the bid that would be best if the day were the mean of its scenarios."""

    def __init__(self, policy: Baseline) -> None:
        self._policy: Any = policy
        self._planner = policy if isinstance(policy, Planner) else Planner()

    def fit(self, task: Task, rule: str) -> None:
        if has_method(self._policy, "fit"):
            self._policy.fit(task, rule)

    def bid(self, view: View) -> Floats:
        return quick_bid(mean_days([self._planner.bidding_problem(view)]), view.rule)

    def dispatch(self, view: View) -> Floats:
        return self._policy.dispatch(view)

    def spill(self, view: View, flow: Floats) -> Floats:
        return self._policy.spill(view, flow)
