"""Tomorrow's bid: the scored policy's, from what is known at gate closure."""

import datetime
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dermarket.advice.bids import Bids, bids_of
from dermarket.advice.knowledge import Knowledge
from dermarket.advice.local_day import LocalDay, Part, checked_date
from dermarket.advice.prospects import Prospects, prospects_of
from dermarket.advice.sizes import without_batteries
from dermarket.compiled import Floats
from dermarket.data.markets.history import Market
from dermarket.data.tasks import Task, load_task
from dermarket.data.tasks.assembly import assemble_at, assemble_task
from dermarket.data.tasks.forecasts import days_back
from dermarket.data.tasks.loading import PortfolioSource, read_source
from dermarket.data.tasks.task_file import Period, TaskFile
from dermarket.data.tasks.timing import retimed, timing_of
from dermarket.errors import InputError, check_choice
from dermarket.market.problem import Problem
from dermarket.market.records import RULES
from dermarket.market.reshaping import joined
from dermarket.market.risk import Risk
from dermarket.market.terms import PRICED_TERMS, refuse_unknown
from dermarket.oracles.request import Request
from dermarket.policies import BASELINES, Baseline
from dermarket.policies.planner import RECENT_DAYS, Planner
from dermarket.policies.spreads import standard_error, with_guard
from dermarket.simulation.acting import has_method
from dermarket.simulation.env import env_for

DEFAULT_POLICY = "stochastic-dp"
MUCH_IMBALANCE = 0.25  # of output and load


def bid(
    data: Any = None,
    date: Any = None,
    *,
    task: Any = None,
    forecast: Any = None,
    prices: Any = None,
    stored: float | Mapping[str, float] | None = None,
    risk_weight: float = 0.0,
    risk_level: float = 0.95,
    policy: str = DEFAULT_POLICY,
    rule: str | None = None,
    pricing: str | None = None,
    timezone: str | None = None,
    portfolio: PortfolioSource = None,
    timing: str | None = None,
    episode_days: int | None = None,
    da_price_known: bool | None = None,
    imbalance_price_known: bool | None = None,
    bid_levels: int | None = None,
    train_until: Any = None,
    out: Any = None,
) -> Bids:
    """Bids for one local calendar day, from nothing that is unknown at its gate closure.

    Parameters
    ----------
    data, task : a market folder or a `Market`; or else a catalogue name or a task file
    date : the day of delivery, such as "2025-03-30"
    forecast : a file or data frame of members' forecast output, which must cover the day
    prices : a file or series of day-ahead prices that are known: the day's own, or today's
    stored : MWh in the batteries when the day begins: a total, or a dict by member
    risk_weight, risk_level : as for `solve`. With a weight of 0 the bids are the policy's own.
    policy : the baseline that bids
    rule, pricing, timezone, portfolio, timing : as for `evaluate`
    episode_days, da_price_known, imbalance_price_known, bid_levels : as for `load_task`
    train_until : the last training day; by default that of a task which ends with `date`
    out : a CSV file to write the bids to
    """
    risk, wanted = Risk(risk_weight, risk_level), checked_date("date", date)
    check_choice("policy", policy, BASELINES)
    if data is None and task is None:
        raise InputError("There is no history to bid from. Give a market folder as data (--data).")
    whole, name, settings = read_source(task, data, pricing, timezone, portfolio, timing == "live")
    rule = check_choice("rule", settings.rule if rule is None else rule, RULES)
    keys = {
        "timing": timing,
        "episode_days": episode_days,
        "da_price_known": da_price_known,
        "imbalance_price_known": imbalance_price_known,
        "bid_levels": bid_levels,
    }
    market, day = _as_known(whole, wanted, forecast, prices, keys, settings.synthetic is not None)
    settings, notes = _with_training(settings, train_until, day, market)
    own_part = next(part for part in day.parts if part.start == day.start)
    main = _with_stored(_task_until(own_part, market, name, settings, day), stored)
    refuse_unknown("bid", PRICED_TERMS, main.market_terms)
    plans = _plans(main, market, settings, day, rule, policy)
    offer = np.hstack([plan.offer[:, steps] for plan, steps in plans.values()])
    own = plans[day.start][0]
    scenarios = joined(own.scenarios, [(plan.scenarios, steps) for plan, steps in plans.values()])
    parts = [(plan.trusted(risk), steps) for plan, steps in plans.values()]
    planned = Request(joined(own.scenarios, parts), rule, risk=risk)
    prospects = prospects_of(offer, own.policy, scenarios, main.timing, planned)
    if not settings.periods:
        notes += _training_note(whole, main, day)
    notes += _size_notes(main, market) + _imbalance_note(prospects, scenarios)
    bids = bids_of(main, day, scenarios, prospects, planned, policy, notes)
    if out is not None:
        bids.to_csv(out)
    return bids


