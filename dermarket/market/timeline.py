"""The order of an episode's turns.

The first day is bid, a turn for each step. Then each step is dispatched, and at every gate closure
the next day is bid. N days of T steps take 2TN turns. The source notes' day is the case N = 1.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

PHASES = ("commit", "dispatch", "done")
COMMIT, DISPATCH, DONE = range(len(PHASES))


class Turn(NamedTuple):
    """What the next action is for, and how far the episode has come before it."""

    phase: int  # a position in PHASES
    day: int  # counted from the episode's first
    step: int  # within that day
    days_bid: int  # the last one's auction may come later
    steps_over: int  # steps of the whole episode that have been dispatched


TURN = np.dtype([(name, "i8") for name in Turn._fields])


@lru_cache(maxsize=32)
def timeline(steps: int, days: int = 1, gate_step: int = 0) -> tuple[Turn, ...]:
    """Every turn, and then the end. The next day is bid when `gate_step` steps are over."""

    def bidding(day: int, over: int) -> list[Turn]:
        return [Turn(COMMIT, day, t, day, over) for t in range(steps) if day < days]

    def dispatching(day: int, span: range, bid: int) -> list[Turn]:
        return [Turn(DISPATCH, day, t, min(bid, days), day * steps + t) for t in span]

    turns = bidding(0, 0)
    for day in range(days):
        turns += dispatching(day, range(gate_step), day + 1)
        turns += bidding(day + 1, day * steps + gate_step)
        turns += dispatching(day, range(gate_step, steps), day + 2)
    return (*turns, Turn(DONE, days - 1, steps, days, days * steps))
