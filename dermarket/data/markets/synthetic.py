"""A seeded synthetic market. No value in it was observed anywhere.

Regional weather drives every site's output and, with demand, how tight the market is. The
day-ahead price is a supply curve at the forecast tightness; the real-time price is the same curve
after the day's surprises, plus rare jumps. Every random series is a Gaussian one that remembers
only its last value, so a history can be continued from any step.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from dermarket.compiled import Floats
from dermarket.data.markets.history import Market
from dermarket.data.markets.portfolio import Portfolio
from dermarket.data.reading.times.zones import in_standard_time

Kind = Literal["solar", "wind"]
LoadKind = Literal["homes", "business"]

FIRST_DAY = date(2021, 1, 1)
REGION = 0  # the stream of regional draws; sites count from 1


class Noise(NamedTuple):
    """A standard normal series: the number of its stream of draws, and how long it remembers."""

    stream: int
    hours: float


FORESEEN = {"solar": Noise(0, 16.0), "wind": Noise(2, 34.0)}
MISSED = {"solar": Noise(1, 10.0), "wind": Noise(3, 10.0)}
DEMAND = (Noise(4, 300.0), Noise(5, 12.0))
LOAD = Noise(9, 6.0)


@dataclass(frozen=True)
class Climate:
    """The constants of one kind of market. Tightness is in rough standard deviations."""

    latitude: float
    clearness: float  # logit of the usual share of clear-sky output
    windiness: float  # logit of the usual share of nameplate output
    wind_swing: float  # standard deviation of that logit
    morning_peak: float  # tightness added by demand
    evening_peak: float
    summer_peak: float
    solar_relief: float  # tightness removed by the region's sites at nameplate output
    wind_relief: float
    usual_price: float  # money per MWh
    slope: float  # money per MWh for each unit of tightness
    scarcity_from: float  # the tightness at which the curve turns steeply up
    surprise: float  # standard deviation of real-time tightness around its forecast
    surprise_hours: float  # how long a surprise lasts
    lean: float  # mean surprise; below 0, real time is usually the cheaper market
    jump: float  # typical size of a real-time jump, in money per MWh


CLIMATES = {
    "temperate": Climate(
        latitude=51,
        clearness=0.3,
        windiness=-1.1,
        wind_swing=1.4,
        morning_peak=0.7,
        evening_peak=1.0,
        summer_peak=0.0,
        solar_relief=1.9,
        wind_relief=2.3,
        usual_price=110,
        slope=42,
        scarcity_from=3.1,
        surprise=1.25,
        surprise_hours=0.9,
        lean=-0.1,
        jump=250,
    ),
    "spiky": Climate(
        latitude=31,
        clearness=1.2,
        windiness=-0.4,
        wind_swing=1.2,
        morning_peak=0.3,
        evening_peak=1.2,
        summer_peak=0.8,
        solar_relief=0.2,
        wind_relief=2.3,
        usual_price=32,
        slope=13,
        scarcity_from=1.1,
        surprise=0.55,
        surprise_hours=3.5,
        lean=-0.2,
        jump=120,
    ),
}
CLIMATES["sunny"] = replace(
    CLIMATES["temperate"],
    evening_peak=1.5,
    solar_relief=4.2,
    usual_price=135,
    slope=55,
    surprise_hours=2.0,
    lean=0.3,
)


class Clock:
    """The time axis, and smooth random series along it."""

    def __init__(self, seed: int, days: int, step_minutes: int, draw: int | None = None) -> None:
        self.seed = seed
        # A longer key gives streams that no seed does.
        self._draw = () if draw is None else divmod(draw, 2**32)
        self.step_hours = step_minutes / 60
        self.index = pd.date_range(
            FIRST_DAY, periods=days * 1440 // step_minutes, freq=f"{step_minutes}min", tz="UTC"
        ).rename("time")
        elapsed = (np.arange(len(self.index)) + 0.5) * self.step_hours
        self.hour = elapsed % 24
        self.winter = np.cos(2 * np.pi * (elapsed / 24 + 10) / 365.25)
        self.weekend = self.index.day_of_week.to_numpy() >= 5

    def memory(self, noise: Noise) -> float:
        """The correlation between one step of `noise` and the next."""
        return float(np.exp(-self.step_hours / noise.hours))

    def series(self, site: int, noise: Noise) -> Floats:
        """One site's values of `noise`."""
        # numpy promises never to change RandomState's streams, and makes no such promise for
        # Generator. One stream a series keeps a site the same whatever else is generated.
        key = [self.seed, site, noise.stream, *self._draw]
        draws = np.random.RandomState(key).standard_normal(len(self.hour))
        memory = self.memory(noise)
        draws[1:] *= np.sqrt((1 + memory) / (1 - memory))
        return pd.Series(draws).ewm(alpha=1 - memory, adjust=False).mean().to_numpy()

    def bump(self, at: float, hours: float) -> Floats:
        """A daily bell curve of height 1."""
        return np.exp(-0.5 * (((self.hour - at + 12) % 24 - 12) / hours) ** 2)

    def lead(self, timezone: str) -> int:
        """How many steps the zone's standard time is ahead of UTC, rounded down."""
        first = in_standard_time(self.index[:1], timezone)[0]
        return int((first - pd.Timestamp(FIRST_DAY)) // (self.index[1] - self.index[0]))


def at_site(regional: Floats, own: Floats, regional_variance: float = 0.5) -> Floats:
    """A site's standard normal value, from its region's and its own."""
    return np.sqrt(regional_variance) * regional + np.sqrt(1 - regional_variance) * own


def output_share(ceiling: Floats, foreseen: Floats, missed: Floats | float = 0.0) -> Floats:
    """Output as a share of nameplate. With nothing `missed`, its forecast."""
    return ceiling / (1 + np.exp(-(foreseen + 0.5 * missed)))


def load_share(usual: Floats, noise: Floats) -> Floats:
    """Load as a share of `load_mw`."""
    return usual * np.exp(0.2 * noise - 0.02)


class Weather:
    """What drives one kind of site."""

    def __init__(self, clock: Clock, climate: Climate, kind: Kind) -> None:
        self.clock, self.kind = clock, kind
        if kind == "solar":
            self.swing, self.relief = 1.0, climate.solar_relief
            self.usual = climate.clearness - 0.5 * clock.winter
            self.ceiling = _clear_sky(clock, climate.latitude)
        else:
            self.swing, self.relief = climate.wind_swing, climate.wind_relief
            self.usual = climate.windiness + 0.5 * clock.winter
            self.ceiling = np.ones_like(clock.hour)
        self._foreseen = clock.series(REGION, FORESEEN[kind])
        self._missed = clock.series(REGION, MISSED[kind])

    def foreseen(self, site: int) -> Floats:
        """The logit of the forecast's share of `ceiling`."""
        weather = self._foreseen
        if site != REGION:
            weather = at_site(weather, self.clock.series(site, FORESEEN[self.kind]), 0.65)
        return self.usual + self.swing * weather

    def output(self, site: int) -> tuple[Floats, Floats]:
        """(forecast, actual), as shares of nameplate."""
        foreseen, missed = self.foreseen(site), self._missed
        if site != REGION:
            missed = at_site(missed, self.clock.series(site, MISSED[self.kind]))
        return output_share(self.ceiling, foreseen), output_share(self.ceiling, foreseen, missed)


def _clear_sky(clock: Clock, latitude: float) -> Floats:
    """The sine of the sun's height, or 0 at night."""
    north, tilt = np.radians(latitude), np.radians(-23.44) * clock.winter
    turn = np.cos(np.pi * (clock.hour - 12) / 12)
    return np.maximum(np.sin(north) * np.sin(tilt) + np.cos(north) * np.cos(tilt) * turn, 0)


def usual_load(clock: Clock, kind: LoadKind) -> Floats:
    """The expected load, as a share of `load_mw`. Its mean is about 1."""
    if kind == "business":
        return 0.65 + np.where(clock.weekend, 0.2, 1.3) * clock.bump(13, 3.5)
    morning = np.where(clock.weekend, clock.bump(10, 2.5), clock.bump(7.5, 1.5))
    return (0.6 + 0.6 * morning + 1.15 * clock.bump(19, 2.5)) * (1 + 0.2 * clock.winter)


def usual_demand(clock: Clock, climate: Climate) -> Floats:
    """The tightness that the hour, the weekday and the season add."""
    return (
        climate.morning_peak * clock.bump(8, 2)
        + climate.evening_peak * clock.bump(18.5, 2.2)
        - climate.summer_peak * clock.winter * clock.bump(17, 4)
        - 0.4 * clock.weekend
    )


def demand(usual: Floats, slow: Floats, quick: Floats) -> Floats:
    """The tightness that demand adds, given the two series of `DEMAND`."""
    return usual + 0.5 * slow + 0.55 * quick


def real_time_noises(climate: Climate) -> tuple[Noise, Noise, Noise]:
    """The series that move the real-time price alone: two of surprises, and one of jumps."""
    return Noise(6, climate.surprise_hours), Noise(8, 20.0), Noise(7, 1.5)


def day_ahead_price(climate: Climate, tightness: Floats) -> Floats:
    """The published price at a forecast tightness."""
    return _supply_curve(climate, tightness, below_zero=0.4).round(2)


def real_time_price(
    climate: Climate, tightness: Floats, quick: Floats, slow: Floats, trigger: Floats
) -> Floats:
    """The published price at an actual tightness, given the series of `real_time_noises`."""
    surprise = climate.lean + climate.surprise * (quick + 0.4 * slow)
    jumps = climate.jump * np.expm1(2 * np.maximum(trigger - 2.4, 0))
    jumps -= 12 * climate.slope * np.maximum(-trigger - 2.4, 0)
    return (_supply_curve(climate, tightness + surprise, below_zero=1.0) + jumps).round(2)


def _supply_curve(climate: Climate, tightness: Floats, below_zero: float) -> Floats:
    """Linear, then steep up to a cap; flatter below 0, where plants switch off."""
    price = climate.usual_price + climate.slope * tightness
    scarcity = 5000 / (1 + 100 * np.exp(-2.6 * (tightness - climate.scarcity_from)))
    return np.where(price < 0, below_zero * price, price) + scarcity


def _prices(
    clock: Clock, climate: Climate, weather: Mapping[Kind, Weather], timezone: str
) -> pd.DataFrame:
    relief = [kind.relief * np.stack(kind.output(REGION)) for kind in weather.values()]
    foreseen, actual = np.sum(relief, axis=0)
    usual = usual_demand(clock, climate)
    noises = [clock.series(REGION, noise) for noise in DEMAND]
    # The forecast carries on the demand behind the last price that is known at gate closure.
    steps = np.arange(len(usual))
    ahead = (clock.lead(timezone) + steps) % round(24 / clock.step_hours) + 1
    last = steps - ahead
    expected = [
        np.where(last >= 0, values[np.maximum(last, 0)], 0.0) * clock.memory(noise) ** ahead
        for noise, values in zip(DEMAND, noises, strict=True)
    ]
    surprises = [clock.series(REGION, noise) for noise in real_time_noises(climate)]
    prices = {
        "da": day_ahead_price(climate, demand(usual, *noises) - foreseen),
        "rt": real_time_price(climate, demand(usual, *noises) - actual, *surprises),
        "da_forecast": day_ahead_price(climate, demand(usual, *expected) - foreseen),
    }
    return pd.DataFrame(prices, index=clock.index)


def _load(
    clock: Clock, members: list[str], loads: Mapping[str, tuple[LoadKind, float]]
) -> pd.DataFrame:
    load = pd.DataFrame(0.0, clock.index, members)
    regional = clock.series(REGION, LOAD)
    for name, (kind, load_mw) in loads.items():
        noise = at_site(regional, clock.series(members.index(name) + 1, LOAD))
        load[name] = load_share(usual_load(clock, kind), noise).round(4) * load_mw
    return load


def synthetic_market(
    portfolio: Portfolio,
    kinds: dict[str, Kind],
    *,
    climate: str = "temperate",
    seed: int = 0,
    days: int = 730,
    step_minutes: int = 60,
    loads: Mapping[str, tuple[LoadKind, float]] | None = None,
    draw: int | None = None,
) -> Market:
    """History from 1 January 2021, in UTC, for members of the given kinds and `size_mw`.

    Prices do not depend on the members, and more days or members leave the earlier ones unchanged.
    `loads` gives some members a kind of load and its mean MW. Each `draw` is another history of
    the same distribution, which no seed gives.
    """
    clock, constants = Clock(seed, days, step_minutes, draw), CLIMATES[climate]
    weather = {kind: Weather(clock, constants, kind) for kind in get_args(Kind)}
    members = list(portfolio.members)
    power_mw = np.empty((2, len(members), len(clock.index)))
    for position, (name, member) in enumerate(portfolio.members.items()):
        shares = np.round(weather[kinds[name]].output(position + 1), 4)
        power_mw[:, position] = shares * (member.size_mw or 0.0)
    forecast, generation = (
        pd.DataFrame(values.T, clock.index, members, copy=False) for values in power_mw
    )
    prices = _prices(clock, constants, weather, portfolio.timezone)
    load = _load(clock, members, loads) if loads else None
    note = "Synthetic data: generated from a seed, not observed in any market."
    return Market("synthetic", prices, generation, forecast, portfolio, (note,), load)
