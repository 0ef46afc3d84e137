"""Options that several commands share, and the checks that go with them."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dermarket.cli.streams import note
from dermarket.errors import InputError

if TYPE_CHECKING:
    from dermarket.data.tasks import Task

RUNS_CODE = "Loading an agent or a normaliser runs its code, so give only files that you trust."


def option(meaning: str, value: str) -> Any:
    """An option that takes a value, which the help calls `value`."""
    return typer.Option(help=meaning, metavar=value, show_default=False)


def flag(name: str, meaning: str) -> Any:
    """An option that takes no value."""
    return typer.Option(name, help=meaning, show_default=False)


Text = str | None

# Which data. A parameter of each type is named as the argument of `load_task` that it gives.
TaskName = Annotated[
    Text, option("A catalogue task (see `dermarket list`) or a task file.", "NAME")
]
Data = Annotated[Path | None, option("A market folder, in place of a task.", "FOLDER")]
Zone = Annotated[Text, option("The market's time zone, such as Europe/Berlin.", "ZONE")]
PortfolioFile = Annotated[
    Path | None, option("Use this in place of the folder's portfolio.toml.", "FILE")
]

# Which game.
Rule = Annotated[Text, option("individual, pooled, shared or peer. Default: the task's.", "NAME")]
Pricing = Annotated[Text, option("markup, fixed, dual or single. Default: the task's.", "NAME")]
Timing = Annotated[
    Text,
    option("live hides what a trader cannot know; notes shows it. Default: the task's.", "NAME"),
]
EpisodeDays = Annotated[int | None, option("Live: the days in an episode. Default: 7.", "N")]
DaPriceKnown = Annotated[
    bool | None,
    flag("--da-price-known/--da-price-hidden", "Live: whether bids see the day-ahead prices."),
]
ImbalancePriceKnown = Annotated[
    bool | None,
    flag(
        "--imbalance-price-known/--imbalance-price-hidden",
        "Live: whether dispatch sees its step's prices.",
    ),
]
BidLevels = Annotated[int | None, option("Live: the levels of an offer curve. Default: 1.", "N")]

# Which days.
Split = Annotated[str, option("test (the default), validation, train or all.", "NAME")]
DayCount = Annotated[
    Text,
    option("Days, spread evenly over the split, or 'all'. Default: 14, or 6 episodes.", "N"),
]
Seed = Annotated[int, option("For the intervals and for random policies. Default: 0.", "N")]
Seeds = Annotated[int, option("Play each of your policies under N seeds. Default: 1.", "N")]
Baselines = Annotated[
    Text, option("With commas, or 'none'. Default: all. forecast always plays.", "NAMES")
]

# Where to work, and what to write.
Limit = Annotated[float | None, option("For each MILP. Default: 10.", "SECONDS")]
Workers = Annotated[int | None, option("Run on N local Dask processes.", "N")]
Scheduler = Annotated[Text, option("Run on the Dask cluster at this address.", "ADDRESS")]
NoCache = Annotated[bool, flag("--no-cache", "Neither read nor write cached results.")]
Report = Annotated[Path | None, option("Write an HTML report.", "FILE")]
Json = Annotated[bool, flag("--json", "Print only JSON.")]

_TASK_OPTIONS = (
    "task",
    "data",
    "pricing",
    "timezone",
    "portfolio",
    "timing",
    "episode_days",
    "da_price_known",
    "imbalance_price_known",
    "bid_levels",
)


def task_from(given: dict[str, Any]) -> "Task":
    """Load the task that a command's `locals()` choose, and print what was assumed about it."""
    from dermarket.data.tasks import load_task

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has the seed of ")  # it is among the notes too
        task = load_task(**{name: given[name] for name in _TASK_OPTIONS if name in given})
    for text in task.notes:
        note(text)
    return task


def day_count(given: str | None) -> int | str | None:
    """The value of `--days`."""
    try:
        return given if given in (None, "all") else int(str(given))
    except ValueError:
        raise InputError(f"--days is {given!r}. Give a whole number, or 'all'.") from None


def check_outputs(report: Path | None, out: Path | None = None) -> None:
    """Refuse a file name now, not after the days have been played."""
    from dermarket.formats.documents import check_suffix

    if out is not None:
        check_suffix(out)
        if report is not None and report.resolve() == out.resolve():
            raise InputError(f"--report and --out are both {out}. Give each its own file.")
    for path in filter(None, (report, out)):
        folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
        if os.path.isdir(path) or not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(
                f"{path}: cannot be written. Give a file name in a folder that you may write to."
            )
    if report is not None and report.is_file() and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--report: {report} exists, and is no report. Give a name ending in .html."
        )
