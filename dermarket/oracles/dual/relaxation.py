"""A Lagrangian relaxation of the two-stage problem: a bound for any prices and any multipliers.

The multipliers, `prices` here, are on energy going IN to the store and coming OUT, in every
scenario and step. The store then trades alone, and the market's steps separate. Each step has one
variable for each level of the offer, and its maximum at a kink. See docs/dual-bound.md.

With `smoothing` above 0 (money per MWh) every maximum is smoothed, so that the dual function is
differentiable. Only the value at smoothing 0 is a bound.
"""

from functools import cached_property

import numpy as np

from dermarket.compiled import Floats, Ints, frozen
from dermarket.market.problem import Problem
from dermarket.market.records import SHARED
from dermarket.oracles.dual import dual_terms
from dermarket.oracles.dual.best_bids import Bids, workspace
from dermarket.oracles.dual.dual_terms import IN, OUT
from dermarket.oracles.dual.market_blocks import MarketBlocks, Party, distinct, spill_tranches
from dermarket.oracles.dual.peer_terms import BID, peers
from dermarket.oracles.dynamic.tangents import first_tangents

# The temperature of the softmax over bids, in units of smoothing times battery power.
SOFTNESS = 0.05
# A high temperature lowers the bound sooner. A low one, in a narrower box, rounds to better plans.
MEMBER_SOFTNESS, BOXED_MEMBER_SOFTNESS = 0.3, 0.1
# The dual's curvature in some columns of multipliers, found by trial. A battery's own is 1.
SCHEDULE_SCALE, PEER_METER_SCALE, PEER_BID_SCALE = 3.0, 0.4, 2.0
LOSSLESS = 1.0, 1.0, 0.0  # a `meter` for `dual_terms.market`, where another term has the losses


