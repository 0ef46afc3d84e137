"""The conditional distribution of a synthetic task's day, given all that a bidder has seen."""

from dataclasses import fields
from functools import cached_property
from typing import Any, get_args

import numpy as np

from dermarket.compiled import Floats
from dermarket.data.markets import synthetic
from dermarket.data.markets.synthetic import DEMAND, LOAD, MISSED, REGION, Kind, Noise
from dermarket.data.tasks.days import Days
from dermarket.data.tasks.forecasts import days_back
from dermarket.data.tasks.task import Task
from dermarket.data.tasks.task_file import Synthetic
from dermarket.market.problem import Problem

KINDS = get_args(Kind)
EARLIER_DAYS = 60  # left playable before the continuations, for observations of the recent past


def require_generator(task: Task) -> Synthetic:
    """The settings of the task's generator. Real history has none, and is refused."""
    return task._generator("The ceiling's continuations of each day")


class _Series:
    """Some of the generator's AR(1) series, and their values when they were last observable."""

    def __init__(self, clock: synthetic.Clock, ahead: list[tuple[int, Noise, int]], start: int):
        """Each is (site, noise, how many steps before `start` it ceases to be observable)."""
        self.keys = [(site, noise) for site, noise, _ in ahead]
        self.first_unseen = [start - unseen for *_, unseen in ahead]
        self.memory = np.array([clock.memory(noise) for _, noise, _ in ahead])
        self._correlation = self.memory ** np.array([unseen for *_, unseen in ahead])
        pairs = zip(self.keys, self.first_unseen, strict=True)
        self._last = np.array([clock.series(*key)[first - 1] for key, first in pairs])

    def before_day(self, normals: Floats) -> Floats:
        return self._correlation * self._last + np.sqrt(1 - self._correlation**2) * normals

    def after(self, values: Floats, normals: Floats) -> Floats:
        return self.memory * values + np.sqrt(1 - self.memory**2) * normals


