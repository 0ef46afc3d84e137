"""A Lagrangian bound on the two-stage optimum, valid for any prices and any multipliers.

Put a price on energy going IN to the store and on energy coming OUT, in every scenario and step.
The store then trades alone, and the market's steps separate. Each step is a problem in one number,
the portfolio's commitment, whose maximum lies at a kink: an output, or an output less a charge
limit or plus a discharge limit. Several batteries also get two prices at the meter, which separate
them from each other. Members' own commitments are left out, which only relaxes rule `peer`.

With `smoothing` above 0 (money per MWh) every maximum is rounded off, which gives a gradient to
descend. Only the value at smoothing 0 is reported as a bound.
"""

import math

import numpy as np

from dermarket.compiled import Floats, Ints, Records, frozen, kernel
from dermarket.market.problem import Problem
from dermarket.market.records import FROM_GRID, FROM_SURPLUS, SHARED

OUTPUT, CHARGE_LIMIT, SURPLUS_PRICE, PENALTY_PRICE = range(4)
IN, OUT = range(2)

# The temperature of the maximum over commitments, in units of smoothing times battery power.
SOFTNESS = 0.05


class Relaxation:
    """The dual function of a portfolio that settles as one, under rule `shared` or `peer`.

    Multipliers have shape (time, scenario, battery, 2); where there are several batteries, the
    meter follows them. A box limits the commitment: it is an array (time, 2) of places in `grid`.
    """

    def __init__(self, problem: Problem, rule: str = "shared") -> None:
        self.problem = problem
        self.terms = problem.terms(rule)
        stores = np.flatnonzero(problem.storage_capacity).tolist() or [0]
        self.assets = frozen(problem.assets[stores], problem.assets.dtype)
        output = problem.generation.sum(axis=2).T
        limits = np.broadcast_to(self.assets["max_charge"], (*output.shape, len(stores)))
        if self.terms["charging"] != FROM_GRID:
            own = problem.generation.transpose(1, 0, 2)[:, :, stores]
            limits = np.minimum(limits, own if rule == "peer" else output[..., None])
        self.charge_limits = frozen(limits)
        charge = limits.sum(axis=2)
        if self.terms["charging"] != FROM_GRID:
            charge = np.minimum(charge, output)
        self.discharge = float(self.assets["max_discharge"].sum())
        self.cells = frozen(
            np.stack([output, charge, problem.surplus_price.T, problem.penalty_price.T], axis=-1)
        )
        ends = [self.discharge, problem.min_commitment.sum(), problem.max_commitment.sum()]
        kinks = np.hstack(
            [output - charge, output, output + self.discharge, np.tile(ends, (len(output), 1))]
        )
        self.grid, self.kinks = _distinct(kinks)
        self.whole_box = np.array(self.kinks[:, -2:])
        self.shape = (*output.shape, len(stores) + (len(stores) > 1), 2)
        self.profits = np.empty_like(self.grid)
        self.weights = np.zeros_like(self.grid)
        self.mean_bid = np.empty(len(output))
        self.energy_scale = max(self.discharge, float(charge.max()), 1e-9)

    def first_prices(self) -> Floats:
        """Day-ahead prices, but too dear for the store wherever nothing can charge it."""
        prices = np.empty(self.shape)
        prices[...] = self.problem.da_price[:, None, None, None]
        dearest = max(np.abs(self.cells[..., SURPLUS_PRICE:]).max(), np.abs(prices).max())
        blocked = self.charge_limits == 0
        prices[:, :, : len(self.assets), IN][blocked] = 10 * (
            dearest + abs(self.problem.terminal_price)
        )
        return prices

    def evaluate(self, prices: Floats, box: Ints, smoothing: float, gradient: Floats) -> float:
        """The dual value. Also sets `profits`, `weights` (on the grid), `mean_bid` and `gradient`.

        The gradient is per unit of probability.
        """
        return _evaluate(
            self.terms,
            self.assets,
            self.charge_limits,
            self.cells,
            self.discharge,
            self.problem.da_price,
            self.problem.probability,
            self.grid,
            self.kinks,
            box,
            smoothing,
            smoothing * self.energy_scale * SOFTNESS,
            prices,
            gradient,
            self.profits,
            self.weights,
            self.mean_bid,
        )


