"""The days that an environment plays: those of a task, or the scenarios of a problem."""

import datetime
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dermarket.compiled import Floats, Ints
from dermarket.errors import InputError, check_choice, check_count
from dermarket.market.arguments import position_in
from dermarket.market.fields import TERM_OF
from dermarket.market.problem import Problem
from dermarket.simulation import live_observation, observation
from dermarket.simulation.arrays import Facts, Singles
from dermarket.simulation.facts import pooled_facts, problem_facts, task_facts
from dermarket.simulation.tables import action_layout, tabulate

if TYPE_CHECKING:
    from dermarket.data.tasks import Task

SPLITS = ("train", "validation", "test", "all")
TIMINGS = ("notes", "live")


class DaySource:
    """Immutable arrays for the members that act under `rule`, and the way to choose episodes."""

    option: str  # the key of `reset`'s options that chooses a day
    task: "Task | None" = None
    episode_days, gate_step = 1, 0
    meter_delay, price_delay = 0, 0  # how many of the latest steps a bid has no data for
    da_price_known: bool
    imbalance_price_known: bool

    def __init__(
        self, first: Problem, facts: Facts, rule: str, schedule: bool, timing: str
    ) -> None:
        self.rule, self.schedule = rule, check_flag("schedule", schedule)
        self.timing, self.live = timing, timing == "live"
        acting = first.under(rule)
        self.members, self.steps = acting.members, acting.shape[1]
        self.levels, self.may_spill = facts.edges.shape[2] + 1, acting.may_spill
        # An action has `width` numbers for each member; a turn that needs fewer ignores the rest.
        blocks, self.width = action_layout(acting.decisions(self.schedule), self.levels)
        self.action_size = len(self.members) * self.width
        self.market_terms = first.market_terms | {TERM_OF[name] for name in facts.term_series}
        self.facts = pooled_facts(facts, first) if rule == "pooled" else facts
        self.tables = tabulate(
            self.facts, acting, rule, blocks, self.live, self.imbalance_price_known
        )
        self.observation_names = self.feature_names(self.members)
        late = live_observation.FROM_METERS * bool(self.meter_delay)
        late += live_observation.FROM_PRICES * bool(self.price_delay)
        names = enumerate(self.observation_names if self.live and late else ())
        self.late_features = [k for k, name in names if name.partition("[")[0] in late]
        self._positions = pd.RangeIndex(len(facts.da_price))

    def __deepcopy__(self, memo: dict[int, Any]) -> "DaySource":
        return self

    @property
    def sight(self) -> Any:
        """The module that defines this timing's observations."""
        return live_observation if self.live else observation

    def feature_names(self, members: Iterable[Any]) -> tuple[str, ...]:
        """The market's features, each of these members' own, and then those that terms append."""
        groups = self.sight.MEMBER_FEATURES, self.facts.term_series
        own = (f"{name}[{member}]" for names in groups for member in members for name in names)
        return (*self.sight.MARKET_FEATURES, *own)

    def members_observations(self, observations: Singles) -> Singles:
        """Observations (episode, feature) as each member sees them: (episode, member, feature).

        A member sees its own features, and their mean over the portfolio, weighted by size.
        """
        shape, market = (len(observations), len(self.members)), self.sight.MARKET_SIZE
        ends = [market, market + len(self.members) * self.sight.MEMBER_SIZE]
        shared, *groups = np.split(observations, ends, axis=1)
        parts = [shared[:, None]]
        for own in (group.reshape(*shape, -1) for group in groups if group.size):
            parts += [own, np.average(own, axis=1, weights=self.tables.unit, keepdims=True)]
        spread = [np.broadcast_to(part, (*shape, part.shape[2])) for part in parts]
        return np.concatenate(spread, axis=2, dtype=np.float32)

    def actual(self, day: int, days: int = 1) -> Problem:
        """Consecutive days as they turn out, with the real members."""
        raise NotImplementedError

    def outlook(self, day: int, scenarios: int | None = None, cleared: bool = False) -> Problem:
        """What was known of the day at its gate closure, or once its auction had `cleared`."""
        raise NotImplementedError

    def draw(self, uniform: Floats | float, length: int = 1) -> Ints:
        """First days of episodes of `length` days, at their odds, for uniform numbers in [0, 1)."""
        candidates, odds = self._odds(length)
        return candidates[odds.searchsorted(uniform, side="right")]

    def chosen(self, options: Mapping[str, Any] | None) -> tuple[Any, int | None]:
        """What `reset`'s options give for the first day and for the number of days, if anything."""
        if options is None:
            return None, None
        if not isinstance(options, Mapping):
            raise InputError(f"options is {options!r}. Give a dict such as {{{self.option!r}: 0}}.")
        for key in options:
            check_choice("options", key, [self.option, "days"])
        return options.get(self.option), options.get("days")

    def index(self, value: Any) -> int:
        """The position of the day that a user asked for."""
        count = len(self._positions)
        found = position_in(self._positions, value)
        if found is not None or (found := self._find(value)) is not None:
            return found
        raise InputError(
            f"options: there is no {self.option} {value!r}. Give a position from 0 to "
            f"{count - 1}, or {self._other_names()}."
        )

    def length(self, first: Ints | int | None, asked: Any) -> int:
        """How many days episodes from these `first` days last: as `asked`, or as many as fit."""
        room, why = self._room(first)
        if asked is None:
            return min(self.episode_days, room)
        if check_count("options: days", asked) > room:
            raise InputError(f"options: days is {asked}, but {why}. Give at most {room}.")
        return int(asked)

    def _room(self, first: Ints | int | None) -> tuple[int, str]:
        raise NotImplementedError

    def _odds(self, length: int) -> tuple[Ints, Floats]:
        """The first days that may be drawn, and their cumulative probability."""
        raise NotImplementedError

    def _find(self, value: Any) -> int | None:
        raise NotImplementedError

    def _other_names(self) -> str:
        raise NotImplementedError


