"""An evaluation as one dataset: the days, and every player's plans and money."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from dermarket.errors import InputError
from dermarket.market.fields import ARGUMENTS, DECISIONS, TERM_OF
from dermarket.market.ledger import Ledger
from dermarket.market.problem import Problem
from dermarket.market.terms import TERM_SERIES, TERMS
from dermarket.scoring.jobs import Arrays, Job, imbalance_by_day, ledger_of

if TYPE_CHECKING:
    from dermarket.data.tasks import Task

# What a trader knows, and when. The values are those of the notes' timing.
GAME = {
    "timing": "notes",
    "episode_days": 1,
    "da_price_known": True,
    "imbalance_price_known": True,
    "bid_levels": 1,
}
_PRICES = ("da_price", "rt_price", "penalty_price")
_TOTALS = ("profit", "best", "bound", "imbalance")
_PLAN = tuple(decision.name for decision in DECISIONS)
_BY_MEMBER = [name for name, argument in ARGUMENTS.items() if argument.dims == ("member",)]
# A term's series are kept as they turned out, with days in place of scenarios.
_SERIES = {n: ("day", *a.dims[1:]) for n, a in TERM_SERIES.items() if n not in _BY_MEMBER}
DIMENSIONS = (
    dict.fromkeys(_TOTALS, ("player", "seed", "day"))
    | dict.fromkeys(_PLAN, ("player", "day", "time", "actor"))
    | dict.fromkeys((*_PRICES, "da_forecast"), ("day", "time"))
    | dict.fromkeys(_BY_MEMBER, ("member",))
    | _SERIES
    | dict.fromkeys(("generation", "forecast", "load", "load_forecast"), ("day", "time", "member"))
    | dict.fromkeys(("bid_gap", "episode"), ("day",))
)
# A record holds these only if its game has them.
_OPTIONAL = {*_PLAN, "da_forecast", "load_forecast", *TERM_OF} - {"commitment", "flow"}
_DERIVED = ("episode", "imbalance")


def record_of(
    task: "Task",
    rule: str,
    episodes: Sequence[tuple[int, int]],
    players: Sequence[str],
    seeds: Sequence[int],
    results: Mapping[Job, Arrays],
) -> xr.Dataset:
    """Money for every seed and plans for the first. NaN marks what a failed policy left undone."""
    days = [day for first, length in episodes for day in range(first, first + length)]
    problem = task.actual(days[0])
    terms = problem.arguments()
    arrays = _played(players, seeds, days, results)
    arrays |= {name: terms[name] for name in _BY_MEMBER if name in terms}
    for name in _SERIES.keys() & task.term_series.keys():
        values = task.term_series[name][days]
        arrays[name] = values if "member" in _SERIES[name] else values[..., 0]
    shown = [*_PRICES, "generation", "forecast"]
    shown += ["load", "load_forecast"] if task.load.any() else []
    shown += [] if task.da_price_known else ["da_forecast"]
    arrays |= {name: getattr(task, name)[days] for name in shown}
    arrays["episode"] = np.repeat(np.arange(len(episodes)), [length for _, length in episodes])
    labels = {
        "player": np.array(players, dtype=object),
        "seed": list(seeds),
        "day": task.dates[days].astype("datetime64[s]"),
        "member": problem.members,
        "actor": problem.under(rule).members.rename("actor"),
    }
    about = {name: getattr(task, name) for name in (*GAME, "pricing", "currency", "timezone")}
    about |= {
        "task": task.name,
        "synthetic": bool(task.synthetic),
        "fingerprint": task.fingerprint,
        "clock": task.clock,
        "rule": rule,
        "step_hours": float(task.step_hours),
        "terms": {n: terms[n] for n, a in ARGUMENTS.items() if n in terms and not a.dims},
    }
    return xr.Dataset({name: (DIMENSIONS[name], v) for name, v in arrays.items()}, labels, about)


def completed(record: xr.Dataset) -> xr.Dataset:
    """A record of any release, with what later ones added worked out where it can be.

    Release 0.1.0 had one timing and one-day episodes. It kept no fingerprint, and the plans of the
    first seed only, whose imbalance then stands for every seed's.
    """
    if not _is_first_release(record):
        return record
    whole = record.assign(episode=("day", np.arange(record.sizes["day"])))
    whole.attrs = record.attrs | GAME | {"fingerprint": None}
    imbalance = np.full(record["profit"].shape, np.nan)
    for row, day in np.argwhere(np.isfinite(record["profit"].values[:, 0])):
        ledger = ledger_on(whole, day, record["player"].values[row])
        imbalance[row, :, day] = imbalance_by_day(ledger, 1)
    return whole.assign(imbalance=(DIMENSIONS["imbalance"], imbalance))


def check_whole(record: xr.Dataset) -> None:
    """Refuse a saved record that lacks a part."""
    optional = _OPTIONAL.union(_DERIVED if _is_first_release(record) else ())
    for name in {"step_hours", "baselines"} - record.attrs.keys():
        raise InputError(f"The scorecard lacks {name}. Evaluate it again.")
    for name, dims in DIMENSIONS.items():
        if record[name].dims != dims if name in record else name not in optional:
            raise InputError(f"The scorecard lacks {name} over {dims}. Evaluate it again.")
    if "episode" in record and not (
        record["episode"].dtype.kind == "i"
        and record["episode"].values[:1].tolist() == [0]
        and np.isin(np.diff(record["episode"]), (0, 1)).all()
    ):
        raise InputError("The scorecard's episodes are not numbered in order. Evaluate it again.")


def format_version(record: xr.Dataset) -> int:
    """The oldest version of saved files whose readers would take this record for what it is."""
    plain = record.attrs["timing"] == "notes" and "schedule" not in record
    held = TERM_OF.keys() & {*record, *record.attrs["terms"]}
    versions = [TERMS[TERM_OF[name]].format_version for name in held]
    return max([1 if plain and "ceiling" not in record.attrs else 2, *versions])


def episode_of(record: xr.Dataset, position: int) -> slice:
    """The positions of the days in the episode that holds day number `position`."""
    episodes = record["episode"].values
    return slice(*np.searchsorted(episodes, episodes[position] + np.arange(2)).tolist())


def problem_on(record: xr.Dataset, position: int) -> Problem:
    """The episode that holds the record's day number `position`, as it turned out."""
    days, members = episode_of(record, position), record.indexes["member"]
    arguments: dict[str, Any] = {name: record[name].values for name in _BY_MEMBER if name in record}
    for name in {"generation", "load", *_SERIES} & set(record):
        arguments[name] = np.concatenate(record[name].values[days])[None]
    da, rt, penalty = (record[name].values[days].reshape(1, -1) for name in _PRICES)
    prices = {"da_price": da[0], "rt_price": rt, "penalty_price": penalty}
    return Problem(labels={"member": members}, **prices, **arguments, **record.attrs["terms"])


