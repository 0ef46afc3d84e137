"""Policies that need no optimisation."""

import numpy as np

from dermarket.compiled import Floats, Records, kernel
from dermarket.market.offers import with_uncleared_filled
from dermarket.market.priced_step import KNOWN_TERMS, step_money
from dermarket.market.problem import Problem
from dermarket.market.rules import repair_commitment
from dermarket.market.settlement import commitment_money
from dermarket.market.steps import PRICES, steps_of
from dermarket.policies.base import Baseline, current_step
from dermarket.policies.connections import carried, has_own_connections
from dermarket.policies.parties import (
    by_party,
    expected_premium,
    party_problem,
    party_steps,
    share_bid,
    share_flow,
)
from dermarket.policies.planner import RECENT_DAYS, Planner
from dermarket.simulation.view import View


class BidNothing(Baseline):
    """Commit nothing, so all output and load settle as imbalance. The battery is idle."""

    def bid(self, view: View) -> Floats:
        return np.zeros_like(view.forecast)


class BidForecast(Baseline):
    """Commit forecast output less load, with an idle battery: the action that is all zeros."""

    def bid(self, view: View) -> Floats:
        return view.forecast_bid


class Newsvendor(Planner):
    """Commit the newsvendor quantile of output less load, and run the battery by a price rule.

    The rule values stored energy at the mean day-ahead price of the steps still to come. It
    charges from surplus that would sell for less, and discharges to cover a shortfall, or to
    sell, where that earns more.
    """

    known_terms = KNOWN_TERMS

    def bid(self, view: View) -> Floats:
        problem = self.bidding_problem(view, RECENT_DAYS if view.timing == "live" else None)
        return share_bid(view, newsvendor_bid(problem, view.rule))

    def dispatch(self, view: View) -> Floats:
        parties, closing = self._cached_daily("parties", view, self._parties_and_floor)
        later = view.da_price[view.step + 1 :]
        if view.tomorrow is not None:
            later = np.append(later, view.tomorrow.da_price)
        wear, efficiency = parties.cycle_cost, parties.discharge_efficiency
        value = (later.mean() - wear) * efficiency if len(later) else -np.inf
        value = np.maximum(value, closing)
        price, penalty = self._prices(view)
        if parties.curtailment:  # by price, or by decision
            now = party_steps(current_step(view), view)
            price = np.maximum(price, now["cheap_saving"] - now["premium"])
        net = view.output[-1] - view.load[-1]
        output = carried(view.output[-1], view.load[-1], view.assets, view.rule)
        position = by_party(output - view.load[-1] - view.commitment[view.step], view.rule)
        sell = (price - wear) * efficiency > value
        cover = (position < 0) & ((penalty - wear) * efficiency > value)
        store = (position > 0) & (price < value * parties.charge_efficiency)
        flow = np.select([sell, cover | store], [-parties.storage_capacity, position])
        trapped = by_party(np.maximum(net - view.assets["max_export"], 0), view.rule)
        return share_flow(view, np.where(trapped > 0, np.maximum(flow, trapped), flow))

    def _parties_and_floor(self, view: View) -> tuple[Problem, float]:
        """The parties, and the least that stored energy is worth."""
        day = self._expect(view)
        return day.parties, day.outlook.terminal_price if view.tomorrow else day.closing_price


def newsvendor_bid(members: Problem, rule: str = "individual") -> Floats:
    """Each party's best bid with an idle battery, at each step's mean prices.

    In the notes' market that is a limit, or the quantile of output at the critical fractile
    (DA - surplus) / (penalty - surplus). Each level of an offer uses the scenarios that clear it.
    """
    if has_own_connections(members.assets, rule):
        output = carried(members.generation, members.load, members.assets, rule)
        members = members.replace(generation=output)
    problem = party_problem(members, rule)
    prices = np.stack([problem.scenario_da_price, problem.surplus_price, problem.penalty_price])
    energy = problem.probability, problem.generation, problem.load
    offer = np.empty((problem.levels, *problem.shape[1:]))
    for level in range(problem.levels):
        probs = problem.probability[:, None] * (problem.cleared_level == level)
        mass = np.maximum(probs.sum(axis=0), 1e-300)
        means = dict(zip(PRICES, ((prices * probs).sum(axis=1) / mass)[..., None], strict=True))
        steps = steps_of(offer.shape[1:], **means, **expected_premium(members, rule, probs / mass))
        terms = problem.terms("individual")
        _best_without_storage(offer[level], terms, problem.assets, steps, *energy)
    if problem.bid_prices is None:
        return offer[0]
    return np.maximum.accumulate(with_uncleared_filled(offer, problem.cleared_level), axis=0)


@kernel
def _best_without_storage(
    bid: Floats,
    terms: Records,
    assets: Records,
    steps: Records,
    probs: Floats,
    output: Floats,
    load: Floats,
) -> None:
    """Fill `bid` (time, member) with the best kink, or the best bid under price impact alone."""
    scenarios = len(probs)
    bids = np.empty(scenarios + 7)
    for t in range(bid.shape[0]):
        for i in range(bid.shape[1]):
            asset, step, mean, mean_load = assets[i], steps[t, i], 0.0, 0.0
            da, surplus, penalty = step.da_price, step.surplus_price, step.penalty_price
            for s in range(scenarios):
                bids[s] = min(output[s, t, i] - load[s, t, i], asset.max_export)
                mean, mean_load = mean + probs[s] * bids[s], mean_load + probs[s] * load[s, t, i]
            bids[scenarios:] = asset.min_commitment
            bids[-1], bids[-2] = asset.max_commitment, -mean_load  # the latter spills all
            if step.cheap_share:
                bids[-6] = mean - step.cheap_share * (mean + mean_load)
            if terms.price_impact:
                bids[-3] = mean + (da - surplus) / (2 * terms.price_impact)
                bids[-4] = mean + (da - penalty) / (2 * terms.price_impact)
                bids[-5] = (da - penalty) / (2 * terms.price_impact) - mean_load
            best = -np.inf
            for kink in bids:
                x = repair_commitment(asset, kink)
                money = commitment_money(da, x)
                for s in range(scenarios):
                    step.output, step.load, step.commitment = output[s, t, i], load[s, t, i], x
                    money += probs[s] * step_money(terms, asset, step, 0.0)
                # Bids that tie but for rounding must not send it to a limit.
                rounding = 1e-11 * (abs(da * x) + abs(money))
                nearer = abs(x) < abs(bid[t, i])
                if money > best + rounding or (nearer and money >= best - rounding):
                    best, bid[t, i] = money, x
