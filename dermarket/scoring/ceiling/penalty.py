"""The information relaxation penalty: a price on stored energy that charges for foresight.

After each step, stored energy pays the next step's marginal value as it turns out, less its
expectation. The value is taken where a causal reference policy's battery stands, which depends on
the past alone. The expectation is a mean over fresh draws of that one step, so any causal policy
pays nothing on average, however well or badly the values were fitted.
"""

from typing import Any

import numpy as np

from dermarket.compiled import Floats, Records, frozen
from dermarket.market.offers import cleared_levels
from dermarket.market.steps import steps_of
from dermarket.policies.parties import by_party, party_premium
from dermarket.scoring.ceiling.distribution import (
    SETS,
    Continuations,
    Distribution,
    Draws,
    assign_sets,
    market_draws,
    prices_at_dispatch,
    stratified_normals,
)
from dermarket.scoring.ceiling.marginal import marginal_values, stored_next

LEVELS = 13  # of stored energy, at which values are kept
FRESH_DRAWS = 32  # for each expectation of the next step's value
ROUGH_DRAWS = 8  # for hidden prices within the values, and for the base values
RIDGE = 1e-3
# The value is a mean over these departures from the reference, as shares of capacity, because the
# oracle's battery does not stand just where the reference's does, and tends to hold more.
WINDOW = (-0.03, 0.03, 0.1, 0.3)


