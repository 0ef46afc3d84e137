"""Stochastic dynamic programming for one battery, and coordinate ascent on its bid."""

from dataclasses import dataclass

import numpy as np

from dermarket.compiled import Floats, Records, frozen, inner_kernel, kernel, lean_kernel
from dermarket.market.priced_step import CHANGE, KINKS, MONEY, list_moves
from dermarket.market.steps import steps_of
from dermarket.policies.markov_chain import Chain

MOST_CHARGE, MOST_DISCHARGE, MOST_HELD = range(3)  # the columns of `reach`
# How far each sweep of coordinate ascent moves a commitment, as a share of its useful range.
# None tries the whole range, which comes after small moves have found what is near the start.
SWEEPS = (0.12, 0.08, None, 0.06, 0.04, 0.025, 0.012)
FEWEST_INTERVALS, MOST_INTERVALS = 12, 32
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Values:
    """The value function and policy under one bid, over (time, state, level of stored energy)."""

    future: Floats  # the expected value after the step, by the level after it
    money: Floats  # the value function, by the level before the step
    change: Floats  # the best change in stored energy, by the level before the step


class Dispatcher:
    """One party's battery over one day of a chain.

    Stored energy is interpolated between `levels`. `reach[t]` further limits the steps still to
    come: the most that can be charged, discharged and held.
    """

    def __init__(self, chain: Chain, asset: Records, terms: Records, reach: Floats) -> None:
        self.chain, self.asset, self.terms, self.reach = chain, asset, terms, frozen(reach)
        capacity, power = asset["storage_capacity"], asset["max_discharge"]
        wanted = 4 * capacity / power if power else 0  # a step at full power spans four intervals
        intervals = int(np.clip(wanted, FEWEST_INTERVALS, MOST_INTERVALS)) if capacity else 1
        self.levels = np.linspace(0, capacity, intervals + 1)
        self._spacing = float(self.levels[1]) or 1.0
        self._scratch = steps_of(1)

    def values(self, bid: Floats, final: Floats) -> Values:
        """Backward induction, from the `final` value of each level after the last step."""
        values = Values(*np.empty((3, *self.chain.steps.shape, len(self.levels))))
        values.future[-1] = final
        for t in reversed(range(len(bid))):
            self._store(values, t, self._backup(t, bid[t : t + 1], values)[:, 0])
        return values

    def improve(
        self, start: Floats, da_price: Floats, stored: float, final: Floats
    ) -> tuple[Floats, Floats]:
        """Coordinate ascent. Return the bid, and the discharge that each step should allow for.

        A forward pass gives the state occupancy. A backward pass then picks each step's commitment
        for that distribution, with a Bellman backup for every candidate.
        """
        bid = start.copy()
        values = self.values(bid, final)
        for stride in SWEEPS:
            probs = self.occupancy(values, 0, self.chain.probs, stored)
            for t in reversed(range(len(bid))):
                candidates = self._candidates(t, bid[t], stride)
                results = self._backup(t, candidates, values)
                expected = results[MONEY].reshape(len(candidates), -1) @ probs[t].ravel()
                best = np.argmax(expected + da_price[t] * candidates)
                bid[t] = candidates[best]
                self._store(values, t, results[:, best])
        changes = self.occupancy(values, 0, self.chain.probs, stored)[:-1] * values.change
        out, moved = np.maximum(-changes, 0).sum(axis=(1, 2)), np.abs(changes).sum(axis=(1, 2))
        power = np.minimum(self.asset["max_discharge"], self.reach[:, MOST_DISCHARGE])
        return bid, power * out / np.where(moved > 0, moved, 1)

    def occupancy(self, values: Values, step: int, probs: Floats, stored: float) -> Floats:
        """The distribution of (state, level) before each step from `step` on, and at the end."""
        occupied = np.zeros((len(values.change) - step + 1, *values.change.shape[1:]))
        occupied[0, :, 0] = probs
        occupied[0] = _shift(occupied[0], np.full(occupied[0].shape, stored), self._spacing)
        for t, change in enumerate(values.change[step:]):
            occupied[t + 1] = self.chain.transition.T @ _shift(occupied[t], change, self._spacing)
        return occupied

    def _store(self, values: Values, step: int, chosen: Floats) -> None:
        values.money[step], values.change[step] = chosen[MONEY], chosen[CHANGE]
        if step:
            np.matmul(self.chain.transition, chosen[MONEY], out=values.future[step - 1])

    def _candidates(self, step: int, current: float, stride: float | None) -> Floats:
        """The commitments that a sweep tries, with the current one first."""
        asset, states = self.asset, self.chain.steps[step]
        low, high, power = asset["min_commitment"], asset["max_commitment"], asset["max_discharge"]
        net = states["output"] - states["load"]
        bottom = max(min(net.min() - asset["max_charge"], 0.0), low)
        span = min(net.max() + power, asset["max_export"], high) - bottom
        if stride is None:
            others = [power, low, high, *(bottom + span * eighth / 8 for eighth in range(9))]
        else:
            others = [current - span * stride, current + span * stride]
        return np.array(list(dict.fromkeys(min(max(x, low), high) for x in (current, *others))))

    def _backup(self, t: int, commitments: Floats, values: Values) -> Floats:
        """The Bellman backup at step `t`, over (CHANGE or MONEY; commitment; state; level)."""
        results = np.empty((2, len(commitments), *values.future.shape[1:]))
        moves = np.empty((2 * len(self.levels) + KINKS, 2))
        step = self.reach[t], frozen(commitments), self.chain.steps[t], values.future[t]
        _best_moves(results, moves, self._scratch, self.terms, self.asset, self._spacing, *step)
        return results


