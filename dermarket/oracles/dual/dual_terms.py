"""The subproblems of the Lagrangian in `relaxation`. Each returns its value and adds its gradient.

`prices` are the multipliers. At smoothing 0 the gradient is a subgradient.
"""

import numpy as np

from dermarket.compiled import Floats, Ints, Records, kernel, lean_inner_kernel, lean_kernel
from dermarket.oracles.dual.best_bids import Bids, best_bids

IN, OUT = range(2)


@lean_inner_kernel
def hinge(margin: float, smoothing: float) -> tuple[float, float]:
    """max(margin, 0) with Huber smoothing within `smoothing` of 0, and its derivative."""
    if smoothing == 0:
        return max(margin, 0.0), 1.0 if margin > 0 else 0.0
    taken = min(max(0.5 + margin * (0.5 / smoothing), 0.0), 1.0)
    return taken * (margin + smoothing * (1 - taken)), taken


@kernel
def stores(
    assets: Records,
    terminal_price: float,
    storage_price: Floats,
    probability: Floats,
    smoothing: float,
    prices: Floats,
    gradient: Floats,
) -> float:
    """What the stores earn at their prices with no power limit: each is best full or empty."""
    steps, scenarios = prices.shape[:2]
    total, count = 0.0, len(assets)
    value, held = np.empty((scenarios, count)), np.empty((scenarios, count))
    for s in range(scenarios):
        for i in range(count):
            value[s, i], held[s, i] = terminal_price, assets[i].initial_charge
    for t in range(steps - 1, -1, -1):
        for s in range(scenarios):
            for i in range(count):
                value[s, i] -= storage_price[t, s, i]
                fill, gradient[t, s, i, IN] = hinge(value[s, i] - prices[t, s, i, IN], smoothing)
                sell, gradient[t, s, i, OUT] = hinge(prices[t, s, i, OUT] - value[s, i], smoothing)
                total += probability[s] * assets[i].storage_capacity * fill
                value[s, i] += sell - fill
    for t in range(steps):
        for s in range(scenarios):
            for i in range(count):
                if t == 0:
                    total += probability[s] * held[s, i] * (value[s, i] - terminal_price)
                gradient[t, s, i, IN] *= held[s, i] - assets[i].storage_capacity
                gradient[t, s, i, OUT] *= held[s, i]
                held[s, i] -= gradient[t, s, i, IN] + gradient[t, s, i, OUT]
    return total


@kernel
def market(
    blocks: Records,
    ends: Ints,
    idle_changes: Floats,
    meter: tuple[float, float, float],
    column: int,
    probability: Floats,
    bids: Bids,
    work: Floats,
    smoothing: float,
    temperature: float,
    prices: Floats,
    gradient: Floats,
) -> float:
    """What a party's best bids and blocks earn over its lowest bids, at the prices in `column`.

    `meter` is the energy stored per MWh charged, drawn per MWh discharged, and the cycle cost.
    """
    steps, scenarios = prices.shape[:2]
    kept, drawn, wear = meter
    slope_changes, taken = np.empty(idle_changes.shape[1]), np.empty(len(blocks))
    offered, traded, total = np.empty(2 * scenarios), np.empty(2 * scenarios), 0.0
    for t in range(steps):
        for s in range(scenarios):
            offered[2 * s + IN] = prices[t, s, column, IN] * kept
            offered[2 * s + OUT] = -prices[t, s, column, OUT] * drawn - wear
            traded[2 * s + IN] = traded[2 * s + OUT] = 0.0
        for k in range(len(slope_changes)):
            slope_changes[k] = idle_changes[t, k]
        following = 0.0
        for b in range(ends[t + 1] - 1, ends[t] - 1, -1):
            block = blocks[b]
            gain, taken[b] = hinge(offered[block.slot] + block.price, smoothing)
            gain *= probability[block.slot >> 1]
            total += gain * block.amount
            slope_changes[block.start] += gain - following * block.linked
            slope_changes[block.stop] -= gain - following * block.linked
            following = gain
        total += best_bids(bids, t, steps, slope_changes, temperature, work)
        given = 0.0
        for b in range(ends[t], ends[t + 1]):
            block = blocks[b]
            gained = slope_changes[block.start] - slope_changes[block.stop]
            traded[block.slot] += taken[b] * (block.amount + gained - given)
            given = gained * block.linked
        for s in range(scenarios):
            gradient[t, s, column, IN] += traded[2 * s + IN] * kept
            gradient[t, s, column, OUT] -= traded[2 * s + OUT] * drawn
    return total


