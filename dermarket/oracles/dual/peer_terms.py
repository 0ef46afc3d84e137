"""The members' subproblem under rule `peer`, where each one's own bid limits its battery.

A row of `kinks` gives the place in a member's grid of each scenario's output less its charge
limit, then of each output, then of each output plus the discharge limit, then of that limit.
"""

import numpy as np

from dermarket.compiled import Floats, Ints, Records, inlined_kernel, kernel
from dermarket.oracles.dual.best_bids import Bids, best_bids
from dermarket.oracles.dual.dual_terms import IN, add_flows, hinge, margins

NEED, BID = range(2)
# For each scenario: the shares taken of charge, of discharge within the member's own bid and of
# discharge that uses up need; the margin on discharge; and the price of need.
CHARGED, SOLD, LENT, MARGIN, NEED_PRICE = range(5)


@kernel
def peers(
    assets: Records,
    limits: Floats,
    kinks: Ints,
    wear: float,
    bid_price: Floats,
    probability: Floats,
    bids: Bids,
    work: Floats,
    smoothing: float,
    softness: Floats,
    stiffness: float,
    prices: Floats,
    gradient: Floats,
) -> float:
    """As `flows`, but each member also picks its bid, and is paid for its shortfall, or NEED.

    The price of need is the multiplier of an inequality, so it counts as 0 when negative. While
    smoothing, a quadratic penalty of weight `stiffness` keeps it from going far below.
    """
    steps, scenarios = prices.shape[:2]
    grid, box, extra, weights, mean_bid = bids[0], bids[2], bids[3], bids[5], bids[6]
    meter, total = len(assets), 0.0
    slope_changes = excess = np.empty(grid.shape[1])
    state = np.empty((scenarios, 5))
    for t in range(steps):
        for s in range(scenarios):
            price = prices[t, s, meter + 1, NEED]
            state[s, NEED_PRICE] = price if smoothing else max(price, 0.0)
            push = stiffness * min(price, 0.0) / smoothing if smoothing else 0.0
            gradient[t, s, meter + 1, NEED], gradient[t, s, meter + 1, BID] = push, 0.0
            total += probability[s] * push * price / 2
        for i in range(meter):
            own, row, limit = i * steps + t, (i + 1) * steps + t, assets[i].max_discharge
            for k in range(len(slope_changes)):
                slope_changes[k] = extra[row, k] = 0.0
            slope, full, (low, high) = bid_price[t], kinks[own, 3 * scenarios], box[row]
            for s in range(scenarios):
                into, out = margins(assets[i], wear, prices, t, s, i, meter)
                prob, need, state[s, MARGIN] = probability[s], state[s, NEED_PRICE], out
                store, state[s, CHARGED] = hinge(into, smoothing)
                sell, state[s, SOLD] = hinge(out, smoothing)
                # Discharge that covers the member's own shortfall, or passes its bid, uses up need.
                lend, state[s, LENT] = hinge(out - need, smoothing)
                free = prob * (sell - lend)
                short, unmet = kinks[own, scenarios + s], kinks[own, 2 * scenarios + s]
                total += prob * (store * limits[t, s, i, IN] + lend * limit)
                slope += free
                slope_changes[full] -= free
                slope_changes[kinks[own, s]] -= prob * store
                slope_changes[short] += prob * (store + need) - free
                slope_changes[unmet] += free
                if state[s, SOLD] != state[s, LENT]:
                    for k in range(max(short + 1, low), min(unmet, high + 1)):
                        within, share = _covering(grid[row, k], grid[row, short], limit)
                        whole = hinge(out - need * share, smoothing)[0]
                        extra[row, k] += prob * within * (whole - sell - share * (lend - sell))
            slope_changes[0] += slope
            total += slope * grid[row, 0]
            total += best_bids(bids, row, steps, slope_changes, smoothing * softness[i], work)
            for s in range(scenarios):
                short, unmet = kinks[own, scenarios + s], kinks[own, 2 * scenarios + s]
                sold, lent = state[s, SOLD], state[s, LENT]
                sellable = mean_bid[row] - excess[full] - excess[short] + excess[unmet]
                room = limits[t, s, i, IN] - excess[kinks[own, s]] + excess[short]
                used = lent * (limit - sellable)
                discharge = sold * sellable + used
                for k in range(max(short + 1, low), min(unmet, high + 1) if sold != lent else 0):
                    if weights[row, k]:
                        within, share = _covering(grid[row, k], grid[row, short], limit)
                        margin = state[s, MARGIN] - state[s, NEED_PRICE] * share
                        taken, within = hinge(margin, smoothing)[1], within * weights[row, k]
                        used += within * share * (taken - lent)
                        discharge += within * (taken - sold + share * (sold - lent))
                add_flows(assets[i], gradient, t, s, i, meter, state[s, CHARGED] * room, discharge)
                gradient[t, s, meter + 1, NEED] += excess[short] - used
    return total


@inlined_kernel
def _covering(bid: float, output: float, limit: float) -> tuple[float, float]:
    """A short member's discharge within its bid, and the share of it that covers its shortfall.

    That share comes first, so the two parts are taken together or not at all.
    """
    within = min(bid, limit)
    return within, (bid - output) / within
