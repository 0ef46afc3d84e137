"""What a release shows to programs: names, flags, trajectories, fingerprints and files.

`python -m tests.release.observed VERSION` records them under `tests/release/VERSION`. Run it once,
on the release's own commit. A release pins the games and files that it adds to the earlier ones.
"""

import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import typer

import dermarket as dm
from dermarket.data.tasks import catalogue
from dermarket.simulation import ShapedReward

HERE = Path(__file__).parent
RULES = ("individual", "pooled", "shared", "peer")
MODULES = (
    "dermarket",
    "dermarket.data.importing",
    "dermarket.data.tasks",
    "dermarket.market.saving",
    "dermarket.oracles.notes",
    "dermarket.policies",
    "dermarket.scoring.ceiling",
    "dermarket.scoring.suite",
    "dermarket.simulation",
    "dermarket.simulation.parallel",
    "dermarket.simulation.sb3",
)
# Results that the manual documents, in modules that list no exports.
RESULTS = {"dermarket.advice.bids": ["Bids"], "dermarket.advice.worth": ["Valuation"]}
COMMANDS = ("compare", "suite", "bid", "value", "solve", "import", "fetch", "example", "list")


def signature(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def surface(value):
    """The signatures of a function, or of a class and of what dermarket gives it."""
    if not inspect.isclass(value):
        return {"": signature(value)} if callable(value) else {}
    found = {"": signature(value)}
    for owner in value.__mro__:
        if owner.__module__.startswith("dermarket"):
            for name in (*vars(owner), *getattr(owner, "__annotations__", ())):
                member = getattr(value, name, None)
                if not name.startswith("_"):
                    found[name] = signature(member) if inspect.isfunction(member) else []
    return found


def names(module):
    exported = RESULTS.get(module) or import_module(module).__all__
    return {name: surface(getattr(import_module(module), name)) for name in exported}


def flags(name):
    from dermarket.cli import app

    group = typer.main.get_command(app)
    command = group.resolve_command(typer.Context(group), [name])[1]
    commands = getattr(command, "commands", None) or {"": command}
    return {
        f"{inner} {option}".strip(): [repr(parameter.default), parameter.required]
        for inner, one in commands.items()
        for parameter in one.params
        for option in (*parameter.opts, *parameter.secondary_opts)
    }


def problem():
    rng = np.random.RandomState(0)
    return dm.Problem(
        generation=rng.randint(0, 9, (3, 4, 2)),
        da_price=[30, -5, 80, 45],
        rt_price=rng.randint(-30, 100, (3, 4)),
        penalty_price=rng.randint(0, 140, (3, 4)),
        probability=[0.5, 0.3, 0.2],
        storage_capacity=[4, 2],
        initial_charge=[1, 2],
        max_discharge=[3, 1],
        charge_efficiency=[0.9, 1],
        cycle_cost=2,
        terminal_price=20,
        redispatch_cost=4,
        curtailment=True,
        labels={"member": ["solar", "wind"]},
    )


def terms_problem():
    """`problem` with every real-market term of release 0.2.0."""
    rng = np.random.RandomState(1)
    return problem().replace(
        da_price=rng.randint(-20, 90, (3, 4)),
        bid_prices=[10, 50],
        load=rng.randint(0, 5, (3, 4, 2)),
        curtailment="dispatch",
        charging="grid",
        min_commitment=-6,
        max_export=[5, np.inf],
        max_import=[np.inf, 2],
        price_impact=0.3,
    )


def _numbers(value):
    """Every number in an observation, reward or info, in a fixed order."""
    if isinstance(value, dict):
        return [number for key in sorted(value) for number in _numbers(value[key])]
    if isinstance(value, tuple):
        return [number for part in value for number in _numbers(part)]
    return np.ravel(value).astype(float).tolist()


# Each source of days: its environments' version, an episode's turns, and its arguments.
SOURCES = {
    "task": (0, 48, {"task": "peer-v0"}),
    "problem": (0, 8, {"problem": problem(), "schedule": True}),
    "load": (1, 96, {"task": "community-v1", "episode_days": 2}),
    "offers": (1, 96, {"task": "offers-v1", "episode_days": 2, "imbalance_price_known": True}),
    "hybrid": (1, 96, {"task": "hybrid-v1", "episode_days": 2, "da_price_known": True}),
    "impact": (1, 48, {"task": "impact-v1", "episode_days": 1, "schedule": True}),
    "terms": (1, 8, {"problem": terms_problem(), "schedule": True}),
}


def trajectory(rule, shell, source):
    """Two seeded episodes of random actions: all their numbers, and each turn's info keys."""
    version, length, arguments = SOURCES[source]
    name, rng = f"dermarket/{rule.title()}-v{version}", np.random.RandomState(1)
    if shell == "parallel":
        from dermarket.simulation.parallel import parallel_env

        env = parallel_env(rule, **arguments, **({"timing": "live"} if version else {}))
    elif shell == "single":
        env = gymnasium.make(name, **arguments)
    else:
        env = gymnasium.make_vec(name, 2, **arguments)
        env = ShapedReward(env) if shell == "shaped" else env

    def draw(space):
        return rng.uniform(-1, 1, space.shape).astype(np.float32)

    turns = []
    for seed in (3, None):
        turns.append(env.reset(seed=seed))
        for _ in range(length):
            if shell == "parallel":
                action = {agent: draw(env.action_space(agent)) for agent in env.agents}
            else:
                action = draw(env.action_space)
            turns.append(env.step(action))
    infos = [next(iter(t[-1].values())) if shell == "parallel" else t[-1] for t in turns]
    return np.array(_numbers(tuple(turns))), " ".join(",".join(sorted(info)) for info in infos)


SHELLS = ("single", "vector", "parallel")
GAMES = [
    *((rule, shell, "terms") for rule in RULES for shell in SHELLS),
    *((rule, "single", "load") for rule in RULES),
    ("peer", "parallel", "load"),
    ("pooled", "single", "offers"),
    ("shared", "vector", "offers"),
    ("individual", "single", "impact"),
    ("pooled", "vector", "hybrid"),
    ("pooled", "shaped", "hybrid"),
    ("pooled", "shaped", "task"),
]


def market_figures(folder):
    task = dm.load_task(data=folder)
    outlook = task.outlook(len(task.dates) - 1)
    sums = {name: float(np.sum(getattr(outlook, name))) for name in ("generation", "penalty_price")}
    return sums | {"days": len(task.dates), "max_commitment": float(outlook.max_commitment[0])}


def fingerprints(folder):
    """Those of the catalogue's tasks, and of each release's market folder."""
    found = {name: dm.load_task(name).fingerprint for name in catalogue()}
    found["market"] = dm.load_task(data=folder).fingerprint
    notes = dm.load_task(data=HERE / "0.1.0" / "files" / "market", timezone="Europe/Berlin")
    return found | {"market with clock changes": notes.fingerprint}


def reports(folder):
    """The JSON that `suite`, `bid` and `value` write, which nothing opens again."""
    suite = dm.suite(["newsvendor"], tasks=["solar-v0", "hybrid-v1"], days=2, cache=False)
    bids = dm.bid(folder, "2024-01-20", policy="newsvendor")
    worth = dm.value(folder, policy="forecast", rules=["pooled"], days=2, cache=False)
    results = {"suite": suite, "bid": bids, "value": worth}
    return {name: json.loads(result.to_json()) for name, result in results.items()}, bids


def save_files(folder):
    """One of each kind of saved file, and the figures that each must give when it is opened."""
    folder.mkdir(exist_ok=True)
    figures = {}
    solutions = {
        "storage-aggregate": dm.solve(terms_problem(), "storage-aggregate", risk_weight=0.5),
        "da-rt-aggregate": dm.solve(terms_problem(), "da-rt-aggregate"),
    }
    scorecards = {
        "scorecard": dm.evaluate(["newsvendor"], task="offers-v1", days=2, cache=False),
        "ceiling": dm.evaluate(["newsvendor"], task="solar-v0", days=2, ceiling=True, cache=False),
    }
    for name, result in {"problem": terms_problem(), **solutions, **scorecards}.items():
        for suffix in ("json", "nc"):
            result.save(folder / f"{name}.{suffix}")
    solutions["da-rt-aggregate"].ledger.to_csv(folder / "ledger.csv")
    figures |= {name: solution.ledger.entries for name, solution in solutions.items()}
    figures |= {name: scorecard.to_dict() for name, scorecard in scorecards.items()}
    times = pd.date_range("2024-01-01", periods=24 * 21, freq="h", tz="UTC")
    rng = np.random.RandomState(2)
    da, rt, ahead, wind, home = (pd.Series(rng.randint(0, 90, len(times)), times) for _ in range(5))
    dm.import_market(
        da=da,
        rt=rt,
        da_forecast=ahead,
        generation=pd.DataFrame({"wind": wind}),
        load=pd.DataFrame({"home": home}),
        out=folder / "market",
    )
    figures["market"] = market_figures(folder / "market")
    written, bids = reports(folder / "market")
    bids.to_csv(folder / "bids.csv")
    return figures | written


def record(folder):
    folder.mkdir(exist_ok=True)
    played = {"-".join(game): trajectory(*game) for game in GAMES}
    np.savez_compressed(
        folder / "trajectories.npz", **{name: numbers for name, (numbers, _) in played.items()}
    )
    package = Path(dm.__file__).parent
    paths = [path.relative_to(package.parent).with_suffix("") for path in package.rglob("*.py")]
    pins = {
        "names": {module: names(module) for module in (*MODULES, *RESULTS)},
        "flags": {command: flags(command) for command in COMMANDS},
        "info_keys": {name: keys for name, (_, keys) in played.items()},
        "modules": sorted(".".join(path.parts).removesuffix(".__init__") for path in paths),
        "files": save_files(folder / "files"),
        "fingerprints": fingerprints(folder / "files" / "market"),
    }
    lines = (f"{json.dumps(name)}: {json.dumps(part)}" for name, part in pins.items())
    (folder / "pins.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(HERE / sys.argv[1])