Days = DaySource  # its name in 0.1.0


class TaskDays(DaySource):
    """A task's playable days. An episode starts, with equal odds, wherever it fits in a split."""

    option = "day"
    task: "Task"

    def __init__(self, task: "Task", rule: str, schedule: bool, split: str) -> None:
        self.task, self.split = task, check_choice("split", split, SPLITS)
        self.episode_days, self.gate_step = task.episode_days, task.gate_step
        self.meter_delay = math.ceil(task.meter_delay_hours * task.steps / 24)
        self.price_delay = math.ceil(task.imbalance_price_delay_hours * task.steps / 24)
        self.da_price_known = task.da_price_known
        self.imbalance_price_known = task.imbalance_price_known
        self._candidates = np.asarray(task.split(split), np.int64)
        if not len(self._candidates):
            raise InputError(f'split: {task.name} has no {split} days. Use split="all".')
        super().__init__(task.actual(0), task_facts(task), rule, schedule, task.timing)
        self._runs = np.array([task.run_length(d) if self.live else 1 for d in self._positions])
        self._longest = int(self._runs[self._candidates].max())
        self._fitting: dict[int, tuple[Ints, Floats]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return TaskDays, (self.task, self.rule, self.schedule, self.split)

    def actual(self, day: int, days: int = 1) -> Problem:
        return self.task.actual(day, days)

    def outlook(self, day: int, scenarios: int | None = None, cleared: bool = False) -> Problem:
        return self.task.outlook(day, scenarios, cleared=cleared and self.live)

    def _room(self, first: Ints | int | None) -> tuple[int, str]:
        if not self.live:
            return 1, "an episode of a -v0 environment is one day (those of -v1 are longer)"
        if first is None:
            return self._longest, f"no run of consecutive {self.split} days is that long"
        return int(self._runs[first].min()), "a gap or the end of its split comes sooner"

    def _odds(self, length: int) -> tuple[Ints, Floats]:
        if length not in self._fitting:
            fit = self._candidates[self._runs[self._candidates] >= length]
            self._fitting[length] = fit, np.arange(1, len(fit) + 1) / len(fit)
        return self._fitting[length]

    def _find(self, value: Any) -> int | None:
        try:
            if isinstance(value, np.datetime64):
                value = str(value.astype("datetime64[D]"))
            date = datetime.date.fromisoformat(value) if isinstance(value, str) else value
            found = np.flatnonzero(self.task.dates == np.datetime64(date.strftime("%Y-%m-%d")))
        except (ValueError, AttributeError):
            return None
        return int(found[0]) if len(found) else None

    def _other_names(self) -> str:
        first, last = self.task.dates[[0, -1]]
        return f"a date from {first} to {last} that is not in task.left_out"


class ProblemDays(DaySource):
    """A problem's scenarios, drawn by probability. Forecasts are their expected values."""

    option = "scenario"

    def __init__(self, problem: Problem, rule: str, schedule: bool, timing: str = "notes") -> None:
        self._problem = problem
        self.da_price_known = problem.da_price.ndim == 1
        self.imbalance_price_known = timing == "notes"
        super().__init__(problem, problem_facts(problem, rule), rule, schedule, timing)
        cumulative = np.cumsum(problem.probability)
        self._scenario_odds = np.arange(len(cumulative)), cumulative / cumulative[-1]

    def __reduce__(self) -> tuple[Any, ...]:
        return ProblemDays, (self._problem, self.rule, self.schedule, self.timing)

    def actual(self, day: int, days: int = 1) -> Problem:
        return self._problem.scenario(day)

    def outlook(self, day: int, scenarios: int | None = None, cleared: bool = False) -> Problem:
        return self._problem

    def _room(self, first: Ints | int | None) -> tuple[int, str]:
        return 1, "an episode is one scenario of the problem"

    def _odds(self, length: int) -> tuple[Ints, Floats]:
        return self._scenario_odds

    def _find(self, value: Any) -> int | None:
        return position_in(self._problem.scenarios, value)

    def _other_names(self) -> str:
        return "a scenario's label that is not a number"


class FreshDays:
    """Endless training days: a new synthetic history once as many days were played as it holds."""

    def __init__(self, days: DaySource) -> None:
        if not isinstance(days, TaskDays):
            raise InputError(
                "endless is True, but a problem has only its own scenarios. Leave it out, or "
                "give a synthetic task."
            )
        if days.split != "train":
            raise InputError(
                f"endless makes training days, but split is {days.split!r}. Leave one of them out."
            )
        self._task, self._arguments = days.task, (days.rule, days.schedule, "train")
        self._draws = np.random.default_rng()
        self._draw, self._left = 0, 0
        self.days = self._made(0)  # real history is refused here, not at the first reset

    def enough_for(self, count: int, seed: int | None) -> DaySource:
        """A history from which `count` more days may be played. A `seed` starts again."""
        if seed is not None:
            self._draws, self._left = np.random.default_rng([seed, 2]), 0
        if self._left <= 0:
            draw = int(self._draws.integers(2**62))
            if draw != self._draw:
                self._draw, self.days = draw, self._made(draw)
            self._left = len(self.days.task.dates)
        self._left -= count
        return self.days

    def _made(self, draw: int) -> TaskDays:
        return TaskDays(self._task.fresh(draw), *self._arguments)


def check_flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def open_days(
    rule: str,
    *,
    task: Any = None,
    data: Any = None,
    problem: Problem | None = None,
    pricing: str | None = None,
    split: str = "train",
    schedule: bool = False,
    timing: str | None = "notes",
    episode_days: int | None = None,
    da_price_known: bool | None = None,
    imbalance_price_known: bool | None = None,
    bid_levels: int | None = None,
) -> DaySource:
    """The days of the one source that is given, or of the default task.

    With a `timing` of None, the source's own is played.
    """
    sources = {"task": task, "data": data, "problem": problem}
    given = [name for name, source in sources.items() if source is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} are each a source of days. Give only one.")
    keys: dict[str, Any] = {
        "episode_days": episode_days,
        "da_price_known": da_price_known,
        "imbalance_price_known": imbalance_price_known,
        "bid_levels": bid_levels,
    }
    if timing is not None:
        check_choice("timing", timing, TIMINGS)
    if problem is not None:
        _check_problem(problem, pricing, split)
        if timing == "notes" and problem.market_terms:
            raise _needs_live(f"problem uses {', '.join(sorted(problem.market_terms))}", rule)
        timing = timing or ("live" if problem.market_terms else "notes")
        return _held_to(keys, ProblemDays(problem, rule, schedule, timing))
    from dermarket.data.tasks import load_task

    if timing == "live":
        loaded = load_task(task, data=data, pricing=pricing, timing=timing, **keys)
        return TaskDays(loaded, rule, schedule, split)
    loaded = load_task(task, data=data, pricing=pricing)
    if loaded.timing == "notes":
        return _held_to(keys, TaskDays(loaded, rule, schedule, split))
    if timing == "notes":
        raise _needs_live(f"{loaded.name} is played in the live market", rule)
    return TaskDays(load_task(loaded, **keys), rule, schedule, split)


def _check_problem(problem: Any, pricing: str | None, split: str) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem is a {type(problem).__name__}. Give a dermarket.Problem; "
            "dermarket.load opens a saved one."
        )
    if pricing is not None:
        raise InputError(
            "pricing does not apply to a problem, which has its own prices. Leave it out, "
            "or make the problem's prices with dermarket.imbalance_prices."
        )
    if split not in ("train", "all"):
        raise InputError(f"split is {split!r}, but a problem has no splits. Leave it out.")


def _held_to(keys: Mapping[str, Any], days: DaySource) -> DaySource:
    """`days`, whose keys of live timing cannot be chosen, if none was asked to be otherwise."""
    for key, asked in keys.items():
        if asked is None or asked == getattr(days, "levels" if key == "bid_levels" else key):
            continue
        if days.task is not None:
            raise _needs_live(f"{key} is {asked!r}", days.rule)
        raise InputError(
            f"{key} does not apply to a problem: an episode is one scenario, with the problem's "
            "own prices and edges. Leave it out."
        )
    return days


def _needs_live(reason: str, rule: str) -> InputError:
    return InputError(
        f"{reason}, which a -v0 environment cannot play. Use dermarket/{str(rule).title()}-v1, "
        'or timing="live" with parallel_env.'
    )
