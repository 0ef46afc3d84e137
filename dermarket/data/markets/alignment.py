"""Put prices and members, each with its own step and period, on one grid."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dermarket.data.markets.history import PRICE_COLUMNS, FinerPrices, Market
from dermarket.data.markets.portfolio import LONGEST_DELAY_HOURS, Portfolio
from dermarket.data.reading.grid import check_grid, utc_index
from dermarket.data.reading.intervals import HOUR, Track, mean_on_grid
from dermarket.data.reading.names import choices
from dermarket.data.reading.times.utc_placement import show
from dermarket.errors import InputError

OUTCOMES = ("rt", "generation", "load")  # known only after delivery
FORECASTS = ("forecast", "da_forecast")
FINEST_DEFAULT_STEP = 15 * 60
LONGEST_AHEAD = 31 * 24 * HOUR
LONGEST_LAG = (LONGEST_DELAY_HOURS + 24) * HOUR  # by which one outcome is published after another

Roles = Mapping[str, Sequence[Track]]


def steps_of(tracks: Sequence[Track]) -> list[int]:
    """The steps, in seconds, that these series have."""
    return sorted({step for track in tracks for step in track.steps})


def describe_steps(steps: Sequence[int]) -> str:
    """Such as `15 and 60 minutes`."""
    return " and ".join(f"{step / 60:g}" for step in steps) + " minutes"


def span_of(tracks: Sequence[Track], trim: bool = True) -> tuple[int, int]:
    """From the first value of any series to the last, or without `trim`, the first row."""
    spans = [t.span if trim else (t.start[0], t.start[-1] + t.seconds[-1]) for t in tracks]
    return int(min(start for start, _ in spans)), int(max(end for _, end in spans))


def coarsest_step(roles: Roles, least: int = 60) -> int:
    """The shortest step at which no settled value has to be split. Forecasts may be."""
    steps = steps_of([t for role, tracks in roles.items() if role not in FORECASTS for t in tracks])
    step = math.lcm(least, *steps)
    return step if HOUR % step == 0 else HOUR


def finer_prices(da: Track, step: int) -> FinerPrices | None:
    """When the day-ahead prices took on their latest step, if that is shorter than `step`."""
    regular = np.isin(da.seconds, da.steps) & ~np.isnan(da.values)
    starts, lengths = da.start[regular], da.seconds[regular]
    latest = math.lcm(int(lengths[-1]), FINEST_DEFAULT_STEP)
    if latest >= step or HOUR % latest:
        return None
    first = np.flatnonzero(lengths >= step).max(initial=-1) + 1
    since = datetime.datetime.fromtimestamp(int(starts[first]), datetime.UTC)
    return FinerPrices(since=since, minutes=latest // 60)


def align(name: str, roles: Roles, step: int, notes: list[str], *, trim: bool) -> Market:
    """A market with no portfolio yet, over the period that prices, output and load share.

    With `trim`, empty rows at either end do not count towards a period.
    """
    spans = {role: span_of(tracks, trim) for role, tracks in roles.items()}
    first, last = _shared_period(name, spans, step, _phase(roles, step, notes))
    ends = {role: _kept_until(role, span_of(tracks)[1], last) for role, tracks in roles.items()}
    count, later = (last - first) // step, (max(ends.values()) - last) // step
    members = _members(roles, notes)
    check_grid(name, count + later, len(members))
    cut = [r for r, (start, _) in spans.items() if start < first or span_of(roles[r])[1] > ends[r]]
    if cut:
        notes.append(
            f"Only {show(first)} to {show(last)} UTC has both prices and generation; "
            f"the rest of {', '.join(cut)} is left out."
        )
    _note_steps(roles, step, notes)
    market = _on_grid(name, roles, members, first, step, count)
    market = replace(market, finer_prices=finer_prices(roles["da"][0], step))
    if not later:
        return market
    running = {role: tracks if ends[role] > last else [] for role, tracks in roles.items()}
    notes.append(
        f"The history ends at {show(last)} UTC. Later values of "
        f"{', '.join(role for role in roles if running[role])}, until {show(last + later * step)} "
        "UTC, are kept for bidding, and are not scored."
    )
    ahead = _on_grid(name, running, members, last, step, later, whole=roles)
    return replace(market, ahead=ahead)


def _shared_period(
    name: str, spans: Mapping[str, tuple[int, int]], step: int, phase: int
) -> tuple[int, int]:
    needed = [span for role, span in spans.items() if role in ("da", *OUTCOMES)]
    first, last = max(start for start, _ in needed), min(end for _, end in needed)
    first += (phase - first) % step
    last -= (last - first) % step
    apart = (
        end <= first or start >= last + LONGEST_AHEAD * (role in FORECASTS)
        for role, (start, end) in spans.items()
    )
    if last - first < 2 * step or any(apart):
        found = "; ".join(f"{r} runs from {show(a)} to {show(b)}" for r, (a, b) in spans.items())
        raise InputError(
            f"{name}: the data shares no period of two steps or more. In UTC, {found}. "
            "Give files for the same days."
        )
    return first, last


def _kept_until(role: str, end: int, last: int) -> int:
    """Where a role's values stop being kept, when the history ends at `last`."""
    if role in OUTCOMES and end > last + LONGEST_LAG:
        return last
    return min(max(end, last), last + LONGEST_AHEAD)


