"""What one step pays for each flow of one battery, with the best spill and the best bid.

Load, spill and the connection leave a range of injections open to each flow, and the best lies at
a clip of one peak. So the reward is piecewise linear, and its kinks can be listed. Price impact
enters through its tangents, which makes the reward an upper bound (see `tangents`). The premium on
all output is a constant, so a reward holds only what spill loses of it.
"""

import numpy as np

from dermarket.compiled import Floats, Ints, Records, lean_inner_kernel
from dermarket.market.battery import stored_change
from dermarket.market.records import FROM_GENERATION, FROM_SURPLUS, SHARED
from dermarket.market.rules import NEGLIGIBLE, connection_range
from dermarket.market.settlement import (
    commitment_money,
    imbalance_money,
    redispatch_money,
    wear_money,
)
from dermarket.market.steps import Series, value_at
from dermarket.market.terms import TERM_SERIES
from dermarket.oracles.dynamic.piecewise import add_point

# With flow u the party injects between `spilled` - u and `unspilled` - u, and between `floor` and
# `ceiling`. `holding` is what each MWh put in the store now will be charged until the end.
# Each MWh of spill loses `premium`, but `own_premium` where the ceiling forces it.
REWARD_STEP = np.dtype(
    [
        (name, "f8")
        for name in (
            *("low_flow", "high_flow", "low_bid", "high_bid", "scheduled"),
            *("unspilled", "spilled", "floor", "ceiling"),
            *("da_price", "surplus_price", "penalty_price", "holding"),
            *("premium", "own_premium"),
        )
    ]
)
FAR = 1e100  # a position beyond any that can be reached
PREMIUM = list(TERM_SERIES).index("premium")


def reward_space(steps: int, tangents: int) -> tuple[Records, Floats, Ints, Floats]:
    """Room for one battery's steps, rewards, their counts of points, and one step's kinks."""
    kinks = 5 * tangents + 8
    rewards = np.empty((steps, 2 * kinks + 8, 2))
    return np.zeros(steps, REWARD_STEP), rewards, np.zeros(steps, np.int64), np.empty(kinks)


@lean_inner_kernel
def set_member(
    step: Records, terms: Records, asset: Records, series: Series, cell: tuple[int, int, int]
) -> None:
    """What a member faces in a (scenario, time, member) `cell`, and can do whatever its bid."""
    output, load = series.output[cell], series.load[cell]
    step.surplus_price = series.surplus_price[cell[:2]]
    step.penalty_price = series.penalty_price[cell[:2]]
    step.premium = step.own_premium = value_at(series.term_series[PREMIUM], cell)
    step.unspilled = output - load
    step.spilled = -load if terms.may_spill else step.unspilled
    step.ceiling = asset.max_export
    step.floor = step.unspilled - connection_range(asset, output, load)[1]
    if terms.charging == FROM_GENERATION and terms.rule != SHARED:
        step.floor = max(step.floor, -load)
    step.low_flow = max(-asset.max_discharge, step.spilled - step.ceiling)
    step.high_flow = min(asset.max_charge, step.unspilled - step.floor)


@lean_inner_kernel
def injection_range(step: Records, flow: float) -> tuple[float, float]:
    """The least and the most that the party can inject beside `flow`."""
    return max(step.spilled - flow, step.floor), min(step.unspilled - flow, step.ceiling)


@lean_inner_kernel
def set_reward(
    rewards: Floats,
    counts: Ints,
    t: int,
    kinks: Floats,
    terms: Records,
    asset: Records,
    step: Records,
    tangents: Floats,
) -> None:
    """Set step `t`'s reward: a chain for each side of a balanced position that can be best."""
    lowest, highest = step.low_flow, step.high_flow
    surplus_only = terms.charging == FROM_SURPLUS
    if surplus_only:
        rounding = NEGLIGIBLE * (asset.storage_capacity + step.unspilled)
        spare = step.unspilled - step.low_bid if step.low_bid <= step.ceiling + rounding else 0.0
        highest = max(min(highest, spare), 0.0)
    count = _list_kinks(kinks, step, tangents, lowest, highest)
    free = step.low_bid < step.high_bid or step.spilled < step.unspilled
    two_peaks = free and step.surplus_price > step.penalty_price
    counts[t] = 0
    for side in range(1 + two_peaks):
        long, short = side == 0, side == 1 or not two_peaks
        peaks = _peaks(terms, step, tangents, long, short)
        for k in range(count):
            flow = kinks[k]
            if surplus_only and flow > 0 and not long:
                break
            money = _trade(terms, step, tangents, peaks, flow)[0]
            change = stored_change(asset, flow)
            add_point(rewards, counts, t, change, money - step.holding * change)
            # Charging from surplus rules out a short position, so the reward can jump at 0.
            if surplus_only and flow == 0 and highest > 0 and long and short:
                peaks = _peaks(terms, step, tangents, long, not short)
                add_point(rewards, counts, t, flow, _trade(terms, step, tangents, peaks, flow)[0])


