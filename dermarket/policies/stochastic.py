"""The strongest causal baseline: stochastic dynamic programming, and a bid made for it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.data.tasks.task import Task
from dermarket.market.priced_step import KNOWN_TERMS, best_move
from dermarket.market.problem import Problem
from dermarket.market.reshaping import expected
from dermarket.market.terms.premium import has_merit_order
from dermarket.policies.arbitrage import arbitrage_bid
from dermarket.policies.base import current_step, shows_latest_step
from dermarket.policies.connections import connections_bind, has_own_connections, members_interact
from dermarket.policies.correction import Correction
from dermarket.policies.expectation import Expectation, Learned
from dermarket.policies.markov_chain import Chain
from dermarket.policies.parties import (
    by_party,
    part_of,
    party_problem,
    party_steps,
    reach,
    share_bid,
    share_flow,
)
from dermarket.policies.past import Past
from dermarket.policies.planner import OFFER_SCENARIOS, Planner
from dermarket.policies.rolling import Rolling
from dermarket.policies.spreads import guard
from dermarket.policies.values import MOST_DISCHARGE, Dispatcher, Values
from dermarket.simulation.view import View

TRAINING_DAYS = 365


@dataclass(frozen=True, eq=False)
class _Prepared:
    """A day's model, and each party's dispatch under the commitments that stand."""

    day: Expectation
    dispatchers: list[Dispatcher]
    values: list[Values]


class StochasticDP(Planner):
    """Dispatch by the value function of stored energy, given the output and prices seen so far.

    The bid starts as the best one for the expected day, and coordinate ascent improves it for
    this causal dispatch. Both rest on a Markov chain learned from the training days and the
    outlook, or from the outlook alone if `fit` was never called.

    One battery for the portfolio cannot show members' own connections. Behind those, each member
    is planned alone; or, if they interact, `Rolling` plans them together.
    """

    known_terms = KNOWN_TERMS
    _learned: Learned | None = None
    _learned_before_auction: Learned | None = None

    def fit(self, task: Task, rule: str) -> None:
        """Learn from the task's training days, and from no others."""
        days = task.split("train")[-TRAINING_DAYS:]
        rule = "individual" if connections_bind(task, rule) else rule
        forecast = by_party(task.forecast[days], rule)
        output = by_party(task.generation[days], rule)
        prices = task.da_price[days], task.rt_price[days], task.penalty_price[days]
        load_error = by_party(task.load[days] - task.load_forecast[days], rule)

        def learned(da: Floats) -> Learned:
            correction = Correction(forecast, output, da)
            corrected = correction.apply(forecast, da)
            return Past(np.ones(len(days)), corrected, output, *prices, load_error), correction

        self._learned = learned(task.da_price[days])
        self._learned_before_auction = learned(task.da_forecast[days])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_rolling"}

    def bid(self, view: View) -> Floats:
        if rolling := self._hand_over(view):
            return rolling.bid(view)
        view = self._as_planned(view)
        day, limits = self._expect(view), reach(view, self.stored_at_start(view))
        if view.edges.size or _spill_starves_a_battery(view.rule, day.outlook):
            problem = self.bidding_problem(view, OFFER_SCENARIOS)
            offer = self._cached((view.rule, problem), lambda: _offer(problem, view.rule))
            return share_bid(view, offer.copy())
        problem = self.planning_problem(view)
        parties, reachable = party_problem(problem, view.rule), by_party(limits, view.rule)
        bid, selling = self._cached((day, problem), lambda: _best_bid(parties, day, reachable))
        return share_bid(view, bid.copy(), part_of(limits[:, MOST_DISCHARGE], selling))

    def dispatch(self, view: View) -> Floats:
        if rolling := self._hand_over(view):
            return rolling.dispatch(view)
        netted, view = view.rule != "individual", self._as_planned(view)
        prepared, step = self._cached_daily("prepared", view, self._prepare), view.step
        rt, penalty = self._prices(view)
        surplus = max(rt, 0) if prepared.day.outlook.curtailment is True else rt
        seen = party_steps(current_step(view, surplus_price=surplus, penalty_price=penalty), view)
        moves = []
        for now, dispatcher, values in zip(
            seen, prepared.dispatchers, prepared.values, strict=True
        ):
            belief = dispatcher.chain.belief(step, now["output"] - now["load"], rt + penalty)
            moves.append((dispatcher.terms, dispatcher.asset, now, belief @ values.future[step]))
            best_move(*moves[-1])
        if netted and len(seen) > 1:  # each in turn responds to the others' imbalance
            for now, move in zip(seen, moves, strict=True):
                others = seen["position"].sum() - now["position"]
                now["commitment"] -= others
                best_move(*move)
                now["position"] -= others
        return share_flow(view, seen["flow"].copy())

    def _plans_apart(self, view: View) -> bool:
        """Whether members' own connections matter. Only `fit` can tell that they do not."""
        fitted_as_one = self._learned is not None and self._learned[0].output.shape[2] == 1
        return not fitted_as_one and has_own_connections(view.assets, view.rule)

    def _as_planned(self, view: View) -> View:
        return _alone(view) if self._plans_apart(view) else view

    def _hand_over(self, view: View) -> Rolling | None:
        if self._plans_apart(view) and members_interact(view.assets, view.terms):
            return vars(self).setdefault("_rolling", Rolling())
        return None

    def _expect(self, view: View) -> Expectation:
        return super()._expect(self._as_planned(view))

    def _learned_for(self, view: View) -> Learned | None:
        return self._learned if view.cleared else self._learned_before_auction or self._learned

    def _stored_at_midnight(self, today: View) -> Floats:
        if rolling := self._hand_over(today):
            return rolling._stored_at_midnight(today)
        today = self._as_planned(today)
        prepared, step = self._cached_daily("prepared", today, self._prepare), today.step
        expected = by_party(today.stored, today.rule).copy()
        for i, dispatcher in enumerate(prepared.dispatchers):
            chain, probs = dispatcher.chain, dispatcher.chain.probs
            if shows_latest_step(today):
                net = by_party(today.output[-1] - today.load[-1], today.rule)[i]
                probs = chain.belief(step - 1, net, sum(self._prices(today))) @ chain.transition
            last = dispatcher.occupancy(prepared.values[i], step, probs, expected[i])[-1]
            expected[i] = last.sum(axis=0) @ dispatcher.levels
        if len(expected) == len(today.assets):
            return expected
        return part_of(today.assets["storage_capacity"], expected)

    def _prepare(self, view: View) -> _Prepared:
        """Value the commitments that stand, which may be another policy's."""
        day, bid = self._expect(view), by_party(view.commitment, view.rule)
        after = None if view.tomorrow is None else self._prepare(view.tomorrow)

        def prepare() -> _Prepared:
            # A later day's view does not say what was stored when it began.
            stored = view.assets["storage_capacity" if view.day else "initial_charge"]
            limits = by_party(reach(view, stored), view.rule)
            dispatchers = _dispatchers(day.chains, day.parties, limits)
            if after is None:
                finals = [day.closing_price * d.levels for d in dispatchers]
            else:
                pairs = zip(after.dispatchers, after.values, strict=True)
                finals = [d.chain.probs @ values.money[0] for d, values in pairs]
            values = [d.values(bid[:, i], finals[i]) for i, d in enumerate(dispatchers)]
            return _Prepared(day, dispatchers, values)

        return self._cached((day, after, view.day > 0, bid.tobytes()), prepare)


