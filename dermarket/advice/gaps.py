"""What a bid assumes where some members have data and others have none.

A scenario needs every member's day. A few days that one member lacks are left out, as a scorecard
leaves them out. If that would cost many, as with a new site, the member's own days stand in.
"""

from typing import Any

import numpy as np
import pandas as pd

from dermarket.advice.local_day import LocalDay
from dermarket.compiled import Flags, Floats
from dermarket.data.markets.portfolio import Portfolio
from dermarket.data.reading.names import choices
from dermarket.data.tasks.clocks import DAY
from dermarket.data.tasks.forecasts import Dates
from dermarket.errors import InputError
from dermarket.scoring.report.wording import counted

METERS = {"generation": "output", "load": "load"}  # each table of readings, and its word
FEW = 0.1  # the share of days that may be left out: of all, and of the recent ones
RECENT_DAYS = 30
DONOR_DAYS = 28  # a member's latest days, which stand in for those that it lacks
FEWEST_FOR_BIAS = 7  # of those; the mean error of fewer is luck, and would look certain
LONGEST_SILENCE = 7 * DAY  # of one member's meter, if it has no forecast to go by
MOST_NOTES = 5

Frames = dict[str, pd.DataFrame]


def not_started(frames: Frames, terms: Portfolio, day: LocalDay, notes: list[str]) -> list[str]:
    """The members that are left out, since nothing is known of them yet."""
    unread = pd.concat([frames[name].isna().all() for name in METERS if name in frames], axis=1)
    tables = [frame.max() for name, frame in frames.items() if name != "prices"]
    known = pd.concat(tables, axis=1).max(axis=1) > 0
    absent = [
        name
        for name, member in terms.members.items()
        if unread.loc[name].any() and (not known[name] or (member.rescale and unread.loc[name, 0]))
    ]
    if absent:
        notes.append(
            f"Warning: the bids for {day.date} leave out {choices(absent)}, with no meter readings "
            "yet. To bid for a new site, give its size_mw, without rescale, and its forecast "
            "(--forecast). A battery alone needs a column of zeros in generation.csv."
        )
    return absent


def late_members(market: str, frames: Frames, day: LocalDay, due: pd.Timestamp) -> list[str]:
    """Warn of meters whose readings end before they are `due`, or refuse those long silent."""
    notes = []
    for table in (table for table in METERS if table in frames):
        frame = frames[table]
        for name in frame.columns[frame.max() > 0]:
            if (end := frame[name].last_valid_index() + day.step) >= due:
                continue
            since = f"the {METERS[table]} of {name!r} ends at {day.on_clock(end)}"
            forecast = frames.get("forecast") if table == "generation" else None
            if forecast is not None and forecast[name].notna().any():
                notes.append(f"Warning: {since}. Its bids go by its forecast.")
            elif due - end <= LONGEST_SILENCE:
                notes.append(f"Warning: {since}. It is forecast from the days before that.")
            else:
                other = "give its forecast (--forecast), " * (table == "generation")
                raise InputError(
                    f"{market}: the history is stale: {since}. Bring it up to date, {other}or take "
                    "that member out of the portfolio."
                )
    return _shortened(notes)


