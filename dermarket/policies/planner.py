"""What the baselines that plan share: a model of the day, its planning problem, and spill."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.priced_step import best_spills
from dermarket.market.problem import Problem
from dermarket.market.terms import PRICED_TERMS, refuse_unknown
from dermarket.policies.base import Baseline, Result, current_step
from dermarket.policies.expectation import Expectation, Learned
from dermarket.policies.parties import reshare_bid
from dermarket.simulation.view import View

RECENT_DAYS = 120
OFFER_SCENARIOS = 120  # each level of an offer rests on those that clear it
CACHE_SIZE = 12  # results, enough for the day being bid and the two being dispatched


class Planner(Baseline):
    """A baseline that looks ahead. It spills what would earn less than nothing."""

    known_terms = PRICED_TERMS  # it refuses a day that has any other

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_memo"}

    def offer(self, view: View) -> Floats:
        return reshare_bid(view, super().offer(view))

    def stored_at_start(self, view: View) -> Floats:
        """The energy that each acting member expects to hold when the day being bid begins."""
        today = view.today
        if today is None or today.step == today.steps:
            return view.stored
        return np.clip(self._stored_at_midnight(today), 0, view.assets["storage_capacity"])

    def planning_problem(self, view: View, scenarios: int | None = None) -> Problem:
        """The outlook of the day being bid, between the midnights that the bid assumes.

        Its `initial_charge` is `stored_at_start`, and its `terminal_price` is what energy is taken
        to be worth at the day's end.
        """
        outlook, stored = view.outlook(scenarios), self.stored_at_start(view)
        closing, capacity = self._expect(view).closing_price, outlook.storage_capacity
        if closing == outlook.terminal_price and (stored == view.assets["initial_charge"]).all():
            return outlook
        if len(stored) < len(capacity):  # a pooled battery, whose parts are equally full
            stored = capacity * min(stored[0] / (capacity.sum() or 1.0), 1.0)
        return outlook.replace(initial_charge=stored, terminal_price=closing)

    def bidding_problem(self, view: View, scenarios: int | None = None) -> Problem:
        """`planning_problem`, with the imbalance prices that the bid is optimised for.

        Hidden prices are replaced by their conditional expectations, and a guard keeps noise in
        the mean spread from rewarding a deliberate imbalance. So it understates risk.
        """
        return self._expect(view).as_guarded(self.planning_problem(view, scenarios))

    def spill(self, view: View, flow: Floats) -> Floats:
        surplus, penalty = self._prices(view)
        steps = current_step(view, flow=flow, surplus_price=surplus, penalty_price=penalty)
        best_spills(view.terms, view.assets, steps)
        return steps["spill"][:-1].copy()

    def _stored_at_midnight(self, today: View) -> Floats:
        return today.stored

    def _learned_for(self, view: View) -> Learned | None:
        return None

    def _prices(self, view: View) -> tuple[float, float]:
        """The real-time and penalty price, real or expected, of the view's latest output."""
        if len(view.rt_price) == len(view.output):
            return view.rt_price[-1], view.penalty_price[-1]
        return self._cached_daily("expectation", view, self._expect).prices(view)

    def _expect(self, view: View) -> Expectation:
        outlook = view.outlook(RECENT_DAYS)
        fix = "Choose the policy rolling." * (outlook.market_terms <= PRICED_TERMS)
        refuse_unknown(type(self).__name__, self.known_terms, outlook.market_terms, fix)
        settings = view.rule, view.timing, view.imbalance_price_known, view.day == view.days - 1
        forecasts = (a.tobytes() for a in (view.forecast, view.load_forecast, view.da_price))
        learned = self._learned_for(view)
        return self._cached(
            (*settings, *forecasts, learned, outlook), lambda: Expectation(view, outlook, learned)
        )

    def _cached(self, inputs: tuple[Hashable, ...], compute: Callable[[], Result]) -> Result:
        """`compute()`, through an LRU cache. `inputs` must be all that it reads."""
        memo = vars(self).setdefault("_memo", {})
        result = memo.pop(inputs) if inputs in memo else compute()
        memo[inputs] = result
        if len(memo) > CACHE_SIZE:
            del memo[next(iter(memo))]
        return result