def _alone(view: View) -> View:
    """`view` and its neighbours, as if each member settled for itself."""
    today, tomorrow = (day and _alone(day) for day in (view.today, view.tomorrow))
    return replace(view, rule="individual", today=today, tomorrow=tomorrow)


def _dispatchers(chains: list[Chain], parties: Problem, limits: Floats) -> list[Dispatcher]:
    terms = parties.terms("individual")
    return [
        Dispatcher(chain, asset, terms, limits[:, :, i])
        for i, (chain, asset) in enumerate(zip(chains, parties.assets, strict=True))
    ]


def _spill_starves_a_battery(rule: str, outlook: Problem) -> bool:
    """Whether a peer that charges only from its own output expects to spill it before others'.

    One battery for the portfolio cannot show that, so the bid is left to the two-stage model.
    """
    if rule != "peer" or outlook.charging == "grid" or not has_merit_order(outlook):
        return False
    earned = expected(outlook, "premium") + expected(outlook, "da_price")[:, None]
    return bool((earned[:, outlook.storage_capacity > 0] < 0).any())


def _offer(problem: Problem, rule: str) -> Floats:
    from dermarket.oracles.routes import quick_bid

    if has_merit_order(problem):  # which pooling would lose
        return quick_bid(problem, rule)
    return quick_bid(party_problem(problem, rule), "individual")


def _best_bid(parties: Problem, day: Expectation, limits: Floats) -> tuple[Floats, Floats]:
    """The bid, and the discharge that it allows for, each over (time, party)."""
    da = day.parties.probability @ day.parties.scenario_da_price
    results, terms = [], parties.terms("individual")
    for i, (chain, asset) in enumerate(zip(day.chains, parties.assets, strict=True)):
        mean = chain.mean()
        # Coordinate ascent moves one step at a time, so its start must already shift energy well.
        start = arbitrage_bid(parties, i, da, mean, limits[:, :, i])
        surplus, penalty = mean["surplus_price"] - da, mean["penalty_price"] - da
        guarded = chain.shifted(*guard(parties, surplus, penalty, day.spread_error))
        dispatcher = Dispatcher(guarded, asset, terms, limits[:, :, i])
        final = parties.terminal_price * dispatcher.levels
        results.append(dispatcher.improve(start, da, asset["initial_charge"], final))
    bid, selling = np.transpose(results, (1, 2, 0))
    return bid, selling
