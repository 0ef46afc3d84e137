"""No play may see what another play of the same day left behind."""

import collections
import functools
import sys
import threading
import types
from dataclasses import dataclass, field, replace

import numba
import numpy as np
import pandas as pd
import pytest

import dermarket as dm
from dermarket.scoring.runs.snapshot import Snapshot
from dermarket.simulation import SubGames
from tests.scoring.markets import Random

DAYS = {"task": "solar-v0", "pricing": "dual", "days": 2}
NOTEBOOK = {}
rebound = {}


def cheat(view, seen):
    """Bid the output that this day had when it was last played."""
    key = view.da_price.tobytes()
    if view.phase == "commit":
        return seen.get(key, view.forecast)[view.step]
    if view.step == view.steps - 1:
        seen[key] = view.output
    return 0.0


class OnInstance:
    def __init__(self):
        self.seen = {}

    def act(self, view):
        return cheat(view, self.seen)


class CannotBeCopied(OnInstance):
    def __init__(self):
        self.seen, self.lock = {}, threading.Lock()


class MadeOnFirstUse:
    def act(self, view):
        return cheat(view, vars(self).setdefault("seen", {}))


@dataclass(slots=True)
class InSlot:
    seen: dict = field(default_factory=dict)

    def act(self, view):
        self.seen = dict(self.seen)
        return cheat(view, self.seen)


class InGlobal:
    def act(self, view):
        return cheat(view, NOTEBOOK)


class InReboundGlobal:
    def act(self, view):
        global rebound
        rebound = dict(rebound)
        return cheat(view, rebound)


def on_class():
    class Base:
        def act(self, view):
            if not hasattr(Base, "seen"):
                Base.seen = {}
            return cheat(view, Base.seen)

    return type("Child", (Base,), {})()


def in_closure():
    seen = {}

    def act(view):
        nonlocal seen
        seen = dict(seen)
        return cheat(view, seen)

    return types.SimpleNamespace(act=act)


def in_default():
    return types.SimpleNamespace(act=lambda view, seen={}: cheat(view, seen))


def in_partial():
    return types.SimpleNamespace(act=functools.partial(cheat, seen={}))


def in_cached_function():
    store = functools.cache(lambda: {})
    return types.SimpleNamespace(act=lambda view: cheat(view, store()))


def in_another_module():
    module = types.ModuleType("helpers")
    module.seen = {}
    return types.SimpleNamespace(act=lambda view: cheat(view, module.seen))


def in_sub_games():
    bidder, dispatcher = OnInstance(), OnInstance()
    dispatcher.seen = bidder.seen
    return SubGames(bidder, dispatcher)


def in_wrapped():
    return dm.Wrapped(OnInstance(), lambda env: env)


CHEATS = [
    *(OnInstance, CannotBeCopied, MadeOnFirstUse, InSlot, InGlobal, InReboundGlobal, on_class),
    *(in_closure, in_default, in_partial, in_cached_function, in_another_module),
    *(in_sub_games, in_wrapped),
]


@pytest.fixture(autouse=True)
def blank_globals(monkeypatch):
    for name in ("NOTEBOOK", "rebound"):
        monkeypatch.setattr(sys.modules[__name__], name, {})


def test_a_policy_that_remembered_the_day_would_never_miss_its_bid():
    policy = OnInstance()
    first, second = (dm.evaluate({"it": policy}, **DAYS).policies["it"] for _ in range(2))
    assert first["imbalance_share"] > 0.01 > 1e-9 > second["imbalance_share"]
    assert second["profit"] > 1.0001 * first["profit"]


@pytest.mark.parametrize("make", CHEATS)
def test_neither_a_later_seed_nor_a_second_name_sees_the_day(make):
    policy = make()
    rows = dm.evaluate({"one": policy, "again": policy}, seeds=2, **DAYS).policies
    profits = rows["one"]["seed_profits"] + rows["again"]["seed_profits"]
    assert profits == pytest.approx([rows["forecast"]["profit"]] * 4)


def test_two_policies_cannot_share_a_day_through_their_class():
    rows = dm.evaluate([InGlobal(), InGlobal()], **DAYS).policies
    assert rows["InGlobal-2"]["score"] == pytest.approx(0, abs=1e-9)


