"""What a planning policy expects of one day, from its outlook and any training days."""

from functools import cached_property

import numpy as np

from dermarket.compiled import Floats
from dermarket.errors import InputError
from dermarket.market.problem import Problem
from dermarket.policies.arbitrage import closing_price
from dermarket.policies.correction import Correction
from dermarket.policies.markov_chain import Chain, learn_chains
from dermarket.policies.parties import by_party, expected_premium, party_problem
from dermarket.policies.past import Past
from dermarket.policies.spreads import SpreadModel, standard_error, with_guard
from dermarket.simulation.view import View

Learned = tuple[Past, Correction]


class Expectation:
    """A model of a view's day. Each part is computed when it is first used."""

    def __init__(self, view: View, outlook: Problem, learned: Learned | None) -> None:
        self.outlook, self.parties = outlook, party_problem(outlook, view.rule)
        self._rule, self._hidden = view.rule, not view.imbalance_price_known
        self._live, self._last_day = view.timing == "live", view.day == view.days - 1
        self._load = by_party(view.load_forecast, view.rule)
        self._forecast = self._corrected = by_party(view.forecast, view.rule)
        self._training: Past | None = None
        if learned is not None:
            training, correction = learned
            fitted, shape = training.forecast.shape[1:], self._forecast.shape
            # A day on which clocks change is an hour shorter or longer.
            if fitted[1] != shape[1] or 24 * abs(fitted[0] - shape[0]) > fitted[0]:
                raise InputError(
                    f"This policy was fitted to (steps, parties) = {fitted}, but the day has "
                    f"{shape}. Call fit with this task and rule."
                )
            self._training = training.with_steps(view.steps)
            self._corrected = correction.apply(self._forecast, view.da_price)

    @cached_property
    def closing_price(self) -> float:
        """Money for each MWh that the day leaves stored."""
        return self.outlook.terminal_price if self._last_day else closing_price(self.outlook)

    @cached_property
    def chains(self) -> list[Chain]:
        """Each party's day, with the imbalance prices that its dispatch will go by."""
        training, recent = self._training, self._recent
        if self._hidden:
            recent = self._spreads.as_expected(recent)
            training = training and self._spreads.as_expected(training)
        premium = expected_premium(self.outlook, self._rule)
        return learn_chains(training, recent, self.parties, self._corrected, self._load, **premium)

    @cached_property
    def spread_error(self) -> Floats:
        """The standard error of each step's mean spread. The notes' timing takes it as exact."""
        return standard_error(self.outlook) * self._live

    def prices(self, view: View) -> tuple[float, float]:
        """The real-time and penalty price of the last step whose output the view shows.

        They are the real ones if the view has them, and otherwise the expected ones.
        """
        step = len(view.output) - 1
        if len(view.rt_price) > step:
            return view.rt_price[step], view.penalty_price[step]
        day = np.zeros((3, 1, view.steps))
        day[0, 0, :step], day[1, 0, :step] = view.rt_price, view.penalty_price
        day[2, 0, : step + 1] = (view.output - view.load).sum(axis=1)
        day[2] -= self._net_forecast
        rt, penalty = self._expected(view.da_price[None], *day)[:, 0, step]
        return rt, penalty

    def as_dispatched(self, problem: Problem) -> Problem:
        """`problem`, an outlook of this day, with hidden prices replaced by the expected ones."""
        if not self._hidden:
            return problem
        net = (problem.generation - problem.load).sum(axis=2)
        surprise = net - (self._forecast - self._load).sum(axis=1)
        prices = problem.scenario_da_price, problem.rt_price, problem.penalty_price
        rt, penalty = self._expected(*prices, surprise)
        return problem.replace(rt_price=rt, penalty_price=penalty)

    def as_guarded(self, problem: Problem) -> Problem:
        """`problem`, an outlook of this day, at the expected and guarded prices for a bid."""
        problem = self.as_dispatched(problem)
        return with_guard(problem, self.spread_error) if self._live else problem

    @cached_property
    def _recent(self) -> Past:
        return Past.from_outlook(self.parties, self._forecast, self._load)

    @cached_property
    def _spreads(self) -> SpreadModel:
        training, recent = self._training, self._recent
        return SpreadModel(recent if training is None else training.joined(recent))

    @cached_property
    def _net_forecast(self) -> Floats:
        return (self._corrected - self._load).sum(axis=1)

    @cached_property
    def _certain(self) -> tuple[np.ndarray, Floats]:
        """Where the scenarios agree on a price, as on a fixed penalty, and the first one's."""
        prices = np.stack([self.outlook.rt_price, self.outlook.penalty_price])
        return np.ptp(prices, axis=1, keepdims=True) == 0, prices[:, :1]

    def _expected(self, *days: Floats) -> Floats:
        return np.where(*self._certain, self._spreads.expected(*days))
