"""Read a market folder: prices, members' output, load and forecasts, and the portfolio."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dermarket.data.markets.alignment import align, coarsest_step, finer_prices
from dermarket.data.markets.history import (
    MEMBER_FRAMES,
    PRICE_COLUMNS,
    FinerPrices,
    Market,
    with_members,
)
from dermarket.data.markets.plausibility import doubts_of_portfolio
from dermarket.data.markets.portfolio import Portfolio, default_portfolio
from dermarket.data.markets.roles import (
    check_one_currency,
    columns_called,
    per_mwh,
    read_member_roles,
)
from dermarket.data.markets.settings import check_settings, read_settings
from dermarket.data.reading.intervals import Track
from dermarket.data.reading.joining import join
from dermarket.data.reading.names import choices
from dermarket.data.reading.options import Options
from dermarket.data.reading.reader import read_tracks
from dermarket.data.reading.times.zones import time_zone, zone_name
from dermarket.errors import InputError
from dermarket.formats.files import PathLike

TABLE_SUFFIXES = (".csv", ".csv.gz", ".xlsx")
STEPS_FILE = "steps"  # a TOML file with the `FinerPrices` that an import has averaged
CHARGING_WITH_LOAD = "grid"  # under the default rule, surplus, members can only sell


def read_market(
    folder: PathLike,
    *,
    portfolio: PathLike | Mapping[str, Any] | None = None,
    timezone: str | None = None,
) -> Market:
    """Read a market folder onto one regular UTC index, with NaN in its gaps.

    Output and load stay as the files give them, in mean MW. `notes` says what was assumed or
    changed. Values that run past the history, such as tomorrow's forecast, are in `ahead`.

    Parameters
    ----------
    portfolio : a TOML file, or a dict with its keys, in place of the folder's `portfolio.toml`
    timezone : the market's zone, in place of the portfolio's; also that of times with no offset
    """
    return read_folder(folder, portfolio=portfolio, timezone=timezone)


def read_folder(
    folder: PathLike,
    *,
    portfolio: PathLike | Mapping[str, Any] | None,
    timezone: str | None,
    bid_for: datetime.date | None = None,
) -> Market:
    """`read_market`; or the market to bid from for one day.

    That has the step at which the day is traded, and may have members that have no readings yet.
    """
    root = _checked_folder(folder)
    place, settings = _read_portfolio(root, portfolio)
    stated = settings.timezone if settings and "timezone" in settings.model_fields_set else None
    zone = stated if timezone is None else zone_name(timezone)
    options = Options(in_folder=True, timezone=zone)
    roles = _read_prices(_required(root, "prices"), options)
    currency = check_one_currency([tracks[0] for tracks in roles.values()])
    files = {r: [path] for r in MEMBER_FRAMES if (path := _one_file(root, r, TABLE_SUFFIXES))}
    if "load" not in files:
        _required(root, "generation")
    listed = list(settings.members) if settings and bid_for else []
    roles |= read_member_roles(files, {role: replace(options, role=role) for role in files}, listed)
    step = coarsest_step(roles)
    finer = finer_prices(roles["da"][0], step)
    if bid_for and finer and finer.since.astimezone(time_zone(zone or "UTC")).date() <= bid_for:
        step = finer.minutes * 60
    market = align(str(root), roles, step, options.notes, trim=False)
    if steps := _one_file(root, STEPS_FILE, (".toml",)):
        market = replace(market, finer_prices=read_settings(steps, FinerPrices))
    market = _with_new_sites(market, listed)
    settings, columns = _settled(settings, place, market, zone, options)
    changes = {"timezone": zone or "UTC", "currency": settings.currency or currency}
    names = list(settings.members)
    market = with_members(
        market, settings.model_copy(update=changes), lambda f: f[columns].set_axis(names, axis=1)
    )
    options.notes.extend(doubts_of_portfolio(place, settings, market.generation))
    return replace(market, name=root.resolve().name, notes=tuple(options.notes))


def _read_portfolio(root: Path, given: Any) -> tuple[str, Portfolio | None]:
    """(its place for a message, the portfolio that was given or is in the folder)."""
    if isinstance(given, Portfolio):
        return "portfolio", given
    if isinstance(given, Mapping):
        return "portfolio", check_settings("portfolio", given, Portfolio)
    if not isinstance(given, str | os.PathLike | None):
        raise InputError(
            f"portfolio is a {type(given).__name__}. Give the path of a TOML file, or a dict with "
            'its keys, such as {"members": {"solar": {"battery_mwh": 2}}}.'
        )
    path = _one_file(root, "portfolio", (".toml",)) if given is None else given
    return str(path), None if path is None else read_settings(path, Portfolio)


def _checked_folder(folder: PathLike) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise InputError(
            f"Expected the path of a market folder, but got a {type(folder).__name__}."
        )
    if not os.path.isdir(os.path.expanduser(folder)):
        cause = "is a file, not a folder" if os.path.exists(folder) else "there is no such folder"
        raise InputError(
            f"{folder}: {cause}. Give a market folder, with prices.csv and generation.csv in it. "
            "`dermarket import` makes one."
        )
    return Path(os.path.expanduser(folder))


def files_called(root: Path, stem: str, suffixes: tuple[str, ...]) -> list[Path]:
    """The folder's files of that name, in any case."""
    names = {stem + suffix for suffix in suffixes}
    try:
        return sorted(path for path in root.iterdir() if path.name.casefold() in names)
    except OSError as error:
        raise InputError(
            f"{root}: cannot be read ({error.strerror}). Check its permissions."
        ) from None