def _distinct(values: Floats) -> tuple[Floats, Ints]:
    """Each row's distinct values in order (the largest repeats), and where each value went."""
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    rank = np.cumsum(np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0, axis=1)
    grid = np.repeat(ordered[:, -1:], values.shape[1], axis=1)
    np.put_along_axis(grid, rank, ordered, axis=1)
    positions = np.empty_like(rank)
    np.put_along_axis(positions, order, rank, axis=1)
    return frozen(grid), frozen(positions, np.int64)


@kernel
def _gain(margin: float, smoothing: float) -> tuple[float, float]:
    """max(margin, 0) rounded off within `smoothing` of 0, and its slope."""
    if smoothing == 0:
        return max(margin, 0.0), 1.0 if margin > 0 else 0.0
    taken = min(max(0.5 + margin * (0.5 / smoothing), 0.0), 1.0)
    return taken * (margin + smoothing * (1 - taken)), taken


@kernel
def _evaluate(
    terms: Records,
    assets: Records,
    charge_limits: Floats,
    cells: Floats,
    discharge: float,
    da_price: Floats,
    probability: Floats,
    grid: Floats,
    kinks: Ints,
    box: Ints,
    smoothing: float,
    temperature: float,
    prices: Floats,
    gradient: Floats,
    profits: Floats,
    weights: Floats,
    mean_bid: Floats,
) -> float:
    steps, scenarios = prices.shape[:2]
    total = _price_storage(terms, assets, probability, smoothing, prices, gradient)
    several = len(assets) > 1
    if several:
        opposed = 0.0 if terms.rule == SHARED and terms.charging == FROM_SURPLUS else discharge
        total += _price_flows(
            terms, assets, charge_limits, opposed, probability, smoothing, prices, gradient
        )
    charge_yield = 1.0 if several else assets[0].charge_efficiency
    discharge_draw = 1.0 if several else 1 / assets[0].discharge_efficiency
    wear = 0.0 if several else terms.cycle_cost
    meter = prices.shape[2] - 1
    surplus_only = terms.charging == FROM_SURPLUS
    bends, excess, taken = (
        np.empty(grid.shape[1]),
        np.empty(grid.shape[1]),
        np.empty((scenarios, 4)),
    )
    for t in range(steps):
        # The step's profit is constant + slope * x + the sum of bends[k] * max(x - grid[k], 0).
        constant, slope, full = 0.0, da_price[t], kinks[t, 3 * scenarios]
        for k in range(len(bends)):
            bends[k] = 0.0
        for s in range(scenarios):
            worth = prices[t, s, meter, IN] * charge_yield
            cost = prices[t, s, meter, OUT] * discharge_draw + wear
            surplus, penalty = cells[t, s, SURPLUS_PRICE], cells[t, s, PENALTY_PRICE]
            store, taken[s, 0] = _gain(worth - surplus, smoothing)
            buy, taken[s, 1] = (0.0, 0.0) if surplus_only else _gain(worth - penalty, smoothing)
            cover, taken[s, 2] = _gain(penalty - cost, smoothing)
            sell, taken[s, 3] = _gain(surplus - cost, smoothing)
            odds = probability[s]
            constant += odds * (surplus * cells[t, s, OUTPUT] + store * cells[t, s, CHARGE_LIMIT])
            slope -= odds * surplus
            bends[kinks[t, s]] += odds * (buy - store)
            bends[kinks[t, scenarios + s]] += odds * (
                surplus - penalty + store - buy + cover - sell
            )
            bends[kinks[t, 2 * scenarios + s]] += odds * (sell - cover)
            if surplus_only:
                slope += odds * sell
                bends[full] -= odds * sell
            else:
                constant += odds * sell * discharge
        total += _best_bid(grid, t, box, constant, slope, bends, temperature, profits, weights)
        mean_bid[t] = _expected_excess(grid, t, weights, excess)
        deliverable = mean_bid[t] - excess[full] if surplus_only else discharge
        for s in range(scenarios):
            short = excess[kinks[t, scenarios + s]]
            bought = excess[kinks[t, s]] - short
            covered = short - excess[kinks[t, 2 * scenarios + s]]
            charged = taken[s, 0] * (cells[t, s, CHARGE_LIMIT] - bought) + taken[s, 1] * bought
            drawn = taken[s, 2] * covered + taken[s, 3] * (deliverable - covered)
            gradient[t, s, meter, IN] += charged * charge_yield
            gradient[t, s, meter, OUT] -= drawn * discharge_draw
    return total