def settle_gaps(frames: Frames, day: LocalDay, last: pd.Timestamp, kept: pd.Series) -> list[str]:
    """Fill `frames` up to the day that starts at `last`, if gaps cost many days. Return notes.

    `kept` says which members have past forecasts, and so need one for a day to be whole.
    """
    like, ahead = frames["generation"], (day.start - last).days
    days = {name: day.by_day(frames.get(name, like * np.nan)) for name in (*METERS, "forecast")}
    count = -((like.index[0] - last) // DAY) + 1
    dates = np.datetime64(day.date) - ahead + np.arange(1 - count, 1)
    gaps: dict[str, Any] = {name: np.isnan(own[:count]).any(axis=1) for name, own in days.items()}
    gaps["generation"] |= gaps.pop("forecast") & kept[like.columns].to_numpy()
    gaps["load"] &= "load" in frames
    lacking = gaps["generation"] | gaps["load"]
    held = ~lacking.all(axis=1)  # some member has the whole day
    lost = held & lacking.any(axis=1)
    few = lost.sum() <= FEW * held.sum() and lost[-RECENT_DAYS:].sum() <= FEW * RECENT_DAYS

    def assume(table: str, i: int, rows: Flags) -> str:
        actual, name = days[table][:count, :, i], like.columns[i]
        forecast = days["forecast"][:, :, i] * (1 if table == "generation" else np.nan)
        coming, unread = forecast[count - 1 + ahead], np.isnan(actual[rows]).any()
        how = _fill(actual, forecast[:count], coming, rows, dates)
        # With days of its own and no past forecasts, those are made from its output later.
        made = not kept[name] and (np.isnan(coming).any() or not rows[held].all())
        if table == "generation" and not made:
            days["forecast"][:, :, i] = forecast
        span = f"{counted(rows.sum(), 'day')} from {dates[rows][0]} to {dates[rows][-1]}"
        what = METERS[table] if unread else "forecast"
        return f"Warning: the {what} of {name!r} is assumed on {span}. {how}"

    def leave_out(table: str, i: int, rows: Flags) -> str:
        recent = ", ".join(map(str, dates[-RECENT_DAYS:][rows[-RECENT_DAYS:]]))
        return f"The scenarios leave out {recent}, for a gap at {like.columns[i]!r}." * bool(recent)

    notes = []
    for table in METERS:
        for i in np.flatnonzero(gaps[table][held].any(axis=0)).tolist():
            rows = gaps[table][:, i] & held
            # The zeros of a member with no such meter go missing with the readings beside them.
            metered = np.nan_to_num(days[table][:, :, i]).any() or rows[held].all()
            note = (leave_out if few else assume)(table, i, rows)
            notes += [note] * bool(note and metered)
    frames |= {name: day.as_frame(own, like) for name, own in days.items() if name in frames}
    return _shortened(notes)


def _fill(actual: Floats, forecast: Floats, coming: Floats, rows: Flags, dates: Dates) -> str:
    """Fill one member's gaps in some `rows` of (day, time), in place, and say how.

    `coming` is its forecast for the day of delivery, or NaN.
    """
    whole = ~np.isnan(actual).any(axis=1)
    paired = whole & ~np.isnan(forecast).any(axis=1)
    own = np.flatnonzero(paired if paired.any() else whole)[-DONOR_DAYS:]
    if len(own):
        donors, working = np.arange(rows.sum()), np.is_busday(dates)
        for kind in (True, False):  # load is not the same at weekends
            alike = own[working[own] == kind] if (working[own] == kind).any() else own
            among = working[rows] == kind
            donors[among] = np.resize(alike, among.sum())
        usual = (forecast if paired.any() else actual)[donors]
        error = actual[donors] - usual
        if paired.any() and len(own) < FEWEST_FOR_BIAS:
            error -= (actual[own] - forecast[own]).mean(axis=0)
        how = f"Its own latest {counted(len(own), 'day')} stand{'s' * (len(own) == 1)} in, in turn"
    else:
        usual, error = np.nan_to_num(coming), np.zeros(1)
        known = "to deliver its forecast" if usual.any() else "as 0"
        how = f"It has no whole day of readings yet, so it is taken {known}"
    peak = np.nan_to_num([actual, forecast]).max(initial=usual.max())
    expected = np.where(np.isnan(actual[rows]), usual, np.clip(actual[rows] - error, 0, peak))
    forecast[rows] = np.where(np.isnan(forecast[rows]), expected, forecast[rows])
    assumed = np.clip(forecast[rows] + error, 0, peak)
    actual[rows] = np.where(np.isnan(actual[rows]), assumed, actual[rows])
    return f"{how}, and the real risk is higher than is shown."


def _shortened(notes: list[str]) -> list[str]:
    more = len(notes) - MOST_NOTES
    return notes[:MOST_NOTES] + [f"The like holds for {more:,} more meters."] * (more > 0)
