"""Whatever was written against a release, or stored with it, still works."""

import inspect
import json
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from tests.release import observed

PROBLEMS = {"0.1.0": observed.problem, "0.2.0": observed.terms_problem}
PINS = {name: json.loads((observed.HERE / name / "pins.json").read_text()) for name in PROBLEMS}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def files(release):
    return observed.HERE / release / "files"


def pinned(part):
    return [(release, key) for release, pins in PINS.items() for key in pins[part]]


def saved(*patterns):
    found = ((r, path) for r in PINS for pattern in patterns for path in files(r).glob(pattern))
    return sorted((release, path.name) for release, path in found)


def breaks(released, now):
    """The ways in which a call that fitted the released signature could fail or differ now."""
    by_name = {name: (kind, default) for name, kind, default in now}
    kinds = {kind for _, kind, _ in now}
    found = []
    for position, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR"):
            found += [] if kind in kinds else [f"*{name} is gone"]
        elif name not in by_name:
            found.append(f"{name} is gone")
        elif kind in BY_POSITION and (now[position][0] != name or now[position][1] != kind):
            found.append(f"{name} has moved")
        elif default is not None and by_name[name][1] != default:
            found.append(f"{name} has another default")
    old = {name for name, _, _ in released}
    needed = [n for n, kind, default in now if default is None and not kind.startswith("VAR")]
    return found + [f"{name} is new and required" for name in needed if name not in old]


def test_breaks_are_noticed():
    def released(a, b=1, *, c=2): ...
    def extended(a, b=1, d=0, *, c=2, e=3): ...
    def changed(b, a=1, *, c=5, d): ...

    assert breaks(observed.signature(released), observed.signature(extended)) == []
    assert len(breaks(observed.signature(released), observed.signature(changed))) == 4


@pytest.mark.parametrize(("release", "module"), pinned("names"))
def test_names_and_signatures(release, module):
    if module.endswith("sb3"):
        pytest.importorskip("stable_baselines3")
    for name, members in PINS[release]["names"][module].items():
        value = getattr(import_module(module), name)
        now = observed.surface(value)
        for member, released in members.items():
            assert member in now or hasattr(value, member), f"{name}.{member}"
            if released or not inspect.isclass(value):
                assert breaks(released, now[member]) == [], f"{name}.{member}"


@pytest.mark.parametrize(("release", "command"), pinned("flags"))
def test_flags(release, command):
    released, now = PINS[release]["flags"][command], observed.flags(command)
    assert [flag for flag in released if flag not in now] == []
    assert [
        f for f, (default, needed) in released.items() if not needed and now[f][0] != default
    ] == []
    assert [f for f, (_, needed) in now.items() if needed and not released.get(f, [0, 0])[1]] == []


@pytest.mark.parametrize(("release", "game"), pinned("info_keys"))
def test_trajectories(release, game):
    numbers, keys = observed.trajectory(*game.split("-"))
    assert keys == PINS[release]["info_keys"][game]
    with np.load(observed.HERE / release / "trajectories.npz") as released:
        np.testing.assert_allclose(numbers, released[game], rtol=1e-6, atol=1e-6)


def test_fingerprints():
    assert_holds(observed.fingerprints(files("0.2.0") / "market"), PINS["0.2.0"]["fingerprints"])


@pytest.mark.parametrize(("release", "name"), saved("problem.*"))
def test_saved_problems(release, name):
    assert dm.load(files(release) / name) == PROBLEMS[release]()


@pytest.mark.parametrize(("release", "name"), saved("*aggregate.*", "*settlement.*", "rt-*"))
def test_saved_solutions(release, name):
    solution = dm.load(files(release) / name)
    released = PINS[release]["files"][solution.formulation]
    assert solution.problem == PROBLEMS[release]()
    assert solution.ledger.entries == pytest.approx(released)
    assert dm.replay(solution.problem, solution).profit == pytest.approx(sum(released.values()))


@pytest.mark.parametrize("release", PINS)
def test_the_ledger_is_written_as_it_was(release, tmp_path):
    dm.load(files(release) / "da-rt-aggregate.nc").ledger.to_csv(tmp_path / "ledger.csv")
    both = (pd.read_csv(folder / "ledger.csv") for folder in (tmp_path, files(release)))
    pd.testing.assert_frame_equal(*both)


def assert_holds(now, released):
    """Every released figure is still there; keys may have been added."""
    if isinstance(released, dict):
        for key in released.keys() - {"notes", "format_version"}:
            assert_holds(now[key], released[key])
    elif isinstance(released, list):
        for pair in zip(now, released, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(released) if isinstance(released, float) else released)


@pytest.mark.parametrize(("release", "name"), saved("scorecard.*", "ceiling.*"))
def test_saved_scorecards(release, name, tmp_path):
    scorecard = dm.load(files(release) / name)
    assert_holds(scorecard.to_dict(), PINS[release]["files"][name.partition(".")[0]])
    scorecard.save(tmp_path / "again.nc")
    assert dm.load(tmp_path / "again.nc").to_dict() == scorecard.to_dict()


@pytest.mark.parametrize("release", PINS)
def test_the_saved_market_folder(release):
    figures = observed.market_figures(files(release) / "market")
    assert figures == pytest.approx(PINS[release]["files"]["market"])


def keys_of(value, path=""):
    """The path of every entry in nested JSON."""
    if isinstance(value, list):
        return {key for entry in value for key in keys_of(entry, f"{path}[]")}
    if isinstance(value, dict):
        return {path}.union(*(keys_of(entry, f"{path}.{key}") for key, entry in value.items()))
    return {path}


def test_suite_bid_and_value_write_what_they_wrote(tmp_path):
    written, bids = observed.reports(files("0.2.0") / "market")
    released = PINS["0.2.0"]["files"]
    for name, now in written.items():
        assert keys_of(released[name]) - keys_of(now) == set()
    assert_holds(written["suite"]["policies"], released["suite"]["policies"])
    assert_holds(written["value"]["rules"], released["value"]["rules"])
    bids.to_csv(tmp_path / "bids.csv")
    both = (pd.read_csv(folder / "bids.csv") for folder in (tmp_path, files("0.2.0")))
    pd.testing.assert_frame_equal(*both)
