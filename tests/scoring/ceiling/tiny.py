"""A process small enough to solve exactly: two Markov chains, whole MWh and one battery."""

from functools import cache
from itertools import product

import numpy as np
from scipy import special

from dermarket import Problem

STEPS, CAPACITY, POWER, MOST = 4, 2, 1, 2
DA_PRICE = np.array([30.0, 34.0, 42.0, 38.0])
OUTPUT = np.array([0.0, 2.0])  # by the weather's state
SURPLUS, PENALTY = np.array([5.0, 55.0]), np.array([25.0, 85.0])  # by the market's state
WEATHER_STAYS, MARKET_STAYS = 0.6, 0.7
FIRST_WEATHER, FIRST_MARKET = 1, 0
TERMINAL = 20.0


class TinyLaw:
    auction_noises, weather_noises, market_noises = 0, 1, 1

    def __init__(self, prices_hidden):
        self.prices_hidden = prices_hidden
        self.template = Problem(
            generation=np.zeros((1, STEPS, 1)),
            da_price=DA_PRICE,
            rt_price=np.zeros((1, STEPS)),
            penalty_price=np.zeros(STEPS),
            storage_capacity=CAPACITY,
            max_charge=POWER,
            max_discharge=POWER,
            max_commitment=MOST,
            terminal_price=TERMINAL,
            charging="grid",
        )

    def auction(self, normals):
        return np.tile(DA_PRICE[:, None], (len(normals), 1, 1))

    def derived(self, da_price):
        return {}

    def first_weather(self, normals):
        return np.full(normals.shape, float(FIRST_WEATHER))

    def first_market(self, normals):
        return np.full(normals.shape, float(FIRST_MARKET))

    def next_weather(self, weather, normals):
        return np.where(special.ndtr(normals) < WEATHER_STAYS, weather, 1 - weather)

    def next_market(self, market, normals):
        return np.where(special.ndtr(normals) < MARKET_STAYS, market, 1 - market)

    def volumes(self, step, weather):
        return OUTPUT[weather.astype(int)], np.zeros(weather.shape)

    def prices(self, step, auction, weather, market):
        state = (market + 0 * weather)[..., 0].astype(int)
        return SURPLUS[state], PENALTY[state]

    def signals(self, weather, market):
        return np.concatenate([weather, market, weather * market], axis=-1)


def moves(state, stays):
    return (state, stays), (1 - state, 1 - stays)


@cache
def causal_optimum(prices_hidden, parts=1):
    """By dynamic programming, for every bid. Bids and flows are multiples of 1 / `parts` MWh."""
    flows = np.arange(-POWER * parts, POWER * parts + 1) / parts

    @cache
    def worth(bids, stored, weather, market):
        """Of the steps that `bids` are for, from the states of the step before them."""
        if not bids:
            return TERMINAL * stored

        def earned(flow, output, price):
            position = OUTPUT[output] - bids[0] - flow
            money = position * (SURPLUS if position > 0 else PENALTY)[price]
            return money + worth(bids[1:], stored + flow, output, price)

        legal = [flow for flow in flows if 0 <= stored + flow <= CAPACITY]
        prices, total = moves(market, MARKET_STAYS), 0.0
        for output, odds in moves(weather, WEATHER_STAYS):
            table = np.array([[p * earned(u, output, price) for price, p in prices] for u in legal])
            total += odds * (table.sum(axis=1).max() if prices_hidden else table.max(axis=0).sum())
        return total

    every_bid = product(np.arange(MOST * parts + 1) / parts, repeat=STEPS)
    return max(
        DA_PRICE @ bids + worth(bids, 0.0, FIRST_WEATHER, FIRST_MARKET) for bids in every_bid
    )