def _one_file(root: Path, stem: str, suffixes: tuple[str, ...]) -> Path | None:
    found = files_called(root, stem, suffixes)
    if len(found) > 1:
        raise InputError(f"{root}: has both {found[0].name} and {found[1].name}. Remove one.")
    return next(iter(found), None)


def _required(root: Path, stem: str) -> Path:
    if path := _one_file(root, stem, TABLE_SUFFIXES):
        return path
    raise InputError(
        f"{root}: has no {stem}.csv. A market folder holds prices.csv (time,da,rt) and "
        "generation.csv (time and a column of MW for each member). `dermarket import` makes one."
    )


def _read_prices(path: Path, options: Options) -> dict[str, list[Track]]:
    tracks = read_tracks(path, replace(options, column=PRICE_COLUMNS))
    roles = {}
    for role in PRICE_COLUMNS:
        parts = [per_mwh(t, options) for t in tracks if role in t.origin.asked_as]
        if parts:
            roles[role] = [replace(join(parts, options), name=role)]
        elif role in ("da", "rt"):
            raise InputError(
                f"{path}: has no values in a column {role!r}. Its header must be time,da,rt, "
                "and may go on with penalty and da_forecast."
            )
    return roles


def _with_new_sites(market: Market, listed: list[str]) -> Market:
    """`market` with empty columns for the members that have none, unless they may be misspelt."""
    columns = list(market.generation.columns)
    found = {name: columns_called(name, columns) for name in listed}
    new = [name for name, own in found.items() if not own]
    if not new or set(columns).difference(*found.values()):
        return market
    return with_members(market, market.portfolio, lambda f: f.reindex(columns=[*columns, *new]))


def _settled(
    settings: Portfolio | None, place: str, market: Market, zone: str | None, options: Options
) -> tuple[Portfolio, list[str]]:
    """(the portfolio that applies, the column of each of its members)."""
    columns = list(market.generation.columns)
    default = default_portfolio(columns, load=market.load is not None)
    site = default.members[columns[0]]
    sites = (
        f"each column is scaled to a {site.size_mw:g} MW peak and has a {site.battery_mwh:g} MWh, "
        f"{site.battery_mw:g} MW battery, {site.charge_efficiency:.0%} efficient each way, that "
        "starts empty"
    )
    if settings is None:
        options.notes.insert(
            0,
            f"No portfolio.toml, so the default applies: {sites} and charges from "
            f"{default.charging}; curtailment is on; pricing is {default.pricing} unless you "
            f"choose another; gate closure is at {default.gate_closure_hour}:00; days are cut in "
            f"{zone or 'UTC'}. Change the zone with timezone (--timezone), and the rest with a "
            "portfolio.toml.",
        )
        return default, columns
    if zone is None:
        options.note(f"{place} sets no timezone, so days are cut in UTC.")
    if settings.members:
        columns = _columns_of(list(settings.members), place, columns, options)
    else:
        unset = "curtailment" not in settings.model_fields_set
        spill = "; curtailment is on" * unset
        options.note(f"{place} has no [members.NAME] tables, so {sites}{spill}.")
        changes = {"members": default.members, "curtailment": unset or settings.curtailment}
        settings = settings.model_copy(update=changes)
    fitted = _fit_for_load(settings, market, columns)
    if fitted is not settings:
        options.note(
            f'{place} sets no charging, and members have load, so it is "{fitted.charging}". '
            'To charge batteries only from output, set charging = "generation".'
        )
    return fitted, columns


def _fit_for_load(settings: Portfolio, market: Market, columns: list[str]) -> Portfolio:
    if market.load is None or "charging" in settings.model_fields_set:
        return settings
    if not (market.load[columns] > 0).any(axis=None):
        return settings
    return settings.model_copy(update={"charging": CHARGING_WITH_LOAD})


def _columns_of(members: list[str], place: str, columns: list[str], options: Options) -> list[str]:
    taken: dict[str, str] = {}
    exact = set(columns)
    for name in members:
        found = [name] if name in exact else columns_called(name, columns)
        if len(found) != 1 or found[0] in taken:
            raise InputError(
                f"{place}: the member {name!r} has no column of its own, with values, in "
                f"generation.csv or load.csv. Name it as one of: {choices(columns, name)}."
            )
        taken[found[0]] = name
    if left := [column for column in columns if column not in taken]:
        options.note(
            f"{place} does not list {choices(left)}, so the portfolio is without "
            f"{'it' if len(left) == 1 else 'them'}. Add a [members.NAME] table to take one in."
        )
    return list(taken)
