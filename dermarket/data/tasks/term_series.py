"""The series that a portfolio's terms give each day, such as its members' premiums."""

import numpy as np

from dermarket.compiled import Floats, frozen
from dermarket.data.markets.portfolio import Portfolio
from dermarket.data.tasks.sizing import key_values
from dermarket.data.tasks.timing import live_terms
from dermarket.market.terms import TERMS


class SeriesFromKeys:
    """They are worked out afresh for any day-ahead prices, and so are hidden while those are."""

    def __init__(self, portfolio: Portfolio, hours: float) -> None:
        used = live_terms(portfolio, load=False)
        self._arguments = [argument for name in used for argument in TERMS[name].series]
        self._keys = key_values(portfolio, hours)

    def derived(self, da: Floats) -> dict[str, Floats]:
        """The arguments of `Problem` that follow from the day-ahead prices `da`."""
        return {
            a.name: a.derive(self._keys | {"da_price": da}) for a in self._arguments if a.derive
        }

    def at(self, da: Floats) -> dict[str, Floats]:
        """Each series over (row, time, member or 1), for rows of day-ahead prices."""
        da = np.atleast_2d(da)
        derived, series = self.derived(da), {}
        for argument in self._arguments:
            own = derived[argument.name] if argument.derive else self._keys[argument.key]
            own = own if "member" in argument.dims else np.expand_dims(own, -1)
            series[argument.name] = frozen(own + np.zeros((*da.shape, 1)))
        return series