class Relaxation:
    """The dual function for one battery.

    Multipliers have shape (time, scenario, column, 2). Each row of `grid` lists the kinks of one
    bid: first the portfolio's at each level and step, then any members'. A box limits the bids:
    it is an array (row, 2) of places in `grid`. The value bounds the mean profit under `probs`,
    less what `storage_price` charges. Price impact is replaced by its `tangents`.
    """

    extra_columns = 0

    def __init__(
        self,
        problem: Problem,
        rule: str = "shared",
        storage_price: Floats | None = None,
        tangents: Floats | None = None,
        pool_of: Problem | None = None,
    ) -> None:
        """If `problem` is the `pool_of` another, that one's members spill in merit order."""
        self.problem, self.terms, self.assets = problem, problem.terms(rule), problem.assets
        scenarios, steps, members = problem.shape
        self.shape = (steps, scenarios, members + self.extra_columns, 2)
        self.portfolio_rows = problem.levels * steps
        self.tangents = first_tangents(problem, 1) if tangents is None else tangents
        charged = np.zeros(problem.shape) if storage_price is None else storage_price
        self._premium = frozen(problem.premium.transpose(1, 0, 2))
        self._storage_price = frozen(charged.transpose(1, 0, 2))
        self.party = party = self._party(rule, pool_of)
        self._market = MarketBlocks(problem, party, self.tangents[:, :, 0].transpose(1, 0, 2))
        grid, self._sizes, self.whole_box = self._bids()
        self.grid = frozen(grid)
        self.energy_scale = max(
            party.discharge.max(), party.charge.max(), 0.05 * np.abs(party.idle).max(), 1e-9
        )
        typical = np.abs(problem.da_price).mean(), np.abs(problem.surplus_price).mean()
        self.typical_price = float(sum(typical)) / 2 or 1.0
        self.profits, self.weights = np.full(grid.shape, -np.inf), np.zeros(grid.shape)
        self.mean_bid, self._extra = np.empty(len(grid)), np.zeros(grid.shape)
        self._work = workspace(problem.levels, grid.shape[1])
        self.set_probabilities(problem.probability)

    @cached_property
    def scaling(self) -> Floats:
        """Diagonal scaling: the dual's rough curvature in each column of multipliers."""
        return np.ones(self.shape[2:])

    def set_probabilities(self, probs: Floats) -> None:
        """Weight the scenarios by `probs` from now on."""
        self.probs = frozen(probs)
        self._idle_money, self._idle_changes = self._market.idle_profit(probs, self.grid.shape[1])

    def order_levels(self, box: Ints) -> None:
        """Narrow a box, in place, to the bids that an offer which never falls can reach."""
        levels = box[: self.portfolio_rows].reshape(self.problem.levels, -1, 2)
        levels[..., 0] = np.maximum.accumulate(levels[..., 0])
        levels[::-1, :, 1] = np.minimum.accumulate(levels[::-1, :, 1])

    def initial_multipliers(self, earlier: Floats | None = None) -> Floats:
        """Day-ahead prices, but too dear for a store wherever nothing can charge it.

        The multipliers of an `earlier` dual, with fewer columns, are a warm start.
        """
        problem, prices = self.problem, np.zeros(self.shape)
        if earlier is not None:
            prices[:, :, : earlier.shape[2]] = earlier
            return prices
        prices[:, :, : len(self.assets) + 1] = problem.scenario_da_price.T[..., None, None]
        every = problem.da_price, problem.rt_price, problem.penalty_price, problem.terminal_price
        highest = max(np.abs(price).max() for price in (*every, problem.premium))
        barred = self.limits[..., IN] + self.unmetered[..., IN] == 0
        prices[:, :, : len(self.assets), IN][barred] = 10 * highest
        return prices

    def evaluate(self, prices: Floats, box: Ints, smoothing: float, gradient: Floats) -> float:
        """The dual value. Also sets `profits`, `weights` (on the grid), `mean_bid` and `gradient`.

        The gradient is per unit of `probs` and of `scaling`.
        """
        asset, wear = self.assets[0], self.problem.cycle_cost
        meter = asset["charge_efficiency"], 1 / asset["discharge_efficiency"], wear
        value = self._stores(prices, smoothing, gradient)
        return value + self._trade(meter, 0, self._idle_changes, prices, box, smoothing, gradient)

    def flows(self, prices: Floats, smoothing: float) -> Floats:
        """The flows (scenario, time, member) that the stores choose. They may need repair."""
        changes = np.zeros(self.shape)
        self._stores(prices, smoothing, changes)
        return self._flows_for(changes[:, :, : len(self.assets)])

    def schedule(self, prices: Floats, smoothing: float) -> Floats | None:
        """The day-ahead schedule that the dual chooses, if it has one."""
        return None

    def _flows_for(self, store_gradient: Floats) -> Floats:
        change, assets = -store_gradient.sum(axis=3).transpose(1, 0, 2), self.assets
        return change * np.where(
            change > 0, 1 / assets["charge_efficiency"], assets["discharge_efficiency"]
        )

    def _party(self, rule: str, pool_of: Problem | None) -> Party:
        """The members as one party. Sets each battery's `limits`, and its `unmetered` flows.

        Behind its own export limit, one of several batteries can only change its member's spill.
        """
        problem, assets = self.problem, self.assets
        output, load = (own.transpose(1, 0, 2) for own in (problem.generation, problem.load))
        idle, spill = output - load, output * problem.may_spill
        floor = np.minimum(-assets["max_import"], idle)
        if problem.charging != "grid" and rule == "peer":
            floor = np.maximum(floor, -load)
        charge = np.minimum(assets["max_charge"], idle - floor)
        if problem.charging != "grid":
            charge = np.minimum(charge, output.sum(axis=2, keepdims=True))
        discharge = np.minimum(assets["max_discharge"], assets["max_export"] + spill - idle)
        reach = assets["initial_charge"] + assets["charge_efficiency"] * (charge.cumsum(0) - charge)
        discharge = np.minimum(discharge, reach * assets["discharge_efficiency"])
        self.limits = np.stack([charge, discharge], axis=-1)
        self.unmetered = np.broadcast_to(0.0, self.limits.shape)
        self._behind_limits = "max_export" in problem.market_terms and len(assets) > 1
        if self._behind_limits:
            spare = assets["max_export"] - idle
            behind = np.stack([np.minimum(charge, -spare), discharge - spare.clip(0)], axis=-1)
            self.unmetered = frozen(behind.clip(0))
            self.limits, idle = self.limits - self.unmetered, idle + spare.clip(max=0)
        self.limits = frozen(self.limits)
        premium = (self._premium * (idle + load)).sum(axis=2)
        tranches = spill.sum(axis=2, keepdims=True), np.zeros((*idle.shape[:2], 1))
        if pool_of is not None:
            own = (values.transpose(1, 0, 2) for values in (pool_of.generation, pool_of.premium))
            tranches = spill_tranches(*own)
        elif "premium" in problem.market_terms:
            # Which member spills matters, so each is held to what its own connection allows.
            reach = np.minimum(idle + load + self.unmetered[..., IN], idle - floor + discharge)
            tranches = spill_tranches(np.minimum(spill, reach), self._premium)
        idle, floor = idle.sum(axis=2), np.maximum(floor, -load - charge).sum(axis=2)
        if problem.charging != "grid":
            floor = np.maximum(floor, -load.sum(axis=2))
        charge, discharge = (self.limits[..., side].sum(axis=2) for side in (IN, OUT))
        ceiling = assets["max_export"].sum()
        return Party(
            idle, premium, *tranches, floor, ceiling, np.minimum(charge, idle - floor), discharge
        )

    def _bids(self) -> tuple[Floats, Ints, Ints]:
        """The grid, how many places each of its rows has, and the box of all legal bids."""
        sizes = np.tile(self._market.sizes, self.problem.levels)
        grid = np.tile(self._market.grid, (self.problem.levels, 1))
        return grid, sizes, np.column_stack([0 * sizes, sizes - 1])

    def _within(self, box: Ints) -> Bids:
        return self.grid, self._sizes, box, self._extra, self.profits, self.weights, self.mean_bid

    def _stores(self, prices: Floats, smoothing: float, gradient: Floats) -> float:
        values = self.problem.terminal_price, self._storage_price
        return dual_terms.stores(self.assets, *values, self.probs, smoothing, prices, gradient)

    def _trade(
        self,
        meter: tuple[float, float, float],
        column: int,
        changes: Floats,
        prices: Floats,
        box: Ints,
        smoothing: float,
        gradient: Floats,
    ) -> float:
        market, shared = self._market, (meter, column, self.probs, self._within(box))
        if len(market.pairs):
            self._extra[: self.portfolio_rows] = 0.0
            dual_terms.nonconcave_pairs(market.pairs, *shared, smoothing, prices, gradient, False)
        widths = smoothing, smoothing * self.energy_scale * SOFTNESS
        earned = dual_terms.market(
            market.blocks, market.ends, changes, *shared, self._work, *widths, prices, gradient
        )
        if len(market.pairs):
            dual_terms.nonconcave_pairs(market.pairs, *shared, smoothing, prices, gradient, True)
        return self._idle_money + earned


