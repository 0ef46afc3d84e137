"""Stochastic dynamic programming for one battery, and the bid that suits its dispatch."""

import numpy as np
from numpy.typing import ArrayLike

from dermarket.compiled import Floats, Records, frozen, kernel
from dermarket.market.battery import flow_for, flow_range, stored_after
from dermarket.market.rules import charging_range
from dermarket.market.settlement import imbalance_money, terminal_money, wear_money
from dermarket.policies.analogues import Chain

SWEEPS = 3
FEWEST_INTERVALS, MOST_INTERVALS = 12, 32
MONEY, FLOW, AFTER = range(3)


class Dispatcher:
    """One party's battery over one day of a chain.

    `worth[t, state, level]` is the expected money after step t, given the chain's state at t and
    the stored energy that the step leaves. Stored energy is interpolated between grid levels.
    `reach[t]` further limits the steps still to come: the most that can be charged, discharged
    and held.
    """

    def __init__(self, chain: Chain, asset: Records, terms: Records, reach: Floats) -> None:
        self.chain, self.asset, self.terms, self.reach = chain, asset, terms, reach
        capacity, power = asset["storage_capacity"], asset["max_discharge"]
        wanted = 4 * capacity / power if power else 0  # a step at full power spans four intervals
        intervals = int(np.clip(wanted, FEWEST_INTERVALS, MOST_INTERVALS)) if capacity else 1
        self.levels = np.linspace(0, capacity, intervals + 1)
        final = [terminal_money(terms, asset, level) for level in self.levels]
        self.worth = np.tile(final, (*chain.output.shape, 1))

    def prepare(self, bid: Floats) -> Floats:
        """Work out `worth` for a bid. Returns (MONEY, FLOW or AFTER; time; state; level)."""
        decisions = np.empty((3, *self.worth.shape))
        for t in reversed(range(len(bid))):
            self._keep(decisions, t, self._try(t, bid[t : t + 1])[:, 0])
        return decisions

    def flow(
        self, step: int, commitment: float, stored: float, seen: tuple[float, float, float]
    ) -> float:
        """The best flow, having `seen` the step's output, real-time price and penalty price."""
        output, rt, penalty = seen
        worth = self.chain.belief(step, output, rt, penalty) @ self.worth[step]
        surplus = max(rt, 0) if self.chain.curtailment else rt
        known = ([commitment], [stored], [output], [surplus], [penalty], worth[None])
        return self._best([np.inf] * 3, *known)[FLOW].item()

    def improve(self, start: Floats, da_price: Floats) -> tuple[Floats, Floats]:
        """Return a better bid, and the discharge that each step's commitment should allow for.

        A forward pass gives the odds of each state and stored energy. A backward pass then picks
        each step's commitment for those odds, dispatching anew under every one that it tries.
        """
        bid = start.copy()
        decisions = self.prepare(bid)
        for sweep in range(SWEEPS):
            odds = self._occupancy(decisions[AFTER])
            for t in reversed(range(len(bid))):
                tried = self._candidates(t, bid[t], sweep)
                results = self._try(t, tried)
                expected = results[MONEY].reshape(len(tried), -1) @ odds[t].ravel()
                best = np.argmax(expected + da_price[t] * tried)
                bid[t] = tried[best]
                self._keep(decisions, t, results[:, best])
        flows = self._occupancy(decisions[AFTER]) * decisions[FLOW]
        out, moved = np.maximum(-flows, 0).sum(axis=(1, 2)), np.abs(flows).sum(axis=(1, 2))
        power = np.minimum(self.asset["max_discharge"], self.reach[:, 1])
        return bid, power * out / np.where(moved > 0, moved, 1)

    def _keep(self, decisions: Floats, step: int, chosen: Floats) -> None:
        decisions[:, step] = chosen
        if step:
            self.worth[step - 1] = self.chain.transition @ chosen[MONEY]

    def _candidates(self, step: int, current: float, sweep: int) -> Floats:
        """Commitments to try: the whole range at first, then ever nearer to the current one."""
        low, high = self.asset["min_commitment"], self.asset["max_commitment"]
        power = self.asset["max_discharge"]
        span = min(self.chain.output[step, -1] + power, high) - low
        if sweep == 0:
            others = [power, high, *(low + span * eighth / 8 for eighth in range(9))]
        else:
            others = [current + span * 0.6**sweep * share for share in (-0.2, -0.06, 0.06, 0.2)]
        return np.array(list(dict.fromkeys(min(max(x, low), high) for x in (current, *others))))

    def _occupancy(self, after: Floats) -> Floats:
        """The odds of each (time, state, level) before the step's flow."""
        odds = np.empty_like(after)
        states, count = odds.shape[1:]
        spacing, starts = self.levels[1] or 1.0, np.arange(states)[:, None] * count

        def on_grid(mass: Floats, stored: Floats) -> Floats:
            place = stored / spacing
            below = np.minimum(place.astype(int), count - 2)
            cells, upper = (starts + below).ravel(), (mass * (place - below)).ravel()
            total = np.bincount(cells, mass.ravel() - upper, states * count)
            total += np.bincount(cells + 1, upper, states * count)
            return total.reshape(states, count).astype(float)

        initial = np.full((states, 1), self.asset["initial_charge"])
        odds[0] = on_grid(self.chain.odds[:, None], initial)
        for t in range(len(odds) - 1):
            odds[t + 1] = self.chain.transition.T @ on_grid(odds[t], after[t])
        return odds

    def _try(self, t: int, commitments: Floats) -> Floats:
        states = (self.chain.output[t], self.chain.surplus[t], self.chain.penalty[t], self.worth[t])
        return self._best(self.reach[t], commitments, self.levels, *states)

    def _best(self, *arguments: ArrayLike) -> Floats:
        """Call `_best_flows` with its arguments from `reach` to `worth`."""
        reach, commitments, stored, *states = map(frozen, arguments)
        results = np.empty((3, len(commitments), len(states[0]), len(stored)))
        _best_flows(
            results, self.terms, self.asset, self.levels, reach, commitments, stored, *states
        )
        return results


