"""Policies that need no optimisation."""

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.problem import Problem
from dermarket.policies.base import Baseline
from dermarket.policies.parties import by_party, party_problem, share_bid, share_flow
from dermarket.simulation.view import View


class BidNothing(Baseline):
    """Commit nothing, so all output is sold as surplus. The battery is idle."""

    def bid(self, view: View) -> Floats:
        return np.zeros_like(view.forecast)


class BidForecast(Baseline):
    """Commit the forecast. The battery is idle."""

    def bid(self, view: View) -> Floats:
        return view.forecast


class Newsvendor(Baseline):
    """Commit the newsvendor quantile of output, and run the battery by a price rule.

    The rule values stored energy at the mean day-ahead price of the steps still to come. It
    charges from surplus that would sell for less, and discharges to cover a shortfall, or to
    sell, where that earns more.
    """

    def bid(self, view: View) -> Floats:
        return share_bid(view, newsvendor_bid(party_problem(view.outlook(), view.rule)))

    def dispatch(self, view: View) -> Floats:
        if view.step == 0:
            self._parties = party_problem(view.outlook(), view.rule)
        parties, later = self._parties, view.da_price[view.step + 1 :]
        wear, efficiency = parties.cycle_cost, parties.discharge_efficiency
        worth = (later.mean() - wear) * efficiency if len(later) else -np.inf
        worth = np.maximum(worth, parties.terminal_price)
        price = max(view.rt_price[-1], 0) if parties.curtailment else view.rt_price[-1]
        position = by_party(view.output[-1] - view.commitment[view.step], view.rule)
        sell = (price - wear) * efficiency > worth
        cover = (position < 0) & ((view.penalty_price[-1] - wear) * efficiency > worth)
        store = (position > 0) & (price < worth * parties.charge_efficiency)
        flow = np.select([sell, cover | store], [-parties.storage_capacity, position])
        return share_flow(view, flow)


def newsvendor_bid(problem: Problem) -> Floats:
    """Each member's quantile of output at (DA - surplus) / (penalty - surplus), in mean prices.

    It is the best bid without storage where prices do not depend on output.
    """
    gain = problem.da_price - problem.probability @ problem.surplus_price
    loss = problem.probability @ problem.penalty_price - problem.da_price
    both = (gain > 0) & (loss > 0)
    ratio = np.divide(gain, gain + loss, out=np.zeros_like(gain), where=both)
    order = problem.generation.argsort(axis=0)
    below = problem.probability[order].cumsum(axis=0)[:-1] < ratio[:, None]
    rank = below.sum(axis=0, keepdims=True)
    quantile = np.take_along_axis(problem.generation, np.take_along_axis(order, rank, 0), 0)[0]
    # Where committing always pays, or never does, the best bid is at a limit. Means that tie with
    # the day-ahead price but for rounding must not send it to the upper one.
    always = (loss < -1e-9) & (gain > 0)
    bid = np.where((gain > 0)[:, None], quantile, problem.min_commitment)
    bid = np.where(((gain > 0) & ~both)[:, None], problem.generation.max(axis=0), bid)
    bid = np.where(always[:, None], problem.max_commitment, bid)
    return np.clip(bid, problem.min_commitment, problem.max_commitment)
