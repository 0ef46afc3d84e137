"""Damaged files of every kind give a result or an `InputError`, and never another exception.

DERMARKET_EXAMPLES sets the effort: each test tries four files for each example.
"""

import copy
import json
import os
import random
import tomllib
from functools import cache

import pytest
import tomli_w

import dermarket as dm
from tests.data.reading.exports import workbook
from tests.data.reading.test_faults import FAULTS, SERIES
from tests.data.reading.test_stated import STATED
from tests.support import ROOT

pytestmark = pytest.mark.slow

TRIES = 4 * int(os.environ.get("DERMARKET_EXAMPLES", "25"))
RELEASED = ROOT / "tests" / "release" / "0.1.0" / "files"
PIECES = [
    *"\"',;\t\n\r -+.:/#[]{}=%09eZ\\\0é²٣時",
    "24:00",
    "1e999",
    "nan",
    "2024-03-31 02:30",
    "9" * 30,
]
ODD_VALUES = [
    0,
    -1,
    2,
    0.5,
    1e300,
    10**30,
    float("nan"),
    True,
    "",
    "x",
    "\0",
    "1",
    [],
    [[1]],
    {},
    {"a": 1},
]
ODD_OPTIONS = {
    "header_row": [0, 1, 2, 4],
    "date_column": ["date", "time", "column 1", ["Month", "Day"], ["time", "time"], [], ""],
    "time_column": ["time", "Hour", "x", "", 1],
    "time_format": ["%Y-%m-%d %H:%M", "%d", "%H", "%c", "%m %d %H", "%", "%j%z"],
    "year": [1971, 2024, 2100],
    "timezone": ["UTC", "Europe/Berlin", "Australia/Lord_Howe"],
    "hour_ending": [True, False],
    "cumulative": [True],
    "duplicates": ["mean"],
    "encoding": ["utf-16", "cp932", "hex", "idna", "\0"],
    "step": [15, 60],
    "unit": ["kWh", "$/MWh"],
}

TASK = """rule = "peer"
scenarios = 5
train = {first = 2021-01-12, last = 2021-01-20, every = 2}
validation = {first = 2021-01-21, last = 2021-01-22}
test = {first = 2021-01-23, last = 2021-01-30}
[synthetic]
days = 32
seed = 7
timezone = "UTC"
gate_closure_hour = 12
timing = "live"
bid_levels = 2
charging = "grid"
members.sun = {kind = "solar", size_mw = 2.0, battery_mwh = 1.0, count = 2, max_import_mw = 3}
"""


