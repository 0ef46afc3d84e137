"""Pins on the catalogue. A released task must not move: change one by adding its next version.

After adding a task, or changing a baseline on purpose: python -m tests.data.tasks.test_suite
"""

import json
from pathlib import Path

import numpy as np
import pytest

from dermarket import load_task
from dermarket.data.tasks import catalogue
from dermarket.oracles.routes import hindsight
from dermarket.policies import BASELINES
from dermarket.simulation.env import env_for
from tests.policies.play import fitted, play

PINS = Path(__file__).with_name("pins.json")
# These search for a bid, and rounding on another processor can end a search somewhere else.
SEARCHERS = ("rolling", "stochastic-dp")


def split_dates(task):
    splits = {name: task.dates[task.split(name)] for name in ("train", "validation", "test")}
    return {name: f"{len(days)} from {days[0]} to {days[-1]}" for name, days in splits.items()}


def fingerprints(task):
    """Weighted means, so that a shift in time or a swap of members shows too."""
    names = ("generation", "forecast", "da_price", "rt_price", "penalty_price")
    arrays = {name: getattr(task, name) for name in names}
    arrays["outlook"] = task.outlook(task.split("test")[0]).generation
    if task.timing == "live":
        arrays |= {name: getattr(task, name) for name in ("load", "load_forecast", "da_forecast")}
        arrays["outlook_prices"] = task.outlook(task.split("test")[0]).rt_price
    return {name: np.mean(a.ravel() * (np.arange(a.size) % 101)) for name, a in arrays.items()}


def reference_profits(task):
    """Means over the first and the middle test day; live, two days from the first."""
    test, env = task.split("test").tolist(), env_for(task, task.rule)
    episodes = (
        [(test[0], 2)] if task.timing == "live" else [(test[0], 1), (test[len(test) // 2], 1)]
    )
    earned = {}
    for name, factory in BASELINES.items():
        policy = fitted(factory, task, task.rule)
        earned[name] = [play(policy, env, day=day, days=days)[0].profit for day, days in episodes]
    earned["hindsight"] = [hindsight(task.actual(*one), task.rule).profit for one in episodes]
    return {name: np.mean(values) for name, values in earned.items()}


@pytest.fixture(scope="module")
def pins():
    return json.loads(PINS.read_text())["tasks"]


def test_every_task_is_pinned_versioned_and_labelled(pins):
    assert list(pins) == list(catalogue())
    for name, description in catalogue().items():
        assert name.rpartition("-v")[2].isdigit()
        assert description.startswith("Synthetic")


@pytest.mark.parametrize("name", catalogue())
def test_days_have_not_moved(pins, name):
    task = load_task(name)
    assert split_dates(task) == pins[name]["splits"]
    assert fingerprints(task) == pytest.approx(pins[name]["fingerprints"], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue())
def test_reference_profits_have_not_moved(pins, name):
    for policy, profit in reference_profits(load_task(name)).items():
        tolerance = 1e-2 if policy in SEARCHERS else 1e-6
        assert profit == pytest.approx(pins[name]["profits"][policy], rel=tolerance), policy


if __name__ == "__main__":
    parts = {"splits": split_dates, "fingerprints": fingerprints, "profits": reference_profits}
    tasks = {n: {part: f(load_task(n)) for part, f in parts.items()} for n in catalogue()}
    PINS.write_text(json.dumps({"format_version": 1, "tasks": tasks}, indent=1) + "\n")
