"""The unit of work in an evaluation, and what comes of it."""

from dataclasses import dataclass
from typing import NamedTuple

from dermarket.compiled import Floats


class Job(NamedTuple):
    """One oracle or policy on one day. Oracles and baselines have no seed."""

    player: str
    day: int  # an index into task.dates
    seed: int | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """A day's plan, in MWh over (time, acting member), and its money."""

    commitment: Floats
    flow: Floats
    profit: float
    best: float  # the same bid, dispatched with hindsight
    bound: float  # on any dispatch of this bid (infinite if unproven); for hindsight, on any plan
    bid_gap: float = 0.0  # the two-stage bid's proven gap on its scenarios