@lean_kernel
def nonconcave_pairs(
    pairs: Records,
    meter: tuple[float, float, float],
    column: int,
    probability: Floats,
    bids: Bids,
    smoothing: float,
    prices: Floats,
    gradient: Floats,
    add_gradient: bool,
) -> None:
    """Correct `market` where the better of two blocks can only be reached through the worse.

    The two are then taken together, at their mean margin, or not at all. Call it before `market`
    to set each bid's extra profit, and after it, with `add_gradient`, for the gradient.
    """
    grid, box, extra, weights = bids[0], bids[2], bids[3], bids[5]
    for pair in pairs:
        t, s, side, row = pair.time, pair.slot >> 1, pair.slot & 1, pair.row
        factor = -meter[1] if side == OUT else meter[0]
        offered = prices[t, s, column, side] * factor - (meter[2] if side == OUT else 0.0)
        first, first_taken = hinge(offered + pair.price[0], smoothing)
        second, second_taken = hinge(offered + pair.price[1], smoothing)
        if first_taken == second_taken:
            continue
        for k in range(max(pair.start + 1, box[row, 0]), min(pair.stop, box[row, 1] + 1)):
            if add_gradient and not weights[row, k]:
                continue
            bid = grid[row, k]
            gained = bid - pair.ramps[1, 0]
            one = pair.amount[0] + gained - min(max(bid - pair.ramps[0, 0], 0.0), pair.ramps[0, 1])
            other = (
                pair.amount[1] - gained + min(max(bid - pair.ramps[2, 0], 0.0), pair.ramps[2, 1])
            )
            if one <= 0 or other <= 0:
                continue
            mean = (one * pair.price[0] + other * pair.price[1]) / (one + other)
            both, taken = hinge(offered + mean, smoothing)
            if add_gradient:
                change = one * (taken - first_taken) + other * (taken - second_taken)
                gradient[t, s, column, side] += weights[row, k] * change * factor
            else:
                extra[row, k] += probability[s] * (one * (both - first) + other * (both - second))


@lean_kernel
def transfers(
    limit: float,
    meter: int,
    probability: Floats,
    smoothing: float,
    prices: Floats,
    gradient: Floats,
) -> float:
    """What is earned on up to `limit` MWh that pass between batteries, short of the market."""
    total = 0.0
    for t in range(prices.shape[0]):
        for s in range(prices.shape[1]):
            gain, share = hinge(prices[t, s, meter, IN] - prices[t, s, meter, OUT], smoothing)
            total += probability[s] * gain * limit
            gradient[t, s, meter, IN], gradient[t, s, meter, OUT] = share * limit, -share * limit
    return total


@lean_inner_kernel
def margins(
    asset: Records, wear: float, prices: Floats, t: int, s: int, i: int, meter: int
) -> tuple[float, float]:
    """What battery `i` gains per MWh charged and per MWh discharged."""
    return (
        prices[t, s, i, IN] * asset.charge_efficiency - prices[t, s, meter, IN],
        prices[t, s, meter, OUT] - wear - prices[t, s, i, OUT] / asset.discharge_efficiency,
    )


