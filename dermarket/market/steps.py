"""One step of one member or party as a record, which is how every kernel receives it."""

from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll

from dermarket.compiled import Floats, Records, frozen, inlined_kernel
from dermarket.market.declarations import Values, summed
from dermarket.market.fields import DECISIONS
from dermarket.market.terms import TERM_SERIES

# `stored` is before the step until it is dispatched. `position` is what the market settles.
_ENERGY = ("output", "load", *(decision.name for decision in DECISIONS), "stored", "position")
PRICES = ("da_price", "surplus_price", "penalty_price")
# For a planner that takes several members as one: this share of their output earns this much less
# than `premium`, and so is spilled first.
_MERIT_ORDER = ("cheap_share", "cheap_saving")
STEP = np.dtype([(name, "f8") for name in (*_ENERGY, *PRICES, *TERM_SERIES, *_MERIT_ORDER)])

_DECLARED = tuple(TERM_SERIES)
_SUMMED = (*_ENERGY, *(name for name, a in TERM_SERIES.items() if a.pooled is summed))
_NEUTRAL = {name: argument.neutral for name, argument in TERM_SERIES.items() if argument.neutral}


class Series(NamedTuple):
    """What no decision changes. A row is a scenario, or a day."""

    output: Floats  # (row, time, member)
    load: Floats
    da_price: Floats  # (row, time)
    surplus_price: Floats
    penalty_price: Floats
    term_series: tuple[Floats, ...]  # as `every_series` gives them


def every_series(used: Values) -> tuple[Floats, ...]:
    """Each declared series over (row, time, member), with length 1 where it does not vary."""
    return tuple(frozen(used.get(name, [[[a.neutral]]])) for name, a in TERM_SERIES.items())


def steps_of(shape: int | tuple[int, ...], **fields: Any) -> Records:
    """An array of steps with these fields. The others are 0, or neutral."""
    steps = np.zeros(shape, STEP)
    for name, values in (_NEUTRAL | fields).items():
        steps[name] = values
    return steps


def portfolio_step(members: int) -> Records:
    """Room for one step of a portfolio: a record for each member, and a last one for their sum."""
    return steps_of(members + 1)


@inlined_kernel
def read_step(series: Any, row: int, t: int, steps: Records) -> None:
    """Fill in a `portfolio_step` from anything that has the fields of `Series`."""
    for i in range(len(steps) - 1):
        step = steps[i]
        step.output, step.load = series.output[row, t, i], series.load[row, t, i]
        step.da_price = series.da_price[row, t]
        step.surplus_price = series.surplus_price[row, t]
        step.penalty_price = series.penalty_price[row, t]
        k = 0
        for name in literal_unroll(_DECLARED):
            step[name], k = value_at(series.term_series[k], (row, t, i)), k + 1


@inlined_kernel
def value_at(values: Floats, cell: tuple[int, int, int]) -> float:
    """One of `every_series` at a (row, time, member)."""
    rows, times, members = values.shape
    return values[min(cell[0], rows - 1), min(cell[1], times - 1), min(cell[2], members - 1)]


@inlined_kernel
def add_up(steps: Records) -> None:
    """Make the last of a `portfolio_step` the members' sum, at the prices that they share."""
    steps[-1] = steps[0]
    for i in range(1, len(steps) - 1):
        for name in literal_unroll(_SUMMED):
            steps[-1][name] += steps[i][name]