@kernel
def _best_flows(
    results: Floats,
    terms: Records,
    asset: Records,
    levels: Floats,
    reach: Floats,
    commitments: Floats,
    stored: Floats,
    output: Floats,
    surplus: Floats,
    penalty: Floats,
    worth: Floats,
) -> None:
    """Fill `results` (MONEY from here on, FLOW or stored AFTER; commitment; state; stored).

    A step's money is linear in the flow within four pieces: charging or discharging, in surplus
    or short. In each, the best flow heads for the level that is best at that piece's price.
    """
    per_level = 1 / levels[1] if levels[1] > 0 else 0.0
    for s in range(len(output)):
        store = _aim(terms, asset, levels, worth, s, surplus[s], 1.0)
        sell = _aim(terms, asset, levels, worth, s, surplus[s], -1.0)
        buy = _aim(terms, asset, levels, worth, s, penalty[s], 1.0)
        cover = _aim(terms, asset, levels, worth, s, penalty[s], -1.0)
        for z in range(len(stored)):
            least, most = flow_range(asset, stored[z])
            room = max(flow_for(asset, reach[2] - stored[z]), 0.0)
            least, most = max(least, -reach[1]), min(min(most, reach[0]), room)
            aims = (
                max(flow_for(asset, store - stored[z]), 0.0),
                min(flow_for(asset, sell - stored[z]), 0.0),
                max(flow_for(asset, buy - stored[z]), 0.0),
                min(flow_for(asset, cover - stored[z]), 0.0),
            )
            for c in range(len(commitments)):
                floor, ceiling = charging_range(terms.charging, output[s], commitments[c])
                balance = output[s] - commitments[c]
                best = tried = -np.inf
                for piece in range(4):
                    flow = min(aims[piece], balance) if piece < 2 else max(aims[piece], balance)
                    flow = min(max(flow, max(least, floor)), min(most, ceiling))
                    if flow == tried:
                        continue
                    tried, after = flow, stored_after(asset, stored[z], flow)
                    below = min(int(after * per_level), len(levels) - 2)
                    rise = (after * per_level - below) * (worth[s, below + 1] - worth[s, below])
                    money = imbalance_money(balance - flow, surplus[s], penalty[s])
                    money += wear_money(terms, flow) + worth[s, below] + rise
                    if money > best:
                        best = results[MONEY, c, s, z] = money
                        results[FLOW, c, s, z], results[AFTER, c, s, z] = flow, after


@kernel
def _aim(
    terms: Records,
    asset: Records,
    levels: Floats,
    worth: Floats,
    state: int,
    price: float,
    direction: float,
) -> float:
    """The level to charge up to (`direction` 1) or discharge down to (-1) at `price`."""
    flow = flow_for(asset, direction)
    cost = direction * (price * flow - wear_money(terms, flow))
    best = 0
    for z in range(1, len(levels)):
        if worth[state, z] - worth[state, best] > cost * (levels[z] - levels[best]):
            best = z
    return levels[best]
