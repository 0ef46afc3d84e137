"""What a hand-written policy sees and answers: a day by name, in physical units."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dermarket.compiled import Floats, Records, frozen
from dermarket.market.problem import Problem

_UNSTATED: Any = None  # filled in to fit the other fields


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class View:
    """What is known of one day at one turn, as read-only copies. Energy is MWh, prices per MWh.

    Members are those that act: under rule `pooled` there is one, "portfolio". `output`, `load`,
    `rt_price` and `penalty_price` hold the steps revealed so far, so they are empty while
    committing. While dispatching the current step is last, but the two prices end one step
    earlier unless `imbalance_price_known`.

    In the live market the view is of the day that the next action is for. Its neighbours are
    views too, whose `step` counts the steps that are over and which reveal only those. While
    bidding, `today` lacks the steps whose meter readings or imbalance prices come late.
    """

    rule: str
    phase: str  # "commit", "dispatch", "done" after the last step, or "waiting" for a neighbour
    step: int  # the step that the next action is for
    steps: int
    members: pd.Index
    assets: Records  # (member), limits and efficiencies, as `Problem.assets`
    terms: Records  # as `Problem.terms`
    da_price: Floats  # (time), a forecast until `cleared`
    forecast: Floats  # (time, member), of output
    commitment: Floats  # (time, member), what `offer` commits at `da_price`; 0 where not yet made
    schedule: Floats  # (time, member), 0 where not yet made or if there is none
    stored: Floats  # (member), at this moment: before this step's flow
    output: Floats  # (revealed, member)
    rt_price: Floats  # (revealed), paid for surplus unless it is spilled
    penalty_price: Floats  # (revealed)
    _outlook: Callable[[int | None], Problem]
    timing: str = "notes"  # or "live"
    day: int = 0  # this day's position in the episode
    days: int = 1  # the episode's length
    cleared: bool = True  # whether `da_price` is the real price
    imbalance_price_known: bool = True
    edges: Floats = _UNSTATED  # (time, edge), the prices between the levels of an offer
    offer: Floats = _UNSTATED  # (level, time, member), 0 where not yet made
    load_forecast: Floats = _UNSTATED  # (time, member)
    load: Floats = _UNSTATED  # (revealed, member)
    # The series of the terms in use, such as "premium": each over (revealed, member).
    term_series: dict[str, Floats] = field(default_factory=dict)
    today: "View | None" = None  # while bidding a later day: the day under way
    tomorrow: "View | None" = None  # while dispatching after the next day's auction
    yesterday: "View | None" = None  # while dispatching any day but the episode's first

    def __post_init__(self) -> None:
        if self.edges is None:
            object.__setattr__(self, "edges", frozen(np.zeros((self.steps, 0))))
        if self.offer is None:
            object.__setattr__(self, "offer", frozen(self.commitment)[None])
        for name, like in (("load_forecast", self.forecast), ("load", self.output)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, frozen(np.zeros(np.shape(like))))

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update({"term_series": {}} | saved)  # a pickle may be older than terms

    @property
    def forecast_bid(self) -> Floats:
        """What an action of 0 commits, over (time, member)."""
        return forecast_bid(self.assets, self.forecast - self.load_forecast)

    def outlook(self, scenarios: int | None = None) -> Problem:
        """Scenarios for this day from before its gate closure, with the real members.

        They have the real day-ahead prices once `cleared`. In an environment made with
        `problem=`, this is that problem.
        """
        return self._outlook(scenarios)

    def __repr__(self) -> str:
        day = f"day {self.day} of {self.days}, " if self.days > 1 else ""
        return f"View({self.rule!r}, {self.phase!r}, {day}step {self.step} of {self.steps})"


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A policy's answer to a dispatch turn, if it spills. Both are MWh over (member)."""

    flow: ArrayLike  # positive charges
    spill: ArrayLike = 0.0


def forecast_bid(assets: Records, net_forecast: Floats) -> Floats:
    """Forecast output less forecast load, cut to the connection and to the commitment limits.

    The import limit cuts nothing, because load is served even above it.
    """
    deliverable = np.minimum(net_forecast, assets["max_export"])
    return np.minimum(np.maximum(deliverable, assets["min_commitment"]), assets["max_commitment"])
