"""The one path from a market's history, real or synthetic, to a task."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from dermarket.compiled import Floats
from dermarket.data.markets.history import Market
from dermarket.data.markets.portfolio import Portfolio
from dermarket.data.tasks.clocks import auction_steps, live_offset, notes_offset
from dermarket.data.tasks.days import TOO_EARLY, Days, check_steps, cut_days
from dermarket.data.tasks.forecasts import Dates, days_back
from dermarket.data.tasks.scenarios import FEWEST_SCENARIOS, days_known
from dermarket.data.tasks.sizing import idle_batteries, problem_arguments
from dermarket.data.tasks.task import SPLITS, Task
from dermarket.data.tasks.task_file import Period, TaskFile
from dermarket.data.tasks.timing import check_playable
from dermarket.errors import InputError

FEWEST_PLAYABLE = 6
ENOUGH_DAYS = 14  # leaves that many after the first forecasts and scenarios are made
# Where training and validation end, as shares of the calendar from the first playable day on.
# Testing gets the later half, so that two years of data test on every season.
SPLIT_ENDS = (0.4, 0.5)


def assemble_task(
    market: Market, name: str, settings: TaskFile, upcoming: date | None = None
) -> Task:
    """Cut `market` into days, split them by date, and size its members on the training days.

    With `upcoming`, the task ends with that day, as `cut_days` says.
    """
    check_steps(market)
    standard, offset = _cut_task(market, name, settings, upcoming), live_offset(market)
    if settings.synthetic is not None or _keeps_standard_time(market, offset, standard):
        return standard
    recut: Task | str
    try:
        live = _cut_task(market, name, settings, upcoming, offset, standard)
        recut = replace(live, notes=(*live.notes, _clock_note(market.portfolio, live.clock)))
    except InputError as error:
        recut = str(error)  # it stands in the way of live timing only
    return replace(standard, _recut=recut)._changed(market.portfolio)


def assemble_at(
    offset: pd.Timedelta, market: Market, name: str, settings: TaskFile, upcoming: date
) -> Task:
    """A task to bid for `upcoming` from, whose days are cut at `offset` from UTC."""
    check_steps(market)
    standard = None
    with suppress(InputError):  # a short history may have a day more at `offset`
        standard = None if settings.periods else _cut_task(market, name, settings, upcoming)
    return _cut_task(market, name, settings, upcoming, offset, standard)


def _clock_note(portfolio: Portfolio, clock: str) -> str:
    cut = f"Live timing cuts the history into days at midnight {clock} all year"
    if portfolio.gate_closure_hour < 24:
        return f"{cut}, so that nothing shows before the clock of {portfolio.timezone} reveals it."
    return (
        f"Warning: {cut}. A day that starts before local midnight clears as it starts, and so "
        "before its gate closure. Set gate_closure_hour = 23 to show no price early."
    )


def _keeps_standard_time(market: Market, offset: pd.Timedelta, standard: Task) -> bool:
    """Whether the days and auctions of the local clock are those of standard time."""
    dates = np.arange(standard.dates[0], standard.dates[-1] + 1)
    on_time = auction_steps(market, offset, dates) == standard.gate_step
    return bool(offset == notes_offset(market) and on_time.all())


def _cut_task(
    market: Market,
    name: str,
    settings: TaskFile,
    upcoming: date | None,
    offset: pd.Timedelta | None = None,
    split_like: Task | None = None,
) -> Task:
    portfolio = market.portfolio
    days, left_out, notes = cut_days(market, upcoming, offset)
    check_playable(name, portfolio, days.load is not None)
    early = days_known(days, portfolio.known_hour) < FEWEST_SCENARIOS
    left_out |= dict.fromkeys(days.dates[early].tolist(), TOO_EARLY)
    left_out = dict(sorted(left_out.items()))
    playable = days.dates[~early]
    periods = settings.periods
    if periods:
        splits = {split: periods[split].among(playable) for split in SPLITS}
        for split in SPLITS if upcoming is None else ("train",):
            _check_filled(name, split, periods[split], playable)
    else:
        # Both timings split at the same dates, so that neither trains on the other's test days.
        calendar = (split_like.dates, split_like.left_out) if split_like else (playable, left_out)
        late = days_back(portfolio.known_hour) - days_back(portfolio.gate_closure_hour)
        enough = len(calendar[0]) >= FEWEST_PLAYABLE
        splits = _split_at(_split_starts(*calendar), playable) if enough else {}
        if splits and late and upcoming is None:  # no test day's bid may learn from late data
            known = splits["test"][0] - days_back(portfolio.known_hour)
            splits["train"] = splits["train"][splits["train"] <= known]
        if not (splits and len(splits["train"])):
            raise _too_little(name, playable, left_out, late)
    seen = days.dates <= splits["train"][-1]
    scale, nameplate = _sized(name, portfolio, days, days.generation[seen].max(axis=(0, 1)))
    peak_load = None if days.load is None else days.load[seen].max(axis=(0, 1))
    if peak_load is not None and (peak_load[scale != 1] > 0).any():
        notes.append(
            "rescale changes output only: load stays as load.csv gives it. Set rescale = false to "
            "keep the two in proportion."
        )
    arguments = problem_arguments(portfolio, nameplate, peak_load, 24 / days.da.shape[1])
    notes += idle_batteries(
        portfolio, days.generation.max(axis=(0, 1)), arguments["min_commitment"]
    )
    if portfolio.known_hour < portfolio.gate_closure_hour:
        notes.append(
            f"When a day is bid, meter readings are {portfolio.meter_delay_hours:g} hours old, and "
            f"imbalance prices {portfolio.imbalance_price_delay_hours:g}."
        )
    if left_out:
        notes.append(f"Days left out: {_summary(left_out)}.")
    task = Task(
        name=name,
        description=settings.description or f"The days of {market.name}",
        rule=settings.rule,
        synthetic=settings.synthetic is not None,
        scenarios=settings.scenarios,
        notes=(*market.notes, *notes),
        _portfolio=portfolio,
        _days=days.rescaled(scale),
        _left_out=left_out,
        _splits=splits,
        _nameplate=nameplate,
        _arguments=arguments,
        _peak_load=peak_load,
        _scale=scale,
        _settings=settings,
        _live_offset=offset,
    )
    task.actual(0)  # refuses batteries and limits that cannot be, before any play
    return task


def _summary(left_out: Mapping[date, str]) -> str:
    """The count and dates of each kind of reason. The column that has a gap is not shown."""
    by_kind = defaultdict(list)
    for day, reason in left_out.items():
        by_kind[reason.partition(" '")[0]].append(str(day))
    parts = []
    for kind, dates in by_kind.items():
        shown = ", ".join(dates) if len(dates) < 5 else f"between {dates[0]} and {dates[-1]}"
        parts.append(f"{len(dates)} for {kind} ({shown})")
    return "; ".join(parts)


def _check_filled(name: str, split: str, period: Period, playable: Dates) -> None:
    if not len(period.among(playable)):
        span = f"runs from {playable[0]} to {playable[-1]}" if len(playable) else "has none at all"
        raise InputError(
            f"{name}: {split} has no playable day from {period.first} to {period.last}; the data "
            f"{span}. Change the dates or give more history."
        )


def _split_starts(playable: Dates, left_out: Mapping[date, str]) -> Dates:
    """The first dates of validation and of testing.

    They split the calendar, not the list of days, so that a later gap moves no boundary.
    """
    end = np.datetime64(max([playable[-1].item(), *left_out])) + np.timedelta64(1, "D")
    span = int((end - playable[0]).astype(int))
    train_end, test_start = (int(share * span) for share in SPLIT_ENDS)
    return playable[0] + np.array([train_end, max(test_start, train_end + 1)], "timedelta64[D]")


def _split_at(starts: Dates, playable: Dates) -> dict[str, Dates]:
    """The days of each split; or nothing, if there are none to test on."""
    parts = np.split(playable, np.searchsorted(playable, starts))
    return dict(zip(SPLITS, parts, strict=True)) if len(parts[2]) else {}


def _too_little(name: str, playable: Dates, left_out: Mapping[date, str], late: int) -> InputError:
    """`late` is how many days the delays of the data add before a day is known."""
    needed = ENOUGH_DAYS + 5 * late
    lost = f" Left out: {_summary(left_out)}." if left_out else ""
    return InputError(
        f"{name}: too little history: {len(playable)} playable days cannot fill both a training "
        f"and a later test period.{lost} Give at least {needed} consecutive days of prices "
        "and generation without gaps, and four weeks or more for a useful score."
    )


def _sized(name: str, portfolio: Portfolio, days: Days, peak: Floats) -> tuple[Floats, Floats]:
    """The factor on each member's output, and its nameplate in MWh a step."""
    step_hours = 24 / days.da.shape[1]
    nameplate, scale = peak.copy(), np.ones_like(peak)
    for i, (label, member) in enumerate(portfolio.members.items()):
        if member.size_mw is None:
            continue
        nameplate[i] = member.size_mw * step_hours
        if member.rescale and peak[i] > 0:
            scale[i] = nameplate[i] / peak[i]
        elif member.rescale and days.generation[:, :, i].any():
            raise InputError(
                f"{name}: member {label!r} has no output on the training days, so it cannot be "
                "rescaled. Give its real size_mw with rescale = false in portfolio.toml, or "
                "remove its column."
            )
    return scale, nameplate
