"""Warn of values that read without fault, but look like a wrong unit, column or fill value."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from dermarket.data.markets.history import Market
from dermarket.data.markets.portfolio import Portfolio

FILL_VALUES = (-999999, -99999, -9999, 99999, 999999)
# Further than real series lie apart, and nearer than the units that are mistaken for each other.
PRICE_RATIO, FORECAST_RATIO, SPIKE_RATIO = 20, 3, 20
MOST_FLOWS = 8  # in one site's report


def doubts(market: Market) -> list[str]:
    """A warning for each thing that the user should check."""
    found = [*_of_prices(market.prices), *_of_output(market.generation), *_of_forecasts(market)]
    found += _of_balance(market.generation)
    return [f"Warning: {text}" for text in found]


def _of_prices(prices: pd.DataFrame) -> Iterator[str]:
    levels = prices.abs().quantile(0.75)
    for role, values in prices.items():
        if 0 < levels[role] < 1 or 0 < PRICE_RATIO * levels[role] < levels.max():
            yield (
                f"{role} is mostly below {levels[role]:.3g} per MWh. If its file is per kWh, give "
                f"{role}_unit (--{str(role).replace('_', '-')}-unit), such as EUR/kWh."
            )
        if (filled := values.isin(FILL_VALUES)).any():
            yield (
                f"{role} is {values[filled].iloc[0]:g} at {filled.idxmax():%Y-%m-%d %H:%M} UTC. If "
                "that marks a missing price, empty those cells."
            )


def _of_output(generation: pd.DataFrame) -> Iterator[str]:
    total, spiked = generation.sum(axis=1, skipna=False).to_numpy(), []
    known = ~np.isnan(total)
    for name, column in generation.items():
        values = column.to_numpy()
        running = values[values > 0]
        if len(running) > 100 and running.max() > SPIKE_RATIO * np.quantile(running, 0.99):
            spiked.append(name)
        rest = total[known] - values[known]
        if generation.shape[1] > 2 and rest.any() and np.allclose(values[known], rest, rtol=0.01):
            yield (
                f"{name!r} equals the sum of the other members. If it is their total, delete its "
                "table in portfolio.toml, or output counts twice."
            )
    if spiked:
        column = generation[spiked[0]]
        others = f", as do {len(spiked) - 1:,} more members" if len(spiked) > 1 else ""
        yield (
            f"{spiked[0]!r} has a reading far above its others{others}: {column.max():g} MW at "
            f"{column.idxmax():%Y-%m-%d %H:%M} UTC. If it is a fault, empty that cell."
        )


def _of_balance(generation: pd.DataFrame) -> Iterator[str]:
    """Produced plus imported is consumed plus exported, whatever language names them."""
    known = generation.dropna() if generation.shape[1] <= MOST_FLOWS else pd.DataFrame()
    varying = [name for name, column in known.items() if column.nunique() > 2]
    for one, other in combinations(combinations(varying, 2), 2):
        if len({*one, *other}) < 4:
            continue
        a, b, c, d = (known[name].to_numpy() for name in (*one, *other))
        alike = any(np.allclose(a, twin, rtol=0.01, atol=0) for twin in (c, d))
        if np.allclose(a + b, c + d, rtol=0.01, atol=0) and not alike:
            yield (
                f"{one[0]!r} and {one[1]!r} add up to {other[0]!r} and {other[1]!r}, as one site's "
                "flows do. If they are, choose its output with generation_column "
                "(--generation-column)."
            )
            return


def _of_forecasts(market: Market) -> Iterator[str]:
    if market.forecast is None:
        return
    for name, column in market.forecast.items():
        both = column.notna() & market.generation[name].notna()
        expected, metered = column[both].sum(), market.generation[name][both].sum()
        if 0 < FORECAST_RATIO * min(expected, metered) < max(expected, metered):
            ratio = float(f"{expected / metered:.2g}")
            yield (
                f"the forecast of {name!r} is {ratio:,g} times its output. Check "
                "forecast_unit (--forecast-unit) and generation_unit (--generation-unit)."
            )
            return


def doubts_of_portfolio(place: str, portfolio: Portfolio, generation: pd.DataFrame) -> list[str]:
    """Notes on settings that are valid, but probably not what was meant."""
    notes = []
    for (name, member), peak in zip(portfolio.members.items(), generation.max(), strict=True):
        if member.battery_mw and not member.battery_mwh:
            notes.append(f"{name!r} has battery_mw but no battery_mwh, so it has no battery.")
        size = None if member.rescale else member.size_mw
        if size and peak > 0 and not size / 100 < peak < 2 * size:
            notes.append(
                f"{name!r} has size_mw = {size:g}, but its output peaks at {peak:g} MW. Check "
                "the units, or set rescale = true."
            )
    more = [f"{len(notes) - 3:,} more settings are like these."] if len(notes) > 3 else []
    return [f"{place}: {note}" for note in notes[:3] + more]
