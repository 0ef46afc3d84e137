"""Tomorrow's bid: the scored policy's, from what is known at gate closure."""

import datetime
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from dermarket.advice import cautions
from dermarket.advice.bids import Bids, bids_of
from dermarket.advice.curves import Curves, spill_prices
from dermarket.advice.gate_view import Parts, local_view, members_forecasts
from dermarket.advice.knowledge import Knowledge
from dermarket.advice.local_day import LocalDay, checked_date
from dermarket.advice.prospects import prospects_of
from dermarket.advice.ticks import Ticks
from dermarket.data.markets.history import Market
from dermarket.data.tasks import Task, load_task
from dermarket.data.tasks.assembly import assemble_at
from dermarket.data.tasks.forecasts import days_back
from dermarket.data.tasks.loading import PortfolioSource, read_source
from dermarket.data.tasks.task_file import Period, TaskFile
from dermarket.data.tasks.timing import retimed, timing_of
from dermarket.errors import InputError, check_choice
from dermarket.market.problem import Problem
from dermarket.market.records import RULES
from dermarket.market.risk import Risk
from dermarket.market.terms import PRICED_TERMS, refuse_unknown
from dermarket.oracles.request import Request
from dermarket.policies import BASELINES, Baseline
from dermarket.policies.planner import RECENT_DAYS, Planner
from dermarket.policies.spreads import standard_error, with_guard
from dermarket.simulation.acting import has_method
from dermarket.simulation.view import View