@dataclass(eq=False)
class _DayPlan:
    """A policy at the gate closure of a task's last day, which it takes for an episode's first."""

    task: Task
    rule: str
    policy: Baseline

    def __post_init__(self) -> None:
        task = self.task
        if has_method(self.policy, "fit"):
            self.policy.fit(task.training(), self.rule)  # type: ignore[attr-defined]
        env = env_for(task, self.rule, split="all")
        env.reset(options={"day": len(task.dates) - 1, "days": 1})
        # The history ends here, but trading goes on, so stored energy keeps its worth overnight.
        self._view = replace(env.view(), days=task.episode_days)
        self._planner = self.policy if isinstance(self.policy, Planner) else Planner()
        self.offer: Floats = self.policy.offer(self._view)
        self.scenarios = self._planner.planning_problem(self._view)

    def trusted(self, risk: Risk) -> Problem:
        """The scenarios that a bid is optimised on. A risk weight needs the prices' own spread."""
        if risk.weight and self.task.timing == "live":
            return with_guard(self.scenarios, standard_error(self._view.outlook(RECENT_DAYS)))
        return self._planner.bidding_problem(self._view)


def _plans(
    main: Task, market: Market, settings: TaskFile, day: LocalDay, rule: str, policy: str
) -> dict[pd.Timestamp, tuple[_DayPlan, slice]]:
    """A plan for each task day that the local day touches, and the steps that it takes of it.

    The batteries are planned over the main day, so they are idle in an hour that it lacks.
    """
    trained = _until(settings, market, _last_training_day(main))
    plans = {}
    for part in day.parts:
        task, date = main, part.date
        if part.start != day.start:
            task = without_batteries(_task_until(part, market, main.name, trained, day))
        if task.dates[-1] != np.datetime64(date):
            raise InputError(
                f"{main.name}: {day.date} cannot be bid for, because {date} has "
                f"{task.left_out[date]}. Give more history, without gaps."
            )
        plans[part.start] = _DayPlan(task, rule, BASELINES[policy]()), part.steps
    return plans


def _task_until(part: Part, market: Market, name: str, settings: TaskFile, day: LocalDay) -> Task:
    """The task whose last day holds `part`."""
    if day.live:
        return assemble_at(part.offset, market, name, settings, part.date)
    return assemble_task(market, name, settings, part.date)


def _as_known(
    market: Market,
    date: datetime.date,
    forecast: Any,
    prices: Any,
    keys: dict[str, Any],
    synthetic: bool,
) -> tuple[Market, LocalDay]:
    """The market at gate closure and the day, under the timing that fits what is known of prices.

    A history that is not `synthetic` gains the day's prices later. They must not change its bids,
    so they count only if the notes' timing was asked for.
    """
    load = market.load is not None and bool(market.load.fillna(0).to_numpy().any())
    terms = retimed(market.name, market.portfolio, load, keys)
    day, live = LocalDay.of(market, date), timing_of(terms, load) == "live"
    asked = synthetic or terms.timing == "notes"
    if not live and (asked or prices is not None):
        known, given = _knowledge(market, day, forecast, prices)
        if known.has_prices and (given or asked):
            known.notes.append(
                f"Warning: the bids use the day-ahead prices of {date}, as the notes' timing does. "
                "A real auction sets them after gate closure. To bid without them, give --timing "
                "live."
            )
            terms = terms.model_copy(update={"da_price_known": True})
            return replace(known.market(True), portfolio=terms), day
    day = day if synthetic else day.played_live()
    known, given = _knowledge(market, day, forecast, prices)
    prices_known = live and (terms.da_price_known or (given and keys["da_price_known"] is None))
    if not live:
        known.notes.append(
            f"The day-ahead prices of {date} are not known at gate closure, so the bids go by "
            'a forecast of them, under timing "live". Score that game with '
            "`dermarket compare --timing live`."
        )
    terms = terms.model_copy(update={"timing": "live", "da_price_known": prices_known})
    return replace(known.market(prices_known), portfolio=terms), day


def _knowledge(market: Market, day: LocalDay, forecast: Any, prices: Any) -> tuple[Knowledge, bool]:
    """What is known with the files that were given, and whether `prices` has the day's own."""
    known = Knowledge(market, day)
    if forecast is not None:
        known.add_forecast(forecast)
    return known, prices is not None and known.add_prices(prices)