class StoragePenalty:
    """Marginal values of stored energy under one offer, fitted on continuations of their own.

    Each is a base value, which knows the auction and takes the steps to be independent, plus a
    regression on the state. `offer` is over (level, time, party).
    """

    def __init__(
        self,
        dist: Distribution,
        rule: str,
        offer: Floats,
        fitting: Continuations,
        rng: np.random.Generator,
    ) -> None:
        self._dist, self._rule, self._offer = dist, rule, offer
        alone = "individual" if rule == "individual" else "pooled"
        parties = dist.template.under(alone)
        self._terms, self._assets = parties.terms(alone), parties.assets
        self._storing = np.flatnonzero(parties.storage_capacity).tolist()
        self._grid = np.linspace(0, parties.storage_capacity, LEVELS).T
        self._steps, self._terminal = parties.shape[1], parties.terminal_price
        half = stratified_normals(rng, 1, ROUGH_DRAWS // 2, dist.market_noises)[0]
        self._rough = Draws(np.vstack([half, -half]), np.full(ROUGH_DRAWS, 1 / ROUGH_DRAWS))
        self._typical = fitting[:ROUGH_DRAWS]
        self._coefficients: dict[tuple[int, int], Floats] = {}
        self._fit(fitting)

    def price(self, drawn: Continuations, rng: np.random.Generator) -> Floats:
        """Money for each MWh in store after each step, over (continuation, time, party)."""
        base, cleared = self._base_values(drawn), self._cleared(drawn)
        price = np.zeros(cleared.shape)
        stored = np.tile(self._assets["initial_charge"], (len(drawn), 1))
        for step in range(self._steps):
            # The first of each continuation's cases is the step as it turned out.
            weather, market, weights = self._cases(drawn, step, rng)
            auction, standing = drawn.auction[:, step, None], cleared[:, step, None]
            party_steps = self._steps_at(step, auction, standing, weather, market)
            signals = self._dist.signals(weather, market)
            for party in self._storing:
                own, asset = party_steps[..., party], self._assets[party]
                later = self._later(step, party, base[:, step, None, party], signals, own)
                if step:
                    width = np.array(WINDOW) * self._grid[party, -1]
                    around = np.clip(stored[:, party, None, None] + width, 0, self._grid[party, -1])
                    values = self._values(party, own, later, around).mean(axis=-1)
                    price[:, step - 1, party] = self._surprise(values, weights)
                happened = own[:, 0].copy(), frozen(later[:, 0]), frozen(stored[:, party])
                stored[:, party] = stored_next(self._terms, asset, *happened)
        return price

    def _surprise(self, values: Floats, weights: Floats) -> Floats:
        """A martingale difference: the first case's value less an unbiased estimate of its mean."""
        # The weights sum to 1 only on average, so they multiply departures from the second case,
        # in which nothing moves.
        departures = values - values[:, 1:2]
        return departures[:, 0] - (weights * departures[:, 2:]).sum(axis=1)

    def _cases(
        self, drawn: Continuations, step: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """States (continuation, case, part) at `step`: as drawn, unmoved, then freshly drawn."""
        dist, count = self._dist, len(drawn)
        weather, market = drawn.weather[:, step, None], drawn.seen_market[:, step, None]
        if not step:
            return weather, market, np.ones(0)
        fresh = assign_sets(market_draws(dist, rng, SETS, FRESH_DRAWS), count)
        weather_draws = stratified_normals(rng, SETS, FRESH_DRAWS, dist.weather_noises)
        unmoved = ((0, 0), (1, 0), (0, 0))
        normals = np.pad(weather_draws, unmoved)[np.arange(count) % SETS]
        weathers = dist.next_weather(drawn.weather[:, step - 1, None], normals)
        markets = dist.next_market(
            drawn.seen_market[:, step - 1, None], np.pad(fresh.normals, unmoved)
        )
        return np.hstack([weather, weathers]), np.hstack([market, markets]), fresh.weights

    def _fit(self, drawn: Continuations) -> None:
        """Least-squares Monte Carlo: regress each step's values on the state before it."""
        base, cleared = self._base_values(drawn), self._cleared(drawn)
        values: dict[int, Floats] = {}
        for step in reversed(range(self._steps)):
            states = drawn.weather[:, step], drawn.seen_market[:, step]
            party_steps = self._steps_at(step, drawn.auction[:, step], cleared[:, step], *states)
            signals = self._dist.signals(*states)
            for party in self._storing:
                own, usual = party_steps[:, party], base[:, step, party]
                if party in values:
                    features = self._features(party, signals, own)
                    self._coefficients[step, party] = _ridge_fit(features, values[party] - usual)
                later = self._later(step, party, usual, signals, own)
                values[party] = self._values(party, own, later, self._grid[party])

    def _base_values(self, drawn: Continuations) -> Floats:
        """Values after each step that know only the auction: (continuation, time, party, level)."""
        if not self._dist.auction_noises:
            return np.broadcast_to(self._terminal, (1, self._steps, len(self._assets), LEVELS))
        cleared, typical = self._cleared(drawn), self._typical
        base = np.full((*cleared.shape, LEVELS), self._terminal)
        for step in range(self._steps - 1, 0, -1):
            states = (part[None, :, step] for part in (typical.weather, typical.seen_market))
            auction, standing = drawn.auction[:, step, None], cleared[:, step, None]
            party_steps = self._steps_at(step, auction, standing, *states)
            for party in self._storing:
                own, later = party_steps[..., party], base[:, step, None, party]
                values = self._values(party, own, later, self._grid[party])
                base[:, step - 1, party] = values.mean(axis=1)
        return base

    def _cleared(self, drawn: Continuations) -> Floats:
        edges, prices = self._dist.template.bid_prices, drawn.auction[..., 0]
        level = np.zeros(prices.shape, int) if edges is None else cleared_levels(edges, prices)
        return self._offer[level, np.arange(self._steps)]

    def _steps_at(
        self, step: int, auction: Floats, cleared: Floats, weather: Floats, market: Floats
    ) -> Records:
        """Each party's step in these states, over (..., party)."""
        volumes, rates = self._dist.volumes(step, weather), self._dist.derived(auction[..., 0])
        output, load = (by_party(mwh, self._rule) for mwh in volumes)
        prices = prices_at_dispatch(self._dist, step, auction, weather, market, self._rough)
        fields = {"output": output, "load": load, "commitment": cleared}
        fields |= {"surplus_price": prices[..., :1], "penalty_price": prices[..., 1:]}
        if "premium" in rates:
            fields |= party_premium(self._rule, rates["premium"], volumes[0], auction[..., :1])
        return steps_of(np.broadcast_shapes(*map(np.shape, fields.values())), **fields)

    def _features(self, party: int, signals: Floats, party_steps: Records) -> Floats:
        net = (party_steps["output"] - party_steps["load"]) / self._grid[party, -1]
        position = net - party_steps["commitment"] / self._grid[party, -1]
        own = [np.ones(net.shape), net, position, np.abs(position), np.tanh(3 * position)]
        own += [position * signals[..., 0], position * signals[..., 1]]
        return np.concatenate([np.stack(own, axis=-1), signals], axis=-1)

    def _later(
        self, step: int, party: int, base: Floats, signals: Floats, party_steps: Records
    ) -> Floats:
        """The expected value of a MWh after `step`, with the levels of stored energy last."""
        if step == self._steps - 1:
            return np.full((*party_steps.shape, LEVELS), self._terminal)
        features = self._features(party, signals, party_steps)
        fitted = features.reshape(-1, features.shape[-1]) @ self._coefficients[step, party]
        fitted = fitted.reshape(*features.shape[:-1], LEVELS)
        return np.add(fitted, base, out=fitted)

    def _values(self, party: int, party_steps: Records, later: Floats, stored: Floats) -> Floats:
        """`marginal_values` for `later` and `stored` that broadcast over the steps' dimensions."""
        rows = party_steps.shape

        def flat(values: Floats) -> Any:
            width = values.shape[-1]
            return frozen(np.broadcast_to(values, (*rows, width)).reshape(-1, width))

        arrays = party_steps.flatten(), flat(later), flat(stored)
        return marginal_values(self._terms, self._assets[party], *arrays).reshape(*rows, -1)


def _ridge_fit(features: Floats, targets: Floats) -> Floats:
    """Ridge regression that leaves the first feature, a constant, unshrunk."""
    centre = features.mean(axis=0)
    gram = (features - centre).T @ (features - centre)
    gram += np.diag(RIDGE * gram.diagonal() + 1e-6 * len(features))
    coefficients = np.linalg.solve(gram, (features - centre).T @ targets)
    coefficients[0] = targets.mean(axis=0) - centre @ coefficients
    return coefficients
