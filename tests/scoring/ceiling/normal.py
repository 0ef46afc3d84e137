"""A process with closed forms: one imbalance price, the day-ahead price plus an autoregression."""

import numpy as np

from dermarket import Problem

STEPS, MEMORY, SHOCK = 4, 0.6, 10.0
DA_PRICE = np.array([30.0, 34.0, 42.0, 38.0])


class NormalLaw:
    """Output is `sizes` times 4 plus an autoregression, and `load`. Shortfall adds `spread`."""

    weather_noises, market_noises, usual_price, load = 1, 1, DA_PRICE, 0.0

    def __init__(self, prices_hidden, auction_spread=0.0, spread=0.0, sizes=(1.0,), **terms):
        self.prices_hidden, self.auction_noises = prices_hidden, STEPS if auction_spread else 0
        self.auction_spread, self.spread, self.sizes = auction_spread, spread, np.array(sizes)
        self.template = Problem(
            generation=np.zeros((1, STEPS, len(sizes))),
            da_price=DA_PRICE,
            rt_price=np.zeros((1, STEPS)),
            penalty_price=np.zeros(STEPS),
            **{"storage_capacity": 2, "max_commitment": 8, "charging": "grid"} | terms,
        )

    def auction(self, normals):
        moved = normals if self.auction_noises else np.zeros((len(normals), 1))
        price = self.usual_price + self.auction_spread * moved
        return np.stack([price, -price], axis=-1)  # only the first part is the price

    def derived(self, da_price):
        return {}

    def first_weather(self, normals):
        return normals

    def first_market(self, normals):
        return SHOCK * normals

    def next_weather(self, weather, normals):
        return MEMORY * weather + normals

    def next_market(self, market, normals):
        return MEMORY * market + SHOCK * normals

    def volumes(self, step, weather):
        output = np.maximum(4 + weather, 0) * self.sizes
        return output + self.load, np.full(output.shape, self.load)

    def prices(self, step, auction, weather, market):
        price = auction[..., 0] + (market + 0 * weather)[..., 0]
        return price, price + self.spread

    def signals(self, weather, market):
        return np.concatenate([market, market**2, weather], axis=-1)
