"""The two-stage bid, with dispatch by certainty-equivalent model predictive control."""

from dataclasses import dataclass

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.battery import stored_change
from dermarket.market.plan import Plan
from dermarket.market.priced_step import KNOWN_TERMS
from dermarket.market.problem import Problem
from dermarket.market.reshaping import mean_days, timed_arguments
from dermarket.policies.base import shows_latest_step
from dermarket.policies.planner import OFFER_SCENARIOS, RECENT_DAYS, Planner
from dermarket.simulation.view import View

OUTPUT_DECAY_HOURS = 10.0
PRICE_DECAY_HOURS = 1.5


@dataclass(frozen=True, eq=False)
class _Horizon:
    """The days whose prices have cleared, end to end."""

    mean: Problem  # one scenario
    peak: Floats  # (time, member), the most output in any scenario
    commitment: Floats  # (time, member)


class Rolling(Planner):
    """Bid the two-stage plan on the outlook; dispatch by model predictive control.

    Each step optimises the steps whose prices have cleared, for one expected future, and plays the
    first flow. That future is the outlook's mean, shifted to the output, load and prices just seen.
    The shift decays exponentially.
    """

    def bid(self, view: View) -> Floats:
        from dermarket.oracles.routes import quick_bid

        scenarios = OFFER_SCENARIOS if view.edges.size else None
        return quick_bid(self.bidding_problem(view, scenarios), view.rule)

    def dispatch(self, view: View) -> Floats:
        return self._plan(view).flow[0, 0]

    def spill(self, view: View, flow: Floats) -> Floats:
        if self._cached_daily("horizon", view, self._cleared_days).mean.market_terms <= KNOWN_TERMS:
            return super().spill(view, flow)
        return np.asarray(self._plan(view).spill)[0, 0]  # only a solver knows the other terms

    def _stored_at_midnight(self, today: View) -> Floats:
        stored = today.stored.copy()
        for flows in self._plan(today).flow[0]:
            stored += [stored_change(*both) for both in zip(today.assets, flows, strict=True)]
        return stored

    def _plan(self, view: View) -> Plan:
        from dermarket.oracles.routes import quick_plan

        horizon = self._cached_daily("horizon", view, self._cleared_days)
        steps = _remaining_steps(horizon.mean, view)
        if shows_latest_step(view):
            steps |= _shifted_steps(horizon, view, *self._prices(view))
        rest = horizon.mean.replace(initial_charge=view.stored, **steps)
        return quick_plan(rest, view.rule, horizon.commitment[view.step :])

    def _cleared_days(self, view: View) -> _Horizon:
        days = [view] if view.tomorrow is None else [view, view.tomorrow]
        outlooks = [self._as_dispatched(day).under(view.rule) for day in days]
        problem = mean_days(outlooks, terminal_price=self._expect(days[-1]).closing_price)
        peak = np.concatenate([outlook.generation.max(axis=0) for outlook in outlooks])
        return _Horizon(problem, peak, np.concatenate([day.commitment for day in days]))

    def _as_dispatched(self, view: View) -> Problem:
        outlook = view.outlook(RECENT_DAYS if view.timing == "live" else None)
        return self._expect(view).as_dispatched(outlook)


def _remaining_steps(mean: Problem, view: View) -> dict[str, Floats]:
    """The arguments of the steps that are left, with what the view shows of terms' series."""
    names = (name for name in timed_arguments(mean) if name != "da_price")
    rest = {name: getattr(mean, name)[:, view.step :].copy() for name in names}
    for name in rest.keys() & view.term_series.keys():
        revealed = view.term_series[name][view.step :]
        rest[name][0, : len(revealed)] = revealed.reshape(-1, *rest[name].shape[2:])
    return rest | {"da_price": mean.da_price[view.step :]}


def _shifted_steps(horizon: _Horizon, view: View, rt: float, penalty: float) -> dict[str, Floats]:
    """Their output, load and imbalance prices, shifted to what the last revealed step showed."""
    step, seen = view.step, len(view.output) - 1
    hours = (np.arange(step, len(horizon.peak)) - seen) * 24 / view.steps

    def shifted(usual: Floats, now: Floats | float, decay_hours: float) -> Floats:
        decay = np.exp(-hours / decay_hours)
        return usual[:, step:] + np.multiply.outer(decay, now - usual[0, seen])

    mean = horizon.mean
    output = shifted(mean.generation, view.output[-1], OUTPUT_DECAY_HOURS)
    return {
        "generation": np.clip(output, 0, np.where(hours[:, None] > 0, horizon.peak[step:], np.inf)),
        "load": np.maximum(shifted(mean.load, view.load[-1], OUTPUT_DECAY_HOURS), 0),
        "rt_price": shifted(mean.rt_price, rt, PRICE_DECAY_HOURS),
        "penalty_price": shifted(mean.penalty_price, penalty, PRICE_DECAY_HOURS),
    }