def ledger_on(record: xr.Dataset, position: int, player: str) -> Ledger:
    """A player's plan and money in the episode that holds the record's day number `position`."""
    row, days = record.indexes["player"].get_loc(player), episode_of(record, position)
    plan = {n: np.concatenate(record[n].values[row, days]) for n in _PLAN if n in record}
    return ledger_of(plan, problem_on(record, position), record.attrs["rule"])


def _is_first_release(record: xr.Dataset) -> bool:
    return "timing" not in record.attrs and "episode" not in record


def _played(
    players: Sequence[str], seeds: Sequence[int], days: Sequence[int], results: Mapping[Job, Arrays]
) -> dict[str, Any]:
    shape = len(players), len(seeds), len(days)
    arrays: dict[str, Any] = {name: np.full(shape, np.nan) for name in _TOTALS}
    arrays["bid_gap"] = np.zeros(len(days))
    position = {day: index for index, day in enumerate(days)}
    for job, result in results.items():
        player, start = players.index(job.player), position[job.day]
        span = slice(start, start + job.days)
        seed = slice(None) if job.seed is None else seeds.index(job.seed)
        for name in _TOTALS:
            arrays[name][player, seed, span] = result[name]
        if "bid_gap" in result:
            arrays["bid_gap"][span] = result["bid_gap"]
        for name in [n for n in _PLAN if n in result and job.seed in (None, seeds[0])]:
            by_day = result[name].reshape(job.days, -1, result[name].shape[1])
            if name not in arrays:
                arrays[name] = np.full((len(players), len(days), *by_day.shape[1:]), np.nan)
            arrays[name][player, span] = by_day
    return dict(sorted(arrays.items()))
