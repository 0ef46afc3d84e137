"""The settings in a task's TOML file."""

from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from dermarket.data.markets.history import Market
from dermarket.data.markets.portfolio import Member, Portfolio, Terms
from dermarket.data.markets.settings import Settings, check_settings
from dermarket.data.markets.synthetic import Kind, LoadKind, synthetic_market
from dermarket.data.reading.times.zones import in_standard_time
from dermarket.data.tasks.forecasts import Dates

MAX_SYNTHETIC_VALUES = 50_000_000

ClimateName = Literal["temperate", "spiky", "sunny"]


class Period(Settings):
    """Every `every`th block of days from `first` to `last`, both included."""

    first: date
    last: date
    every: int = Field(default=1, ge=1, le=100_000)
    block_days: int | None = Field(default=None, ge=1, le=100_000)  # None is one episode

    def among(self, dates: Dates, episode_days: int = 1) -> Dates:
        """Those of `dates` that the period takes."""
        elapsed = (dates - np.datetime64(self.first)).astype(int)
        inside = (elapsed >= 0) & (dates <= np.datetime64(self.last))
        return dates[inside & (elapsed // (self.block_days or episode_days) % self.every == 0)]


class Sites(Member):
    """`count` synthetic members of one design. Each has weather of its own."""

    kind: Kind
    size_mw: float = Field(ge=0)
    count: int = Field(default=1, ge=1, le=100_000)
    load_mw: float = Field(default=0.0, ge=0)  # about the mean
    load_kind: LoadKind = "homes"


class Shift(Settings):
    """Another climate, from the day `first` on."""

    first: date
    climate: ClimateName


class Synthetic(Terms):
    """A synthetic market: its generator's settings, its terms and its members."""

    climate: ClimateName = "temperate"
    shift: Shift | None = None
    seed: int = Field(default=0, ge=0, lt=2**32)
    days: int = Field(default=730, ge=1, le=36_600)
    step_minutes: Literal[5, 10, 15, 20, 30, 60] = 60
    members: dict[str, Sites] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        count = sum(sites.count for sites in self.members.values())
        values = count * self.days * 1440 // self.step_minutes
        if values > MAX_SYNTHETIC_VALUES:
            raise ValueError(
                f"members times steps is {values:,}; the limit is {MAX_SYNTHETIC_VALUES:,}. "
                "Ask for fewer members or days"
            )
        if len(self.sites) < count:
            raise ValueError("a member has the name of a numbered one, such as wind_1. Rename it")
        return self

    @property
    def sites(self) -> dict[str, Sites]:
        """Each member by its own name."""
        return {
            name if sites.count == 1 else f"{name}_{number + 1}": sites
            for name, sites in self.members.items()
            for number in range(sites.count)
        }

    def climate_on(self, day: date) -> str:
        """The name of the climate that holds on `day`."""
        return self.shift.climate if self.shift and day >= self.shift.first else self.climate

    def market(self, draw: int | None = None) -> Market:
        """Generate the history, or with `draw` another one of the same distribution."""
        market = self._market_in(self.climate, draw)
        if self.shift is None:
            return market
        local = in_standard_time(pd.DatetimeIndex(market.prices.index[:1]), self.timezone)[0]
        elapsed = pd.Timestamp(self.shift.first) - local.tz_localize(None)
        first = max(-(-elapsed // pd.Timedelta(minutes=self.step_minutes)), 0)
        if first >= len(market.prices):
            return market
        later = self._market_in(self.shift.climate, draw)
        spliced = {
            name: pd.concat([getattr(market, name)[:first], getattr(later, name)[first:]])
            for name in ("prices", "generation", "forecast")
        }
        return replace(market, **spliced)

    def _market_in(self, climate: str, draw: int | None) -> Market:
        members = self.sites
        terms = self.model_dump(include=set(Terms.model_fields))
        return synthetic_market(
            check_settings("synthetic", terms | {"members": members}, Portfolio),
            {name: sites.kind for name, sites in members.items()},
            climate=climate,
            seed=self.seed,
            days=self.days,
            step_minutes=self.step_minutes,
            loads={name: (s.load_kind, s.load_mw) for name, s in members.items() if s.load_mw},
            draw=draw,
        )


class Folder(Settings):
    """A market folder. Paths start from the task file's own folder."""

    path: str
    portfolio: str | None = None
    timezone: str | None = None
    pricing: Literal["markup", "fixed", "dual", "single"] | None = None
    timing: Literal["notes", "live"] | None = None


class TaskFile(Settings):
    """One source of days, the rule to play, and optionally the dates of the splits."""

    format_version: int = 1
    description: str = ""
    rule: Literal["individual", "pooled", "shared", "peer"] = "pooled"
    scenarios: int = Field(default=30, ge=1)
    train: Period | None = None
    validation: Period | None = None
    test: Period | None = None
    synthetic: Synthetic | None = None
    folder: Folder | None = None

    @property
    def periods(self) -> dict[str, Period]:
        """The splits that have dates: all three, or none."""
        named = {"train": self.train, "validation": self.validation, "test": self.test}
        return {name: period for name, period in named.items() if period is not None}

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        if len(self.periods) not in (0, 3):
            raise ValueError("give all of train, validation and test, or none of them")
        for (name, period), (later, following) in pairwise(self.periods.items()):
            if following.first <= period.last:
                raise ValueError(
                    f"{later} starts on {following.first}, but {name} lasts until {period.last}. "
                    f"Start {later} after {name} ends"
                )
        return self