def damaged(content, rng):
    """Bytes with a few characters, stretches or lines changed."""
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, min(len(content), rng.choice([60, 400, 10**9])))
        lines = content.split(b"\n")
        line = rng.randrange(len(lines))
        content = rng.choice(
            [
                content[:at] + rng.choice(PIECES).encode() + content[at + rng.randint(0, 2) :],
                content[:at] + rng.randbytes(1) + content[at + 1 :],
                content[:at] + content[at + rng.randint(1, 30) :],
                content[: max(at, len(content) // 2)],
                b"\n".join(lines[:line] + lines[line + 1 :]),
                b"\n".join([*lines[:line], rng.choice(lines), *lines[line:]]),
            ]
        )
    return content


def altered(tree, rng):
    """A parsed file with one entry removed, or replaced by a value of any type."""
    branch = tree = copy.deepcopy(tree)
    while True:
        key = rng.choice(list(branch) if isinstance(branch, dict) else range(len(branch)))
        if not (branch[key] and isinstance(branch[key], dict | list) and rng.random() < 0.85):
            break
        branch = branch[key]
    if rng.random() < 0.15:
        del branch[key]
    else:
        branch[key] = rng.choice(ODD_VALUES)
    return tree


def fuzz(attempt, tries=TRIES):
    """Call `attempt` with seeded generators. Some files must be read, and some refused."""
    read, crashes = 0, {}
    for seed in range(tries):
        try:
            attempt(random.Random(seed))
            read += 1
        except dm.InputError:
            pass
        except Exception as error:
            place = pytest.ExceptionInfo.from_exception(error).traceback[-1]
            crashes.setdefault(
                f"{place.path.name}:{place.lineno + 1}", f"seed {seed}: {error!r:.150}"
            )
    assert not crashes, json.dumps(crashes, indent=1)
    assert 0 < read < tries


@cache
def tables():
    rows = [["time", "x"], ["2024-01-15T00:00Z", 1], ["2024-01-15T01:00Z", 2]]
    found = [((FAULTS / e["file"]).read_bytes()[:4000], e["arguments"]) for e in SERIES]
    found += [(text.encode(), options | {"timezone": "UTC"}) for text, options in STATED.values()]
    return [*found, (workbook({"Data": rows}), {})]


def some_table(rng, path):
    content, options = rng.choice(tables())
    path.write_bytes(damaged(content, rng) if rng.random() < 0.8 else content)
    odd = rng.sample(sorted(ODD_OPTIONS), rng.choice([0, 0, 1, 2]))
    return options | {name: rng.choice(ODD_OPTIONS[name]) for name in odd}


def test_series(tmp_path):
    def attempt(rng):
        options = some_table(rng, tmp_path / "file")
        series = dm.read_series(tmp_path / "file", **options)
        assert series.index.is_monotonic_increasing and series.index.is_unique

    fuzz(attempt, 2 * TRIES)


def test_imports(tmp_path):
    def attempt(rng):
        options = some_table(rng, path := tmp_path / "file")
        market = dm.import_market(path, path, path, out=tmp_path / "m", overwrite=True, **options)
        assert list(dm.read_market(tmp_path / "m").generation) == list(market.generation)

    fuzz(attempt)


def damaged_toml(text, rng):
    if rng.random() < 0.4:
        return damaged(text.encode(), rng)
    return tomli_w.dumps(altered(tomllib.loads(text), rng)).encode()


def test_folders_and_portfolios(tmp_path):
    files = {path.name: path.read_bytes() for path in (RELEASED / "market").iterdir()}
    files["load.csv"] = files["forecast.csv"] = files["generation.csv"]
    files["portfolio.toml"] = files["portfolio.toml"].replace(b'"surplus"', b'"grid"')

    def attempt(rng):
        table = rng.choice([*sorted(files), *["portfolio.toml"] * 4])
        for name, content in files.items():
            if name == table:
                toml = name.endswith(".toml")
                content = damaged_toml(content.decode(), rng) if toml else damaged(content, rng)
            (tmp_path / name).write_bytes(content)
        dm.load_task(data=tmp_path)

    fuzz(attempt, TRIES // 2)


def test_tasks(tmp_path):
    def attempt(rng):
        (tmp_path / "task.toml").write_bytes(damaged_toml(TASK, rng))
        dm.load_task(tmp_path / "task.toml")

    fuzz(attempt)


@pytest.mark.parametrize(
    "name", ["problem.json", "da-rt-aggregate.json", "scorecard.json", "plain"]
)
def test_saved_json(tmp_path, name):
    plain = {"generation": [[[4], [0]]], "da_price": [10, 50], "rt_price": [[10, 50]]}
    plain |= {"penalty_price": [99, 99], "labels": {"member": ["a"]}, "charging": "grid"}
    tree = (
        plain | {"curtailment": True}
        if name == "plain"
        else json.loads((RELEASED / name).read_text())
    )
    content = json.dumps(tree).encode()

    def attempt(rng):
        bytewise = rng.random() < 0.3
        changed = damaged(content, rng) if bytewise else json.dumps(altered(tree, rng)).encode()
        (tmp_path / "saved.json").write_bytes(changed)
        repr(dm.load(tmp_path / "saved.json"))

    fuzz(attempt, TRIES // 2)


def test_saved_netcdf(tmp_path):
    whole = (RELEASED / "problem.nc").read_bytes()

    def attempt(rng):
        at = rng.randrange(len(whole))
        end = b"" if rng.random() < 0.1 else rng.randbytes(1) + whole[at + 1 :]
        # The library keeps a file open once it has failed on it, so each gets a name of its own.
        (path := tmp_path / f"{rng.random()}.nc").write_bytes(whole[:at] + end)
        repr(dm.load(path))

    fuzz(attempt, TRIES // 2)