DEFAULT_POLICY = "stochastic-dp"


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
    mw_step: float | None = None,
    price_step: float | None = None,
    price_limits: tuple[float, float] | str | None = None,
    out: Any = None,
    report: Any = None,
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
    mw_step, price_step : the steps to which volumes and prices are rounded
    price_limits : the exchange's lowest and highest price, such as (-500, 4000)
    out : a CSV file to write the bids to
    report : an HTML file to draw them in
    """
    risk, wanted = Risk(risk_weight, risk_level), checked_date("date", date)
    ticks = Ticks.checked(mw_step, price_step, price_limits)
    player = BASELINES[check_choice("policy", policy, BASELINES)]()
    if data is None and task is None:
        raise InputError("There is no history to bid from. Give a market folder as data (--data).")
    source = task, data, pricing, timezone, portfolio, timing == "live"
    whole, name, settings = read_source(*source, bid_for=wanted)
    rule = check_choice("rule", settings.rule if rule is None else rule, RULES)
    keys = {
        "timing": timing,
        "episode_days": episode_days,
        "da_price_known": da_price_known,
        "imbalance_price_known": imbalance_price_known,
        "bid_levels": bid_levels,
    }
    day = _traded_day(whole, wanted)
    market = _as_known(whole, day, forecast, prices, keys, settings.synthetic is not None)
    settings, notes = _with_training(settings, train_until, day, market)
    parts = _tasks(market, name, settings, day, stored)
    main, spill = parts[0][0], spill_prices(market.portfolio)
    refuse_unknown("bid", PRICED_TERMS, main.market_terms)
    if has_method(player, "fit"):
        player.fit(main.training(), rule)  # type: ignore[attr-defined]
    view = local_view(parts, rule, spill)
    curves = Curves(view, *members_forecasts(parts), spill, ticks, main.step_hours)
    scenarios, trusted = (p.replace(bid_prices=curves.edges) for p in _problems(player, view, risk))
    planned = Request(trusted, rule, risk=risk)
    offer = player.offer(view)
    prospects = prospects_of(offer, player, scenarios, main.timing, planned, curves.fitted)
    if not settings.periods:
        notes += _training_note(whole, main, day)
    notes += cautions.size_notes(main, market.portfolio) + cautions.pooling_notes(scenarios, rule)
    notes += cautions.buying_notes(prospects, scenarios, rule)
    notes += cautions.connection_notes(prospects, curves, planned.acting, day)
    notes += cautions.curve_notes(curves, prospects.offer, scenarios)
    rounding = curves.fitted(offer) - curves.fitted(offer, rounded=False)
    notes += cautions.imbalance_notes(prospects, scenarios, rounding)
    bids = bids_of(main, day, curves, scenarios, prospects, planned, policy, notes)
    bids._write(out, report)
    return bids


def _problems(policy: Baseline, view: View, risk: Risk) -> tuple[Problem, Problem]:
    """The scenarios that a bid is played on, and those that it is optimised on."""
    planner = policy if isinstance(policy, Planner) else Planner()
    scenarios = planner.planning_problem(view)
    if risk.weight and view.timing == "live":  # a risk weight needs the prices' own spread
        return scenarios, with_guard(scenarios, standard_error(view.outlook(RECENT_DAYS)))
    return scenarios, planner.bidding_problem(view)


def _traded_day(market: Market, date: datetime.date) -> LocalDay:
    day, finer = LocalDay.of(market, date), market.finer_prices
    if finer is not None and finer.since < day.end:
        raise InputError(
            f"{market.name}: {finer}, so {date} would get only {len(day.times)} bids. "
            f"To bid for every price, {finer.fix}. If your exchange takes the longer products too, "
            f"import with --step {day.step.seconds // 60}."
        )
    return day


def _tasks(market: Market, name: str, settings: TaskFile, day: LocalDay, stored: Any) -> Parts:
    """A task that ends with each part of the local day, and the steps that it takes of it."""
    parts: list[tuple[Task, slice]] = []
    for part in day.parts:
        task = assemble_at(part.offset, market, name, settings, day.date)
        if task.dates[-1] != np.datetime64(day.date):
            raise InputError(
                f"{name}: {day.date} cannot be bid for, because it has {task.left_out[day.date]}. "
                "Give more history, without gaps."
            )
        parts.append((_with_stored(task, stored) if not parts else task, part.steps))
        settings = _until(settings, market, _last_training_day(task))
    return parts


def _as_known(
    market: Market, day: LocalDay, forecast: Any, prices: Any, keys: dict[str, Any], synthetic: bool
) -> Market:
    """The market at gate closure, under the timing that fits what is known of prices.

    A history that is not `synthetic` gains the day's prices later. They must not change its bids,
    so they count only if the notes' timing was asked for.
    """
    load = market.load is not None and bool(market.load.fillna(0).to_numpy().any())
    terms = retimed(market.name, market.portfolio, load, keys)
    known, live = Knowledge(market, day), timing_of(terms, load) == "live"
    if forecast is not None:
        known.add_forecast(forecast)
    given = prices is not None and known.add_prices(prices)
    if not live and known.has_prices and (given or synthetic or terms.timing == "notes"):
        known.notes.append(
            f"Warning: the bids use the day-ahead prices of {day.date}, as the notes' timing does. "
            "A real auction sets them after gate closure. To bid without them, give --timing live."
        )
        return known.market(terms.model_copy(update={"da_price_known": True}))
    if not live:
        known.notes.append(
            f"The day-ahead prices of {day.date} are not known at gate closure, so the bids go by "
            'a forecast of them, under timing "live". Score that game with '
            "`dermarket compare --timing live`."
        )
    cleared = live and (terms.da_price_known or (given and keys["da_price_known"] is None))
    return known.market(terms.model_copy(update={"timing": "live", "da_price_known": cleared}))


def _with_training(
    settings: TaskFile, train_until: Any, day: LocalDay, market: Market
) -> tuple[TaskFile, list[str]]:
    """The settings with training that ends as asked, and before gate closure in any case."""
    latest = day.date - datetime.timedelta(days_back(market.portfolio.known_hour))
    if train_until is not None:
        last = checked_date("train_until", train_until)
        if last > latest:
            raise InputError(
                f"train_until is {last}, which is not known at the gate closure for {day.date}. "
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
    past = (day.date - scored).days >= days_back(whole.portfolio.known_hour)
    return [f"A scorecard of all this history trains until {scored}." + match * past]
