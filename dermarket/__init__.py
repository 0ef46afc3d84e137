"""Score trading policies for solar, wind and battery portfolios against MILP oracles."""

from importlib import import_module
from typing import Any

import gymnasium

from dermarket.errors import InputError, PolicyError, SolverError

__version__ = "0.1.0"

# Names load on first use, so that making an environment imports no solver.
_HOMES = {
    "Problem": "market.problem",
    "Ledger": "market.ledger",
    "imbalance_prices": "market.pricing",
    "read_market": "data.folder",
    "read_series": "data.series",
    "import_market": "data.importing",
    "load_task": "data.tasks",
    "FORMULATIONS": "oracles.formulations",
    "Solution": "oracles.solution",
    "build": "oracles.notes",
    "solve": "oracles.solving",
    "replay": "simulation.replay",
    "allocate": "scoring.allocation",
    "evaluate": "scoring.evaluation",
    "Scorecard": "scoring.scorecard",
    "load": "scoring.loading",
}

__all__ = [
    "FORMULATIONS",
    "InputError",
    "Ledger",
    "PolicyError",
    "Problem",
    "Scorecard",
    "Solution",
    "SolverError",
    "allocate",
    "build",
    "evaluate",
    "imbalance_prices",
    "import_market",
    "load",
    "load_task",
    "read_market",
    "read_series",
    "replay",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dermarket' has no attribute {name!r}")
    return getattr(import_module(f"dermarket.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


for _rule in ("individual", "pooled", "shared", "peer"):
    gymnasium.register(
        id=f"dermarket/{_rule.title()}-v0",
        entry_point="dermarket.simulation.env:MarketEnv",
        vector_entry_point="dermarket.simulation.vector:MarketVectorEnv",
        kwargs={"rule": _rule},
    )
