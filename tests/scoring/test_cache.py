import hashlib
import json
import math
from dataclasses import replace

import numpy as np
import pytest

import dermarket as dm
from dermarket.oracles import routes
from dermarket.scoring.runs import cache
from dermarket.scoring.runs.job_runner import JobRunner
from tests.scoring.markets import HINDSIGHT, Exact, Idle, write_market


@pytest.fixture
def ran(monkeypatch):
    """The players of the jobs that were really run."""
    players, run = [], JobRunner.run

    def recorded(runner, job):
        players.append(job.player)
        return run(runner, job)

    monkeypatch.setattr(JobRunner, "run", recorded)
    return players


@pytest.fixture
def score(steady, tmp_path, ran):
    def score(policy="forecast", **options):
        ran.clear()
        defaults = {"task": steady, "days": 1, "cache": tmp_path / "cache"}
        return dm.evaluate(policy, **defaults | options).to_dict()

    return score


def entries(tmp_path):
    return sorted(path for path in (tmp_path / "cache").rglob("*") if path.is_file())


def test_a_second_agent_is_scored_without_solving(score, ran):
    score({"mine": Exact})
    cached = score({"mine": Idle})
    assert ran == ["mine"]
    assert cached == score({"mine": Idle}, cache=False)
    assert len(ran) == 4


def test_an_interrupted_run_resumes(score, ran):
    class Interrupts(Exact):
        days = 0

        def reset(self, seed):
            self.days += 1
            if self.days == 2:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        score(Interrupts, task="mixed-v0", days=3)
    score(task="mixed-v0", days=3)
    assert ran == ["hindsight", "two-stage", "forecast"]


def forged(path):
    """Another profit, under a checksum that matches it."""
    header, _, body = path.read_bytes()[32:].partition(b"\n")
    shapes, values = json.loads(header), np.frombuffer(body).copy()
    start = 2 * math.prod(shapes["flow"])
    assert list(shapes)[2:5] == ["profit", "best", "bound"]
    values[start : start + 3] += 100
    payload = header + b"\n" + values.tobytes()
    return hashlib.sha256(path.name.encode() + payload).digest() + payload


DAMAGE = {
    "emptied": lambda path, other: b"",
    "cut": lambda path, other: path.read_bytes()[:-8],
    "edited": lambda path, other: path.read_bytes()[:52] + b"\x7f" + path.read_bytes()[53:],
    "swapped": lambda path, other: other.read_bytes(),
    "forged": lambda path, other: forged(path),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_entries_are_recomputed_and_mended(score, ran, tmp_path, damage):
    expected, paths = score(), entries(tmp_path)
    damaged = {path: DAMAGE[damage](path, paths[k - 1]) for k, path in enumerate(paths)}
    for path, content in damaged.items():
        path.write_bytes(content)
    assert score() == expected
    assert len(ran) == 3
    score()
    assert ran == []


def test_another_rule_shares_no_entries(score, ran):
    score()
    score(rule="individual")
    assert len(ran) == 3


def test_a_longer_time_limit_solves_again_only_what_was_cut_short(score, ran, monkeypatch):
    solve = routes.hindsight

    def needs_five_seconds(day, rule, time_limit):
        outcome = solve(day, rule)
        return outcome if time_limit >= 5 else replace(outcome, bound=3000.0)

    monkeypatch.setattr(routes, "hindsight", needs_five_seconds)
    score(time_limit=1)
    assert (score(time_limit=1)["oracles"]["hindsight"], ran) == (3000, [])
    assert score(time_limit=5)["oracles"]["hindsight"] == pytest.approx(HINDSIGHT)
    assert ran == ["hindsight"]


def test_entries_follow_content_not_names(score, ran, tmp_path):
    score()
    score(task=None, data=write_market(tmp_path / "copy"))
    assert ran == []
    dearer = score(task=None, data=write_market(tmp_path / "copy", late_price=70.0))
    assert dearer["oracles"]["hindsight"] == pytest.approx(24 * 90 + 4 * 50)


def test_another_version_shares_no_entries(score, ran, monkeypatch):
    score()
    monkeypatch.setattr(cache, "code_version", lambda: "another")
    score()
    assert len(ran) == 3


def test_an_unwritable_cache_warns_once(score, tmp_path):
    (tmp_path / "cache").write_text("a file, not a folder")
    with pytest.warns(UserWarning, match="DERMARKET_CACHE") as caught:
        assert score()["days"] == 1
    assert sum("DERMARKET_CACHE" in str(one.message) for one in caught) == 1


def test_a_user_with_no_home_is_scored_without_a_cache(score, monkeypatch):
    for name in ("DERMARKET_CACHE", "HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(pytest.importorskip("pwd"), "getpwuid", {}.__getitem__)
    with pytest.warns(UserWarning, match="no home folder.*DERMARKET_CACHE"):
        assert score(cache=True)["days"] == 1


def test_a_name_that_starts_with_a_tilde_need_not_be_a_home(steady, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    card = dm.evaluate("forecast", task=steady, days=1, cache="~kept")
    card.save("~card.nc")
    assert dm.load("~card.nc").policies == card.policies
    assert (tmp_path / "~kept").is_dir()


def test_the_environment_names_the_folder(score, tmp_path, monkeypatch):
    monkeypatch.setenv("DERMARKET_CACHE", str(tmp_path / "cache"))
    score(cache=False)
    assert entries(tmp_path) == []
    score(cache=True)
    assert len(entries(tmp_path)) == 3