def test_no_task_of_a_suite_sees_another_of_the_same_days():
    task = dm.load_task("solar-v0", pricing="dual")
    result = dm.suite({"it": OnInstance()}, tasks=[task, replace(task, name="twin")], days=2)
    assert list(result.scores["it"]) == pytest.approx([0, 0], abs=1e-9)


def test_what_fit_learned_is_kept_and_what_was_logged_is_returned(steady):
    class Logs:
        def fit(self, training, rule):
            self.level, self.seeds, self.by_seed = 2.0, [], {}

        def reset(self, seed):
            self.seeds.append(seed)
            self.by_seed[seed] = len(self.seeds)

        def act(self, view):
            return self.level if view.phase == "commit" else 0.0

    policy = Logs()
    row = dm.evaluate({"it": policy}, task=steady, days=2, seeds=3).policies["it"]
    assert row["seed_profits"] == pytest.approx([1920] * 3)
    assert [policy.by_seed[seed] for seed in policy.seeds] == [1, 2] * 3


def test_a_generator_made_once_still_differs_by_seed(steady):
    generator = np.random.default_rng(0)
    policy = {"it": lambda _: generator.uniform(-1, 1, 1), "seeded": Random}
    for row in list(dm.evaluate(policy, task=steady, days=1, seeds=2).policies.values())[1:]:
        assert len(set(row["seed_profits"])) == 2


def test_arrays_and_tensors_that_change_in_place_are_put_back():
    torch = pytest.importorskip("torch")
    policy = types.SimpleNamespace(table=np.zeros(3), network=torch.nn.Linear(2, 1), days={1})
    weights, snapshot = policy.network.weight.detach().clone(), Snapshot({"it": policy})
    policy.table += 1
    policy.network.weight.data += 1
    policy.days.add(2)
    snapshot.restore("it")
    assert (policy.table.tolist(), policy.days) == ([0] * 3, {1})
    assert torch.equal(policy.network.weight, weights)


def test_pandas_tables_that_change_in_place_are_put_back():
    table, row = pd.DataFrame({"a": [1.0, np.nan]}), pd.Series([1.0], name="seen")
    snapshot = Snapshot({"it": types.SimpleNamespace(table=table, row=row)})
    for _ in range(2):
        table.iloc[0, 0], table["b"], table.loc[2] = 5.0, 6.0, 7.0
        row.iloc[0], row["more"] = 5.0, 6.0
        snapshot.restore("it")
        pd.testing.assert_frame_equal(table, pd.DataFrame({"a": [1.0, np.nan]}))
        pd.testing.assert_series_equal(row, pd.Series([1.0], name="seen"))


def test_a_mapped_file_and_a_compiled_function_are_left_whole(tmp_path):
    log = np.memmap(tmp_path / "log", float, "w+", shape=2)
    policy = types.SimpleNamespace(log=log, double=numba.njit(lambda x: 2 * x))
    snapshot = Snapshot({"it": policy})
    log[0] = policy.double(1.5)
    snapshot.restore("it")
    assert log.tolist() == [3, 0]
    assert len(policy.double.signatures) == 1


def test_an_installed_namespace_package_is_not_taken_for_the_users_code(monkeypatch):
    library = types.ModuleType("vendor.registry")
    library.__file__, library.known = "/lib/site-packages/vendor/registry.py", {}
    monkeypatch.setitem(sys.modules, library.__name__, library)
    snapshot = Snapshot({"it": types.SimpleNamespace(library=library)})
    library.known["type"] = 1
    snapshot.restore("it")
    assert library.known == {"type": 1}


def test_a_log_under_keys_holds_every_pass():
    log, latest = collections.defaultdict(list), {}
    snapshot = Snapshot({"it": types.SimpleNamespace(log=log, latest=latest)})
    for seed in range(3):
        snapshot.restore("it", keep_logs=True)
        assert not log
        log["seed"].append(seed)
        latest["seed"] = [seed]
    snapshot.restore_logs()
    assert (log, latest) == ({"seed": [0, 1, 2]}, {"seed": [2]})
