"""What every solver route returns, and when it may stop."""

import math
from dataclasses import dataclass

from dermarket.compiled import clock
from dermarket.market.ledger import Ledger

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
    """A legal plan with its money, and a proven upper bound on the best plan's profit."""

    ledger: Ledger
    bound: float

    @property
    def profit(self) -> float:
        return self.ledger.profit

    @property
    def gap(self) -> float:
        return relative_gap(self.profit, self.bound)

    def merged(self, other: "Outcome") -> "Outcome":
        """The better plan and the tighter bound."""
        return Outcome(best_of(self.ledger, other.ledger), min(self.bound, other.bound))


@dataclass(frozen=True)
class Goal:
    """The gap to reach, and the reading of `clock` at which to stop regardless."""

    gap: float = 1e-3
    deadline: float = math.inf

    @classmethod
    def within(cls, gap: float, time_limit: float | None) -> "Goal":
        return cls(gap, math.inf if time_limit is None else clock() + time_limit)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - clock(), 0.0)

    def met(self, profit: float, bound: float) -> bool:
        return relative_gap(profit, bound) <= self.gap + ROUNDING

    def settled(self, outcome: Outcome) -> bool:
        """Whether work should stop: the gap is reached or the time is up."""
        return self.met(outcome.profit, outcome.bound) or not self.seconds_left
