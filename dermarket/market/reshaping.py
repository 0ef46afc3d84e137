"""Problems made from others' scenarios and steps, with whatever terms they have."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.market.declarations import output_weighted
from dermarket.market.fields import ARGUMENTS
from dermarket.market.problem import Problem


def timed_arguments(*problems: Problem) -> list[str]:
    """The arguments that vary by step, and that any of these problems has."""
    held = {name for problem in problems for name in problem.arguments()}
    return [
        name for name, argument in ARGUMENTS.items() if name in held and "time" in argument.dims
    ]


def expected(problem: Problem, name: str, probs: Floats | None = None) -> Floats:
    """An argument's mean over the scenarios, or under `probs` (scenario, time).

    A rate on output is weighted by it, so that the mean rate on the mean output is the mean money.
    """

    def mean(values: Floats) -> Floats:
        if probs is None:
            return np.tensordot(problem.probability, values, 1)
        return np.einsum("st,st...->t...", probs, values)

    values = problem.scenario_da_price if name == "da_price" else getattr(problem, name)
    if ARGUMENTS[name].pooled is not output_weighted:
        return mean(values)
    output = mean(problem.generation)
    return np.divide(mean(values * problem.generation), output, mean(values), where=output > 0)


def mean_days(days: Sequence[Problem], **changes: Any) -> Problem:
    """The expected-value problem: one scenario, in which each day's mean follows the last's."""
    names = (name for name in timed_arguments(*days) if name != "bid_prices")
    means = {name: np.concatenate([expected(day, name) for day in days])[None] for name in names}
    means["da_price"] = means["da_price"][0]
    return days[0].replace(**means, probability=None, bid_prices=None, labels=None, **changes)


def joined(parts: Sequence[tuple[Problem, slice]]) -> Problem:
    """Some steps of several outlooks, end to end, with the first one's batteries and terms.

    Their latest scenarios are paired.
    """
    main, count = parts[0][0], min(problem.shape[0] for problem, _ in parts)
    arguments = main.arguments()
    arguments.update(
        probability=None, labels={"member": main.members, "scenario": main.scenarios[-count:]}
    )
    for name in timed_arguments(*(problem for problem, _ in parts)):
        arrays = [(getattr(problem, name), steps) for problem, steps in parts]
        if ARGUMENTS[name].dims[-arrays[0][0].ndim] == "scenario":
            arguments[name] = np.hstack([values[-count:, steps] for values, steps in arrays])
        else:
            arguments[name] = np.concatenate([values[steps] for values, steps in arrays])
    return Problem(**arguments)
