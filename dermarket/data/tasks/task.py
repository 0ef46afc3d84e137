"""A task: days to play, their split by date, and each day as a `Problem`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dermarket.compiled import Floats, Ints, frozen
from dermarket.data.markets.portfolio import Member, Portfolio
from dermarket.data.markets.settings import check_settings
from dermarket.data.markets.synthetic import FIRST_DAY
from dermarket.data.reading.times.zones import offset_name
from dermarket.data.tasks.clocks import STANDARD_TIME
from dermarket.data.tasks.days import Days, cut_days
from dermarket.data.tasks.episodes import run_lengths, spread, tiled
from dermarket.data.tasks.fingerprints import fingerprint_of
from dermarket.data.tasks.forecasts import Dates
from dermarket.data.tasks.scenarios import (
    FEWEST_SCENARIOS,
    days_known,
    edges_of,
    replay_da_prices,
    replay_load,
    replay_past,
)
from dermarket.data.tasks.sizing import problem_arguments
from dermarket.data.tasks.task_file import Synthetic, TaskFile
from dermarket.data.tasks.term_series import SeriesFromKeys
from dermarket.data.tasks.timing import UNDER_NOTES, check_playable, live_terms, retimed, timing_of
from dermarket.errors import InputError, check_choice, check_count
from dermarket.market.declarations import DISPATCH
from dermarket.market.pricing import imbalance_prices
from dermarket.market.problem import Problem
from dermarket.market.terms import TERMS

SPLITS = ("train", "validation", "test")
KEPT_OUTLOOKS = 8  # policies ask for the same few at every turn


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """Days of one market for one portfolio. `load_task` makes one.

    A `day` is a position in `dates`. Energy is MWh a step and prices are money per MWh. Arrays
    are read-only and hold the playable days only.
    """

    name: str
    description: str
    rule: str  # the market rule to play unless another is asked for
    synthetic: bool
    scenarios: int  # how many past days an outlook holds unless another number is asked for
    notes: tuple[str, ...]  # what was assumed or left out, for the user
    _portfolio: Portfolio
    _days: Days  # the playable days, after some that only serve as their scenarios
    _left_out: Mapping[date, str]
    _splits: Mapping[str, Dates]
    _nameplate: Floats  # (member), MWh a step
    _arguments: Mapping[str, Any]  # those of `Problem` that are the same every day
    _peak_load: Floats | None = None  # (member) on the training days, if there is load
    _scale: Floats | None = None  # (member), the factor by which output was rescaled
    _settings: TaskFile | None = None
    _draw: int | None = None  # which fresh history of a synthetic task this is, if any
    _live_offset: pd.Timedelta | None = None  # from UTC, if days are not cut in standard time
    # The same history cut for the other timing, where that differs; or why it cannot be played.
    _recut: "Task | str | None" = None

    def __repr__(self) -> str:
        days = ", ".join(f"{len(self.split(name))} {name}" for name in SPLITS)
        return f"Task({self.name!r}, {len(self.members)} members, {days} days)"

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def pricing(self) -> str:
        return self._portfolio.pricing

    @property
    def penalty_known(self) -> bool:
        """Whether the penalty price is known when committing."""
        return self.pricing == "fixed" and (self.da_price_known or self._days.penalty is not None)

    @cached_property
    def timing(self) -> str:
        """What a trader knows, and when: "notes" (the source's timing) or "live"."""
        return timing_of(self._portfolio, self._days.load is not None)

    @property
    def episode_days(self) -> int:
        """The most consecutive days in an episode: 1 under the notes' timing."""
        return int(self._live_key("episode_days"))

    @property
    def da_price_known(self) -> bool:
        """Whether a bidder sees the day-ahead prices, and not only their forecast."""
        return bool(self._live_key("da_price_known"))

    @property
    def imbalance_price_known(self) -> bool:
        """Whether a step's imbalance prices are seen before its dispatch."""
        return bool(self._live_key("imbalance_price_known"))

    @property
    def bid_levels(self) -> int:
        """How many commitments an offer holds for each step."""
        return int(self._live_key("bid_levels"))

    @property
    def gate_step(self) -> int:
        """How many steps of the day before delivery are over when a day is bid."""
        return self._portfolio.gate_closure_hour * self.steps // 24

    @property
    def meter_delay_hours(self) -> float:
        """How old the latest meter reading is when a day is bid."""
        return self._portfolio.meter_delay_hours

    @property
    def imbalance_price_delay_hours(self) -> float:
        """How old the latest imbalance price is when a day is bid."""
        return self._portfolio.imbalance_price_delay_hours

    @property
    def auction_step(self) -> Ints:
        """For each day, how many are over when its auction clears: `gate_step`, or more."""
        steps = self._days.auction_step
        return np.full(len(self.dates), self.gate_step) if steps is None else steps[self._first :]

    @property
    def clock(self) -> str:
        """The clock whose midnight starts a day: "standard time", or such as "UTC+02:00"."""
        offset = self._live_offset
        return STANDARD_TIME if offset is None else offset_name(offset.total_seconds())

    @property
    def currency(self) -> str:
        return self._portfolio.currency

    @property
    def timezone(self) -> str:
        return self._portfolio.timezone

    @property
    def steps(self) -> int:
        """Steps in a day."""
        return self._days.da.shape[1]

    @property
    def step_hours(self) -> float:
        return 24 / self.steps

    @cached_property
    def members(self) -> pd.Index:
        return pd.Index(list(self._portfolio.members), name="member")

    @property
    def left_out(self) -> dict[date, str]:
        """Each day of the data that cannot be played, with the reason."""
        return dict(self._left_out)

    @property
    def dates(self) -> Dates:
        """The playable days, ascending, on the task's `clock`."""
        return self._days.dates[self._first :]

    @property
    def generation(self) -> Floats:
        """Shape (day, time, member)."""
        return self._days.generation[self._first :]

    @property
    def forecast(self) -> Floats:
        """The day-ahead forecast of `generation`."""
        return self._days.forecast[self._first :]

    @property
    def da_price(self) -> Floats:
        """Shape (day, time)."""
        return self._days.da[self._first :]

    @property
    def load(self) -> Floats:
        """Consumption, shaped like `generation`. Zeros if there is none."""
        return self._or_zeros(self._days.load)

    @property
    def load_forecast(self) -> Floats:
        """The day-ahead forecast of `load`."""
        return self._or_zeros(self._days.load_forecast)

    @property
    def da_forecast(self) -> Floats:
        """`da_price` as a bidder expects it: the price itself if that is known."""
        return self._da_forecast[self._first :]

    @cached_property
    def penalty_forecast(self) -> Floats:
        """The penalty price if both prices were `da_forecast`. Shape (day, time)."""
        return frozen(self._priced(slice(self._first, None), self.da_forecast, self.da_forecast)[1])

    @cached_property
    def edges(self) -> Floats:
        """The prices between the levels of an offer. Shape (day, time, bid_levels - 1)."""
        if self.bid_levels == 1:
            return frozen(np.zeros((*self.da_price.shape, 0)))
        return frozen([self._edges(row) for row in range(self._first, len(self._days.dates))])

    @property
    def rt_price(self) -> Floats:
        """The surplus price under the task's pricing, before curtailment. Shape (day, time)."""
        return self._imbalance_prices[0]

    @property
    def penalty_price(self) -> Floats:
        """Shape (day, time)."""
        return self._imbalance_prices[1]

    @cached_property
    def market_terms(self) -> frozenset[str]:
        """The terms that its problems may have, as `Problem.market_terms` names them."""
        stated = live_terms(self._portfolio, self._days.load is not None)
        return self.outlook(0).market_terms | {name for name in stated if TERMS[name].arguments}

    @cached_property
    def term_series(self) -> dict[str, Floats]:
        """The series of the terms in use, such as "premium". Shape (day, time, member)."""
        return self._series.at(self.da_price)

    @cached_property
    def term_forecasts(self) -> dict[str, Floats]:
        """`term_series` as a bidder expects them: the mean over the day's price scenarios."""
        rows = range(self._first, len(self._days.dates)) if self.term_series else ()
        days = [self._series.at(self._da_scenarios(row, self._past(row))) for row in rows]
        return {name: frozen([day[name].mean(axis=0) for day in days]) for name in self.term_series}

    @cached_property
    def fingerprint(self) -> str:
        """A short hash of the days, their splits and the portfolio, whatever timing is played."""
        recut = None if self._live_offset is None else self._recut
        standard = recut if isinstance(recut, Task) else self
        return fingerprint_of(standard._days, standard._splits, self._portfolio, self.scenarios)

    def split(self, name: str) -> Ints:
        """The days of "train", "validation", "test" or "all"."""
        if check_choice("split", name, (*SPLITS, "all")) == "all":
            return np.arange(len(self.dates))
        return np.flatnonzero(self._split_numbers == SPLITS.index(name))

    def run_length(self, day: int) -> int:
        """How many consecutive playable days start at `day`, within its split."""
        return int(self._runs[self._row(day) - self._first])

    def episodes(self, split: str = "test", days: int | None = None) -> list[tuple[int, int]]:
        """Disjoint (first day, length) pairs that hold `days` days of a split, or all of them.

        They are spread evenly, last at most `episode_days`, and cross no gap or split boundary.
        """
        every = tiled(self.split(split), self._runs, self.episode_days)
        return every if days is None else spread(every, check_count("days", days))

    def actual(self, day: int, days: int = 1) -> Problem:
        """`days` consecutive days from `day` as they turned out: one scenario, with no edges."""
        row, count, history = self._row(day), check_count("days", days), self._days
        rows = slice(row, row + count)
        dates = history.dates[rows]
        if len(dates) < count or (dates[-1] - dates[0]).astype(int) >= count:
            raise InputError(
                f"days is {days}, but there are not that many playable days in a row from "
                f"{dates[0]}. Give at most run_length({day}), which is {self.run_length(day)}."
            )
        surplus, penalty = self._priced(rows, history.da[rows], history.rt[rows])
        shape = (1, count * self.steps, len(self.members))
        return self._problem(
            dates[:1],
            generation=history.generation[rows].reshape(shape),
            load=None if history.load is None else history.load[rows].reshape(shape),
            da_price=history.da[rows].ravel(),
            rt_price=surplus.reshape(1, -1),
            penalty_price=penalty.reshape(1, -1),
        )

    def outlook(self, day: int, scenarios: int | None = None, cleared: bool = False) -> Problem:
        """The day as it looked at gate closure: a scenario for each of the latest past days.

        There are fewer than `scenarios` where the history is shorter. Each is labelled with the
        date that it comes from. With `cleared`, the auction's prices are known and there are no
        edges; nothing else is known that was not before.
        """
        row, kept = self._row(day), self._outlooks
        past = self._past(row, scenarios)
        key = (row, past.start, bool(cleared) and (self.bid_levels > 1 or not self.da_price_known))
        if (outlook := kept.get(key)) is None:
            if len(kept) >= KEPT_OUTLOOKS:
                kept.pop(next(iter(kept), key), None)
            outlook = kept[key] = self._outlook(row, past, key[2])
        return outlook

    def _outlook(self, row: int, past: slice, cleared: bool) -> Problem:
        history = self._days
        da = history.da[row] if cleared else self._da_scenarios(row, past)
        generation, rt = replay_past(history, row, past, self._nameplate, da)
        surplus, penalty = self._priced(row, da, rt)
        return self._problem(
            history.dates[past],
            generation=generation,
            load=replay_load(history, row, past),
            da_price=da,
            rt_price=surplus,
            penalty_price=penalty,
            bid_prices=None if cleared or self.bid_levels == 1 else self._edges(row),
        )

    def training(self) -> "Task":
        """This task with every day after its last training day removed."""
        return self._until(self.dates[self.split("train")[-1]].item())

    def _until(self, last: date) -> "Task":
        recut = self._recut
        if isinstance(recut, Task):  # a day of standard time may end after the live one
            recut = recut._until(last - timedelta(self._live_offset is not None))
        return replace(
            self,
            _recut=recut,
            _days=self._days.select(self._days.dates <= np.datetime64(last)),
            _left_out={day: why for day, why in self._left_out.items() if day <= last},
        )

    def fresh(self, seed: int) -> "Task":
        """Like `training`, but with days newly drawn from a synthetic task's generator.

        Each `seed` gives days of its own, which share no random draw with any task's. Members'
        limits stay as they are.
        """
        source, draw = self._generator("Fresh training days"), check_count("seed", seed, 0) % 2**64
        training = self.training()
        last = training.dates[-1]
        length = min((last.item() - FIRST_DAY).days + 2, source.days)
        days = cut_days(source.model_copy(update={"days": length}).market(draw))[0]
        days = days.select(days.dates <= last)
        days = days if self._scale is None else days.rescaled(self._scale)
        return replace(training, _days=days, _draw=draw)

    def with_members(self, changes: Mapping[str, Mapping[str, Any]]) -> "Task":
        """The same days with other batteries or limits: ``{"wind": {"battery_mwh": 10}}``.

        The keys are those of a member in `portfolio.toml`, but for `size_mw` and `rescale`.
        """
        members = dict(self._portfolio.members)
        for name, keys in changes.items():
            old = members[check_choice("member", name, members)]
            stated = old.model_dump(include=set(Member.model_fields) & old.model_fields_set)
            members[name] = new = check_settings(f"member {name!r}", stated | dict(keys), Member)
            if (new.size_mw, new.rescale) != (old.size_mw, old.rescale):
                raise InputError(
                    f"member {name!r}: size_mw and rescale change the days themselves. Give them "
                    "to load_task, in its portfolio."
                )
        return self._changed(self._portfolio.model_copy(update={"members": members}))

    def _retimed(self, asked: Mapping[str, Any]) -> "Task":
        """This task with `timing` and the keys of live timing as `asked`, where not None."""
        if all(value is None for value in asked.values()):
            return self
        portfolio = retimed(self.name, self._portfolio, self._days.load is not None, asked)
        changed = self._changed(portfolio)
        same = all(getattr(changed, key) == getattr(self, key) for key in ("timing", *UNDER_NOTES))
        return self if same else changed

    def _changed(self, portfolio: Portfolio) -> "Task":
        """This history under `portfolio`, in the days that its timing plays."""
        task, load = self, self._days.load is not None
        check_playable(self.name, portfolio, load)
        live = timing_of(portfolio, load) == "live"
        if self._recut is not None and live == (self._live_offset is None):
            if isinstance(self._recut, str):
                raise InputError(self._recut)
            task = replace(self._recut, _recut=replace(self, _recut=None))
        arguments = problem_arguments(portfolio, task._nameplate, task._peak_load, self.step_hours)
        task = replace(task, _portfolio=portfolio, _arguments=arguments)
        task.actual(0)  # refuses batteries and limits that cannot be, before any play
        return task

    def _generator(self, wanted: str) -> Synthetic:
        if self._settings is None or self._settings.synthetic is None:
            raise InputError(
                f"{wanted} must be drawn from a market's law, and {self.name!r} is history, whose "
                "law is not known. Do without, or choose a synthetic task: `dermarket list` names "
                "them."
            )
        return self._settings.synthetic

    def _live_key(self, key: str) -> Any:
        return getattr(self._portfolio, key) if self.timing == "live" else UNDER_NOTES[key]

    def _or_zeros(self, values: Floats | None) -> Floats:
        return self._zeros if values is None else values[self._first :]

    @cached_property
    def _outlooks(self) -> dict[tuple[int, int, bool], Problem]:
        return {}

    @cached_property
    def _zeros(self) -> Floats:
        return frozen(np.zeros(self.generation.shape))

    @cached_property
    def _known(self) -> Ints:
        return days_known(self._days, self._portfolio.known_hour)

    @cached_property
    def _first(self) -> int:
        return int(np.sum(self._known < FEWEST_SCENARIOS))

    @cached_property
    def _split_numbers(self) -> Ints:
        """For each day, its split's position in SPLITS, or -1 if it is in none."""
        periods = self._settings.periods if self._settings else {}
        numbers = np.full(len(self.dates), -1)
        for number, name in enumerate(SPLITS):
            dates = self._splits[name]
            if periods:
                dates = periods[name].among(self.dates, self.episode_days)
            numbers[np.isin(self.dates, dates)] = number
        return numbers

    @cached_property
    def _runs(self) -> Ints:
        return run_lengths(self.dates, self._split_numbers)

    @property
    def _da_forecast(self) -> Floats:
        days = self._days
        forecast = days.da if self.da_price_known else days.da_forecast
        if forecast is None:
            raise InputError(f"{self.name}: was pickled without price forecasts. Load it again.")
        return forecast

    @cached_property
    def _imbalance_prices(self) -> tuple[Floats, Floats]:
        playable = slice(self._first, None)
        surplus, penalty = self._priced(playable, self.da_price, self._days.rt[playable])
        return frozen(surplus), frozen(penalty)

    def _priced(self, rows: int | slice, da: Floats, rt: Floats) -> tuple[Floats, Floats]:
        terms = self._portfolio
        penalty = None if self._days.penalty is None else self._days.penalty[rows]
        fee = terms.deviation_fee_per_mwh
        return imbalance_prices(da, rt, self.pricing, terms.penalty_factor, penalty, fee)

    def _row(self, day: int) -> int:
        if check_count("day", day, least=0) >= len(self.dates):
            raise InputError(f"day is {day}. Give a position in dates, 0 to {len(self.dates) - 1}.")
        return self._first + int(day)

    def _past(self, row: int, scenarios: int | None = None) -> slice:
        count = check_count("scenarios", self.scenarios if scenarios is None else scenarios)
        known = int(self._known[row])
        return slice(max(known - count, 0), known)

    def _da_scenarios(self, row: int, past: slice) -> Floats:
        """Over (scenario, time), or over (time) if the price is known."""
        if self.da_price_known:
            return self._days.da[row]
        return replay_da_prices(self._days, self._da_forecast, row, past)

    def _edges(self, row: int) -> Floats:
        return edges_of(np.atleast_2d(self._da_scenarios(row, self._past(row))), self.bid_levels)

    @cached_property
    def _series(self) -> SeriesFromKeys:
        return SeriesFromKeys(self._portfolio, self.step_hours)

    def _problem(self, sources: Dates, **arrays: Any) -> Problem:
        arguments = {**self._arguments, **self._series.derived(arrays["da_price"])}
        if self.timing == "live" and arguments["curtailment"]:
            arguments["curtailment"] = DISPATCH
        labels = {"member": self.members, "scenario": sources.astype(str).tolist()}
        return Problem(**arrays, **arguments, labels=labels)
