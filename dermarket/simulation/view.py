"""What a hand-written policy sees: the state of a day by name, in physical units."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from dermarket.compiled import Floats, Records
from dermarket.market.problem import Problem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class View:
    """Everything known at one turn, as read-only copies. Energy is MWh, prices money per MWh.

    Members are those that act: under rule `pooled` there is one, "portfolio". `output`,
    `rt_price` and `penalty_price` hold the steps revealed so far, with the current one last, so
    they are empty while committing.
    """

    rule: str
    phase: str  # "commit", "dispatch", or "done" after the last step
    step: int  # the step that the next action is for
    steps: int
    members: pd.Index
    assets: Records  # (member), limits and efficiencies, as `Problem.assets`
    terms: Records  # as `Problem.terms`
    da_price: Floats  # (time)
    forecast: Floats  # (time, member)
    commitment: Floats  # (time, member), 0 where not yet made
    schedule: Floats  # (time, member), 0 where not yet made or if there is none
    stored: Floats  # (member), before this step's flow
    output: Floats  # (revealed, member)
    rt_price: Floats  # (revealed), paid for surplus unless it is spilled
    penalty_price: Floats  # (revealed)
    _outlook: Callable[[int | None], Problem]

    def outlook(self, scenarios: int | None = None) -> Problem:
        """Scenarios for this day from before its gate closure, with the real members.

        In an environment made with `problem=`, this is that problem.
        """
        return self._outlook(scenarios)

    def __repr__(self) -> str:
        return f"View({self.rule!r}, {self.phase!r}, step {self.step} of {self.steps})"
