"""One step of backward induction on the marginal value of stored energy.

These values only shape the penalty. An error in them loosens the ceiling, and cannot break it.
"""

import numpy as np

from dermarket.compiled import Floats, Records, inner_kernel, kernel
from dermarket.market.battery import stored_change
from dermarket.market.priced_step import flow_limits, kinks, step_money
from dermarket.market.rules import UNLIMITED

MOST_KINKS = 12  # of a step's money, with its two ends


@kernel
def marginal_values(
    terms: Records, asset: Records, steps: Records, later: Floats, stored: Floats
) -> Floats:
    """The marginal value before the step, at each row's levels of `stored`.

    `later` is the value after it, on an even grid from empty to full. At the best flow, one more
    MWh either stays in store or takes the place of one that the step would have paid for.
    """
    values = np.empty(stored.shape)
    changes, costs = np.empty(MOST_KINKS), np.empty(MOST_KINKS)
    for row in range(len(steps)):
        count = _cost_curve(terms, asset, steps[row], changes, costs)
        for level in range(stored.shape[1]):
            value = _value_at(asset, later, row, stored[row, level] + changes[0])
            for k in range(1, count):
                if value <= costs[k]:
                    break
                further = _value_at(asset, later, row, stored[row, level] + changes[k])
                value = max(costs[k], further)
            values[row, level] = value
    return values


@kernel
def stored_next(
    terms: Records, asset: Records, steps: Records, later: Floats, stored: Floats
) -> Floats:
    """Each row's stored energy after the best flow."""
    after = np.empty(len(stored))
    changes, costs = np.empty(MOST_KINKS), np.empty(MOST_KINKS)
    for row in range(len(steps)):
        count = _cost_curve(terms, asset, steps[row], changes, costs)
        low = stored[row] + changes[0]
        for k in range(1, count):
            high = stored[row] + changes[k]
            if _value_at(asset, later, row, high) >= costs[k]:
                low = high
                continue
            for _ in range(20):
                middle = (low + high) / 2
                if _value_at(asset, later, row, middle) > costs[k]:
                    low = middle
                else:
                    high = middle
            break
        after[row] = min(max(low, 0.0), asset.storage_capacity)
    return after


@inner_kernel
def _value_at(asset: Records, later: Floats, row: int, stored: float) -> float:
    share, last = stored / asset.storage_capacity, later.shape[1] - 1
    if abs(share - 0.5) > 0.5 + 1e-9:
        return UNLIMITED if share < 0 else -UNLIMITED
    below = min(int(share * last), last - 1)
    above = share * last - below
    return (1 - above) * later[row, below] + above * later[row, below + 1]


@inner_kernel
def _cost_curve(
    terms: Records, asset: Records, step: Records, changes: Floats, costs: Floats
) -> int:
    """Fill in the changes of stored energy at the kinks of the step's money; return their count.

    `costs` gets the money given up for each MWh stored since the change before, made ascending.
    """
    low, high = flow_limits(terms, asset, step)
    low, high = min(max(low, -asset.max_discharge), 0.0), max(min(high, asset.max_charge), 0.0)
    half = 0.5 if terms.price_impact else 0.0  # price impact curves the money, so add midpoints
    breakpoints = (0.0, half * low, half * high, *kinks(terms, asset, step))
    flow, count = low, 1
    changes[0], costs[0] = stored_change(asset, low), -UNLIMITED
    money = step_money(terms, asset, step, low)
    while flow < high - 1e-9:
        after = high
        for point in breakpoints:
            if flow + 1e-9 < point < after:
                after = point
        flow, changes[count] = after, stored_change(asset, after)
        before, money = money, step_money(terms, asset, step, flow)
        cost = (before - money) / (changes[count] - changes[count - 1])
        costs[count] = max(cost, costs[count - 1])
        count += 1
    return count
