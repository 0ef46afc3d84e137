"""What a policy sees of the local day at its gate closure: one day of 23, 24 or 25 hours."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from dermarket.advice.curves import with_spill_edges
from dermarket.compiled import Floats, frozen
from dermarket.data.tasks import Task
from dermarket.market.problem import Problem
from dermarket.market.reshaping import joined
from dermarket.simulation.env import env_for
from dermarket.simulation.view import View

Parts = Sequence[tuple[Task, slice]]  # some steps of the last day of each task
_BY_STEP = ("da_price", "forecast", "load_forecast", "commitment", "schedule", "edges")


def local_view(parts: Parts, rule: str, spill: Floats) -> View:
    """The first view of an episode that starts with these steps, with edges at `spill` prices."""
    views = [(_first_view(task, rule), steps) for task, steps in parts]
    arrays: dict[str, Any] = {
        name: frozen(np.concatenate([getattr(view, name)[steps] for view, steps in views]))
        for name in _BY_STEP
    }
    arrays["edges"] = edges = frozen(with_spill_edges(arrays["edges"], spill))
    offer = frozen(np.zeros((edges.shape[1] + 1, *arrays["forecast"].shape)))

    @cache
    def outlook(scenarios: int | None = None) -> Problem:
        days = [(view.outlook(scenarios), steps) for view, steps in views]
        return joined(days).replace(bid_prices=edges)

    # The history ends here, but trading goes on, so stored energy keeps its worth overnight.
    days = parts[0][0].episode_days
    return replace(
        views[0][0], **arrays, steps=len(edges), offer=offer, days=days, _outlook=outlook
    )


def members_forecasts(parts: Parts) -> tuple[Floats, Floats]:
    """The real members' forecast output and load, each over (time, member)."""
    output, load = (
        np.concatenate([getattr(task, name)[-1, steps] for task, steps in parts])
        for name in ("forecast", "load_forecast")
    )
    return output, load


def _first_view(task: Task, rule: str) -> View:
    env = env_for(task, rule, split="all")
    env.reset(options={"day": len(task.dates) - 1, "days": 1})
    return env.view()