@lean_inner_kernel
def add_flows(
    asset: Records,
    gradient: Floats,
    t: int,
    s: int,
    i: int,
    meter: int,
    charge: float,
    discharge: float,
) -> None:
    """Add to the gradient what battery `i` moves between its store and the meter."""
    gradient[t, s, i, IN] += charge * asset.charge_efficiency
    gradient[t, s, i, OUT] -= discharge / asset.discharge_efficiency
    gradient[t, s, meter, IN] -= charge
    gradient[t, s, meter, OUT] += discharge


@lean_kernel
def flows(
    assets: Records,
    limits: Floats,
    wear: float,
    probability: Floats,
    smoothing: float,
    prices: Floats,
    gradient: Floats,
) -> float:
    """What several batteries earn between their stores' prices and the meter's, within limits."""
    meter, total = len(assets), 0.0
    for t in range(prices.shape[0]):
        for s in range(prices.shape[1]):
            for i in range(meter):
                into, out = margins(assets[i], wear, prices, t, s, i, meter)
                bought, charging = hinge(into, smoothing)
                sold, discharging = hinge(out, smoothing)
                charge, discharge = limits[t, s, i, IN], limits[t, s, i, OUT]
                total += probability[s] * (bought * charge + sold * discharge)
                add_flows(
                    assets[i], gradient, t, s, i, meter, charging * charge, discharging * discharge
                )
    return total


@kernel
def scheduled_flows(
    assets: Records,
    wear: float,
    cost: float,
    planned_prices: Floats,
    planned_gradient: Floats,
    probability: Floats,
    smoothing: float,
    prices: Floats,
    gradient: Floats,
) -> float:
    """As `flows` for one battery, which pays `cost` for each MWh by which it leaves its schedule.

    The schedule trades with a store of its own, so in each direction it is best at 0 or its limit.
    """
    steps, scenarios = prices.shape[:2]
    asset, total, taken = assets[0], 0.0, np.empty((scenarios, 2))
    for t in range(steps):
        for side in range(2):
            limit = asset.max_discharge if side == OUT else asset.max_charge
            stored = -1 / asset.discharge_efficiency if side == OUT else asset.charge_efficiency
            advantage = planned_prices[t, 0, 0, side] * stored
            for s in range(scenarios):
                margin = margins(asset, wear, prices, t, s, 0, 1)[side]
                unplanned, taken[s, 0] = hinge(margin - cost, smoothing)
                planned, taken[s, 1] = hinge(margin + cost, smoothing)
                total += probability[s] * limit * unplanned
                advantage += probability[s] * (planned - cost - unplanned)
            gain, share = hinge(advantage, smoothing)
            total += limit * gain
            planned_gradient[t, 0, 0, side] += share * limit * stored
            for s in range(scenarios):
                flow = limit * (taken[s, 0] + share * (taken[s, 1] - taken[s, 0]))
                gradient[t, s, 0, side] += flow * stored
                gradient[t, s, 1, side] += flow if side == OUT else -flow
    return total


@lean_kernel
def behind_limits(
    assets: Records,
    limits: Floats,
    premium: Floats,
    wear: float,
    probability: Floats,
    smoothing: float,
    prices: Floats,
    gradient: Floats,
) -> float:
    """What batteries earn on flows that only change their own member's spill and premium."""
    total = 0.0
    for t in range(prices.shape[0]):
        for s in range(prices.shape[1]):
            for i in range(len(assets)):
                kept, drawn = assets[i].charge_efficiency, 1 / assets[i].discharge_efficiency
                cost = wear + premium[t, s, i]
                saved, charging = hinge(prices[t, s, i, IN] * kept + premium[t, s, i], smoothing)
                wasted, discharging = hinge(-prices[t, s, i, OUT] * drawn - cost, smoothing)
                charge, discharge = limits[t, s, i, IN], limits[t, s, i, OUT]
                total += probability[s] * (saved * charge + wasted * discharge)
                gradient[t, s, i, IN] += charging * charge * kept
                gradient[t, s, i, OUT] -= discharging * discharge * drawn
    return total
