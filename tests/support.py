"""Reference cases and random problems that several test modules share."""

import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from dermarket import Problem

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

seeds = st.integers(0, 2**32 - 1)


def cases(name):
    return json.loads((ROOT / "tests" / "cases" / f"{name}.json").read_text())


def random_problem(seed, scenarios=2, steps=3, members=2, **fixed):
    """A small problem with losses, limits, negative prices and RT above the penalty, at random."""
    rng = np.random.default_rng(seed)

    def sometimes(value, otherwise):
        return value if rng.random() < 0.5 else otherwise

    lowest = sometimes(-40, 5)
    da = rng.integers(lowest, 90, steps)
    rt = rng.integers(lowest, 130, (scenarios, steps))
    capacity = rng.integers(0, 7, members)
    charging = fixed.get("charging") or str(rng.choice(["surplus"] * 3 + ["generation", "grid"]))
    floor = -rng.integers(0, 3, members) if charging != "surplus" else rng.integers(0, 2, members)
    arguments = {
        "generation": np.maximum(rng.integers(-2, 10, (scenarios, steps, members)), 0),
        "da_price": da,
        "rt_price": rt,
        "penalty_price": sometimes(rng.integers(lowest, 140, rt.shape), np.maximum(da, rt) + 15),
        "probability": sometimes(rng.dirichlet(np.ones(scenarios)), None),
        "storage_capacity": capacity,
        "initial_charge": capacity * rng.choice([0, 0.5, 1], members),
        "max_commitment": rng.integers(1, 16, members),
        "min_commitment": sometimes(sometimes(floor, 0), 0),
        "max_charge": sometimes(rng.integers(0, 9, members) / 2, None),
        "max_discharge": sometimes(rng.integers(0, 9, members) / 2, None),
        "charge_efficiency": sometimes(rng.choice([0.7, 0.9, 1], members), 1),
        "discharge_efficiency": sometimes(rng.choice([0.8, 0.95, 1], members), 1),
        "cycle_cost": sometimes(3, 0),
        "terminal_price": sometimes(int(rng.integers(-10, 70)), 0),
        "curtailment": sometimes(True, False),
        "charging": charging,
        "own_battery_first": sometimes(sometimes(True, False), False),
        "redispatch_cost": sometimes(5, 0),
    }
    return Problem(**(arguments | fixed))


def random_terms_problem(seed, scenarios=2, steps=3, members=2, **fixed):
    """`random_problem` with a random, legal mix of real-market terms."""
    base = random_problem(seed, scenarios, steps, members, **_only("charging", fixed))
    rng = np.random.default_rng([seed, 1])

    def limits():
        return np.where(rng.random(members) < 0.7, rng.integers(0, 8, members), np.inf)

    drawn = {
        "da_price": base.da_price + rng.integers(-30, 30, (scenarios, steps)),
        "bid_prices": np.sort(rng.integers(-10, 90, (steps, rng.integers(1, 4)))),
        "curtailment": "dispatch",
        "max_export": limits(),
        "price_impact": rng.choice([0.3, 2.0]),
    }
    if base.charging != "surplus":
        drawn |= {"load": rng.integers(0, 7, base.shape), "max_import": limits()}
    terms = {name: value for name, value in drawn.items() if rng.random() < 0.5}
    terms |= fixed if "premium" in fixed else _random_premium(seed, base.shape) | fixed
    if "max_export" in terms:
        terms["curtailment"] = "dispatch"
    if terms.keys() & {"load", "max_import", "price_impact"} or terms.get("premium") is not None:
        terms.setdefault("curtailment", False)
    if terms.keys() & {"load", "curtailment"}:
        terms.setdefault("own_battery_first", False)
    if "load" in terms and rng.random() < 0.7:
        terms.setdefault("min_commitment", None)
    return base.replace(**terms)


def _random_premium(seed, shape):
    """None, or one in any of its forms. It mostly comes with spill, without which it is idle."""
    rng = np.random.default_rng([seed, 4])
    if rng.random() < 0.55:
        return {}
    premium = rng.choice([-25, 0, 10, 30, 60], shape[rng.integers(4) :])
    return {"premium": premium} | ({"curtailment": "dispatch"} if rng.random() < 0.8 else {})


def _only(name, given):
    return {name: given[name]} if name in given else {}
