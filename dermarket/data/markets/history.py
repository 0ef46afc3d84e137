"""A market's history, as a folder or the synthetic generator supplies it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd
from pydantic import AwareDatetime, Field

from dermarket.data.markets.portfolio import Portfolio
from dermarket.data.markets.settings import Settings
from dermarket.market.terms import TERMS

# What a market folder may hold: the columns of prices.csv, and the tables of members.
_ADDED = [column for term in TERMS.values() for column in term.columns]
PRICE_COLUMNS = ("da", "rt", "penalty", *(c.name for c in _ADDED if c.table == "prices"))
MEMBER_FRAMES = ("generation", "forecast", *(c.table for c in _ADDED if c.table != "prices"))


class FinerPrices(Settings):
    """That the latest day-ahead prices come at a finer step than the market's history has."""

    format_version: int = 1
    since: AwareDatetime
    minutes: int = Field(ge=1, le=60)

    def __str__(self) -> str:
        return (
            f"Day-ahead prices come every {self.minutes} minutes since "
            f"{self.since:%Y-%m-%d %H:%M %Z}, but the history has longer steps"
        )

    @property
    def fix(self) -> str:
        """What gives bids at the step that is traded."""
        return f"import with step={self.minutes} (--step {self.minutes})"


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """Prices and output on one regular index of UTC interval starts. NaN marks a gap."""

    name: str
    prices: pd.DataFrame  # da, rt and optionally penalty and da_forecast, in money per MWh
    generation: pd.DataFrame  # mean MW, a column per member
    forecast: pd.DataFrame | None  # day-ahead forecasts, with the columns of `generation`
    portfolio: Portfolio  # names exactly the columns of `generation`
    notes: tuple[str, ...] = ()  # what was assumed or changed while reading, for the user
    load: pd.DataFrame | None = None  # mean MW consumed, with the columns of `generation`
    ahead: "Market | None" = None  # the steps after the history: tomorrow's forecast, for one
    finer_prices: FinerPrices | None = None  # if so, a bid at `step` would not fit the auction

    @property
    def step(self) -> pd.Timedelta:
        """The length of one interval."""
        return self.prices.index[1] - self.prices.index[0]

    @property
    def frames(self) -> dict[str, pd.DataFrame]:
        """The tables that the market has, by name."""
        tables = {name: getattr(self, name) for name in ("prices", *MEMBER_FRAMES)}
        return {name: frame for name, frame in tables.items() if frame is not None}

    def with_ahead(self) -> "Market":
        """The history and the steps ahead of it on one index, with NaN for what is not known."""
        if self.ahead is None:
            return self
        later = self.ahead.frames
        joined = {name: pd.concat([frame, later[name]]) for name, frame in self.frames.items()}
        return replace(self, ahead=None, **joined)

    def __repr__(self) -> str:
        index = self.prices.index
        return (
            f"Market({self.name!r}, {self.generation.shape[1]} members, "
            f"{index[0]} to {index[-1]}"
            + (f", every {self.step.total_seconds() / 60:g} minutes)" if len(index) > 1 else ")")
        )


def with_members(
    market: Market, portfolio: Portfolio, change: Callable[[pd.DataFrame], pd.DataFrame]
) -> Market:
    """`market` under `portfolio`, with `change` made to each table of members."""
    frames = {name: change(frame) for name, frame in market.frames.items() if name != "prices"}
    ahead = market.ahead and with_members(market.ahead, portfolio, change)
    return replace(market, portfolio=portfolio, ahead=ahead, **frames)