class ScheduleRelaxation(Relaxation):
    """One battery that pays for leaving its day-ahead schedule.

    The second column of prices is the meter's. The mean of the third prices the schedule's store.
    """

    extra_columns = 2

    @cached_property
    def scaling(self) -> Floats:
        return np.ones(self.shape[2:]) * [[1.0], [1.0], [SCHEDULE_SCALE]]

    def initial_multipliers(self, earlier: Floats | None = None) -> Floats:
        prices, asset = super().initial_multipliers(earlier), self.assets[0]
        prices[:, :, 1, IN] = prices[:, :, 0, IN] * asset["charge_efficiency"]
        prices[:, :, 1, OUT] = prices[:, :, 0, OUT] / asset["discharge_efficiency"]
        prices[:, :, 1, OUT] += self.problem.cycle_cost
        return prices

    def evaluate(self, prices: Floats, box: Ints, smoothing: float, gradient: Floats) -> float:
        costs = self.problem.cycle_cost, self.problem.redispatch_cost
        value, own, own_gradient = self._planned_store(prices, smoothing)
        value += self._stores(prices, smoothing, gradient)
        gradient[:, :, 1] = 0.0
        value += dual_terms.scheduled_flows(
            self.assets, *costs, own, own_gradient, self.probs, smoothing, prices, gradient
        )
        gradient[:, :, 2:] = own_gradient / SCHEDULE_SCALE
        value += self._trade(LOSSLESS, 1, self._idle_changes, prices, box, smoothing, gradient)
        return value

    def schedule(self, prices: Floats, smoothing: float) -> Floats:
        return self._flows_for(self._planned_store(prices, smoothing)[2])[0]

    def _planned_store(self, prices: Floats, smoothing: float) -> tuple[float, Floats, Floats]:
        """The value of the schedule's store, its prices and its gradient."""
        own = (self.probs @ prices[:, :, 2])[:, None, None].copy()
        gradient, free, certain = np.empty_like(own), frozen(np.zeros(own.shape[:3])), frozen([1.0])
        value = dual_terms.stores(self.assets, 0.0, free, certain, smoothing, own, gradient)
        return value, own, gradient