def _with_training(
    settings: TaskFile, train_until: Any, day: LocalDay, market: Market
) -> tuple[TaskFile, list[str]]:
    """The settings with training that ends as asked, and before gate closure in any case."""
    latest = day.date - datetime.timedelta(days_back(day.gate_closure_hour))
    if train_until is not None:
        last = checked_date("train_until", train_until)
        if last > latest:
            raise InputError(
                f"train_until is {last}, which is not over at the gate closure for {day.date}. "
                f"Give {latest} or earlier."
            )
        return _until(settings, market, last), []
    if settings.train is not None and settings.train.last > latest:
        return _until(settings, market, latest), [
            f"The task trains until {settings.train.last}, which is after gate closure. These bids "
            f"learn only until {latest}, so they differ from the scored policy's."
        ]
    return settings, []


def _until(settings: TaskFile, market: Market, last: datetime.date) -> TaskFile:
    train = settings.train or Period(first=market.prices.index[0].date(), last=last)
    never = Period(first=datetime.date.max, last=datetime.date.max)
    periods = {"train": train.model_copy(update={"last": last}), "validation": never, "test": never}
    return settings.model_copy(update=periods)


def _last_training_day(task: Task) -> datetime.date:
    return task.dates[task.split("train")[-1]].item()


def _with_stored(task: Task, stored: float | Mapping[str, float] | None) -> Task:
    if stored is None:
        return task
    capacity = dict(zip(task.members, task.actual(0).storage_capacity.tolist(), strict=True))
    if isinstance(stored, Mapping):
        held = {
            name: _checked_energy(f"stored[{name!r}]", mwh, capacity[name])
            for name, mwh in stored.items()
            if check_choice("stored", name, capacity) is not None
        }
    else:
        total = sum(capacity.values())
        share = _checked_energy("stored", stored, total) / (total or 1.0)
        held = {name: share * mwh for name, mwh in capacity.items()}
    return task.with_members({name: {"initial_charge_mwh": mwh} for name, mwh in held.items()})


def _checked_energy(argument: str, mwh: Any, capacity: float) -> float:
    number = isinstance(mwh, numbers.Real) and not isinstance(mwh, bool)
    if not (number and (0 <= mwh <= capacity or math.isclose(mwh, capacity))):
        raise InputError(
            f"{argument} is {mwh!r:.60}. Give MWh from 0 to the battery capacity, {capacity:g}, "
            "or raise battery_mwh in the portfolio."
        )
    return min(float(mwh), capacity)


def _training_note(whole: Market, main: Task, day: LocalDay) -> list[str]:
    if whole.generation.dropna(how="all").index[-1] < day.start + day.steps * day.step:
        return []
    try:
        scored = _last_training_day(load_task(data=whole, timing=main.timing))
    except InputError:
        return []  # there is no scorecard to differ from
    if scored == _last_training_day(main):
        return []
    match = f" For its bids, give train_until (--train-until) {scored}."
    past = (day.date - scored).days >= days_back(day.gate_closure_hour)
    return [f"A scorecard of all this history trains until {scored}." + match * past]


def _size_notes(task: Task, market: Market) -> list[str]:
    """Warn of sizes that suit a benchmark and would spoil a real bid."""
    members, notes = market.portfolio.members, []
    if any(member.rescale for member in members.values()):
        notes.append(
            "Warning: output and forecasts are rescaled to size_mw, so these bids are not for the "
            "sites as metered. For real sites, give a portfolio with rescale = false."
        )
    limits = task.actual(0).max_commitment
    above = (task.forecast[-1] - task.load_forecast[-1]).max(axis=0) > limits
    unsized = [m.size_mw is None and m.max_commitment_mw is None for m in members.values()]
    if (capped := task.members[above & unsized]).size:
        notes.append(
            f"Warning: the forecast of {capped[0]!r} is above its peak on the training days, "
            "which limits its bids. Give each member its size_mw in the portfolio."
        )
    return notes


def _imbalance_note(prospects: Prospects, day: Problem) -> list[str]:
    volume = day.probability @ (day.generation + day.load).sum(axis=(1, 2))
    if not prospects.deliberate > MUCH_IMBALANCE * volume > 0:
        return []
    return [
        f"These bids leave {prospects.deliberate:,.1f} MWh unbalanced on purpose, "
        f"{prospects.deliberate / volume:.0%} of output and load, because the pricing rewards it. "
        "Grid operators may forbid that. --policy forecast bids what it expects to deliver."
    ]
