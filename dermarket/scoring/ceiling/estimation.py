"""The jobs that estimate a task's ceiling: bounds and plays on batches of continuations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from dermarket.compiled import Floats
from dermarket.data.tasks import Task, load_task
from dermarket.data.tasks.continuations import SyntheticDay, continued_task, require_generator
from dermarket.market.ledger import Ledger, settle
from dermarket.market.plan import Plan
from dermarket.market.terms import ENERGY_TERMS, refuse_unknown
from dermarket.oracles import routes
from dermarket.scoring.ceiling.bound import batch_bound, fitted_penalty, simplest_rule
from dermarket.scoring.ceiling.control_variates import (
    Arrays,
    Sample,
    oracle_arrays,
    play_arrays,
    sample_to_play,
)
from dermarket.scoring.ceiling.distribution import Continuations, draw_continuations
from dermarket.scoring.ceiling.penalty import StoragePenalty
from dermarket.scoring.ceiling.summary import summarise
from dermarket.simulation.env import MarketEnv, env_for

# Plays one episode of the environment, given the options of its `reset` and a seed.
Play = Callable[[MarketEnv, dict[str, Any], int], Ledger]
Result = TypeVar("Result")

# The bound needs money to be linear in hidden prices, and each series drawn with the continuations.
KNOWN_TERMS = ENERGY_TERMS | {"premium"}
BATCHES = 4
CONTINUATIONS = 512  # in a batch, unless the problem is large
MOST_VALUES = 40_000  # continuations times steps times the members that the oracle must plan for
PLAYED = 32  # continuations of each batch on which policies and hindsight are played too
FITTING, DRAWING, BOUNDING, SEEDING = range(4)  # streams of random numbers
IDLE = ("nothing", "forecast")  # these baselines only bid, so are settled on the whole batch


@dataclass(eq=False)
class Ceiling:
    """Each call of `bound` or `play` is a job whose result depends on its arguments alone."""

    task: Task
    rule: str
    time_limit: float | None = None  # for each solve of hindsight
    batches: int = BATCHES
    _kept: dict[str, tuple[Any, Any]] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        self.task = load_task(self.task, episode_days=1)
        require_generator(self.task)
        refuse_unknown("The ceiling", KNOWN_TERMS, self.task.market_terms, "Leave the ceiling out.")
        day = self.task.actual(0)
        planned = day.under(simplest_rule(day, self.rule)).shape[2]
        fitting = MOST_VALUES // (self.task.steps * planned) // 2 * 2
        self.continuations = max(min(fitting, CONTINUATIONS), 2 * PLAYED)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def bound(self, day: int, batch: int) -> Arrays:
        """The bound on one batch, and the control variates for plays on a sample of it."""
        dist, (drawn, sample) = self._distribution(day), self._batch(day, batch)
        rng = self._rng(day, BOUNDING, batch)
        outcome = batch_bound(dist, self.rule, self._penalty(day), drawn, rng)
        played, rule = drawn[sample.rows], outcome.ledger.rule
        real = played.problem(dist, played.prices)
        seen = [routes.hindsight(real.scenario(i), rule, self.time_limit) for i in range(PLAYED)]
        better = [best.profit for best in seen] - outcome.ledger.scenario_profit[sample.rows]
        return oracle_arrays(outcome, drawn, sample) | {
            "bound": np.array(outcome.bound),
            "hindsight": np.array(outcome.profit + sample.weights @ better),
        }

    def play(self, day: int, batch: int, play: Play, baseline: str | None = None) -> Arrays:
        """A policy's profit, stored energy and positions on the batch's sample."""
        env = self._cached("env", (day, batch), lambda: self._env(day, batch))
        assert env.task is not None
        first = len(env.task.dates) - PLAYED
        # Another stream than the continuations', so that a seed tells a policy nothing of them.
        seeds = self._rng(day, SEEDING, batch).integers(2**32, size=PLAYED).tolist()
        ledgers = [play(env, {"day": first}, seeds[0])]
        offer = env.view().offer
        if baseline in IDLE:
            drawn = self._batch(day, batch)[0]
            real = drawn.problem(self._distribution(day), drawn.prices)
            bid = offer[0] if real.bid_prices is None else offer
            idle = Plan(bid, np.zeros(real.under(self.rule).shape))
            return {"batch_profit": np.array(settle(real, self.rule, idle).profit)}
        ledgers += [play(env, {"day": first + i}, seeds[i]) for i in range(1, PLAYED)]
        return play_arrays(ledgers, offer)

    def summary(self, bounds: Arrays, plays: Mapping[str, Arrays], seed: int = 0) -> dict[str, Any]:
        """The figures, as JSON, from results stacked over (day, batch). They draw on no seed."""
        sizes = {"continuations": self.continuations, "played": PLAYED, "episode_days": 1}
        return summarise(bounds, plays) | {"batches": self.batches} | sizes

    def _distribution(self, day: int) -> SyntheticDay:
        return self._cached("distribution", day, lambda: SyntheticDay(self.task, day))

    def _penalty(self, day: int) -> StoragePenalty | None:
        dist, rng = self._distribution(day), self._rng(day, FITTING)
        if not dist.template.storage_capacity.any():
            return None
        count = self.continuations // 4 * 2
        return self._cached("penalty", day, lambda: fitted_penalty(dist, self.rule, rng, count))

    def _batch(self, day: int, batch: int) -> tuple[Continuations, Sample]:
        def draw() -> tuple[Continuations, Sample]:
            rng = self._rng(day, DRAWING, batch)
            drawn = draw_continuations(self._distribution(day), rng, self.continuations)
            return drawn, sample_to_play(drawn, PLAYED, rng)

        return self._cached("batch", (day, batch), draw)

    def _played(self, day: int, batch: int) -> Continuations:
        drawn, sample = self._batch(day, batch)
        return drawn[sample.rows]

    def _env(self, day: int, batch: int) -> MarketEnv:
        dist, drawn = self._distribution(day), self._played(day, batch)
        states = (drawn.auction, drawn.weather, drawn.market)
        real_time = [
            dist.real_time_price(step, *(part[:, step] for part in states))
            for step in range(self.task.steps)
        ]
        outcomes: dict[str, Floats] = {"generation": drawn.generation, "load": drawn.load}
        outcomes |= {"da": drawn.auction[..., 0], "rt": np.stack(real_time, axis=1)}
        return env_for(continued_task(self.task, day, **outcomes), self.rule, split="all")

    def _rng(self, day: int, stream: int, batch: int = 0) -> np.random.Generator:
        """By date, so that a day's figures do not depend on which other days are scored."""
        return np.random.default_rng([self.task.dates[day].item().toordinal(), stream, batch])

    def _cached(self, name: str, key: Any, make: Callable[[], Result]) -> Result:
        """Jobs come day by day, so cache the latest value under each name."""
        kept = self._kept.get(name)
        if kept is None or kept[0] != key:
            kept = self._kept[name] = key, make()
        return cast(Result, kept[1])
