"""Correct output forecasts by what day-ahead prices say: a windy day is a cheap one."""

import numpy as np

from dermarket.compiled import Floats

# The ridge penalty: as if this many more days had shown no relation.
RIDGE_DAYS = 20


class Correction:
    """A ridge regression of each party's forecast errors on its forecast and the prices."""

    def __init__(self, forecast: Floats, output: Floats, da: Floats) -> None:
        """Fit to `forecast` and `output` (day, time, party) and `da` (day, time)."""
        self._unit = np.median(np.abs(da)) or 1.0
        self._seen_prices = np.quantile(da, [0.01, 0.99])
        self._weights = []
        for party in range(forecast.shape[2]):
            features = self._features(forecast[:, :, party], da).reshape(da.size, -1)
            errors = (output[:, :, party] - forecast[:, :, party]).ravel()
            gram = features.T @ features
            ridge = np.diag(RIDGE_DAYS / len(da) * gram.diagonal() + 1e-12)
            self._weights.append(np.linalg.solve(gram + ridge, features.T @ errors))

    def apply(self, forecast: Floats, da: Floats) -> Floats:
        """Correct one day or several. A forecast of nothing, as for solar at night, is kept."""
        errors = [self._features(forecast[..., i], da) @ w for i, w in enumerate(self._weights)]
        return np.where(forecast > 0, np.maximum(forecast + np.stack(errors, axis=-1), 0), 0)

    def _features(self, forecast: Floats, da: Floats) -> Floats:
        price = np.arcsinh(np.clip(da, *self._seen_prices) / self._unit) - np.arcsinh(1)
        level = price.mean(axis=-1, keepdims=True)
        plain = [1.0, price - level, level]
        columns = [*plain, *(forecast * term for term in plain), forecast.mean(-1, keepdims=True)]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
