"""Find a task: in the catalogue, in a TOML file, or in a market folder."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from dermarket.data.markets.history import Market
from dermarket.data.markets.settings import read_settings
from dermarket.data.markets.synthetic import FIRST_DAY
from dermarket.data.reading.times.zones import zone_name
from dermarket.data.tasks.assembly import assemble_task
from dermarket.data.tasks.task import Task
from dermarket.data.tasks.task_file import Synthetic, TaskFile
from dermarket.errors import InputError, check_choice
from dermarket.formats.files import PathLike
from dermarket.market.pricing import PRICINGS

DEFAULT_TASK = "mixed-v0"

PortfolioSource = PathLike | Mapping[str, Any] | None


def catalogue() -> dict[str, str]:
    """The name and description of each task that comes with dermarket."""
    return {name: settings.description for name, settings in _catalogue_settings().items()}


def catalogue_timings() -> dict[str, str]:
    """The timing of each task that comes with dermarket, found without generating its days."""
    stated = {name: s.synthetic and s.synthetic.timing for name, s in _catalogue_settings().items()}
    return {name: "live" if timing == "live" else "notes" for name, timing in stated.items()}


def load_task(
    task: PathLike | Task | None = None,
    *,
    data: PathLike | Market | None = None,
    pricing: str | None = None,
    timezone: str | None = None,
    portfolio: PortfolioSource = None,
    timing: str | None = None,
    episode_days: int | None = None,
    da_price_known: bool | None = None,
    imbalance_price_known: bool | None = None,
    bid_levels: int | None = None,
) -> Task:
    """Days to play, from one source. With none, the default synthetic task.

    Parameters
    ----------
    task : a catalogue name, with or without its version, or the path of a task file
    data : a market folder, or a market that was already read
    pricing : "markup", "fixed", "dual" or "single", in place of the source's own
    timezone : the IANA zone of the market's days and gate closure, in place of the source's own
    portfolio : a TOML file, or a dict of its keys, in place of the folder's `portfolio.toml`
    timing : "notes" or "live", in place of the source's own
    episode_days : under live timing, the most consecutive days in an episode
    da_price_known : under live timing, whether bids see the day-ahead prices or their forecast
    imbalance_price_known : under live timing, whether dispatch sees its step's prices
    bid_levels : the levels of an offer curve; more than one makes the timing live

    The last five also change a task that is already loaded. None keeps the source's own.
    """
    asked = {
        "timing": timing,
        "episode_days": episode_days,
        "da_price_known": da_price_known,
        "imbalance_price_known": imbalance_price_known,
        "bid_levels": bid_levels,
    }
    return _from_source(task, data, pricing, timezone, portfolio, timing == "live")._retimed(asked)


def read_source(
    task: PathLike | None,
    data: PathLike | Market | None,
    pricing: str | None,
    timezone: str | None,
    portfolio: PortfolioSource,
    live: bool = False,
    bid_for: date | None = None,
) -> tuple[Market, str, TaskFile]:
    """What `load_task` assembles: the history, the task's name, and its settings.

    A folder is read as `read_folder` reads it `bid_for` a day.
    """
    _check_source(task, data, pricing)
    if data is None:
        path = _find(DEFAULT_TASK if task is None else task)
        return _read_file(path, pricing, timezone, portfolio, live, bid_for)
    market = _market(data, timezone, portfolio, bid_for)
    market = _with_terms(market, pricing, timezone, "live" if live else None)
    return market, market.name, TaskFile()


def _check_source(task: Any, data: Any, pricing: str | None) -> None:
    if task is not None and data is not None:
        raise InputError("task and data are both given. Give one source of days.")
    if pricing is not None:
        check_choice("pricing", pricing, PRICINGS)


def _from_source(
    task: PathLike | Task | None,
    data: PathLike | Market | None,
    pricing: str | None,
    timezone: str | None,
    portfolio: PortfolioSource,
    live: bool,
) -> Task:
    _check_source(task, data, pricing)
    if isinstance(task, Task):
        if (
            portfolio is not None
            or pricing not in (None, task.pricing)
            or timezone not in (None, task.timezone)
        ):
            raise InputError(
                f"task {task.name!r} is already loaded, so its pricing, timezone and portfolio are "
                "fixed. Give them to load_task with the task's name, file or folder."
            )
        return task
    if data is None and portfolio is None:
        path = _find(DEFAULT_TASK if task is None else task)
        if path in _catalogue_files().values():
            return _load_kept(path, pricing, timezone)
    return assemble_task(*read_source(task, data, pricing, timezone, portfolio, live))


@cache
def _catalogue_files() -> dict[str, Path]:
    here = Path(__file__).resolve()
    in_wheel = here.parents[1] / "catalogue"
    folder = in_wheel if in_wheel.is_dir() else here.parents[3] / "envs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@cache
def _catalogue_settings() -> dict[str, TaskFile]:
    return {name: _read(path) for name, path in _catalogue_files().items()}


def _find(task: PathLike) -> Path:
    if not isinstance(task, str | os.PathLike):
        raise InputError(f"task is {task!r}. Give a catalogue name or the path of a TOML file.")
    files, name = _catalogue_files(), os.fspath(task)
    versions = [known for known in files if re.fullmatch(rf"{re.escape(name)}(-v\d+)?", known)]
    if versions:
        return files[max(versions, key=lambda known: (len(known), known))]
    if os.path.isdir(name):
        raise InputError(f"task: {name} is a folder. Give a market folder as data= (or --data).")
    if not (os.path.exists(name) or name.lower().endswith(".toml") or Path(name).name != name):
        check_choice("task", name, files)
    return Path(name)


def _read(path: Path) -> TaskFile:
    settings = read_settings(path, TaskFile)
    if (settings.synthetic is None) == (settings.folder is None):
        raise InputError(f"{path}: give one source of days: a [synthetic] or a [folder] table.")
    return settings


def _read_file(
    path: Path,
    pricing: str | None,
    timezone: str | None,
    portfolio: PortfolioSource,
    live: bool = False,
    bid_for: date | None = None,
) -> tuple[Market, str, TaskFile]:
    settings = _read(path)
    source: Path | Market
    timing = "live" if live else None
    if (synthetic := settings.synthetic) is not None:
        if timezone is not None:  # price forecasts are made for the zone's days
            synthetic = synthetic.model_copy(update={"timezone": zone_name(timezone)})
            settings = settings.model_copy(update={"synthetic": synthetic})
        source = synthetic.market()
        if path.resolve() not in map(Path.resolve, _catalogue_files().values()):
            source = replace(source, notes=(*source.notes, *_warn_of_seed(path.name, synthetic)))
    elif (folder := settings.folder) is not None:
        source = path.parent / folder.path
        pricing, timezone = pricing or folder.pricing, timezone or folder.timezone
        timing = timing or folder.timing
        if portfolio is None and folder.portfolio:
            portfolio = path.parent / folder.portfolio
    market = _with_terms(_market(source, timezone, portfolio, bid_for), pricing, timezone, timing)
    return market, path.stem, settings


@lru_cache(maxsize=16)
def _load_kept(path: Path, pricing: str | None, timezone: str | None) -> Task:
    return assemble_task(*_read_file(path, pricing, timezone, None))


def _warn_of_seed(file: str, own: Synthetic) -> list[str]:
    """Warn if a user's task is drawn from the same numbers as one of the catalogue's."""
    notes = []
    for name, settings in _catalogue_settings().items():
        theirs, test = settings.synthetic, settings.test
        if theirs is None or test is None or theirs.seed != own.seed:
            continue
        held = "is made from the same random draws as that task"
        if own.step_minutes == theirs.step_minutes:
            reaches = FIRST_DAY + timedelta(own.days) > test.first
            held += f", and {'holds' if reaches else 'with more days would hold'} its test days"
        else:
            held += ", its test days included if it is long enough"
        notes.append(
            f"{file} has the seed of {name} ({own.seed}), so it {held}. A score on {name} is not "
            "out of sample for a policy that has learned from those. Choose another seed."
        )
        warnings.warn(notes[-1], stacklevel=6)
    return notes


def _market(
    data: PathLike | Market, timezone: str | None, portfolio: PortfolioSource, bid_for: date | None
) -> Market:
    if isinstance(data, str | os.PathLike):
        from dermarket.data.markets.folder import read_folder

        return read_folder(data, portfolio=portfolio, timezone=timezone, bid_for=bid_for)
    if not isinstance(data, Market):
        raise InputError(
            f"data is a {type(data).__name__}. Give the path of a market folder, or what "
            "read_market or import_market returns."
        )
    if portfolio is not None:
        raise InputError(
            f"portfolio applies only to a market folder, and {data.name!r} already has its "
            "members. Leave it out, or give the folder as data."
        )
    return data


def _with_terms(
    market: Market, pricing: str | None, timezone: str | None, timing: str | None
) -> Market:
    asked = {"pricing": pricing, "timezone": timezone, "timing": timing}
    changes = {name: value for name, value in asked.items() if value is not None}
    return replace(market, portfolio=market.portfolio.model_copy(update=changes))