@lean_kernel
def _best_moves(
    results: Floats,
    moves: Floats,
    scratch: Records,
    terms: Records,
    asset: Records,
    spacing: float,
    reach: Floats,
    commitments: Floats,
    states: Records,
    future: Floats,
) -> None:
    """Fill `results`. A move's money is the same from every level, so it is computed once."""
    top = future.shape[1] - 1
    limits = (
        -min(asset.max_discharge, reach[MOST_DISCHARGE]),
        min(asset.max_charge, reach[MOST_CHARGE]),
    )
    fullest = min(reach[MOST_HELD] / spacing, top)
    for c in range(len(commitments)):
        for s in range(len(states)):
            scratch[0] = states[s]
            scratch[0].commitment = commitments[c]
            count = list_moves(moves, terms, asset, scratch[0], limits, (0.0, spacing))
            best, changes = results[MONEY, c, s], results[CHANGE, c, s]
            for z in range(top + 1):
                best[z], changes[z] = moves[0, MONEY] + future[s, z], 0.0
            for k in range(1, count):
                shift = moves[k, CHANGE] / spacing
                last = int(np.floor(fullest - shift + ROUNDING)) if shift > 0 else top
                _try_move(best, changes, future[s], shift, last, moves[k, CHANGE], moves[k, MONEY])


@inner_kernel
def _try_move(
    best: Floats,
    changes: Floats,
    future: Floats,
    shift: float,
    last: int,
    change: float,
    money: float,
) -> None:
    """Take a move of `shift` levels from each level up to `last` where it beats the `best`."""
    whole = int(np.floor(shift + ROUNDING))
    part = shift - whole
    above = whole + (part > ROUNDING)
    for z in range(max(-whole, 0), min(last, len(future) - 1 - above) + 1):
        # Unsigned indices spare the test for a negative one.
        here, lower, upper = np.uint64(z), np.uint64(z + whole), np.uint64(z + above)
        total = money + future[lower] + part * (future[upper] - future[lower])
        better = total > best[here]
        changes[here] = change if better else changes[here]
        best[here] = total if better else best[here]


@kernel
def _shift(probs: Floats, change: Floats, spacing: float) -> Floats:
    """`probs` (state, level) after each `change`, split between the two nearest levels."""
    after = np.zeros(probs.shape)
    for s in range(probs.shape[0]):
        for z in range(probs.shape[1]):
            place = z + change[s, z] / spacing
            below = max(min(int(place), probs.shape[1] - 2), 0)
            upper = probs[s, z] * (place - below)
            after[s, below] += probs[s, z] - upper
            after[s, below + 1] += upper
    return after
