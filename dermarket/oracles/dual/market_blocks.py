"""What the market pays a party for moving its batteries, as blocks of energy, for every bid.

Line up the MWh that the party could inject before it spills. Each has a price: the penalty price
below the bid, the surplus price above it, less any impact. Where output is better spilled,
one more MWh only loses its premium, so spill stands among the prices at minus that premium.
Charging gives up the MWh just below the idle injection, and discharging adds those just above.
So each is a few blocks with one price, and a higher bid moves energy from one block to the next.
Arrays are over (time, scenario), and then the prices in falling order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dermarket.compiled import Floats, Ints, Records, frozen
from dermarket.market.problem import Problem
from dermarket.market.terms.premium import premium_range

FAR = 1e30
MOST_TRANCHES = 8

# A block's margin is `price` plus what the store offers in `slot` (2 x scenario + direction). It
# holds `amount` at the lowest bid. Between the places `start` and `stop` of the bids' grid it gains
# one MWh for each that is bid, from the next block if it is `linked` to that.
BLOCK = np.dtype(
    [(name, "f8") for name in ("price", "amount")]
    + [(name, "u4") for name in ("slot", "start", "stop", "linked")]
)
# Two neighbouring blocks whose prices rise. `ramps` holds the first bid and the length of the range
# over which each of three blocks gains energy: the one before the pair, and the pair's own.
PAIR = np.dtype(
    [("price", "f8", 2), ("amount", "f8", 2), ("ramps", "f8", (3, 2))]
    + [(name, "i8") for name in ("time", "row", "slot", "start", "stop")]
)


@dataclass(frozen=True)
class Party:
    """All that settles together, seen from the market."""

    idle: Floats  # the injection with no flow and no spill
    premium: Floats  # what it earns on that output
    spill: Floats  # (time, scenario, tranche), the most that can be spilled at each price
    spill_price: Floats  # minus each tranche's premium, so falling
    floor: Floats  # limits on the injection
    ceiling: float
    charge: Floats  # the most that the batteries can take from the market, and give to it
    discharge: Floats


class MarketBlocks:
    """The blocks of a party whose total bid is within the problem's limits.

    `grid` (time, place) lists the breakpoints in the bid, `sizes` how many each step has,
    and `ends` where each step's `blocks` end. A place is an index that runs through all levels.
    """

    def __init__(self, problem: Problem, party: Party, tangents: Floats) -> None:
        self._problem, self._party = problem, party
        self._low, self._high = problem.min_commitment.sum(), problem.max_commitment.sum()
        prices, edges, idle_money = self._price_levels(tangents)
        prices, edges, shift = self._with_spill(prices, edges)
        self.blocks, self.pairs = frozen(np.empty(0, BLOCK), BLOCK), np.empty(0, PAIR)
        self.ends = frozen(np.zeros(len(prices) + 1), np.int64)
        if party.charge.any() or party.discharge.any():
            idle_places = self._set_blocks(prices, edges, shift)
        else:
            (idle_places,) = self._set_grid(self._bids_reaching(party.idle, edges, shift))
        da_price = problem.scenario_da_price.T
        self._idle_money = idle_money + party.premium + da_price * self._low
        self._idle_places = np.dstack(
            [problem.cleared_level.T * self.grid.shape[1], idle_places[..., :-1]]
        )
        self._idle_changes = np.dstack([da_price - prices[..., -1], np.diff(prices)])

    def idle_profit(self, probs: Floats, places_a_row: int) -> tuple[float, Floats]:
        """With idle batteries: the lowest bids' profit, and its slope changes (time, place)."""
        steps, width = len(self.grid), self._problem.levels * places_a_row
        places = self._idle_places + width * np.arange(steps)[:, None, None]
        changes = np.bincount(
            places.ravel(), (self._idle_changes * probs[:, None]).ravel(), steps * width
        )
        return float(self._idle_money.sum(axis=0) @ probs), frozen(changes.reshape(steps, width))

    def _price_levels(self, tangents: Floats) -> tuple[Floats, Floats, Floats]:
        """The prices, the positions between them, and the imbalance money of the lowest bid."""
        problem, party = self._problem, self._party
        prices = np.dstack([problem.penalty_price.T, problem.surplus_price.T])
        edges, long = np.full((*prices.shape[:2], 3), (-FAR, 0, FAR)), np.array([False, True])
        money = np.zeros(prices.shape[:2])
        if impact := problem.price_impact:
            breakpoints = (tangents[..., 1:] + tangents[..., :-1]) / 2
            edges = np.sort(np.dstack([edges, breakpoints]))
            long = np.arange(tangents.shape[2] + 1) > _count(breakpoints < 0)
            touch = np.where(long, *(tangents.take(_repeated(tangents, end), 2) for end in (0, -1)))
            prices = np.where(long, prices[..., 1:], prices[..., :1]) - 2 * impact * touch
            money = impact * (tangents**2).min(axis=2)
        position = party.idle
        if problem.may_spill:
            best_surplus = np.where(long, prices, -FAR).max(axis=2, keepdims=True)
            beaten = np.where(party.spill_price <= best_surplus, party.spill_price, -FAR)
            raised = np.where(long, prices, np.maximum(prices, beaten.max(axis=2, keepdims=True)))
            if (raised > prices).any():
                # Both a shortfall and a surplus beat spill, so grant the most that the first could.
                least = np.maximum(party.idle - party.spill.sum(axis=2), party.floor)
                shortest = np.maximum(self._high - least + party.charge, 0)
                money, prices = money + (raised - prices).max(axis=2) * shortest, raised
            for size, price in self._tranches():
                peak = np.take_along_axis(edges, _count(prices >= price), 2)[..., 0]
                wanted = _within(self._low + peak, party.floor, party.ceiling)
                before, position = position, _within(wanted, position - size[..., 0], position)
                money = money + price[..., 0] * (before - position)
        below, above = edges[..., :-1], edges[..., 1:]
        passed = _within((position - self._low)[..., None], below, above)
        passed -= np.minimum(np.maximum(below, 0), above)
        return prices, edges, money + np.einsum("tsk,tsk->ts", prices, passed)

    def _with_spill(self, prices: Floats, edges: Floats) -> tuple[Floats, Floats, Floats]:
        """Put spill among the prices. Return them, each one's upper edge, and the spill before."""
        shift = np.zeros_like(prices)
        for size, price in self._tranches() if self._problem.may_spill else ():
            order = np.arange(prices.shape[2] + 1) - _count(prices >= price)
            before, after = (prices.take(_repeated(prices, end), 2) for end in (-1, 0))
            shift = shift.take(_repeated(shift, -1), 2) + size * (order >= 0)
            prices = np.where(order < 0, before, np.where(order > 0, after, price))
            edges = np.dstack([edges[..., :1], np.where(order < 0, np.roll(edges, -1, 2), edges)])
        return prices, edges[..., 1:], shift

    def _tranches(self) -> Iterator[tuple[Floats, Floats]]:
        """Each tranche's size and price, with a last axis of length 1."""
        party = self._party
        for k in range(party.spill.shape[2]):
            yield party.spill[..., k : k + 1], party.spill_price[..., k : k + 1]

    def _bids_reaching(self, energy: Floats, edges: Floats, shift: Floats) -> Floats:
        """The bid at which each edge passes `energy`."""
        party = self._party
        injection = _within(energy[..., None] - shift, party.floor[..., None], party.ceiling)
        return _within(injection - edges, self._low, self._high)

    def _set_grid(self, *bids: Floats) -> list[Ints]:
        """Make the grid of these bids, and return their places."""
        steps = len(bids[0])
        limits = np.full((steps, 2), (self._low, self._high))
        self.grid, places = distinct(np.hstack([own.reshape(steps, -1) for own in (*bids, limits)]))
        self.sizes = places[:, -1] + 1
        level = self._problem.cleared_level.T[..., None] * self.grid.shape[1]
        return [own.reshape(bids[0].shape) + level for own in np.hsplit(places[:, :-2], len(bids))]

    def _set_blocks(self, prices: Floats, edges: Floats, shift: Floats) -> Ints:
        """Make the grid and the blocks. Return where the edges pass the idle injection."""
        party, margins = self._party, np.stack([-prices, prices], axis=2)
        lowest, highest, selling = party.idle - party.charge, party.idle + party.discharge, edges
        marks = [(lowest, edges), (party.idle, edges)]
        if self._problem.charging == "surplus":
            # Only surplus can be charged, and discharge is at most the bid.
            all_spilled = prices < party.spill_price[..., -1:]
            margins[:, :, 0][(edges <= 0) & ((shift == 0) | all_spilled)] = -FAR
            selling = np.minimum(edges, party.idle[..., None] - shift)
            marks.append((party.idle, selling))
        marks.append((highest, selling))
        places = self._set_grid(*(self._bids_reaching(*mark, shift) for mark in marks))
        filled = [
            _within(
                _within(self._low + own, party.floor[..., None], party.ceiling)
                + (shift - first[..., None]),
                0.0,
                width[..., None],
            )
            for own, first, width in (
                (edges, lowest, party.charge),
                (selling, party.idle, party.discharge),
            )
        ]
        start, stop = (np.stack([places[end], places[end - 2]], axis=2) for end in (0, 1))
        self._keep_blocks(margins, np.stack(filled, axis=2), start, stop)
        self.pairs = self._nonconcave_pairs()
        return places[1]

    def _keep_blocks(self, margins: Floats, filled: Floats, start: Ints, stop: Ints) -> None:
        """Keep the blocks that some bid leaves energy in."""
        amount, grows = np.diff(filled, prepend=0.0), start < stop
        used = amount > 0
        used[..., 1:] |= grows[..., :-1]
        used = used & (margins > -FAR) | grows
        linked = np.zeros_like(used)
        linked[..., :-1] = used[..., 1:]
        where = np.flatnonzero(used)
        blocks = np.empty(len(where), BLOCK)
        blocks["slot"] = where // used.shape[3] % (2 * used.shape[1])
        fields = {
            "price": margins,
            "amount": amount,
            "start": start,
            "stop": stop,
            "linked": linked,
        }
        for name, values in fields.items():
            blocks[name] = values.ravel()[where]
        self.blocks = frozen(blocks, BLOCK)
        self.ends = frozen(np.append(0, used.sum(axis=(1, 2, 3)).cumsum()), np.int64)

    def _nonconcave_pairs(self) -> Records:
        """The pairs of blocks that break concavity, where the surplus price exceeds the penalty."""
        blocks, (steps, width) = self.blocks, self.grid.shape
        if not (self._problem.surplus_price > self._problem.penalty_price).any():
            return np.empty(0, PAIR)
        rising = np.diff(blocks["price"]) * (blocks["slot"][1:] % 2 - 0.5) > 0
        moving = (blocks["start"] + 1 < blocks["stop"]) & (blocks["price"] > -FAR)
        first = np.flatnonzero(rising & moving[:-1] & (blocks["linked"][:-1] > 0))
        near, pairs = blocks[first[:, None] + np.arange(-1, 2)], np.empty(len(first), PAIR)
        pairs["time"] = time = np.searchsorted(self.ends, first, side="right") - 1
        pairs["row"] = time + steps * (near["start"][:, 1] // width)
        pairs["price"], pairs["amount"] = near["price"][:, 1:], near["amount"][:, 1:]
        start, stop = near["start"] % width, near["stop"] % width
        pairs["slot"], pairs["start"], pairs["stop"] = near["slot"][:, 1], start[:, 1], stop[:, 1]
        low, high = self.grid[time[:, None], start], self.grid[time[:, None], stop]
        high[:, 0] = np.where(near["linked"][:, 0], high[:, 0], low[:, 0])
        pairs["ramps"] = np.stack([low, high - low], axis=2)
        return frozen(pairs, PAIR)


def spill_tranches(spill: Floats, premium: Floats) -> tuple[Floats, Floats]:
    """Members' `spill` as tranches in merit order: their sizes, and minus their premiums.

    Beyond `MOST_TRANCHES`, neighbours share the lowest of their premiums, which keeps a bound.
    """
    shape, highest = spill.shape[:2], premium_range(premium, spill)[1]
    rows = np.where(spill > 0, premium, highest).reshape(-1, spill.shape[2])
    premiums, places = distinct(rows)
    width = -(-premiums.shape[1] // MOST_TRANCHES)
    premiums, places = premiums[:, ::width], (places // width).reshape(spill.shape)
    sizes = [(spill * (places == k)).sum(axis=2) for k in range(premiums.shape[1])]
    return np.stack(sizes, axis=2), -premiums.reshape(*shape, -1)


def _count(holds: Any) -> Ints:
    """How many hold along the last axis, which stays. numpy's sum is slow over a short one."""
    return (holds @ np.ones(holds.shape[-1], np.int64))[..., None]


def _within(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    return np.minimum(np.maximum(values, low), high)  # several times quicker than `clip`


def _repeated(values: Floats, end: int) -> Ints:
    """The positions along the last axis, with the first (0) or the last (-1) twice."""
    count = values.shape[-1]
    return np.array([0, *range(count)] if end == 0 else [*range(count), count - 1])


def distinct(values: Floats) -> tuple[Floats, Ints]:
    """Each row's distinct values in order (the largest repeats), and where each value went."""
    order = np.argsort(values, axis=1) + values.shape[1] * np.arange(len(values))[:, None]
    ordered = values.ravel()[order]
    rank = np.cumsum(np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0, axis=1, dtype=np.int64)
    grid = np.repeat(ordered[:, -1:], rank.max() + 1, axis=1)
    grid[np.arange(len(values))[:, None], rank] = ordered
    places = np.empty(values.size, np.int64)
    places[order] = rank
    return grid, places.reshape(values.shape)