@kernel
def _price_storage(
    terms: Records,
    assets: Records,
    probability: Floats,
    smoothing: float,
    prices: Floats,
    gradient: Floats,
) -> float:
    """What the stores earn at their prices with no power limit: each is best full or empty."""
    steps, scenarios = prices.shape[:2]
    total = 0.0
    worth, held = np.empty(scenarios), np.empty(scenarios)
    for i in range(len(assets)):
        capacity, initial = assets[i].storage_capacity, assets[i].initial_charge
        for s in range(scenarios):
            worth[s], held[s] = terms.terminal_price, initial
        for t in range(steps - 1, -1, -1):
            for s in range(scenarios):
                filling, gradient[t, s, i, IN] = _gain(worth[s] - prices[t, s, i, IN], smoothing)
                selling, gradient[t, s, i, OUT] = _gain(prices[t, s, i, OUT] - worth[s], smoothing)
                total += probability[s] * capacity * filling
                worth[s] += selling - filling
        for s in range(scenarios):
            total += probability[s] * initial * (worth[s] - terms.terminal_price)
        for t in range(steps):
            for s in range(scenarios):
                gradient[t, s, i, IN] *= held[s] - capacity
                gradient[t, s, i, OUT] *= held[s]
                held[s] -= gradient[t, s, i, IN] + gradient[t, s, i, OUT]
    return total


@kernel
def _price_flows(
    terms: Records,
    assets: Records,
    charge_limits: Floats,
    opposed: float,
    probability: Floats,
    smoothing: float,
    prices: Floats,
    gradient: Floats,
) -> float:
    """What several batteries earn between their stores' prices and the meter's, within limits.

    Up to `opposed` MWh may pass from one battery to another without reaching the market.
    """
    steps, scenarios = prices.shape[:2]
    meter, total = len(assets), 0.0
    for t in range(steps):
        for s in range(scenarios):
            paid, earned = prices[t, s, meter, IN], prices[t, s, meter, OUT]
            gain, share = _gain(paid - earned, smoothing)
            gain *= opposed
            unmet_in = unmet_out = share * opposed
            for i in range(meter):
                asset, draw = assets[i], 1 / assets[i].discharge_efficiency
                margin = prices[t, s, i, IN] * asset.charge_efficiency - paid
                bought, share = _gain(margin, smoothing)
                charge = share * charge_limits[t, s, i]
                margin = earned - terms.cycle_cost - prices[t, s, i, OUT] * draw
                sold, share = _gain(margin, smoothing)
                discharge = share * asset.max_discharge
                gain += bought * charge_limits[t, s, i] + sold * asset.max_discharge
                gradient[t, s, i, IN] += charge * asset.charge_efficiency
                gradient[t, s, i, OUT] -= discharge * draw
                unmet_in -= charge
                unmet_out -= discharge
            gradient[t, s, meter, IN], gradient[t, s, meter, OUT] = unmet_in, -unmet_out
            total += probability[s] * gain
    return total


@kernel
def _best_bid(
    grid: Floats,
    t: int,
    box: Ints,
    constant: float,
    slope: float,
    bends: Floats,
    temperature: float,
    profits: Floats,
    weights: Floats,
) -> float:
    """Tabulate step `t`'s profit on its grid, and return the (soft) maximum within the box."""
    low, high = box[t, 0], box[t, 1]
    best, choice = -np.inf, low
    for k in range(grid.shape[1]):
        inside = low <= k <= high
        profits[t, k] = constant + slope * grid[t, k] if inside else -np.inf
        weights[t, k] = 0.0
        if profits[t, k] > best:
            best, choice = profits[t, k], k
        slope += bends[k]
        constant -= bends[k] * grid[t, k]
    if temperature == 0:
        weights[t, choice] = 1.0
        return best
    mass = 0.0
    for k in range(low, high + 1):
        if profits[t, k] > best - 20 * temperature:
            weights[t, k] = math.exp((profits[t, k] - best) / temperature)
            mass += weights[t, k]
    for k in range(low, high + 1):
        weights[t, k] /= mass
    return best + temperature * math.log(mass)


@kernel
def _expected_excess(grid: Floats, t: int, weights: Floats, excess: Floats) -> float:
    """Fill `excess` with E max(x - grid[k], 0) under the weights, and return E x."""
    mass = moment = 0.0
    for k in range(grid.shape[1] - 1, -1, -1):
        excess[k] = moment - mass * grid[t, k]
        mass += weights[t, k]
        moment += weights[t, k] * grid[t, k]
    return moment