def _members(roles: Roles, notes: list[str]) -> list[str]:
    """Those with output, then those with only load, then new sites with only a forecast."""
    output, load = ({t.name: None for t in roles.get(r, [])} for r in ("generation", "load"))
    for role, lacking, others in (("load", load, output), ("output", output, load)):
        if load and (names := [name for name in others if name not in lacking]):
            notes.append(
                f"No {role} is given for {choices(names)}, so it is taken as 0. To join a load to "
                "a member's output, give the two the same name."
            )
    return list(output | load | {t.name: None for t in roles.get("forecast", [])})


def _on_grid(
    name: str,
    roles: Roles,
    members: list[str],
    first: int,
    step: int,
    count: int,
    whole: Roles | None = None,
) -> Market:
    """`count` steps from `first`. For steps ahead, `whole` is the roles with all their series."""
    index = pd.DatetimeIndex(utc_index(first + step * np.arange(count)), freq="infer")

    def frame(tracks: Sequence[Track], columns: list[str]) -> pd.DataFrame:
        values, rows = np.full((len(columns), count), np.nan), {c: k for k, c in enumerate(columns)}
        for track in tracks:
            values[rows[track.name]] = mean_on_grid(track, first, step, count)
        return pd.DataFrame(values.T, index, columns, copy=False)

    named = [role for role in PRICE_COLUMNS if role in roles]
    prices = frame([track for role in named for track in roles[role]], named)
    frames = {r: frame(roles.get(r, []), members) for r in ("generation", *roles) if r not in named}
    for role, own in frames.items():
        # A member without output has a forecast of 0, too.
        kinds = ("load",) if role == "load" else ("generation", "forecast")
        source = [track for kind in kinds for track in (whole or roles).get(kind, [])]
        if absent := sorted(set(members) - {track.name for track in source}):
            beside = own if source else frames["load"]
            own.loc[beside.notna().any(axis=1) | (whole is None), absent] = 0.0
    generation, forecast, load = frames["generation"], frames.get("forecast"), frames.get("load")
    return Market(name, prices, generation, forecast, Portfolio(), load=load)


def _phase(roles: Roles, step: int, notes: list[str]) -> int:
    """How far past the UTC hour steps start: half an hour in India, for one."""
    phases = {}
    for role, tracks in roles.items():
        starts = tracks[0].start[tracks[0].seconds == step] % step
        if len(starts):
            phases[role] = int(np.bincount(starts).argmax())
    if len(set(phases.values())) > 1:
        found = ", ".join(f"{role} {phase / 60:g}" for role, phase in phases.items())
        notes.append(
            f"Warning: intervals start at different minutes past the hour ({found}), so each "
            "value is shared between two steps. Check the time zones."
        )
    return next(iter(phases.values()), 0)


def _note_steps(roles: Roles, step: int, notes: list[str]) -> None:
    for role, tracks in roles.items():
        steps = steps_of(tracks)
        changes = ["averaged over"] * (steps[0] < step) + ["held level over"] * (steps[-1] > step)
        if changes:
            notes.append(
                f"{role} comes every {describe_steps(steps)}, and is {' or '.join(changes)} "
                f"steps of {describe_steps([step])}."
            )