class SyntheticDay:
    """One day of a task as a `scoring.ceiling.distribution.Distribution`.

    What the forecasts foresee is fixed. Each other series goes on from its last value that a bid
    can depend on: output and real-time prices from the last whole day before gate closure, load
    from gate closure, and demand from the last known day-ahead price. The weather is the region's
    misses, each site's, and then the region's load and each consumer's.
    """

    def __init__(self, task: Task, day: int) -> None:
        generator, date, steps = require_generator(task), task.dates[day].item(), task.steps
        self._task, self.template = task, task.outlook(day)
        self.prices_hidden = not task.imbalance_price_known
        self._climate = synthetic.CLIMATES[generator.climate_on(date)]
        elapsed = (date - synthetic.FIRST_DAY).days
        clock = synthetic.Clock(generator.seed, elapsed + 2, generator.step_minutes, task._draw)
        start = elapsed * steps - clock.lead(task.timezone)
        today, sites = slice(start, start + steps), list(generator.sites.values())
        self._set_output(clock, today, [site.kind for site in sites])
        scale = 1.0 if task._scale is None else task._scale
        self._size = np.array([site.size_mw for site in sites]) * task.step_hours * scale
        self._mean_load = np.array([site.load_mw for site in sites]) * task.step_hours
        self._consumers = np.flatnonzero(self._mean_load)
        shapes = {kind: synthetic.usual_load(clock, kind)[today] for kind in ("homes", "business")}
        self._usual_load = np.array([shapes[site.load_kind] for site in sites]).T

        unseen = (days_back(task._portfolio.gate_closure_hour) - 1) * steps
        weather = [(site, MISSED[kind], unseen) for site, kind in self._sources]
        if len(self._consumers):
            consumers = (REGION, *(self._consumers + 1).tolist())
            weather += [(site, LOAD, steps - task.gate_step) for site in consumers]
        market = [(REGION, noise, unseen) for noise in synthetic.real_time_noises(self._climate)]
        self._weather, self._market = _Series(clock, weather, start), _Series(clock, market, start)
        self._demand = _Series(clock, [(REGION, noise, 0) for noise in DEMAND], start)
        self._usual_demand = synthetic.usual_demand(clock, self._climate)[today]
        self._known_demand = np.array([clock.series(REGION, noise)[today] for noise in DEMAND]).T
        self.weather_noises, self.market_noises = len(weather), len(market)
        self.auction_noises = 0 if task.da_price_known else steps * len(DEMAND)

    def _set_output(self, clock: synthetic.Clock, today: slice, kinds: list[Kind]) -> None:
        weather = {kind: synthetic.Weather(clock, self._climate, kind) for kind in KINDS}
        self._sources = [(REGION, kind) for kind in KINDS] + list(enumerate(kinds, start=1))
        self._ceiling = np.array([weather[kind].ceiling[today] for _, kind in self._sources]).T
        foreseen = [weather[kind].foreseen(site)[today] for site, kind in self._sources]
        self._foreseen = np.array(foreseen).T
        self._relief = np.array([weather[kind].relief for kind in KINDS])
        self._region_of = np.array([KINDS.index(kind) for kind in kinds])

    def auction(self, normals: Floats) -> Floats:
        """The day-ahead price and the demand behind it, over (continuation, time, 2)."""
        noises = np.tile(self._known_demand, (len(normals), 1, 1))
        if self.auction_noises:
            latest = self._demand.before_day(np.zeros(len(DEMAND)))
            for step, drawn in enumerate(normals.reshape(noises.shape).swapaxes(0, 1)):
                noises[:, step] = latest = self._demand.after(latest, drawn)
        demand = synthetic.demand(self._usual_demand, noises[..., 0], noises[..., 1])
        regions = slice(len(KINDS))
        foreseen = synthetic.output_share(self._ceiling[:, regions], self._foreseen[:, regions])
        price = synthetic.day_ahead_price(self._climate, demand - foreseen @ self._relief)
        return np.stack([price, demand], axis=-1)

    def derived(self, da_price: Floats) -> dict[str, Floats]:
        return self._task._series.derived(da_price)

    def first_weather(self, normals: Floats) -> Floats:
        return self._weather.before_day(normals)

    def first_market(self, normals: Floats) -> Floats:
        return self._market.before_day(normals)

    def next_weather(self, weather: Floats, normals: Floats) -> Floats:
        return self._weather.after(weather, normals)

    def next_market(self, market: Floats, normals: Floats) -> Floats:
        return self._market.after(market, normals)

    def volumes(self, step: int, weather: Floats) -> tuple[Floats, Floats]:
        sites = slice(len(KINDS), len(self._sources))
        missed = synthetic.at_site(weather[..., self._region_of], weather[..., sites])
        share = synthetic.output_share(
            self._ceiling[step, sites], self._foreseen[step, sites], missed
        )
        load = np.zeros(share.shape)
        if len(self._consumers):
            noise = synthetic.at_site(weather[..., [sites.stop]], weather[..., sites.stop + 1 :])
            used = synthetic.load_share(self._usual_load[step, self._consumers], noise)
            load[..., self._consumers] = used.round(4) * self._mean_load[self._consumers]
        return share.round(4) * self._size, load

    def real_time_price(
        self, step: int, auction: Floats, weather: Floats, market: Floats
    ) -> Floats:
        """As the market publishes it, before any pricing."""
        regions = slice(len(KINDS))
        ceiling, foreseen = self._ceiling[step, regions], self._foreseen[step, regions]
        relief = synthetic.output_share(ceiling, foreseen, weather[..., regions]) @ self._relief
        noises = np.moveaxis(market, -1, 0)
        return synthetic.real_time_price(self._climate, auction[..., 1] - relief, *noises)

    def prices(
        self, step: int, auction: Floats, weather: Floats, market: Floats
    ) -> tuple[Floats, Floats]:
        real_time = self.real_time_price(step, auction, weather, market)
        return self._task._priced(0, auction[..., 0], real_time)

    def signals(self, weather: Floats, market: Floats) -> Floats:
        quick, slow, trigger = np.moveaxis(market, -1, 0)
        surprise = self._climate.surprise * (quick + 0.4 * slow)
        bases = [np.maximum(surprise, 0), np.maximum(surprise - 1, 0), np.tanh(quick), slow**2]
        jumps = np.maximum(trigger - 1, 0)
        return np.stack([quick, slow, trigger, jumps, *bases, weather[..., 0], weather[..., 1]], -1)


class ContinuedTask(Task):
    """A task whose last days are continuations of one day. All have its date and its forecasts."""

    def outlook(self, day: int, scenarios: int | None = None, cleared: bool = False) -> Problem:
        if self.da_price_known or not cleared:
            day = int(np.searchsorted(self.dates, self.dates[day]))
        return super().outlook(day, scenarios, cleared)

    @cached_property
    def _first(self) -> int:
        earlier = int(np.searchsorted(self._days.dates, self._days.dates[-1]))
        return max(Task._first.func(self), earlier - EARLIER_DAYS)  # type: ignore[attr-defined]


def continued_task(task: Task, day: int, **outcomes: Floats) -> Task:
    """`task` with `day` once for each continuation, as its last days.

    `outcomes` are `generation`, `load`, `da` and `rt`, each over the continuations first.
    """
    days, row, count = task._days, task._row(day), len(outcomes["da"])
    rows = np.concatenate([np.arange(task._known[row]), np.full(count, row)])
    arrays: dict[str, Any] = {}
    for name, values in vars(days).items():
        arrays[name] = None if values is None else values[rows]
        if name in outcomes and values is not None:
            arrays[name][-count:] = outcomes[name]
    settings = {field.name: getattr(task, field.name) for field in fields(task)}
    settings["_days"] = Days(**arrays)
    return ContinuedTask(**settings)
