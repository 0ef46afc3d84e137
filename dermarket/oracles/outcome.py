"""What every solver route returns, when it may stop, and how it shows its progress."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from dermarket.compiled import clock
from dermarket.market.ledger import Ledger
from dermarket.oracles.request import Request

# Rounding in the solvers is near this share of the money involved, so `gap=0` allows it.
ROUNDING = 1e-7


def relative_gap(profit: float, bound: float) -> float:
    """(bound - profit) / |profit|. Profits below one unit of money count as one."""
    return max(bound - profit, 0.0) / max(abs(profit), 1.0)


def best_of(*ledgers: Ledger) -> Ledger:
    """The most profitable, and the first among equals."""
    return max(ledgers, key=lambda ledger: ledger.profit)


@dataclass(frozen=True)
class Outcome:
    """A legal plan with its money, and a proven upper bound on the best plan's objective."""

    ledger: Ledger
    bound: float
    request: Request | None = None  # gives the measure; without one it is the expected profit
    failure: str = ""  # why the solver gave up, if it did

    @property
    def profit(self) -> float:
        """The plan's expected profit."""
        return self.ledger.profit

    @cached_property
    def objective(self) -> float:
        """The plan's worth in the measure that `bound` is in."""
        return self.profit if self.request is None else self.request.value(self.ledger)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    def merged(self, other: "Outcome") -> "Outcome":
        """The better plan and the tighter bound."""
        better = other if other.objective > self.objective else self
        bound, failure = min(self.bound, other.bound), self.failure or other.failure
        return Outcome(better.ledger, bound, self.request or other.request, failure)


@dataclass(frozen=True)
class Goal:
    """The gap to reach, the reading of `clock` at which to stop regardless, and who is watching."""

    gap: float = 1e-3
    deadline: float = math.inf
    watcher: Callable[[Outcome], None] | None = None
    # Is set once a time limit has cut any work short: this goal's, a step's or a solver's own.
    timed_out: threading.Event = field(default_factory=threading.Event, compare=False)

    @classmethod
    def within(cls, gap: float, time_limit: float | None) -> "Goal":
        return cls(gap, math.inf if time_limit is None else clock() + time_limit)

    def for_step(self, gap: float, seconds: float | None = None) -> "Goal":
        """The goal for a step that nobody watches, by default with all the time that is left."""
        deadline = self.deadline if seconds is None else clock() + seconds
        return replace(self, gap=gap, deadline=deadline, watcher=None)

    @property
    def seconds_left(self) -> float:
        """Work asks this before it goes on, so an answer of 0 sets `timed_out`."""
        if not (left := max(self.deadline - clock(), 0.0)):
            self.timed_out.set()
        return left

    def status(self, objective: float, bound: float) -> str:
        """How work that has ended on these figures is reported."""
        if self.met(objective, bound):
            return "optimal"
        return "feasible" if self.seconds_left and not self.timed_out.is_set() else "time_limit"

    def met(self, objective: float, bound: float) -> bool:
        return relative_gap(objective, bound) <= self.gap + ROUNDING

    def settled(self, outcome: Outcome) -> bool:
        """Whether work should stop: the gap is reached or the time is up."""
        return self.met(outcome.objective, outcome.bound) or not self.seconds_left

    def report(self, outcome: Outcome) -> None:
        """Pass on a plan and a bound, which are shown and survive Ctrl-C. Any thread may call."""
        if self.watcher is not None:
            self.watcher(outcome)

    def for_part(self, whole: Callable[[Outcome], Outcome]) -> "Goal":
        """The goal for a part of the problem. `whole` turns its outcomes into the whole's."""
        if self.watcher is None:
            return self
        return replace(self, watcher=lambda part: self.report(whole(part)))