class PortfolioRelaxation(Relaxation):
    """Several batteries: two more prices, at the meter, separate them from each other."""

    extra_columns = 1

    @cached_property
    def scaling(self) -> Floats:
        scaling, capacity = np.ones(self.shape[2:]), self.assets["storage_capacity"]
        scaling[: len(capacity)] = np.maximum(capacity / (capacity.sum() or 1.0), 1e-9)[:, None]
        return scaling

    def evaluate(self, prices: Floats, box: Ints, smoothing: float, gradient: Floats) -> float:
        meter, problem = len(self.assets), self.problem
        shared = self.probs, smoothing, prices, gradient
        value = self._stores(prices, smoothing, gradient)
        one_way = self.terms["rule"] == SHARED and problem.charging == "surplus"
        opposed = 0.0 if one_way else float(self.assets["max_discharge"].sum())
        value += dual_terms.transfers(opposed, meter, *shared)
        if self._behind_limits:
            value += dual_terms.behind_limits(
                self.assets, self.unmetered, self._premium, problem.cycle_cost, *shared
            )
        earned, changes = self._members(prices, box, smoothing, gradient)
        value += earned + self._trade(LOSSLESS, meter, changes, prices, box, smoothing, gradient)
        gradient /= self.scaling
        return value

    def _members(
        self, prices: Floats, box: Ints, smoothing: float, gradient: Floats
    ) -> tuple[float, Floats]:
        """What the members earn, and the slope changes that are left for the portfolio's bid."""
        batteries = self.assets, self.limits, self.problem.cycle_cost
        earned = dual_terms.flows(*batteries, self.probs, smoothing, prices, gradient)
        return earned, self._idle_changes


class PeerRelaxation(PortfolioRelaxation):
    """Rule `peer` with surplus charging, where members' own bids limit their batteries.

    A last column relaxes the two constraints that couple members: discharge beyond their own bids
    is at most their shortfall, and their bids add up to the portfolio's. It takes neither spill,
    which can make a shortfall, nor offer curves.
    """

    extra_columns = 2

    def __init__(
        self, problem: Problem, storage_price: Floats | None = None, tangents: Floats | None = None
    ) -> None:
        super().__init__(problem, "peer", storage_price, tangents)
        power = np.maximum(self.assets["max_discharge"], self.assets["max_charge"])
        self._powers = np.maximum(power, 0.5 * self.energy_scale / len(power))

    @cached_property
    def scaling(self) -> Floats:
        scaling = super().scaling
        scaling[len(self.assets)], scaling[-1, BID] = PEER_METER_SCALE, PEER_BID_SCALE
        return scaling

    def evaluate(self, prices: Floats, box: Ints, smoothing: float, gradient: Floats) -> float:
        value = super().evaluate(prices, box, smoothing, gradient)
        bids = self.mean_bid.reshape(-1, len(prices))
        gradient[:, :, -1, BID] = (bids[1:].sum(axis=0) - bids[0])[:, None] / PEER_BID_SCALE
        return value

    def _bids(self) -> tuple[Floats, Ints, Ints]:
        steps, scenarios = self.shape[:2]
        output = self.problem.generation.transpose(2, 1, 0).reshape(-1, scenarios)
        charge = self.limits[..., IN].transpose(2, 0, 1).reshape(-1, scenarios)
        fields = ("max_discharge", "min_commitment", "max_commitment")
        ends = np.column_stack([self.assets[name] for name in fields]).repeat(steps, axis=0)
        own, places = distinct(np.hstack([output - charge, output, output + ends[:, :1], ends]))
        self._kinks = frozen(places, np.int64)
        total, sizes, box = super()._bids()
        width = max(own.shape[1], total.shape[1])
        grids = [
            np.pad(grid, [(0, 0), (0, width - grid.shape[1])], "edge") for grid in (total, own)
        ]
        sizes = np.append(sizes, places.max(axis=1) + 1)
        return np.vstack(grids), sizes, np.vstack([box, places[:, -2:]])

    def _members(
        self, prices: Floats, box: Ints, smoothing: float, gradient: Floats
    ) -> tuple[float, Floats]:
        paid_to_members = frozen(prices[:, :, -1, BID] @ self.probs)
        softness = MEMBER_SOFTNESS if box is self.whole_box else BOXED_MEMBER_SOFTNESS
        earned = peers(
            self.assets,
            self.limits,
            self._kinks,
            self.problem.cycle_cost,
            paid_to_members,
            self.probs,
            self._within(box),
            self._work,
            smoothing,
            frozen(softness * self._powers),
            self.energy_scale,
            prices,
            gradient,
        )
        changes = self._idle_changes.copy()
        changes[:, 0] -= paid_to_members
        return earned - paid_to_members.sum() * self.problem.min_commitment.sum(), frozen(changes)