@lean_inner_kernel
def best_trade(terms: Records, step: Records, tangents: Floats, flow: float) -> tuple[float, float]:
    """The best bid and injection beside `flow`."""
    may_be_short = terms.charging != FROM_SURPLUS or flow <= 0
    best, bid, injection = -np.inf, 0.0, 0.0
    for side in range(1 + may_be_short):
        peaks = _peaks(terms, step, tangents, side == 0, side == 1)
        trade = _trade(terms, step, tangents, peaks, flow)
        if trade[0] > best:
            best, bid, injection = trade
    return bid, injection


@lean_inner_kernel
def _list_kinks(kinks: Floats, step: Records, tangents: Floats, low: float, high: float) -> int:
    """Write, in order, every flow in [low, high] at which the reward may kink. Count them."""
    kinks[0], kinks[1] = low, high
    count = 1 + (high > low)
    for flow in (0.0, step.scheduled, -step.low_bid, step.unspilled - step.ceiling):
        if low < flow < high:
            count = _insert(kinks, count, flow)
    if low < step.spilled - step.floor < high:
        count = _insert(kinks, count, step.spilled - step.floor)
    for j in range(len(tangents)):
        position = (tangents[j - 1] + tangents[j]) / 2 if j else 0.0
        for flow in (
            step.unspilled - step.low_bid - position,
            step.unspilled - step.high_bid - position,
            step.spilled - step.low_bid - position,
            step.spilled - step.high_bid - position,
            position - step.ceiling,
        ):
            if low < flow < high:
                count = _insert(kinks, count, flow)
    return count


@lean_inner_kernel
def _insert(kinks: Floats, count: int, flow: float) -> int:
    """Keep `kinks` in order, and free of slivers, whose slopes would be rounding error."""
    place = count - 1
    while kinks[place - 1] > flow:
        place -= 1
    nearest = min(flow - kinks[place - 1], kinks[place] - flow)
    if flow != 0 and nearest <= 1e-12 * (kinks[count - 1] - kinks[0]):
        return count
    if nearest == 0:
        return count
    for k in range(count, place, -1):
        kinks[k] = kinks[k - 1]
    kinks[place] = flow
    return count + 1


@lean_inner_kernel
def _peaks(
    terms: Records, step: Records, tangents: Floats, long: bool, short: bool
) -> tuple[float, float]:
    """The best position on the given sides: when the bid stays, and when it takes up the rest."""
    staying = moving = 0.0
    if long:
        # Among equals, spill least and balance the bid.
        staying += max(_peak(terms, tangents, step.surplus_price + step.premium), 0.0)
        moving += max(_peak(terms, tangents, step.surplus_price - step.da_price - 1e-300), 0.0)
    if short:
        staying += min(_peak(terms, tangents, step.penalty_price + step.premium), 0.0)
        moving += min(_peak(terms, tangents, step.penalty_price - step.da_price), 0.0)
    return staying, moving


@lean_inner_kernel
def _peak(terms: Records, tangents: Floats, price: float) -> float:
    """The highest position that earns most at `price`, less its impact."""
    for j in range(len(tangents)):
        if price < 2 * terms.price_impact * tangents[j]:
            return (tangents[j - 1] + tangents[j]) / 2 if j else -FAR
    return FAR


@lean_inner_kernel
def _trade(
    terms: Records, step: Records, tangents: Floats, peaks: tuple[float, float], flow: float
) -> tuple[float, float, float]:
    """The money, the bid and the injection that come nearest to `peaks` beside `flow`."""
    low_bid, high_bid = step.low_bid, step.high_bid
    if terms.charging == FROM_SURPLUS:
        low_bid = min(max(low_bid, -flow), high_bid)
    least, most = injection_range(step, flow)
    selling_pays = step.da_price + step.premium > 0
    injection = min(max((high_bid if selling_pays else low_bid) + peaks[0], least), most)
    bid = min(max(injection - peaks[1], low_bid), high_bid)
    position, impact = injection - bid, np.inf
    for touch in tangents:
        impact = min(impact, terms.price_impact * touch * (touch - 2 * position))
    money = commitment_money(step.da_price, bid) + impact
    money += imbalance_money(position, step.surplus_price, step.penalty_price)
    money += wear_money(terms, flow) + redispatch_money(terms, flow, step.scheduled)
    money -= step.premium * (most - injection) + step.own_premium * (step.unspilled - flow - most)
    return money, bid, injection
