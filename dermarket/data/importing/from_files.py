"""Make a market from price downloads and meter readings, in files or data frames."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from dermarket.data.importing.solar_gaps import settle_nights
from dermarket.data.importing.summary import describe
from dermarket.data.markets.alignment import FINEST_DEFAULT_STEP, Roles, align, coarsest_step
from dermarket.data.markets.folder import CHARGING_WITH_LOAD
from dermarket.data.markets.history import Market, with_members
from dermarket.data.markets.plausibility import doubts
from dermarket.data.markets.portfolio import Member, Portfolio
from dermarket.data.markets.roles import (
    check_one_currency,
    read_member_roles,
    read_price,
)
from dermarket.data.markets.writing import check_destination, write_market
from dermarket.data.reading.grid import check_step
from dermarket.data.reading.names import key
from dermarket.data.reading.options import MEMBER_ROLES, OPTIONS, PRICE_ROLES, Options
from dermarket.data.reading.times.stamps import is_date
from dermarket.data.reading.times.zones import zone_name
from dermarket.data.reading.units import unit_in, without_unit
from dermarket.errors import InputError, check_choice
from dermarket.formats.files import PathLike

ROLES = (*PRICE_ROLES, *MEMBER_ROLES)
OUTPUT_ONLY = ("cumulative", "negatives")
SOLAR_ROLES = ("generation", "forecast")

Source: TypeAlias = PathLike | pd.Series | pd.DataFrame
Sources: TypeAlias = Source | Sequence[Source]


def import_market(
    da: Sources,
    rt: Sources,
    generation: Sources | None = None,
    forecast: Sources | None = None,
    *,
    penalty: Sources | None = None,
    load: Sources | None = None,
    da_forecast: Sources | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    timezone: str | None = None,
    step: int | None = None,
    zero_nights: bool = False,
    **options: Any,
) -> Market:
    """Make a market, and with `out` a market folder. Its `notes` say what was understood.

    Parameters
    ----------
    da, rt, penalty : prices, each a Series, a DataFrame, a file, or a list of these to join
    generation, forecast : members' output in the same forms, wide or long
    load : members' consumption, likewise; a member may have only output or only load
    da_forecast : forecasts of the day-ahead price, as they stood before gate closure
    out, overwrite : the folder to write, and whether its market files may be replaced
    timezone : the market's zone, and that of times which state none
    step : minutes; by default the longest step of prices and generation, and at least 15
    zero_nights : take a solar member's nights without readings as no output, not as gaps
    options : those of `read_series`, and `negatives`. A role before the name limits one to that
        input, as in ``da_location="HB_WEST"`` or ``generation_unit="kWh"``.
    """
    given = {"da": da, "rt": rt, "penalty": penalty, "da_forecast": da_forecast}
    given |= {"generation": generation, "forecast": forecast, "load": load}
    if generation is None and load is None:
        raise InputError("No members are given. Give generation (--generation), load or both.")
    sources = {r: _listed(r, given[r]) for r in ROLES if given[r] is not None or r in ("da", "rt")}
    notes: list[str] = []
    settings = _options_by_role(options | {"timezone": timezone}, notes)
    seconds = None if step is None else check_step(step)
    if out is not None:
        check_destination(out, overwrite, (s for listed in sources.values() for s in listed))
    roles = _read_roles(sources, settings)
    name = "imported" if out is None else Path(out).resolve().name
    market = align(
        name, roles, seconds or coarsest_step(roles, FINEST_DEFAULT_STEP), notes, trim=True
    )
    _check_not_empty(market)
    if step is not None:
        market = replace(market, finer_prices=None)  # the user has chosen
    elif market.finer_prices is not None:
        notes.append(f"{market.finer_prices}. To bid, {market.finer_prices.fix}.")
    zone = _market_zone(timezone, roles, sources, settings, notes)
    market = with_members(market, _portfolio(market, roles, zone), lambda frame: frame)
    output = {role: frame for role, frame in market.frames.items() if role in SOLAR_ROLES}
    market = replace(
        market, **{role: settle_nights(f, zone, zero_nights, notes) for role, f in output.items()}
    )
    if market.prices["da"].equals(market.prices["rt"]):
        notes.append("Warning: da and rt are the same throughout. Check their files and columns.")
    notes = [*describe(market, roles), *dict.fromkeys(notes), *doubts(market)]
    if out is not None:
        notes += write_market(market, out, overwrite)
    return replace(market, notes=tuple(notes))


def _portfolio(market: Market, roles: Roles, zone: str) -> Portfolio:
    terms: dict[str, Any] = {
        "timezone": zone,
        "currency": check_one_currency([roles[role][0] for role in PRICE_ROLES if role in roles]),
        "pricing": "fixed" if "penalty" in roles else "markup",
    }
    if market.load is not None:
        terms |= {"charging": CHARGING_WITH_LOAD, "timing": "live"}
    # A member with neither output nor load can only be a battery, which must buy what it sells.
    metered = (market.generation + (0 if market.load is None else market.load)).eq(0)
    idle = (metered | market.generation.isna()).all() & metered.any()
    battery = Member(min_commitment_mw=-math.inf)
    members = {name: battery if alone else Member() for name, alone in idle.items()}
    if idle.all():
        terms["charging"] = "grid"
    return Portfolio(curtailment=True, members=members, **terms)


def _listed(role: str, given: Any) -> list[Source]:
    sources = list(given) if isinstance(given, list | tuple) else [given]
    kinds = (str, os.PathLike, pd.Series, pd.DataFrame)
    if not sources or not all(isinstance(source, kinds) for source in sources):
        raise InputError(
            f"{role} must be a Series or DataFrame with times, the path of a file, or a list of "
            f"these, but is {' '.join(repr(given)[:60].split())}."
        )
    return sources


def option_names(role: str = "") -> list[str]:
    """The options that one role takes, or that all of them share."""
    return [name for name in OPTIONS if role not in PRICE_ROLES or name not in OUTPUT_ONLY]


def _options_by_role(given: Mapping[str, Any], notes: list[str]) -> dict[str, Options]:
    known = [f"{role}_{name}" for role in ROLES for name in option_names(role)]
    for name in given:
        check_choice("import_market", name, [*OPTIONS, *known])
    given = {name: value for name, value in given.items() if value is not None}
    unit = given.get("unit")
    priced = (
        unit is not None and (found := unit_in(str(unit))) is not None and found.kind == "price"
    )
    settings = {}
    for role in ROLES:
        names = option_names(role)
        shared = {name: given[name] for name in names if name in given}
        if priced != (role in PRICE_ROLES):
            shared.pop("unit", None)
        if role not in PRICE_ROLES:
            # A shared column or location can only mean the prices: members have their own.
            shared = {
                name: v for name, v in shared.items() if name not in ("column", "location", "where")
            }
        own = {name: given[f"{role}_{name}"] for name in names if f"{role}_{name}" in given}
        settings[role] = Options(role, notes=notes, **(shared | own))
    return settings


def _read_roles(sources: Mapping[str, list[Source]], settings: Mapping[str, Options]) -> Roles:
    roles = {r: [read_price(sources[r], settings[r])] for r in PRICE_ROLES if r in sources}
    members = read_member_roles(sources, settings)
    found = dict.fromkeys(track.name for tracks in members.values() for track in tracks)
    names = _folder_names(list(found), settings["generation"])
    for role, tracks in members.items():
        roles[role] = [replace(track, name=names[track.name]) for track in tracks]
    return roles


def _folder_names(members: list[str], options: Options) -> dict[str, str]:
    """Names that a folder gives back unchanged, and that no spreadsheet takes for a formula."""
    names, taken = {}, {"time"}
    for member in members:
        text = "".join(c if unicodedata.category(c)[0] != "C" else " " for c in member)
        text = " ".join(re.sub(r"^[\s=+@'-]+", "", re.sub(r'[;|"]', " ", text)).split())
        text = without_unit(text) or "member"
        unit = unit_in(text)
        misread = unit and (unit.kind in ("power", "energy") or text.endswith((")", "]")))
        base = name = f"{key(text)}1" if misread or is_date(text) else text
        count = 1
        while name.casefold().replace("_", " ") in taken or key(name) == "time":
            name, count = f"{base}_{count + 1}", count + 1
        taken.add(name.casefold().replace("_", " "))
        names[member] = name
        if name != member:
            options.note(f"The member {member!r} is named {name!r} in the market.")
    return names


def _check_not_empty(market: Market) -> None:
    prices = market.prices.drop(columns="da_forecast", errors="ignore")
    whole = market.with_ahead()  # a new site may have begun after the last imbalance price
    for frame in (prices, whole.generation, whole.frames.get("load", prices)):
        for name in frame.columns[frame.isna().all()]:
            raise InputError(
                f"{name!r} has no whole step in the period that prices and generation share. Give "
                "files for the same days, or choose members with generation_column "
                "(--generation-column) or generation_location (--generation-location)."
            )


def _market_zone(
    timezone: str | None,
    roles: Roles,
    sources: Mapping[str, list[Source]],
    settings: Mapping[str, Options],
    notes: list[str],
) -> str:
    """The user's zone, or the first that the inputs show. A region is better than an offset."""
    if timezone is not None:
        return zone_name(timezone)
    found: list[Any] = []
    for role, tracks in roles.items():
        frames = [s for s in sources.get(role, []) if isinstance(s, pd.Series | pd.DataFrame)]
        found += [getattr(frame.index, "tz", None) for frame in frames]
        found += [tracks[0].origin.home, settings[role].timezone]
    zones = [str(zone) for zone in found if zone and str(zone) != "UTC"]
    zones = [zone for zone in zones if re.fullmatch(r"[\w/+:-]+", zone)]
    if not zones:
        notes.append(
            "No input shows the market's time zone, so days are cut in UTC. To change that, give "
            "timezone (--timezone), or edit portfolio.toml."
        )
    return zone_name(min(zones, key=lambda zone: "/" not in zone, default="UTC"))
