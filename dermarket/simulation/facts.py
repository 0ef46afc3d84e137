"""The facts of each day that an environment plays, from a task or from a problem."""

from typing import TYPE_CHECKING

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.problem import Problem
from dermarket.market.terms import TERM_SERIES
from dermarket.simulation import observation
from dermarket.simulation.arrays import Facts

if TYPE_CHECKING:
    from dermarket.data.tasks import Task

ENERGY = ("output", "load", "forecast", "load_forecast")


def task_facts(task: "Task") -> Facts:
    """A row for each playable day."""
    from dermarket.data.tasks.forecasts import days_back

    prices = task.da_price, task.rt_price, task.penalty_price
    return Facts(
        output=task.generation,
        load=task.load,
        forecast=task.forecast,
        load_forecast=task.load_forecast,
        da_price=task.da_price,
        da_forecast=task.da_forecast,
        rt_price=task.rt_price,
        penalty_price=task.penalty_price,
        penalty_forecast=task.penalty_forecast if task.pricing == "fixed" else None,
        edges=task.edges,
        past=observation.past_spreads(task.dates, *prices, days_back(task._portfolio.priced_hour)),
        auction_step=task.auction_step,
        term_series=task.term_series,
        term_forecasts=task.term_forecasts,
    )


def problem_facts(problem: Problem, rule: str) -> Facts:
    """A row for each scenario. Forecasts are expected values."""

    def expected(values: Floats) -> Floats:
        return np.broadcast_to(np.tensordot(problem.probability, values, 1), values.shape)

    da_price, penalty = problem.scenario_da_price, problem.penalty_price
    edges = np.zeros(0) if problem.bid_prices is None else problem.bid_prices
    # A single scenario cannot show whether its penalty was announced a day ahead.
    announced = len(penalty) > 1 and bool((penalty == penalty[0]).all())
    # They are pooled before they are averaged, since a rate may move with the output.
    acting, series = problem.under(rule), {}
    for name in problem.term_series:
        values = TERM_SERIES[name].as_series(getattr(acting, name))
        series[name] = np.broadcast_to(values, (*penalty.shape, values.shape[2]))
    return Facts(
        output=problem.generation,
        load=problem.load,
        forecast=expected(problem.generation),
        load_forecast=expected(problem.load),
        da_price=da_price,
        da_forecast=da_price if problem.da_price.ndim == 1 else expected(da_price),
        rt_price=problem.rt_price,
        penalty_price=penalty,
        penalty_forecast=penalty if announced else None,
        edges=np.broadcast_to(edges, (*penalty.shape, problem.levels - 1)),
        past=np.zeros((2, *penalty.shape)),
        auction_step=np.zeros(len(penalty), np.int64),
        term_series=series,
        term_forecasts={name: expected(values) for name, values in series.items()},
    )


def pooled_facts(facts: Facts, problem: Problem) -> Facts:
    """The facts of one member that stands for all of `problem`'s."""

    def pooled(series: dict[str, Floats], output: Floats) -> dict[str, Floats]:
        fields = vars(problem) | {"generation": output}
        return {name: TERM_SERIES[name].pooled(own, fields) for name, own in series.items()}

    return facts._replace(
        **{name: getattr(facts, name).sum(axis=2, keepdims=True) for name in ENERGY},
        term_series=pooled(facts.term_series, facts.output),
        term_forecasts=pooled(facts.term_forecasts, facts.forecast),
    )
