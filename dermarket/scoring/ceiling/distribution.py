"""A day's conditional distribution, and the continuations that the ceiling draws from it."""

from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from dermarket.compiled import Floats, Ints
from dermarket.market.problem import Problem

SETS = 32  # of fresh draws at each step; continuations use them in rotation
PRICE_DRAWS = 128  # for each expectation of a hidden price
TAIL_WIDTH = 1.5  # the standard deviation of the importance sampling proposal for prices


class Distribution(Protocol):
    """One day, given all that a bidder can see, as functions of independent standard normals.

    The auction is drawn first. Then two Markov states take a step at a time, independently: the
    `weather` sets output and load, and the `market` moves the imbalance prices and nothing else.
    States have their parts last, and every function broadcasts over the dimensions before.
    """

    template: Problem  # gives the batteries, limits, terms and edges; its scenarios are not read
    prices_hidden: bool  # whether a step's imbalance prices appear only after its dispatch
    auction_noises: int  # how many normals each draw takes
    weather_noises: int
    market_noises: int

    def auction(self, normals: Floats) -> Floats:
        """Over (continuation, time, part): the day-ahead price, then anything else behind it."""

    def derived(self, da_price: Floats) -> dict[str, Floats]:
        """The terms' series that follow from day-ahead prices, with members on a further axis."""

    def first_weather(self, normals: Floats) -> Floats:
        """The weather before the first step."""

    def first_market(self, normals: Floats) -> Floats:
        """The market before the first step."""

    def next_weather(self, weather: Floats, normals: Floats) -> Floats:
        """The weather one step later."""

    def next_market(self, market: Floats, normals: Floats) -> Floats:
        """The market one step later."""

    def volumes(self, step: int, weather: Floats) -> tuple[Floats, Floats]:
        """Output and load, with members last."""

    def prices(
        self, step: int, auction: Floats, weather: Floats, market: Floats
    ) -> tuple[Floats, Floats]:
        """The surplus and penalty prices. `auction` is that of this step."""

    def signals(self, weather: Floats, market: Floats) -> Floats:
        """Two or more regression features of the state. Poor ones only loosen the bound."""


class Draws(NamedTuple):
    """Normals (..., draw, noise), and weights under which their sums are unbiased expectations."""

    normals: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Continuations:
    """Sample paths of one day. Arrays are over (continuation, time), then parts or members."""

    auction: Floats
    weather: Floats
    market: Floats
    seen_market: Floats  # as dispatch could know it: a step behind if prices are hidden
    generation: Floats
    load: Floats
    prices: Floats  # (surplus, penalty) last

    def __len__(self) -> int:
        return len(self.auction)

    def __getitem__(self, chosen: slice | Ints) -> "Continuations":
        return Continuations(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def problem(self, dist: Distribution, prices: Floats) -> Problem:
        """The two-stage problem on these continuations, at the imbalance `prices`."""
        da_price = self.auction[..., 0]
        return dist.template.replace(
            generation=self.generation,
            load=self.load,
            da_price=da_price if dist.auction_noises else da_price[0],
            rt_price=prices[..., 0],
            penalty_price=prices[..., 1],
            **dist.derived(da_price),
            probability=None,
            labels=None,
        )


def draw_continuations(dist: Distribution, rng: np.random.Generator, count: int) -> Continuations:
    """An even `count` of exact draws, by Latin hypercube sampling with antithetic variates."""

    def normals(noises: int) -> Floats:
        half = stratified_normals(rng, 1, count // 2, noises)[0]
        return np.stack([half, -half], axis=1).reshape(count, noises)

    auction = dist.auction(normals(dist.auction_noises))
    weather = dist.first_weather(normals(dist.weather_noises))
    market = dist.first_market(normals(dist.market_noises))
    steps = []
    for step in range(auction.shape[1]):
        weather = dist.next_weather(weather, normals(dist.weather_noises))
        before, market = market, dist.next_market(market, normals(dist.market_noises))
        prices = _prices(dist, step, auction[:, step], weather, market)
        seen = before if dist.prices_hidden else market
        steps.append((weather, market, seen, *dist.volumes(step, weather), prices))
    return Continuations(auction, *(np.stack(part, axis=1) for part in zip(*steps, strict=True)))


def stratified_normals(rng: np.random.Generator, sets: int, draws: int, noises: int) -> Floats:
    """Independent Latin hypercubes, over (set, draw, noise). Each draw is standard normal."""
    strata = rng.permuted(np.broadcast_to(np.arange(draws), (sets, noises, draws)), axis=-1)
    uniform = (strata + rng.random(strata.shape)) / draws
    return np.ascontiguousarray(special.ndtri(uniform.clip(1e-300, 1 - 1e-16)).swapaxes(1, 2))


def market_draws(dist: Distribution, rng: np.random.Generator, sets: int, draws: int) -> Draws:
    """Importance sampling from wider normals, since price spikes dominate the means."""
    normals = TAIL_WIDTH * stratified_normals(rng, sets, draws, dist.market_noises)
    likelihood_ratio = TAIL_WIDTH * np.exp(-0.5 * (1 - TAIL_WIDTH**-2) * normals**2)
    return Draws(normals, likelihood_ratio.prod(axis=-1) / draws)


def settling_prices(dist: Distribution, drawn: Continuations, rng: np.random.Generator) -> Floats:
    """The prices that dispatch is settled at: hidden ones are replaced by their expectations.

    The expectation is given all the weather and every earlier price. No causal policy's position
    depends on more, so its expected profit is the same at these prices.
    """
    if not dist.prices_hidden:
        return drawn.prices
    expected = np.empty(drawn.prices.shape)
    for step in range(drawn.prices.shape[1]):
        draws = assign_sets(market_draws(dist, rng, SETS, PRICE_DRAWS), len(drawn))
        now = drawn.auction[:, step], drawn.weather[:, step], drawn.seen_market[:, step]
        expected[:, step] = prices_at_dispatch(dist, step, *now, draws)
    return expected


def assign_sets(draws: Draws, count: int) -> Draws:
    """One of the sets for each of `count` continuations."""
    chosen = np.arange(count) % len(draws.weights)
    return Draws(draws.normals[chosen], draws.weights[chosen])


def prices_at_dispatch(
    dist: Distribution,
    step: int,
    auction: Floats,
    weather: Floats,
    seen_market: Floats,
    draws: Draws,
) -> Floats:
    """A step's prices, with (surplus, penalty) last. Hidden ones are a mean over `draws`."""
    if not dist.prices_hidden:
        return _prices(dist, step, auction, weather, seen_market)
    auction, weather, before = (part[..., None, :] for part in (auction, weather, seen_market))
    prices = _prices(dist, step, auction, weather, dist.next_market(before, draws.normals))
    # The weights sum to 1 only on average, so they multiply departures from a typical price.
    still = dist.next_market(before, np.zeros(dist.market_noises))
    typical = _prices(dist, step, auction, weather, still)
    return typical[..., 0, :] + (draws.weights[..., None, :] @ (prices - typical))[..., 0, :]


def _prices(
    dist: Distribution, step: int, auction: Floats, weather: Floats, market: Floats
) -> Floats:
    surplus, penalty = dist.prices(step, auction, weather, market)
    spilled = dist.template.curtailment is True
    return np.stack([np.maximum(surplus, 0) if spilled else surplus, penalty], axis=-1)
